"""Where one run's instrument stood, from that run alone; and, if nothing fits, what is wrong with its description."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations, product
from typing import Literal

import numpy as np

from mmt.identification.common.basis import node_tolerance
from mmt.measurements.runs import Run
from mmt.model.kinematics import Kinematics, Poses
from mmt.model.machine import Machine, without_rotary_axes
from mmt.model.names import position_unit
from multilat.arrays import Floats, Vector, as_vector
from multilat.errors import GeometryError, InputError
from multilat.frames import RigidMotion, spread
from multilat.locating.adjustable import Located, locate_by_coordinates, locate_by_lengths
from multilat.locating.station import gross_faults, gross_strays, search_station, unit_mistake

MIRROR = np.array([1.0, -1.0, 1.0])  # reverses the sense of an azimuth
_MISFIT_SHARE = 0.005  # of a move: beyond any machine's error, and beyond uncompensated air
_ABSURD_MM = 1e13  # beyond this the arithmetic overflows, whatever the unit
_THIN = 1e-3  # thickness over width, below which a cloud is a plane or a line
_FEW_STRAYS = 0.05  # share of a run; a sound one has fewer
_FEWEST_POINTS = 4  # of a tracker


@dataclass(frozen=True, kw_only=True, eq=False)
class Placement:
    """A run's instrument and reflector, to a millimetre or so, in the frame of the body on which it stands."""

    motion: RigidMotion  # from a tracker's frame; for lengths, the translation to the station
    points_mm: Floats  # (n, 3) of the reflector at the usable rows
    misfit: float
    ambiguity: Literal["mirror", "line"] | None = None  # what the run alone leaves open
    mirrored: bool = False  # the azimuth of polar readings counts clockwise
    shifts_mm: Floats | None = None  # (1 + n_rotary, 3) that were fitted to the offset and to each centre

    @property
    def station_mm(self) -> Floats:
        """(3,) the interferometer's centre, or the origin of a tracker's frame."""
        return self.motion.translation_mm


def far_off_mm(mounting_mm: float) -> float:
    """Return the distance beyond which a reflector or a station is misdescribed, and not merely set up loosely."""
    return 10 + 8 * mounting_mm


def listed(vector: Floats | Vector) -> str:
    """Return a vector as campaign.toml writes it."""
    return f"[{', '.join(f'{value:zg}' for value in vector)}]"


def locate_run(
    machine: Machine,
    run: Run,
    near_mm: Floats | None = None,
    *,
    shared: Placement | None = None,
    mounting_mm: float = 3.0,
    others: Sequence[Run] = (),
) -> Placement:
    """Locate a run's instrument. A mistake in its description raises ``InputError``, too few points ``GeometryError``.

    ``near_mm`` settles what a flat path leaves open. ``shared`` is the placement of a run with the same set-up.
    The offsets of the ``others`` are tried on a run that does not fit, to name a mix-up of files.
    """
    if not run.usable.any():
        raise GeometryError("It has no lengths.")
    try:
        return _placement(machine, run, near_mm, shared, mounting_mm)
    except GeometryError:
        raise
    except InputError:
        _require_own_offset(machine, run, others, mounting_mm)
        raise


def _placement(
    machine: Machine, run: Run, near_mm: Floats | None, shared: Placement | None, mounting_mm: float
) -> Placement:
    _require_inside(machine, run)
    attempt = _Attempt(machine, run, near_mm, shared)
    nominal = attempt.as_described()
    if not attempt.turns and _fits(nominal):
        return nominal
    if attempt.turns:
        remounted = attempt.adjusted(mounting=True, centres=False)
        best = remounted if remounted.misfit < 0.2 * _MISFIT_SHARE else attempt.adjusted(mounting=True, centres=True)
        if _fits(best) and best.shifts_mm is not None:
            allowed_mm = far_off_mm(mounting_mm if run.mounting_mm is None else float(np.max(run.mounting_mm)))
            if _fits(nominal) or np.linalg.norm(best.shifts_mm, axis=1).max() < allowed_mm:
                return best
            raise _misplaced(attempt, remounted, best)
    raise _unexplained(attempt, nominal)


def _require_own_offset(machine: Machine, run: Run, others: Sequence[Run], mounting_mm: float) -> None:
    """Refuse a run that cannot be located, if it fits with the offset of another; name that one if they are swapped."""

    def fits(one: Run, offset_mm: Vector) -> bool:
        attempt = _Attempt(machine, replace(one, offset_mm=offset_mm), None, None)
        with suppress(InputError):
            remounted = attempt.adjusted(mounting=True) if attempt.turns else None
            if remounted and remounted.shifts_mm is not None and _fits(remounted):
                return bool(np.linalg.norm(remounted.shifts_mm) < far_off_mm(mounting_mm))
        return False

    if not machine.rotary or not others or fits(run, run.offset_mm):
        return
    offsets_mm = dict.fromkeys(other.offset_mm for other in others if other.offset_mm != run.offset_mm)
    if (offset_mm := next((one for one in offsets_mm if fits(run, one)), None)) is None:
        return
    found = f"{run.name} fits the readings only with offset_mm = {listed(offset_mm)}, not {listed(run.offset_mm)}"
    for other in others:
        if other.offset_mm == offset_mm and other.usable.any() and fits(other, run.offset_mm):
            raise InputError(f"{found}, and {other.name} the other way round. The two files are swapped; rename them.")
    raise InputError(f"{found}. Correct that in its [[run]], or check that this is the right file.")


def _fits(placement: Placement) -> bool:
    return placement.misfit <= _MISFIT_SHARE


class _Attempt:
    """One run against one description of the machine."""

    def __init__(self, machine: Machine, run: Run, near_mm: Floats | None, shared: Placement | None) -> None:
        self.machine, self.run, self.shared = machine, run, shared
        self.near_mm = shared.station_mm if shared else near_mm
        self.poses: Poses = run.poses(machine).take(run.usable)
        self._kinematics = Kinematics(machine, self.poses)
        self.points_mm = self._kinematics.nominal_mm
        self.lengths_mm = run.lengths_mm[run.usable]
        angles_deg = [
            self.poses.positions[:, 3:],
            *(() if self.poses.spindle_deg is None else [self.poses.spindle_deg]),
        ]
        self.turns = bool(np.ptp(np.column_stack(angles_deg), axis=0).max(initial=0) > 0.1)
        self._nominal: Placement | None = None

    def as_described(self) -> Placement:
        """Return the placement for the nominal offset and centres."""
        if self._nominal is None:
            self._nominal = self._search() if self.run.tracker_mm is None else self.adjusted()
        return self._nominal

    def moves(self, *, mounting: bool = False, centres: bool = False) -> Floats:
        """Return (n, 3, k) how each point moves with the offset and with each centre; zero for what is not set free."""
        count, rotary = len(self.points_mm), len(self.machine.rotary)
        moves: Floats = np.zeros((count, 3, 1 + rotary, 3))
        if mounting:
            moves[:, :, 0] = self._kinematics.orientations
        for axis, direction in product(range(rotary) if centres else (), range(3)):
            offsets_mm = [np.eye(3)[direction] if other == axis else np.zeros(3) for other in range(rotary)]
            moves[:, :, 1 + axis, direction] = (
                Kinematics(self.machine, self.poses, offsets_mm).nominal_mm - self.points_mm
            )
        return moves.reshape(count, 3, -1)

    def adjusted(self, *, mounting: bool = False, centres: bool = False) -> Placement:
        """Return the placement with the offset, the centres, both or neither set free."""
        moves = self.moves(mounting=mounting, centres=centres)
        if self.run.tracker_mm is None:
            found, mirrored, ambiguity = self._by_lengths(moves), False, self.as_described().ambiguity
        else:
            found, mirrored, ambiguity = self._by_coordinates(moves, self.run.tracker_mm[self.run.usable])
        return Placement(
            motion=found.motion,
            points_mm=self.points_mm + moves @ found.shifts_mm,
            misfit=found.misfit,
            ambiguity=ambiguity,
            mirrored=mirrored,
            shifts_mm=found.shifts_mm.reshape(-1, 3),
        )

    def _search(self) -> Placement:
        location = search_station(self.points_mm, self.lengths_mm, near_mm=self.near_mm)
        changing = np.ptp(self.lengths_mm) > 0.01 * np.ptp(self.points_mm, axis=0).max()
        return Placement(
            motion=RigidMotion(np.eye(3), location.station_mm),
            points_mm=self.points_mm,
            misfit=location.misfit if changing else max(location.misfit, 2 * _MISFIT_SHARE),
            ambiguity=location.ambiguity,
        )

    def _by_lengths(self, moves: Floats) -> Located:
        arguments = self.points_mm, moves, self.lengths_mm
        if self.shared:
            return locate_by_lengths(*arguments, self.shared.station_mm, hold_start=True)
        best = locate_by_lengths(*arguments, self.as_described().station_mm)
        # With a centre far off, the nominal points are a poor guide to the station.
        cloud = spread(self.points_mm)
        for start_mm in cloud.centre_mm + 2 * cloud.rms_mm[0] * np.vstack([np.eye(3), -np.eye(3)]):
            if best.misfit > _MISFIT_SHARE:
                best = min(best, locate_by_lengths(*arguments, start_mm), key=lambda found: found.misfit)
        return best

    def _by_coordinates(
        self, moves: Floats, tracker_mm: Floats
    ) -> tuple[Located, bool, Literal["mirror", "line"] | None]:
        if self.shared:
            tracker_mm = tracker_mm * MIRROR if self.shared.mirrored else tracker_mm
            found = locate_by_coordinates(self.points_mm, moves, tracker_mm, self.shared.motion)
            return found, self.shared.mirrored, None
        if len(tracker_mm) < _FEWEST_POINTS or (sizes_mm := spread(self.points_mm).rms_mm)[0] < 1:
            raise GeometryError(f"A tracker needs {_FEWEST_POINTS} or more different points. Add points.")
        direct = locate_by_coordinates(self.points_mm, moves, tracker_mm)
        if sizes_mm[1] <= _THIN * sizes_mm[0]:
            return direct, False, "line"
        if not self.run.polar:
            self._require_right_handed(direct, moves, tracker_mm)
            return direct, False, None
        both = [direct, locate_by_coordinates(self.points_mm, moves, tracker_mm * MIRROR)]
        flat = max(found.misfit for found in both) <= _MISFIT_SHARE
        if flat and self.near_mm is not None:
            choice = np.argmin([np.linalg.norm(found.motion.translation_mm - self.near_mm) for found in both])
        else:
            choice = np.argmin([found.misfit for found in both])
        return both[choice], bool(choice), "mirror" if flat else None

    def _require_right_handed(self, direct: Located, moves: Floats, tracker_mm: Floats) -> None:
        """Refuse mirrored coordinates. A robust fit alone would place one layer of them, and call the rest strays."""

        def strays(found: Located, coordinates_mm: Floats) -> float:
            misses_mm = np.linalg.norm(
                found.motion.apply(coordinates_mm) - self.points_mm - moves @ found.shifts_mm, axis=1
            )
            return float(np.mean(misses_mm > far_off_mm(0)))

        if (as_given := strays(direct, tracker_mm)) > 2 * _FEW_STRAYS:
            mirrored_mm = tracker_mm * MIRROR
            if strays(locate_by_coordinates(self.points_mm, moves, mirrored_mm), mirrored_mm) < min(
                as_given / 2, 2 * _FEW_STRAYS
            ):
                raise _mirrored(self.run)


def _misplaced(attempt: _Attempt, remounted: Placement, both: Placement) -> InputError:
    """Say with which offset or centres the run fits. One run often cannot tell the two apart."""
    run, machine = attempt.run, attempt.machine

    def described(placement: Placement) -> str:
        assert placement.shifts_mm is not None
        names = ["offset_mm", *(f"centre_mm of {axis.name}" for axis in machine.rotary)]
        stated_mm = [run.offset_mm, *(axis.centre_mm for axis in machine.rotary)]
        return " and ".join(
            f"{name} were about {listed(np.round(stated + shift))}, not {listed(stated)}"
            for name, stated, shift in zip(names, stated_mm, placement.shifts_mm, strict=True)
            if np.linalg.norm(shift) > 5
        )

    fitting = [one for one in (attempt.adjusted(centres=True), remounted) if _fits(one)] or [both]
    return InputError(
        f"{run.name} fits the readings only as if {', or as if '.join(map(described, fitting))}. Correct the "
        "description. The centre of a table is in scale readings; that of a head is counted from the end of the last "
        "linear axis, as the offset is."
    )


def _unexplained(attempt: _Attempt, nominal: Placement) -> InputError:
    run = attempt.run
    if attempt.shared and _fits(_Attempt(attempt.machine, run, attempt.near_mm, None).as_described()):
        return moved_station(run)
    if attempt.turns:
        for cure, machine, changed in _rivals(attempt.machine, run):
            rival = _Attempt(machine, changed, attempt.near_mm, attempt.shared)
            if _fits(rival.as_described()) or _fits(rival.adjusted(mounting=True, centres=True)):
                return InputError(f"{run.name} fits the readings only with {cure}. Check that, and correct it.")
    if run.tracker_mm is not None:
        return _unexplained_coordinates(attempt, nominal, run.tracker_mm)
    if mistake := unit_mistake(attempt.points_mm, attempt.lengths_mm, max(nominal.misfit, _MISFIT_SHARE)):
        return InputError(
            f"{run.name}: the lengths fit the readings only if they {mistake}. State the unit in the column's "
            "header or "
            "with length_unit or reading_unit, and an opposite sign with length_sign = -1, in this [[run]]."
        )
    more = " Check the chain, the centres and axes_between too." if attempt.turns else ""
    return InputError(
        f"{run.name}: no station explains these lengths; a typical move is off by {nominal.misfit:.1%} of its length. "
        f"Check that the columns are the right ones, and that each length stands in the row of its own readings.{more}"
    )


def moved_station(run: Run) -> InputError:
    """Return the refusal of a run that does not find the instrument where the others of its set-up do."""
    if run.setup is not None:
        return InputError(
            f"{run.name} does not find the instrument where the other runs of the set-up {run.setup!r} do. Correct "
            "offset_mm; if the instrument was moved or turned, give this run another setup."
        )
    return InputError(
        f"{run.name} does not find station {run.station} where the other runs of that name do. Correct offset_mm; if "
        "the instrument was moved, give the station another name."
    )


def _unexplained_coordinates(attempt: _Attempt, nominal: Placement, tracker_mm: Floats) -> InputError:
    run = attempt.run
    sizes_mm = [
        np.median(np.linalg.norm(cloud - np.median(cloud, axis=0), axis=1))
        for cloud in (tracker_mm[run.usable], attempt.points_mm)
    ]
    if not 0.5 < (ratio := sizes_mm[0] / max(sizes_mm[1], 1e-9)) < 2:
        return InputError(
            f"{run.name}: the tracker's points are spread {ratio:.3g} times as wide as the readings. State the unit in "
            "the columns' headers, or with length_unit or reading_unit in this [[run]]."
        )
    moves = attempt.moves(mounting=attempt.turns)
    if locate_by_coordinates(attempt.points_mm, moves, tracker_mm[run.usable] * MIRROR).misfit <= _MISFIT_SHARE:
        return _mirrored(run)
    return InputError(
        f"{run.name}: no place of the tracker explains its points; a typical one is off by {nominal.misfit:.1%} of "
        "their spread. Check the columns, their units and the chain, and that each point stands in the row of its own "
        "readings."
    )


def _mirrored(run: Run) -> InputError:
    return InputError(
        f"{run.name}: the tracker's points are the mirror image of the readings, so one of the two frames is "
        "left-handed. If it is the tracker's, change tracker_left_handed in [files]; it is false unless you set it. If "
        "not, look for two swapped columns of the readings, or an axis that counts the other way."
    )


def other_description(machine: Machine, run: Run) -> str | None:
    """Return another sense of rotation, or place in the chain, with which nearly all of a run's points fit."""
    for cure, rival, changed in _rivals(machine, run):
        with suppress(InputError):
            placement = locate_run(rival, changed)
            if changed.tracker_mm is None:
                strays = gross_faults(placement.points_mm, changed.lengths_mm[run.usable], placement.station_mm)[1]
            else:
                tracker_mm = changed.tracker_mm[run.usable] * (MIRROR if placement.mirrored else 1.0)
                strays = gross_strays(placement.motion.apply(tracker_mm), placement.points_mm)
            if strays.mean() < _FEW_STRAYS:
                return cure
    return None


def _rivals(machine: Machine, run: Run) -> Iterator[tuple[str, Machine, Run]]:
    """Yield the other senses of rotation, and then the other places of the rotary axes in the chain."""
    linear, names = without_rotary_axes(machine.chain), [axis.name for axis in machine.rotary]
    chains = ["".join(order) for order in permutations([linear, *names])] if run.axes_between is None else []
    for chain, signs in product(dict.fromkeys([machine.chain, *chains]), product((1, -1), repeat=len(names))):
        rotary = tuple(
            replace(axis, direction=as_vector(sign * np.array(axis.direction)))
            for axis, sign in zip(machine.rotary, signs, strict=True)
        )
        cures = [f'chain = "{chain}" in place of "{machine.chain}"'] if chain != machine.chain else []
        cures += [
            f"the opposite sense of rotation of {axis.name}: direction = {listed(axis.direction)} in "
            f"[machine.{axis.name}]"
            for axis, sign in zip(rotary, signs, strict=True)
            if sign < 0
        ]
        if cures:
            yield ", and ".join(cures), replace(machine, chain=chain, rotary=rotary), run
    if run.angles_deg is not None and np.nanmax(np.abs(run.angles_deg)) < 4 * np.pi:
        yield (
            "its angles in radians, which the header can state",
            machine,
            replace(run, angles_deg=np.degrees(run.angles_deg)),
        )


def _require_inside(machine: Machine, run: Run) -> None:
    positions, usable = run.poses(machine).positions, run.usable
    for axis, (letter, nodes) in enumerate(zip(machine.letters, machine.nodes, strict=True)):
        beyond = np.maximum(nodes[0] - positions[:, axis], positions[:, axis] - nodes[-1])
        bounded = axis in machine.moving_axes and not machine.is_periodic(axis)
        if bounded and (outside := usable & (beyond > node_tolerance(nodes))).any():
            index, unit = int(outside.argmax()), position_unit(letter)
            key = f"{letter}_mm in [machine]" if axis < 3 else f"travel_deg in [machine.{letter.upper()}]"
            raise InputError(
                f"{run.name}, row {run.row(index)}: the reading {letter.upper()} = {positions[index, axis]:g} {unit} "
                f"is outside the travel of {nodes[0]:g} to {nodes[-1]:g} {unit} ({outside.sum()} rows "
                f"are). Correct {key} or the readings' unit and origin, or exclude the rows."
            )
    measured_mm = np.abs(run.lengths_mm) if run.tracker_mm is None else np.abs(run.tracker_mm).max(axis=1)
    if (absurd := usable & (measured_mm > _ABSURD_MM)).any():
        raise InputError(f"{run.name}, row {run.row(int(absurd.argmax()))}: this is no length. Exclude the row.")
