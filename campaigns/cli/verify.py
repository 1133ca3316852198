"""``verify``: standard tests, predicted or measured, with a verdict by ISO 14253-1."""

from __future__ import annotations

from enum import StrEnum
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
    OptionalOutFolder,
    Reference,
    parse_xyz,
    plausible,
    xyz_option,
)
from campaigns.cli.terminal import say, show, show_findings, show_table, wrote

if TYPE_CHECKING:
    from campaigns.verification import Verification

verify = typer.Typer(
    no_args_is_help=True,
    help="Predict or evaluate standard tests. Exit with 1 if the verdict is 'does not conform' or 'undecided'.",
)
app.add_typer(verify, name="verify", rich_help_panel=REPORT)


class Edition(StrEnum):
    """The edition of ISO 14253-1 whose default rule decides."""

    PROBABILITY = "2017"
    EXPANDED = "2013"


Rule = Annotated[Edition, typer.Option("--rule", help="ISO 14253-1: 95 % probability (2017) or guard band U (2013).")]
Stated = Annotated[
    float | None,
    typer.Option(
        "--uncertainty-um",
        min=0,
        callback=plausible,
        help="Standard uncertainty of each value, added to any that is known.",
    ),
]
Limits = Annotated[
    list[str] | None,
    typer.Option("--limit-um", metavar="NAME=UM", help="Limit on a parameter, such as E=8; repeatable."),
]
AngleLimits = Annotated[
    list[str] | None, typer.Option("--limit-arcsec", metavar="NAME=ARCSEC", help="The same for a rotary axis.")
]
StatedAngle = Annotated[
    float | None,
    typer.Option("--uncertainty-arcsec", min=0, callback=plausible, help="The same for a rotary axis."),
]
Lines = Annotated[
    Path | None, typer.Option("--lines", metavar="FILE", help="Your own lines: name, x1_mm ... z1_mm, x2_mm ... z2_mm.")
]
Targets = Annotated[int, typer.Option("--targets", help="Evenly spaced targets on each line.")]
Reversal = Annotated[XYZ | None, xyz_option("Lost motion of the axes, if you know it.")]


def _finish(result: Verification, out: Path | None) -> None:
    from campaigns.verification import write_verification

    paths = write_verification(result, out) if out else []
    show_table(result.title, *result.table(), labels=2)
    for statement in (*result.statements, result.conclusion):
        show(statement)
    show_findings(result.findings)
    if result.simulated:
        say("Note: this rests on simulated data.")
    wrote(paths)
    raise typer.Exit(0 if result.verdict in (None, "conforms") else 1)


@verify.command()
def lengths(
    map_file: MapArgument,
    mpe: Annotated[str | None, typer.Option(metavar="A+L/K", help="Limit in um, with L in mm: 1.7+L/300.")] = None,
    cap_um: Annotated[float | None, typer.Option(help="The constant B at which the limit is capped.")] = None,
    lines: Lines = None,
    span_percent: Annotated[float, typer.Option(help="Share of each line that the longest length takes.")] = 100.0,
    offset: Offset = ORIGIN,
    uncertainty_um: Stated = None,
    rule: Rule = Edition.PROBABILITY,
    chain: Chain = None,
    reference: Reference = None,
    out: OptionalOutFolder = None,
) -> None:
    """Predict the length errors of ISO 10360-2, five lengths in seven positions: E0, or E150 for a stylus
    150 mm aside.
    """
    from campaigns.maps.reader import read_map
    from campaigns.verification import verify_lengths
    from campaigns.verification.result import parse_length_limit

    if mpe is None and cap_um is not None:
        mpe = f"{cap_um:f}"
    result = verify_lengths(
        read_map(map_file, chain=chain, reference_mm=reference),
        None if mpe is None else parse_length_limit(mpe, cap_um),
        lines=lines,
        span=span_percent / 100,
        offset_mm=offset,
        uncertainty_um=uncertainty_um,
        rule=rule.value,
    )
    _finish(result, out)


@verify.command()
def diagonals(
    map_file: MapArgument,
    limit: Limits = None,
    faces: Annotated[bool, typer.Option("--faces", help="Also the six face diagonals.")] = False,
    targets: Targets = 21,
    offset: Offset = ORIGIN,
    reversal_um: Reversal = None,
    uncertainty_um: Stated = None,
    rule: Rule = Edition.PROBABILITY,
    chain: Chain = None,
    reference: Reference = None,
    out: OptionalOutFolder = None,
) -> None:
    """Predict the diagonal displacement test of ISO 230-6."""
    from campaigns.maps.reader import read_map
    from campaigns.verification import verify_diagonals
    from campaigns.verification.result import parse_limits

    result = verify_diagonals(
        read_map(map_file, chain=chain, reference_mm=reference),
        parse_limits(limit or ()),
        faces=faces,
        targets=targets,
        offset_mm=offset,
        reversal_um=reversal_um,
        uncertainty_um=uncertainty_um,
        rule=rule.value,
    )
    _finish(result, out)


@verify.command()
def positioning(
    map_file: MapArgument,
    limit: Limits = None,
    limit_arcsec: AngleLimits = None,
    axis: Annotated[str | None, typer.Option(metavar="A|B|C", help="Test this rotary axis instead of a line.")] = None,
    start: Annotated[
        XYZ | None, typer.Option("--from", parser=parse_xyz, metavar="X,Y,Z", help="Start of the line, in mm.")
    ] = None,
    end: Annotated[XYZ | None, typer.Option("--to", parser=parse_xyz, metavar="X,Y,Z", help="Its end.")] = None,
    lines: Lines = None,
    targets: Targets = 21,
    offset: Offset = ORIGIN,
    reversal_um: Reversal = None,
    uncertainty_um: Stated = None,
    uncertainty_arcsec: StatedAngle = None,
    rule: Rule = Edition.PROBABILITY,
    chain: Chain = None,
    reference: Reference = None,
    out: OptionalOutFolder = None,
) -> None:
    """Predict the positioning test of ISO 230-2 along any line; by default the three axes through the centre."""
    from campaigns.maps.reader import read_map
    from campaigns.verification import verify_positioning
    from campaigns.verification.result import parse_limits
    from mmt.standard_tests import Line

    if (start is None) != (end is None) or (start and lines):
        raise typer.BadParameter("give both --from and --to, or else --lines.")
    result = verify_positioning(
        read_map(map_file, chain=chain, reference_mm=reference),
        parse_limits(limit or ()),
        lines=[Line("given", start, end)] if start and end else lines,
        axis=axis,
        limits_arcsec=parse_limits(limit_arcsec or ()),
        uncertainty_arcsec=uncertainty_arcsec,
        targets=targets,
        offset_mm=offset,
        reversal_um=reversal_um,
        uncertainty_um=uncertainty_um,
        rule=rule.value,
    )
    _finish(result, out)


@verify.command()
def runs(
    readings: Annotated[
        Path,
        typer.Argument(
            metavar="RUNS",
            help="A table of target_mm, direction, deviation_um, or of target_deg, direction, deviation_arcsec; or "
            "a Renishaw .rtl.",
        ),
    ],
    limit: Limits = None,
    limit_arcsec: AngleLimits = None,
    uncertainty_um: Stated = None,
    uncertainty_arcsec: StatedAngle = None,
    rule: Rule = Edition.PROBABILITY,
    out: OptionalOutFolder = None,
    machine: Annotated[str, typer.Option(metavar="NAME", help="The machine's name, for the page.")] = "",
) -> None:
    """Evaluate measured positioning runs by ISO 230-2."""
    from campaigns.verification import verify_runs
    from campaigns.verification.result import parse_limits

    _finish(
        verify_runs(
            readings,
            parse_limits(limit or ()),
            uncertainty_um=uncertainty_um,
            rule=rule.value,
            machine=machine,
            limits_arcsec=parse_limits(limit_arcsec or ()),
            uncertainty_arcsec=uncertainty_arcsec,
        ),
        out,
    )


@verify.command()
def campaign(
    map_file: MapArgument,
    folder: CampaignArgument,
    limit_um: Annotated[float | None, typer.Option(metavar="UM", help="Limit on the size of each residual.")] = None,
    uncertainty_um: Stated = None,
    rule: Rule = Edition.PROBABILITY,
    chain: Chain = None,
    reference: Reference = None,
    out: OptionalOutFolder = None,
) -> None:
    """Check a map against measured lengths that were not used to fit it."""
    from campaigns.maps.reader import read_map
    from campaigns.verification import verify_campaign

    source = read_map(map_file, chain=chain, reference_mm=reference)
    _finish(verify_campaign(source, folder, limit_um, uncertainty_um=uncertainty_um, rule=rule.value), out)
