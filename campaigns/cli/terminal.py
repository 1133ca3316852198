"""What commands show. Results go to standard output; warnings and progress to standard error."""

from __future__ import annotations

import errno
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TextIO

from rich.cells import cell_len

from campaigns.cli.cures import with_cure

if TYPE_CHECKING:
    from multilat.errors import Finding

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PIPE_WIDTH = 160  # columns of a table that goes to a file
_GAP = 3  # columns between two cells
_SERIAL = re.compile(r"\d|[0-9a-f]{20}")  # the files of runs and of a study's cases


def _plain(text: str) -> str:
    """Users' text must not steer the terminal."""
    return _CONTROL.sub("?", text)


def show(text: str) -> None:
    """Print a line of the result."""
    _print(_wrapped(_plain(text), sys.stdout), sys.stdout)


def say(text: str) -> None:
    """Print a line that is not part of the result."""
    _print(_wrapped(_plain(text), sys.stderr), sys.stderr)


def _wrapped(text: str, stream: TextIO) -> str:
    """A terminal would break a long line in mid-word. A pipe gets it whole, so that programs can search it."""
    if not stream.isatty():
        return text
    wrapper = textwrap.TextWrapper(
        shutil.get_terminal_size().columns, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(line) for line in text.split("\n"))


def _print(text: str, stream: TextIO) -> None:
    """If the reader of a pipe has gone, go on in silence, so that the exit status is still that of the verdict."""
    try:
        print(text, file=stream, flush=True)  # flushing keeps the order where both streams go to one file
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is how Windows says it
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show_findings(findings: Iterable[Finding]) -> None:
    """Print warnings and notes."""
    for finding in findings:
        say(f"{finding.level.capitalize()}: {with_cure(finding.message, finding.code)}")


def merged_notes(findings: Iterable[Finding], whole_list: str) -> list[Finding]:
    """Return the first note of each kind, with the number of the others and the file that has the ``whole_list``."""
    kinds: dict[str, list[Finding]] = {}
    for finding in findings:
        if finding.level == "note":
            kinds.setdefault(finding.code, []).append(finding)
    merged = []
    for first, *others in kinds.values():
        more = f" ({len(others)} more of this kind in {whole_list}.)" if others else ""
        merged.append(replace(first, message=first.message + more))
    return merged


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1) -> None:
    """Print a table whose first ``labels`` columns are text and whose others are numbers.

    Text is wrapped between words. Numbers that do not fit beside it follow in a further table.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    cells = [[_plain(cell) for cell in row] for row in rows]
    least_widths = [
        _least_width(name, [row[index] for row in cells if index < len(row)], is_text=index < labels)
        for index, name in enumerate(header)
    ]
    show(title)
    for number, columns in enumerate(_columns_that_fit(least_widths, labels, width)):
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
        lines = [line.rstrip() for line in captured.get().splitlines()]
        _print("\n".join(["", *lines] if number else lines), sys.stdout)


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


def wrote(paths: Iterable[Path]) -> None:
    """End a command by saying what it wrote."""
    folders: dict[Path, list[Path]] = {}
    for path in paths:
        folders.setdefault(path.parent, []).append(path)
    names: list[str] = []
    for folder, files in folders.items():
        main_files = (
            files if len(folders) == 1 and len(files) <= 4 else [path for path in files if not _SERIAL.match(path.name)]
        )
        listed = main_files if len(main_files) <= 7 and len(folders) <= 3 else []
        names += map(str, listed)
        if others := len(files) - len(listed):
            noun = "files" if others > 1 else "file"
            names.append(f"{others} more {noun} in {folder}" if listed else f"{others} {noun} in {folder}")
    say(f"Wrote {', '.join(names) or 'no file'}")


def deliver(table: str, out: Path | None, findings: Iterable[Finding], *, inputs: Iterable[Path]) -> None:
    """End a command whose result is one CSV table: print it, and write it to ``out`` too."""
    from campaigns.files.output import write_files

    paths = write_files({out: table} if out else {}, inputs=inputs)
    show(table.rstrip("\n"))
    show_findings(findings)
    wrote(paths)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield ``report(label, done, total)``, which draws a bar for each label on a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TaskID

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:

        def report(label: str, done: int, total: int) -> None:
            if label not in tasks:
                tasks[label] = progress.add_task(label)
            progress.update(tasks[label], completed=done, total=total)

        yield report
