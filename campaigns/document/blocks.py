"""What a document is made of. Every string is plain text; no renderer reads markup from it."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Heading:
    """The start of a section. ``new_page`` holds when a web page is printed; a PDF keeps its blocks whole instead.

    A web page with a table of contents shows a ``folded`` section only once its heading is clicked.
    """

    text: str
    new_page: bool = False
    folded: bool = False


@dataclass(frozen=True, slots=True)
class Paragraph:
    """Running text; ``fixed`` keeps its lines and spacing, for equations."""

    text: str
    fixed: bool = False
    small: bool = False


@dataclass(frozen=True, slots=True)
class Callout:
    """A boxed statement, with a list under it."""

    title: str
    items: Sequence[str] = ()
    warning: bool = False


@dataclass(frozen=True, slots=True)
class Facts:
    """Labelled values."""

    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True, slots=True)
class TableBlock:
    """A table whose first ``labels`` columns are text and whose others are numbers.

    With ``named_cells``, a cell may have a name and a tab before its number. ``marked_rows``, counted from zero,
    stand out.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    labels: int = 1
    named_cells: bool = False
    marked_rows: Sequence[int] = ()


@dataclass(frozen=True, slots=True)
class Picture:
    """A figure, from ``campaigns.document.figures.svg``."""

    svg: str
    caption: str


Block = Heading | Paragraph | Callout | Facts | TableBlock | Picture


@dataclass(frozen=True, slots=True, kw_only=True)
class Document:
    """A titled sequence of blocks."""

    title: str
    subtitle: str = ""
    language: str = "en"
    issuer: Sequence[str] = ()  # the lines of a PDF's letterhead
    logo: str = ""  # beside them: a PNG in base64
    end_mark: str = ""  # a PDF's last line
    contents: bool = False  # a web page lists its sections before the first of them
    simulated: bool = False  # puts a mark on every page
    blocks: Sequence[Block]
