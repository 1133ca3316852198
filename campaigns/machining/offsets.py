"""Tool offsets from a table of measured deviations."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from campaigns.files.output import PathLike, csv_text
from campaigns.files.tables import Column, read_table
from campaigns.machining.columns import WORK_OFFSET_HINT, unit_normals, vectors
from mmt.compensation.workpiece import Mounting
from mmt.machining import Deviations, Setting, milling_columns, solve_setting, turning_columns
from multilat.arguments import checked
from multilat.errors import Finding, InputError
from multilat.reprs import short_repr


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class OffsetsResult:
    """The corrections to enter, and what they will leave.

    Attributes
    ----------
    points : the names of the measured points.
    setting : the offsets, and the deviation that is left at each point.
    findings : warnings and notes.
    """

    points: tuple[str, ...]
    setting: Setting
    findings: tuple[Finding, ...]

    def csv(self) -> str:
        """Return a row for each offset; it is empty where the offset moves no point."""
        offsets = self.setting.offsets
        columns = {"tool": "tool", "offset": "name"} | {n: n for n in ("correction", "standard_uncertainty", "unit")}
        return csv_text({head: [getattr(one, name) for one in offsets] for head, name in columns.items()}, decimals=6)

    def residuals_csv(self) -> str:
        """Return the deviations expected on the next part, apart from the machine's share."""
        return csv_text({"point": self.points, "residual_mm": self.setting.residuals_mm}, decimals=6)


@checked
def tool_offsets(
    points: PathLike,
    *,
    turning: bool,
    adjust: Sequence[str] = (),
    uncertainty_um: float = 1.0,
    x_diameter: bool = False,
    mounting: Mounting | None = None,
    tool_radius_mm: float = 0.0,
) -> OffsetsResult:
    """Correct the offsets of a lathe's tools, or of a mill's frame and tools, from one measured part.

    Parameters
    ----------
    points : a table of the measured points, with their normals and deviations.
    turning : True for a lathe.
    adjust : what may be corrected; by default as for ``turning_columns`` or ``milling_columns``.
    uncertainty_um : the standard uncertainty of one deviation.
    x_diameter : double the X corrections, for a lathe that takes diameters.
    mounting : the place of the part on a calibrated machine, whose errors are then allowed for.
    tool_radius_mm : that of a ball-end mill, where a map is given.

    Returns
    -------
    The corrections to enter.

    Raises
    ------
    InputError : for a table that cannot be read, or offsets that move no point.
    """
    if x_diameter and not turning:
        raise InputError("Diameter programming is for turning. Leave out --x-diameter.")
    normal, place = (
        (("nx", None, "nz"), ("x_mm", None, "z_mm")) if turning else (("nx", "ny", "nz"), ("x_mm", "y_mm", "z_mm"))
    )
    optional = [Column(name, required=False, allow_empty=True) for name in ("qx", "qz", *filter(None, place))]
    needed = [
        Column("point", "text"),
        Column("tool", "text"),
        Column("deviation_mm"),
        *map(Column, filter(None, normal)),
    ]
    table = read_table(Path(points), [*needed, *optional])
    tips = vectors(table, ("qx", None, "qz"))
    if (bad := ~np.isin(np.nan_to_num(tips), (-1, 0, 1)).all(axis=1)).any():
        raise table.error(
            int(bad.argmax()), None, "qx and qz are -1, 0 or 1, from the tip to the nose centre. Correct them."
        )
    part = Deviations(
        tools=tuple(table.texts("tool")),
        points_mm=vectors(table, place),
        normals=unit_normals(table, normal),
        deviations_mm=table.numbers("deviation_mm"),
        tips=tips,
    )
    notes = []
    if mounting is not None:
        if (bad := np.isnan(part.points_mm).any(axis=1)).any():
            raise table.error(int(bad.argmax()), None, f"a map needs {', '.join(filter(None, place))}. Add them.")
        with table.within_map(hint=WORK_OFFSET_HINT):
            part = part.without_machine(mounting, tool_radius_mm)
        notes.append(
            "The map's share was removed. That is right for a part cut without the map and measured off the machine."
        )
    columns_of = turning_columns if turning else milling_columns
    columns = dict(columns_of(part, adjust) if adjust else columns_of(part))
    if x_diameter:
        columns |= {key: column / 2 for key, column in columns.items() if key[1] == "x"}
    if turning:
        notes.append(f"X corrections are {'diameters' if x_diameter else 'radii'}.")
    setting = solve_setting(columns, part.deviations_mm, uncertainty_um)
    findings = (*table.findings, *setting.findings, *(Finding("convention", note, "note") for note in notes))
    return OffsetsResult(points=tuple(table.texts("point")), setting=setting, findings=findings)
