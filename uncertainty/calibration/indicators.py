"""The three figures by which Camboulives 2015 rates a campaign: sigma_SMR, U17 and U4."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mmt.identification.common.estimator import Estimator
from mmt.model.machine import Machine
from mmt.model.names import ERRORS
from multilat.arrays import Floats
from multilat.errors import GeometryError
from multilat.frames import small_motions, three_point_conditions

_SOUND_FRAME = 0.5  # of the area of the largest triangle of stations


@dataclass(frozen=True, slots=True, kw_only=True)
class Indicators:
    """NaN where the campaign determines none of what an indicator averages.

    Attributes
    ----------
    sigma_smr_um : mean standard uncertainty of the reference measuring system's stations (eq. 3.10).
    u17 : mean expanded uncertainty, in µm and µrad alike, of the errors that need no offset (eq. 3.11).
    u4 : the same for the four that need one.
    """

    sigma_smr_um: float
    u17: float
    u4: float


def indicator_weights(machine: Machine, determined: Floats) -> tuple[Floats, Floats]:
    """Return the (n_values,) weights of U17 and of U4: each error counts once, however many nodes it has."""
    weights = np.zeros((2, machine.n_values))
    for name in set(ERRORS) - set(machine.parked_errors):
        known = ~np.isnan(determined[machine.slices[name]])
        row = 1 if name in machine.offset_errors else 0
        weights[row, machine.slices[name]] = known / max(known.sum(), 1)
    totals = weights.sum(axis=1, keepdims=True)
    u17, u4 = weights / np.where(totals > 0, totals, np.nan)
    return u17, u4


def station_variances(fit: Estimator, covariance: Floats) -> Floats:
    """Return the variance in µm² of each station of the smallest offset, in the frame built on three of them.

    The outputs are errors against the stations as the reflector's mounting shifts them, as in eq. 3.8.
    ``covariance`` is that of all stations.
    """
    offsets_mm = fit.observations.run_offsets_mm
    distinct, group, counts = np.unique(offsets_mm, axis=0, return_inverse=True, return_counts=True)
    best = np.lexsort((np.linalg.norm(distinct, axis=1), -np.minimum(counts, 4)))[0]
    runs = np.flatnonzero(group == best) if counts[best] >= 3 else np.arange(len(group))
    stations_mm = fit.stations_mm[runs]
    apart = np.linalg.norm(stations_mm[:, None] - stations_mm, axis=2) > 0.05 * np.ptp(stations_mm, axis=0).max()
    first_visit = np.argmin(apart, axis=1) == np.arange(len(runs))
    order = np.flatnonzero(first_visit)[_frame_first(stations_mm[first_visit])]
    runs, stations_mm = runs[order], stations_mm[order]
    try:
        conditions = three_point_conditions(stations_mm).reshape(-1, 6) if len(runs) >= 3 else None
    except GeometryError:
        conditions = None
    if conditions is None:
        return np.full(1, np.nan)
    modes = small_motions(stations_mm).reshape(-1, 6)
    to_frame = np.eye(len(modes)) - modes @ np.linalg.solve(conditions.T @ modes, conditions.T)
    outputs = (3 * runs[:, None] + np.arange(3)).ravel()
    variances = np.diag(to_frame @ covariance[np.ix_(outputs, outputs)] @ to_frame.T)
    return np.asarray(np.maximum(variances.reshape(-1, 3).sum(axis=1), 0))


def _frame_first(stations_mm: Floats) -> list[int]:
    """Return the stations in an order whose first three make a sound frame.

    The thesis takes the first three as they come. Where those lie close together or in line, the frame's own wobble
    would be most of the figure, so the largest triangle is taken.
    """
    order = list(range(len(stations_mm)))
    if len(order) <= 3:
        return order
    triples = np.array(list(combinations(order, 3)))
    first, second, third = stations_mm[triples.T]
    areas = np.linalg.norm(np.cross(second - first, third - first), axis=1)
    if areas[0] >= _SOUND_FRAME * areas.max():
        return order
    frame = triples[areas.argmax()].tolist()
    return [*frame, *(index for index in order if index not in frame)]


def indicators(fit: Estimator, covariance: Floats, expanded: Floats) -> Indicators:
    """Return the indicators from the stations' covariance and the (n_values,) expanded uncertainties."""
    u17, u4 = indicator_weights(fit.error_map.machine, fit.error_map.determined_values)
    return Indicators(
        sigma_smr_um=float(np.sqrt(station_variances(fit, covariance)).mean()),
        u17=float(u17 @ np.nan_to_num(expanded)),
        u4=float(u4 @ np.nan_to_num(expanded)),
    )
