"""Figures of the disturbances that a calibration estimated."""

import numpy as np
from matplotlib.figure import Figure

from campaigns.calibration.workflow import Calibration
from campaigns.document.figures import BLUE, GREY, ORANGE, house_style, new_figure
from mmt.identification.screening.term_findings import Course
from mmt.identification.terms.bending import bending_um
from mmt.identification.terms.room import ROOM
from mmt.measurements.disturbances import RIPPLES
from mmt.model.error_map import ErrorMap
from mmt.model.machine import mesh_mm

_LINES = ((BLUE, "-"), (ORANGE, "--"), ("#3a8a3a", ":"))
_PAUSE_H = 0.08  # between knots, beyond which no line is drawn, unless the knots are that far apart anyway


@house_style()
def courses_figure(courses: list[Course]) -> Figure:
    """Return each disturbance against time."""
    figure = new_figure(0.6 + 1.15 * len(courses))
    grid = figure.subplots(len(courses), sharex=True, squeeze=False)[:, 0]
    for axes, course in zip(grid, courses, strict=True):
        order = np.argsort(course.places, kind="stable")
        hours = course.places[order] / 3600
        pauses = np.flatnonzero(np.diff(hours) > max(_PAUSE_H, 2 * np.median(np.diff(hours)))) + 1
        for values, (colour, style), label in zip(course.values[:, order], _LINES, "XYZ", strict=False):
            shown = np.insert(hours, pauses, np.nan), np.insert(values, pauses, np.nan)
            axes.plot(*shown, style, color=colour, label=label if len(course.values) > 1 else None)
        term = ROOM[course.name]
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.set(ylabel=f"{term.words} ({term.unit.replace('u', 'µ')})")
    grid[-1].set(xlabel="hours since the first length")
    if vectors := [axes for axes, course in zip(grid, courses, strict=True) if len(course.values) > 1]:
        figure.legend(*vectors[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@house_style()
def ripple_figure(calibration: Calibration, courses: list[Course]) -> Figure:
    """Return the departure from the profile at each measured position."""
    figure = new_figure(2.0)
    for axes, course in zip(figure.subplots(1, len(courses), sharey=True, squeeze=False)[0], courses, strict=True):
        axis = RIPPLES.index(course.name)
        nodes_mm = calibration.error_map.machine.nodes_mm[axis]
        axes.plot(nodes_mm, np.zeros_like(nodes_mm), "|-", color=GREY, linewidth=0.5)
        axes.plot(course.places, course.values[0], ".", color=BLUE)
        axes.set(xlabel=f"{'XYZ'[axis]} (mm)")
    figure.axes[0].set(ylabel="ripple (µm)")
    return figure


@house_style()
def bending_figure(error_map: ErrorMap) -> Figure:
    """Return the three components of the bending, in the XY plane in which it is largest."""
    machine = error_map.machine
    lines_mm = [
        np.linspace(low, high, count) for (low, high), count in zip(machine.travel_mm, (31, 31, 5), strict=True)
    ]
    field_um = bending_um(error_map, mesh_mm(lines_mm))
    if error_map.patterns is not None and error_map.patterns.bending_um is not None:  # what the map leaves out
        field_um += error_map.patterns.bending_fields_um(machine, mesh_mm(lines_mm))[..., 0]
    field_um = field_um.reshape(31, 31, 5, 3)
    level = int(field_um.var(axis=(0, 1)).sum(axis=1).argmax())
    figure, limit_um = new_figure(2.2), max(np.abs(field_um[:, :, level]).max(), 1e-3)
    for component, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        levels = np.linspace(-limit_um, limit_um, 14)
        drawn = axes.contourf(*lines_mm[:2], field_um[:, :, level, component].T, levels, cmap="PuOr")
        axes.set(title=f"along {'XYZ'[component]}, at Z = {lines_mm[2][level]:g} mm", xlabel="X (mm)")
    figure.axes[0].set(ylabel="Y (mm)")
    figure.colorbar(drawn, ax=figure.axes, label="µm", format="%.1f")
    return figure
