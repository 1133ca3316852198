"""A five-axis machine of exact rigid motions, and campaigns on it; written apart from the product.

It keeps to no gauge of the product's. Each rotary axis is a true rotation about a displaced and tilted line, and its
error motions are harmonics in the frame before it. So only positions can be compared, after a rigid fit.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from tests.exact_machine import ExactMachine

TRAVEL = ((0, 600), (0, 500), (-400, 0))
TRUNNION = {"chain": "CAYXZ", "A": ((-90, 30), (300, 250, -450)), "C": ((0, 360), (300, 250, -520))}
HEAD = {"chain": "XYZCB", "B": ((-90, 90), (0, 0, -120)), "C": ((-180, 180), (0, 0, 0))}
MIXED = {"chain": "CYXZB", "B": ((-90, 90), (0, 0, -120)), "C": ((0, 360), (300, 250, -650))}
KINDS = {"trunnion": TRUNNION, "head": HEAD, "mixed": MIXED}
OFFSETS = [(0, 0, -150), (100, 0, -200), (0, 100, -250)]


def motion(rotation_vectors, translations):
    """(n, 4, 4) homogeneous matrices."""
    count = max(len(np.atleast_2d(rotation_vectors)), len(np.atleast_2d(translations)))
    matrices = np.tile(np.eye(4), (count, 1, 1))
    matrices[:, :3, :3] = Rotation.from_rotvec(np.atleast_2d(rotation_vectors)).as_matrix()
    matrices[:, :3, 3] = translations
    return matrices


def shift(translations):
    return motion(np.zeros(3), translations)


class ExactFiveAxis:
    """``size`` scales all errors: 1 is 5 µm and 10 µrad in the profiles, and 30 µm and 50 µrad in location."""

    def __init__(self, rng, kind, size=1.0, step=100, step_deg=15, directions=None):
        self.chain, self.step, self.step_deg = kind["chain"], step, step_deg
        self.rotary = sorted(set(self.chain) - set("XYZ"))
        self.travel_deg = {name: kind[name][0] for name in self.rotary}
        self.centre = {name: np.array(kind[name][1], dtype=float) for name in self.rotary}
        self.direction = {name: np.eye(3)["ABC".index(name)] for name in self.rotary} | (directions or {})
        self.linear = ExactMachine.random(
            rng, 5 * size, 10 * size, size * rng.normal(0, 20, 3), travel=TRAVEL, step=step
        )
        self.displacement = {name: size * 30e-3 * rng.normal(size=3) for name in self.rotary}
        self.tilt = {name: size * 50e-6 * rng.normal(size=3) for name in self.rotary}
        self.harmonics = {name: size * rng.normal(size=(5, 6)) * np.repeat([2e-3, 4e-6], 3) for name in self.rotary}

    def _axis(self, letter, position):
        if letter in "XYZ":
            axis, errors = "XYZ".index(letter), self.linear.errors
            t, r = (np.stack([errors[letter.lower() + kind + way](position) for way in "xyz"], -1) for kind in "tr")
            tilt = {"X": [0, 0, 0], "Y": [0, 0, errors["xwy"]], "Z": [errors["ywz"], errors["xwz"], 0]}[letter]
            guide = Rotation.from_rotvec(1e-6 * np.array(tilt)).apply(np.eye(3)[axis])
            return motion(1e-6 * r, np.outer(position, guide) + 1e-3 * t)
        angle = np.radians(position)
        waves = np.column_stack([angle**0, np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)])
        t, r = np.split(waves @ self.harmonics[letter], 2, axis=1)
        line = Rotation.from_rotvec(self.tilt[letter]).apply(self.direction[letter])
        centre = self.centre[letter] + self.displacement[letter]
        return shift(centre) @ motion(r, t) @ motion(np.outer(angle, line), np.zeros(3)) @ shift(-centre)

    def _nominal_axis(self, letter, position):
        if letter in "XYZ":
            return shift(np.outer(position, np.eye(3)["XYZ".index(letter)]))
        turn = motion(np.outer(np.radians(position), self.direction[letter]), np.zeros(3))
        return shift(self.centre[letter]) @ turn @ shift(-self.centre[letter])

    def position(self, poses, offset, between=None, on_table=False, nominal=False):
        """(n, 3) of the reflector, as the instrument's body sees it; ``poses`` are x, y, z and the angles."""
        columns = dict(zip([*"XYZ", *self.rotary], np.asarray(poses, dtype=float).T, strict=True))
        total = np.eye(4)
        for letter in between or self.chain:
            total = total @ (self._nominal_axis if nominal else self._axis)(letter, columns[letter])
        return ((np.linalg.inv(total) if on_table else total) @ np.insert(offset, 3, 1, axis=-1)[..., None])[:, :3, 0]

    def poses(self, rng, count):
        """Scattered over all travels, a tenth of them on each limit."""
        low, high = np.array([*TRAVEL, *self.travel_deg.values()], dtype=float).T
        return np.round(low + (high - low) * rng.uniform(-0.1, 1.1, (count, len(low))).clip(0, 1), 3)

    def machine_toml(self):
        text = f'[machine]\nchain = "{self.chain}"\nstep_mm = {self.step}\n'
        text += "".join(f"{axis}_mm = {list(limits)}\n" for axis, limits in zip("xyz", TRAVEL, strict=True))
        for name in self.rotary:
            text += f"\n[machine.{name}]\ntravel_deg = {list(self.travel_deg[name])}\nstep_deg = {self.step_deg}\n"
            text += f"centre_mm = {self.centre[name].tolist()}\ndirection = {self.direction[name].tolist()}\n"
        return text


@dataclass
class FiveAxisRun:
    station: str
    position: np.ndarray
    offset: np.ndarray
    poses: np.ndarray
    tracker: bool = False
    between: str | None = None
    on_table: bool = False
    turn: np.ndarray = field(default_factory=lambda: np.array([0.1, -0.2, 2.0]))  # of a tracker's frame
    spindle: np.ndarray = None  # the angles at which it really stands
    readings: np.ndarray = None
    lengths: np.ndarray = None
    coordinates: np.ndarray = None


def scattered_layout(machine, rng, points=200, offsets=OFFSETS, tracker=False):
    """Four stations around the machine, or one tracker, and each offset from each."""
    places = {"A": (-700, -600, -900), "B": (1300, -600, 100), "C": (-700, 1100, 200), "D": (1300, 1100, -1000)}
    return [
        FiveAxisRun(name, np.array(place, dtype=float), np.array(offset), machine.poses(rng, points), tracker)
        for offset in offsets
        for name, place in list(places.items())[: 1 if tracker else 4]
    ]


def measure(machine, layout, rng=None, mounting_mm=0.0, mounting_rng=None):
    """Fill in the readings. With a generator, the noise is a LaserTracer's, or half of a tracker's limits."""
    noise, rng = (1.0, rng) if rng else (0.0, np.random.default_rng(0))
    for run in layout:
        count = len(run.poses)
        reached = run.poses.copy()
        reached[:, :3] += noise * 1e-3 * rng.normal(size=(count, 3))
        run.readings = reached.copy()
        run.readings[:, :3] = np.round(reached[:, :3] + noise * 1e-4 * rng.normal(size=(count, 3)), 4)
        offset = run.offset + mounting_mm * (mounting_rng or rng).normal(size=3)
        if run.spindle is not None:
            offset = Rotation.from_euler("z", run.spindle[:, None], degrees=True).apply(offset)
        beams = machine.position(reached, offset, run.between, run.on_table) - run.position
        distances = np.linalg.norm(beams, axis=1)
        if run.tracker:
            along = beams / distances[:, None]
            across = rng.normal(size=(count, 3))
            across -= along * np.sum(across * along, axis=1, keepdims=True)
            beams += noise * 1e-3 * along * (rng.normal(size=count) * (5 + 0.15e-3 * distances))[:, None]
            beams += noise * 1e-3 * across * (7.5 + 3e-3 * distances)[:, None]
            run.coordinates = Rotation.from_rotvec(run.turn).apply(beams)
        else:
            run.lengths = distances - distances[0] + noise * 1e-3 * (0.1 + 0.15e-3 * distances) * rng.normal(size=count)
    return layout


def write_campaign(folder, machine, runs, extra=""):
    """Write campaign.toml and the run files as the manual describes them; ``extra`` goes before the runs."""
    folder.mkdir(parents=True, exist_ok=True)
    text = f"format = 1\n\n{machine.machine_toml()}\n{extra}\n"
    for number, run in enumerate(runs, start=1):
        name = f"{number:02d}-{run.station}.csv"
        header = ["x_mm", "y_mm", "z_mm", *(f"{axis.lower()}_deg" for axis in machine.rotary)]
        header += [f"tracker_{axis}_mm" for axis in "xyz"] if run.tracker else ["length_mm"]
        table = np.column_stack([run.readings, run.coordinates if run.tracker else run.lengths])
        np.savetxt(folder / name, table, "%.7f", ",", header=",".join(header), comments="")
        text += f'\n[[run]]\nstation = "{run.station}"\nfile = "{name}"\noffset_mm = {run.offset.tolist()}\n'
        text += f'axes_between = "{run.between}"\n' if run.between else ""
        text += 'reflector_on = "table"\n' if run.on_table else ""
    (folder / "campaign.toml").write_text(text, encoding="utf-8")
    return folder


def misses_after_rigid_fit_um(found_mm, true_mm):
    """(n,) distances between two clouds after the best rigid motion."""
    found, true = found_mm - found_mm.mean(axis=0), true_mm - true_mm.mean(axis=0)
    return 1e3 * np.linalg.norm(Rotation.align_vectors(true, found)[0].apply(found) - true, axis=1)
