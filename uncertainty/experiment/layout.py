"""Layouts: where the instrument stands and which points each run visits."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from mmt.measurements.runs import Run
from mmt.model.machine import NO_OFFSET, Machine
from multilat.arguments import checked
from multilat.arrays import Floats, Vector, as_vector, evenly
from multilat.errors import InputError
from multilat.reprs import short_repr

_BESIDE_MM = 200.0
_RAISED = 0.375  # of the Z travel: 150 mm on the virtual machine


@short_repr
@checked
@dataclass(frozen=True, kw_only=True, eq=False)
class PlannedRun:
    """A run that is yet to be measured.

    Attributes
    ----------
    station : its name; runs from one place share it.
    position_mm : of the instrument's centre, in the frame of the scale readings with all angles at zero.
    points_mm : (n, 3) scale positions, in order.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
    angles_deg : (n, n_rotary), in the order of the alphabet; by default the reference angles.
    tracker : the instrument is a laser tracker, and gives coordinates.
    mounting_mm : the standard uncertainty of this run's offset, in place of the campaign's; one value, or one for
        each direction.
    axes_between : the axes between instrument and reflector; by default the whole chain.
    reflector_on_table : the reflector is on the workpiece's side of those axes.
    time_s : (n,) by default from the pace.
    velocities : (n, n_axes) per second, where the points are samples in motion.
    spindle_deg : (n,) the spindle's angle at each point, in a run that finds its centre line.
    """

    station: str
    position_mm: Vector
    points_mm: Floats
    offset_mm: Vector = NO_OFFSET
    angles_deg: Floats | None = None
    tracker: bool = False
    mounting_mm: float | Vector | None = None
    axes_between: str | None = None
    reflector_on_table: bool = False
    time_s: Floats | None = None
    velocities: Floats | None = None
    spindle_deg: Floats | None = None

    @property
    def positions(self) -> Floats:
        """(n, n_axes) the points, and then any angles."""
        return self.points_mm if self.angles_deg is None else np.hstack([self.points_mm, self.angles_deg])

    def unmeasured(self, machine: Machine) -> Run:
        """Return the run as the identification takes it, before anything is measured.

        Parameters
        ----------
        machine : the chain of axes and its nodes.

        Returns
        -------
        A run with the nominal readings and no lengths.
        """
        angles_deg = self.angles_deg
        if angles_deg is None and machine.rotary:
            angles_deg = np.tile(machine.reference_deg, (len(self.points_mm), 1))
        return Run(
            station=self.station,
            offset_mm=self.offset_mm,
            position_mm=as_vector(np.array(self.position_mm)),
            readings_mm=self.points_mm,
            lengths_mm=np.full(len(self.points_mm), np.nan),
            angles_deg=angles_deg,
            mounting_mm=self.mounting_mm,
            axes_between=self.axes_between,
            reflector_on_table=self.reflector_on_table,
            time_s=self.time_s,
            velocities=self.velocities,
            two_clocks=self.velocities is not None,
            spindle_deg=self.spindle_deg,
        )


@checked
def thesis_layout(
    machine: Machine, *, cube_points: int = 68, offset_length_mm: float = 150.0, stations: int = 4
) -> tuple[PlannedRun, ...]:
    """Return the twelve runs of Camboulives 2015, chapter 2, 6.7: a cube and nine lines, from the four corners.

    With six stations, one offset points away from two corners, which the ram then hides; E and F replace them.

    Parameters
    ----------
    machine : the chain of axes and its nodes.
    cube_points : the points of the positioning cube.
    offset_length_mm : of the two reflector offsets.
    stations : 4 or 6.

    Returns
    -------
    The runs, for ``simulate`` or ``uncertainty.planning.rate``.

    Raises
    ------
    InputError : for another number of stations.
    """
    if machine.rotary:
        raise InputError(f"The thesis's layout turns no rotary axis, and the chain is {machine.chain}. Plan the runs.")
    if stations not in (4, 6):
        raise InputError(f"The thesis's layout has 4 or 6 stations, not {stations}.")
    if not 0 < offset_length_mm < np.inf:
        raise InputError(f"The offset length is {offset_length_mm:g} mm. Give a length above zero.")
    cube_mm, runs = positioning_cube(machine, cube_points), []
    side = next(axis for axis in machine.order if axis != 2)
    for direction, lines_mm in zip((None, *machine.order[:2]), parallel_lines(machine), strict=True):
        positions_mm, offset_mm = corner_stations(machine), np.zeros(3)
        if direction is not None:
            offset_mm[direction] = offset_length_mm
        if stations == 6 and direction == side:
            offset_mm[side] *= -1
            hidden = [name for name, place in positions_mm.items() if place[side] > machine.travel_mm[side, 1]]
            for old, new in zip(hidden, "EF", strict=True):
                positions_mm[new] = positions_mm.pop(old)
                positions_mm[new][side] = machine.travel_mm[side].mean()
        points_mm = np.vstack([cube_mm, lines_mm])
        runs += [
            PlannedRun(station=name, position_mm=as_vector(place), offset_mm=as_vector(offset_mm), points_mm=points_mm)
            for name, place in positions_mm.items()
        ]
    return tuple(sorted(runs, key=lambda run: run.station))


def corner_stations(machine: Machine) -> dict[str, Floats]:
    """Return A, B, C and D, beside the four corners; B and C are raised, so that they are not in one plane."""
    (x0, x1), (y0, y1) = machine.travel_mm[:2] + np.array([-_BESIDE_MM, _BESIDE_MM])
    low, top = machine.travel_mm[2]
    high = low + _RAISED * (top - low)
    return dict(zip("ABCD", np.array([(x0, y0, low), (x1, y0, high), (x0, y1, high), (x1, y1, low)]), strict=True))


def parallel_lines(machine: Machine) -> tuple[Floats, Floats, Floats]:
    """Return the nine lines, along the volume's edges: those without offset, then those for each of two offsets."""
    a, b, c = machine.order
    low, high = machine.travel_mm.T

    def line(axis: int, *shifted: int) -> Floats:
        points_mm = np.tile(np.where(np.isin(range(3), shifted), high, low), (len(machine.nodes_mm[axis]), 1))
        points_mm[:, axis] = machine.nodes_mm[axis]
        return points_mm

    plain = [line(a), line(a, b), line(a, c), line(b), line(b, c), line(c)]
    return np.vstack(plain), np.vstack([line(b, c), line(c)]), line(c)


def positioning_cube(machine: Machine, count: int) -> Floats:
    """Return ``count`` points on the surface of a box nearly as large as the volume, row by row."""
    if not 10 <= count <= 100_000:
        raise InputError(f"A positioning cube cannot have {count} points. Give 10 to 100,000.")
    low, high = machine.travel_mm.T
    inset = np.minimum([nodes[1] - nodes[0] for nodes in machine.nodes_mm], (high - low) / 8)
    shape = np.full(3, 2)
    while shape.prod() - (shape - 2).prod() < count:
        shape[np.lexsort((low - high, shape))[0]] += 1
    indices = np.array([(i, j, k) for k, j, i in product(*map(range, shape[::-1]))])
    indices[:, 0] = np.where(
        (indices[:, 1] + shape[1] * indices[:, 2]) % 2, shape[0] - 1 - indices[:, 0], indices[:, 0]
    )
    indices[:, 1] = np.where(indices[:, 2] % 2, shape[1] - 1 - indices[:, 1], indices[:, 1])
    faces = np.sum((indices == 0) | (indices == shape - 1), axis=1)
    # Corners first, then edges, then faces; of the last kind that is needed, an even selection.
    chosen = np.empty(0, dtype=np.intp)
    for kind in (3, 2, 1):
        members = np.flatnonzero(faces == kind)
        chosen = np.append(chosen, members[evenly(len(members), count - len(chosen))])
    return np.asarray(np.round(low + inset + indices[np.sort(chosen)] / (shape - 1) * (high - low - 2 * inset)))
