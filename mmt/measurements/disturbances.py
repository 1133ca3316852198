"""Disturbances that many observations share: four with a memory in time, the reflector's, and two in space."""

from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
from scipy import sparse

from mmt.measurements.observations import Kind, Observations
from mmt.model.kinematics import Kinematics, turned
from mmt.model.machine import Machine
from mmt.model.patterns import bending_root, between_nodes, polynomials
from multilat.arrays import Floats
from multilat.lengths.interferometer import beams
from multilat.residuals.components import Component, Memory, process_in_time
from multilat.residuals.disturbances import beam_components
from multilat.sparse_products import stored_in_full

SCALES = Memory(10_800.0, 300.0, 6, across_runs=True)
OF_THE_ROOM = (
    "air_wander_um_per_m",
    "position_wander_um",
    "scale_wander_um_per_m",
    "dead_path_wander_um",
    "reflector_form_um",
)
RIPPLES = ("ripple_x_um", "ripple_y_um", "ripple_z_um")
# Positions between the nodes of an axis that each get an unknown: in any case, and if most were visited twice.
_FEW_POSITIONS, _MOST_POSITIONS = 120, 400


@dataclass(frozen=True, slots=True, kw_only=True)
class Disturbances:
    """The standard deviation of each disturbance. A fit estimates them from its residuals, from these sizes upward.

    Attributes
    ----------
    air_wander_um_per_m : of the index that the weather station misses; it lasts minutes.
    position_wander_um : of the tool point against the station, per axis; it lasts half an hour.
    scale_wander_um_per_m : of each scale's length about its mean over the campaign; it lasts hours.
    dead_path_wander_um : of all lengths alike, as when the instrument warms up; it lasts half an hour.
    reflector_form_um : of the reflector's error with the direction of the beam; it is new in each run.
    bending_um : rms length of a smooth field that no rigid-body error holds.
    ripple_x_um, ripple_y_um, ripple_z_um : of an axis's position between its nodes, about its profile.
    pitches_mm : the period of each axis's ripple, where enough positions were measured to find one; else zero.
    """

    air_wander_um_per_m: float = 0.0
    position_wander_um: float = 0.0
    scale_wander_um_per_m: float = 0.0
    dead_path_wander_um: float = 0.0
    reflector_form_um: float = 0.0
    bending_um: float = 0.0
    ripple_x_um: float = 0.0
    ripple_y_um: float = 0.0
    ripple_z_um: float = 0.0
    pitches_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def sizes(self) -> dict[str, float]:
        """The standard deviations that are not zero, by name."""
        return {name: size for name, size in asdict(self).items() if name != "pitches_mm" and size > 0}


ALL_DISTURBANCES = (*OF_THE_ROOM, "bending_um", *RIPPLES)


def components(
    machine: Machine,
    observations: Observations,
    names: Collection[str],
    *,
    beams_mm: Floats,
    directions: Floats,
    along_axes: Floats,
    pitches_mm: tuple[float, float, float],
) -> dict[str, Component]:
    """Return those of the named disturbances that can act on the observations, each of size one.

    ``beams_mm`` (n, 3) run from the station to the reflector. ``directions`` and ``along_axes`` are the derivatives
    of the observations by the beam and by the travel of X, Y and Z.
    """
    if not names:
        return {}
    time_s, run, positions_mm = observations.time_s, observations.run, observations.nominal_mm
    at_reflector = beams(beams_mm, np.zeros(3))[1]
    if machine.rotary and "reflector_form_um" in names:
        at_reflector = turned(Kinematics(machine, observations.poses()).orientations, at_reflector, back=True)
    along_beam = (observations.kind <= Kind.ALONG).astype(float)
    growth = 1e-3 * along_axes * (positions_mm - machine.travel_mm[:, 0])
    builders: dict[str, Callable[[], Component | None]] = {
        **beam_components(time_s, run, np.sum(beams_mm * directions, axis=1), directions, at_reflector, along_beam),
        "scale_wander_um_per_m": lambda: process_in_time(time_s, run, growth, SCALES),
        "bending_um": lambda: _bending(machine, positions_mm, along_axes),
    }
    for axis, name in enumerate(RIPPLES):
        builders[name] = partial(_ripple, machine, axis, observations, along_axes[:, axis], pitches_mm[axis])
    built = {name: builders[name]() for name in ALL_DISTURBANCES if name in names}
    return {name: one for name, one in built.items() if one is not None and one.columns.data.any()}


def _bending(machine: Machine, positions_mm: Floats, along_axes: Floats) -> Component:
    columns = along_axes[:, :, None] * polynomials(machine, positions_mm)[:, None]
    return Component(
        columns=stored_in_full(columns.reshape(len(columns), -1)), root=sparse.csr_array(bending_root(machine))
    )


def positions_between_nodes(machine: Machine, axis: int, observations: Observations) -> Floats | None:
    """Return the different positions of an axis that lie on no node, or None if they are too many to tell apart."""
    between = between_nodes(machine, observations.nominal_mm)[:, axis] & (np.diff(observations.point, prepend=-1) > 0)
    distinct_mm = np.unique(observations.nominal_mm[between, axis])
    most = _MOST_POSITIONS if between.sum() > 1.8 * len(distinct_mm) else _FEW_POSITIONS
    return distinct_mm if len(distinct_mm) <= most else None


def _ripple(
    machine: Machine, axis: int, observations: Observations, along: Floats, pitch_mm: float
) -> Component | None:
    """Each position between nodes has a value of its own; where there are very many, a sine stands for them."""
    positions_mm, distinct_mm = observations.nominal_mm, positions_between_nodes(machine, axis, observations)
    own_mm = positions_mm[:, axis]
    if distinct_mm is not None:
        rows = np.flatnonzero(between_nodes(machine, positions_mm)[:, axis])
        entries = along[rows], (rows, np.searchsorted(distinct_mm, own_mm[rows]))
        columns = sparse.csr_array(entries, shape=(len(along), len(distinct_mm)))
        return Component(columns=columns, root=sparse.eye_array(len(distinct_mm), format="csr"), places=distinct_mm)
    if not pitch_mm:
        return None
    columns = sparse.csr_array(along[:, None] * waves_between_nodes(machine, axis, own_mm, pitch_mm))
    return Component(columns=columns, root=sparse.eye_array(2, format="csr"))


def waves_between_nodes(machine: Machine, axis: int, positions_mm: Floats, pitch_mm: float) -> Floats:
    """Return (n, 2): a sine and a cosine, less what a profile through their values at the nodes holds of them."""

    def waves(at_mm: Floats) -> Floats:
        return np.column_stack([np.sin(2 * np.pi * at_mm / pitch_mm), np.cos(2 * np.pi * at_mm / pitch_mm)])

    nodes_mm = machine.nodes_mm[axis]
    through_nodes = machine.interpolator(axis, np.ones(len(nodes_mm), dtype=bool)).curve(waves(nodes_mm))
    return np.asarray(waves(positions_mm) - through_nodes(positions_mm, np.inf))
