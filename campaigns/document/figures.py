"""The house style of figures. Series differ in line or hatch as well as in colour, for grey printing."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import matplotlib as mpl
from matplotlib.figure import Figure

from campaigns.document.language import decimal_sign
from campaigns.files.output import printable
from multilat.arrays import Floats

BLUE, ORANGE, GREY, PALE = "#1f4e79", "#d95f02", "#666666", "#c5d7ea"
FILLS = (
    (BLUE, ""),
    ("#f0b37e", "///"),
    ("#9ccc9c", "..."),
    ("#e8e8e8", "xxx"),
    ("#b07aa1", "\\\\\\"),
    ("#edd968", "---"),
    ("#76b7b2", "ooo"),
    ("#8c6d5a", "|||"),
    ("#d9534f", "+++"),
    ("#5b8fc7", "//"),
    ("#c9c0a8", "**"),
    ("#a6d8f0", "OO"),
    ("#e58aa8", "\\\\"),
    ("#6f9440", "++"),
    ("#b8a0e0", "--"),
    ("#f2f0a0", "xx"),
    ("#909090", ".."),
    ("#c47a3a", "||"),
    ("#4f9a94", "oo"),
    ("#d8b4d8", "////"),
    ("#7a7ab8", "...."),
)
_WIDTH_IN, _LEFT_IN = 7.5, 0.8
_TICK_LABEL = re.compile(r">−?\d+\.\d+</text>")
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # nothing stands above a panel, so a title's place needs no measuring
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e2e2e2",
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # about equally wide, so that a reader's browser keeps the layout
    "svg.fonttype": "none",  # text stays text: quicker, smaller, and found by a search
    "svg.hashsalt": "multilat",  # the same figure gives the same file
    "text.parse_math": False,  # users' names stay text
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save figures under this; it also serves as a decorator."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


class _NotebookFigure(Figure):
    """A notebook shows this even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(height_in: float) -> Figure:
    """Return a figure as wide as the text of a page."""
    return _NotebookFigure(figsize=(_WIDTH_IN, height_in), layout="constrained")


def figure_with_margins(height_in: float, *, right_in: float = 0.1, bottom_in: float = 0.42, top_in: float) -> Figure:
    """Return such a figure with its panels in fixed places; it draws in half the time, as no label is measured.

    The left and the lower margin hold the numbers and the label of an axis.
    """
    figure = _NotebookFigure(figsize=(_WIDTH_IN, height_in), layout="none")  # type: ignore[arg-type]
    left, right = _LEFT_IN / _WIDTH_IN, 1 - right_in / _WIDTH_IN
    figure.subplots_adjust(left=left, right=right, bottom=bottom_in / height_in, top=1 - top_in / height_in)
    return figure


@house_style()
def series_figure(series: Mapping[str, tuple[Floats, Floats, Floats | None]], x_label: str) -> Figure:
    """Return a panel for each series, by its label: positions, values and any error bars."""
    columns = min(len(series), 3)
    rows = -(-len(series) // columns)
    figure = new_figure(1.0 + 1.4 * rows)
    for place, (label, (x, values, bars)) in enumerate(series.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        axes.errorbar(x, values, bars, color=BLUE, marker=".", elinewidth=0.7)
        axes.set(xlabel=x_label, ylabel=label)
        axes.grid()
    return figure


@house_style()
def svg(figure: Figure) -> str:
    """Return a figure for a ``Picture``."""
    text = io.StringIO()
    _lay_out(figure)
    figure.savefig(text, format="svg", dpi=160, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    drawing = text.getvalue()[text.getvalue().index("<svg") :]
    return printable(_TICK_LABEL.sub(lambda label: decimal_sign(label[0]), drawing))


@house_style()
def png(figure: Figure) -> bytes:
    """Return a figure as a file of its own."""
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=160, metadata={"Software": None})
    return data.getvalue()


def _lay_out(figure: Figure) -> None:
    """Place the panels once and for all; left to itself, saving would draw the figure twice to do that."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
