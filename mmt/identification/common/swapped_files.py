"""Two runs whose files were swapped, as the stated places of their stations show it."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mmt.identification.common.placement import Placement
from mmt.measurements.runs import Run
from multilat.errors import InputError

_STATED_MM = 50.0  # a position_mm from a tape measure, with the reflector's mounting, is good to this


def require_unswapped(located: Sequence[tuple[Run, Placement]]) -> None:
    """Refuse two runs of a machine without rotary axes that each find the other's station, and not their own.

    A wrong offset shifts the station that a run finds by as much, which is allowed for.
    """

    def finds(one: tuple[Run, Placement], meant: Run) -> bool:
        assert meant.position_mm is not None
        station_mm = one[1].station_mm + np.subtract(meant.offset_mm, one[0].offset_mm)
        return bool(np.linalg.norm(station_mm - meant.position_mm) < _STATED_MM)

    astray = [one for one in located if one[0].position_mm is not None and not finds(one, one[0])]
    for first, second in combinations(astray, 2):
        # With one offset, lengths give the same result whatever their station is called.
        matters = first[0].offset_mm != second[0].offset_mm or first[0].tracker_mm is not None
        if matters and finds(first, second[0]) and finds(second, first[0]):
            raise InputError(
                f"{first[0].name} fits the station and the offset of {second[0].name}, and that one the other way "
                "round. The two files are swapped; rename them."
            )
