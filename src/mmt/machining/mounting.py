"""The error map as a workpiece feels it: in program coordinates, and zero at program zero."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmt.error_map import NO_OFFSET, ErrorMap, OutsideMapError
from multilat.arrays import UM_PER_MM, Floats, Vector
from multilat.errors import GeometryError


@dataclass(frozen=True, kw_only=True, eq=False)
class Mounting:
    """Where a workpiece stands on a calibrated machine, and the tool and probe that work on it.

    Setting the work origin takes out the error at program zero, for the tool and for the probe alike.
    """

    error_map: ErrorMap
    work_offset_mm: Vector  # the scale reading with the tool tip at program zero
    tool_mm: Vector = NO_OFFSET  # offset of the tool tip from the end of the chain
    probe_mm: Vector | None = None  # that of the stylus centre; by default the tool's

    def tool_error_mm(self, points_mm: ArrayLike) -> Floats:
        """Return (n, 3): where the tool tip is, minus the (n, 3) program points to which it was sent."""
        return self._error_mm(points_mm, self.tool_mm)

    def probe_error_mm(self, points_mm: ArrayLike) -> Floats:
        """Return (n, 3): where the stylus centre is, minus the (n, 3) program points that it reports."""
        return self._error_mm(points_mm, self.tool_mm if self.probe_mm is None else self.probe_mm)

    def _error_mm(self, points_mm: ArrayLike, offset_mm: Vector) -> Floats:
        zero_mm = np.add(self.work_offset_mm, self.tool_mm) - offset_mm
        try:
            at_zero_um = self.error_map.error_um(zero_mm, offset_mm)
        except OutsideMapError as error:
            raise GeometryError(f"Program zero must lie in the map; check the work offset. {error}") from None
        return (self.error_map.error_um(zero_mm + np.asarray(points_mm), offset_mm) - at_zero_um) / UM_PER_MM
