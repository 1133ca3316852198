"""Worn and elastic machines of exact rigid motions, and knocked instruments; written apart from the product."""

from dataclasses import replace

import numpy as np

from tests.exact_machine import ExactMachine


def flanks(positions, rng):
    """+1 where an axis last moved up, and -1 down. Before its first move it rests on a flank that nobody knows."""
    flank, result = rng.choice([-1.0, 1.0], positions.shape[1]), []
    for before, point in zip([positions[0], *positions], positions, strict=False):
        flank = np.where(point > before + 0.1, 1.0, np.where(point < before - 0.1, -1.0, flank))
        result.append(flank)
    return np.array(result)


class WornMachine(ExactMachine):
    """Each carriage may have play, and may tilt under the load of those that it carries.

    Its ``position`` is for the mean of both directions, unless ``flank`` holds a direction for each point and axis,
    or ``path_rng`` says that the points are a path.
    """

    flank = path_rng = None
    lost_um = shifts_um = tilts_urad = elastic = None

    def with_play(self, rng, least_um=2.0, most_um=12.0, tilt_urad=6.0, shift_um=1.0):
        """The lost motion rises from the least to the most towards a worn stretch, or towards one end."""
        centres, widths = rng.uniform(0, 1, 3), rng.uniform(0.25, 0.6, 3)

        def lost_um(axis, positions):
            def hump(at):
                share = (at - self.travel[axis, 0]) / np.ptp(self.travel[axis])
                return np.exp(-(((share - centres[axis]) / widths[axis]) ** 2))

            at_nodes = hump(self.nodes[axis])
            return least_um + (most_um - least_um) * (hump(positions) - at_nodes.min()) / np.ptp(at_nodes)

        self.lost_um, self.tilts_urad = lost_um, tilt_urad * rng.choice([-1, 1], (3, 3))
        self.shifts_um = shift_um * rng.choice([-1, 1], (3, 3)) * (1 - np.eye(3))
        return self

    def with_elastic_tilts(self, rng, tilt_urad=6.0):
        """Each axis tilts by so much over the travel of each that it carries: most in the middle of its own guide."""
        order = ["XYZ".index(letter) for letter in self.chain]
        pairs = [(order[0], order[1]), (order[0], order[2]), (order[1], order[2])]
        self.elastic = {pair: (tilt_urad * rng.choice([-1, 1], 3), rng.uniform(0.3, 1, 3)) for pair in pairs}
        return self

    def position(self, readings, offset=(0, 0, 0)):
        readings = np.atleast_2d(np.asarray(readings, dtype=float))
        self._readings = readings
        self._flank = flanks(readings, self.path_rng) if self.path_rng else self.flank
        return super().position(readings, offset)

    def _along(self, prefix, positions):
        motion, axis = super()._along(prefix, positions), "xyz".index(prefix[0])
        if self._flank is not None and self.lost_um:
            play = self.tilts_urad[axis]
            if prefix[1] == "t":
                play = self.shifts_um[axis] + np.outer(self.lost_um(axis, positions), np.eye(3)[axis])
            motion = motion - 0.5 * self._flank[:, [axis]] * play
        shares = (self._readings - self.reference) / np.ptp(self.travel, axis=1)
        for (own, carried), (tilts_urad, softness) in (self.elastic or {}).items():
            if own == axis and prefix[1] == "r":
                compliance = 1 - softness + softness * np.sin(np.pi * shares[:, [own]])
                motion = motion + tilts_urad * compliance * shares[:, [carried]]
        return motion


def knocked(layout, rng, moves_mm=(0.025, 0.3)):
    """Return a layout whose instrument moves in some runs, and the run and the first point after each move."""
    layout, places = list(layout), []
    for number, move_mm in zip(rng.choice(len(layout), len(moves_mm), replace=False), moves_mm, strict=True):
        run, direction = layout[number], rng.normal(size=3)
        first = int(rng.integers(10, len(run.nominal) - 10))
        moved = np.outer(np.arange(len(run.nominal)) >= first, move_mm * direction / np.linalg.norm(direction))
        layout[number] = replace(run, position=run.position + moved)
        places.append((int(number), first))
    return layout, places


def with_rotary_backlash(machine, rng, backlash_urad=60.0):
    """Return the ``position`` of an exact five-axis machine whose rotary axes trail their drives along a path."""
    mean = machine.position

    def position(poses, *arguments, **options):
        trailing = np.array(poses, dtype=float)
        trailing[:, 3:] -= 0.5 * np.degrees(1e-6 * backlash_urad) * flanks(trailing[:, 3:], rng)
        return mean(trailing, *arguments, **options)

    return position
