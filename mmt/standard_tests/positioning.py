"""The positioning parameters of ISO 230-2, from measured runs or predicted from a map."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mmt.model.error_map import ErrorMap, MapLike, as_error_map, times_covariance, whole_values
from mmt.model.machine import NO_OFFSET
from mmt.model.single_axis import overtravel_weights
from mmt.standard_tests.decision import Rule, Verdict, decide, overall
from mmt.standard_tests.lines import Line
from multilat.arguments import checked
from multilat.arrays import Bools, Floats
from multilat.errors import GeometryError, InputError, about
from multilat.reprs import short_repr

PARAMETERS = {
    "A": "accuracy, both directions",
    "A_up": "accuracy, positive direction",
    "A_down": "accuracy, negative direction",
    "E": "systematic error, both directions",
    "E_up": "systematic error, positive direction",
    "E_down": "systematic error, negative direction",
    "M": "range of the mean of both directions",
    "R": "repeatability, both directions",
    "R_up": "repeatability, positive direction",
    "R_down": "repeatability, negative direction",
    "B": "largest reversal",
    "B_mean": "mean reversal",
}
MAX_TARGETS = 500
_URAD_PER_ARCSEC = np.radians(1e6 / 3600)


@short_repr
@checked(may_be_nan=("uncertainties_um",))
@dataclass(frozen=True, eq=False)
class Parameter:
    """The largest of some candidates, such as a range over all pairs of targets.

    A candidate just below the largest may be less certain, so a verdict looks at them all.

    Attributes
    ----------
    candidates_um : their values.
    uncertainties_um : their standard uncertainties; NaN where unknown.
    lower_bound : a reversal that is not known adds to it.
    """

    candidates_um: Floats
    uncertainties_um: Floats
    lower_bound: bool = False

    @property
    def value_um(self) -> float:
        """The parameter."""
        return float(self.candidates_um.max())

    def uncertainty_um(self, stated_um: float | None = None) -> float:
        """Return the standard uncertainty of the largest candidate.

        Parameters
        ----------
        stated_um : a further standard uncertainty, which is added in quadrature.

        Returns
        -------
        In µm; NaN if neither is known.
        """
        return float(with_stated(self.uncertainties_um, stated_um)[self.candidates_um.argmax()])

    @checked
    def verdict(self, limit_um: float, stated_um: float | None = None, rule: Rule = "2017") -> Verdict:
        """Judge its size against an upper limit.

        Parameters
        ----------
        limit_um : the limit.
        stated_um : a further standard uncertainty, which is added in quadrature.
        rule : the edition of ISO 14253-1 that decides, ``"2017"`` or ``"2013"``.

        Returns
        -------
        ``"conforms"``, ``"does not conform"`` or ``"undecided"``.
        """
        uncertainties_um = with_stated(self.uncertainties_um, stated_um)
        verdict = overall(decide(np.abs(self.candidates_um), uncertainties_um, limit_um, rule=rule, upper=True))
        return "undecided" if self.lower_bound and verdict == "conforms" else verdict


def with_stated(uncertainties_um: Floats, stated_um: float | None) -> Floats:
    """Add a stated standard uncertainty in quadrature; it stands alone where no other is known."""
    if stated_um is None:
        return uncertainties_um
    if not 0 <= stated_um < np.inf:
        raise InputError(f"The stated uncertainty is {stated_um:g}. Give a standard uncertainty of zero or more.")
    return np.asarray(np.hypot(np.nan_to_num(uncertainties_um), stated_um))


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Positioning:
    """Deviations, actual minus target, along one line. Rows are the positive and the negative direction.

    For a rotary axis, the millimetres are degrees and the micrometres are arcseconds.

    Attributes
    ----------
    targets_mm : (n,) positions along the line.
    means_um : (2, n) the mean deviation at each target.
    spreads_um : (2, n) standard deviation of the runs, or standard uncertainty of a prediction; or NaN.
    parameters : those of ISO 230-2 that the data gives, by symbol, such as ``"A"``.
    """

    targets_mm: Floats
    means_um: Floats
    spreads_um: Floats
    parameters: Mapping[str, Parameter]


@checked
def evaluate_positioning(targets_mm: Floats, upward: Bools, deviations_um: Floats) -> Positioning:
    """Evaluate measured approaches by ISO 230-2.

    Parameters
    ----------
    targets_mm : (n,) the target of each approach.
    upward : (n,) whether it came in the positive direction.
    deviations_um : (n,) actual minus target.

    Returns
    -------
    The means and parameters. What needs a second run or direction is left out without one.
    """
    targets, place = np.unique(targets_mm, return_inverse=True)
    if len(targets) < 2:
        raise InputError("All approaches are to one target. Measure two targets or more.")
    cell = place + len(targets) * ~upward
    counts = np.bincount(cell, minlength=2 * len(targets)).reshape(2, -1)
    for way, runs in zip(("positive", "negative"), counts, strict=True):
        if runs.any() and not runs.all():
            raise InputError(
                f"The target {targets[runs.argmin()]:.10g} has no approach in the {way} direction, though others "
                "have. Add it or remove the target, and write each target the same way in all its rows."
            )

    def sums(values: Floats) -> Floats:
        return np.bincount(cell, values, counts.size).reshape(2, -1).astype(float)

    means = sums(deviations_um) / np.where(counts > 0, counts, np.nan)
    spreads = np.sqrt(sums((deviations_um - means.ravel()[cell]) ** 2) / np.where(counts > 1, counts - 1, np.nan))
    highs, lows, reversals = means + 2 * spreads, means - 2 * spreads, means[0] - means[1]
    values = {
        "A": highs.max() - lows.min(),
        "E": np.ptp(means),
        "M": np.ptp(means.mean(axis=0)),
        "R": np.maximum(2 * spreads.sum(axis=0) + np.abs(reversals), 4 * spreads.max(axis=0)).max(),
        "B": np.abs(reversals).max(),
        "B_mean": reversals.mean(),
    }
    for row, way in enumerate(("up", "down")):
        values[f"A_{way}"] = highs[row].max() - lows[row].min()
        values[f"E_{way}"] = np.ptp(means[row])
        values[f"R_{way}"] = 4 * spreads[row].max()
    parameters = {name: _single(values[name], np.nan) for name in PARAMETERS if np.isfinite(values[name])}
    return Positioning(targets_mm=targets, means_um=means, spreads_um=spreads, parameters=parameters)


@checked(may_be_nan=("u_reversal_um",))
def predict_positioning(
    error_map: MapLike,
    line: Line,
    *,
    targets: int = 21,
    offset_mm: ArrayLike = NO_OFFSET,
    u_reversal_um: ArrayLike = (0.0, 0.0, 0.0),
) -> Positioning:
    """Predict the systematic parameters at evenly spaced targets; a map knows nothing of repeatability.

    Without the reversal of every axis that moves, B is unknown and E is only a lower bound.

    Parameters
    ----------
    error_map : the machine's errors, or a result that holds them, such as a ``Calibration``.
    line : along which the test runs.
    targets : the number of evenly spaced targets on each line.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
    u_reversal_um : (3,) standard uncertainties of the map's reversal.

    Returns
    -------
    The deviations, and the parameters of ISO 230-2 that follow from them.

    Raises
    ------
    InputError : for a line that the map does not cover.
    """
    error_map = as_error_map(error_map)
    targets_mm = _targets(0, line.length_mm, targets)
    moving = np.abs(line.direction) > 1e-9
    reversal_known = error_map.reversal_um is not None and np.isfinite(error_map.reversal_um[moving]).all()
    both_um, covariance = _both_ways_um(error_map, line, targets_mm, offset_mm, with_play=bool(reversal_known))
    if reversal_known:
        # A reversal that is only stated has no covariance in the map.
        stated = [all(term.kind != "play" or term.axis != axis for term in error_map.terms) for axis in range(3)]
        u_stated_um = np.linalg.norm((line.direction * np.asarray(u_reversal_um, dtype=float))[moving & stated])
        halves = np.repeat([-0.5, 0.5], targets)
        covariance += u_stated_um**2 * np.outer(halves, halves)
    return _predicted(targets_mm, both_um, covariance, reversal_known=bool(reversal_known))


def predict_rotary_positioning(error_map: ErrorMap, name: str, targets: int) -> Positioning:
    """Predict the same for a rotary axis over its measured range, in degrees and arcseconds."""
    machine = error_map.machine
    if name.upper() not in (rotary := [axis.name for axis in machine.rotary]):
        cure = f"Give {' or '.join(rotary)}." if rotary else "Leave out --axis, and X, Y and Z are tested."
        raise InputError(f"The chain {machine.chain} has no rotary axis {name}. {cure}")
    axis = machine.letters.index(name.lower())
    own, (first_deg, last_deg) = machine.positioning[axis], error_map.extent[axis]
    targets_deg = _targets(first_deg, last_deg, targets)
    weights = overtravel_weights(error_map, axis, targets_deg).reshape(2 * targets, -1) / _URAD_PER_ARCSEC
    if np.isnan(weights).any() or np.isnan(error_map[own][error_map.known(own)]).any():
        raise GeometryError(f"The map does not determine {own}, the positioning of {name.upper()}. Measure that axis.")
    covariance = times_covariance(error_map, weights) @ weights.T
    return _predicted(
        targets_deg,
        weights @ np.nan_to_num(whole_values(error_map)),
        covariance if error_map.covariance is not None else np.full_like(covariance, np.nan),
        reversal_known=bool(np.isfinite(error_map.play[machine.slices[own]]).any()),
    )


def _targets(first: float, last: float, count: int) -> Floats:
    if not 2 <= count <= MAX_TARGETS:
        raise InputError(f"{count} targets were asked for. Give 2 to {MAX_TARGETS}.")
    return np.linspace(first, last, count)


def _predicted(targets_mm: Floats, both_um: Floats, covariance: Floats, *, reversal_known: bool) -> Positioning:
    """Return the parameters of the deviations at some targets, upward and then downward."""
    up, down = np.split(np.eye(len(both_um)), 2)
    mean, reversals = (up + down) / 2, up - down

    def ranges(rows: Floats) -> Parameter:
        values_um, own = rows @ both_um, rows @ covariance @ rows.T
        first, second = np.triu_indices(len(rows), 1)
        variances = own[first, first] + own[second, second] - 2 * own[first, second]
        return Parameter(np.abs(values_um[first] - values_um[second]), np.sqrt(variances.clip(0)))

    def uncertainties_um(rows: Floats) -> Floats:
        return np.asarray(np.sqrt(np.sum(rows @ covariance * rows, axis=1).clip(0)))

    parameters = {"E_up": ranges(up), "E_down": ranges(down), "M": ranges(mean)}
    if reversal_known:
        average = reversals.mean(axis=0, keepdims=True)
        parameters["E"] = ranges(np.vstack([up, down]))
        parameters["B"] = Parameter(np.abs(reversals @ both_um), uncertainties_um(reversals))
        parameters["B_mean"] = Parameter(average @ both_um, uncertainties_um(average))
    else:
        parameters["E"] = replace(parameters["M"], lower_bound=True)
    return Positioning(
        targets_mm=targets_mm,
        means_um=both_um.reshape(2, -1) - mean[0] @ both_um,
        spreads_um=np.tile(uncertainties_um(mean - mean[0]), (2, 1)),
        parameters={name: parameters[name] for name in PARAMETERS if name in parameters},
    )


def _both_ways_um(
    error_map: ErrorMap, line: Line, targets_mm: Floats, offset_mm: ArrayLike, *, with_play: bool
) -> tuple[Floats, Floats]:
    """Return the errors along a line at its targets, upward and then downward, and their covariance or else NaN."""
    points_mm = np.tile(line.points_mm(targets_mm), (2, 1))
    forward = np.sign(line.direction.round(9)) * with_play
    approach = np.repeat([forward, -forward], len(targets_mm), axis=0)
    with about(f"Line {line.name}"):
        along_um = error_map.error_um(points_mm, offset_mm, approach=approach) @ line.direction
    if (covariance := error_map.joint_covariance_um2(points_mm, offset_mm, approach=approach)) is None:
        return along_um, np.full((len(points_mm),) * 2, np.nan)
    return along_um, np.einsum(
        "i,minj,j->mn", line.direction, covariance.reshape(len(points_mm), 3, -1, 3), line.direction
    )


def _single(value_um: float, uncertainty_um: float) -> Parameter:
    return Parameter(np.array([value_um]), np.array([uncertainty_um]))
