"""A stereo camera that triangulates with slightly wrong parameters. It imports nothing of the product."""

from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

STATIONS = np.array([(-400, -400, -300), (1400, -400, 600), (-400, 1000, 600), (1400, 1000, -300), (500, -700, 900)])
POINTS = np.array(list(product(np.linspace(0, 1000, 4), np.linspace(0, 600, 4), np.linspace(0, 400, 3))))


class StereoCamera:
    """It looks at the room's points from 2 m, and reports in a frame of arbitrary rotation and origin."""

    def __init__(self, rng, size=1.0):
        self.radial, self.focal, self.base = size * rng.normal(0, [1e-3, 1e-4, 1e-4])
        self.rotation, self.origin = Rotation.random(random_state=rng), rng.uniform(-3000, 3000, 3)

    def indicate(self, room):
        x, y, z = (room - (500, 300, -1800)).T
        images = [np.array([x - side, y]) / z for side in (-400, 400)]
        left, right = (image * (1 + self.focal + self.radial * np.sum(image**2, axis=0)) for image in images)
        depth = 800 * (1 + self.base) / (left[0] - right[0])
        return self.rotation.apply(np.column_stack([*((left + right) / 2 * depth), depth])) + self.origin

    def errors_um(self, indicated, frame=()):
        """The true errors at some indications, after the best fit or on three of them."""
        room = self.rotation.inv().apply(indicated - self.origin) + np.array([500, 300, -1800])
        for _ in range(12):
            room += self.rotation.inv().apply(indicated - self.indicate(room))
        if frame:
            moved, target = room - room[frame[0]], indicated - indicated[frame[0]]
            turn = Rotation.align_vectors(target[list(frame[1:])], moved[list(frame[1:])], [np.inf, 1])[0]
        else:
            moved, target = room - room.mean(axis=0), indicated - indicated.mean(axis=0)
            turn = Rotation.align_vectors(target, moved)[0]
        return 1e3 * (turn.apply(moved) - target)

    def measure(
        self, rng, *, stations=4, carrier_um=20, noise_um=5, play_um=0, offset_um=0, ppm=0, laps=1, together=False
    ):
        """Return (indications, lengths) for each station."""
        points = np.tile(POINTS, (laps, 1))
        offsets, scale = rng.normal(0, 1e-3 * offset_um, points.shape), 1 + 1e-6 * rng.normal(0, ppm)
        runs = []
        for station in STATIONS[:stations]:
            if not (together and runs):
                targets = points + rng.normal(0, 1e-3 * carrier_um, points.shape)
                indicated = self.indicate(targets) + 1e-3 * np.multiply(noise_um, rng.normal(size=points.shape))
                reflector = targets + offsets + rng.normal(0, 1e-3 * play_um, points.shape)
            distances = np.linalg.norm(reflector - station, axis=1)
            lengths = scale * distances + rng.normal(0, 1e-4 + 1.5e-7 * distances)
            runs.append((indicated.copy(), lengths - lengths[0]))
        return runs
