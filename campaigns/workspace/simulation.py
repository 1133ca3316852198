"""Simulated workspace folders, and the thesis's cases beside its results."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import tomlkit

from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.files.tables import XYZ
from campaigns.workspace.calibration import error_columns
from campaigns.workspace.folder import FORMAT, WorkspaceFile, read_settings
from mmt.model.machine import mesh_mm
from multilat.errors import InputError
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.workspace.simulation import ThesisCase, VirtualWorkspace, thesis_cases

# Chapter 4 of Camboulives 2015 gives no geometry, so this is that of its virtual machine (annex 4).
_STATIONS_MM = {"A": (-200, -200, 0), "B": (1200, -200, 150), "C": (-200, 800, 150), "D": (1200, 800, 0)}
_DEFAULT = {
    "uncertainty": {"system_noise_um": 5},
    "simulation": {"x_mm": (0, 1000), "y_mm": (0, 600), "z_mm": (0, 400)},
    "run": [{"station": name, "position_mm": position_mm} for name, position_mm in _STATIONS_MM.items()],
}


def simulate_workspace(out: PathLike, path: PathLike | None = None, *, seed: int = 0) -> list[Path]:
    """Write a folder for ``calibrate_workspace``, with the errors after the best fit in ``truth.csv``.

    Parameters
    ----------
    out : the folder to write into.
    path : a ``workspace.toml`` with a ``[simulation]`` table and a ``position_mm`` for each run.
    seed : of the random numbers; one seed gives one result.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : for a file that cannot be read.
    """
    inputs, settings, virtual = _virtual(path)
    runs = virtual.measure(settings.sources(), np.random.default_rng(seed))
    content = settings.model_dump(exclude_unset=True, exclude_none=True, exclude={"files", "run"})
    content["run"] = [
        {"station": run.station, "file": f"run-{number}.csv", "position_mm": run.position_mm}
        for number, run in enumerate(settings.run, start=1)
    ]
    names = runs[0].names or ()
    truth = error_columns(names, virtual.points_mm, virtual.errors_um(virtual.points_mm))
    files = {"workspace.toml": tomlkit.dumps({"format": FORMAT} | content | {"simulated": True})}
    for entry, run in zip(content["run"], runs, strict=True):
        columns: dict[str, Iterable[object]] = {"point": names, **dict(zip(XYZ, run.indicated_mm.T, strict=True))}
        files[entry["file"]] = csv_text(columns | {"length_mm": run.lengths_mm}, decimals=6)
    files["truth.csv"] = csv_text(truth)
    folder = Path(out)
    earlier = next((folder / name for name in files if (folder / name).exists()), None)
    if earlier and not ((folder / "truth.csv").exists() and read_settings(folder)[1].simulated):
        raise InputError(f"{earlier} exists and is not from a simulation. Choose another --out.")
    return write_files({folder / name: text for name, text in files.items()}, inputs=inputs)


def simulate_thesis_cases(path: PathLike | None = None, *, monte_carlo: MonteCarlo | None = None) -> list[ThesisCase]:
    """Run the three cases of table 5 of Camboulives 2015.

    Parameters
    ----------
    path : a ``workspace.toml`` whose geometry to use; by default that of the thesis's virtual machine.
    monte_carlo : how many trials to run, and with which seed; by default 10,000.

    Returns
    -------
    Our figures beside the published ones, for each case.
    """
    return thesis_cases(_virtual(path)[2], monte_carlo)


def _virtual(path: PathLike | None) -> tuple[list[Path], WorkspaceFile, VirtualWorkspace]:
    file, settings = (None, WorkspaceFile.model_validate(_DEFAULT)) if path is None else read_settings(path)[:2]
    if (volume := settings.simulation) is None:
        raise InputError(f"{file} has no [simulation] table. Add one with x_mm, y_mm and z_mm, as in x_mm = [0, 1000].")
    if lacking := [run.station for run in settings.run if run.position_mm is None]:
        raise InputError(f"{file}: station {lacking[0]} has no position_mm. Add it, as in position_mm = [-400, 0, 0].")
    limits_mm = np.array([volume.x_mm, volume.y_mm, volume.z_mm])
    if np.ptp(limits_mm, axis=1).min() < 1:
        raise InputError(f"{file}: the volume of [simulation] is flat. Give two different limits for each axis.")
    lines_mm = [np.linspace(low, high, count) for (low, high), count in zip(limits_mm, volume.grid, strict=True)]
    virtual = VirtualWorkspace(
        points_mm=mesh_mm(lines_mm),
        stations_mm={run.station: run.position_mm for run in settings.run if run.position_mm},
        distortion_um=volume.distortion_um,
        repositioning_um=volume.repositioning_um,
        simultaneous=settings.simultaneous,
    )
    return [file] if file else [], settings, virtual
