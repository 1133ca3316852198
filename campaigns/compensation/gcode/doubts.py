"""The warnings on a corrected program, gathered line by line."""

import math
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

from campaigns.compensation.gcode.interpreter import Interpreter
from campaigns.compensation.gcode.moves import Move, ProgramLine
from multilat.errors import Finding, InputError, listed_briefly

_LISTED = 5  # lines that a message names


class Doubts:
    """Counts of the lines that were not corrected, or that controls read in different ways."""

    def __init__(self, source: Path) -> None:
        self.um_per_mm: float | None = None  # the steepest change of the shift beside a contour under G41 or G42
        self._source = source
        # Numbers of lines, packed since a program may have millions
        self._blind = array("I")  # feeds at an unknown place
        self._without_point = array("I")
        self._turns = array("I")  # arcs that P repeats
        self._moves = self._with_point = False
        self._unmeasured_tools = False  # the tool changed between two cuts, and its length did not
        self._changed = False  # since the last cut
        self._last_cut: ProgramLine | None = None
        self._lost_in_line = 0  # of the first line that feeds at an unknown place

    def take_note(self, line: ProgramLine) -> None:
        """Count one line."""
        block = line.block
        if line.cuts_blindly:
            self._lost_in_line = self._lost_in_line if self._blind else line.lost_in_line
            self._blind.append(line.number)
        if block.m_codes and 6 in block.m_codes:
            self._changed = True
        if line.action is None:
            return
        self._moves = True
        if block.without_point:
            self._without_point.append(line.number)
        if "P" in block.values and isinstance(line.action, Move) and abs(line.action.sweep) > math.tau + 1e-6:
            self._turns.append(line.number)
        if not self._with_point:
            self._with_point = any(block.values.get(letter) and letter not in block.without_point for letter in "XYZ")
        if not (isinstance(line.action, Move) and line.action.rapid):
            if self._changed and (last := self._last_cut) and last.modes.setup == line.modes.setup:
                self._unmeasured_tools |= line.tool is None or line.tool != last.tool
            self._changed, self._last_cut = False, line

    def require_corrected_cut(self) -> None:
        """Refuse a program that would be marked as corrected, though none of its cuts is."""
        if self._moves and (self._last_cut or not self._blind):
            return
        where = f", line {self._blind[0]}" if self._blind else ""
        cure = (
            "State all three in an absolute move before it, or give the position at the program's start with --start."
        )
        if self._lost_in_line:
            cure = (
                f"Line {self._lost_in_line} changes the tool, an offset or the position. State all three in an "
                "absolute move (G90) after it."
            )
        raise InputError(
            f"{self._source}{where}: no {'cut' if self._moves else 'move'} can be corrected, since X, Y and Z are not "
            f"all known there. {cure}"
        )

    def findings(self, interpreter: Interpreter, hole_top_um: float) -> Iterator[Finding]:
        """Yield the warnings of the whole program. ``hole_top_um`` is zero if the holes are within the tolerance."""
        source, reading = self._source, interpreter.reading
        if not interpreter.units_stated:
            text = (
                f"{source} has neither G20 nor G21, and is read in millimetres. If it is in inches, give --units inch."
            )
            yield Finding("units-assumed", text)
        doubtful = reading.dialect.counts_increments and (self._with_point or reading.dialect.title)
        if self._without_point and reading.increments is None and doubtful:
            yield Finding(
                "no-point",
                f"{self._at(self._without_point)}: a number without a point is read in whole units, and "
                "gets a point where it changes. A Fanuc, Haas or Okuma may count it in its smallest increment, a "
                "thousandth or less. Say which with --no-point units or --no-point increments.",
            )
        if self._turns and not reading.dialect.title:
            yield Finding(
                "turns-assumed",
                f"{self._at(self._turns)}: P on an arc is read as its number of turns, as LinuxCNC does "
                "and other controls do not. Name the control with --control.",
            )
        if self._blind:
            yield Finding(
                "position-unknown",
                f"{self._at(self._blind)}: the tool feeds before X, Y and Z are all known, so that "
                "stretch is not corrected. State all three in a rapid move before it.",
            )
        if hole_top_um:
            yield Finding(
                "holes-lean",
                "A drilling cycle moves Z alone, so each hole is right at its bottom and up to "
                f"{hole_top_um:.1f} µm off at its R plane. Where that matters, post the cycle as G1 moves.",
            )
        if self._unmeasured_tools:
            yield Finding(
                "tool-unknown",
                f"{source} changes the tool but not its length offset, so all tools count as equally long. If they "
                "are not, give --tool-length for each.",
            )
        if self.um_per_mm is not None:
            yield Finding(
                "cutter-radius",
                "Under G41 and G42 the error is taken on the contour, and the tool's centre runs one radius beside "
                f"it. That leaves up to {10 * self.um_per_mm:.1f} µm for each 10 mm of the tool's radius.",
                "note",
            )
        if angles := ", ".join(f"{letter} = {angle:g}" for letter, angle in interpreter.parked_deg.items()):
            yield Finding("rotary-parked", f"{angles} stays as it is; only X, Y and Z are corrected.", "note")

    def _at(self, lines: Sequence[int]) -> str:
        return f"{self._source}, line {listed_briefly(lines, _LISTED)}"
