"""LinuxCNC's whole controller, without hardware or display, and an exact machine on its motors.

The controller runs in real time, and only one can run on a computer.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

NOBODY = 65534  # the real-time part refuses to run as root
SPEED_MM_PER_S, ACCELERATION_MM_PER_S2 = 500, 5000

# The lines that the manual gives its reader.
SAMPLER = """loadrt sampler depth=4000 cfg=ffff
loadrt integ names=clock
addf clock servo-thread
addf sampler.0 servo-thread
setp clock.in 1
net seconds clock.out sampler.0.pin.0
net x-logged joint.0.pos-fb sampler.0.pin.1
net y-logged joint.1.pos-fb sampler.0.pin.2
net z-logged joint.2.pos-fb sampler.0.pin.3
"""
HAL = f"""loadrt trivkins coordinates=xyz
loadrt motmod servo_period_nsec=1000000 num_joints=3
addf motion-command-handler servo-thread
addf motion-controller servo-thread
net enable iocontrol.0.user-enable-out iocontrol.0.emc-enable-in
{SAMPLER.replace("depth=4000 cfg=ffff", "depth=4000,4000 cfg=ffff,ffff")}
addf sampler.1 servo-thread
net seconds sampler.1.pin.0
""" + "".join(f"net motor-{n} joint.{n}.motor-pos-cmd joint.{n}.motor-pos-fb sampler.1.pin.{n + 1}\n" for n in range(3))
INI = f"""[EMC]
VERSION = 1.1
MACHINE = exact
NML_FILE = local.nml
[DISPLAY]
DISPLAY = ./operator
[TASK]
TASK = milltask
CYCLE_TIME = 0.005
[RS274NGC]
PARAMETER_FILE = machine.var
[EMCMOT]
EMCMOT = motmod
SERVO_PERIOD = 1000000
COMM_TIMEOUT = 5
[EMCIO]
EMCIO = io
CYCLE_TIME = 0.1
TOOL_TABLE = tool.tbl
[HAL]
HALFILE = machine.hal
[KINS]
KINEMATICS = trivkins coordinates=xyz
JOINTS = 3
[TRAJ]
COORDINATES = X Y Z
LINEAR_UNITS = mm
ANGULAR_UNITS = degree
MAX_LINEAR_VELOCITY = {SPEED_MM_PER_S}
"""


def _axis_sections(number, travel, tables, file_type):
    letter, limits = "XYZ"[number], f"MIN_LIMIT = {travel[0] - 1}\nMAX_LIMIT = {travel[1] + 1}\n"
    table = f"COMP_FILE = {tables}/{letter.lower()}.comp\nCOMP_FILE_TYPE = {file_type}\n" if tables else ""
    # A joint needs some reserve to take up the table's steps at a reversal.
    return (
        f"[AXIS_{letter}]\n{limits}MAX_VELOCITY = {SPEED_MM_PER_S}\nMAX_ACCELERATION = {ACCELERATION_MM_PER_S2}\n"
        f"[JOINT_{number}]\nTYPE = LINEAR\n{limits}MAX_VELOCITY = {1.2 * SPEED_MM_PER_S}\n"
        f"MAX_ACCELERATION = {2 * ACCELERATION_MM_PER_S2}\nFERROR = 5\nMIN_FERROR = 5\nHOME_SEQUENCE = 0\n{table}"
    )


def run_on_controller(jobs, travel, tables=None, file_type=1):
    """Run each (program, its trace) with the tables of a folder; return (n,) times and the (n, 3) motors' positions."""
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        home.chmod(0o777)
        shipped = Path("/usr/share/linuxcnc/linuxcnc.nml").read_text()
        axes = "".join(_axis_sections(number, own, tables, file_type) for number, own in enumerate(travel))
        files = {
            "machine.ini": INI + axes,
            "machine.hal": HAL,
            "local.nml": shipped.replace("TCP=5005", ""),  # so that nothing listens on the network
            "tool.tbl": "",
            "job.json": json.dumps([[str(one) for one in job] for job in jobs]),
            "operator": f"#!/bin/sh\nexec /usr/bin/python3 {Path(__file__).with_name('linuxcnc_operator.py')}\n",
        }
        for file, text in files.items():
            (home / file).write_text(text)
        (home / "operator").chmod(0o755)
        environment = {"PATH": os.defpath + ":/usr/sbin:/sbin", "HOME": name, "RTAPI_FIFO_PATH": f"{name}/fifo"}
        environment |= {} if os.getuid() else {"RTAPI_UID": str(NOBODY)}
        done = subprocess.run(
            ["linuxcnc", "-r", home / "machine.ini"],
            cwd=home,
            env=environment,
            input="",
            capture_output=True,
            text=True,
        )
        assert (home / "finished").exists(), done.stdout + done.stderr
        rows = pd.read_csv(home / "motors", sep=r"\s+", names=range(4), na_values="overrun").dropna().to_numpy()
    return rows[:, 0], rows[:, 1:]


def carriages(motors, backlash_um):
    """Return where the motors drag their carriages. Each lies still until its screw has crossed the whole gap.

    ``backlash_um`` gives the (n, 3) gaps at (n, 3) positions.
    """
    half_mm, result = 5e-4 * backlash_um(motors), np.empty_like(motors)
    for axis in range(3):
        place, lows, highs = motors[0, axis], *(motors[:, axis] + sign * half_mm[:, axis] for sign in (-1, 1))
        result[:, axis] = [
            place := min(max(place, low), high) for low, high in zip(lows.tolist(), highs.tolist(), strict=True)
        ]
    return result
