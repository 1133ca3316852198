"""What goes into the reduction of a log, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from multilat.arrays import Floats, Ints
from multilat.errors import Finding
from multilat.logs.stops import Stops

MM_PER_DEG = 5.0  # about the arc of a point 300 mm from the axis

Form = Literal["list", "stream", "stream and trace", "repeated rows", "in motion"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Log:
    """The complete samples of one file, in order. Positions are in mm, and then any angles in degrees."""

    name: str
    rows: Ints  # (n,) in the file
    time_s: Floats | None = None  # (n,) strictly rising
    values_mm: Floats | None = None  # (n, 1) lengths, or (n, 3) a tracker's coordinates
    positions: Floats | None = None  # (n, n_axes)
    linear_axes: int = 3
    resolution_s: float = 0.0  # of stamps that are coarser than the times are known
    lacking_times: str = ""  # why the file's times could not be used

    @property
    def mm_per_unit(self) -> Floats:
        """(n_axes,) counts each angle as an arc, so that one threshold serves all axes."""
        assert self.positions is not None
        return arc_factors(self.positions, self.linear_axes)

    @property
    def positions_mm(self) -> Floats:
        """The positions in those millimetres."""
        assert self.positions is not None
        return self.positions * self.mm_per_unit

    def place(self, sample: int) -> str:
        """Return how a message names a sample."""
        when = "" if self.time_s is None else f", {self.time_s[sample] - self.time_s[0]:.1f} s after its start"
        return f"{self.name}, row {self.rows[sample]}{when}"


def arc_factors(positions: Floats, linear_axes: int = 3) -> Floats:
    """Return the (n_axes,) millimetres per unit of each axis."""
    return np.where(np.arange(positions.shape[1]) < linear_axes, 1.0, MM_PER_DEG)


@dataclass(frozen=True, kw_only=True, eq=False)
class Carrier:
    """How the positions of the axes place the reflector; by default it is at the first three."""

    reflectors_mm: Callable[[Floats], Floats] = lambda positions: positions[:, :3]
    orientations: Callable[[Floats], Floats] | None = None  # (n, 3, 3) of its mounting, where axes turn that
    station_mm: Floats | None = None  # roughly, if it is known
    within_travel: Callable[[Floats], Floats] | None = None  # takes an angle that is shown as 350 degrees to -10


@dataclass(frozen=True, slots=True, kw_only=True)
class LogSummary:
    """What was made of a log. Points are numbered from one, in their list or among the trace's stops.

    Attributes
    ----------
    file : the name of the log.
    form : as which of the five forms it was recognised.
    samples : the rows that it has.
    used : the rows that the fit gets.
    lost_points : those at which no stop was found.
    doubled_points : those at which the machine stopped twice.
    doubtful_points : those that were left out, since another stop or point would pair as well.
    unpaired_rows : the rows at which further stops begin, such as feed holds.
    clock_offset_s : the controller's clock less the instrument's, at the start.
    clock_rate_ppm : by how much the controller's clock runs faster.
    accelerating_percent : the share of the moving samples that was left out for hard acceleration.
    shifted_ms : the part of a large latency that was removed before the fit.
    """

    file: str
    form: Form
    samples: int
    used: int
    lost_points: tuple[int, ...] = ()
    doubled_points: tuple[int, ...] = ()
    doubtful_points: tuple[int, ...] = ()
    unpaired_rows: tuple[int, ...] = ()
    clock_offset_s: float | None = None
    clock_rate_ppm: float | None = None
    accelerating_percent: float | None = None
    shifted_ms: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Reduced:
    """One row for each usable stop, or for each chosen sample of a log in motion."""

    summary: LogSummary
    samples: Ints  # (m,) of the instrument's log, from the middle of each stop
    values_mm: Floats  # (m, 1) or (m, 3)
    positions: Floats  # (m, n_axes)
    approach: Floats  # (m, n_axes) the sign of each axis's last movement
    commanded: bool = False  # the positions are planned ones, and no readings
    averaged_um2: Floats | None = None  # (m,) the variance within a stop, which its mean is rid of
    velocities: Floats | None = None  # (m, n_axes) per second, for rows in motion
    stops: Stops | None = None  # all that were found
    stop_points: Ints | None = None  # for each of them, the number of its point; zero if it was not used
    findings: tuple[Finding, ...] = ()  # on the times
