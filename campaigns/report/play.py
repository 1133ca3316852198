"""The play of the axes, for the certificate and the working report."""

from collections.abc import Iterator

import numpy as np

from campaigns.document import Block, Heading, Picture, TableBlock, with_uncertainty
from campaigns.document.figures import series_figure, svg
from campaigns.document.language import tr
from campaigns.document.rounding import UNITS
from campaigns.report.summary import Summary
from mmt.model.error_map import ErrorMap
from mmt.model.names import position_unit, profiles_of, shown_name, unit


def play_section(summary: Summary) -> Iterator[Block]:
    """Yield the lost motion of each axis, where it was identified, and any play beyond that."""
    result = summary.calibration.evaluation
    error_map, machine = result.error_map, result.error_map.machine
    blocks: list[Block] = []
    if error_map.reversal_um is not None and result.u_reversal_um is not None:
        values = list(map(with_uncertainty, error_map.reversal_um, 2 * result.u_reversal_um))
        rows = [("XYZ"[axis], values[axis]) for axis in machine.linear_axes().moving_axes]
        caption = tr("Lost motion (95 %). An axis stops half of it short of the profile, in either direction.")
        blocks.append(TableBlock([tr("Axis"), f"{tr('Reversal')} (µm)"], rows, caption))
    if any(term.kind == "play" and (term.axis >= 3 or term.coefficients[1:].any()) for term in error_map.terms):
        blocks += [_play_table(summary), *_lost_motion_figure(error_map)]
    if blocks:
        yield Heading(tr("Reversal"))
        yield from blocks


def _play_table(summary: Summary) -> TableBlock:
    error_map = summary.calibration.error_map
    machine, play, uncertainties = error_map.machine, error_map.play, error_map.play_uncertainties

    def cell(name: str) -> str:
        own = machine.slices[name]
        sizes = np.where(uncertainties[own] > 0, np.abs(play[own]), -1.0)  # one that was not fitted has none
        at = own.start + int(sizes.argmax())
        figure = with_uncertainty(play[at] if sizes.max() >= 0 else np.nan, 2 * uncertainties[at])
        return f"{shown_name(name, summary.names)}\t{figure}"

    letters = [machine.letters[axis] for axis in machine.moving_axes]
    labels = [tr("Along {axis}, µm", axis=axis) for axis in "XYZ"] + [
        tr("About {axis}, µrad", axis=axis) for axis in "XYZ"
    ]
    rows = [[label, *(cell(profiles_of(letter)[k]) for letter in letters)] for k, label in enumerate(labels)]
    caption = tr(
        "Play: each error after a move in the negative direction, less that after one in the positive direction, "
        "where this is largest (95 %). A dash: none was found."
    )
    header = [tr("Error"), *(tr("{axis} axis", axis=letter.upper()) for letter in letters)]
    return TableBlock(header, rows, caption, named_cells=True)


def _lost_motion_figure(error_map: ErrorMap) -> Iterator[Picture]:
    machine, play, uncertainties = error_map.machine, error_map.play, error_map.play_uncertainties
    series = {}
    for name in machine.positioning:
        own = machine.slices[name]
        if len(np.unique(play[own][np.isfinite(play[own])])) > 1:
            label = f"{name[0].upper()} ({UNITS[unit(name)]})"
            series[label] = machine.nodes_of(name), play[own], 2 * uncertainties[own]
    if series:
        units = ", ".join(dict.fromkeys(UNITS[position_unit(label[0])] for label in series))
        figure = series_figure(series, f"{tr('position')} ({units})")
        yield Picture(svg(figure), tr("The lost motion along each axis (95 %)."))
