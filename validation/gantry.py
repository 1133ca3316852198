"""The real five-axis gantry of the reference data, measured with a laser tracker; read in place."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from campaigns import calibrate
from tests.conftest import REFERENCE
from uncertainty import MonteCarlo
from validation.many import each_seed

TOOLS_MM = {"2012": {"long": 504.65, "short": 400.58}, "undated": {"long": 505.15, "short": 404.47}}
MACHINE = """format = 1

[machine]
chain = "XYZCB"
x_mm = [0, 6100]
y_mm = [0, 2600]
z_mm = [0, 1000]
step_mm = 130

[machine.C]
travel_deg = [-270, 270]
step_deg = 15

[machine.B]
travel_deg = [-110, 110]
step_deg = 15
"""


def path_of(reference, epoch, tool):
    return (reference / "public" / "mst-gantry-tracker" / f"{epoch}-{tool}.csv").resolve()


def write_campaign(folder, reference, epoch, left_out=()):
    """Describe an epoch; ``left_out`` are the remainders, after division by five, of the poses to exclude."""
    text = MACHINE
    for tool, length_mm in TOOLS_MM[epoch].items():
        path = path_of(reference, epoch, tool)
        text += f'\n[[run]]\nstation = "T"\nfile = "{path.as_posix()}"\noffset_mm = [0, 0, {-length_mm}]\n'
        text += f"exclude_rows = {(np.flatnonzero((pd.read_csv(path).point % 5).isin(left_out)) + 2).tolist()}\n"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "campaign.toml").write_text(text, encoding="utf-8")
    return folder


def mean_miss_um(poses, length_mm, errors_um):
    """Return the mean miss of some poses, with the tracker's frame and the mounting fitted anew on them."""
    head = Rotation.from_euler("ZY", poses[["c_deg", "b_deg"]].to_numpy(), degrees=True)
    ends_mm = poses[["x_mm", "y_mm", "z_mm"]].to_numpy() + errors_um / 1e3
    seen_mm = poses[["tracker_x_mm", "tracker_y_mm", "tracker_z_mm"]].to_numpy()
    seen_mm = seen_mm - seen_mm.mean(axis=0)

    def misses_mm(unknowns):
        expected_mm = ends_mm + head.apply(unknowns + np.array([0, 0, -length_mm]))
        expected_mm -= expected_mm.mean(axis=0)
        return Rotation.align_vectors(expected_mm, seen_mm)[0].apply(seen_mm) - expected_mm

    best = least_squares(lambda unknowns: misses_mm(unknowns).ravel(), np.zeros(3), diff_step=1e-4).x
    return 1e3 * np.linalg.norm(misses_mm(best), axis=1).mean()


def fold(number, epoch, from_a_fifth):
    """Return each tool's mean miss without the map and with it, and the codes of the warnings."""
    left_out = [other for other in range(5) if (other == number) != from_a_fifth]
    with tempfile.TemporaryDirectory() as folder:
        found = calibrate(write_campaign(Path(folder), REFERENCE, epoch, left_out), monte_carlo=MonteCarlo(trials=0))
    misses_um = []
    for tool, length_mm in TOOLS_MM[epoch].items():
        poses = pd.read_csv(path_of(REFERENCE, epoch, tool))
        poses = poses[(poses.point % 5).isin(left_out)]
        points, angles = poses[["x_mm", "y_mm", "z_mm"]], poses[["b_deg", "c_deg"]]
        errors_um = found.error_map.error_um(points, (0, 0, -length_mm), angles_deg=angles)
        misses_um.append([mean_miss_um(poses, length_mm, share * errors_um) for share in (0, 1)])
    return np.array(misses_um), {finding.code for finding in found.warnings}, found.unseen


def main():
    for epoch in TOOLS_MM:
        for from_a_fifth in (False, True):
            misses_um, codes, unseen = zip(*each_seed(fold, 5, epoch, from_a_fifth), strict=True)
            before_um, after_um = np.moveaxis(misses_um, -1, 0)
            print(
                f"{epoch}, from {'a fifth' if from_a_fifth else 'four fifths'}: {before_um.mean():.0f} -> "
                f"{after_um.mean():.1f} um; by fold {after_um.mean(axis=1).round(1)}, long and short tool "
                f"{after_um.mean(axis=0).round(1)}; {sorted(set().union(*codes))}. {unseen[0].statement}",
                flush=True,
            )
