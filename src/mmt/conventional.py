"""The conventional cross-checks (Camboulives 2015, chapter 1 and annexes 1 to 3), from readings to errors."""

from dataclasses import dataclass

import numpy as np

from mmt.gauge import slope_weights
from mmt.kinematics import UM_PER_URAD_MM, carriage_effect, squareness_effect
from mmt.names import PROFILES, SQUARENESS, STRAIGHTNESS
from mmt.parallel_lines import fit_parallel_lines
from multilat.arrays import UM_PER_MM, Floats
from multilat.errors import InputError
from multilat.interferometer import beams

_RECOVERED = 1e-3


@dataclass(frozen=True, slots=True, eq=False)
class Measured:
    """One error from a conventional measurement; a squareness has one value and no positions."""

    name: str
    positions_mm: Floats | None
    values: Floats
    standard_uncertainties: Floats


def _gauge(name: str, positions_mm: Floats) -> Floats:
    """Return the matrix that zeroes a profile at its first position, and takes a straightness's slope off."""
    matrix = np.eye(len(positions_mm))
    if name in STRAIGHTNESS:
        matrix -= np.outer(positions_mm, slope_weights(positions_mm, np.ones(len(positions_mm), dtype=bool)))
    return np.asarray(matrix - matrix[0])


def from_readings(name: str, positions_mm: Floats, readings: Floats, u_reading: float) -> Measured:
    """Return the profile of readings that show one error directly; repeated positions are averaged."""
    nodes_mm, node, counts = np.unique(positions_mm.round(1), return_inverse=True, return_counts=True)
    if not 2 <= len(nodes_mm) <= 1000:
        raise InputError(f"The readings cover {len(nodes_mm)} positions of {name[0].upper()}. Give 2 to 1000.")
    gauge = _gauge(name, nodes_mm)
    return Measured(
        name, nodes_mm, gauge @ (np.bincount(node, readings) / counts), u_reading * np.sqrt(gauge**2 @ (1 / counts))
    )


def from_parallel_lines(
    axis: int, nodes_mm: Floats, errors_um: Floats, levers_mm: Floats, u_um: float
) -> list[Measured]:
    """Return the profiles that (nodes, lines, 3) errors determine; NaN marks what was not measured.

    An artefact's alignment is unknown, so each line has a free slope across the axis.
    """
    n, lines = errors_um.shape[:2]
    seen = ~np.isnan(errors_um)
    along_m = UM_PER_URAD_MM * (nodes_mm - nodes_mm[0])
    slopes = np.einsum("n,lm,ik->nlimk", along_m, np.eye(lines), np.delete(np.eye(3), axis, 1)).reshape(n, lines, 3, -1)
    units = np.eye(errors_um.size).reshape(-1, *errors_um.shape)
    gains = np.moveaxis(fit_parallel_lines(units, seen[..., None] * np.eye(3), levers_mm, nuisances=slopes), 0, -1)
    model = np.einsum("nm,lie->nliem", np.eye(n), carriage_effect(levers_mm)).reshape(errors_um.size, 6, n)
    found = []
    for column, name in enumerate(PROFILES[6 * axis : 6 * axis + 6]):
        gauge = _gauge(name, nodes_mm)
        gain = gauge @ gains[column]
        response = np.tensordot(gain, model, 1)
        response[:, column] -= gauge
        if np.abs(response).max() < _RECOVERED:
            found.append(
                Measured(name, nodes_mm, gain @ np.nan_to_num(errors_um).ravel(), u_um * np.linalg.norm(gain, axis=1))
            )
    return found


def from_diagonals(ends_mm: Floats, u_um: float) -> Measured:
    """Return a squareness from the (2 diagonals, 2 ends, 3) indicated ends of one gauge, whose length drops out."""
    lengths_mm, directions = beams(ends_mm[:, 1], ends_mm[:, 0])
    stretch = np.einsum("di,dik->dk", directions, squareness_effect(ends_mm[:, 1] - ends_mm[:, 0]))
    contrast = stretch[0] - stretch[1]
    plane = int(np.abs(contrast).argmax())
    crossing = abs(contrast[plane]) > 0.3 * UM_PER_URAD_MM * lengths_mm[0]
    if not crossing or np.abs(np.delete(contrast, plane)).max() > 0.02 * abs(contrast[plane]) or np.ptp(lengths_mm) > 1:
        raise InputError(
            "these are not two crossing diagonals of one gauge in a coordinate plane. Give a pair per plane."
        )
    value_urad = UM_PER_MM * (lengths_mm[1] - lengths_mm[0]) / contrast[plane]
    return Measured(
        SQUARENESS[plane], None, np.array([value_urad]), np.array([np.sqrt(2) * u_um / abs(contrast[plane])])
    )
