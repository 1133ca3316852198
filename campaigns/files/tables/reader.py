"""Reading the wanted columns of a table, whatever its format."""

import hashlib
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from campaigns.files.tables.cells import (
    is_workbook,
    sheet_dialects,
    text_dialects,
)
from campaigns.files.tables.channels import as_columns
from campaigns.files.tables.collector import Collector
from campaigns.files.tables.columns import Column
from campaigns.files.tables.layout import (
    ColumnMapping,
    LongFormError,
    find_layout,
)
from campaigns.files.tables.table import InputTable
from campaigns.files.tables.text import BLOCK_BYTES, TextBlocks, opened, read_bytes
from multilat.errors import Finding

_HEAD_LINES = 2000


def read_table(
    path: Path,
    columns: Sequence[Column],
    *,
    mapping: ColumnMapping | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> InputTable:
    """Read a text or xlsx table. Text is read a block at a time, and its first lines decide its dialect.

    ``mapping`` gives a column's header, or its number from 1; ``units`` its unit where the header states none.
    A column of times is NaN where a cell cannot be read; its unit is seconds unless the table has it
    among those ``without_unit``.
    """
    with opened(path) as stream:
        start = stream.read(BLOCK_BYTES)
        if is_workbook(start, path):
            data = read_bytes(path)
            try:
                layout = find_layout(path, sheet_dialects(data, path, sheet), columns, mapping or {})
            except LongFormError as found:
                layout = find_layout(path, [as_columns(found.dialect)], columns, mapping or {})
            return Collector(layout, columns, units or {}, decimal).table(hashlib.sha256(data).hexdigest())
        file = TextBlocks(start, stream, path, encoding)
        blocks = iter(file)
        first = next(blocks)[1]
        # The first lines are read cell by cell, and must not end inside quotation marks.
        head = first if '"' in first[-5000:] else "".join(islice(io.StringIO(first), _HEAD_LINES))
        try:
            layout = find_layout(path, text_dialects(head, path), columns, mapping or {})
        except LongFormError as found:  # any row may bring a further name, so the whole file is needed
            head = first = "".join([first, *(text for _, text in blocks)])
            layout = find_layout(path, [as_columns(replace(found.dialect, content=first))], columns, mapping or {})
        collector = Collector(layout, columns, units or {}, decimal)
        if len(head) < len(first):
            collector.add_text(_HEAD_LINES + 1, first[len(head) :])
        for first_line, text in blocks:
            collector.add_text(first_line, text)
    table = collector.table(file.digest.hexdigest())
    if file.decoder.guessed:
        table.findings = (*table.findings, *_guessed_names(table))
    return table


def _guessed_names(table: InputTable) -> Iterator[Finding]:
    """A guessed encoding matters only where it spells a name that is used."""
    if name := next((cell for cells in table.text_columns.values() for cell in cells if not cell.isascii()), None):
        yield Finding(
            "encoding-guessed",
            f"{table.path.name} is not UTF-8, and was read as cp1252, which gives the name {name!r}. If that is "
            "garbled, save the file as UTF-8, or state its encoding, such as --encoding cp1251.",
        )
