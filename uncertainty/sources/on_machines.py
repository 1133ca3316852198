"""The sources of uncertainty of a machine's campaign: their effects on its observations, and their sizes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from mmt.identification.terms.between_nodes import Ripple
from mmt.identification.terms.catalogue import MAP_SOURCES, declared_sizes
from mmt.identification.terms.instrument import Drift
from mmt.identification.terms.misfit import PoseMisfit
from mmt.identification.terms.room import ROOM, Disturbance
from mmt.identification.terms.term import Term, components_of
from mmt.measurements.observations import Kind
from mmt.measurements.weighting import instrument_sigmas_um, mounting_effect
from mmt.model.kinematics import UM_PER_URAD_MM
from multilat.arrays import UM_PER_MM, Floats, per_run
from uncertainty.sources.catalogue import InputQuantity
from uncertainty.sources.declared import Sources
from uncertainty.sources.effects import Effect, misplacement, of_components, wavelength
from uncertainty.sources.true_geometry import Scene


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


def _um_per_strain(scene: Scene) -> Floats:
    """Return the (n, 3) change of the observations per µm/m of each scale."""
    from_reference_mm = scene.observations.nominal_mm - scene.machine.reference_mm
    return np.asarray(UM_PER_URAD_MM * scene.sightlines.along_axes * from_reference_mm)


def _scale_temperature(sources: Sources, scene: Scene) -> Effect:
    um_per_k = np.sum(_um_per_strain(scene) * sources.scale_coefficient_um_per_m_k, axis=1, keepdims=True)
    return Effect(shared_um=sparse.csr_array(sources.scale_temperature_k * um_per_k))


def _scale_expansion(sources: Sources, scene: Scene) -> Effect:
    um_per_coefficient = _um_per_strain(scene) * sources.scale_departure_k
    return Effect(shared_um=sparse.csr_array(sources.scale_expansion_um_per_m_k * um_per_coefficient))


def _rotary_reading(sources: Sources, scene: Scene) -> Effect:
    return Effect(sources.rotary_reading_urad * np.linalg.norm(scene.sightlines.um_per_urad, axis=1))


def _sizes(source: str, sources: Sources, scene: Scene) -> tuple[dict[Term, float], bool]:
    """Return the sizes of a source's terms, declared or estimated if that is larger; and whether any was estimated."""
    declared = declared_sizes(sources.disturbances, sources.drift_um)
    terms = [term for term in {**declared, **scene.sizes} if term.source == source and not term.free]
    sizes = {term: max(declared.get(term, 0.0), scene.sizes.get(term, 0.0)) for term in terms}
    return sizes, any(size > declared.get(term, 0.0) for term, size in sizes.items())


def _of_terms(source: str, sources: Sources, scene: Scene) -> Effect:
    sizes = _sizes(source, sources, scene)[0]
    return of_components(components_of(sizes, scene.sightlines), sizes)


DISTURBANCES = (*(term.source for term in ROOM.values()), Ripple.source, PoseMisfit.source)

# The simulation draws each of these as it stands here, except for the three that move the reflector or
# its readings, which it applies exactly.
EFFECTS: dict[str, Callable[[Sources, Scene], Effect]] = {
    "interferometer": lambda sources, scene: _instrument(sources, scene, tracker=False),
    "repositioning": _repositioning,
    "scale reading": lambda sources, scene: Effect(sources.reading_um if scene.recalibrated else 0.0),
    "reflector mounting": _mounting,
    "wavelength": lambda sources, scene: wavelength(sources, scene.observed_mm),
    "scale temperature": _scale_temperature,
    "scale expansion": _scale_expansion,
    "repeatability": lambda sources, scene: misplacement(sources.repeatability_um, scene.directions),
    Drift.source: partial(_of_terms, Drift.source),
    "excess residuals": lambda sources, scene: Effect(scene.excess_um),
    "tracker": lambda sources, scene: _instrument(sources, scene, tracker=True),
    "rotary reading": _rotary_reading,
    **{source: partial(_of_terms, source) for source in DISTURBANCES},
}
APPLIED_EXACTLY = ("repositioning", "scale reading", "reflector mounting")
# Listed only where they have a share
OF_SOME_CAMPAIGNS = ("scale expansion", "tracker", "rotary reading", *DISTURBANCES, *MAP_SOURCES)
_FEWEST_DEGREES = 3.0  # a fit with less redundancy estimates no noise


def effects_on(scene: Scene, sources: Sources) -> dict[str, Effect]:
    """Return the effect of each source that is not zero, less what the averaging within stops has gained."""
    averaging = scene.observations.noise_factor.clip(max=1)
    effects = {name: build(sources, scene) for name, build in EFFECTS.items()}
    return {
        name: replace(effect, independent_um=averaging * effect.independent_um)
        for name, effect in effects.items()
        if not effect.absent
    }


def input_quantities(scene: Scene, sources: Sources, effects: Mapping[str, Effect]) -> Iterator[InputQuantity]:
    """Yield the size of each source that has an effect, as a budget lists it."""
    mountings_mm = np.unique(scene.observations.mounting_sigmas_mm(sources.reflector_mounting_mm))
    declared = {
        "repositioning": (sources.repositioning_um, "um"),
        "reflector mounting": (float(mountings_mm[0]) if len(mountings_mm) == 1 else None, "mm"),
        "wavelength": (sources.wavelength_um_per_m, "um/m"),
        "scale temperature": (sources.scale_temperature_k, "K"),
        "scale expansion": (sources.scale_expansion_um_per_m_k, "um/(m K)"),
        "repeatability": (sources.repeatability_um, "um"),
        "rotary reading": (sources.rotary_reading_urad, "urad"),
    }
    for source, effect in effects.items():
        sizes, estimated = _sizes(source, sources, scene)
        if source in declared:
            yield InputQuantity.of(source, *declared[source])
        elif source == "scale reading":
            yield from _parts_of_a_reading(sources)
        elif sizes:
            (term, size), *others = sizes.items()
            unit, checks = term.unit if isinstance(term, Disturbance) else "um", max(scene.checks, _FEWEST_DEGREES)
            yield InputQuantity.of(source, None if others else size, unit, checks=checks if estimated else 0.0)
        else:  # it differs from one observation to the next, and the budget gives the rms
            noise_um = np.extract(effect.independent_um, effect.independent_um)
            checks = max(scene.checks * len(noise_um) / len(scene.observations), _FEWEST_DEGREES)
            rms_um = float(np.sqrt(np.mean(noise_um**2)))
            yield InputQuantity.of(source, rms_um, "um", checks=checks if source == "excess residuals" else 0.0)


def _parts_of_a_reading(sources: Sources) -> list[InputQuantity]:
    noise = InputQuantity.of("scale reading", sources.scale_reading_um, "um")
    rounding_um = float(sources.scale_resolution_um / np.sqrt(12))
    rounding = replace(noise, words="rounding of the scale readings", value=rounding_um, distribution="rectangular")
    return [replace(one, share=(one.value / sources.reading_um) ** 2) for one in (noise, rounding) if one.value]
