"""From a run's tables to one row for each point, and what to say about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from campaigns.campaign.clock import in_step_with
from campaigns.campaign.instrument import unused_columns
from campaigns.campaign.run_tables import RunTables
from campaigns.campaign.schema import RunFiles
from campaigns.files.tables import XYZ, Column, InputTable, read_table
from multilat.arrays import Bools, Floats, complete_rows
from multilat.errors import Finding, InputError, listed_briefly
from multilat.lengths.tracker import lost_points
from multilat.logs.records import Carrier, Log, LogSummary, Reduced
from multilat.logs.reduction import reduce_log

_FORMS = {
    "list": "a length for each point, paired with the planned points",
    "stream": "a stream, whose stops were paired with the planned points",
    "stream and trace": "a stream, whose stops were paired with the controller's trace",
    "repeated rows": "several rows for each stop, which were merged",
    "in motion": "rows in motion",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadLog:
    """A log with its reduction, which is None for a table with one row for each point."""

    log: Log
    reduced: Reduced | None
    hashes: dict[str, str] = field(default_factory=dict)  # of the further files that were used
    findings: tuple[Finding, ...] = ()


def as_log(name: str, table: InputTable, values_mm: Floats | None, axes: Sequence[str], usable: Bools | bool) -> Log:
    """Return the complete rows of a table."""
    positions = table.stack(*axes) if all(axis in table for axis in axes) else None
    kept = np.broadcast_to(usable, len(table)).copy()
    for part in (values_mm, positions):
        if part is not None:
            kept &= complete_rows(part)
    if values_mm is not None and values_mm.shape[1] == 3:
        kept &= ~lost_points(values_mm)
    return Log(
        name=name,
        rows=table.rows[kept],
        time_s=table.numbers("time_s")[kept] if "time_s" in table else None,
        resolution_s=table.time_resolution_s,
        lacking_times=next((finding.message for finding in table.findings if finding.code == "times"), ""),
        values_mm=None if values_mm is None else values_mm[kept],
        positions=None if positions is None else positions[kept],
        linear_axes=sum(axis in XYZ for axis in axes),
    )


def read_log(
    tables: RunTables, section: RunFiles, log: Log, axes: Sequence[str], carrier: Carrier, in_motion: bool | None
) -> ReadLog:
    """Reduce a log. If it has no positions, they come from the columns ``axes`` of the run's trace or point list."""
    if log.positions is not None:
        reduced = reduce_log(log, carrier, in_motion=in_motion) if len(log.rows) else None
        return ReadLog(log=log, reduced=reduced, findings=reduced.findings if reduced else ())
    if not len(log.rows):
        raise InputError(f"{log.name} has no length in any row. Name the right file, or the right column.")
    if name := tables.trace_name(section):
        table = tables.positions(section, name, axes)
        if log.time_s is not None:
            table = in_step_with(table, float(np.ptp(log.time_s)), log.name)
        trace = as_log(name, table, None, axes, usable=True)
        if not len(trace.rows):
            raise InputError(f"{name} has no row with all of {', '.join(axes)}. Log every axis that moves.")
        reduced = reduce_log(log, carrier, trace=trace, in_motion=in_motion)
        table.findings = (*table.findings, *unused_columns(table, "trace_columns"))
    else:
        name = str(section.points)
        table = read_table(tables.locate(name), [Column(axis) for axis in axes])
        reduced = reduce_log(log, carrier, points=table.stack(*axes), in_motion=in_motion)
    findings = (*table.findings, *(reduced.findings if reduced else ()))
    return ReadLog(log=log, reduced=reduced, hashes={name: table.sha256}, findings=findings)


def log_sentence(summary: LogSummary) -> str:
    """Return what was made of a log."""
    form = _FORMS[summary.form]
    if summary.form == "in motion" and summary.clock_offset_s is not None:
        form = "a stream in motion, matched with the controller's trace"
    sentences = [f"{summary.samples:,} rows were read as {form}; {summary.used:,} are used."]
    if summary.accelerating_percent is not None:
        sentences.append(f"{summary.accelerating_percent:.0f} % of the motion was left out for hard acceleration.")
    if summary.clock_offset_s is not None:
        sentences.append(
            f"The controller's clock is ahead by {summary.clock_offset_s:z.3f} s, and gains "
            f"{summary.clock_rate_ppm:z.0f} ppm."
        )
    return " ".join([*sentences, *_irregularities(summary)])


def _irregularities(summary: LogSummary) -> Iterator[str]:
    point = "position" if summary.form == "stream and trace" else "point"
    for numbers, sentence in (
        (summary.lost_points, f"No stop was found for {point} {{}}."),
        (summary.doubled_points, f"{point.capitalize()} {{}} was measured twice, and is used once."),
        (summary.doubtful_points, f"{point.capitalize()} {{}} could be paired in two ways, and was left out."),
        (summary.unpaired_rows, f"The signal also rests from row {{}}, at no {point}; that was left out."),
    ):
        if numbers:
            yield sentence.format(listed_briefly(numbers))


def log_findings(summary: LogSummary) -> Iterator[Finding]:
    """Yield a warning if points of a log are missing or in doubt."""
    if summary.lost_points or summary.doubtful_points:
        message = f"{summary.file}: {' '.join(_irregularities(summary))} `multilat stops` shows the pairing."
        yield Finding("lost-points", message)
    elif summary.doubled_points or summary.unpaired_rows:
        yield Finding("further-stops", f"{summary.file}: {' '.join(_irregularities(summary))}", "note")
