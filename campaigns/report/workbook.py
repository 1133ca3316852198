"""The report's tables as an xlsx workbook, with numbers as numbers and text as text."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import compress

import numpy as np
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from campaigns.document.language import SIMULATED
from campaigns.files.errors_csv import value_columns
from campaigns.files.output import printable
from campaigns.report import details, statements
from campaigns.report.budget import budget_columns
from campaigns.report.conformity import verdict_sentences
from campaigns.report.shares import budget_sources
from campaigns.report.summary import Summary
from campaigns.report.working_report import left_out
from mmt.model.names import shown_name, unit

Rows = Iterable[Sequence[object]]
_MOST_ROWS = 1_000_000  # a sheet holds little more


def workbook(summary: Summary) -> bytes:
    """Return the file."""
    book = Workbook(write_only=True)
    for title, header, rows in _sheets(summary):
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for column, name in enumerate(header, start=1):
            sheet.column_dimensions[get_column_letter(column)].width = 110 if name == "text" else max(16, len(name) + 3)
        for number, row in zip(range(_MOST_ROWS), (header, *rows), strict=False):
            cells = [WriteOnlyCell(sheet, _storable(value)) for value in row]  # type: ignore[arg-type]
            for cell, value in zip(cells, row, strict=True):
                if isinstance(value, str):
                    cell.data_type = "s"  # never a formula
                if number == 0:
                    cell.font = Font(bold=True)
            sheet.append(cells)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _storable(value: object) -> object:
    if isinstance(value, float):
        return round(float(value), 6) if math.isfinite(value) else None
    return printable(value) if isinstance(value, str) else value


def _sheets(summary: Summary) -> Iterator[tuple[str, Sequence[str], Rows]]:
    calibration, names = summary.calibration, summary.names
    said = [
        *(("Result", text) for text in statements.largest_errors(summary)),
        *(("Main cause", text) for text in statements.main_causes(summary)),
        *(("Verdict", text) for text in verdict_sentences(summary)),
        *details.all_details(calibration),
        ("Method", statements.method(calibration)),
        *([("Unseen data", calibration.unseen.statement)] if calibration.unseen else []),
        *((finding.level.capitalize(), finding.message) for finding in calibration.findings),
        *(("Conventions", line) for text in statements.conventions(calibration, names) for line in text.splitlines()),
        *statements.provenance(calibration),
    ]
    if calibration.settings.simulated:
        said.insert(0, ("Data", SIMULATED))
    yield "Summary", ("item", "text"), said
    sizes = [
        (shown_name(name, names), unit(name), size.value, size.expanded_uncertainty)
        for name, size in summary.ranges.items()
    ]
    yield "Ranges", ("error", "unit", "range_or_value", "expanded_uncertainty"), sizes
    for method, result in calibration.evaluations.items():
        columns = value_columns(result.error_map)
        columns["error"] = [shown_name(str(name), names) for name in columns["error"]]
        columns["standard_uncertainty"] = list(result.error_map.standard_uncertainties)
        columns["expanded_uncertainty"] = list(result.expanded)
        title = "Errors" if method == calibration.method else f"Errors by the {method} method"
        yield title, list(columns), zip(*columns.values(), strict=True)
    result = calibration.evaluation
    if result.error_map.reversal_um is not None and result.u_reversal_um is not None:
        reversals = zip("XYZ", result.error_map.reversal_um, result.u_reversal_um, strict=True)
        yield "Reversal", ("axis", "reversal_um", "standard_uncertainty_um"), reversals
    if any(term.kind == "play" for term in result.error_map.terms):
        columns = value_columns(result.error_map) | {"value": list(result.error_map.play)}
        columns["error"] = [shown_name(str(name), names) for name in columns["error"]]
        columns["standard_uncertainty"] = list(result.error_map.play_uncertainties)
        yield (
            "Play",
            list(columns),
            compress(zip(*columns.values(), strict=True), result.error_map.play_uncertainties > 0),
        )
    sources = budget_sources(result.budget)
    shares = [
        (shown_name(line.quantity, names), line.unit, line.uncertainty, *(100 * line.shares[name] for name in sources))
        for line in result.budget
    ]
    yield "Budget", ("quantity", "unit", "uncertainty", *(f"{source} (%)" for source in sources)), shares
    of_figures = budget_columns(list(calibration.headlines.values()))
    yield "Headline budgets", list(of_figures), zip(*of_figures.values(), strict=True)
    declared = [(name, *np.atleast_1d(value).tolist()) for name, value in asdict(calibration.sources).items()]
    yield "Sources", ("source or condition", "value"), declared
    places = [f"{what}_{axis}_mm" for what in ("offset", "station") for axis in "xyz"]
    runs = [
        (run.name, run.station, *run.offset_mm, *run.position_mm, run.dead_path_mm, run.rms_um, run.drift_um)
        for run in calibration.runs
    ]
    yield "Runs", ("file", "station", *places, "dead_path_mm", "residuals_rms_um", "drift_um"), runs
    residuals = (
        (run.name, int(row), *position, residual_um)
        for run, own in zip(calibration.runs, calibration.residuals, strict=True)
        for row, position, residual_um in zip(own.rows, own.positions, own.residuals_um, strict=True)
    )
    yield "Residuals", ("file", "row", *calibration.error_map.machine.columns, "residual_um"), residuals
    yield "Rows left out", ("file", "row", "text"), left_out(calibration)
    yield "Inputs (SHA-256)", ("file", "text"), calibration.inputs.items()
