"""The search for the model that explains a campaign: fit, make the first revision that is due, and fit again.

A revision looks at a fit and returns a new model, or None if it has nothing to change. They come in this order:

1. A spindle that is turned gets the angles, and the mountings get the uncertainty that the fit shows.
2. Smooth profiles get the sizes that the data shows.
3. The candidates compete: strays and breaks, a knock, and the terms. The one that explains most for its price is taken.
   Terms that no longer earn their place are dropped in the same step.
4. Each run gets the noise that its residuals show.
5. Strays, breaks and knocks that are small against this noise are taken back.

At the end the strays are left out, and ``misfit_of`` judges whether the terms explain what they were taken in for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmt.identification.global_method.fit import GlobalFit, Start, fit_global
from mmt.identification.global_method.model import Model
from mmt.identification.screening.candidates import Candidates, best_terms, candidates_of, first_sizes
from mmt.identification.screening.knocks import best_knock, with_settled_knocks
from mmt.identification.screening.misfit import Misfit, idle_terms, misfit_of
from mmt.identification.screening.mountings import with_fitted_mountings, with_settled_spindle
from mmt.identification.screening.noise import with_fitted_noise
from mmt.identification.screening.smoothness import with_fitted_smoothness
from mmt.identification.screening.strays_and_breaks import best_row_faults, without_slight_faults
from mmt.identification.terms.misfit import PoseMisfit
from mmt.identification.terms.room import Disturbance
from multilat.arrays import Bools, Floats

Revision = Callable[[GlobalFit], Model | None]

_MOST_REVISIONS = 60  # a campaign with every fault at once takes under twenty


@dataclass(frozen=True, kw_only=True, eq=False)
class Screened:
    """The final fit, and the rows of the prepared observations that stood out."""

    fit: GlobalFit
    candidates: Candidates
    misfit: Misfit | None
    strays: Bools
    stray_residuals_um: Floats


def search(model: Model, stations_mm: Floats, *, reversal: bool, disturbances: bool, keep_strays: bool) -> Screened:
    """Find the model that explains the observations, from one with the declared terms and approximate stations.

    ``reversal`` asks for the lost motion whether or not the data shows it. ``disturbances`` lets the room, ripple,
    bending and detail between nodes compete. With ``keep_strays`` the strays are named, and left in the final fit.
    """
    fit = fit_global(model, Start(stations_mm))
    candidates = candidates_of(fit, reversal=reversal, disturbances=disturbances)
    if (first := first_sizes(fit, candidates)) != fit.sizes:
        fit = _refitted(fit, replace(fit.model, sizes=first))
    revisions: list[Revision] = [
        with_settled_spindle,
        with_fitted_mountings,
        with_fitted_smoothness,
        partial(_with_best_candidate, candidates),
        with_settled_spindle,
        with_fitted_noise,
        with_settled_knocks,
        without_slight_faults,
    ]
    for _ in range(_MOST_REVISIONS):
        if (revised := _first_revision(fit, revisions)) is None:
            break
        if not np.array_equal(revised.observations.spindle_deg, fit.observations.spindle_deg):
            # Once before the terms and once after. Each time moves the angles' prior, and weak ones would wander off.
            revisions.remove(with_settled_spindle)
        start = fit.start_for(revised)
        del fit  # it may be large
        fit = fit_global(revised, start)
        if fit.model is not revised and with_fitted_noise in revisions:  # it settles only with wider noise
            revisions.remove(with_fitted_noise)
    strays = fit.observations.whole_points(~fit.observations.used)
    residuals_um = fit.residuals_um[strays]
    if strays.any():
        fit = _with_all_rows(fit) if keep_strays else _refitted(fit, fit.model.take(~strays))
    if (misfit := misfit_of(fit, candidates)) and (idle := idle_terms(fit, candidates)):
        fit = _refitted(
            fit, replace(fit.model, sizes={term: fit.sizes[term] for term in fit.sizes if term not in idle})
        )
        misfit = misfit_of(fit, candidates) or misfit
    misfit_um = misfit.size_um if misfit else fit.sizes.get(PoseMisfit(), 0.0)
    fit = _unsteered(fit, candidates)
    return Screened(
        fit=replace(fit, misfit_um=misfit_um) if misfit_um else fit,
        candidates=candidates,
        misfit=misfit,
        strays=strays,
        stray_residuals_um=residuals_um,
    )


def _first_revision(fit: GlobalFit, revisions: Sequence[Revision]) -> Model | None:
    return next(filter(None, (revise(fit) for revise in revisions)), None)


def _refitted(fit: GlobalFit, model: Model) -> GlobalFit:
    return fit_global(model, fit.start_for(model))


def _with_best_candidate(candidates: Candidates, fit: GlobalFit) -> Model | None:
    proposals = [proposal for proposal in (best_row_faults(fit), best_knock(fit)) if proposal]
    if any(proposal.gross for proposal in proposals):
        # Flexible terms would swallow a gross fault, at great cost, only to be dropped again once it is out.
        specific = tuple(term for term in candidates.optional if not term.flexible or term in fit.sizes)
        candidates = replace(candidates, optional=specific, with_ripple=False)
    if of_terms := best_terms(fit, candidates):
        proposals.append(of_terms)
    return max(proposals, key=lambda proposal: proposal.gain).model if proposals else None


def _with_all_rows(fit: GlobalFit) -> GlobalFit:
    """Return the fit with its strays in, and with the noise that they cause."""
    fit = _refitted(fit, fit.model.with_rows(used=np.ones(len(fit.observations), dtype=bool)))
    for _ in range(_MOST_REVISIONS):
        if (revised := with_fitted_noise(fit)) is None:
            break
        fit = _refitted(fit, revised)
    return fit


def _unsteered(fit: GlobalFit, candidates: Candidates) -> GlobalFit:
    """Keep the disturbances that were found in a tracker's coordinates from steering the fit.

    A tracker's one or two runs follow one path, and cannot tell a drift in time from an error that the model lacks.
    So what was estimated goes into the uncertainty alone.
    """
    found, declared = (
        any(isinstance(term, Disturbance) for term in sizes) for sizes in (fit.sizes, candidates.required)
    )
    if declared or not found or not fit.observations.mostly_coordinates:
        return fit
    plain = replace(fit.model, weighting=replace(fit.model.weighting, generalised=False))
    return replace(_refitted(fit, plain), screened_by=fit)
