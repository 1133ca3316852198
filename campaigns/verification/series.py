"""One curve of a verification's figure."""

from dataclasses import dataclass

from multilat.arrays import Floats
from multilat.reprs import short_repr


@short_repr
@dataclass(frozen=True, eq=False)
class Series:
    """A series for the figure.

    Attributes
    ----------
    name : for the legend.
    x : (n,) positions, lengths or rows.
    values_um : (n,) the values there.
    bars_um : (n,) half the length of their error bars.
    """

    name: str
    x: Floats
    values_um: Floats
    bars_um: Floats | None = None
