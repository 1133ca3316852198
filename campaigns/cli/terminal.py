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
from typing import TYPE_CHECKING, TextIO

from campaigns.cli.cures import with_cure

if TYPE_CHECKING:
    from multilat.errors import Finding

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PIPE_WIDTH = 160  # columns of a table that goes to a file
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
    return [replace(own[0], message=first_of([one.message for one in own], whole_list)) for own in kinds.values()]


def first_of(sentences: Sequence[str], whole_list: str) -> str:
    """Return the first of some sentences of one kind, with the number of the others and the file that has them."""
    more = f" ({len(sentences) - 1} more of this kind in {whole_list}.)" if len(sentences) > 1 else ""
    return sentences[0] + more if sentences else ""


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1) -> None:
    """Print a table whose first ``labels`` columns are text and whose others are numbers."""
    from campaigns.cli.table_layout import laid_out

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    show(title)
    _print("\n\n".join(laid_out(header, [list(map(_plain, row)) for row in rows], labels, width)), sys.stdout)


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
    _print(_plain(table.rstrip("\n")), sys.stdout)  # never wrapped, so that it can be copied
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
