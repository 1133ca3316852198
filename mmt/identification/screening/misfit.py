"""Whether the model fits the machine. Flexible terms follow part of any misfit, and must not be blamed for it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.screening.candidates import Candidates
from mmt.identification.terms.between_nodes import Ripple
from mmt.identification.terms.misfit import PoseMisfit
from mmt.identification.terms.room import Disturbance
from mmt.identification.terms.term import Term
from multilat.errors import Finding, two_digits

# Terms explain a campaign if they leave about the declared noise, which is rarely known better than twofold. They may
# leave more, up to what a rough declaration can be wrong by, if they take away nearly all of the excess.
_ABOUT_DECLARED, _ROUGHLY_DECLARED = 2.0, 5.0
LEFT_BY_A_CAUSE = 0.15  # share of the excess variance


@dataclass(frozen=True, slots=True, kw_only=True)
class Misfit:
    """What the model cannot describe."""

    size_um: float  # rms of each observation, beyond the declared noise
    times_declared: float  # the same with the declared noise, over that noise

    def finding(self) -> Finding:
        """Return the warning."""
        return Finding(
            "model-misfit",
            f"The model does not fit this machine: the residuals are {self.times_declared:.1f} times the declared "
            "noise, and they have a pattern that nothing which the model knows explains. The uncertainties were "
            f"widened, and that of each prediction includes {two_digits(self.size_um)} um for it. If the measurement "
            "itself is that noisy, declare it in [uncertainty].",
        )


def misfit_of(fit: GlobalFit, candidates: Candidates) -> Misfit | None:
    """Return the misfit, if the residuals have a pattern that the terms do not explain. Mere noise is no misfit."""
    # Where runs from several stations check each other, the room cannot stand in for the machine.
    of_room = [term for term in fit.sizes if isinstance(term, Disturbance) and not fit.observations.mostly_coordinates]
    patterns = [term for term in candidates.shown(fit) if term.flexible and term not in of_room]
    if not patterns:
        return None
    left = _variance(fit, taken_off=set(fit.sizes) - {PoseMisfit()})
    if left <= _ABOUT_DECLARED**2:
        return None
    if left <= _ROUGHLY_DECLARED**2 and left - 1 < LEFT_BY_A_CAUSE * (_variance_without(fit, patterns) - 1):
        return None
    # Predictions allow for ripple by itself.
    left = _variance(fit, taken_off=[*of_room, *(term for term in fit.sizes if isinstance(term, Ripple))])
    size_um = np.sqrt(max(left - 1, 0) / np.mean(fit.equations.declared_um**-2))
    return Misfit(size_um=float(size_um), times_declared=float(np.sqrt(left)))


def idle_terms(fit: GlobalFit, candidates: Candidates) -> list[Term]:
    """Return the terms, such as backlash, that do not halve the variance of a machine which the model does not fit.

    The tests that took them in hold for independent residuals only.
    """
    specific = [term for term in candidates.shown(fit) if not term.flexible]
    present = _variance_without(fit, [])
    by_cause = {term.cause: [other for other in specific if other.cause == term.cause] for term in specific}
    idle = [term for terms in by_cause.values() if _variance_without(fit, terms) < 2 * present for term in terms]
    needed = {other for term in fit.sizes if term not in idle for other in term.needs}
    return [term for term in idle if term not in needed and term not in candidates.required]


def _variance(fit: GlobalFit, taken_off: Collection[Term]) -> float:
    """Return the variance of the misfits over the declared one, with some of the disturbances taken off."""
    equations, left_um = fit.equations, fit.misfits_um
    if (shared := equations.shared) is not None:
        own = [term for term in shared.slices if term in taken_off]
        left_um = left_um - sum(shared.components[term].columns @ fit.disturbance_values[term] for term in own)
    checks = len(left_um) - equations.n_fitted
    return float(np.sum((left_um / equations.declared_um) ** 2) / max(checks, 1.0))


def _variance_without(fit: GlobalFit, terms: Collection[Term]) -> float:
    """Return the same for a fit that lacks some terms, and all disturbances."""
    equations, nothing = fit.equations, sparse.csr_array((len(fit.observations), 0))
    plain = equations.projections(nothing, fit.misfits_um, fit.terms_um, without=terms)
    return float(plain.squares / max(plain.redundancy, 1.0) / np.mean((equations.declared_um / fit.sigmas_um) ** 2))
