"""The uncertainty budget: each source's share of the variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmt.identification.common.estimator import Estimator, n_outputs, output_slices
from mmt.model.error_map import linear_places, whole_sensitivity, whole_values
from mmt.model.kinematics import Kinematics, Poses
from mmt.model.names import unit
from multilat.arrays import Floats, Ints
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
    """Return the outputs whose covariance a budget needs: the nodes of its grid in the volume, and the stations."""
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


def budget(fit: Estimator, propagation: Propagation) -> tuple[BudgetLine, ...]:
    """Return a line for each determined error, the volumetric error, sigma_SMR, U17 and U4.

    An indicator is a mean of uncertainties, so its shares are those of its members, weighted by their size.
    """
    error_map, n = fit.error_map, fit.error_map.machine.n_values
    variances = np.array([part[:n] for part in propagation.variances.values()]).reshape(-1, n)
    variances = np.where(np.isnan(error_map.determined_values), 0, np.maximum(variances, 0))
    lines = []

    def add(quantity: str, unit: str, parts: Floats, total: float) -> None:
        if total > 0:
            shares = dict(zip(propagation.variances, (parts / parts.sum()).tolist(), strict=True))
            lines.append(BudgetLine(quantity=quantity, unit=unit, uncertainty=float(total), shares=shares))

    def add_mean(quantity: str, unit: str, members: Floats, weights: Floats) -> None:
        sizes = np.sqrt(members.sum(axis=0))
        add(quantity, unit, members / np.maximum(sizes, 1e-300) @ weights, float(sizes @ weights))

    for name in error_map.machine.errors:
        parts = variances[:, error_map.machine.slices[name]].sum(axis=1) / max(np.isfinite(error_map[name]).sum(), 1)
        add(name, unit(name), parts, np.sqrt(parts.sum()))
    first_station, blocks = len(propagation.watched) - fit.stations_mm.size, propagation.among_watched.values()
    if first_station:
        rows = _volumetric_rows(fit)[:, propagation.watched[:first_station]]
        parts = np.array([np.sum(rows.T @ rows * block[:first_station, :first_station]) for block in blocks])
        add("volumetric", "um", parts, np.sqrt(parts.sum()))
    if blocks:
        stations = np.array([station_variances(fit, block[first_station:, first_station:]) for block in blocks])
        add_mean("sigma_SMR", "um", stations, np.full(stations.shape[1], 1 / stations.shape[1]))
    for name, weights in zip(
        ("U17", "U4"), indicator_weights(error_map.machine, error_map.determined_values), strict=True
    ):
        add_mean(name, "um or urad", variances, 2 * weights)
    return tuple(lines)


def volumetric_offset_mm(fit: Estimator) -> Floats:
    """Return the offset for which the volumetric error of the linear axes is stated.

    That is none if the map allows, else the shortest that was measured, as a head turns it at its reference angles.
    """
    machine, observations = fit.error_map.machine, fit.observations
    measured_mm = observations.run_offsets_mm[~observations.on_table[observations.first_rows]]
    if not len(measured_mm):
        return np.zeros(3)
    shortest = Poses(machine.reference[None], measured_mm[[np.linalg.norm(measured_mm, axis=1).argmin()]])
    shortest_mm: Floats = Kinematics(machine, shortest).lever_mm(machine.order[-1])[0]
    linear = fit.error_map.linear_axes()
    covered = [len(linear.covered_grid_mm(offset_mm, 3)) for offset_mm in (np.zeros(3), shortest_mm)]
    return shortest_mm if covered[1] > covered[0] else np.zeros(3)


_CURES = {
    "interferometer": "More lengths, or shorter beams, would lower it.",
    "tracker": "More points, or an interferometer, would lower it.",
    "repositioning": "A log of the controller's positions would remove it.",
    "scale reading": "More lengths would lower it.",
    "air wander": "Still air, or a weather sensor beside the beam, would lower it.",
    "position wander": "A machine that has warmed up, or several passes in each run, would lower it.",
    "scale wander": "A steadier room, or a log of the scales' temperatures, would lower it.",
    "dead-path wander": "An instrument that has warmed up would lower it.",
    "reflector form": "A better reflector, or narrower cones of beams, would lower it.",
}


def limiting_sentence(lines: Sequence[BudgetLine]) -> str | None:
    """Return which sources limited a campaign, from its budget; None if that has no U17."""
    if not (shares := next((line.shares for line in lines if line.quantity == "U17"), None)):
        return None
    first, *others = sorted(shares, key=lambda source: -shares[source])
    then = "".join(f", then {source} ({100 * shares[source]:.0f} %)" for source in others[:2] if shares[source] > 0.1)
    sentence = (
        f"The campaign was limited most by the source {first} ({100 * shares[first]:.0f} % of the variance){then}."
    )
    return f"{sentence} {_CURES.get(first, '')}".strip()
