"""The terms that compete for a place in a model, and their sizes by restricted maximum likelihood."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmt.identification.global_method.fit import FEWEST_CHECKS, GlobalFit
from mmt.identification.global_method.model import Model
from mmt.identification.terms.between_nodes import Detail, Ripple, clear_pitch_mm, countable_positions
from mmt.identification.terms.catalogue import Sizes, disturbance_terms, instrument_terms
from mmt.identification.terms.instrument import Drift, likeliest_drift
from mmt.identification.terms.misfit import PoseMisfit
from mmt.identification.terms.play import LostMotion, play_terms
from mmt.identification.terms.room import Disturbance
from mmt.identification.terms.term import Destination, Term, components_of, independent
from mmt.measurements.observations import Observations
from multilat.arrays import per_run
from multilat.residuals.variance_components import SIGNIFICANT, estimate_sizes
from multilat.residuals.variance_components import Sizes as EstimatedSizes
from multilat.sparse_products import gram_matrix, scaled_rows

_WORTH_A_FIT = 2.0  # gain in twice the log-likelihood; sizes that gain less are within their own uncertainty
_WELL_SHOWN = 0.6  # the same for the rest of the play; it takes a dozen points or more from each side
_OF_A_TRACKERS_VARIANCE = 0.15  # on a real gantry, play and bending took up to half as much and predicted no better
_ROOM_MAY_LEAVE = (
    3.0  # times the declared noise; a real room that strong would move a tracker by a third of a millimetre
)
_GROSS = 0.5  # share of the squared misfits; a worn machine or a restless room puts far less into a few faults
_SEPARABLE = 4.0  # standard deviations of an observation, to which the effect of a lost motion must be determined
_BOTH_WAYS = 0.3  # share of a run's points that must be approached from both sides
_SWING = Term()  # stands for the swing of the mountings, a known pattern that must not pass for a disturbance


class Proposal(NamedTuple):
    """A new model, with what it gains in twice the log-likelihood, less the price of what it adds."""

    gain: float
    model: Model
    gross: bool = False  # it is a fault that makes up most of the misfit


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidates:
    """The terms that a campaign's model must have, and those that it may have."""

    required: Sizes  # with the declared sizes, below which no estimate falls
    optional: tuple[Term, ...]
    with_ripple: bool

    def shown(self, fit: GlobalFit) -> list[Term]:
        """Return the terms of a fit that its data shows: those that were not required, or are larger than declared."""
        return [term for term, size in fit.sizes.items() if term not in self.required or size > self.required[term]]


def candidates_of(fit: GlobalFit, *, reversal: bool, disturbances: bool) -> Candidates:
    """Return the candidates for the campaign of a first fit, which has the declared terms; see ``search``."""
    machine, observations, required = fit.model.machine, fit.observations, dict(fit.sizes)
    optional = [*instrument_terms(), *_play_candidates(fit)]
    if disturbances:
        optional += disturbance_terms(machine, observations)
    if reversal or _measured_both_ways(observations):
        required |= {term: 0.0 for term in optional if isinstance(term, LostMotion) and not term.first_approach}
    optional = [term for term in optional if replace(term, free=True) not in required]
    return Candidates(required=required, optional=tuple(optional), with_ripple=disturbances)


def first_sizes(fit: GlobalFit, candidates: Candidates) -> Sizes:
    """Return the terms with which the search starts: the required ones, and the misfit beside smooth profiles.

    Those would else turn rough to follow it, and leave nothing by which it could be found.
    """
    misfit = PoseMisfit()
    if fit.model.smoothness.axes and misfit in candidates.optional and misfit.component(fit.equations.sightlines):
        return {**candidates.required, misfit: fit.equations.typical_um}
    return candidates.required


def best_terms(fit: GlobalFit, candidates: Candidates) -> Proposal | None:
    """Propose the terms and sizes that explain a fit's residuals best, unless it has them already."""
    equations, observations = fit.equations, fit.observations
    competing = [*candidates.optional, *_ripples(fit, candidates)]
    if Drift() in competing:  # one run may drift alone, and the others need not pay for that
        alone = [term for term in fit.sizes if isinstance(term, Drift) and term.run is not None]
        competing += alone or [likeliest_drift(observations, fit.misfits_um, fit.sigmas_um)]
    floors = {term: size for term, size in candidates.required.items() if not term.free}
    components = components_of(dict.fromkeys([*competing, *floors]), equations.sightlines)
    by_cause: dict[Hashable, list[Term]] = defaultdict(list)
    for term in filter(components.__contains__, competing):
        by_cause[term.cause].append(term)
    if not by_cause:
        return None
    if np.any(equations.swings_um):
        components[_SWING] = independent(per_run(equations.swings_um, observations.run))
    columns = sparse.hstack([one.columns for one in components.values()], format="csr")
    projections = equations.projections(columns, fit.misfits_um, fit.terms_um, without=components.keys())
    if projections.redundancy < FEWEST_CHECKS:
        return None

    def estimate(groups: list[list[Term]]) -> EstimatedSizes[Term]:
        return estimate_sizes(
            projections,
            components,
            floors=floors | {_SWING: 1.0},
            groups=groups,
            prices=[_price(members[0], observations, projections.redundancy) for members in groups],
            start=fit.sizes,
            white_floor=_least_noise(fit),
        )

    estimated, drops_room = estimate(list(by_cause.values())), False
    times_declared = estimated.white * np.median(equations.noise_um / equations.declared_um)
    if observations.mostly_coordinates and times_declared > _ROOM_MAY_LEAVE:
        # A tracker follows one path, so the room would stand in for whatever the model lacks, at absurd sizes.
        drops_room = any(term in candidates.shown(fit) for term in by_cause.pop(Disturbance, ()))
        estimated = estimate(list(by_cause.values()))
    if estimated.gain < _WORTH_A_FIT and not drops_room:
        return None
    sizes = dict(candidates.required) | {knock: fit.sizes[knock] for knock in fit.model.knocks}
    for members in by_cause.values():
        if any(estimated.of[term] > floors.get(term, 0.0) for term in members):
            sizes |= {term: estimated.of[term] for term in members if term.free or estimated.of[term] > 0}
    sizes = {needed: 0.0 for term in sizes for needed in term.needs} | sizes
    return Proposal(estimated.gain, replace(fit.model, sizes=sizes))


def fault_proposal(fit: GlobalFit, model: Model, explained: float, price: float) -> Proposal:
    """Propose a model whose further unknowns lower a fit's normalised squares by ``explained``.

    As for the terms, the independent noise counts as unknown, and never below that of the weights.
    """
    redundancy = max(fit.checks, 1)
    squares = np.array([fit.squares, max(fit.squares - explained, 0.0)])
    variances = np.maximum(squares / redundancy, 1.0)
    before, after = redundancy * np.log(variances) + squares / variances
    # A term pays for the freedom of its size by the logarithm of what it explains. A fault must pay alike.
    freedom = np.log1p(max(before - after, 0.0))
    return Proposal(
        float(before - after - price - freedom),
        model,
        gross=explained > _GROSS * fit.squares and explained > 100 * price,
    )


def _price(term: Term, observations: Observations, redundancy: float) -> float:
    """Return what the cause of a term must gain, in twice the log-likelihood.

    A tracker sees the machine from one place or two, and its angles have smooth errors of their own. So any field
    that would go into the map finds a little to explain, and being significant is not enough.
    """
    if observations.mostly_coordinates and term.destination is Destination.MAP and not term.free:
        return max(SIGNIFICANT, _OF_A_TRACKERS_VARIANCE * redundancy)
    return SIGNIFICANT


def _least_noise(fit: GlobalFit) -> float:
    """The independent noise may fall back to what was declared, less what averaging can have gained."""
    observations = fit.observations
    declared_um2 = (fit.equations.noise_um / observations.noise_factor) ** 2
    least = np.sqrt(np.clip(1 - observations.averaged_um2.sum() / declared_um2.sum(), 0.02, 1))
    return float(least / np.median(observations.noise_factor))


def _ripples(fit: GlobalFit, candidates: Candidates) -> list[Term]:
    """Return the ripples that the model has, and if ripple is sought, one for each other axis that can show any."""
    machine, sightlines = fit.model.machine, fit.equations.sightlines
    terms: dict[int, Term] = {term.axis: term for term in fit.sizes if isinstance(term, Ripple)}
    for axis in set(machine.linear_axes().moving_axes) - set(terms) if candidates.with_ripple else ():
        if countable_positions(machine, axis, fit.observations) is not None:
            terms[axis] = Ripple(axis=axis)
        elif pitch_mm := clear_pitch_mm(sightlines, axis, fit.sigmas_um, fit.residuals_um):
            # A wave longer than an interval is left to the detail where there is one, since the map corrects that.
            has_detail = Detail(axis=axis, of_rotations=False) in candidates.optional
            if pitch_mm < np.diff(machine.nodes_mm[axis]).max() or not has_detail:
                terms[axis] = Ripple(axis=axis, pitch_mm=pitch_mm)
    return list(terms.values())


def _play_candidates(fit: GlobalFit) -> list[Term]:
    """Return the terms of play for the axes whose lost motion the paths tell from the positioning error.

    Where each position is always approached from one side, only a run's first points can show it, and only if
    they came from the other side. Such a reversal counts if the data shows it, but its absence proves nothing.
    """
    first_approaches, well_shown = {}, []
    for axis in fit.model.machine.moving_axes:
        for side in (0, 1, -1):
            if (magnification := _magnification(fit, LostMotion(axes=(axis,), first_approach=side))) < _SEPARABLE:
                first_approaches[axis] = side
                well_shown += [axis] if side == 0 and magnification < _WELL_SHOWN else []
                break
    return play_terms(first_approaches, tuple(well_shown))


def _magnification(fit: GlobalFit, term: LostMotion) -> float:
    """Return the uncertainty that the effect of one axis's lost motion would have, over that of an observation."""
    equations, machine = fit.equations, fit.model.machine
    effects = equations.sightlines.kinematics.effects[..., machine.errors.index(machine.positioning[term.axes[0]])]
    um_per_unit = max(float(np.linalg.norm(effects, axis=1).max()), 1e-9)
    columns = scaled_rows(term.component(equations.sightlines).columns, 1 / (um_per_unit * fit.sigmas_um))
    gram = equations.typical_um**2 * (gram_matrix(columns) - equations.absorbed(sparse.csc_array(columns)))
    variance = np.linalg.inv(gram + 1e-4 * np.eye(len(gram)))[0, 0]  # a run need not show its resting flank
    return float(np.sqrt(variance)) if variance > 0 else np.inf


def _measured_both_ways(observations: Observations) -> bool:
    """Whether some run visits many of its points from both sides."""
    visits = np.column_stack([observations.run, observations.poses(nominal=True).positions])
    place = np.unique(visits, axis=0, return_inverse=True)[1]
    up, down = ([np.bincount(place, own == sign) > 0 for own in observations.approach.T] for sign in (1, -1))
    both = np.any(np.logical_and(up, down), axis=0)[place]
    return bool(np.any(np.bincount(observations.run, both) > _BOTH_WAYS * np.bincount(observations.run)))
