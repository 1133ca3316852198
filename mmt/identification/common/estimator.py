"""What both identifications offer to the uncertainty evaluation."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mmt.measurements.disturbances import Disturbances
from mmt.measurements.observations import Observations
from mmt.model.error_map import ErrorMap
from mmt.model.machine import Machine
from multilat.arrays import Bools, Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials:
    """A campaign repeated on the identified machine. Trials are on the last axis."""

    noise_um: NDArray[np.floating]  # (n, t) each observation less what it would be without noise
    shifts_um: Floats | None = None  # (3, n_runs, t) of the reflector against its station, by its mounting
    stated_mountings_um: Floats | None = None  # (3, n_runs, t) stated less true offsets, where those are unknowns


class Estimator(Protocol):
    """A finished identification that can be differentiated and repeated.

    Its *outputs* are the error values, the three reversals, and then x, y and z of each run's station in µm.
    """

    @property
    def observations(self) -> Observations:
        """The lengths that were used."""

    @property
    def error_map(self) -> ErrorMap:
        """The identified errors."""

    @property
    def stations_mm(self) -> Floats:
        """(n_runs, 3), in the machine's frame."""

    @property
    def dead_paths_mm(self) -> Floats:
        """(n_beams,)."""

    @property
    def sigmas_um(self) -> Floats:
        """(n,) standard deviations by which the lengths were weighted."""

    @property
    def disturbances(self) -> Disturbances:
        """The sizes of what many lengths share: those declared, or more where the residuals show it."""

    @property
    def sights(self) -> Floats:
        """(n, 3) the direction of each coordinate in the frame of its station; zero for a length."""

    @property
    def recalibrated(self) -> bool:
        """Whether the scale readings, and not the nominal positions, say where a length was taken."""

    def gains(self, rows: slice) -> Floats:
        """Return the (rows, n_outputs) change of the outputs per µm of some observations."""

    @property
    def mounting_gains(self) -> Floats | None:
        """(3 n_runs, n_outputs): the same for the stated offsets, axis by axis; None unless mountings are unknowns."""

    def motions(self) -> tuple[Floats, Floats]:
        """Return the (n, 3) error in µm and rotation in µrad of the identified machine at the nominal positions."""

    @property
    def trial_bytes(self) -> int:
        """About how much memory ``refit`` takes for each trial."""

    def refit(self, trials: Trials) -> tuple[Floats, Bools]:
        """Identify each trial; return its (n_outputs, t) errors against the truth, and which converged."""


def output_slices(machine: Machine) -> tuple[slice, slice, slice]:
    """Return where the error values, the reversals and the stations stand among the outputs."""
    return slice(0, machine.n_values), slice(machine.n_values, machine.n_values + 3), slice(machine.n_values + 3, None)


def n_outputs(fit: Estimator) -> int:
    """Return the number of an estimator's outputs."""
    return fit.error_map.machine.n_values + 3 + fit.stations_mm.size
