"""Verification by measurement: ISO 230-2 runs, and fresh lengths against a map."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from campaigns.campaign.reader import Campaign, read_campaign
from campaigns.document.language import translatable
from campaigns.document.rounding import UNITS
from campaigns.files.output import PathLike
from campaigns.files.renishaw import is_laser_file, read_laser_runs
from campaigns.files.tables import Column, InputTable, read_table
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
from mmt.measurements.runs import Run
from mmt.standard_tests import Rule, decide, evaluate_positioning, overall
from mmt.standard_tests.positioning import with_stated
from mmt.verification.length_check import CheckedRun, LengthCheck, check_lengths
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Bools, Floats
from multilat.errors import Finding, InputError, about

_RUNS = 5
_LEFT_OUT = ("outside-map", "run-left-out")  # a length that is off by millimetres is no error of the map
_SLIGHT = 1.5  # a map from lengths like these is about as uncertain as they are
_TARGET = (
    "target position, nominal, nominal position, command, commanded, commanded position, setpoint, consigne, cible, "
)
_TARGET += (
    "position visée, soll, sollposition, sollwert, nominale, posizione nominale, obiettivo, objetivo, posición nominal"
)
_ACTUAL = "actual position, measured, measured position, ist, istposition, istwert, mesuré, position réelle, misurato, "
_ACTUAL += "posizione reale, medido, posición real"
_UNITS: dict[Unit, tuple[str, float]] = {"um": ("mm", UM_PER_MM), "arcsec": ("deg", 3600.0)}  # and their positions'
_ANGULAR = re.compile("deg|arc|°|rad", re.IGNORECASE)
_UP = (
    "up + +1 1 ↑ → pos plus positive positiv positif positivo forward forwards fwd fw aller vorwärts vor avanti "
    "andata ida"
)
_DOWN = "down - − -1 ↓ ← neg minus negative negativ négatif negativo reverse rev backward backwards bwd bw back retour "
_DOWN += "rückwärts zurück indietro ritorno vuelta"
_UPWARD = dict.fromkeys(_UP.split(), True) | dict.fromkeys(_DOWN.split(), False)


@checked
def verify_runs(
    path: PathLike,
    limits_um: Mapping[str, float] | None = None,
    *,
    uncertainty_um: float | None = None,
    rule: Rule = "2017",
    machine: str = "",
    limits_arcsec: Mapping[str, float] | None = None,
    uncertainty_arcsec: float | None = None,
) -> Verification:
    """Evaluate measured positioning runs by ISO 230-2.

    Parameters
    ----------
    path : a table of ``target_mm,direction,deviation_um``, or a Renishaw .rtl file. A rotary axis has
        ``target_deg`` and ``deviation_arcsec``.
    limits_um : upper limits by parameter, such as ``{"E": 8}``; without any there is no verdict.
    uncertainty_um : the standard uncertainty of the parameters; a verdict needs it.
    rule : the edition of ISO 14253-1 that decides, ``"2017"`` or ``"2013"``.
    machine : its name, for the page.
    limits_arcsec, uncertainty_arcsec : the limits and the uncertainty for a rotary axis.

    Returns
    -------
    The parameters, and any verdict.

    Raises
    ------
    InputError : for a file that cannot be read, or a limit on a parameter that the runs do not give.
    """
    angular = bool(limits_arcsec) or uncertainty_arcsec is not None
    table, unit = _read_runs(Path(path), angular=angular)
    limits, stated = limits_in(
        unit, um=Limits(limits_um, uncertainty_um), arcsec=Limits(limits_arcsec, uncertainty_arcsec)
    )
    targets, upward = table.numbers(f"target_{_UNITS[unit][0]}"), _upward(table)
    deviations = _deviations(table, unit)
    with about(table.path):
        result = evaluate_positioning(targets, upward, deviations)
    cure = "Measure each target twice or more, and from both directions."
    checks = parameter_checks(table.path.stem, result, limits, stated, rule, cure)
    runs = np.unique(np.column_stack([targets, upward]), axis=0, return_counts=True)[1].min()
    findings = [*table.findings, *lacking_uncertainty(checks, "The uncertainty of the measurement is not known", unit)]
    if min(runs, len(result.targets_mm)) < _RUNS:
        message = f"ISO 230-2 asks for {_RUNS} targets or more and, up to 2 m of travel, {_RUNS} approaches each way."
        findings.append(Finding("few-runs", message))
    ways = zip(("positive direction", "negative direction"), result.means_um, result.spreads_um, strict=True)
    return Verification(
        title=translatable("ISO 230-2 positioning, measured"),
        predicted=False,
        checks=tuple(checks),
        rule=rule,
        statements=(f"{len(table)} approaches to {len(result.targets_mm)} targets, from {table.path}.",),
        traces=tuple(
            Series(way, result.targets_mm, means, 2 * s) for way, means, s in ways if np.isfinite(means).all()
        ),
        axis_labels=(f"target, {UNITS[_UNITS[unit][0]]}", f"mean deviation ± 2 s, {UNITS[unit]}"),
        unit=unit,
        inputs=(table.path,),
        machine_name=machine,
        findings=tuple(findings),
    )


def _read_runs(path: Path, *, angular: bool) -> tuple[InputTable, Unit]:
    """Read the runs of a linear axis or of a rotary one. ``angular`` decides for a table that states no units."""
    if is_laser_file(path):
        return read_laser_runs(path), "um"
    order: list[Unit] = ["arcsec", "um"] if angular else ["um", "arcsec"]
    failures = {}
    for unit in order:
        along = _UNITS[unit][0]
        resorts = ("position", "pos", "posizione", "posición", *(("angle", "winkel") if along == "deg" else ()))
        columns = (
            Column(f"target_{along}", aliases=tuple(_TARGET.split(", ")), last_resort=resorts),
            Column("direction", kind="text"),
            Column(f"deviation_{unit}", required=False),
            Column(f"actual_{along}", required=False, aliases=tuple(_ACTUAL.split(", "))),
        )
        try:
            return read_table(path, columns), unit
        except InputError as error:
            failures[unit] = error
    raise failures["arcsec" if _ANGULAR.search(str(failures["um"]).replace(str(path), "")) else "um"]


def _upward(table: InputTable) -> Bools:
    words = [text.strip().lstrip("'").lower() for text in table.texts("direction")]
    for index, word in enumerate(words):
        if word not in _UPWARD:
            raise table.error(index, "direction", f"{word!r} is no direction of approach. Write up or down, or + or -.")
    return np.array([_UPWARD[word] for word in words])


def _deviations(table: InputTable, unit: Unit) -> Floats:
    along, per_unit = _UNITS[unit]
    if f"deviation_{unit}" in table:
        return table.numbers(f"deviation_{unit}")
    if f"actual_{along}" not in table:
        raise InputError(
            f"{table.path} has no deviations. Add a column deviation_{unit} (actual minus target), or actual_{along}."
        )
    differences = table.numbers(f"actual_{along}") - table.numbers(f"target_{along}")
    # An axis that stops just short of zero may read 359.999 degrees.
    return per_unit * (differences if unit == "um" else (differences + 180) % 360 - 180)


@checked
def verify_campaign(
    source: AnyMap,
    campaign: Campaign | PathLike,
    limit_um: float | None = None,
    *,
    uncertainty_um: float | None = None,
    rule: Rule = "2017",
) -> Verification:
    """Check a map against the lengths of another campaign.

    The map is what is tested, so a verdict rests on the uncertainty of the lengths alone.

    Parameters
    ----------
    source : a ``Calibration``, a ``MapFile`` or an ``ErrorMap``.
    campaign : its folder, or the result of ``read_campaign``. Runs to which the map was fitted are left out.
    limit_um : on the size of each residual; without it there is no verdict.
    uncertainty_um : a further standard uncertainty of each length.
    rule : the edition of ISO 14253-1 that decides, ``"2017"`` or ``"2013"``.

    Returns
    -------
    The residuals without and with the map, and any verdict.

    Raises
    ------
    InputError : if no run is left to check.
    """
    source = as_map_file(source)
    campaign = campaign if isinstance(campaign, Campaign) else read_campaign(campaign)
    error_map, sources = source.error_map, campaign.sources
    if limit_um is not None and not 0 < limit_um < np.inf:
        raise InputError(f"The limit is {limit_um:g} um. Give a number above zero.")
    if campaign.machine.chain != error_map.machine.chain:
        raise InputError(
            f"{campaign.description.path} is of chain {campaign.machine.chain}, and {source.path} of chain "
            f"{error_map.machine.chain}. Give a campaign of the same machine, or correct the chain."
        )
    runs, findings = _fresh_runs(source, campaign)
    warmth_um_per_m = sources.scale_temperature_k * np.max(sources.scale_coefficient_um_per_m_k)
    scale_um_per_m = float(np.hypot(sources.wavelength_um_per_m, warmth_um_per_m))
    result = check_lengths(error_map, campaign.machine, runs, sources.weighting, scale_um_per_m=scale_um_per_m)
    if not result.consistent:
        message = (
            f"The residuals are {result.ratio:.2f} times what the uncertainties explain. The machine may have changed, "
            "a run may hold a drift or a small beam break (`multilat check`), or an uncertainty is too small."
        )
        if error_map.covariance is None:
            message += " This map has no covariance and counts as exact, which alone explains a small excess."
        slight = error_map.covariance is None and result.ratio < _SLIGHT
        findings.append(Finding("map-contradicted", message, "note" if slight else "warning"))
    checks = [check for run in result.runs for check in _run_checks(run, limit_um, uncertainty_um, rule)]
    if limit_um is not None and any(finding.code in _LEFT_OUT for finding in result.findings):
        checks.append(Check("all runs", "lengths that were left out", np.nan, np.nan, limit_um, "undecided"))
        message = "A verdict covers all that was measured. To judge the rest alone, name those rows in exclude_rows."
        findings.append(Finding("not-all-judged", message))
    return Verification(
        title=translatable("Lengths that were not used to fit the map"),
        predicted=False,
        checks=tuple(checks),
        rule=rule,
        statements=_campaign_statements(source, result),
        traces=tuple(
            Series(name, np.concatenate([run.rows for run in result.runs]).astype(float), _joined(result, series))
            for name, series in (("without the map", "uncorrected_um"), ("with the map", "residuals_um"))
        ),
        axis_labels=("row of the run's file", "measured minus computed length, µm"),
        inputs=(source.path, *campaign.paths),
        findings=(*source.findings, *campaign.findings, *result.findings, *findings),
        simulated=source.simulated or campaign.description.settings.simulated,
        machine_name=source.machine_name or campaign.description.settings.machine.name,
        calibration_name=source.calibration_name,
        joined=False,
    )


def _fresh_runs(source: MapFile, campaign: Campaign) -> tuple[list[Run], list[Finding]]:
    if not source.input_hashes:
        message = f"{source.path} does not record its inputs, so it cannot be checked that these lengths are new to it."
        return list(campaign.runs), [Finding("inputs-unknown", message, "note")]
    used = [run.label for run in campaign.runs if campaign.run_hashes.get(run.label) in source.input_hashes]
    if len(used) == len(campaign.runs):
        raise InputError(
            f"Every run of {campaign.description.path} is among the inputs of {source.path}. A map agrees with the "
            "lengths that it was fitted to, which verifies nothing. Measure a new run, from a new station if you can."
        )
    message = f"Left out, because the map was fitted to them: {', '.join(used)}."
    return [run for run in campaign.runs if run.label not in used], [Finding("fitted-runs", message)] if used else []


def _run_checks(run: CheckedRun, limit_um: float | None, stated_um: float | None, rule: Rule) -> list[Check]:
    u_um, worst = with_stated(run.sigmas_um, stated_um), np.abs(run.residuals_um).argmax()
    verdict = None if limit_um is None else overall(decide(run.residuals_um, u_um, limit_um, rule=rule))
    quantity = f"largest residual, row {run.rows[worst]}"
    return [
        Check(run.name, "rms without the map", _rms(run.uncorrected_um), np.nan),
        Check(run.name, "rms with the map", _rms(run.residuals_um), np.nan),
        Check(run.name, quantity, run.residuals_um[worst], u_um[worst], limit_um or np.nan, verdict),
    ]


def _campaign_statements(source: MapFile, result: LengthCheck) -> tuple[str, ...]:
    before_um, after_um = _joined(result, "uncorrected_um"), _joined(result, "residuals_um")
    basis = "lengths alone (the map has no covariance)" if source.error_map.covariance is None else "lengths and map"
    return (
        f"{len(after_um):,} lengths in {len(result.runs)} run(s): {_rms(before_um):.2f} µm rms without the map, "
        f"{_rms(after_um):.2f} µm with {source.path}. Only each run's station and dead paths were adjusted.",
        f"The residuals are {result.ratio:.2f} times those expected from the uncertainty of the {basis}, which is "
        f"{'' if result.consistent else 'not '}consistent ({result.degrees_of_freedom:,} degrees of freedom).",
    )


def _joined(result: LengthCheck, series: str) -> Floats:
    return np.concatenate([getattr(run, series) for run in result.runs])


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
