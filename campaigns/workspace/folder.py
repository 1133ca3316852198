"""A workspace folder: ``workspace.toml`` and its run files."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from campaigns.campaign.instrument import unused_columns
from campaigns.campaign.logs import as_log, log_findings, log_sentence, read_log
from campaigns.campaign.run_tables import RunTables
from campaigns.campaign.schema import FILE_NAME, FilesSection, PerAxis, RunFiles
from campaigns.files.output import PathLike
from campaigns.files.tables import TRACKER_XYZ, XYZ, Column, read_bytes
from campaigns.files.toml import Pair, Section, Size, Triple, Whole, parse_settings
from multilat.arrays import Ints
from multilat.errors import Finding, InputError
from multilat.logs.records import Carrier
from multilat.workspace.solve import SAME_STOP_MM, WorkspaceRun
from uncertainty.workspace.sources import WorkspaceSources

FORMAT = 1
_COLUMNS = (
    *(Column(name, required=False, allow_empty=True, numbers_only=True) for name in XYZ),
    Column("time_s", required=False),
    Column("point", kind="text", required=False, allow_empty=True, aliases=("name", "nom")),
)
_FARTHEST_MM = 1e7
_Count = Annotated[Whole, Field(ge=2, le=20)]


class _Uncertainty(Section):
    system_noise_um: PerAxis = Field(examples=["5"])
    interferometer_um: Size | None = None
    interferometer_um_per_m: Size | None = None
    environment_factor: Size | None = None
    repeatability_um: Size | None = None
    target_offset_um: Size | None = None
    wavelength_um_per_m: Size | None = None
    air_wander_um_per_m: Size | None = None
    position_wander_um: Size | None = None
    dead_path_wander_um: Size | None = None
    reflector_form_um: Size | None = None


class _Run(RunFiles):
    station: str = Field(min_length=1, examples=['"A"'])
    file: str = Field(default="", pattern=FILE_NAME, examples=['"A.csv"'])
    position_mm: Triple | None = Field(default=None, examples=["[-400, -400, -300]"])


class _Simulation(Section):
    x_mm: Pair = Field(examples=["[0, 1000]"])
    y_mm: Pair = Field(examples=["[0, 600]"])
    z_mm: Pair = Field(examples=["[0, 400]"])
    grid: tuple[_Count, _Count, _Count] = Field(default=(5, 4, 4), examples=["[5, 4, 4]"])
    distortion_um: Size = 200.0
    repositioning_um: Size = 20.0


class WorkspaceFile(Section):
    """The whole of ``workspace.toml``."""

    format: int = FORMAT
    name: str = ""
    simulated: StrictBool = False
    simultaneous: StrictBool = False
    same_point_mm: Annotated[Size, Field(gt=0)] = SAME_STOP_MM
    uncertainty: _Uncertainty = Field(examples=["{system_noise_um = 5}"])
    files: FilesSection = FilesSection()
    simulation: _Simulation | None = None
    run: tuple[_Run, ...] = ()

    def sources(self) -> WorkspaceSources:
        """Return the declared sources."""
        return WorkspaceSources(**self.uncertainty.model_dump(exclude_none=True))


@dataclass(frozen=True, kw_only=True, eq=False)
class WorkspaceRunFile:
    """One run file, read."""

    run: WorkspaceRun
    path: Path
    rows: Ints
    hashes: dict[Path, str]  # SHA-256 of its file, and of any trace or point list
    findings: tuple[Finding, ...]


def read_settings(path: PathLike) -> tuple[Path, WorkspaceFile, str]:
    """Read a ``workspace.toml``, or the one in a folder; return its path, its content and its SHA-256."""
    file = Path(path) / "workspace.toml" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"{file}: no such file. Give a folder with a workspace.toml; `multilat examples` writes one.")
    data = read_bytes(file)
    settings = parse_settings(data, file, WorkspaceFile, newest_format=FORMAT)
    stations = [run.station for run in settings.run]
    if len(stations) < 4:
        raise InputError(f"{file} has {len(stations)} [[run]] tables. Add one for each of four or more stations.")
    if twice := next((name for name in stations if stations.count(name) > 1), None):
        raise InputError(f"{file}: two runs have station {twice!r}. Each is located anew, so give each its own name.")
    return file, settings, hashlib.sha256(data).hexdigest()


def read_runs(file: Path, settings: WorkspaceFile) -> list[WorkspaceRunFile]:
    """Read the run files that a ``workspace.toml`` lists."""
    tables = RunTables(file, settings.files, settings.run)
    read = [_read_run(file, settings, section, tables) for section in settings.run]
    seen: dict[bytes, str] = {}
    for one in read:
        if (first := seen.setdefault(one.run.lengths_mm.tobytes(), one.run.station)) != one.run.station:
            raise InputError(
                f"{file}: stations {first} and {one.run.station} have the same lengths. Give each its own file, or "
                'its own column, as in columns = {length_mm = "B"}.'
            )
    return read


def _read_run(file: Path, settings: WorkspaceFile, section: _Run, tables: RunTables) -> WorkspaceRunFile:
    path = tables.locate(section.file)
    if not section.file or not path.is_file():
        cause = f"{path} does not exist" if section.file else "no file is given"
        raise InputError(f'{file}, station {section.station}: {cause}. Name its table, as in file = "A.csv".')
    files, table = settings.files.overridden(section), tables.measurements(section, XYZ, _COLUMNS)
    if "length_mm" in table:
        lengths_mm = files.length_sign * table.numbers("length_mm")
    else:
        lengths_mm = np.linalg.norm(table.stack(*TRACKER_XYZ), axis=1)
    if (far := (np.abs(np.column_stack([table.stack_optional(*XYZ), lengths_mm])) > _FARTHEST_MM).any(axis=1)).any():
        raise table.error(int(far.argmax()), None, "this is over 10 km. Correct it, or leave the cell empty.")
    log, findings = (
        as_log(tables.label(section), table, lengths_mm[:, None], XYZ, usable=True),
        [*table.findings, *unused_columns(table)],
    )
    if not len(log.rows):
        raise InputError(f"{path}: no row has x, y, z and a length for station {section.station}. Fill them in.")
    if len(lacking := np.delete(table.rows, table.indices(log.rows))):
        message = (
            f"{path.name}: {len(lacking)} row(s), the first being row {lacking[0]}, lack a "
            f"coordinate or the length of station {section.station}. Left out."
        )
        findings.append(Finding("incomplete-rows", message))
    carrier = Carrier(station_mm=None if section.position_mm is None else np.array(section.position_mm))
    read = read_log(tables, section, log, XYZ, carrier, files.in_motion)
    rows, indicated_mm, values_mm, names = log.rows, log.positions, log.values_mm, None
    if reduced := read.reduced:
        rows, indicated_mm, values_mm = log.rows[reduced.samples], reduced.positions, reduced.values_mm
        findings += [Finding("log", f"{log.name}: {log_sentence(reduced.summary)}", "note"), *read.findings]
        findings += [finding for finding in log_findings(reduced.summary) if finding.level == "warning"]
        if reduced.velocities is not None:
            findings.append(_in_motion(log.name, settings))
    elif "point" in table:
        names = np.array(table.texts("point"))[table.indices(rows)].tolist()
    assert indicated_mm is not None
    assert values_mm is not None
    run = WorkspaceRun(
        station=section.station,
        indicated_mm=indicated_mm,
        lengths_mm=values_mm[:, 0],
        names=names,
        position_mm=section.position_mm,
    )
    hashes = {path: table.sha256} | {tables.locate(name): sha256 for name, sha256 in read.hashes.items()}
    return WorkspaceRunFile(run=run, path=path, rows=rows, hashes=hashes, findings=tuple(findings))


def _in_motion(name: str, settings: WorkspaceFile) -> Finding:
    if not settings.simultaneous:
        raise InputError(
            f"{name} was measured in motion, and runs that follow each other then share no point. Stop at each point, "
            "or measure with all instruments at once and set simultaneous = true."
        )
    message = (
        f"{name} was measured in motion. Without a model of the system, a latency under 2 ms cannot be told from its "
        "errors, and is part of them: at 50 mm/s, 0.1 ms is 5 um."
    )
    return Finding("in-motion", message)
