"""The budget of one figure, in the form of the GUM (JCGM 100) and of EA-4/02."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mmt.model.error_map import ErrorMap, times_covariance
from mmt.model.quantities import MapQuantity
from multilat.arrays import Floats, Ints
from multilat.reprs import short_repr
from uncertainty.engine.coverage import coverage_factor, effective_degrees
from uncertainty.sources.catalogue import SOURCES, EvaluationType, InputQuantity

NO_WEIGHT = 1e-9  # µm per µm or µrad: a figure does not depend on a value with a smaller derivative
_NO_SHARE = 1e-8  # of a variance, or a ten-thousandth of the uncertainty: what rounding leaves of a source
_MANY_DEGREES = 1e6  # beyond this Student's factor is two to five decimals
_ALL_SOURCES = InputQuantity(source="all", words="all sources together")
_EXTREME = InputQuantity(source="extreme", words="doubt about where the extreme lies", distribution="by simulation")


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class SourceCovariances:
    """What each source gives of the covariance of a map, by linear propagation.

    Attributes
    ----------
    inputs : the sources with their sizes.
    places : (m,) rising, among the map's values and then its terms' coefficients. A large machine has only those that
        its certified figures need.
    roots : by source, an (m, k) matrix that gives the covariance at those places when multiplied by its transpose.
    """

    inputs: tuple[InputQuantity, ...]
    places: Ints
    roots: dict[str, Floats]


@dataclass(frozen=True, slots=True, kw_only=True)
class BudgetRow:
    """One input of a budget.

    Attributes
    ----------
    source : its short name.
    words : what it is.
    value : its standard uncertainty; NaN if it has no single one.
    unit : of that value.
    type : ``"A"`` if its size was estimated from the measurements, and else ``"B"``.
    distribution : the one that it is taken to have.
    sensitivity : the contribution per unit of the value, without sign; NaN without a value. For a source that is drawn
        anew for each length or run, this is the root sum of squares of all those sensitivities.
    contribution : to the standard uncertainty, in the unit of the figure.
    degrees_of_freedom : of the contribution; may be infinite.
    """

    source: str
    words: str
    value: float
    unit: str
    type: EvaluationType
    distribution: str
    sensitivity: float
    contribution: float
    degrees_of_freedom: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Budget:
    """A figure with its uncertainty, and where that comes from. The numbers are NaN if the figure is not determined.

    Attributes
    ----------
    quantity : the figure's name.
    unit : ``"um"`` or ``"urad"``.
    value : the figure.
    rows : the inputs, which are not correlated; the largest contribution comes first.
    standard_uncertainty : the root sum of squares of their contributions.
    degrees_of_freedom : the effective ones, by Welch and Satterthwaite.
    coverage_factor : Student's for 95.45 %, or more if ``widened``.
    widened : whether the Monte Carlo interval, or that of a record without sources, demands a larger factor.
    """

    quantity: str
    unit: str
    value: float
    rows: tuple[BudgetRow, ...]
    standard_uncertainty: float
    degrees_of_freedom: float
    coverage_factor: float
    widened: bool

    @property
    def expanded_uncertainty(self) -> float:
        """The coverage factor times the standard uncertainty."""
        return self.coverage_factor * self.standard_uncertainty

    @property
    def by_source(self) -> bool:
        """Whether the rows tell the sources apart."""
        return all(row.source != _ALL_SOURCES.source for row in self.rows)


def budget_of(
    quantity: MapQuantity, name: str, unit: str, error_map: ErrorMap, expanded: Floats, parts: SourceCovariances | None
) -> Budget:
    """Return the budget of a quantity of a map whose values have the (n_values,) ``expanded`` uncertainties."""
    gradient, u = quantity.gradient, quantity.standard_uncertainty
    if parts and np.abs(np.delete(gradient, parts.places)).max(initial=0) > NO_WEIGHT:
        parts = None
    of_map = max(float(times_covariance(error_map, gradient[None])[0] @ gradient), 0.0)
    variances = _by_input(gradient, of_map, parts)
    dof_of = _degrees_by_source(parts)
    for source, variance in quantity.uncorrected.items():
        words = f"{SOURCES[source].words}, which the map does not correct"
        variances[InputQuantity(source=source, words=words, type="A", degrees_of_freedom=dof_of.get(source))] = variance
    variances[_EXTREME] = u**2 - sum(variances.values())
    rows = [_row(one, variance) for one, variance in variances.items() if variance > _NO_SHARE * u**2]
    squares, dof = np.array([row.contribution**2 for row in rows]), np.array([row.degrees_of_freedom for row in rows])
    effective, widening = float(effective_degrees(squares, dof)), _widening(gradient, error_map, expanded, parts)
    return Budget(
        quantity=name,
        unit=unit,
        value=quantity.value,
        rows=tuple(sorted(rows, key=lambda row: -row.contribution)),
        standard_uncertainty=u,
        degrees_of_freedom=effective if effective < _MANY_DEGREES else math.inf,
        coverage_factor=widening * float(coverage_factor(squares, dof)),
        widened=widening > 1.002,  # which would show in the factor's second decimal
    )


def _by_input(gradient: Floats, total: float, parts: SourceCovariances | None) -> dict[InputQuantity, float]:
    """Share a variance among the inputs. It may come from trials, and then differs a little from their linear sum."""
    if parts is None:
        return {_ALL_SOURCES: total}
    own = gradient[parts.places]
    linear = {source: float(np.sum((own @ root) ** 2)) for source, root in parts.roots.items()}
    if not (linear_total := sum(linear.values())):
        return {_ALL_SOURCES: total}
    return {one: total * one.share * linear[one.source] / linear_total for one in parts.inputs}


def _degrees_by_source(parts: SourceCovariances | None) -> dict[str, float]:
    return {one.source: one.degrees_of_freedom or math.inf for one in parts.inputs} if parts else {}


def _widening(gradient: Floats, error_map: ErrorMap, expanded: Floats, parts: SourceCovariances | None) -> float:
    """Return by how much the intervals of the values in a figure are wider than Student's, on a weighted mean."""
    count = error_map.machine.n_values
    factors = np.full(len(gradient), 2.0)
    if parts and parts.roots:
        dof_of = _degrees_by_source(parts)
        variances = np.array([np.sum(root**2, axis=1) for root in parts.roots.values()])
        factors[parts.places] = coverage_factor(variances, np.array([dof_of[source] for source in parts.roots]))
    weights = np.abs(gradient[:count])
    students = np.nansum(weights * factors[:count] * error_map.standard_uncertainties)
    return max(float(np.nansum(weights * expanded) / students), 1.0) if students > NO_WEIGHT else 1.0


def _row(one: InputQuantity, variance: float) -> BudgetRow:
    return BudgetRow(
        source=one.source,
        words=one.words,
        value=one.value or math.nan,
        unit=one.unit if one.value else "",
        type=one.type,
        distribution=one.distribution,
        sensitivity=math.sqrt(variance) / one.value if one.value else math.nan,
        contribution=math.sqrt(variance),
        degrees_of_freedom=one.degrees_of_freedom or math.inf,
    )


def limiting_sentence(headlines: Mapping[str, Budget]) -> str | None:
    """Return which sources limit the first of some figures, and what would lower it; None if no budget tells."""
    if (budget := next(iter(headlines.values()), None)) is None:
        return None
    shares: dict[str, float] = {}
    for row in budget.rows:
        if row.source in SOURCES:
            shares[row.source] = shares.get(row.source, 0.0) + row.contribution**2
    if not (shares and budget.by_source):
        return None
    # The doubt about where an extreme lies comes from the same sources, and shrinks with them.
    shares = {source: 100 * part / sum(shares.values()) for source, part in shares.items()}
    first, *others = sorted(shares, key=lambda source: -shares[source])
    then = "".join(f", then the {SOURCES[one].words} ({shares[one]:.0f} %)" for one in others[:2] if shares[one] > 10)
    return (
        f"The uncertainty of the {budget.quantity} is limited most by the {SOURCES[first].words} "
        f"({shares[first]:.0f} % of the variance){then}. To lower it, {SOURCES[first].cure}."
    )
