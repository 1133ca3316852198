"""Logs of any rate, feed, dwell and clock. Each must give the result of its tidy rows, or a refusal that says why."""

import shutil
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from campaigns import read_campaign
from campaigns.calibration.workflow import identify_campaign
from multilat import InputError
from multilat.arrays import evenly
from tests.exact_logs import Way
from uncertainty import evaluate
from validation.many import each_seed
from validation.rooms import LINEAR

TIDY = Path(__file__).parents[1] / "tests" / "cases" / "logs" / "generated"
MOST_ROWS = 150_000
# The header, and the time that it shows for a number of seconds
CLOCKS = {
    "time_s": lambda seconds: seconds + 100,
    "time": lambda seconds: seconds,
    "Time [ms]": lambda seconds: 1e3 * seconds,
    "t": lambda seconds: 1e3 * seconds,
    "Zeit": lambda seconds: 1e6 * seconds,
    "time_us": lambda seconds: 1e6 * seconds + 5e8,
    "timestamp": lambda seconds: 1e3 * (seconds + 1_741_082_400),
    "%time": lambda seconds: 1e9 * (seconds + 1_741_082_400),
    "TIME": lambda seconds: 46_000.625 + seconds / 86_400,
    "date time": lambda seconds: (np.datetime64("2026-03-01T23:58") + np.rint(1e6 * seconds).astype("m8[us]")).astype(
        str
    ),
}
CAUSES = ("shows too few stops", "faster than its stamps")


@dataclass
class Draw:
    rate_hz: float = 25
    trace_hz: float = 25
    feed_mm_per_min: float = 3000
    dwell_s: float = 3
    clocks: tuple = ("time_s", "time_s")
    resolution_s: float = 1e-6
    form: str = "trace"  # or "on change", or "one file"

    @classmethod
    def random(cls, rng):
        def between(low, high):
            return float(np.exp(rng.uniform(np.log(low), np.log(high))))

        feed, dwell_s = between(120, 20_000), between(0.25, 6)
        fastest_hz = min(1000, MOST_ROWS / (60 * 10_000 / feed + 35 * dwell_s))  # the path has 10 m and 35 stops
        return cls(
            rate_hz=between(2, fastest_hz),
            trace_hz=between(2, fastest_hz),
            feed_mm_per_min=feed,
            dwell_s=dwell_s,
            clocks=tuple(rng.choice(list(CLOCKS), 2)),
            resolution_s=rng.choice([1e-6, 1e-6, 1e-3, 1e-3, 0.01, 0.1, 1.0]),
            form=rng.choice(["trace", "on change", "one file"]),
        )

    @property
    def ordinary(self):
        """Each stop has half a second and five rows in each file, and stamps that tell it where nothing else does."""
        slowest_hz = self.rate_hz if self.form == "one file" else min(self.rate_hz, self.trace_hz)
        told = self.form != "on change" or self.dwell_s >= 3 * self.resolution_s
        return self.dwell_s >= max(0.5, 5 / slowest_hz) and told


def distances_mm(positions_mm):
    """Return the first run's distances on the tidy campaign's own map, so that a log also holds between its stops."""
    fit = tidy_fit()
    offset_mm, coarse = fit.observations.run_offsets_mm[0], evenly(len(positions_mm), 5000)
    errors_um = fit.error_map.error_um(positions_mm[coarse].clip(*fit.error_map.machine.travel_mm.T), offset_mm)
    errors_mm = np.column_stack([np.interp(np.arange(len(positions_mm)), coarse, one / 1e3) for one in errors_um.T])
    return np.linalg.norm(positions_mm + offset_mm + errors_mm - fit.stations_mm[0], axis=1)


def write(folder, draw, rng, trace_of="01-A.csv"):
    """Copy the tidy campaign, with its first run as a log that has that run's readings and lengths at its stops."""
    shutil.copytree(TIDY, folder)

    def sampled(name, rate_hz):
        rows = pd.read_csv(TIDY / name).to_numpy()
        way = Way(rows[:, :3], np.full(len(rows), draw.dwell_s), draw.feed_mm_per_min / 60)
        seconds = np.arange(rng.uniform(0, 1 / rate_hz), way.arrivals[-1], 1 / rate_hz)
        positions, stop, since = way.at(seconds)
        beams = [distances_mm(one) for one in (positions, rows[:, :3])]
        ringing = 0.004 * np.exp(-since / 0.04) * np.cos(2 * np.pi * 21 * since)
        dead_paths = rows[:, 3] - beams[1]
        at_stop = np.exp(-np.linalg.norm(positions - rows[stop, :3], axis=1))  # a row's own noise ends with its stop
        own_noise = at_stop * (dead_paths - dead_paths.mean())[stop]
        lengths = beams[0] + dead_paths.mean() + own_noise + ringing + rng.normal(0, 2e-5, len(seconds))
        return seconds, dict(zip(("x_mm", "y_mm", "z_mm"), positions.round(4).T, strict=True)), lengths.round(6)

    def save(name, clock, seconds, columns):
        stamps = CLOCKS[clock](draw.resolution_s * np.floor(seconds / draw.resolution_s))
        pd.DataFrame({clock: stamps} | columns).to_csv(folder / name, index=False)

    seconds, positions, lengths = sampled("01-A.csv", draw.rate_hz)
    save("01-A.csv", draw.clocks[0], seconds, (positions if draw.form == "one file" else {}) | {"length_mm": lengths})
    if draw.form != "one file":
        seconds, positions, _ = sampled(trace_of, draw.trace_hz)
        changed = np.diff(np.column_stack(list(positions.values())), axis=0, prepend=np.inf).any(axis=1)
        rows = changed if draw.form == "on change" else slice(None)
        columns = {name: column[rows] for name, column in positions.items()}
        save("01-A-positions.csv", draw.clocks[1], 17.3 + seconds[rows] * (1 + 50e-6), columns)
    return folder


def result_of(folder):
    campaign = read_campaign(folder)
    return evaluate(identify_campaign(campaign).fit(), campaign.sources, LINEAR)


@cache
def tidy_fit():
    return identify_campaign(read_campaign(TIDY)).fit()


def outcome(draw, rng):
    """Return "right", "wrong", "refused" if the cause is named, or else the refusal; and the seconds it took."""
    with tempfile.TemporaryDirectory() as name:
        folder, start = write(Path(name, "campaign"), draw, rng), time.process_time()
        try:
            result = result_of(folder)
        except InputError as error:
            named = any(cause in str(error) for cause in CAUSES)
            return "refused" if named else str(error), time.process_time() - start
    misses = np.abs(result.error_map.values - tidy_fit().error_map.values) / (result.expanded + 1e-6)
    return "right" if np.nanmax(misses) <= 1 else f"wrong by {np.nanmax(misses):.1f} U", time.process_time() - start


def drawn(seed):
    rng = np.random.default_rng(seed)
    draw = Draw.random(rng)
    return draw, *outcome(draw, rng)


def is_sound(draw, verdict):
    return verdict == "right" or (verdict == "refused" and not draw.ordinary)


def main(count=500):
    results = each_seed(drawn, count)
    print(Counter(("ordinary" if draw.ordinary else "other", verdict[:7]) for draw, verdict, _ in results))
    for kind, right in (("results", True), ("refusals", False)):
        seconds = [own for _, verdict, own in results if (verdict == "right") == right]
        print(f"{kind} took {np.median(seconds):.1f} s, and at most {max(seconds):.1f} s")
    for seed, (draw, verdict, _) in enumerate(results):
        if not is_sound(draw, verdict):
            print(seed, draw.ordinary, draw, verdict)
