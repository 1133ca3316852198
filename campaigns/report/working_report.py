"""The working report: all that the laboratory needs to judge a calibration, with advice to its operator."""

from collections.abc import Iterator

import numpy as np

from campaigns.calibration.workflow import Calibration, zero_sources
from campaigns.document import (
    Block,
    Callout,
    Document,
    Facts,
    Heading,
    Paragraph,
    Picture,
    TableBlock,
    rounded,
    with_uncertainty,
)
from campaigns.document.figures import svg
from campaigns.document.language import position
from campaigns.document.rounding import UNITS
from campaigns.report import details, sections, statements
from campaigns.report.before_and_after import before_and_after_section, gain_sentences
from campaigns.report.budget import METHOD, budget_table, budget_title
from campaigns.report.campaign_figures import layout_figure, residuals_figure
from campaigns.report.conformity import conformity_section, verdict_callout
from campaigns.report.declared_sources import sources_table
from campaigns.report.disturbance_figures import bending_figure, courses_figure, ripple_figure
from campaigns.report.play import play_section
from campaigns.report.shares import budget_figure, budget_sources
from campaigns.report.summary import Summary
from mmt.identification.terms.room import room_sentence
from mmt.measurements.disturbances import RIPPLES
from mmt.model.error_map import assumptions_between_nodes
from mmt.model.names import SQUARENESS, Naming, meaning, shown_name
from uncertainty.calibration.budget import limiting_sentence

_FIRST_WARNINGS = 5  # on the first screen; all of them follow later
_MOST_ROWS = 200  # left-out rows that a page lists
_BUDGET_CAPTION = (
    "By linear propagation; an error's figure is the rms over its nodes or the volume. U17 and U4 are the mean "
    "expanded uncertainty, in µm and µrad alike, of the 17 errors that need no reflector offset and of the 4 that need "
    "one. sigma_SMR is the mean standard uncertainty of the stations in the frame of three of them. Repositioning has "
    "a share only where the scales were not read."
)


def working_report(summary: Summary) -> Document:
    """Return the whole report."""
    calibration = summary.calibration
    blocks = [
        *_first_screen(summary),
        *conformity_section(summary),
        *before_and_after_section(summary),
        *_squareness(calibration, summary.names),
        *play_section(summary),
        *sections.profiles(summary, cross_checks=True),
        *sections.rotary_axes(summary, cross_checks=True),
        *sections.volume(summary),
        *_campaign(calibration),
        *_disturbances(calibration),
        *_uncertainty(calibration, summary.names),
        *sections.node_values(summary),
        *sections.conventions(summary),
        Heading("Provenance", folded=True),
        Facts(statements.provenance(calibration)),
        TableBlock(["Input", "SHA-256"], list(calibration.inputs.items()), labels=2),
    ]
    return Document(
        title="Working report of the calibration",
        subtitle=calibration.settings.machine.name or "Geometric errors by laser multilateration",
        simulated=calibration.settings.simulated,
        contents=True,
        blocks=blocks,
    )


def _first_screen(summary: Summary) -> Iterator[Block]:
    calibration = summary.calibration
    first, *others = statements.largest_errors(summary)
    yield from verdict_callout(summary)
    yield Callout(first, [*others, *gain_sentences(summary), *statements.main_causes(summary)])
    if warnings := [finding.message for finding in calibration.warnings]:
        if len(warnings) > _FIRST_WARNINGS:
            warnings[_FIRST_WARNINGS:] = ["The others are under Findings."]
        yield Callout("The data needs attention", warnings, warning=True)
    else:
        yield Callout(
            "Nothing in the data needs attention",
            ["The residuals are within the noise that the uncertainty allows for."],
        )
    if absent := zero_sources(calibration.evaluation, calibration.sources):
        yield Callout(f"Taken as zero: {', '.join(absent)}", ["The stated uncertainties do not include these sources."])
    yield sections.ranges_table(summary)
    checks = {
        "Method": statements.method(calibration),
        "Limited by": limiting_sentence(calibration.headlines),
        "Unseen data": calibration.unseen and calibration.unseen.statement,
        "Cross-check": statements.agreement(calibration, summary.names),
        "Truth": statements.against_truth(calibration),
    }
    yield Facts(details.all_details(calibration) + [(label, text) for label, text in checks.items() if text])


def _squareness(calibration: Calibration, names: Naming) -> Iterator[Block]:
    header = ["Error", "Meaning", *(f"{method} method (µrad)" for method in calibration.evaluations)]
    rows = []
    for name in SQUARENESS:
        if name in calibration.error_map.machine.parked_errors:
            continue
        values = [sections.value_cell(one, name) for one in calibration.evaluations.values()]
        if calibration.truth:
            values.append(f"{calibration.truth[name][0]:.2f}")
        rows.append([shown_name(name, names), meaning(name), *values])
    if calibration.truth:
        header.append("truth")
    if not rows:
        return
    yield Heading("Squareness")
    yield TableBlock(header, rows, "Values with their expanded uncertainty (95 %).", labels=2)


def _campaign(calibration: Calibration) -> Iterator[Block]:
    yield Heading("Stations and runs", new_page=True)
    if calibration.error_map.machine.linear_axes().moving_axes:
        yield Picture(
            svg(layout_figure(calibration)), "Stations as they were located, and the scale positions visited."
        )
    yield TableBlock(
        ["No.", "File", "Station", "Offset (mm)", "Position (mm)", "Points", "Residuals (µm rms)"],
        [
            [
                str(number),
                run.name,
                run.station,
                position(run.offset_mm),
                position(run.position_mm, 1),
                str(run.lengths_used),
                f"{run.rms_um:.2f}",
            ]
            for number, run in enumerate(calibration.runs, start=1)
        ],
        "Each run has its own position, since remounting the reflector acts like a shift of the station."
        if calibration.runs[0].mounting_mm is None
        else "Positions are those with all angles at zero, on the body that carries the instrument.",
        labels=3,
    )
    if mounted := [run for run in calibration.runs if run.mounting_mm and run.u_mounting_mm]:
        yield TableBlock(
            ["File", *(f"Mounting, {axis} (µm)" for axis in "XYZ")],
            [
                [run.name, *map(with_uncertainty, 1e3 * np.array(run.mounting_mm), 2e3 * np.array(run.u_mounting_mm))]
                for run in mounted
            ],
            "The reflector's actual less its nominal offset, as fitted (95 %).",
        )
    caption = "Residuals of the global fit in the order of measurement. Steps and slopes would reveal breaks and drift."
    yield Picture(svg(residuals_figure(calibration)), caption)
    if calibration.logs:
        yield Heading("Logs", folded=True)
        yield Facts(statements.logs(calibration))
    yield Heading("Rows left out", folded=True)
    if rows := left_out(calibration):
        more = f"The first {_MOST_ROWS} of {len(rows)}; calibration.json has all." if len(rows) > _MOST_ROWS else ""
        yield TableBlock(
            ["File", "Row", "Reason"], [(file, str(row), why) for file, row, why in rows[:_MOST_ROWS]], more, 3
        )
    else:
        yield Paragraph("None.")
    if calibration.findings:
        yield Heading("Findings")
        yield Facts([(finding.level.capitalize(), finding.message) for finding in calibration.findings])


def left_out(calibration: Calibration) -> list[tuple[str, int, str]]:
    """Return the file, row and reason of each length that the fit did not use."""
    rows = []
    for run in calibration.runs:
        strays = () if calibration.options.keep_strays else run.strays
        rows += [
            (
                run.name,
                stray.row,
                f"stray {'point' if run.measured == 'coordinates' else 'length'}, off by {stray.residual_um:+.1f} µm",
            )
            for stray in strays
        ]
        rows += [(run.name, row, "excluded in campaign.toml") for row in run.excluded_rows]
        rows += [(run.name, row, "no length or reading") for row in run.empty_rows]
    return rows


def _disturbances(calibration: Calibration) -> Iterator[Block]:
    error_map, ripples = calibration.error_map, [course for course in calibration.courses if course.name in RIPPLES]
    blocks: list[Block] = []
    if in_time := [course for course in calibration.courses if course not in ripples]:
        caption = (
            f"The disturbances as the lengths show them. Their standard deviations are: "
            f"{room_sentence(calibration.disturbances.sizes).replace('um', 'µm')}. They can stand in for each other, "
            "so take each as an indication. The result is the machine's mean state over the campaign."
        )
        blocks.append(Picture(svg(courses_figure(in_time)), caption))
    fits = all(finding.code != "model-misfit" for finding in calibration.findings)
    if fits and calibration.disturbances.bending_um and not error_map.machine.parked_errors:
        caption = "Bending, for no tool offset. Predictions from the calibration include it; tables of profiles cannot."
        if not any(term.kind == "bending" for term in error_map.terms):
            caption = "Bending. The predictions of this calibration leave it out, and their uncertainty includes it."
        blocks.append(Picture(svg(bending_figure(error_map)), caption))
    if fits and ripples:
        caption = "Ripple: how far each measured position departs from the profile."
        blocks.append(Picture(svg(ripple_figure(calibration, ripples)), caption))
    blocks += [Paragraph(finding.message) for finding in assumptions_between_nodes(error_map)]
    if blocks:
        yield Heading("Disturbances")
        yield from blocks


def _uncertainty(calibration: Calibration, names: Naming) -> Iterator[Block]:
    result = calibration.evaluation
    yield Heading("Uncertainty budget", new_page=True)
    yield sources_table(calibration)
    if budgets := [one for one in calibration.headlines.values() if one.by_source]:
        for budget in budgets:
            yield Paragraph(f"{budget_title(budget)}.")
            yield budget_table(budget)
        yield Paragraph(f"{METHOD} `multilat budget` gives the same for any other figure.", small=True)
    sources = budget_sources(result.budget)
    if result.budget:
        yield Picture(svg(budget_figure(result.budget, names)), "Each source's share of the variance.")
        yield TableBlock(
            ["Quantity", "Unit", "Kind", "Uncertainty", *(f"{source} (%)" for source in sources)],
            [
                [
                    shown_name(line.quantity, names),
                    UNITS.get(line.unit, "µm or µrad"),
                    line.kind,
                    rounded(0, line.uncertainty)[1],
                    *(f"{100 * line.shares[source]:.0f}" for source in sources),
                ]
                for line in result.budget
            ],
            _BUDGET_CAPTION,
            labels=3,
        )
    if (statistics := result.statistics) and (free := statistics.linear_standard > 1e-6).any():
        ratios = result.error_map.standard_uncertainties[free] / statistics.linear_standard[free]
        bias = np.abs(statistics.bias[free] / statistics.linear_standard[free]).max()
        yield Paragraph(
            f"The Monte Carlo standard uncertainties are {ratios.min():.2f} to {ratios.max():.2f} times the linear "
            f"ones. The bias of the trials against the machine that they simulate is at most {bias:.2f} standard "
            "uncertainties."
        )
