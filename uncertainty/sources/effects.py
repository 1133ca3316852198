"""What a source of uncertainty does to some observations, whether they are of a machine or of a workspace."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from multilat.arrays import Floats, Ints, Vector
from multilat.residuals.components import Component, Key
from uncertainty.sources.declared import LengthSources


@dataclass(frozen=True, slots=True, eq=False)
class Effect:
    """A source's first-order effect, in µm per standard deviation."""

    independent_um: Floats | float = 0.0  # (n,) drawn for each observation
    shared_um: sparse.csr_array | None = None  # (n, k), each column drawn once per campaign
    root: sparse.csr_array | None = None  # (k, m) where those draws are correlated: they are this times m others
    stated_mountings_um: Floats | float = 0.0  # (n_runs, 3) on each run's stated offset, where mountings are unknowns

    @property
    def absent(self) -> bool:
        """Whether the source is zero."""
        shared = self.shared_um is not None and self.shared_um.count_nonzero()
        return not (np.any(self.independent_um) or shared or np.any(self.stated_mountings_um))


def wavelength(sources: LengthSources, observed_mm: Floats) -> Effect:
    """Return the effect of one wrong factor on all (n,) distances."""
    return Effect(shared_um=sparse.csr_array(1e-3 * sources.wavelength_um_per_m * observed_mm[:, None]))


def misplacement(sigmas_um: float | Vector, directions: Floats, stop: Ints | None = None) -> Effect:
    """Return the effect of a reflector that is not where it is said to be, by ``sigmas_um`` along each axis.

    It is observed along (n, 3) ``directions``. Observations of one ``stop`` share the miss; by default none do.
    """
    along_um = directions * sigmas_um
    if stop is None:
        return Effect(np.linalg.norm(along_um, axis=1))
    places = np.repeat(np.arange(len(stop)), 3), (3 * stop[:, None] + np.arange(3)).ravel()
    return Effect(shared_um=sparse.csr_array((along_um.ravel(), places)))


def of_components(components: Mapping[Key, Component], sizes: Mapping[Key, float]) -> Effect:
    """Return the effect of some disturbances at their sizes."""
    if not (acting := {key: one for key, one in components.items() if sizes[key]}):
        return Effect()
    return Effect(
        independent_um=np.sqrt(sum(sizes[key] ** 2 * one.leftover for key, one in acting.items())),
        shared_um=sparse.hstack([one.columns for one in acting.values()], format="csr"),
        root=sparse.block_diag([sizes[key] * one.root for key, one in acting.items()], format="csr"),
    )


class Noise:
    """The sum of some effects on ``count`` observations. Simulated campaigns and trials all draw their noise here."""

    def __init__(self, effects: Iterable[Effect], count: int, dtype: DTypeLike = np.float64) -> None:
        variances_um2, columns, roots = np.zeros(count), [sparse.csr_array((count, 0))], [sparse.csr_array((0, 0))]
        for effect in effects:
            variances_um2 += np.square(effect.independent_um)
            if effect.shared_um is not None:
                columns.append(effect.shared_um)
                roots.append(sparse.eye_array(effect.shared_um.shape[1]) if effect.root is None else effect.root)
        self._independent_um = np.sqrt(variances_um2)[:, None].astype(dtype)
        self._shared_um = sparse.hstack(columns, format="csr", dtype=dtype)
        self._root = sparse.block_diag(roots, format="csr", dtype=dtype)

    def draw(self, rng: np.random.Generator, campaigns: int) -> Floats:
        """Return the (count, campaigns) noise in µm."""
        dtype, shape = self._independent_um.dtype, (len(self._independent_um), campaigns)
        noise_um = rng.standard_normal(shape, dtype) if self._independent_um.any() else np.zeros(shape, dtype)
        noise_um *= self._independent_um
        if self._root.shape[1]:
            noise_um += self._shared_um @ (self._root @ rng.standard_normal((self._root.shape[1], campaigns), dtype))
        return noise_um

    def matrix(self) -> sparse.csc_array:
        """Return the (count, m) matrix that turns m independent standard normal numbers into the noise."""
        independent_um = self._independent_um[:, 0]
        own = sparse.diags_array(independent_um, format="csc")[:, independent_um > 0]
        return sparse.hstack([own, self._shared_um @ self._root], format="csc")
