"""Whether a map is known well enough for a correction to do good."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mmt.model.error_map import ErrorMap
from mmt.model.names import is_axis_offset
from multilat.arrays import Floats
from multilat.errors import Finding

_HARMLESS_UM = 10.0  # standard uncertainty up to which an axis offset is corrected in any case
_CLEAR_SIGMAS = 4.0  # a false offset would be millimetres, so the usual two would let too many through
_NODES_CHECKED = 5  # per axis


def without_uncertain_offsets(
    error_map: ErrorMap, standard_uncertainties: Floats
) -> tuple[ErrorMap, tuple[Finding, ...]]:
    """Return the map without that part of the rotary axes' offsets which the mountings hide, and a warning.

    The uncertainty of that part goes too. An error common to all mountings moves both axes alike, so their
    distance is still known and stays in the map.
    Without a covariance, each offset is judged alone by its entry in the (n_values,) ``standard_uncertainties``.
    """
    machine = error_map.machine
    names = np.array([name for name in machine.errors if is_axis_offset(name) and error_map.gives(name)])
    if not len(names):
        return error_map, ()
    places = [machine.slices[name].start for name in names]
    if error_map.covariance is None:
        variances_um2, directions = standard_uncertainties[places] ** 2, np.eye(len(places))
    else:
        variances_um2, directions = np.linalg.eigh(np.nan_to_num(error_map.covariance[np.ix_(places, places)]))
    offsets_um, sigmas_um = directions.T @ error_map.values[places], np.sqrt(variances_um2.clip(0))
    uncertain = (sigmas_um > _HARMLESS_UM) & (np.abs(offsets_um) < _CLEAR_SIGMAS * sigmas_um) & (offsets_um != 0)
    if not uncertain.any():
        return error_map, ()
    values, covariance = error_map.values.copy(), error_map.covariance
    kept = directions[:, ~uncertain] @ directions[:, ~uncertain].T
    values[places] = kept @ values[places]
    if covariance is not None:
        covariance = covariance.copy()
        covariance[places] = kept @ covariance[places]
        covariance[:, places] = covariance[:, places] @ kept
    term_covariance = error_map.term_covariance
    if term_covariance is not None:
        term_covariance = term_covariance.copy()
        term_covariance[:, places] = term_covariance[:, places] @ kept
    affected = names[np.linalg.norm(directions[:, uncertain], axis=1) > 0.1]
    message = (
        f"The axis offsets {', '.join(affected)} are uncertain by up to "
        f"{2 * np.nanmax(standard_uncertainties[places]):.0f} µm, and correcting them could make the machine worse. "
        "Their uncertain part was left out, and stays in the machine. To correct it too, add a run that turns the "
        "spindle, with a measured tool length, and calibrate again."
    )
    return replace(error_map, values=values, covariance=covariance, term_covariance=term_covariance), (
        Finding("offsets-left-out", message),
    )


def noise_findings(error_map: ErrorMap, offset_mm: ArrayLike) -> tuple[Finding, ...]:
    """Return a warning if correcting the linear axes is expected to add more error than it removes."""
    linear = error_map.linear_axes()
    if linear.covariance is None or not len(points_mm := linear.covered_grid_mm(offset_mm, _NODES_CHECKED)):
        return ()
    # Both count from their mean, since a constant harms nothing.
    errors_um, gains = linear.error_um(points_mm, offset_mm), linear.sensitivity(points_mm, offset_mm)
    gains = (gains - gains.mean(axis=0)).reshape(errors_um.size, -1)
    noise_um2 = np.sum((gains @ np.nan_to_num(linear.covariance)) * gains) / len(points_mm)
    found_um2 = errors_um.var(axis=0).sum()
    # What was found is the true error plus the noise, and a correction swaps the one for the other.
    if found_um2 - noise_um2 >= noise_um2:
        return ()
    message = (
        f"For this tool offset, the map's error of {np.sqrt(found_um2):.2f} µm rms is hardly more than its standard "
        f"uncertainty of {np.sqrt(noise_um2):.2f} µm, so the correction may make the machine worse. Leave the machine "
        "as it is, or calibrate it with a smaller uncertainty."
    )
    return (Finding("correction-uncertain", message),)
