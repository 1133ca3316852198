"""Where the rotary axes really lie, for the kinematic description of any controller."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmt.compensation.efficacy import judged_poses, rms_um
from mmt.compensation.tables import CompensationTable
from mmt.model.error_map import ErrorMap
from mmt.model.gauge import with_constant_in_offsets
from mmt.model.names import location_errors_of
from multilat.arrays import UM_PER_MM, Floats, Vector


class Pivot(NamedTuple):
    """The line of one rotary axis. All are (3,) along X, Y and Z, with every angle at zero."""

    name: str
    centre_mm: Floats
    direction: Floats
    shift_um: Floats  # from the nominal centre
    inclination_urad: Floats  # the rotation that takes the nominal direction to this one


def corrected_pivots(error_map: ErrorMap, table: CompensationTable, offset_mm: Vector) -> tuple[list[Pivot], float]:
    """Return the lines of the rotary axes with a table loaded, and the rms error that stays once they are entered.

    A table's centre is in scale readings. So it takes in the mean error that the linear axes still have.
    """
    error_map = replace(error_map, blind=None)
    machine, remaining, poses = error_map.machine, table.remaining(error_map), judged_poses(error_map, offset_mm)
    mean_um = remaining.linear_axes().error_um(poses.positions[:, :3], offset_mm).mean(axis=0)
    values, located, pivots = (
        with_constant_in_offsets(machine, remaining.values, mean_um),
        np.zeros(machine.n_values),
        [],
    )
    for axis in machine.rotary:
        places = [machine.slices[name].start for name in location_errors_of(axis.name.lower())]
        located[places] = values[places]
        shift_um, inclination_urad = values[places].reshape(2, 2) @ axis.frame[:, axis.across].T
        direction = axis.direction + 1e-6 * np.cross(inclination_urad, axis.direction)
        centre_mm = axis.centre_mm + shift_um / UM_PER_MM
        pivots.append(Pivot(axis.name, centre_mm, direction / np.linalg.norm(direction), shift_um, inclination_urad))
    taken_um = table.taken_um(machine, poses) + ErrorMap(machine=machine, values=located).error_at_um(poses)
    return pivots, rms_um(error_map.error_at_um(poses) - taken_um)
