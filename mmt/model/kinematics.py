"""The rigid-body model of a chain of axes, written once: the nominal position, and the first-order effect of errors.

The nominal position is ``M1(M2(...Mn(offset)))``: a linear axis adds its reading, and a rotary one turns about its
centre. Each axis adds ``t + r x lever`` to it (Camboulives 2015, eq. 1.8), which the axes before it then turn.
The error is the actual position relative to the workpiece minus the nominal one.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from mmt.model.machine import Machine
from mmt.model.names import AXES, location_errors_of
from multilat.arrays import UM_PER_MM, Bools, Floats, Ints, cross_matrix

UM_PER_URAD_MM = 1e-3


@dataclass(frozen=True, eq=False)
class Poses:
    """Positions of the axes, with the point that they carry and the body from which that point is seen.

    By default the whole chain lies between the two: the point is on the tool, and is seen from the workpiece.
    """

    positions: Floats  # (n, n_axes) in mm and degrees
    offsets_mm: Floats  # (n, 3) of the point, in the frame of the body that carries it
    between: Bools | None = None  # (n, n_axes) the axes that lie between the point and the observer
    on_table: Bools | None = None  # (n,) the point is on the workpiece's side of those axes, and the observer beyond
    approach: Floats | None = None  # (n, n_axes) the sign of each axis's last movement; zero is the mean of both
    spindle_deg: Floats | None = None  # (n,) by which the spindle turns the offset, right-handed about the tool's Z

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: Ints | Bools | slice) -> "Poses":
        """Return some of the poses."""
        return Poses(**{name: column[rows] for name, column in vars(self).items() if column is not None})


def carriage_effect(lever_mm: Floats) -> Floats:
    """Return (..., 3, 6): the displacement in µm per unit of a carriage's translations and rotations."""
    translation = np.broadcast_to(np.eye(3), (*lever_mm.shape[:-1], 3, 3))
    return np.concatenate([translation, -UM_PER_URAD_MM * cross_matrix(lever_mm)], axis=-1)


def squareness_effect(from_reference_mm: Floats) -> Floats:
    """Return (..., 3, 3): the displacement in µm per µrad of xwy, xwz and ywz."""
    effect = np.zeros((*from_reference_mm.shape[:-1], 3, 3))
    effect[..., 0, 0] = -from_reference_mm[..., 1]
    effect[..., 0, 1] = from_reference_mm[..., 2]
    effect[..., 1, 2] = -from_reference_mm[..., 2]
    return UM_PER_URAD_MM * effect


def turned(rotations: Floats | None, vectors: Floats, *, back: bool = False) -> Floats:
    """Return (n, 3, ...) vectors turned by (n, 3, 3) rotations, or by their inverses; None is no rotation."""
    if rotations is None:
        return vectors
    matrices = rotations.swapaxes(1, 2) if back else rotations
    return np.einsum("nij,nj->ni", matrices, vectors) if vectors.ndim == 2 else matrices @ vectors


class Kinematics:
    """A machine at a list of poses. All results are in the frame of the body from which the point is seen.

    ``axis_offsets_mm`` holds, for each rotary axis, an (n, 3) displacement of its centre. Such an offset can be too
    large for a first-order model, since it lengthens the lever arms of the other errors.
    """

    def __init__(self, machine: Machine, poses: Poses, axis_offsets_mm: list[Floats] | None = None) -> None:
        self._machine, self._poses = machine, poses
        self._positions = poses.positions if poses.between is None else poses.positions * poses.between
        self._centres_mm = {3 + k: np.array(axis.centre_mm) for k, axis in enumerate(machine.rotary)}
        for k, offset_mm in enumerate(axis_offsets_mm or ()):
            self._centres_mm[3 + k] = self._centres_mm[3 + k] + offset_mm
        self._turns = {3 + k: axis.rotations(self._positions[:, 3 + k]) for k, axis in enumerate(machine.rotary)}
        self._on_table = poses.on_table if poses.on_table is not None and poses.on_table.any() else None
        self._spindle = None
        if poses.spindle_deg is not None:
            self._spindle = Rotation.from_rotvec(np.outer(poses.spindle_deg, [0, 0, 1]), degrees=True).as_matrix()
        point_mm = self._tool_point_mm = self._seen_from_tool_mm()
        self._carried_mm: dict[int, Floats] = {}  # the point in the frame that each axis carries
        for axis in reversed(machine.sequence):
            self._carried_mm[axis] = point_mm
            point_mm = self._moved_mm(axis, point_mm)
        self._frames: dict[int, Floats | None] = {}  # the rotation that the axes before each axis make
        frame = None
        for axis in machine.sequence:
            self._frames[axis] = frame
            if axis in self._turns:
                frame = turned(frame, self._turns[axis])
        self._tool_frame = frame
        self.nominal_mm = point_mm
        if self._on_table is not None:
            self.nominal_mm = np.where(self._on_table[:, None], self._tool_point_mm, point_mm)

    @cached_property
    def orientations(self) -> Floats:
        """(n, 3, 3) nominal rotation of the body that carries the point, which turns a change of its offset."""
        frames = np.broadcast_to(np.eye(3), (len(self._poses), 3, 3)) if self._tool_frame is None else self._tool_frame
        of_point = frames if self._spindle is None else frames @ self._spindle
        if self._on_table is None:
            return of_point
        return np.where(self._on_table[:, None, None], frames.swapaxes(1, 2), of_point)

    @cached_property
    def effects(self) -> Floats:
        """(n, 3, n_errors): the displacement in µm of each point per unit of each error, in the machine's order."""
        machine, between = self._machine, self._poses.between
        blocks = [self._of_axis(axis, carriage_effect(self.lever_mm(axis))) for axis in range(3)]
        from_reference_mm = self._poses.positions[:, :3] - machine.reference_mm
        if between is not None:
            from_reference_mm = from_reference_mm * between[:, :3]
        blocks.append(turned(self._frames[0], squareness_effect(from_reference_mm)))
        blocks += [self._of_axis(axis, self._rotary_effect(axis)) for axis in self._turns]
        if machine.spindle:
            about = [3 + AXES.index(name[2]) for name in machine.spindle]
            effect = turned(self._tool_frame, carriage_effect(self._tool_point_mm)[..., about])
            blocks.append(effect * self.on_spindle[:, None, None])
        return self._as_observed(np.concatenate(blocks, axis=-1))

    @cached_property
    def axis_directions(self) -> Floats | None:
        """(n, 3, 3): how the point moves per unit reading of X, Y and Z, a column each; None where along these."""
        if self._frames[0] is None and self._poses.between is None and self._on_table is None:
            return None
        directions = np.broadcast_to(np.eye(3), (len(self._poses), 3, 3))
        if self._poses.between is not None:
            directions = directions * self._poses.between[:, None, :3]
        return self._as_observed(turned(self._frames[0], directions))

    @property
    def angle_effects(self) -> Floats:
        """(n, 3, n_rotary): the displacement in µm per µrad of each rotary axis's positioning error."""
        if not self._machine.rotary:
            return np.zeros((len(self._poses), 3, 0))
        return self.effects[..., [self._machine.errors.index(name) for name in self._machine.positioning[3:]]]

    @property
    def on_spindle(self) -> Bools:
        """(n,) whether the point is carried by the end of the chain."""
        reaches = np.ones(len(self._poses), dtype=bool)
        if self._poses.between is not None:
            reaches = self._poses.between[:, self._machine.sequence[-1]]
        return reaches if self._on_table is None else reaches & ~self._on_table

    def lever_mm(self, axis: int) -> Floats:
        """Return the (n, 3) lever arm of an axis's rotations, in the frame that the axis carries.

        For a linear axis it is the offset, as a head turns it, plus the travel of the linear axes that follow.
        """
        if axis in self._centres_mm:
            return np.asarray(self._carried_mm[axis] - self._centres_mm[axis])
        return np.asarray(self._carried_mm[axis] - self._machine.carries[axis] * self._machine.reference_mm)

    def _rotary_effect(self, axis: int) -> Floats:
        """Return the (n, 3, 10) effect of the six profiles and four location errors, in the frame before the axis."""
        rotary, turn, lever_mm = self._machine.rotary[axis - 3], self._turns[axis], self.lever_mm(axis)
        profiles = turn @ rotary.frame @ carriage_effect(lever_mm @ rotary.frame)
        # To turn about a displaced line is to undo the displacement, turn, and make it again.
        displaced = carriage_effect(turned(turn, lever_mm)) - turn @ carriage_effect(lever_mm)
        across = rotary.frame[:, rotary.across]
        return np.concatenate([profiles, displaced[..., :3] @ across, displaced[..., 3:] @ across], axis=-1)

    def _of_axis(self, axis: int, effect: Floats) -> Floats:
        effect = turned(self._frames[axis], effect)
        return effect if self._poses.between is None else effect * self._poses.between[:, axis, None, None]

    def _as_observed(self, effect: Floats) -> Floats:
        """Seen from the tool's side, a point on the table moves the other way."""
        if self._on_table is None:
            return effect
        return np.where(self._on_table[:, None, None], -turned(self._tool_frame, effect, back=True), effect)

    def _moved_mm(self, axis: int, point_mm: Floats, *, back: bool = False) -> Floats:
        if axis in self._turns:
            centre_mm = self._centres_mm[axis]
            return np.asarray(centre_mm + turned(self._turns[axis], point_mm - centre_mm, back=back))
        moved_mm = point_mm.astype(float)
        moved_mm[:, axis] += -self._positions[:, axis] if back else self._positions[:, axis]
        return moved_mm

    def _seen_from_tool_mm(self) -> Floats:
        on_tool_mm, point_mm = turned(self._spindle, self._poses.offsets_mm), self._poses.offsets_mm
        if self._on_table is None:
            return on_tool_mm
        for axis in self._machine.sequence:
            point_mm = self._moved_mm(axis, point_mm, back=True)
        return np.where(self._on_table[:, None], point_mm, on_tool_mm)


def effects(machine: Machine, positions: Floats, offsets_mm: Floats) -> Floats:
    """Return (n, 3, n_errors): the displacement in µm of the tool point per unit of each error."""
    return Kinematics(machine, Poses(positions, offsets_mm)).effects


def displaced_kinematics(machine: Machine, poses: Poses, errors: Floats) -> Kinematics:
    """Return the kinematics with each rotary axis where the (n, n_errors) errors put it."""
    offsets_mm = []
    for axis in machine.rotary:
        columns = [machine.errors.index(name) for name in location_errors_of(axis.name.lower())[:2]]
        offsets_mm.append(errors[:, columns] @ axis.frame[:, axis.across].T / UM_PER_MM)
    return Kinematics(machine, poses, offsets_mm)


def displacement_um(machine: Machine, poses: Poses, errors: Floats) -> Floats:
    """Return the (n, 3) sum of the effects of (n, n_errors) errors."""
    if machine.rotary or any(column is not None for column in (poses.between, poses.on_table, poses.spindle_deg)):
        return np.asarray(np.einsum("nik,nk->ni", displaced_kinematics(machine, poses, errors).effects, errors))
    parts = (errors @ _affine_effects(machine)).reshape(-1, 7, 3)
    places_mm = np.hstack([poses.positions, poses.offsets_mm])
    return np.asarray(parts[:, 0] + np.einsum("nk,nki->ni", places_mm, parts[:, 1:]))


@lru_cache(maxsize=8)
def _affine_effects(machine: Machine) -> Floats:
    """Without rotary axes the effects are affine in reading and offset, so seven samples hold them all."""
    samples = np.eye(7, 6, k=-1)
    basis = effects(machine, samples[:, :3], samples[:, 3:])
    basis[1:] -= basis[0]
    return basis.reshape(21, -1).T
