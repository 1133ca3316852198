"""From a file to its text, whole or block by block."""

import codecs
import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from campaigns.files.output import finish_interrupted_writing
from multilat.errors import InputError, about

MAX_BYTES = 500_000_000  # of a file that is held whole
BLOCK_BYTES = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # how the handler surrogateescape keeps such bytes
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_other_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a file for reading, or say why not."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    finish_interrupted_writing(path.parent)
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the name and the right to read it.") from None


def read_bytes(path: Path, *, limit: int = MAX_BYTES) -> bytes:
    """Return a file's content, or say why not."""
    with opened(path) as stream:
        data = b"" if path.stat().st_size > limit else stream.read(limit + 1)
        if max(path.stat().st_size, len(data)) > limit:
            raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB. Split it or thin it out.")
    return data


@contextmanager
def text_encoding(name: str | None) -> Iterator[None]:
    """Within a ``with`` block, read the files that are not UTF-8 in another encoding than cp1252.

    Parameters
    ----------
    name : a code page that Python knows, such as ``"cp1251"`` or ``"gbk"``; None changes nothing.

    Returns
    -------
    The context for that block.

    Raises
    ------
    InputError : for an unknown name.
    """
    token = _other_encoding.set(name and _known(name))
    try:
        yield
    finally:
        _other_encoding.reset(token)


def _known(encoding: str) -> str:
    try:
        b"a".decode(encoding, "ignore")  # refuses codecs that make no text, too
    except (LookupError, ValueError):
        raise InputError(f"The encoding {encoding!r} is unknown. Use a name such as cp1251.") from None
    return encoding


class Decoder:
    """Turns a file's bytes into text with line feeds, piece by piece.

    Without a stated encoding or a byte-order mark, text is UTF-16 if every other byte is zero, and else UTF-8. A byte
    that is no UTF-8 is taken as ``text_encoding`` says, or else as cp1252; ``guessed`` then holds those letters.
    """

    def __init__(self, start: bytes, path: Path, encoding: str | None = None) -> None:
        self._path, self._held, self.guessed = path, "", set[str]()
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
        if not marked and 4 * abs(even - odd) > len(start[:2000]):
            marked = "utf-16-le" if odd > even else "utf-16-be"
        self._encoding = marked or encoding or "utf-8"
        lenient = self._encoding == "utf-8" and encoding is None
        with about(path):
            _known(self._encoding)
        self._decoder = codecs.getincrementaldecoder(self._encoding)("surrogateescape" if lenient else "strict")

    def lines(self, data: bytes, *, last: bool) -> str:
        """Return the whole lines that ``data`` completes; with ``last``, all that is left."""
        try:
            text = self._held + self._decoder.decode(data, last)
        except UnicodeError:
            raise self._not_text() from None
        end = len(text) if last else (text.rfind("\n") + 1 or len(text.rstrip("\r").rpartition("\r")[0]))
        if not last and text[end : end + 1] == "\r" and text[end - 1 : end] != "\n":
            end += 1
        text, self._held = text[:end], text[end:]
        if last:
            text = text.rstrip("\x00\x1a")  # padding, and the old end-of-file mark
        if "\x00" in text or len(self._held) > 100 * BLOCK_BYTES:
            raise self._not_text()
        if not text.isascii() and _NOT_UTF8.search(text):
            text = self._in_code_page(text)
        if "\r" in text:  # one character is found far sooner than several
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text.replace("\ufeff", "")

    def _in_code_page(self, text: str) -> str:
        if (stated := _other_encoding.get()) is None:
            self.guessed |= {_AS_CP1252[ord(byte)] for byte in _NOT_UTF8.findall(text)}
            return text.translate(_AS_CP1252)
        try:
            return text.encode("utf-8", "surrogateescape").decode(stated)
        except UnicodeError:
            raise InputError(f"{self._path} is text neither in UTF-8 nor in {stated}. Save it as UTF-8.") from None

    def _not_text(self) -> InputError:
        cure = "Save it as UTF-8" if self._path.suffix.lower() == ".toml" else "Save it as CSV in UTF-8, or as xlsx"
        return InputError(f"{self._path} is not text in {self._encoding.upper()}. {cure}.")


def decode_text(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Return a whole file as text; see ``Decoder``."""
    return Decoder(data, path, encoding).lines(data, last=True)


class TextBlocks:
    """A text file as blocks of whole lines, so that a long log is never held as text."""

    def __init__(self, start: bytes, rest: BinaryIO, path: Path, encoding: str | None) -> None:
        self._start, self._rest = start, rest
        self.decoder, self.digest = Decoder(start, path, encoding), hashlib.sha256()

    def __iter__(self) -> Iterator[tuple[int, str]]:
        """Yield the number of each block's first line, and its text. The first block is yielded even if empty."""
        data, number = self._start, 1
        while True:
            following = self._rest.read(BLOCK_BYTES)
            self.digest.update(data)
            text = self.decoder.lines(data, last=not following)
            if text or (number == 1 and not following):
                yield number, text
            if not following:
                return
            data, number = following, number + text.count("\n")
