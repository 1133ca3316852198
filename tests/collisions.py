"""A written program, read by LinuxCNC's interpreter and followed through solids of the Flexible Collision Library.

It shares no code with the planner. The solids have the sizes that the manual gives as defaults.
"""

import re
import subprocess
import tempfile
import tomllib
from itertools import pairwise, product
from pathlib import Path

import fcl
import numpy as np
from scipy.spatial.transform import Rotation

STEP_MM, STEP_DEG = 4.0, 0.4
FARTHEST_STEP_MM = 12.0  # that any solid makes in one step
FAR_MM = 60.0  # beyond it, steps are skipped that cannot bring two solids closer than this


def program_positions(path, rs274):
    """Return X, Y, Z, A, B, C at the end of each move, from the pause at which the reflector is mounted."""
    with tempfile.TemporaryDirectory() as home:
        done = subprocess.run([rs274, "-g", path], env={"HOME": home}, capture_output=True, text=True, input="")
    assert done.returncode == 0, done.stderr
    before, after = (re.findall(r"STRAIGHT_FEED\((.*)\)", part) for part in done.stdout.split("Mount and aim"))
    return np.array([one.split(",") for one in (before[-1], *after)], dtype=float)


def rod(start, end, radius):
    """Return a cylinder between two points, with its rotation and its middle."""
    start, end = np.array(start, dtype=float), np.array(end, dtype=float)
    turn = Rotation.align_vectors([end - start], [[0, 0, 1]])[0].as_matrix()
    return fcl.CollisionObject(fcl.Cylinder(radius, np.linalg.norm(end - start))), turn, (start + end) / 2


def ball(centre, radius):
    return fcl.CollisionObject(fcl.Sphere(radius)), np.eye(3), np.array(centre, dtype=float)


def block(corners):
    return fcl.CollisionObject(fcl.Box(*np.ptp(corners, axis=0))), np.eye(3), np.mean(corners, axis=0)


def solids(settings, run):
    """Return those of the tool and those in its way, each with the number of axes between it and the workpiece."""
    machine, plan = settings["machine"], settings.get("plan", {})
    chain, station, offset = machine["chain"], run["position_mm"], np.array(run.get("offset_mm", [0, 0, 0]))
    tables, heads = (list(part) for part in re.split("[XYZ]+", chain))
    pivots = [machine[name].get("centre_mm", [0, 0, 0]) for name in heads]
    housing = plan.get("housing_radius_mm", 100 if tables or heads else 40)
    nose = min([0, *(pivot[2] - 50 for pivot in pivots)])
    foot = pivots[0][2] if pivots else nose
    tool = [(len(tables) + 3, rod([0, 0, foot], [0, 0, 1500], housing)), (len(chain), ball(offset, 20))]
    if pivots:
        tool.append((len(chain), rod([0, 0, nose], pivots[-1], housing)))
    for ends in pairwise([[0, 0, nose], [0, 0, offset[2]], offset]):
        if not np.allclose(*ends):
            tool.append((len(chain), rod(*ends, 20)))

    if tables:
        *middle, face = machine[tables[0]]["centre_mm"]
        face = plan.get("table_face_mm", face)
        radius = plan.get("table_radius_mm", min(np.ptp(machine["x_mm"]), np.ptp(machine["y_mm"])) / 2)
        table = rod([*middle, face - 150], [*middle, face], radius)
    else:
        face = plan["table_face_mm"]
        table = block([[-9000, -9000, face - 500], [9000, 9000, face]])
    fixed = [(0, table), (0, rod([*station[:2], face], [*station[:2], station[2] + 80], 110))]
    boxes = plan.get("keep_out_mm", [])
    for corners, link in zip(boxes, plan.get("keep_out_on", ["table"] * len(boxes)), strict=True):
        fixed.append(({"table": 0, "cradle": 1, "base": len(tables)}[link], block(corners)))
    return tool, fixed


def frames(machine, positions):
    """Return (n, 4, 4) for the workpiece and for the end of each axis of the chain."""
    result = [np.tile(np.eye(4), (len(positions), 1, 1))]
    for name in machine["chain"]:
        motion, axis = result[0].copy(), "XYZABC".index(name)
        if axis < 3:
            motion[:, axis, 3] = positions[:, axis]
        else:
            centre = np.array(machine[name].get("centre_mm", [0, 0, 0]))
            direction = machine[name].get("direction", np.eye(3)[axis - 3])
            motion[:, :3, :3] = Rotation.from_rotvec(np.outer(positions[:, axis], direction), degrees=True).as_matrix()
            motion[:, :3, 3] = centre - motion[:, :3, :3] @ centre
        result.append(result[-1] @ motion)
    return result


def nearest_mm_and_tilt_deg(folder, rs274):
    """Return the least distance between two solids in all programs of a plan, and the greatest tilt of its table."""
    settings, nearest, tilt = tomllib.loads(Path(folder, "campaign.toml").read_text(encoding="utf-8")), np.inf, 0.0
    for run in settings["run"]:
        ends = program_positions(Path(folder, "programs", run["file"]).with_suffix(".ngc"), rs274)
        counts = np.ceil(np.max(np.abs(np.diff(ends, axis=0)) / np.repeat([STEP_MM, STEP_DEG], 3), axis=1)).astype(int)
        path = np.vstack([np.linspace(*pair, count + 1) for pair, count in zip(pairwise(ends), counts, strict=True)])
        links, (tool, fixed) = frames(settings["machine"], path), solids(settings, run)
        tilt = max(tilt, np.degrees(np.arccos(links[tool[0][0]][:, 2, 2].min().clip(-1, 1))))
        for pair in product(tool, fixed):
            step = 0
            while step < len(path):
                for link, (solid, turn, middle) in pair:
                    frame = links[link][step]
                    solid.setTransform(fcl.Transform(frame[:3, :3] @ turn, frame[:3, :3] @ middle + frame[:3, 3]))
                distance = fcl.distance(pair[0][1][0], pair[1][1][0])
                nearest, step = min(nearest, distance), step + max(1, int((distance - FAR_MM) / FARTHEST_STEP_MM))
    return nearest, tilt
