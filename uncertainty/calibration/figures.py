"""The figures that a certificate states of a map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmt.identification.common.estimator import Estimator
from mmt.model.error_map import ErrorMap
from mmt.model.kinematics import Kinematics, Poses
from mmt.model.largest_error import LargestDistanceError, LargestError, largest_distance_error, largest_error
from mmt.model.quantities import MapQuantity, size_of_error
from multilat.arrays import Floats, Vector, as_vector

VOLUMETRIC, DISTANCE = "largest volumetric error", "largest error of a distance"
WITH_ROTARY_AXES = "largest error with the rotary axes"


@dataclass(frozen=True, eq=False)
class Figures:
    """Each figure is worked out when it is first needed."""

    error_map: ErrorMap
    offset_mm: Vector  # for the linear axes; see ``volumetric_offset_mm``
    tool_mm: Vector  # for the rotary axes: the offset of the first run

    @classmethod
    def of_fit(cls, fit: Estimator) -> "Figures":
        """Return those of a fit's map, for the offsets that were measured."""
        return cls(fit.error_map, as_vector(volumetric_offset_mm(fit)), as_vector(fit.observations.run_offsets_mm[0]))

    @cached_property
    def sizes(self) -> dict[str, MapQuantity]:
        """The range or value of each error."""
        return {name: size_of_error(self.error_map, name) for name in self.error_map.machine.errors}

    @cached_property
    def largest(self) -> LargestError | None:
        """The largest volumetric error of the linear axes."""
        linear = self.error_map.linear_axes()
        return largest_error(linear, self.offset_mm) if linear.machine.moving_axes else None

    @cached_property
    def largest_with_rotary_axes(self) -> LargestError | None:
        """The same over all angles; None without rotary axes."""
        return largest_error(self.error_map, self.tool_mm) if self.error_map.machine.rotary else None

    @cached_property
    def distance(self) -> LargestDistanceError | None:
        """The largest error of a distance."""
        return largest_distance_error(self.error_map, self.offset_mm)

    @cached_property
    def headlines(self) -> dict[str, MapQuantity]:
        """Those of the three largest errors that the map gives, the leading one first."""
        of_linear_axes = {VOLUMETRIC: self.largest, DISTANCE: self.distance}
        found = {name: one.size_um.in_whole_map(self.error_map) for name, one in of_linear_axes.items() if one}
        if turned := self.largest_with_rotary_axes:
            found[WITH_ROTARY_AXES] = turned.size_um
        return found


def volumetric_offset_mm(fit: Estimator) -> Floats:
    """Return the offset for which the volumetric error of the linear axes is stated.

    That is none if the map allows, else the shortest that was measured, as a head turns it at its reference angles.
    """
    machine, observations = fit.error_map.machine, fit.observations
    measured_mm = observations.run_offsets_mm[~observations.on_table[observations.first_rows]]
    if not len(measured_mm):
        return np.zeros(3)
    shortest = Poses(machine.reference[None], measured_mm[[np.linalg.norm(measured_mm, axis=1).argmin()]])
    shortest_mm: Floats = Kinematics(machine, shortest).lever_mm(machine.order[-1])[0]
    linear = fit.error_map.linear_axes()
    covered = [len(linear.covered_grid_mm(offset_mm, 3)) for offset_mm in (np.zeros(3), shortest_mm)]
    return shortest_mm if covered[1] > covered[0] else np.zeros(3)
