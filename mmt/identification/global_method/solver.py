"""Solving the nonlinear equations of the global method, for one campaign or for many trials at once.

All quantities are departures from one geometry, and so are micrometres beside beams of metres. That is why single
precision is enough for the trials. Trials are on the last axis.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from mmt.identification.global_method.design import Design
from mmt.identification.global_method.equations import GlobalEquations
from mmt.identification.global_method.shift_correction import ShiftCorrection
from mmt.identification.global_method.site_errors import DenseSiteErrors, Reals, SparseSiteErrors, site_errors
from multilat.arrays import Bools, Floats, Ints, summing_matrix
from multilat.residuals.noise import BlockedCovariance

_SETTLED_SIGMAS = 1e-4  # standard uncertainties
_NEGLIGIBLE_SIGMAS = 0.02
_BLOCK_ROWS = 1400  # their arrays stay in the processor's cache, and are long enough for threads not to wait
_DENSE_UNKNOWNS, _DENSE_ROWS = 600, 20_000  # up to which the first gradient comes from a dense matrix
# The second step is what the shared normal matrix gets wrong of noise of unit size, so its length also says how slowly
# the steps shrink. In simulated campaigns of 1,332 to 28,800 lengths, the third is at most about this times its square.
_RATE_PER_SIGMA = 0.3


@dataclass(frozen=True, kw_only=True, eq=False)
class _Block:
    """Some rows, with the operators between their beams and the unknowns."""

    rows: Ints
    run: Ints
    site: Ints
    weights: Reals  # (rows, 1)
    beams_um: Reals  # (3, rows, 1)
    directions: Reals  # (3, rows, 1) of the beam, or of a coordinate
    coordinates: Bools | None  # (rows, 1), where there are any
    errors: SparseSiteErrors | DenseSiteErrors
    terms: sparse.csr_array
    terms_transposed: sparse.csc_array
    gather: sparse.csr_array  # sums the rows of each site, and then of each run, coordinate by coordinate
    moves: sparse.csr_array | None  # from the unknowns to what the mountings add to each row


@dataclass(frozen=True, slots=True, eq=False)
class _State:
    """A block's rows at the trials' present values. The derivative of a row by its beam is ``beams / lengths``."""

    residuals: Reals  # (rows, t)
    beams: Reals  # (3, rows, t or 1)
    lengths: Reals | None = None  # (rows, t); None if the beams are unit vectors


class Solver:
    """Gauss-Newton with the normal matrix of one geometry.

    The first step is the linear solution at that geometry. From then on residuals and gradients are exact, and only
    that matrix is shared, so each trial reaches its own least-squares minimum.
    """

    def __init__(
        self,
        equations: GlobalEquations,
        dtype: DTypeLike = np.float64,
        design: Design | None = None,
        *,
        batched: bool = False,
    ) -> None:
        """``design`` replaces that of the equations, as for trials, which stand at the nominal positions.

        A ``batched`` solver is for many trials at once, and so works on few rows at a time.
        """
        design = design or equations.design
        self._equations, self._dtype = equations, np.dtype(dtype)
        single = self._dtype == np.float32  # only the great number of trials repays the preparations below
        self._inverse = equations.root @ equations.root.T if single else None
        observations = equations.observations
        self._setup = observations.setup[observations.first_rows]
        self._setups = summing_matrix(self._setup, int(self._setup.max()) + 1)
        # Rows at one site stand together, so that its error is computed once.
        order = np.argsort(design.site, kind="stable")
        edges = np.linspace(0, len(order), 1 + math.ceil(len(order) / (_BLOCK_ROWS if batched else 50_000)))
        self._blocks = [self._block(design, order[start:end], batched) for start, end in pairwise(edges.astype(int))]
        self._shared, self._gradient_per_um = None, None
        if (shared := equations.shared) is not None:
            columns = [sparse.csr_array(shared.columns[block.rows], dtype=dtype) for block in self._blocks]
            sums = [shared.weighted_transpose[:, block.rows].astype(dtype) for block in self._blocks]
            self._shared = columns, sums, BlockedCovariance(shared.root) if single else shared.covariance
        # On a small machine one dense product gives the first gradient sooner than the way through sites and knots.
        if batched and equations.size <= _DENSE_UNKNOWNS and len(observations) <= _DENSE_ROWS:
            weighted = equations.whitened(np.eye(equations.size))(slice(0, len(observations)))
            self._gradient_per_um = (weighted.T / equations.sigmas_um).astype(dtype)

    def _block(self, design: Design, rows: Ints, batched: bool) -> _Block:
        equations, dtype, observations = self._equations, self._dtype, self._equations.observations
        sites, site = np.unique(design.site[rows], return_inverse=True)
        run, coordinates = observations.run[rows], observations.coordinates[rows]
        sums = sparse.vstack([summing_matrix(site, len(sites)), summing_matrix(run, len(self._setup))])
        components = (rows + len(observations) * np.arange(3)[:, None]).ravel()
        terms = sparse.csr_array(equations.terms.matrix[rows], dtype=dtype)
        return _Block(
            rows=rows,
            run=run,
            site=site,
            weights=(equations.sigmas_um[rows, None] ** -2).astype(dtype),
            beams_um=np.ascontiguousarray(equations.beams_um[rows].T[..., None], dtype),
            directions=np.ascontiguousarray(equations.directions[rows].T[..., None], dtype),
            coordinates=coordinates[:, None] if coordinates.any() else None,
            errors=site_errors(design, sites, dtype, batched=batched),
            terms=terms,
            terms_transposed=terms.T,
            gather=sparse.csr_array(sparse.block_diag([sums] * 3), dtype=dtype),
            moves=None if equations.moves is None else sparse.csr_array(equations.moves[components], dtype=dtype),
        )

    @cached_property
    def _shift_correction(self) -> ShiftCorrection:
        return ShiftCorrection(self._equations)

    def solve(
        self,
        misfits_um: Reals,
        *,
        shifts_um: Floats | None = None,
        prior_misfits: Floats | None = None,
        tolerance: float = 0.0,
        limit: int,
    ) -> tuple[Floats, Bools]:
        """Return the (unknowns, t) changes that fit each trial, and which trials converged.

        A trial has converged when what further steps would add is within the tolerance; or when its step is next to
        nothing; or when rounding keeps a negligible step from shrinking. It then takes no more steps.

        Parameters
        ----------
        misfits_um : (n, t) the observations less what the start values give.
        shifts_um : (3, n_runs, t) by which each trial's beams start out from those of the geometry.
        prior_misfits : (priors, t) the same for the equations' ``prior_rows``, in their standard deviations.
        tolerance : in standard uncertainties, of all unknowns together and so of any one of them.
        limit : the most steps that a trial may take.
        """
        equations, count = self._equations, misfits_um.shape[1]
        misfits = misfits_um.astype(self._dtype, copy=False)
        result, converged = np.zeros((equations.size, count)), np.zeros(count, dtype=bool)
        # These hold only the trials that are still going.
        going, changes, sizes = np.arange(count), result.copy(), np.empty((0, count))
        prior_rows = equations.prior_rows
        priors = np.zeros((prior_rows.shape[0], count)) if prior_misfits is None else prior_misfits
        for number in range(limit):
            gradient = prior_rows.T @ (priors - prior_rows @ changes)
            if number == 0:
                gradient += self._first_gradient(misfits)
            else:
                gradient += self._gradient(self._moved(changes, misfits, shifts_um), len(going))
                if shifts_um is not None:
                    gradient = self._shift_correction.gradient(gradient, shifts_um)
            root = equations.root
            step = root @ (root.T @ gradient) if self._inverse is None else self._inverse @ gradient
            changes += step if shifts_um is None else self._shift_correction.step(step, shifts_um)
            sizes = np.vstack([sizes, np.sqrt(np.abs(np.einsum("kt,kt->t", step, gradient)))])
            converged[going] = _converged(sizes, tolerance, root.shape[1])
            running_away = ~(sizes[-1] <= 10 * sizes[0])
            ends = converged[going] | running_away | (number == limit - 1)
            if ends.any():
                result[:, going[ends]] = changes.compress(ends, axis=1)
                going, changes, priors, sizes, misfits = (
                    one.compress(~ends, axis=-1) for one in (going, changes, priors, sizes, misfits)
                )
                shifts_um = None if shifts_um is None else shifts_um.compress(~ends, axis=-1)
            if not len(going):
                break
        return result, converged

    def _first_gradient(self, misfits: Reals) -> Reals:
        """Return the gradient with the beams as they stand in the equations."""
        if self._gradient_per_um is not None:
            return np.asarray(self._gradient_per_um @ misfits)
        states = (_State(misfits.take(block.rows, axis=0), block.directions) for block in self._blocks)
        return self._gradient(states, misfits.shape[1])

    def _moved(self, changes: Floats, misfits: Reals, shifts_um: Floats | None) -> Iterator[_State]:
        """Yield each block after the changes, which lengthen and turn its beams."""
        equations, unknowns = self._equations, changes.astype(self._dtype)
        stations = np.ascontiguousarray(equations.by_run(unknowns).swapaxes(0, 1))
        shifts = np.zeros_like(stations) if shifts_um is None else shifts_um.astype(self._dtype)
        for block in self._blocks:
            moves = block.errors.of(unknowns).take(block.site, axis=1)
            moves -= stations.take(block.run, axis=1)
            if block.moves is not None:
                moves += (block.moves @ unknowns).reshape(moves.shape)
            beams = shifts.take(block.run, axis=1)
            beams += block.beams_um
            squares, growth = _dot(beams, beams), _dot(moves, beams)
            beams += moves
            # The difference of two lengths, from that of their squares, so that nothing large cancels.
            growth += _dot(moves, beams)
            lengths = np.sqrt(squares + growth)
            growth /= lengths + np.sqrt(squares)
            if block.coordinates is not None:
                growth = np.where(block.coordinates, np.sum(moves * block.directions, axis=0), growth)
                beams = np.where(block.coordinates, block.directions, beams)
                lengths = np.where(block.coordinates, 1, lengths)
            residuals = misfits.take(block.rows, axis=0)
            residuals -= growth
            residuals -= block.terms @ unknowns[equations.linear]
            yield _State(residuals, beams, lengths)

    def _without_disturbances(self, states: Iterable[_State]) -> Iterable[_State]:
        """Take the likeliest disturbances off the residuals. Only for this must all blocks be kept at once."""
        if self._shared is None:
            return states
        states, (columns, weighted_sums, covariance) = list(states), self._shared
        sums = (own @ state.residuals for own, state in zip(weighted_sums, states, strict=True))
        at_knots = covariance @ reduce(np.add, sums)
        for own, state in zip(columns, states, strict=True):
            np.subtract(state.residuals, own @ at_knots, out=state.residuals)
        return states

    def _gradient(self, states: Iterable[_State], count: int) -> Floats:
        """Return the (unknowns, t) Jacobian's transpose times the weighted residuals. The states are overwritten."""
        equations, n_runs = self._equations, len(self._setup)
        gradient, by_run = np.zeros((equations.size, count), self._dtype), np.zeros((3, n_runs, count))
        for block, state in zip(self._blocks, self._without_disturbances(states), strict=True):
            weighted = np.multiply(state.residuals, block.weights, out=state.residuals)
            gradient[equations.linear] += block.terms_transposed @ weighted
            if state.lengths is None:
                forces = state.beams * weighted
            else:
                forces = np.multiply(state.beams, weighted / state.lengths, out=state.beams)
            sums = (block.gather @ forces.reshape(-1, count)).reshape(3, -1, count)
            by_run += sums[:, -n_runs:]
            block.errors.add_gradient(gradient, sums[:, :-n_runs])
            if block.moves is not None:
                gradient += block.moves.T @ forces.reshape(-1, count)
        result = gradient.astype(float)
        result[equations.stations] = -(self._setups @ by_run.swapaxes(0, 1).reshape(n_runs, -1)).reshape(-1, count)
        return result


def _converged(sizes: Floats, tolerance: float, n_unknowns: int) -> Bools:
    """Judge trials by the (steps so far, t) lengths of their steps, in standard uncertainties."""
    last = sizes[-1]
    if len(sizes) == 1:
        return np.asarray(last <= _SETTLED_SIGMAS)
    # A trial with less noise than the weights allow for has a smaller uncertainty to be judged by.
    noise = np.minimum(sizes[0] / np.sqrt(n_unknowns), 1.0)
    rate = np.minimum(np.maximum(last / sizes[-2], _RATE_PER_SIGMA * sizes[1] / noise), 1.0)
    stalled = (last > sizes[-2] / 2) & (last < _NEGLIGIBLE_SIGMAS)
    return np.asarray((rate * last <= tolerance * noise) | (last <= _SETTLED_SIGMAS) | stalled)


def _dot(first: Reals, second: Reals) -> Reals:
    return np.asarray(np.einsum("int,int->nt", first, second))
