"""The list of terms: those that every fit has, those that the user declares, and those that compete for a place."""

from collections.abc import Mapping

import numpy as np

from mmt.identification.terms.bending import Bending
from mmt.identification.terms.between_nodes import Ripple, detail_terms
from mmt.identification.terms.instrument import DeadPaths, DistanceConstant, Drift, Latency, SpindleAngles, Turns
from mmt.identification.terms.misfit import PoseMisfit
from mmt.identification.terms.room import ROOM
from mmt.identification.terms.term import Term
from mmt.measurements.disturbances import RIPPLES, Disturbances
from mmt.measurements.observations import Observations
from mmt.model.machine import Machine
from multilat.arrays import as_vector

OF_EVERY_FIT = (DeadPaths(), Turns(), Latency(), SpindleAngles())
MAP_SOURCES = ("play", "bending", "smoothness", "spindle")  # a budget's names for the priors on which the map leans

Sizes = Mapping[Term, float]


def disturbance_terms(machine: Machine, observations: Observations) -> list[Term]:
    """Return the candidates that ``Options.disturbances`` asks for, but for ripple, whose pitch needs residuals."""
    terms = [*ROOM.values(), PoseMisfit(), *detail_terms(machine, observations)]
    if len(machine.linear_axes().moving_axes) > 1:
        terms += [Bending(of_rotations=False), Bending(of_rotations=True)]
    return terms


def instrument_terms() -> list[Term]:
    """Return the candidates that are tried in every campaign, but for play, which depends on the paths."""
    return [Drift(), DistanceConstant()]


def declared_sizes(disturbances: Disturbances, drift_um: float = 0.0) -> dict[Term, float]:
    """Return the terms that a user declares, with their sizes."""
    sizes: dict[Term, float] = {term: getattr(disturbances, key) for key, term in ROOM.items()}
    sizes[Bending(of_rotations=False)], sizes[Drift()] = disturbances.bending_um, drift_um
    for axis, key in enumerate(RIPPLES):
        sizes[Ripple(axis=axis, pitch_mm=disturbances.pitches_mm[axis])] = getattr(disturbances, key)
    return {term: size for term, size in sizes.items() if size > 0}


def as_disturbances(sizes: Sizes, bending_um: float) -> Disturbances:
    """Return the public view of a model's sizes, given the rms of its bending."""
    ripples = {term: size for term, size in sizes.items() if isinstance(term, Ripple)}
    pitches_mm = np.zeros(3)
    pitches_mm[[term.axis for term in ripples]] = [term.pitch_mm for term in ripples]
    return Disturbances(
        **{key: sizes.get(term, 0.0) for key, term in ROOM.items()},
        **{RIPPLES[term.axis]: size for term, size in ripples.items()},
        bending_um=max(bending_um, sizes.get(Bending(of_rotations=False), 0.0)),
        pitches_mm=as_vector(pitches_mm),
    )
