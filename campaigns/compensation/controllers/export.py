"""The export formats, and the way from a map to their files."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path

from campaigns.compensation.controllers import (
    aerotech,
    fanuc,
    grid,
    linuxcnc,
    pmac,
    sinumerik,
    twincat,
    typed_lists,
    volumetric,
)
from campaigns.compensation.controllers.draft import Draft, TableOptions
from campaigns.compensation.gcode.dialects import Dialect
from campaigns.files.errors_csv import errors_csv
from campaigns.files.output import PathLike, write_files
from campaigns.maps.reader import as_map_file, parked_axes
from mmt.compensation.reliability import noise_findings, without_uncertain_offsets
from mmt.compensation.tables import AxisTables, Efficacy, FilledMap, efficacy, without_unknowns
from mmt.model.error_map import MapLike
from mmt.model.names import POSITIONING
from multilat.errors import Finding, InputError

_SINUMERIK = ("home_mm", "encoder", "axis_names", "model")
_WITH_ROTARY_AXES = ("isg", "etalon")
_VOLUMETRIC = ("flip_sign", "lever_origin_mm")

# Each format, and the settings that it uses besides the offset and the number of rows.
FORMATS: dict[str, tuple[Callable[[FilledMap, TableOptions], Draft], tuple[str, ...]]] = {
    "linuxcnc-0": (partial(linuxcnc.draft, file_type=0), ("home_mm", "inch")),
    "linuxcnc-1": (partial(linuxcnc.draft, file_type=1), ("home_mm", "inch")),
    "sinumerik-leadscrew": (partial(sinumerik.draft, cross=False), _SINUMERIK),
    "sinumerik": (partial(sinumerik.draft, cross=True), (*_SINUMERIK, "flip_sign", "first_table", "cross_rows")),
    "isg": (partial(volumetric.draft, name="volcomp.csv", kind="ISG_CSV", syntax=volumetric.isg_syntax), _VOLUMETRIC),
    "etalon": (
        partial(volumetric.draft, name="volcomp.exc", kind="ETALON_EXCHANGE", syntax=volumetric.etalon_syntax),
        _VOLUMETRIC,
    ),
    "grid": (grid.draft, ()),
    "twincat-leadscrew": (twincat.draft, ("home_mm",)),
    "fanuc-pitch": (fanuc.draft, ("home_mm", "flip_sign", "first_point", "unit_um")),
    "turbo-pmac": (pmac.draft, ("counts_per_mm",)),
    "aerotech": (aerotech.draft, ("flip_sign", "inch", "reversed_axes")),
    "heidenhain": (
        partial(typed_lists.draft, name="heidenhain", screen=typed_lists.HEIDENHAIN),
        ("home_mm", "flip_sign"),
    ),
    "fagor": (partial(typed_lists.draft, name="fagor", screen=typed_lists.FAGOR), ("home_mm", "flip_sign")),
    "haas": (partial(typed_lists.draft, name="haas", screen=typed_lists.HAAS), ("flip_sign",)),
    "mach4": (partial(typed_lists.draft, name="mach4", screen=typed_lists.MACH4), ("home_mm", "flip_sign", "inch")),
}


@dataclass(frozen=True, kw_only=True)
class Export:
    """The files that were written, and how much of the error they remove.

    Attributes
    ----------
    paths : the files that were written.
    efficacy : the error without and with them.
    findings : what the user should know of this result.
    """

    paths: list[Path]
    efficacy: Efficacy
    findings: tuple[Finding, ...]

    @property
    def statement(self) -> str:
        """What the tables remove and what stays, in words."""
        return _statement(self.efficacy)


def export_tables(
    error_map: MapLike,
    file_format: str,
    out: PathLike,
    options: TableOptions | None = None,
    *,
    simulated: bool = False,
    inputs: Iterable[PathLike] = (),
    origin: str = "",
) -> Export:
    """Write a controller's compensation tables into a folder, with a text that says what they do.

    Parameters
    ----------
    error_map : the machine's errors.
    file_format : such as ``"linuxcnc-1"`` or ``"fanuc-pitch"``; the manual lists them all.
    out : the folder.
    options : the tool, the rows, and what the format needs to know of the controller.
    simulated : the map is simulated, and the files are to say so.
    inputs : files that must not be overwritten.
    origin : the machine and the calibration, for the files' comments; see ``MapFile.origin``.

    Returns
    -------
    The files, how much of the error they remove, and the warnings.

    Raises
    ------
    InputError : for an unknown format, an option that it does not use, or tables that the controller cannot hold.
    """
    source = as_map_file(error_map)
    if source.error_map is not error_map:
        origin, simulated = origin or source.origin, simulated or source.simulated
    error_map = source.error_map
    if error_map.machine.parked_errors:
        raise InputError(
            f"The map has only the axes {error_map.machine.chain}, and tables need X, Y and Z. Use `compensate "
            "targets`."
        )
    options = options or TableOptions()
    if file_format not in FORMATS:
        raise InputError(f"{file_format!r} is no export format. Choose one of {', '.join(FORMATS)}.")
    make, used = FORMATS[file_format]
    for setting in fields(TableOptions):
        if setting.name not in ("offset_mm", "rows", *used) and getattr(options, setting.name) != setting.default:
            option = re.sub("(?<!_per)_mm$", "", setting.name).replace("_", "-")
            raise InputError(f"The format {file_format} has no use for --{option}. Leave it out.")
    if error_map.machine.rotary and file_format not in _WITH_ROTARY_AXES:
        error_map, findings = error_map.linear_axes(), [parked_axes(error_map)]
    else:
        error_map, left_out = without_uncertain_offsets(error_map, source.standard_uncertainties)
        findings = list(left_out)
    filled = without_unknowns(error_map)
    if set(filled.unknown) >= set(POSITIONING):
        raise InputError("The map gives no positioning error. Export from a calibration of the three axes.")
    draft = make(filled, options)
    result = efficacy(filled.error_map, draft.table, options.offset_mm)
    findings += [*noise_findings(error_map, options.offset_mm), *draft.findings]
    if file_format != "grid" and any(term.kind == "bending" for term in error_map.terms):
        text = "The machine bends, which tables of single axes cannot hold. That is part of the error stated to stay."
        findings.append(Finding("bending-left", text, "note"))
    if filled.unknown:
        text = f"The map lacks {', '.join(filled.unknown)}. They count as zero, so more error may stay than is stated."
        findings.append(Finding("errors-missing", text))
    remarks = [f"From {origin}."] if origin else []
    remarks += ["The map comes from simulated data: never load these tables into a machine."] if simulated else []
    notes = [
        f"Format {file_format}, for the tool offset {tuple(options.offset_mm)} mm.",
        *remarks,
        _statement(result),
        "If a compensation was active during the calibration, add these values to it; do not replace it.",
        *(finding.message for finding in findings),
    ]
    files: dict[Path, str | bytes] = {Path(out) / name: _with_comments(draft, name, remarks) for name in draft.files}
    if isinstance(draft.table, AxisTables):
        remaining = Path(out) / f"{file_format}-remaining.csv"
        files[remaining] = errors_csv(draft.table.remaining(error_map))
        notes.append(f"{remaining.name} is the map of what stays, for `multilat verify` or `multilat simulate`.")
    files[Path(out) / f"{file_format}.txt"] = "\n".join([*notes, ""])
    return Export(paths=write_files(files, inputs=inputs), efficacy=result, findings=tuple(findings))


def _with_comments(draft: Draft, name: str, remarks: list[str]) -> str:
    if name not in draft.comments:
        return draft.files[name]
    style, lines = Dialect(title="", comment=draft.comments[name], comment_width=100), draft.files[name].split("\n")
    # The colon of our own settings must not come from a user's name for a machine.
    lines[draft.heading_lines : draft.heading_lines] = [
        line for one in remarks for line in style.comments(one.replace(":", " -"))
    ]
    return "\n".join(lines)


def _statement(result: Efficacy) -> str:
    return (
        f"This format removes {100 * result.removed:z.1f} % of the map's volumetric error. Of "
        f"{result.rms_before_um:.2f} µm rms about the mean error, {result.rms_after_um:.2f} µm stay, and at most "
        f"{result.largest_after_um:.2f} µm at any point. The largest error of a distance goes from "
        f"{result.distance_before_um:.2f} to {result.distance_after_um:.2f} µm."
    )
