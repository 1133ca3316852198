"""From a table of probed cuts to the corrections of the finishing pass."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from campaigns.files.output import PathLike, csv_text
from campaigns.files.tables import XYZ, Column, InputTable, read_table
from campaigns.machining.columns import WORK_OFFSET_HINT, unit_normals
from mmt import Mounting
from mmt.machining import Cuts, Finish, FinishPlan, predict_finish
from mmt.machining.finishing.cuts import Compensated
from multilat.arguments import checked
from multilat.arrays import Floats, Ints
from multilat.errors import Finding, InputError, about
from multilat.reprs import short_repr

_SAME_PROBED_POINT_MM = 1.0
_ASSUMED = {
    "nothing": "Cuts and probing are taken to have run without the map; if not, set --compensated.",
    "programs": "The cuts are taken to have run with the map, and the probing without.",
}


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class FinishResult:
    """The corrections, and where they apply.

    Attributes
    ----------
    finish : the correction at each station.
    points_mm : (n, 3) on the finished wall; NaN where the file does not say.
    coupled : whether the corrections hold a map's share.
    compensated : what already corrects the machine's errors: ``"nothing"``, the ``"programs"`` or the ``"controller"``.
    findings : warnings and notes.
    """

    finish: Finish
    points_mm: Floats
    coupled: bool
    compensated: Compensated
    findings: tuple[Finding, ...]

    def csv(self, *, uncertainty: bool = False, whole: bool = False) -> str:
        """Return ``station,correction_mm`` and any map's share.

        Parameters
        ----------
        uncertainty : add the standard uncertainty of each correction.
        whole : add what ``correct_path`` needs.

        Returns
        -------
        The text of the table.
        """
        finish = self.finish
        columns: dict[str, Iterable[object]] = {"station": finish.stations, "correction_mm": finish.corrections_mm}
        if uncertainty:
            columns["u_correction_mm"] = finish.u_corrections_mm
        if self.coupled:
            columns["map_share_mm"] = finish.map_share_mm
        if whole:
            columns |= dict(zip(XYZ, self.points_mm.T, strict=True))
            columns["compensated"] = [self.compensated] * len(finish.stations)
        return csv_text(columns, decimals=9)


@checked
def finish_corrections(
    cuts: PathLike,
    plan: FinishPlan,
    *,
    mounting: Mounting | None = None,
    tool_radius_mm: float | None = None,
    stylus_radius_mm: float = 0.0,
    compensated: Compensated = "nothing",
) -> FinishResult:
    """Predict the corrections of a finishing pass from a file of probed cuts.

    Parameters
    ----------
    cuts : a table of ``station,cut,nominal_depth_mm,error_mm``; with a map it needs each station's place and normal
        too.
    plan : the finishing pass, and the method of prediction.
    mounting : the place of the part on a calibrated machine, whose errors are then allowed for.
    tool_radius_mm : the radius of the cutter.
    stylus_radius_mm : the apparent radius of the stylus ball.
    compensated : what already corrects the machine's errors: ``"nothing"``, the ``"programs"`` or the ``"controller"``.

    Returns
    -------
    The corrections, with ``csv``.

    Raises
    ------
    InputError : for a table that cannot be read, or too few cuts for the method.
    """
    optional = [Column(name, required=False, allow_empty=True) for name in (*XYZ, "nx", "ny", "finish_depth_mm")]
    needed = [
        Column("station", "text"),
        Column("cut"),
        Column("nominal_depth_mm", allow_empty=True),
        Column("error_mm"),
    ]
    table = read_table(Path(cuts), [*needed, *optional])
    probed, rows = _grid(table)
    last, findings = rows[:, -1], list(table.findings)
    points_mm, local_mm = table.stack_optional(*XYZ), table.optional("finish_depth_mm")[last]
    if (moved := (np.abs(points_mm[rows] - points_mm[last, None]) > _SAME_PROBED_POINT_MM).any(axis=-1)).any():
        raise table.error(rows[moved][0], None, "the station lies elsewhere in the last cut. Probe the same places.")
    if mounting is not None and compensated == "controller":
        findings.append(Finding("map-unused", "The controller applies the map, so it is not counted again.", "note"))
    elif mounting is not None:
        if tool_radius_mm is None or np.isnan(points_mm[last]).any():
            raise InputError(f"A map needs --tool-radius, and x_mm, y_mm, z_mm, nx and ny in {table.path}. Add them.")
        with table.within_map(last, WORK_OFFSET_HINT):
            probed = probed.coupled(
                mounting,
                points_mm[last],
                unit_normals(table, ("nx", "ny", None))[last],
                tool_radius_mm=tool_radius_mm,
                stylus_radius_mm=stylus_radius_mm,
                compensated=compensated,
            )
        text = (
            f"The corrections include the map's share: do not compensate the finished program. {_ASSUMED[compensated]}"
        )
        findings.append(Finding("map-included", text, "note"))
    with about(table.path):
        finish = predict_finish(probed, replace(plan, depth_mm=np.where(np.isnan(local_mm), plan.depth_mm, local_mm)))
    return FinishResult(
        finish=finish,
        points_mm=points_mm[last],
        coupled=mounting is not None and compensated != "controller",
        compensated=compensated,
        findings=(*findings, *finish.findings),
    )


def cut_numbers(table: InputTable) -> Ints:
    """Return the column ``cut``."""
    cuts = table.numbers("cut")
    if (bad := (cuts != cuts.round()) | (cuts < 0) | (cuts > 1000)).any():
        raise table.error(int(bad.argmax()), "cut", "this is no cut number. Count from 1, with 0 for the stock.")
    return cuts.astype(np.intp)


def _grid(table: InputTable) -> tuple[Cuts, Ints]:
    """Return the cuts, and the table's index of each (station, cut)."""
    stations = {name: index for index, name in enumerate(dict.fromkeys(table.texts("station")))}
    cuts, columns = np.unique(cut_numbers(table), return_inverse=True)
    rows = np.full((len(stations), len(cuts)), -1)
    for index, (name, column) in enumerate(zip(table.texts("station"), columns, strict=True)):
        if rows[stations[name], column] >= 0:
            raise table.error(index, None, f"station {name} occurs twice in cut {cuts[column]}. Keep one row.")
        rows[stations[name], column] = index
    for station, column in np.argwhere(rows < 0)[:1]:
        text = f"this station is missing from cut {cuts[column]}. Add that row, or remove the station."
        raise table.error(rows[station].max(), "station", text)
    depths_mm = np.where(cuts[columns] == 0, 0.0, table.numbers("nominal_depth_mm"))
    if (bad := ~(depths_mm >= 0)).any():
        raise table.error(int(bad.argmax()), "nominal_depth_mm", "the depth is missing or negative. Correct it.")
    errors_mm = table.numbers("error_mm")[rows]
    return Cuts(
        stations=tuple(stations), numbers=tuple(cuts.tolist()), depths_mm=depths_mm[rows], errors_mm=errors_mm
    ), rows
