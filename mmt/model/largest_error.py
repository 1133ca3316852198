"""The largest volumetric error of a map with the errors that cause it, and the largest error of a distance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from mmt.model.error_map import ErrorMap
from mmt.model.machine import NO_OFFSET, mesh_mm
from mmt.model.quantities import CONTENDER, MapQuantity, largest_combination
from multilat.arrays import Floats, Ints, Vector, as_vector

_MOST_CONTENDERS = 150  # neighbours share their noise, so more would hardly widen the interval


@dataclass(frozen=True, slots=True, kw_only=True)
class LargestError:
    """The length of the error vector where it is largest; it is zero at the reference position."""

    size_um: MapQuantity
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
    poses = error_map.poses(grid_mm, offset_mm, angles_deg)
    errors_um = error_map.error_at_um(poses)
    sizes_um = np.linalg.norm(errors_um, axis=1)
    directions, worst = errors_um / np.maximum(sizes_um, 1e-300)[:, None], int(sizes_um.argmax())

    def among(chosen: Ints) -> MapQuantity:
        return largest_combination(error_map, sizes_um[chosen], poses.take(chosen), directions[chosen, None])

    at_deg = None if angles_deg is None else angles_deg[worst]
    parts_um = directions[worst] @ error_map.contributions_um(grid_mm[worst], offset_mm, angles_deg=at_deg)[0]
    return LargestError(
        size_um=_with_contenders(sizes_um, among),
        at_mm=as_vector(grid_mm[worst]),
        causes_um=dict(sorted(zip(machine.errors, parts_um.tolist(), strict=True), key=lambda cause: -cause[1])),
        at_deg=() if at_deg is None else tuple(at_deg.tolist()),
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class LargestDistanceError:
    """The largest error of the distance between two points of the volume. No reference position enters it."""

    size_um: MapQuantity  # without its sign; its gradient is by the values of the linear axes' map
    ends_mm: tuple[Vector, Vector]


def largest_distance_error(
    error_map: ErrorMap, offset_mm: ArrayLike = NO_OFFSET, *, corrections_um: Callable[[Floats], Floats] | None = None
) -> LargestDistanceError | None:
    """Search all pairs of up to 11 nodes per linear axis; None if the map gives no two points for this offset.

    ``corrections_um`` gives, for (n, 3) points, what a compensation takes off their errors.
    """
    linear = error_map.linear_axes()
    grid_mm = linear.covered_grid_mm(offset_mm, 11)
    if len(grid_mm) < 2:
        return None
    errors_um = linear.error_um(grid_mm, offset_mm)
    if corrections_um:
        errors_um = errors_um - corrections_um(grid_mm)
    # For each pair, the difference of the errors times that of the points, multiplied out.
    products = errors_um @ grid_mm.T
    products = products.diagonal() - products
    starts, ends = np.triu_indices(len(grid_mm), 1)
    lengthening_um = (products + products.T)[starts, ends] / cdist(grid_mm, grid_mm)[starts, ends]
    sizes_um = np.abs(lengthening_um)

    def among(chosen: Ints) -> MapQuantity:
        ends_mm = grid_mm[np.column_stack([starts[chosen], ends[chosen]])]
        weights = np.where(lengthening_um[chosen] < 0, -1, 1)[:, None, None] * distance_weights(ends_mm)
        return largest_combination(linear, sizes_um[chosen], linear.poses(ends_mm.reshape(-1, 3), offset_mm), weights)

    worst = sizes_um.argmax()
    return LargestDistanceError(
        size_um=_with_contenders(sizes_um, among),
        ends_mm=(as_vector(grid_mm[starts[worst]]), as_vector(grid_mm[ends[worst]])),
    )


def distance_weights(ends_mm: Floats) -> Floats:
    """Return the (m, 2, 3) weights that turn the errors at (m, 2, 3) ends into actual less nominal distances."""
    from_other_end_mm = ends_mm - ends_mm[:, ::-1]
    return np.asarray(from_other_end_mm / np.linalg.norm(from_other_end_mm, axis=2, keepdims=True))


def _with_contenders(sizes_um: Floats, among: Callable[[Ints], MapQuantity]) -> MapQuantity:
    """Return the largest of many sizes, given what returns the first of some chosen ones."""
    alone = among(np.array([sizes_um.argmax()]))
    # A difference of two sizes is at most twice as uncertain as the largest size, so no other can be a contender.
    near = np.flatnonzero(sizes_um >= alone.value - 2 * CONTENDER * alone.standard_uncertainty)
    if len(near) < 2:
        return alone
    near = near[np.argsort(-sizes_um[near], kind="stable")]
    if len(near) > _MOST_CONTENDERS:
        # Most are taken from the top, where the noisiest sizes gather if the errors are smaller than the noise.
        ranks = (len(near) - 1) * np.linspace(0, 1, _MOST_CONTENDERS) ** 3
        near = near[np.unique(ranks.round().astype(int))]
    return among(near)
