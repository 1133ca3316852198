"""Whole commands with their default options, against release 0.2.0 on the same files."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import spread
from mmt import Machine
from tests import exact_five_axis as five_axes
from uncertainty import Sources, simulate, thesis_layout, virtual_machine

ROOT = Path(__file__).parents[1]
RELEASE = "a6e0e86"  # 0.2.0
SMALL, GANTRY = ((0, 1000), (0, 600), (0, 400)), ((0, 6000), (0, 3000), (0, 2000))


def machine_table(travel_mm, step_mm):
    lines = [f"{axis}_mm = {list(ends)}" for axis, ends in zip("xyz", travel_mm, strict=True)]
    return "\n".join(["format = 1", "simulated = true", "[machine]", 'chain = "XYZ"', *lines, f"step_mm = {step_mm}\n"])


def write_campaign(folder, travel_mm, step_mm=50, points_a_run=None, on_nodes=True):
    """Write the thesis's layout, or its twelve set-ups with points all over the volume, in format 1."""
    rng = np.random.default_rng(0)
    truth = virtual_machine(Machine.from_travel("XYZ", *travel_mm, step_mm=step_mm))
    layout = thesis_layout(truth.machine)
    if points_a_run:
        shape = len(layout), points_a_run
        if on_nodes:
            path_mm = np.column_stack([rng.choice(nodes, points_a_run) for nodes in truth.machine.nodes_mm])
            paths_mm = [path_mm] * len(layout)
        else:
            paths_mm = rng.uniform(*truth.machine.travel_mm.T, (*shape, 3))
        layout = [replace(run, points_mm=path_mm) for run, path_mm in zip(layout, paths_mm, strict=True)]
    folder.mkdir(parents=True)
    text = machine_table(travel_mm, step_mm)
    for number, (planned, run) in enumerate(zip(layout, simulate(truth, layout, Sources(), rng), strict=True)):
        table = np.column_stack([run.readings_mm, run.lengths_mm])
        np.savetxt(folder / f"{number}.csv", table, "%.6f", ",", header="x_mm,y_mm,z_mm,length_mm", comments="")
        offset_mm = list(map(float, planned.offset_mm))
        text += f'[[run]]\nfile = "{number}.csv"\nstation = "{planned.station}"\noffset_mm = {offset_mm}\n'
    (folder / "campaign.toml").write_text(text, encoding="utf-8")
    return folder


def write_five_axis_campaign(folder):
    """Write 200 scattered poses of a trunnion machine in each of twelve runs."""
    rng = np.random.default_rng(0)
    exact = five_axes.ExactFiveAxis(rng, five_axes.KINDS["trunnion"])
    runs = five_axes.measure(exact, five_axes.scattered_layout(exact, rng), rng, mounting_mm=1.0)
    return five_axes.write_campaign(folder, exact, runs)


def run(code, *arguments, most_bytes=None):
    """Return the seconds and the peak MB of a command, with the packages that are in the folder ``code``."""
    # A small process starts it, since the count of the peak begins at that of the parent.
    starter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3)"
    )
    command = [sys.executable, "-c", starter, sys.executable, "-m", "campaigns", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
    limit = most_bytes and partial(resource.setrlimit, resource.RLIMIT_AS, (most_bytes, most_bytes))
    start = time.perf_counter()
    done = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True, preexec_fn=limit)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, float(done.stdout)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
        (released := folder / "released").mkdir()
        subprocess.run(["tar", "-x"], cwd=released, input=archive.stdout, check=True)
        (folder / "machine.toml").write_text(machine_table(GANTRY, 50), encoding="utf-8")
        small = write_campaign(folder / "small", SMALL)
        for code in (released, ROOT):  # so that neither is timed while it compiles its modules
            run(code, "calibrate", small, "--trials", 0, "--out", folder / "warm")
        cases = {  # how often each is run, and its arguments
            "small campaign": (11, "calibrate", small),
            "five axes, 2,400 lengths": (7, "calibrate", write_five_axis_campaign(folder / "five")),
            "gantry": (1, "calibrate", write_campaign(folder / "large", GANTRY)),
            "gantry plan": (1, "plan", folder / "machine.toml"),
            "trunnion plan": (3, "plan", ROOT / "tests/cases/five-axis/plan-hits-table/campaign.toml"),
            "28,800 lengths at shared nodes": (3, "calibrate", write_campaign(folder / "dense", SMALL, 50, 2400)),
            "28,800 lengths on free paths": (1, "calibrate", write_campaign(folder / "free", SMALL, 50, 2400, False)),
        }
        for label, (rounds, *arguments) in cases.items():
            # In turn, since a virtual machine's speed drifts.
            versions = (released, folder / "before" / label), (ROOT, folder / label)
            figures = [[run(code, *arguments, "--out", out) for code, out in versions] for _ in range(rounds)]
            (before_s, before_mb), (now_s, now_mb) = np.moveaxis(figures, 0, -1)
            print(
                f"{label}: {np.median(now_s):.1f} s and {now_mb.max():.0f} MB against {np.median(before_s):.1f} s and "
                f"{before_mb.max():.0f} MB: {spread(before_s / now_s, 2)} times as fast",
                flush=True,
            )
        record = folder / "gantry" / "calibration.json"
        (folder / "points.csv").write_text("x_mm,y_mm,z_mm\n0,0,0\n3000,1500,1000\n6000,3000,2000\n", encoding="utf-8")
        predict_s, predict_mb = run(ROOT, "predict", record, folder / "points.csv", "--out", folder / "predicted.csv")
        print(f"gantry's record: {record.stat().st_size / 1e6:.1f} MB; predict: {predict_s:.1f} s, {predict_mb:.0f} MB")
        node_limit(folder)


def node_limit(folder):
    """Calibrate a machine of nearly as many nodes as are allowed, within 4 GB of address space."""
    travel_mm = (0, 600), (0, 500), (-400, 0)
    for step_mm in (1.6, 1.505):
        nodes = sum(map(len, Machine.from_travel("XYZ", *travel_mm, step_mm=step_mm).nodes_mm))
        campaign, out = write_campaign(folder / f"step {step_mm}", travel_mm, step_mm), folder / f"{nodes} nodes"
        seconds, peak_mb = run(ROOT, "calibrate", campaign, "--out", out, most_bytes=4_096_000_000)
        record_mb = (out / "calibration.json").stat().st_size / 1e6
        print(f"{nodes} nodes: {seconds:.0f} s and {peak_mb:.0f} MB; record {record_mb:.0f} MB", flush=True)
