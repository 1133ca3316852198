"""Tables as lines of text that fit a width, with no word and no number broken."""

from collections.abc import Iterator, Sequence
from typing import Literal

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_GAP = 3  # columns between two cells


def laid_out(header: Sequence[str], cells: Sequence[Sequence[str]], labels: int, width: int) -> Iterator[str]:
    """Yield a table whose first ``labels`` columns are text and whose others are numbers.

    Text is wrapped between words. Numbers that do not fit beside it follow in a further table.
    """
    least_widths = [
        _least_width(name, [row[index] for row in cells if index < len(row)], is_text=index < labels)
        for index, name in enumerate(header)
    ]
    for columns in _columns_that_fit(least_widths, labels, width):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        widths = _shared_width(header, cells, columns, least_widths, width)
        for index in columns:
            justify: Literal["left", "right"] = "left" if index < labels else "right"
            table.add_column(Text(header[index]), justify=justify, width=widths[index])
        for row in cells:
            table.add_row(*(Text(row[index]) for index in columns if index < len(row)))
        console = Console(color_system=None, highlight=False, width=sum(widths.values()) + _GAP * len(columns))
        with console.capture() as captured:
            console.print(table)
        yield "\n".join(line.rstrip() for line in captured.get().splitlines())


def _least_width(name: str, cells: Sequence[str], *, is_text: bool) -> int:
    """Return the length of the longest part of a column that must stay on one line."""
    parts = " ".join(cells).split() if is_text else cells
    return max(map(cell_len, [*name.split(), *parts]), default=1)


def _columns_that_fit(least_widths: Sequence[int], labels: int, width: int) -> list[list[int]]:
    """Return the columns of each table: the text, and as many of the numbers as fit beside it."""
    text = list(range(min(labels, len(least_widths))))
    tables = [text]
    for index in range(len(text), len(least_widths)):
        needed = sum(least_widths[one] + _GAP for one in (*tables[-1], index)) - _GAP
        if needed > width and len(tables[-1]) > len(text):
            tables.append(text)
        tables[-1] = [*tables[-1], index]
    return tables


def _shared_width(
    header: Sequence[str], cells: Sequence[Sequence[str]], columns: Sequence[int], least: Sequence[int], width: int
) -> dict[int, int]:
    """Give each column its full width, and take from the one with most to spare until the table fits."""
    widths = {
        index: max(least[index], *(cell_len(row[index]) for row in (header, *cells) if index < len(row)))
        for index in columns
    }
    for _ in range(sum(widths.values()) + _GAP * (len(columns) - 1) - width):
        widest = max(columns, key=lambda index: widths[index] - least[index])
        widths[widest] = max(widths[widest] - 1, least[widest])
    return widths
