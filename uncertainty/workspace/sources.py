"""The sources of uncertainty of a workspace, and their effects on its lengths."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmt.identification.terms.room import ROOM
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Floats, Ints, Vector
from multilat.lengths.interferometer import beams
from multilat.network.fit import NetworkFit
from multilat.residuals.components import Component
from multilat.residuals.disturbances import ON_BEAMS, Beams
from multilat.residuals.variance_components import FEWEST_CHECKS, Projections, Sizes, estimate_sizes
from multilat.sparse_products import gram_matrix, scaled_rows
from uncertainty.sources.declared import LengthSources
from uncertainty.sources.effects import Effect, misplacement, of_components, wavelength

_STOP_S = 5.0  # a workspace's rows have no times, and a memory that is wrong threefold does no harm


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class WorkspaceSources(LengthSources):
    """Standard uncertainties. A stop is one halt of the carrier; simultaneous instruments share it.

    Attributes
    ----------
    interferometer_um : the constant part of the noise of one length.
    interferometer_um_per_m : the part that grows with the distance.
    environment_factor : multiplies both parts.
    air_wander_um_per_m : of the air along the beam, over minutes. This and the other disturbances with a memory are
        lower bounds: where the residuals show more, that counts instead.
    position_wander_um : of the tool point against the station, per axis, over half an hour.
    dead_path_wander_um : of all lengths alike, over half an hour.
    reflector_form_um : of the reflector with the direction of the beam, in each run.
    system_noise_um : of one indication, per stop; one value, or one per axis of the system.
    repeatability_um : of the reflector against what the system follows, per stop and axis.
    target_offset_um : the same, but per point: it recurs with the pose, so no residual shows it.
    wavelength_um_per_m : wavelength or air index, common to all lengths.
    """

    system_noise_um: float | Vector
    target_offset_um: float = 0.0

    @property
    def position_um(self) -> Floats:
        """(3,) scatter of one indication against the reflector."""
        return np.asarray(np.hypot(self.system_noise_um, np.full(3, self.repeatability_um)))


class WorkspaceScene:
    """The lengths of a workspace without their noise, given the station and the point of each, run after run."""

    def __init__(self, points_mm: Floats, stations_mm: Floats, station: Ints, point: Ints, simultaneous: bool) -> None:
        distances_mm, directions = beams(points_mm[point], stations_mm[station])
        self.point, self.stop = point, point if simultaneous else None
        self.beams = Beams(
            time_s=_STOP_S * np.arange(1.0, len(point) + 1),
            run=station,
            observed_mm=distances_mm,
            directions=directions,
            at_reflector=directions,
            along_beam=np.ones(len(point)),
        )
        self.components = {key: build(self.beams) for key, build in ON_BEAMS.items()}

    def effects(self, sources: WorkspaceSources, sizes: Mapping[str, float] | None = None) -> dict[str, Effect]:
        """Return the effect of each source that is not zero; ``sizes`` replace those declared for the disturbances.

        A point is *defined* by its mean indication, so the noise of an indication acts through the lengths.
        """
        distances_mm, directions, sizes = (
            self.beams.observed_mm,
            self.beams.directions,
            sizes or declared_sizes(sources),
        )
        effects = {
            "interferometer": Effect(sources.interferometer.sigma_um(distances_mm)),
            "system noise": misplacement(sources.system_noise_um, directions, self.stop),
            "repeatability": misplacement(sources.repeatability_um, directions, self.stop),
            "target offset": misplacement(sources.target_offset_um, directions, self.point),
            "wavelength": wavelength(sources, distances_mm),
            **{ROOM[key].source: of_components({key: one}, sizes) for key, one in self.components.items()},
        }
        return {source: effect for source, effect in effects.items() if not effect.absent}


def declared_sizes(sources: WorkspaceSources) -> dict[str, float]:
    """Return the declared size of each disturbance with memory."""
    return {key: getattr(sources, key) for key in ON_BEAMS}


def estimated_sizes(fit: NetworkFit, components: Mapping[str, Component], declared: dict[str, float]) -> Sizes[str]:
    """Return the sizes of the disturbances: those declared, or more where the residuals show it."""
    if fit.redundancy < FEWEST_CHECKS:
        return Sizes(of=declared, white=np.nan)
    residuals = fit.residuals()
    columns = sparse.hstack([one.columns for one in components.values()], format="csr")
    patterns = scaled_rows(columns, 1 / (UM_PER_MM * residuals.sigmas))
    projections = Projections(
        gram=gram_matrix(patterns) - residuals.absorbed(sparse.csc_array(patterns)),
        products=patterns.T @ residuals.normalised,
        squares=float(residuals.normalised @ residuals.normalised),
        redundancy=fit.redundancy,
    )
    return estimate_sizes(projections, components, floors=declared, groups=[list(components)])
