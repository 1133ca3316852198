"""The corrected finishing pass, as G-code or as a list of tool-centre points."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from campaigns.compensation.gcode.compensation import ProgramSetups
from campaigns.compensation.gcode.contours import is_gcode, level_cuts_mm
from campaigns.compensation.gcode.moves import Setup
from campaigns.compensation.gcode.rewriting import COMPENSATED, FINISHED, Field, rewrite
from campaigns.compensation.gcode.words import UnsupportedError
from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.files.tables import XYZ, Column, InputTable, read_table
from mmt.compensation.workpiece import Mounting
from mmt.machining import Contours, Corrections, Deformation, deform_path
from mmt.machining.finishing.contour import Side
from mmt.model.error_map import OutsideMapError
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import Finding, InputError, about
from multilat.reprs import short_repr

_DETAIL_MM = 0.5  # the finest bend of a deformation: where a lead joins its wall
_COLUMNS = (
    Column("station", "text"),
    *map(Column, ("correction_mm", "x_mm", "y_mm")),
    *(Column(name, required=False, allow_empty=True) for name in ("z_mm", "u_correction_mm", "map_share_mm")),
    Column("compensated", "text", required=False),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class FinishingPath:
    """The path of the tool centre, as its file gives it."""

    contours: Contours
    is_gcode: bool
    findings: tuple[Finding, ...] = ()


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class CorrectedPath:
    """The file that was written, and how each wall was deformed.

    Attributes
    ----------
    path : the corrected program or list of points.
    deformation : the shift of each wall.
    findings : warnings and notes.
    """

    path: Path
    deformation: Deformation
    findings: tuple[Finding, ...]


def read_path(path: PathLike, material: Side) -> FinishingPath:
    """Read G-code, or ``x_mm,y_mm`` in the order of travel and at one height."""
    if is_gcode(Path(path)):
        chains_mm, findings = level_cuts_mm(Path(path)), None
    else:
        table = read_table(Path(path), [Column("x_mm"), Column("y_mm"), Column("z_mm", required=False)])
        chains_mm, findings = [table.stack_optional(*XYZ)], table.findings
        if (other := np.abs(chains_mm[0][:, 2] - chains_mm[0][0, 2]) > 1e-3).any():
            raise table.error(int(other.argmax()), "z_mm", "the path changes height. Give one pass at one height.")
    with about(path):
        contours = Contours([chain[:, :2] for chain in chains_mm], material, [chain[:, 2].min() for chain in chains_mm])
    return FinishingPath(contours=contours, is_gcode=findings is None, findings=findings or ())


@checked
def correct_path(
    path: PathLike,
    corrections: PathLike,
    out: PathLike,
    *,
    material: Side,
    mounting: Mounting | None = None,
    tolerance_um: float = 1.0,
    n_control: int | None = None,
    inputs: Iterable[PathLike] = (),
    origin: str = "",
) -> CorrectedPath:
    """Deform a finishing pass by the corrections at its probed points.

    Parameters
    ----------
    path : the pass, as G-code or as a table of points.
    corrections : a table of ``station,correction_mm,x_mm,y_mm``.
    out : the file for the result, which keeps the format of ``path``.
    material : on which side of the travel the part is, seen from +Z: ``"left"`` or ``"right"``.
    mounting : the part's place on a calibrated machine. The map's share is then taken out of the corrections, and the
        map is applied to every point instead.
    tolerance_um : how closely the written path follows the exact one.
    n_control : the number of control points of each spline; by default the fewest that hold the tolerance.
    inputs : further files that must not be overwritten.
    origin : the machine and the calibration, for a comment; see ``MapFile.origin``.

    Returns
    -------
    What was done to each wall.

    Raises
    ------
    InputError : for files that cannot be read, or stations that do not lie on the path's walls.
    """
    table, given = read_table(Path(corrections), _COLUMNS), read_path(path, material)
    by_controller = "compensated" in table and "controller" in table.texts("compensated")
    has_share = "map_share_mm" in table
    findings = [*table.findings, *given.findings, *_coupling_findings(mounting is not None, has_share, by_controller)]
    mounting = None if by_controller else mounting
    with about(corrections):
        stations = _stations(table, without_map=mounting is not None)
        deformation = deform_path(given.contours, stations, tolerance_um=tolerance_um, n_control=n_control)
    setups = mounting and ProgramSetups(mounting, mounting.work_offset_mm, {}, {})

    def map_shift_mm(points_mm: Floats, setup: Setup) -> Floats:
        try:
            return setups.correction_mm(points_mm, setup) if setups else np.zeros_like(points_mm)
        except UnsupportedError:
            raise UnsupportedError("a second tool begins, and --offset describes one. Split the program.") from None

    def shift_mm(points_mm: Floats, setup: Setup) -> Floats:
        process_mm = np.pad(deformation.shift_mm(points_mm[:, :2]), ((0, 0), (0, 1)))
        return process_mm + map_shift_mm(points_mm + process_mm, setup)

    inputs = [path, corrections, *inputs]
    if given.is_gcode:
        marks = (FINISHED, COMPENSATED) if mounting or has_share or by_controller else (FINISHED,)
        field = Field(
            shift_mm=shift_mm,
            hole_shift_mm=map_shift_mm,
            spacing_mm=_DETAIL_MM,
            marks=(*marks, origin) if origin else marks,
            refused_marks=(FINISHED, COMPENSATED),
        )
        findings += rewrite(Path(path), Path(out), field, tolerance_um=tolerance_um, inputs=inputs).findings
    else:
        height_mm = given.contours.heights_mm[0]
        if mounting and np.isnan(height_mm):
            raise InputError(f"{path} has no z_mm, and the map depends on the height. Add that column.")
        chain_mm = given.contours.chains_mm[0]
        points_mm = np.column_stack([chain_mm, np.full(len(chain_mm), height_mm)])
        try:
            points_mm += shift_mm(points_mm, Setup())
        except OutsideMapError as error:
            raise InputError(f"{path}: the path leaves the map; check --work-offset. {error}") from None
        names = XYZ[:2] if np.isnan(height_mm) else XYZ
        write_files({Path(out): csv_text(dict(zip(names, points_mm.T, strict=False)), decimals=5)}, inputs=inputs)
    return CorrectedPath(path=Path(out), deformation=deformation, findings=(*findings, *deformation.findings))


def _stations(table: InputTable, *, without_map: bool) -> Corrections:
    return Corrections(
        stations=tuple(table.texts("station")),
        points_mm=table.stack_optional(*XYZ),
        corrections_mm=table.numbers("correction_mm") - without_map * np.nan_to_num(table.optional("map_share_mm")),
        u_corrections_mm=np.abs(np.nan_to_num(table.optional("u_correction_mm"))),
    )


def _coupling_findings(has_map: bool, has_share: bool, by_controller: bool) -> list[Finding]:
    if by_controller:
        unused = Finding("map-unused", "The controller applies the map, so it is not counted again.", "note")
        return [unused] if has_map else []
    if has_map and not has_share:
        text = "The corrections were made without the map, and miss the stock that it explains. Give finish the map."
        return [Finding("map-uncoupled", text)]
    if has_share and not has_map:
        text = "The map's share is interpolated between the stations. Give --map to apply it at every point."
        return [Finding("map-interpolated", text, "note")]
    return []
