"""The machine: its errors, and their identification from an interferometer's lengths or a tracker's points."""

from mmt.compensation.efficacy import Efficacy
from mmt.compensation.points import commands_mm, corrected_mm
from mmt.compensation.workpiece import Mounting
from mmt.identification.common.basis import Basis
from mmt.identification.identify import Identification, Options, identify
from mmt.identification.screening.run_findings import Break, Knocked, RunDiagnosis, Stray
from mmt.identification.screening.term_findings import Course
from mmt.identification.screening.unseen import UnseenCheck
from mmt.measurements.disturbances import Disturbances
from mmt.measurements.runs import Run
from mmt.measurements.weighting import Weighting
from mmt.model.error_map import ErrorMap, OutsideMapError
from mmt.model.machine import Machine
from mmt.model.map_terms import MapTerm
from mmt.model.names import ERRORS, iso_name, vdi_name
from mmt.model.patterns import Patterns
from mmt.model.rotary_axis import RotaryAxis
from mmt.verification.comparison import Differences, compare_maps
from mmt.verification.conventional import Measured
from mmt.verification.length_check import CheckedRun, LengthCheck, check_lengths
from mmt.verification.play import PlayDifference

__all__ = [
    "ERRORS",
    "Basis",
    "Break",
    "CheckedRun",
    "Course",
    "Differences",
    "Disturbances",
    "Efficacy",
    "ErrorMap",
    "Identification",
    "Knocked",
    "LengthCheck",
    "Machine",
    "MapTerm",
    "Measured",
    "Mounting",
    "Options",
    "OutsideMapError",
    "Patterns",
    "PlayDifference",
    "RotaryAxis",
    "Run",
    "RunDiagnosis",
    "Stray",
    "UnseenCheck",
    "Weighting",
    "check_lengths",
    "commands_mm",
    "compare_maps",
    "corrected_mm",
    "identify",
    "iso_name",
    "vdi_name",
]
