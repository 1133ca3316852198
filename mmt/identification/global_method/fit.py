"""The global identification: one weighted least-squares fit of all observations (after Schwenke et al. 2005)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial.transform import Rotation

from mmt.identification.common.estimator import Trials
from mmt.identification.global_method.design import Design
from mmt.identification.global_method.equations import BARELY_SEEN, GlobalEquations
from mmt.identification.global_method.geometry import Geometry
from mmt.identification.global_method.model import Model
from mmt.identification.global_method.parameters import Parameters
from mmt.identification.global_method.solver import Solver
from mmt.identification.terms.bending import bending_rms_um
from mmt.identification.terms.between_nodes import Ripple
from mmt.identification.terms.catalogue import as_disturbances
from mmt.identification.terms.instrument import turning_setups
from mmt.identification.terms.term import Estimate, Term
from mmt.measurements.disturbances import Disturbances
from mmt.measurements.observations import Kind, Observations, observed
from mmt.measurements.weighting import Weighting
from mmt.model.error_map import ErrorMap
from mmt.model.kinematics import UM_PER_URAD_MM
from mmt.model.patterns import N_BENDING, Patterns, between_nodes
from multilat.arrays import UM_PER_MM, Bools, Floats, group_means, per_run, row_blocks
from multilat.errors import GeometryError
from multilat.reprs import short_repr
from multilat.residuals.distributions import student_quantile
from multilat.residuals.outliers import Residuals

FEWEST_CHECKS = 20  # redundancy below which the residuals tell neither the noise nor one model from another
# Where barely seen errors run so far that the fit does not settle, they too are given up.
_BLIND_ABOVE = (BARELY_SEEN, 100.0, 10.0)
_RUNAWAY = 1e6  # µm or µrad in one step
_PATIENCE = 4  # steps; a fit whose weights are about right has settled by then, or nearly
_OTHER_NOISE = 2.0  # factor by which the residuals must differ from the weights for these to be the trouble
_SMALL_MOVE_MM, _SMALL_TURN_RAD = 0.1, 1e-5
_SMALL_MISS = 0.02  # standard deviations of an observation
_TRIAL_TOLERANCE = 0.02  # standard uncertainties, of all unknowns together; any one of them is closer by far
_SINGLE_BELOW = 3000.0
_TRIAL_BYTES_PER_ROW = 30  # in a long campaign with disturbances; without them it is a third
_TRIAL_BYTES_PER_UNKNOWN = 100


@dataclass(frozen=True, eq=False)
class Start:
    """Where a fit starts from."""

    stations_mm: Floats  # (n_runs, 3) approximate
    earlier: tuple[Design, Geometry] | None = None  # of a fit to the same poses, from which this one is quicker
    undetermined_above: float = _BLIND_ABOVE[0]  # what an earlier fit had to give up is not tried again


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class GlobalFit:
    """The result of the global method; an ``Estimator``."""

    equations: GlobalEquations
    geometry: Geometry
    terms_um: Floats  # the values of ``equations.terms``
    misfit_um: float = 0.0  # what the model cannot describe of each coordinate; see ``Patterns``
    screened_by: "GlobalFit | None" = None  # the generalised fit that estimated the disturbances, if this is not it
    recalibrated = True

    @property
    def model(self) -> Model:
        """What was fitted."""
        return self.equations.model

    @property
    def weighting(self) -> Weighting:
        """The declared noise, with the sizes of the disturbances as the fit used them."""
        return replace(self.model.weighting, disturbances=self.disturbances)

    @property
    def sizes(self) -> Mapping[Term, float]:
        """See ``Estimator``."""
        return self.model.sizes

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
        terms = self.equations.terms.map_terms(self.terms_um)
        lost_um = {term.axis: term.coefficients[0] for term in terms if term.kind == "play" and term.axis < 3}
        return ErrorMap(
            machine=parameters.machine,
            values=values,
            blind=np.linalg.qr(blind)[0] if blind.size else None,
            reversal_um=np.array([lost_um.get(axis, np.nan) for axis in range(3)]) if lost_um else None,
            patterns=replace(
                (self.screened_by or self)._ripple(),
                bending_um=np.zeros((N_BENDING, 1)) if any(term.kind == "bending" for term in terms) else None,
                misfit_um=self.misfit_um,
            ),
            terms=terms,
        )

    def _ripple(self) -> Patterns:
        machine, positions_mm = self.model.machine, self.observations.nominal_mm
        between = between_nodes(machine, positions_mm)
        ripple_um, on_nodes = np.where(between.any(axis=0), 0.0, np.nan), [False, False, False]
        for term, size_um in self.sizes.items():
            if not isinstance(term, Ripple):
                continue
            axis = term.axis
            if term.pitch_mm and term in self.disturbance_values:
                # Errors count from the reference position, so the ripple there is part of what the map leaves out.
                low_mm, high_mm = machine.travel_mm[axis]
                places_mm = np.append(machine.reference_mm[axis], np.linspace(low_mm, high_mm, 997))
                course_um = term.waves(places_mm) @ self.disturbance_values[term]
                ripple_um[axis], on_nodes[axis] = np.sqrt(np.mean((course_um - course_um[0]) ** 2)), True
            elif count := len(np.unique(positions_mm[between[:, axis], axis])):
                # A size from few positions is unsure; Student's factor over two allows for that.
                ripple_um[axis] = size_um * max(1.0, float(student_quantile(0.975, max(count - 1, 1))) / 2)
        return Patterns(ripple_um=ripple_um, ripple_on_nodes=(on_nodes[0], on_nodes[1], on_nodes[2]))

    @cached_property
    def residuals_um(self) -> Floats:
        """(n,) measured less fitted lengths, with the estimated disturbances taken off too."""
        shared = self.equations.shared
        return (
            self.misfits_um if shared is None else self.misfits_um - shared.columns @ shared.at_knots(self.misfits_um)
        )

    @cached_property
    def disturbance_values(self) -> dict[Term, Floats]:
        """The likeliest value of each disturbance at its knots, in the unit of its size."""
        if (shared := self.equations.shared) is None:
            return {}
        values = shared.at_knots(self.misfits_um)
        return {term: values[own] for term, own in shared.slices.items()}

    @cached_property
    def disturbances(self) -> Disturbances:
        """See ``Estimator``."""
        bends = any(term.kind == "bending" for term in self.error_map.terms)
        return as_disturbances(self.sizes, bending_rms_um(self.error_map) if bends else 0.0)

    @cached_property
    def estimates(self) -> dict[Term, Estimate]:
        """The values of each term that is among the unknowns."""
        uncertainties = np.linalg.norm(self.equations.root[self.equations.linear], axis=1)
        return {
            term: Estimate(self.terms_um[own], uncertainties[own]) for term, own in self.equations.terms.slices.items()
        }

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

    @cached_property
    def squares(self) -> float:
        """The weighted sum of the squared misfits, with the correlation that the disturbances give them."""
        return float(np.sum(self.misfits_um * self.residuals_um / self.sigmas_um**2))

    @property
    def checks(self) -> float:
        """The redundancy: the observations that are used, less the unknowns that they determine."""
        return float(np.count_nonzero(self.observations.used) - self.equations.n_fitted)

    def start_for(self, model: Model) -> Start:
        """Return the start that this fit gives another model of its campaign."""
        same_poses = (
            model.machine is self.model.machine
            and model.observations.offsets_mm is self.observations.offsets_mm
            and model.observations.spindle_deg is self.observations.spindle_deg
        )
        if not same_poses or self.equations.blind.size:  # an undetermined error would keep what it had
            return Start(self.stations_mm, undetermined_above=self.equations.undetermined_above)
        return Start(self.stations_mm, (self.equations.design, self.geometry))

    def value_root(self, values: slice) -> Floats:
        """Return a matrix that, times its transpose, is the covariance of some error values that the weights imply."""
        to_values = self.equations.design.parameters.values_of_coefficients
        return np.asarray(to_values[values] @ self.equations.root[self.equations.machine])

    @cached_property
    def weighted_uncertainties(self) -> Floats:
        """(n_values,) the standard uncertainties that the weights imply."""
        blocks = row_blocks(self.error_map.machine.n_values)
        return np.concatenate([np.linalg.norm(self.value_root(values), axis=1) for values in blocks])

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
    def prior_gains(self) -> dict[str, Floats]:
        """See ``Estimator``."""
        equations = self.equations
        return {source: equations.prior_rows[rows] @ self._to_outputs for source, rows in equations.map_priors.items()}

    @property
    def n_priors(self) -> int:
        """See ``Estimator``."""
        return sum(map(len, self.equations.map_priors.values()))

    @property
    def mounting_uncertainties_mm(self) -> Floats:
        """(n_runs, 3) standard uncertainties of the mountings, where they are unknowns.

        The fit may hold the mountings more tightly than was declared, so the rest of that is added. It is mostly a
        shift that all have in common.
        """
        equations = self.equations
        root, weights = equations.root[equations.mountings], equations.prior_weights[equations.mountings]
        unheld_um2 = ((UM_PER_MM * equations.mounting_mm.T.ravel()) ** 2 - 1 / weights).clip(0)
        variances = np.sum(root**2, axis=1) + (root @ root.T * weights) ** 2 @ unheld_um2
        return np.asarray(np.sqrt(variances).reshape(3, -1).T / UM_PER_MM)

    def outputs(self, unknowns: Floats) -> Floats:
        """Return the (n_outputs, t) outputs for (unknowns, t) values of the unknowns."""
        equations = self.equations
        return np.vstack(
            [
                equations.design.parameters.values_of_coefficients @ unknowns[equations.machine],
                equations.terms.map_coefficients(unknowns[equations.linear]),
                equations.by_run(unknowns).reshape(-1, unknowns.shape[1]),
            ]
        )

    def motions(self) -> tuple[Floats, Floats]:
        """See ``Estimator``."""
        design = self.equations.design  # the equations' own rotations are those before the last step
        return self.geometry.errors_um(design, self.observations), design.rotations_urad(self.geometry.coefficients)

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
        equations, shifts_um, priors = self.equations, trials.shifts_um, self._prior_misfits(trials)
        changes, converged = self._trial_solver.solve(
            trials.noise_um, shifts_um=shifts_um, prior_misfits=priors, tolerance=_TRIAL_TOLERANCE, limit=25
        )
        for trial in np.flatnonzero(~converged):  # a weak layout: this trial needs a normal matrix of its own
            stations_mm = self.stations_mm - (0 if shifts_um is None else shifts_um[..., trial].T / UM_PER_MM)
            geometry, one = replace(self.geometry, stations_mm=stations_mm), slice(trial, trial + 1)
            own = GlobalEquations(self.model, equations.design, geometry, equations.undetermined_above)
            changes[:, one], converged[one] = Solver(own).solve(
                trials.noise_um[:, one], prior_misfits=priors[:, one], tolerance=_TRIAL_TOLERANCE, limit=50
            )
        return changes, converged

    def _prior_misfits(self, trials: Trials) -> Floats:
        """Return (priors, t): by how much the centre of each prior misses the truth in each trial."""
        equations, count = self.equations, trials.noise_um.shape[1]
        misfits = np.zeros((equations.prior_rows.shape[0], count))
        if trials.prior_draws is not None:
            misfits[np.concatenate(list(equations.map_priors.values()))] = trials.prior_draws
        if trials.stated_mountings_um is not None:
            weights = np.sqrt(equations.prior_weights[equations.mountings, None])
            misfits[equations.prior_rows_of(equations.mountings)] = weights * trials.stated_mountings_um.reshape(
                -1, count
            )
        return misfits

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


def fit_global(model: Model, start: Start) -> GlobalFit:
    """Fit the errors, the stations, the mountings and the terms of a model to its observations.

    Where far more noise than declared keeps the fit from settling, it is that of the model with this noise.
    """
    if start.earlier:
        design, geometry = start.earlier
    else:
        poses = model.observations.poses()
        design = Design(Parameters(model.machine, poses, model.basis, model.smoothness.axes), poses)
        geometry = Geometry(
            coefficients=np.zeros(design.parameters.n_coefficients),
            stations_mm=start.stations_mm,
            turns_rad=np.zeros_like(start.stations_mm),
            mountings_mm=np.zeros_like(start.stations_mm) if model.observations.mountings_matter else None,
        )
    for undetermined_above in (limit for limit in _BLIND_ABOVE if limit <= start.undetermined_above):
        if fit := _settle(model, design, geometry, undetermined_above):
            return fit
    raise GeometryError(
        "The global fit does not settle: the lengths contradict the readings, or the stations see the machine from "
        "too few directions. Check units and offsets, or add a station elsewhere.",
        code="fit-unsettled",
    )


def _settle(
    model: Model, design: Design, start: Geometry, undetermined_above: float, *, may_widen: bool = True
) -> GlobalFit | None:
    observations, geometry = model.observations, start
    for step in range(8 if geometry.mountings_mm is None else 14):
        equations = GlobalEquations(model, design, geometry, undetermined_above)
        dead_paths_mm = group_means(equations.predicted_mm - observations.lengths_mm, observations.beam)
        dead_paths_mm[observations.coordinates] = 0
        at_start = np.zeros(equations.size)
        at_start[equations.machine] = geometry.coefficients
        if geometry.mountings_mm is not None:
            at_start[equations.mountings] = UM_PER_MM * geometry.mountings_mm.T.ravel()
        solve = partial(
            Solver(equations).solve,
            UM_PER_MM * (observations.lengths_mm + dead_paths_mm - equations.predicted_mm)[:, None],
            prior_misfits=-equations.prior_rows @ at_start[:, None],
        )
        changes, converged = solve(limit=8)
        if not np.abs(changes).max() < _RUNAWAY:  # after a long first step, these equations no longer hold
            changes, converged = solve(limit=1)
        if not np.abs(changes).max() < _RUNAWAY:
            break
        before, geometry = geometry, _advanced(geometry, equations, changes[:, 0])
        terms_um = changes[equations.linear, 0]
        terms_um[equations.terms.dead_paths] += UM_PER_MM * dead_paths_mm[np.unique(observations.beam, True)[1]]
        terms_um[equations.terms.turns] = 0  # the geometry holds them
        fit = GlobalFit(equations=equations, geometry=geometry, terms_um=terms_um)
        if converged[0] and _is_linear(before, geometry, equations):
            return fit
        # Weights that are far too high let the noise push the weak unknowns to and fro against their priors.
        if step == _PATIENCE and (noise := _noise_shown(fit)) > _OTHER_NOISE:
            return _settle_with_noise(noise, model, design, start, undetermined_above) if may_widen else None
        del equations, fit, solve  # before the next are made
    return None


def _settle_with_noise(
    noise: float, model: Model, design: Design, start: Geometry, undetermined_above: float
) -> GlobalFit | None:
    """Settle with so many times the model's noise, if the settled fit still shows it.

    The residuals of a fit that has gone astray are large too. The wider noise then only leads to the true one.
    """

    for _ in range(2):
        widened = model.with_rows(noise_factor=noise * model.observations.noise_factor)
        fit = _settle(widened, design, start, undetermined_above, may_widen=False)
        if fit is None or (shown := _noise_shown(fit)) > 1 / _OTHER_NOISE:
            return fit
        if (noise := noise * shown) < _OTHER_NOISE:
            break
    return None


def _noise_shown(fit: GlobalFit) -> float:
    """Return the noise of the residuals over that of the weights; a few strays do not change it."""
    used = fit.observations.used
    redundancy = max(fit.checks, 1) / np.count_nonzero(used)
    return float(np.median(np.abs(fit.residuals_um / fit.sigmas_um)[used]) / 0.6745 / np.sqrt(redundancy))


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
        return bool(swings_um.max() < _SMALL_MISS * equations.typical_um)
    assert before.mountings_mm is not None
    turning = equations.observations.spindle_turns  # the effect of the spindle's angle grows with the mounting
    if np.abs(after.mountings_mm - before.mountings_mm)[turning, :2].max(initial=0) >= _SMALL_MOVE_MM / 100:
        return False
    # The design has the nominal lever arms, so a change of the rotations misses what the mountings add to them.
    changes_urad = np.abs(equations.design.parameters.values_of_coefficients @ change).max()
    missed_um = UM_PER_URAD_MM * changes_urad * np.abs(after.mountings_mm).max()
    return bool(missed_um < _SMALL_MISS * equations.typical_um)
