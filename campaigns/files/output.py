"""Writing results: all of them or none, never over an input, and users' text kept as text."""

import csv
import io
import math
import os
import re
import secrets
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from multilat.errors import InputError, InputWarning

PathLike = str | os.PathLike[str]
_DRAFT = re.compile(r"\.(?P<name>.+)\.(?:(?P<pid>\d{1,9})-)?[0-9a-f]{8}\.(?:new|old)")
_SWAP_MARK = re.compile(r"\.(?P<tag>(?P<pid>\d{1,9})-[0-9a-f]{8})\.swap")
_LONGEST_SWAP_S = 60.0  # renames take milliseconds; a live process with an older mark only has the same number
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def write_files(files: Mapping[Path, str | bytes], *, inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write all of ``files`` or, on any failure, leave everything as it was. Text is written as UTF-8."""
    with replacing(list(files), inputs=inputs) as streams:
        for stream, content in zip(streams, files.values(), strict=True):
            stream.write(printable(content).encode() if isinstance(content, str) else content)
    return list(files)


@contextmanager
def replacing(targets: Sequence[Path], *, inputs: Iterable[PathLike] = ()) -> Iterator[list[BinaryIO]]:
    """Yield a stream for each target; the targets change only if the block ends without an exception."""
    for folder in {target.parent for target in targets}:
        finish_interrupted_writing(folder)
    require_writable(targets, inputs=inputs)
    tag = f"{os.getpid()}-{secrets.token_hex(4)}"
    drafts = [target.with_name(f".{target.name}.{tag}.new") for target in targets]
    new_folders = {folder for target in targets for folder in target.parents if not folder.exists()}
    try:
        with ExitStack() as stack:
            streams: list[BinaryIO] = []
            for draft in drafts:
                draft.parent.mkdir(parents=True, exist_ok=True)
                streams.append(stack.enter_context(draft.open("xb")))
            yield streams
            for stream in streams:
                stream.flush()
                os.fsync(stream.fileno())
        _swap(drafts, targets, tag)
        _remove_abandoned_drafts(targets)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename2 or error.filename or targets[0]}: {error.strerror or error}. Earlier "
            "results are as they were. Free some space, close programs that hold the file, or choose another --out."
        ) from error
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()
        for folder in sorted(new_folders, reverse=True):
            with suppress(OSError):  # fails, as it should, where results arrived
                folder.rmdir()


def require_writable(targets: Iterable[Path], *, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse targets that are inputs or folders; call it before a long computation too."""
    sources = [Path(source) for source in inputs if Path(source).exists()]
    for target in targets:
        if target.is_dir():
            raise InputError(f"{target} is a folder, and a file of that name is due. Choose another --out.")
        if blocked := next((folder for folder in target.parents if folder.is_file()), None):
            raise InputError(f"{blocked} is a file, and a folder of that name is due. Choose another --out.")
        if target.exists() and any(target.samefile(source) for source in sources):
            raise InputError(f"{target} is an input and is never overwritten. Choose another --out.")


def _swap(drafts: Sequence[Path], targets: Sequence[Path], tag: str) -> None:
    """Put the drafts in place; undo it if one fails, so that old and new results never mix.

    While it lasts, a mark in each folder says that the drafts are whole. At every moment each new file is either a
    draft or in place, so ``finish_interrupted_writing`` can complete the swap after a kill.
    """
    if len(targets) == 1:
        drafts[0].replace(targets[0])
        return
    keeps = [draft.with_suffix(".old") for draft in drafts]
    marks = {target.with_name(f".{tag}.swap") for target in targets}
    try:
        for mark in marks:
            mark.touch()
        for draft, target, keep in zip(drafts, targets, keeps, strict=True):
            if target.exists():
                target.replace(keep)
            draft.replace(target)
    except BaseException:
        for draft, target, keep in zip(drafts, targets, keeps, strict=True):
            if not draft.exists():
                target.replace(draft)
            if keep.exists():
                keep.replace(target)
        raise
    finally:
        for mark in marks:
            mark.unlink(missing_ok=True)
    for keep in keeps:
        keep.unlink(missing_ok=True)


def finish_interrupted_writing(folder: Path) -> None:
    """Put in place the results that a killed command had written but not yet renamed, with an ``InputWarning``."""
    for mark in folder.glob(".*.swap"):
        if not (found := _SWAP_MARK.fullmatch(mark.name)):
            continue
        with suppress(FileNotFoundError):  # another command has just finished it
            if psutil.pid_exists(int(found["pid"])) and time.time() - mark.stat().st_mtime < _LONGEST_SWAP_S:
                continue
            cause = f"A command was killed while it replaced the results in {folder}."
            try:
                for draft in folder.glob(f".*.{found['tag']}.new"):
                    draft.replace(folder / draft.name[1:].removesuffix(f".{found['tag']}.new"))
                for left in (*folder.glob(f".*.{found['tag']}.old"), mark):
                    left.unlink()
            except PermissionError:
                cure = "Copy the whole folder, with its hidden files, to where you may write, and use the copy."
                raise InputError(f"{cause} Old and new files may be mixed. {cure}") from None
            warnings.warn(f"{cause} Its new files were whole, and are now all in place.", InputWarning, stacklevel=2)


def _remove_abandoned_drafts(targets: Sequence[Path]) -> None:
    """Remove what a killed command left: its drafts, and its copies of the results that have now been replaced."""
    for folder in {target.parent for target in targets}:
        for path in folder.glob(".*"):
            if not (left := _DRAFT.fullmatch(path.name)) or (left["pid"] and psutil.pid_exists(int(left["pid"]))):
                continue
            if path.suffix == ".new" or folder / left["name"] in targets:
                with suppress(OSError):
                    path.unlink()


def printable(text: str) -> str:
    """Return text without the control characters that XML, PDF and spreadsheets cannot hold."""
    return _UNPRINTABLE.sub(lambda found: " " if found[0].isspace() else "\N{REPLACEMENT CHARACTER}", text)


def inert(text: str) -> str:
    """Return text that no spreadsheet will take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text


def csv_text(columns: Mapping[str, Iterable[object]], *, decimals: int | Mapping[str, int | None] | None = 4) -> str:
    """Return a CSV table. NaN and None are left empty, and text cells are made inert.

    ``decimals`` holds for all floats, or by column (others get 4); None writes the shortest exact form.
    """
    places = [decimals.get(name, 4) if isinstance(decimals, Mapping) else decimals for name in columns]
    cells = [[_cell(value, n) for value in column] for column, n in zip(columns.values(), places, strict=True)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, columns))
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue()


def _cell(value: object, decimals: int | None) -> str:
    if isinstance(value, float):
        if not math.isfinite(value):
            return ""
        return f"{value:z.12g}" if decimals is None else f"{value:z.{decimals}f}"
    if isinstance(value, str):
        return inert(value)
    return "" if value is None else str(value)
