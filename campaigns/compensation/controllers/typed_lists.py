"""Plain lists to type in, for controls whose tables are documented and whose files are not."""

from dataclasses import dataclass

from campaigns.compensation.controllers.draft import (
    Draft,
    TableOptions,
    as_stored,
    lost_motion_um,
    reversal_left,
    spaced_from,
    unconfirmed_sign,
)
from campaigns.files.output import csv_text
from mmt.compensation.tables import FilledMap
from mmt.model.machine import NO_OFFSET
from multilat.arrays import UM_PER_MM
from multilat.errors import Finding, InputError


@dataclass(frozen=True, slots=True, kw_only=True)
class Screen:
    """What a control's screen asks for."""

    instruction: str
    most_rows: int
    cross: bool = False  # it has a column for each corrected axis
    both_ways: bool = False  # or one for each direction of travel
    inch_spacing: float | None = None  # its rows lie so many inches apart from machine zero, and its values are inches


HEIDENHAIN = Screen(
    instruction="Type each list into the .COM table of its axis, with the positions as AXISPOS from the machine datum. "
    "A TNC 407 needs rows that are a power of two times 0.1 µm apart, which these are not.",
    most_rows=256,
    cross=True,
)
FAGOR = Screen(
    instruction="Set NPOINTS (P16) to the number of rows, type in both directions, and turn LSCRWCOM (P15) on.",
    most_rows=1000,
    both_ways=True,
)
HAAS = Screen(
    instruction="Type each list in from machine zero downwards. This follows the manual of 1999, whose control takes "
    "127 encoder steps at most; nothing is known of later ones.",
    most_rows=256,
    inch_spacing=0.5,
)
MACH4 = Screen(
    instruction="Give each screw map the first position as its start and the span as its length, and type in the rows. "
    "A build up to 4780 has one map for both directions: take their mean.",
    most_rows=1000,
    both_ways=True,
)


def draft(filled: FilledMap, options: TableOptions, *, name: str, screen: Screen) -> Draft:
    """Return a list for each axis; by default with a row for each node, since someone must type them."""
    error_map = filled.error_map
    unit, unit_mm = ("in", 25.4) if options.inch or screen.inch_spacing else ("mm", 1.0)
    if screen.inch_spacing:
        if options.rows is not None:
            raise InputError(f"The rows of {name} lie {screen.inch_spacing} inch apart. Leave out --rows.")
        tables = spaced_from(
            options.axis_tables(error_map, most=screen.most_rows, cross=False), NO_OFFSET, 25.4 * screen.inch_spacing
        )
    else:
        tables = options.axis_tables(error_map, most=screen.most_rows, cross=screen.cross, per_node=1)
    decimals = 5 if options.inch else 4
    tables, files = as_stored(tables, UM_PER_MM * unit_mm * 10.0**-decimals), {}
    for axis, (line_mm, errors_um) in enumerate(zip(tables.lines_mm, tables.errors_um, strict=True)):
        columns = dict(zip("xyz", errors_um.T, strict=True)) if screen.cross else {"value": errors_um[:, axis]}
        if screen.both_ways:
            both_um = errors_um[:, [axis]] + lost_motion_um(error_map, axis, line_mm, options.offset_mm)
            columns = {"positive": both_um[:, 0], "negative": both_um[:, 1]}
        rows = slice(None, None, -1 if screen.inch_spacing else 1)
        listed = {
            f"{key}_{unit}": (options.sign * column / UM_PER_MM / unit_mm)[rows] for key, column in columns.items()
        }
        files[f"{name}-{'xyz'[axis]}.csv"] = csv_text(
            {f"position_{unit}": line_mm[rows] / unit_mm} | listed, decimals=decimals
        )
    findings = [unconfirmed_sign("these lists", options), Finding("loading", screen.instruction, "note")]
    if screen.inch_spacing and error_map.extent_mm.max() > 1:
        text = (
            "The map reaches above machine zero, where this control has no rows. Check that it is in machine "
            "coordinates."
        )
        findings.append(Finding("beyond-zero", text))
    findings += [] if screen.both_ways else reversal_left(error_map, "the backlash setting")
    return Draft(files=files, table=tables, findings=tuple(findings), comments=dict.fromkeys(files, "# {text}"))
