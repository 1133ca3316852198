"""Comparing two stored maps: a table and a figure."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from campaigns.errors_csv import value_columns
from campaigns.figures import BLUE, GREY, ORANGE, PALE, UNITS, house_style, new_figure, png
from campaigns.maps import MapFile
from campaigns.output import PathLike, csv_text, write_files
from mmt.comparison import Comparison, compare
from mmt.error_map import ErrorMap
from mmt.names import ERRORS, SQUARENESS, Naming, moving_axis, shown_name, unit


def compare_maps(first: MapFile, second: MapFile) -> Comparison:
    """Compare two maps in one gauge. A table's uncertainties count as uncorrelated."""
    return compare(*map(_with_covariance, (first, second)))


def _with_covariance(source: MapFile) -> ErrorMap:
    if source.error_map.covariance is not None or np.isnan(source.standard_uncertainties).all():
        return source.error_map
    return replace(source.error_map, covariance=np.diag(np.nan_to_num(source.standard_uncertainties) ** 2))


def write_comparison(
    comparison: Comparison, out: PathLike, *, names: Naming = "vdi", inputs: Iterable[PathLike] = ()
) -> list[Path]:
    """Write ``comparison.csv`` and ``comparison.png``."""
    labels = value_columns(ErrorMap(machine=comparison.machine, values=comparison.first))
    columns: dict[str, Iterable[object]] = {
        "error": [shown_name(str(name), names) for name in labels["error"]],
        "position_mm": labels["position_mm"],
        "unit": labels["unit"],
        "first": comparison.first,
        "second": comparison.second,
        "difference": comparison.differences,
        "expanded_uncertainty": 2 * comparison.standard_uncertainties,
        "en": comparison.en,
        "changed": np.where(np.abs(comparison.en) > comparison.en_limit, "yes", "").tolist(),
    }
    compared = np.isfinite(comparison.differences)
    rows = {name: [cell for cell, kept in zip(cells, compared, strict=True) if kept] for name, cells in columns.items()}
    files: dict[Path, str | bytes] = {
        Path(out) / "comparison.csv": csv_text(rows, decimals={"position_mm": None, "en": 2}),
        Path(out) / "comparison.png": png(_figure(comparison, names)),
    }
    return write_files(files, inputs=inputs)


@house_style()
def _figure(comparison: Comparison, names: Naming) -> Figure:
    machine = comparison.machine
    shown = [name for name in ERRORS if np.isfinite(comparison.differences[machine.slices[name]]).any()]
    columns = min(3, len(shown))
    rows = -(-len(shown) // columns)
    figure = new_figure(1.2 + 1.4 * rows)
    figure.suptitle("Second map less first, with the 95 % band about no change")
    for index, name in enumerate(shown, start=1):
        axes, own = figure.add_subplot(rows, columns, index), machine.slices[name]
        places = np.array([-1.0, 1.0]) if name in SQUARENESS else machine.nodes_mm[moving_axis(name)]
        band = np.broadcast_to(2 * np.nan_to_num(comparison.standard_uncertainties[own]), places.shape)
        changed = name in comparison.changed
        axes.fill_between(places, -band, band, color=PALE, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.plot(
            [0] if name in SQUARENESS else places,
            comparison.differences[own],
            "o-",
            ms=3,
            color=ORANGE if changed else BLUE,
        )
        axes.set_title(shown_name(name, names) + ": CHANGED" * changed, loc="left")
        axes.set(
            ylabel=UNITS[unit(name)],
            **({"xticks": []} if name in SQUARENESS else {"xlabel": f"{name[0].upper()} (mm)"}),
        )
    return figure
