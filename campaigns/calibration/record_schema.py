"""The entries of ``calibration.json``, the whole record of a calibration. An empty number is ``null``.

Each format only adds entries that have defaults to the one before, so one model reads them all. Format 2 also has a
packed form for large arrays. Format 3 adds the terms of the map with their covariance, the check on unseen data,
the covariance of each source, and the seal.
"""

from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from pydantic import Field

from campaigns.calibration.map_schema import Array, BesideValues, Part, StoredMachine
from campaigns.calibration.packed_arrays import pack, pack_covariance, unpack, unpack_covariance
from campaigns.calibration.record_checks import (
    checksum,
    require_rows_in_order,
    require_whole_calibration,
    require_whole_evaluation,
)
from campaigns.calibration.workflow import Calibration, RunResiduals
from campaigns.campaign.schema import CampaignFile
from campaigns.files.errors_csv import value_columns
from mmt.identification.identify import Method, Options
from mmt.identification.screening.run_findings import RunDiagnosis
from mmt.identification.screening.term_findings import Course
from mmt.identification.screening.unseen import UnseenCheck
from mmt.measurements.disturbances import Disturbances
from mmt.model.error_map import ErrorMap
from mmt.model.machine import Machine
from multilat.arrays import Vector
from multilat.errors import Finding
from multilat.logs.records import LogSummary
from uncertainty.calibration.budget import SourceCovariances
from uncertainty.calibration.evaluation import Agreement, Evaluation, TrialStatistics
from uncertainty.calibration.indicators import Indicators
from uncertainty.calibration.shares import BudgetLine
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.sources.catalogue import InputQuantity
from uncertainty.sources.declared import Sources

FORMAT = 3


class _Course(Part):
    name: str
    places: Array
    values: Array


class _Statistics(Part):
    trials: int
    failed: int
    bias: Array
    low: Array
    high: Array
    linear_standard: Array
    linear_validated: bool | None


class _Value(Part):
    error: str
    position_mm: float | None
    value: float | None
    unit: str
    standard_uncertainty: float | None
    expanded_uncertainty: float | None
    position_deg: float | None = None


class _BySource(Part):
    inputs: tuple[InputQuantity, ...]
    places: list[int]
    roots: dict[str, Any]  # they stay packed until they are needed

    @classmethod
    def of(cls, parts: SourceCovariances) -> Self:
        packed = {source: pack(root, "<f4") for source, root in parts.roots.items()}
        return cls(inputs=parts.inputs, places=parts.places.tolist(), roots=packed)

    def unpacked(self) -> SourceCovariances:
        roots = {source: unpack(packed) for source, packed in self.roots.items()}
        return SourceCovariances(inputs=self.inputs, places=np.array(self.places, dtype=int), roots=roots)


class _Result(BesideValues):
    """One method's result."""

    errors: list[_Value]
    covariance: Any  # in the order of ``errors``; it stays packed until it is needed
    solution: Array | None  # with ``blind``: see ErrorMap
    u_reversal_um: Array | None
    indicators: dict[str, float | None]
    budget: tuple[BudgetLine, ...]
    monte_carlo: _Statistics | None
    by_source: _BySource | None = None
    checksum: str | None = None  # of the values and uncertainties in ``errors``, and of the terms' coefficients

    @staticmethod
    def entries(evaluation: Evaluation) -> dict[str, Any]:
        error_map = evaluation.error_map
        columns = value_columns(error_map) | {
            "standard_uncertainty": list(error_map.standard_uncertainties),
            "expanded_uncertainty": list(evaluation.expanded),
        }
        return {
            "errors": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
            "covariance": pack_covariance(np.asarray(error_map.covariance)),
            "checksum": checksum(
                error_map.determined_values,
                error_map.standard_uncertainties,
                evaluation.expanded,
                *(term.coefficients for term in error_map.terms),
            ),
            "solution": None if error_map.blind is None else error_map.values,
            "u_reversal_um": evaluation.u_reversal_um,
            "indicators": {field.name: getattr(evaluation.indicators, field.name) for field in fields(Indicators)},
            "budget": evaluation.budget,
            "monte_carlo": evaluation.statistics,
            "by_source": evaluation.source_covariances and _BySource.of(evaluation.source_covariances),
        } | BesideValues.map_entries(error_map)

    def evaluation(self, machine: Machine, *, with_covariance: bool) -> Evaluation:
        require_rows_in_order([dict(row) for row in self.errors], machine)
        listed, standard, expanded = (
            unpack([getattr(row, name) for row in self.errors])
            for name in ("value", "standard_uncertainty", "expanded_uncertainty")
        )
        coefficients = [term.coefficients.ravel() for term in self.terms]
        if self.checksum is not None and self.checksum != checksum(listed, standard, expanded, *coefficients):
            raise ValueError("its errors or uncertainties were changed after it was written")
        values = listed if self.solution is None else self.solution
        covariance = unpack_covariance(self.covariance) if with_covariance else None
        result = Evaluation(
            error_map=self.error_map(machine, values, covariance),
            expanded=expanded,
            u_reversal_um=self.u_reversal_um,
            indicators=Indicators(**{name: np.nan if one is None else one for name, one in self.indicators.items()}),
            budget=self.budget,
            statistics=TrialStatistics(**dict(self.monte_carlo)) if self.monte_carlo else None,
            source_covariances=self.by_source.unpacked() if self.by_source and with_covariance else None,
        )
        require_whole_evaluation(result, listed, standard)
        return result


class _Settings(Part):
    campaign: CampaignFile
    sources: Sources
    options: Options
    trials: int
    digits: int | None
    validation: bool


class _Residuals(Part):
    rows: list[int]
    readings_mm: Array
    residuals_um: Array
    sigmas_um: Array
    angles_deg: Array | None = None


class _Head(Part):
    format: int
    product_version: str
    simulated: bool
    method: Method
    seed: int
    inputs: dict[str, str]
    findings: tuple[Finding, ...]
    machine: StoredMachine
    settings: _Settings
    stations: tuple[RunDiagnosis, ...]
    agreement: Agreement | None
    repositioning_um: float | None
    volumetric_offset_mm: Vector
    logs: tuple[LogSummary, ...] = ()
    disturbances: Disturbances = Disturbances()
    conditions: dict[str, tuple[float, float]] = Field(default_factory=dict)
    unseen: UnseenCheck | None = None


def _with_own_code(finding: Finding) -> Finding:
    """Return a finding of format 1 or 2, where a reversal that could not be measured had the code of one that was."""
    hidden = finding.code == "reversal" and "The paths do not separate" in finding.message
    return replace(finding, code="reversal-hidden") if hidden else finding


class Record(_Result, _Head):
    other_method: _Result | None
    residuals: list[_Residuals]
    truth: Array | None
    courses: tuple[_Course, ...] = ()
    logo: str = Field(default="", pattern=r"^(iVBORw0KGgo[A-Za-z0-9+/]*=*)?$")  # a PNG in base64
    seal: str = ""  # a digest of the other entries

    @classmethod
    def of(cls, calibration: Calibration) -> Self:
        others = [one for method, one in calibration.evaluations.items() if method != calibration.method]
        monte_carlo = calibration.monte_carlo
        entries = {
            "format": FORMAT,
            "product_version": calibration.product_version,
            "simulated": calibration.settings.simulated,
            "method": calibration.method,
            "seed": monte_carlo.seed,
            "inputs": calibration.inputs,
            "findings": calibration.findings,
            "machine": calibration.error_map.machine,
            "settings": {
                "campaign": calibration.settings,
                "sources": calibration.sources,
                "options": calibration.options,
                "trials": monte_carlo.trials,
                "digits": monte_carlo.digits,
                "validation": monte_carlo.validate,
            },
            "stations": calibration.runs,
            "agreement": calibration.agreement,
            "repositioning_um": calibration.repositioning_um,
            "volumetric_offset_mm": calibration.offset_mm,
            "logs": calibration.logs,
            "conditions": calibration.conditions,
            "unseen": calibration.unseen,
            "logo": calibration.logo,
            "disturbances": calibration.disturbances,
            "courses": calibration.courses,
            "other_method": _Result.entries(others[0]) if others else None,
            "residuals": [
                {name: np.round(values, 7).tolist() for name, values in vars(run).items() if values is not None}
                for run in calibration.residuals
            ],
            "truth": calibration.truth and calibration.truth.values,
        }
        return cls.model_validate(entries | _Result.entries(calibration.evaluation))

    def calibration(self, *, covariance: bool, other_covariance: bool) -> Calibration:
        machine, settings = self.machine.machine(), self.settings
        evaluations = {self.method: self.evaluation(machine, with_covariance=covariance)}
        if self.other_method:
            other: Method = "axis" if self.method == "global" else "global"
            evaluations[other] = self.other_method.evaluation(machine, with_covariance=other_covariance)
        result = Calibration(
            method=self.method,
            evaluations=evaluations,
            agreement=self.agreement,
            runs=self.stations,
            residuals=tuple(RunResiduals(**dict(run) | {"rows": np.array(run.rows)}) for run in self.residuals),
            findings=self.findings if self.format >= 3 else tuple(map(_with_own_code, self.findings)),
            settings=settings.campaign,
            sources=settings.sources,
            options=settings.options if self.format >= 3 else replace(settings.options, smooth=False),
            monte_carlo=MonteCarlo(
                trials=settings.trials, seed=self.seed, digits=settings.digits, validate=settings.validation
            ),
            repositioning_um=self.repositioning_um,
            offset_mm=self.volumetric_offset_mm,
            inputs=self.inputs,
            product_version=self.product_version,
            logs=self.logs,
            conditions=self.conditions,
            logo=self.logo,
            unseen=self.unseen,
            disturbances=self.disturbances,
            courses=tuple(Course(**dict(course)) for course in self.courses),
            truth=None if self.truth is None else ErrorMap(machine=machine, values=self.truth),
        )
        require_whole_calibration(result)
        return result
