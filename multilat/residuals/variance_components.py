"""The sizes of disturbances from an adjustment's residuals, by restricted maximum likelihood.

The adjustment's own unknowns are eliminated once, which leaves matrices as large as the disturbances have knots.
The steps are those of the average-information method (Gilmour, Thompson and Cullis 1995).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from multilat.arrays import Bools, Floats
from multilat.residuals.components import Component
from multilat.sparse_products import transposed_times

FEWEST_CHECKS = 60  # redundancy below which the residuals say too little
_SIGNIFICANT = 12.0  # gain in twice the log-likelihood, which white noise gives some three times in a thousand
_WORTH_A_FIT = 2.0  # standard deviations of the score
_PLAIN = 150.0  # gain that no refit of the others takes away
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
class Sizes:
    """Standard deviations by component, and the factor on the independent noise that goes with them."""

    of: dict[str, float]
    white: float


def estimate_sizes(
    projections: Projections,
    components: Mapping[str, Component],
    *,
    floors: Mapping[str, float],
    groups: Sequence[Sequence[str]],
    start: Mapping[str, float] | None = None,
    white_floor: float = 1.0,
) -> Sizes:
    """Return the likeliest size of each component, never below its floor.

    The members of each of ``groups`` rise above their floors only if together they gain much. A component
    that is in no group, or that the residuals cannot show, keeps its floor. ``start`` is an earlier result, and
    ``white_floor`` the least factor on the independent noise.
    """
    likelihood, names = _Likelihood(projections, components), list(components)
    least = np.array([white_floor, *(floors.get(name, 0.0) for name in names)]) ** 2
    members = [np.append(True, np.isin(names, group) & likelihood.visible) for group in groups]
    members = [flags for flags in members if flags[1:].any()]
    plain = likelihood.fit(least, least, np.arange(len(least)) == 0)
    free = np.any([np.arange(len(least)) == 0, *members], axis=0)
    scores, steps = likelihood.first_steps(plain.variances)
    best = plain
    if np.any((scores > _WORTH_A_FIT) & free):
        guess = plain.variances + np.where(free, steps.clip(0), 0) / np.sum((steps > 0) & free)
        earlier = np.array([0.0, *((start or {}).get(name, 0.0) for name in names)]) ** 2
        if np.any(earlier > least):
            earlier[0] = plain.variances[0]
            guess = min(guess, np.maximum(earlier, least), key=lambda variances: likelihood.at(variances).deviance)
        best = likelihood.fit(guess, least, free)
    while members and best is not plain:
        without = [np.where(flags & (np.arange(len(least)) > 0), least, best.variances) for flags in members]
        losses = [likelihood.at(variances).deviance - best.deviance for variances in without]
        weakest = int(np.argmin(losses))
        if losses[weakest] > _PLAIN:
            break
        fewer = free & ~members.pop(weakest) | (np.arange(len(least)) == 0)
        rival = likelihood.at(without[weakest])
        if losses[weakest] > _CONVERGED_CHANGE:
            rival = likelihood.fit(without[weakest], least, fewer)
        if rival.deviance - best.deviance < _SIGNIFICANT:
            best, free = rival, fewer
    white, *sizes = np.sqrt(best.variances).tolist()
    return Sizes(of=dict(zip(names, sizes, strict=True)), white=white)


@dataclass(frozen=True, kw_only=True, eq=False)
class _State:
    variances: Floats  # of the independent noise, and then of each component
    deviance: float  # minus twice the log-likelihood, but for a constant
    active: Bools  # columns whose variance is not zero
    scales: Floats  # of the active columns, over that of the independent noise
    lower: Floats  # Cholesky factor of their normal matrix
    effects: Floats  # their likeliest values


def _by_roots(roots: Sequence[sparse.csr_array], by_knot: Floats) -> Floats:
    """Return each root's transpose times its own rows of a (knots, k) matrix."""
    parts = np.split(by_knot, np.cumsum([root.shape[0] for root in roots])[:-1])
    return np.vstack([transposed_times(root, part) for root, part in zip(roots, parts, strict=True)])


class _Likelihood:
    def __init__(self, projections: Projections, components: Mapping[str, Component]) -> None:
        roots = [one.root for one in components.values()]
        self._gram = _by_roots(roots, _by_roots(roots, projections.gram).T)
        self._products = _by_roots(roots, projections.products[:, None])[:, 0]
        self._squares, self._redundancy = projections.squares, projections.redundancy
        self._owner = np.repeat(np.arange(len(components)), [one.root.shape[1] for one in components.values()])
        self._members = (self._owner == np.arange(len(components))[:, None]).astype(float)
        # What the adjustment's own unknowns take up in full leaves only round-off, which any size would explain.
        self.visible = self._members @ self._gram.diagonal() > _INVISIBLE
        self._known: dict[bytes, _State] = {}

    def at(self, variances: Floats) -> _State:
        """Return the state for some variances."""
        if (key := variances.tobytes()) not in self._known:
            ratios = variances[1:][self._owner] / variances[0]
            active, scales = ratios > 0, np.sqrt(ratios[ratios > 0])
            normal = self._gram[np.ix_(active, active)] * scales * scales[:, None]
            normal[np.diag_indices(len(normal))] += 1 + 1e-11 * normal.diagonal().max(initial=0)
            lower = linalg.cholesky(normal, lower=True, overwrite_a=True, check_finite=False)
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
        left = (self._gram - taken.T @ taken) / variances[0]
        information = np.array([np.sum(left[np.ix_(own, own)] ** 2) for own in self._members > 0]).clip(1e-300)
        excess = self._members @ (self._weighted(state) ** 2 - left.diagonal())
        return np.append(0, excess / np.sqrt(2 * information)), np.append(0, excess / information)

    def fit(self, variances: Floats, least: Floats, free: Bools) -> _State:
        """Raise the likelihood by changing the free variances, none of which falls below its least."""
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
        step, moving, units = np.zeros(len(variances)), moving.copy(), np.sqrt(information.diagonal().clip(1e-300))
        while moving.any():
            scaled = (information / units / units[:, None])[np.ix_(moving, moving)]
            wanted = (slopes - information[:, ~moving] @ step[~moving]) / units
            step[moving] = np.linalg.solve(scaled + 1e-6 * np.eye(len(scaled)), wanted[moving]) / units[moving]
            if not (below := moving & (variances + step < least)).any():
                break
            step[below], moving[below] = (least - variances)[below], False
        return step

    def _weighted(self, state: _State) -> Floats:
        return np.asarray((self._products - self._gram[:, state.active] @ state.effects) / state.variances[0])

    def _taken(self, state: _State) -> Floats:
        scaled = state.scales[:, None] * self._gram[state.active]
        return np.asarray(
            linalg.solve_triangular(state.lower, scaled, lower=True, overwrite_b=True, check_finite=False)
        )

    def _slopes(self, state: _State) -> tuple[Floats, Floats, Floats]:
        """Return for each variance the squares that are seen and those that are due, and the average information."""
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
