"""Following a program line by line: its modes, and where the tool is as far as the program says so."""

import cmath
import math
from dataclasses import dataclass

from campaigns.compensation.gcode import codes
from campaigns.compensation.gcode.dialects import RETURN_LEVEL, UNKNOWN_CONTROL, Dialect
from campaigns.compensation.gcode.moves import UNNAMED_TOOL, Holes, Modes, Move, Point, ProgramLine
from campaigns.compensation.gcode.words import Block, UnsupportedError

NOWHERE = (math.nan,) * 3
_AXES = tuple(enumerate("XYZ"))
_SAME_MM = 1e-7
_MISMATCH_MM, _MISMATCH = 0.03, 1e-3  # an arc's two radii may differ by the larger, about as in LinuxCNC
_MAX_REPEATS = 10_000
_LONGEST_ARC_MM = 5e6
_ON_ANY_ARC = codes.ON_ANY_MOVE | set("IJKR")


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    """How a program is to be read, beyond what it says itself."""

    dialect: Dialect = UNKNOWN_CONTROL
    start_mm: Point = NOWHERE
    unit_mm: float | None = None  # until the program states one
    increments: bool | None = None  # whether a number without a point counts in 0.001 mm or 0.0001 inch
    lengths_at_change: bool = False  # M6 applies the length of its tool


class Interpreter:
    """The state of a controller. It starts in G17, G21, G54, G90 and G91.1, at a position that is not known."""

    def __init__(self, reading: Reading | None = None) -> None:
        self.reading = reading = reading or Reading()
        self.position = reading.start_mm
        self.modes = Modes(unit_mm=reading.unit_mm or 1.0)
        self.units_stated = reading.unit_mm is not None
        self.parked_deg: dict[str, float] = {}
        self.set_offsets_mm: dict[str, dict[str, float]] = {}  # by work offset, what G10 gave its X, Y and Z
        self._used_systems: set[str] = set()
        self._number, self._lost_in_line = 0, [0, 0, 0]
        self._standing: set[str] = set()  # the rotary axes that are known to be at their parked angles
        self._radius_on = self._lead_due = False  # cutter radius compensation, and whether it was just switched
        self._motion: float | None = None
        self._retract: float | None = None  # controllers differ in the default
        self._cycle: dict[str, float] = {}  # the R and Z that stay in force
        self._initial_level: float | None = None
        self._moved = False
        self._before_cycle: float | None = None  # the kind of move that G80 goes back to, on most controllers
        self._tool: float | None = None  # that was called last
        self._in_spindle: float | None = None

    def read(self, number: int, block: Block) -> ProgramLine:
        """Follow one line."""
        codes.translate(block, self.reading.dialect)
        before = self._state if block.optional else None
        values, self._number = block.values, number
        if "O" in values and self._moved:
            raise UnsupportedError("a second program or a subprogram begins. Give each program a file of its own.")
        self._tool = values.get("T", self._tool)
        if block.m_codes and 6 in block.m_codes:
            self._lose(0, 1, 2)
            self._in_spindle = self._tool
            if self.reading.lengths_at_change:
                self._apply_length(UNNAMED_TOOL if self._tool is None else round(self._tool))
        if block.next_tool is not None:
            self._tool = block.next_tool
        if "D" in values and self.reading.dialect.length_by_d and values["D"] > 1:
            raise UnsupportedError("a further cutting edge has a length of its own, which is not known. Use D1.")
        if "H" in values:
            codes.require_plain_h(block, self.modes.setup.tool, self.reading.dialect)
        # Most lines are a plain move, so those are worth a shortcut.
        plain = codes.PLAIN_MOVES.issuperset(block.g_codes) and len(block.g_codes) < 2
        if not plain:
            self._set_modes(block)
        elif block.g_codes:
            self._set_motion(block.g_codes[0])
        if block.without_point and self.reading.increments:
            for letter in block.without_point:
                values[letter] *= 1e-3 if self.modes.unit_mm == 1 else 1e-4
        line = ProgramLine(number, block, self.modes, tool=self._in_spindle)
        if (plain or not self._takes_axis_words(line)) and self._has_move(block):
            self._move(line)
        if not codes.ROTARY_AXES.isdisjoint(values) and 10 not in block.g_codes:
            self._keep_parked(line)
        if block.m_codes and not codes.DISPLACING.isdisjoint(block.m_codes):
            self._lose(0, 1, 2)
        if before and (line.action or before != self._state):
            raise UnsupportedError("the block-delete switch would change the path. Remove the line, or its slash.")
        return line

    @property
    def _state(self) -> tuple[object, ...]:
        return self.modes, self._motion, self._retract, self._radius_on, self.position

    def _lose(self, *axes: int) -> None:
        """Make the position of some axes unknown from this line on."""
        self.position = tuple(math.nan if axis in axes else at for axis, at in enumerate(self.position))
        for axis in axes:
            self._lost_in_line[axis] = self._number

    def _set_modes(self, block: Block) -> None:
        modes = self.modes
        motions = [code for code in block.g_codes if code in codes.MOTIONS]
        if len(motions) > 1:
            raise UnsupportedError("there are two kinds of move. Give each a line of its own.")
        for code in block.g_codes:
            if code in codes.PLANES:
                modes = modes._replace(plane=codes.PLANES[int(code)])
            elif code in codes.UNITS_MM:
                modes, self.units_stated = modes._replace(unit_mm=codes.UNITS_MM[int(code)]), True
            elif code in (90, 91):
                modes = modes._replace(incremental=code == 91)
            elif code in (90.1, 91.1):
                modes = modes._replace(absolute_centres=code == 90.1)
            elif code in (98, 99):
                self._retract = code
            elif code in (40, 41, 42):
                self._lead_due |= self._radius_on or code != 40
                self._radius_on = code != 40
            elif code in codes.WORK_SYSTEMS or code in codes.NUMBERED_SYSTEMS:
                name = codes.work_offset_name(code, block.values.get(codes.NUMBERED_SYSTEMS.get(code, "")))
                if name != modes.setup.system:
                    modes = modes._replace(setup=modes.setup._replace(system=name))
                    self._lose(0, 1, 2)
        if motions or 80 in block.g_codes:
            self._set_motion(motions[0] if motions else self._before_cycle)
        if (modes.unit_mm, modes.incremental) != (self.modes.unit_mm, self.modes.incremental):
            self._cycle = {}
        self.modes = modes
        if 43 in block.g_codes or 43.1 in block.g_codes or 49 in block.g_codes:
            self._set_length(block)

    def _set_motion(self, code: float | None) -> None:
        self._motion = code
        if code not in codes.CYCLES:
            self._cycle, self._initial_level, self._before_cycle = {}, None, code

    def _set_length(self, block: Block) -> None:
        values, tool, length_mm = block.values, None, None
        if 43.1 in block.g_codes:
            if "X" in values or "Y" in values or "Z" not in values:
                raise UnsupportedError("G43.1 is modelled for a length along Z only. Give Z alone.")
            length_mm = values["Z"] * self.modes.unit_mm
        elif 43 in block.g_codes:
            number = values.get("H", self._tool)
            if number is not None and number < 0:
                raise UnsupportedError("G43 has a negative number for its length. Correct it.")
            tool = UNNAMED_TOOL if number is None else round(number) or None
        elif self.reading.lengths_at_change:  # G49 ends a G43, and this program has none
            return
        self._apply_length(tool, length_mm)

    def _apply_length(self, tool: int | None, length_mm: float | None = None) -> None:
        setup = self.modes.setup._replace(tool=tool, length_mm=length_mm)
        if setup != self.modes.setup:
            self.modes = self.modes._replace(setup=setup)
            if self._moved:  # some controllers move the axis now, and others shift its coordinate
                self._lose(2)

    def _takes_axis_words(self, line: ProgramLine) -> bool:
        """Follow the codes whose X, Y and Z are no move in work coordinates; return whether there is one."""
        block = line.block
        named = tuple(axis for axis, letter in _AXES if letter in block.values)
        for code in block.g_codes:
            if code in codes.MACHINE_MOVES:
                only_named = named or code == 53 or not codes.ROTARY_AXES.isdisjoint(block.values)
                line.absolute_axes = named if only_named else (0, 1, 2)
                self._lose(*line.absolute_axes)
                return True
            if code == 10:
                self._set_offset(block)
                return True
            if code in codes.NO_AXES and named:
                raise UnsupportedError(f"G{code:g} with axis words is not modelled. Post plain lines and arcs.")
            if code in (92.1, 92.2) and self._moved:
                self._lose(0, 1, 2)
        dwells_by_x = 4 in block.g_codes and "P" not in block.values
        return dwells_by_x or any(code in (43.1, 52, 5.1, RETURN_LEVEL) for code in block.g_codes)

    def _set_offset(self, block: Block) -> None:
        """Follow a G10. It may repeat itself, but not change an offset in which the tool has moved."""
        name = codes.work_offset_set_by(block, self.reading.dialect)
        before_mm = self.set_offsets_mm.get(name, {})
        after_mm = before_mm | {
            letter: block.values[letter] * self.modes.unit_mm for letter in "XYZ" if letter in block.values
        }
        if self.modes.incremental or (name in self._used_systems and after_mm != before_mm):
            raise UnsupportedError(
                f"G10 shifts {name}, which is not modelled. Give each place a work offset of its own, and set it under "
                "G90 before its first move."
            )
        self.set_offsets_mm[name] = after_mm

    def _keep_parked(self, line: ProgramLine) -> None:
        """Refuse a rotary axis that turns. It may be sent to one angle, and home, by moves that are not corrected."""
        block = line.block
        for letter in sorted(codes.ROTARY_AXES.intersection(block.values)):
            angle_deg = block.values[letter]
            if not codes.MACHINE_MOVES.isdisjoint(block.g_codes):
                self._standing.discard(letter)
            elif self.modes.incremental and not angle_deg:
                continue
            elif self.modes.incremental or self.parked_deg.setdefault(letter, angle_deg) != angle_deg:
                raise UnsupportedError(f"{letter}: a rotary axis that turns is not modelled. Post each angle apart.")
            elif letter not in self._standing and self._motion != 0 and line.action and not line.cuts_blindly:
                raise UnsupportedError(f"{letter}: a rotary axis may turn during this cut. Park it by a G0 before.")
            else:
                self._standing.add(letter)

    def _has_move(self, block: Block) -> bool:
        values = block.values
        if "X" in values or "Y" in values or "Z" in values:
            return True
        if 19 in block.m_codes:  # its R is the spindle's angle
            return False
        if self._motion in codes.ARCS:
            return any(letter in values for letter in "IJKR")
        return self._motion in codes.CYCLES and "R" in values

    def _move(self, line: ProgramLine) -> None:
        values, start = line.block.values, self.position
        if not (_ON_ANY_ARC if self._motion in codes.ARCS else codes.ON_ANY_MOVE).issuperset(values):
            codes.require_understood(line.block, self._motion, self.reading.dialect)
        self._moved = True
        self._used_systems.add(self.modes.setup.system)
        self.position = end = self._target(values, start)
        if self._motion in codes.CYCLES:
            self._drill(line, start, end)
        elif self._motion in codes.ARCS:
            if not math.isnan(sum(start)):
                line.action = self._arc(values, start, end)
            line.cuts_blindly = line.action is None
        else:
            rapid = self._motion != 1
            if not math.isnan(sum(end)):
                line.action = Move(start, end, rapid)
            line.cuts_blindly = not rapid and math.isnan(sum(start))
        if line.cuts_blindly:
            line.lost_in_line = max(
                (lost for lost, at in zip(self._lost_in_line, start, strict=True) if math.isnan(at)), default=0
            )
        if self._radius_on or self._lead_due:
            self._beside_contour(line, start, end)
        if line.action is None and not line.modes.incremental:
            moved = _AXES[:2] if line.sets_cycle and not line.cuts_blindly else _AXES
            line.absolute_axes = tuple(axis for axis, letter in moved if letter in values)

    def _beside_contour(self, line: ProgramLine, start: Point, end: Point) -> None:
        """Say what part a move has in cutter radius compensation."""
        if self._motion in codes.CYCLES:
            if self._radius_on:
                raise UnsupportedError("a drilling cycle under G41 or G42 is not modelled. Put G40 before it.")
            self._lead_due = False
            return
        named = [axis for axis in line.modes.plane[:2] if "XYZ"[axis] in line.block.values]
        in_plane = self._motion in codes.ARCS or any(not abs(end[axis] - start[axis]) < _SAME_MM for axis in named)
        if isinstance(line.action, Move):
            line.action.cutter = "plunge" if not in_plane else "lead" if self._lead_due else "contour"
        self._lead_due &= not in_plane

    def _target(self, values: dict[str, float], start: Point) -> Point:
        unit_mm, (x, y, z) = self.modes.unit_mm, start
        x0, y0, z0 = start if self.modes.incremental else (0.0, 0.0, 0.0)
        return (
            x0 + values["X"] * unit_mm if "X" in values else x,
            y0 + values["Y"] * unit_mm if "Y" in values else y,
            z0 + values["Z"] * unit_mm if "Z" in values else z,
        )

    def _arc(self, values: dict[str, float], start: Point, end: Point) -> Move:
        first, second, third = self.modes.plane
        begin, finish = complex(start[first], start[second]), complex(end[first], end[second])
        letters, turn = ("IJK"[first], "IJK"[second]), 1 if self._motion == 3 else -1
        given = (letters[0] in values) + (letters[1] in values)
        if values.get("IJK"[third]) or bool(given) == ("R" in values) or (given == 1 and self.modes.absolute_centres):
            raise UnsupportedError(f"an arc in this plane needs {' and '.join(letters)}, or else R. Check G17 to G19.")
        if given:
            centre = complex(values.get(letters[0], 0.0), values.get(letters[1], 0.0)) * self.modes.unit_mm
            centre += 0 if self.modes.absolute_centres else begin
        else:
            centre = _centre(begin, finish, values["R"] * self.modes.unit_mm, turn)
        radius, other = abs(begin - centre), abs(finish - centre)
        slack_mm = max(_MISMATCH_MM * (2.5 if self.modes.unit_mm > 1 else 1), _MISMATCH * radius)
        if min(radius, other) < _SAME_MM or abs(radius - other) > slack_mm:
            raise UnsupportedError(
                f"the arc has a radius of {radius:.4f} mm at its start and {other:.4f} mm at its end. If its centre "
                "is absolute, add G90.1; otherwise correct it."
            )
        angle = turn * cmath.phase((finish - centre) / (begin - centre)) % math.tau
        if abs(finish - begin) < _SAME_MM or not angle:
            angle = math.tau
        angle += math.tau * (_count(values, "P") - 1)
        if radius * angle > _LONGEST_ARC_MM:
            raise UnsupportedError(f"the arc is {radius * angle / 1e6:.3g} km long. Correct its centre.")
        return Move(start, end, False, centre, turn * angle)

    def _drill(self, line: ProgramLine, start: Point, end: Point) -> None:
        values, modes = line.block.values, self.modes
        self._cycle |= {letter: values[letter] * modes.unit_mm for letter in "RZ" if letter in values}
        if len(self._cycle) < 2 or modes.plane[2] != 2:
            raise UnsupportedError("a drilling cycle is modelled in G17, with its R and Z. Add what is missing.")
        line.sets_cycle, repeat_words = True, "L" if "I" in values or "J" in values else "LK"  # else K is a peck
        if any(values.get(letter) == 0 for letter in repeat_words):  # no hole; controllers differ on whether it moves
            self.position = (*(math.nan if letter in values else start[axis] for axis, letter in _AXES[:2]), start[2])
            return
        first = self._initial_level is None
        level = self._initial_level = start[2] if self._initial_level is None else self._initial_level
        retract_mm = self._cycle["R"] + (level if modes.incremental else 0.0)
        depth_mm = self._cycle["Z"] + (retract_mm if modes.incremental else 0.0)
        repeats = max(_count(values, letter) for letter in repeat_words)
        bottoms: list[Point] = [(*end[:2], depth_mm)]
        for _ in range(repeats - 1 if modes.incremental else 0):
            bottoms.append((*self._target(values, bottoms[-1])[:2], depth_mm))
        if RETURN_LEVEL in self.reading.dialect.codes.values():  # M codes choose among three levels
            if modes.incremental:
                raise UnsupportedError("an incremental drilling cycle is not modelled on this control. Use G90.")
            height_mm = math.nan
        elif self._retract == 99 or level <= retract_mm + _SAME_MM:
            height_mm = retract_mm
        else:
            height_mm = level if self._retract == 98 else math.nan
        self.position = (*bottoms[-1][:2], height_mm)
        line.cuts_blindly = math.isnan(sum(bottoms[0]))
        if not line.cuts_blindly:
            above_mm = -math.inf if self._retract == 99 or math.isnan(level) else level - retract_mm
            line.action = Holes(start, bottoms, retract_mm, dict(self._cycle), repeat_words, first, above_mm)


def _count(values: dict[str, float], letter: str) -> int:
    count = values.get(letter, 1.0)
    if not (count.is_integer() and 1 <= count <= _MAX_REPEATS):
        raise UnsupportedError(f"{letter}{count:g} is not modelled. Give a number of repeats from 1 up, or none.")
    return int(count)


def _centre(begin: complex, finish: complex, radius_mm: float, turn: int) -> complex:
    """Return the centre of an arc by R; a negative R asks for the longer of the two arcs."""
    half = (finish - begin) / 2
    if abs(half) < _SAME_MM or abs(half) - abs(radius_mm) > 0.005:
        raise UnsupportedError(f"no single arc of radius {abs(radius_mm):g} mm joins these points. Give its centre.")
    if abs(radius_mm) - abs(half) < 1e-11:  # the root would magnify the last bit of a half circle
        return begin + half
    return begin + half + 1j * turn * half * math.copysign(math.sqrt((radius_mm / abs(half)) ** 2 - 1), radius_mm)
