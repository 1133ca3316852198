"""The global identification: one weighted least-squares fit of all observations (after Schwenke et al. 2005)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from mmt.identification.common.basis import Basis
from mmt.identification.common.estimator import Trials
from mmt.identification.global_method.design import Design
from mmt.identification.global_method.equations import GlobalEquations
from mmt.identification.global_method.geometry import Geometry
from mmt.identification.global_method.nuisance_terms import Terms, turning_setups
from mmt.identification.global_method.parameters import Parameters
from mmt.identification.global_method.solver import Solver
from mmt.measurements.disturbances import RIPPLES, Disturbances, waves_between_nodes
from mmt.measurements.observations import Kind, Observations, observed
from mmt.measurements.weighting import Weighting
from mmt.model.error_map import ErrorMap
from mmt.model.kinematics import UM_PER_URAD_MM
from mmt.model.machine import Machine
from mmt.model.patterns import Patterns, between_nodes
from multilat.arrays import UM_PER_MM, Bools, Floats, group_means, per_run, row_blocks
from multilat.errors import GeometryError
from multilat.reprs import short_repr
from multilat.residuals.distributions import student_quantile
from multilat.residuals.outliers import Residuals

# Where barely seen errors run so far that the fit does not settle, they too are given up.
_BLIND_ABOVE = (2000.0, 100.0)
_SMALL_MOVE_MM, _SMALL_TURN_RAD = 0.1, 1e-5
_SMALL_MISS = 0.02  # standard deviations of an observation
_TRIAL_TOLERANCE = 0.02  # standard uncertainties, of all unknowns together; any one of them is closer by far
_SINGLE_BELOW = 3000.0
_TRIAL_BYTES_PER_ROW = 30  # in a long campaign with disturbances; without them it is a third
_TRIAL_BYTES_PER_UNKNOWN = 100


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class GlobalFit:
    """The result of the global method; an ``Estimator``."""

    equations: GlobalEquations
    geometry: Geometry
    terms_um: Floats  # the values of ``equations.terms``
    terms: Terms
    weighting: Weighting
    screened_by: "GlobalFit | None" = None  # the generalised fit that estimated the disturbances, if this is not it
    recalibrated = True

    @property
    def observations(self) -> Observations:
        """The lengths that were used."""
        return self.equations.observations

    @property
    def stations_mm(self) -> Floats:
        """(n_runs, 3), in the machine's frame."""
        return self.geometry.stations_mm

    @property
    def dead_paths_mm(self) -> Floats:
        """(n_beams,)."""
        return self.terms_um[self.equations.terms.dead_paths] / UM_PER_MM

    @property
    def sigmas_um(self) -> Floats:
        """(n,) standard deviations by which the lengths were weighted."""
        return self.equations.sigmas_um

    @property
    def sights(self) -> Floats:
        """See ``Estimator``."""
        return self.geometry.sights(self.observations)

    @cached_property
    def error_map(self) -> ErrorMap:
        """The identified errors."""
        parameters = self.equations.design.parameters
        values = np.where(parameters.known, parameters.values_of_coefficients @ self.geometry.coefficients, np.nan)
        blind = parameters.values_of_coefficients @ self.equations.blind
        reversal_um = np.full(3, np.nan)
        reversal_um[self.terms.reversing_axes] = self.terms_um[self.equations.terms.reversal]
        return ErrorMap(
            machine=parameters.machine,
            values=values,
            blind=np.linalg.qr(blind)[0] if blind.size else None,
            reversal_um=reversal_um if self.terms.reversing_axes else None,
            patterns=(self.screened_by or self)._patterns(),
        )

    def _patterns(self) -> Patterns:
        machine, positions_mm = self.equations.design.parameters.machine, self.observations.nominal_mm
        ripple_um, between = np.full(3, np.nan), between_nodes(machine, positions_mm)
        for axis, name in enumerate(RIPPLES):
            size_um, pitch_mm = getattr(self.disturbances, name), self.disturbances.pitches_mm[axis]
            if pitch_mm and name in self.disturbance_values:
                low_mm, high_mm = machine.travel_mm[axis]
                waves = waves_between_nodes(machine, axis, np.linspace(low_mm, high_mm, 997), pitch_mm)
                ripple_um[axis] = np.sqrt(np.mean((waves @ self.disturbance_values[name]) ** 2))
            elif count := len(np.unique(positions_mm[between[:, axis], axis])):
                # A size from few positions is unsure; Student's factor over two allows for that.
                ripple_um[axis] = size_um * max(1.0, float(student_quantile(0.975, max(count - 1, 1))) / 2)
        if "bending_um" not in self.disturbance_values or self.equations.shared is None:
            return Patterns(ripple_um=ripple_um)
        variances, fields = np.linalg.eigh(self.equations.knot_covariance(self.equations.shared.slices["bending_um"]))
        kept = variances > 1e-3 * variances[-1]
        unsure_um = fields[:, kept] * np.sqrt(variances[kept])
        return Patterns(
            ripple_um=ripple_um, bending_um=np.column_stack([self.disturbance_values["bending_um"], unsure_um])
        )

    @cached_property
    def residuals_um(self) -> Floats:
        """(n,) measured less fitted lengths, with the estimated disturbances taken off too."""
        shared = self.equations.shared
        return (
            self.misfits_um if shared is None else self.misfits_um - shared.columns @ shared.at_knots(self.misfits_um)
        )

    @cached_property
    def disturbance_values(self) -> dict[str, Floats]:
        """The likeliest value of each disturbance at its knots, in the unit of its size."""
        if (shared := self.equations.shared) is None:
            return {}
        values = shared.at_knots(self.misfits_um)
        return {name: values[own] for name, own in shared.slices.items()}

    @property
    def disturbances(self) -> Disturbances:
        """See ``Estimator``."""
        return self.weighting.disturbances

    @cached_property
    def misfits_um(self) -> Floats:
        """(n,) measured less fitted lengths; the disturbances are still in them."""
        beams_um = self.geometry.beams_um(self.equations.design, self.observations)
        fitted_um = observed(beams_um, self.sights)[0] + self.equations.terms.matrix @ self.terms_um
        return np.asarray(UM_PER_MM * self.observations.lengths_mm - fitted_um)

    @cached_property
    def residuals(self) -> Residuals:
        """The residuals with what data snooping needs."""
        observations = self.observations
        return Residuals(
            normalised=self.residuals_um / self.sigmas_um,
            sigmas=self.sigmas_um,
            leverages=self.equations.leverages,
            run=len(Kind) * observations.run + observations.kind,  # each kind has noise of its own
            beam=np.where(observations.coordinates, -1, observations.beam),
            absorbed=self.equations.absorbed,
            shared=per_run(swings_um, observations.run) if (swings_um := self.equations.swings_um).size else None,
        )

    def value_root(self, values: slice) -> Floats:
        """Return a matrix that, times its transpose, is the covariance of some error values that the weights imply."""
        to_values = self.equations.design.parameters.values_of_coefficients
        return np.asarray(to_values[values] @ self.equations.root[self.equations.machine])

    @cached_property
    def weighted_uncertainties(self) -> Floats:
        """(n_values,) the standard uncertainties that the weights imply."""
        blocks = row_blocks(self.error_map.machine.n_values)
        return np.concatenate([np.linalg.norm(self.value_root(values), axis=1) for values in blocks])

    @cached_property
    def term_covariance_um2(self) -> Floats:
        """The covariance of ``terms_um`` that the weights imply."""
        root = self.equations.root[self.equations.linear]
        return np.asarray(root @ root.T)

    def gains(self, rows: slice) -> Floats:
        """See ``Estimator``."""
        return self.equations.whitened(self._to_outputs)(rows) / self.sigmas_um[rows, None]

    @cached_property
    def _to_outputs(self) -> Floats:
        """(unknowns, n_outputs) the inverse normal matrix, carried to the outputs."""
        return np.asarray(self.equations.root @ self.outputs(self.equations.root).T)

    @property
    def mounting_gains(self) -> Floats | None:
        """See ``Estimator``."""
        if self.geometry.mountings_mm is None:
            return None
        own = self.equations.mountings
        return np.asarray(self.equations.prior_weights[own, None] * self._to_outputs[own])

    @property
    def mounting_uncertainties_mm(self) -> Floats:
        """(n_runs, 3) standard uncertainties that the weights imply, where the mountings are unknowns."""
        variances = np.sum(self.equations.root[self.equations.mountings] ** 2, axis=1)
        return np.asarray(np.sqrt(variances).reshape(3, -1).T / UM_PER_MM)

    def outputs(self, unknowns: Floats) -> Floats:
        """Return the (n_outputs, t) outputs for (unknowns, t) values of the unknowns."""
        equations = self.equations
        reversal = np.zeros((3, unknowns.shape[1]))
        reversal[self.terms.reversing_axes] = unknowns[equations.linear][equations.terms.reversal]
        return np.vstack(
            [
                equations.design.parameters.values_of_coefficients @ unknowns[equations.machine],
                reversal,
                equations.by_run(unknowns).reshape(-1, unknowns.shape[1]),
            ]
        )

    def motions(self) -> tuple[Floats, Floats]:
        """See ``Estimator``."""
        return self.geometry.errors_um(self.equations.design, self.observations), self.equations.rotations_urad

    @property
    def trial_bytes(self) -> int:
        """See ``Estimator``."""
        return _TRIAL_BYTES_PER_ROW * len(self.observations) + _TRIAL_BYTES_PER_UNKNOWN * len(self.equations.root)

    def refit(self, trials: Trials) -> tuple[Floats, Bools]:
        """See ``Estimator``."""
        changes, converged = self.refit_unknowns(trials)
        return self.outputs(changes), converged

    def refit_unknowns(self, trials: Trials) -> tuple[Floats, Bools]:
        """Return each trial's (unknowns, t) errors against the truth, and which trials converged."""
        shifts_um, stated_um = trials.shifts_um, trials.stated_mountings_um
        changes, converged = self._trial_solver.solve(
            trials.noise_um, shifts_um=shifts_um, stated_mountings_um=stated_um, tolerance=_TRIAL_TOLERANCE, limit=25
        )
        for trial in np.flatnonzero(~converged):  # a weak layout: this trial needs a normal matrix of its own
            stations_mm = self.stations_mm - (0 if shifts_um is None else shifts_um[..., trial].T / UM_PER_MM)
            geometry, equations = replace(self.geometry, stations_mm=stations_mm), self.equations
            own = GlobalEquations(
                equations.design, self.observations, self.weighting, self.terms, geometry, equations.undetermined_above
            )
            one = slice(trial, trial + 1)
            own_stated_um = None if stated_um is None else stated_um[..., one]
            changes[:, one], converged[one] = Solver(own).solve(
                trials.noise_um[:, one], stated_mountings_um=own_stated_um, tolerance=_TRIAL_TOLERANCE, limit=50
            )
        return changes, converged

    @cached_property
    def _trial_solver(self) -> Solver:
        """Single precision will do, unless some unknowns are thousands of times less certain than the lengths."""
        largest_um = np.sqrt(np.einsum("ij,ij->i", self.equations.root, self.equations.root).max())
        plain = self.geometry.mountings_mm is None and largest_um < _SINGLE_BELOW * np.median(self.sigmas_um)
        if not plain:
            return Solver(self.equations, batched=True)
        # Runs share their nominal positions, though not their readings, so the errors are computed at far fewer places.
        design = Design(self.equations.design.parameters, self.observations.poses(nominal=True))
        quick = Solver(self.equations, np.float32, design, batched=True)
        # Between very close nodes a nominal position is too far from its reading, and these steps would diverge.
        probe_um = self.sigmas_um[:, None] * np.random.default_rng(0).standard_normal((len(self.sigmas_um), 1))
        converged = quick.solve(probe_um, tolerance=_TRIAL_TOLERANCE, limit=3)[1]
        return quick if converged[0] else Solver(self.equations, batched=True)


def fit_global(
    machine: Machine,
    observations: Observations,
    stations_mm: Floats,
    *,
    weighting: Weighting,
    basis: Basis,
    terms: Terms,
    earlier: tuple[Design, Geometry] | None = None,
) -> GlobalFit:
    """Fit the errors, the stations, the mountings and the terms to all observations, from approximate stations.

    ``earlier`` is the design and the result of a fit to the same rows, from which this one is quicker.
    """
    if earlier is None:
        poses = observations.poses()
        design = Design(Parameters(machine, poses, basis), poses)
        start = Geometry(
            coefficients=np.zeros(design.parameters.n_coefficients),
            stations_mm=stations_mm,
            turns_rad=np.zeros_like(stations_mm),
            mountings_mm=np.zeros_like(stations_mm) if observations.mountings_matter else None,
        )
    else:
        design, start = earlier
    for undetermined_above in _BLIND_ABOVE:
        if fit := _settle(design, observations, weighting, terms, start, undetermined_above):
            return fit
    raise GeometryError(
        "The global fit does not settle: the lengths contradict the readings, or the stations see the machine from "
        "too few directions. Check units and offsets, or add a station elsewhere.",
        code="fit-unsettled",
    )


def _settle(
    design: Design,
    observations: Observations,
    weighting: Weighting,
    terms: Terms,
    geometry: Geometry,
    undetermined_above: float,
) -> GlobalFit | None:
    for _ in range(8 if geometry.mountings_mm is None else 14):
        equations = GlobalEquations(design, observations, weighting, terms, geometry, undetermined_above)
        dead_paths_mm = group_means(equations.predicted_mm - observations.lengths_mm, observations.beam)
        dead_paths_mm[observations.coordinates] = 0
        changes, converged = Solver(equations).solve(
            UM_PER_MM * (observations.lengths_mm + dead_paths_mm - equations.predicted_mm)[:, None],
            stated_mountings_um=None
            if geometry.mountings_mm is None
            else -UM_PER_MM * geometry.mountings_mm.T[..., None],
            limit=8,
        )
        if not np.isfinite(changes).all():
            break
        before, geometry = geometry, _advanced(geometry, equations, changes[:, 0])
        if converged[0] and _is_linear(before, geometry, equations):
            terms_um = changes[equations.linear, 0]
            terms_um[equations.terms.dead_paths] += UM_PER_MM * dead_paths_mm[np.unique(observations.beam, True)[1]]
            terms_um[equations.terms.turns] = 0  # the geometry holds them
            return GlobalFit(
                equations=equations, geometry=geometry, terms_um=terms_um, terms=terms, weighting=weighting
            )
        del equations  # before the next are made
    return None


def _advanced(geometry: Geometry, equations: GlobalEquations, changes: Floats) -> Geometry:
    observations = equations.observations
    turns_rad, mountings_mm = geometry.turns_rad, geometry.mountings_mm
    if len(turning := turning_setups(observations)):
        by_setup = np.zeros((observations.setup.max() + 1, 3))
        by_setup[turning] = 1e-6 * changes[equations.linear][equations.terms.turns].reshape(3, -1).T
        more = Rotation.from_rotvec(by_setup[observations.setup[observations.first_rows]])
        turns_rad = (more * Rotation.from_rotvec(turns_rad)).as_rotvec()
    if mountings_mm is not None:
        mountings_mm = mountings_mm + changes[equations.mountings].reshape(3, -1).T / UM_PER_MM
    return Geometry(
        coefficients=geometry.coefficients + changes[equations.machine],
        stations_mm=geometry.stations_mm + equations.by_run(changes) / UM_PER_MM,
        turns_rad=turns_rad,
        mountings_mm=mountings_mm,
    )


def _is_linear(before: Geometry, after: Geometry, equations: GlobalEquations) -> bool:
    """Whether a step was small enough for the equations at its start to hold at its end."""
    if np.abs(after.stations_mm - before.stations_mm).max() >= _SMALL_MOVE_MM:
        return False
    if np.abs(after.turns_rad - before.turns_rad).max() >= _SMALL_TURN_RAD:
        return False
    change = after.coefficients - before.coefficients
    if after.mountings_mm is None:  # the weights allow for the swing that the machine's rotations give a mounting
        swings_um = UM_PER_URAD_MM * equations.mounting_mm.max() * equations.design.rotations_urad(change).std(axis=0)
        return bool(swings_um.max() < _SMALL_MISS * np.median(equations.sigmas_um))
    # The design has the nominal lever arms, so a change of the rotations misses what the mountings add to them.
    changes_urad = np.abs(equations.design.parameters.values_of_coefficients @ change).max()
    missed_um = UM_PER_URAD_MM * changes_urad * np.abs(after.mountings_mm).max()
    return bool(missed_um < _SMALL_MISS * np.median(equations.sigmas_um))
