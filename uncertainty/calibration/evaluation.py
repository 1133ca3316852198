"""The uncertainty of an identification, by linear propagation or by Monte Carlo on the identified machine."""

from dataclasses import dataclass, replace

import numpy as np

from mmt.identification.common.estimator import Estimator, n_outputs, output_slices
from mmt.model.error_map import ErrorMap, term_slices
from mmt.model.names import ERRORS
from multilat.arrays import Bools, Floats
from multilat.errors import Finding
from multilat.reprs import short_repr
from multilat.residuals.distributions import normal_quantile
from uncertainty.calibration.budget import BudgetLine, budget, watched_outputs
from uncertainty.calibration.indicators import Indicators, indicators
from uncertainty.calibration.linear import TWO_SIGMA, coverage_factor, difference_variances, propagate
from uncertainty.engine.monte_carlo import MAX_TRIALS, MonteCarlo, Progress, run_trials, trials_per_batch
from uncertainty.engine.statistics import TrialSummary, numerical_tolerance, validates
from uncertainty.experiment.trials import TrialNoise
from uncertainty.sources.declared import Sources
from uncertainty.sources.true_geometry import Scene

_NEGLIGIBLE = 1e-6  # µm or µrad: the uncertainty of a value that the gauge fixes
_MODEL_ERROR = 0.01  # µm or µrad by which the methods may differ without any noise


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class TrialStatistics:
    """The trials against the machine that they simulate; arrays are (n_values,), NaN where undetermined.

    Attributes
    ----------
    trials : how many were run.
    failed : how many of them found no solution.
    bias : mean of the trials less the simulated value.
    low : the lower end of the 95 % coverage interval of the true value.
    high : its upper end.
    linear_standard : the standard uncertainty by linear propagation, for comparison.
    linear_validated : the verdict of JCGM 101, clause 8, where it was asked for.
    """

    trials: int
    failed: int
    bias: Floats
    low: Floats
    high: Floats
    linear_standard: Floats
    linear_validated: bool | None = None


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """One method's errors with their uncertainty.

    Attributes
    ----------
    error_map : the errors with their covariance.
    expanded : (n_values,) expanded uncertainties for 95 % coverage, in µm and µrad.
    u_reversal_um : (3,) standard uncertainties of the reversal, where it was identified.
    indicators : the thesis's figures of merit.
    budget : each source's share, for each error and indicator.
    statistics : of the Monte Carlo trials; None for linear propagation.
    findings : what the user should know of this result.
    """

    error_map: ErrorMap
    expanded: Floats
    u_reversal_um: Floats | None
    indicators: Indicators
    budget: tuple[BudgetLine, ...]
    statistics: TrialStatistics | None = None
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Agreement:
    """How far two methods' results lie apart, in standard uncertainties of their difference.

    Attributes
    ----------
    rms : over all values.
    largest : of any value.
    error : the error that has the largest.
    consistent : whether noise explains the differences.
    """

    rms: float
    largest: float
    error: str
    consistent: bool


@dataclass(frozen=True, slots=True, eq=False)
class Repetition:
    """The Monte Carlo model of a campaign: simulate it on the identified machine, and identify that again."""

    fit: Estimator
    noise: TrialNoise

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Floats, Bools]:
        """Return the outputs' errors in each trial, and which trials converged."""
        try:
            return self.fit.refit(self.noise.draw(rng, count))
        except np.linalg.LinAlgError:
            return np.zeros((n_outputs(self.fit), count)), np.zeros(count, dtype=bool)


def evaluate(
    fit: Estimator, sources: Sources, settings: MonteCarlo | None = None, *, progress: Progress | None = None
) -> Evaluation:
    """Evaluate the uncertainty of a fit.

    The expanded uncertainty is twice the standard one, and more where the trials' 95 % interval about the
    simulated value is wider, as a bias makes it.

    Parameters
    ----------
    fit : from ``Identification.fit``.
    sources : the standard uncertainties of all that enters the lengths.
    settings : how many trials to run, and with which seed; by default 10,000.
    progress : is called with the trials that are done and those that are due.

    Returns
    -------
    The errors with their covariance, expanded uncertainties and budget.

    Raises
    ------
    InputError : if too many trials find no solution.

    Examples
    --------
    >>> from mmt import identify
    >>> from uncertainty import simulate, thesis_layout, virtual_machine
    >>> truth, sources = virtual_machine(), Sources()
    >>> runs = simulate(truth, thesis_layout(truth.machine), sources, np.random.default_rng(1))
    >>> result = evaluate(identify(truth.machine, runs, sources.weighting).fit(), sources, MonteCarlo(trials=0))
    >>> round(result.indicators.u17, 1)
    0.6
    """
    settings, error_map = settings or MonteCarlo(), fit.error_map
    values, terms, stations = output_slices(error_map)
    undetermined = np.isnan(error_map.determined_values)
    parts = propagate(fit, sources, watched_outputs(fit), with_covariance=not settings.trials)
    covariance, linear = parts.covariance, np.sqrt(sum(parts.variances.values(), np.zeros(n_outputs(fit))))[values]
    factor = _coverage_factor(fit, parts.variances)[values]
    expanded, statistics = factor * linear, None
    if settings.trials:
        watched = np.zeros(n_outputs(fit), dtype=bool)
        watched[values] = ~undetermined & (linear > _NEGLIGIBLE)
        model = Repetition(fit, TrialNoise(Scene.of_fit(fit), sources))
        batch = trials_per_batch(fit.trial_bytes)
        summary = run_trials(model, settings, batch=batch, watched=watched, progress=progress)
        covariance, statistics = summary.covariance, _statistics(fit, summary, linear, settings)
        expanded = np.max(
            [factor * summary.standard_uncertainty[values], -summary.low[values], summary.high[values]], 0
        )
    assert covariance is not None
    unmeasured = np.flatnonzero(np.isnan(error_map.values))
    covariance[unmeasured] = covariance[:, unmeasured] = 0
    term_covariance = covariance[terms, : terms.stop].copy() if error_map.terms else None
    error_map = replace(error_map, covariance=covariance[values, values], term_covariance=term_covariance)
    return Evaluation(
        error_map=error_map,
        expanded=np.where(undetermined, np.nan, expanded),
        u_reversal_um=reversal_uncertainties_um(error_map),
        indicators=indicators(fit, covariance[stations, stations], expanded),
        budget=budget(fit, parts),
        statistics=statistics,
        findings=() if statistics is None else _findings(statistics, settings),
    )


def agreement(first: Estimator, second: Estimator, sources: Sources) -> Agreement:
    """Compare two methods on one campaign, allowing for the noise that they share."""
    machine = first.error_map.machine
    spreads = np.sqrt(np.maximum(difference_variances(first, second, sources)[: machine.n_values], 0))
    scores = np.abs(first.error_map.determined_values - second.error_map.determined_values)
    scores /= np.hypot(spreads, _MODEL_ERROR)
    worst = max(ERRORS, key=lambda name: np.nan_to_num(scores[machine.slices[name]]).max())
    largest = float(np.nanmax(scores))
    limit = -normal_quantile(0.001 / (2 * machine.n_values))
    return Agreement(
        rms=float(np.sqrt(np.nanmean(scores**2))), largest=largest, error=worst, consistent=bool(largest < limit)
    )


def reversal_uncertainties_um(error_map: ErrorMap) -> Floats | None:
    """Return the (3,) standard uncertainties of a map's ``reversal_um``, from the covariance of its terms."""
    if error_map.reversal_um is None or error_map.term_covariance is None:
        return None
    result, variances = np.full(3, np.nan), error_map.term_covariance.diagonal(error_map.machine.n_values)
    for term, own in zip(error_map.terms, term_slices(error_map.terms), strict=True):
        if term.kind == "play" and term.axis < 3:
            result[term.axis] = np.sqrt(max(variances[own.start], 0))
    return result


def _where_known(figures: Floats, values: Floats) -> Floats:
    return np.where(np.isnan(values), np.nan, figures)


def _coverage_factor(fit: Estimator, parts: dict[str, Floats]) -> Floats:
    """Two, unless noise that was estimated from few residuals carries weight."""
    if "excess residuals" not in parts:
        return np.full(n_outputs(fit), 2.0)
    widened = fit.observations.noise_factor > 1
    redundancy = max(widened.sum() * (1 - n_outputs(fit) / len(widened)), 3.0)
    dof = np.array([redundancy if name == "excess residuals" else np.inf for name in parts])
    return coverage_factor(np.array(list(parts.values())), dof, TWO_SIGMA)


def _statistics(fit: Estimator, summary: TrialSummary, linear: Floats, settings: MonteCarlo) -> TrialStatistics:
    determined, values = fit.error_map.determined_values, slice(len(linear))
    validated = None
    if settings.validate:
        padded = np.resize(linear, len(summary.mean))
        tolerance = np.maximum(numerical_tolerance(padded, settings.digits or 1), _NEGLIGIBLE)
        verdicts = validates(summary, 0.0, normal_quantile(0.975) * padded, tolerance)
        validated = bool(verdicts[values][~np.isnan(determined)].all())
    return TrialStatistics(
        trials=summary.trials,
        failed=summary.failed,
        bias=_where_known(summary.mean[values], determined),
        low=determined - summary.high[values],
        high=determined - summary.low[values],
        linear_standard=_where_known(linear, determined),
        linear_validated=validated,
    )


def _findings(statistics: TrialStatistics, settings: MonteCarlo) -> tuple[Finding, ...]:
    findings = []
    if statistics.failed:
        message = (
            f"{statistics.failed} of {statistics.trials:,} Monte Carlo trials found no solution and are in no "
            "statistic, so the uncertainties may be too small. The layout is weak for the declared sources."
        )
        findings.append(Finding("failed-trials", message))
    if statistics.trials < 1000:
        message = (
            f"With {statistics.trials} trials the uncertainties are themselves unsure by "
            f"{100 / np.sqrt(2 * statistics.trials):.0f} %. Use 10,000 for a report."
        )
        findings.append(Finding("few-trials", message, "note"))
    if settings.adaptive and statistics.trials >= MAX_TRIALS:
        findings.append(
            Finding("not-stable", f"The statistics were not yet stable at the limit of {MAX_TRIALS:,} trials.")
        )
    if statistics.linear_validated is not None:
        verdict = "confirm" if statistics.linear_validated else "do not confirm"
        message = (
            f"The trials {verdict} the linear propagation to {settings.digits or 1} digit(s) (JCGM 101, clause 8)."
        )
        findings.append(Finding("validation", message, "note"))
    return tuple(findings)
