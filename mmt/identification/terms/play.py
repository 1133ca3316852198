"""Play: what the six errors of an axis change by with its direction of approach. The map holds the differences."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
from scipy import sparse

from mmt.identification.terms.term import CorrectedTerm, Found, Part, Sightlines, Term, independent, shape_columns
from mmt.model.error_map import ErrorMap
from mmt.model.machine import Machine
from mmt.model.map_terms import LOST_MOTION_SHAPES, shapes_of
from mmt.model.names import unit
from multilat.arrays import per_run
from multilat.errors import Finding
from multilat.residuals.components import Component

_SHOWN = 0.05  # µm or µrad; less would be printed as zero
_SIGNIFICANT = 3.0  # standard uncertainties
# Powers of the degree with which amplitudes fall: for a smooth course, and for a short worn stretch. With a size for
# each, the data decides. That matters at the ends of a travel, which are only ever approached from one side.
_DECAYS = (3.0, 1.5)


@dataclass(frozen=True, kw_only=True)
class PlayTerm(CorrectedTerm):
    """Some of the play of some axes.

    Until an axis first moves in a run, the order of the points does not say on which flank it rests. Those rows get
    unknowns of their own, run by run, after those of the shapes.

    Attributes
    ----------
    axes : their numbers.
    first_approach : the flank on which they are instead taken to rest at the start of every run.
    """

    source: ClassVar[str] = "play"
    axes: tuple[int, ...]
    first_approach: int = 0

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        observations, poses = sightlines.observations, sightlines.observations.poses()
        moved, resting = [], []
        for part in self.parts(sightlines.machine):
            shapes, approach = shapes_of(sightlines.machine, "play", part.axis), observations.approach[:, [part.axis]]
            columns = shape_columns(sightlines, shapes, part, -0.5 * shapes.undirected(poses.positions))
            moved.append(sparse.csr_array(columns * np.where(approach == 0, self.first_approach, approach)))
            if self._has_resting_unknowns:
                by_run = per_run(columns * (approach == 0), observations.run)
                by_run.eliminate_zeros()
                resting.append(by_run)
        return independent(sparse.hstack([*moved, *resting]))

    @property
    def _has_resting_unknowns(self) -> bool:
        return not self.first_approach


@dataclass(frozen=True, kw_only=True)
class LostMotion(PlayTerm):
    """The mean lost motion, or backlash, of some axes: in µm for linear ones, or in µrad for rotary ones.

    Attributes
    ----------
    along_with : the terms of the axes that need no ``first_approach``. Where one axis has backlash, all may have some.
    """

    free: bool = True
    along_with: tuple["LostMotion", ...] = ()

    @property
    def cause(self) -> Hashable:
        """See ``Term``."""
        return self if self.first_approach else LostMotion

    @property
    def needs(self) -> tuple[Term, ...]:
        """See ``Term``."""
        return self.along_with

    def parts(self, machine: Machine) -> list[Part]:
        """See ``CorrectedTerm``."""
        return [Part("play", axis, np.array([0]), np.ones(1)) for axis in self.axes]


@dataclass(frozen=True, kw_only=True)
class Wear(PlayTerm):
    """The rest of the play. It is one cause, since a worn axis has some of each.

    Attributes
    ----------
    lost_motion : the terms of the mean lost motion of these axes.
    """

    lost_motion: tuple[LostMotion, ...]

    @property
    def cause(self) -> Hashable:
        """See ``Term``."""
        return Wear

    @property
    def needs(self) -> tuple[Term, ...]:
        """See ``Term``."""
        return self.lost_motion

    def finding(self, found: Found) -> Finding:
        """See ``Term``."""
        return Finding(
            "play",
            f"The axes have play beyond a constant backlash: {_wear_in_words(found.error_map)}. The profiles are the "
            "mean of both directions. The map also holds the differences, for predictions with a stated approach and "
            "for tables with two directions.",
        )


@dataclass(frozen=True, kw_only=True)
class VaryingLostMotion(Wear):
    """How the lost motion changes along each axis, about its mean; amplitudes fall with the degree by ``decay``."""

    decay: float

    def parts(self, machine: Machine) -> list[Part]:
        """See ``CorrectedTerm``."""
        degrees = np.arange(1, LOST_MOTION_SHAPES)
        # On a full turn the shapes come in pairs, the cosine and the sine of each harmonic.
        orders = {axis: (degrees + 1) // 2 if machine.is_periodic(axis) else degrees for axis in self.axes}
        return [Part("play", axis, degrees, np.float_power(orders[axis], -self.decay)) for axis in self.axes]

    @property
    def _has_resting_unknowns(self) -> bool:
        return False  # a resting axis stays at one position, so those of ``LostMotion`` hold this too


@dataclass(frozen=True, kw_only=True)
class CarriagePlay(Wear):
    """The shifts in µm, or the tilts in µrad, that each axis makes across its own motion when it turns round."""

    of_rotations: bool

    def parts(self, machine: Machine) -> list[Part]:
        """See ``CorrectedTerm``."""
        parts = []
        for axis in self.axes:
            units = np.array([unit(machine.errors[error]) for error in shapes_of(machine, "play", axis).errors])
            own = np.flatnonzero((units == "urad") == self.of_rotations)
            own = own[own >= LOST_MOTION_SHAPES]
            parts.append(Part("play", axis, own, np.ones(len(own))))
        return parts


def play_terms(first_approaches: dict[int, int], well_shown: tuple[int, ...]) -> list[Term]:
    """Return the candidates of play.

    ``first_approaches`` has the axes whose lost motion the paths show, each with the ``first_approach`` that it needs.
    Only those that are ``well_shown`` get more than a constant.
    """
    sure = tuple(axis for axis, side in first_approaches.items() if not side)
    lost_motion = tuple(LostMotion(axes=axes) for axes in _by_unit(sure))
    terms: list[Term] = [*lost_motion]
    for axis in first_approaches.keys() - set(sure):
        terms.append(LostMotion(axes=(axis,), first_approach=first_approaches[axis], along_with=lost_motion))
    for axes, decay in product(_by_unit(well_shown), _DECAYS):
        terms.append(VaryingLostMotion(axes=axes, decay=decay, lost_motion=lost_motion))
    for of_rotations in (False, True) if well_shown else ():
        terms.append(CarriagePlay(axes=well_shown, of_rotations=of_rotations, lost_motion=lost_motion))
    return terms


def _by_unit(axes: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the linear ones among some axes, and the rotary ones, as far as there are any."""
    linear, rotary = tuple(axis for axis in axes if axis < 3), tuple(axis for axis in axes if axis >= 3)
    return [own for own in (linear, rotary) if own]


def reversal_findings(found: Found, *, expected: bool) -> Iterator[Finding]:
    """Say which reversals were identified, and which the paths could not show.

    Runs in both directions have their reversal estimated in any case, so one within its noise needs no attention.
    """
    machine, sizes, significant = found.error_map.machine, dict[int, float](), False
    for term, estimate in found.estimates.items():
        if isinstance(term, LostMotion):
            sizes |= dict(zip(term.axes, estimate.values, strict=False))
            clear = np.abs(estimate.values) > _SIGNIFICANT * estimate.uncertainties
            significant |= bool(clear[: len(term.axes)].any())
    names = machine.letters.upper()
    listed = ", ".join(f"{names[axis]} {sizes[axis]:+.2f} {unit(machine.positioning[axis])}" for axis in sorted(sizes))
    if listed:
        message = f"Reversal (backlash) was identified: {listed}; those profiles are the mean of both directions."
        yield Finding("reversal", message, "warning" if significant and not expected else "note")
    if hidden := " and ".join(names[axis] for axis in machine.moving_axes if axis not in sizes):
        yield Finding(
            "reversal-hidden",
            f"The paths do not separate the reversal of {hidden} from the positioning error, which therefore holds "
            "only for the directions of approach that were measured. Measure some lines in both directions.",
        )


def _wear_in_words(error_map: ErrorMap) -> str:
    machine, play = error_map.machine, error_map.play
    known = {name: play[machine.slices[name]] for name in machine.profiles}
    known = {name: values[np.isfinite(values)] for name, values in known.items() if np.isfinite(values).any()}
    phrases = []
    for name in filter(known.__contains__, machine.positioning):
        if (most := known[name].max()) - (least := known[name].min()) > _SHOWN:
            phrases.append(f"the lost motion of {name[0].upper()} runs from {least:.1f} to {most:.1f} {unit(name)}")
    for motion, own_unit in (("tilts", "urad"), ("shifts", "um")):
        across = [name for name in known if name not in machine.positioning and unit(name) == own_unit]
        largest = max(across, key=lambda name: abs(known[name][0]))
        if (size := abs(known[largest][0])) > _SHOWN:
            phrases.append(f"{largest[0].upper()} {motion} by {size:.1f} {own_unit} when it turns round ({largest})")
    return "; ".join(phrases)
