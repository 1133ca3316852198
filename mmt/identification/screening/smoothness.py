"""How smooth each profile is, by restricted maximum likelihood.

With the other profiles held by their present priors, the likelihood of one profile's size and decay is a small
problem that can be tabulated. All profiles take such a step together, until none changes.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from mmt.identification.global_method.elimination import Elimination
from mmt.identification.global_method.fit import FEWEST_CHECKS, GlobalFit
from mmt.identification.global_method.model import Model, Spectrum
from mmt.identification.global_method.parameters import Waves
from multilat.arrays import Floats

_DECAYS = (2, 4, 6, 8)  # from a random walk, as wear leaves it, to the bend of a beam
# The profiles of one machine are alike: the logarithms of their sizes, and their decays, scatter about the usual ones
# by so much. Else a profile that the data hardly shows would get the size zero, and with it no uncertainty.
_SIZE_SCATTER, _DECAY_SCATTER = 1.0, 1.5
_FACTORS = np.exp(np.linspace(-6, 3, 46))  # on the present size, at which the likelihood is tabulated
_DAMPING = 0.7  # profiles that stand in for each other would overshoot together
_SAME = 0.35  # change of the logarithm of a size; the few waves that the data shows give it no better
_CLEARLY_BETTER = 1.0  # in twice the log-likelihood, for another decay
# The least and the most, times the noise of an observation. A looser prior holds nothing, and under it the round-off
# of the elimination would pass for data and drive the size up without end.
_SIZES = 0.02, 1e4
_HELD = 100.0  # times as well as one observation holds a parameter
# Below this share of the declared noise, the data is taken to be that good, and the prior gives way. Above it, runs
# along one path may merely agree on an error that the model lacks, and rough profiles would follow that.
_FAR_BETTER = 0.1
_LEAST_NOISE = 1e-3  # of the declared; with less, a prior would be too weak for the arithmetic


def with_fitted_smoothness(fit: GlobalFit) -> Model | None:
    """Return the model with the smoothness that the data shows, unless it has that already or needs none."""
    if not (all_waves := fit.equations.design.parameters.waves):
        return None
    likelihood = _WaveLikelihood(fit)
    spectra = present = [fit.equations.spectrum(waves) for waves in all_waves]
    for _ in range(15):
        before, spectra = spectra, likelihood.likelier(spectra)
        if _change(before, spectra) < _SAME / 2:
            break
    if _change(present, spectra) < _SAME:
        return None
    named = {waves.name: spectrum for waves, spectrum in zip(all_waves, spectra, strict=True)}
    return replace(fit.model, smoothness=replace(fit.model.smoothness, spectra=named))


def _change(before: list[Spectrum], after: list[Spectrum]) -> float:
    """Return the rms change of the logarithms of the sizes; another decay counts as a change of one."""
    (sizes_um, decays), (new_sizes_um, new_decays) = np.transpose(before), np.transpose(after)
    return float(np.sqrt(np.mean(np.log(new_sizes_um / sizes_um) ** 2 + (new_decays != decays))))


class _WaveLikelihood:
    """The fit with all unknowns eliminated but the waves that the prior holds.

    Sizes are counted against the noise that the residuals show, since the weights may not have that yet.
    """

    def __init__(self, fit: GlobalFit) -> None:
        equations = self._equations = fit.equations
        parameters = equations.design.parameters
        self._waves, normal = parameters.waves, equations.normal()
        # What the fit holds at zero because it is undetermined must be held here too.
        blind = equations.blind_parameters * (_HELD / equations.typical_um)
        normal[: parameters.size, : parameters.size] += blind @ blind.T
        held = np.concatenate([np.arange(parameters.size)[waves.parameters] for waves in self._waves])
        order = np.concatenate([held, np.delete(np.arange(len(normal)), held)])
        self._gram = Elimination(normal[np.ix_(order, order)], len(held), equations.singular).reduced
        self._values = parameters.waves_of_coefficients @ fit.geometry.coefficients
        # At the fit's minimum the data pulls at each wave as hard as its prior does.
        self._pull = self._values / self._sigmas_um([equations.spectrum(waves) for waves in self._waves]) ** 2
        self._squares, checks = fit.squares, fit.checks
        self._least_noise = _LEAST_NOISE if fit.squares < _FAR_BETTER**2 * checks else 1.0
        self._redundancy = checks + len(held) - np.sum((equations.prior_rows[: len(held)] @ equations.root) ** 2)

    def likelier(self, spectra: list[Spectrum]) -> list[Spectrum]:
        """Return the spectra after one step."""
        root, values = self._posterior(self._sigmas_um(spectra))
        edges = np.cumsum([len(waves.numbers) for waves in self._waves])[:-1]
        usual = Spectrum(*np.median(spectra, axis=0))
        by_profile = zip(self._waves, spectra, np.split(root, edges), np.split(values, edges), strict=True)
        result = [_likelier_spectrum(*one, usual) for one in by_profile]
        limits_um = np.multiply(_SIZES, self._equations.typical_um)
        return [one._replace(size_um=float(np.clip(one.size_um, *limits_um))) for one in result]

    def _sigmas_um(self, spectra: list[Spectrum]) -> Floats:
        return np.concatenate(list(map(self._equations.wave_sigmas_um, self._waves, spectra)))

    def _posterior(self, sigmas: Floats) -> tuple[Floats, Floats]:
        """Return the root of the waves' covariance and their values, over their priors' sigmas and over the noise."""
        normal = self._gram * sigmas * sigmas[:, None]
        normal[np.diag_indices(len(normal))] += 1 + 1e-10 * np.abs(normal.diagonal())
        upper, failed = linalg.lapack.dpotrf(normal)
        if failed:  # round-off in the elimination, under a very loose prior
            strengths, combinations = linalg.eigh(normal)
            root = combinations / np.sqrt(strengths.clip(1))
        else:
            root = linalg.lapack.dtrtri(upper, overwrite_c=True)[0]
        change = sigmas * (root @ (root.T @ (sigmas * self._pull - self._values / sigmas)))
        values = (self._values + change) / sigmas
        squares = self._squares + change @ self._gram @ change - 2 * change @ self._pull + values @ values
        noise = max(squares / self._redundancy, self._least_noise**2) if self._redundancy >= FEWEST_CHECKS else 1.0
        return root, values / np.sqrt(noise)


def _likelier_spectrum(waves: Waves, present: Spectrum, root: Floats, values: Floats, usual: Spectrum) -> Spectrum:
    """Return one profile's next spectrum, from its posterior under the present one."""
    precision = np.linalg.inv(root @ root.T)
    information, products = precision - np.eye(len(values)), precision @ values  # what the data alone says
    unusual = (np.log(_FACTORS * present.size_um / usual.size_um) / _SIZE_SCATTER) ** 2
    best_deviance, best = np.inf, present
    for decay in {present.decay - 2, present.decay, present.decay + 2} & set(_DECAYS):
        ratios = waves.numbers ** ((present.decay - decay) / 2)
        strengths, combinations = np.linalg.eigh(information * ratios * ratios[:, None])
        spreads = 1 + np.outer(_FACTORS**2, strengths.clip(0))
        explained = _FACTORS[:, None] ** 2 * (combinations.T @ (ratios * products)) ** 2 / spreads
        # Student's tails, of four degrees of freedom, let one profile be far larger than all others.
        logs = -0.5 * (np.sum(np.log(spreads) - explained, axis=1) + 5 * np.log1p(unusual / 4))
        total = np.logaddexp.reduce(logs)
        deviance = -2 * total + ((decay - usual.decay) / _DECAY_SCATTER) ** 2
        deviance += _CLEARLY_BETTER * (decay != present.decay)
        if deviance < best_deviance:
            # The rms of the possible sizes, and not the likeliest, so that the uncertainty allows for this doubt.
            rms_factor = np.sqrt(np.exp(logs - total) @ _FACTORS**2)
            best_deviance, best = deviance, Spectrum(float(present.size_um * rms_factor**_DAMPING), decay)
    return best
