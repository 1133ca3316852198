"""What a laser tracker measures, and how well."""

from dataclasses import dataclass

import numpy as np

from multilat.arguments import checked
from multilat.arrays import Bools, Floats
from multilat.lengths.interferometer import beams

_NEAREST_MM = 100.0  # no tracker measures a reflector that is nearer
_BESIDE = 0.1  # of a cloud's size: a corner point of a turned frame lies that far outside the box of the others


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class Tracker:
    """The standard uncertainty of one point, along the beam and in each direction across it.

    The defaults are half of one maker's limits, which is typical of what such an instrument does.

    Attributes
    ----------
    along_um, along_um_per_m : a fixed part, and one that grows with the distance.
    across_um, across_um_per_m : the same for the two angles, as lengths.
    """

    along_um: float = 5.0
    along_um_per_m: float = 0.15
    across_um: float = 7.5
    across_um_per_m: float = 3.0

    @checked
    def sigmas_um(self, distances_mm: Floats) -> tuple[Floats, Floats]:
        """Return the standard uncertainties of a tracker's point.

        Parameters
        ----------
        distances_mm : from the tracker to the reflector, in any shape.

        Returns
        -------
        Two arrays of that shape, in µm: along the beam, and in each direction across it.
        """
        distances_m = 1e-3 * distances_mm
        return self.along_um + self.along_um_per_m * distances_m, self.across_um + self.across_um_per_m * distances_m


def from_polar_mm(distances_mm: Floats, azimuths_deg: Floats, elevations_deg: Floats) -> Floats:
    """Return (n, 3) coordinates; the azimuth counts from X towards Y, and the elevation from their plane.

    >>> from_polar_mm(np.array([2.0]), np.array([90.0]), np.array([0.0])).round(9).tolist()
    [[0.0, 2.0, 0.0]]
    """
    azimuths, elevations = np.radians(azimuths_deg), np.radians(elevations_deg)
    level = np.cos(elevations)
    directions = np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)])
    return np.asarray(distances_mm[:, None] * directions)


def lost_points(tracker_mm: Floats) -> Bools:
    """Return the rows of three zeros that a tracker writes when it does not find the reflector.

    No reflector comes near the tracker itself. Where the origin lies close to other points or among them, the frame is
    therefore another one, and its origin is a point like any other.
    """
    distances_mm = np.linalg.norm(tracker_mm, axis=1)
    if (zeros := distances_mm == 0).any() and len(others_mm := tracker_mm[distances_mm > 0]):
        low_mm, high_mm = others_mm.min(axis=0), others_mm.max(axis=0)
        among = np.linalg.norm(np.clip(0, low_mm, high_mm)) < _BESIDE * np.linalg.norm(high_mm - low_mm)
        zeros &= not (among or np.any(distances_mm[distances_mm > 0] < _NEAREST_MM))
    return np.asarray(zeros)


def beam_frames(points_mm: Floats) -> Floats:
    """Return (n, 3, 3) unit vectors, a row each: along the beam to each point, level across it, and upward."""
    along = beams(points_mm, np.zeros(3))[1]
    azimuths = np.arctan2(along[:, 1], along[:, 0])
    level = np.column_stack([-np.sin(azimuths), np.cos(azimuths), np.zeros(len(along))])
    return np.stack([along, level, np.cross(along, level)], axis=1)
