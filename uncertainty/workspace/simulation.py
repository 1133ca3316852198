"""A virtual optical workspace, and the three cases of table 5 of Camboulives 2015."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from multilat.arrays import UM_PER_MM, Floats, Vector
from multilat.errors import Finding
from multilat.lengths.interferometer import beams
from multilat.workspace.solve import WorkspaceRun, align, solve_workspace
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.sources.effects import Noise
from uncertainty.workspace.evaluation import evaluate_workspace
from uncertainty.workspace.sources import WorkspaceScene, WorkspaceSources

# Table 5 by case: repositioning, and targets against reflector, in µm. Then table 6 as printed, in µm.
_CASES = (
    ("interferometer", 0.0, 0.0, ("48", "80", "345")),
    ("+ carrier 20 um", 20.0, 0.0, ("52", "89", "334")),
    ("+ targets 50 um", 20.0, 50.0, ("> 1000", "> 1000", "> 1000")),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class VirtualWorkspace:
    """A distorted system, the points that a carrier visits and the stations, all in the system's frame."""

    points_mm: Floats  # (points, 3), in the order of the visit
    stations_mm: Mapping[str, Vector]
    distortion_um: float = 200.0  # largest error before any alignment
    repositioning_um: float = 20.0  # of the carrier, per stop and axis; the system sees it
    simultaneous: bool = False

    def distortion_mm(self, indicated_mm: Floats) -> Floats:
        """Return actual minus indicated: a barrel across X and Y, and a depth error that grows along Z."""
        centre_mm, size_mm = self.points_mm.mean(axis=0), np.ptp(self.points_mm, axis=0).max() / 2

        def shape(places_mm: Floats) -> Floats:
            x, y, z = ((places_mm - centre_mm) / size_mm).T
            return np.column_stack([x * (x * x + y * y), y * (x * x + y * y), z * (1 + z) + x * y / 2])

        largest = np.linalg.norm(shape(self.points_mm), axis=1).max()
        return np.asarray(shape(indicated_mm) * self.distortion_um / largest / UM_PER_MM)

    def errors_um(self, indicated_mm: Floats, frame_points: tuple[int, ...] = ()) -> Floats:
        """Return the true errors at some indications, aligned as a calibration aligns its own."""
        actual_mm = indicated_mm + self.distortion_mm(indicated_mm)
        return UM_PER_MM * (align(actual_mm, indicated_mm, frame_points) - indicated_mm)

    def measure(self, sources: WorkspaceSources, rng: np.random.Generator) -> list[WorkspaceRun]:
        """Simulate a run from each station."""
        shape = (1 if self.simultaneous else len(self.stations_mm), *self.points_mm.shape)

        def draw_mm(sigma_um: float | Vector) -> Floats:
            return np.asarray(rng.normal(size=shape) * sigma_um / UM_PER_MM)

        seen_mm = self.points_mm + draw_mm(self.repositioning_um)
        reflector_mm = seen_mm + self.distortion_mm(seen_mm.reshape(-1, 3)).reshape(shape)
        stations_mm = np.array(list(self.stations_mm.values()), dtype=float)
        distances_mm = beams(reflector_mm, stations_mm[:, None])[0]
        station, point = np.indices(distances_mm.shape).reshape(2, -1)
        effects = WorkspaceScene(self.points_mm, stations_mm, station, point, self.simultaneous).effects(sources)
        effects.pop("system noise", None)  # it goes into the indications instead
        noise_um = Noise(effects.values(), distances_mm.size).draw(rng, 1)
        lengths_mm = distances_mm + noise_um.reshape(distances_mm.shape) / UM_PER_MM
        indicated_mm = np.broadcast_to(seen_mm + draw_mm(sources.system_noise_um), (*lengths_mm.shape, 3))
        names = [f"P{number + 1}" for number in range(len(self.points_mm))]
        return [
            WorkspaceRun(station=name, indicated_mm=indicated, lengths_mm=lengths - lengths[0], names=names)
            for name, indicated, lengths in zip(self.stations_mm, indicated_mm, lengths_mm, strict=True)
        ]


@dataclass(frozen=True, slots=True, kw_only=True)
class ThesisCase:
    """One case of table 5: mean and largest expanded uncertainty of a component, and sigma_SMR, in µm.

    Attributes
    ----------
    sources : which ones act, in words.
    published_um : the three figures as the thesis prints them.
    three_points_um : our mean and largest, with the clouds aligned on three points.
    best_fit_um : the same for the best fit.
    sigma_smr_um : our sigma_SMR.
    findings : warnings and notes.
    """

    sources: str
    published_um: tuple[str, str, str]
    three_points_um: tuple[float, float]
    best_fit_um: tuple[float, float]
    sigma_smr_um: float
    findings: tuple[Finding, ...]


def thesis_cases(virtual: VirtualWorkspace, settings: MonteCarlo | None = None) -> list[ThesisCase]:
    """Simulate table 5 in a workspace's geometry. As in the thesis, the system itself has no noise."""
    settings, cases = settings or MonteCarlo(), []
    for name, repositioning_um, targets_um, published_um in _CASES:
        sources = WorkspaceSources(system_noise_um=0.0, repeatability_um=targets_um)
        runs = replace(virtual, repositioning_um=repositioning_um).measure(
            sources, np.random.default_rng(settings.seed)
        )
        solved = solve_workspace(runs, position_um=sources.position_um, simultaneous=virtual.simultaneous)
        three, best = (evaluate_workspace(one, sources, settings) for one in (solved.aligned_on(), solved))
        findings = [
            one for one in (*solved.findings, *best.findings) if one.code not in ("same-coordinates", "few-trials")
        ]
        cases.append(
            ThesisCase(
                sources=name,
                published_um=published_um,
                three_points_um=(float(three.expanded_um.mean()), float(three.expanded_um.max())),
                best_fit_um=(float(best.expanded_um.mean()), float(best.expanded_um.max())),
                sigma_smr_um=best.sigma_smr_um,
                findings=tuple(replace(one, message=f"Case {name!r}: {one.message}") for one in findings),
            )
        )
    return cases
