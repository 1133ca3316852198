"""The figures that sum up a calibration, worked out once for every form of its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from campaigns.calibration.workflow import Calibration
from campaigns.document.language import tr
from campaigns.verification.result import Verification
from mmt.model.largest_error import LargestDistanceError, LargestError, largest_distance_error, largest_error
from mmt.model.names import Naming
from mmt.model.ranges import ErrorRange, error_ranges


@dataclass(frozen=True, eq=False)
class Summary:
    """A calibration, and what else goes into its report."""

    calibration: Calibration
    names: Naming = "vdi"
    verifications: Sequence[Verification] = ()
    before: Calibration | None = None

    @cached_property
    def ranges(self) -> dict[str, ErrorRange]:
        """The size of each error."""
        return error_ranges(self.calibration.error_map, self.calibration.evaluation.expanded)

    @cached_property
    def largest(self) -> LargestError | None:
        """The largest volumetric error of the linear axes."""
        linear = self.calibration.error_map.linear_axes()
        return largest_error(linear, self.calibration.offset_mm) if linear.machine.moving_axes else None

    @cached_property
    def largest_with_rotary_axes(self) -> LargestError | None:
        """The same over all angles, for the offset of the first run; None without rotary axes."""
        error_map = self.calibration.error_map
        return largest_error(error_map, self.calibration.runs[0].offset_mm) if error_map.machine.rotary else None

    @cached_property
    def distance(self) -> LargestDistanceError | None:
        """The largest error of a distance."""
        return largest_distance_error(self.calibration.error_map, self.calibration.offset_mm)

    @property
    def labels_of_largest(self) -> tuple[str, str]:
        """What ``largest`` and ``distance`` are called in a table, in the current language."""
        which = f" ({tr('linear axes')})" if self.calibration.error_map.machine.rotary else ""
        return tr("Largest volumetric error") + which, tr("Largest error of a distance") + which
