"""What a tracking interferometer measures, and how well."""

from dataclasses import dataclass

import numpy as np

from multilat.arguments import checked
from multilat.arrays import Floats

RESOLUTION_UM = 1e-3

# The units that a length may have where it was taken for millimetres: by their size in mm, their word and symbol.
OTHER_UNITS = {
    1000.0: ("metres", "m"),
    25.4: ("inches", "in"),
    10.0: ("centimetres", "cm"),
    1e-3: ("micrometres", "um"),
    1e-6: ("nanometres", "nm"),
}


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class Interferometer:
    """The standard uncertainty of one length (Camboulives 2015, eq. 3.2); the defaults are a LaserTracer's.

    Attributes
    ----------
    fixed_um : the constant part.
    um_per_m : the part that grows with the distance.
    environment_factor : multiplies both parts.
    """

    fixed_um: float = 0.1
    um_per_m: float = 0.15
    environment_factor: float = 1.0

    @checked
    def sigma_um(self, distances_mm: Floats) -> Floats:
        """Return the standard uncertainty at each distance from the station.

        Parameters
        ----------
        distances_mm : from the station to the reflector, in any shape.

        Returns
        -------
        Standard uncertainties in µm, in the same shape.
        """
        return self.environment_factor * (self.fixed_um + 1e-3 * self.um_per_m * distances_mm)


def beams(points_mm: Floats, stations_mm: Floats) -> tuple[Floats, Floats]:
    """Return the distances (...,) and unit directions (..., 3) from stations to points; shapes broadcast."""
    vectors_mm = points_mm - stations_mm
    distances_mm = np.linalg.norm(vectors_mm, axis=-1)
    return distances_mm, vectors_mm / np.maximum(distances_mm, 1e-12)[..., None]
