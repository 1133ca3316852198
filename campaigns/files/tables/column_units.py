"""Finding the unit of each column: in its header, the settings, a column of units, or a title. None is guessed."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from campaigns.files.tables.columns import Column
from campaigns.files.tables.layout import Layout
from campaigns.files.tables.table import InputTable, with_sheet
from campaigns.files.tables.units import conversion
from multilat.arrays import Floats
from multilat.errors import Finding, InputError

_UNIT_WORD = re.compile(
    r"(?<![^\W_])(?:units?|unit[ée]s?|einheit(?:en)?|unit[àa]|unidad(?:es)?|uom)(?![^\W_])", re.IGNORECASE
)
# Instruments give deviations in these units as often as in mm or degrees, and the numbers do not tell which.
_NO_DEFAULT = ("um", "urad", "arcsec")


def columns_of_units(layout: Layout) -> dict[str, int]:
    """Return the places of the columns that hold units and that nobody asked for, by a name for messages."""
    return {
        f"{place + 1} ({header})": place
        for place, header in enumerate(layout.header)
        if _UNIT_WORD.search(header) and place not in layout.places.values()
    }


def convert_units(table: InputTable, layout: Layout, columns: Sequence[Column], given: Mapping[str, str]) -> None:
    """Bring a table's numbers to the units of their names; ``given`` are the units that the settings state."""
    measured = [column for column in columns if column.unit]
    factors = {column.name: _in_header(layout, column, given.get(column.name)) for column in measured}
    bare = [column for column in measured if factors[column.name] is None]
    by_row: dict[str, Floats] = {}
    for name, place in columns_of_units(layout).items():
        cells = table.text_columns.pop(name)
        for column in _governed(layout, place, cells, measured, bare):
            by_row[column.name] = _by_row(table, name, cells, column, factors[column.name])
    assumed = []
    for column in measured:
        found = by_row.get(column.name, factors[column.name])
        if found is None and layout.title_unit and _suits(layout.title_unit, column, bare):
            found = conversion(layout.title_unit, str(column.unit))
        if found is not None:
            table.number_columns[column.name] = table.numbers(column.name) * found[0] + found[1]
        elif column.unit in _NO_DEFAULT:
            raise _no_unit(layout, column)
        elif column.unit == "s":  # the pace of the run will tell
            table.without_unit.add(column.name)
        elif layout.header:  # without a header, another note says how the columns were taken
            assumed.append(f"{layout.header[layout.places[column.name]]} in {column.unit}")
    if assumed:
        file = with_sheet(table.path.name, table.sheet)
        note = Finding("unit-assumed", f"{file} does not state all units; took {', '.join(assumed)}.", "note")
        table.findings = (*table.findings, note)


def _in_header(layout: Layout, column: Column, given: str | None) -> tuple[float, float] | None:
    place = f"{layout.dialect.place}, row {max(layout.first_row - 1, 1)}, column {column.name}"
    stated, conversions = layout.units.get(column.name), set()
    for unit in filter(None, (stated, given)):
        if (found := conversion(unit, str(column.unit))) is None:
            raise InputError(f"{place}: {unit!r} is not a known unit for it. State a usual one, such as {column.unit}.")
        conversions.add(found)
    if len(conversions) > 1:
        raise InputError(f"{place}: the header says {stated} and the settings say {given}. Correct one.")
    return conversions.pop() if conversions else None


def _governed(
    layout: Layout, place: int, cells: list[str], measured: Sequence[Column], bare: Sequence[Column]
) -> list[Column]:
    """Return the columns whose unit stands in the column at ``place``."""
    subject = _UNIT_WORD.sub("", layout.header[place]).strip(" _-.:()[]")
    units = [cell for cell in dict.fromkeys(cells) if cell]
    if subject and subject.lower() not in ("length", "linear", "of measure"):  # as in "deviation unit"
        return [column for column in measured if column.match(subject)]
    if len(columns_of_units(layout)) > 1:  # each follows its own column
        return [column for column in measured if layout.places[column.name] == place - 1]
    if not any(conversion(unit, str(column.unit)) for unit in units for column in measured):
        return [column for column in bare if units and column.unit in ("mm", *_NO_DEFAULT)]  # so that it is refused
    return [column for column in bare if any(_suits(unit, column, bare) for unit in units)]


def _suits(unit: str, column: Column, bare: Sequence[Column]) -> bool:
    """Whether a unit for the whole table holds for a column. Beside deviations, micrometres are theirs alone."""
    found = conversion(unit, str(column.unit))
    beside_deviations = column.unit == "mm" and any(other.unit == "um" for other in bare)
    return found is not None and not (beside_deviations and found[0] < 0.1)


def _by_row(
    table: InputTable, name: str, cells: list[str], column: Column, stated: tuple[float, float] | None
) -> Floats:
    """Return the (2, n) factor and offset of each row."""
    known = {cell: conversion(cell, str(column.unit)) for cell in dict.fromkeys(cells)}
    for cell, found in known.items():
        if found is None or stated not in (None, found):
            cause = "is no unit" if found is None else "contradicts the header's unit"
            raise table.error(cells.index(cell), name, f"{cell!r} {cause} for {column.name}. Correct it.")
    return np.array([known[cell] for cell in cells]).T


def _no_unit(layout: Layout, column: Column) -> InputError:
    stem, other = column.name.rpartition("_")[0], {"um": "mm", "urad": "arcsec"}.get(str(column.unit), "deg")
    return InputError(
        f"{layout.dialect.place}, row {max(layout.first_row - 1, 1)}, column {layout.places[column.name] + 1}: the "
        f"unit of the {stem} is not stated, and a wrong guess would change the result a thousandfold. Head the column "
        f"{column.name} or {stem}_{other}."
    )
