"""A short round on LinuxCNC's real controller; the study ``linuxcnc_loop`` makes the whole one."""

import shutil

import numpy as np
import pytest

from campaigns import calibrate, export_tables
from tests.campaigns.conftest import LINEAR
from tests.conftest import need
from uncertainty.planning import Goal
from validation.linuxcnc_loop import Mill, one_round, planned


@pytest.mark.long
def test_tables_from_the_controllers_own_traces_correct_the_machine_on_it(tmp_path):
    need(shutil.which("linuxcnc"), "LinuxCNC's controller")
    rng = np.random.default_rng(0)
    mill, plan = Mill(rng), planned(tmp_path, Goal(runs=4, lengths=190), step_mm=100, dwell_s=0.3)
    before_um, _ = one_round(mill, rng, tmp_path / "first", plan=plan, targets=4, scattered=0)
    calibration = calibrate(tmp_path / "first", monte_carlo=LINEAR)
    assert not any(1 in log.lost_points for log in calibration.logs)  # what the sampler still held is no point
    export = export_tables(calibration, "linuxcnc-1", tmp_path / "tables")
    after_um, rms_um = one_round(mill, rng, tmp_path / "second", tables=tmp_path / "tables", targets=4, scattered=30)
    # So few lengths do not show how the backlash varies by 8 µm; the whole study gets below a tenth.
    assert (before_um.min() > 30, after_um.max() < 10) == (True, True)
    assert rms_um == pytest.approx(export.efficacy.rms_after_um, rel=0.3)  # thirty points give it to a tenth
