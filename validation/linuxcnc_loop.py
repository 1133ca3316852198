"""Measuring, compensating and measuring again on LinuxCNC's real controller. The machine on its motors is simulated.

The controller runs in real time, so this takes half an hour however fast the computer is.
"""

import shutil
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from campaigns import calibrate, export_tables, plan_campaign
from tests.exact_campaign import TABLE_3
from tests.exact_machine import ExactMachine
from tests.linuxcnc_controller import carriages, run_on_controller
from uncertainty.planning import Goal
from validation.rooms import LINEAR

TRAVEL = (0, 400), (0, 300), (-300, 0)
MACHINE = """[machine]
chain = "YXZ"
x_mm = [0, 400]
y_mm = [0, 300]
z_mm = [-300, 0]
step_mm = {step_mm}
[plan]
table_face_mm = -600
room = "white noise"
dwell_s = {dwell_s}
feed_mm_per_min = 30000
"""
RATE_HZ, CLOCK_OFFSET_S, CLOCK_RATE = 50.0, 1234.5, 1 + 40e-6  # of the instrument


class Mill:
    """An exact machine with 30 µm of positioning error in each axis, and a backlash of 10 µm that varies by 4."""

    def __init__(self, rng):
        self.exact, self.phases = ExactMachine.random(rng, chain="YXZ", travel=TRAVEL), rng.uniform(0, 2 * np.pi, 3)
        for name, travel in zip(("xtx", "yty", "ztz"), TRAVEL, strict=True):
            profile = Polynomial(rng.normal(size=4), domain=travel)
            self.exact.errors[name] = profile * (30 / np.ptp(profile(np.linspace(*travel))))

    def backlash_um(self, positions):
        return 10 + 4 * np.sin(np.pi * positions / np.ptp(TRAVEL, axis=1) + self.phases)

    def run(self, jobs, tables):
        """Run programs; return a function that gives the carriages' (n, 3) positions at the controller's times."""
        times_s, motors = run_on_controller(jobs, TRAVEL, tables)
        dragged = carriages(motors, self.backlash_um)
        return lambda at_s: np.column_stack([np.interp(at_s, times_s, own) for own in dragged.T])


def live_rows(trace):
    """Return a trace without the rows that the sampler still held from before it was started."""
    rows = pd.read_csv(trace, sep=r"\s+", na_values="overrun").dropna()
    return rows[np.flatnonzero(np.diff(rows.time_s, prepend=-1) > 0.1)[-1] :]


def write_stream(path, run, times_s, carriages_at, mill, rng):
    """Write what an interferometer with a clock of its own logs meanwhile. The reflector is mounted by eye."""
    at_s = np.arange(times_s.min(), times_s.max(), 1 / RATE_HZ)
    offset = run.get("offset_mm", np.zeros(3)) + TABLE_3["mounting_mm"] * rng.normal(size=3)
    distances = np.linalg.norm(mill.exact.position(carriages_at(at_s), offset) - run["position_mm"], axis=1)
    noise = 1e-3 * (TABLE_3["fixed_um"] + 1e-3 * TABLE_3["um_per_m"] * distances) * rng.normal(size=len(at_s))
    stream = {"time_s": CLOCK_OFFSET_S + CLOCK_RATE * at_s, "length_mm": distances - distances[0] + noise}
    pd.DataFrame(stream).to_csv(path, index=False, float_format="%.6f")


def checked_points(rng, targets, scattered):
    """Return a path with a line along each axis, there and back with an overrun, and then scattered points."""
    (low, high), lines = np.transpose(TRAVEL), []
    for axis in range(3):
        there = np.linspace(low[axis] + 1, high[axis] - 1, targets)
        lines.append(np.tile((low + high) / 2, (2 * targets + 2, 1)))
        lines[-1][:, axis] = [low[axis], *there, high[axis], *there[::-1]]
    return np.vstack([*lines, rng.uniform(low, high, (scattered, 3))]).round(3)


def one_round(mill, rng, folder, *, plan=None, tables=None, targets=9, scattered=100):
    """Test the machine with some tables loaded, and measure a plan into ``folder``.

    Return each axis's systematic error E of ISO 230-2, and the rms error of the scattered points; both are the exact
    machine's, and owe nothing to the product.
    """
    shutil.copytree(plan, folder) if plan else folder.mkdir()
    runs = tomllib.loads((folder / "campaign.toml").read_text(encoding="utf-8"))["run"] if plan else []
    points = checked_points(rng, targets, scattered)
    moves = "".join(f"G53 G1 X{x} Y{y} Z{z} F30000\nG4 P0.1\n" for x, y, z in points)
    (folder / "test.ngc").write_text(f"G21 G90\nM0\n{moves}M0\nM2\n")
    jobs = [
        (
            folder / "programs" / run["file"].replace(".csv", ".ngc"),
            folder / run["file"].replace(".csv", "-positions.csv"),
        )
        for run in runs
    ]
    carriages_at = mill.run([*jobs, (folder / "test.ngc", folder / "test.log")], tables)
    for run, (_, trace) in zip(runs, jobs, strict=True):
        write_stream(folder / run["file"], run, live_rows(trace).time_s, carriages_at, mill, rng)

    log = live_rows(folder / "test.log").to_numpy()
    stands = np.all(log[:-60, 1:] == log[60:, 1:], axis=1) & np.any(
        np.diff(log[:-59, 1:], axis=0, prepend=np.nan)[:-1] != 0, axis=1
    )
    stops = log[np.flatnonzero(stands)[-len(points) :] + 50]
    assert np.abs(stops[:, 1:] - points).max() < 1e-5
    errors_um = 1e3 * (mill.exact.position(carriages_at(stops[:, 0])) - points)
    on_lines = errors_um[: len(points) - scattered].reshape(3, 2, targets + 1, 3)[:, :, 1:]
    rms_um = np.linalg.norm(errors_um[-scattered:].std(axis=0, ddof=1)) if scattered else np.nan
    return np.array([np.ptp(on_lines[axis, ..., axis]) for axis in range(3)]), rms_um


def planned(folder, goal, step_mm, dwell_s):
    (folder / "machine.toml").write_text(MACHINE.format(step_mm=step_mm, dwell_s=dwell_s))
    plan_campaign(folder / "machine.toml", folder / "plan", goal)
    return folder / "plan"


def main(folder=None):
    rng = np.random.default_rng(0)
    mill, tables = Mill(rng), None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(folder or name)
        plan = planned(folder, Goal(runs=8, lengths=700), step_mm=50, dwell_s=0.4)
        for number in (1, 2, 3):
            campaign = folder / f"round-{number}"
            along_um, rms_um = one_round(mill, rng, campaign, plan=plan if number < 3 else None, tables=tables)
            print(f"with {number - 1} round(s) of tables: E {along_um.round(2)} um, {rms_um:.2f} um rms", flush=True)
            if number < 3:
                calibration = calibrate(campaign, monte_carlo=LINEAR)
                export = export_tables(calibration, "linuxcnc-1", folder / f"tables-{number}", add_to=tables)
                tables = folder / f"tables-{number}"
                print(f"{export.statement} {[finding.code for finding in calibration.findings]}", flush=True)
