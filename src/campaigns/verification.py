"""Standard tests with their verdicts."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from campaigns.campaign import read_campaign
from campaigns.maps import MapFile
from campaigns.output import PathLike
from campaigns.tables import Column, read_table
from mmt.conformity import Verdict, overall, verdict
from mmt.cross_validation import RunAgainstMap, runs_against_map
from mmt.error_map import NO_OFFSET, ErrorMap
from mmt.preparation import prepare
from mmt.standard_tests import Predicted, central_lines, length_errors, positioning_parameters, positioning_range
from multilat.errors import Finding, InputError

_UP, _DOWN = ("+", "up", "positive", "+1", "1", "forward", "↑"), ("-", "down", "negative", "-1", "reverse", "↓")
_POSITIONING = (
    Column("target_mm", aliases=("position",)),
    Column("direction", kind="text", aliases=("sens", "richtung")),
    Column("deviation_um", aliases=("error", "écart", "abweichung")),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Judged:
    """One figure of a test, with its limit if it has one."""

    name: str
    value_um: float
    standard_uncertainty_um: float  # NaN where none is known
    limit_um: float | None = None
    signed: bool = False  # the limit holds either side of zero

    @property
    def verdict(self) -> Verdict | None:
        """By ISO 14253-1."""
        if self.limit_um is None:
            return None
        lower_um = -self.limit_um if self.signed else -np.inf
        return verdict(self.value_um, self.standard_uncertainty_um, lower_um, self.limit_um)


@dataclass(frozen=True, slots=True)
class Verification:
    """A test, whose title says whether it was predicted or measured."""

    title: str
    figures: tuple[Judged, ...]
    findings: tuple[Finding, ...] = ()

    @property
    def verdict(self) -> Verdict | None:
        """The worst of the figures' verdicts; None without a limit."""
        verdicts = [one for figure in self.figures if (one := figure.verdict)]
        return overall(verdicts) if verdicts else None


def verify_lengths(
    error_map: ErrorMap,
    *,
    mpe_a_um: float | None = None,
    mpe_k: float | None = None,
    offset_mm: ArrayLike = NO_OFFSET,
    u_um: float | None = None,
) -> Verification:
    """Predict ISO 10360-2 against ±(A + L/K) µm. ``u_um`` adds a standard uncertainty to the map's."""
    if mpe_k is not None and (mpe_a_um is None or not mpe_k > 0):
        raise InputError("The limit A + L/K needs both A and a K above zero. Give --mpe-a-um and --mpe-k.")
    figures = (
        _judged(one, None if mpe_a_um is None else mpe_a_um + one.length_mm / (mpe_k or np.inf), u_um, signed=True)
        for one in length_errors(error_map, offset_mm)
    )
    return _predicted("ISO 10360-2 length errors, indicated less true", figures)


def verify_diagonals(
    error_map: ErrorMap, *, limit_um: float | None = None, offset_mm: ArrayLike = NO_OFFSET, u_um: float | None = None
) -> Verification:
    """Predict ISO 230-6: the positioning range E on the four body diagonals."""
    lines = central_lines(error_map.machine, axes=False).items()
    figures = (_judged(positioning_range(error_map, *line, offset_mm), limit_um, u_um) for line in lines)
    return _predicted("ISO 230-6 positioning range E of the body diagonals", figures)


def verify_line(
    error_map: ErrorMap,
    start_mm: ArrayLike,
    end_mm: ArrayLike,
    *,
    limit_um: float | None = None,
    offset_mm: ArrayLike = NO_OFFSET,
    u_um: float | None = None,
) -> Verification:
    """Predict the positioning range E of ISO 230-2 along any line."""
    predicted = positioning_range(error_map, "line", np.array([start_mm, end_mm], dtype=float), offset_mm)
    return _predicted("ISO 230-2 positioning range E", [_judged(predicted, limit_um, u_um)])


def verify_measured(readings: PathLike, *, limit_um: float | None = None, u_um: float | None = None) -> Verification:
    """Evaluate measured ISO 230-2 runs; the limit and ``u_um`` are those of the accuracy A."""
    table = read_table(Path(readings), _POSITIONING)
    ways = [text.lower() for text in table.texts("direction")]
    if unknown := [index for index, way in enumerate(ways) if way not in _UP + _DOWN]:
        raise table.error(unknown[0], "direction", f"{ways[unknown[0]]!r} is no direction. Write + or -.")
    keys = [np.isin(ways, _DOWN), table.numbers("target_mm").round(1)]
    groups = pd.Series(table.numbers("deviation_um")).groupby(keys)
    means_um, spreads_um = (one.unstack().reindex([False, True]) for one in (groups.mean(), groups.std()))
    if lacking := [float(target) for target in spreads_um.columns if spreads_um[target].isna().any()]:
        raise InputError(f"{table.path}: the target {lacking[0]:g} mm lacks two readings in each direction. Add them.")
    figures = tuple(
        Judged(
            name=name,
            value_um=value_um,
            standard_uncertainty_um=u_um if name == "A" and u_um is not None else np.nan,
            limit_um=limit_um if name == "A" else None,
        )
        for name, value_um in positioning_parameters(means_um.to_numpy(), spreads_um.to_numpy()).items()
    )
    return Verification("Measured ISO 230-2 positioning", figures, table.findings + _unproven(figures))


def verify_campaign(source: MapFile, campaign: PathLike) -> tuple[list[RunAgainstMap], tuple[Finding, ...]]:
    """Check a map against runs that were not used to fit it; return a result per run, and any findings."""
    measured = read_campaign(campaign)
    if used := [run.label for run in measured.runs if measured.hashes[run.label] in source.input_hashes]:
        raise InputError(f"{used[0]} was used to fit {source.path}, so it cannot check it. List other runs only.")
    prepared = prepare(measured.machine, measured.runs)
    return list(
        runs_against_map(source.error_map, prepared, measured.sources.weighting)
    ), measured.findings + prepared.findings


def _judged(predicted: Predicted, limit_um: float | None, u_um: float | None, *, signed: bool = False) -> Judged:
    own_um = predicted.standard_uncertainty_um
    return Judged(
        name=f"{predicted.line}, {predicted.length_mm:.0f} mm",
        value_um=predicted.value_um,
        standard_uncertainty_um=own_um if u_um is None else float(np.hypot(np.nan_to_num(own_um), u_um)),
        limit_um=limit_um,
        signed=signed,
    )


def _predicted(title: str, figures: Iterable[Judged]) -> Verification:
    judged = tuple(figures)
    return Verification(f"Predicted from the map, not measured: {title}", judged, _unproven(judged))


def _unproven(figures: tuple[Judged, ...]) -> tuple[Finding, ...]:
    if any(figure.limit_um is not None and np.isnan(figure.standard_uncertainty_um) for figure in figures):
        return (Finding("no-uncertainty", "Without an uncertainty nothing can be decided. Give one with --u-um."),)
    return ()
