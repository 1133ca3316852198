"""Finding the table in a file: its dialect, its header, and where each wanted column stands."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from campaigns.files.tables.cells import BLANKS, SHEET, Row, TableDialect
from campaigns.files.tables.channels import TIME, is_long_form, times_of_channels, with_plain_times, with_scope_header
from campaigns.files.tables.columns import Column, readings
from campaigns.files.tables.headerless import places_by_order
from campaigns.files.tables.numbers import is_number
from campaigns.files.tables.times import is_stamp
from campaigns.files.tables.units import conversion, is_unit, spelling
from multilat.errors import Finding, InputError, listed_briefly

_SEARCHED = 300  # rows in which the header must stand
_COMMENT = re.compile(r"(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])|//|%|;|!)+\s*")

_TITLE_UNIT = re.compile(
    r"(?:AXES = CARTESIAN:[ XYZ,]*\(|"  # as SpatialAnalyzer writes it
    r"^\W*(?:(?:length|linear|distance) )?(?:units?|unités?|einheit(?:en)?|unità|unidad(?:es)?)[ :=(\[]+(?:in (?=\w))?|"
    r"^\W*(?:all )?(?:values|lengths|coordinates|dimensions) (?:are )?in )(\w+|\")",
    re.IGNORECASE | re.MULTILINE,
)

ColumnMapping = Mapping[str, str | int]


class MissingColumnError(InputError):
    """A table whose header lacks a column that is needed; ``columns`` are those that are known to be missing."""

    def __init__(self, message: str, columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.columns = columns


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where the data is."""

    dialect: TableDialect
    first_row: int  # the lowest row number that may hold data
    header: list[str]  # empty if there is none
    width: int
    places: dict[str, int]
    units: dict[str, str | None] = field(default_factory=dict)  # as the header states them
    title_unit: str | None = None  # as a line above the table states it, for the columns that state none
    findings: tuple[Finding, ...] = ()
    preamble: tuple[Row, ...] = ()  # the rows above the header; a file in sections has the like above each
    guessed: bool = False  # the columns were told by their order alone


class LongFormError(Exception):
    """A table of time, name and value, which has a layout only once its names are columns."""

    def __init__(self, dialect: TableDialect) -> None:
        self.dialect = dialect


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment."""
    return bool(cells[0]) and cells[0][0] in "#/%;!" and bool(_COMMENT.match(cells[0]))


def find_layout(
    path: Path, dialects: Sequence[TableDialect], columns: Sequence[Column], mapping: ColumnMapping
) -> Layout:
    """Return the first dialect with a complete header, or else one in which the columns are unambiguous."""
    if unknown := [name for name in mapping if name not in {column.name for column in columns}]:
        raise InputError(f"{path}: columns maps {unknown[0]!r}, which is none of {', '.join(c.name for c in columns)}.")
    samples = _samples(dialects)
    needed = [column.name for column in columns if column.required or column.name in mapping]
    complete, nearest = [], None
    for dialect, rows in samples:
        for at, (number, cells) in enumerate(rows):
            if _is_mostly_numbers(cells):
                continue
            header = _header_cells(cells, dialect, columns, mapping)
            found = _match(header, columns, mapping)
            if found and all(name in found for name in needed) and not _is_remark(cells, header, rows[at + 1 :]):
                complete.append((dialect, rows, at, header, found))
                break
            if len(header) > 1 and not is_comment(cells) and len(found) > (len(nearest[2]) if nearest else 0):
                nearest = number, header, found
    if len(complete) > 1 and complete[0][0].delimiter == SHEET:
        raise InputError(f"{path}: several sheets hold such a table. Keep one, or name it with sheet in [files].")
    if complete:  # a single column needs no delimiter, and so may have decimal commas
        return _with_header(*complete[-1 if len(complete[0][3]) == 1 else 0])
    for dialect, rows in samples if TIME.name in {column.name for column in columns} else ():
        if is_long_form(rows, lambda name: _named(name, columns, mapping)):
            raise LongFormError(dialect)
    if nearest and 2 * len(nearest[2]) >= len(needed) and not all(isinstance(mapping.get(n), int) for n in needed):
        number, header, found = nearest
        raise _missing(path, number, header, [name for name in needed if name not in found])
    if not any(rows for _, rows in samples):
        raise InputError(f"{path} is empty. It should have the columns {', '.join(needed)}.")
    if len(needed) == 1 and (single := _single_column(*samples[-1], needed[0])):
        return single
    return _without_header(*max(samples, key=lambda sample: _numeric_share(sample[1])), columns, mapping)


def unit_in_title(rows: list[Row], first_row: int) -> str | None:
    """Return the unit of length that the lines above a table state for all of it, as in "Units: inch"."""
    title = "\n".join(" ".join(cells) for number, cells in rows if number < first_row)
    stated = {spelling(unit) for unit in _TITLE_UNIT.findall(title) if conversion(unit, "mm")}
    return stated.pop() if len(stated) == 1 else None


def _is_mostly_numbers(cells: list[str]) -> bool:
    text = "".join(cells)
    if 4 * sum(map(str.isalpha, text)) < sum(map(str.isdigit, text)):
        return True
    return 2 * sum(map(is_number, cells)) > len(cells)


def _is_remark(cells: list[str], header: list[str], below: list[Row]) -> bool:
    """Whether a comment only mentions the columns' names, and does not stand above them."""
    data = _data_rows(below)
    return is_comment(cells) and (not data or len(data[0][1]) < len(header) - 1 or "=" in "".join(cells))


def _samples(dialects: Sequence[TableDialect]) -> list[tuple[TableDialect, list[Row]]]:
    samples = []
    for dialect in dialects:
        try:
            samples.append((dialect, with_scope_header(dialect.rows(_SEARCHED))))
        except InputError:  # an open quotation mark; it matters only in the dialect that has the header
            samples.append((dialect, _rows_before_error(dialect)))
    return samples


def _rows_before_error(dialect: TableDialect) -> list[Row]:
    rows: list[Row] = []
    try:
        for count in range(1, _SEARCHED):
            rows = dialect.rows(count)
    except InputError:
        pass
    return rows


def _header_cells(
    cells: list[str], dialect: TableDialect, columns: Sequence[Column], mapping: ColumnMapping
) -> list[str]:
    """Take off a comment sign, and between blanks put back together the words of one name."""
    if (
        len(cells) > 1
        and (sign := _COMMENT.match(cells[0]))
        and (cells[0][sign.end() :] or dialect.delimiter == BLANKS)
    ):
        cells = [cells[0][sign.end() :], *cells[1:]]
    if dialect.delimiter != BLANKS or isinstance(dialect.content, list):
        return with_plain_times(cells)
    words = list(filter(None, cells[:200]))
    names: list[str] = []
    while words:
        joined = [" ".join(words[:count]) for count in range(min(5, len(words)), 1, -1)]
        name = next((name for name in joined if _named(name, columns, mapping)), words[0])
        words = words[name.count(" ") + 1 - words[0].count(" ") :]
        if names and (name[0] in "([" or names[-1].count("(") > names[-1].count(")")):
            names[-1] += f" {name}"
        else:
            names.append(name)
    return with_plain_times(names)


def _named(header: str, columns: Sequence[Column], mapping: ColumnMapping) -> bool:
    matches = [found for column in columns if (found := column.match(header))]
    return header in mapping.values() or any(unit is None or is_unit(unit) for _, unit in matches)


def _match(
    header: list[str], columns: Sequence[Column], mapping: ColumnMapping
) -> dict[str, list[tuple[int, str | None]]]:
    """Return, for each column that the header has, its best places with their units."""
    claims = []
    for column in columns:
        wanted = mapping.get(column.name)
        for place, cell in enumerate(header):
            if wanted is None:
                if cell and (found := column.match(cell)):
                    claims.append((found[0], column.name, place, found[1]))
            elif wanted == place + 1 or str(wanted).strip().casefold() in (
                cell.casefold(),
                readings(cell)[0][0].casefold(),
            ):
                claims.append((-1, column.name, place, readings(cell)[0][1] if column.unit else None))
    result: dict[str, list[tuple[int, str | None]]] = {}
    ranks: dict[str, int] = {}
    taken: set[int] = set()
    for rank, name, place, unit in sorted(claims, key=lambda claim: claim[0]):
        if place not in taken and ranks.setdefault(name, rank) == rank:
            result.setdefault(name, []).append((place, unit))
            taken.add(place)
    return result


def _with_header(
    dialect: TableDialect, rows: list[Row], at: int, header: list[str], found: dict[str, list[tuple[int, str | None]]]
) -> Layout:
    number = rows[at][0]
    for name, places in found.items():
        if len(places) > 1 and not (name == TIME.name and times_of_channels(header)):
            both = " and ".join(repr(header[place]) for place, _ in places[:2])
            raise InputError(f"{dialect.place}, row {number}: both {both} could be {name}. Rename or remove one.")
    for above, cells in rows[:at]:
        if len(cells) == len(header) > 2 and all(map(is_number, cells)):
            raise InputError(
                f"{dialect.place}, row {above}: data stands above the header in row {number}. Move it below."
            )
    units = {name: places[0][1] for name, places in found.items()}
    below = [cell.strip("()[] ") for cell in rows[at + 1][1]] if at + 1 < len(rows) else []
    if sum(map(is_unit, below)) > 0 and not any(map(is_number, below)):  # a row of units
        number = rows[at + 1][0]
        for name, ((place, unit), *_) in found.items():
            stated = below[place] if place < len(below) and below[place] not in ("", "-") else None
            if unit and stated and unit != stated:
                raise InputError(f"{dialect.place}, row {number}: {name} is in {unit} and in {stated}. State one unit.")
            units[name] = unit or stated
    places_by_name = {name: places[0][0] for name, places in found.items()}
    return Layout(
        dialect=dialect,
        first_row=number + 1,
        header=header,
        width=len(header),
        places=places_by_name,
        units=units,
        title_unit=unit_in_title(rows, rows[at][0]),
        preamble=tuple(rows[:at]),
    )


def _missing(path: Path, number: int, header: list[str], names: list[str]) -> InputError:
    return MissingColumnError(
        f"{path}, row {number}: no column for {', '.join(names)} among "
        f"{listed_briefly([repr(cell[:30]) for cell in header])}. Add what is missing, or rename the header.",
        names,
    )


def _data_rows(rows: list[Row]) -> list[Row]:
    """Return the rows that hold numbers and have the usual width."""
    numeric = [(number, cells) for number, cells in rows if not is_comment(cells) and any(map(is_number, cells))]
    width = Counter(len(cells) for _, cells in numeric[::-1]).most_common(1)[0][0] if numeric else 0
    return [row for row in numeric if len(row[1]) == width]


def _numeric_share(rows: list[Row]) -> float:
    data = [cells for _, cells in _data_rows(rows)]
    if not data or len(data[0]) < 2:
        return 0.0
    return sum(sum(map(is_number, cells)) / len(cells) for cells in data) / len(rows)


def _single_column(dialect: TableDialect, rows: list[Row], name: str) -> Layout | None:
    """Return the layout of a file that holds nothing but one number a line."""
    data = [row for row in rows if not is_comment(row[1])]
    if not data or not all(len(cells) == 1 and is_number(cells[0]) for _, cells in data):
        return None
    finding = Finding("no-header", f"{dialect.path.name} has no header; took its numbers as {name}.", "note")
    first, title_unit = data[0][0], unit_in_title(rows, data[0][0])
    return Layout(
        dialect=dialect,
        first_row=first,
        header=[],
        width=1,
        places={name: 0},
        title_unit=title_unit,
        findings=(finding,),
    )


def _without_header(
    dialect: TableDialect, rows: list[Row], columns: Sequence[Column], mapping: ColumnMapping
) -> Layout:
    path, needed, data = dialect.path, [column.name for column in columns if column.required], _data_rows(rows)
    if not data or len(data[0][1]) < 2:
        raise _missing(path, rows[0][0] if rows else 1, rows[0][1] if rows else [], needed)
    first, width = data[0][0], len(data[0][1])
    above = [(number, cells) for number, cells in rows if number < first and not is_comment(cells)]
    by_number = {name: place - 1 for name, place in mapping.items() if isinstance(place, int) and 0 < place <= width}
    if all(name in by_number for name in needed):
        # Lines above the numbers may be as wide as they are, and hold a number beside a word.
        numeric_rows = (
            number
            for number, cells in data
            if all(is_number(cells[at]) or is_stamp(cells[at]) for at in by_number.values())
        )
        first = next(numeric_rows, first)
        return Layout(
            dialect=dialect,
            first_row=first,
            header=[],
            width=width,
            places=by_number,
            title_unit=unit_in_title(rows, first),
        )
    if above and (
        mapping or (len(above[-1][1]) >= width and dialect.delimiter != BLANKS) or len(above[-1][1]) == width
    ):
        raise _missing(path, *above[-1], needed)  # a header whose names are unknown says nothing about the order
    while above and any(map(is_number, above[-1][1][:1])):  # a damaged first row is data, not a title
        first = above.pop()[0]
    numeric = [all(is_number(cells[place]) or not cells[place] for _, cells in data[:2]) for place in range(width)]
    places = None if mapping else places_by_order(columns, numeric, [cells for _, cells in data])
    if places is None:
        raise MissingColumnError(
            f"{path}, row {first}: there is no header, and it is not clear which of the {width} columns are "
            f"{', '.join(needed)}. Add a first row with those names.",
            needed,
        )
    stamped = [place for place in range(width) if all(is_stamp(cells[place]) for _, cells in data[:5])]
    if len(stamped) == 1 and "time_s" in {column.name for column in columns} - places.keys():
        places["time_s"] = stamped[0]
    listed = ", ".join(f"column {place + 1} as {name}" for name, place in places.items())
    stated = unit_in_title(rows, first)
    finding = Finding(
        "no-header",
        f"{path.name} has no header; took {listed}.",
        "note" if len(places) == width or stated else "warning",
    )
    return Layout(
        dialect=dialect,
        first_row=first,
        header=[],
        width=width,
        places=places,
        title_unit=stated,
        findings=(finding,),
        guessed=True,
    )
