"""Choosing each run's points: a greedy search, then exchanges, for the least mean uncertainty."""

import math

import numpy as np
from scipy import linalg, sparse

from mmt.identification.global_method.parameters import Parameters
from mmt.model.kinematics import Kinematics, Poses
from mmt.model.machine import Machine
from mmt.model.names import is_profile, position_unit
from multilat.arrays import Bools, Floats, Ints, evenly
from multilat.errors import GeometryError
from multilat.lengths.interferometer import beams
from uncertainty.planning.poses import distinct_nodes, lines_of_nodes_mm, scattered_nodes
from uncertainty.planning.stations import Setups, error_weights
from uncertainty.planning.task import Task

ANCHORS = 16  # points far apart with which every run starts, so that it locates its own station
_CHOICE = 6  # candidates wanted for each length
_POSES_DRAWN = 12  # for each candidate, with rotary axes
_MAX_LEVERAGE = 0.6  # above this, the other lengths check a length too little
_EXCHANGES, _EXCHANGED = 12, 0.06  # rounds, and the share of the lengths that each puts back
_BETWEEN_NODES, _BETWEEN_POSITIONS = 0.1, 24  # share of the lengths, and their positions on each axis
_VAGUE = 1e-6  # information on every unknown, in 1/µm²
_BLOCK = 200  # rows at a time
_PENDING = 128  # updates that are gathered before a matrix takes them
_STAGES = 10  # of the greedy search
_FINE_SEARCH_VALUES = 600  # larger machines get fewer stages and rounds: their many lengths even out the choices
_ROTARY_COARSENESS = 3  # likewise with rotary axes, whose random poses leave little to gain by exchange


class Candidates:
    """The lengths that could be measured, as weighted rows on the node values and four unknowns per run."""

    def __init__(self, task: Task, setups: Setups, lengths: int, rng: np.random.Generator) -> None:
        machine, views, n_runs = task.machine, setups.views(task), len(setups.station)
        wanted = _CHOICE * lengths // n_runs
        if machine.rotary:  # a run sees a small share of the poses
            grid = scattered_nodes(machine, _POSES_DRAWN * wanted, rng)
            seen = [np.flatnonzero(view.visible(grid)) for view in views]
            seen = [np.sort(rng.permutation(rows)[:wanted]) for rows in seen]
        else:
            grid = lines_of_nodes_mm(machine, wanted)
            seen = [np.flatnonzero(view.visible(grid)) for view in views]
        self.run = np.repeat(np.arange(n_runs), [len(rows) for rows in seen])
        self.points_mm = grid[np.concatenate(seen)]
        self.node = np.column_stack(
            [np.searchsorted(*pair) for pair in zip(machine.nodes, self.points_mm.T, strict=True)]
        )
        _require_every_node(machine, self.node)
        poses = Poses(self.points_mm, setups.offsets_mm[self.run])
        kinematics = Kinematics(machine, poses)
        distances_mm, directions = beams(kinematics.nominal_mm, setups.stations_mm[setups.station][self.run])
        along = np.einsum("ni,nik->nk", directions, kinematics.effects)
        entries = np.column_stack([along, -directions, np.ones(len(along))])
        self._entries = entries / task.sources.weighting.sigmas_um(distances_mm)[:, None]
        starts = np.array([machine.slices[name].start for name in machine.errors])
        constant = np.zeros(len(self.run), dtype=np.intp)
        nodes = np.column_stack(
            [self.node[:, machine.axis_of(name)] if is_profile(name) else constant for name in machine.errors]
        )
        self._columns = np.hstack([starts + nodes, machine.n_values + 4 * self.run[:, None] + np.arange(4)])
        to_values = Parameters(machine, poses, task.options.basis).to_values
        self._from_unknowns = linalg.block_diag(to_values, np.eye(4 * n_runs))
        self.weights = np.pad(error_weights(machine), (0, 4 * n_runs))
        starts = entries.shape[1] * np.arange(len(entries) + 1, dtype=np.int32)
        layout = self._entries.flatten(), self._columns.ravel().astype(np.int32), starts
        self.rows = sparse.csr_array(layout, shape=(len(entries), len(self.weights)))
        self.rows.eliminate_zeros()

    def __len__(self) -> int:
        return len(self.run)

    def covariance(self, shares: Floats) -> Floats:
        """Return the covariance of the values and the runs' unknowns, with each length counted by its share."""
        counted = self.rows[shares > 0]
        on_values = (counted.T.multiply(shares[shares > 0]) @ counted).toarray()
        normal = self._from_unknowns.T @ on_values @ self._from_unknowns
        lower = np.linalg.cholesky(normal + _VAGUE * np.eye(len(normal)))
        root = linalg.solve_triangular(lower, self._from_unknowns.T, lower=True)
        return np.asarray(root.T @ root)

    def quadratic(self, matrix: Floats) -> Floats:
        """Return ``row @ matrix @ row`` for every row."""
        result = np.empty(len(self))
        for start in range(0, len(self), _BLOCK):
            block = slice(start, start + _BLOCK)
            entries, columns = self._entries[block], self._columns[block]
            own = matrix.take(columns[:, :, None] * len(matrix) + columns[:, None])
            result[block] = (entries[:, None] @ own @ entries[:, :, None])[:, 0, 0]
        return result

    def times(self, matrix: Floats, row: int) -> Floats:
        """Return one row times a matrix."""
        return np.asarray(self._entries[row] @ matrix[self._columns[row]])


class _UpdatedMatrix:
    """A symmetric matrix under many updates of rank one. It takes them in groups, which spares reading all of it."""

    def __init__(self, candidates: Candidates, matrix: Floats) -> None:
        self._candidates, self._matrix, self._count = candidates, matrix, 0
        self._left, self._right = np.empty((2, _PENDING, len(matrix)))

    def add_product(self, left: Floats, right: Floats) -> None:
        """Add the outer product of two vectors."""
        if self._count == _PENDING:
            self._matrix += self._left.T @ self._right
            self._count = 0
        self._left[self._count], self._right[self._count] = left, right
        self._count += 1

    def times_row(self, row: int) -> Floats:
        """Return one candidate's row times the matrix."""
        factors = self._candidates.times(self._left[: self._count].T, row)
        return np.asarray(self._candidates.times(self._matrix, row) + factors @ self._right[: self._count])


class _Selection:
    """Chosen lengths, with what adding or removing any one would do to the mean uncertainty."""

    def __init__(self, candidates: Candidates, chosen: Bools) -> None:
        """Call ``refresh`` before anything else."""
        self._candidates, self.chosen = candidates, chosen

    def refresh(self, background: float = 0.0) -> None:
        """Compute afresh; ``background`` stands for lengths yet to be chosen, spread over all the others."""
        candidates = self._candidates
        covariance = candidates.covariance(np.where(self.chosen, 1.0, background / len(candidates)))
        # Variances weighted by the inverse of their roots change as the mean of the roots does.
        self._weights = candidates.weights / np.sqrt(np.maximum(np.diag(covariance), 1e-12))
        weighted = covariance * np.sqrt(self._weights)
        squared = weighted @ weighted.T
        self.leverages, self._benefits = candidates.quadratic(covariance), candidates.quadratic(squared)
        self._covariance, self._squared = _UpdatedMatrix(candidates, covariance), _UpdatedMatrix(candidates, squared)

    def add_best(self, among: Bools | bool = True) -> None:
        """Add the length that lowers the uncertainty most."""
        self.toggle(int(np.where(among & ~self.chosen, self._benefits / (1 + self.leverages), -np.inf).argmax()))

    def remove_worst(self, among: Bools) -> None:
        """Remove the length that is missed least, unless all are needed."""
        if (spare := among & self.chosen & (self.leverages < _MAX_LEVERAGE)).any():
            self.toggle(int(np.flatnonzero(spare)[(self._benefits[spare] / (1 - self.leverages[spare])).argmin()]))

    def add_check(self, row: int) -> None:
        """Add the length that checks ``row`` best."""
        shared = self._candidates.rows @ self._covariance.times_row(row)
        self.toggle(int(np.where(self.chosen, -np.inf, shared**2 / (1 + self.leverages)).argmax()))

    def toggle(self, row: int) -> None:
        """Add or remove one length, by a rank-one update."""
        candidates, sign = self._candidates, -1 if self.chosen[row] else 1
        gain, second_gain = self._covariance.times_row(row), self._squared.times_row(row)
        factor = sign / (1 + sign * self.leverages[row])
        second_gain -= factor / 2 * (self._weights @ gain**2) * gain
        shared = candidates.rows @ gain
        self._benefits -= 2 * factor * shared * (candidates.rows @ second_gain)
        self.leverages -= factor * shared**2
        self._covariance.add_product(-factor * gain, gain)
        self._squared.add_product(-factor * gain, second_gain)
        self._squared.add_product(second_gain, -factor * gain)
        self.chosen[row] = sign > 0


def choose_points(task: Task, setups: Setups, lengths: int, rng: np.random.Generator) -> list[Floats]:
    """Return each run's points, in no order: ``lengths`` in all, or as many as the nodes and the reach give."""
    candidates = Candidates(task, setups, lengths, rng)
    runs = [np.flatnonzero(candidates.run == run) for run in range(len(setups.station))]
    if lengths >= len(candidates):
        return [candidates.points_mm[rows] for rows in runs]
    fixed = np.zeros(len(candidates), dtype=bool)
    for rows in runs:
        fixed[rows[_far_apart(candidates.points_mm[rows], ANCHORS)]] = True
    selection = _Selection(candidates, fixed.copy())
    coarseness = max(1 + task.machine.n_values // _FINE_SEARCH_VALUES, _ROTARY_COARSENESS if task.machine.rotary else 1)
    for stage in np.linspace(fixed.sum(), lengths, 1 + math.ceil(_STAGES / coarseness)).round()[1:]:
        selection.refresh(background=0.3 * (lengths - selection.chosen.sum()))
        while selection.chosen.sum() < stage:
            selection.add_best()
    for _ in range(_EXCHANGES // coarseness):
        selection.refresh()
        for _ in range(min(int(_EXCHANGED * lengths), len(candidates) - int(selection.chosen.sum()))):
            selection.add_best()
        _secure(selection, candidates, fixed, coarseness * lengths // 100)
        for _ in range(selection.chosen.sum() - lengths):
            selection.remove_worst(~fixed)
    points_mm = _some_between_nodes(task, setups, candidates, selection, ~fixed, rng)
    return [points_mm[rows[selection.chosen[rows]]] for rows in runs]


def _some_between_nodes(
    task: Task, setups: Setups, candidates: Candidates, selection: _Selection, movable: Bools, rng: np.random.Generator
) -> Floats:
    """Return the candidates' points with a share of the chosen ones moved off the nodes, so that ripple can show."""
    points_mm, well_checked = candidates.points_mm.copy(), selection.leverages < 0.6 * _MAX_LEVERAGE
    pool = np.flatnonzero(selection.chosen & movable & well_checked)
    moved = rng.permutation(pool)[: round(_BETWEEN_NODES * selection.chosen.sum())]
    for axis, nodes_mm in enumerate(task.machine.nodes_mm):
        # Few positions, each met several times, and at odd tenths so that no pitch has them all in step.
        below = np.resize(evenly(len(nodes_mm) - 1, _BETWEEN_POSITIONS), _BETWEEN_POSITIONS)
        between_mm = np.round(nodes_mm[below] + np.diff(nodes_mm)[below] * rng.uniform(0.1, 0.9, len(below)), 1)
        apart_mm = np.abs(points_mm[moved, axis, None] - between_mm)
        points_mm[moved, axis] = between_mm[(apart_mm * rng.uniform(1, 6, apart_mm.shape)).argmin(axis=1)]
    for run, view in enumerate(setups.views(task)):
        own = np.flatnonzero(selection.chosen & (candidates.run == run))
        lost = own[~view.visible(points_mm[own])]
        if np.setdiff1d(lost, moved).size:  # the moved points have turned the reflector's cone
            lost = own
        points_mm[lost] = candidates.points_mm[lost]
    return points_mm


def _secure(selection: _Selection, candidates: Candidates, fixed: Bools, checks: int) -> None:
    """Add, and fix, a length at each node that has none and checks for the lengths that lack them."""
    before = selection.chosen.copy()
    for node in candidates.node.T:
        for missed in np.setdiff1d(node, node[selection.chosen & fixed]):
            if not np.any(selection.chosen & (node == missed)):
                selection.add_best(node == missed)
            fixed[np.where(selection.chosen & (node == missed), selection.leverages, -1).argmax()] = True
    for _ in range(min(checks, int(np.sum(~selection.chosen)))):
        leverages = np.where(selection.chosen, selection.leverages, 0)
        if leverages.max() > 0.9 * _MAX_LEVERAGE:
            selection.add_check(int(leverages.argmax()))
    fixed |= selection.chosen & ~before


def _far_apart(points_mm: Floats, count: int) -> Ints:
    """Return points that are each the farthest from those before, with every travel counted alike."""
    if not len(points_mm):
        return np.empty(0, dtype=np.intp)
    scaled = points_mm / np.maximum(np.ptp(points_mm, axis=0), 1e-9)
    chosen, distances = [0], np.full(len(scaled), np.inf)
    for _ in range(count - 1):
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return np.array(chosen)


def _require_every_node(machine: Machine, node: Ints) -> None:
    for axis in range(len(machine.nodes)):
        if len(missed := np.delete(distinct_nodes(machine, axis), node[:, axis])):
            letter = machine.letters[axis]
            raise GeometryError(
                f"No station that was found reaches {letter.upper()} = {missed[0]:g} {position_unit(letter)}. Give the "
                "instrument more room, check its limits, or shorten the travel."
            )
