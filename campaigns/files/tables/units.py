"""The units that a header may state."""

import math
import unicodedata
from functools import lru_cache

_DOUBLE_PRIMES = "\" '' \u201d \u201c \u2032\u2032"  # the mark of inches, and of seconds of arc

# Each as (factor, offset) to the dimension's first unit.
_DIMENSIONS: tuple[dict[str, tuple[float, float]], ...] = tuple(
    {
        name: scale if isinstance(scale, tuple) else (scale, 0.0)
        for names, scale in units.items()
        for name in names.split()
    }
    for units in (
        {
            "mm millimetre millimetres millimeter millimeters millimetri milímetros millimètres": 1.0,
            "um micron microns micrometre micrometres micrometer micrometers mikrometer micrometri micras": 1e-3,
            "nm": 1e-6,
            "pm": 1e-9,
            "cm": 10.0,
            "m metre metres meter meters": 1e3,
            f"in in. inch inches zoll pouce pouces pollici pulgadas {_DOUBLE_PRIMES}": 25.4,
            "thou mil mils": 0.0254,
            "uin": 25.4e-6,
            "ft": 304.8,
        },
        {
            "urad um/m": 1.0,
            "mrad mm/m": 1e3,
            "rad": 1e6,
            f"arcsec arcsecs arcsecond arcseconds {_DOUBLE_PRIMES}": math.radians(1e6 / 3600),
            "arcmin": math.radians(1e6 / 60),
            "mdeg m°": math.radians(1e3),
            "deg degree degrees degré degrés gradi grados ° dms d-m-s d.ms ddd.mmss dd.mmss": math.radians(1e6),
            "gon": math.radians(0.9e6),
        },
        {"c °c degc celsius": 1.0, "k": (1.0, -273.15), "f °f degf": (5 / 9, -160 / 9)},
        {"hpa mbar": 1.0, "pa": 0.01, "kpa": 10.0, "bar": 1e3, "mmhg torr": 1.333224, "inhg": 33.86389},
        {"percent % %rh": 1.0},
        {
            "s sec secs second seconds": 1.0,
            "ms msec millis milliseconds": 1e-3,
            "us usec micros microseconds": 1e-6,
            "ns nsec nanos nanoseconds": 1e-9,
            "min": 60.0,
            "h": 3600.0,
            "day days": 86_400.0,
        },
    )
)


@lru_cache(maxsize=1024)
def spelling(unit: str) -> str:
    """Return a unit in lower case, with u for either kind of µ."""
    plain = unicodedata.normalize("NFKC", unit).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    return "".join(plain.split())


def is_unit(text: str) -> bool:
    """Whether the text is any known unit."""
    return any(spelling(text) in units for units in _DIMENSIONS)


def conversion(found: str, wanted: str) -> tuple[float, float] | None:
    """Return the factor and offset from one unit to another, or None if they measure different things."""
    for units in _DIMENSIONS:
        if spelling(found) in units and wanted in units:
            (factor, offset), (to_factor, to_offset) = units[spelling(found)], units[wanted]
            return factor / to_factor, (offset - to_offset) / to_factor
    return None
