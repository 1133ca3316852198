"""The sources of uncertainty, as a user declares them."""

from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from mmt.measurements.disturbances import Disturbances
from mmt.measurements.weighting import Weighting
from multilat.arguments import checked
from multilat.arrays import Floats, Vector, as_vector
from multilat.errors import InputError
from multilat.lengths.interferometer import Interferometer
from multilat.lengths.tracker import Tracker

CONDITIONS = ("scale_coefficient_um_per_m_k", "scale_departure_k")
TRACKER_KEYS = ("tracker_along_um", "tracker_along_um_per_m", "tracker_across_um", "tracker_across_um_per_m")

Room = Literal["white noise", "laboratory", "shop floor"]
ROOM_KEYS = ("air_wander_um_per_m", "position_wander_um", "scale_wander_k", "reflector_form_um")
ROOMS: dict[Room, dict[str, float]] = {  # our estimates of what is typical
    "white noise": dict.fromkeys(ROOM_KEYS, 0.0),
    "laboratory": dict(zip(ROOM_KEYS, (0.15, 0.25, 0.05, 0.1), strict=True)),
    "shop floor": dict(zip(ROOM_KEYS, (0.4, 1.0, 0.2, 0.1), strict=True)),
}


def for_the_scales(sizes: Floats) -> float | Vector:
    """Return a condition of the three scales as ``Sources`` holds it: one number, unless they differ."""
    return as_vector(sizes) if np.ptp(sizes) else float(sizes[0])


@dataclass(frozen=True, slots=True, kw_only=True)
class Declared:
    """Standard uncertainties, of which each is zero or more."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (np.min(value) >= 0 and np.max(value) < np.inf):
                raise InputError(f"{field.name} is {value}. Give zero or a positive number.")


@dataclass(frozen=True, slots=True, kw_only=True)
class LengthSources(Declared):
    """What every multilateration has: the noise of its lengths."""

    interferometer_um: float = 0.1
    interferometer_um_per_m: float = 0.15  # drawn anew for each length
    environment_factor: float = 1.0  # multiplies the two above
    # Disturbances with memory; see ``mmt.Disturbances``. Where the residuals show more, that counts instead.
    air_wander_um_per_m: float = 0.0
    position_wander_um: float = 0.0
    dead_path_wander_um: float = 0.0
    reflector_form_um: float = 0.0
    wavelength_um_per_m: float = 0.0
    repeatability_um: float = 0.0

    @property
    def interferometer(self) -> Interferometer:
        """The noise of one length."""
        return Interferometer(
            fixed_um=self.interferometer_um,
            um_per_m=self.interferometer_um_per_m,
            environment_factor=self.environment_factor,
        )


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class Sources(LengthSources):
    """Standard uncertainties; each may be zero. The defaults are table 3 of Camboulives 2015.

    Attributes
    ----------
    interferometer_um : the constant part of the noise of one length.
    interferometer_um_per_m : the part that grows with the distance.
    environment_factor : multiplies both parts.
    air_wander_um_per_m : of the air along the beam, over minutes. This and the other disturbances with a memory are
        lower bounds: where the residuals show more, that counts instead.
    position_wander_um : of the tool point against the station, per axis, over half an hour.
    dead_path_wander_um : of all lengths alike, over half an hour.
    reflector_form_um : of the reflector with the direction of the beam, in each run.
    repositioning_um : per point and axis; the scales see it.
    scale_reading_um : the noise of a reading, per point and axis.
    scale_resolution_um : the step to which readings are rounded.
    reflector_mounting_mm : per run and axis.
    wavelength_um_per_m : wavelength or air index, common to all lengths.
    scale_temperature_k : common to the three scales.
    scale_expansion_um_per_m_k : of each scale's coefficient.
    repeatability_um : per point and axis; the scales do not see it.
    drift_um : of each run's lengths, from its start to its end.
    rotary_reading_urad : per point, of each rotary axis's angle against its reading.
    tracker_along_um : of a laser tracker's point, along its beam.
    tracker_along_um_per_m : the part of that which grows with the distance.
    tracker_across_um : in each direction across it.
    tracker_across_um_per_m : the part of that which grows with the distance.
    scale_wander_k : of each scale's temperature about its mean; it lasts hours.
    scale_coefficient_um_per_m_k : no uncertainty, but the expansion that turns a temperature into a length; one
        for all scales, or one each for X, Y and Z.
    scale_departure_k : no uncertainty, but how far the scales are from 20 °C, either way; one, or one for each.
    """

    repositioning_um: float = 1.0
    scale_reading_um: float = 0.1
    scale_resolution_um: float = 0.1
    reflector_mounting_mm: float = 3.0
    scale_temperature_k: float = 0.0
    scale_expansion_um_per_m_k: float = 0.0
    drift_um: float = 0.0
    rotary_reading_urad: float = 0.0
    tracker_along_um: float = 5.0
    tracker_along_um_per_m: float = 0.15
    tracker_across_um: float = 7.5
    tracker_across_um_per_m: float = 3.0
    scale_wander_k: float = 0.0
    scale_coefficient_um_per_m_k: float | Vector = 11.5
    scale_departure_k: float | Vector = 0.0

    @classmethod
    def none(cls) -> "Sources":
        """Return a world without noise; add single sources to it with ``dataclasses.replace``."""
        kept = ("environment_factor", *CONDITIONS)
        return cls(**{field.name: 0.0 for field in fields(cls) if field.name not in kept})

    @property
    def reading_um(self) -> float:
        """The standard uncertainty of a scale reading, its rounding included."""
        return float(np.hypot(self.scale_reading_um, self.scale_resolution_um / np.sqrt(12)))

    @property
    def tracker(self) -> Tracker:
        """The noise of one point of a laser tracker."""
        return Tracker(**{key.removeprefix("tracker_"): getattr(self, key) for key in TRACKER_KEYS})

    @checked
    def in_room(self, room: Room) -> "Sources":
        """Return these sources with the disturbances of a room.

        Parameters
        ----------
        room : ``"white noise"``, ``"laboratory"`` or ``"shop floor"``.

        Returns
        -------
        The new sources.
        """
        return replace(self, **ROOMS[room])

    @property
    def disturbances(self) -> Disturbances:
        """The declared sizes of the disturbances with memory."""
        return Disturbances(
            air_wander_um_per_m=self.air_wander_um_per_m,
            position_wander_um=self.position_wander_um,
            scale_wander_um_per_m=self.scale_wander_k * float(np.mean(self.scale_coefficient_um_per_m_k)),
            dead_path_wander_um=self.dead_path_wander_um,
            reflector_form_um=self.reflector_form_um,
        )

    @property
    def weighting(self) -> Weighting:
        """What the fits need to know. Errors common to all lengths pass through a fit whatever its weights."""
        return Weighting(
            interferometer=self.interferometer,
            position_um=float(np.hypot(self.reading_um, self.repeatability_um)),
            mounting_mm=self.reflector_mounting_mm,
            drift_um=self.drift_um,
            tracker=self.tracker,
            angle_urad=self.rotary_reading_urad,
            repositioning_um=self.repositioning_um,
            disturbances=self.disturbances,
        )
