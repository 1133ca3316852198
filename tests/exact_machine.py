"""A machine made of exact rigid motions, written apart from the product and importing none of it.

The product adds small angles. Here each carriage is a true rotation and translation, applied one after
the other from the tool back to the workpiece, so that a sign error in one cannot cancel one in the other.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.spatial.transform import Rotation

PROFILES = [axis + kind + way for axis in "xyz" for kind in "tr" for way in "xyz"]
SQUARENESS = ["xwy", "xwz", "ywz"]


class ExactMachine:
    """``errors`` maps a VDI name to a function of the axis position, or to a squareness; µm and µrad."""

    def __init__(self, errors, chain="XYZ", travel=((0, 1000), (0, 600), (0, 400)), step=50, reference=None):
        self.errors, self.chain, self.step = dict(errors), chain, step
        self.travel = np.array(travel, dtype=float)
        self.reference = self.travel[:, 0] if reference is None else np.array(reference, dtype=float)
        self.nodes = [np.append(np.arange(low, high - 1e-9, step), high) for low, high in self.travel]

    @classmethod
    def random(cls, rng, translation_um=5.0, rotation_urad=5.0, squareness_urad=(6, 16, -21), **geometry):
        """Cubic profiles in the gauge, each reaching the given size."""
        machine = cls(dict(zip(SQUARENESS, squareness_urad, strict=True)), **geometry)
        for name in PROFILES:
            axis = "xyz".index(name[0])
            nodes = machine.nodes[axis]
            profile = Polynomial(rng.normal(size=4), domain=machine.travel[axis])
            if name[1] == "t" and name[0] != name[2]:
                profile -= Polynomial.fit(nodes, profile(nodes), 1, domain=machine.travel[axis])
            profile -= profile(machine.reference[axis])
            size = translation_um if name[1] == "t" else rotation_urad
            machine.errors[name] = profile * (size / np.abs(profile(nodes)).max())
        return machine

    def _along(self, prefix, positions):
        zero = np.zeros_like
        return np.stack([self.errors.get(prefix + way, zero)(positions) for way in "xyz"], axis=-1)

    def position(self, readings, offset=(0, 0, 0)):
        """Where the reflector or tool really is, relative to the workpiece; (n, 3) in mm."""
        readings = np.atleast_2d(np.asarray(readings, dtype=float))
        xwy, xwz, ywz = (1e-6 * self.errors.get(name, 0.0) for name in SQUARENESS)
        guides = [
            np.array([1.0, 0, 0]),
            Rotation.from_euler("z", xwy).apply([0, 1, 0]),
            Rotation.from_euler("yx", [xwz, ywz]).apply([0, 0, 1]),
        ]
        point = np.broadcast_to(np.asarray(offset, dtype=float), readings.shape).copy()
        for letter in reversed(self.chain.lower()):
            axis = "xyz".index(letter)
            position = readings[:, axis]
            point = Rotation.from_rotvec(1e-6 * self._along(letter + "r", position)).apply(point)
            point += np.outer(position - self.reference[axis], guides[axis])
            point += 1e-3 * self._along(letter + "t", position)
        return point + self.reference

    def error_um(self, readings, offset=(0, 0, 0)):
        return 1e3 * (self.position(readings, offset) - np.asarray(readings) - np.asarray(offset))

    def truth(self):
        """The node values by name."""
        zero = np.zeros_like
        profiles = {n: self.errors.get(n, zero)(self.nodes["xyz".index(n[0])]) for n in PROFILES}
        return profiles | {name: np.array([float(self.errors.get(name, 0.0))]) for name in SQUARENESS}

    def values(self):
        """The node values in the order of errors.csv."""
        return np.concatenate(list(self.truth().values()))

    def write_errors_csv(self, path):
        lines = ["error,position_mm,value,unit"]
        for name, values in self.truth().items():
            places = [""] if name in SQUARENESS else self.nodes["xyz".index(name[0])]
            unit = "um" if name[1] == "t" else "urad"
            lines += [f"{name},{place},{value:.7f},{unit}" for place, value in zip(places, values, strict=True)]
        path.write_text("\n".join(lines) + "\n")
        return path
