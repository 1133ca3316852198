"""``verify``: standard tests, and a map against fresh lengths."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from campaigns.cli.app import REPORT, app
from campaigns.cli.options import (
    ORIGIN,
    XYZ,
    CampaignArgument,
    Chain,
    MapArgument,
    Offset,
    Reference,
    load_map,
    parse_xyz,
)
from campaigns.cli.terminal import show, show_findings, show_table

if TYPE_CHECKING:
    from campaigns.verification import Verification

verify = typer.Typer(no_args_is_help=True, help="Predict or evaluate standard tests. Exits with 1 unless all conforms.")
app.add_typer(verify, name="verify", rich_help_panel=REPORT)

Limit = Annotated[float | None, typer.Option("--limit-um", min=0, help="The largest permissible value.")]
Extra = Annotated[
    float | None, typer.Option("--u-um", min=0, help="Standard uncertainty of a result, besides the map's.")
]
End = Annotated[XYZ, typer.Option(parser=parse_xyz, metavar="X,Y,Z", help="Scale position of one end of the line.")]


@verify.command()
def lengths(
    map_file: MapArgument,
    mpe_a_um: Annotated[float | None, typer.Option(min=0, help="A of the limit A + L/K.")] = None,
    mpe_k: Annotated[float | None, typer.Option(help="K of the limit A + L/K, with L in mm.")] = None,
    u_um: Extra = None,
    offset: Offset = ORIGIN,
    chain: Chain = None,
    reference: Reference = None,
) -> None:
    """Predict the length errors of ISO 10360-2."""
    from campaigns.verification import verify_lengths

    error_map = load_map(map_file, chain, reference).error_map
    _conclude(verify_lengths(error_map, mpe_a_um=mpe_a_um, mpe_k=mpe_k, offset_mm=offset, u_um=u_um))


@verify.command()
def diagonals(
    map_file: MapArgument,
    limit_um: Limit = None,
    u_um: Extra = None,
    offset: Offset = ORIGIN,
    chain: Chain = None,
    reference: Reference = None,
) -> None:
    """Predict the body diagonals of ISO 230-6."""
    from campaigns.verification import verify_diagonals

    _conclude(
        verify_diagonals(load_map(map_file, chain, reference).error_map, limit_um=limit_um, offset_mm=offset, u_um=u_um)
    )


@verify.command()
def line(
    map_file: MapArgument,
    start: End,
    end: End,
    limit_um: Limit = None,
    u_um: Extra = None,
    offset: Offset = ORIGIN,
    chain: Chain = None,
    reference: Reference = None,
) -> None:
    """Predict the positioning of ISO 230-2 along any line."""
    from campaigns.verification import verify_line

    error_map = load_map(map_file, chain, reference).error_map
    _conclude(verify_line(error_map, start, end, limit_um=limit_um, offset_mm=offset, u_um=u_um))


@verify.command()
def measured(
    readings: Annotated[Path, typer.Argument(metavar="READINGS", help="target_mm, direction (+ or -), deviation_um.")],
    limit_um: Limit = None,
    u_um: Extra = None,
) -> None:
    """Evaluate measured ISO 230-2 runs; the limit is that of the accuracy A."""
    from campaigns.verification import verify_measured

    _conclude(verify_measured(readings, limit_um=limit_um, u_um=u_um))


@verify.command()
def campaign(
    map_file: MapArgument, campaign: CampaignArgument, chain: Chain = None, reference: Reference = None
) -> None:
    """Check a map against runs that were not used to fit it."""
    from campaigns.verification import verify_campaign

    runs, findings = verify_campaign(load_map(map_file, chain, reference), campaign)
    rows = [
        (
            run.name,
            "yes" if run.consistent else "NO",
            *(f"{x:.2f}" for x in (run.without_map_um, run.with_map_um, run.ratio)),
        )
        for run in runs
    ]
    show_table(
        "Residuals in µm rms", ("file", "consistent", "without map", "with map", "over expected"), rows, labels=2
    )
    show_findings(findings)
    consistent = all(run.consistent for run in runs)
    show(f"The map {'explains' if consistent else 'does not explain'} these lengths within their uncertainty.")
    raise typer.Exit(int(not consistent))


def _conclude(test: Verification) -> None:
    from campaigns.document import with_uncertainty

    rows = [
        (
            figure.name,
            with_uncertainty(figure.value_um, 2 * figure.standard_uncertainty_um),
            "" if figure.limit_um is None else f"{'±' * figure.signed}{figure.limit_um:.2f}",
            figure.verdict or "",
        )
        for figure in test.figures
    ]
    show_table(test.title, ("", "µm (95 %)", "limit, µm", "verdict"), rows)
    show_findings(test.findings)
    if test.verdict:
        show(f"Verdict by ISO 14253-1, at a conformance probability of 95 %: {test.verdict}.")
    raise typer.Exit(int(test.verdict not in (None, "conforms")))
