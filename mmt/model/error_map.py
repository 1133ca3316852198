"""The errors of one machine, and the volumetric error that they cause."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from mmt.model.interpolation import MARGIN_MM, Interpolator, stretches
from mmt.model.kinematics import Kinematics, Poses, displaced_kinematics, displacement_um
from mmt.model.machine import NO_OFFSET, Machine, mesh_mm
from mmt.model.map_terms import MapTerm, Shapes, constant_play, shapes_of
from mmt.model.names import POSITIONING, is_profile, position_unit, vdi_name
from mmt.model.patterns import Patterns, between_nodes, pattern_covariances_um2, pattern_fields_um
from mmt.model.rotary_axis import into_travel_deg
from multilat.arguments import checked
from multilat.arrays import Bools, Floats, Ints, evenly, row_blocks
from multilat.errors import Finding, GeometryError, InputError

UNDETERMINED_SHARE = 1e-3  # share of an undetermined combination that a result may carry
NO_LEVER = 1e-9  # µm per unit: below this an error has no effect on a point
_BLOCK = 2048  # points at a time, where a row per point and value is needed


class OutsideMapError(GeometryError):
    """A point at which the map does not give the error.

    Parameters
    ----------
    message : the cause and the cure.
    index : the point's place in the request.
    """

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


@checked(may_be_nan=("values", "reversal_um"))
@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorMap:
    """Error values in µm and µrad on a machine's nodes, with what is known of their uncertainty.

    Attributes
    ----------
    machine : the chain of axes and its nodes.
    values : (n_values,) in the order of ``machine.errors``, each profile node by node; NaN where nothing was measured.
    covariance : (n_values, n_values), zero where nothing was measured.
    blind : (n_values, k) the null space: orthonormal combinations that the data left free. ``values`` is then one of
        many solutions, so read ``determined_values``. Predictions that are the same for all of them still work.
    reversal_um : (3,) mean lost motion of each linear axis, NaN if not identified: moving in the positive direction,
        the axis stops short of the profile by half of it. The profiles are the mean of both directions.
    patterns : what the map does not correct, such as ripple, where a calibration looked for it.
    terms : what it corrects besides the profiles: play, bending, and detail between nodes. A term of play takes the
        place of its axis's ``reversal_um``.
    term_covariance : (k, n_values + k) of the terms' k coefficients, with the values and then with each other.

    Examples
    --------
    >>> machine = Machine.from_travel("XYZ", (0, 1000), (0, 600), (0, 400))
    >>> scale_error = ErrorMap.from_profiles(machine, {"xtx": lambda x_mm: 0.01 * x_mm})
    >>> scale_error.error_um([[250, 0, 0]]).round(3).tolist()
    [[2.5, 0.0, 0.0]]
    """

    machine: Machine
    values: Floats
    covariance: Floats | None = None
    blind: Floats | None = None
    reversal_um: Floats | None = None
    patterns: Patterns | None = None
    terms: tuple[MapTerm, ...] = ()
    term_covariance: Floats | None = None

    @classmethod
    def from_profiles(cls, machine: Machine, errors: Mapping[str, ArrayLike | Callable[[Floats], ArrayLike]]) -> Self:
        """Build a map from known errors.

        Parameters
        ----------
        machine : the chain of axes and its nodes.
        errors : by VDI or ISO name, in µm and µrad: a constant, the values at the nodes, or a function of the axis's
            position. Errors that are not named are zero.

        Returns
        -------
        A map without covariance.

        Raises
        ------
        InputError : for a name that is no error of the machine.
        """
        values = np.zeros(machine.n_values)
        for spelling, error in errors.items():
            name = vdi_name(spelling)
            if name is None or name not in machine.errors:
                raise InputError(_no_such_error(machine, spelling))
            values[machine.slices[name]] = error(machine.nodes_of(name)) if callable(error) else error
        return cls(machine=machine, values=values)

    @cached_property
    def determined_values(self) -> Floats:
        """``values`` with NaN wherever the data did not determine one."""
        if self.blind is None:
            return self.values
        return np.where(np.linalg.norm(self.blind, axis=1) > UNDETERMINED_SHARE, np.nan, self.values)

    @property
    def standard_uncertainties(self) -> Floats:
        """(n_values,), NaN where the value or the covariance is unknown."""
        variances = np.nan if self.covariance is None else np.maximum(np.diag(self.covariance), 0)
        return np.where(np.isnan(self.determined_values), np.nan, np.sqrt(variances))

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The errors that lack a value at one node or more."""
        return tuple(name for name in self.machine.errors if np.isnan(self[name]).any())

    @cached_property
    def extent(self) -> Floats:
        """(n_axes, 2) the range of each axis that its measured profiles share, in mm or degrees."""
        extent = np.array([(nodes[0], nodes[-1]) for nodes in self.machine.nodes])
        for name in filter(self.gives, self.machine.profiles):
            axis, known = self.machine.axis_of(name), self.machine.nodes_of(name)[self.known(name)]
            extent[axis] = extent[axis].clip(known[0], known[-1])
        return extent

    @property
    def extent_mm(self) -> Floats:
        """(3, 2) the same for the linear axes."""
        return self.extent[:3]

    def __getitem__(self, name: str) -> Floats:
        """Return the determined values of one error, by its VDI or ISO name: a profile's nodes, or one constant."""
        part = self.machine.slices.get(vdi_name(name) or name)
        if part is None:
            raise KeyError(_no_such_error(self.machine, name))
        return self.determined_values[part]

    def __repr__(self) -> str:
        nodes = ", ".join(
            f"{axis} {len(own)}" for axis, own in zip(self.machine.letters.upper(), self.machine.nodes, strict=True)
        )
        covariance = "without" if self.covariance is None else "with"
        return (
            f"<ErrorMap of chain {self.machine.chain}: {len(self.machine.errors)} errors; nodes {nodes}; {covariance} "
            "covariance>"
        )

    def linear_axes(self) -> "ErrorMap":
        """Return the map of the three linear axes alone.

        With the rotary axes held at any angles it gives the machine's error but for a constant, along the linear
        axes. Its offset runs from the end of the last linear axis to the tool point, as a head has turned it.
        """
        if not self.machine.rotary and not self.machine.spindle:
            return self
        machine = self.machine.linear_axes()
        own, blind = slice(machine.n_values), None
        if self.blind is not None:
            directions, shares, _ = np.linalg.svd(self.blind[own], full_matrices=False)
            blind = directions[:, shares > UNDETERMINED_SHARE] if np.any(shares > UNDETERMINED_SHARE) else None
        covariance = None if self.covariance is None else self.covariance[own, own]
        places, terms = linear_places(self), tuple(term for term in self.terms if term.axis < 3)
        return replace(
            self,
            machine=machine,
            values=self.values[own],
            covariance=covariance,
            blind=blind,
            terms=terms,
            term_covariance=_term_covariance_at(self, places),
        )

    @property
    def play(self) -> Floats:
        """(n_values,) each error when approached in the negative direction, less that in the positive one.

        Along an axis's own motion this is its lost motion. NaN where the map does not know it.
        """
        coefficients = np.concatenate([[], *(term.coefficients for term in self._all_terms)])
        return np.asarray(self._to_play(self._all_terms, coefficients[:, None])[:, 0])

    @property
    def play_uncertainties(self) -> Floats:
        """(n_values,) the standard uncertainties of ``play``; NaN where the map has none."""
        if self.term_covariance is None:
            return np.full(self.machine.n_values, np.nan)
        weights = self._to_play(self.terms, np.eye(len(self.term_covariance)))
        variances = np.sum(weights @ self.term_covariance[:, self.machine.n_values :] * weights, axis=1)
        return np.asarray(np.sqrt(variances.clip(0)))

    def _to_play(self, terms: tuple[MapTerm, ...], coefficients: Floats) -> Floats:
        """Return the (n_values, m) play at the measured nodes, for (k, m) coefficients of some terms."""
        machine, result = self.machine, np.full((self.machine.n_values, max(coefficients.shape[1], 1)), np.nan)
        for term, own in zip(terms, term_slices(terms), strict=True):
            if term.kind == "play":
                shapes = shapes_of(machine, term.kind, term.axis)
                at_nodes = shapes.functions[term.axis](machine.nodes[term.axis])
                for error in np.unique(shapes.errors):
                    rows = machine.slices[machine.errors[error]]
                    result[rows] = (at_nodes * (shapes.errors == error)) @ coefficients[own]
        result[np.isnan(self.values)] = np.nan
        return result[:, : coefficients.shape[1]]

    @cached_property
    def _all_terms(self) -> tuple[MapTerm, ...]:
        """The terms, and then the play of those axes for which only ``reversal_um`` is given."""
        with_play = {term.axis for term in self.terms if term.kind == "play"}
        stated_um = () if self.reversal_um is None else self.reversal_um
        stated = [(axis, size) for axis, size in enumerate(stated_um) if np.isfinite(size) and axis not in with_play]
        return (*self.terms, *(constant_play(*one) for one in stated))

    @cached_property
    def _shapes(self) -> list[Shapes]:
        return [shapes_of(self.machine, term.kind, term.axis) for term in self._all_terms]

    @checked
    def poses(
        self,
        points_mm: ArrayLike,
        offset_mm: ArrayLike = NO_OFFSET,
        angles_deg: ArrayLike | None = None,
        approach: ArrayLike | None = None,
    ) -> Poses:
        """Check the arguments of ``error_um``, and join them.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        angles_deg : (n_rotary,) or (n, n_rotary) readings of the rotary axes, in the order of the alphabet.
        approach : (n_axes,) or (n, n_axes) the direction of each axis's last movement; see ``error_um``.

        Returns
        -------
        The poses, for ``error_at_um``.

        Raises
        ------
        InputError : if the shapes do not fit each other or the machine.
        """
        points = np.atleast_2d(np.asarray(points_mm, dtype=float))
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"Points have the shape {points.shape}. Give one row of x, y, z for each point.")
        offsets, rotary = np.broadcast_to(np.asarray(offset_mm, dtype=float), points.shape), self.machine.rotary
        angles = np.atleast_2d(np.asarray(() if angles_deg is None else angles_deg, dtype=float))
        if angles.shape not in ((1, len(rotary)), (len(points), len(rotary))):
            if not rotary:
                raise InputError("Angles are given, and the map has no rotary axis. Leave them out.")
            raise InputError(
                f"The map has the rotary axes {' and '.join(axis.name for axis in rotary)}. Give their angles in that "
                "order, once or for each point; or use the map of its linear axes alone."
            )
        if rotary:
            points = np.hstack([points, np.broadcast_to(into_travel_deg(rotary, angles), (len(points), len(rotary)))])
        if approach is None:
            return Poses(points, offsets)
        signs = np.sign(np.atleast_2d(np.asarray(approach, dtype=float)))
        if signs.shape not in ((1, points.shape[1]), points.shape):
            axes = ", ".join(self.machine.letters.upper())
            raise InputError(f"The approach has the shape {signs.shape}. Give +1, -1 or 0 for each of {axes}.")
        return Poses(points, offsets, approach=np.broadcast_to(signs, points.shape))

    def error_um(
        self,
        points_mm: ArrayLike,
        offset_mm: ArrayLike = NO_OFFSET,
        *,
        margin_mm: float = MARGIN_MM,
        angles_deg: ArrayLike | None = None,
        approach: ArrayLike | None = None,
    ) -> Floats:
        """Return the volumetric errors, actual minus nominal, in the frame of the workpiece.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        offset_mm : (3,) or (n, 3) offset of the tool point from the end of the chain, with all angles at zero.
        margin_mm : how far beyond the measured nodes a point may lie.
        angles_deg : (n_rotary,) or (n, n_rotary) readings of the rotary axes, in the order of the alphabet.
        approach : (n_axes,) or (n, n_axes) +1 or -1 for the direction in which each axis last moved. Zero, and the
            default, give the mean of both directions; so does an axis whose play the map does not know.

        Returns
        -------
        (n, 3) errors in µm.

        Raises
        ------
        OutsideMapError : for a point beyond the margin, or one that depends on an undetermined error.
        """
        return self.error_at_um(self.poses(points_mm, offset_mm, angles_deg, approach), margin_mm=margin_mm)

    def error_at_um(self, poses: Poses, *, margin_mm: float = MARGIN_MM) -> Floats:
        """Return ``error_um`` for ``poses``, which may also leave some axes out of the chain.

        Parameters
        ----------
        poses : from ``poses``, or from ``Run.poses``.
        margin_mm : how far beyond the measured nodes a point may lie.

        Returns
        -------
        (n, 3) errors in µm.

        Raises
        ------
        OutsideMapError : where ``error_um`` would.
        """
        return displacement_um(self.machine, poses, self._answerable(poses, margin_mm))

    def contributions_um(
        self,
        points_mm: ArrayLike,
        offset_mm: ArrayLike = NO_OFFSET,
        *,
        margin_mm: float = MARGIN_MM,
        angles_deg: ArrayLike | None = None,
    ) -> Floats:
        """Return the part of ``error_um`` that each error causes, with what the terms add to it.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        margin_mm : how far beyond the measured nodes a point may lie.
        angles_deg : (n_rotary,) or (n, n_rotary) readings of the rotary axes, in the order of the alphabet.

        Returns
        -------
        (n, 3, n_errors) in µm, in the order of ``machine.errors``.

        Raises
        ------
        OutsideMapError : where ``error_um`` would.
        """
        poses = self.poses(points_mm, offset_mm, angles_deg)
        local = self._answerable(poses, margin_mm)
        return displaced_kinematics(self.machine, poses, local).effects * local[:, None, :]

    def _answerable(self, poses: Poses, margin_mm: float) -> Floats:
        """Return the local errors, with zero for those that are unknown and have no effect; else refuse."""
        local, machine = self._local(poses.positions, margin_mm), self.machine
        if np.isnan(local).any():
            if (missing := self._missing(local, poses)).any():
                raise self._refusal(poses, missing)
            local = np.nan_to_num(local)
        if (free := self._depends_on_null_space(poses, margin_mm)).any():
            index = int(free.argmax())
            sensitivity = np.abs(self._sensitivity(poses.take(slice(index, index + 1)), margin_mm)[0]).max(axis=0)
            left_open = (sensitivity > NO_LEVER) & np.isnan(self.determined_values)
            raise _undetermined(poses, index, [name for name, part in machine.slices.items() if left_open[part].any()])
        for term, shapes in zip(self._all_terms, self._shapes, strict=True):
            by_error = term.coefficients[:, None] * np.eye(len(machine.errors))[shapes.errors]
            for rows in row_blocks(len(poses), _BLOCK):
                local[rows] += shapes.at(poses.take(rows)) @ by_error
        return local

    def covers(
        self, points_mm: ArrayLike, offset_mm: ArrayLike = NO_OFFSET, *, angles_deg: ArrayLike | None = None
    ) -> Bools:
        """Return at which points ``error_um`` gives an answer.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        angles_deg : (n_rotary,) or (n, n_rotary) readings of the rotary axes, in the order of the alphabet.

        Returns
        -------
        (n,) true where it does.
        """
        poses = self.poses(points_mm, offset_mm, angles_deg)
        missing = self._missing(self._local(poses.positions, MARGIN_MM), poses)
        return ~(missing.any(axis=1) | self._depends_on_null_space(poses, MARGIN_MM))

    def covered_grid_mm(self, offset_mm: ArrayLike = NO_OFFSET, count: int = 9) -> Floats:
        """Return nodes, spread over the volume, at which the map answers for an offset.

        Rotary axes stand at their reference angles.

        Parameters
        ----------
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        count : the most nodes per axis.

        Returns
        -------
        (n, 3) scale positions; n is at most ``count**3``.
        """
        lines = []
        for axis, nodes_mm in enumerate(self.machine.nodes_mm):
            known_mm = nodes_mm[self.known(POSITIONING[axis])]
            lines.append(known_mm[evenly(len(known_mm), count)])
        grid_mm = mesh_mm(lines)
        return np.asarray(grid_mm[self.covers(grid_mm, offset_mm, angles_deg=self.machine.reference_deg)])

    @checked
    def local_errors(
        self, points_mm: Floats, *, margin_mm: float = MARGIN_MM, angles_deg: ArrayLike | None = None
    ) -> Floats:
        """Return each error's own value at the positions of the axes, without the terms.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        margin_mm : how far beyond the measured nodes a point may lie.
        angles_deg : (n_rotary,) or (n, n_rotary) readings of the rotary axes, in the order of the alphabet.

        Returns
        -------
        (n, n_errors) in µm and µrad; NaN where an error has none.
        """
        return self._local(self.poses(points_mm, NO_OFFSET, angles_deg).positions, margin_mm)

    def _local(self, positions: Floats, margin_mm: float) -> Floats:
        local = np.empty((len(positions), len(self.machine.errors)))
        for columns, axis, curve in self._curves:
            local[:, columns] = curve(positions[:, axis], margin_mm)
        columns, places = self._constants
        local[:, columns] = self.values[places]
        return local

    @checked
    def rotation_urad(self, points_mm: Floats, *, margin_mm: float = MARGIN_MM) -> Floats:
        """Return the rotation of the end of the last linear axis; one that is not known counts as zero.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        margin_mm : how far beyond the measured nodes a point may lie.

        Returns
        -------
        (n, 3) right-handed rotations about X, Y and Z, in µrad.
        """
        carriages = self.linear_axes().local_errors(points_mm, margin_mm=margin_mm)[:, :18].reshape(-1, 3, 6)
        return np.asarray(np.nansum(carriages[..., 3:], axis=1))

    def sensitivity(
        self,
        points_mm: ArrayLike,
        offset_mm: ArrayLike = NO_OFFSET,
        *,
        margin_mm: float = MARGIN_MM,
        angles_deg: ArrayLike | None = None,
    ) -> Floats:
        """Return the derivative of ``error_um`` by the values. It does not check that the map covers the points.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        margin_mm : how far beyond the measured nodes a point may lie.
        angles_deg : (n_rotary,) or (n, n_rotary) readings of the rotary axes, in the order of the alphabet.

        Returns
        -------
        (n, 3, n_values) in µm per µm, or per µrad.
        """
        return self._sensitivity(self.poses(points_mm, offset_mm, angles_deg), margin_mm)

    def _sensitivity(self, poses: Poses, margin_mm: float) -> Floats:
        machine, effect = self.machine, Kinematics(self.machine, poses).effects
        result = np.empty((len(poses), 3, machine.n_values))
        for columns, axis, interpolator in self._interpolators:
            weights = np.nan_to_num(interpolator.weights(poses.positions[:, axis], margin_mm))
            for column in columns:
                result[..., machine.slices[machine.errors[column]]] = effect[..., column, None] * weights[:, None]
        columns, places = self._constants
        result[..., places] = effect[..., columns]
        return result

    def covariance_um2(
        self,
        points_mm: ArrayLike,
        offset_mm: ArrayLike = NO_OFFSET,
        *,
        angles_deg: ArrayLike | None = None,
        approach: ArrayLike | None = None,
    ) -> Floats | None:
        """Return the covariance of each point's error, with that of the terms and with the patterns.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        angles_deg : (n_rotary,) or (n, n_rotary) readings of the rotary axes, in the order of the alphabet.
        approach : (n_axes,) or (n, n_axes) the direction of each axis's last movement; see ``error_um``.

        Returns
        -------
        (n, 3, 3) in µm², or None if the map has no covariance.
        """
        if self.covariance is None:
            return None
        poses = self.poses(points_mm, offset_mm, angles_deg, approach)
        result = np.empty((len(poses), 3, 3))
        for block in row_blocks(len(poses), _BLOCK):
            rows = whole_sensitivity(self, poses.take(block))
            weighted = times_covariance(self, rows.reshape(-1, rows.shape[2])).reshape(rows.shape)
            result[block] = weighted @ rows.swapaxes(1, 2)
            if self.patterns is not None:
                result[block] += pattern_covariances_um2(self.patterns, self.machine, poses.take(block))
        return result

    def joint_covariance_um2(
        self,
        points_mm: ArrayLike,
        offset_mm: ArrayLike = NO_OFFSET,
        *,
        angles_deg: ArrayLike | None = None,
        approach: ArrayLike | None = None,
    ) -> Floats | None:
        """Return the covariance of all points' errors together, with that of the terms and with the patterns.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        angles_deg : (n_rotary,) or (n, n_rotary) readings of the rotary axes, in the order of the alphabet.
        approach : (n_axes,) or (n, n_axes) the direction of each axis's last movement; see ``error_um``.

        Returns
        -------
        (3 n, 3 n) in µm², point by point; or None if the map has no covariance.
        """
        if self.covariance is None:
            return None
        poses = self.poses(points_mm, offset_mm, angles_deg, approach)
        rows = whole_sensitivity(self, poses).reshape(3 * len(poses), -1)
        result = times_covariance(self, rows) @ rows.T
        if self.patterns is not None:
            for fields_um in pattern_fields_um(self.patterns, self.machine, poses).values():
                result += (by_row_um := fields_um.reshape(len(rows), -1)) @ by_row_um.T
        return np.asarray(result)

    def assumptions(self, points_mm: ArrayLike) -> tuple[Finding, ...]:
        """Say what predictions at some points take for granted.

        Parameters
        ----------
        points_mm : (n, 3) scale readings.

        Returns
        -------
        A note if any of them lies between nodes where nothing was measured; else nothing.
        """
        if self.patterns is None:
            return ()
        between = between_nodes(self.machine, self.linear_axes().poses(points_mm).positions).any(axis=0)
        if not (
            axes := [
                name for name, flag in zip("XYZ", between & np.isnan(self.patterns.ripple_um), strict=True) if flag
            ]
        ):
            return ()
        message = (
            f"All measured points lay on the nodes of {' and '.join(axes)}. Between them the errors are assumed to be "
            "smooth: ripple, such as that of a screw's pitch, is neither in the result nor in its uncertainty."
        )
        return (Finding("between-nodes", message, "note"),)

    def known(self, name: str) -> Bools:
        """Return which nodes of a profile were measured.

        Parameters
        ----------
        name : the error's VDI name.

        Returns
        -------
        (n_nodes,) true at each node with a value.
        """
        return ~np.isnan(self.values[self.machine.slices[name]])

    def gives(self, name: str) -> bool:
        """Return whether an error is known anywhere; the zero that the gauge gives a profile does not count.

        Parameters
        ----------
        name : the error's VDI name.

        Returns
        -------
        True if it has a value.
        """
        return bool(self.known(name).sum() > (1 if is_profile(name) else 0))

    @cached_property
    def _constants(self) -> tuple[list[int], list[int]]:
        """Where the constants stand among the errors, and among the values."""
        machine, names = self.machine, self.machine.constants
        return [machine.errors.index(name) for name in names], [machine.slices[name].start for name in names]

    @cached_property
    def _interpolators(self) -> list[tuple[list[int], int, Interpolator]]:
        """Profiles that share an axis and their measured nodes share one spline."""
        machine = self.machine
        groups: dict[tuple[int, bytes], list[int]] = {}
        for name in machine.profiles:
            key = machine.axis_of(name), self.known(name).tobytes()
            groups.setdefault(key, []).append(machine.errors.index(name))
        return [
            (columns, axis, machine.interpolator(axis, self.known(machine.errors[columns[0]])))
            for (axis, _), columns in groups.items()
        ]

    @cached_property
    def _curves(self) -> list[tuple[list[int], int, Callable[[Floats, float], Floats]]]:
        errors = [self.values[part] for part in self.machine.slices.values()]
        return [
            (columns, axis, interpolator.curve(np.stack([errors[column] for column in columns], axis=1)))
            for columns, axis, interpolator in self._interpolators
        ]

    def __getstate__(self) -> dict[str, object]:
        """Leave the cached splines behind when a map goes to a worker."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _sensitivity_blocks(self, poses: Poses, margin_mm: float) -> Iterator[Floats]:
        return (self._sensitivity(poses.take(rows), margin_mm) for rows in row_blocks(len(poses), _BLOCK))

    def _missing(self, local: Floats, poses: Poses) -> Bools:
        """Return (n, n_errors): the errors that have no value at a point and yet move it."""
        unknown = np.isnan(local)
        if not unknown.any():
            return unknown
        return np.asarray(unknown & (np.abs(Kinematics(self.machine, poses).effects).max(axis=1) > NO_LEVER))

    def _depends_on_null_space(self, poses: Poses, margin_mm: float) -> Bools:
        if self.blind is None or not len(poses):
            return np.zeros(len(poses), dtype=bool)
        moves = np.concatenate([rows @ self.blind for rows in self._sensitivity_blocks(poses, margin_mm)])
        if self.machine.rotary:
            # One tool does not show where a head's axes lie along it. That shifts all its poses alike, as a work
            # offset does, and the linear axes' gauge leaves the same freedom.
            at_reference = replace(poses, positions=np.broadcast_to(self.machine.reference, poses.positions.shape))
            moves -= np.concatenate([rows @ self.blind for rows in self._sensitivity_blocks(at_reference, margin_mm)])
        return np.asarray(np.linalg.norm(moves, axis=(1, 2)) > UNDETERMINED_SHARE)

    def _refusal(self, poses: Poses, missing: Bools) -> OutsideMapError:
        index = int(missing.any(axis=1).argmax())
        names = [name for name, lacking in zip(self.machine.errors, missing[index], strict=True) if lacking]
        for name in names:
            if is_profile(name) and self.gives(name):
                nodes, unit = self.machine.nodes_of(name), position_unit(name[0])
                covered = [f"{nodes[s[0]]:g} to {nodes[s[-1]]:g}" for s in stretches(self.known(name))]
                return OutsideMapError(
                    f"{name[0].upper()} = {poses.positions[index, self.machine.axis_of(name)]:g} {unit} is outside the "
                    f"map, which gives {name} from {', '.join(covered)} {unit} and does not extrapolate. Use machine "
                    "coordinates inside that range, or calibrate this stretch.",
                    index,
                )
        return _undetermined(poses, index, names)


class HasErrorMap(Protocol):
    """A result that holds a map, such as a ``Calibration``."""

    @property
    def error_map(self) -> ErrorMap:
        """The map."""


MapLike = ErrorMap | HasErrorMap


def as_error_map(source: MapLike) -> ErrorMap:
    """Return the map itself, or the one that a result holds."""
    if not isinstance(error_map := getattr(source, "error_map", source), ErrorMap):
        raise InputError(f"A {type(source).__name__} is no error map. Give an ErrorMap, or a result that has one.")
    return error_map


def term_slices(terms: tuple[MapTerm, ...]) -> list[slice]:
    """Return where each term stands among the coefficients of all."""
    ends = np.cumsum([len(term.coefficients) for term in terms], dtype=int).tolist()
    return [slice(end - len(term.coefficients), end) for term, end in zip(terms, ends, strict=True)]


def whole_values(error_map: ErrorMap) -> Floats:
    """Return a map's values, followed by the coefficients of its terms."""
    return np.concatenate([error_map.values, *(term.coefficients for term in error_map.terms)])


def linear_places(error_map: ErrorMap) -> Ints:
    """Return where those of ``error_map.linear_axes()`` stand among a map's ``whole_values``."""
    of_values = np.arange(error_map.machine.n_values) < error_map.machine.linear_axes().n_values
    of_terms = [np.full(len(term.coefficients), term.axis < 3) for term in error_map.terms]
    return np.flatnonzero(np.concatenate([of_values, *of_terms]))


def with_reversal(error_map: ErrorMap, reversal_um: Floats) -> ErrorMap:
    """Return a map with the (3,) constant lost motion of its linear axes in place of all the play that it had."""
    kept = [np.full(len(term.coefficients), term.kind != "play") for term in error_map.terms]
    places = np.flatnonzero(np.concatenate([np.ones(error_map.machine.n_values, dtype=bool), *kept]))
    terms = tuple(term for term in error_map.terms if term.kind != "play")
    return replace(
        error_map, reversal_um=reversal_um, terms=terms, term_covariance=_term_covariance_at(error_map, places)
    )


def _term_covariance_at(error_map: ErrorMap, places: Ints) -> Floats | None:
    """Return ``term_covariance`` for some places among the map's ``whole_values``."""
    if error_map.term_covariance is None:
        return None
    count = error_map.machine.n_values
    return error_map.term_covariance[np.ix_(places[places >= count] - count, places)]


def whole_sensitivity(error_map: ErrorMap, poses: Poses) -> Floats:
    """Return the (n, 3, n_values + k) derivatives of the errors at some poses by the map's ``whole_values``."""
    parts = [error_map._sensitivity(poses, MARGIN_MM)]
    if error_map.terms:
        effects = Kinematics(error_map.machine, poses).effects
        parts += [
            effects[..., one.errors] * one.at(poses)[:, None] for one in error_map._shapes[: len(error_map.terms)]
        ]
    return np.concatenate(parts, axis=2)


def times_covariance(error_map: ErrorMap, rows: Floats) -> Floats:
    """Return (m, n_values + k) rows times the covariance of the map's ``whole_values``; zero where it has none."""
    count, result = error_map.machine.n_values, np.zeros(rows.shape)
    if error_map.covariance is not None:
        result[:, :count] = rows[:, :count] @ error_map.covariance
    if error_map.term_covariance is not None:
        result[:, count:] = rows[:, :count] @ error_map.term_covariance[:, :count].T
        result += rows[:, count:] @ error_map.term_covariance
    return result


def assumptions_between_nodes(error_map: ErrorMap) -> tuple[Finding, ...]:
    """Return what a map assumes at a point that lies on no node of any axis."""
    return error_map.assumptions([[nodes_mm[:2].mean() for nodes_mm in error_map.machine.nodes_mm]])


def _no_such_error(machine: Machine, name: str) -> str:
    return f"{name!r} is not one of the {len(machine.errors)} errors: {', '.join(machine.errors)}."


def _undetermined(poses: Poses, index: int, names: list[str]) -> OutsideMapError:
    x, y, z = poses.positions[index, :3]
    return OutsideMapError(
        f"At ({x:g}, {y:g}, {z:g}) mm and this offset the error depends on {', '.join(names)}, which the map "
        "leaves undetermined. Use the offset that was measured, or measure those errors.",
        index,
    )
