"""Streaming a program through a field of shifts, a batch of lines at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby, islice, product
from pathlib import Path

import numpy as np

from campaigns.compensation.gcode.doubts import Doubts
from campaigns.compensation.gcode.interpreter import Interpreter, Reading
from campaigns.compensation.gcode.moves import Holes, Move, ProgramLine, Setup
from campaigns.compensation.gcode.reader import ENCODING, comments_of, dialect_of, line_error, read_lines
from campaigns.compensation.gcode.splitting import Paths, split
from campaigns.compensation.gcode.words import UnsupportedError
from campaigns.compensation.gcode.writer import Stop, Writer
from campaigns.files.output import PathLike, replacing
from mmt.model.error_map import OutsideMapError
from multilat.arrays import UM_PER_MM, Floats, Ints, evenly
from multilat.errors import Finding, InputError

COMPENSATED, FINISHED = "compensated for the error map", "finishing pass corrected"
_LEAD = "multilat: "  # of each comment that is added

_BATCH = 2000
_ROUNDING_SHARE = 0.3  # of the tolerance: the coarsest step of a written number
_SPLITTING = 0.75  # of the tolerance; the rest is for rounding


@dataclass(frozen=True, kw_only=True)
class Field:
    """What to add to each point of a program."""

    shift_mm: Callable[[Floats, Setup], Floats]  # of (n, 3) points; it may raise UnsupportedError for a setup
    hole_shift_mm: Callable[[Floats, Setup], Floats] | None = None  # for drilling cycles, if it is another
    spacing_mm: float  # the shift has no detail finer than this
    marks: tuple[str, ...]  # comments for the head of the output
    refused_marks: tuple[str, ...]  # those that the input must not bear
    # Warnings, once the whole program is done; it is given what G10 has set, as ``Interpreter.set_offsets_mm``.
    findings: Callable[[Mapping[str, Mapping[str, float]]], Iterable[Finding]] = lambda _: ()


@dataclass(kw_only=True)
class CorrectedProgram:
    """What was done to a program.

    Attributes
    ----------
    path : the file that was written.
    moves : how many were corrected.
    added_lines : how many lines the splitting of moves added.
    largest_shift_um : the largest correction.
    hole_top_um : the most by which a drilling cycle, right at its bottom, is off at its R plane.
    findings : warnings and notes.
    control : as which control the program was read; empty if that is not known.
    """

    path: Path
    moves: int = 0
    added_lines: int = 0
    largest_shift_um: float = 0.0
    hole_top_um: float = 0.0
    findings: tuple[Finding, ...] = ()
    control: str = ""

    @property
    def statement(self) -> str:
        """The figures in words."""
        done = f"Corrected {self.moves} moves by up to {self.largest_shift_um:.1f} µm; added {self.added_lines} lines."
        return f"{done} The program was read as {self.control}." if self.control else done


def rewrite(
    source: Path,
    out: Path,
    shifts: Field,
    *,
    tolerance_um: float,
    reading: Reading | None = None,
    inputs: Iterable[PathLike] = (),
) -> CorrectedProgram:
    """Write the shifted program, or refuse and leave nothing."""
    if not 0.01 <= tolerance_um <= 1000:
        raise InputError(f"The tolerance is {tolerance_um:g} µm. Give one from 0.01 to 1000.")
    reading, tolerance_mm = reading or Reading(dialect=dialect_of(source)), tolerance_um / UM_PER_MM
    interpreter, result = Interpreter(reading), CorrectedProgram(path=out, control=reading.dialect.title)
    style = comments_of(source, reading.dialect)
    comments = [line for mark in shifts.marks for line in style.comments(mark, _LEAD)]
    job = _Job(source, shifts, tolerance_mm, Writer(_ROUNDING_SHARE * tolerance_mm), result, comments, Doubts(source))
    with replacing([out], inputs=[source, *inputs]) as (stream,):
        for setup, lines in groupby(read_lines(source, interpreter), lambda line: line.modes.setup):
            while batch := list(islice(lines, _BATCH)):
                stream.write("".join(job.texts(batch, setup)).encode(ENCODING))
        job.doubts.require_corrected_cut()
    result.findings = (
        *job.doubts.findings(interpreter, result.hole_top_um if result.hole_top_um > tolerance_um else 0),
        *shifts.findings(interpreter.set_offsets_mm),
    )
    return result


@dataclass
class _Job:
    source: Path
    shifts: Field
    tolerance_mm: float
    writer: Writer
    result: CorrectedProgram
    comments: list[str]  # that are still to be written
    doubts: Doubts

    def texts(self, batch: list[ProgramLine], setup: Setup) -> Iterator[str]:
        """Yield the output for lines of one setup."""
        stops = self._stops(batch, setup)
        for line in batch:
            self._require_unmarked(line)
            self.doubts.take_note(line)
            if self.comments and not _is_heading(line):
                yield from (comment + (line.block.line_end or "\n") for comment in self.comments)
                self.comments = []
            try:
                yield self._text(line, stops)
            except UnsupportedError as error:
                raise line_error(self.source, line.number, error) from None

    def _text(self, line: ProgramLine, stops: Iterator[list[Stop]]) -> str:
        action = line.action
        if isinstance(action, Move):
            pieces = next(stops)
            text = self.writer.move(line, action, pieces)
        elif isinstance(action, Holes):
            pieces, tops = ([next(stops)[0] for _ in action.bottoms] for _ in range(2))
            lean_mm = max(math.dist(a.shift[:2], b.shift[:2]) for a, b in zip(pieces, tops, strict=True))
            self.result.hole_top_um = max(self.result.hole_top_um, UM_PER_MM * lean_mm)
            text = self.writer.holes(line, action, pieces, tops)
        else:
            return self.writer.unchanged(line)
        self.result.moves += 1
        self.result.added_lines += len(pieces) - 1
        return text

    def _require_unmarked(self, line: ProgramLine) -> None:
        if "multilat" in (text := line.block.text.lower()):
            for mark in self.shifts.refused_marks:
                if mark in text:
                    cause = f"the program is already corrected ({mark}), and a second correction would spoil the first."
                    raise line_error(self.source, line.number, f"{cause} Start from the original program.")

    def _note_steepness(self, points_mm: Floats, setup: Setup) -> None:
        """Record how much the shift changes within a millimetre of some points of a contour."""
        points_mm = points_mm[evenly(len(points_mm), 100)]
        here_mm, slopes = self.shifts.shift_mm(points_mm, setup), np.zeros((2, len(points_mm)))
        for axis, sign in product((0, 1), (1, -1)):
            with suppress(OutsideMapError):  # at the edge of the map, the other side serves
                beside_mm = self.shifts.shift_mm(points_mm + sign * np.eye(3)[axis], setup)
                slopes[axis] = np.maximum(slopes[axis], np.linalg.norm(beside_mm - here_mm, axis=1))
        self.doubts.um_per_mm = max(self.doubts.um_per_mm or 0.0, UM_PER_MM * float(np.hypot(*slopes).max()))

    def _stops(self, batch: list[ProgramLine], setup: Setup) -> Iterator[list[Stop]]:
        """Return the ends of the pieces of each move; a cycle counts as moves to its bottoms and then its tops."""
        moves = [(line, move) for line in batch if line.action for move in _moves(line.action)]
        if not moves:
            return iter(())

        holes = np.array([isinstance(line.action, Holes) for line, _ in moves])

        def shift_mm(points_mm: Floats, move: Ints) -> Floats:
            try:
                shifts_mm = self.shifts.shift_mm(points_mm, setup)
                if self.shifts.hole_shift_mm and holes[move].any():
                    shifts_mm = np.where(holes[move, None], self.shifts.hole_shift_mm(points_mm, setup), shifts_mm)
                return shifts_mm
            except OutsideMapError as error:
                cause = f"the move leaves the map; check --work-offset. {error}"
                raise line_error(self.source, moves[move[error.index]][0].number, cause) from None
            except UnsupportedError as error:
                raise line_error(self.source, moves[0][0].number, error) from None

        paths = Paths([move for _, move in moves], [line.modes.plane for line, _ in moves])
        feeds = np.array([not move.rapid for _, move in moves])
        tolerance_mm = _SPLITTING * self.tolerance_mm
        pieces = split(paths, shift_mm, feeds=feeds, tolerance_mm=tolerance_mm, spacing_mm=self.shifts.spacing_mm)
        shifts_mm, ends = pieces.shifts_mm[:, 1], pieces.shares[:, 1]
        largest_um = UM_PER_MM * float(np.linalg.norm(shifts_mm, axis=1).max())
        self.result.largest_shift_um = max(self.result.largest_shift_um, largest_um)
        points_mm = paths.at(pieces.move, ends)
        if (beside := np.array([move.cutter is not None for _, move in moves])[pieces.move]).any():
            self._note_steepness(points_mm[beside], setup)
        points, shifts = (zip(*columns.T.tolist(), strict=True) for columns in (points_mm, shifts_mm))
        stops = map(Stop, points, shifts, (ends - pieces.shares[:, 0]).tolist())
        return (list(islice(stops, count)) for count in np.bincount(pieces.move).tolist())


def _moves(action: Move | Holes) -> list[Move]:
    """Of a move from an unknown place, and of a hole, only the ends can be put right."""
    if isinstance(action, Holes):
        tops = [(x, y, action.retract_mm) for x, y, _ in action.bottoms]
        return [Move(point, point, rapid=True) for point in (*action.bottoms, *tops)]
    return [Move(action.end, action.end, rapid=True) if math.isnan(sum(action.start)) else action]


def _is_heading(line: ProgramLine) -> bool:
    """Controllers want the tape mark and the program number before anything else."""
    text = line.block.text.strip()
    return not text or text.startswith(("%", ":", "$", ";$PATH")) or "O" in line.block.values
