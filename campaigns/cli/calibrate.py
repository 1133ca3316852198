"""``demo``, ``examples``, ``check`` and ``calibrate``."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from campaigns.cli.app import CALIBRATE, START, app
from campaigns.cli.options import (
    CampaignArgument,
    Jobs,
    KeepStrays,
    Method,
    MethodOption,
    Names,
    Naming,
    OutFolder,
    Pdf,
    Scheduler,
    Seed,
    Trials,
)
from campaigns.cli.terminal import first_of, merged_notes, progress_bar, say, show, show_findings, show_table, wrote

if TYPE_CHECKING:
    from campaigns.report.summary import Summary


class BasisKind(StrEnum):
    """The unknowns of a profile."""

    NODES = "nodes"
    BSPLINE = "bspline"
    LEGENDRE = "legendre"


@app.command(rich_help_panel=START)
def demo(out: OutFolder, trials: Trials = 10_000, seed: Seed = 0, jobs: Jobs = -1) -> None:
    """Simulate a campaign, calibrate it, and set the result against the known truth."""
    from campaigns.demo import run_demo
    from campaigns.report.summary import Summary
    from uncertainty.engine.monte_carlo import MonteCarlo

    with progress_bar() as progress:
        calibration, paths = run_demo(
            out, monte_carlo=MonteCarlo(trials=trials, seed=seed, jobs=jobs), progress=progress
        )
    _show_summary(Summary(calibration))
    wrote(paths)


@app.command(rich_help_panel=START)
def examples(out: OutFolder) -> None:
    """Copy the shipped examples: a small simulated campaign, studies, and inputs for the other commands."""
    from campaigns.demo import copy_examples

    paths = copy_examples(out)
    show(f"{out / 'planning' / 'campaign.toml'} and {out / 'studies' / 'stations.toml'} explain every key.")
    wrote(paths)


@app.command(rich_help_panel=CALIBRATE)
def check(campaign: CampaignArgument) -> None:
    """At the machine: say which runs so far are sound, which to repeat, and what is still missing.

    Exits with 1 if a run must be repeated or mended.
    """
    from campaigns.calibration.check import check_campaign

    state = check_campaign(campaign)
    show_findings(state.findings)
    rows = [(run.file, run.station, run.verdict, run.reason) for run in state.runs]
    show_table("Runs", ("file", "station", "verdict", "why"), rows, labels=4)
    for gap in state.missing:
        show(f"Missing: {gap}")
    if not state.missing:
        show("The runs so far determine all errors.")
    if state.limited_by:
        show(state.limited_by)
    wrote([])
    raise typer.Exit(int(state.needs_action))


@app.command(rich_help_panel=CALIBRATE)
def stops(
    source: Annotated[Path, typer.Argument(metavar="CAMPAIGN|LOG", help="A campaign with logs, or a single log.")],
    out: OutFolder,
) -> None:
    """Show how logs are paired with their points: a table of the stops, and a picture of each stream."""
    from campaigns.calibration.stops import show_stops

    result = show_stops(source)
    paths = result.write(out)
    for log in result.logs:
        show(f"{log.name}: {log.statement}")
    show_findings(finding for finding in result.findings if finding.code not in ("lost-points", "further-stops"))
    wrote(paths)


@app.command(rich_help_panel=CALIBRATE)
def calibrate(
    campaign: CampaignArgument,
    out: OutFolder,
    method: MethodOption = Method.GLOBAL,
    trials: Trials = 10_000,
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    digits: Annotated[
        int | None, typer.Option(help="Run trials until 1 or 2 digits of every uncertainty are stable (JCGM 101, 7.9).")
    ] = None,
    validate: Annotated[
        bool, typer.Option("--validate", help="Run trials until they can judge the linear result (JCGM 101, clause 8).")
    ] = False,
    basis: Annotated[BasisKind | None, typer.Option(help="Unknowns of a profile in the global method.")] = None,
    coefficients: Annotated[int | None, typer.Option(help="Per profile, for bspline and legendre.")] = None,
    keep_strays: KeepStrays = False,
    names: Names = Naming.VDI,
    pdf: Pdf = False,
) -> None:
    """Identify the machine's errors with their uncertainty; write errors.csv, calibration.json and report.html."""
    from dataclasses import replace

    from campaigns.calibration import workflow
    from campaigns.calibration.cluster import on_cluster
    from campaigns.campaign.reader import read_campaign
    from campaigns.files.extras import require_extra
    from campaigns.files.output import require_writable
    from campaigns.report.conformity import error_limits
    from campaigns.report.details import require_dates_in_order
    from campaigns.report.results import RESULT_NAMES, replace_results, result_files
    from campaigns.report.summary import Summary
    from mmt.identification.common.basis import Basis
    from uncertainty.engine.monte_carlo import MonteCarlo

    monte_carlo = MonteCarlo(trials=trials, seed=seed, jobs=-1 if scheduler else jobs, digits=digits, validate=validate)
    measured = read_campaign(campaign)
    require_writable([out / name for name in RESULT_NAMES], inputs=measured.paths)
    error_limits(measured.description.settings.tolerances, measured.machine)  # before the long computation
    if pdf:
        require_extra("typst", "pdf", "A PDF")
        require_dates_in_order(measured.description.settings)
    stated = measured.description.settings.options()
    kind = basis.value if basis else stated.basis.kind
    if coefficients is not None and kind == "nodes":
        raise typer.BadParameter("needs --basis bspline or --basis legendre.", param_hint="--coefficients")
    options = replace(
        stated,
        basis=Basis(kind, stated.basis.coefficients if coefficients is None else coefficients),
        keep_strays=keep_strays or stated.keep_strays,
    )
    with on_cluster(scheduler), progress_bar() as progress:
        result = workflow.calibrate(
            measured, method=method.value, monte_carlo=monte_carlo, options=options, progress=progress
        )
    summary = Summary(result, names.value)  # one for the report and the terminal, since it keeps what it computes
    paths = replace_results(result_files(summary, out, pdf=pdf), out, measured.paths)
    _show_summary(summary)
    say("Next: `multilat report --pdf` for the certificate, or `multilat explore`, `verify` or `compensate`.")
    wrote(paths)


def _show_summary(summary: Summary) -> None:
    """Print the headline, then what needs action, then the table and how far it can be trusted."""
    from campaigns.document.language import SIMULATED
    from campaigns.report import statements
    from campaigns.report.conformity import verdict_sentences
    from campaigns.report.sections import ranges_table
    from uncertainty.calibration.budget import limiting_sentence

    calibration = summary.calibration
    if calibration.settings.simulated:
        show(SIMULATED)
    first, *others = statements.largest_errors(summary)
    for line in (f"{first.rstrip('.')}.", *others, *statements.main_causes(summary), *verdict_sentences(summary)):
        show(line)
    show_findings(calibration.warnings)
    table = ranges_table(summary)
    rows = [[label, *(_aligned(cell) for cell in cells)] for label, *cells in table.rows]
    show_table("\nRange of each error, or its value (95 %)", table.header, rows)
    show("")
    checks = (
        statements.method(calibration),
        first_of([f"{file}: {sentence}" for file, sentence in statements.logs(calibration)], "report.html"),
        calibration.unseen.statement if calibration.unseen else None,
        limiting_sentence(calibration.headlines),
        statements.agreement(calibration, summary.names),
        statements.against_truth(calibration),
    )
    for line in filter(None, checks):
        show(line)
    show_findings(merged_notes(calibration.findings, "report.html"))


def _aligned(cell: str) -> str:
    name, _, figure = cell.partition("\t")
    return f"{name} {figure:>14}"
