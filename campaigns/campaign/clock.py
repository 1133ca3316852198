"""The times of a run's table, made into rising seconds: their order, their unit, and what a coarse clock hides."""

from dataclasses import replace

import numpy as np
import scipy  # its slow subpackages then load on first use

from campaigns.files.tables import ANGLES, TRACKER_XYZ, XYZ, Column, InputTable
from campaigns.files.tables.table import with_sheet
from campaigns.files.tables.times import DAY_S, parse_stamps, stamp_seconds
from multilat.arrays import Floats
from multilat.errors import Finding
from multilat.logs.limits import FASTEST_MM_PER_S, SLOWEST_FEED_MM_PER_S, STILL_MM

DATE = Column("date", kind="text", required=False, allow_empty=True, aliases=("datum", "fecha", "day", "jour"))
_DISORDERED_SHARE = 0.02  # of the rows; a clock with more out of order is wrong as a whole
_LONGEST_RUN_S = DAY_S  # without its pauses. A run of a minute and a half, in ms, would last longer if read in seconds.
_LATEST_S = 1.6e10  # the year 2100, even for Windows, which counts from 1601
_SPANS_DIFFER = 5.0  # at most, for two logs of one run; that is still far from the next unit
_DENSE_ROWS = 2000  # no run of single points has so many
_FINER_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_WINDOWS_TICKS, _SERIAL_DAYS = (
    (1.2e17, 1.6e17),
    (29_000, 73_000),
)  # from 1980 to 2100, as Windows and spreadsheets count
_RESOLUTIONS_S = (60.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5)  # finer stamps misplace no machine by a micrometre
_CLOCK_CHANGES_S = (3600.0, 1800.0)  # of daylight saving, which come at a whole or a half hour


def with_times(table: InputTable) -> InputTable:
    """Return a table in the order of measurement, with rising times in seconds; or without them, if they are no use."""
    if "time_s" not in table:
        return table
    times, name = _with_dates(table), with_sheet(table.path.name, table.sheet)
    findings: list[Finding] = []
    steps = np.diff(times[np.isfinite(times)])
    if np.sum(steps < 0) > max(2, np.count_nonzero(steps) * (1 - _DISORDERED_SHARE)):
        table, times = table.take(np.arange(len(table))[::-1]), times[::-1]
        findings.append(Finding("newest-first", f"{name} has its newest row first, and was read from its end.", "note"))
    seconds = _in_seconds(table, times, name, findings)
    if seconds is not None:
        seconds = _mended(_without_clock_change(seconds, table, name, findings), table, name, findings)
    numbers, resolution_s = {key: column for key, column in table.number_columns.items() if key != "time_s"}, 0.0
    if seconds is not None and np.ptp(seconds) > 0:
        numbers["time_s"], resolution_s = _finer_than_stamped(seconds)
    return replace(table, number_columns=numbers, findings=(*table.findings, *findings), time_resolution_s=resolution_s)


def in_step_with(table: InputTable, duration_s: float, other: str) -> InputTable:
    """Return a trace with a finer unit of time, if it states none and lasts a thousand times as long as its stream.

    A trace of few rows may fit a slow machine in one unit and a fast one in the next, so only the other clock tells.
    A dense one has shown its unit by its feed.
    """
    has_bare_times = "time_s" in table and "time_s" in table.without_unit and "time_s" not in table.stamped
    if not has_bare_times or len(table) > _DENSE_ROWS or not duration_s:
        return table
    seconds = table.numbers("time_s")
    # Either log may have been left running, so the two spans agree only roughly.
    if not 1 / _SPANS_DIFFER < 1e-3 * np.ptp(seconds) / duration_s < _SPANS_DIFFER:
        return table
    header = table.headers.get("time_s", "time")
    message = f"{table.path.name} states no unit for {header}; it was taken to last about as long as {other}."
    findings = [one for one in table.findings if not (one.code == "unit-assumed" and f"for {header};" in one.message)]
    return replace(
        table,
        number_columns=table.number_columns | {"time_s": 1e-3 * seconds},
        time_resolution_s=1e-3 * table.time_resolution_s,
        findings=(*findings, Finding("unit-assumed", message, "note")),
    )


def _with_dates(table: InputTable) -> Floats:
    """Return the times, with the days of a column of dates if they are times of day."""
    times = table.numbers("time_s")
    if DATE.name not in table or "time_s" not in table.stamped:
        return times
    dates, which = np.unique(table.texts(DATE.name), return_inverse=True)
    midnights = parse_stamps([f"{date} 0:00" for date in dates])
    return times % DAY_S + stamp_seconds(midnights)[which] if np.isfinite(midnights).all() else times


def _in_seconds(table: InputTable, times: Floats, name: str, findings: list[Finding]) -> Floats | None:
    """Return the times in the first unit with which a machine could have made the run; a stated one is the only one."""
    known = times[np.isfinite(times)]
    if len(known) < 3 or not np.ptp(known):
        return times
    header, units = table.headers.get("time_s", "time"), dict(_FINER_UNITS)
    if _WINDOWS_TICKS[0] < known[0] < _WINDOWS_TICKS[1]:
        units = {"ticks of 100 ns": 1e-7}
    if _SERIAL_DAYS[0] < known[0] < _SERIAL_DAYS[1] and np.ptp(known) < 3:  # no run is over in three seconds
        units = {"days": DAY_S}
    stated = "time_s" not in table.without_unit
    lasting, mean_speed, feed = _pace(table, known)
    for unit, factor in ({"s": 1.0} if stated else units).items():
        too_slow = not stated and (feed / factor < SLOWEST_FEED_MM_PER_S or known[0] * factor > _LATEST_S)
        if (
            lasting * factor <= (1 + stated) * _LONGEST_RUN_S
            and not too_slow
            and mean_speed / factor < FASTEST_MM_PER_S
        ):
            if factor != 1:
                findings.append(Finding("unit-assumed", f"{name} states no unit for {header}; it fits {unit}.", "note"))
            return times * factor
    findings.append(
        Finding(
            "times",
            f"{name}: the times under {header!r} were not used, since no machine makes this run in "
            f"{np.ptp(known):.3g} s. Give the header their true unit, as in time_ms, time_min or time_days.",
        )
    )
    return None


def _pace(table: InputTable, known: Floats) -> tuple[float, float, float]:
    """Return how long a run lasts without its pauses, its mean speed, and its feed, all in its own unit of time.

    The feed is infinite unless the rows follow the moves, as those of a stream do.
    """
    steps = np.diff(np.sort(known, kind="stable"))  # that sort is quickest for what is nearly in order
    lasting = float(np.median(steps[steps > 0]) * (1 + np.count_nonzero(steps)))
    sample = table.take(np.arange(0, len(table), 1 + len(table) // 20_000))
    values = np.nan_to_num(sample.stack_optional(*XYZ, *ANGLES, "length_mm", *TRACKER_XYZ))
    moves_mm = np.abs(np.diff(values, axis=0)).max(axis=1)
    large_mm = float(np.quantile(moves_mm, 0.98))  # the largest may be beam breaks
    often_still = np.quantile(moves_mm, 0.2) < STILL_MM
    is_stream = (often_still or len(table) > _DENSE_ROWS) and np.ptp(values, axis=0).max() > 20 * STILL_MM
    feed = large_mm * len(values) / lasting if is_stream and large_mm else np.inf
    return lasting, float(moves_mm.clip(max=large_mm).sum() / np.ptp(known)), feed


def _without_clock_change(seconds: Floats, table: InputTable, name: str, findings: list[Finding]) -> Floats:
    """Bridge the hour by which a local clock jumps at the start or the end of daylight saving."""
    known = np.flatnonzero(np.isfinite(seconds))
    steps_s = np.diff(seconds[known])
    for change_s in _CLOCK_CHANGES_S if len(known) > 2 else ():
        jumps = np.flatnonzero(np.abs(steps_s) > change_s / 2)
        if len(jumps) != 1:
            continue
        (at,), shift_s = jumps, np.sign(steps_s[jumps[0]]) * change_s
        before_s, after_s = seconds[known[at]], seconds[known[at + 1]] - shift_s
        leeway_s = 2 * np.delete(steps_s, at).max()
        on_the_hour = (before_s - leeway_s) // change_s != (after_s + leeway_s) // change_s
        if on_the_hour and 0 <= after_s - before_s <= leeway_s:
            message = (
                f"{name}, row {table.rows[known[at + 1]]}: the clock jumps by {shift_s / 60:+.0f} minutes, as with "
                "daylight saving. The jump was taken out."
            )
            findings.append(Finding("clock-change", message, "note"))
            return np.where(np.arange(len(seconds)) > known[at], seconds - shift_s, seconds)
    return seconds


def _mended(seconds: Floats, table: InputTable, name: str, findings: list[Finding]) -> Floats | None:
    """Return times that never fall, with single bad ones interpolated; or None if too many are bad."""
    rows, known = table.rows, np.flatnonzero(np.isfinite(seconds))
    if len(known) < len(seconds) / 2:
        first = rows[np.isnan(seconds)][0]
        message = f"{name}, row {first}: the times are unreadable, and were not used. Write seconds, or 14:05:30."
        findings.append(Finding("times", message))
        return None
    times = seconds[known]
    if np.any(backwards := np.diff(times) < 0):
        of_three, of_five = (scipy.ndimage.median_filter(times, width, mode="nearest") for width in (3, 5))
        kept = (times == of_three) | (np.abs(times - of_five) <= 2 * np.median(np.abs(np.diff(times))))
        kept[kept] = times[kept] == np.maximum.accumulate(times[kept])
        if np.sum(~kept) > max(2, _DISORDERED_SHARE * len(times)):
            message = (
                f"{name}, row {rows[known[backwards.argmax() + 1]]}: the times run backwards, and were not used. Put "
                "the rows in the order of measurement, or correct the clock."
            )
            findings.append(Finding("times", message))
            return None
        known = known[kept]
    if len(known) == len(seconds):
        return seconds
    bad = np.delete(rows, known)
    message = (
        f"{name}, row {bad[0]}: {len(bad)} time(s) are missing, unreadable or out of order, and were interpolated."
    )
    findings.append(Finding("times", message))
    return np.interp(np.arange(len(seconds)), known, seconds[known])


def _finer_than_stamped(seconds: Floats) -> tuple[Floats, float]:
    """Return strictly rising times, and the resolution that still limits them; that of a regular log is zero.

    A logger that samples regularly is far more exact than its stamps. If a steady clock, rounded, gives those stamps,
    its times are taken. Otherwise rows that share a stamp follow each other at the usual pace.
    """
    elapsed_s = seconds - seconds[0]
    steps_s, rounding_s = np.diff(elapsed_s), 4 * float(np.spacing(np.abs(seconds).max())) + 1e-9
    # Spreadsheets' days and other binary fractions hit a whole millisecond only to some microseconds.
    fitting = (
        size
        for size in _RESOLUTIONS_S
        if np.abs(elapsed_s - size * np.rint(elapsed_s / size)).max() < rounding_s + 0.01 * min(size, 1e-3)
    )
    resolution_s = next(fitting, 0.0)
    ticks, usual_s = np.arange(len(seconds), dtype=float), float(np.median(steps_s))
    # A rare long step is a row that was dropped. Only where steps often differ does the rounding make them so.
    if usual_s > 0 and (usual_s > 2.5 * resolution_s or np.mean(np.abs(steps_s - usual_s) > resolution_s / 2) < 0.05):
        period_s = float(np.mean(steps_s[np.abs(steps_s - usual_s) <= usual_s / 2])) or usual_s
        ticks[1:] = np.cumsum(np.rint(steps_s / period_s).clip(1))
    centred = ticks - ticks.mean()
    steady_s = elapsed_s.mean() + centred * (centred @ elapsed_s) / (centred @ centred)
    # Rounding makes a sawtooth of one resolution, and the fitted clock is off by less the more teeth that has.
    teeth = max(int(np.count_nonzero(np.abs(steps_s - usual_s) > resolution_s / 2)), 4)
    if np.ptp(elapsed_s - steady_s) <= (1 + 1 / np.sqrt(teeth)) * resolution_s + rounding_s:
        return seconds[0] + steady_s, 0.0
    if np.all(steps_s > 0):
        return seconds, resolution_s
    stamps_s, first, which, counts = np.unique(seconds, return_index=True, return_inverse=True, return_counts=True)
    resolution_s = resolution_s or float(np.diff(stamps_s).min())
    spacing_s = resolution_s / np.maximum(counts, np.quantile(counts, 0.75))
    return seconds + (np.arange(len(seconds)) - first[which]) * spacing_s[which], resolution_s
