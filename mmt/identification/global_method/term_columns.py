"""The terms that a fit has as unknowns, side by side."""

import numpy as np
from scipy import sparse

from mmt.identification.terms.catalogue import OF_EVERY_FIT, Sizes
from mmt.identification.terms.instrument import DeadPaths, Turns
from mmt.identification.terms.term import CorrectedTerm, Destination, Sightlines, Term
from mmt.model.map_terms import MapTerm, TermKind, shapes_of
from multilat.arrays import Floats

# In µm or µrad, for the flank on which an axis rests before it first moves. In a run that never moves it, that is the
# same as a shift of the reflector, and without a prior it would take up millimetres of the mounting.
_ANY_FLANK = 100.0


class TermColumns:
    """The columns of all terms but those of the uncertainty, with the place and the prior of each."""

    def __init__(self, sightlines: Sightlines, sizes: Sizes, smallest: float) -> None:
        """A size below ``smallest`` is raised to it, since its weight would swamp the others in the arithmetic."""
        self._machine = sightlines.machine
        self.slices: dict[Term, slice] = {}
        blocks, weights, start = [], [], 0
        for term in (*OF_EVERY_FIT, *sizes):
            if term.destination is not Destination.UNCERTAINTY and (component := term.component(sightlines)):
                blocks.append(component.columns @ component.root)
                count = blocks[-1].shape[1]
                weights.append(np.full(count, 0.0 if term.free else max(sizes.get(term, 1.0), smallest) ** -2))
                if term.free and isinstance(term, CorrectedTerm):
                    weights[-1][sum(len(part.shapes) for part in term.parts(self._machine)) :] = _ANY_FLANK**-2
                self.slices[term], start = slice(start, start + count), start + count
        self.matrix = sparse.hstack(blocks, format="csr")
        self.matrix.eliminate_zeros()
        self.prior_weights = np.concatenate(weights)
        self.dead_paths, self.turns = self.slices[DeadPaths()], self.slices[Turns()]
        self.corrections = slice(self.turns.stop, start)  # what the axis method takes off its lengths
        self._to_map = self._coefficient_matrices()

    def of_map(self) -> dict[Term, slice]:
        """Return the places of the terms that go into the map."""
        return {term: own for term, own in self.slices.items() if term.destination is Destination.MAP}

    def map_coefficients(self, values: Floats) -> Floats:
        """Return the (k, t) coefficients of all ``map_terms`` for (columns, t) values."""
        return np.vstack([values[:0], *(matrix @ values for matrix in self._to_map.values())])

    def map_terms(self, values: Floats) -> tuple[MapTerm, ...]:
        """Return the terms of the map for (columns,) values."""
        return tuple(
            MapTerm(kind=kind, axis=axis, coefficients=matrix @ values) for (kind, axis), matrix in self._to_map.items()
        )

    def _coefficient_matrices(self) -> dict[tuple[TermKind, int], sparse.csr_array]:
        """Return a (shapes, columns) matrix for each term of the map; several terms of the fit may share one."""
        matrices: dict[tuple[TermKind, int], sparse.csr_array] = {}
        for term, own in self.slices.items():
            start = own.start
            for part in term.parts(self._machine) if isinstance(term, CorrectedTerm) else ():
                shape = len(shapes_of(self._machine, part.kind, part.axis).errors), self.matrix.shape[1]
                entries = part.amplitudes, (part.shapes, start + np.arange(len(part.shapes)))
                key, start = (part.kind, part.axis), start + len(part.shapes)
                matrices[key] = matrices.get(key, sparse.csr_array(shape)) + sparse.csr_array(entries, shape=shape)
        return dict(sorted(matrices.items(), key=lambda item: item[0]))
