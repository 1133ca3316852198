"""Whether the reference position is measured well. Every value is counted from it, and inherits its uncertainty."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mmt.identification.common.basis import known_nodes, measured_positions
from mmt.identification.common.placement import listed
from mmt.identification.global_method.fit import GlobalFit, Start, fit_global
from mmt.identification.global_method.model import Model
from mmt.model.kinematics import effects
from mmt.model.machine import Machine
from mmt.model.names import position_unit, profiles_of
from mmt.model.patterns import nearest_nodes
from multilat.arrays import Floats, as_vector, evenly
from multilat.errors import Finding, GeometryError

_RESTING = 0.5  # share of the points at one position of an axis, where it rests while the others are measured
_POOR = 1.8  # times the uncertainty that the best reference position would give; a corner usually has 1.5


def with_measured_reference(model: Model, stations_mm: Floats) -> tuple[Model, list[Finding]]:
    """Return a first model with another reference position and a note, if it has the default and that was not measured.

    A reference position that the user chose stays as it is.
    """
    machine, poses = model.machine, model.observations.poses(nominal=True)
    lowest = [nodes[0] if axis < 3 else np.clip(0, nodes[0], nodes[-1]) for axis, nodes in enumerate(machine.nodes)]
    by_default = machine.reference == lowest
    by_default[:3] = by_default[:3].all()
    reached, usual = machine.reference, machine.reference
    for axis in np.intersect1d(np.flatnonzero(by_default), machine.moving_axes):
        nodes, positions = machine.nodes[axis], measured_positions(machine, poses, axis)
        known = known_nodes(machine, axis, positions, model.basis, smooth=False)
        if np.isnan(machine.interpolator(axis, known).weights(reached[[axis]])).any():
            reached[axis] = nearest_nodes(nodes[known], reached[[axis]])[0]
        places, visits = np.unique(positions, return_counts=True)
        usual[axis] = places[visits.argmax()] if visits.max() > _RESTING * len(positions) else reached[axis]
    rivals = [replace(model, machine=with_reference(machine, at)) for at in np.unique([reached, usual], axis=0)]
    if len(rivals) > 1:
        # Lines along one axis at a time give the errors only where they cross, since the rotations stay unknown.
        rivals.sort(key=lambda rival: (_open_errors(rival, stations_mm), np.any(rival.machine.reference != reached)))
    if np.all((taken := rivals[0].machine.reference) == machine.reference):
        return model, []
    moved = np.flatnonzero(taken != machine.reference)
    taken_at = ", ".join(
        f"{machine.letters[axis].upper()} = {taken[axis]:g} {position_unit(machine.letters[axis])}" for axis in moved
    )
    message = (
        f"The default reference position was not measured, so the errors are counted from {taken_at} instead. To "
        "choose one yourself, set reference_mm in [machine], or reference_deg for a rotary axis."
    )
    return rivals[0], [Finding("reference-moved", message, "note")]


def with_reference(machine: Machine, reference: Floats) -> Machine:
    """Return the machine with another (n_axes,) reference position."""
    rotary = tuple(
        replace(axis, reference_deg=float(at)) for axis, at in zip(machine.rotary, reference[3:], strict=True)
    )
    return replace(machine, reference_mm=as_vector(reference[:3]), rotary=rotary)


def _open_errors(model: Model, stations_mm: Floats) -> int:
    """Return how many errors a fit of the model leaves undetermined."""
    try:
        return len(fit_global(model, Start(stations_mm)).error_map.undetermined)
    except GeometryError:
        return len(model.machine.errors)


def poor_reference(fit: GlobalFit) -> Iterator[Finding]:
    """Yield a warning, with a better reference position, if the present one inflates the uncertainty of the map."""
    machine = fit.error_map.machine
    present, least, better_mm = 0.0, 0.0, np.array(machine.reference_mm)
    for axis, nodes_mm in enumerate(machine.nodes_mm):
        known = fit.error_map.known(profiles_of(machine.letters[axis])[0])
        own, by_node = _mean_variances_um2(fit, axis)
        best = int(np.where(known, by_node, np.inf).argmin())
        present, least = present + own, least + by_node[best]
        if own > 2 * by_node[best]:
            better_mm[axis] = nodes_mm[best]
    if present > _POOR**2 * least:
        yield Finding(
            "weak-reference",
            f"The reference position {listed(machine.reference_mm)} mm is poorly measured. All errors are counted from "
            f"it, so they are about {np.sqrt(present / least):.1f} times as uncertain as they need be, and the largest "
            f"volumetric error depends on it. Set reference_mm = {listed(better_mm)} in [machine].",
        )


def _mean_variances_um2(fit: GlobalFit, axis: int) -> tuple[float, Floats]:
    """Return the mean variance that an axis gives the measured points: as it is, and counted from each of its nodes."""
    error_map, observations = fit.error_map, fit.observations
    machine = error_map.machine
    rows = evenly(len(observations), 500)
    poses = observations.poses().take(rows)
    effect = effects(machine, poses.positions, poses.offsets_mm)[..., 6 * axis : 6 * axis + 6]
    sizes = np.sqrt(np.mean(np.sum(effect**2, axis=1), axis=0))
    own = machine.axis_slice(axis)
    root = np.where(np.isnan(error_map.determined_values[own, None]), 0, fit.value_root(own))
    root = root.reshape(6, len(machine.nodes_mm[axis]), -1) * sizes[:, None, None]
    covariance = np.einsum("pik,pjk->ij", root, root, optimize=True)
    nodes_mm = machine.nodes_mm[axis]
    nearest = np.searchsorted((nodes_mm[1:] + nodes_mm[:-1]) / 2, observations.readings_mm[:, axis])
    shares = np.bincount(nearest, minlength=len(nodes_mm)) / len(nearest)
    mean = float(shares @ np.diag(covariance))
    return mean, mean - 2 * shares @ covariance + np.diag(covariance)
