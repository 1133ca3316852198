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
from mmt.identification.global_method.model import Model, Spectrum
from mmt.identification.global_method.parameters import Waves
from mmt.identification.global_method.term_columns import TermColumns
from mmt.identification.terms.catalogue import MAP_SOURCES
from mmt.identification.terms.term import Destination, Sightlines, Term, components_of
from mmt.measurements.observations import observed
from mmt.measurements.weighting import mounting_effect
from multilat.arrays import UM_PER_MM, Bools, Floats, Ints, group_means, row_blocks
from multilat.residuals.noise import SharedNoise
from multilat.residuals.variance_components import Projections
from multilat.sparse_products import gram_matrix, scaled_rows, times, transposed_product

BARELY_SEEN = 2000.0  # times the noise; an error that is less certain than this is larger than any machine has
_SMALLEST_EIGENVALUE = 1e-11  # relative eigenvalue below which a station or term keeps its start value
_SINGULAR_WITH_MOUNTINGS = 1e-14  # lower, since only the mountings' small weights hold some combinations
_WEIGHT_RANGE = 3e5  # root of the largest ratio between the weight of all observations and that of a mounting
_BEST_MOUNTING_UM = 0.01
_TIGHTEST_PRIOR = 0.01  # times the noise; a tighter one changes no result, and only costs digits
_FIRST_SMOOTHNESS = 300.0  # times the noise: loose enough for any machine, until the data has given the sizes


class GlobalEquations:
    """Weights, Jacobian and inverse normal matrix of a model at one geometry.

    The unknowns are the machine's coefficients, x, y and z of each set-up's station, the terms, and, where they
    matter, the mountings of all runs along X, then along Y, then along Z. Lengths among them are in µm.

    A prior counts as further observations, which say that some unknowns are zero. ``prior_rows`` is their Jacobian,
    divided by their standard deviations. Its rows are those of the smooth profiles, and then one for each unknown
    after the machine's, which is empty where that unknown is free.
    """

    def __init__(self, model: Model, design: Design, geometry: Geometry, undetermined_above: float) -> None:
        """A combination of errors that magnifies the noise more than ``undetermined_above`` times counts as unseen."""
        observations = model.observations
        self.model, self.observations = model, observations
        self.design, self.undetermined_above = design, undetermined_above
        self.beams_um = geometry.beams_um(design, observations)
        beams_mm = self.beams_um / UM_PER_MM
        self.distances_mm = np.linalg.norm(beams_mm, axis=1)
        self.predicted_mm, self.directions = observed(beams_mm, geometry.sights(observations))
        self.sightlines = Sightlines(
            machine=model.machine,
            observations=observations,
            kinematics=design.kinematics,
            beams_mm=beams_mm,
            directions=self.directions,
            mountings_mm=geometry.mountings_mm,
        )
        self.rotations_urad = design.rotations_urad(geometry.coefficients)
        self.mounting_mm = observations.held_mountings_mm(model.weighting.mounting_mm)
        self.swings_um = np.zeros((len(observations), 0))
        if geometry.mountings_mm is None:
            um_per_mm = mounting_effect(self.directions, self.rotations_urad, observations.run)
            self.swings_um = self.mounting_mm[observations.run] * um_per_mm
        self._weigh()
        self.terms = TermColumns(self.sightlines, model.sizes, _TIGHTEST_PRIOR * self.typical_um)
        self.machine = slice(0, design.parameters.n_coefficients)
        self.stations = slice(self.machine.stop, self.machine.stop + 3 * (int(observations.setup.max()) + 1))
        self.linear = slice(self.stations.stop, self.stations.stop + self.terms.matrix.shape[1])
        n_mountings = 0 if geometry.mountings_mm is None else geometry.mountings_mm.size
        self.mountings = slice(self.linear.stop, self.linear.stop + n_mountings)
        self.size = self.mountings.stop
        self.prior_weights = np.zeros(self.size)
        self.prior_weights[self.linear] = self.terms.prior_weights
        self.moves: sparse.csr_array | None = None  # (3 n, unknowns) of the reflector, besides those of the design
        if n_mountings:
            self._add_mountings(geometry)
        self._wave_weights = np.zeros(design.parameters.size)
        for waves in design.parameters.waves:
            self._wave_weights[waves.parameters] = self.wave_sigmas_um(waves, self.spectrum(waves)) ** -2
        self.jacobian = self._normalised_jacobian()
        self._taken_up = np.zeros((0, self.size))  # of a change of each unknown, by the disturbances
        if self.shared is not None:
            on_knots = self._times_jacobian(scaled_rows(self.shared.columns, 1 / self.sigmas_um))
            self._whitened_knots = self.shared.root.T @ on_knots
            self._taken_up = self.shared.root @ self._whitened_knots
        self.root, self.blind_parameters = self._inverse_root(self.normal())
        self.blind = design.parameters.coefficients_of(self.blind_parameters)

    def _weigh(self) -> None:
        """Set the standard deviation of each observation, and the noise that many of them share."""
        observations, weighting, sizes = self.observations, self.model.weighting, self.model.sizes
        self.declared_um = weighting.observation_sigmas_um(
            observations, self.distances_mm, self.sightlines.um_per_urad, self.swings_um
        )
        acting = components_of([term for term in sizes if term.destination is Destination.UNCERTAINTY], self.sightlines)
        leftover_um2 = sum(sizes[term] ** 2 * one.leftover for term, one in acting.items())
        if not weighting.generalised:
            variances_um2 = sum(sizes[term] ** 2 * one.variances(observations.run) for term, one in acting.items())
            leftover_um2, acting = group_means(np.broadcast_to(variances_um2, len(observations)), observations.kind), {}
        self.noise_um = observations.noise_factor * np.sqrt(self.declared_um**2 + leftover_um2)
        self.sigmas_um = np.where(observations.used, self.noise_um, np.inf)
        self.typical_um = float(np.median(self.noise_um))
        self.shared = SharedNoise(self.sigmas_um, acting, sizes) if acting else None

    def spectrum(self, waves: Waves) -> Spectrum:
        """Return the model's prior for some waves."""
        return self.model.smoothness.spectra.get(waves.name, Spectrum(_FIRST_SMOOTHNESS * self.typical_um, 4))

    def wave_sigmas_um(self, waves: Waves, spectrum: Spectrum) -> Floats:
        """Return the standard deviations that a prior gives the parameters of some waves."""
        sigmas_um = spectrum.size_um * waves.scale * waves.numbers ** (-spectrum.decay / 2)
        return np.asarray(sigmas_um.clip(_TIGHTEST_PRIOR**2 * self.typical_um))

    @cached_property
    def prior_rows(self) -> sparse.csr_array:
        """(priors, unknowns); see the class."""
        of_waves = self.design.parameters.waves_of_coefficients
        of_waves = scaled_rows(of_waves, np.sqrt(self._wave_weights[self._wave_weights > 0]))
        others = sparse.diags_array(np.sqrt(self.prior_weights[self.machine.stop :]))
        return sparse.csr_array(sparse.block_diag([of_waves, others]))

    def prior_rows_of(self, unknowns: slice) -> slice:
        """Return which of ``prior_rows`` belong to some unknowns after the machine's."""
        shift = self.prior_rows.shape[0] - self.size
        return slice(unknowns.start + shift, unknowns.stop + shift)

    @cached_property
    def map_priors(self) -> dict[str, Ints]:
        """The rows of the priors on the map's own unknowns and on the spindle's angles, by their source in a budget."""
        rows = {"smoothness": [*range(np.count_nonzero(self._wave_weights))]}
        for term, own in self.terms.slices.items():
            if term.source in MAP_SOURCES and not term.free:
                places = self.prior_rows_of(slice(self.linear.start + own.start, self.linear.start + own.stop))
                rows.setdefault(term.source, []).extend(range(places.start, places.stop))
        return {source: np.array(own) for source, own in rows.items() if own}

    def _by_parameters(self, by_unknown: Floats) -> Floats:
        """Return derivatives with the machine's coefficients replaced by its parameters, which keep the gauge."""
        return np.vstack(
            [self.design.parameters.derivatives_of(by_unknown[self.machine]), by_unknown[self.machine.stop :]]
        )

    def normal(self, *, white: bool = False) -> Floats:
        """Return the normal matrix by the machine's parameters and the other unknowns, without the smoothness.

        With ``white`` it is that of a fit which knows no disturbances.
        """
        normal = gram_matrix(self.jacobian)
        normal[np.diag_indices(self.size)] += self.prior_weights
        normal = self._by_parameters(self._by_parameters(normal).T)
        if self.shared is not None and not white:
            whitened = self._by_parameters(self._whitened_knots.T)
            normal -= whitened @ whitened.T
        return normal

    def _inverse_root(self, normal: Floats) -> tuple[Floats, Floats]:
        """Return the root of a normal matrix's inverse, and the combinations of parameters that it leaves open.

        The matrix gets the smoothness added.
        """
        parameters = self.design.parameters
        if self.moves is None and not parameters.waves:
            elimination = Elimination(normal, parameters.size, self.singular)
            root, blind = elimination.split(self.undetermined_above * self.typical_um)
        else:
            blind = self._unseen(normal)
            normal[np.diag_indices(parameters.size)] += self._wave_weights
            elimination = Elimination(normal, parameters.size, self.singular)
            root = elimination.root_beside(blind)
        root = elimination.root(root)
        del elimination  # as large as the root
        root = np.vstack([parameters.coefficients_of(root[: parameters.size]), root[parameters.size :]])
        return root, blind

    @property
    def singular(self) -> float:
        """The relative eigenvalue below which a combination of the other unknowns keeps its start value."""
        return _SMALLEST_EIGENVALUE if self.moves is None else _SINGULAR_WITH_MOUNTINGS

    def _unseen(self, normal: Floats) -> Floats:
        """Return the combinations of parameters that the observations leave open, whatever the priors say.

        The smoothness is left out, since it would make an unmeasured error look measured. The mountings count as
        exact, since what they leave uncertain by millimetres is still determined. A fit with a lower limit did not
        settle so: in the first runs of a campaign they can leave milliradians open, which no linear model holds.
        """
        parameters = self.design.parameters
        judged = np.delete(np.arange(len(normal)), parameters.short_waves)
        normal, n_judged = normal[np.ix_(judged, judged)], parameters.size - len(parameters.short_waves)
        if self.undetermined_above >= BARELY_SEEN:
            mountings = np.arange(len(normal) - (self.size - self.mountings.start), len(normal))
            normal[mountings, mountings] += self.typical_um**-2
        unseen = Elimination(normal, n_judged, self.singular).split(self.undetermined_above * self.typical_um)[1]
        blind = np.zeros((parameters.size, unseen.shape[1]))
        blind[judged[:n_judged]] = unseen
        return blind

    def _add_mountings(self, geometry: Geometry) -> None:
        count = len(self.observations)
        # A weight too small for the arithmetic is raised. The uncertainty still follows from the true figure.
        loosest_um = _WEIGHT_RANGE * self.typical_um / np.sqrt(count)
        self.prior_weights[self.mountings] = (UM_PER_MM * self.mounting_mm.T.ravel()).clip(
            _BEST_MOUNTING_UM, loosest_um
        ) ** -2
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

    def whitened(self, columns: Floats) -> Callable[[slice | Ints], Floats]:
        """Return a function of some rows: their ``jacobian``, less what disturbances take up, times ``columns``."""
        at_knots = self._taken_up @ columns

        def of_rows(rows: slice | Ints) -> Floats:
            result = times(self.jacobian[rows], columns)
            if self.shared is not None:
                result -= times(self.shared.columns[rows], at_knots) / self.sigmas_um[rows, None]
            return result

        return of_rows

    @cached_property
    def n_fitted(self) -> float:
        """The effective number of unknowns: one that a prior holds counts as far as the observations decide it."""
        return self._n_fitted(self.root)

    def _n_fitted(self, root: Floats) -> float:
        return float(root.shape[1] - np.sum((self.prior_rows @ root) ** 2))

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
        roots = self.absorbed_roots(patterns)
        return np.asarray(roots @ roots.T)

    def absorbed_roots(self, patterns: sparse.csc_array) -> Floats:
        """Return a matrix with a row for each pattern that, times its transpose, is ``absorbed``."""
        products = self._times_jacobian(patterns)
        if self.shared is None:
            return np.asarray(products @ self.root)
        on_knots = patterns.T @ scaled_rows(self.shared.columns, 1 / self.sigmas_um)
        return np.hstack([(products - on_knots @ self._taken_up) @ self.root, on_knots @ self.shared.root])

    def projections(
        self, columns: sparse.csr_array, misfits_um: Floats, terms_um: Floats, without: Collection[Term]
    ) -> Projections:
        """Return what a plainer fit would leave of (n, k) columns and of the observations.

        That fit knows no disturbances, and lacks the terms ``without``. ``misfits_um`` and ``terms_um`` are those of
        this fit.
        """
        dropped = np.zeros(self.size, dtype=bool)
        for term in self.terms.slices.keys() & set(without):
            dropped[self.linear][self.terms.slices[term]] = True
        # What the plainer fit lacks comes back into its misfits, and its own unknowns then take up a part of that.
        restored_um = self.terms.matrix @ np.where(dropped[self.linear], terms_um, 0.0)
        normalised, root = (misfits_um + restored_um) / self.sigmas_um, self.root
        if self.shared is not None:
            restored_um += self.shared.columns @ self.shared.at_knots(misfits_um)
        if self.shared is not None or dropped.any():
            root = self._white_root(~dropped)
        step = root.T @ (self.jacobian.T @ (restored_um / self.sigmas_um))
        patterns = scaled_rows(columns, 1 / self.sigmas_um)
        taken = self._times_jacobian(patterns) @ root
        gram = gram_matrix(patterns)
        gram -= taken @ taken.T
        return Projections(
            gram=gram,
            products=patterns.T @ normalised - taken @ step,
            squares=float(normalised @ normalised - step @ step),
            redundancy=float(np.count_nonzero(self.observations.used) - self._n_fitted(root)),
        )

    def _white_root(self, kept: Bools) -> Floats:
        """Return the root of a fit without disturbances, in which only some of the terms' unknowns are ``kept``."""
        in_normal = np.concatenate([np.ones(self.design.parameters.size, dtype=bool), kept[self.machine.stop :]])
        kept_root = self._inverse_root(self.normal(white=True)[np.ix_(in_normal, in_normal)])[0]
        root = np.zeros((self.size, kept_root.shape[1]))
        root[kept] = kept_root
        return root

    def _times_jacobian(self, patterns: sparse.sparray) -> Floats:
        return transposed_product(sparse.csr_array(patterns), self.jacobian)
