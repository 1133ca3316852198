"""The budgets of a calibration's figures: finding them, and their tables."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from campaigns.calibration.record import read_calibration, record_path
from campaigns.calibration.workflow import Calibration, calibrate, identify_campaign
from campaigns.campaign.reader import read_campaign
from campaigns.document import TableBlock, with_uncertainty
from campaigns.document.language import position
from campaigns.document.rounding import UNITS
from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.report.shares import shares_files
from mmt.identification.identify import Method
from mmt.model.error_map import ErrorMap
from mmt.model.largest_error import distance_weights
from mmt.model.names import Naming, is_profile, meaning, shown_name, unit, vdi_name
from mmt.model.quantities import MapQuantity, largest_combination
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import InputError
from uncertainty.calibration.budget import Budget
from uncertainty.calibration.evaluation import evaluate
from uncertainty.calibration.figures import DISTANCE, VOLUMETRIC, WITH_ROTARY_AXES, Figures
from uncertainty.calibration.shares import BudgetLine
from uncertainty.engine.monte_carlo import MonteCarlo

HEADLINES = {"volumetric": VOLUMETRIC, "distance": DISTANCE, "rotary": WITH_ROTARY_AXES}
METHOD = (
    "Values are standard uncertainties, as the rms over the lengths where they differ. A size that was estimated from "
    "the residuals is of type A. For a source that is new in each length or run, the sensitivity is the root sum of "
    "squares of all its sensitivities. With Monte Carlo trials, the contributions are scaled by one factor to the "
    "trials' result."
)
_LINEAR = MonteCarlo(trials=0)
_Wanted = dict[str, tuple[MapQuantity, str]]  # each figure with its unit, by its name


def calibration_of(source: Calibration | PathLike, method: Method | None = None) -> Calibration:
    """Return a calibration as it is, from its record, or by linear propagation from its campaign."""
    if isinstance(source, Calibration):
        return source
    if _is_record(source):
        return read_calibration(source)
    return calibrate(source, method=method or "global", monte_carlo=_LINEAR)


def _is_record(source: PathLike) -> bool:
    record = record_path(source)
    return record.suffix.lower() == ".json" and record.exists()


@checked
def read_budget(source: PathLike, *, method: Method | None = None) -> tuple[BudgetLine, ...]:
    """Return each source's share of the uncertainty.

    Parameters
    ----------
    source : a stored calibration, or a measured campaign.
    method : by default that of the result.

    Returns
    -------
    A line for each error and indicator.

    Raises
    ------
    InputError : for files that cannot be read.
    """
    return calibration_of(source, method).by(method).budget


@checked
def figure_budgets(
    source: Calibration | PathLike,
    figures: Sequence[str] = (),
    *,
    point_mm: ArrayLike | None = None,
    length_mm: ArrayLike | None = None,
    offset_mm: ArrayLike | None = None,
    angles_deg: ArrayLike | None = None,
    method: Method | None = None,
) -> tuple[Budget, ...]:
    """Return the budgets of some figures in the form of the GUM; by default those of the largest errors.

    Parameters
    ----------
    source : a calibration, its record, or a measured campaign.
    figures : errors by their VDI or ISO names, for their range or value; or ``"volumetric"``, ``"distance"`` and
        ``"rotary"``, for the largest errors.
    point_mm : (3,) scale readings, for the three components of the error there.
    length_mm : (2, 3) scale readings, for the actual less the nominal distance between them.
    offset_mm : (3,) of the tool at the point or along the length; by default that of the volumetric error.
    angles_deg : of any rotary axes at the point; without them it is a point of the linear axes alone.
    method : by default that of the result.

    Returns
    -------
    A budget for each figure. One row stands for all sources where a record does not tell them apart: see ``by_source``.

    Raises
    ------
    InputError : for files that cannot be read, and a figure that the calibration does not give.

    Examples
    --------
    >>> from importlib.resources import files
    >>> (squareness,) = figure_budgets(files("campaigns") / "examples" / "campaign", ["xwy"])
    >>> squareness.rows[0].source, round(squareness.coverage_factor, 2)
    ('interferometer', 2.0)
    """
    calibration = calibration_of(source, method)
    result = calibration.by(method)
    certified = Figures(result.error_map, calibration.offset_mm, calibration.runs[0].offset_mm)
    offset_mm = calibration.offset_mm if offset_mm is None else offset_mm
    wanted = dict(_named(certified, name) for name in figures)
    if point_mm is not None:
        wanted |= _at_point(result.error_map, np.asarray(point_mm, dtype=float), offset_mm, angles_deg)
    if length_mm is not None:
        wanted |= _of_length(result.error_map, np.asarray(length_mm, dtype=float), offset_mm)
    wanted = wanted or {name: (quantity, "um") for name, quantity in certified.headlines.items()}
    budgets = [result.budget_of(quantity, name, own_unit) for name, (quantity, own_unit) in wanted.items()]
    if not all(one.by_source for one in budgets) and not isinstance(source, Calibration) and not _is_record(source):
        fit = identify_campaign(read_campaign(source)).fit(method or "global")
        result = evaluate(fit, calibration.sources, _LINEAR, by_source=[one for one, _ in wanted.values()])
        budgets = [result.budget_of(quantity, name, own_unit) for name, (quantity, own_unit) in wanted.items()]
    return tuple(budgets)


def _named(certified: Figures, spelling: str) -> tuple[str, tuple[MapQuantity, str]]:
    given = {word: certified.headlines.get(name) for word, name in HEADLINES.items() if word == spelling.lower()}
    name = HEADLINES.get(spelling.lower()) or vdi_name(spelling) or spelling
    quantity = next(iter(given.values())) if given else certified.sizes.get(name)
    if quantity is None or math.isnan(quantity.value):
        known = [word for word, headline in HEADLINES.items() if headline in certified.headlines]
        known += [error for error, size in certified.sizes.items() if math.isfinite(size.value)]
        raise InputError(f"This calibration has no figure {spelling!r}. Name one of {', '.join(known)}.")
    return name, (quantity, "um" if given else unit(name))


def _at_point(error_map: ErrorMap, point_mm: Floats, offset_mm: ArrayLike, angles_deg: ArrayLike | None) -> _Wanted:
    if point_mm.shape != (3,):
        raise InputError(f"The point has the shape {point_mm.shape}. Give its x, y and z.")
    own_map = error_map.linear_axes() if angles_deg is None else error_map
    poses, wanted = own_map.poses(point_mm, offset_mm, angles_deg), {}
    where = f"{position(tuple(point_mm))} mm" + (
        "" if angles_deg is None else f" and {position(tuple(poses.positions[0, 3:]))}°"
    )
    for letter, direction in zip("XYZ", np.eye(3), strict=True):
        quantity = largest_combination(own_map, own_map.error_at_um(poses) @ direction, poses, direction[None, None])
        whole = quantity if own_map is error_map else quantity.in_whole_map(error_map)
        wanted[f"error along {letter} at {where}"] = (whole, "um")
    return wanted


def _of_length(error_map: ErrorMap, ends_mm: Floats, offset_mm: ArrayLike) -> _Wanted:
    if ends_mm.shape != (2, 3) or np.array_equal(*ends_mm):
        raise InputError("A length needs two different ends. Give x, y and z of each.")
    linear, weights = error_map.linear_axes(), distance_weights(ends_mm[None])
    poses = linear.poses(ends_mm, offset_mm)
    quantity = largest_combination(linear, np.sum(weights * linear.error_at_um(poses), axis=(1, 2)), poses, weights)
    name = f"error of the distance from {position(tuple(ends_mm[0]))} to {position(tuple(ends_mm[1]))} mm"
    return {name: (quantity.in_whole_map(error_map), "um")}


def _in_words(budget: Budget, names: Naming) -> Budget:
    """Return a budget whose figure is named as a reader needs it."""
    if (error := vdi_name(budget.quantity)) is None:
        return budget
    words = f"{shown_name(error, names)} ({meaning(error)})"
    return replace(budget, quantity=f"range of {words}" if is_profile(error) else words)


def budget_title(budget: Budget, names: Naming = "vdi") -> str:
    """Return the figure with its value and its expanded uncertainty."""
    figure = with_uncertainty(budget.value, budget.expanded_uncertainty)
    return f"Budget of the {_in_words(budget, names).quantity}: {figure} {UNITS[budget.unit]}"


def budget_table(budget: Budget) -> TableBlock:
    """Return a budget's rows. The caption gives u, the degrees of freedom, k and U."""

    def number(value: float) -> str:
        return "" if math.isnan(value) else np.format_float_positional(value, 3, fractional=False, trim="-")

    def degrees(count: float) -> str:
        return "∞" if math.isinf(count) else str(math.floor(count + 1e-6))

    own_unit = UNITS[budget.unit]
    header = [
        "Source",
        "Type",
        "Distribution",
        "Value",
        "Sensitivity",
        f"Contribution, {own_unit}",
        "Degrees of freedom",
    ]
    rows = [
        (
            row.words,
            row.type,
            row.distribution,
            f"{number(row.value)} {row.unit.replace('u', 'µ')}".strip(),
            number(row.sensitivity),
            number(row.contribution),
            degrees(row.degrees_of_freedom),
        )
        for row in budget.rows
    ]
    caption = (
        f"u = {number(budget.standard_uncertainty)} {own_unit}, with {degrees(budget.degrees_of_freedom)} effective "
        f"degrees of freedom; k = {budget.coverage_factor:.2f}; U = {number(budget.expanded_uncertainty)} {own_unit}."
    )
    if budget.widened:
        caption += " The intervals of the values in this figure are wider than Student's, and k follows them."
    return TableBlock(header, rows, caption, labels=3)


def budget_columns(budgets: Sequence[Budget], names: Naming = "vdi") -> dict[str, list[object]]:
    """Return a row for each source of each figure; every row repeats the figure's own numbers."""
    pairs = [(_in_words(budget, names), row) for budget in budgets for row in budget.rows]
    of_rows = {"source": "words", "value": "value", "value_unit": "unit"}
    of_rows |= {name: name for name in ("type", "distribution", "sensitivity", "contribution", "degrees_of_freedom")}
    of_figures = {"unit": "unit", "figure_value": "value", "effective_degrees_of_freedom": "degrees_of_freedom"}
    of_figures |= {name: name for name in ("standard_uncertainty", "coverage_factor", "expanded_uncertainty")}
    return {
        "figure": [budget.quantity for budget, _ in pairs],
        **{column: [getattr(row, name) for _, row in pairs] for column, name in of_rows.items()},
        **{column: [getattr(budget, name) for budget, _ in pairs] for column, name in of_figures.items()},
    }


@checked
def write_budget(
    lines: Sequence[BudgetLine],
    out: PathLike,
    *,
    names: Naming = "vdi",
    inputs: Iterable[PathLike] = (),
    figures: Sequence[Budget] = (),
) -> list[Path]:
    """Write the shares as ``budget.csv`` and ``budget.png``, and the budgets of any figures as ``figures.csv``.

    Parameters
    ----------
    lines : from ``read_budget``, or an evaluation's ``budget``.
    out : the folder to write into.
    names : ``"vdi"`` or ``"iso"``, for the names of the errors.
    inputs : further files that must not be overwritten.
    figures : from ``figure_budgets``. Infinitely many degrees of freedom are written as an empty cell.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : if they cannot be written.
    """
    files = shares_files(lines, Path(out), names)
    if figures:
        files[Path(out) / "figures.csv"] = csv_text(budget_columns(figures, names), decimals=6)
    return write_files(files, inputs=inputs)
