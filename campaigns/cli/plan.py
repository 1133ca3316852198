"""``plan``: stations, offsets and paths before the machine is booked."""

from enum import StrEnum
from typing import Annotated

import typer

from campaigns.cli.app import CALIBRATE, app
from campaigns.cli.options import CampaignArgument, OutFolder, Seed
from campaigns.cli.terminal import say, show, show_findings, show_table, wrote


class Procedure(StrEnum):
    """How the runs are chosen."""

    OPTIMISED = "optimised"
    THESIS = "thesis"


class Room(StrEnum):
    """The rooms whose disturbances are known."""

    WHITE_NOISE = "white-noise"
    LABORATORY = "laboratory"
    SHOP_FLOOR = "shop-floor"


class Instrument(StrEnum):
    """What measures: lengths alone, or coordinates."""

    INTERFEROMETER = "interferometer"
    TRACKER = "tracker"


class ProgramControl(StrEnum):
    """The controls for which a plan has programs."""

    LINUXCNC = "linuxcnc"
    FANUC = "fanuc"
    HAAS = "haas"
    SINUMERIK = "sinumerik"
    HEIDENHAIN = "heidenhain"
    DMIS = "dmis"


@app.command(rich_help_panel=CALIBRATE)
def plan(
    campaign: CampaignArgument,
    out: OutFolder,
    procedure: Annotated[
        Procedure, typer.Option(help="Least uncertainty, or the thesis's cube and nine lines for the axis method.")
    ] = Procedure.OPTIMISED,
    runs: Annotated[int | None, typer.Option(help="Number of runs; by default 12.")] = None,
    stations: Annotated[int | None, typer.Option(help="Number of stations; by default 6 for 12 runs.")] = None,
    lengths: Annotated[int | None, typer.Option(help="Most lengths; by default as many as the thesis takes.")] = None,
    hours: Annotated[float | None, typer.Option(help="Time budget, setting up included.")] = None,
    target_uncertainty: Annotated[
        float | None, typer.Option(help="Mean expanded uncertainty of the 21 errors to reach, in um and urad alike.")
    ] = None,
    rate: Annotated[bool, typer.Option("--rate", help="Rate the campaign's own runs instead of choosing any.")] = False,
    seed: Seed = 0,
    room: Annotated[
        Room | None, typer.Option(help="Whose disturbances to plan for; by default the laboratory.")
    ] = None,
    continuous: Annotated[
        bool, typer.Option("--continuous", help="Pass through the points, and measure in motion.")
    ] = False,
    control: Annotated[
        ProgramControl | None, typer.Option(help="For which the programs are written; by default linuxcnc.")
    ] = None,
    at_stop: Annotated[
        str | None,
        typer.Option(metavar="LINE", help="Your line at each stop, for a trigger or a log; {point} is its number."),
    ] = None,
    instrument: Annotated[
        Instrument | None, typer.Option(help="A laser tracker, or by default a tracking interferometer.")
    ] = None,
) -> None:
    """Plan a campaign: write campaign.toml, point lists, programs and a set-up sheet with the predicted uncertainty.

    CAMPAIGN needs only its machine table. `multilat examples` writes planning/campaign.toml, which explains every key.
    """
    from campaigns.planning import plan_campaign, rate_campaign
    from campaigns.planning.sheet import runs_table, summary
    from multilat.errors import InputError
    from uncertainty.planning import Goal

    goal = Goal(
        procedure="thesis" if procedure is Procedure.THESIS else "optimised",
        runs=runs,
        stations=stations,
        lengths=lengths,
        hours=hours,
        uncertainty=target_uncertainty,
    )
    if rate and goal != Goal():
        raise InputError("--rate takes the runs as they are. Leave out the options that choose runs, or --rate.")
    options = {"continuous": continuous, "control": control and control.value, "at_stop": at_stop}
    options["room"] = room and room.value.replace("-", " ")
    options["instrument"] = instrument and instrument.value
    keys = {key: value for key, value in options.items() if value}
    result = (
        rate_campaign(campaign, out, keys=keys) if rate else plan_campaign(campaign, out, goal, seed=seed, keys=keys)
    )
    table = runs_table(result.plan)
    show_table("Runs", table.header, table.rows, labels=table.labels)
    for label, text in summary(result.plan):
        show(f"{label}: {text}")
    show_findings(result.findings)
    say(
        "Next: print setup.html, measure into this folder and `multilat check` it; or rehearse with `multilat "
        "simulate`."
    )
    wrote(result.paths)
    if result.plan.breaches:
        raise typer.Exit(1)
