"""A file of measuring tasks, and their uncertainty on a calibrated machine."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.files.tables import read_bytes
from campaigns.files.toml import Number, Section, Size, Triple, Whole, parse_settings
from mmt.model.error_map import ErrorMap, MapLike, as_error_map
from mmt.model.machine import NO_OFFSET
from mmt.model.names import POSITIONING
from mmt.tasks.definitions import AngleTask, CircleTask, DistanceTask, MeasuringTask, PlaneTask
from multilat.arguments import checked
from multilat.arrays import Vector
from multilat.errors import Finding, InputError, about
from multilat.reprs import short_repr
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.tasks.virtual_cmm import SOURCES, TaskSources, TaskUncertainty, evaluate_task

FORMAT = 1
_Small = Annotated[Size, Field(le=1000)]


class _Uncertainty(Section):
    probing_um: _Small = Field(examples=["0.3"])
    tip_diameter_um: _Small = 0.0
    temperature_um_per_m: _Small = 0.0


class _Feature(Section):
    name: str = ""
    offset_mm: Triple | None = Field(default=None, examples=["[0, 0, -150]"])


class _Distance(_Feature):
    from_mm: Triple = Field(examples=["[100, 100, 50]"])
    to_mm: Triple = Field(examples=["[600, 100, 50]"])


class _Circle(_Feature):
    centre_mm: Triple = Field(examples=["[500, 300, 200]"])
    diameter_mm: Size = Field(examples=["100"])
    axis: Triple | None = Field(default=None, examples=["[0, 0, 1]"])
    points: Whole | None = Field(default=None, examples=["12"])
    start_deg: Number | None = None
    arc_deg: Number | None = None
    form_um: _Small | None = None
    lobes: Whole | None = None


class _Plane(_Feature):
    corners_mm: tuple[Triple, Triple, Triple] = Field(examples=["[[0, 0, 50], [400, 0, 50], [0, 300, 50]]"])
    points: tuple[Whole, Whole] | None = Field(default=None, examples=["[4, 4]"])
    form_um: _Small | None = None


class _Angle(Section):
    name: str = ""
    planes: tuple[str, str] = Field(examples=['["top", "side"]'])


class _TasksFile(Section):
    format: int = FORMAT
    offset_mm: Triple | None = Field(default=None, examples=["[0, 0, -150]"])
    uncertainty: _Uncertainty = Field(examples=["{probing_um = 0.3}"])
    distance: tuple[_Distance, ...] = ()
    circle: tuple[_Circle, ...] = ()
    plane: tuple[_Plane, ...] = ()
    angle: tuple[_Angle, ...] = ()


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class TaskResults:
    """The uncertainty of each result of each task.

    Attributes
    ----------
    results : an entry for each quantity of each task.
    findings : warnings and notes.
    path : the file of the tasks.
    """

    results: tuple[TaskUncertainty, ...]
    findings: tuple[Finding, ...]
    path: Path

    def csv(self) -> str:
        """Return a row for each result, uncorrected and corrected."""
        rows = [
            {
                "task": result.task,
                "quantity": result.quantity.name,
                "nominal": result.nominal,
                "nominal_unit": result.quantity.unit,
                "state": state,
                "mean_error": error.mean,
                "standard_uncertainty": error.standard_uncertainty,
                "error_low": error.low,
                "error_high": error.high,
                "expanded_uncertainty": error.expanded,
                "unit": result.quantity.error_unit,
                "part": "any" if result.any_part else "as stated",
                **{
                    f"u_{source.replace(' ', '_')}": result.contributions[source] if state == "corrected" else None
                    for source in SOURCES
                },
            }
            for result in self.results
            for state, error in (("uncorrected", result.uncorrected), ("corrected", result.corrected))
        ]
        return csv_text({column: [row[column] for row in rows] for column in rows[0]})

    def write(self, file: PathLike, *, inputs: tuple[PathLike, ...] = ()) -> list[Path]:
        """Write the results as a CSV table.

        Parameters
        ----------
        file : its path.
        inputs : further files that must not be overwritten.

        Returns
        -------
        The file that was written.
        """
        return write_files({Path(file): self.csv()}, inputs=(self.path, *inputs))


@checked
def evaluate_tasks(
    error_map: MapLike, tasks: PathLike, *, offset_mm: Vector | None = None, monte_carlo: MonteCarlo | None = None
) -> TaskResults:
    """Evaluate the uncertainty of each measuring task of a file.

    Parameters
    ----------
    error_map : the machine's errors, or a result that holds them, such as a ``Calibration``.
    tasks : the TOML file.
    offset_mm : (3,) replaces the file's common stylus offset, but not a task's own.
    monte_carlo : how many trials to run, and with which seed; by default 10,000.

    Returns
    -------
    The results, with ``write``.

    Raises
    ------
    InputError : for a file that cannot be read, or a task that the map does not cover.
    """
    error_map = as_error_map(error_map)
    path = Path(tasks)
    settings = parse_settings(read_bytes(path), path, _TasksFile, newest_format=FORMAT)
    sources, results = TaskSources(**dict(settings.uncertainty)), []
    listed = list(_tasks(settings, path, offset_mm or settings.offset_mm or NO_OFFSET))
    for task in listed:
        with about(f"{path}, task {task.name!r}"):
            results += evaluate_task(error_map, task, sources, monte_carlo)
    assumed = error_map.assumptions([point_mm for task in listed for point_mm in task.points_mm])
    findings = (*_findings(error_map, sources, results), *assumed)
    return TaskResults(results=tuple(results), findings=findings, path=path)


def _tasks(settings: _TasksFile, path: Path, offset_mm: Vector) -> list[MeasuringTask]:
    tasks: list[MeasuringTask] = []
    for table, kind in (("distance", DistanceTask), ("circle", CircleTask), ("plane", PlaneTask), ("angle", AngleTask)):
        for number, section in enumerate(getattr(settings, table), start=1):
            name = section.name or f"{table} {number}"
            keys = {"offset_mm": offset_mm} | section.model_dump(exclude_none=True) | {"name": name}
            with about(f"{path}, task {name!r}"):
                if any(task.name == name for task in tasks):
                    raise InputError("another task has this name. Rename one.")
                if kind is AngleTask:
                    keys = {"name": name, "planes": _planes(section.planes, tasks)}  # they have their styli
                tasks.append(kind(**keys))
    if not tasks:
        raise InputError(f"{path} holds no task. Add a [[distance]], [[circle]], [[plane]] or [[angle]].")
    return tasks


def _planes(names: tuple[str, str], tasks: list[MeasuringTask]) -> tuple[PlaneTask, ...]:
    planes = {task.name: task for task in tasks if isinstance(task, PlaneTask)}
    if names[0] == names[1] or not planes.keys() >= set(names):
        known = ", ".join(map(repr, planes)) or "none yet"
        raise InputError(f"planes is {list(names)}. Name two different [[plane]] tables; the file has {known}.")
    return tuple(planes[name] for name in names)


def _findings(error_map: ErrorMap, sources: TaskSources, results: list[TaskUncertainty]) -> Iterator[Finding]:
    if error_map.covariance is None:
        yield Finding(
            "no-covariance",
            "The map has no covariance, so only mean errors and the other sources are given, and no interval. "
            "Give the calibration.json for those.",
        )
    lost_um = [error_map.play[error_map.machine.slices[name]] for name in POSITIONING]
    if (reversal_um := np.nan_to_num(np.abs(np.concatenate(lost_um))).max()) > 0:
        yield Finding(
            "reversal",
            f"The map's reversal error, up to {reversal_um:.2f} µm, is not simulated. Allow for it in probing_um.",
        )
    if failed := sum(result.failed for result in results):
        yield Finding("failed-trials", f"{failed} fits did not settle and are in no statistic. Spread the points.")
    if zero := [name for name in _Uncertainty.model_fields if not getattr(sources, name)]:
        yield Finding("zero-sources", f"Taken as zero: {', '.join(zero)}.", "note")
    if results[0].trials < 5000:
        yield Finding("few-trials", "With so few trials the intervals are unsure. Use 10,000 for a report.", "note")
