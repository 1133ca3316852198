"""Values rounded to their uncertainty (JCGM 100, 7.2.6)."""

import math

from campaigns.document.language import decimal_sign

UNITS = {"um": "µm", "urad": "µrad", "arcsec": "arcsec", "mm": "mm", "deg": "°"}  # as people read them
MISSING = "–"
_FINEST = 4  # decimals: below a tenth of a nanometre no digit means anything


def rounded(value: float, uncertainty: float) -> tuple[str, str]:
    """Return the uncertainty to two significant digits, and the value to the same place.

    >>> rounded(12.3456, 0.0996), rounded(1234.5, 270), rounded(math.nan, 1)[0] == MISSING
    (('12.35', '0.10'), ('1230', '270'), True)
    """
    if not math.isfinite(value):
        return MISSING, MISSING
    if not math.isfinite(uncertainty):
        return decimal_sign(f"{value:z.2f}"), MISSING
    if uncertainty < 0.5 * 10**-_FINEST:
        return decimal_sign(f"{value:z.{_FINEST}f}".rstrip("0").rstrip(".")), "0"
    decimals = min(1 - math.floor(math.log10(float(f"{uncertainty:.1e}"))), _FINEST)
    shown_value, shown_uncertainty = (f"{round(x, decimals):z.{max(decimals, 0)}f}" for x in (value, uncertainty))
    return decimal_sign(shown_value), decimal_sign(shown_uncertainty)


def with_uncertainty(value: float, uncertainty: float) -> str:
    """Return ``"12.35 ± 0.10"``, or as much of it as is known."""
    shown_value, shown_uncertainty = rounded(value, uncertainty)
    return shown_value if shown_uncertainty == MISSING else f"{shown_value} ± {shown_uncertainty}"
