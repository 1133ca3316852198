"""Finding where an instrument was knocked: from some point on, it stands elsewhere."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.global_method.model import Model
from mmt.identification.screening.candidates import Proposal, fault_proposal
from mmt.identification.terms.instrument import Knock, knock_columns
from multilat.arrays import UM_PER_MM, Floats, Ints, as_vector
from multilat.residuals.distributions import chi_square_limit
from multilat.residuals.outliers import robust_noise

_FALSE_ALARM = 0.001  # in a campaign; a false knock costs more than a lost row, so it is five times rarer
_FEWEST_POINTS = 6  # on either side; a knock has four unknowns or six, which would explain any fewer strays
_SETUPS, _PLACES = 3, 16  # that the rough test hands to the exact one
_SMALLEST = 10.0  # standard deviations of an observation; a smaller move cannot be told from the room's wander
_NOISY = 2.0  # times the declared noise, which is rarely known better
_RELINEARISED_MM = 0.1  # within this of its rough size, a knock's columns are right to a hundredth of a micrometre
_SINGULAR = 1e-9  # share of a combination of columns that the fit's own unknowns must leave


def best_knock(fit: GlobalFit) -> Proposal | None:
    """Propose the knock that explains most, if any stands out. It breaks the beam too, and must beat a mere break."""
    observations = fit.observations
    # A step of the dead path, and then the move and the turn.
    columns = (
        np.column_stack([~observations.coordinates, knock_columns(fit.equations.sightlines)]) / fit.sigmas_um[:, None]
    )
    suspects = _suspects(fit, columns)
    if not suspects:
        return None
    tails = [_knock_at(fit, row).rows(observations) for row in suspects]
    patterns = sparse.hstack([sparse.csc_array(columns * tail[:, None]) for tail in tails], format="csc")
    taken = fit.equations.absorbed_roots(patterns).reshape(len(tails), columns.shape[1], -1)
    own = np.array([columns[tail].T @ columns[tail] for tail in tails])
    grams, products = (
        own - taken @ taken.swapaxes(1, 2),
        (patterns.T @ fit.residuals.normalised).reshape(len(tails), -1),
    )
    explained, values = _explained(grams, own, products)
    # A knock one row before a known break would explain as much as one at it, but with a break more.
    best = int((explained + _critical(fit, 1) * observations.breaks[suspects]).argmax())
    by_break = _explained(grams[:, :1, :1], own[:, :1, :1], products[:, :1])[0][best]
    row, move_um = suspects[best], values[best, 1:4]
    setup = observations.setup == observations.setup[row]
    checks = max(np.sum((1 - fit.residuals.leverages)[setup & observations.used]) - 4, 1.0)
    left = np.sum(fit.residuals.normalised[setup] ** 2) - explained[best]
    price = _critical(fit, 6 if observations.coordinates[row] else 4)
    significant = explained[best] - by_break > price * max(left / checks, 1.0)
    large = np.linalg.norm(move_um) > _SMALLEST * fit.equations.declared_um[row]
    # Residuals far above the declared noise follow some other pattern, of which a knock would always explain a part.
    noisy = left / checks * observations.noise_factor[row] ** 2 > _NOISY**2
    if not (significant and large) or (noisy and explained[best] < left):
        return None
    knock = replace(_knock_at(fit, row), rough_mm=as_vector(move_um / UM_PER_MM))
    broken = observations.breaks | ((np.arange(len(observations)) == row) & ~observations.coordinates)
    model = replace(fit.model, observations=observations.with_breaks(broken), sizes={**fit.sizes, knock: 0.0})
    return fault_proposal(fit, model, explained[best], price)


def with_settled_knocks(fit: GlobalFit) -> Model | None:
    """Drop a knock that is no longer significant, or bring one's rough size up to date."""
    equations, observations = fit.equations, fit.observations
    for knock in fit.model.knocks:
        own, others = equations.terms.slices[knock], {term: size for term, size in fit.sizes.items() if term != knock}
        values, root = fit.terms_um[own], equations.root[equations.linear][own]
        if values @ np.linalg.pinv(root @ root.T, hermitian=True) @ values < _critical(fit, len(values)) / 2:
            first = np.arange(len(observations)) == knock.rows(observations).argmax()
            cleared = replace(
                observations.with_breaks(observations.breaks & ~first), judged=observations.judged | first
            )
            return replace(fit.model, observations=cleared, sizes=others)
        if np.linalg.norm((move_mm := values[:3] / UM_PER_MM) - knock.rough_mm) > _RELINEARISED_MM:
            return replace(fit.model, sizes={**others, replace(knock, rough_mm=as_vector(move_mm)): 0.0})
    return None


def _knock_at(fit: GlobalFit, row: int) -> Knock:
    return Knock(run=int(fit.observations.run[row]), index=int(fit.observations.index[row]))


def _critical(fit: GlobalFit, unknowns: int) -> float:
    return float(chi_square_limit(_FALSE_ALARM / len(fit.observations), unknowns))


def _suspects(fit: GlobalFit, columns: Floats) -> list[int]:
    """Return the rows that may follow a knock, by a rough test in which each set-up is adjusted alone."""
    observations, by_setup = fit.observations, []
    misfits = fit.misfits_um / fit.sigmas_um / robust_noise(fit.residuals, 1.0).min()
    for setup in np.unique(observations.setup):
        rows = np.flatnonzero(observations.setup == setup)
        firsts = np.flatnonzero(np.diff(observations.point[rows], prepend=-1))[_FEWEST_POINTS : 1 - _FEWEST_POINTS]
        firsts = firsts[~observations.judged[rows[firsts]] | observations.breaks[rows[firsts]]]
        if not len(firsts):
            continue
        beams = np.unique(observations.beam[rows])[None] == observations.beam[rows, None]
        adjusted = linalg.orth(np.hstack([columns[rows], columns[rows, :1] * beams]), 1e-7)
        left = misfits[rows] - adjusted @ (adjusted.T @ misfits[rows])
        own, taken, products = (
            _tail_sums(columns[rows], one, firsts) for one in (columns[rows], adjusted, left[:, None])
        )
        explained = _explained(own - taken @ taken.swapaxes(1, 2), own, products[..., 0])[0]
        jumps = np.abs(left[firsts] - left[firsts - 1])
        chosen = np.union1d(np.argsort(-explained)[:_PLACES], np.argsort(-jumps)[: _PLACES // 4])
        by_setup.append((explained.max(), rows[firsts[chosen]].tolist()))
    likeliest = sorted(by_setup, reverse=True)[:_SETUPS]
    return [row for explained, rows in likeliest if explained > _critical(fit, 4) for row in rows]


def _tail_sums(first: Floats, second: Floats, starts: Ints) -> Floats:
    """Return (starts, a, b): the products of (n, a) and (n, b) columns, over the rows from each start on."""
    return np.asarray(np.cumsum((first[:, :, None] * second[:, None])[::-1], axis=0)[::-1][starts])


def _explained(grams: Floats, own: Floats, products: Floats) -> tuple[Floats, Floats]:
    """Return the (m,) squares that each of m sets of k columns would explain, and the (m, k) values that do so.

    ``own`` is each set's Gram matrix, and ``grams`` what the fit's unknowns leave of that.
    """
    ridge = _SINGULAR * np.einsum("mii->mi", own).clip(1e-9)[:, None] * np.eye(own.shape[1])
    values = np.linalg.solve(grams + ridge, products[..., None])[..., 0]
    return np.einsum("mk,mk->m", values, products), values
