"""What each source of uncertainty does to the observations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from mmt.identification.terms.between_nodes import Ripple
from mmt.identification.terms.catalogue import MAP_SOURCES, declared_sizes
from mmt.identification.terms.instrument import Drift
from mmt.identification.terms.misfit import PoseMisfit
from mmt.identification.terms.room import ROOM
from mmt.identification.terms.term import components_of
from mmt.measurements.observations import Kind
from mmt.measurements.weighting import instrument_sigmas_um, mounting_effect
from mmt.model.kinematics import UM_PER_URAD_MM
from multilat.arrays import UM_PER_MM, Floats, per_run
from uncertainty.sources.declared import Sources
from uncertainty.sources.true_geometry import Scene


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


def _instrument(sources: Sources, scene: Scene, *, tracker: bool) -> Effect:
    observations = scene.observations
    sigmas_um = instrument_sigmas_um(sources.interferometer, sources.tracker, observations, scene.distances_mm)
    by_tracker = observations.kind != Kind.LENGTH
    return Effect(np.where(by_tracker == tracker, sigmas_um, 0.0))


def _repositioning(sources: Sources, scene: Scene) -> Effect:
    unseen = scene.observations.commanded if scene.recalibrated else True
    return Effect(np.where(unseen, sources.repositioning_um, 0.0))


def _mounting(sources: Sources, scene: Scene) -> Effect:
    sigmas_mm = scene.observations.mounting_sigmas_mm(sources.reflector_mounting_mm)
    if scene.observations.mountings_matter:
        return Effect(stated_mountings_um=UM_PER_MM * sigmas_mm)
    um_per_mm = mounting_effect(scene.directions, scene.rotations_urad, scene.run)
    return Effect(shared_um=per_run(sigmas_mm[scene.run] * um_per_mm, scene.run))


def _wavelength(sources: Sources, scene: Scene) -> Effect:
    return Effect(shared_um=sparse.csr_array(1e-3 * sources.wavelength_um_per_m * scene.observed_mm[:, None]))


def _scale_growth(sources: Sources, scene: Scene) -> Effect:
    um_per_ppm = (
        UM_PER_URAD_MM * scene.sightlines.along_axes * (scene.observations.nominal_mm - scene.machine.reference_mm)
    )
    warmth = sources.scale_temperature_k * sources.scale_coefficient_um_per_m_k * um_per_ppm.sum(axis=1)
    coefficients = sources.scale_expansion_um_per_m_k * sources.scale_departure_k * um_per_ppm
    return Effect(shared_um=sparse.csr_array(np.column_stack([warmth, coefficients])))


def _rotary_reading(sources: Sources, scene: Scene) -> Effect:
    return Effect(sources.rotary_reading_urad * np.linalg.norm(scene.sightlines.um_per_urad, axis=1))


def _of_terms(source: str, sources: Sources, scene: Scene) -> Effect:
    """Return the effect of a source's terms at their declared size, or at the estimated one if that is larger."""
    declared = declared_sizes(sources.disturbances, sources.drift_um)
    terms = [term for term in {**declared, **scene.sizes} if term.source == source and not term.free]
    sizes = {term: max(declared.get(term, 0.0), scene.sizes.get(term, 0.0)) for term in terms}
    if not (acting := components_of(terms, scene.sightlines)):
        return Effect()
    return Effect(
        independent_um=np.sqrt(sum(sizes[term] ** 2 * one.leftover for term, one in acting.items())),
        shared_um=sparse.hstack([one.columns for one in acting.values()], format="csr"),
        root=sparse.block_diag([sizes[term] * one.root for term, one in acting.items()], format="csr"),
    )


DISTURBANCES = (*(term.source for term in ROOM.values()), Ripple.source, PoseMisfit.source)

# The simulation draws each of these as it stands here, except for the three that move the reflector or
# its readings, which it applies exactly.
EFFECTS: dict[str, Callable[[Sources, Scene], Effect]] = {
    "interferometer": lambda sources, scene: _instrument(sources, scene, tracker=False),
    "repositioning": _repositioning,
    "scale reading": lambda sources, scene: Effect(sources.reading_um if scene.recalibrated else 0.0),
    "reflector mounting": _mounting,
    "wavelength": _wavelength,
    "scale temperature": _scale_growth,
    "repeatability": lambda sources, scene: Effect(sources.repeatability_um),
    Drift.source: partial(_of_terms, Drift.source),
    "excess residuals": lambda sources, scene: Effect(scene.excess_um),
    "tracker": lambda sources, scene: _instrument(sources, scene, tracker=True),
    "rotary reading": _rotary_reading,
    **{source: partial(_of_terms, source) for source in DISTURBANCES},
}
APPLIED_EXACTLY = ("repositioning", "scale reading", "reflector mounting")
OF_SOME_CAMPAIGNS = ("tracker", "rotary reading", *DISTURBANCES, *MAP_SOURCES)  # listed only where they have a share
ALL_SOURCES = (*EFFECTS, *MAP_SOURCES)


def effects_on(scene: Scene, sources: Sources) -> dict[str, Effect]:
    """Return the effect of each source that is not zero, less what the averaging within stops has gained."""
    averaging = scene.observations.noise_factor.clip(max=1)
    effects = {name: build(sources, scene) for name, build in EFFECTS.items()}
    return {
        name: replace(effect, independent_um=averaging * effect.independent_um)
        for name, effect in effects.items()
        if not effect.absent
    }


def combined_effect(effects: Iterable[Effect], count: int) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
    """Return the ``independent_um``, ``shared_um`` and ``root`` of several effects on ``count`` observations."""
    variances_um2, columns, roots = np.zeros(count), [sparse.csr_array((count, 0))], [sparse.csr_array((0, 0))]
    for effect in effects:
        variances_um2 += np.square(effect.independent_um)
        if effect.shared_um is not None:
            columns.append(effect.shared_um)
            roots.append(sparse.eye_array(effect.shared_um.shape[1]) if effect.root is None else effect.root)
    return np.sqrt(variances_um2), sparse.hstack(columns, format="csr"), sparse.block_diag(roots, format="csr")
