"""The tests of ISO 10360-2, ISO 230-2 and ISO 230-6: predicted from a map, or evaluated from readings."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmt.error_map import NO_OFFSET, ErrorMap
from mmt.machine import Machine
from multilat.arrays import Floats
from multilat.errors import InputError
from multilat.interferometer import beams

_DIAGONALS = {"PPP": (1, 1, 1), "NPP": (-1, 1, 1), "PNP": (1, -1, 1), "PPN": (1, 1, -1)}
_AXES = {"X": (1, 0, 0), "Y": (0, 1, 0), "Z": (0, 0, 1)}
_TARGETS = 41


@dataclass(frozen=True, slots=True, kw_only=True)
class Predicted:
    """One predicted figure."""

    line: str
    length_mm: float
    value_um: float
    standard_uncertainty_um: float  # NaN for a map without covariance


def central_lines(machine: Machine, *, axes: bool) -> dict[str, Floats]:
    """Return the (2, 3) ends of the four body diagonals and, if asked, of the three central lines along the axes."""
    centre_mm, half_mm = machine.travel_mm.mean(axis=1), np.ptp(machine.travel_mm, axis=1) / 2
    signs = _DIAGONALS | (_AXES if axes else {})
    return {name: centre_mm + np.outer([-1, 1], half_mm * sign) for name, sign in signs.items()}


def length_errors(error_map: ErrorMap, offset_mm: ArrayLike = NO_OFFSET) -> list[Predicted]:
    """Predict ISO 10360-2: indicated less true length, for five centred lengths on each of seven lines."""
    results = []
    for name, ends_mm in central_lines(error_map.machine, axes=True).items():
        for share in np.linspace(0.2, 1, 5):
            gauge_mm = ends_mm.mean(axis=0) + share * (ends_mm - ends_mm.mean(axis=0))
            length_mm, direction = beams(gauge_mm[1], gauge_mm[0])
            # The machine travels its readings plus their errors, so it indicates that much too little.
            value_um = -np.diff(error_map.error_um(gauge_mm, offset_mm) @ direction)[0]
            u_um = _u_difference_um(error_map, gauge_mm, direction, offset_mm)
            results.append(
                Predicted(line=name, length_mm=float(length_mm), value_um=value_um, standard_uncertainty_um=u_um)
            )
    return results


def positioning_range(error_map: ErrorMap, name: str, ends_mm: Floats, offset_mm: ArrayLike = NO_OFFSET) -> Predicted:
    """Predict E of ISO 230-2 along a line: the range of the deviations of both directions."""
    length_mm, direction = beams(ends_mm[1], ends_mm[0])
    if length_mm < 1:
        raise InputError("The line's ends are under 1 mm apart. Give two different points.")
    targets_mm = np.linspace(ends_mm[0], ends_mm[1], _TARGETS)
    deviations_um = error_map.error_um(targets_mm, offset_mm) @ direction
    reversals_um = np.zeros(3) if error_map.reversal_um is None else np.nan_to_num(error_map.reversal_um)
    extremes_mm = targets_mm[[deviations_um.argmin(), deviations_um.argmax()]] if np.ptp(deviations_um) else ends_mm
    return Predicted(
        line=name,
        length_mm=float(length_mm),
        value_um=float(np.ptp(deviations_um) + abs(reversals_um @ np.abs(direction))),
        standard_uncertainty_um=_u_difference_um(error_map, extremes_mm, direction, offset_mm),
    )


def _u_difference_um(error_map: ErrorMap, pair_mm: Floats, direction: Floats, offset_mm: ArrayLike) -> float:
    if error_map.covariance is None:
        return np.nan
    row = np.diff(direction @ error_map.sensitivity(pair_mm, offset_mm), axis=0)[0]
    return float(np.sqrt(abs(row @ error_map.covariance @ row)))


def positioning_parameters(means_um: Floats, deviations_um: Floats) -> dict[str, float]:
    """Return the parameters of ISO 230-2 from the (2, targets) means and sample standard deviations, upward first."""
    reversals_um = means_um[0] - means_um[1]
    lows_um, highs_um = means_um - 2 * deviations_um, means_um + 2 * deviations_um
    parameters = {
        "A": highs_um.max() - lows_um.min(),
        "B": np.abs(reversals_um).max(),
        "B_mean": reversals_um.mean(),
        "E": np.ptp(means_um),
        "M": np.ptp(means_um.mean(axis=0)),
        "R": max((2 * deviations_um.sum(axis=0) + np.abs(reversals_um)).max(), 4 * deviations_um.max()),
    }
    for way, suffix in enumerate(("up", "down")):
        parameters[f"A_{suffix}"] = highs_um[way].max() - lows_um[way].min()
        parameters[f"E_{suffix}"] = np.ptp(means_um[way])
        parameters[f"R_{suffix}"] = 4 * deviations_um[way].max()
    return {name: float(parameters[name]) for name in sorted(parameters)}
