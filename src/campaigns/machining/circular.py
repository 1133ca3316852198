"""Files of the circular test: faults in, traces in and out, and the polar plot."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field, create_model

from campaigns.figures import BLUE, GREY, ORANGE, house_style, new_figure
from campaigns.output import PathLike, csv_text
from campaigns.settings_file import Number, Section, Triple, parse_settings
from campaigns.tables import Column, read_bytes, read_table
from mmt.machining import AxisFaults, CircularTest, Faults, Trace
from mmt.machining.circular import DIRECTIONS
from mmt.names import vdi_name
from multilat.errors import Finding, InputError

_AXIS_KEYS: dict[str, Any] = {field.name: (Number, field.default) for field in fields(AxisFaults)}
_Axis: Any = create_model("_Axis", __base__=Section, **_AXIS_KEYS)


class _FaultsFile(Section):
    format: int = 1
    chain: str = "XYZ"
    offset_mm: Triple = (0.0, 0.0, 0.0)
    follow_guideways: bool = False
    geometry: dict[str, Number | list[Number]] = Field(default_factory=dict)
    x: _Axis = _Axis()
    y: _Axis = _Axis()
    z: _Axis = _Axis()


def read_faults(path: PathLike) -> Faults:
    """Read a TOML file whose keys are the fields of ``Faults``."""
    file = parse_settings(read_bytes(Path(path)), Path(path), _FaultsFile, newest_format=1)
    return Faults(
        **{axis: AxisFaults(**getattr(file, axis).model_dump()) for axis in "xyz"},
        geometry={vdi_name(name) or name: terms for name, terms in file.geometry.items()},
        chain=file.chain,
        offset_mm=file.offset_mm,
        follow_guideways=file.follow_guideways,
    )


def read_trace(path: PathLike, *, overshoot_deg: float = 0.0) -> tuple[Trace, tuple[Finding, ...]]:
    """Read ``direction,angle_deg,deviation_um``, and drop ``overshoot_deg`` at both ends of each run."""
    table = read_table(Path(path), [Column("direction", "text"), Column("angle_deg"), Column("deviation_um")])
    directions = np.array([DIRECTIONS.get(text.upper(), 0.0) for text in table.texts("direction")])
    if not directions.all():
        raise table.error(int(np.abs(directions).argmin()), "direction", "this is no direction. Write CW or CCW.")
    trace = Trace(
        directions=directions, angles_deg=table.numbers("angle_deg"), deviations_um=table.numbers("deviation_um")
    )
    kept, findings = np.ones(len(table), dtype=bool), list(table.findings)
    for name, run in trace.runs.items():
        turned_deg = np.unwrap(trace.angles_deg[run], period=360)
        kept[run] = np.minimum(turned_deg - turned_deg.min(), turned_deg.max() - turned_deg) >= overshoot_deg
        if not kept[run].any():
            raise InputError(f"{path}: the overshoot leaves nothing of the {name} run. Give it in degrees, per end.")
        if (span_deg := np.ptp(turned_deg) - 2 * overshoot_deg) > 362:
            text = f"The {name} run spans {span_deg:.0f}°. Drop its run-in and run-out with --overshoot-deg."
            findings.append(Finding("overshoot", text))
    return trace.part(kept), tuple(findings)


def trace_csv(trace: Trace) -> str:
    """Return a trace as ``read_trace`` reads it."""
    directions = ["CCW" if sign > 0 else "CW" for sign in trace.directions]
    return csv_text({"direction": directions, "angle_deg": trace.angles_deg, "deviation_um": trace.deviations_um})


@house_style()
def polar_figure(test: CircularTest, traces: Mapping[str, Trace]) -> Figure:
    """Draw traces side by side on one scale, each about its own least-squares circle."""
    figure = new_figure(4.6 if len(traces) == 1 else 3.1)
    centred = {title: trace.centred_um() - trace.circle_um()[0] for title, trace in traces.items()}
    reach_um = max(0.1, *(np.abs(values).max() for values in centred.values()))
    for place, (title, trace) in enumerate(traces.items(), start=1):
        axes = figure.add_subplot(1, len(traces), place, projection="polar")
        axes.plot(np.linspace(0, 2 * np.pi, 181), np.zeros(181), color=GREY, linewidth=0.6)
        for name, run in trace.runs.items():
            colour, line = (BLUE, "-") if name == "CCW" else (ORANGE, "--")
            axes.plot(
                np.radians(trace.angles_deg[run]), centred[title][run], line, color=colour, linewidth=0.9, label=name
            )
        axes.set(title=title, ylim=(-3 * reach_um, 1.3 * reach_um))
        axes.spines["polar"].set_visible(False)
        step_um = float(f"{reach_um:.1g}")
        axes.set_yticks([-step_um, step_um], [f"{-step_um:g}", f"+{step_um:g} µm"])
        axes.set_xticks(np.radians([0, 90, 180, 270]), [f"{sign}{axis}" for sign in "+−" for axis in test.plane])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(f"{test.plane} plane, radius {test.radius_mm:g} mm, feed {test.feed_mm_per_min:g} mm/min")
    return figure
