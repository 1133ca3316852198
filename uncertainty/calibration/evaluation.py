"""The uncertainty of an identification, by linear propagation or by Monte Carlo on the identified machine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mmt.identification.common.estimator import Estimator, n_outputs, output_slices
from mmt.model.error_map import ErrorMap, term_slices, whole_values
from mmt.model.names import ERRORS, unit
from mmt.model.quantities import MapQuantity, size_of_error
from multilat.arrays import Bools, Floats, Ints
from multilat.covariances import scaled_root
from multilat.errors import Finding
from multilat.reprs import short_repr
from multilat.residuals.distributions import normal_quantile
from uncertainty.calibration.budget import NO_WEIGHT, Budget, SourceCovariances, budget_of
from uncertainty.calibration.figures import Figures
from uncertainty.calibration.indicators import Indicators, indicators
from uncertainty.calibration.linear import Propagation, difference_variances, propagate
from uncertainty.calibration.shares import BudgetLine, shares, watched_outputs
from uncertainty.engine.coverage import Expansion, expand
from uncertainty.engine.monte_carlo import MonteCarlo, Progress, trials_per_batch
from uncertainty.engine.statistics import TrialSummary
from uncertainty.experiment.trials import TrialNoise
from uncertainty.sources.declared import Sources
from uncertainty.sources.true_geometry import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_BUDGETED = 700  # values up to which a record holds all for each source; it then takes up to 10 MB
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
    findings : remarks on the trials.
    source_covariances : what each source gives, where that was kept.
    """

    error_map: ErrorMap
    expanded: Floats
    u_reversal_um: Floats | None
    indicators: Indicators
    budget: tuple[BudgetLine, ...]
    statistics: TrialStatistics | None = None
    findings: tuple[Finding, ...] = ()
    source_covariances: SourceCovariances | None = None

    @property
    def volumetric_um(self) -> float:
        """Twice the rms uncertainty of the linear axes' error vector over the volume; NaN if it is not determined."""
        return next((2 * line.uncertainty for line in self.budget if line.quantity == "volumetric"), np.nan)

    def to_frame(self) -> "DataFrame":
        """Return the errors with their uncertainty as a pandas table.

        Returns
        -------
        A row for each node and each constant: ``error``, ``position`` (in mm or degrees; NaN for a constant),
        ``value``, ``unit``, ``standard_uncertainty`` and ``expanded_uncertainty``.
        """
        from pandas import DataFrame

        machine = self.error_map.machine
        names, positions = np.empty(machine.n_values, dtype=object), np.full(machine.n_values, np.nan)
        for name in machine.errors:
            names[machine.slices[name]] = name
        for name in machine.profiles:
            positions[machine.slices[name]] = machine.nodes_of(name)
        return DataFrame(
            {
                "error": names,
                "position": positions,
                "value": self.error_map.determined_values,
                "unit": [unit(name) for name in names],
                "standard_uncertainty": self.error_map.standard_uncertainties,
                "expanded_uncertainty": self.expanded,
            }
        )

    def plot(self) -> "Figure":
        """Draw how well each error is known: its expanded uncertainty, as a mean over its nodes.

        Returns
        -------
        A Matplotlib figure.
        """
        from uncertainty.calibration.bars import bar_figure

        means = self.to_frame().groupby("error", sort=False)["expanded_uncertainty"].mean()
        title = "" if np.isnan(self.volumetric_um) else f"Volumetric uncertainty: {self.volumetric_um:.2f} µm"
        return bar_figure({str(name): mean for name, mean in means.items()}, title)

    def budget_of(self, quantity: MapQuantity, name: str, unit: str = "um") -> Budget:
        """Return a figure with its expanded uncertainty and its budget.

        Parameters
        ----------
        quantity : a figure of ``error_map``.
        name : what to call it.
        unit : ``"um"`` or ``"urad"``.

        Returns
        -------
        The budget. It has one row for all sources unless ``source_covariances`` cover the figure.
        """
        return budget_of(quantity, name, unit, self.error_map, self.expanded, self.source_covariances)

    def budgets_of(self, quantities_um: Mapping[str, MapQuantity]) -> dict[str, Budget]:
        """Return ``budget_of`` for several figures.

        Parameters
        ----------
        quantities_um : figures of ``error_map`` in µm, by their names.

        Returns
        -------
        Their budgets, by the same names.
        """
        return {name: self.budget_of(quantity, name) for name, quantity in quantities_um.items()}

    @cached_property
    def ranges(self) -> dict[str, Budget]:
        """The range of each profile and the value of each constant, with their uncertainty."""
        errors = self.error_map.machine.errors
        return {name: self.budget_of(size_of_error(self.error_map, name), name, unit(name)) for name in errors}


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
    fit: Estimator,
    sources: Sources,
    settings: MonteCarlo | None = None,
    *,
    progress: Progress | None = None,
    by_source: bool | Sequence[MapQuantity] = False,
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
    by_source : also keep what ``Evaluation.budget_of`` needs to tell the sources apart: for all figures, or for some
        quantities. Beyond 700 values, all means those of a certificate.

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
    budgeted = _budgeted_places(fit, by_source)
    parts = propagate(fit, sources, np.union1d(watched_outputs(fit), budgeted), with_covariance=not settings.trials)
    judged = np.zeros(n_outputs(fit), dtype=bool)
    judged[values] = ~undetermined
    expansion = expand(
        parts.variances,
        {one.source: one.degrees_of_freedom for one in parts.inputs if one.degrees_of_freedom},
        judged,
        settings,
        Repetition(fit, TrialNoise(Scene.of_fit(fit), sources)) if settings.trials else None,
        batch=trials_per_batch(fit.trial_bytes) if settings.trials else 1,
        progress=progress,
    )
    summary, expanded = expansion.summary, expansion.expanded[values]
    covariance = summary.covariance if summary else parts.covariance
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
        budget=shares(fit, parts),
        statistics=_statistics(expansion, summary, error_map) if summary else None,
        findings=expansion.findings,
        source_covariances=_source_covariances(parts, budgeted) if by_source else None,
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


def _statistics(expansion: Expansion, summary: TrialSummary, error_map: ErrorMap) -> TrialStatistics:
    determined, values = error_map.determined_values, slice(error_map.machine.n_values)
    return TrialStatistics(
        trials=summary.trials,
        failed=summary.failed,
        bias=np.where(np.isnan(determined), np.nan, summary.mean[values]),
        low=determined - summary.high[values],
        high=determined - summary.low[values],
        linear_standard=np.where(np.isnan(determined), np.nan, expansion.linear[values]),
        linear_validated=expansion.validated,
    )


def _budgeted_places(fit: Estimator, by_source: bool | Sequence[MapQuantity]) -> Ints:
    """Return those of the map's ``whole_values`` whose covariance is kept for each source."""
    count = len(whole_values(fit.error_map))
    if by_source is True and count <= _MOST_BUDGETED:
        return np.arange(count)
    if by_source is True:
        figures = Figures.of_fit(fit)
        by_source = [*figures.sizes.values(), *figures.headlines.values()]
    gradients = np.array([one.gradient for one in by_source or ()]).reshape(-1, count)
    return np.flatnonzero(np.any(np.abs(gradients) > NO_WEIGHT, axis=0))


def _source_covariances(parts: Propagation, places: Ints) -> SourceCovariances:
    among, roots = np.searchsorted(parts.watched, places), {}
    for source, covariance in parts.among_watched.items():
        scales, factor = scaled_root(covariance[np.ix_(among, among)])
        roots[source] = (scales[:, None] * factor).astype(np.float32).astype(float)  # just as a record holds it
    return SourceCovariances(inputs=parts.inputs, places=places, roots=roots)
