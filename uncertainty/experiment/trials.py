"""The noise of Monte Carlo trials."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mmt.identification.common.estimator import Trials
from multilat.arrays import UM_PER_MM
from uncertainty.sources.declared import Sources
from uncertainty.sources.effects import combined_effect, effects_on
from uncertainty.sources.true_geometry import Scene


class TrialNoise:
    """Draws repetitions of a campaign, as departures from its noise-free observations.

    All that is independent from row to row reaches a fit only as its sum along the beam, so one draw a row stands for
    it. The mounting of the reflector is millimetres, and turns each trial's beams.
    """

    def __init__(self, scene: Scene, sources: Sources) -> None:
        observations = scene.observations
        independent_um, shared_um, root = combined_effect(effects_on(scene, sources).values(), len(observations))
        self._independent_um = independent_um[:, None].astype(np.float32)
        self._shared_um, self._root = (sparse.csr_array(one, dtype=np.float32) for one in (shared_um, root))
        self._mountings_um = UM_PER_MM * observations.mounting_sigmas_mm(sources.reflector_mounting_mm).T[..., None]
        self._mountings_matter = observations.mountings_matter
        self._n_priors = scene.n_priors

    def draw(self, rng: np.random.Generator, count: int) -> Trials:
        """Return ``count`` trials."""
        noise_um = _standard_normal(rng, len(self._independent_um), count)
        noise_um *= self._independent_um
        if self._root.shape[1]:
            noise_um += self._shared_um @ (self._root @ _standard_normal(rng, self._root.shape[1], count))
        mountings_um = self._mountings_um * rng.standard_normal((*self._mountings_um.shape[:2], count))
        prior_draws = rng.standard_normal((self._n_priors, count)) if self._n_priors else None
        if self._mountings_matter:
            return Trials(noise_um=noise_um, stated_mountings_um=mountings_um, prior_draws=prior_draws)
        return Trials(noise_um=noise_um, shifts_um=mountings_um, prior_draws=prior_draws)


def _standard_normal(rng: np.random.Generator, rows: int, count: int) -> NDArray[np.float32]:
    """By Box and Muller's formula, which is three times as fast on whole arrays; its tails end at 5.8 sigma."""
    draws = rng.random((2, (rows + 1) // 2, count), dtype=np.float32)
    radii, angles = np.sqrt(-2 * np.log(1 - draws[0])), np.float32(2 * np.pi) * draws[1]
    np.cos(angles, out=draws[0])
    np.sin(angles, out=draws[1])
    draws *= radii
    return draws.reshape(-1, count)[:rows]
