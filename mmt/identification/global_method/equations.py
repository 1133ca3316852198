"""The observation equations of the global method, linearised.

With the beam ``b = reflector(q, a) + e(q, a) - station``, a length is ``|b| - dead path`` and a coordinate is
``sight . b``.
"""

from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np
from scipy import sparse

from mmt.identification.global_method.design import Design
from mmt.identification.global_method.elimination import Elimination
from mmt.identification.global_method.geometry import Geometry
from mmt.identification.global_method.nuisance_terms import TermColumns, Terms
from mmt.measurements.disturbances import components
from mmt.measurements.observations import IGNORED, Observations, observed
from mmt.measurements.weighting import Weighting, mounting_effect
from mmt.model.kinematics import turned
from multilat.arrays import UM_PER_MM, Floats, Vector, group_means, row_blocks
from multilat.residuals.components import Component
from multilat.residuals.noise import SharedNoise
from multilat.residuals.variance_components import Projections
from multilat.sparse_products import gram_matrix, scaled_rows, times, transposed_product

_SMALLEST_EIGENVALUE = 1e-11  # relative eigenvalue below which a station or term keeps its start value
_SINGULAR_WITH_MOUNTINGS = 1e-14  # lower, since only the mountings' small weights hold some combinations
_WEIGHT_RANGE = 3e5  # root of the largest ratio between the weight of all observations and that of a mounting
_BEST_MOUNTING_UM = 0.01


class GlobalEquations:
    """Weights, Jacobian and inverse normal matrix at one geometry.

    The unknowns are the machine's coefficients, x, y and z of each set-up's station, the terms, and, where they
    matter, the mountings of all runs along X, then along Y, then along Z. Lengths among them are in µm.
    """

    def __init__(
        self,
        design: Design,
        observations: Observations,
        weighting: Weighting,
        terms: Terms,
        geometry: Geometry,
        undetermined_above: float,
    ) -> None:
        """A combination of errors that magnifies the noise more than ``undetermined_above`` times counts as unseen."""
        self.design, self.observations, self.undetermined_above = design, observations, undetermined_above
        self.beams_um = geometry.beams_um(design, observations)
        beams_mm, sights = self.beams_um / UM_PER_MM, geometry.sights(observations)
        self.distances_mm = np.linalg.norm(beams_mm, axis=1)
        self.predicted_mm, self.directions = observed(beams_mm, sights)
        self.along_axes = turned(design.axis_directions, self.directions, back=True)
        self.rotations_urad = design.rotations_urad(geometry.coefficients)
        self.mounting_mm = mounting_mm = observations.held_mountings_mm(weighting.mounting_mm)
        self.swings_um = np.zeros((len(observations), 0))
        if geometry.mountings_mm is None:
            um_per_mm = mounting_effect(self.directions, self.rotations_urad, observations.run)
            self.swings_um = mounting_mm[observations.run, None] * um_per_mm
        um_per_urad = turned(design.angle_effects, self.directions, back=True)
        declared_um = weighting.observation_sigmas_um(observations, self.distances_mm, um_per_urad, self.swings_um)
        sizes = weighting.disturbances.sizes
        acting = self.components(sizes, weighting.disturbances.pitches_mm)
        leftover_um2 = sum(sizes[name] ** 2 * one.leftover for name, one in acting.items())
        if not weighting.generalised:
            variances_um2 = sum(sizes[name] ** 2 * one.variances(observations.run) for name, one in acting.items())
            leftover_um2, acting = group_means(np.broadcast_to(variances_um2, len(observations)), observations.kind), {}
        self.sigmas_um = observations.noise_factor * np.sqrt(declared_um**2 + leftover_um2)
        self.shared = SharedNoise(self.sigmas_um, acting, sizes) if acting else None
        self.terms = TermColumns(
            observations,
            terms,
            beams_mm=beams_mm,
            directions=self.directions,
            along_axes=self.along_axes,
            um_per_urad=um_per_urad,
            drift_um=weighting.drift_um,
        )
        self.machine = slice(0, design.parameters.n_coefficients)
        self.stations = slice(self.machine.stop, self.machine.stop + 3 * (int(observations.setup.max()) + 1))
        self.linear = slice(self.stations.stop, self.stations.stop + self.terms.matrix.shape[1])
        n_mountings = 0 if geometry.mountings_mm is None else geometry.mountings_mm.size
        self.mountings = slice(self.linear.stop, self.linear.stop + n_mountings)
        self.size = self.mountings.stop
        self.prior_weights = np.zeros(self.size)
        self.prior_weights[self.linear] = self.terms.prior_weights
        typical_um = float(np.median(self.sigmas_um))
        self.moves: sparse.csr_array | None = None  # (3 n, unknowns) of the reflector, besides those of the design
        if n_mountings:
            self._add_mountings(geometry, UM_PER_MM * mounting_mm, typical_um)
        self._largest_um, self._typical_um = undetermined_above * typical_um, typical_um
        self.jacobian = self._normalised_jacobian()
        normal, self._taken_up = self._white_normal(), np.zeros((0, self.size))
        if self.shared is not None:
            whitened = self.shared.root.T @ self._times_jacobian(scaled_rows(self.shared.columns, 1 / self.sigmas_um))
            self._taken_up = self.shared.root @ whitened  # of a change of each unknown, by the disturbances
            whitened = self._by_parameters(whitened.T)
            normal -= whitened @ whitened.T
        self.root, self.blind = self._inverse_root(normal)

    def components(self, names: Collection[str], pitches_mm: Vector) -> dict[str, Component]:
        """Return the named disturbances at this geometry, each of size one."""
        return components(
            self.design.parameters.machine,
            self.observations,
            names,
            beams_mm=self.beams_um / UM_PER_MM,
            directions=self.directions,
            along_axes=self.along_axes,
            pitches_mm=pitches_mm,
        )

    def _by_parameters(self, by_unknown: Floats) -> Floats:
        """Return derivatives with the machine's coefficients replaced by its parameters, which keep the gauge."""
        return np.vstack(
            [self.design.parameters.derivatives_of(by_unknown[self.machine]), by_unknown[self.machine.stop :]]
        )

    def _white_normal(self) -> Floats:
        normal = gram_matrix(self.jacobian)
        normal[np.diag_indices(self.size)] += self.prior_weights
        normal = self._by_parameters(normal)
        return self._by_parameters(normal.T)

    def _inverse_root(self, normal: Floats) -> tuple[Floats, Floats]:
        """Return the root of a normal matrix's inverse, and the combinations of coefficients that it leaves open."""
        parameters = self.design.parameters
        if self.moves is None:
            elimination = Elimination(normal, parameters.size, _SMALLEST_EIGENVALUE)
            root, blind = elimination.split(self._largest_um)
        else:
            # What the mountings leave uncertain by millimetres is still determined, so judge as if they were exact.
            exact, count = normal.copy(), self.size - self.mountings.start
            exact[-count:, -count:] += np.eye(count) / self._typical_um**2
            blind = Elimination(exact, parameters.size, _SINGULAR_WITH_MOUNTINGS).split(self._largest_um)[1]
            elimination = Elimination(normal, parameters.size, _SINGULAR_WITH_MOUNTINGS)
            root = elimination.root_beside(blind)
        root = elimination.root(root)
        del elimination  # as large as the root
        root = np.vstack([parameters.coefficients_of(root[: parameters.size]), root[parameters.size :]])
        return root, parameters.coefficients_of(blind)

    def _add_mountings(self, geometry: Geometry, sigmas_um: Floats, typical_um: float) -> None:
        count = len(self.observations)
        # A weight too small for the arithmetic is raised. The uncertainty still follows from the true figure.
        sigmas_um = sigmas_um.clip(_BEST_MOUNTING_UM, _WEIGHT_RANGE * typical_um / np.sqrt(count))
        self.prior_weights[self.mountings] = np.tile(sigmas_um**-2, 3)
        on_parameters, on_mountings = geometry.large_moves(self.design, self.observations)
        others = sparse.csr_array((3 * count, self.mountings.start - self.machine.stop))
        self.moves = sparse.hstack([on_parameters, others, on_mountings], format="csr")

    def _normalised_jacobian(self) -> sparse.csr_array:
        """Return the (n, unknowns) derivatives of the observations, each divided by its standard deviation."""
        count = len(self.observations)
        directions = self.directions / self.sigmas_um[:, None]
        blocks = [
            *self.beam_jacobians(directions),
            scaled_rows(self.terms.matrix, 1 / self.sigmas_um),
            sparse.csr_array((count, self.size - self.mountings.start)),
        ]
        jacobian = sparse.hstack(blocks, format="csr")
        if self.moves is not None:
            jacobian += sparse.hstack([sparse.diags_array(one) for one in directions.T]) @ self.moves
        return sparse.csr_array(jacobian)

    def beam_jacobians(self, directions: Floats, sums: sparse.csr_array | None = None) -> list[sparse.csr_array]:
        """Return the derivatives of the beams along (n, 3) ``directions`` by the coefficients, and by the stations.

        With (k, n) ``sums``, return those k sums of the n rows, which is far quicker than summing afterwards.
        """
        setup = self.observations.setup
        places = (3 * setup[:, None] + np.arange(3)).ravel(), 3 * np.arange(len(setup) + 1)
        by_station = sparse.csr_array((-directions.ravel(), *places))
        return [self.design.jacobian(directions, sums), by_station if sums is None else sums @ by_station]

    def by_run(self, unknowns: Floats) -> Floats:
        """Return the (n_runs, 3, ...) stations among (unknowns, ...) values."""
        by_setup = unknowns[self.stations].reshape(-1, 3, *unknowns.shape[1:])
        return np.asarray(by_setup[self.observations.setup[self.observations.first_rows]])

    def whitened(self, columns: Floats) -> Callable[[slice], Floats]:
        """Return a function of some rows: their ``jacobian``, less what disturbances take up, times ``columns``."""
        at_knots = self._taken_up @ columns

        def of_rows(rows: slice) -> Floats:
            result = times(self.jacobian[rows], columns)
            if self.shared is not None:
                result -= times(self.shared.columns[rows], at_knots) / self.sigmas_um[rows, None]
            return result

        return of_rows

    @cached_property
    def leverages(self) -> Floats:
        """(n,) the share of each observation that the unknowns and the disturbances take up."""
        shares, whitened = [], self.whitened(self.root)
        for rows in row_blocks(len(self.observations)):
            roots = whitened(rows)
            shares.append(np.einsum("nk,nk->n", roots, roots) + (self.shared.leverages(rows) if self.shared else 0))
        return np.concatenate(shares).clip(0, 1)

    def absorbed(self, patterns: sparse.csc_array) -> Floats:
        """Return the part of normalised patterns' Gram matrix that the unknowns and the disturbances take up."""
        products = self._times_jacobian(patterns)
        if self.shared is None:
            roots = products @ self.root
        else:
            on_knots = patterns.T @ scaled_rows(self.shared.columns, 1 / self.sigmas_um)
            roots = np.hstack([(products - on_knots @ self._taken_up) @ self.root, on_knots @ self.shared.root])
        return np.asarray(roots @ roots.T)

    def projections(self, columns: sparse.csr_array, misfits_um: Floats) -> Projections:
        """Return what a fit that knew no disturbances would leave of (n, k) columns and of this fit's misfits."""
        patterns = scaled_rows(columns, 1 / self.sigmas_um)
        normalised = misfits_um / self.sigmas_um
        root, step = self.root, np.zeros(self.root.shape[1])
        if self.shared is not None:
            root = self._inverse_root(self._white_normal())[0]
            step = root.T @ (
                self.jacobian.T @ (self.shared.columns @ self.shared.at_knots(misfits_um) / self.sigmas_um)
            )
        taken = self._times_jacobian(patterns) @ root
        unknowns = root.shape[1] - self.prior_weights @ np.einsum("ij,ij->i", root, root)
        return Projections(
            gram=gram_matrix(patterns) - taken @ taken.T,
            products=patterns.T @ normalised - taken @ step,
            squares=float(normalised @ normalised - step @ step),
            redundancy=float(np.count_nonzero(self.observations.noise_factor < IGNORED) - unknowns),
        )

    def knot_covariance(self, knots: slice) -> Floats:
        """Return the covariance of the disturbances' estimated values at some knots."""
        assert self.shared is not None
        through_unknowns = self._taken_up[knots] @ self.root
        return np.asarray(self.shared.covariance[knots, knots] + through_unknowns @ through_unknowns.T)

    def _times_jacobian(self, patterns: sparse.sparray) -> Floats:
        return transposed_product(sparse.csr_array(patterns), self.jacobian)
