"""An overview of a whole calibration's uncertainty: each source's share of the variance."""

from dataclasses import dataclass

import numpy as np

from mmt.identification.common.estimator import Estimator, n_outputs, output_slices
from mmt.model.error_map import linear_places, whole_sensitivity, whole_values
from mmt.model.names import unit
from multilat.arrays import Floats, Ints
from uncertainty.calibration.figures import volumetric_offset_mm
from uncertainty.calibration.indicators import indicator_weights, station_variances
from uncertainty.calibration.linear import Propagation


@dataclass(frozen=True, slots=True, kw_only=True)
class BudgetLine:
    """One quantity: an error (rms over its nodes), the linear axes' volumetric error (rms) or an indicator.

    Attributes
    ----------
    quantity : its name.
    unit : of its uncertainty.
    uncertainty : standard, but expanded (k = 2) for U17 and U4.
    shares : of the variance, by source; they add up to one.
    """

    quantity: str
    unit: str
    uncertainty: float
    shares: dict[str, float]

    @property
    def kind(self) -> str:
        """Which uncertainty the line states."""
        return "expanded" if self.quantity in ("U17", "U4") else "standard"


def watched_outputs(fit: Estimator) -> Ints:
    """Return the outputs whose covariance the shares need: the nodes of a grid in the volume, and the stations."""
    stations = np.arange(output_slices(fit.error_map)[2].start, n_outputs(fit))
    return np.concatenate([np.flatnonzero(np.abs(_volumetric_rows(fit)).max(axis=0, initial=0) > 1e-9), stations])


def _volumetric_rows(fit: Estimator) -> Floats:
    """Return the derivatives of the linear axes' error at some nodes, scaled to give its mean square."""
    offset_mm, linear = volumetric_offset_mm(fit), fit.error_map.linear_axes()
    if not len(grid_mm := linear.covered_grid_mm(offset_mm, 7)):
        return np.zeros((0, 0))
    rows = np.zeros((grid_mm.size, len(whole_values(fit.error_map))))
    of_linear_axes = whole_sensitivity(linear, linear.poses(grid_mm, offset_mm))
    rows[:, linear_places(fit.error_map)] = of_linear_axes.reshape(grid_mm.size, -1)
    return np.asarray(rows / np.sqrt(len(grid_mm)))


def shares(fit: Estimator, propagation: Propagation) -> tuple[BudgetLine, ...]:
    """Return a line for each determined error, the volumetric error, sigma_SMR, U17 and U4.

    An indicator is a mean of uncertainties, so its shares are those of its members, weighted by their size.
    """
    error_map, n = fit.error_map, fit.error_map.machine.n_values
    variances = np.array([part[:n] for part in propagation.variances.values()]).reshape(-1, n)
    variances = np.where(np.isnan(error_map.determined_values), 0, np.maximum(variances, 0))
    lines = []

    def add(quantity: str, unit: str, parts: Floats, total: float) -> None:
        if total > 0:
            by_source = dict(zip(propagation.variances, (parts / parts.sum()).tolist(), strict=True))
            lines.append(BudgetLine(quantity=quantity, unit=unit, uncertainty=float(total), shares=by_source))

    def add_mean(quantity: str, unit: str, members: Floats, weights: Floats) -> None:
        sizes = np.sqrt(members.sum(axis=0))
        add(quantity, unit, members / np.maximum(sizes, 1e-300) @ weights, float(sizes @ weights))

    for name in error_map.machine.errors:
        parts = variances[:, error_map.machine.slices[name]].sum(axis=1) / max(np.isfinite(error_map[name]).sum(), 1)
        add(name, unit(name), parts, np.sqrt(parts.sum()))
    first_station, blocks = len(propagation.watched) - fit.stations_mm.size, propagation.among_watched.values()
    if (rows := _volumetric_rows(fit)).size:
        rows = rows[:, propagation.watched[:first_station]]
        weights = rows.T @ rows
        parts = np.array([np.sum(weights * block[:first_station, :first_station]) for block in blocks])
        add("volumetric", "um", parts, np.sqrt(parts.sum()))
    if blocks:
        stations = np.array([station_variances(fit, block[first_station:, first_station:]) for block in blocks])
        add_mean("sigma_SMR", "um", stations, np.full(stations.shape[1], 1 / stations.shape[1]))
    for name, weights in zip(
        ("U17", "U4"), indicator_weights(error_map.machine, error_map.determined_values), strict=True
    ):
        add_mean(name, "um or urad", variances, 2 * weights)
    return tuple(lines)
