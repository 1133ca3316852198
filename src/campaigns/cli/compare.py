"""``compare``, and the ``conventional`` measurements that it accepts."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from campaigns.cli.app import REPORT, app
from campaigns.cli.options import (
    MAP_HELP,
    ORIGIN,
    XYZ,
    Chain,
    MapOption,
    Method,
    Names,
    Naming,
    Offset,
    OutFile,
    OutFolder,
    Reference,
    load_map,
    parse_xyz,
)
from campaigns.cli.terminal import show, show_findings, show_table, wrote

if TYPE_CHECKING:
    from campaigns.conventional import Profiles

conventional = typer.Typer(no_args_is_help=True, help="Turn conventional measurements into errors for compare.")
app.add_typer(conventional, name="conventional", rich_help_panel=REPORT)

Readings = Annotated[Path, typer.Argument(metavar="READINGS", help="The table of readings.")]
Error = Annotated[str, typer.Option("--error", help="The error that was measured, by its VDI or ISO name.")]
Noise = Annotated[float, typer.Option("--u-um", min=0, help="Standard uncertainty of one reading.")]
OwnReference = Annotated[
    XYZ | None, typer.Option(parser=parse_xyz, metavar="X,Y,Z", help="As --reference, for this map alone.")
]


@app.command(rich_help_panel=REPORT)
def compare(
    first: Annotated[Path, typer.Argument(metavar="MAP", help=MAP_HELP)],
    second: Annotated[Path, typer.Argument(metavar="MAP", help="The later map, or the other instrument's.")],
    out: OutFolder,
    chain: Chain = None,
    first_reference: OwnReference = None,
    second_reference: OwnReference = None,
    second_method: Annotated[Method | None, typer.Option(help="Take this method's result from the second map.")] = None,
    names: Names = Naming.VDI,
) -> None:
    """Compare two maps in one gauge and say what changed; write comparison.csv and comparison.png."""
    import numpy as np

    from campaigns.comparison import compare_maps, write_comparison
    from campaigns.document import with_uncertainty
    from mmt.names import ERRORS, shown_name, unit

    before = load_map(first, chain, first_reference)
    after = load_map(second, chain or before.error_map.machine.chain, second_reference, second_method)
    result = compare_maps(before, after)
    paths, rows = write_comparison(result, out, names=names.value, inputs=[before.path, after.path]), []
    judged = bool(np.isfinite(result.en).any())
    for name in ERRORS:
        own = result.machine.slices[name]
        if np.isfinite(sizes := np.abs((result.en if judged else result.differences)[own])).any():
            at = own.start + int(np.nanargmax(sizes))
            difference = with_uncertainty(result.differences[at], 2 * result.standard_uncertainties[at])
            en = f"{result.en[at]:+.2f}" if judged else ""
            rows.append(
                (shown_name(name, names.value), unit(name), difference, en, "CHANGED" * (name in result.changed))
            )
    show_table(
        "Second less first, where it stands out most", ("error", "unit", "difference (95 %)", "En", ""), rows, labels=2
    )
    changed = ", ".join(shown_name(name, names.value) for name in result.changed) or "nothing"
    show(
        f"Changed significantly (En over {result.en_limit:.2f}): {changed}."
        if judged
        else "Neither map states an uncertainty."
    )
    wrote(paths)


@conventional.command()
def levels(
    readings: Readings,
    error: Error,
    u_urad: Annotated[float, typer.Option(min=0, help="Standard uncertainty of one reading.")],
    out: OutFile,
) -> None:
    """A rotation from differential levels: position_mm, moving_urad, reference_urad."""
    from campaigns.conventional import levels_profile

    _write(levels_profile(readings, error, u_urad=u_urad), out, readings)


@conventional.command()
def lines(readings: Readings, u_um: Noise, out: OutFile, chain: Chain, reference: Reference = None) -> None:
    """Errors from parallel positioning or hole-bar lines: line, x_mm, y_mm, z_mm and any of ex_um, ey_um, ez_um."""
    from campaigns.conventional import lines_profiles

    _write(lines_profiles(readings, chain=str(chain), u_um=u_um, reference_mm=reference), out, readings)


@conventional.command()
def straightedge(
    readings: Readings,
    error: Error,
    u_um: Noise,
    out: OutFile,
    map_file: MapOption = None,
    offset: Offset = ORIGIN,
    chain: Chain = None,
) -> None:
    """A straightness by reversal: x_mm, y_mm, z_mm, normal_um, reversed_um."""
    from campaigns.conventional import straightedge_profile

    error_map = load_map(map_file, chain, None).error_map if map_file else None
    _write(
        straightedge_profile(readings, error, u_um=u_um, error_map=error_map, offset_mm=offset), out, readings, map_file
    )


@conventional.command()
def diagonals(
    readings: Readings,
    u_um: Noise,
    out: OutFile,
    map_file: MapOption = None,
    offset: Offset = ORIGIN,
    chain: Chain = None,
) -> None:
    """Squareness from the ends of a gauge on crossing diagonals: x1_mm, y1_mm, z1_mm, x2_mm, y2_mm, z2_mm."""
    from campaigns.conventional import diagonals_squareness

    error_map = load_map(map_file, chain, None).error_map if map_file else None
    _write(diagonals_squareness(readings, u_um=u_um, error_map=error_map, offset_mm=offset), out, readings, map_file)


def _write(profiles: Profiles, out: Path, *inputs: Path | None) -> None:
    from campaigns.conventional import write_profiles

    paths = write_profiles(profiles, out, inputs=filter(None, inputs))
    show(f"Found {', '.join(one.name for one in profiles.errors)}.")
    show_findings(profiles.findings)
    wrote(paths)
