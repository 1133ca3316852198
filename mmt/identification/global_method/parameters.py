"""The unknowns that describe the machine in the global method."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mmt.identification.common.basis import AxisBasis, Basis, measured_positions
from mmt.model.kinematics import Kinematics, Poses
from mmt.model.machine import Machine
from mmt.model.names import ERRORS, STRAIGHTNESS, profiles_of, unit
from multilat.arrays import Bools, Floats, evenly

_SAMPLED_POSES = 2000
_SHORTEST_LEVER = 1e-3  # µm per µrad: a lever arm under a millimetre
_SHORTEST_TRAVEL_MM = 1.0  # all linear axes may be parked
_ROTARY_LEVER_MM = 300.0  # the tilts of a rotary axis act on the tool or the workpiece, however large the machine
# Errors that stand in for each other do so wave by wave, so the longest waves of each profile show all such cases.
# With more, a campaign of few poses would leave combinations open that mean nothing.
_JUDGED_WAVES = 3


@dataclass(frozen=True, slots=True, eq=False)
class Profile:
    """How the parameters make up one profile."""

    name: str
    axis: int
    parameters: slice
    combinations: Floats  # (functions of the axis, parameters)


@dataclass(frozen=True, slots=True, eq=False)
class Waves:
    """The parameters of a smooth profile, or of two that the gauge binds, as far as a prior holds them.

    The longest wave of each profile is left free, so that an error which the data hardly shows stays uncertain.
    """

    name: str  # of the first profile
    parameters: slice
    numbers: Floats  # how many times shorter each wave is than the first of them
    scale: float  # the parameter of a wave with an rms of one


class Parameters:
    """The machine's unknowns, in the gauge: those of the profiles, axis by axis, and then the constants.

    One unit of any of them moves the far end of the machine by about a micrometre, so that their uncertainties
    can be compared. *Coefficients* are those of each axis's basis functions, six to a function, followed by the
    constants in µm and µrad.
    """

    def __init__(self, machine: Machine, poses: Poses, basis: Basis, smooth_axes: Collection[int] = ()) -> None:
        """``poses`` say which nodes are reached, and which errors have a lever arm.

        The parameters of ``smooth_axes`` are waves, from the longest to the shortest.
        """
        self._idle: set[str] = set()
        if machine.rotary:
            sizes = np.abs(Kinematics(machine, poses.take(evenly(len(poses), _SAMPLED_POSES))).effects).max(axis=(0, 1))
            self._idle = {name for name, size in zip(machine.errors, sizes, strict=True) if size < _SHORTEST_LEVER}
        self.machine = machine
        self.axes = [
            AxisBasis(machine, axis, measured_positions(machine, poses, axis), basis, smooth=axis in smooth_axes)
            for axis in range(len(machine.letters))
        ]
        self.unit_urad = float(1e3 / max(np.ptp(machine.travel_mm, axis=1).max(), _SHORTEST_TRAVEL_MM))
        self.profiles: list[Profile] = []
        self.waves: list[Waves] = []
        start, short_waves = 0, list[int]()
        for axis, functions in enumerate(self.axes):
            for names, combinations in self._groups(axis):
                own = slice(start, start + combinations.shape[1])
                if axis in smooth_axes and combinations.shape[1] > len(names):
                    combinations, curvatures = functions.as_waves(combinations)
                    held = curvatures[len(names) :].clip(1e-14 * curvatures[-1])
                    scale = float(np.sqrt(functions.known.sum()))
                    self.waves.append(
                        Waves(names[0], slice(start + len(names), own.stop), (held / held[0]) ** 0.25, scale)
                    )
                    short_waves += range(start + _JUDGED_WAVES * len(names), own.stop)
                for name, part in zip(names, np.split(combinations, len(names)), strict=True):
                    self.profiles.append(Profile(name, axis, own, self._unit(name) * part))
                start = own.stop
        unknown = [name not in machine.parked_errors for name in machine.constants]
        self._to_constants = np.diag([self._unit(name) for name in machine.constants])[:, unknown]
        self.size = start + sum(unknown)
        self.constants = slice(start, self.size)
        self.short_waves = np.array(short_waves, dtype=np.intp)  # which the data need not determine without the prior
        self._starts = np.cumsum([0, *(6 * axis.at_nodes.shape[1] for axis in self.axes)])
        self.n_coefficients = int(self._starts[-1]) + len(machine.constants)

    def coefficients_of(self, parameters: Floats) -> Floats:
        """Return the (n_coefficients, k) coefficients of (size, k) parameters."""
        result = np.empty((self.n_coefficients, parameters.shape[1]))
        for profile in self.profiles:
            result[self._rows(profile)] = profile.combinations @ parameters[profile.parameters]
        result[self._starts[-1] :] = self._to_constants @ parameters[self.constants]
        return result

    def derivatives_of(self, by_coefficient: Floats) -> Floats:
        """Return (size, k) derivatives by the parameters from (n_coefficients, k) ones by the coefficients."""
        result = np.zeros((self.size, by_coefficient.shape[1]))
        for profile in self.profiles:
            result[profile.parameters] += profile.combinations.T @ by_coefficient[self._rows(profile)]
        result[self.constants] = self._to_constants.T @ by_coefficient[self._starts[-1] :]
        return result

    @cached_property
    def waves_of_coefficients(self) -> sparse.csr_array:
        """(held waves, n_coefficients): the parameters of all ``waves``, in their order, that coefficients have."""
        blocks = [sparse.csr_array((0, self.n_coefficients))]
        for waves in self.waves:
            profiles = [
                one for one in self.profiles if one.parameters.start < waves.parameters.stop == one.parameters.stop
            ]
            rows = np.concatenate([np.arange(self.n_coefficients)[self._rows(one)] for one in profiles])
            inverse = np.linalg.pinv(np.vstack([one.combinations for one in profiles]))[-len(waves.numbers) :]
            blocks.append(sparse.csr_array(inverse) @ sparse.eye_array(self.n_coefficients, format="csr")[rows])
        return sparse.vstack(blocks, format="csr")

    @cached_property
    def values_of_coefficients(self) -> sparse.csr_array:
        """(n_values, n_coefficients): a value depends on the few functions that reach its node."""
        machine, entries = self.machine, []
        for profile in self.profiles:
            at_nodes = sparse.coo_array(self.axes[profile.axis].at_nodes)
            rows = machine.slices[profile.name].start + at_nodes.row
            entries.append((at_nodes.data, rows, self._rows(profile).start + 6 * at_nodes.col))
        rows = np.array([machine.slices[name].start for name in machine.constants])
        entries.append((np.ones(len(rows)), rows, self._starts[-1] + np.arange(len(rows))))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, places), shape=(machine.n_values, self.n_coefficients))

    @cached_property
    def to_values(self) -> Floats:
        """(n_values, size) the values that each parameter gives."""
        return np.asarray(self.values_of_coefficients @ self.coefficients_of(np.eye(self.size)))

    def _rows(self, profile: Profile) -> slice:
        which = profiles_of(profile.name[0]).index(profile.name)
        return slice(self._starts[profile.axis] + which, self._starts[profile.axis + 1], 6)

    @property
    def known(self) -> Bools:
        """(n_values,) the values at nodes that the campaign reaches."""
        known = np.ones(self.machine.n_values, dtype=bool)
        for profile in self.profiles:
            known[self.machine.slices[profile.name]] = self.axes[profile.axis].known
        return known

    def _unit(self, name: str) -> float:
        if unit(name) == "um":
            return 1.0
        if not self.machine.linear_axes().moving_axes:
            return 1e3 / _ROTARY_LEVER_MM
        return self.unit_urad if name in ERRORS else max(self.unit_urad, 1e3 / _ROTARY_LEVER_MM)

    def _groups(self, axis: int) -> Iterator[tuple[list[str], Floats]]:
        """Yield the profiles that the gauge binds together, with their combinations one above the other."""
        functions, names = self.axes[axis], profiles_of(self.machine.letters[axis])
        plain = functions.gauged(straightness=False)
        if axis < 3:
            straight = functions.gauged(straightness=True)
            yield from (([name], straight if name in STRAIGHTNESS else plain) for name in names)
            return
        rotary = self.machine.rotary[axis - 3]
        for kind in (names[:3], names[3:]):
            yield [kind[rotary.along]], plain
            pair = [kind[direction] for direction in rotary.across]
            if not self._idle.intersection(pair):
                yield pair, functions.gauged_across(rotary, [0, 1])
                continue
            # A tool on the spindle's axis shows no tilt about itself. The other tilt then gives the average line.
            for place, name in enumerate(pair):
                yield [name], functions.ungauged() if name in self._idle else functions.gauged_across(rotary, [place])
