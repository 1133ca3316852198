"""The table of the sources of uncertainty."""

from dataclasses import asdict

from campaigns.calibration.workflow import Calibration
from campaigns.document import TableBlock
from campaigns.document.language import tr, translatable
from mmt.measurements.disturbances import OF_THE_ROOM
from uncertainty.sources.declared import CONDITIONS, TRACKER_KEYS

_SOURCES = {
    "interferometer_um": (translatable("Interferometer"), "µm", translatable("per length")),
    "interferometer_um_per_m": (translatable("Interferometer, by distance"), "µm/m", translatable("per length")),
    "environment_factor": (translatable("Environment"), "", translatable("a factor on both")),
    "repositioning_um": (translatable("Repositioning"), "µm", translatable("per point and axis; the scales see it")),
    "scale_reading_um": (translatable("Scale reading"), "µm", translatable("per point and axis")),
    "scale_resolution_um": (
        translatable("Scale resolution"),
        "µm",
        translatable("the width of a rectangular distribution"),
    ),
    "reflector_mounting_mm": (translatable("Reflector mounting"), "mm", translatable("per run and axis")),
    "wavelength_um_per_m": (translatable("Wavelength and air index"), "µm/m", translatable("common to all lengths")),
    "scale_temperature_k": (translatable("Scale temperature"), "K", translatable("common to the three scales")),
    "scale_expansion_um_per_m_k": (translatable("Expansion coefficient"), "µm/(m K)", translatable("per scale")),
    "repeatability_um": (
        translatable("Repeatability"),
        "µm",
        translatable("per point and axis; the scales do not see it"),
    ),
    "drift_um": (translatable("Drift"), "µm", translatable("per run, from its start to its end")),
    "air_wander_um_per_m": (translatable("Air wander"), "µm/m", translatable("lasts minutes; at least")),
    "position_wander_um": (
        translatable("Position wander"),
        "µm",
        translatable("per axis; lasts half an hour; at least"),
    ),
    "dead_path_wander_um": (translatable("Dead-path wander"), "µm", translatable("lasts half an hour; at least")),
    "scale_wander_k": (translatable("Scale wander"), "K", translatable("per scale; lasts hours; at least")),
    "reflector_form_um": (
        translatable("Reflector form"),
        "µm",
        translatable("per run, with the beam's direction; at least"),
    ),
    "rotary_reading_urad": (translatable("Rotary reading"), "µrad", translatable("per point and rotary axis")),
    "tracker_along_um": (translatable("Tracker, along the beam"), "µm", translatable("per point")),
    "tracker_along_um_per_m": (translatable("Tracker, along, by distance"), "µm/m", translatable("per point")),
    "tracker_across_um": (translatable("Tracker, across the beam"), "µm", translatable("per point and direction")),
    "tracker_across_um_per_m": (
        translatable("Tracker, across, by distance"),
        "µm/m",
        translatable("per point and direction"),
    ),
}


def sources_table(calibration: Calibration) -> TableBlock:
    """Return each source that entered the uncertainty, with its size."""
    kinds, unused, rows = {run.measured for run in calibration.runs}, set(CONDITIONS), []
    if kinds == {"lengths"}:
        unused.update(TRACKER_KEYS)
    if "lengths" not in kinds:
        unused.update(("interferometer_um", "interferometer_um_per_m", "environment_factor"))
    for key, value in asdict(calibration.sources).items():
        name, unit, manner = _SOURCES.get(key, (key, "", ""))
        size = tr("{0:g} {1}", value, unit).strip()
        if seen := key == "repositioning_um" and calibration.repositioning_um is not None:
            size += " " + tr("(the readings show {0:.2f})", calibration.repositioning_um)
        if (value or seen) and key not in unused:
            rows.append((tr(name), size, tr(manner)))
    caption = tr("Standard uncertainties of normal distributions, unless stated.")
    if calibration.disturbances.sizes.keys() & set(OF_THE_ROOM):
        caption += " " + tr("Slow disturbances were also estimated from the residuals, and are included.")
    return TableBlock([tr("Source"), tr("Value"), tr("Enters as")], rows, caption, labels=3)
