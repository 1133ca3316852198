"""The corrected finishing path, as a list of tool-centre points."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from campaigns.machining.columns import numbers
from campaigns.output import PathLike, csv_text
from campaigns.tables import Column, read_table
from mmt.machining import Contours, Corrections, Deformation, deform_path
from mmt.machining.contour import Side
from multilat.arrays import Floats
from multilat.errors import Finding


@dataclass(frozen=True, kw_only=True, eq=False)
class CorrectedPath:
    """The path in steps of at most 0.2 mm."""

    points_mm: Floats  # (n, 2)
    deformation: Deformation
    findings: tuple[Finding, ...]

    def csv(self) -> str:
        """Return ``x_mm,y_mm``."""
        return csv_text({"x_mm": self.points_mm[:, 0], "y_mm": self.points_mm[:, 1]}, decimals=5)


def read_path(path: PathLike) -> tuple[Floats, tuple[Finding, ...]]:
    """Read ``x_mm,y_mm`` of the tool centre, in the order of travel and at one height."""
    table = read_table(Path(path), [Column("x_mm"), Column("y_mm"), Column("z_mm", required=False)])
    if (other := np.abs(numbers(table, "z_mm") - numbers(table, "z_mm")[0]) > 1e-3).any():
        raise table.error(int(other.argmax()), "z_mm", "the path changes height. Give one pass at one height.")
    return table.stack("x_mm", "y_mm"), table.findings


def correct_path(
    path: PathLike, corrections: PathLike, *, material: Side, tolerance_um: float = 1.0, n_control: int | None = None
) -> CorrectedPath:
    """Deform a path by the ``station,correction_mm,x_mm,y_mm`` of a file, whose points lie on the finished wall."""
    needed = [Column("station", "text"), Column("correction_mm"), Column("x_mm"), Column("y_mm")]
    table = read_table(Path(corrections), [*needed, Column("u_correction_mm", required=False, allow_empty=True)])
    path_mm, findings = read_path(path)
    contours = Contours([path_mm], material)
    given = Corrections(
        stations=tuple(table.texts("station")),
        points_mm=table.stack("x_mm", "y_mm"),
        corrections_mm=table.numbers("correction_mm"),
        u_corrections_mm=np.abs(np.nan_to_num(numbers(table, "u_correction_mm"))),
    )
    distances_mm = contours.feet(given.points_mm).distances_mm
    if (astray := np.abs(distances_mm - np.median(distances_mm)) > 1.0).any():
        text = f"the station is not one tool radius from {path}, as the others are. Check the path and its coordinates."
        raise table.error(int(astray.argmax()), None, text)
    deformation = deform_path(contours, given, tolerance_um=tolerance_um, n_control=n_control)
    return CorrectedPath(
        points_mm=contours.chains_mm[0] + deformation.shift_mm(contours.chains_mm[0]),
        deformation=deformation,
        findings=(*table.findings, *findings, *deformation.findings),
    )
