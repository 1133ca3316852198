"""Checks that the parts of a stored calibration belong together. Each raises ``ValueError`` with what is wrong."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from campaigns.calibration.workflow import Calibration
from campaigns.files.errors_csv import value_columns
from mmt.measurements.disturbances import ALL_DISTURBANCES
from mmt.model.error_map import ErrorMap, whole_values
from mmt.model.machine import Machine
from mmt.model.map_terms import shapes_of
from multilat.arrays import Floats
from uncertainty.calibration.evaluation import Evaluation
from uncertainty.sources.catalogue import SOURCES

_LARGEST = 1e15  # beyond any measurement in these units, and far from an overflow when squared
_UNBOUNDED = ("seed", "covariance", "agreement")
# The seal itself, and what would take long to digest. The rows of ``errors`` have their own checksum, and the
# covariance is held against them.
UNSEALED = frozenset({"seal", "covariance", "errors", "residuals"})


def checksum(*columns: Floats) -> str:
    """Return a digest of some numbers, which does not depend on how a program prints them."""
    numbers = np.nan_to_num(np.concatenate(columns), nan=_LARGEST, posinf=_LARGEST).astype("<f4") + 0
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:32]


def seal(content: Mapping[str, Any]) -> str:
    """Return a digest of a parsed record, which does not depend on how a program prints it or orders its keys."""
    return hashlib.sha256(repr(_canonical(content)).encode(errors="replace")).hexdigest()[:32]


def _canonical(entry: Any) -> Any:
    if isinstance(entry, dict):
        return [(key, _canonical(entry[key])) for key in sorted(entry.keys() - UNSEALED)]
    if isinstance(entry, list):
        return [_canonical(item) for item in entry]
    return f"{entry:z.7g}" if type(entry) in (int, float) else entry


def require_plausible_numbers(entry: Any, place: str = "") -> None:
    """Refuse a number of the parsed file that no measurement gives."""
    if isinstance(entry, dict):
        for key in entry.keys() - _UNBOUNDED:
            require_plausible_numbers(entry[key], f"{place}.{key}".lstrip("."))
    elif isinstance(entry, list):
        for item in entry:
            require_plausible_numbers(item, place)
    elif isinstance(entry, int | float) and not abs(entry) < _LARGEST:
        raise ValueError(f"{place} holds a number that no measurement gives")


def require_rows_in_order(rows: Sequence[Mapping[str, Any]], machine: Machine) -> None:
    """Refuse rows of ``errors`` whose names, positions or units are not those of the covariance's rows."""
    if len(rows) != machine.n_values:
        raise ValueError("its errors do not match the machine's nodes")
    due = value_columns(ErrorMap(machine=machine, values=np.zeros(machine.n_values)))
    for column in due.keys() - {"value"}:
        for number, (row, wanted) in enumerate(zip(rows, due[column], strict=True), start=1):
            found = row[column]
            close = isinstance(wanted, float) and found is not None and abs(found - wanted) < 1e-6
            if found != wanted and not close:
                raise ValueError(f"entry {number} of its errors has the {column} {found!r}, where {wanted!r} is due")


def require_whole_map(error_map: ErrorMap) -> None:
    """Refuse a map whose arrays do not fit its machine."""
    count = error_map.machine.n_values
    _require_shapes("errors", (count,), error_map.values)
    _require_shapes("covariance", (count, count), error_map.covariance)
    _require_shapes("blind", (count, None), error_map.blind, complete=True)
    _require_shapes("reversal", (3,), error_map.reversal_um)
    for term in error_map.terms:
        _require_shapes("terms", shapes_of(error_map.machine, term.kind, term.axis).errors.shape, term.coefficients)
    n_whole = len(whole_values(error_map))
    _require_shapes("terms", (n_whole - count, n_whole), error_map.term_covariance, complete=True)
    if patterns := error_map.patterns:
        _require_shapes("ripple", (3,), patterns.ripple_um)
        _require_shapes("bending", (None, None), patterns.bending_um, complete=True)
        patterns.bending_fields_um(error_map.machine, np.zeros((1, 3)))  # fails if its rows are not those of the field


def require_whole_evaluation(result: Evaluation, listed: Floats, standard: Floats) -> None:
    """Refuse a result whose arrays do not fit its machine, or contradict its ``listed`` values and uncertainties."""
    error_map = result.error_map
    require_whole_map(error_map)
    _require_shapes("reversal", (3,), result.u_reversal_um)
    if trials := result.statistics:
        _require_shapes("monte_carlo", listed.shape, trials.bias, trials.low, trials.high, trials.linear_standard)
    if not np.allclose(error_map.determined_values, listed, equal_nan=True):
        raise ValueError("its errors are not those of its solution")
    if np.any(result.expanded < standard) or np.any(np.isnan(result.expanded) != np.isnan(listed)):
        raise ValueError("its expanded uncertainties do not go with its errors")
    if (covariance := error_map.covariance) is not None:
        if not np.allclose(error_map.standard_uncertainties, standard, rtol=1e-4, atol=1e-6, equal_nan=True):
            raise ValueError("its uncertainties are not those of its covariance")
        limits = np.sqrt(np.abs(covariance.diagonal())) + 1e-6
        if not all(np.all(np.abs(row) <= 1.001 * one * limits) for row, one in zip(covariance, limits, strict=True)):
            raise ValueError("its covariance has correlations beyond one")
    sources = {tuple(line.shares) for line in result.budget}
    if len(sources) > 1 or any(name not in SOURCES for names in sources for name in names):
        raise ValueError("its budget does not have one list of known sources")


def require_whole_calibration(calibration: Calibration) -> None:
    """Refuse a calibration whose runs, residuals and other parts do not match."""
    machine = calibration.error_map.machine
    if not calibration.runs or len(calibration.runs) != len(calibration.residuals):
        raise ValueError(f"it has {len(calibration.runs)} stations and residuals of {len(calibration.residuals)} runs")
    for run in calibration.residuals:
        count = max(len(run.rows), 1)
        _require_shapes("residuals", (count,), run.residuals_um, run.sigmas_um, complete=True)
        _require_shapes("readings", (count, 3), run.readings_mm, complete=True)
        _require_shapes("angles", (count, len(machine.rotary)), run.angles_deg, complete=True)
    _require_shapes("truth", (machine.n_values,), calibration.truth.values if calibration.truth else None)
    if calibration.agreement and calibration.agreement.error not in machine.errors:
        raise ValueError("its agreement names no error of the machine")
    for course in calibration.courses:
        if (
            course.name not in ALL_DISTURBANCES
            or course.places.ndim != 1
            or course.values.shape[-1:] != course.places.shape
        ):
            raise ValueError("its courses are not those of disturbances")


def _require_shapes(name: str, shape: tuple[int | None, ...], *arrays: Floats | None, complete: bool = False) -> None:
    """None in ``shape`` stands for any size, and among ``arrays`` for one that is absent."""
    for array in (one for one in arrays if one is not None):
        fits = array.ndim == len(shape) and all(
            due in (None, size) for due, size in zip(shape, array.shape, strict=True)
        )
        if not fits or (complete and np.isnan(array).any()):
            raise ValueError(f"its {name} do not match the machine and its runs")
