"""Reading the tables that were active during a measurement, so that new ones can add to them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from campaigns.files.tables import decode_text, read_bytes
from mmt.compensation.tables import AxisTables, per_unit, read_row
from mmt.model.error_map import ErrorMap
from multilat.arrays import Floats
from multilat.errors import InputError

SAME_OPTIONS = "Give --format and the other options as when these tables were exported."
_LARGEST_ERROR = 5.0  # mm or degrees; no table holds more, and one of another type or unit does
_OTHER_UNIT = 15.0  # ratio of two spans, which takes an inch for a millimetre and hardly a short table


class Column(NamedTuple):
    """The error of one axis against the position of another, or of itself; in mm or degrees."""

    file: Path
    moving: int
    moved: int
    positions: Floats
    errors: Floats
    lost: Floats | float = 0.0

    @classmethod
    def of_both_ways(cls, file: Path, axis: int, positions: Floats, up: Floats, down: Floats) -> "Column":
        """Return an axis's own table, from its errors in the positive and in the negative direction."""
        return cls(file, axis, axis, positions, (up + down) / 2, down - up)


@dataclass
class ActiveFolder:
    """A folder of controller files, which remembers those that were read."""

    path: Path
    read: list[Path] = field(default_factory=list)

    def file(self, name: str) -> Path | None:
        """Return the file of that name, in any case; None if there is none."""
        found = next((path for path in sorted(self.path.iterdir()) if path.name.lower() == name.lower()), None)
        self.read += [found] if found else []
        return found

    def require_any(self, names: Iterable[str]) -> None:
        """Refuse a folder in which nothing was found."""
        if not self.read:
            raise InputError(
                f"{self.path} holds none of {', '.join(names)}. Copy the controller's active files there under those "
                "names, and give the --format that they have."
            )


def numbered_lines(file: Path, comment: str | None = None) -> list[tuple[int, str]]:
    """Return the lines of a file that hold more than a comment, with their numbers."""
    lines = decode_text(read_bytes(file), file).splitlines()
    bare = [(line.partition(comment)[0] if comment else line).strip() for line in lines]
    return [(number, line) for number, line in enumerate(bare, start=1) if line]


def numbers(file: Path, line: int, cells: Sequence[str], count: int = 1) -> list[float]:
    """Return so many numbers of one line, or refuse it."""
    try:
        values = [float(cell) for cell in cells]
    except ValueError:
        values = []
    if len(values) != count or not math.isfinite(sum(values)):
        due = "a number" if count == 1 else f"{count} numbers"
        raise InputError(
            f"{file}, line {line}: expected {due} with a decimal point, found {' '.join(cells)[:60]!r}. Copy the file "
            "from the controller again."
        )
    return values


def joined(error_map: ErrorMap, columns: Sequence[Column]) -> AxisTables:
    """Return some columns as one set of tables. An axis that has none gets zeros."""
    count, lines, errors, lost = len(error_map.machine.letters), [], [], []
    for column in columns:
        _require_plausible(column, error_map.extent[column.moving])
    for axis in range(count):
        own = [column for column in columns if column.moving == axis]
        lines.append(
            np.unique(np.concatenate([column.positions for column in own] or [error_map.extent[axis]]).round(6))
        )
        errors.append(np.zeros((len(lines[-1]), count)))
        lost.append(np.zeros(len(lines[-1])))
        for column in own:
            both = np.column_stack([column.errors, np.broadcast_to(column.lost, len(column.errors))])
            at_rows = per_unit(column.moved) * read_row(column.positions, both, lines[-1])
            errors[-1][:, column.moved] += at_rows[:, 0]
            lost[-1] += at_rows[:, 1]
    return AxisTables(tuple(lines), tuple(errors), tuple(lost))


def _require_plausible(column: Column, measured: Floats) -> None:
    positions = column.positions
    if len(positions) < 2 or np.any(np.diff(positions) <= 0):
        raise InputError(
            f"{column.file} needs two rows or more, at rising positions. Copy it from the controller again."
        )
    if (largest := np.max(np.abs(column.errors) + np.abs(column.lost) / 2)) > _LARGEST_ERROR:
        raise InputError(f"{column.file}, read in this format, holds an error of {largest:.3g} mm. {SAME_OPTIONS}")
    overlaps = positions[0] < measured[1] and positions[-1] > measured[0]
    if not overlaps or not 1 / _OTHER_UNIT < np.ptp(positions) / np.ptp(measured) < _OTHER_UNIT:
        raise InputError(
            f"{column.file} runs from {positions[0]:g} to {positions[-1]:g}, and its axis was measured from "
            f"{measured[0]:g} to {measured[1]:g}. Check that it is this machine's, and check --inch."
        )
