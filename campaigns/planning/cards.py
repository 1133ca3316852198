"""The parts of the set-up sheet that the operator works from: the bodies that were assumed, and a card for each run."""

import math

from campaigns.campaign.schema import RunSection
from campaigns.compensation.gcode.controls import Control
from campaigns.document import Block, Facts, Heading, Picture
from campaigns.document.figures import svg
from campaigns.planning.pictures import run_figure
from campaigns.planning.program import program_name
from mmt.measurements.runs import has_measured_length
from multilat.arrays import Vector
from uncertainty.experiment.layout import PlannedRun
from uncertainty.planning import Plan
from uncertainty.planning.bodies import highest_table_mm
from uncertainty.planning.site import face_z_mm, spindle_of, table_middle_mm, table_radius_mm

_CARDS_ON_A_PAGE = 2


def table_sentence(plan: Plan) -> str:
    """Return what a plan knows of the table, which matters most for its safety."""
    machine, site = plan.task.machine, plan.task.site
    if (face_mm := face_z_mm(site, machine)) is None:
        lowest_mm = min(plan.reflectors_mm(number)[:, 2].min() for number in range(1, len(plan.layout) + 1))
        return (
            f"The table's height is not given, so the plan takes all above Z = {highest_table_mm(site, machine):zg} mm "
            f"to be free; the reflector goes down to {lowest_mm:z.0f} mm. Give table_face_mm in [plan], and it uses "
            "the room that there is, and stands the instrument on the table."
        )
    face = f"The table's face is at Z = {face_mm:zg} mm"
    if site.table_face_mm is None:
        face += f", which was taken from centre_mm of {machine.chain[0]}"
    if table_middle_mm(machine) is None:
        return f"{face} (table_face_mm)."
    return f"{face} (table_face_mm), and its radius is {table_radius_mm(site, machine):g} mm (table_radius_mm)."


def assumed_bodies(plan: Plan) -> list[str]:
    """Return a sentence for each body, with the keys of ``[plan]`` that change it."""
    machine, site = plan.task.machine, plan.task.site
    spindle, boxes = spindle_of(site, machine), len(site.keep_out_mm)
    tilt = f" The table tilts it by at most {site.instrument_tilt_deg:g}° (instrument_tilt_deg)."
    return [
        table_sentence(plan),
        f"The ram or spindle has a radius of at most {spindle.housing_radius_mm:g} mm (housing_radius_mm). Its nose is "
        f"at Z = {spindle.nose_z_mm:zg} mm from the point that the scales read (nose_z_mm).",
        f"The instrument fits in a radius of {site.instrument_radius_mm:g} mm (instrument_radius_mm), with its centre "
        f"{site.instrument_height_mm:g} mm above its foot (instrument_height_mm)."
        + (tilt if table_middle_mm(machine) is not None else ""),
        f"Nothing else is in the way{f', but for {boxes} keep-out box(es)' if boxes else ''}. Clamps, cables, columns "
        "and the walls of a cradle are known only as boxes (keep_out_mm). Run each program slowly the first time.",
    ]


def run_card(plan: Plan, number: int, section: RunSection, control: Control) -> list[Block]:
    """Return all that the operator needs for one run."""
    machine, site, run, aim = plan.task.machine, plan.task.site, plan.layout[number - 1], plan.aims[number - 1]
    place = f"Its centre is at {vector_text(run.position_mm)} mm"
    if (middle_mm := table_middle_mm(machine)) is not None:
        x_mm, y_mm = run.position_mm[:2] - middle_mm
        place += f": X {x_mm:+z.0f} and Y {y_mm:+z.0f} mm from the table's middle"
    if (face_mm := face_z_mm(site, machine)) is not None:
        place += f", {run.position_mm[2] - face_mm:.0f} mm above the table's face"
    if number > 1 and plan.layout[number - 2].position_mm == run.position_mm:
        place = f"Leave it where it is. {place}"
    azimuth_deg, elevation_deg = angles_deg(aim.direction)
    way = f"Azimuth {azimuth_deg:z.0f}° from +X towards +Y, elevation {elevation_deg:z.0f}°"
    if elevation_deg < -89 or run.spindle_deg is not None:
        way = "Straight down"
    facts = [
        ("Instrument", f"{place}."),
        ("Reflector", f"{_holder(plan, run.offset_mm)}; offset {vector_text(run.offset_mm)} mm."),
        ("Aim", f"{way}. The beams arrive within {aim.cone_deg / 2:.0f}° of that."),
        *_spindle_facts(run),
        ("Program", f"programs/{program_name(number, run.station, control)}"),
        ("Record into", f"{section.file}: {len(run.points_mm)} points in {plan.task.pace.measuring_min(run):.0f} min"),
    ]
    caption = "The arrow shows where the reflector looks." + " All angles are at zero." * bool(machine.rotary)
    return [
        Heading(f"Run {number}, station {run.station}", new_page=(number - 1) % _CARDS_ON_A_PAGE == 0),
        Facts(facts),
        Picture(svg(run_figure(plan, number)), caption),
    ]


def _spindle_facts(run: PlannedRun) -> list[tuple[str, str]]:
    facts = []
    if run.spindle_deg is not None:
        turns = (
            "It turns during this run, which finds its centre line. Where the program cannot turn it, it pauses for "
            "you to do so; a few degrees off do no harm. Mount the reflector within a millimetre of the centre line."
        )
        facts.append(("Spindle", turns))
    if has_measured_length(run.mounting_mm):
        length = (
            "Measure this one on a presetter or with a tool setter, from the point that the scales read to the "
            "centre of the reflector: to the tip of its sphere, less the radius. Enter it, with a minus sign, as Z "
            f"of this run's offset_mm in campaign.toml. It counts as known to {run.mounting_mm[2]:g} mm "
            "(reflector_mounting_mm)."
        )
        facts.append(("Tool length", length))
    return facts


def _holder(plan: Plan, offset_mm: Vector) -> str:
    below_mm = spindle_of(plan.task.site, plan.task.machine).nose_z_mm - offset_mm[2]
    height = f"{below_mm:g} mm below the nose" if below_mm > 0 else "Level with the nose"
    if below_mm < 0:
        height = f"{-below_mm:g} mm above the nose"
    arms = [f"{abs(mm):g} mm along {'+-'[mm < 0]}{axis}" for axis, mm in zip("XY", offset_mm, strict=False) if mm]
    return f"{height}, on an arm of {' and '.join(arms)}" if arms else f"{height}, on the centre line"


def angles_deg(direction: Vector) -> tuple[float, float]:
    """Return the azimuth and the elevation of a direction."""
    x, y, z = direction
    return math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))


def vector_text(vector: Vector) -> str:
    """Return the three numbers of a vector."""
    return ", ".join(f"{value:zg}" for value in vector)
