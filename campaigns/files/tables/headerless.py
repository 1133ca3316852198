"""Telling the columns of a table that has no header: by their order, and by what their numbers can be."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from campaigns.files.tables.columns import XYZ, Column
from campaigns.files.tables.numbers import is_number
from campaigns.files.tables.table import InputTable
from multilat.logs.limits import STILL_MM

_FARTHEST_MM = 1e6  # a kilometre: beyond any machine and any beam, and below any count of seconds since 1970
_CLOCK_ROWS = 30  # a line of a plan has fewer points, so a column that rises for longer is a clock or a counter
_OFTEN = 0.1  # share of the rows: more than faults of single rows would make


def impossible_column(table: InputTable, columns: Sequence[Column]) -> tuple[str, str] | None:
    """Return a column that was told by its order alone and cannot be what it was taken for, with the reason."""
    of_a_run = any(column.lost_as_words for column in columns)
    lengths = [column.name for column in columns if column.unit == "mm"]
    # Named points may be in a surveyor's frame, which has its origin far away.
    for name in lengths if of_a_run or not table.text_columns else ():
        values = table.numbers(name)
        if np.any(np.abs(values) > _FARTHEST_MM):
            return name, f"{np.nanmax(np.abs(values)):.3g} is too large"
        others = [np.abs(np.diff(table.numbers(other))) for other in lengths if other != name]
        always_rises = len(values) > _CLOCK_ROWS and np.all(np.diff(values) > 0)
        if of_a_run and others and always_rises and np.mean(np.max(others, axis=0) < STILL_MM) > _OFTEN:
            return name, "it rises in every row while the others rest, as a clock does"
    for name in (column.name for column in columns if column.unit == "s"):
        steps = np.diff(table.numbers(name))
        if len(steps) > _CLOCK_ROWS and min(np.mean(steps < 0), np.mean(steps > 0)) > _OFTEN:
            return name, "it goes up and down"
    return None


def places_by_order(columns: Sequence[Column], numeric: list[bool], data: list[list[str]]) -> dict[str, int] | None:
    """Place the columns by their order, allowing for the names that tracker software puts in front."""
    first_number = next(index for index, column in enumerate(columns) if column.kind == "number")
    labels, values = columns[:first_number], [column for column in columns[first_number:] if column.required]
    for named in (labels, [column for column in labels if column.required]):
        worded = not all(any(is_number(cells[place]) for cells in data) for place in range(len(named), len(numeric)))
        if len(numeric) == len(named) + len(values) and not (worded and len(data) > 1):
            return {column.name: place for place, column in enumerate([*named, *values])}
    start = numeric.index(True) if True in numeric else 0
    count = [*numeric[start:], False].index(False)
    names = [column.name for column in values]
    coordinates = len(names) == 3 and all(name.endswith(axis) for name, axis in zip(names, XYZ, strict=True))
    if count > 3 and (start or labels) and all(cells[start].isdigit() for cells in data):
        # A point's name may be a number. Where that leaves two readings, none is taken.
        rising = all(int(before[start]) < int(after[start]) for before, after in pairwise(data))
        if rising and not all(cells[start + 1].lstrip("-").isdigit() for cells in data):
            start, count = start + 1, count - 1
        elif coordinates:
            return None
    places = {column.name: start - back for back, column in enumerate(labels[::-1], start=1) if back <= start}
    if any(column.required and column.name not in places for column in labels):
        return None
    if count == 3 and start and _two_faces([cells[start - 1 : start + 2] for cells in data]):
        return places | {"length_mm": start + 2} if names == ["length_mm"] else None
    if count == len(names) or (start and count > 3 and coordinates):
        return dict(
            sorted((places | {name: start + index for index, name in enumerate(names)}).items(), key=lambda p: p[1])
        )
    return None


def _two_faces(sightings: list[list[str]]) -> bool:
    """Whether rows of target and two numbers are polar: in both faces, a target's zenith angles make a full turn."""
    pairs = [(a[2], b[2]) for a, b in pairwise(sightings) if a[0] == b[0]]
    try:
        sums = [float(a.replace(",", ".")) + float(b.replace(",", ".")) for a, b in pairs]
    except ValueError:
        return False
    return len(sums) > 1 and sum(min(abs(total - 400), abs(total - 360)) < 0.1 for total in sums) > len(sums) / 2
