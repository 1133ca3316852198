"""``report``, ``budget`` and ``predict``: what a finished calibration gives."""

from pathlib import Path
from typing import Annotated

import typer

from campaigns.cli.app import REPORT, STUDY, app
from campaigns.cli.options import (
    ORIGIN,
    Chain,
    Language,
    MapArgument,
    Method,
    Names,
    Naming,
    Offset,
    OptionalOutFile,
    OutFolder,
    Pdf,
    Reference,
    load_map,
)
from campaigns.cli.terminal import deliver, show_table, wrote

Record = Annotated[Path, typer.Argument(metavar="CALIBRATION", help="A calibration.json, or its folder.")]


@app.command(rich_help_panel=REPORT)
def report(
    calibration: Record,
    out: OutFolder,
    names: Names = Naming.VDI,
    pdf: Pdf = False,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write the tables as report.xlsx.")] = False,
    dcc: Annotated[bool, typer.Option("--dcc", help="Also write a Digital Calibration Certificate.")] = False,
    details: Annotated[
        Path | None,
        typer.Option(metavar="CAMPAIGN", help="Take the certificate's details and tolerances from this campaign."),
    ] = None,
    language: Annotated[
        Language | None, typer.Option(help="Of the certificate; by default as campaign.toml says.")
    ] = None,
    verification: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Quote the verdict that `multilat verify` wrote to this folder; repeatable."),
    ] = None,
    before: Annotated[
        Path | None, typer.Option(metavar="CALIBRATION", help="Show this earlier calibration beside the new one.")
    ] = None,
    working_pdf: Annotated[
        bool, typer.Option("--working-pdf", help="Also write the working report as working-report.pdf.")
    ] = False,
) -> None:
    """From calibration.json: the working report again, the certificate to sign, its digital form, or a workbook."""
    from campaigns.calibration.record import read_calibration
    from campaigns.report import write_report

    paths = write_report(
        read_calibration(calibration),
        out,
        names=names.value,
        pdf=pdf,
        xlsx=xlsx,
        dcc=dcc,
        details=details,
        inputs=[calibration],
        language=language.value if language else None,
        verifications=verification or (),
        before=before,
        working_pdf=working_pdf,
    )
    wrote(paths)


@app.command(rich_help_panel=REPORT)
def explore(
    map_file: MapArgument, out: OutFolder, names: Names = Naming.VDI, chain: Chain = None, reference: Reference = None
) -> None:
    """Write explorer.html: turn the deformed volume, move a slice, switch errors off, and read any point."""
    from campaigns.explorer.page import write_explorer

    wrote(write_explorer(load_map(map_file, chain, reference, rotary=True), out, names=names.value))


@app.command(rich_help_panel=REPORT)
def predict(
    map_file: MapArgument,
    points: Annotated[
        Path,
        typer.Argument(
            metavar="POINTS",
            help="A table of x_mm, y_mm, z_mm: scale positions; and a_deg, b_deg, c_deg as the map has them.",
        ),
    ],
    offset: Offset = ORIGIN,
    out: OptionalOutFile = None,
    chain: Chain = None,
    reference: Reference = None,
    approach: Annotated[
        str | None,
        typer.Option(
            help="How the axes last moved, such as +X-Y+Z; or path, from the order of the points. By default the "
            "errors are the mean of both directions."
        ),
    ] = None,
) -> None:
    """Print the volumetric error at each point, with its standard uncertainty where the map has a covariance."""
    from campaigns.maps import prediction

    source = load_map(map_file, chain, reference, rotary=True)
    predicted = prediction.predict(source.error_map, points, offset_mm=offset, approach=approach)
    deliver(predicted.csv(), out, predicted.findings, inputs=[points, source.path])


@app.command(rich_help_panel=STUDY)
def budget(
    source: Annotated[
        Path, typer.Argument(metavar="CALIBRATION", help="A calibration.json, its folder, or a measured campaign.")
    ],
    out: OutFolder,
    method: Annotated[Method | None, typer.Option(help="The identification; by default that of the result.")] = None,
    names: Names = Naming.VDI,
) -> None:
    """Show each source's share of the variance; write budget.csv and budget.png.

    U17 and U4 are the mean expanded uncertainty, in um and urad alike, of the 17 errors that need no reflector offset
    and of the 4 that need one. sigma_SMR is the mean standard uncertainty of the stations in the frame of three of
    them. `calibrate`, `plan` and `study` use the same words.
    """
    from campaigns.report.budget import budget_sources, read_budget, write_budget
    from mmt.model.names import shown_name

    lines = read_budget(source, method=method.value if method else None)
    paths, sources = write_budget(lines, out, names=names.value, inputs=[source]), budget_sources(lines)
    rows = [
        (
            shown_name(line.quantity, names.value),
            line.unit,
            line.kind,
            f"{line.uncertainty:.3f}",
            *(f"{100 * line.shares[name]:.1f}" for name in sources),
        )
        for line in lines
    ]
    title = "Uncertainty, as the rms over the nodes or the volume, and shares of the variance in %"
    show_table(title, ("quantity", "unit", "kind", "uncertainty", *sources), rows, labels=3)
    wrote(paths)
