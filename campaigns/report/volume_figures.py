"""Figures of the volumetric error."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from campaigns.document.figures import BLUE, figure_with_margins, house_style, new_figure
from campaigns.document.language import tr
from mmt.model.error_map import ErrorMap
from multilat.arrays import Floats, Vector


@house_style()
def deformed_grid_figure(error_map: ErrorMap, offset_mm: Vector) -> Figure:
    """Return a grid on the floor, back and one side of the volume, and its edges, with the errors magnified."""
    travel_mm = error_map.machine.travel_mm
    shown = [(2, 0), (1, 1), (0, 0)]  # axis held, and at which end: the faces behind the others
    shares = [
        np.insert(np.column_stack([np.linspace(0, 1, 25), np.full(25, level)])[:, ::order], axis, end, axis=1)
        for axis in range(3)
        for end in (0, 1)
        for level in (np.linspace(0, 1, 5) if (axis, end) in shown else (0, 1))
        for order in (1, -1)
    ]
    nominal_mm = travel_mm[:, 0] + np.array(shares) * np.ptp(travel_mm, axis=1)
    errors_um = _errors_or_nan(error_map, nominal_mm, offset_mm)
    wanted = 120 * np.ptp(travel_mm, axis=1).max() / max(np.nan_to_num(np.abs(errors_um)).max(), 0.1)
    magnification = float(f"{wanted:.0e}")
    figure = new_figure(4.2)
    axes = figure.add_subplot(projection="3d", proj_type="ortho")
    axes.add_collection(
        Line3DCollection(nominal_mm, colors="#666", linewidths=0.6, linestyles=":", label=tr("nominal"))
    )
    label = tr("actual, errors magnified {0:,.0f} times", magnification)
    deformed_mm = nominal_mm + 1e-3 * magnification * errors_um
    axes.add_collection(Line3DCollection(deformed_mm, colors=BLUE, linewidths=0.9, label=label))
    limits_mm = travel_mm + 0.08 * np.ptp(travel_mm, axis=1).max() * np.array([-1, 1])
    axes.set(xlim=limits_mm[0], ylim=limits_mm[1], zlim=limits_mm[2], xlabel="X (mm)", ylabel="Y (mm)", zlabel="Z (mm)")
    axes.set_box_aspect(np.ptp(limits_mm, axis=1), zoom=1.2)
    axes.view_init(22, -62)
    axes.grid(False)
    for axis, limits in zip((axes.xaxis, axes.yaxis, axes.zaxis), travel_mm, strict=True):
        axis.set_ticks(np.linspace(limits[0], limits[1], 3))
        axis.pane.set_visible(False)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


@house_style()
def error_maps_figure(error_map: ErrorMap, offset_mm: Vector) -> Figure:
    """Return the length of the error vector in the lowest, middle and highest measured XY plane."""
    covered_mm = error_map.covered_grid_mm(offset_mm, 3)
    x_mm, y_mm = (np.linspace(low, high, 25) for low, high in error_map.machine.travel_mm[:2])
    heights_mm = np.unique(covered_mm[:, 2])
    grid_mm = np.stack(np.meshgrid(x_mm, y_mm, heights_mm), axis=-1)
    sizes_um = np.linalg.norm(_errors_or_nan(error_map, grid_mm, offset_mm), axis=-1)
    levels = MaxNLocator(8).tick_values(0, max(np.nan_to_num(sizes_um).max(), 0.01))
    height_in = float(np.clip(0.8 + 2 * np.ptp(y_mm) / np.ptp(x_mm), 1.8, 3.5))
    figure = figure_with_margins(height_in, right_in=0.65, top_in=0.25)
    panels = figure.subplots(1, len(heights_mm), sharey=True, squeeze=False)[0]
    for index, axes in enumerate(panels):
        filled = axes.contourf(x_mm, y_mm, np.ma.masked_invalid(sizes_um[..., index]), levels, cmap="cividis")
        axes.set(title=tr("Z = {0:g} mm", heights_mm[index]), xlabel="X (mm)")
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    panels[0].set_ylabel("Y (mm)")
    figure.colorbar(filled, ax=panels, label=tr("error (µm)"), aspect=12, fraction=0.03, pad=0.04)
    return figure


def _errors_or_nan(error_map: ErrorMap, points_mm: Floats, offset_mm: Vector) -> Floats:
    flat_mm = points_mm.reshape(-1, 3)
    errors_um, covered = np.full(flat_mm.shape, np.nan), error_map.covers(flat_mm, offset_mm)
    errors_um[covered] = error_map.error_um(flat_mm[covered], offset_mm)
    return errors_um.reshape(points_mm.shape)
