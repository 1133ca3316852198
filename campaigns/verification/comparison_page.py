"""A comparison as files: a table, and a page with its figures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from campaigns.document import Block, Callout, Document, Facts, Paragraph, Picture, TableBlock, render_html
from campaigns.document.figures import BLUE, GREY, ORANGE, PALE, house_style, new_figure, svg
from campaigns.document.rounding import UNITS
from campaigns.files.output import PathLike, write_files
from campaigns.verification.comparison import Comparison
from mmt.model.names import Naming, is_profile, position_unit, shown_name, unit
from mmt.verification.comparison import Differences
from multilat.arguments import checked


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
def profiles_figure(result: Differences, names: Naming = "vdi") -> Figure:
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


@checked
def write_comparison(comparison: Comparison, out: PathLike, *, names: Naming = "vdi") -> list[Path]:
    """Write ``comparison.csv`` and ``comparison.html`` to a folder.

    Parameters
    ----------
    comparison : from ``compare``.
    out : the folder for the files, which is made if need be.
    names : ``"vdi"`` or ``"iso"``, for the names of the errors.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : if they cannot be written.
    """
    result = comparison.differences
    blocks: list[Block] = [
        Callout(comparison.conclusion(names), warning=bool(result.changed or comparison.unmatched)),
        Facts(list(zip(("First", "Second"), comparison.labels, strict=True))),
        *map(Paragraph, comparison.statements(names)),
    ]
    if comparison.findings:
        blocks.append(Callout("Needs attention", [finding.message for finding in comparison.findings], warning=True))
    if np.isfinite(result.en).any():
        blocks.append(Picture(svg(en_figure(result, names)), "The largest normalised error of each error."))
    blocks.append(
        TableBlock(*comparison.table(names), caption="Each error where the maps differ most clearly.", labels=2)
    )
    if any(map(is_profile, result.compared)):
        blocks.append(Picture(svg(profiles_figure(result, names)), "The profiles in the common gauge."))
    page = render_html(
        Document(
            title="Comparison of two error maps",
            subtitle=comparison.machine_name or "Machine not named",
            simulated=comparison.simulated,
            blocks=blocks,
        )
    )
    files = {Path(out) / "comparison.csv": comparison.csv(names), Path(out) / "comparison.html": page}
    return write_files(files, inputs=comparison.inputs)
