"""The set-up sheet: what the person at the machine needs, and what to expect."""

import math
from dataclasses import asdict, replace
from pathlib import Path

from campaigns.campaign.run_tables import TRACE_SUFFIX
from campaigns.campaign.schema import CampaignFile
from campaigns.compensation.gcode.controls import CONTROLS
from campaigns.document import Block, Callout, Document, Facts, Heading, Picture, TableBlock
from campaigns.document.figures import svg
from campaigns.document.rounding import MISSING, UNITS
from campaigns.planning.cards import angles_deg, assumed_bodies, run_card, vector_text
from campaigns.planning.pictures import stations_figure
from mmt.identification.terms.room import room_sentence
from mmt.model.names import is_axis_offset, iso_name, meaning, unit
from uncertainty.planning import Plan
from uncertainty.sources.declared import CONDITIONS, TRACKER_KEYS

_TRACKER_COLUMNS = "tracker_x_mm, tracker_y_mm, tracker_z_mm"
_CLAMPS = "The programs release no clamp of a rotary axis, unless at_start in [plan] has the builder's codes for that."


def summary(plan: Plan) -> list[tuple[str, str]]:
    """Return the figures by which plans are compared, with their labels."""
    stations = len({run.station for run in plan.layout})
    with_lengths = not all(run.tracker for run in plan.layout)
    measured = "lengths" if with_lengths else "tracker points"
    if plan.task.pace.continuous:
        measured = "corners of continuous paths"
    rows = [
        ("Effort", f"{plan.lengths:,} {measured} in {len(plan.layout)} runs from {stations} stations"),
        ("Duration", f"{plan.duration_h:.1f} h, setting up included"),
    ]
    if not plan.task.pace.continuous:
        rows.append(("Without stops", f"{_saving(plan)} less, with --continuous and the controller's trace"))
    else:
        rows.append(("Without stops", f"{_saving(plan)} less than stopping at each corner"))
    expected = room_sentence(plan.task.expected_sources.disturbances.sizes).replace("um", "µm")
    room = "as declared" if plan.task.room == "white noise" and expected else plan.task.room
    rows.append(("Room", f"{room}: {expected}" if expected else room))
    offsets = [name for name in plan.task.machine.errors if is_axis_offset(name)]
    count = len(plan.task.machine.errors) - len(offsets)
    for method, evaluation in plan.evaluations.items():
        figures = f"mean of the {count} errors {_figure(plan.mean_expanded(method))} µm or µrad"
        if math.isfinite(evaluation.volumetric_um):
            figures = f"volumetric {_figure(evaluation.volumetric_um)} µm, {figures}"
        rows.append((f"Expanded uncertainty, {method} method", figures))
    if offsets:
        largest = _figure(max(plan.expanded()[name] for name in offsets))
        rows.append(("Axis offsets, not in that mean", f"{', '.join(offsets)}: up to {largest} µm"))
    stray, step = (f"{size:.1f} µm" if size < math.inf else "not everywhere" for size in (plan.stray_um, plan.break_um))
    return [
        *rows,
        ("Detectable anywhere", f"stray length {stray}, beam break {step}" if with_lengths else f"stray point {stray}"),
    ]


def _saving(plan: Plan) -> str:
    stopping, passing = (replace(plan.task.pace, continuous=choice).duration_h(plan.layout) for choice in (False, True))
    return f"{60 * (stopping - passing):.0f} min"


def runs_table(plan: Plan) -> TableBlock:
    """Return a row for each run."""
    rows = [
        [
            str(number),
            run.station,
            vector_text(run.position_mm),
            vector_text(run.offset_mm),
            "{:z.0f}, {:z.0f}".format(*angles_deg(aim.direction)),
            f"{aim.cone_deg:.0f}",
            str(len(run.points_mm)),
            f"{plan.task.pace.measuring_min(run):.0f}",
        ]
        for number, (run, aim) in enumerate(zip(plan.layout, plan.aims, strict=True), start=1)
    ]
    return TableBlock(
        ("Run", "Station", "Position (mm)", "Offset (mm)", "Reflector (°)", "Cone (°)", "Points", "Minutes"),
        rows,
        "Position is that of the instrument's centre, in the frame of the scale readings. Reflector gives the "
        "direction in which it looks: the azimuth from +X towards +Y, then the elevation. Cone is the full angle "
        "within which the beams arrive. Minutes are those of measuring.",
        labels=2,
    )


def setup_sheet(plan: Plan, settings: CampaignFile) -> Document:
    """Return the sheet."""
    machine, control = plan.task.machine, CONTROLS[settings.plan.control or "linuxcnc"]
    size = " × ".join(f"{high - low:g}" for low, high in machine.travel_mm)
    blocks: list[Block] = [Callout("What this plan assumes; check it first", assumed_bodies(plan), warning=True)]
    blocks += [
        Callout(title, [finding.message for finding in findings], warning=True)
        for title, findings in (("This layout breaks limits", plan.breaches), ("Warnings", plan.findings))
        if findings
    ]
    blocks += [
        Facts(summary(plan)),
        Picture(svg(stations_figure(plan)), "Where the instrument stands."),
        Heading("Runs"),
        runs_table(plan),
        _steps(plan, settings),
    ]
    if doubts := control.doubts(rotary=bool(machine.rotary)):
        blocks.append(Callout(f"Check on the {control.dialect.title}", doubts, warning=True))
    for number in range(1, len(plan.layout) + 1):
        blocks += run_card(plan, number, settings.run[number - 1], control)
    blocks += [
        Heading("Predicted uncertainty", new_page=True),
        _uncertainties(plan),
        Facts(_assumptions(plan)),
    ]
    subtitle = ", ".join(filter(None, (settings.machine.name, f"{size} mm", f"chain {machine.chain}")))
    return Document(title="Set-up sheet", subtitle=subtitle, blocks=blocks)


def _steps(plan: Plan, settings: CampaignFile) -> Callout:
    reflectors_mm = [point for number in range(1, len(plan.layout) + 1) for point in plan.reflectors_mm(number)]
    swept = ", ".join(
        f"{axis} {min(values):z.0f} to {max(values):z.0f}"
        for axis, values in zip("XYZ", zip(*reflectors_mm, strict=True), strict=True)
    )
    return Callout(
        "For each run",
        [
            f"Keep the reflector's room free: {swept} mm.",
            "Set the instrument down upright, within 10 mm of its position.",
            "Start the run's program from the folder programs, slowly the first time, and with no reflector in the "
            "spindle, since orienting turns it. At each pause a comment says what to do: raise Z, mount and aim the "
            "reflector, lock the beam, and stop recording. Let the program run to its end.",
            *_recording(plan, settings),
            "The instrument rides with the workpiece. If the table moves, clamp it to the table and not to the floor.",
            *([_CLAMPS] if plan.task.machine.rotary else []),
        ],
    )


def _recording(plan: Plan, settings: CampaignFile) -> list[str]:
    file, axes = Path(settings.run[0].file), ", ".join(plan.task.machine.columns)
    trace = f"{file.stem}{TRACE_SUFFIX}{file.suffix}, with the columns time_s, {axes}"
    trackers = [str(number) for number, run in enumerate(plan.layout, start=1) if run.tracker]
    if len(trackers) == len(plan.layout):
        reading, columns = "reading", _TRACKER_COLUMNS
    elif trackers:
        reading, columns = "reading", f"length_mm (in the tracker's runs {', '.join(trackers)}: {_TRACKER_COLUMNS})"
    else:
        reading, columns = "length", "length_mm"
    stream = f"Record time_s and {columns} throughout into the run's file beside campaign.toml, such as {file}"
    if plan.task.pace.continuous:
        return [
            f"{stream}, at 10 Hz or more.",
            f"Record the controller's actual positions meanwhile, at 10 Hz or more, into {trace}. A continuous run "
            "cannot be used without them. The two clocks need not agree.",
        ]
    return [
        f"{stream}, at 1 Hz or more. One {reading} for each point will do as well, or a table that also has {axes}.",
        f"If the controller can log its actual positions, save them as {trace}. The two clocks need not agree. Without "
        "the positions, repositioning counts as noise, and the uncertainty is larger than predicted here.",
    ]


def _uncertainties(plan: Plan) -> TableBlock:
    expanded = [plan.expanded(method) for method in plan.evaluations]
    return TableBlock(
        ("Error", "ISO 230-1", "Meaning", "Unit", *(f"U, {method} method" for method in plan.evaluations)),
        [
            [name, iso_name(name), meaning(name), UNITS[unit(name)], *(_figure(one[name]) for one in expanded)]
            for name in plan.task.machine.errors
        ],
        "Expanded uncertainty (95 %), averaged over the nodes, by linear propagation of the declared sources; "
        f"{MISSING} where the layout leaves a gap. The mean on the first page counts µm and µrad alike. The volumetric "
        "uncertainty is that of the linear axes' error vector, as an rms over the volume.",
        labels=4,
    )


def _assumptions(plan: Plan) -> list[tuple[str, str]]:
    reach, pace, sources = plan.task.reach, plan.task.pace, asdict(plan.task.expected_sources).items()
    turning = f"{pace.rotary_feed_deg_per_min:g}°/min, " if plan.task.machine.rotary else ""
    unused = CONDITIONS if any(run.tracker for run in plan.layout) else CONDITIONS + TRACKER_KEYS
    return [
        ("Sources", ", ".join(f"{name} = {value:g}" for name, value in sources if value and name not in unused)),
        (
            "Reach",
            f"{reach.range_mm[0]:g} to {reach.range_mm[1]:g} mm, clearance {reach.clearance_mm:g} mm, elevation "
            f"{reach.elevation_deg[0]:g}° to {reach.elevation_deg[1]:g}°, reflector cone {reach.cone_deg:g}°",
        ),
        (
            "Pace",
            f"{pace.feed_mm_per_min:g} mm/min, {turning}dwell {pace.dwell_s:g} s, {pace.station_min:g} min a station, "
            f"{pace.run_min:g} min a run",
        ),
    ]


def _figure(value: float) -> str:
    if not math.isfinite(value):
        return MISSING
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")
