"""A campaign without its noise: where everything really is when each observation is made."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mmt.identification.common.estimator import Estimator
from mmt.identification.terms.catalogue import Sizes
from mmt.identification.terms.term import Sightlines
from mmt.measurements.observations import Observations, observed
from mmt.model.error_map import ErrorMap
from mmt.model.kinematics import Kinematics, turned
from mmt.model.machine import Machine
from multilat.arrays import UM_PER_MM, Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    """Arrays have a row per observation."""

    machine: Machine
    observations: Observations
    errors_um: Floats  # (n, 3) of the reflector against its nominal position
    rotations_urad: Floats  # (n, 3) of the end of the last linear axis
    stations_mm: Floats  # (n_runs, 3)
    sights: Floats  # (n, 3) of the coordinates; zero for a length
    dead_paths_mm: Floats  # (n,)
    excess_um: Floats  # noise that the residuals show and no declared source explains
    recalibrated: bool = True
    sizes: Sizes = field(default_factory=dict)  # of the terms, as the residuals show them
    n_priors: int = 0  # see ``Estimator.prior_gains``
    checks: float = 0.0  # the redundancy of the fit whose residuals those are

    @classmethod
    def of_fit(cls, fit: Estimator) -> Self:
        """Return the campaign as a fit sees it, on the machine that it identified."""
        observations, (errors_um, rotations_urad) = fit.observations, fit.motions()
        return cls(
            machine=fit.error_map.machine,
            observations=observations,
            errors_um=errors_um,
            rotations_urad=rotations_urad,
            stations_mm=fit.stations_mm,
            sights=fit.sights,
            dead_paths_mm=fit.dead_paths_mm[observations.beam],
            excess_um=fit.sigmas_um * np.sqrt(1 - observations.noise_factor.clip(1) ** -2),
            recalibrated=fit.recalibrated,
            sizes=fit.sizes,
            n_priors=fit.n_priors,
            checks=fit.checks,
        )

    @classmethod
    def of_machine(
        cls, error_map: ErrorMap, observations: Observations, stations_mm: Floats, mountings_mm: Floats | None = None
    ) -> Self:
        """Return a planned campaign on a known machine, each run of lengths zeroed at its first point.

        ``mountings_mm`` (n_runs, 3) are the actual less the nominal offsets.
        """
        machine, poses = error_map.machine, observations.poses(nominal=True)
        kinematics, errors_um = Kinematics(machine, poses), error_map.error_at_um(poses)
        if mountings_mm is not None:
            # The map answers for the nominal offsets. What it leaves open for others counts as zero.
            filled = replace(error_map, values=np.nan_to_num(error_map.values), blind=None)
            mounted = replace(poses, offsets_mm=poses.offsets_mm + mountings_mm[observations.run])
            errors_um = filled.error_at_um(mounted)
            errors_um += UM_PER_MM * turned(kinematics.orientations, mountings_mm[observations.run])
        first = observations.first_rows
        first_beams_mm = kinematics.nominal_mm[first] + errors_um[first] / UM_PER_MM - stations_mm
        dead_paths_mm = np.linalg.norm(first_beams_mm, axis=1)[observations.run]
        return cls(
            machine=machine,
            observations=observations,
            errors_um=errors_um,
            rotations_urad=error_map.rotation_urad(observations.nominal_mm),
            stations_mm=stations_mm,
            sights=observations.sights,
            dead_paths_mm=np.where(observations.coordinates, 0, dead_paths_mm),
            excess_um=np.zeros(len(observations)),
        )

    @property
    def run(self) -> Ints:
        """(n,) the run of each observation."""
        return self.observations.run

    @cached_property
    def kinematics(self) -> Kinematics:
        """The machine at the nominal positions."""
        return Kinematics(self.machine, self.observations.poses(nominal=True))

    @cached_property
    def beams_mm(self) -> Floats:
        """(n, 3) from the station to the reflector."""
        return np.asarray(self.kinematics.nominal_mm + self.errors_um / UM_PER_MM - self.stations_mm[self.run])

    @cached_property
    def distances_mm(self) -> Floats:
        """(n,) the lengths of the beams."""
        return np.asarray(np.linalg.norm(self.beams_mm, axis=1))

    @cached_property
    def observed_mm(self) -> Floats:
        """(n,) the distance, or the coordinate counted from the tracker."""
        return observed(self.beams_mm, self.sights)[0]

    @cached_property
    def directions(self) -> Floats:
        """(n, 3) along which a move of the reflector is observed."""
        return observed(self.beams_mm, self.sights)[1]

    @cached_property
    def sightlines(self) -> Sightlines:
        """What the terms need for their columns."""
        return Sightlines(
            machine=self.machine,
            observations=self.observations,
            kinematics=self.kinematics,
            beams_mm=self.beams_mm,
            directions=self.directions,
        )
