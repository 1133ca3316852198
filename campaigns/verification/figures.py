"""The figures of verifications and comparisons."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from campaigns.document.figures import BLUE, GREY, ORANGE, PALE, house_style, new_figure
from campaigns.document.rounding import UNITS
from campaigns.verification.series import Series
from mmt.model.names import Naming, is_profile, position_unit, shown_name, unit
from mmt.standard_tests import LengthLimit
from mmt.verification.comparison import Differences


@house_style()
def verification_figure(
    traces: Sequence[Series], axis_labels: tuple[str, str], envelope: LengthLimit | None, *, joined: bool
) -> Figure:
    """Return the test's values along their lines, with the limit where it depends on the length."""
    figure = new_figure(3.6)
    axes = figure.subplots()
    styles = zip(cycle((ORANGE, BLUE, GREY)), cycle("xos^vD+P*<"), cycle(("-", "--", "-.", ":")))
    for trace, (colour, marker, dashes) in zip(traces, styles, strict=False):
        bars_um = None if trace.bars_um is None else np.nan_to_num(trace.bars_um)
        style = {"color": colour, "marker": marker, "linestyle": dashes if joined else "none"}
        size = 4 if joined else 2
        axes.errorbar(trace.x, trace.values_um, bars_um, label=trace.name, markersize=size, elinewidth=0.7, **style)  # type: ignore[arg-type]
    if envelope:
        lengths_mm = np.linspace(0, 1.03 * max(trace.x.max() for trace in traces), 100)
        axes.plot(lengths_mm, envelope.at(lengths_mm), color="black", linewidth=2, label="limit")
        axes.plot(lengths_mm, -envelope.at(lengths_mm), color="black", linewidth=2)
    axes.set(xlabel=axis_labels[0], ylabel=axis_labels[1])
    axes.grid()
    figure.legend(loc="outside right upper", handlelength=3)
    return figure


@house_style()
def en_figure(result: Differences, names: Naming = "vdi") -> Figure:
    """Return the largest |En| of each error against the critical value."""
    figure = new_figure(2.6)
    axes = figure.subplots()
    sizes = [np.nan_to_num(np.abs(result.en[result.machine.slices[name]])).max() for name in result.compared]
    colours = [BLUE if name in result.changed else PALE for name in result.compared]
    axes.bar([shown_name(name, names) for name in result.compared], sizes, color=colours, edgecolor=BLUE)
    axes.axhline(result.critical_en, color=ORANGE, linestyle="--", label="significant above")
    axes.axhline(1, color=GREY, linestyle=":", label="|En| = 1")
    axes.set(ylabel="largest |En|", xlim=(-1, max(len(sizes), 6)))
    axes.tick_params(axis="x", labelrotation=90 if names == "iso" or len(sizes) > 21 else 0)
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@house_style()
def differences_figure(result: Differences, names: Naming = "vdi") -> Figure:
    """Return both maps' profiles, and their difference in the band of its expanded uncertainty."""
    shown = sorted(
        (name for name in result.compared if is_profile(name)), key=lambda name: (name[0] in "abc", name[1:])
    )
    columns = min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure = new_figure(1.45 * rows + (1.4 if rows == 1 else 0.4))
    for index, name in enumerate(shown, start=1):
        axes, part = figure.add_subplot(rows, columns, index), result.machine.slices[name]
        nodes, band = result.machine.nodes_of(name), 2 * result.uncertainty[part]
        difference = result.difference[part]
        axes.fill_between(nodes, -band, band, color=PALE, label="± U of the difference")
        axes.plot(nodes, result.values[0, part], color=GREY, linestyle=":", label="first")
        axes.plot(nodes, result.values[1, part], color=ORANGE, linestyle="--", label="second")
        axes.plot(nodes, difference, color=BLUE, label="second − first")
        flagged = result.significant[part]
        axes.plot(nodes[flagged], difference[flagged], "o", color="black", markersize=3, label="significant")
        axes.set(
            xlabel=f"{name[0].upper()}, {UNITS[position_unit(name[0])]}",
            ylabel=f"{shown_name(name, names)}, {UNITS[unit(name)]}",
        )
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure
