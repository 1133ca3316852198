"""Stray observations and beam breaks: proposing those that stand out, and taking back those that prove slight."""

from dataclasses import replace

import numpy as np

from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.global_method.model import Model
from mmt.identification.screening.candidates import Proposal, fault_proposal
from mmt.identification.terms.room import AirWander, DeadPathWander, PositionWander
from multilat.arrays import Bools
from multilat.residuals.outliers import SMALLEST_BREAK, abrupt_changes, critical_value, find_faults


def best_row_faults(fit: GlobalFit) -> Proposal | None:
    """Propose to leave out the strays, and to give a new dead path to the breaks, that the residuals show."""
    observations, rows = fit.observations, np.arange(len(fit.observations))
    faults = find_faults(fit.residuals, may_break=_may_break(fit) & ~observations.judged)
    strays, breaks = np.isin(rows, faults.strays) & ~observations.judged, np.isin(rows, faults.breaks)
    if not (count := np.count_nonzero(strays | breaks)):
        return None
    revised = replace(
        observations.with_breaks(observations.breaks | breaks),
        used=observations.used & ~strays,
        judged=observations.judged | np.isin(rows, faults.inseparable),
    )
    price = count * critical_value(len(rows)) ** 2
    return fault_proposal(fit, replace(fit.model, observations=revised), faults.explained, price)


def _may_break(fit: GlobalFit) -> Bools:
    """Real drift is steeper at times than any kernel expects, so among disturbances a break must be abrupt."""
    if (shared := fit.equations.shared) is None:
        return np.ones(len(fit.observations), dtype=bool)
    series_um = np.where(fit.observations.used, fit.residuals_um, 0.0)
    for term in {AirWander(), PositionWander(), DeadPathWander()} & shared.slices.keys():
        series_um += shared.components[term].columns @ fit.disturbance_values[term]
    return abrupt_changes(series_um)


def without_slight_faults(fit: GlobalFit) -> Model | None:
    """Take back the strays and breaks that are small against the noise which remains; for good, so the search ends."""
    observations, noise_um, own = fit.observations, fit.equations.noise_um, fit.equations.terms.dead_paths
    critical, open_to_doubt = critical_value(len(observations)), ~observations.judged
    cleared = ~observations.used & open_to_doubt & (np.abs(fit.residuals_um) < critical * noise_um)
    slight = observations.breaks & open_to_doubt & ~knocked_rows(fit.model)
    after, root = observations.beam[slight], fit.equations.root[fit.equations.linear][own]
    steps_um = np.abs(fit.terms_um[own][after] - fit.terms_um[own][after - 1])
    u_steps_um = np.linalg.norm(root[after] - root[after - 1], axis=1)
    slight[slight] = steps_um < np.maximum(SMALLEST_BREAK * noise_um[slight], critical * u_steps_um)
    if not (cleared.any() or slight.any()):
        return None
    revised = replace(
        observations.with_breaks(observations.breaks & ~slight),
        used=observations.used | cleared,
        judged=observations.judged | cleared | slight,
    )
    return replace(fit.model, observations=revised)


def knocked_rows(model: Model) -> Bools:
    """Return the first row after each knock."""
    rows = np.zeros(len(model.observations), dtype=bool)
    rows[[knock.rows(model.observations).argmax() for knock in model.knocks]] = True
    return rows
