"""From a file's bytes to numbered rows of cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from campaigns.files.tables.table import with_sheet
from campaigns.files.tables.text import MAX_BYTES
from campaigns.files.tables.times import without_blanks_in_stamps
from multilat.errors import InputError

MAX_ROWS = 20_000_000  # over five hours at 1 kHz
BLANKS, SHEET = " ", "sheet"  # besides the delimiters proper
Row = tuple[int, list[str]]  # its number as an editor or spreadsheet shows it, and its cells
_MAX_COLUMNS = 500
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


class Numeral(str):
    """A number that a spreadsheet stored as one, so that no decimal mark is in doubt."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class TableDialect:
    """One way to cut a file into cells: a delimiter, or a sheet of a workbook."""

    path: Path
    delimiter: str
    content: str | list[Row]
    sheet: str | None = None  # of a workbook that has several
    first_line: int = 1  # the number of the content's first line

    @property
    def place(self) -> str:
        """How messages name the file."""
        return with_sheet(self.path, self.sheet)

    def rows(self, count: int | None = None) -> list[Row]:
        """Return the first ``count`` rows that are not empty, or all; empty cells at a row's end are dropped."""
        rows = self.content if isinstance(self.content, list) else self._split(self.content)
        return list(islice(((number, cells) for number, cells in rows if _trim(cells)), count))

    def _split(self, text: str) -> Iterator[Row]:
        if self.delimiter == BLANKS:
            for number, line in enumerate(io.StringIO(without_blanks_in_stamps(text)), start=self.first_line):
                yield number, [a or b for a, b in _TOKEN.findall(line)] if '"' in line else line.split()
            return
        reader = csv.reader(io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True)
        number = self.first_line
        try:
            for cells in reader:
                if reader.line_num + self.first_line > number + 2 and any(
                    cell.count(self.delimiter) > 3 for cell in cells
                ):
                    raise csv.Error
                yield number, [cell.strip() for cell in cells]
                number = reader.line_num + self.first_line
        except csv.Error:
            raise InputError(
                f"{self.path}, row {number}: a quotation mark is never closed, or a cell is endless. Correct that row."
            ) from None


def _trim(cells: list[str]) -> bool:
    while cells and not cells[-1]:
        cells.pop()
    return bool(cells)


def is_workbook(start: bytes, path: Path) -> bool:
    """Whether a file that starts with these bytes is an xlsx workbook; an older one is refused."""
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel file. Save it as xlsx without a password, or as CSV.")
    return start.startswith(b"PK\x03\x04")


def text_dialects(text: str, path: Path) -> list[TableDialect]:
    """Return the ways in which a text might be a table, the likeliest first."""
    if (declared := _DECLARED.match(text)) and declared[1] in "\t;,| ":
        return [TableDialect(path, declared[1], text[declared.end() - 1 :])]
    return [
        TableDialect(path, delimiter, text) for delimiter in ("\t", ";", "|", ",", BLANKS) if delimiter in text + BLANKS
    ]


def sheet_dialects(data: bytes, path: Path, wanted: str | None) -> list[TableDialect]:
    """Return the visible sheets of a workbook, or the one that is wanted."""
    from openpyxl import load_workbook

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_BYTES // 10**6} MB, which is the limit. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if wanted is not None and wanted not in book.sheetnames:
                raise InputError(f"{path} has no sheet {wanted!r}. Its sheets are {', '.join(book.sheetnames)}.")
            sheets = []
            for sheet in book.worksheets:
                if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # some programs state them wrongly
                    rows = enumerate(islice(sheet.iter_rows(values_only=True), MAX_ROWS), start=1)
                    cells = [(number, list(map(_text, row[:_MAX_COLUMNS]))) for number, row in rows if row]
                    sheets.append(TableDialect(path, SHEET, cells, sheet.title if len(book.sheetnames) > 1 else None))
            return sheets
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in whatever way its parsers do
        raise InputError(f"{path} is not a readable xlsx workbook ({error}). Save it again, or as CSV.") from None


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Numeral(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value).strip()
