"""Choosing stations and offsets, by exchange on a coarse model of the machine."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from mmt.identification.common.basis import Basis
from mmt.identification.global_method.design import Design
from mmt.identification.global_method.parameters import Parameters
from mmt.model.kinematics import Kinematics, Poses
from mmt.model.machine import Machine, mesh_mm
from multilat.arrays import Floats, Ints
from multilat.errors import GeometryError
from multilat.lengths.interferometer import beams
from uncertainty.planning.poses import may_turn_spindle, mounting_options, scattered_nodes
from uncertainty.planning.task import Task
from uncertainty.planning.view import View

_NODES = 5  # per axis of the coarse model
_ROTARY_NODES, _POSES = 7, 1000
_FEWEST_TURNED = 0.04  # share of the poses that a run must see where rotary axes turn the reflector away
_FEWEST_CENTRED = 0.25  # share of that
_MOUNTINGS_TRIED = 8
_STARTS, _ROUNDS, _TRIES = 2, 8, 12
_FEWEST_SEEN = 0.2  # share of the volume that a run must see
_LENGTHS_IN_A_RUN = 100  # in a run
_REPEAT = 1.05  # cost of a run that repeats another's set-up: the longer of the two could have taken its points
_VAGUE = 1e-6  # information on every unknown, in 1/µm², so that a layout with a gap can still be improved


@dataclass(frozen=True, kw_only=True, eq=False)
class Setups:
    """The runs without their points."""

    stations_mm: Floats  # (n_stations, 3)
    station: Ints  # (n_runs,) rising
    offsets_mm: Floats  # (n_runs, 3)
    aims: tuple[Floats | None, ...]  # of each run's reflector; None where its points decide that

    def views(self, task: Task) -> list[View]:
        """Return what each run sees within the limits that plans keep."""
        return [
            View.to_plan(task, self.stations_mm[station], offset_mm, aim)
            for station, offset_mm, aim in zip(self.station, self.offsets_mm, self.aims, strict=True)
        ]


def error_weights(machine: Machine) -> Floats:
    """Return the (n_values,) weights of the mean over all errors, in which each error counts once."""
    sizes = np.array([part.stop - part.start for part in machine.slices.values()])
    return np.repeat(1 / (len(machine.errors) * sizes), sizes)


class _CoarseModel:
    """What a run tells about a machine with few nodes, if its lengths are spread over all that it sees."""

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task = task
        machine = replace(
            task.machine,
            nodes_mm=tuple(np.linspace(a, b, _NODES) for a, b in task.machine.travel_mm),
            rotary=tuple(
                replace(axis, nodes_deg=np.linspace(axis.nodes_deg[0], axis.nodes_deg[-1], _ROTARY_NODES))
                for axis in task.machine.rotary
            ),
        )
        self._positions = scattered_nodes(machine, _POSES, rng) if machine.rotary else mesh_mm(machine.nodes_mm)
        # Good paths favour the edges of the volume, where the levers are longest.
        self._shares = 2.5 ** np.sum(np.any(self._positions[:, :3, None] == machine.travel_mm, axis=2), axis=1)
        self.offsets_mm, self.aims = mounting_options(task)
        pairs = enumerate(zip(self.offsets_mm, self.aims, strict=True))
        self.on_centre_line = [option for option, pair in pairs if may_turn_spindle(*pair)]
        parameters = Parameters(machine, Poses(self._positions, np.full((len(self._positions), 3), 100.0)), Basis())
        self._to_values, self._weights = parameters.to_values, error_weights(machine)
        self._by_offset = {}
        for offset_mm in np.unique(self.offsets_mm, axis=0):
            poses = Poses(self._positions, np.broadcast_to(offset_mm, (len(self._positions), 3)))
            effects = Design(parameters, poses).displacements_um(parameters.coefficients_of(np.eye(parameters.size)))
            self._by_offset[tuple(offset_mm)] = Kinematics(machine, poses), effects
        self.nothing = _VAGUE * np.eye(parameters.size)
        self._fewest = max((_FEWEST_TURNED if machine.rotary else _FEWEST_SEEN) * len(self._positions), 8)

    def information(self, station_mm: Floats, offset: int) -> Floats | None:
        """Return a run's normal matrix with its station and dead path eliminated, or None if it is not possible."""
        task, offset_mm = self._task, self.offsets_mm[offset]
        if not task.site.allows(task.machine, station_mm, offset_mm):
            return None
        kinematics, effects = self._by_offset[tuple(offset_mm)]
        seen = View.to_plan(task, station_mm, offset_mm, self.aims[offset]).visible(self._positions, kinematics)
        # The longer of two tools on the centre line sees little, and needs little to show the spindle's direction.
        if seen.sum() < self._fewest * (_FEWEST_CENTRED if offset in self.on_centre_line[1:] else 1):
            return None
        distances_mm, directions = beams(kinematics.nominal_mm[seen], station_mm)
        scales = np.sqrt(_LENGTHS_IN_A_RUN * self._shares[seen] / self._shares[seen].sum())[:, None]
        scales /= task.sources.weighting.sigmas_um(distances_mm)[:, None]
        rows = scales * np.einsum("ni,ink->nk", directions, effects[:, seen])
        own = np.linalg.qr(scales * np.column_stack([directions, np.ones(len(rows))]))[0]
        rows -= own @ (own.T @ rows)
        return np.asarray(rows.T @ rows)

    def uncertainty(self, information: Floats) -> float:
        """Return the mean standard uncertainty of the errors."""
        root = self._to_values @ lapack.dtrtri(np.linalg.cholesky(information).T)[0]
        return float(self._weights @ np.linalg.norm(root, axis=1))


class _Search:
    """One descent from a random layout."""

    def __init__(self, model: _CoarseModel, places_mm: Floats, station: Ints, rng: np.random.Generator) -> None:
        self._model, self._rng, self.station = model, rng, station
        self.stations_mm = places_mm[rng.choice(len(places_mm), station[-1] + 1, replace=False)]
        self.offset = np.zeros(len(station), dtype=np.intp)
        # The first run that suits each of these mountings keeps it.
        self._fixed: dict[int, int] = {}
        for option, runs in zip(model.on_centre_line, (range(len(station)), range(len(station))[::-1]), strict=False):
            suited = (run for run in runs if model.information(self.stations_mm[station[run]], option) is not None)
            if (run := next((one for one in suited if one not in self._fixed), None)) is not None:
                self._fixed[run] = self.offset[run] = option
        pairs = zip(station, self.offset.tolist(), strict=True)
        self._parts = np.array([model.information(self.stations_mm[one], option) for one, option in pairs])
        self.cost = self._cost(self._parts, self.offset)

    def remount(self) -> None:
        """Give each run in turn its best offset."""
        for run in self._rng.permutation(len(self.station)):
            if run in self._fixed:
                continue
            options = np.arange(len(self._model.offsets_mm))
            if len(options) > _MOUNTINGS_TRIED:
                options = self._rng.choice(options, _MOUNTINGS_TRIED, replace=False)
            for offset in options:
                self._try(np.array([run]), self.stations_mm[self.station[run]], np.array([offset]))

    def move(self, station: int, place_mm: Floats, *, remount: bool) -> None:
        """Move a station if that is better; far away, other offsets may suit it."""
        runs = np.flatnonzero(self.station == station)
        others = self._rng.permutation(len(self._model.offsets_mm))
        self._try(runs, place_mm, np.resize(others, len(runs)) if remount else self.offset[runs])

    def _try(self, runs: Ints, place_mm: Floats, offsets: Ints) -> None:
        parts, all_offsets = self._parts.copy(), self.offset.copy()
        for run, wanted in zip(runs, offsets, strict=True):
            offset = self._fixed.get(run, wanted)
            if (part := self._model.information(place_mm, offset)) is None:
                return
            parts[run], all_offsets[run] = part, offset
        if (cost := self._cost(parts, all_offsets)) < self.cost:
            self.cost, self._parts, self.offset = cost, parts, all_offsets
            self.stations_mm[self.station[runs[0]]] = place_mm

    def _cost(self, parts: Floats, offset: Ints) -> float:
        repeats = len(offset) - len(set(zip(self.station, offset, strict=True)))
        return self._model.uncertainty(self._model.nothing + parts.sum(axis=0)) * _REPEAT**repeats


def choose_setups(task: Task, stations: int, runs: int, rng: np.random.Generator) -> Setups:
    """Return the best stations and offsets that a few descents find."""
    model, machine, site = _CoarseModel(task, rng), task.machine, task.site
    places_mm = np.unique(site.places_mm(machine, rng, 400), axis=0)
    places_mm = places_mm[[model.information(place_mm, 0) is not None for place_mm in places_mm]]
    if len(places_mm) < stations:
        raise GeometryError(
            "From the allowed places the instrument sees too little of the volume. Give it more room with beside_mm "
            "or below_mm, and check range_mm, clearance_mm, elevation_deg and cone_deg."
        )
    station, size_mm = np.sort(np.arange(runs) % stations), np.ptp(site.bounds_mm(machine), axis=0)
    starts, rounds = (1, _ROUNDS // 2) if machine.rotary else (_STARTS, _ROUNDS)  # each try is then far dearer
    searches = [_Search(model, places_mm, station, rng) for _ in range(starts)]
    for search in searches:
        for stride in np.geomspace(0.3, 0.03, rounds):
            search.remount()
            for one in range(stations):
                for turn in range(_TRIES):
                    search.move(one, rng.choice(places_mm), remount=bool(turn % 2))
                    step_mm = stride * size_mm * rng.normal(size=3)
                    step_mm[rng.random(3) >= 0.6] = 0.0
                    search.move(one, site.settle(machine, search.stations_mm[one] + step_mm), remount=False)
    best = min(searches, key=lambda search: search.cost)
    # Stations are named in their order around the machine.
    around_mm = best.stations_mm - machine.travel_mm.mean(axis=1)
    order = np.argsort(np.arctan2(around_mm[:, 1], around_mm[:, 0]), kind="stable")
    station = np.argsort(order)[station]
    by_station = np.lexsort((best.offset, station))
    return Setups(
        stations_mm=best.stations_mm[order],
        station=station[by_station],
        offsets_mm=model.offsets_mm[best.offset[by_station]],
        aims=tuple(model.aims[option] for option in best.offset[by_station]),
    )
