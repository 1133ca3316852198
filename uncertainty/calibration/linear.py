"""Linear propagation (JCGM 100) of each source through an identification."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmt.identification.common.estimator import Estimator, n_outputs
from multilat.arrays import Floats, Ints, row_blocks
from multilat.sparse_products import transposed_times
from uncertainty.sources.catalogue import InputQuantity
from uncertainty.sources.declared import Sources
from uncertainty.sources.on_machines import effects_on, input_quantities
from uncertainty.sources.true_geometry import Scene


@dataclass(frozen=True, kw_only=True, eq=False)
class Propagation:
    """The covariance of a fit's outputs, and what each source that is not zero gives of it."""

    covariance: Floats | None  # (n_outputs, n_outputs), where it was asked for
    variances: dict[str, Floats]  # (n_outputs,)
    watched: Ints  # outputs whose covariance is kept source by source; that of all would take too much memory
    among_watched: dict[str, Floats]
    inputs: tuple[InputQuantity, ...]  # the sources with their sizes


def propagate(fit: Estimator, sources: Sources, watched: Ints, *, with_covariance: bool = True) -> Propagation:
    """Carry each source to a fit's outputs."""
    return _gather(fit.gains, fit.prior_gains, fit, sources, watched, with_covariance)


def difference_variances(first: Estimator, second: Estimator, sources: Sources) -> Floats:
    """Return the variance of the difference between two methods' outputs, which come from the same lengths."""
    of_first, of_second = first.prior_gains, second.prior_gains
    priors = {name: np.subtract(of_first.get(name, 0.0), of_second.get(name, 0.0)) for name in of_first | of_second}
    parts = _gather(lambda rows: first.gains(rows) - second.gains(rows), priors, first, sources, np.arange(0), False)
    return np.asarray(sum(parts.variances.values(), np.zeros(n_outputs(first))))


def _gather(
    gains_of: Callable[[slice], Floats],
    prior_gains: dict[str, Floats],
    fit: Estimator,
    sources: Sources,
    watched: Ints,
    with_covariance: bool,
) -> Propagation:
    """Return ``F C F'`` for each source, where F holds the outputs' gains by the observations.

    A source's covariance C is a diagonal, for what is independent from row to row, plus a few columns for what the
    rows share. F is too large to hold, so ``gains_of`` gives it for one block of rows at a time.
    """
    scene, count, size = Scene.of_fit(fit), len(fit.observations), n_outputs(fit)
    effects = effects_on(scene, sources)
    covariance: Floats | None = np.zeros((size, size)) if with_covariance else None
    variances = {name: np.zeros(size) for name in (*effects, *prior_gains)}
    among_watched = {name: np.zeros((len(watched),) * 2) for name in variances}
    independent_um = {name: np.broadcast_to(one.independent_um, count) for name, one in effects.items()}
    columns_um = {name: one.shared_um for name, one in effects.items() if one.shared_um is not None}
    shared: dict[str, Floats] = {name: np.zeros((one.shape[1], size)) for name, one in columns_um.items()}

    for rows in row_blocks(count):
        gains = gains_of(rows)
        for name in shared:
            shared[name] += transposed_times(columns_um[name][rows], gains)
        sigmas_um = {name: one[rows] for name, one in independent_um.items() if one.any()}
        squares, of_watched = gains**2, gains[:, watched]
        for name, one in sigmas_um.items():
            variances[name] += one**2 @ squares
            among_watched[name] += (scaled := one[:, None] * of_watched).T @ scaled
        if covariance is not None and sigmas_um:
            gains *= np.linalg.norm(list(sigmas_um.values()), axis=0)[:, None]
            covariance += gains.T @ gains

    for name, effect in effects.items():
        if effect.root is not None:
            shared[name] = effect.root.T @ shared[name]
        if fit.mounting_gains is not None and np.any(effect.stated_mountings_um):
            shared[name] = np.transpose(effect.stated_mountings_um).reshape(-1, 1) * fit.mounting_gains
    shared |= prior_gains
    for name, draws in shared.items():
        variances[name] += np.sum(draws**2, axis=0)
        among_watched[name] += draws[:, watched].T @ draws[:, watched]
    if covariance is not None and shared:
        draws = np.vstack(list(shared.values()))
        covariance += draws.T @ draws
    inputs = (*input_quantities(scene, sources, effects), *map(InputQuantity.of, prior_gains))
    return Propagation(
        covariance=covariance, variances=variances, watched=watched, among_watched=among_watched, inputs=inputs
    )
