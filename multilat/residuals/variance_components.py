"""The sizes of disturbances from an adjustment's residuals, by restricted maximum likelihood.

The adjustment's own unknowns are eliminated once, which leaves matrices as large as the disturbances have knots.
The steps are those of the average-information method (Gilmour, Thompson and Cullis 1995).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import Generic

import numpy as np
from scipy import linalg

from multilat.arrays import Bools, Floats, Ints
from multilat.residuals.components import Component, Key
from multilat.sparse_products import transposed_times

FEWEST_CHECKS = 60  # redundancy below which the residuals say too little
SIGNIFICANT = 12.0  # gain in twice the log-likelihood, which white noise gives some three times in a thousand
_WORTH_A_FIT = 2.0  # standard deviations of the score
_CONVERGED_CHANGE = 0.2
_INVISIBLE = 1e-4  # sum of the squared normalised residuals that a component of size one would cause


@dataclass(frozen=True, kw_only=True, eq=False)
class Projections:
    """What an adjustment with independent noise leaves of some columns S and of the observations y.

    With P its weights less what the unknowns take up: ``gram`` is S'PS, ``products`` S'Py and ``squares`` y'Py.
    """

    gram: Floats
    products: Floats
    squares: float
    redundancy: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Sizes(Generic[Key]):
    """Standard deviations by component, and the factor on the independent noise that goes with them.

    ``gain`` says how much better they are than those at the start: in twice the log-likelihood, less the price of
    each further group that has risen above its floors.
    """

    of: dict[Key, float]
    white: float
    gain: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class _Group:
    members: Bools  # entry zero is the independent noise, and the components follow
    price: float


def estimate_sizes(
    projections: Projections,
    components: Mapping[Key, Component],
    *,
    floors: Mapping[Key, float],
    groups: Sequence[Sequence[Key]],
    prices: Sequence[float] | None = None,
    start: Mapping[Key, float] | None = None,
    white_floor: float = 1.0,
) -> Sizes[Key]:
    """Return the likeliest size of each component, never below its floor.

    The members of each of ``groups`` rise above their floors only if together they gain their price, in twice the
    log-likelihood, over what the other groups can do without them; by default that is ``SIGNIFICANT``. A component
    that is in no group, or that the residuals cannot show, keeps its floor. ``start`` is an earlier result, and
    ``white_floor`` the least factor on the independent noise.
    """
    likelihood, keys = _Likelihood.of(projections, list(components.values())), list(components)
    least = np.array([white_floor, *(floors.get(key, 0.0) for key in keys)]) ** 2
    competing = [
        _Group(np.append(False, [key in group for key in keys] & likelihood.visible), price)
        for group, price in zip(groups, prices or [SIGNIFICANT] * len(groups), strict=True)
    ]
    earlier = np.array([1.0, *((start or {}).get(key, 0.0) for key in keys)]) ** 2
    earlier = np.where(_free(competing, least), np.maximum(earlier, least), least)
    before = likelihood.fit(earlier, least, _free([], least))
    risen = [group for group in competing if np.any((earlier > least) & group.members)]
    waiting = [group for group in competing if group.members.any() and group not in risen]
    best, taken = _take_promising(likelihood, before, least, risen, waiting)
    best, taken = _drop_needless(likelihood, best, least, taken)
    white, *sizes = np.sqrt(best.variances).tolist()
    gain = before.deviance - best.deviance + sum(one.price for one in risen) - sum(one.price for one in taken)
    return Sizes(of=dict(zip(keys, sizes, strict=True)), white=white, gain=float(gain))


def _free(groups: Sequence[_Group], least: Floats) -> Bools:
    """Return flags for the independent noise and for the members of some groups."""
    return np.asarray(np.any([np.arange(len(least)) == 0, *(group.members for group in groups)], axis=0))


def _take_promising(
    likelihood: "_Likelihood", state: "_State", least: Floats, taken: list[_Group], waiting: list[_Group]
) -> tuple["_State", list[_Group]]:
    """Set free those waiting groups that the residuals point to, the clearest first, and fit the sizes each time.

    A group that only mimics a clearer one loses its score once that is in, and so costs no fit.
    """
    state = likelihood.fit(state.variances, least, _free(taken, least))
    while waiting:
        scores, steps = likelihood.first_steps(state.variances)
        by_group = np.array([scores[group.members].max() for group in waiting])
        promising = by_group > max(_WORTH_A_FIT, by_group.max() / 2)
        if not promising.any():
            break
        new = _free(list(compress(waiting, promising)), least) & (steps > 0)
        taken, waiting = [*taken, *compress(waiting, promising)], list(compress(waiting, ~promising))
        guess = state.variances + np.where(new, steps, 0) / new.sum()
        state = likelihood.fit(guess, least, _free(taken, least))
    return state, taken


def _drop_needless(
    likelihood: "_Likelihood", state: "_State", least: Floats, taken: list[_Group]
) -> tuple["_State", list[_Group]]:
    """Drop each group whose work the others can do, the weakest first."""
    kept: list[_Group] = []
    doubted = list(taken)
    while doubted:
        without = [np.where(group.members, least, state.variances) for group in doubted]
        losses = [likelihood.at(variances).deviance - state.deviance for variances in without]
        weakest = int(np.argmin(np.subtract(losses, [group.price for group in doubted])))
        group, rival = doubted.pop(weakest), likelihood.at(without[weakest])
        if losses[weakest] > _CONVERGED_CHANGE:
            rival = likelihood.fit(without[weakest], least, _free(kept + doubted, least))
        if rival.deviance - state.deviance < group.price:
            state = rival
        else:
            kept.append(group)
    return state, kept


@dataclass(frozen=True, kw_only=True, eq=False)
class _State:
    variances: Floats  # of the independent noise, and then of each component
    deviance: float  # minus twice the log-likelihood, but for a constant
    active: Bools  # columns whose variance is not zero
    scales: Floats  # of the active columns, over that of the independent noise
    lower: Floats  # Cholesky factor of their normal matrix
    effects: Floats  # their likeliest values


def _root_with_identity(gram: Floats) -> Floats:
    """Return the Cholesky factor of the identity plus a Gram matrix.

    That matrix is a difference of larger ones, so rounding may leave it slightly indefinite, the more so the larger the
    variances are that are tried.
    """
    diagonal = gram.diagonal().copy()
    np.fill_diagonal(gram, diagonal + 1 + 1e-11 * diagonal.max(initial=0))
    try:
        return np.asarray(linalg.cholesky(gram, lower=True, check_finite=False))
    except linalg.LinAlgError:
        np.fill_diagonal(gram, gram.diagonal() + 1 + 2 * abs(linalg.eigvalsh(gram, subset_by_index=(0, 0))[0]))
        return np.asarray(linalg.cholesky(gram, lower=True, check_finite=False))


class _Likelihood:
    """The restricted likelihood as a function of the variances.

    Each component adds ``variance Z Z'`` to the covariance of the observations, where its columns ``Z`` have unit
    variance. Once the adjustment's own unknowns are projected out, the likelihood needs only the Gram matrix ``Z'Z``,
    the products ``Z'r`` with the residuals, and ``r'r``. No matrix of the size of the observations is formed.
    """

    def __init__(self, projections: Projections, owner: Ints, count: int) -> None:
        """``owner`` says to which of ``count`` components each column belongs."""
        self._gram, self._products = projections.gram, projections.products
        self._squares, self._redundancy, self._owner = projections.squares, projections.redundancy, owner
        self._members = (owner == np.arange(count)[:, None]).astype(float)
        # What the adjustment's own unknowns take up in full leaves only round-off, which any size would explain.
        self.visible = self._members @ self._gram.diagonal() > _INVISIBLE
        self._known: dict[bytes, _State] = {}

    @classmethod
    def of(cls, projections: Projections, components: Sequence[Component]) -> "_Likelihood":
        """Return the likelihood for projections of the components' own columns."""
        gram, products = projections.gram.copy(), projections.products.copy()
        owner = np.repeat(np.arange(len(components)), [one.root.shape[0] for one in components])
        for number, root in enumerate(one.root for one in components):
            if root.nnz == root.shape[0] and np.all(root.diagonal() == 1):
                continue
            own = slice(*np.searchsorted(owner, [number, number + 1]))
            rows = transposed_times(root, gram[own])
            rows[:, own] = transposed_times(root, rows[:, own].T)
            gram[own], gram[:, own], products[own] = rows, rows.T, root.T @ products[own]
        return cls(replace(projections, gram=gram, products=products), owner, len(components))

    def _only(self, components: Bools) -> "_Likelihood":
        """Return the same likelihood for variances that are zero but for some components; it is quicker."""
        own = components[self._owner]
        projections = Projections(
            gram=self._gram[np.ix_(own, own)],
            products=self._products[own],
            squares=self._squares,
            redundancy=self._redundancy,
        )
        return _Likelihood(projections, self._owner[own], len(components))

    def at(self, variances: Floats) -> _State:
        """Return the state for some variances."""
        if (key := variances.tobytes()) not in self._known:
            ratios = variances[1:][self._owner] / variances[0]
            active, scales = ratios > 0, np.sqrt(ratios[ratios > 0])
            normal = self._gram[np.ix_(active, active)] * scales * scales[:, None]
            lower = _root_with_identity(normal)
            effects = scales * linalg.cho_solve((lower, True), scales * self._products[active], check_finite=False)
            left = max(self._squares - self._products[active] @ effects, 0.0)
            deviance = (
                self._redundancy * np.log(variances[0]) + 2 * np.log(lower.diagonal()).sum() + left / variances[0]
            )
            state = _State(
                variances=variances, deviance=deviance, active=active, scales=scales, lower=lower, effects=effects
            )
            self._known = {**dict(list(self._known.items())[-3:]), key: state}
        return self._known[key]

    def first_steps(self, variances: Floats) -> tuple[Floats, Floats]:
        """Return each component's score in its standard deviations, and the variance that it alone would need."""
        state = self.at(variances)
        taken = self._taken(state)
        edges = np.searchsorted(self._owner, np.arange(len(self._members) + 1))
        blocks = [slice(*pair) for pair in pairwise(edges)]
        left = [(self._gram[own, own] - taken[:, own].T @ taken[:, own]) / variances[0] for own in blocks]
        information = np.array([np.sum(block**2) for block in left]).clip(1e-300)
        excess = self._members @ self._weighted(state) ** 2 - [block.trace() for block in left]
        return np.append(0, excess / np.sqrt(2 * information)), np.append(0, excess / information)

    def fit(self, variances: Floats, least: Floats, free: Bools) -> _State:
        """Raise the likelihood by changing the free variances, none of which falls below its least."""
        return self._only((free | (variances > 0))[1:])._climb(variances, least, free)

    def _climb(self, variances: Floats, least: Floats, free: Bools) -> _State:
        """Take steps uphill until none gains. Each round tries two kinds of step, and then a quarter of each."""
        state = self.at(variances)
        for _ in range(25):
            seen, due, information = self._slopes(state)
            moving = free & ((state.variances > least) | (seen > due))
            if not moving.any():
                break
            # Far from the top the fixed-point step is the surer; near it Newton's is the faster.
            ratios = np.where(moving, seen / due.clip(1e-300), 1)
            steps = [self._newton(state.variances, least, moving, seen - due, information)]
            steps.insert(int(np.abs(np.log(ratios[moving] + 1e-9)).max() < 1), state.variances * (ratios - 1))
            steps += [steps[-1] / 4, steps[0] / 4]
            rivals = (self.at(np.maximum(state.variances + step, least)) for step in steps)
            better = next((one for one in rivals if one.deviance < state.deviance - _CONVERGED_CHANGE), None)
            if better is None:
                break
            state = better
            if (seen - due) @ steps[0] < 4 * _CONVERGED_CHANGE:
                break
        return state

    @staticmethod
    def _newton(variances: Floats, least: Floats, moving: Bools, slopes: Floats, information: Floats) -> Floats:
        """Return Newton's step; a variance that would pass its least stops there, and the others allow for that."""
        step, moving, units = np.zeros(len(variances)), moving.copy(), np.sqrt(information.diagonal().clip(1e-100))
        while moving.any():
            scaled = information[np.ix_(moving, moving)] / units[moving] / units[moving, None]
            wanted = (slopes - information[:, ~moving] @ step[~moving]) / units
            step[moving] = np.linalg.solve(scaled + 1e-6 * np.eye(len(scaled)), wanted[moving]) / units[moving]
            if not (below := moving & (variances + step < least)).any():
                break
            step[below], moving[below] = (least - variances)[below], False
        return step

    def _weighted(self, state: _State) -> Floats:
        """Return ``Z' V⁻¹ r`` for every column, where V is the covariance of the observations."""
        return np.asarray((self._products - self._gram[:, state.active] @ state.effects) / state.variances[0])

    def _taken(self, state: _State) -> Floats:
        """Return T with ``Z' V⁻¹ Z = (Z'Z - T'T) / noise variance``: what the active components take of each column."""
        scaled = state.scales[:, None] * self._gram[state.active]
        return np.asarray(
            linalg.solve_triangular(state.lower, scaled, lower=True, overwrite_b=True, check_finite=False)
        )

    def _slopes(self, state: _State) -> tuple[Floats, Floats, Floats]:
        """Return the two halves of the likelihood's slope by each variance, and an estimate of its curvature.

        The first is the sum of squares ``|Z' V⁻¹ r|²`` that the residuals show, and the second its expectation,
        ``trace(Z' V⁻¹ Z)``. A variance is right where they agree. The curvature is the "average information", the mean
        of the observed and the expected one, which needs no trace.
        """
        white, variances = state.variances[0], state.variances[1:]
        weighted, taken = self._weighted(state), self._taken(state)
        due = self._members @ (self._gram.diagonal() - np.einsum("ij,ij->j", taken, taken)) / white
        seen, parts = self._members @ weighted**2, self._members * weighted
        information = np.empty((len(due) + 1,) * 2)
        information[1:, 1:] = (parts @ self._gram @ parts.T - (parts @ taken.T) @ (taken @ parts.T)) / white
        # The entries of the independent noise follow from the others, since all variances may be scaled together.
        total = (self._squares - self._products[state.active] @ state.effects) / white
        seen_white, due_white = (total - variances @ seen) / white, (self._redundancy - variances @ due) / white
        information[0, 1:] = information[1:, 0] = (seen - information[1:, 1:] @ variances) / white
        information[0, 0] = (seen_white - information[0, 1:] @ variances) / white
        return np.append(max(seen_white, 0), seen), np.append(due_white, due), information
