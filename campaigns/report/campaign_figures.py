"""Figures of the measurement."""

import numpy as np
from matplotlib.figure import Figure

from campaigns.calibration.workflow import Calibration
from campaigns.document.figures import BLUE, GREY, ORANGE, PALE, figure_with_margins, house_style
from multilat.arrays import evenly

_MOST_POINTS = 5000  # drawn; more would only make the file large
_MOST_IN_A_VIEW = 1000  # points of different paths; more would merge into one blot
_GAP = np.full((3, 1), np.nan)  # between two runs


@house_style()
def layout_figure(calibration: Calibration) -> Figure:
    """Return the stations and trajectories from above and from the front."""
    figure = figure_with_margins(2.9, bottom_in=0.7, top_in=0.25)
    figure.subplots_adjust(wspace=0.3)
    stations_mm: dict[str, list[tuple[float, float, float]]] = {}
    for run in calibration.runs:
        stations_mm.setdefault(run.station, []).append(run.position_mm)
    paths_mm = [run.readings_mm.round() for run in calibration.residuals]
    paths_mm = list({path.tobytes(): path for path in paths_mm}.values())
    paths_mm = [path[evenly(len(path), max(_MOST_IN_A_VIEW // len(paths_mm), 2))] for path in paths_mm]
    for axes, up, title in zip(figure.subplots(1, 2), (1, 2), ("From above", "From the front"), strict=True):
        for path_mm in paths_mm:
            (line,) = axes.plot(path_mm[:, 0], path_mm[:, up], color=PALE, linewidth=0.6, zorder=1)
        (dots,) = axes.plot(*np.unique(np.vstack(paths_mm)[:, [0, up]], axis=0).T, ".", color=BLUE, ms=2.5)
        places: dict[tuple[float, ...], list[str]] = {}
        for name, positions_mm in stations_mm.items():
            place = np.mean(positions_mm, axis=0)[[0, up]]
            beside = next((other for other in places if np.abs(place - other).max() < 50), tuple(place))
            places.setdefault(beside, []).append(name[:12])
        for spot, named in places.items():
            (marker,) = axes.plot(*spot, "^", color=ORANGE, markeredgecolor="black", markeredgewidth=0.5, ms=7)
            axes.annotate(", ".join(named), (spot[0], spot[1]), xytext=(0, 6), textcoords="offset points", ha="center")
        axes.set(title=title, xlabel="X (mm)", ylabel=f"{'XYZ'[up]} (mm)")
        axes.margins(0.08, 0.18)
        axes.set_aspect("equal")
    figure.legend([marker, line, dots], ["station", "trajectory", "point"], loc="lower center", ncols=3)
    return figure


@house_style()
def residuals_figure(calibration: Calibration) -> Figure:
    """Return the residuals, run after run."""
    figure = figure_with_margins(2.4, top_in=0.32)
    axes = figure.subplots()
    count, pieces = len(calibration.residuals), []
    for number, run in enumerate(calibration.residuals, start=1):
        shown = np.union1d(evenly(len(run.rows), _MOST_POINTS // count), np.argsort(np.abs(run.residuals_um))[-5:])
        places = number - 0.45 + 0.9 * shown / len(run.rows)
        pieces += [np.array([places, run.residuals_um[shown], 2 * run.sigmas_um[shown]]), _GAP]
    places, residuals_um, limits_um = np.hstack(pieces)
    band = axes.fill_between(places, -limits_um, limits_um, color=PALE, linewidth=0)
    (dots,) = axes.plot(places, residuals_um, ".", color=BLUE, ms=1.8)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set_xticks(range(1, count + 1, 1 + count // 25))
    axes.set(xlabel="run", ylabel="residual (µm)", xlim=(0.5, count + 0.5))
    figure.legend(
        [dots, band],
        ["residual", "twice the standard deviation of an observation"],
        loc="upper center",
        ncols=2,
    )
    return figure
