"""What a term is. The fit is a linear mixed model, and each of its optional parts is one ``Term``."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from mmt.measurements.observations import Observations
from mmt.model.error_map import ErrorMap
from mmt.model.kinematics import Kinematics, turned
from mmt.model.machine import Machine
from mmt.model.map_terms import Shapes, TermKind, shapes_of
from multilat.arrays import Floats, Ints
from multilat.errors import Finding
from multilat.lengths.interferometer import beams
from multilat.residuals.components import Component
from multilat.residuals.disturbances import Beams


class Destination(Enum):
    """What becomes of a term's estimate."""

    MAP = "the map holds it, and predictions correct it"
    UNCERTAINTY = "it is noise that many observations share; it weights the fit and widens the uncertainty"
    NEITHER = "it belongs to the measurement; it is estimated and taken off the observations"


@dataclass(frozen=True, kw_only=True, eq=False)
class Sightlines:
    """How the observations see the machine, which is all that a term needs to build its columns."""

    machine: Machine
    observations: Observations
    kinematics: Kinematics  # with a pose for each observation
    beams_mm: Floats  # (n, 3) from the station to the reflector
    directions: Floats  # (n, 3) along which a move of the reflector is observed
    mountings_mm: Floats | None = None  # (n_runs, 3) actual less nominal offsets, where a fit has them

    @cached_property
    def beams(self) -> Beams:
        """The same without the machine, which is all that most disturbances need."""
        towards_reflector = beams(self.beams_mm, np.zeros(3))[1]
        return Beams(
            time_s=self.observations.time_s,
            run=self.observations.run,
            observed_mm=np.sum(self.beams_mm * self.directions, axis=1),
            directions=self.directions,
            at_reflector=turned(self.kinematics.orientations, towards_reflector, back=True),
            along_beam=self.observations.along_beam.astype(float),
        )

    @cached_property
    def along_axes(self) -> Floats:
        """(n, 3) the change of each observation per unit of travel along X, Y and Z."""
        return turned(self.kinematics.axis_directions, self.directions, back=True)

    @cached_property
    def um_per_urad(self) -> Floats:
        """(n, n_rotary) the change of each observation with the angle of each rotary axis."""
        return turned(self.kinematics.angle_effects, self.directions, back=True)

    @cached_property
    def by_error(self) -> Floats:
        """(n, n_errors) the change of each observation in µm, per µm or µrad of each error."""
        return turned(self.kinematics.effects, self.directions, back=True)


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """The values that a fit gives a term's columns, with the standard uncertainties that its weights imply."""

    values: Floats
    uncertainties: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Found:
    """What a fit found, as far as a finding needs it."""

    error_map: ErrorMap
    sizes: Mapping["Term", float]
    estimates: Mapping["Term", Estimate]  # of all terms that do not go to the uncertainty


@dataclass(frozen=True, kw_only=True)
class Term:
    """Some columns of the fit, with their prior, their destination and their finding.

    Unless the term is ``free``, its values have a normal prior. Its component gives the prior's shape, and one *size*
    scales that. The size is declared by the user, or estimated by restricted maximum likelihood.

    Attributes
    ----------
    source : its name in an uncertainty budget.
    destination : what becomes of its estimate.
    flexible : it can follow many misfits in part. So it is named as a cause only where it explains the misfit.
    free : it has no prior in the fit. In the search it competes as if it had one.
    """

    source: ClassVar[str] = ""
    destination: ClassVar[Destination] = Destination.NEITHER
    flexible: ClassVar[bool] = False
    free: bool = False

    @property
    def cause(self) -> Hashable:
        """Terms with one cause are taken into a model together, and dropped together."""
        return self

    @property
    def needs(self) -> tuple["Term", ...]:
        """The free terms that a model must have if it has this one."""
        return ()

    def component(self, sightlines: Sightlines) -> Component | None:
        """Return the term's columns in µm of the observations, and its prior at size one; None if it cannot act."""
        raise NotImplementedError

    def finding(self, found: Found) -> Finding | None:
        """Return what the user should know, now that the data has shown this term. Terms may share one finding."""
        return None


class Part(NamedTuple):
    """Some shapes of one of a map's terms, with the standard deviation of each at size one."""

    kind: TermKind
    axis: int
    shapes: Ints
    amplitudes: Floats


@dataclass(frozen=True, kw_only=True)
class CorrectedTerm(Term):
    """A term that goes into the map. Its first columns are shapes of ``mmt.model.map_terms``, part after part."""

    destination: ClassVar[Destination] = Destination.MAP

    def parts(self, machine: Machine) -> list[Part]:
        """Return the shapes that the term estimates."""
        raise NotImplementedError

    def component(self, sightlines: Sightlines) -> Component | None:
        """See ``Term``."""
        machine, poses = sightlines.machine, sightlines.observations.poses()
        blocks = []
        for part in self.parts(machine):
            shapes = shapes_of(machine, part.kind, part.axis)
            blocks.append(shape_columns(sightlines, shapes, part, shapes.at(poses)))
        return independent(np.hstack(blocks))


def shape_columns(sightlines: Sightlines, shapes: Shapes, part: Part, factors: Floats) -> Floats:
    """Return the (n, k) columns of a part, from the (n, all shapes) values of its shapes."""
    return np.asarray(sightlines.by_error[:, shapes.errors[part.shapes]] * factors[:, part.shapes] * part.amplitudes)


def independent(columns: Floats | sparse.sparray, places: Floats | None = None) -> Component:
    """Return a component whose columns each have a value of their own, of variance one."""
    return Component(
        columns=sparse.csr_array(columns), root=sparse.eye_array(columns.shape[1], format="csr"), places=places
    )


def components_of(terms: Iterable[Term], sightlines: Sightlines) -> dict[Term, Component]:
    """Return the component of each term that can act on the observations."""
    built = {term: term.component(sightlines) for term in terms}
    return {term: one for term, one in built.items() if one is not None and one.columns.data.any()}
