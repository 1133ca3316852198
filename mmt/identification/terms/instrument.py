"""Terms of the instrument and its set-up. They are estimated and taken off the observations."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import sparse

from mmt.identification.terms.term import Found, Sightlines, Term, independent
from mmt.measurements.observations import Kind, Observations
from mmt.model.kinematics import UM_PER_URAD_MM, turned
from multilat.arrays import UM_PER_MM, Bools, Floats, Ints, Vector, per_run, summing_matrix
from multilat.errors import Finding
from multilat.lengths.interferometer import beams
from multilat.residuals.components import Component

POINTS_AT_EACH_ANGLE = 6  # of the spindle, at least; with fewer, the angles' errors pass for its centre line
_MOST_SETTINGS = 40  # of the spindle in a run; more are the readings of an encoder, and are taken as right


@dataclass(frozen=True, kw_only=True)
class DeadPaths(Term):
    """An unknown in µm for each unbroken beam; that of a run of coordinates has no effect."""

    free: bool = True

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        observations = sightlines.observations
        by_beam = summing_matrix(observations.beam, int(observations.beam.max()) + 1)
        return independent(-by_beam.multiply(~observations.coordinates).T)


@dataclass(frozen=True, kw_only=True)
class Turns(Term):
    """Three small angles in µrad, about X, Y and Z, for each set-up that measures coordinates."""

    free: bool = True

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        observations = sightlines.observations
        setups = summing_matrix(observations.setup, int(observations.setup.max()) + 1)[turning_setups(observations)]
        return independent(sparse.hstack([setups.multiply(about).T for about in _turn_columns(sightlines).T]))


def turning_setups(observations: Observations) -> Ints:
    """Return the set-ups that have an orientation."""
    return np.unique(observations.setup[observations.coordinates])


def _turn_columns(sightlines: Sightlines) -> Floats:
    um_per_urad = UM_PER_URAD_MM * np.cross(sightlines.directions, sightlines.beams_mm)
    return np.asarray(um_per_urad * sightlines.observations.coordinates[:, None])


@dataclass(frozen=True, kw_only=True)
class Latency(Term):
    """The delay in ms of each moving run's observations behind its readings.

    Where a run has two clocks, its change from start to end follows, after the delays of all runs.
    """

    free: bool = True

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        observations = sightlines.observations
        linear, rotary = np.hsplit(observations.velocities, [3])
        um_per_ms = np.sum(sightlines.along_axes * linear, axis=1)
        um_per_ms += np.sum(sightlines.um_per_urad * 1e3 * np.radians(rotary), axis=1)
        runs, moving = summing_matrix(observations.run, observations.n_runs), moving_runs(observations)
        changing = moving[observations.two_clocks[observations.first_rows[moving]]]
        delays, changes = runs[moving].multiply(-um_per_ms), runs[changing].multiply(-um_per_ms * observations.progress)
        return independent(sparse.hstack([delays.T, changes.T]))


def moving_runs(observations: Observations) -> Ints:
    """Return the runs that were measured in motion."""
    return np.unique(observations.run[observations.velocities.any(axis=1)])


@dataclass(frozen=True, kw_only=True)
class SpindleAngles(Term):
    """By how many degrees the spindle misses each angle at which it stands, whether set by hand or by the control.

    A reflector one millimetre beside the centre line moves by 17 µm for each.
    """

    source: ClassVar[str] = "spindle"

    def component(self, sightlines: Sightlines) -> Component | None:
        """See ``Term``."""
        observations, run = sightlines.observations, sightlines.observations.run
        if sightlines.mountings_mm is None or not observations.spindle_turns.any():
            return None
        if not (settings := spindle_settings(observations)).shape[1]:
            return None
        swings_mm = np.cross([0, 0, np.radians(1)], observations.offsets_mm + sightlines.mountings_mm[run])
        effects = np.sum(sightlines.directions * turned(sightlines.kinematics.orientations, swings_mm), axis=1)
        return independent(settings.multiply(UM_PER_MM * effects[:, None]))


def spindle_settings(observations: Observations) -> sparse.csr_array:
    """Return (n, k) ones at the rows of each stretch in which a spindle that is turned stands at one angle."""
    run = observations.run
    begins = (np.diff(observations.spindle_deg, prepend=0) != 0) | (np.diff(run, prepend=-1) != 0)
    wanted = observations.spindle_turns & (np.bincount(run, begins) <= _MOST_SETTINGS)
    by_setting = summing_matrix(np.cumsum(begins) - 1, int(begins.sum()))
    return sparse.csr_array(by_setting[wanted[run[begins]]].T)


@dataclass(frozen=True, kw_only=True)
class Drift(Term):
    """By how many µm each run's lengths drift from its start to its end, along a straight line in time.

    Attributes
    ----------
    run : the only one that drifts; None for all of them.
    """

    source: ClassVar[str] = "drift"
    run: int | None = None

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        observations = sightlines.observations
        drifting = observations.along_beam & (self.run is None or observations.run == self.run)
        return independent(per_run((observations.progress * drifting)[:, None], observations.run))


def likeliest_drift(observations: Observations, misfits_um: Floats, sigmas_um: Floats) -> Drift:
    """Return the drift of that run whose misfits have the clearest slope in time."""
    slopes = observations.progress * observations.along_beam / sigmas_um
    products, squares = (np.bincount(observations.run, slopes * one) for one in (misfits_um / sigmas_um, slopes))
    return Drift(run=int(np.argmax(products**2 / squares.clip(1e-12))), free=True)


@dataclass(frozen=True, kw_only=True)
class DistanceConstant(Term):
    """By how many µm all of a tracker's distances are too long, as a wrong reflector or home distance makes them."""

    free: bool = True

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        return independent((sightlines.observations.kind == Kind.ALONG)[:, None].astype(float))

    def finding(self, found: Found) -> Finding:
        """See ``Term``."""
        estimate = found.estimates[self]
        size_um, u_um = estimate.values[0], estimate.uncertainties[0]
        return Finding(
            "distance-constant",
            f"All of the tracker's distances are {abs(size_um):.0f} +- {2 * u_um:.0f} um too "
            f"{'long' if size_um > 0 else 'short'}. That constant was estimated and removed. Check the reflector's "
            "constant and the tracker's home distance.",
        )


@dataclass(frozen=True, kw_only=True)
class Knock(Term):
    """A move of the instrument in µm along X, Y and Z, from one point on; for a tracker, then its turn in µrad.

    The beam counts as broken there too, which a knock may well do.

    Attributes
    ----------
    run : in which it happened. It lasts through the later runs of the same set-up.
    index : of the first point after it, within that run.
    rough_mm : about how far the instrument moved. With it the columns hold for a move of millimetres too.
    """

    run: int
    index: int
    rough_mm: Vector = field(default=(0.0, 0.0, 0.0), compare=False)
    free: bool = True

    def rows(self, observations: Observations) -> Bools:
        """Return the rows that were measured after it, before the instrument was set up again."""
        later = (observations.run > self.run) | ((observations.run == self.run) & (observations.index >= self.index))
        return np.asarray(later & (observations.setup == observations.setup[observations.first_rows[self.run]]))

    def component(self, sightlines: Sightlines) -> Component:
        """See ``Term``."""
        rows = self.rows(sightlines.observations)
        columns = knock_columns(sightlines, self.rough_mm) * rows[:, None]
        return independent(columns if sightlines.observations.coordinates[rows].any() else columns[:, :3])


def knock_columns(sightlines: Sightlines, rough_mm: Vector = (0.0, 0.0, 0.0)) -> Floats:
    """Return the (n, 6) change of the observations per µm that the instrument moves, and per µrad that it turns."""
    # A length changes by the move along the beam that it has halfway, and not at the start.
    halfway = beams(sightlines.beams_mm, np.array(rough_mm) / 2)[1]
    directions = np.where(sightlines.observations.coordinates[:, None], sightlines.directions, halfway)
    return np.hstack([-directions, _turn_columns(sightlines)])
