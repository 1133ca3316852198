"""Three real data sets of the reference folder, read in place: a telescope's axis, a positioning table and a robot."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from campaigns import calibrate
from multilat import InputError
from multilat.frames import rigid_fit
from tests.conftest import REFERENCE
from uncertainty import MonteCarlo

LINEAR = MonteCarlo(trials=0)


def described(source, folder, change):
    """Write a changed ``campaign.toml`` of the reference folder, whose runs stay where they are."""
    text = re.sub(r'file = "', f'file = "{source.parent.resolve().as_posix()}/', source.read_text(encoding="utf-8"))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "campaign.toml").write_text(change(text), encoding="utf-8")
    return folder


def telescope(reference, folder):
    """Describe the elevation axis as what it is: one rotary axis, seen from one set-up."""

    def alone(text):
        text = re.sub(r"^([xyz]|step)_mm *=.*\n", "", text.replace('"XYZB"', '"B"'), flags=re.MULTILINE)
        return text.replace("[[run]]\n", '[[run]]\nsetup = "tracker"\n')

    return described(reference / "public" / "so-lat-rotary" / "campaign.toml", folder, alone)


def robot_misses_and_uncertainties_um(reference, folder):
    """Return the calibration without every fifth pose; and along X, Y and Z, the rms miss and the rms u of those."""
    source = reference / "public" / "ur5-tracker"
    poses = pd.read_csv(source / "ur5-grid.csv").to_numpy()
    excluded = f"\nexclude_rows = {list(range(2, len(poses) + 2, 5))}\n"
    calibration = calibrate(
        described(source / "campaign.toml", folder, lambda text: text + excluded), monte_carlo=LINEAR
    )
    readings_mm, seen_mm = np.hsplit(poses[::5], 2)
    expected_mm = readings_mm + calibration.error_map.error_um(readings_mm) / 1e3
    misses_um = 1e3 * (rigid_fit(seen_mm, expected_mm).apply(seen_mm) - expected_mm)
    variances_um2 = np.einsum("nii->ni", calibration.error_map.covariance_um2(readings_mm))
    return calibration, np.sqrt(np.mean(misses_um**2, axis=0)), np.sqrt(variances_um2.mean(axis=0))


def main():
    with tempfile.TemporaryDirectory() as name:
        found = calibrate(telescope(REFERENCE, Path(name) / "telescope"), monte_carlo=LINEAR)
        print(f"telescope: axial motion {found['bty'].round()} um. {found.unseen.statement}")
        found, misses_um, u_um = robot_misses_and_uncertainties_um(REFERENCE, Path(name) / "robot")
        print(f"robot: misses {misses_um.round()} um, u {u_um.round()} um, {[one.code for one in found.warnings]}")
    for path in sorted((REFERENCE / "public" / "isis-table").glob("*.toml")):
        try:
            found = calibrate(path, monte_carlo=LINEAR)
        except InputError as error:
            print(f"{path.name}: {error}")
            continue
        ranges = [round(np.ptp(found[name])) for name in ("xtx", "yty", "ztz")]
        squareness = [round(found[name][0]) for name in ("xwy", "xwz", "ywz")]
        codes = [finding.code for finding in found.warnings]
        print(
            f"{path.name}: ranges {ranges} um, squareness {squareness} urad, yty starts at {found['yty'][0]:.0f}, "
            f"{codes}"
        )
