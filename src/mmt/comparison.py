"""Two maps of one machine, on common nodes and in one gauge."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from mmt.error_map import ErrorMap
from mmt.gauge import slope_weights, to_gauge
from mmt.interpolation import Interpolator
from mmt.machine import Machine
from mmt.names import AXES, ERRORS, PROFILES, STRAIGHTNESS
from multilat.arrays import Floats, as_vector
from multilat.errors import InputError

_FALSE_ALARM = 0.01  # over all the values compared
_PRINTED = 0.002  # µm or µrad that rounding and resampling leave between equal maps
_UNKNOWN = 1e-3  # share of an unknown value that a compared one may carry


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """Arrays are (n_values,) on ``machine``, NaN where the maps cannot be compared."""

    machine: Machine
    first: Floats
    second: Floats
    standard_uncertainties: Floats  # of the difference; NaN if neither map has a covariance

    @property
    def differences(self) -> Floats:
        """Second less first."""
        return self.second - self.first

    @property
    def en(self) -> Floats:
        """The differences over their expanded uncertainty."""
        return np.asarray(self.differences / (2 * np.hypot(self.standard_uncertainties, _PRINTED)))

    @property
    def en_limit(self) -> float:
        """The largest En that an unchanged machine gives, 99 times in 100."""
        return float(stats.norm.isf(_FALSE_ALARM / (2 * np.isfinite(self.differences).sum())) / 2)

    @property
    def changed(self) -> tuple[str, ...]:
        """The errors that changed significantly."""
        beyond = np.abs(self.en) > self.en_limit
        return tuple(name for name in ERRORS if beyond[self.machine.slices[name]].any())


def compare(first: ErrorMap, second: ErrorMap) -> Comparison:
    """Compare two independent maps where both have values, at the first one's nodes and, if possible, reference."""
    if first.machine.chain != second.machine.chain:
        raise InputError(
            f"The maps have the chains {first.machine.chain} and {second.machine.chain}. Compare one machine."
        )
    nodes_mm, references_mm = zip(*(_common_axis(first, second, axis) for axis in range(3)), strict=True)
    machine = Machine(chain=first.machine.chain, nodes_mm=nodes_mm, reference_mm=as_vector(np.array(references_mm)))
    (before, variances_before), (after, variances_after) = (_converted(one, machine) for one in (first, second))
    lacking = np.isnan(before + after)
    if lacking.all():
        raise InputError("The maps have no error in common. Check that both name the same errors.")
    known = first.covariance is not None or second.covariance is not None
    arrays = np.where(
        lacking, np.nan, [before, after, np.sqrt(variances_before + variances_after) + (0 if known else np.nan)]
    )
    return Comparison(machine=machine, first=arrays[0], second=arrays[1], standard_uncertainties=arrays[2])


def _measured(error_map: ErrorMap, axis: int) -> Interpolator | None:
    known = np.logical_or.reduce([error_map.known(name) for name in PROFILES[6 * axis : 6 * axis + 6]])
    return Interpolator(error_map.machine.nodes_mm[axis], known) if known.any() else None


def _common_axis(first: ErrorMap, second: ErrorMap, axis: int) -> tuple[Floats, float]:
    """Return the nodes that both maps cover and a reference among them; a map without this axis has no say."""
    maps = [(one, measured) for one in (first, second) if (measured := _measured(one, axis))]
    if not maps:
        return np.zeros(1), 0.0
    nodes_mm, reference_mm = maps[0][0].machine.nodes_mm[axis], maps[0][0].machine.reference_mm[axis]
    for _, measured in maps:
        nodes_mm = nodes_mm[np.isfinite(measured.weights(nodes_mm)[:, 0])]
    if not len(nodes_mm):
        raise InputError(f"The maps cover no common stretch of {AXES[axis].upper()}. Check their origins and units.")
    return nodes_mm, reference_mm if nodes_mm[0] <= reference_mm <= nodes_mm[-1] else float(nodes_mm[0])


def _converted(error_map: ErrorMap, common: Machine) -> tuple[Floats, Floats]:
    """Return a map's values and variances on the common machine."""
    own = error_map.machine
    references_mm = [(own if _measured(error_map, axis) else common).reference_mm[axis] for axis in range(3)]
    resampled = replace(common, reference_mm=as_vector(np.array(references_mm)))
    blocks, unknowns = [], []
    for column, name in enumerate(PROFILES):
        nodes_mm = common.nodes_mm[column // 6]
        weights = Interpolator(own.nodes_mm[column // 6], error_map.known(name)).weights(nodes_mm)
        blocks.append(np.nan_to_num(weights))
        lacking = np.isnan(weights[:, 0])
        straight = name in STRAIGHTNESS
        unknowns.append(
            _in_gauge(nodes_mm, references_mm[column // 6], straight) if lacking.all() else np.diag(1.0 * lacking)
        )
    gauge = to_gauge(resampled, np.eye(common.n_values), reference_mm=common.reference_mm)
    convert = gauge @ linalg.block_diag(*blocks, np.eye(3))
    free = gauge @ linalg.block_diag(*unknowns, np.diag(np.isnan(error_map.values[-3:])))
    if error_map.blind is not None:
        free = np.hstack([free, convert @ error_map.blind])
    values = convert @ np.nan_to_num(error_map.values)
    values[np.abs(free).max(axis=1) > _UNKNOWN] = np.nan
    for name in PROFILES:  # the zero at the reference is no knowledge of a profile
        if not error_map.known(name).any() or np.isnan(values[common.slices[name]][1:]).all():
            values[common.slices[name]] = np.nan
    covariance = np.zeros((own.n_values,) * 2) if error_map.covariance is None else error_map.covariance
    return values, np.abs(np.sum(convert @ covariance * convert, axis=1))


def _in_gauge(nodes_mm: Floats, reference_mm: float, straightness: bool) -> Floats:
    """Return the shapes that a profile may have which a map does not list: any that keeps the gauge."""
    shapes, every = np.eye(len(nodes_mm)), np.ones(len(nodes_mm), dtype=bool)
    if straightness:
        shapes -= np.outer(nodes_mm - reference_mm, slope_weights(nodes_mm, every))
    return np.asarray(shapes - np.nan_to_num(Interpolator(nodes_mm, every).weights(np.array([reference_mm]))) @ shapes)
