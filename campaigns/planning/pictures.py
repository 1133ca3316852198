"""Pictures of a plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from campaigns.document.figures import BLUE, GREY, ORANGE, PALE, figure_with_margins, house_style, new_figure
from multilat.arrays import Floats
from uncertainty.planning import Plan
from uncertainty.planning.site import face_z_mm, spindle_of, table_middle_mm, table_radius_mm

_ARROW_MM = 110.0


@house_style()
def stations_figure(plan: Plan) -> Figure:
    """Return the stations from above and from the front, with the travels, the room and the keep-out boxes."""
    figure, machine, site = new_figure(3.3), plan.task.machine, plan.task.site
    stations = dict.fromkeys((run.station, run.position_mm) for run in plan.layout)
    for axes, up, title in zip(figure.subplots(1, 2), (1, 2), ("From above", "From the front"), strict=True):
        view = [0, up]
        _box(axes, site.bounds_mm(machine)[:, view], fill=False, ec=GREY, ls="--", label="room for stations")
        _box(axes, machine.travel_mm.T[:, view], fc=PALE, ec=BLUE, alpha=0.5, zorder=1.5, label="travels")
        if up == 1:
            _rotary_table(axes, plan)
        elif (face_mm := face_z_mm(site, machine)) is not None:
            axes.axhline(face_mm, color="black")
        for corners_mm in site.keep_out_mm if up == 1 else ():  # from the front they would cover the stations
            shown_mm = np.sort(corners_mm, axis=0)
            _box(axes, shown_mm[:, view], fill=False, ec=GREY, hatch="xxx", label="keep out")
        places_mm = np.array([position_mm for _, position_mm in stations])[:, view]
        axes.plot(*places_mm.T, "^", color=ORANGE, markeredgecolor="black", label="station")
        _name_places(axes, [name[:12] for name, _ in stations], places_mm)
        axes.set(title=title, xlabel="X (mm)", ylabel=f"{'XYZ'[up]} (mm)", aspect="equal")
        axes.margins(0.1)
    handles = dict(zip(*figure.axes[0].get_legend_handles_labels()[::-1], strict=True))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5)
    return figure


@house_style()
def run_figure(plan: Plan, number: int) -> Figure:
    """Return where a run's instrument stands on the table, and how its reflector is mounted and aimed."""
    machine, site, run = plan.task.machine, plan.task.site, plan.layout[number - 1]
    figure = figure_with_margins(2.1, top_in=0.25)
    table, above, front = figure.subplots(1, 3, width_ratios=(1.4, 1, 1), gridspec_kw={"wspace": 0.15})
    if (middle_mm := table_middle_mm(machine)) is None:
        _box(table, machine.travel_mm.T[:, :2], fc=PALE, ec=BLUE)
    else:
        _rotary_table(table, plan)
    for corners_mm in site.keep_out_mm:
        _box(table, np.sort(corners_mm, axis=0)[:, :2], fill=False, ec=GREY, hatch="xxx")
    table.add_patch(Circle(run.position_mm[:2], site.instrument_radius_mm, fc=ORANGE, ec="black"))
    table.text(*run.position_mm[:2], run.station[:3], ha="center", va="center", fontweight="bold")
    title = "Station and travels, from above" if middle_mm is None else "Station on the table, from above"
    table.set(title=title, xlabel="X (mm)", ylabel="Y (mm)", aspect="equal")
    table.autoscale_view()
    table.locator_params(nbins=3)
    _mounting(above, plan, number, 1, "Reflector, from above")
    _mounting(front, plan, number, 2, "Reflector, from the front")
    return figure


def _rotary_table(axes: Axes, plan: Plan) -> None:
    machine, site = plan.task.machine, plan.task.site
    if (middle_mm := table_middle_mm(machine)) is not None:
        axes.add_patch(
            Circle(tuple(middle_mm), table_radius_mm(site, machine), fc="#eeeeee", ec="black", label="table")
        )
        axes.plot(*middle_mm, "+", color="black")


def _mounting(axes: Axes, plan: Plan, number: int, up: int, title: str) -> None:
    """Draw the spindle, the stem, the arm and the reflector with its aim, along X and along the axis ``up``."""
    offset_mm, view = np.array(plan.layout[number - 1].offset_mm), [0, up]
    housing_mm, nose_z_mm, _ = spindle_of(plan.task.site, plan.task.machine)
    holder_mm = np.array([[0, 0, nose_z_mm], [0, 0, offset_mm[2]], offset_mm])[:, view]
    size_mm = _ARROW_MM + 20 + max(np.abs(offset_mm[:2]).max(), (nose_z_mm - offset_mm[2]) / 2, housing_mm)
    level_mm = 0.0 if up == 1 else (nose_z_mm + offset_mm[2]) / 2
    if up == 1:
        axes.add_patch(Circle((0, 0), housing_mm, fc="#dddddd"))
    else:
        _box(axes, np.array([[-housing_mm, nose_z_mm], [housing_mm, level_mm + size_mm]]), fc="#dddddd")
    axes.plot(*holder_mm.T, color=GREY, linewidth=3)
    axes.plot(*holder_mm[-1], "o", color=BLUE, ms=8)
    if np.linalg.norm(aim := np.array(plan.aims[number - 1].direction)[view]) > 0.3:  # else it is seen end on
        axes.arrow(*holder_mm[-1], *(_ARROW_MM * aim), width=4, head_width=24, length_includes_head=True, color="black")
    axes.set(title=title, xlim=(-size_mm, size_mm), ylim=(level_mm - size_mm, level_mm + size_mm), aspect="equal")
    axes.set(xticks=[], yticks=[], xlabel="+X →", ylabel=f"+{'XYZ'[up]} →")


def _box(axes: Axes, corners_mm: Floats, **style: object) -> None:
    width_mm, height_mm = corners_mm[1] - corners_mm[0]
    axes.add_patch(Rectangle(tuple(corners_mm[0]), width_mm, height_mm, **style))  # type: ignore[arg-type]


def _name_places(axes: Axes, names: list[str], places_mm: Floats) -> None:
    """Places that nearly coincide in this view share a label."""
    near = np.linalg.norm(places_mm[:, None] - places_mm, axis=2) <= max(0.06 * np.ptp(places_mm, axis=0).max(), 70)
    first = near.argmax(axis=1)
    for index in np.unique(first):
        members = sorted(np.flatnonzero(first == index), key=lambda member: places_mm[member, 0])
        place_mm = places_mm[members, 0].mean(), places_mm[members, 1].max()
        label = ", ".join(names[member] for member in members)
        axes.annotate(label, place_mm, (0, 6), textcoords="offset points", ha="center", fontweight="bold")
