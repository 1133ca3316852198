"""Two maps of one machine, brought to common nodes, one gauge and one reference position, and then compared.

Each step is linear in a map's values. So one matrix carries the values, their covariance, and the directions in
which they are unknown; a result that depends on such a direction is not compared.
"""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from mmt.model.error_map import ErrorMap, MapLike, as_error_map
from mmt.model.gauge import profile_gauge, rotary_gauge, to_gauge
from mmt.model.interpolation import MARGIN_MM
from mmt.model.kinematics import carriage_effect
from mmt.model.machine import NO_OFFSET, Machine
from mmt.model.names import PROFILES, SQUARENESS, STRAIGHTNESS, moving_axis, profiles_of
from mmt.verification.play import PlayDifference, compare_play
from multilat.arrays import Bools, Floats, Vector, as_vector, complete_rows
from multilat.errors import GeometryError, InputError
from multilat.reprs import short_repr
from multilat.residuals.distributions import normal_quantile

REVERSALS = ("reversal of X", "reversal of Y", "reversal of Z")
RISK = 0.01  # of flagging anything at all on a machine that has not changed
_UNKNOWN_SHARE = 1e-3  # share of an unknown that a result may carry
_FLOOR = 0.01  # µm or µrad that rounding and interpolation leave between two statements of one value
_SLIVER_MM = 1.0


@dataclass(frozen=True, eq=False)
class Operand:
    """A map, and what else is known of it."""

    error_map: ErrorMap
    standard_uncertainties: Floats | None = None  # (n_values,) for a map without covariance
    offset_mm: Vector = NO_OFFSET  # of the point whose translations it gives
    u_reversal_um: Floats | None = None  # (3,) standard uncertainties of the map's reversal


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Differences:
    """Rows are the first and the second map; columns are the values of ``machine``, NaN where not comparable.

    Attributes
    ----------
    machine : the common nodes and reference position.
    offset_mm : the offset for which translations are stated.
    values : (2, n_values) both maps in the common gauge, in µm and µrad.
    standard_uncertainties : (2, n_values) NaN where a map states none.
    approximated : for each map without covariance, the errors whose uncertainty was converted as if its values were
        independent.
    reversals_um : (2, 3) the reversal of X, Y and Z; NaN if not known.
    u_reversals_um : (2, 3) their standard uncertainties.
    play : the rest of the play that both maps give.
    """

    machine: Machine
    offset_mm: Vector
    values: Floats
    standard_uncertainties: Floats
    approximated: tuple[tuple[str, ...], ...]
    reversals_um: Floats = field(default_factory=lambda: np.full((2, 3), np.nan))
    u_reversals_um: Floats = field(default_factory=lambda: np.full((2, 3), np.nan))
    play: tuple[PlayDifference, ...] = ()

    @property
    def difference(self) -> Floats:
        """Second minus first."""
        return np.asarray(self.values[1] - self.values[0])

    @property
    def uncertainty(self) -> Floats:
        """Standard uncertainty of the difference of independent maps; one that states none counts as exact."""
        return _combined(self.standard_uncertainties)

    @property
    def reversal_uncertainty_um(self) -> Floats:
        """(3,) the same for the reversal of each linear axis."""
        return _combined(self.u_reversals_um)

    @property
    def reversal_en(self) -> Floats:
        """(3,) the normalised error of each reversal; NaN unless both maps give it."""
        return np.asarray((self.reversals_um[1] - self.reversals_um[0]) / (2 * self.reversal_uncertainty_um))

    @property
    def play_uncertainties(self) -> Floats:
        """The standard uncertainty of each difference of ``play``."""
        return _combined(np.reshape([one.standard_uncertainties for one in self.play], (-1, 2)).T)

    @property
    def play_en(self) -> Floats:
        """The normalised error of each difference of ``play``."""
        return np.asarray([one.values[1] - one.values[0] for one in self.play] / (2 * self.play_uncertainties))

    @property
    def en(self) -> Floats:
        """The normalised error: the difference over its expanded uncertainty (k = 2)."""
        return self.difference / (2 * self.uncertainty)

    @property
    def critical_en(self) -> float:
        """The size of En that chance exceeds, anywhere among the values, with a probability of ``RISK`` at most."""
        count = sum(np.isfinite(en).sum() for en in (self.en, self.reversal_en, self.play_en))
        return -normal_quantile(RISK / (2 * max(count, 1))) / 2

    @property
    def significant(self) -> Bools:
        """The values that differ by more than chance explains."""
        return np.abs(self.en) > self.critical_en

    @property
    def compared(self) -> tuple[str, ...]:
        """The errors that both maps give."""
        return self._errors_with(np.isfinite(self.difference))

    @property
    def changed(self) -> tuple[str, ...]:
        """The errors with a significant difference, then reversals as in ``"reversal of X"``, and ``"play of xry"``."""
        play = (f"play of {one.error}" for one in compress(self.play, np.abs(self.play_en) > self.critical_en))
        reversals = _reversals_with(np.abs(self.reversal_en) > self.critical_en)
        return (*self._errors_with(self.significant), *reversals, *dict.fromkeys(play))

    @property
    def in_one_map_only(self) -> tuple[str, ...]:
        """The reversals that one map clearly has and the other does not give."""
        clear = np.abs(self.reversals_um) > 2 * self.critical_en * np.nan_to_num(self.u_reversals_um).clip(_FLOOR)
        return _reversals_with(np.asarray(clear.any(axis=0) & np.isnan(self.reversals_um).any(axis=0)))

    def _errors_with(self, flags: Bools) -> tuple[str, ...]:
        return tuple(name for name in self.machine.errors if flags[self.machine.slices[name]].any())


def _combined(stated: Floats) -> Floats:
    return np.where(np.isnan(stated).all(axis=0), np.nan, np.linalg.norm(np.nan_to_num(stated), axis=0).clip(_FLOOR))


def _reversals_with(flags: Bools) -> tuple[str, ...]:
    return tuple(name for name, flag in zip(REVERSALS, flags, strict=True) if flag)


def compare_maps(first: Operand | MapLike, second: Operand | MapLike) -> Differences:
    """Compare two maps at the first one's reference position, or at the second's if that lets more be compared.

    Parameters
    ----------
    first : a map, or a result that holds one.
    second : the other one.

    Returns
    -------
    Second minus first on their common nodes, with the normalised errors and what changed.

    Raises
    ------
    InputError : for maps of different chains, or with no error in common.
    """
    operands = [one if isinstance(one, Operand) else Operand(as_error_map(one)) for one in (first, second)]
    machines = [one.error_map.machine for one in operands]
    if machines[0].chain != machines[1].chain:
        raise InputError(
            f"The maps are of the chains {machines[0].chain} and {machines[1].chain}, whose errors mean different "
            "things. Compare maps of one machine, described with one chain."
        )
    for one, other in zip(machines[0].rotary, machines[1].rotary, strict=True):
        if not one.same_geometry(other):
            raise InputError(
                f"The maps give the axis {one.name} different centres or directions, so its errors mean different "
                "things. Describe the machine in the same way for both."
            )
    nodes_mm = [_common_nodes([one.error_map for one in operands], axis) for axis in range(len(machines[0].letters))]
    places = dict.fromkeys((one.error_map.machine.reference_mm, one.offset_mm) for one in operands)
    results = [_compare_at(operands, nodes_mm, *place) for place in places]
    best = max(results, key=lambda result: len(result.compared))
    if not best.compared:
        raise GeometryError(
            "The maps have nothing in common: no error that both give over one stretch of travel, or only "
            "translations at different places without the rotations that connect them. Check the errors' names, "
            "the origin of the positions and the reference positions."
        )
    unknown = np.full(3, np.nan)
    return replace(
        best,
        play=compare_play([one.error_map for one in operands], best.machine),
        reversals_um=np.array(
            [unknown if one.error_map.reversal_um is None else one.error_map.reversal_um for one in operands]
        ),
        u_reversals_um=np.array([unknown if one.u_reversal_um is None else one.u_reversal_um for one in operands]),
    )


def given_nodes(error_map: ErrorMap, axis: int) -> Floats:
    """Return the nodes of an axis at which a map gives any profile."""
    known = np.any([error_map.known(name) for name in profiles_of(error_map.machine.letters[axis])], axis=0)
    return np.asarray(error_map.machine.nodes[axis][known])


def _common_nodes(maps: list[ErrorMap], axis: int) -> Floats:
    """The coarser map's nodes where both reach, since a coarse map cannot be made finer; and the ends of that."""
    given = [nodes for one in maps if len(nodes := given_nodes(one, axis))]
    if not given:
        return np.empty(0)
    low, high = max(nodes[0] for nodes in given), min(nodes[-1] for nodes in given)
    if high - low < _SLIVER_MM:
        return given[0]
    inside = min((nodes[(nodes >= low - MARGIN_MM) & (nodes <= high + MARGIN_MM)] for nodes in given), key=len)
    ends = [end for end in (low, high) if not np.any(np.abs(inside - end) < _SLIVER_MM)]
    nodes_mm = np.sort(np.append(inside, ends))
    for one in maps:  # leave out the gaps of either
        own_mm = one.machine.nodes[axis]
        if (known := np.isin(own_mm, given_nodes(one, axis))).any():
            nodes_mm = nodes_mm[complete_rows(one.machine.interpolator(axis, known).weights(nodes_mm))]
    return nodes_mm


def _compare_at(operands: list[Operand], nodes_mm: list[Floats], wanted_mm: Vector, offset_mm: Vector) -> Differences:
    first = operands[0].error_map.machine
    wanted = np.concatenate([wanted_mm, first.reference_deg])
    nodes = tuple(given if len(given) else np.array([at]) for given, at in zip(nodes_mm, wanted, strict=True))
    reference = np.clip(wanted, [one[0] for one in nodes], [one[-1] for one in nodes])
    machine = Machine(
        chain=first.chain,
        nodes_mm=nodes[:3],
        reference_mm=as_vector(reference[:3]),
        rotary=tuple(
            replace(axis, nodes_deg=nodes_deg, reference_deg=float(reference_deg))
            for axis, nodes_deg, reference_deg in zip(first.rotary, nodes[3:], reference[3:], strict=True)
        ),
        spindle=tuple(name for name in first.spindle if name in operands[1].error_map.machine.spindle),
    )
    resamplings = [_resampling(one.error_map, machine) for one in operands]
    shared = complete_rows(np.hstack(resamplings))
    alike = _in_one_gauge(operands)
    converted = [
        _convert(*pair, machine, offset_mm, shared, not alike) for pair in zip(operands, resamplings, strict=True)
    ]
    values, uncertainties, approximated = zip(*converted, strict=True)
    comparable = shared & np.isfinite(values).all(axis=0)
    if not alike:
        for name in machine.constants[len(SQUARENESS) :]:
            comparable[machine.slices[name]] = False
    for name in machine.parked_errors:
        comparable[machine.slices[name]] = False
    for name in machine.profiles:  # the gauge alone fixes a profile's first value, and a straightness's second
        part = comparable[machine.slices[name]]
        part &= part.sum() > (2 if name in STRAIGHTNESS else 1)
    return Differences(
        machine=machine,
        offset_mm=offset_mm,
        values=np.where(comparable, values, np.nan),
        standard_uncertainties=np.where(comparable, uncertainties, np.nan),
        approximated=tuple(tuple(n for n in names if comparable[machine.slices[n]].any()) for names in approximated),
    )


def _in_one_gauge(operands: list[Operand]) -> bool:
    """Whether the maps have one reference position and the same nodes, as the location of a rotary axis needs.

    That location is counted from the linear axes as they stand at the reference position, and from its own nodes.
    """
    first, second = (one.error_map for one in operands)
    if operands[0].offset_mm != operands[1].offset_mm:
        return False
    pairs = [(given_nodes(first, axis), given_nodes(second, axis)) for axis in range(len(first.machine.letters))]
    pairs.append((first.machine.reference, second.machine.reference))
    return all(one.shape == other.shape and np.allclose(one, other, rtol=0, atol=MARGIN_MM) for one, other in pairs)


def _resampling(error_map: ErrorMap, machine: Machine) -> Floats:
    """Return the matrix from a map's values to those of ``machine``; a row that it cannot give holds NaN."""
    own = error_map.machine
    matrix = np.zeros((machine.n_values, own.n_values))
    for name in machine.profiles:
        interpolator = own.interpolator(own.axis_of(name), error_map.known(name))
        matrix[machine.slices[name], own.slices[name]] = interpolator.weights(machine.nodes_of(name))
    for name in machine.constants:
        matrix[machine.slices[name], own.slices[name]] = 1.0 if error_map.gives(name) else np.nan
    return matrix


def _convert(
    operand: Operand, resampling: Floats, machine: Machine, offset_mm: Vector, shared: Bools, regauge_rotary: bool
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Return a map's values and standard uncertainties in the common gauge, and where the latter are approximate."""
    error_map = operand.error_map
    source = replace(machine, reference_mm=error_map.machine.reference_mm)
    gauge = _regauging(source, machine, np.subtract(offset_mm, operand.offset_mm), shared, regauge_rotary)
    weights = np.nan_to_num(resampling)
    unknown = _unknown_directions(error_map, source, ~complete_rows(resampling))
    if error_map.blind is not None:
        unknown = np.hstack([unknown, weights @ error_map.blind])
    resampled = weights @ np.nan_to_num(error_map.values)
    values = np.where(np.linalg.norm(gauge @ unknown, axis=1) > _UNKNOWN_SHARE, np.nan, gauge @ resampled)
    if error_map.covariance is not None:
        transform = gauge @ weights
        return values, np.sqrt(np.sum(transform @ error_map.covariance * transform, axis=1).clip(0)), ()
    if operand.standard_uncertainties is None:
        return values, np.full(len(values), np.nan), ()
    stated = np.abs(weights @ np.nan_to_num(operand.standard_uncertainties))
    uncertainties = np.where(
        np.abs(weights) @ np.isnan(operand.standard_uncertainties) > _UNKNOWN_SHARE, np.nan, stated
    )
    # An error that is in the common gauge already keeps the uncertainty that its table states.
    shifted = (np.abs(values - resampled) > _FLOOR / 2) & np.isfinite(uncertainties)
    moved = tuple(name for name in machine.errors if shifted[machine.slices[name]].any())
    for name in moved:
        rows = machine.slices[name]
        converted = np.linalg.norm(gauge[rows] * stated, axis=1)
        uncertainties[rows] = np.where(np.isnan(uncertainties[rows]), np.nan, converted)
    return values, uncertainties, moved


def _regauging(source: Machine, target: Machine, added_offset_mm: Floats, shared: Bools, rotary: bool) -> Floats:
    """Return the matrix that moves values to the target's reference position, offset and gauge."""
    matrix = np.eye(target.n_values)
    for axis in range(3):
        profiles = matrix[target.axis_slice(axis)].reshape(6, -1, target.n_values)
        profiles[:3] = np.tensordot(carriage_effect(added_offset_mm), profiles, 1)
    matrix = to_gauge(source, matrix, reference_mm=target.reference_mm)
    # A profile that is shorter than its axis takes its zero and its slope from the stretch that both maps give.
    for name in PROFILES:
        rows = target.slices[name]
        if shared[rows].any() and not shared[rows].all():
            matrix[rows] = _profile_gauge(target, name, shared[rows]) @ matrix[rows]
    for axis in range(3, len(target.letters)) if rotary else ():
        rows = target.axis_slice(axis)
        if (known := np.any(shared[rows].reshape(6, -1), axis=0)).any():
            matrix[rows] = rotary_gauge(target, axis, known) @ matrix[rows]
    return matrix


def _profile_gauge(machine: Machine, name: str, known: Bools) -> Floats:
    axis = moving_axis(name)
    return profile_gauge(name, machine.nodes_mm[axis], known, machine.reference_mm[axis])


def _unknown_directions(error_map: ErrorMap, source: Machine, lacking: Bools) -> Floats:
    """Return columns that span what a map leaves open. A profile that it omits altogether still obeys the gauge."""
    directions = np.eye(source.n_values)
    for name in PROFILES:
        if not error_map.known(name).any():
            rows, axis = source.slices[name], moving_axis(name)
            low, high = source.travel_mm[axis]
            if name in STRAIGHTNESS or low - MARGIN_MM <= source.reference_mm[axis] <= high + MARGIN_MM:
                directions[rows, rows] = _profile_gauge(source, name, lacking[rows])
    return directions[:, lacking]
