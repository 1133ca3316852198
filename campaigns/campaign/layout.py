"""A campaign's runs as they are planned: stations and point lists."""

from collections.abc import Sequence

import numpy as np

from campaigns.campaign.description import Description
from campaigns.campaign.run_file import read_point_list
from mmt.model.interpolation import MARGIN_MM
from multilat.errors import InputError, about
from uncertainty.experiment.layout import PlannedRun
from uncertainty.planning import Pace, Reach, Site, Task


def read_layout(description: Description, numbers: Sequence[int] | None = None) -> tuple[PlannedRun, ...]:
    """Return a campaign's runs as planned: each needs its ``position_mm``, and ``points`` or else a measured file.

    ``numbers`` are those of the runs to read, counted from one; by default all.
    """
    layout = []
    for number in numbers or range(1, len(description.settings.run) + 1):
        run = description.settings.run[number - 1]
        if run.position_mm is None:
            raise InputError(
                f"{description.path}: [[run]] number {number} does not say where the station stands. Add position_mm, "
                "and points with the name of its point list."
            )
        path = description.locate(run.points or run.file)
        (positions, spindle_deg), machine = read_point_list(path, description, run), description.machine
        for axis, nodes in enumerate(machine.nodes):
            outside = np.abs(positions[:, axis] - np.clip(positions[:, axis], nodes[0], nodes[-1])) > MARGIN_MM
            if outside.any() and not machine.is_periodic(axis):
                raise InputError(
                    f"{path}: point {outside.argmax() + 1} is outside the travel. Correct it, or [machine]."
                )
        instrument = run.instrument if "instrument" in run.model_fields_set else description.settings.plan.instrument
        layout.append(
            PlannedRun(
                station=run.station,
                position_mm=run.position_mm,
                offset_mm=run.offset_mm,
                points_mm=positions[:, :3],
                angles_deg=positions[:, 3:] if machine.rotary else None,
                tracker=instrument == "tracker",
                mounting_mm=run.reflector_mounting_mm,
                axes_between=run.axes_between,
                reflector_on_table=run.reflector_on == "table",
                spindle_deg=spindle_deg,
            )
        )
    return tuple(layout)


def planning_task(description: Description) -> Task:
    """Return the machine with its sources, its room, the instrument's reach and the pace."""
    settings = description.settings
    with about(f"{description.path}, [plan]"):
        site, reach, pace = settings.plan.part(Site), settings.plan.part(Reach), settings.plan.part(Pace)
    options = settings.options()
    # A room that [uncertainty] declares is the one to plan for, and so are disturbances that it declares itself.
    declared = "room" in settings.uncertainty.model_fields_set or settings.sources().disturbances.sizes  # type: ignore[attr-defined]
    return Task(
        room=settings.plan.room or ("white noise" if declared else "laboratory"),
        machine=description.machine,
        sources=settings.sources(),
        options=options,
        site=site,
        reach=reach,
        pace=pace,
        tracker=settings.plan.instrument == "tracker",
    )
