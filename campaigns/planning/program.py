"""A run as a program that takes the machine through its points, for any control of the table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from campaigns.campaign.schema import run_stem
from campaigns.compensation.gcode import words
from campaigns.compensation.gcode.controls import Control
from mmt.measurements.pace import with_corners
from mmt.model.machine import Machine
from mmt.model.rotary_axis import FULL_TURN_DEG
from multilat.arrays import Floats
from multilat.errors import InputError
from uncertainty.planning import Plan, Task
from uncertainty.planning.paths import way_up

_CORNER_MM = 0.01  # by which a continuous path may miss a point
_NUMBERS_FROM = 1000  # builders keep their own programs at the lowest numbers, and from 8000
_HALF_TURN_DEG = 180.0


@dataclass(frozen=True, slots=True, kw_only=True)
class ProgramOptions:
    """What the programs must know of one machine, from ``[plan]``.

    Attributes
    ----------
    at_start : lines before the first move, such as those that release the clamps of rotary axes.
    at_stop : lines for a trigger or a position log, written halfway through each dwell. In both, ``{run}`` becomes
        the run's number, and here ``{point}`` the point's, counted from one. All else stays as it is, unchecked.
    safe_z_mm : a height at which the machine is clear everywhere. Without it the operator raises Z, since the top
        of the campaign's travel may lie below the place where the machine stands.
    wrapped_rotary : an axis of a full turn takes only angles from 0 up to 360 degrees.
    orient_spindle : hold the spindle at its zero, so that the reflector's arm cannot swing.
    """

    at_start: str = ""
    at_stop: str = ""
    safe_z_mm: float | None = None
    wrapped_rotary: bool = False
    orient_spindle: bool = True

    def __post_init__(self) -> None:
        for key in ("at_start", "at_stop"):
            for row, line in enumerate(getattr(self, key).replace("\r\n", "\n").split("\n"), start=1):
                if hidden := [character for character in line if not character.isprintable()]:
                    raise InputError(
                        f"{key}, line {row}, holds the control or invisible character {hidden[0]!r}, which a control "
                        "may misread. Remove it or use a space; in TOML, put a text with a backslash in single quotes."
                    )

    def require_fit_for(self, machine: Machine, control: Control) -> None:
        """Refuse options and a control with which no sound program can be written for a machine."""
        if self.safe_z_mm is not None and self.safe_z_mm < (top_mm := machine.travel_mm[2, 1]):
            raise InputError(
                f"safe_z_mm is {self.safe_z_mm:g}, below the top of the travel at {top_mm:g} mm. Raise it, or leave "
                "it out."
            )
        if control.listed_axes and machine.rotary:
            raise InputError(
                f"The {control.dialect.title} programs turn no rotary axis, and the chain is {machine.chain}. Choose "
                "another control, and make your own program from the point lists."
            )


def run_program(plan: Plan, number: int, control: Control, options: ProgramOptions | None = None) -> str:
    """Return the program of one run: the approach, the points, and the return to where the next program starts.

    The machine dwells at every point or, if the plan's pace is continuous, at the first and the last only.

    Parameters
    ----------
    plan : gives the points in machine coordinates, the feeds and the dwell.
    number : of the run, counted from one.
    control : one of ``CONTROLS``.
    options : what is special about the machine.

    Returns
    -------
    The text of a file with the control's ``suffix``.

    Raises
    ------
    InputError : if the options or the control do not suit the machine.
    """
    run, machine, pace = plan.layout[number - 1], plan.task.machine, plan.task.pace
    options = options or ProgramOptions()
    options.require_fit_for(machine, control)
    positions = run.positions.round(control.decimals)  # first, so that increments add up to the points
    frame = {"name": re.sub(r"[^A-Za-z0-9-]", "_", run_stem(number, run.station)), "number": _NUMBERS_FROM + number}
    top_mm = round(machine.travel_mm[2, 1] if options.safe_z_mm is None else options.safe_z_mm, control.decimals)
    approach = way_up(machine, positions[0], top_mm)[::-1].round(control.decimals)
    way_back = way_up(machine, positions[-1], top_mm).round(control.decimals)

    spindle_deg = np.zeros(len(positions)) if run.spindle_deg is None else run.spindle_deg
    if spindle_deg.any() and not control.orient_to:  # a spindle that is held cannot be turned by hand
        options = replace(options, orient_spindle=False)

    writer = _Writer(plan.task, control, options)
    writer.lines += [*_filled(control.opening, **frame), *_head(plan, number, control), *control.modes]
    if machine.rotary:
        writer.lines += control.rotary_modes
    if pace.continuous:
        writer.lines += _filled(control.continuous, tolerance=_CORNER_MM)
    if plan.breaches:
        writer.pause("WARNING: this layout breaks limits. Read setup.html before running it")
    writer.start(approach[0], _own_lines(options.at_start, run=number))
    writer.pause("Mount and aim the reflector")
    writer.follow(approach)
    writer.pause("Lock the beam on the reflector and start recording")
    for point, position in enumerate(positions, start=1):
        writer.follow(with_corners(np.array([positions[max(point - 2, 0)], position])))
        if spindle_deg[point - 1] != (spindle_deg[point - 2] if point > 1 else 0):
            writer.turn_spindle(spindle_deg[point - 1])
        if not pace.continuous or point in (1, len(positions)):
            writer.lines += _stop(control, pace.dwell_s, _own_lines(options.at_stop, run=number, point=point))
    writer.pause("Stop recording")
    writer.follow(way_back)  # turning back unwinds the cable of an instrument on the table
    lines = [*writer.lines, *_filled(control.closing, **frame)]
    return control.line_end.join([*(_numbered(lines) if control.numbered else lines), ""])


def program_name(number: int, station: str, control: Control) -> str:
    """Return the name of a run's program file."""
    stem = run_stem(number, station)
    return f"RUN_{re.sub(r'[^A-Za-z0-9]', '_', stem)}{control.suffix}" if control.plain_names else stem + control.suffix


class _Writer:
    """The blocks of one program so far."""

    def __init__(self, task: Task, control: Control, options: ProgramOptions) -> None:
        self._control, self._options, self._pace, machine = control, options, task.pace, task.machine
        self._letters, self._feed = machine.letters.upper(), 0.0
        self._wrapped = np.array(
            [options.wrapped_rotary and machine.is_periodic(k) for k in range(len(machine.letters))]
        )
        self.lines: list[str] = []

    def pause(self, task: str) -> None:
        """Wait until the operator has done something."""
        # DMIS shows the text itself, in a line of at most 80 characters.
        self.lines += [
            *self._control.dialect.comments(f"{task}, then resume"),
            self._control.pause.format(text=task[:66]),
        ]

    def start(self, above_first: Floats, own_lines: list[str]) -> None:
        """Go from anywhere to the top of Z over the first point, with the spindle held and the angles at home."""
        control, options, rotary = self._control, self._options, list(range(3, len(self._letters)))
        orients = bool(options.orient_spindle and control.orient)
        # Where a sign gives the direction, no block is right for an axis whose angle is unknown.
        by_hand = [axis for axis in rotary if control.signed_way and self._wrapped[axis]]
        rises = options.safe_z_mm is not None and not control.listed_axes
        tasks = [
            *(["take the reflector out of the spindle"] if orients else []),
            *([] if rises else ["raise Z as far as it goes"]),
            *(f"turn {self._letters[axis]} to {above_first[axis]:g}" for axis in by_hand),
        ]
        if tasks:
            self.pause(f"First {' and '.join(tasks)}")
        self.lines += own_lines
        if orients:
            self.lines.append(control.orient)
        steps = [[2] if rises else [], [axis for axis in rotary if axis not in by_hand], [0, 1], [] if rises else [2]]
        for axes in [[0, 1, 2]] if control.listed_axes else filter(None, steps):
            if control.rapid:
                self.lines.append(control.rapid.format(axes=self._target(axes, above_first)))
            else:
                self._feed_move(axes, self._target(axes, above_first))

    def turn_spindle(self, angle_deg: float) -> None:
        """Turn the spindle to an angle, or have the operator do so."""
        if self._options.orient_spindle:
            self.lines.append(self._control.orient_to.format(degrees=angle_deg))
        else:
            self.pause(f"Turn the spindle by hand to {angle_deg:g} degrees, anticlockwise from above")

    def follow(self, corners: Floats) -> None:
        """Go from the first of (n, n_axes) corners through the others."""
        for start, end in pairwise(corners):
            self._move(start, end)

    def _move(self, start: Floats, end: Floats) -> None:
        """Follow one straight leg, of the linear axes or of the rotary ones; the planner has checked no other way."""
        control, step = self._control, end - start
        if not step.any():
            return
        axes = [0, 1, 2] if step[:3].any() else list(range(3, len(step)))
        if control.rapid:
            self._feed_move(axes, _axes(control, "".join(self._letters[axis] for axis in axes), step[axes]))
            return
        # In pieces of less than half a turn, the shorter way round is the planned one.
        pieces = int(np.abs(step[3:]).max(initial=0) // _HALF_TURN_DEG) + 1
        for target in np.linspace(start, end, pieces + 1)[1:]:
            self._feed_move(axes, self._target(axes, target, step))

    def _target(self, axes: list[int], position: Floats, step: Floats | None = None) -> str:
        position = position.round(self._control.decimals)
        position = np.where(self._wrapped, position % FULL_TURN_DEG, position)
        if self._control.listed_axes:
            return ",".join(_number(self._control, position[axis], self._control.decimals) for axis in axes)
        result = []
        for axis in axes:
            word = _axes(self._control, self._letters[axis], [position[axis]])
            if self._control.signed_way and self._wrapped[axis] and step is not None:
                if not step[axis]:  # with either sign, round-off could make a whole turn of it
                    continue
                word = word if step[axis] > 0 else f"{word[0]}-{word[1:]}"
            result.append(word)
        return " ".join(result)

    def _feed_move(self, axes: list[int], target: str) -> None:
        control, feed_word = self._control, ""
        feed = self._pace.feed_mm_per_min if axes[0] < 3 else self._pace.rotary_feed_deg_per_min
        if feed != self._feed and control.feed_block:
            self.lines.append(control.feed_block.format(mm_per_s=_number(control, feed / 60, control.pace_decimals)))
        elif feed != self._feed:
            feed_word = f" F{_number(control, feed, control.pace_decimals)}"
        self._feed = feed
        self.lines.append(control.move.format(axes=target, feed=feed_word))


def _own_lines(text: str, **numbers: int) -> list[str]:
    """Return the user's lines that are not blank, with some names in braces replaced."""
    for name, number in numbers.items():
        text = text.replace(f"{{{name}}}", str(number))
    return [line for line in text.splitlines() if line.strip()]


def _head(plan: Plan, number: int, control: Control) -> list[str]:
    run, aim = plan.layout[number - 1], plan.aims[number - 1]
    station = re.sub(r"[^A-Za-z0-9 _.-]", "_", run.station)[:40]
    looking = _axes(control, "XYZ", (round(part, 2) for part in aim.direction))
    texts = [
        f"Run {number}, station {station}: {len(run.points_mm)} points in machine coordinates",
        f"Station at {_axes(control, 'XYZ', run.position_mm)}",
        f"Reflector offset {_axes(control, 'XYZ', run.offset_mm)}, looking along {looking}",
        *control.notes,
    ]
    if plan.task.pace.continuous:
        texts.append("Measured in motion: the machine dwells only at the first and the last point")
    return [line for text in texts for line in control.dialect.comments(text)]


def _stop(control: Control, dwell_s: float, own: list[str]) -> list[str]:
    def dwell(seconds: float) -> list[str]:
        return _filled(control.dwell, seconds=_number(control, seconds, control.pace_decimals))

    if not own:
        return dwell(dwell_s)
    # The machine settles before a trigger, and must still stand while the instrument answers it.
    settling_s = round(dwell_s / 2, control.pace_decimals)
    return [*dwell(settling_s), *own, *dwell(dwell_s - settling_s)]


def _numbered(lines: list[str]) -> list[str]:
    """Number the blocks; after a tilde, the next line belongs to the same block."""
    numbered, count, continued = [], 0, False
    for line in lines:
        if continued:
            numbered.append(line)
        else:
            numbered.append(f"{count} {line}")
            count += 1
        continued = line.rstrip().endswith("~")
    return numbered


def _filled(blocks: tuple[str, ...], **values: object) -> list[str]:
    return [block.format(**values) for block in blocks]


def _axes(control: Control, letters: str, values: Iterable[float]) -> str:
    numbers = [_number(control, value, control.decimals) for value in values]
    if control.signed:
        numbers = [text if text.startswith("-") else f"+{text}" for text in numbers]
    return " ".join(letter + text for letter, text in zip(letters, numbers, strict=True))


def _number(control: Control, value: float, decimals: int) -> str:
    text = words.number(round(value, decimals))
    return text.removesuffix(".") if control.signed else text
