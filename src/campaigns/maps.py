"""Reading a MAP: a calibration of ours, or the errors that another instrument found."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import ArrayLike

from campaigns.errors_csv import read_errors_csv
from campaigns.foreign_map import Samples, assemble_map
from campaigns.output import PathLike
from mmt.error_map import ErrorMap
from multilat.arrays import Floats
from multilat.errors import Finding, InputError


@dataclass(frozen=True, kw_only=True, eq=False)
class MapFile:
    """An error map and where it came from."""

    path: Path
    error_map: ErrorMap
    # (n_values,) as the file states them, NaN where it does not. A table has these but no covariance,
    # and without the covariance they cannot be carried to a point.
    standard_uncertainties: Floats
    simulated: bool = False
    findings: tuple[Finding, ...] = ()


def read_map(path: PathLike, *, chain: str | None = None, reference_mm: ArrayLike | None = None) -> MapFile:
    """Read a ``calibration.json`` (or its folder), or a table of errors with the machine's ``chain``.

    A table's reference position is where its profiles are zero, unless ``reference_mm`` gives it.
    """
    file = Path(path) / "calibration.json" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"{file}: no such file. Give a calibration.json, or an errors.csv with --chain.")
    if chain is None:
        raise InputError(
            f"{file} does not state the machine's chain. Add --chain with the axes from workpiece to tool, "
            "such as --chain XYZ, or give the calibration.json."
        )
    error_map, uncertainties, findings = assemble_map(_read_samples(file), chain, reference_mm, source=str(file))
    return MapFile(path=file, error_map=error_map, standard_uncertainties=uncertainties, findings=findings)


def _read_samples(file: Path) -> Mapping[str, Samples]:
    return read_errors_csv(file)
