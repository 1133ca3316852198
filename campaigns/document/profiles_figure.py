"""The figure of an error map's profiles."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from campaigns.document.figures import BLUE, ORANGE, PALE, house_style, new_figure
from campaigns.document.language import tr, tr_phrase
from campaigns.document.rounding import UNITS
from mmt.model.error_map import ErrorMap
from mmt.model.names import AXES, Naming, meaning, position_unit, profiles_of, shown_name, unit
from multilat.arrays import Floats
from multilat.errors import InputError


@house_style()
def profiles_figure(
    error_map: ErrorMap,
    expanded: Floats,
    letters: str | None = None,
    *,
    names: Naming = "vdi",
    label: str = "",
    others: Mapping[str, ErrorMap] | None = None,
) -> Figure:
    """Return the six profiles of some axes in a column each, with their bands, and any ``others`` over them."""
    machine = error_map.machine
    letters = letters.lower() if letters else "".join(machine.letters[axis] for axis in machine.moving_axes)
    if not set(letters) <= set(machine.chain.lower()):
        raise InputError(f"The axes {letters.upper()} are not all in the chain {machine.chain}. Name some that are.")
    whole_page = set(AXES) <= set(letters)
    figure = new_figure(9.2 if whole_page else 7.2)
    figure.set_figwidth(max(figure.get_figwidth(), 2.5 * len(letters)))
    figure.set_layout_engine("none")  # a fixed grid draws in half the time
    spacing = {"left": 0.075, "right": 0.985, "bottom": 0.045 if whole_page else 0.06, "top": 0.94}
    spacing |= {"hspace": 0.3 if whole_page else 0.36, "wspace": 0.27}
    panels = figure.subplots(6, len(letters), sharex="col", squeeze=False, gridspec_kw=spacing)
    label, legend = label or tr("error, with its 95 % band"), {}
    for index, name in enumerate(name for letter in letters for name in profiles_of(letter)):
        axes, nodes = panels[index % 6, index // 6], machine.nodes_of(name)
        values, band_width = error_map[name], expanded[machine.slices[name]]
        band = axes.fill_between(nodes, values - band_width, values + band_width, color=PALE, linewidth=0)
        legend[label] = (band, *axes.plot(nodes, values, ".-", color=BLUE, ms=3))
        for other_label, other in (others or {}).items():
            if name not in other.machine.errors:
                continue
            line, colour = (":", "black") if other.covariance is None else ("--", ORANGE)
            legend[other_label] = tuple(
                axes.plot(other.machine.nodes_of(name), other[name], line, color=colour, lw=1.1)
            )
        if np.isnan(values).all():
            axes.text(0.5, 0.5, tr("not determined"), transform=axes.transAxes, ha="center")
        axes.set_title(f"{shown_name(name, names)}: {tr_phrase(meaning(name))}", loc="left", pad=3, fontsize=8)
        axes.set_ylabel(UNITS[unit(name)])
        axes.yaxis.set_label_coords(-0.055 * min(len(letters), 3), 0.5)  # fixed places need no measuring of the ticks
        axes.xaxis.set_label_coords(0.5, -0.2 if whole_page else -0.3)
        axes.set_xlim(nodes[0], nodes[-1])
        if name[0] in AXES:
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 3, 6, 9, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.grid()
        axes.set_axisbelow(True)
    for axes, axis in zip(panels[-1], letters, strict=True):
        axes.set_xlabel(f"{axis.upper()} ({UNITS[position_unit(axis)]})")
    figure.legend(legend.values(), legend.keys(), loc="upper center", ncols=3)  # type: ignore[call-overload]
    return figure
