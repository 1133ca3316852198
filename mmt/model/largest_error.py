"""The largest volumetric error of a map with the errors that cause it, and the largest error of a distance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from mmt.model.error_map import ErrorMap
from mmt.model.machine import NO_OFFSET, mesh_mm
from multilat.arrays import Floats, Vector, as_vector


@dataclass(frozen=True, slots=True, kw_only=True)
class LargestError:
    """The length of the error vector where it is largest; it is zero at the reference position."""

    size_um: float
    standard_uncertainty_um: float  # NaN for a map without covariance
    at_mm: Vector
    causes_um: dict[str, float]  # each error's part along that vector, the largest first; they add up to the size
    at_deg: tuple[float, ...] = ()


def largest_error(error_map: ErrorMap, offset_mm: ArrayLike = NO_OFFSET) -> LargestError | None:
    """Search up to 21 nodes per axis, or fewer with rotary axes; None if the map gives no point for this offset."""
    machine = error_map.machine
    grid_mm, angles_deg = error_map.covered_grid_mm(offset_mm, 5 if machine.rotary else 21), None
    if machine.rotary:
        turns_deg = mesh_mm([np.linspace(low, high, 9) for low, high in error_map.extent[3:]])
        grid_mm, angles_deg = np.repeat(grid_mm, len(turns_deg), axis=0), np.tile(turns_deg, (len(grid_mm), 1))
        covered = error_map.covers(grid_mm, offset_mm, angles_deg=angles_deg)
        grid_mm, angles_deg = grid_mm[covered], angles_deg[covered]
    if not len(grid_mm):
        return None
    parts_um = error_map.contributions_um(grid_mm, offset_mm, angles_deg=angles_deg)
    sizes_um = np.linalg.norm(parts_um.sum(axis=2), axis=1)
    worst = int(sizes_um.argmax())
    direction = parts_um[worst].sum(axis=1) / max(sizes_um[worst], 1e-300)
    at_deg = None if angles_deg is None else angles_deg[worst]
    covariance = error_map.covariance_um2(grid_mm[worst], offset_mm, angles_deg=at_deg)
    causes = zip(machine.errors, (direction @ parts_um[worst]).tolist(), strict=True)
    return LargestError(
        size_um=float(sizes_um[worst]),
        standard_uncertainty_um=np.nan
        if covariance is None
        else float(np.sqrt(abs(direction @ covariance[0] @ direction))),
        at_mm=as_vector(grid_mm[worst]),
        causes_um=dict(sorted(causes, key=lambda cause: -cause[1])),
        at_deg=() if at_deg is None else tuple(at_deg.tolist()),
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class LargestDistanceError:
    """The largest error of the distance between two points of the volume. No reference position enters it."""

    size_um: float  # without its sign
    standard_uncertainty_um: float  # NaN for a map without covariance
    ends_mm: tuple[Vector, Vector]


def largest_distance_error(
    error_map: ErrorMap, offset_mm: ArrayLike = NO_OFFSET, *, corrections_um: Callable[[Floats], Floats] | None = None
) -> LargestDistanceError | None:
    """Search all pairs of up to 11 nodes per linear axis; None if the map gives no two points for this offset.

    ``corrections_um`` gives, for (n, 3) points, what a compensation takes off their errors.
    """
    error_map = error_map.linear_axes()
    grid_mm = error_map.covered_grid_mm(offset_mm, 11)
    if len(grid_mm) < 2:
        return None
    errors_um = error_map.error_um(grid_mm, offset_mm)
    if corrections_um:
        errors_um = errors_um - corrections_um(grid_mm)
    # For each pair, the difference of the errors times that of the points, multiplied out.
    products = errors_um @ grid_mm.T
    products -= products.diagonal().copy()
    distances_mm = cdist(grid_mm, grid_mm)
    np.fill_diagonal(distances_mm, np.inf)
    sizes_um = np.abs(products + products.T) / distances_mm
    np.fill_diagonal(sizes_um, -1)  # so that even a perfect machine gets two different points
    worst = np.unravel_index(sizes_um.argmax(), sizes_um.shape)
    ends_mm = grid_mm[list(worst)]
    direction = (ends_mm[1] - ends_mm[0]) / distances_mm[worst]
    covariance = error_map.joint_covariance_um2(ends_mm, offset_mm)
    gradient = np.concatenate([-direction, direction])
    return LargestDistanceError(
        size_um=float(sizes_um[worst]),
        standard_uncertainty_um=np.nan if covariance is None else float(np.sqrt(abs(gradient @ covariance @ gradient))),
        ends_mm=(as_vector(ends_mm[0]), as_vector(ends_mm[1])),
    )
