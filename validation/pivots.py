"""The default plan on exact five-axis machines, set up as an operator would: by eye, with one tool length measured."""

import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from campaigns import check_campaign, plan_campaign
from mmt import commands_mm, identify
from mmt.model.names import is_axis_offset
from tests.exact_five_axis import KINDS, ExactFiveAxis, FiveAxisRun, measure, misses_after_rigid_fit_um
from tests.exact_wear import with_rotary_backlash
from tests.mmt.support import five_axis_machine, five_axis_runs
from uncertainty import Sources, evaluate
from uncertainty.planning import Site, Task, plan
from validation.many import each_seed
from validation.rooms import LINEAR

TOOLS_MM = (0, 0, -200), (0, 0, -280)
SITES = {"trunnion": Site(), "head": Site(table_face_mm=-750, beside_mm=600)}
_FAULTS = "usable", "repeat", "mend"
SOURCES = Sources(reflector_mounting_mm=1.0)


def planned(kind, goal=None, **steps):
    machine = five_axis_machine(ExactFiveAxis(np.random.default_rng(0), KINDS[kind], **steps))
    return plan(Task(machine=machine, sources=SOURCES, site=SITES[kind]), goal).layout


def measured(exact, layout, rng=None):
    """Return the runs. With a generator the reflectors are off as the plan declares, and the spindle by a degree."""
    runs = []
    for run in layout:
        offset, spindle = np.array(run.offset_mm), run.spindle_deg
        if rng:
            offset += np.multiply(run.mounting_mm or 1.0, rng.normal(size=3))
        if rng and spindle is not None:
            spindle = spindle + rng.normal(size=len(spindle))[np.cumsum(np.diff(spindle, prepend=0) != 0)]
        runs.append(FiveAxisRun(run.station, np.array(run.position_mm), offset, run.positions, spindle=spindle))
    return [
        replace(run, offset_mm=own.offset_mm, spindle_deg=own.spindle_deg, mounting_mm=own.mounting_mm)
        for run, own in zip(five_axis_runs(measure(exact, runs, rng)), layout, strict=True)
    ]


def campaign(seed, kind, layout, **steps):
    """Return the rms miss of targets before and after compensation, and how the axis offsets hold."""
    rng = np.random.default_rng(seed)
    exact = ExactFiveAxis(rng, KINDS[kind], **steps)
    machine, mean = five_axis_machine(exact), exact.position
    truth = identify(machine, measured(exact, layout), SOURCES.weighting).fit().error_map
    exact.position = with_rotary_backlash(exact, rng)
    found = identify(machine, measured(exact, layout, rng), SOURCES.weighting)
    exact.position, result = mean, evaluate(found.fit(), SOURCES, LINEAR)

    poses = exact.poses(rng, 300)
    poses[:, :3] = 0.98 * poses[:, :3] + 0.02 * machine.travel_mm.mean(axis=1)  # so that the commands stay inside
    wanted = np.vstack([exact.position(poses, tool, nominal=True) for tool in TOOLS_MM])
    commands = [commands_mm(result.error_map, poses[:, :3], tool, angles_deg=poses[:, 3:]) for tool in TOOLS_MM]
    before, after = (
        np.vstack(
            [exact.position(np.hstack([one, poses[:, 3:]]), tool) for one, tool in zip(at, TOOLS_MM, strict=True)]
        )
        for at in ([poses[:, :3]] * 2, commands)
    )
    offsets = list(filter(is_axis_offset, machine.errors))
    expanded_um = np.array([result.expanded[result.error_map.machine.slices[name]][0] for name in offsets])
    misses_um = np.array([result.error_map[name][0] - truth[name][0] for name in offsets])
    return (
        *(np.sqrt(np.mean(misses_after_rigid_fit_um(one, wanted) ** 2)) for one in (before, after)),
        np.mean(np.abs(misses_um) <= expanded_um),
        expanded_um.max(),
        {finding.code for finding in found.findings if finding.level == "warning"},
    )


def verdicts(number):
    """Return what ``check`` says after each run of a default plan. Run 5 has a break, and run 9 is noisy."""
    kind, rng = list(SITES)[number], np.random.default_rng(number)
    exact, site, lines = ExactFiveAxis(rng, KINDS[kind]), SITES[kind], []
    exact.position = with_rotary_backlash(exact, rng)
    text = f"{exact.machine_toml()}[uncertainty]\nreflector_mounting_mm = 1\n[plan]\nbeside_mm = {site.beside_mm}\n"
    with tempfile.TemporaryDirectory() as name:
        folder, machine = Path(name, "plan"), Path(name, "machine.toml")
        machine.write_text(text + (f"table_face_mm = {site.table_face_mm}" if site.table_face_mm else ""))
        runs = measured(exact, plan_campaign(machine, folder).plan.layout, rng)
        runs[4].lengths_mm[60:] += 0.02
        runs[8].lengths_mm[:] += rng.normal(0, 0.002, len(runs[8].lengths_mm))
        columns = ["x_mm", "y_mm", "z_mm", *(f"{axis.lower()}_deg" for axis in exact.rotary), "length_mm"]
        for count, run in enumerate(runs, start=1):
            rows = np.column_stack([run.readings_mm, run.angles_deg, run.lengths_mm])
            pd.DataFrame(rows, columns=columns).to_csv(folder / f"{count:02d}-{run.station}.csv", index=False)
            found = check_campaign(folder)
            said = [f"{one.verdict} ({one.reason})" if one.verdict in _FAULTS else one.verdict for one in found.runs]
            warnings = [finding.code for finding in found.findings if finding.level == "warning"]
            lines.append(f"{kind} after run {count}: {', '.join(said[:count])}; {warnings}; {' '.join(found.missing)}")
    return "\n".join(lines)


def main(count=60):
    print(*each_seed(verdicts, len(SITES)), sep="\n", flush=True)
    for kind in SITES:
        *figures, codes = zip(*each_seed(campaign, count, kind, planned(kind)), strict=True)
        before_um, after_um, held, expanded_um = np.array(figures)
        print(
            f"{kind}, {count} machines: {before_um.mean():.0f} um rms, left {after_um.mean():.2f} (at most "
            f"{after_um.max():.2f}); offsets held {held.mean():.1%}, largest U {expanded_um.mean():.1f} um; "
            f"{dict(Counter(code for one in codes for code in one))}",
            flush=True,
        )
