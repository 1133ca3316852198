"""What both identifications offer to the uncertainty evaluation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mmt.measurements.disturbances import Disturbances
from mmt.measurements.observations import Observations
from mmt.model.error_map import ErrorMap, whole_values
from multilat.arrays import Bools, Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials:
    """A campaign repeated on the identified machine. Trials are on the last axis."""

    noise_um: NDArray[np.floating]  # (n, t) each observation less what it would be without noise
    shifts_um: Floats | None = None  # (3, n_runs, t) of the reflector against its station, by its mounting
    stated_mountings_um: Floats | None = None  # (3, n_runs, t) stated less true offsets, where those are unknowns
    prior_draws: Floats | None = None  # (n_priors, t) standard normal; see ``Estimator.prior_gains``


class Estimator(Protocol):
    """A finished identification that can be differentiated and repeated.

    Its *outputs* are the error values, the coefficients of the map's terms, and then x, y and z of each run's station
    in µm.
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
    def sizes(self) -> Mapping[Any, float]:
        """The size of each term of the fit that has one."""

    @property
    def checks(self) -> float:
        """The redundancy of the fit whose residuals gave those sizes."""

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

    @property
    def prior_gains(self) -> dict[str, Floats]:
        """By source, the (k, n_outputs) change of the outputs per standard deviation of the priors on the map.

        A prior draws play, bending or a smooth profile towards zero. The truth is not there, and what that does to
        the result is as uncertain as the prior is wide.
        """

    @property
    def n_priors(self) -> int:
        """The number of rows of all ``prior_gains``."""

    def motions(self) -> tuple[Floats, Floats]:
        """Return the (n, 3) error in µm and rotation in µrad of the identified machine at the nominal positions."""

    @property
    def trial_bytes(self) -> int:
        """About how much memory ``refit`` takes for each trial."""

    def refit(self, trials: Trials) -> tuple[Floats, Bools]:
        """Identify each trial; return its (n_outputs, t) errors against the truth, and which converged."""


def output_slices(error_map: ErrorMap) -> tuple[slice, slice, slice]:
    """Return where the error values, the coefficients of the terms and the stations stand among the outputs."""
    n_values, n_whole = error_map.machine.n_values, len(whole_values(error_map))
    return slice(0, n_values), slice(n_values, n_whole), slice(n_whole, None)


def n_outputs(fit: Estimator) -> int:
    """Return the number of an estimator's outputs."""
    return len(whole_values(fit.error_map)) + fit.stations_mm.size
