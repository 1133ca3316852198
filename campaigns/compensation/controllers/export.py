"""The way from a map to a controller's files, and to the statement of what they leave."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from campaigns.compensation.controllers.active import ActiveFolder
from campaigns.compensation.controllers.draft import Draft, Request, TableOptions
from campaigns.compensation.controllers.formats import FORMATS, Format
from campaigns.compensation.controllers.pivot_list import pivots_csv
from campaigns.compensation.gcode.dialects import Dialect
from campaigns.files.output import PathLike, write_files
from campaigns.maps.reader import MapFile, with_origin
from campaigns.maps.whole_map import whole_map_files
from mmt.compensation.efficacy import Efficacy, efficacy, knows_all
from mmt.compensation.pivots import corrected_pivots
from mmt.compensation.reliability import noise_findings, without_uncertain_offsets
from mmt.compensation.tables import CompensationTable, without_unknowns
from mmt.model.error_map import ErrorMap, MapLike
from mmt.model.names import POSITIONING
from multilat.errors import Finding, InputError

_PIVOTS = "pivots.csv"
_WORTH_NAMING_UM = 0.005  # a part of what stays; less would be printed as zero


@dataclass(frozen=True, kw_only=True)
class Export:
    """The files that were written, and how much of the error they remove.

    Attributes
    ----------
    paths : the files that were written.
    efficacy : the error without and with them. Where they add to active tables, those count as part of the machine.
    findings : warnings and notes; a warning about active tables comes first.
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
    add_to: PathLike | None = None,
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
    add_to : the folder of the tables that were active during the measurement, in the same format and with the same
        options. The new tables then hold both, and replace those.

    Returns
    -------
    The files, how much of the error they remove, and the warnings.

    Raises
    ------
    InputError : for an unknown format, an option that it does not use, tables that the controller cannot hold, or
        active tables that cannot be read.
    """
    source, origin, simulated = with_origin(error_map, origin, simulated)
    options, out = options or TableOptions(), Path(out)
    kind = _checked_format(file_format, options)
    corrected, left_out = without_uncertain_offsets(source.error_map, source.standard_uncertainties)
    whole, unknown = without_unknowns(corrected)
    _require_three_axes(whole, unknown)
    request = Request(
        error_map=whole.linear_axes() if kind.rotary == "none" else whole, options=options, unknown=unknown
    )
    folder = None if add_to is None else _active_folder(Path(add_to), file_format, source)
    if folder and kind.read:
        request = replace(request, active=kind.read(folder, request))
    draft = kind.draft(request)
    table = _change(draft.table, request.active)
    if source.compensation_active and not folder:
        _require_no_tables_lost(out, draft, file_format, source)

    complete = not left_out and knows_all(corrected, options.offset_mm)
    result = replace(efficacy(whole, table, options.offset_mm), complete=complete)
    findings = [*_about_active_tables(source, kind, folder), *left_out, *noise_findings(corrected, options.offset_mm)]
    findings += draft.findings
    if result.removed < 0:
        cure = (
            f"Load them only together with {_PIVOTS}"
            if kind.rotary != "all" and whole.machine.rotary
            else "Do not load them"
        )
        findings.append(Finding("no-gain", f"By themselves these tables leave more error than there is. {cure}."))
    if unknown:
        text = f"The map lacks {', '.join(unknown)}. They count as zero, so more error may stay than is stated."
        findings.append(Finding("errors-missing", text))

    remarks = [f"From {origin}."] if origin else []
    remarks += ["The map comes from simulated data: never load these tables into a machine."] if simulated else []
    files = {out / name: _with_comments(draft, name, remarks) for name in draft.files}
    if whole.machine.rotary and kind.rotary != "all":
        pivots, left_um = corrected_pivots(whole, table, options.offset_mm)
        files[out / _PIVOTS] = pivots_csv(whole.machine, pivots, source.standard_uncertainties, found=not left_out)
        findings.append(_about_pivots(kind, float(np.hypot(left_um, np.nan_to_num(result.uncertainty_um))), complete))
    remaining = out / f"{file_format}-remaining.csv"
    files |= whole_map_files(
        remaining, _remaining(source.error_map, whole, table), simulated=simulated, machine_name=source.machine_name
    )
    notes = [
        f"Format {file_format}, for the tool offset {tuple(options.offset_mm)} mm.",
        *remarks,
        _statement(result),
        *(finding.message for finding in findings),
        f"{remaining.name}, with the JSON file beside it, is the map of what stays, for `multilat verify` or "
        "`simulate`.",
    ]
    files[out / f"{file_format}.txt"] = "\n".join([*notes, ""])
    paths = write_files(files, inputs=[*inputs, *(folder.read if folder else ())])
    return Export(paths=paths, efficacy=result, findings=tuple(findings))


def _checked_format(file_format: str, options: TableOptions) -> Format:
    if file_format not in FORMATS:
        raise InputError(f"{file_format!r} is no export format. Choose one of {', '.join(FORMATS)}.")
    used = ("offset_mm", "rows", *FORMATS[file_format].options)
    for setting in fields(TableOptions):
        if setting.name not in used and getattr(options, setting.name) != setting.default:
            option = re.sub("(?<!_per)_mm$", "", setting.name).replace("_", "-")
            raise InputError(f"The format {file_format} has no use for --{option}. Leave it out.")
    return FORMATS[file_format]


def _require_three_axes(error_map: ErrorMap, unknown: tuple[str, ...]) -> None:
    if error_map.machine.parked_errors:
        raise InputError(
            f"The map has only the axes {error_map.machine.chain}, and tables need X, Y and Z. Use `compensate "
            "targets`."
        )
    if set(unknown) >= set(POSITIONING):
        raise InputError("The map gives no positioning error. Export from a calibration of the three axes.")


def _active_folder(path: Path, file_format: str, source: MapFile) -> ActiveFolder:
    if FORMATS[file_format].read is None:
        raise InputError(
            f"The format {file_format} is not read back. Leave out --add-to. {FORMATS[file_format].adding}"
        )
    if not path.is_dir():
        raise InputError(f"{path} is no folder. Give --add-to the folder that holds the active tables.")
    if _is_export_of(source, path, file_format):
        raise InputError(
            f"The tables in {path} were made from this very calibration, so its errors would count twice. Give the "
            "folder of those that were active while it was measured, or a calibration that was measured with these."
        )
    return ActiveFolder(path)


def _is_export_of(source: MapFile, folder: Path, file_format: str) -> bool:
    text = folder / f"{file_format}.txt"
    return bool(source.calibration_name) and text.is_file() and source.origin in text.read_text("utf-8", "replace")


def _require_no_tables_lost(out: Path, draft: Draft, file_format: str, source: MapFile) -> None:
    """Tables that were active during the measurement are part of its result, and may exist nowhere else."""
    present = [out / name for name in draft.files if (out / name).exists()]
    if present and not _is_export_of(source, out, file_format):
        raise InputError(
            f"The machine was measured with its compensation active, and {present[0]} may be that very table. Choose "
            f"another --out, and if it is, add --add-to {out}."
        )


def _about_active_tables(source: MapFile, kind: Format, folder: ActiveFolder | None) -> Iterator[Finding]:
    cure = kind.adding or "Export again with --add-to and the folder of the active tables."
    if folder:
        if source.compensation_active is False:
            text = (
                "The calibration says compensation_active = false. If that is true, these tables correct the errors "
                "twice: export again without --add-to."
            )
            yield Finding("compensation-active", text)
        text = f"The tables include the active ones, {', '.join(path.name for path in folder.read)} in {folder.path}, "
        yield Finding(
            "added", f"{text}and replace them. The figures count from the machine as it was measured.", "note"
        )
    elif source.compensation_active:
        text = (
            "The machine was measured with its compensation active, so these tables hold only what that left. In "
            f"place of the active ones, they would bring the old errors back. {cure}"
        )
        yield Finding("compensation-active", text)
    elif source.compensation_active is None:
        text = "These tables are for a machine that was measured without its compensation. If that was active, "
        yield Finding("compensation-unstated", text + cure[0].lower() + cure[1:], "note")


def _about_pivots(kind: Format, left_um: float, complete: bool) -> Finding:
    held = "nothing" if kind.rotary == "none" else "only the positioning"
    text = f"This format holds {held} of the rotary axes. {_PIVOTS} lists their lines, for the control's kinematics"
    return Finding(
        "pivots", text + (f"; with those entered too, {left_um:.2f} µm rms stay." if complete else "."), "note"
    )


def _change(new: CompensationTable, active: CompensationTable | None) -> CompensationTable:
    """Return what loading a table in place of the active one takes off the machine as it was measured."""
    if active is None:
        return new
    return new.plus(active, tuple(map(np.union1d, new.lines_mm, active.lines_mm)), sign=-1)


def _remaining(measured: ErrorMap, whole: ErrorMap, table: CompensationTable) -> ErrorMap:
    """Return the map of what stays. What was unknown or uncertain in the measured map is so in this one too."""
    remaining = table.remaining(whole)
    return replace(
        remaining,
        values=np.where(np.isnan(measured.values), np.nan, remaining.values),
        covariance=measured.covariance,
        term_covariance=measured.term_covariance,
    )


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
    share = f"This format removes {100 * result.removed:z.1f} % of the whole machine's volumetric error."
    if not result.complete:
        share = "The map lacks a part of the machine's error, which stays besides the following; see the warnings."
    parts_um = {**result.parts_um, "the map's own uncertainty": result.uncertainty_um}
    parts = [f"{name} {size_um:.2f}" for name, size_um in parts_um.items() if size_um >= _WORTH_NAMING_UM]
    sentences = [
        share,
        f"Of {result.rms_before_um:.2f} µm rms about the mean error, {result.rms_after_um:.2f} µm stay.",
        f"The parts of that rms, in µm: {', '.join(parts)}." if parts else "",
        f"By the map itself, at most {result.largest_after_um:.2f} µm stay at any point.",
        "The map has no covariance, so its own uncertainty comes on top." if np.isnan(result.uncertainty_um) else "",
        f"The largest error of a distance goes from {result.distance_before_um:.2f} to {result.distance_after_um:.2f} "
        "µm.",
    ]
    return " ".join(filter(None, sentences))
