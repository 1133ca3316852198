"""Matching the weights of each run, and of each kind of observation, to its residuals."""

import numpy as np

from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.global_method.model import Model
from multilat.arrays import summing_matrix
from multilat.residuals.chi_square import averaging_factors, noise_factors

_SAME = 0.02  # relative change of a factor; a thousand residuals give it no better


def with_fitted_noise(fit: GlobalFit) -> Model | None:
    """Return the model with the noise that the residuals show, unless it has that already."""
    observations, residuals = fit.observations, fit.residuals
    squares = (residuals.normalised * observations.noise_factor) ** 2
    redundancy = np.where(observations.used, 1 - residuals.leverages, 0.0)
    declared_um2, factors = (fit.equations.noise_um / observations.noise_factor) ** 2, np.ones(len(observations))
    for kind in np.unique(observations.kind):
        rows = observations.kind == kind
        run = np.unique(observations.run[rows], return_inverse=True)[1]
        by_run = summing_matrix(run, int(run.max()) + 1)
        sums, dof = by_run @ squares[rows], by_run @ redundancy[rows]
        shares = (by_run @ observations.averaged_um2[rows]) / (by_run @ declared_um2[rows])
        averaging = averaging_factors(sums, dof, shares)
        factors[rows] = (averaging * noise_factors(sums / averaging**2, dof))[run]
    return (
        None
        if np.allclose(factors, observations.noise_factor, rtol=_SAME)
        else fit.model.with_rows(noise_factor=factors)
    )
