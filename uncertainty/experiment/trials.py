"""The noise of Monte Carlo trials."""

import numpy as np

from mmt.identification.common.estimator import Trials
from multilat.arrays import UM_PER_MM
from uncertainty.sources.declared import Sources
from uncertainty.sources.effects import Noise
from uncertainty.sources.on_machines import effects_on
from uncertainty.sources.true_geometry import Scene


class TrialNoise:
    """Draws repetitions of a campaign, as departures from its noise-free observations.

    All that is independent from row to row reaches a fit only as its sum along the beam, so one draw a row stands for
    it. The mounting of the reflector is millimetres, and turns each trial's beams.
    """

    def __init__(self, scene: Scene, sources: Sources) -> None:
        observations = scene.observations
        self._noise = Noise(effects_on(scene, sources).values(), len(observations), np.float32)
        self._mountings_um = UM_PER_MM * observations.mounting_sigmas_mm(sources.reflector_mounting_mm).T[..., None]
        self._mountings_matter = observations.mountings_matter
        self._n_priors = scene.n_priors

    def draw(self, rng: np.random.Generator, count: int) -> Trials:
        """Return ``count`` trials."""
        noise_um = self._noise.draw(rng, count)
        mountings_um = self._mountings_um * rng.standard_normal((*self._mountings_um.shape[:2], count))
        prior_draws = rng.standard_normal((self._n_priors, count)) if self._n_priors else None
        if self._mountings_matter:
            return Trials(noise_um=noise_um, stated_mountings_um=mountings_um, prior_draws=prior_draws)
        return Trials(noise_um=noise_um, shifts_um=mountings_um, prior_draws=prior_draws)
