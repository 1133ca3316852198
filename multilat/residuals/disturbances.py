"""The disturbances with memory that act on any beam, whatever carries the reflector."""

from collections.abc import Callable
from dataclasses import dataclass

from multilat.arrays import Floats, Ints
from multilat.residuals.components import Component, Memory, function_of_direction, process_in_time

# The sizes are estimated and these are not: a memory that is wrong threefold costs next to nothing.
_AIR = Memory(300.0, 40.0, 40)
_POSITION = Memory(1800.0, 80.0, 16)
_DEAD_PATH = Memory(1800.0, 40.0, 40)


@dataclass(frozen=True, kw_only=True, eq=False)
class Beams:
    """When and how each observation sees the reflector. The rows of a run follow each other."""

    time_s: Floats  # (n,)
    run: Ints  # (n,)
    observed_mm: Floats  # (n,) the distance, or the coordinate counted from a tracker
    directions: Floats  # (n, 3) along which a move of the reflector is observed
    at_reflector: Floats  # (n, 3) the direction of the beam in the reflector's own frame
    along_beam: Floats  # (n,) one for what is measured along the beam, and else zero


# By the name of its size, each disturbance in µm of the observations per unit of that size
ON_BEAMS: dict[str, Callable[[Beams], Component]] = {
    "air_wander_um_per_m": lambda one: process_in_time(one.time_s, one.run, 1e-3 * one.observed_mm[:, None], _AIR),
    "position_wander_um": lambda one: process_in_time(one.time_s, one.run, one.directions, _POSITION),
    "dead_path_wander_um": lambda one: process_in_time(one.time_s, one.run, one.along_beam[:, None], _DEAD_PATH),
    "reflector_form_um": lambda one: function_of_direction(one.at_reflector, one.run, one.along_beam),
}
