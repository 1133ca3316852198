"""``report``, ``budget`` and ``predict``: what a finished calibration gives."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from campaigns.cli.app import REPORT, STUDY, app
from campaigns.cli.options import (
    ORIGIN,
    XYZ,
    Chain,
    Language,
    MapArgument,
    Method,
    Names,
    Naming,
    Offset,
    OptionalOutFile,
    OptionalOutFolder,
    OutFolder,
    Pdf,
    Reference,
    load_map,
    xyz_option,
)
from campaigns.cli.terminal import deliver, say, show, show_table, wrote

if TYPE_CHECKING:
    from uncertainty.calibration.shares import BudgetLine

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
    out: OptionalOutFolder = None,
    of: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIGURE", help="An error such as xtx or xwy, or volumetric, distance or rotary; repeatable."
        ),
    ] = None,
    point: Annotated[XYZ | None, xyz_option("The error at these scale readings.")] = None,
    to: Annotated[XYZ | None, xyz_option("With --point: the error of the distance from there to here instead.")] = None,
    offset: Annotated[XYZ | None, xyz_option("Of the tool at those points; by default as on the certificate.")] = None,
    angle: Annotated[
        list[float] | None,
        typer.Option(metavar="DEG", help="With --point: once for each rotary axis, in the order of the alphabet."),
    ] = None,
    method: Annotated[Method | None, typer.Option(help="The identification; by default that of the result.")] = None,
    names: Names = Naming.VDI,
) -> None:
    """Show the uncertainty budget of a figure in the form of the GUM; by default those of the largest errors.

    With no figure named, a table of each source's share in every error follows. There, U17 and U4 are the mean
    expanded uncertainty, in um and urad alike, of the 17 errors that need no reflector offset and of the 4 that need
    one, and sigma_SMR is the mean standard uncertainty of the stations in the frame of three of them. --out writes
    figures.csv, and the shares as budget.csv and budget.png.
    """
    from campaigns.report import budget as budgets
    from uncertainty.calibration.budget import limiting_sentence

    if (to or offset or angle) and not point:
        raise typer.BadParameter("is needed with --to, --offset and --angle.", param_hint="--point")
    if to and angle:
        raise typer.BadParameter("does not go with --to: a distance is one of the linear axes.", param_hint="--angle")
    chosen: Literal["global", "axis"] | None = method.value if method else None
    calibration = budgets.calibration_of(source, chosen)
    ask = partial(
        budgets.figure_budgets,
        figures=of or (),
        point_mm=None if to else point,
        length_mm=(point, to) if point and to else None,
        offset_mm=offset,
        angles_deg=angle,
        method=chosen,
    )
    figures, lines = ask(calibration), calibration.by(chosen).budget
    if not all(one.by_source for one in figures):
        figures = ask(source)  # a campaign can be propagated again for just these figures
    paths = budgets.write_budget(lines, out, names=names.value, inputs=[source], figures=figures) if out else []
    for figure in figures:
        table = budgets.budget_table(figure)
        show_table(budgets.budget_title(figure, names.value), table.header, table.rows, labels=table.labels)
        show(f"{table.caption}\n")
    show(limiting_sentence({one.quantity: one for one in figures}) or "")
    if not (of or point):
        _show_shares(lines, names)
    if not all(one.by_source for one in figures):
        say("Note: this record does not tell the sources of each figure apart. Give `multilat budget` the campaign.")
    wrote(paths)


def _show_shares(lines: "Sequence[BudgetLine]", names: Naming) -> None:
    from campaigns.report.shares import budget_sources
    from mmt.model.names import shown_name

    sources = budget_sources(lines)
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
    title = "\nUncertainty, as the rms over the nodes or the volume, and shares of the variance in %"
    show_table(title, ("quantity", "unit", "kind", "uncertainty", *sources), rows, labels=3)
