"""Reading a MAP: a calibration of ours, or the errors that another instrument found."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from campaigns.calibration.record import read_calibration, record_path
from campaigns.calibration.workflow import Calibration
from campaigns.document.views import TabularResult
from campaigns.files.errors_csv import error_columns, read_errors_csv
from campaigns.files.output import PathLike
from campaigns.files.profiles import assemble_map
from campaigns.maps.isg_etalon import VolumetricFile
from campaigns.maps.whole_map import goes_with, is_whole_map, read_whole_map
from mmt.model.error_map import ErrorMap, MapLike, as_error_map
from mmt.model.machine import NO_OFFSET, Machine
from mmt.model.names import Naming
from multilat.arguments import checked
from multilat.arrays import Floats, Vector
from multilat.errors import Finding, InputError
from multilat.reprs import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DOUBTS = (
    "methods-disagree",
    "common-scale",
    "failed-trials",
    "unseen-missed",
)  # warnings that the covariance does not carry


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class MapFile(TabularResult):
    """An error map and where it came from.

    Attributes
    ----------
    path : the file that was read.
    error_map : the errors.
    standard_uncertainties : (n_values,) as the file states them, NaN where it does not. A table has these but no
        covariance, and without the covariance they cannot be carried to a point.
    simulated : whether it rests on simulated data.
    input_hashes : the SHA-256 of the files to which it was fitted, where known.
    findings : warnings and notes.
    u_reversal_um : (3,) standard uncertainties of the map's reversal, where known.
    machine_name : the machine with its serial number, where the file records them.
    calibration_name : the certificate's number, the date and the checksum of the errors, likewise.
    offset_mm : the offset for which a calibration states its volumetric error.
    compensation_active : whether the machine's own compensation was on during the measurement, where that is stated.
    """

    path: Path
    error_map: ErrorMap
    standard_uncertainties: Floats
    simulated: bool = False
    input_hashes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    u_reversal_um: Floats | None = None
    machine_name: str = ""
    calibration_name: str = ""
    offset_mm: Vector = NO_OFFSET
    compensation_active: bool | None = None

    @property
    def origin(self) -> str:
        """The machine and the calibration in a few words, for the comments of what is made from the map."""
        machine = self.machine_name or f"of chain {self.error_map.machine.chain}"
        return f"machine {machine}, calibration {self.calibration_name or self.path.name}"

    def linear_axes(self) -> "MapFile":
        """Return the map for work that turns no rotary axis, with a note if that leaves any out."""
        if not self.error_map.machine.rotary:
            return self
        error_map = self.error_map.linear_axes()
        return replace(
            self,
            error_map=error_map,
            standard_uncertainties=self.standard_uncertainties[: error_map.machine.n_values],
            findings=(*self.findings, parked_axes(self.error_map)),
        )

    def plot(self, axes: str | None = None, *, names: Naming = "vdi") -> "Figure":
        """Draw the profiles, with bands of twice their standard uncertainty.

        Parameters
        ----------
        axes : such as ``"XZ"``; by default all.
        names : ``"vdi"`` or ``"iso"``.

        Returns
        -------
        A Matplotlib figure.
        """
        from campaigns.document.profiles_figure import profiles_figure

        return profiles_figure(self.error_map, 2 * self.standard_uncertainties, axes, names=names)

    def _columns(self) -> dict[str, Any]:
        return error_columns(self.error_map, self.standard_uncertainties, 2 * self.standard_uncertainties)


AnyMap = MapFile | MapLike


def as_map_file(source: AnyMap) -> MapFile:
    """Return any map as a ``MapFile``, which has ``plot`` and ``to_frame``.

    Parameters
    ----------
    source : a ``MapFile``, a ``Calibration``, an ``ErrorMap``, or another result that has an ``error_map``.

    Returns
    -------
    The map with what is known of its origin. One that came from no file has a description as its path.

    Raises
    ------
    InputError : for anything else.
    """
    if isinstance(source, MapFile):
        return source
    if isinstance(source, Calibration):
        return record_map(Path("the calibration"), source, None, None)
    error_map = as_error_map(source)
    return MapFile(path=Path("the map"), error_map=error_map, standard_uncertainties=error_map.standard_uncertainties)


def with_origin(source: AnyMap, origin: str, simulated: bool) -> tuple[MapFile, str, bool]:
    """Return a map, its origin and whether it is simulated: as a caller states them, or else as the map knows them."""
    map_file = as_map_file(source)
    is_bare = map_file.error_map is source
    return map_file, origin or ("" if is_bare else map_file.origin), simulated or map_file.simulated


def parked_axes(error_map: ErrorMap) -> Finding:
    """Return the note for a result that holds with a map's rotary axes at rest."""
    angles = " and ".join(f"{axis.name} = 0" for axis in error_map.machine.rotary)
    message = (
        f"This uses the errors of the linear axes alone, and holds with the rotary axes parked at {angles}. With a "
        "head at other angles, give the offset as the head has turned it."
    )
    return Finding("rotary-parked", message, "note")


@checked
def read_map(
    path: PathLike, *, chain: str | None = None, reference_mm: ArrayLike | None = None, covariance: bool = True
) -> MapFile:
    """Read a machine's errors from any file that holds them.

    Parameters
    ----------
    path : a ``calibration.json`` or its folder, an ISG or Etalon file, or a table of errors. A table that
        was written with a JSON file of the same name gets its play, bending and covariance from that.
    chain : the axes from workpiece to tool, such as ``"XYZ"``, for a file that does not state them.
    reference_mm : (3,) the reference position of such a file; by default where its profiles are zero.
    covariance : False leaves a calibration's covariance packed, which is quicker where no uncertainty is wanted.

    Returns
    -------
    The map, with where it came from and any warnings and notes.

    Raises
    ------
    InputError : for a file that cannot be read as a map, or that contradicts the arguments.
    """
    file = record_path(path)
    if not file.is_file():
        raise InputError(f"{file}: no such file. Give a calibration.json, or an errors.csv with --chain.")
    findings: tuple[Finding, ...] = ()
    if is_whole_map(beside := file.with_suffix(".json")):
        error_map, record = read_whole_map(beside)
        if file == beside or goes_with(record, file):
            _require_as_stated(file, error_map.machine, chain, reference_mm)
            return MapFile(
                path=file,
                error_map=error_map,
                standard_uncertainties=error_map.standard_uncertainties,
                simulated=record.simulated,
                machine_name=record.machine_name,
            )
        if error_map.terms or error_map.covariance is not None:
            text = f"{file} was changed since {beside.name} was written, so it is read without the play, bending and "
            findings = (Finding("table-changed", f"{text}covariance of that. For those, give {beside.name} itself."),)
    if file.suffix.lower() == ".json":
        return record_map(
            file, read_calibration(file, covariances="result" if covariance else "none"), chain, reference_mm
        )
    table = _table_map(file, chain, reference_mm)
    return replace(table, findings=(*findings, *table.findings))


def _table_map(file: Path, chain: str | None, reference_mm: ArrayLike | None) -> MapFile:
    volumetric = VolumetricFile.recognise(file)
    errors, lines = ({}, {}) if volumetric else read_errors_csv(file)
    if volumetric and volumetric.chain:
        _require_chain(file, volumetric.chain, chain)
        chain = volumetric.chain
    if chain is None:
        raise InputError(
            f"{file} does not state the machine's chain. Add --chain with the axes from workpiece to tool, "
            "such as --chain XYZ, or give the calibration.json."
        )
    if volumetric:
        error_map, findings = volumetric.error_map(chain, reference_mm)
        uncertainties = error_map.standard_uncertainties
    else:
        error_map, uncertainties, findings = assemble_map(errors, chain, reference_mm, source=str(file), lines=lines)
    return MapFile(path=file, error_map=error_map, standard_uncertainties=uncertainties, findings=findings)


def _require_chain(file: Path, stated: str, given: str | None) -> None:
    if given is not None and given.upper() != stated.upper():
        raise InputError(f"{file} is of chain {stated}, not {given}. Leave out --chain.")


def _require_as_stated(file: Path, machine: Machine, chain: str | None, reference_mm: ArrayLike | None) -> None:
    _require_chain(file, machine.chain, chain)
    if reference_mm is not None and not np.allclose(reference_mm, machine.reference_mm):
        raise InputError(f"{file} has its reference position at {machine.reference_mm}. Leave out --reference.")


def record_map(file: Path, calibration: Calibration, chain: str | None, reference_mm: ArrayLike | None) -> MapFile:
    """Return the map of a calibration that was read from ``file``, if it agrees with the other arguments."""
    error_map = calibration.error_map
    _require_as_stated(file, error_map.machine, chain, reference_mm)
    doubts = [finding for finding in calibration.warnings if finding.code in _DOUBTS]
    return MapFile(
        path=file,
        error_map=error_map,
        standard_uncertainties=error_map.standard_uncertainties,
        simulated=calibration.settings.simulated,
        input_hashes=tuple(calibration.inputs.values()),
        u_reversal_um=calibration.evaluation.u_reversal_um,
        machine_name=calibration.machine_name,
        calibration_name=calibration.name,
        offset_mm=calibration.offset_mm,
        compensation_active=calibration.settings.certificate.compensation_active,
        findings=tuple(Finding(doubt.code, f"{file} was made with a warning. {doubt.message}") for doubt in doubts),
    )
