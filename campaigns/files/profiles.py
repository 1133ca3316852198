"""From the profiles that a table lists to an error map on common nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mmt.model.error_map import ErrorMap
from mmt.model.interpolation import Interpolator
from mmt.model.machine import MAX_NODES, Machine, full_chain
from mmt.model.names import AXES, SPINDLE, is_profile, profiles_of
from mmt.model.rotary_axis import RotaryAxis
from multilat.arrays import Floats, as_vector
from multilat.errors import Finding, InputError, about

LARGEST_NUMBER = 1e7  # in a map's file, in any of its units
POSITION_DECIMALS = 6  # positions that agree to these are one node
_ZERO = 2e-3  # µm or µrad: what printing and interpolation leave of a zero
_SEARCH_STEP = 0.01  # mm or degrees


@dataclass(frozen=True, slots=True)
class Samples:
    """One error as a file lists it, in µm or µrad. Positions rise; a constant has one value and none."""

    positions: Floats  # in mm or degrees
    values: Floats  # NaN where the file leaves it empty
    standard_uncertainties: Floats | None = None

    def at(self, positions: Floats, series: Floats) -> Floats:
        """Interpolate ``series`` (values or uncertainties); NaN outside the stretches that have values."""
        known = ~np.isnan(series)
        return Interpolator(self.positions, known).curve(series)(positions, 1e-6)


@dataclass(frozen=True, slots=True)
class AxisLine:
    """The nominal line of a rotary axis, as a file states it."""

    centre_mm: Floats
    direction: Floats | None = None


def assemble_map(
    errors: Mapping[str, Samples],
    chain: str,
    reference_mm: ArrayLike | None,
    *,
    source: str,
    lines: Mapping[str, AxisLine] | None = None,
) -> tuple[ErrorMap, Floats, tuple[Finding, ...]]:
    """Return the map, its standard uncertainties and any findings. An error that is not listed stays unknown."""
    chain = chain.upper()
    letters = AXES + "".join(sorted(set(full_chain(chain)) - set("XYZ"))).lower()
    if strange := [name for name in errors if name[0] not in letters and (name not in SPINDLE or letters == AXES)]:
        raise InputError(f"{source} has {strange[0]}, an error that the chain {chain} lacks. Give the whole chain.")
    by_axis = [[errors[name] for name in profiles_of(letter) if name in errors] for letter in letters]
    nodes = [np.unique(np.concatenate([one.positions for one in profiles] or [np.zeros(1)])) for profiles in by_axis]
    if (count := sum(map(len, nodes))) > MAX_NODES:
        raise InputError(f"{source} has {count} nodes; the limit is {MAX_NODES} over all axes. Thin it out.")
    findings: tuple[Finding, ...] = ()
    if reference_mm is None:
        zeros_mm = np.array([_common_zero(by_axis[axis], nodes[axis]) for axis in range(3)])
        reference_mm = np.where(np.isnan(zeros_mm), [nodes[axis][0] for axis in range(3)], zeros_mm)
        if lacking := [AXES[axis].upper() for axis in np.flatnonzero(np.isnan(zeros_mm))]:
            message = (
                f"{source}: the profiles of {' and '.join(lacking)} have no common zero, so lever arms are "
                "counted from the lower end of the travel. If the map has another reference position, give it "
                "with --reference."
            )
            findings = (Finding("reference-assumed", message),)
    machine = Machine(
        chain=chain,
        nodes_mm=tuple(nodes[:3]),
        reference_mm=as_vector(np.asarray(reference_mm, dtype=float)),
        rotary=tuple(
            _rotary_axis(letter.upper(), nodes_deg, errors, lines or {}, source)
            for letter, nodes_deg in zip(letters[3:], nodes[3:], strict=True)
        ),
        spindle=tuple(name for name in SPINDLE if name in errors),
    )
    values, uncertainties = np.full((2, machine.n_values), np.nan)
    for name, samples in errors.items():
        for target, series in ((values, samples.values), (uncertainties, samples.standard_uncertainties)):
            if series is not None:
                target[machine.slices[name]] = (
                    samples.at(machine.nodes_of(name), series) if is_profile(name) else series
                )
    return ErrorMap(machine=machine, values=values), np.abs(uncertainties), findings


def _rotary_axis(
    name: str, nodes_deg: Floats, errors: Mapping[str, Samples], lines: Mapping[str, AxisLine], source: str
) -> RotaryAxis:
    if name not in lines:
        raise InputError(
            f"{source} does not say where the rotary axis {name} lies. Add the columns centre_x_mm, centre_y_mm and "
            "centre_z_mm with its centre in one of its rows, or give the calibration.json."
        )
    with about(source):
        axis = RotaryAxis.from_travel(name, (0, 1), 1, lines[name].centre_mm, lines[name].direction)
    gauged = [errors[own] for kind in "tr" if (own := f"{name.lower()}{kind}{AXES[axis.along]}") in errors]
    usual_deg = np.clip(0, nodes_deg[0], nodes_deg[-1])
    zero_deg = _common_zero(gauged, nodes_deg, preferred=usual_deg)
    return replace(axis, nodes_deg=nodes_deg, reference_deg=float(usual_deg if np.isnan(zero_deg) else zero_deg))


def _common_zero(profiles: list[Samples], nodes: Floats, preferred: float | None = None) -> float:
    """Return the lowest position at which all these profiles vanish, a node if possible; else NaN."""

    def largest(positions: Floats) -> Floats:
        sizes = [np.abs(one.at(positions, one.values)) for one in profiles if not np.isnan(one.values).all()]
        return np.asarray(np.nan_to_num(np.fmax.reduce(sizes) if sizes else np.zeros(len(positions)), nan=np.inf))

    if preferred is not None and largest(np.array([preferred]))[0] < _ZERO:
        return preferred
    if (zero := largest(nodes) < 1e-4).any():
        return float(nodes[zero.argmax()])
    count = min(int(np.ptp(nodes) / _SEARCH_STEP), 1_000_000) + 1
    between = np.linspace(nodes[0], nodes[-1], count)
    sizes = largest(between)
    return float(between[sizes.argmin()]) if sizes.min() < _ZERO else np.nan
