"""The figures that sum up a calibration, worked out once for every form of its report."""

from collections.abc import Sequence
from dataclasses import dataclass

from campaigns.calibration.workflow import Calibration
from campaigns.document.language import tr
from campaigns.verification.result import Verification
from mmt.model.names import Naming
from uncertainty.calibration.budget import Budget
from uncertainty.calibration.figures import DISTANCE, VOLUMETRIC


@dataclass(frozen=True, eq=False)
class Summary:
    """A calibration, and what else goes into its report."""

    calibration: Calibration
    names: Naming = "vdi"
    verifications: Sequence[Verification] = ()
    before: Calibration | None = None

    @property
    def ranges(self) -> dict[str, Budget]:
        """The size of each error."""
        return self.calibration.evaluation.ranges

    def is_complete(self, name: str) -> bool:
        """Return whether an error has a value at every node."""
        return name not in self.calibration.error_map.undetermined

    @property
    def labels_of_largest(self) -> dict[str, str]:
        """What the two largest errors of the linear axes are called in a table, in the current language."""
        which = f" ({tr('linear axes')})" if self.calibration.error_map.machine.rotary else ""
        return {VOLUMETRIC: tr("Largest volumetric error") + which, DISTANCE: tr("Largest error of a distance") + which}
