"""A model: everything that decides what a global fit gives. The search changes it by making new ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from mmt.identification.common.basis import Basis
from mmt.identification.terms.instrument import Knock
from mmt.identification.terms.term import Term
from mmt.measurements.observations import Observations
from mmt.measurements.weighting import Weighting
from mmt.model.machine import Machine
from multilat.arrays import Bools


class Spectrum(NamedTuple):
    """The prior of a smooth profile. That is a sum of waves, whose variances fall with their number k as k**-decay."""

    size_um: float  # the rms of the longest wave that is held
    decay: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Smoothness:
    """The axes whose profiles a prior holds between the measured points, and that prior for each profile by name."""

    axes: tuple[int, ...] = ()
    spectra: Mapping[str, Spectrum] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """The observations with their strays, breaks and weights, and the terms with their sizes."""

    machine: Machine
    observations: Observations
    weighting: Weighting
    basis: Basis = field(default_factory=Basis)
    sizes: Mapping[Term, float] = field(default_factory=dict)  # the terms besides those of every fit
    smoothness: Smoothness = field(default_factory=Smoothness)

    @property
    def knocks(self) -> list[Knock]:
        """The knocks among the terms."""
        return [term for term in self.sizes if isinstance(term, Knock)]

    def take(self, kept: Bools) -> Self:
        """Return the model of some of its observations."""
        return replace(self, observations=self.observations.take(kept))

    def with_rows(self, **columns: Any) -> Self:
        """Return the model with some columns of its observations replaced."""
        return replace(self, observations=replace(self.observations, **columns))
