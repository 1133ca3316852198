"""The sizes of the disturbances that many observations share, as a user declares and reads them."""

from dataclasses import asdict, dataclass

OF_THE_ROOM = (
    "air_wander_um_per_m",
    "position_wander_um",
    "scale_wander_um_per_m",
    "dead_path_wander_um",
    "reflector_form_um",
)
RIPPLES = ("ripple_x_um", "ripple_y_um", "ripple_z_um")


@dataclass(frozen=True, slots=True, kw_only=True)
class Disturbances:
    """The standard deviation of each disturbance. A fit estimates them from its residuals, from these sizes upward.

    Attributes
    ----------
    air_wander_um_per_m : of the index that the weather station misses; it lasts minutes.
    position_wander_um : of the tool point against the station, per axis; it lasts half an hour.
    scale_wander_um_per_m : of each scale's length about its mean over the campaign; it lasts hours.
    dead_path_wander_um : of all lengths alike, as when the instrument warms up; it lasts half an hour.
    reflector_form_um : of the reflector's error with the direction of the beam; it is new in each run.
    bending_um : rms length of the smooth field by which the machine bends; the map corrects it.
    ripple_x_um, ripple_y_um, ripple_z_um : of an axis's position between its nodes, about its profile.
    pitches_mm : the period of each axis's ripple, where enough positions were measured to find one; else zero.
    """

    air_wander_um_per_m: float = 0.0
    position_wander_um: float = 0.0
    scale_wander_um_per_m: float = 0.0
    dead_path_wander_um: float = 0.0
    reflector_form_um: float = 0.0
    bending_um: float = 0.0
    ripple_x_um: float = 0.0
    ripple_y_um: float = 0.0
    ripple_z_um: float = 0.0
    pitches_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def sizes(self) -> dict[str, float]:
        """The standard deviations that are not zero, by name."""
        return {name: size for name, size in asdict(self).items() if name != "pitches_mm" and size > 0}


ALL_DISTURBANCES = (*OF_THE_ROOM, "bending_um", *RIPPLES)
