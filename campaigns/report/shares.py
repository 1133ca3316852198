"""Each source's share of a calibration's uncertainty, as CSV and as a chart."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from campaigns.document.figures import FILLS, house_style, new_figure, png
from campaigns.files.output import csv_text
from mmt.model.names import Naming, shown_name
from uncertainty.calibration.shares import BudgetLine
from uncertainty.sources.catalogue import SOURCES
from uncertainty.sources.on_machines import OF_SOME_CAMPAIGNS


def budget_csv(lines: Sequence[BudgetLine], names: Naming = "vdi") -> str:
    """Return a row per quantity and source; ``alone`` is what the source would give without the others."""
    sources = [source for source in SOURCES if source not in OF_SOME_CAMPAIGNS or source in budget_sources(lines)]
    rows = [(line, source, line.shares.get(source, 0.0)) for line in lines for source in sources]
    return csv_text(
        {
            "quantity": [shown_name(line.quantity, names) for line, _, _ in rows],
            "source": [source for _, source, _ in rows],
            "share_percent": [100 * share for _, _, share in rows],
            "alone": [line.uncertainty * share**0.5 for line, _, share in rows],
            "total": [line.uncertainty for line, _, _ in rows],
            "unit": [line.unit for line, _, _ in rows],
            "kind": [line.kind for line, _, _ in rows],
        }
    )


def budget_sources(lines: Sequence[BudgetLine]) -> list[str]:
    """Return the sources that are not zero."""
    return list(lines[0].shares) if lines else []


@house_style()
def budget_figure(lines: Sequence[BudgetLine], names: Naming = "vdi") -> Figure:
    """Return stacked bars of each source's share."""
    figure = new_figure(3.3)
    axes = figure.subplots()
    places = np.arange(len(lines)) + 0.6 * np.array(
        [len(line.quantity) != 3 or line.quantity == "U17" for line in lines]
    )
    bottom = np.zeros(len(lines))
    for source in budget_sources(lines):
        colour, hatch = FILLS[list(SOURCES).index(source) % len(FILLS)]
        shares = np.array([100 * line.shares[source] for line in lines])
        # One outline for all bars of a source draws several times as fast as a patch for each.
        edges = np.column_stack([places - 0.4, places + 0.4]).ravel()
        tops, bottoms = (np.insert(one, np.arange(1, len(one)), np.nan) for one in (bottom + shares, bottom))
        axes.stairs(tops, edges, baseline=bottoms, fill=True, label=source, fc=colour, hatch=hatch, ec="#333", lw=0.3)
        bottom += shares
    axes.set_xticks(places, [shown_name(line.quantity, names) for line in lines], rotation=90)
    axes.set(ylabel="share of the variance (%)", ylim=(0, 100))
    axes.margins(x=0.01)
    if lines:
        figure.legend(loc="outside upper center", ncols=5)
    return figure


def shares_files(lines: Sequence[BudgetLine], out: Path, names: Naming) -> dict[Path, str | bytes]:
    """Return the content of ``budget.csv`` and ``budget.png``."""
    return {out / "budget.csv": budget_csv(lines, names), out / "budget.png": png(budget_figure(lines, names))}
