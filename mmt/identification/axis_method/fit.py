"""The axis-by-axis identification: a reference measuring system per offset, then parallel lines and diagonals.

Its networks assume no rigid bodies, so its agreement with the global method is evidence. From the global
fit it takes start values and, where they were estimated, terms such as drift, play and bending.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mmt.identification.axis_method.extraction import Extraction
from mmt.identification.axis_method.reference_system import ReferenceSystem
from mmt.identification.common.estimator import Trials, output_slices
from mmt.identification.global_method.fit import GlobalFit
from mmt.measurements.observations import Kind
from mmt.model.error_map import ErrorMap
from mmt.model.names import ERRORS
from multilat.arrays import UM_PER_MM, Bools, Floats, Ints
from multilat.errors import GeometryError
from multilat.network.adjustment import TRIAL_BYTES_PER_LENGTH, Adjustment

_RECOVERED = 2e-3  # how much of another error a value may contain
_BLOCK = 128  # unit errors at a time


class AxisFit:
    """The result of the axis method; an ``Estimator``. Raises ``GeometryError`` if the campaign does not allow it."""

    mounting_gains = None

    def __init__(self, start: GlobalFit, *, recalibrated: bool = True) -> None:
        self._start, self.recalibrated, self.sights = start, recalibrated, start.sights
        self.observations, self.dead_paths_mm = start.observations, start.dead_paths_mm
        self.disturbances, self.trial_bytes = start.disturbances, TRIAL_BYTES_PER_LENGTH * len(start.observations)
        self.sizes, self.checks = start.sizes, start.checks
        if self.observations.mountings_matter or start.error_map.machine.parked_errors:
            raise GeometryError(
                "it takes no rotary or parked axis, no shared set-up, and no run that sees only part of the chain"
            )
        if np.any(self.observations.kind != Kind.LENGTH):
            raise GeometryError("it takes the lengths of an interferometer only, and no tracker's readings")
        nothing = np.zeros((len(self.observations), 0))
        declared_um = start.model.weighting.observation_sigmas_um(
            self.observations, start.equations.distances_mm, nothing, nothing
        )
        self.sigmas_um = self.observations.noise_factor * declared_um
        machine, terms = start.error_map.machine, start.equations.terms
        self._corrections = terms.matrix[:, terms.corrections]
        self._systems = self._reference_systems()
        self._extraction = Extraction(
            machine,
            np.vstack([one.nominal_mm for one in self._systems]),
            np.vstack([np.broadcast_to(one.offset_mm, one.nominal_mm.shape) for one in self._systems]),
            np.concatenate([np.full(len(one.solid), index) for index, one in enumerate(self._systems)]),
            np.concatenate([one.solid for one in self._systems]),
        )
        self.stations_mm = start.stations_mm.copy()
        readings_um = UM_PER_MM * (self.observations.readings_mm - self.observations.nominal_mm).T[..., None]
        self._networks = self._solve(
            self.observations.lengths_mm[:, None],
            start.stations_mm.T[..., None],
            start.terms_um[terms.corrections, None],
            readings_um if recalibrated else None,
        )
        if not all(network.converged[0] for network in self._networks):
            raise GeometryError("a network of its stations does not settle")
        values = np.where(self._determined(), self._extract(self._networks)[0], np.nan)
        self.error_map = replace(start.error_map, values=values, blind=None)
        for system, network in zip(self._systems, self._networks, strict=True):
            self.stations_mm[system.runs] = system.topology.stations_mm(network.setup_mm[0])

    def motions(self) -> tuple[Floats, Floats]:
        """See ``Estimator``."""
        return self._motions

    def gains(self, rows: slice) -> Floats:
        """See ``Estimator``."""
        used, gains = self._gains
        result = np.zeros((rows.stop - rows.start, gains.shape[1]))
        inside = (used >= rows.start) & (used < rows.stop)
        result[used[inside] - rows.start] = gains[inside]
        if self._corrections.shape[1]:  # the lengths also act through the terms that were taken off them
            result += (
                self._start.equations.whitened(self._through_corrections)(rows) / self._start.sigmas_um[rows, None]
            )
        return result

    @property
    def prior_gains(self) -> dict[str, Floats]:
        """See ``Estimator``. The priors reach this method only through the terms that it takes off its lengths."""
        equations = self._start.equations
        priors = equations.map_priors if self.n_priors else {}
        return {source: equations.prior_rows[rows] @ self._through_corrections for source, rows in priors.items()}

    @property
    def n_priors(self) -> int:
        """See ``Estimator``."""
        return self._start.n_priors if self._corrections.shape[1] else 0

    def refit(self, trials: Trials) -> tuple[Floats, Bools]:
        """See ``Estimator``."""
        values, terms, stations = output_slices(self.error_map)
        equations, count = self._start.equations, trials.noise_um.shape[1]
        outputs = np.zeros((terms.stop + self.stations_mm.size, count))
        terms_um, converged = np.zeros((equations.terms.matrix.shape[1], count)), np.ones(count, dtype=bool)
        if self._corrections.shape[1]:
            changes, converged = self._start.refit_unknowns(trials)
            terms_um, outputs[terms] = changes[equations.linear], self._start.outputs(changes)[terms]
        observations = self.observations
        stations_mm = (
            self.stations_mm.T[..., None]
            - (np.zeros(count) if trials.shifts_um is None else trials.shifts_um) / UM_PER_MM
        )
        reflectors_mm = observations.nominal_mm + observations.offsets_mm + self._motions[0] / UM_PER_MM
        beams_mm = reflectors_mm.T[..., None] - stations_mm.take(observations.run, axis=1)
        lengths_mm = np.sqrt(np.einsum("int,int->nt", beams_mm, beams_mm)) - self.dead_paths_mm[observations.beam, None]
        lengths_mm += trials.noise_um / UM_PER_MM
        networks = self._solve(lengths_mm, stations_mm, terms_um[equations.terms.corrections])
        outputs[values] = np.nan_to_num(self._extract(networks) - self.error_map.values).T
        for system, network in zip(self._systems, networks, strict=True):
            moves_mm = system.topology.stations_mm(network.setup_mm) - stations_mm[:, system.runs].T
            outputs[stations].reshape(-1, 3, count)[system.runs] = UM_PER_MM * moves_mm.transpose(1, 2, 0)
            converged = converged & network.converged
        return outputs, converged

    def _reference_systems(self) -> list[ReferenceSystem]:
        machine, observations = self._start.error_map.machine, self.observations
        group = np.unique(observations.run_offsets_mm, axis=0, return_inverse=True)[1][observations.run]
        systems, causes = [], []
        for one in range(group.max() + 1):
            try:
                rows = np.flatnonzero(group == one)
                systems.append(ReferenceSystem(machine, observations, rows, self._start.stations_mm, self.sigmas_um))
            except GeometryError as error:
                causes.append(str(error))
        if not systems:
            raise GeometryError(f"for each offset, {' or '.join(dict.fromkeys(causes))}")
        return systems

    def _solve(
        self, lengths_mm: Floats, stations_mm: Floats, corrections_um: Floats, readings_um: Floats | None = None
    ) -> list[Adjustment]:
        if len(corrections_um):
            lengths_mm = lengths_mm - self._corrections @ corrections_um / UM_PER_MM
        return [one.solve(lengths_mm, readings_um, stations_mm, self.dead_paths_mm) for one in self._systems]

    def _extract(self, networks: Sequence[Adjustment], errors_um: Floats | None = None) -> Floats:
        """Return (t, n_values) from the networks' points, or from other errors with the networks' weights."""
        points = self._extraction.points
        if errors_um is None:
            by_system = [one.errors_um(network) for one, network in zip(self._systems, networks, strict=True)]
            errors_um = np.concatenate(by_system, axis=1)[:, points]
        information = np.concatenate([one.equations.information for one in networks], axis=-1)
        covariances = np.concatenate([one.equations.local_covariances() for one in networks], axis=-1)
        return self._extraction(
            errors_um, *(np.moveaxis(one[..., points], -1, 1) for one in (information, covariances))
        )

    def _respond(self, errors_um: Floats) -> Floats:
        blocks = (errors_um[start : start + _BLOCK] for start in range(0, len(errors_um), _BLOCK))
        return np.vstack([self._extract(self._networks, block) for block in blocks])

    def _determined(self) -> Bools:
        """Give the extraction each error in turn, and see which values come back right."""
        machine, extraction = self._start.error_map.machine, self._extraction
        response = self._respond(np.moveaxis(extraction.model, -1, 0)).T
        wrong = np.abs(response - extraction.gauge).max(axis=1) > _RECOVERED
        lost = [name for name in ERRORS if wrong[machine.slices[name]].any()]
        if needed := [name for name in lost if name not in machine.offset_errors]:
            raise GeometryError(f"its parallel lines do not determine {', '.join(needed)} at every node")
        for name in lost:
            wrong[machine.slices[name]] = True
        return np.asarray(~wrong)

    @cached_property
    def _motions(self) -> tuple[Floats, Floats]:
        known = ErrorMap(machine=self.error_map.machine, values=np.nan_to_num(self.error_map.values))
        nominal_mm = self.observations.nominal_mm
        errors_um = known.error_um(nominal_mm, self.observations.offsets_mm, margin_mm=np.inf)
        return errors_um, known.rotation_urad(nominal_mm, margin_mm=np.inf)

    @cached_property
    def _gains(self) -> tuple[Ints, Floats]:
        """The rows that the networks use, and the (rows, n_outputs) derivatives of the outputs by their lengths."""
        values, terms, _ = output_slices(self.error_map)
        points, n_outputs = self._extraction.points, terms.stop + self.stations_mm.size
        sizes = [len(one.solid) for one in self._systems]
        on_points = np.zeros((n_outputs, sum(sizes), 3))
        by_error = self._respond(np.eye(3 * len(points)).reshape(-1, len(points), 3))
        on_points[values, points] = by_error.T.reshape(-1, len(points), 3)
        gains = []
        for system, network, part in zip(
            self._systems, self._networks, np.split(on_points, np.cumsum(sizes)[:-1], 1), strict=True
        ):
            on_setup = np.zeros((n_outputs, network.setup_mm.shape[1]))
            outputs = terms.stop + 3 * system.runs + np.arange(3)[:, None]
            on_setup[outputs.ravel(), np.arange(outputs.size)] = 1
            adjoint = network.equations.solve(part.swapaxes(1, 2), on_setup)
            gains.append((system.table.listed(network.equations.length_changes(*adjoint)) * system.table.row_weights).T)
        return np.concatenate([one.rows for one in self._systems]), np.vstack(gains)

    @cached_property
    def _through_corrections(self) -> Floats:
        equations, (used, gains) = self._start.equations, self._gains
        by_unknown = equations.root @ equations.root[equations.linear][equations.terms.corrections].T
        result = -by_unknown @ (self._corrections[used].T @ gains)
        terms = output_slices(self.error_map)[1]
        result[:, terms] = equations.root @ self._start.outputs(equations.root)[terms].T
        return np.asarray(result)
