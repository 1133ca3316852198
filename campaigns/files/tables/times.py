"""Times as loggers write them: seconds, times of day, or dates with times."""

import calendar
import re
from collections.abc import Sequence

import numpy as np
import scipy  # its slow subpackages then load on first use

from multilat.arrays import Floats, Ints

DAY_S = 86_400
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?:\s*([ap])\.?\s*m\b\.?)?(?:\s*([+-])(\d\d):?(\d\d)\s*$)?",
    re.IGNORECASE | re.ASCII,
)
_DATE = re.compile(r"(\d{1,4})[-./ ]+(\d{1,2}|[a-z]{3})[a-z]*[-./ ]+(\d{1,4})", re.IGNORECASE | re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))  # places of year, month and day: ISO, day first, month first
_DATE_THEN_TIME = re.compile(r"(\d[-./](?:\d\d?|[A-Za-z]{3})[-./]\d{1,4}) +(?=\d\d?:\d\d)")
_TIME_THEN_HALF = re.compile(r"(:\d\d(?:[.,]\d+)?) +(?=[AaPp][Mm]\b)")
_NAMES_OF_BOTH = re.compile(r"\b(?:date|datum|data|fecha) +(?=(?:time|zeit|uhrzeit|heure|ora|hora)\b)", re.IGNORECASE)


def is_stamp(cell: str) -> bool:
    """Whether a cell holds a time of day."""
    return bool(_CLOCK.search(cell))


def without_blanks_in_stamps(text: str) -> str:
    """Return a table that has blanks between its columns, with each date and its time made one cell."""
    if ":" not in text:
        return text
    return _NAMES_OF_BOTH.sub("", _TIME_THEN_HALF.sub(r"\1", _DATE_THEN_TIME.sub(r"\1T", text)), count=1)


def parse_stamps(cells: Sequence[str]) -> Floats:
    """Return (n, 4): the three numbers of each date as they stand, and the seconds of the day; NaN where absent."""
    parsed = {cell: _stamp(cell) for cell in dict.fromkeys(cells)}
    return np.array([parsed[cell] for cell in cells], dtype=float).reshape(-1, 4)


def _stamp(cell: str) -> tuple[float, ...]:
    if not (clock := _CLOCK.search(cell)):
        return (np.nan,) * 4
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    hour = int(hours) % 12 + (12 if half.lower() == "p" else 0) if half else int(hours)
    of_day_s = 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction or 0}")
    if sign:
        of_day_s -= float(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes))
    date = _DATE.search(cell[: clock.start()]) or _DATE.search(cell[clock.end() :])
    if not date or not (date[2].isdigit() or date[2].lower() in _MONTHS):
        return np.nan, np.nan, np.nan, of_day_s
    middle = int(date[2]) if date[2].isdigit() else _MONTHS.index(date[2].lower()) + 1
    return int(date[1]), middle, int(date[3]), of_day_s


def stamp_seconds(stamps: Floats) -> Floats:
    """Return the seconds of ``parse_stamps``: since 1970 with dates, and else counted on past midnight.

    Of the orders of day and month that give real dates, the one with the shortest span is taken.
    """
    of_day_s, dated = stamps[:, 3], np.isfinite(stamps).all(axis=1)
    if dated.sum() > len(stamps) / 2:
        dates, which = np.unique(stamps[dated, :3].astype(int), axis=0, return_inverse=True)
        readings = [days for order in _ORDERS if (days := _days(dates, order)) is not None]
        if readings:
            seconds = np.full(len(stamps), np.nan)
            seconds[dated] = DAY_S * min(readings, key=np.ptp)[which] + of_day_s[dated]
            return seconds
    seconds, known = of_day_s.copy(), np.isfinite(of_day_s)
    seconds[known] = np.unwrap(of_day_s[known], period=DAY_S)
    # A clock that goes back by hours, and stays there, has passed a night.
    nights = np.diff(scipy.ndimage.median_filter(seconds[known], 3, mode="nearest"), prepend=-np.inf) < -2 * 3600
    seconds[known] += DAY_S * np.cumsum(nights)
    return seconds


def _days(dates: Ints, order: tuple[int, int, int]) -> Floats | None:
    """Return the days since 1970, or None if this order makes no dates."""
    days = []
    for year, month, day in dates[:, order].tolist():
        if order == _ORDERS[0] and year < 100:  # two digits in front are a day or a month
            return None
        full_year = year + 2000 if year < 100 else year
        if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(full_year, month)[1]):
            return None
        days.append(calendar.timegm((full_year, month, day, 0, 0, 0)) // DAY_S)
    return np.array(days, dtype=float)
