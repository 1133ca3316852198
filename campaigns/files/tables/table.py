"""The columns that were read from a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mmt.model.error_map import OutsideMapError
from multilat.arrays import Floats, Ints
from multilat.errors import Finding, InputError


@dataclass(kw_only=True, eq=False)
class InputTable:
    """The wanted columns of a file, in the units of their names."""

    path: Path
    rows: Ints  # the number of each row, as an editor or spreadsheet shows it
    sha256: str
    findings: tuple[Finding, ...]
    sheet: str | None = None  # of a workbook that has several
    headers: dict[str, str] = field(default_factory=dict)  # as the file spells them, by column
    number_columns: dict[str, Floats] = field(default_factory=dict)
    text_columns: dict[str, list[str]] = field(default_factory=dict)
    unused_headers: tuple[str, ...] = ()  # of the columns that nobody asked for
    without_unit: set[str] = field(default_factory=set)  # the columns whose unit is stated nowhere
    stamped: set[str] = field(default_factory=set)  # the columns of times that were written as times of day
    time_resolution_s: float = 0.0  # where the stamps are coarser than the times are known

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.number_columns or name in self.text_columns

    def numbers(self, name: str) -> Floats:
        """Return a column of numbers."""
        return self.number_columns[name]

    def texts(self, name: str) -> list[str]:
        """Return a column of text."""
        return self.text_columns[name]

    def stack(self, *names: str) -> Floats:
        """Return columns of numbers side by side."""
        return np.column_stack([self.number_columns[name] for name in names])

    def optional(self, name: str) -> Floats:
        """Return a column of numbers, as NaN if it is absent."""
        return self.number_columns[name] if name in self.number_columns else np.full(len(self), np.nan)

    def stack_optional(self, *names: str) -> Floats:
        """Return such columns side by side."""
        return np.column_stack([self.optional(name) for name in names])

    def indices(self, rows: ArrayLike) -> Ints:
        """Return where some row numbers stand in the table, which may run backwards; or else the next one does."""
        order = np.argsort(self.rows, kind="stable")
        return np.asarray(order[np.searchsorted(self.rows, rows, sorter=order).clip(max=len(self) - 1)])

    def take(self, indices: Ints) -> "InputTable":
        """Return some of the rows."""
        return replace(
            self,
            rows=self.rows[indices],
            number_columns={name: column[indices] for name, column in self.number_columns.items()},
            text_columns={name: [column[at] for at in indices] for name, column in self.text_columns.items()},
        )

    @contextmanager
    def within_map(self, indices: Ints | None = None, hint: str = "") -> Iterator[None]:
        """Name the row of a point that a map does not cover; ``indices`` are those of the points that it is asked."""
        try:
            yield
        except OutsideMapError as error:
            index = error.index if indices is None else int(indices[error.index])
            raise self.error(index, None, f"{error} {hint}".strip()) from None

    def error(self, index: int, column: str | None, message: str) -> InputError:
        """Return the refusal of one row, given the cause and the cure."""
        return cell_error(with_sheet(self.path, self.sheet), int(self.rows[index]), column, message)


def with_sheet(file: object, sheet: str | None) -> str:
    """Return how messages name a file, or one of its sheets."""
    return f"{file}, sheet {sheet}" if sheet else str(file)


def cell_error(place: str, row: int, column: str | None, message: str) -> InputError:
    """Return the refusal of a row, or of one of its cells."""
    return InputError(f"{place}, row {row}{f', column {column}' if column else ''}: {message}")
