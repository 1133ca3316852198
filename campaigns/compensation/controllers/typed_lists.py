"""Plain lists to type in, for controls whose tables are documented and whose files are not."""

from dataclasses import dataclass, replace

import numpy as np

from campaigns.compensation.controllers.active import ActiveFolder, Column, joined
from campaigns.compensation.controllers.draft import (
    Draft,
    Request,
    TableOptions,
    as_stored,
    reversal_left,
    spaced_from,
    unconfirmed_sign,
)
from campaigns.files.output import csv_text
from campaigns.files.tables import Column as TableColumn
from campaigns.files.tables import read_table
from mmt.compensation.tables import AxisTables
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


def draft(request: Request, *, name: str, screen: Screen) -> Draft:
    """Return a list for each axis; by default with a row for each node, since someone must type them."""
    error_map, options = request.error_map, _with_unit(request.options, screen)
    if screen.inch_spacing:
        if options.rows is not None:
            raise InputError(f"The rows of {name} lie {screen.inch_spacing} inch apart. Leave out --rows.")
        tables = spaced_from(request.axis_tables(most=screen.most_rows), NO_OFFSET, 25.4 * screen.inch_spacing)
    else:
        tables = request.axis_tables(most=screen.most_rows, cross=screen.cross, both_ways=screen.both_ways, per_node=1)
    decimals, files = 5 if request.options.inch else 4, {}
    tables = as_stored(
        tables, [options.unit_of(letter) * 10.0**-decimals for letter in error_map.machine.letters.upper()]
    )
    for screw, errors_um in zip(tables.leadscrews(error_map.machine), tables.errors_um, strict=True):
        values = screw.both_ways if screen.both_ways else screw.errors[:, None]
        if screen.cross and not screw.is_rotary:
            values = errors_um[:, :3] / UM_PER_MM
        rows = np.column_stack([screw.positions, options.sign * values]) / options.unit_of(screw.letter)
        columns = zip(_columns(screw.letter, screen, options), rows[:: -1 if screen.inch_spacing else 1].T, strict=True)
        files[f"{name}-{screw.letter.lower()}.csv"] = csv_text(dict(columns), decimals=decimals)
    findings = [unconfirmed_sign("these lists", options), Finding("loading", screen.instruction, "note")]
    if screen.inch_spacing and error_map.extent_mm.max() > 1:
        text = (
            "The map reaches above machine zero, where this control has no rows. Check that it is in machine "
            "coordinates."
        )
        findings.append(Finding("beyond-zero", text))
    findings += [] if screen.both_ways else reversal_left(error_map, "the backlash setting")
    return Draft(files=files, table=tables, findings=tuple(findings), comments=dict.fromkeys(files, "# {text}"))


def read(folder: ActiveFolder, request: Request, *, name: str, screen: Screen) -> AxisTables:
    """Read the lists of a folder, in the unit that their headers state."""
    letters, columns = request.error_map.machine.letters, []
    names = [f"{name}-{letter}.csv" for letter in letters]
    for axis, letter in enumerate(letters.upper()):
        if not (file := folder.file(names[axis])):
            continue
        headers = _columns(letter, screen, TableOptions())
        rows = read_table(file, [TableColumn(header) for header in headers]).stack(*headers)
        positions, *values = rows[np.argsort(rows[:, 0])].T
        errors = request.options.sign * np.array(values)
        if screen.both_ways:
            columns.append(Column.of_both_ways(file, axis, positions, *errors))
        else:
            moved = range(3) if len(errors) == 3 else [axis]
            columns += [Column(file, axis, one, positions, own) for one, own in zip(moved, errors, strict=True)]
    folder.require_any(names)
    return joined(request.error_map, columns)


def _with_unit(options: TableOptions, screen: Screen) -> TableOptions:
    return replace(options, inch=True) if screen.inch_spacing else options


def _columns(letter: str, screen: Screen, options: TableOptions) -> list[str]:
    """Return the header of an axis's list."""
    values = ["positive", "negative"] if screen.both_ways else ["value"]
    if letter in "ABC":
        return [f"{name}_deg" for name in ("position", *values)]
    return [f"{name}_{'in' if options.inch else 'mm'}" for name in ("position", *("xyz" if screen.cross else values))]
