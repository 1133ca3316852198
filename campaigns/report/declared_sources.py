"""The table of the sources of uncertainty."""

from campaigns.calibration.workflow import Calibration
from campaigns.document import TableBlock
from campaigns.document.language import tr, translatable
from mmt.measurements.disturbances import OF_THE_ROOM
from uncertainty.sources.catalogue import SOURCES

_EACH_LENGTH = translatable("It is new in each length.")
_EACH_POINT = translatable("It is new at each point.")
_EACH_AXIS = translatable("It is new at each point, along each axis.")
_HALF_AN_HOUR = translatable("It changes within half an hour.")
_BY_DISTANCE = translatable("This part grows with the distance.")
# Each key's source, its unit, and how it acts
_DECLARED = {
    "interferometer_um": ("interferometer", "µm", _EACH_LENGTH),
    "interferometer_um_per_m": ("interferometer", "µm/m", _BY_DISTANCE),
    "environment_factor": ("interferometer", "", translatable("This factor multiplies both parts.")),
    "tracker_along_um": ("tracker", "µm", translatable("It acts along the beam.")),
    "tracker_along_um_per_m": ("tracker", "µm/m", _BY_DISTANCE),
    "tracker_across_um": ("tracker", "µm", translatable("It acts across the beam.")),
    "tracker_across_um_per_m": ("tracker", "µm/m", _BY_DISTANCE),
    "repositioning_um": ("repositioning", "µm", translatable("It counts only where the scales were not read.")),
    "scale_reading_um": ("scale reading", "µm", _EACH_AXIS),
    "scale_resolution_um": ("scale reading", "µm", translatable("The readings are rounded to this step.")),
    "rotary_reading_urad": ("rotary reading", "µrad", _EACH_POINT),
    "reflector_mounting_mm": ("reflector mounting", "mm", translatable("It is new in each run, along each axis.")),
    "wavelength_um_per_m": ("wavelength", "µm/m", translatable("It is the same in all lengths.")),
    "scale_temperature_k": ("scale temperature", "K", translatable("It is the same for the three scales.")),
    "scale_expansion_um_per_m_k": ("scale expansion", "µm/(m K)", translatable("Each scale has its own.")),
    "repeatability_um": ("repeatability", "µm", _EACH_AXIS),
    "drift_um": ("drift", "µm", translatable("It grows from the start of a run to its end.")),
    "air_wander_um_per_m": ("air wander", "µm/m", translatable("It changes within minutes.")),
    "position_wander_um": ("position wander", "µm", _HALF_AN_HOUR),
    "dead_path_wander_um": ("dead-path wander", "µm", _HALF_AN_HOUR),
    "scale_wander_k": ("scale wander", "K", translatable("It changes within hours.")),
    "reflector_form_um": ("reflector form", "µm", translatable("It changes with the direction of the beam.")),
}


def sources_table(calibration: Calibration) -> TableBlock:
    """Return each source that entered the uncertainty, with its size."""
    kinds, rows = {run.measured for run in calibration.runs}, []
    unused = {"tracker": kinds == {"lengths"}, "interferometer": "lengths" not in kinds}
    for key, (source, unit, manner) in _DECLARED.items():
        value, words = getattr(calibration.sources, key), tr(SOURCES[source].words)
        size = tr("{0:g} {1}", value, unit).strip()
        if seen := key == "repositioning_um" and calibration.repositioning_um is not None:
            size += " " + tr("(the readings show {0:.2f})", calibration.repositioning_um)
        idle = unused.get(source) or (key == "environment_factor" and value == 1)
        if (value or seen) and not idle:
            rows.append((words[:1].upper() + words[1:], size, tr(manner)))
    caption = tr("Standard uncertainties of normal distributions, unless stated.")
    if calibration.disturbances.sizes.keys() & set(OF_THE_ROOM):
        caption += " " + tr("Slow disturbances were also estimated from the residuals, and are included.")
    return TableBlock([tr("Source"), tr("Value"), tr("How it acts")], rows, caption, labels=3)
