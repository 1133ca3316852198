"""How the solvers scale. A campaign is screened, solved by both methods and propagated linearly."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.measuring import peak_mb, seconds
from mmt import Machine, identify
from multilat import Sightings, solve_network
from uncertainty import MonteCarlo, Sources, evaluate, simulate, thesis_layout, virtual_machine


def campaign(machine=None, repeats=1):
    truth = virtual_machine(machine)
    layout = [replace(run, points_mm=np.tile(run.points_mm, (repeats, 1))) for run in thesis_layout(truth.machine)]
    runs = simulate(truth, layout, Sources(), np.random.default_rng(0))

    def solve():
        found = identify(truth.machine, runs, Sources().weighting)
        for method in ("global", "axis"):
            evaluate(found.fit(method), Sources(), MonteCarlo(trials=0))

    return f"{sum(len(run.lengths_mm) for run in runs):,} lengths", solve


def network(count):
    rng = np.random.default_rng(0)
    stations = np.array([[-200, -200, 0], [1200, -200, 450], [-200, 800, 450], [1200, 800, 0], [500, -400, 700]])
    points = rng.uniform(0, [1000, 600, 400], (count, 3))
    station, point = np.indices((5, count)).reshape(2, -1)
    lengths = cdist(stations, points).ravel() + rng.normal(0, 3e-4, 5 * count)
    rough = points + rng.normal(0, 0.05, points.shape)
    sightings = Sightings(station=station, point=point, lengths_mm=lengths)
    return f"network of {count:,} points", lambda: solve_network(sightings, rough)


def main():
    for pair in ((campaign(), campaign(repeats=10)), (network(1000), network(10_000))):
        costs = np.array([(seconds(solve, 3), peak_mb(solve)) for _, solve in pair])
        for (name, _), (time_s, memory_mb) in zip(pair, costs, strict=True):
            print(f"{name}: {time_s:.2f} s, {memory_mb:.0f} MB")
        print("tenfold: {:.1f} times the time, {:.1f} times the memory".format(*costs[1] / costs[0]))
    name, solve = campaign(Machine.from_travel("XYZ", (0, 6000), (0, 3000), (0, 2000)))
    print(f"6 x 3 x 2 m gantry, {name}: {seconds(solve):.1f} s, {peak_mb(solve):.0f} MB")
