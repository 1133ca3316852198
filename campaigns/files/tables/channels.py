"""Logs that list channels instead of columns: the exports of controllers' scopes, and rows of time, name and value."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from campaigns.files.tables.cells import Row, TableDialect
from campaigns.files.tables.columns import Column
from campaigns.files.tables.numbers import is_number
from campaigns.files.tables.times import is_stamp
from campaigns.files.tables.units import is_unit
from multilat.arrays import Floats

TIME = Column("time_s")
_OF_A_CHANNEL = re.compile(
    r"(?:(?:t|time|zeit|temps)[ _.-]?(?:\d+|[xyzabcl]|length)|(?:[xyzabcl]|length)[ _.-]?time)(?![a-z])", re.IGNORECASE
)
_TNC_KEY = re.compile(r"%(CHANNELTYPE|AXISTYPE|DIMENSION)=(.*)")


def with_scope_header(rows: list[Row]) -> list[Row]:
    """Return the first rows of a table; if a scope's preamble names its channels, with a header in place of that."""
    first = next((at for at, (_, cells) in enumerate(rows) if len(cells) > 1 and all(map(is_number, cells))), None)
    if first is None:
        return rows
    preamble, (number, cells) = [cells for _, cells in rows[:first]], rows[first]
    header = _twincat_header(preamble) or _tncscope_header(preamble)
    return [(number - 1, header), *rows[first:]] if len(header) == len(cells) else rows


def _twincat_header(preamble: list[list[str]]) -> list[str]:
    """TwinCAT Scope has rows of a key and its value for each channel, and then a time and a value for each."""
    by_key = {cells[0]: cells[1::2] for cells in preamble if len(set(cells[::2])) == 1}
    timing = next((key for key in by_key if key.startswith("SampleTime")), None)
    if timing is None or "Name" not in by_key:
        return []
    units = [*by_key.get("Unit", []), *[""] * len(by_key["Name"])]
    named = [f"{name} [{unit}]" if is_unit(unit) else name for name, unit in zip(by_key["Name"], units, strict=False)]
    return [cell for name in named for cell in (f"time {timing.removeprefix('SampleTime')}".strip(), name)]


def _tncscope_header(preamble: list[list[str]]) -> list[str]:
    """TNCscope describes each curve in a block. Its rows are the time in µs, and a value for each curve."""
    curves: list[dict[str, str]] = []
    for first, *_ in preamble:
        if first.startswith("%[CURVE"):
            curves.append({})
        elif curves and (entry := _TNC_KEY.fullmatch(first)):
            curves[-1][entry[1]] = entry[2].strip()
    header = ["time [us]"] if curves else []
    for curve in curves:  # "s actual" is the position, as against "v actual" and "s nominal"
        name = f"{curve.get('AXISTYPE', '')} {curve.get('CHANNELTYPE', '').removeprefix('s ')}"
        header.append(f"{name} [{curve['DIMENSION']}]" if curve.get("DIMENSION") else name)
    return header


def with_plain_times(header: list[str]) -> list[str]:
    """Return a header in which the times of several channels, such as t_x and t_y, are each called time."""
    if sum(bool(_OF_A_CHANNEL.match(cell) or TIME.match(cell)) for cell in header) < 2:
        return header
    return [_OF_A_CHANNEL.sub("time", cell, count=1) if _OF_A_CHANNEL.match(cell) else cell for cell in header]


def times_of_channels(header: list[str]) -> list[int]:
    """Return the places of the times, if there are several and each is followed by the values of its own channel."""
    places = [place for place, cell in enumerate(header) if TIME.match(cell)]
    followed = all(later - earlier > 1 for earlier, later in pairwise([*places, len(header)]))
    return places if len(places) > 1 and followed else []


def at_times(time_s: Floats, own_time_s: Floats, values: Floats) -> Floats:
    """Return a channel's values at the times of another; NaN before its first sample and after its last."""
    timed = np.isfinite(own_time_s)
    if np.array_equal(time_s, own_time_s, equal_nan=True) or not timed.any():
        return values
    order = np.argsort(own_time_s[timed], kind="stable")
    return np.asarray(np.interp(time_s, own_time_s[timed][order], values[timed][order], left=np.nan, right=np.nan))


def is_long_form(rows: list[Row], is_wanted: Callable[[str], bool]) -> bool:
    """Whether rows hold a time and then names with their values, as an MTConnect adapter writes them."""
    entries = [cells for _, cells in rows if _is_entry(cells)]
    if not 2 * len(entries) > len(rows):
        return False
    names = [name for cells in entries for name, _ in _named_values(cells)]
    counts = Counter(names)
    # Rows of time, point and length look alike. But points follow each other, and channels take turns.
    take_turns = 3 * sum(a != b for a, b in pairwise(names)) > len(names) > 5 * len(counts)
    return take_turns or sum(map(is_wanted, counts)) >= min(2, len(counts))


def as_columns(dialect: TableDialect) -> TableDialect:
    """Return a long form as a table with a column for each name. A value holds until its next row."""
    rows = dialect.rows()
    entries = [(number, cells[0], _named_values(cells)) for number, cells in rows if _is_entry(cells)]
    latest = dict.fromkeys((name for *_, pairs in entries for name, _ in pairs), "")
    headed = (cells[0] for number, cells in rows if number < entries[0][0] and TIME.match(cells[0]))
    table: list[Row] = [(entries[0][0] - 1, [next(headed, "time"), *latest])]
    for number, stamp, pairs in entries:
        latest.update(pairs)
        if len(table) > 1 and table[-1][1][0] == stamp:
            number = table.pop()[0]
        table.append((number, [stamp, *latest.values()]))
    return replace(dialect, content=table)


def _is_entry(cells: Sequence[str]) -> bool:
    return len(cells) > 2 and (is_stamp(cells[0]) or is_number(cells[0])) and not any(map(is_number, cells[1::2]))


def _named_values(cells: Sequence[str]) -> list[tuple[str, str]]:
    if len(cells) == 4 and is_unit(cells[3]):
        return [(f"{cells[1]} [{cells[3]}]", cells[2])]
    return list(zip(cells[1::2], cells[2::2], strict=False))
