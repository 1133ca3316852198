"""From variances and trials to expanded uncertainties: coverage factors, widened intervals and findings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from multilat.arrays import Bools, Floats
from multilat.errors import Finding
from multilat.residuals.distributions import normal_quantile, student_quantile
from uncertainty.engine.monte_carlo import MAX_TRIALS, Model, MonteCarlo, Progress, run_trials
from uncertainty.engine.statistics import TrialSummary, numerical_tolerance, validates

TWO_SIGMA = math.erf(2 / math.sqrt(2))  # the customary "95 %" of k = 2
_NEGLIGIBLE = 1e-6  # µm or µrad: the uncertainty of a value that the gauge fixes
_MOST_DEGREES = 1e9  # stands for infinitely many
# The end of a 95 % interval from N normal trials scatters by 2.67 u / sqrt(N). Only three times that shows a wider one.
_CHANCE_OF_AN_END = 3 * 2.67


@dataclass(frozen=True, kw_only=True, eq=False)
class Expansion:
    """The uncertainties of some outputs; arrays are (n_outputs,)."""

    linear: Floats  # the standard uncertainty by linear propagation
    standard: Floats  # by the trials, where any were run
    expanded: Floats
    summary: TrialSummary | None = None
    validated: bool | None = None  # the verdict of JCGM 101, clause 8, where it was asked for
    findings: tuple[Finding, ...] = ()


def effective_degrees(variances: Floats, dof: Floats) -> Floats:
    """Return the degrees of freedom of sums of (sources, ...) variances, by Welch and Satterthwaite (JCGM 100, G.4)."""
    shares = variances / np.maximum(variances.sum(axis=0), 1e-300)
    return np.asarray(1 / np.maximum(np.tensordot(1 / dof, shares**2, 1), 1 / _MOST_DEGREES))


def coverage_factor(variances: Floats, dof: Floats, coverage: float = TWO_SIGMA) -> Floats:
    """Return Student's factor for sums of (sources, ...) variances that are known to (sources,) degrees of freedom.

    The effective degrees of freedom are rounded down, as in EA-4/02, annex E.
    """
    whole_degrees = np.floor(effective_degrees(variances, dof) + 1e-6)  # a source alone keeps its own number
    return student_quantile((1 + coverage) / 2, np.maximum(whole_degrees, 1))


def expand(
    variances: Mapping[str, Floats],
    dof: Mapping[str, float],
    judged: Bools,
    settings: MonteCarlo,
    model: Model | None,
    *,
    batch: int,
    progress: Progress | None = None,
) -> Expansion:
    """Return the standard and expanded uncertainties of a model's outputs.

    The coverage factor is two, or Student's where a source has few degrees of freedom. Where the trials' 95 % interval
    about the simulated value is clearly wider than that, as a bias makes it, it counts instead.

    Parameters
    ----------
    variances : by source, the (n_outputs,) result of the linear propagation.
    dof : the degrees of freedom of those sources whose size was estimated.
    judged : (n_outputs,) the outputs on which the adaptive rule and the validation decide.
    settings : how many trials to run, and with which seed.
    model : gives the trials' errors against the simulated values; None runs no trials.
    batch : how many trials it solves at once.
    progress : is called with the trials that are done and those that are due.
    """
    parts = np.array(list(variances.values())).reshape(-1, len(judged))
    linear = np.sqrt(parts.sum(axis=0))
    factor = coverage_factor(parts, np.array([dof.get(source, np.inf) for source in variances]))
    if model is None:
        return Expansion(linear=linear, standard=linear, expanded=factor * linear)
    summary = run_trials(model, settings, batch=batch, watched=judged & (linear > _NEGLIGIBLE), progress=progress)
    standard, reach = summary.standard_uncertainty, np.maximum(-summary.low, summary.high)
    by_chance = (normal_quantile(0.975) + _CHANCE_OF_AN_END / np.sqrt(summary.trials)) * standard
    validated = None
    if settings.validate:
        tolerance = np.maximum(numerical_tolerance(linear, settings.digits or 1), _NEGLIGIBLE)
        validated = bool(validates(summary, 0.0, normal_quantile(0.975) * linear, tolerance)[judged].all())
    return Expansion(
        linear=linear,
        standard=standard,
        expanded=np.maximum(factor * standard, np.where(reach > by_chance, reach, 0)),
        summary=summary,
        validated=validated,
        findings=_findings(summary, validated, settings),
    )


def _findings(summary: TrialSummary, validated: bool | None, settings: MonteCarlo) -> tuple[Finding, ...]:
    findings = []
    if summary.failed:
        message = (
            f"{summary.failed} of {summary.trials:,} Monte Carlo trials found no solution and are in no "
            "statistic, so the uncertainties may be too small. The layout is weak for the declared sources: add "
            "stations, away from the plane of the others."
        )
        findings.append(Finding("failed-trials", message))
    if summary.trials < 1000:
        message = (
            f"With {summary.trials} trials the uncertainties are themselves unsure by "
            f"{100 / np.sqrt(2 * summary.trials):.0f} %. Use 10,000 for a report."
        )
        findings.append(Finding("few-trials", message, "note"))
    if settings.adaptive and summary.trials >= MAX_TRIALS:
        findings.append(
            Finding("not-stable", f"The statistics were not yet stable at the limit of {MAX_TRIALS:,} trials.")
        )
    if validated is not None:
        verdict = "confirm" if validated else "do not confirm"
        message = (
            f"The trials {verdict} the linear propagation to {settings.digits or 1} digit(s) (JCGM 101, clause 8)."
        )
        findings.append(Finding("validation", message, "note"))
    return tuple(findings)
