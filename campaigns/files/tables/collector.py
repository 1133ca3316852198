"""Gathering the wanted columns from rows of cells. A row that might hold data is never dropped in silence."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from campaigns.files.tables.cells import (
    BLANKS,
    MAX_ROWS,
    SHEET,
    Row,
    TableDialect,
)
from campaigns.files.tables.channels import TIME, at_times, times_of_channels
from campaigns.files.tables.column_units import columns_of_units, convert_units
from campaigns.files.tables.columns import Column
from campaigns.files.tables.headerless import impossible_column
from campaigns.files.tables.layout import Layout, MissingColumnError, is_comment
from campaigns.files.tables.numbers import EMPTY, CellError, decimal_mark, is_number, parse_numbers
from campaigns.files.tables.sexagesimal import PACKED_UNITS, as_decimal_degrees, unpacked_degrees
from campaigns.files.tables.table import InputTable, cell_error, with_sheet
from campaigns.files.tables.times import is_stamp, parse_stamps, stamp_seconds, without_blanks_in_stamps
from campaigns.files.tables.units import spelling
from multilat.arrays import Floats, Ints
from multilat.errors import Finding, InputError, listed_briefly

_LARGEST = 1e100
_SECTION_COLUMNS = ("run", "station")
_WORD = re.compile(r"[^\W\d_]{2}|[#*?]")  # a single letter beside digits is a slip of the finger, and is refused


class Collector:
    """Gathers the columns of a table, block by block."""

    def __init__(
        self, layout: Layout, columns: Sequence[Column], units: Mapping[str, str], decimal: str | None
    ) -> None:
        layout, own_times = _with_times_of_channels(layout)
        columns = [*columns, *map(Column, dict.fromkeys(own_times.values()))]
        self._header_layout, self._units, self._own_times = layout, units, own_times
        of_units = columns_of_units(layout)
        self._layout = layout = replace(layout, places=layout.places | of_units)
        columns = [*columns, *(Column(name, "text", required=False, allow_empty=True) for name in of_units)]
        self._present = [column for column in columns if column.name in layout.places]
        self._skipped: list[int] = []
        self._lost: list[tuple[int, str]] = []  # rows with a word for a value
        self._sections = [(0, _title(layout.preamble))]  # the first row and the title of each
        self._section_column = next((name for name in _SECTION_COLUMNS if name in {one.name for one in columns}), None)
        self._rows: list[Ints] = []
        rows = self._data_rows(layout.dialect)
        if not rows:
            raise InputError(f"{layout.dialect.place} has a header but no data. Add the rows, or name the right file.")
        angles = [one.name for one in self._present if one.unit == "deg"]
        self._written_out = [
            name
            for name in angles
            if any(as_decimal_degrees(cell) != cell for cell in _column(rows[:100], layout.places[name]))
        ]
        cells = self._cells(rows)
        self._present = [one for one in self._present if not one.numbers_only or any(map(is_number, cells[one.name]))]
        times = [one for one in self._present if one.unit == "s"]
        self._stamped = [one for one in times if 2 * sum(map(is_stamp, cells[one.name][:100])) > len(rows[:100])]
        self._worded = [one for one in self._present if one.kind == "text"]
        self._numeric = [one for one in self._present if one not in self._stamped + self._worded]
        self._numbers: dict[str, list[Floats]] = {one.name: [] for one in self._stamped + self._numeric}
        self._texts: dict[str, list[str]] = {one.name: [] for one in self._worded}
        try:
            numbers = [cell for one in self._numeric for cell in cells[one.name]]
            self._mark = decimal or decimal_mark(numbers, layout.dialect.delimiter)
        except CellError as error:
            column, index = divmod(error.index, len(rows))
            raise cell_error(layout.dialect.place, rows[index][0], self._numeric[column].name, str(error)) from None
        self._add_rows(rows)

    def add_text(self, first_line: int, text: str) -> None:
        """Add a further block of lines."""
        if first_line > MAX_ROWS:
            path = self._layout.dialect.path
            raise InputError(f"{path} has more than {MAX_ROWS:,} rows, which is the limit. Split it or thin it out.")
        if not self._add_plain(first_line, text):
            self._add_rows(self._data_rows(replace(self._layout.dialect, content=text, first_line=first_line)))

    def table(self, sha256: str) -> InputTable:
        """Return all that was gathered, in the wanted units."""
        layout, findings = self._layout, []
        name, used = with_sheet(layout.dialect.path.name, layout.dialect.sheet), set(layout.places.values())
        if skipped := self._skipped:
            findings.append(
                Finding("rows-skipped", f"{name}: skipped row {listed_briefly(skipped, 10)} as text or comment.")
            )
        if lost := sorted(dict(self._lost).items()):
            message = (
                f"{name}: {len(lost)} row(s) have a word in place of a number, the first {lost[0][1]!r} in row "
                f"{lost[0][0]}, and were skipped."
            )
            findings.append(Finding("rows-skipped", message))
        table = InputTable(
            path=layout.dialect.path,
            sheet=layout.dialect.sheet,
            rows=np.concatenate(self._rows),
            sha256=sha256,
            findings=(*layout.findings, *findings),
            headers={name: layout.header[place] for name, place in layout.places.items()} if layout.header else {},
            text_columns=self._texts,
            unused_headers=tuple(header for place, header in enumerate(layout.header) if place not in used),
            stamped={column.name for column in self._stamped},
        )
        for column in self._stamped:
            table.number_columns[column.name] = stamp_seconds(np.concatenate(self._numbers.pop(column.name)))
        for column in self._numeric:
            values = np.concatenate(self._numbers.pop(column.name))
            if (huge := np.abs(values) > _LARGEST).any():
                cause = "this is no measured value. Correct it or remove the row."
                raise table.error(int(huge.argmax()), column.name, cause)
            unit = layout.units.get(column.name) or self._units.get(column.name) or ""
            packed = spelling(unit) in PACKED_UNITS and column.name not in self._written_out
            table.number_columns[column.name] = unpacked_degrees(values) if packed else values
        convert_units(table, self._header_layout, self._numeric, self._units)
        if layout.guessed and (wrong := impossible_column(table, self._numeric)):
            needed = [column.name for column in self._present if column.required]
            raise MissingColumnError(
                f"{layout.dialect.place}, row {table.rows[0]}: there is no header, and column "
                f"{layout.places[wrong[0]] + 1} cannot be {wrong[0]}: {wrong[1]}. Add a first row that names each "
                "column with its unit.",
                needed,
            )
        self._join_channels(table)
        self._name_sections(table)
        return table

    def _join_channels(self, table: InputTable) -> None:
        """Bring channels with times of their own to the times of the one that has the most samples."""
        times = {name: table.number_columns.pop(name) for name in set(self._own_times.values())}
        if times:
            table.number_columns[TIME.name] = time_s = max(times.values(), key=lambda one: np.isfinite(one).sum())
            for name, own in self._own_times.items():
                if name in table.number_columns:
                    table.number_columns[name] = at_times(time_s, times[own], table.numbers(name))

    def _name_sections(self, table: InputTable) -> None:
        """Sections with titles of their own, as of several instruments, are runs or stations unless a column is."""
        firsts, titles = zip(*self._sections, strict=True)
        if self._section_column and len(set(titles)) > 1 and not any(name in table for name in _SECTION_COLUMNS):
            section = np.searchsorted(firsts, table.rows, side="right") - 1
            table.text_columns[self._section_column] = [titles[index] for index in section]

    def _cells(self, rows: list[Row]) -> dict[str, list[str]]:
        cells = {column.name: _column(rows, self._layout.places[column.name]) for column in self._present}
        return cells | {name: list(map(as_decimal_degrees, cells[name])) for name in self._written_out}

    def _add_rows(self, rows: list[Row]) -> None:
        numbers, cells = np.array([number for number, _ in rows], dtype=np.intp), self._cells(rows)
        for column in self._numeric:
            own = cells[column.name]
            if column.unit == "s":  # one mistyped time must not cost the run
                own = [cell if is_number(cell) else "" for cell in own]
            elif column.lost_as_words and (words := _words_among_numbers(own, first=not self._rows)):
                self._lost += [(int(numbers[index]), own[index][:40]) for index in words]
                own = ["" if index in words else cell for index, cell in enumerate(own)]
            try:
                values = parse_numbers(own, self._mark, allow_empty=column.allow_empty or column.unit == "s")
            except CellError as error:
                raise cell_error(self._layout.dialect.place, numbers[error.index], column.name, str(error)) from None
            self._numbers[column.name].append(values)
        self._add_words(numbers, cells)

    def _add_words(self, rows: Ints, cells: Mapping[str, list[str]]) -> None:
        self._rows.append(rows)
        for column in self._stamped:
            self._numbers[column.name].append(parse_stamps(cells[column.name]))
        for column in self._worded:
            own = cells[column.name]
            if not column.allow_empty and "" in own:
                cause = "the cell is empty. Fill it in or remove the row."
                raise cell_error(self._layout.dialect.place, rows[own.index("")], column.name, cause)
            # The apostrophe that keeps a name from being taken for a formula is not part of it.
            names = {cell: cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else str(cell) for cell in own}
            names = {cell: unicodedata.normalize("NFC", name) for cell, name in names.items()}  # é is one letter
            self._texts[column.name] += map(names.__getitem__, own)

    def _add_plain(self, first_line: int, text: str) -> bool:
        """Add a block in one go if each line is a full row of plain cells; say whether it was."""
        layout, delimiter = self._layout, self._layout.dialect.delimiter
        has_comments = any(sign in text for sign in "#%!") or ("/" in text and "//" in text)
        if has_comments or '"' in text or (self._mark == "," and "." in text):
            return False
        kinds = ["U1"] * layout.width
        for columns, kind in ((self._numeric, "f8"), (self._stamped + self._worded, "O")):
            for column in columns:
                kinds[layout.places[column.name]] = kind
        if self._mark == ",":
            if self._worded or delimiter == ",":
                return False
            text = text.replace(",", ".")
        lines = text.replace(f"{delimiter}\n", "\n") if delimiter != BLANKS else without_blanks_in_stamps(text)
        try:
            parsed = np.loadtxt(
                lines.split("\n") if lines.strip() else ["?"],
                dtype=[(str(place), kind) for place, kind in enumerate(kinds)],
                delimiter=None if delimiter == BLANKS else delimiter,
                comments=None,
                ndmin=1,
            )
        except ValueError:
            return False
        found = {column.name: parsed[str(layout.places[column.name])] for column in self._present}
        complete = len(parsed) == text.count("\n") + (not text.endswith("\n"))
        if not complete or not all(np.isfinite(found[column.name]).all() for column in self._numeric):
            return False
        for column in self._numeric:
            self._numbers[column.name].append(found[column.name].copy())
        words = {one.name: [cell.strip() for cell in found[one.name]] for one in self._stamped + self._worded}
        self._add_words(first_line + np.arange(len(parsed)), words)
        return True

    def _data_rows(self, dialect: TableDialect) -> list[Row]:
        layout, delimiter = self._layout, dialect.delimiter
        numeric = [layout.places[one.name] for one in self._present if one.kind == "number" and one.required]
        rows, in_logs = [], any(column.lost_as_words for column in self._present)
        for number, cells in self._without_further_preambles(
            [row for row in dialect.rows() if row[0] >= layout.first_row]
        ):
            if is_comment(cells):
                if len(cells) == layout.width > 1 and is_number(cells[-1]):
                    self._skipped.append(number)
                continue
            if len(cells) > layout.width and is_comment(cells[layout.width :]):
                del cells[layout.width :]
            footer = in_logs and cells[0][:1].isalpha() and not any(is_number(cell) or is_stamp(cell) for cell in cells)
            if (
                footer
                or cells == layout.header
                or (len(cells) != layout.width and _is_prose(cells, numeric, delimiter))
            ):
                self._skipped.append(number)
                continue
            extra = delimiter != SHEET and any(map(is_number, cells[layout.width :]))
            if extra or (delimiter == BLANKS and len(cells) != layout.width):
                cure = {
                    ",": "If the numbers have decimal commas, separate the columns with semicolons.",
                    BLANKS: "With blanks between columns, no cell may be empty or hold a blank; use tabs or "
                    "semicolons.",
                }.get(delimiter, "Correct the row or the header.")
                cause = f"{len(cells)} cells, where the table has {layout.width} columns. {cure}"
                raise cell_error(dialect.place, number, None, cause)
            rows.append((number, cells))
        return rows

    def _without_further_preambles(self, rows: list[Row]) -> list[Row]:
        """Take out each repeated header with the rows above it, if they begin as those above the first header do."""
        header, preamble, dropped = self._layout.header, self._layout.preamble, set[int]()
        for at in (at for at, (_, cells) in enumerate(rows) if cells == header) if preamble else ():
            for count in range(min(len(preamble), at), 0, -1):  # the first section may have a title of the file too
                if _first_words(rows[at - count : at]) == _first_words(preamble[-count:]):
                    dropped.update(range(at - count, at + 1))
                    self._sections.append((rows[at][0], _title(rows[at - count : at])))
                    break
        return [row for at, row in enumerate(rows) if at not in dropped] if dropped else rows


def _first_words(rows: Sequence[Row]) -> list[list[str]]:
    return [cells[0].split()[:1] for _, cells in rows]


def _title(preamble: Sequence[Row]) -> str:
    return preamble[-1][1][0].rpartition("\n")[2].strip() if preamble else ""


def _column(rows: Sequence[Row], place: int) -> list[str]:
    return [cells[place] if place < len(cells) else "" for _, cells in rows]


def _words_among_numbers(cells: list[str], *, first: bool) -> set[int]:
    """Return which cells are words such as ERR. If all of the first rows are, this is no column of numbers."""
    if not _WORD.search("\n".join(cells)):
        return set()
    words = {index for index, cell in enumerate(cells) if _WORD.search(cell) and cell.lower() not in EMPTY}
    return set() if first and not any(map(is_number, cells)) else words


def _with_times_of_channels(layout: Layout) -> tuple[Layout, dict[str, str]]:
    """Return a layout with a column for each channel's own time, and the name of that by the channel's."""
    times = times_of_channels(layout.header) if TIME.name in layout.places else []
    places, units, own_times = dict(layout.places), dict(layout.units), {}
    for name, place in layout.places.items():
        if name != TIME.name and (before := [at for at in times if at < place]):
            own_times[name] = own = f"time in column {before[-1] + 1}_s"
            places[own], units[own] = before[-1], layout.units.get(TIME.name)
            if (found := TIME.match(layout.header[before[-1]])) and found[1]:
                units[own] = found[1]
    return replace(layout, places=places, units=units), own_times


def _is_prose(cells: list[str], numeric: list[int], delimiter: str) -> bool:
    """Whether a row is a title or a footer: words, with no number where the table has its numbers."""
    if is_number(cells[0]) or not any(char.isalpha() for char in cells[0]):
        return False
    if delimiter == BLANKS:
        return not all(place < len(cells) and is_number(cells[place]) for place in numeric[:2]) and len(cells) != max(
            numeric
        )
    return len(cells) == 1 or (0 in numeric and len(cells) == 2)
