"""``simulate`` and ``study``: the virtual machine."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from campaigns.cli.app import STUDY, app
from campaigns.cli.options import Chain, Jobs, MapOption, OutFolder, Reference, Scheduler, Seed, load_map, parse_names
from campaigns.cli.terminal import progress_bar, say, show, show_findings, show_table, wrote


class Logs(StrEnum):
    """What a simulated run writes in place of a table."""

    STREAM = "stream"
    TRACE = "trace"


@app.command(rich_help_panel=STUDY)
def simulate(
    out: OutFolder,
    campaign: Annotated[
        Path | None,
        typer.Argument(
            metavar="CAMPAIGN",
            help="A planned campaign, or one with a machine only. By default, the virtual machine of the thesis.",
        ),
    ] = None,
    map_file: MapOption = None,
    chain: Chain = None,
    reference: Reference = None,
    stations: Annotated[int, typer.Option(help="Without planned runs: 4 stations, or 6 (A-C-E-F for one offset).")] = 4,
    cube_points: Annotated[int, typer.Option(help="Without planned runs: points of the positioning cube.")] = 68,
    offset_length: Annotated[float, typer.Option(help="Without planned runs: length of the offsets, in mm.")] = 150.0,
    noise: Annotated[bool, typer.Option(help="Draw the declared sources, or measure perfectly.")] = True,
    seed: Seed = 0,
    logs: Annotated[
        Logs | None, typer.Option(help="Write a stream of lengths for each run; with trace, the controller's log too.")
    ] = None,
    play: Annotated[float, typer.Option(help="Give the axes play, with this mean lost motion in µm.")] = 0.0,
    bending: Annotated[float, typer.Option(help="Let axes tilt by so many µrad under those that they carry.")] = 0.0,
) -> None:
    """Write a simulated campaign folder, with the simulated errors (those of --map, if given) in truth.csv.

    The seed changes the noise, not the machine, so a second folder can verify the calibration of the first.
    """
    from campaigns.campaign.description import read_description
    from campaigns.simulation.campaign import simulate_campaign

    if map_file and campaign and not chain:
        chain = read_description(campaign).machine.chain
    truth = load_map(map_file, chain, reference, rotary=True) if map_file else None
    paths = simulate_campaign(
        out,
        campaign,
        truth=truth,
        stations=stations,
        cube_points=cube_points,
        offset_length_mm=offset_length,
        noise=noise,
        seed=seed,
        logs=None if logs is None else logs.value,
        play_um=play,
        bending_urad=bending,
    )
    wrote(paths)


@app.command(rich_help_panel=STUDY)
def study(
    file: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A TOML file; `multilat examples` writes studies/stations.toml.")
    ],
    out: OutFolder,
    trials: Annotated[int | None, typer.Option(min=0, help="Monte Carlo trials a case; 0 propagates linearly.")] = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    quantities: Annotated[
        str,
        typer.Option(
            "--show", metavar="A,B", help="What to print and plot: U17, U4, sigma_SMR, volumetric, or errors."
        ),
    ] = "",
) -> None:
    """Sweep sources, layout or method on a virtual machine; write study.csv and study.png. Run again to resume."""
    from campaigns.calibration.cluster import on_cluster
    from campaigns.simulation.study import run_study, shown

    with on_cluster(scheduler), progress_bar() as progress:
        result = run_study(
            file, out, trials=trials, jobs=-1 if scheduler else jobs, progress=progress, show=parse_names(quantities)
        )
    cases: dict[tuple[str, ...], dict[str, float]] = {}
    for row in result.table.to_dict("records"):
        cases.setdefault(tuple(shown(row[key]) for key in result.swept), {})[row["quantity"]] = row["value"]
    rows = [
        (*case, *(f"{values[name]:.3f}" if name in values else "" for name in result.shown))
        for case, values in cases.items()
    ]
    show_table("Uncertainties, in µm or µrad", (*result.swept, *result.shown), rows, labels=len(result.swept))
    show(result.basis)
    show_findings(result.findings)
    if result.reused:
        say(f"Note: {result.reused} of {len(rows)} cases were already finished.")
    wrote(result.paths)
