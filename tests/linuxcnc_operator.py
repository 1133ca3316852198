"""LinuxCNC's DISPLAY: an operator who switches on, homes, and runs programs. It needs Debian's own Python.

``job.json`` in the working folder lists each program with the name of its trace. Between the last two pauses of a
program, halsampler writes that trace as the manual describes. A second one logs the motors throughout, into ``motors``.
"""

import json
import subprocess
import time
from pathlib import Path

import linuxcnc

POLL_S, PATIENCE_S = 0.02, 1200
command, status, errors = linuxcnc.command(), linuxcnc.stat(), linuxcnc.error_channel()


def wait_until(done):
    deadline = time.monotonic() + PATIENCE_S
    while status.poll() or not done():
        error = errors.poll()
        if error and error[0] in (linuxcnc.NML_ERROR, linuxcnc.OPERATOR_ERROR) and "realtime delay" not in error[1]:
            raise SystemExit(f"LinuxCNC says: {error[1]}")
        if time.monotonic() > deadline:
            raise SystemExit("LinuxCNC does not answer.")
        time.sleep(POLL_S)


def record(path, channel, header=""):
    Path(path).write_text(header)
    with Path(path).open("a") as stream:
        return subprocess.Popen(["halsampler", "-c", str(channel)], stdout=stream)


def stop(sampler):
    sampler.terminate()
    sampler.wait()


def run(program, trace):
    command.mode(linuxcnc.MODE_AUTO)
    command.wait_complete()
    command.program_open(program)
    command.auto(linuxcnc.AUTO_RUN, 0)
    sampler = None
    for still_to_come in reversed(range(Path(program).read_text().splitlines().count("M0"))):
        wait_until(lambda: status.interp_state == linuxcnc.INTERP_PAUSED)
        time.sleep(0.2)
        if sampler:
            stop(sampler)
        sampler = record(trace, 0, "time_s x_mm y_mm z_mm\n") if still_to_come == 1 else None
        time.sleep(0.3)
        command.auto(linuxcnc.AUTO_RESUME)
        command.wait_complete()
    wait_until(lambda: status.interp_state == linuxcnc.INTERP_IDLE)


motors = record("motors", 1)
for state in (linuxcnc.STATE_ESTOP_RESET, linuxcnc.STATE_ON):
    command.state(state)
    command.wait_complete()
command.home(-1)
wait_until(lambda: all(status.homed[:3]))
for job in json.loads(Path("job.json").read_text()):
    run(*job)
stop(motors)
Path("finished").touch()
