"""Campaigns measured on the exact machine, with a layout and noise written apart from the product's."""

from dataclasses import dataclass
from itertools import product

import numpy as np

TABLE_3 = {"fixed_um": 0.1, "um_per_m": 0.15, "repositioning_um": 1.0, "reading_um": 0.1, "mounting_mm": 3.0}


@dataclass
class ExactRun:
    station: str
    position: np.ndarray
    offset: np.ndarray
    nominal: np.ndarray
    readings: np.ndarray = None
    lengths: np.ndarray = None


def corner_layout(machine, offset_mm=150.0):
    """Four corner stations and three offsets; a cube of 68 points, and nine lines along the volume's edges."""
    low, high = machine.travel.T
    a, b, c = ("XYZ".index(letter) for letter in machine.chain)
    grid = np.array(list(product(range(5), range(4), range(4))))
    surface = grid[((grid == 0) | (grid == [4, 3, 3])).any(axis=1)]
    cube = np.round(low + (high - low) * (0.1 + 0.8 * surface / [4, 3, 3]))

    def line(axis, *far):
        points = np.tile(np.where(np.isin(range(3), far), high, low), (len(machine.nodes[axis]), 1))
        points[:, axis] = machine.nodes[axis]
        return points

    paths = [
        (np.zeros(3), [line(a), line(a, b), line(a, c), line(b), line(b, c), line(c)]),
        (offset_mm * np.eye(3)[a], [line(b, c), line(c)]),
        (offset_mm * np.eye(3)[b], [line(c)]),
    ]
    (x0, y0), (x1, y1), z0, z1 = low[:2] - 200, high[:2] + 200, low[2], low[2] + 0.375 * (high[2] - low[2])
    stations = {"A": (x0, y0, z0), "B": (x1, y0, z1), "C": (x0, y1, z1), "D": (x1, y1, z0)}
    return [
        ExactRun(name, np.array(position), offset, np.vstack([cube, *lines]))
        for offset, lines in paths
        for name, position in stations.items()
    ]


def measure(machine, layout, rng=None, *, backlash_um=(0, 0, 0), **noise):
    """Fill in readings and lengths. With a generator the noise is table 3's, unless ``noise`` changes it."""
    noise = (TABLE_3 if rng else dict.fromkeys(TABLE_3, 0.0)) | noise
    rng = rng or np.random.default_rng(0)
    for run in layout:
        reached = run.nominal + 1e-3 * noise["repositioning_um"] * rng.normal(size=run.nominal.shape)
        run.readings = np.round(reached + 1e-3 * noise["reading_um"] * rng.normal(size=reached.shape), 4)
        reflector = machine.position(reached, run.offset + noise["mounting_mm"] * rng.normal(size=3))
        reflector += 1e-3 * (
            _slack(run.nominal) * backlash_um + rng.normal(0, noise.get("hidden_um", 0), reached.shape)
        )
        distances = np.linalg.norm(reflector - run.position, axis=1)
        sigmas = 1e-3 * (noise["fixed_um"] + 1e-3 * noise["um_per_m"] * distances)
        run.lengths = distances - distances[0] + sigmas * rng.normal(size=len(distances))
    return layout


def _slack(nominal):
    """The carriage trails its screw by half the backlash, and stays on that flank until the screw reverses."""
    flank, flanks = np.full(3, -0.5), []
    for before, point in zip([nominal[0], *nominal], nominal, strict=False):
        flank = np.where(point > before, -0.5, np.where(point < before, 0.5, flank))
        flanks.append(flank)
    return np.array(flanks)


def write_campaign(folder, machine, runs, extra=""):
    """Write campaign.toml and the run files as the README describes them; ``extra`` goes after [machine]."""
    folder.mkdir(parents=True, exist_ok=True)
    travel = "".join(f"{axis}_mm = {limits.tolist()}\n" for axis, limits in zip("xyz", machine.travel, strict=True))
    text = f'format = 1\n\n[machine]\nchain = "{machine.chain}"\n{travel}step_mm = {machine.step}\n'
    text += f"reference_mm = {machine.reference.tolist()}\n{extra}\n"
    for number, run in enumerate(runs, start=1):
        name = f"{number:02d}-{run.station}.csv"
        table = np.column_stack([run.readings, run.lengths])
        np.savetxt(folder / name, table, "%.7f", ",", header="x_mm,y_mm,z_mm,length_mm", comments="")
        text += f'\n[[run]]\nstation = "{run.station}"\nfile = "{name}"\noffset_mm = {run.offset.tolist()}\n'
    (folder / "campaign.toml").write_text(text, encoding="utf-8")
    return folder
