"""What a plan chooses from: positions of the axes, and mountings of the reflector."""

import numpy as np

from mmt.model.machine import Machine
from multilat.arrays import Floats, evenly
from uncertainty.planning.site import spindle_of
from uncertainty.planning.task import Task

# Where a reflector looks, if rotary axes turn it or the station: down the tool, aslant, and sideways.
_AIMS = np.array(
    [(0, 0, -1), *((x, y, z) for z in (-1, 0) for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1)))], dtype=float
)


def mounting_options(task: Task) -> tuple[Floats, list[Floats | None]]:
    """Return (k, 3) offsets with the aim of the reflector for each; None where the run's points decide that."""
    machine, site = task.machine, task.site
    spindle = spindle_of(site, machine)
    offsets_mm = site.offsets_mm + np.array([0, 0, spindle.nose_z_mm - spindle.stem_mm])
    if not machine.rotary:
        return offsets_mm, [None] * len(offsets_mm)
    aims = _AIMS / np.linalg.norm(_AIMS, axis=1, keepdims=True)
    return np.repeat(offsets_mm, len(aims), axis=0), [*aims] * len(offsets_mm)


def may_turn_spindle(offset_mm: Floats, aim: Floats | None) -> bool:
    """Return whether a reflector is on the spindle's centre line and looks along it, so that turns keep the beam."""
    return aim is not None and not offset_mm[:2].any() and not aim[:2].any()


def distinct_nodes(machine: Machine, axis: int) -> Floats:
    """Return an axis's nodes. A full turn loses its last, which is the first again and which modulo axes refuse."""
    return machine.nodes[axis][:-1] if machine.is_periodic(axis) else machine.nodes[axis]


def scattered_nodes(machine: Machine, count: int, rng: np.random.Generator) -> Floats:
    """Return up to ``count`` different (n, n_axes) positions, each axis on a node and all nodes equally often."""
    columns = [rng.permutation(np.resize(distinct_nodes(machine, axis), count)) for axis in range(len(machine.nodes))]
    return np.unique(np.column_stack(columns), axis=0)


def lines_of_nodes_mm(machine: Machine, wanted: int) -> Floats:
    """Return the nodes of lines along each axis, through more and more of the others' nodes until there are enough."""
    sizes = [len(nodes) for nodes in machine.nodes_mm]
    for levels in range(3, max(*sizes, 3) + 1):
        few = [nodes[evenly(len(nodes), levels)] for nodes in machine.nodes_mm]
        grids = [np.meshgrid(*few[:axis], nodes, *few[axis + 1 :]) for axis, nodes in enumerate(machine.nodes_mm)]
        points_mm = np.unique(np.vstack([np.reshape(grid, (3, -1)).T for grid in grids]), axis=0)
        if len(points_mm) >= wanted:
            break
    return np.asarray(points_mm)
