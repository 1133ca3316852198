"""ISO 10360-2, ISO 230-2 and ISO 230-6, as a map predicts them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from campaigns.document import with_uncertainty
from campaigns.document.language import translatable
from campaigns.files.output import PathLike
from campaigns.files.tables import Column, read_table
from campaigns.maps.reader import AnyMap, MapFile, as_map_file
from campaigns.verification.result import (
    Check,
    Limits,
    Unit,
    Verification,
    lacking_uncertainty,
    limits_in,
    parameter_checks,
)
from campaigns.verification.series import Series
from mmt import standard_tests as tests
from mmt.model.error_map import with_reversal
from mmt.model.machine import NO_OFFSET
from mmt.standard_tests import LengthLimit, Line, Rule
from mmt.standard_tests.lengths import length_error_name
from mmt.standard_tests.lines import measured_travel_mm
from mmt.standard_tests.positioning import Positioning, predict_rotary_positioning, with_stated
from multilat.arguments import checked
from multilat.arrays import as_vector
from multilat.errors import Finding, InputError

STARTS, ENDS = (tuple(f"{axis}{end}_mm" for axis in "xyz") for end in (1, 2))
_POSITIONING = translatable("ISO 230-2 positioning, predicted from the map")


@checked
def verify_lengths(
    source: AnyMap,
    limit: LengthLimit | None = None,
    *,
    lines: Sequence[Line] | PathLike | None = None,
    span: float = 1.0,
    offset_mm: ArrayLike = NO_OFFSET,
    uncertainty_um: float | None = None,
    rule: Rule = "2017",
) -> Verification:
    """Predict the length errors of ISO 10360-2, for five lengths on each line.

    Parameters
    ----------
    source : a ``Calibration``, a ``MapFile`` or an ``ErrorMap``.
    limit : the maximum permissible error; without it there is no verdict.
    lines : some lines, or a table of their ends; by default the standard's seven positions.
    span : the share of each line that the longest length takes.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
    uncertainty_um : a standard uncertainty of each value, added in quadrature to the map's.
    rule : the edition of ISO 14253-1 that decides, ``"2017"`` or ``"2013"``.

    Returns
    -------
    Each error with its uncertainty, and any verdict.

    Raises
    ------
    InputError : for a line that the map does not cover.
    """
    source = as_map_file(source).linear_axes()
    chosen, files = _lines(lines) or (tests.seven_positions(measured_travel_mm(source.error_map)), ())
    checks: list[Check] = []
    traces, symbol = [], length_error_name(source.error_map.machine, offset_mm)
    for line in chosen:
        result = tests.predict_lengths(source.error_map, line, span=span, offset_mm=offset_mm)
        u_um = with_stated(result.standard_uncertainties_um, uncertainty_um)
        limits_um = limit.at(result.lengths_mm) if limit else np.full(len(u_um), np.nan)
        verdicts = tests.decide(result.errors_um, u_um, limits_um, rule=rule) if limit else [None] * len(u_um)
        quantities = [f"{symbol} at {length_mm:.1f} mm" for length_mm in result.lengths_mm]
        checks += map(partial(Check, line.name), quantities, result.errors_um, u_um, limits_um, verdicts)
        traces.append(Series(line.name, result.lengths_mm, result.errors_um, 2 * u_um))
    statements = [
        _largest(f"{symbol}, indicated minus calibrated length", checks),
        *([f"Limit: {limit}, with L in mm."] if limit else []),
        *_basis(source, offset_mm, uncertainty_um, "Probing errors, repeatability, reversal and later changes"),
    ]
    if symbol != "E0" and not lines:
        statements.append(
            f"The standard tests {symbol} on two diagonals of a plane only; these are the positions of E0."
        )
    short = []
    if span < 0.66:
        short.append(Finding("short-span", "ISO 10360-2 asks that the longest length cover 66 % of its line."))
    predicted = _prediction(
        source,
        checks,
        rule,
        title=translatable("ISO 10360-2 length errors, predicted from the map"),
        statements=statements,
        traces=traces,
        axis_labels=("length L, mm", f"predicted {symbol} with U (k = 2), µm"),
        files=files,
        findings=(*short, *_assumed(source, chosen)),
    )
    return replace(predicted, envelope=limit)


@checked(may_be_nan=("reversal_um",))
def verify_positioning(
    source: AnyMap,
    limits_um: Mapping[str, float] | None = None,
    *,
    lines: Sequence[Line] | PathLike | None = None,
    targets: int = 21,
    offset_mm: ArrayLike = NO_OFFSET,
    reversal_um: ArrayLike | None = None,
    uncertainty_um: float | None = None,
    rule: Rule = "2017",
    axis: str | None = None,
    limits_arcsec: Mapping[str, float] | None = None,
    uncertainty_arcsec: float | None = None,
) -> Verification:
    """Predict the systematic parameters of ISO 230-2.

    Parameters
    ----------
    source : a ``Calibration``, a ``MapFile`` or an ``ErrorMap``.
    limits_um : upper limits by parameter, such as ``{"E": 8}``; without any there is no verdict.
    lines : some lines, or a table of their ends; by default the three axes through the centre.
    targets : the number of evenly spaced targets on each line.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
    reversal_um : (3,) the lost motion of the axes, in place of what the map knows of it.
    uncertainty_um : a standard uncertainty of each value, added in quadrature to the map's.
    rule : the edition of ISO 14253-1 that decides, ``"2017"`` or ``"2013"``.
    axis : ``"A"``, ``"B"`` or ``"C"`` tests that rotary axis over its measured range, in place of any line.
    limits_arcsec, uncertainty_arcsec : the limits and the uncertainty for a rotary axis.

    Returns
    -------
    The parameters of each line, and any verdict.

    Raises
    ------
    InputError : for a line that the map does not cover, or a limit that it cannot judge.
    """
    limits, stated = limits_in(
        "arcsec" if axis else "um",
        um=Limits(limits_um, uncertainty_um),
        arcsec=Limits(limits_arcsec, uncertainty_arcsec),
    )
    if axis:
        if lines or reversal_um is not None or np.any(offset_mm):
            raise InputError("The test of a rotary axis takes no line, offset or reversal. Leave those out, or --axis.")
        return _verify_rotary_axis(as_map_file(source), axis.upper(), targets, limits, stated, rule)
    source = as_map_file(source).linear_axes()
    error_map, u_reversal_um = source.error_map, np.zeros(3) if source.u_reversal_um is None else source.u_reversal_um
    if reversal_um is not None:
        error_map, u_reversal_um = with_reversal(error_map, np.asarray(reversal_um, dtype=float)), np.zeros(3)
    chosen, files = _lines(lines) or (tests.seven_positions(measured_travel_mm(error_map))[4:], ())
    cure = "A map predicts neither A nor R: measure them. For B, state the axes' reversal with --reversal-um."
    checks, traces, findings = [], [], [*_assumed(source, chosen)]
    for line in chosen:
        result = tests.predict_positioning(
            error_map, line, targets=targets, offset_mm=offset_mm, u_reversal_um=u_reversal_um
        )
        checks += parameter_checks(line.name, result, limits, stated, rule, cure)
        traces.append(_mean_deviations(line.name, result))
    if any(check.quantity == "E (at least)" and check.verdict == "undecided" for check in checks):
        message = "The map does not know the reversal, which adds to E. State it with --reversal-um, or limit M."
        findings.append(Finding("no-reversal", message))
    statements = [
        _largest("E", _of_parameter(checks, "E")),
        *_basis(source, offset_mm, uncertainty_um, "Repeatability and later changes"),
    ]
    if reversal_um is not None:
        statements.append(f"The reversal is as stated, {_triple(reversal_um)} µm, and counts as exact.")
    return _prediction(
        source,
        checks,
        rule,
        title=_POSITIONING,
        statements=statements,
        traces=traces,
        axis_labels=("distance along the line, mm", "predicted mean deviation with U (k = 2), µm"),
        files=files,
        findings=findings,
    )


def _verify_rotary_axis(
    source: MapFile,
    name: str,
    targets: int,
    limits_arcsec: Mapping[str, float],
    stated_arcsec: float | None,
    rule: Rule,
) -> Verification:
    result = predict_rotary_positioning(source.error_map, name, targets)
    cure = "A map predicts neither A nor R, and B only if it knows the axis's play: measure them."
    checks = parameter_checks(name, result, limits_arcsec, stated_arcsec, rule, cure)
    statements = [
        _largest("E", _of_parameter(checks, "E"), "arcsec"),
        f"This is a prediction from {source.path}, not a test of the machine. Repeatability and later changes are not "
        "in it.",
    ]
    if stated_arcsec is not None:
        statements.append(f"A stated standard uncertainty of {stated_arcsec:g} arcsec is in every U.")
    return _prediction(
        source,
        checks,
        rule,
        title=_POSITIONING,
        statements=statements,
        traces=[_mean_deviations(name, result)],
        axis_labels=("target, °", "predicted mean deviation with U (k = 2), arcsec"),
        unit="arcsec",
    )


@checked(may_be_nan=("reversal_um",))
def verify_diagonals(
    source: AnyMap,
    limits_um: Mapping[str, float] | None = None,
    *,
    faces: bool = False,
    targets: int = 21,
    offset_mm: ArrayLike = NO_OFFSET,
    reversal_um: ArrayLike | None = None,
    uncertainty_um: float | None = None,
    rule: Rule = "2017",
) -> Verification:
    """Predict the diagonal displacement test of ISO 230-6, on the four body diagonals.

    Parameters
    ----------
    source : a ``Calibration``, a ``MapFile`` or an ``ErrorMap``.
    limits_um : upper limits by parameter, such as ``{"E": 8}``; without any there is no verdict.
    faces : also the six face diagonals.
    targets : the number of evenly spaced targets on each line.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
    reversal_um : (3,) the lost motion of the axes, in place of what the map knows of it.
    uncertainty_um : a standard uncertainty of each value, added in quadrature to the map's.
    rule : the edition of ISO 14253-1 that decides, ``"2017"`` or ``"2013"``.

    Returns
    -------
    The parameters of each diagonal, and any verdict.

    Raises
    ------
    InputError : for a map that does not cover the diagonals, or a limit that it cannot judge.
    """
    source = as_map_file(source)
    travel_mm = measured_travel_mm(source.error_map.linear_axes())
    body = tests.body_diagonals(travel_mm)
    result = verify_positioning(
        source,
        limits_um,
        lines=body + (tests.face_diagonals(travel_mm) if faces else []),
        targets=targets,
        offset_mm=offset_mm,
        reversal_um=reversal_um,
        uncertainty_um=uncertainty_um,
        rule=rule,
    )
    checks = [check for check in result.checks if check.verdict or check.quantity.split()[0] in ("E", "M", "B")]
    on_body = [check for check in checks if check.line in {line.name for line in body}]
    largest = [
        _largest(f"{name} of the body diagonals ({name}_d)", found)
        for name in "EB"
        if (found := _of_parameter(on_body, name))
    ]
    return replace(
        result,
        title=translatable("ISO 230-6 diagonals, predicted from the map"),
        checks=tuple(checks),
        statements=(*largest, *result.statements[1:]),
    )


def _prediction(
    source: MapFile,
    checks: Sequence[Check],
    rule: Rule,
    *,
    title: str,
    statements: Sequence[str],
    traces: Sequence[Series],
    axis_labels: tuple[str, str],
    files: Sequence[Path] = (),
    findings: Sequence[Finding] = (),
    unit: Unit = "um",
) -> Verification:
    """Return a predicted test, with all that it takes from its map."""
    return Verification(
        title=title,
        predicted=True,
        checks=tuple(checks),
        rule=rule,
        statements=tuple(statements),
        traces=tuple(traces),
        axis_labels=axis_labels,
        inputs=(source.path, *files),
        findings=(*source.findings, *findings, *lacking_uncertainty(checks, "The map has no covariance", unit)),
        simulated=source.simulated,
        machine_name=source.machine_name,
        calibration_name=source.calibration_name,
        unit=unit,
    )


def _mean_deviations(name: str, result: Positioning) -> Series:
    return Series(name, result.targets_mm, result.means_um.mean(axis=0), 2 * result.spreads_um[0])


def _of_parameter(checks: Sequence[Check], parameter: str) -> list[Check]:
    """Return the checks of E, say, also where it is qualified as in "E (at least)"."""
    return [check for check in checks if check.quantity.split()[0] == parameter]


def _lines(lines: Sequence[Line] | PathLike | None) -> tuple[Sequence[Line], tuple[Path, ...]] | None:
    """Return the lines that were given, or those of a table of their ends, and the file that was read."""
    if lines is None or (isinstance(lines, Sequence) and not isinstance(lines, str)):
        return (lines, ()) if lines else None
    columns = [Column("name", kind="text", required=False, aliases=("line",)), *map(Column, STARTS + ENDS)]
    table = read_table(Path(lines), columns)
    names = table.texts("name") if "name" in table else [f"row {row}" for row in table.rows]
    found = []
    for index, (start_mm, end_mm) in enumerate(zip(table.stack(*STARTS), table.stack(*ENDS), strict=True)):
        try:
            found.append(Line(names[index], as_vector(start_mm), as_vector(end_mm)))
        except InputError as error:
            raise table.error(index, None, str(error)) from None
    return found, (table.path,)


def _largest(what: str, checks: Sequence[Check], unit: str = "µm") -> str:
    worst = max(checks, key=lambda check: abs(check.value_um))
    size = with_uncertainty(worst.value_um, 2 * worst.standard_uncertainty_um)
    bound = " or more, as the reversal is not known" if "at least" in worst.quantity else ""
    return f"Largest {what}: {size} {unit}{bound}, on line {worst.line}."


def _basis(source: MapFile, offset_mm: ArrayLike, stated_um: float | None, omitted: str) -> list[str]:
    statement = (
        f"This is a prediction from {source.path} for the offset {_triple(offset_mm)} mm, not a test of the machine. "
        f"{omitted} are not in it."
    )
    stated = [] if stated_um is None else [f"A stated standard uncertainty of {stated_um:g} µm is in every U."]
    return [statement, *stated]


def _triple(values: ArrayLike) -> str:
    return f"({', '.join(f'{value:g}' for value in np.asarray(values, dtype=float))})"


def _assumed(source: MapFile, lines: Sequence[Line]) -> tuple[Finding, ...]:
    points_mm = [line.points_mm(np.linspace(0, line.length_mm, 23)) for line in lines]
    return source.error_map.assumptions(np.vstack(points_mm))
