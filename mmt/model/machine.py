"""A machine: its chain of up to three linear and two rotary axes, the nodes of its profiles, and its reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mmt.model.interpolation import ROTARY_DEGREE, Interpolator, evenly_spaced_nodes
from mmt.model.names import (
    AXES,
    ERRORS,
    POSITIONING,
    SPINDLE,
    is_profile,
    location_errors_of,
    position_unit,
    profiles_of,
)
from mmt.model.rotary_axis import RotaryAxis
from multilat.arguments import checked
from multilat.arrays import Bools, Floats, Vector, as_vector
from multilat.errors import InputError
from multilat.reprs import short_repr

NO_OFFSET = (0.0, 0.0, 0.0)
CHAINS = tuple("".join(order) for order in permutations("XYZ"))  # of the linear axes
MAX_NODES = 1000  # over all axes; the covariance grows with the square


def full_chain(chain: str) -> str:
    """Return a chain with the linear axes that it leaves out. Raises ``InputError`` for what is no chain.

    Those are parked, so their place does not matter. They are put after the other linear axes, or else first.

    >>> full_chain("CY"), full_chain("B")
    ('CYXZ', 'XYZB')
    """
    linear = "".join(letter for letter in chain if letter in "XYZ")
    if not set(chain) <= set("XYZABC") or len(set(chain)) < len(chain) or len(chain) - len(linear) > 2:
        raise InputError(
            f"The chain {chain!r} is not an order of the axes. List them from workpiece to tool: one of "
            f"{', '.join(CHAINS)}, with up to two of A, B and C, such as XYZCB for a head or CAYXZ for a trunnion. "
            "Axes that never move may be left out."
        )
    if linear not in chain:
        raise InputError(
            f"The chain {chain!r} has a rotary axis between two linear ones, which the model does not hold. List "
            "the axes of a table before the linear axes, and those of a head after them."
        )
    return chain.replace(linear, linear + "".join(letter for letter in "XYZ" if letter not in linear), 1)


def without_rotary_axes(chain: str) -> str:
    """Return the linear axes of a chain, in their order."""
    return "".join(letter for letter in chain if letter not in "ABC")


@short_repr
@checked
@dataclass(frozen=True, kw_only=True, eq=False)
class Machine:
    """The geometry on which the errors are defined.

    Axes are numbered X, Y, Z and then the rotary ones in the order of the alphabet. A vector of error *values*
    holds the errors in the order of ``errors``, each profile node by node; the 21 of the linear axes come first.

    Attributes
    ----------
    chain : the axes from workpiece to tool, such as ``"XYZ"``, ``"XYZCB"`` or ``"CAYXZ"``. A linear axis that it
        leaves out is parked: it has one node, where it stands, and its errors are zero.
    nodes_mm : rising scale positions, for X, Y and Z.
    reference_mm : where the profiles of the linear axes are zero, and their lever arms start.
    rotary : the rotary axes of the chain, in the order of the alphabet.
    spindle : those of ``sax``, ``say`` and ``saz`` that are errors of this machine. They turn the frame in which
        the offset is stated, and only mountings that are known well can show them.
    """

    chain: str
    nodes_mm: tuple[Floats, ...]
    reference_mm: Vector
    rotary: tuple[RotaryAxis, ...] = ()
    spindle: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        due = sorted(set(full_chain(self.chain)) - set("XYZ"))
        if (given := [axis.name for axis in self.rotary]) != due:
            raise InputError(
                f"The chain {self.chain} has the rotary axes {' and '.join(due) or 'none'}, and those described are "
                f"{' and '.join(given) or 'none'}. Give the travel and the centre of each rotary axis of the chain."
            )
        if not set(self.spindle) <= set(SPINDLE):
            raise InputError(f"The errors of the spindle are {', '.join(SPINDLE)}, not {', '.join(self.spindle)}.")

    @classmethod
    @checked
    def from_travel(
        cls,
        chain: str,
        x_mm: Sequence[float] | None = None,
        y_mm: Sequence[float] | None = None,
        z_mm: Sequence[float] | None = None,
        step_mm: ArrayLike = 50.0,
        reference_mm: ArrayLike | None = None,
        *,
        rotary: Sequence[RotaryAxis] = (),
    ) -> Self:
        """Put nodes ``step_mm`` apart from each lower limit, and a last one on the upper limit.

        Parameters
        ----------
        chain : the axes from workpiece to tool.
        x_mm, y_mm, z_mm : the two limits of each travel, as scale readings; a parked axis needs none.
        step_mm : one distance between nodes, or one for each axis.
        reference_mm : (3,) by default the lower limits. It also says where a parked axis stands.
        rotary : the rotary axes of the chain, in any order.

        Returns
        -------
        The machine.

        Raises
        ------
        InputError : for a chain, travel, step or reference that cannot be, and for too many nodes.

        Examples
        --------
        >>> Machine.from_travel("XYZ", (0, 120), (-100, 0), (0, 50)).nodes_mm[0].tolist()
        [0.0, 50.0, 100.0, 120.0]
        """
        travels_mm = [x_mm, y_mm, z_mm]
        for number, letter in enumerate(AXES):
            if letter not in chain.lower():
                travels_mm[number] = [0.0 if reference_mm is None else np.asarray(reference_mm, float)[number]] * 2
            elif travels_mm[number] is None:
                raise InputError(f"The chain {chain} has the axis {letter.upper()}. Give its travel as {letter}_mm.")
        travel_mm = np.sort(np.array(travels_mm, dtype=float), axis=1)
        steps_mm = np.broadcast_to(np.asarray(step_mm, dtype=float), 3)
        spans_mm = travel_mm[:, 1] - travel_mm[:, 0]
        for axis, span, step in zip(AXES, spans_mm, steps_mm, strict=True):
            if axis in chain.lower() and not 0 < span < np.inf:
                raise InputError(f"{axis}_mm spans {span:g} mm. Give the two ends of the travel.")
            if not 0 < step < np.inf:
                raise InputError(f"step_mm is {step:g}. Give the distance between nodes, above zero.")
        if (count := np.sum(spans_mm / steps_mm + 1) + sum(len(axis.nodes_deg) for axis in rotary)) > MAX_NODES:
            raise InputError(
                f"The travels and step_mm make {count:.0f} nodes; the limit is {MAX_NODES} over all "
                "axes. Raise step_mm, and check that the travels are in millimetres."
            )
        reference = travel_mm[:, 0] if reference_mm is None else np.asarray(reference_mm, dtype=float)
        if not np.all((reference >= travel_mm[:, 0]) & (reference <= travel_mm[:, 1])):
            raise InputError(f"reference_mm {reference.tolist()} lies outside the travel. Move it inside.")
        return cls(
            chain=chain.upper(),
            nodes_mm=tuple(
                evenly_spaced_nodes(low, high, step) for (low, high), step in zip(travel_mm, steps_mm, strict=True)
            ),
            reference_mm=as_vector(reference),
            rotary=tuple(sorted(rotary, key=lambda axis: axis.name)),
        )

    def linear_axes(self) -> "Machine":
        """Return the machine of the three linear axes alone."""
        return Machine(chain=without_rotary_axes(self.chain), nodes_mm=self.nodes_mm, reference_mm=self.reference_mm)

    @cached_property
    def moving_axes(self) -> tuple[int, ...]:
        """The numbers of the axes that the chain names; the others are parked."""
        return tuple(axis for axis, letter in enumerate(self.letters) if letter.upper() in self.chain)

    @cached_property
    def parked_errors(self) -> tuple[str, ...]:
        """The errors that are zero because their axis is parked: its profiles, and its squareness to the others."""
        parked = set(AXES) - set(self.chain.lower())
        return tuple(name for name in ERRORS if name[0] in parked or (not is_profile(name) and name[2] in parked))

    @cached_property
    def positioning(self) -> tuple[str, ...]:
        """For each axis, the error along its own motion, such as ``xtx`` or ``crz``."""
        return (*POSITIONING, *(f"{axis.name.lower()}r{AXES[axis.along]}" for axis in self.rotary))

    @cached_property
    def letters(self) -> str:
        """The axes by their numbers, in lower case, such as ``"xyzbc"``."""
        return AXES + "".join(axis.name.lower() for axis in self.rotary)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the axis positions, such as ``x_mm`` and ``c_deg``."""
        return tuple(f"{letter}_{position_unit(letter)}" for letter in self.letters)

    @property
    def nodes(self) -> tuple[Floats, ...]:
        """The nodes of every axis, in mm or degrees."""
        return (*self.nodes_mm, *(axis.nodes_deg for axis in self.rotary))

    @property
    def reference_deg(self) -> Floats:
        """(n_rotary,) the reference angles."""
        return np.array([axis.reference_deg for axis in self.rotary])

    @property
    def reference(self) -> Floats:
        """(n_axes,) the reference position of every axis, in mm or degrees."""
        return np.concatenate([self.reference_mm, self.reference_deg])

    @property
    def travel_mm(self) -> Floats:
        """(3, 2) lower and upper limit of each linear axis."""
        return np.array([(nodes[0], nodes[-1]) for nodes in self.nodes_mm])

    @cached_property
    def sequence(self) -> tuple[int, ...]:
        """The numbers of all axes, from workpiece to tool."""
        return tuple(self.letters.index(letter) for letter in full_chain(self.chain).lower())

    @property
    def order(self) -> tuple[int, ...]:
        """The numbers of the linear axes, from workpiece to tool."""
        return tuple(axis for axis in self.sequence if axis < 3)

    @cached_property
    def carries(self) -> Floats:
        """(3, 3), one at ``[k, j]`` where linear axis ``j`` comes after linear axis ``k`` in the chain."""
        place = np.argsort(self.order)
        return (place[None, :] > place[:, None]).astype(float)

    @cached_property
    def errors(self) -> tuple[str, ...]:
        """The names of all errors: the 21, six profiles and four location errors a rotary axis, and the spindle's."""
        rotary = (name for axis in self.letters[3:] for name in profiles_of(axis) + location_errors_of(axis))
        return (*ERRORS, *rotary, *self.spindle)

    @property
    def profiles(self) -> tuple[str, ...]:
        """The errors that change along a travel, six for each axis."""
        return tuple(name for name in self.errors if is_profile(name))

    @property
    def constants(self) -> tuple[str, ...]:
        """The errors that are one number each: squareness and location."""
        return tuple(name for name in self.errors if not is_profile(name))

    def axis_of(self, profile: str) -> int:
        """Return the axis along which a profile runs.

        Parameters
        ----------
        profile : its VDI name.

        Returns
        -------
        The axis's number: 0 to 2 for X, Y and Z, and then the rotary axes.
        """
        return self.letters.index(profile[0])

    def nodes_of(self, name: str) -> Floats:
        """Return the nodes of an error.

        Parameters
        ----------
        name : its VDI name.

        Returns
        -------
        (n_nodes,) positions in mm or degrees; for a constant, one NaN.
        """
        return self.nodes[self.axis_of(name)] if is_profile(name) else np.full(1, np.nan)

    def is_periodic(self, axis: int) -> bool:
        """Return whether an axis closes on itself.

        Parameters
        ----------
        axis : its number.

        Returns
        -------
        True for a rotary axis with a travel of one full turn.
        """
        return axis >= 3 and self.rotary[axis - 3].periodic

    def is_head(self, axis: RotaryAxis) -> bool:
        """Return whether a rotary axis comes after the linear ones.

        Parameters
        ----------
        axis : one of ``rotary``.

        Returns
        -------
        True if it turns the tool, and False if it turns the table.
        """
        return full_chain(self.chain).index(axis.name) > full_chain(self.chain).index("X")

    def interpolator(self, axis: int, known: Bools) -> Interpolator:
        """Return the interpolation along an axis.

        Parameters
        ----------
        axis : its number.
        known : (n_nodes,) the nodes that have a value.

        Returns
        -------
        An object whose ``weights(positions)`` are the (n, n_nodes) weights of the nodes.
        """
        if axis < 3:
            return Interpolator(self.nodes_mm[axis], known)
        return Interpolator(self.nodes[axis], known, ROTARY_DEGREE, periodic=self.is_periodic(axis))

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each error stands in a vector of values."""
        sizes = [len(self.nodes_of(name)) for name in self.errors]
        ends = np.cumsum(sizes).tolist()
        return {name: slice(end - size, end) for name, size, end in zip(self.errors, sizes, ends, strict=True)}

    @property
    def n_values(self) -> int:
        """Length of a vector of values."""
        return self.slices[self.errors[-1]].stop  # type: ignore[no-any-return]

    def axis_slice(self, axis: int) -> slice:
        """Return where the six profiles of an axis stand in a vector of values.

        Parameters
        ----------
        axis : its number.

        Returns
        -------
        The slice.
        """
        first, *_, last = profiles_of(self.letters[axis])
        return slice(self.slices[first].start, self.slices[last].stop)

    @property
    def squareness_slice(self) -> slice:
        """Where ``xwy``, ``xwz`` and ``ywz`` stand in a vector of values."""
        return slice(self.slices["xwy"].start, self.slices["ywz"].stop)

    @property
    def offset_errors(self) -> tuple[str, ...]:
        """The four rotations of the linear axes that only a reflector offset reveals."""
        _, middle, last = (AXES[axis] for axis in self.order)
        return (f"{middle}r{last}", *(f"{last}r{axis}" for axis in AXES))

    def grid_mm(self, count: int = 9) -> Floats:
        """Return points spread evenly over the volume, its corners included.

        Parameters
        ----------
        count : the points per axis.

        Returns
        -------
        (count**3, 3) scale positions.
        """
        return mesh_mm([np.linspace(low, high, count) for low, high in self.travel_mm])


def mesh_mm(lines_mm: Sequence[Floats]) -> Floats:
    """Return the (n, n_lines) crossings of positions along several axes; the last changes fastest."""
    return np.stack(np.meshgrid(*lines_mm, indexing="ij"), axis=-1).reshape(-1, len(lines_mm))
