"""Angles in degrees, minutes and seconds."""

import re

import numpy as np

from campaigns.files.tables.cells import Numeral
from multilat.arrays import Floats

PACKED_UNITS = ("dms", "d-m-s", "d.ms", "ddd.mmss", "dd.mmss")  # 12.3456 is then 12 degrees, 34 minutes and 56 seconds
_WRITTEN_OUT = re.compile(
    r"([-+\u2212]?)(\d{1,3})[°d:\s-]+([0-5]?\d)['\u2032\u2019m:\s-]+([0-5]?\d(?:[.,]\d+)?)\s*[\"'\u2033\u2032\u201ds]*"
)


def as_decimal_degrees(cell: str) -> str:
    """Return an angle such as 12°34'56.7" or 12-34-56.7 as a number, and any other cell as it is."""
    if not (found := _WRITTEN_OUT.fullmatch(cell)):
        return cell
    sign, degrees, minutes, seconds = found.groups()
    size_deg = int(degrees) + int(minutes) / 60 + float(seconds.replace(",", ".")) / 3600
    return Numeral(size_deg if sign in ("", "+") else -size_deg)


def unpacked_degrees(packed: Floats) -> Floats:
    """Return the degrees of numbers whose decimals are two digits of minutes, and then the seconds."""
    degrees, rest = np.divmod(np.round(1e4 * np.abs(packed), 6), 1e4)
    minutes, seconds = np.divmod(rest, 100)
    return np.asarray(np.sign(packed) * (degrees + minutes / 60 + seconds / 3600))
