"""Disturbances of the room, which have a memory in time, and the reflector's form. They go into the uncertainty."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from mmt.identification.terms.term import Destination, Found, Sightlines, Term
from multilat.errors import Finding, two_digits
from multilat.residuals.components import Component, Memory, process_in_time
from multilat.residuals.disturbances import ON_BEAMS

_SCALES = Memory(10_800.0, 300.0, 6, across_runs=True)


@dataclass(frozen=True, kw_only=True)
class Disturbance(Term):
    """One of the room's terms. They can stand in for each other, so they count as one cause.

    Attributes
    ----------
    key : the name of its size in ``Disturbances``.
    words, unit : what a sentence calls it, and the unit of its size.
    """

    key: ClassVar[str]
    words: ClassVar[str]
    unit: ClassVar[str] = "um"
    destination: ClassVar[Destination] = Destination.UNCERTAINTY
    flexible: ClassVar[bool] = True

    @property
    def cause(self) -> Hashable:
        """See ``Term``."""
        return Disturbance

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        return ON_BEAMS[self.key](sightlines.beams)

    def finding(self, found: Found) -> Finding:
        """See ``Term``."""
        sizes = {term.key: size for term, size in found.sizes.items() if isinstance(term, Disturbance)}
        return Finding(
            "disturbances",
            f"The residuals show disturbances that change slowly: {room_sentence(sizes)}. The fit and the uncertainty "
            "allow for them. Their sum is well known, and the single sizes are only indications.",
            "note",
        )


class AirWander(Disturbance):
    """The index of the air along the beam, as far as the weather station misses it."""

    key, source, words, unit = "air_wander_um_per_m", "air wander", "air", "um/m"


class PositionWander(Disturbance):
    """The tool point against the station, along X, Y and Z."""

    key, source, words = "position_wander_um", "position wander", "position"


class ScaleWander(Disturbance):
    """The length of each scale, about its mean over the campaign."""

    key, source, words, unit = "scale_wander_um_per_m", "scale wander", "scales", "um/m"

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        observations = sightlines.observations
        along_m = 1e-3 * sightlines.along_axes * (observations.nominal_mm - sightlines.machine.travel_mm[:, 0])
        return process_in_time(observations.time_s, observations.run, along_m, _SCALES)


class DeadPathWander(Disturbance):
    """All lengths alike, as when the instrument warms up."""

    key, source, words = "dead_path_wander_um", "dead-path wander", "dead path"


class ReflectorForm(Disturbance):
    """The reflector's error with the direction from which the beam arrives; it is new in each run."""

    key, source, words = "reflector_form_um", "reflector form", "reflector"


ROOM = {one.key: one for one in (AirWander(), PositionWander(), ScaleWander(), DeadPathWander(), ReflectorForm())}


def room_sentence(sizes: Mapping[str, float]) -> str:
    """Return the sizes of the room's disturbances in words, from those by their names in ``Disturbances``."""
    return ", ".join(
        f"{term.words} {two_digits(sizes[key])} {term.unit}" for key, term in ROOM.items() if sizes.get(key)
    )
