"""The rival of all other terms: errors that repeat at each pose, and follow no pattern that the model knows."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mmt.identification.terms.term import Destination, Sightlines, Term, independent
from multilat.arrays import per_run
from multilat.residuals.components import Component

_MOST_POSES = 400  # with three unknowns each; more would take longer than all other terms together
_REPEATED = 0.5  # share of the points at repeated poses; with fewer, this term is hardly different from noise


@dataclass(frozen=True, kw_only=True)
class PoseMisfit(Term):
    """An error in µm along X, Y and Z at each pose that was measured more than once.

    Runs along one path repeat whatever the model lacks, and any other term would take each repetition for new
    evidence. With this one among the candidates, it must show a pattern of its own.
    """

    source: ClassVar[str] = "misfit"
    destination: ClassVar[Destination] = Destination.UNCERTAINTY
    flexible: ClassVar[bool] = True

    def component(self, sightlines: Sightlines) -> Component | None:
        """See ``Term``."""
        observations = sightlines.observations
        pose = np.unique(observations.poses(nominal=True).positions.round(1), axis=0, return_inverse=True)[1]
        visits = np.bincount(pose[np.diff(observations.point, prepend=-1) > 0])
        repeated = visits[pose] > 1
        if repeated.mean() < _REPEATED or np.count_nonzero(visits > 1) > _MOST_POSES:
            return None
        number = np.where(repeated, np.cumsum(visits > 1)[pose] - 1, 0)
        columns = per_run(sightlines.directions * repeated[:, None], number)
        return replace(independent(columns), leftover=(~repeated).astype(float))
