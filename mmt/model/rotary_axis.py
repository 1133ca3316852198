"""The nominal geometry of a rotary axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mmt.model.interpolation import evenly_spaced_nodes
from multilat.arguments import checked
from multilat.arrays import Floats, Vector, as_vector, cross_matrix
from multilat.errors import InputError
from multilat.reprs import short_repr

FULL_TURN_DEG = 360.0
_MOST_INTERVALS = 1000
_AT_A_LIMIT_DEG = 0.5  # a reading at the end of a travel overshoots it by less


@short_repr
@checked
@dataclass(frozen=True, kw_only=True, eq=False)
class RotaryAxis:
    """An axis that turns the tool, relative to the workpiece, right-handed by its reading (ISO 841).

    Attributes
    ----------
    name : ``"A"``, ``"B"`` or ``"C"``.
    nodes_deg : rising angles at which its profiles are stated.
    centre_mm : a point of the axis, with all angles at zero. For a table it is in scale readings; for a head
        it is counted from the end of the last linear axis, as the offset of the tool is.
    direction : unit vector along the axis.
    reference_deg : where its positioning error and its axial motion are zero.
    """

    name: str
    nodes_deg: Floats
    centre_mm: Vector
    direction: Vector
    reference_deg: float

    def __post_init__(self) -> None:
        _require_name(self.name)

    @classmethod
    @checked
    def from_travel(
        cls,
        name: str,
        travel_deg: ArrayLike,
        step_deg: float = 30.0,
        centre_mm: ArrayLike = (0.0, 0.0, 0.0),
        direction: ArrayLike | None = None,
        reference_deg: float | None = None,
    ) -> Self:
        """Put nodes ``step_deg`` apart from the lower limit, and a last one on the upper limit.

        Parameters
        ----------
        name : ``"A"``, ``"B"`` or ``"C"``.
        travel_deg : the two limits. A travel of exactly 360 degrees is periodic; a longer one is not.
        step_deg : the angle between nodes.
        centre_mm : (3,) a point of the axis.
        direction : (3,) of any length; by default +X for A, +Y for B and +Z for C.
        reference_deg : by default zero, or the limit that is nearest to it.

        Returns
        -------
        The axis.

        Raises
        ------
        InputError : for an empty travel, a step or direction of zero, or a reference outside the travel.

        Examples
        --------
        >>> RotaryAxis.from_travel("C", (0, 360), 90).periodic
        True
        """
        name = name.upper()
        _require_name(name)
        low, high = np.sort(np.asarray(travel_deg, dtype=float))
        if not 0 < high - low < np.inf:
            raise InputError(f"travel_deg of {name} spans {high - low:g} degrees. Give the two ends of the travel.")
        if not (high - low) / _MOST_INTERVALS <= step_deg < np.inf:
            raise InputError(f"step_deg of {name} is {step_deg:g}. Give the angle between nodes, such as 30.")
        along = np.eye(3)["ABC".index(name)] if direction is None else np.asarray(direction, dtype=float)
        if not 0 < np.linalg.norm(along) < np.inf:
            raise InputError(f"direction of {name} is {along.tolist()}. Give a vector along the axis.")
        reference = float(np.clip(0, low, high)) if reference_deg is None else reference_deg
        if not low <= reference <= high:
            raise InputError(f"reference_deg {reference:g} lies outside the travel of {name}. Move it inside.")
        return cls(
            name=name,
            nodes_deg=evenly_spaced_nodes(low, high, step_deg),
            centre_mm=as_vector(np.asarray(centre_mm, dtype=float)),
            direction=as_vector(along / np.linalg.norm(along)),
            reference_deg=float(reference),
        )

    @property
    def periodic(self) -> bool:
        """Whether the travel is one full turn, so that its two ends are one position."""
        return bool(abs(np.ptp(self.nodes_deg) - FULL_TURN_DEG) < 1e-6)

    @property
    def along(self) -> int:
        """0, 1 or 2: the direction of ``frame`` that lies along the axis."""
        return "ABC".index(self.name)

    @property
    def across(self) -> list[int]:
        """The two directions of ``frame`` that are square to the axis."""
        return [direction for direction in range(3) if direction != self.along]

    @cached_property
    def frame(self) -> Floats:
        """(3, 3) the directions of the axis's errors, a column each.

        They are X, Y and Z, turned by the smallest angle that lays one of them along an inclined axis.
        """
        usual, actual = np.eye(3)[self.along], np.array(self.direction)
        if usual @ actual < 0:
            actual = -actual
        turn = cross_matrix(np.cross(usual, actual))
        return np.asarray(np.eye(3) + turn + turn @ turn / (1 + usual @ actual))

    @checked
    def rotations(self, angles_deg: Floats) -> Floats:
        """Return the nominal rotations, by Rodrigues' formula.

        Parameters
        ----------
        angles_deg : (n,) readings of the axis.

        Returns
        -------
        (n, 3, 3) rotation matrices.
        """
        angles, turn = np.radians(angles_deg), cross_matrix(np.array(self.direction))
        factors = np.column_stack([np.ones(len(angles)), np.sin(angles), 1 - np.cos(angles)])
        return np.asarray(factors @ np.reshape([np.eye(3), turn, turn @ turn], (3, 9))).reshape(-1, 3, 3)

    def same_geometry(self, other: "RotaryAxis") -> bool:
        """Return whether two axes are one line; their nodes may differ.

        Parameters
        ----------
        other : the second axis.

        Returns
        -------
        True if name, centre and direction agree.
        """
        mine, theirs = (np.array([axis.centre_mm, axis.direction]) for axis in (self, other))
        return self.name == other.name and np.allclose(mine, theirs, rtol=0, atol=1e-6)


def _require_name(name: str) -> None:
    if name not in ("A", "B", "C"):
        raise InputError(f"A rotary axis cannot be called {name!r}. Call it A, B or C.")


def into_travel_deg(axes: Sequence[RotaryAxis], angles_deg: Floats) -> Floats:
    """Return (n, n_rotary) angles with those outside their travel brought into it by a whole turn, where one does.

    Many controls show every angle from 0 to 360 degrees, so that -10 reads 350.
    """
    if angles_deg.shape[1:] != (len(axes),) or not axes:
        return angles_deg
    low_deg, high_deg = np.transpose([axis.nodes_deg[[0, -1]] for axis in axes])

    def beyond_deg(angles: Floats) -> Floats:
        return np.asarray(np.maximum(low_deg - angles, angles - high_deg))

    turned_deg = angles_deg - FULL_TURN_DEG * np.sign(angles_deg - (low_deg + high_deg) / 2)
    bounded = [not axis.periodic for axis in axes]  # a periodic axis takes any angle as it is
    shown_wrapped = (beyond_deg(angles_deg) > _AT_A_LIMIT_DEG) & (beyond_deg(turned_deg) <= _AT_A_LIMIT_DEG)
    return np.where(shown_wrapped & bounded, turned_deg, angles_deg)
