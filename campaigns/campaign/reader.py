"""Reading a campaign folder: ``campaign.toml`` and its run files."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from campaigns.campaign.conditions import Ranges, joined_ranges
from campaigns.campaign.description import Description, read_description
from campaigns.campaign.run_file import NOT_NOMINAL_MM, RunFile, read_run, run_tables
from campaigns.files.output import PathLike
from mmt.identification.common.preparation import require_within_limits
from mmt.measurements.runs import Run
from mmt.model.machine import Machine
from multilat.arrays import group_means
from multilat.errors import Finding, InputError
from multilat.logs.records import LogSummary
from multilat.reprs import short_repr
from uncertainty.sources.declared import Sources, for_the_scales


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Campaign:
    """A campaign with its runs.

    Attributes
    ----------
    description : its ``campaign.toml``, with ``path`` and ``settings``.
    runs : the measurements, with logs reduced to their points.
    sources : the declared uncertainties.
    hashes : SHA-256 of each input, by its name in the campaign.
    findings : warnings and notes.
    logs : what was made of the runs that came as logs.
    run_hashes : the SHA-256 of each run's own file, by the run's label.
    conditions : the lowest and highest air and scale conditions, by the name of their column.
    """

    description: Description
    runs: tuple[Run, ...]
    sources: Sources
    hashes: dict[str, str]
    findings: tuple[Finding, ...]
    logs: tuple[LogSummary, ...] = ()
    run_hashes: dict[str, str] = field(default_factory=dict)
    conditions: Ranges = field(default_factory=dict)

    @property
    def machine(self) -> Machine:
        """The machine that was measured."""
        return self.description.machine

    @property
    def paths(self) -> list[Path]:
        """The files that were read."""
        return [self.description.locate(name) for name in self.hashes]


def read_campaign(path: PathLike) -> Campaign:
    """Read a campaign with all its runs, and reduce any logs to their points.

    Parameters
    ----------
    path : its folder, or its ``campaign.toml``.

    Returns
    -------
    The campaign, for ``calibrate``.

    Raises
    ------
    InputError : for a file that cannot be read; the message gives its row, the cause and the cure.
    """
    description = read_description(path)
    if not description.settings.run:
        raise InputError(f"{description.path} has no [[run]]. Add one for each file, with station, file and offset_mm.")
    tables = run_tables(description)
    return assemble(description, (read_run(description, section, tables)[0] for section in description.settings.run))


def assemble(description: Description, files: Iterable[RunFile]) -> Campaign:
    """Join run files into a campaign."""
    read: list[RunFile] = []
    for file in files:
        read.append(file)
        require_within_limits(len(read), sum(len(one.run.lengths_mm) for one in read))
    # The rms, so that a cold scale, run or hour does not make up for a warm one
    departures_k = np.sqrt(np.mean([file.scale_departures_k**2 for file in read] or np.zeros((1, 3)), axis=0))
    return Campaign(
        description=description,
        runs=_with_named_points(read),
        sources=replace(description.settings.sources(), scale_departure_k=for_the_scales(departures_k)),
        hashes={description.path.name: description.sha256}
        | {name: sha256 for file in read for name, sha256 in file.hashes.items()},
        logs=tuple(file.log for file in read if file.log),
        conditions=joined_ranges(file.conditions for file in read),
        run_hashes={file.run.label: next(iter(file.hashes.values())) for file in read},
        findings=without_repeats(finding for file in read for finding in file.findings),
    )


def without_repeats(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Return the findings of many files, with one note for all whose units were assumed."""
    distinct = list(dict.fromkeys(findings))
    assumed = [finding for finding in distinct if finding.code == "unit-assumed"]
    if len(assumed) > 1:
        message = f"{assumed[0].message} So it is with {len(assumed) - 1} more file(s)."
        distinct = [*(one for one in distinct if one not in assumed), replace(assumed[0], message=message)]
    return tuple(distinct)


def _with_named_points(files: list[RunFile]) -> tuple[Run, ...]:
    """Rows with one point name aim at their mean reading, unless the names turn out to be mere row numbers."""
    runs = tuple(file.run for file in files)
    names = [name for file in files for name in file.point_names or [""] * len(file.run.lengths_mm)]
    if not any(names):
        return runs
    readings_mm = np.vstack([run.readings_mm for run in runs])
    named = np.flatnonzero((np.array(names) != "") & ~np.isnan(readings_mm.sum(axis=1)))
    if not len(named):
        return runs
    point = np.unique(np.array(names)[named], return_inverse=True)[1]
    means_mm = group_means(readings_mm[named], point)
    if np.abs(readings_mm[named] - means_mm).max() > NOT_NOMINAL_MM or np.median(np.bincount(point)) < 4:
        return runs
    readings_mm[named] = means_mm
    parts = np.split(readings_mm, np.cumsum([len(run.lengths_mm) for run in runs])[:-1])
    return tuple(
        run if run.nominal_mm is not None else replace(run, nominal_mm=part)
        for run, part in zip(runs, parts, strict=True)
    )
