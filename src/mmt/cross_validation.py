"""Checking a map against lengths that were not used to fit it. Only each run's station and dead path are free."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mmt.error_map import ErrorMap, OutsideMapError
from mmt.preparation import Prepared
from mmt.weighting import Weighting, mounting_effect
from multilat.arrays import UM_PER_MM, Floats, evenly
from multilat.errors import InputError
from multilat.interferometer import beams
from multilat.noise_test import exceeds

_MOST_ROWS = 600  # per run; their joint covariance is dense
_MARGIN_MM = 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class RunAgainstMap:
    """The rms residuals of one run."""

    name: str
    without_map_um: float
    with_map_um: float
    ratio: float  # of the residuals to what the run's noise and the map's covariance explain
    consistent: bool


def runs_against_map(error_map: ErrorMap, prepared: Prepared, weighting: Weighting) -> Iterator[RunAgainstMap]:
    """Yield the result for each run. Breaks and strays over a millimetre are allowed for; smaller ones count."""
    observations = prepared.observations.with_breaks(prepared.observations.breaks | prepared.gross_breaks)
    for index, run in enumerate(prepared.runs):
        rows = np.flatnonzero((observations.run == index) & ~prepared.gross_strays)
        rows = rows[evenly(len(rows), _MOST_ROWS)]
        readings_mm, station_mm = observations.readings_mm[rows], prepared.stations_mm[index]
        try:
            errors_um = error_map.error_um(readings_mm, run.offset_mm, margin_mm=_MARGIN_MM)
        except OutsideMapError as error:
            raise InputError(f"{run.name}, row {run.row(observations.index[rows[error.index]])}: {error}") from None
        if error_map.reversal_um is not None:
            errors_um -= 0.5 * observations.approach[rows] * np.nan_to_num(error_map.reversal_um)
        nominal_mm = readings_mm + run.offset_mm
        distances_mm, directions = beams(nominal_mm, station_mm)
        shared = weighting.mounting_mm * mounting_effect(
            directions, error_map.rotation_urad(readings_mm, margin_mm=_MARGIN_MM), np.zeros_like(rows)
        )
        shared = np.column_stack([shared, weighting.drift_um * observations.progress[rows]])
        covariance = np.diag(weighting.sigmas_um(distances_mm) ** 2) + shared @ shared.T
        if error_map.covariance is not None:
            along = np.einsum(
                "ni,nik->nk", directions, error_map.sensitivity(readings_mm, run.offset_mm, margin_mm=_MARGIN_MM)
            )
            covariance += along @ error_map.covariance @ along.T
        root = linalg.cholesky(covariance, lower=True)
        dead_paths = (observations.beam[rows, None] == np.unique(observations.beam[rows])).astype(float)
        before_um, after_um = (
            _residuals_um(points_mm, observations.lengths_mm[rows], station_mm, dead_paths, root)
            for points_mm in (nominal_mm, nominal_mm + errors_um / UM_PER_MM)
        )
        squares = float(np.sum(linalg.solve_triangular(root, after_um, lower=True) ** 2))
        redundancy = max(len(rows) - 3 - dead_paths.shape[1], 1)
        yield RunAgainstMap(
            name=run.name,
            without_map_um=float(before_um.std()),
            with_map_um=float(after_um.std()),
            ratio=float(np.sqrt(squares / redundancy)),
            consistent=bool(exceeds(squares, redundancy, tests=len(prepared.runs)) == 1),
        )


def _residuals_um(
    points_mm: Floats, lengths_mm: Floats, station_mm: Floats, dead_paths: Floats, root: Floats
) -> Floats:
    for _ in range(4):
        distances_mm, directions = beams(points_mm, station_mm)
        system = np.column_stack([-directions, -dead_paths, lengths_mm - distances_mm])
        whitened = linalg.solve_triangular(root, system, lower=True)
        solution = np.linalg.lstsq(whitened[:, :-1], whitened[:, -1], rcond=1e-6)[0]
        station_mm = station_mm + solution[:3]
    return np.asarray(UM_PER_MM * (system[:, -1] - system[:, :-1] @ solution))
