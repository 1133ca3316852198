"""What an axis does between its nodes: ripple, which widens the uncertainty, and detail, which the map holds."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from mmt.identification.terms.term import CorrectedTerm, Destination, Found, Part, Sightlines, Term, independent
from mmt.measurements.observations import Observations
from mmt.model.machine import Machine
from mmt.model.map_terms import ARCHES
from mmt.model.names import position_unit
from mmt.model.patterns import between_nodes
from multilat.arrays import Floats, evenly
from multilat.errors import Finding, two_digits
from multilat.residuals.components import Component

# So many positions between the nodes can each have an unknown: in any case, and if most were visited twice. With
# more, ripple would be no different from noise.
_FEW_POSITIONS, _MOST_POSITIONS = 120, 400
_SHORTEST_PITCH_MM, _MOST_FREQUENCIES = 1.0, 8000
_CLEAR_PEAK = 36.0  # chi-square of two degrees of freedom, which the best of thousands of frequencies rarely reaches
_SEARCHED_ROWS = 3000  # enough to find a pitch; the fit then uses all
_COARSE_INTERVALS = 10  # finer nodes follow all that a guideway does smoothly


@dataclass(frozen=True, kw_only=True)
class Ripple(Term):
    """The position of a linear axis about its smooth profile, such as a screw's pitch gives it.

    Each measured position has a value of its own. Those on the nodes cannot be told from the profile, and so make its
    node values uncertain. Where there are very many positions, a sine of ``pitch_mm`` stands for them.
    """

    source: ClassVar[str] = "ripple"
    destination: ClassVar[Destination] = Destination.UNCERTAINTY
    flexible: ClassVar[bool] = True
    axis: int
    pitch_mm: float = 0.0

    def component(self, sightlines: Sightlines) -> Component | None:
        """See ``Term``."""
        along, positions_mm = sightlines.along_axes[:, self.axis], sightlines.observations.nominal_mm[:, self.axis]
        if self.pitch_mm:
            return independent(along[:, None] * self.waves(positions_mm))
        if not countable_positions(sightlines.machine, self.axis, sightlines.observations):
            return None
        places_mm, place = np.unique(positions_mm, return_inverse=True)
        return independent(sparse.csr_array((along, (np.arange(len(along)), place))), places_mm)

    def waves(self, positions_mm: Floats) -> Floats:
        """Return the (n, 2) sine and cosine of the pitch."""
        angles = 2 * np.pi * positions_mm / self.pitch_mm
        return np.column_stack([np.sin(angles), np.cos(angles)])

    def finding(self, found: Found) -> Finding:
        """See ``Term``."""
        period = f" with a period of {self.pitch_mm:.4g} mm" if self.pitch_mm else ""
        return Finding(
            "ripple",
            f"{'XYZ'[self.axis]} has ripple between its nodes{period}: about {two_digits(found.sizes[self])} um rms, "
            "such as that of a screw's pitch. The map does not correct it, and the uncertainty includes it. If it is "
            "longer than twice step_mm, a smaller step_mm would hold it.",
        )


def countable_positions(machine: Machine, axis: int, observations: Observations) -> int | None:
    """Return at how many positions between its nodes a linear axis was measured; None if too many to tell apart."""
    between = between_nodes(machine, observations.nominal_mm)[:, axis] & (np.diff(observations.point, prepend=-1) > 0)
    count = len(np.unique(observations.nominal_mm[between, axis]))
    return count if count <= (_MOST_POSITIONS if between.sum() > 1.8 * count else _FEW_POSITIONS) else None


def clear_pitch_mm(sightlines: Sightlines, axis: int, sigmas_um: Floats, residuals_um: Floats) -> float:
    """Return the period of a clear sine in the residuals along a linear axis; else zero."""
    rows, nodes_mm = evenly(len(sigmas_um), _SEARCHED_ROWS), sightlines.machine.nodes_mm[axis]
    residuals = (residuals_um / sigmas_um)[rows]
    largest = 6 * np.median(np.abs(residuals))  # so that a stray makes no peak
    products = (sightlines.along_axes[:, axis] / sigmas_um)[rows] * residuals.clip(-largest, largest)
    positions_mm = sightlines.observations.readings_mm[rows, axis] - nodes_mm[0]

    def powers(frequencies: Floats) -> Floats:
        return np.asarray(np.abs(np.exp(2j * np.pi * np.outer(frequencies, positions_mm)) @ products) ** 2)

    # A Fourier transform of the products, gathered in fine cells, finds the peak; exact sums then sharpen it.
    cell_mm = max(_SHORTEST_PITCH_MM, np.ptp(nodes_mm) / _MOST_FREQUENCIES) / 4
    cells = np.bincount(np.round(positions_mm / cell_mm).astype(int).clip(0), products)
    frequencies = np.fft.rfftfreq(8 * len(cells), cell_mm)
    spectrum = np.abs(np.fft.rfft(cells, 8 * len(cells)))
    wanted = (frequencies > 0.4 / np.diff(nodes_mm).max()) & (frequencies <= 0.25 / cell_mm)
    near = frequencies[np.where(wanted, spectrum, 0).argmax()] + frequencies[1] * np.linspace(-1, 1, 41)
    best = near[powers(near).argmax()]
    clear = 2 * powers(np.array([best]))[0] > _CLEAR_PEAK * np.sum(products**2) and best > 0
    return float(1 / best) if clear else 0.0


@dataclass(frozen=True, kw_only=True)
class Detail(CorrectedTerm):
    """What the three translations of an axis, or its three rotations, do between nodes that are too far apart."""

    source: ClassVar[str] = "smoothness"
    flexible: ClassVar[bool] = True
    axis: int
    of_rotations: bool

    @property
    def cause(self) -> Hashable:
        """See ``Term``."""
        return Detail, self.axis

    def parts(self, machine: Machine) -> list[Part]:
        """See ``CorrectedTerm``."""
        # Amplitudes that fall with the square of the frequency are those of a smooth curve between two points.
        amplitudes = np.tile(np.arange(1.0, ARCHES + 1) ** -2, 3 * (len(machine.nodes[self.axis]) - 1))
        first = len(amplitudes) if self.of_rotations else 0
        return [Part("detail", self.axis, first + np.arange(len(amplitudes)), amplitudes)]

    def finding(self, found: Found) -> Finding:
        """See ``Term``."""
        machine = found.error_map.machine
        letter, step = machine.letters[self.axis], np.diff(machine.nodes[self.axis]).max()
        return Finding(
            "coarse-nodes",
            f"The errors of {letter.upper()} have detail between its nodes. Predictions from calibration.json include "
            f"it, but errors.csv and tables of the single errors do not. Set step_{position_unit(letter)} to "
            f"{step / 2:.3g} or less for {letter.upper()} to state it there too.",
        )


def detail_terms(machine: Machine, observations: Observations) -> list[Term]:
    """Return the terms of those axes whose nodes are few, and that were measured between most of them."""
    positions, terms = observations.poses(nominal=True).positions, []
    for axis, (nodes, between) in enumerate(zip(machine.nodes, between_nodes(machine, positions).T, strict=True)):
        measured_intervals = len(np.unique(np.searchsorted(nodes, positions[between, axis])))
        if len(nodes) - 1 <= _COARSE_INTERVALS and 2 * measured_intervals > len(nodes) - 1:
            terms += [Detail(axis=axis, of_rotations=False), Detail(axis=axis, of_rotations=True)]
    return list(terms)
