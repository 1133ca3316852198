"""Logs of the exact machine, written apart from the product: streams, traces, and rows in motion.

Of the interferometer's declared noise, a quarter of the variance is drawn for each sample, and the rest for each stop.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.exact_campaign import write_campaign

FORMS = ("list", "stream", "trace", "eight rows", "motion", "motion and trace")
RAMP_S = 0.15


@dataclass
class Way:
    """Where the axes really are at any time, for a list of stops with their dwells."""

    stops: np.ndarray
    dwells: np.ndarray
    speed: float = 50.0

    def __post_init__(self):
        self.lengths = np.linalg.norm(np.diff(self.stops, axis=0, append=self.stops[-1:]), axis=1)
        self.cruises = np.maximum(self.lengths / self.speed, RAMP_S)
        self.arrivals = np.concatenate([[0], np.cumsum(self.dwells + self.cruises + RAMP_S)])

    def at(self, times):
        """The positions, the last stop that was reached, and the time since then."""
        stop = (np.searchsorted(self.arrivals, times, side="right") - 1).clip(0, len(self.stops) - 1)
        since = times - self.arrivals[stop]

        def ramp(seconds):  # the way covered by a speed that rises to one as a half cosine
            within = seconds.clip(0, RAMP_S)
            return (within - RAMP_S / np.pi * np.sin(np.pi * within / RAMP_S)) / 2 + (seconds - RAMP_S).clip(0)

        moving, cruise = since - self.dwells[stop], self.cruises[stop]
        share = (ramp(moving) - ramp(moving - cruise)) / cruise
        following = self.stops[np.minimum(stop + 1, len(self.stops) - 1)]
        return self.stops[stop] + share[:, None] * (following - self.stops[stop]), stop, since


def troubled(run, rng, dwell_s):
    """The way through a run's points with a lead-in, a feed hold, a lost point and a doubled one; and those two."""
    points = run.nominal
    lost, doubled, held = rng.choice(np.arange(3, 65, 4), 3, replace=False)  # in the cube, well apart
    stops = [points[0] + [7.0, 5.0, 3.0]]
    for number, point in enumerate(points):
        stops += [points[number - 1] + 0.37 * (point - points[number - 1])] * int(number == held)
        stops += [point] * int(number != lost)
        stops += [point + np.array([3.0, 2.0, 4.0]), point] * int(number == doubled)
    stops = np.array(stops) + 1e-3 * rng.normal(size=(len(stops), 3))
    return Way(stops, np.array([20.0] + [dwell_s] * (len(stops) - 1))), int(lost) + 1, int(doubled) + 1


def lengths_of(machine, run, way, times, rng, *, shared, rings=True):
    positions, stop, since = way.at(times)
    distances = np.linalg.norm(machine.position(positions, run.mounted) - run.position, axis=1)
    per_stop, per_sample = rng.normal(size=len(way.stops))[stop], rng.normal(size=len(times))
    noise = (0.1 + 0.15e-3 * distances) * (np.sqrt(0.75) * per_stop + 0.5 * per_sample if shared else per_sample)
    ringing = 4 * np.exp(-since / (0.2 if shared else 0.05)) * np.cos(2 * np.pi * 11 * since) * rings
    return distances - 700 + 1e-3 * (noise + ringing)


def readings_of(way, times, rng, *, shared):
    positions, stop, _ = way.at(times)
    noise = rng.normal(size=way.stops.shape)[stop] if shared else rng.normal(size=positions.shape)
    return np.round(positions + 1e-4 * noise, 4)


def tables_of(form, machine, run, rng, rate_hz=20.0, trace_hz=12.5, latency_s=0.0003):
    """A run's tables by the ending of their names, and what went wrong in it."""
    run.mounted = run.offset + 3 * rng.normal(size=3)
    stopping = "motion" not in form
    way, lost, doubled = troubled(run, rng, 3.0 if stopping else 0.0)
    times = np.arange(rng.uniform(0, 1 / rate_hz), way.arrivals[-1], 1 / rate_hz)
    if form in ("list", "eight rows"):
        within = [2.5] if form == "list" else np.linspace(2, 2.9, 8)
        times = np.add.outer(way.arrivals[:-1], within).ravel()
    lengths = lengths_of(machine, run, way, times - latency_s, rng, shared=stopping)
    table = {"length_mm": lengths} if form in ("list", "eight rows") else {"time_s": times, "length_mm": lengths}
    tables, truth = {"": table}, {"lost": lost, "doubled": doubled}
    if form in ("eight rows", "motion"):
        table |= dict(zip(("x_mm", "y_mm", "z_mm"), readings_of(way, times, rng, shared=stopping).T, strict=True))
    if "trace" in form:
        times = np.arange(5.0, way.arrivals[-1] + 3, 1 / trace_hz)
        truth["offset_s"] = rng.uniform(-400, 400)
        trace = dict(zip(("x_mm", "y_mm", "z_mm"), readings_of(way, times, rng, shared=stopping).T, strict=True))
        tables["-trace"] = {"time_s": truth["offset_s"] + times * (1 + 80e-6), **trace}
    if form in ("list", "stream"):
        tables["-points"] = dict(zip(("x_mm", "y_mm", "z_mm"), run.nominal.T, strict=True))
    return tables, truth


def write_logs(folder, form, machine, layout, rng, extra="", **options):
    """Write a campaign of logs, without any station's position; return what went wrong in each run."""
    write_campaign(folder, machine, [], extra)
    text, truths = (folder / "campaign.toml").read_text(), []
    for number, run in enumerate(layout, start=1):
        tables, truth = tables_of(form, machine, run, rng, **options)
        stem = f"{number:02d}-{run.station}"
        for ending, table in tables.items():
            values = pd.DataFrame(table)
            np.savetxt(folder / f"{stem}{ending}.csv", values, "%.6f", ",", header=",".join(values), comments="")
        text += f'\n[[run]]\nstation = "{run.station}"\nfile = "{stem}.csv"\noffset_mm = {run.offset.tolist()}\n'
        text += f'points = "{stem}-points.csv"\n' if "-points" in tables else ""
        text += f'positions = "{stem}-trace.csv"\n' if "-trace" in tables else ""
        truths.append(truth)
    (folder / "campaign.toml").write_text(text)
    return truths
