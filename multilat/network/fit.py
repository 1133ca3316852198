"""One adjustment of a network: its residuals, its weakest direction and its covariance in a datum."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from multilat.arrays import Bools, Floats, Ints
from multilat.frames import rigid_fit, small_motions, three_point_conditions, three_point_frame
from multilat.lengths.interferometer import beams
from multilat.network.adjustment import LengthTable, adjust
from multilat.network.schur import NormalEquations, Topology
from multilat.network.sightings import Sightings
from multilat.network.start import beam_indices
from multilat.residuals.outliers import Residuals

Datum = Literal["points", "stations"]


class NetworkFit:
    """The adjustment of the ``used`` lengths. Points are numbered as in ``points``: those that take part."""

    def __init__(
        self,
        sightings: Sightings,
        used: Bools,
        breaks: Bools,
        start_mm: tuple[Floats, Floats],
        *,
        absolute: bool,
        fixed_points: bool,
    ) -> None:
        self.used, self.rows = used, np.flatnonzero(used)
        self.station = sightings.station[used]
        self.points, self.point = np.unique(sightings.point[used], return_inverse=True)
        _, first, self.beam = np.unique(
            beam_indices(sightings.station, breaks)[used], return_index=True, return_inverse=True
        )
        self.lengths_mm = sightings.lengths_mm[used]
        self.sigmas_mm = np.ones(len(self.rows)) if sightings.sigmas_mm is None else sightings.sigmas_mm[used]
        self.table = LengthTable(self.beam, self.point, self.sigmas_mm**-2)
        self.topology = Topology(station_of_beam=self.station[first], absolute=absolute, fixed_points=fixed_points)
        points_mm, stations_mm = start_mm[0][self.points], start_mm[1]
        offsets_mm = beams(points_mm[self.point], stations_mm[self.station])[0] - self.lengths_mm
        dead_paths_mm = np.array([np.median(offsets_mm[self.beam == beam]) for beam in range(len(first))])
        self.adjustment = adjust(
            self.topology,
            self.table.mean(self.lengths_mm[None]),
            self.table.weights,
            points_mm.T[None],
            self.topology.setup_mm(stations_mm, dead_paths_mm)[None],
        )

    @property
    def points_mm(self) -> Floats:
        """(points, 3)."""
        return np.asarray(self.adjustment.points_mm[0].T)

    @property
    def stations_mm(self) -> Floats:
        """(stations, 3)."""
        return self.topology.stations_mm(self.adjustment.setup_mm[0])

    @property
    def dead_paths_mm(self) -> Floats:
        """(beams,)."""
        return np.asarray((self.topology.to_beams @ self.adjustment.setup_mm[0]).reshape(4, -1)[3])

    @property
    def redundancy(self) -> int:
        """Lengths less unknowns."""
        free = 0 if self.topology.fixed_points else 3 * len(self.points) - 6
        return int(len(self.rows) - self.topology.to_beams.shape[1] - free)

    def weakest(self) -> tuple[float, Floats]:
        """Return how many times the set-up's worst direction magnifies noise, and each station's share in it."""
        equations = self.adjustment.equations
        strengths, directions = np.linalg.eigh(equations.reduced[0])
        shares = np.linalg.norm(self.topology.stations_mm(directions[:, 0]), axis=1)
        return float(np.sqrt(np.mean(self.table.row_weights) / max(strengths[0], 1e-30))), shares

    def residuals(self) -> Residuals:
        """Return the residuals with what data snooping needs."""
        predicted_mm = self.table.listed(self.topology.lengths_mm(*self._solution)[0])[0]
        equations = self.adjustment.equations
        directions = np.moveaxis(equations.directions[0], 0, -1)[self.beam, self.point]
        local = equations.local_covariances()[0].transpose(2, 0, 1)[self.point]
        to_beams = self.topology.to_beams.reshape(4, -1, self.topology.to_beams.shape[1])
        variances = np.einsum("ni,nij,nj->n", directions, local, directions)
        for beam in range(to_beams.shape[1]):
            rows = np.flatnonzero(self.beam == beam)
            slopes = np.einsum("ni,nis->ns", directions[rows], self._followers[self.point[rows]] - to_beams[:3, beam])
            slopes -= to_beams[3, beam]
            variances[rows] += np.sum(slopes @ equations.inverse[0] * slopes, axis=1)
        return Residuals(
            normalised=(self.lengths_mm - predicted_mm) / self.sigmas_mm,
            sigmas=self.sigmas_mm,
            leverages=np.minimum(variances / self.sigmas_mm**2, 1),
            run=self.station,
            beam=self.beam,
            absorbed=self._absorbed,
        )

    def move_to(self, datum: Datum, approximate_mm: Floats, defining: Bools) -> None:
        """Move a free network onto the ``defining`` ones of its approximate points, or into the stations' frame."""
        points_mm, stations_mm = self.points_mm, self.stations_mm
        # Lengths cannot tell a network from its mirror image; the approximate points can.
        misfits = [
            np.sum((rigid_fit(cloud, approximate_mm[defining]).apply(cloud) - approximate_mm[defining]) ** 2)
            for cloud in (points_mm[defining], -points_mm[defining])
        ]
        if misfits[1] < 0.5 * misfits[0]:
            points_mm, stations_mm = -points_mm, -stations_mm
        if datum == "points":
            motion = rigid_fit(points_mm[defining], approximate_mm[defining])
        else:
            motion = three_point_frame(stations_mm)
        points = motion.apply(points_mm).T[None]
        setup = self.topology.setup_mm(motion.apply(stations_mm), self.dead_paths_mm)[None]
        equations = NormalEquations(self.topology, points, setup, self.table.weights, 1e-15)
        self.adjustment = replace(self.adjustment, points_mm=points, setup_mm=setup, equations=equations)
        self.__dict__.pop("_followers", None)

    def covariances_mm2(self, datum: Datum, defining: Bools) -> tuple[Floats, Floats]:
        """Return the (points, 3, 3) blocks and the set-up's matrix, for unit weight, in the datum of ``move_to``."""
        equations = self.adjustment.equations
        setup = equations.inverse[0]
        points = equations.local_covariances()[0].transpose(2, 0, 1)
        if self.topology.fixed_points:
            return points, setup
        points = points + self._followers @ setup @ self._followers.swapaxes(1, 2)
        centre_mm = self.points_mm.mean(axis=0)
        modes = small_motions(self.points_mm - centre_mm), self.topology.rigid_modes(self.stations_mm - centre_mm)
        on_points, on_setup = modes[0] * defining[:, None, None], np.zeros_like(modes[1])
        if datum == "stations":
            on_points = np.zeros_like(on_points)
            on_setup[: self.stations_mm.size] = three_point_conditions(self.stations_mm).swapaxes(0, 1).reshape(-1, 6)

        def conditions(of_points: Floats, of_setup: Floats) -> Floats:
            return np.asarray(np.einsum("pia,pib->ab", on_points, of_points) + on_setup.T @ of_setup)

        # S-transformation: Q' = (I - H B') Q (I - B H'), with the rigid modes H scaled so that B' H = I.
        scaling = np.linalg.inv(conditions(*modes))
        solved = equations.solve(on_points.transpose(2, 1, 0), on_setup.T)
        covariances_with_gauge = solved[0].transpose(2, 1, 0), solved[1].T
        core = conditions(*covariances_with_gauge)

        def transform(blocks: Floats, mode: Floats, with_gauge: Floats) -> Floats:
            mode = mode @ scaling
            half = (with_gauge - mode @ core / 2) @ mode.swapaxes(-1, -2)
            return np.asarray(blocks - half - half.swapaxes(-1, -2))

        return transform(points, modes[0], covariances_with_gauge[0]), transform(
            setup, modes[1], covariances_with_gauge[1]
        )

    @property
    def _solution(self) -> tuple[Floats, Floats]:
        return self.adjustment.points_mm, self.adjustment.setup_mm

    @cached_property
    def _followers(self) -> Floats:
        return self.adjustment.equations.back_substitution()

    def _absorbed(self, patterns: sparse.csc_array) -> Floats:
        """Return ``C' H C`` for some patterns C in the lengths, where the hat matrix H is what the fit takes up.

        It is the sum of two parts: what each point takes up alone, and what the set-up does with the points following.
        """
        equations = self.adjustment.equations
        directions = np.moveaxis(equations.directions[0], 0, -1)[self.beam, self.point] / self.sigmas_mm[:, None]
        n, rows = len(self.rows), np.arange(len(self.rows))[:, None]

        def jacobian(values: Floats, columns: Ints, width: int) -> sparse.csc_array:
            indices = (columns.ravel(), np.broadcast_to(rows, columns.shape).ravel())
            return sparse.csc_array((values.ravel(), indices), shape=(width, n))

        n_beams, n_points = self.table.shape
        on_points = jacobian(directions, 3 * self.point[:, None] + np.arange(3), 3 * n_points) @ patterns
        slopes = -np.column_stack([directions, 1 / self.sigmas_mm])
        on_beams = jacobian(slopes, self.beam[:, None] + n_beams * np.arange(4), 4 * n_beams) @ patterns
        on_setup = on_beams.T @ self.topology.to_beams + on_points.T @ self._followers.reshape(3 * n_points, -1)
        blocks = equations.local_covariances()[0].transpose(2, 0, 1)
        local = sparse.bsr_array((blocks, np.arange(n_points), np.arange(n_points + 1)))
        return np.asarray((on_points.T @ (local @ on_points)).toarray() + on_setup @ equations.inverse[0] @ on_setup.T)
