"""What goes wrong, or is still missing, while a campaign is being measured."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, check_campaign
from multilat import InputError
from tests.campaigns.conftest import LINEAR


def test_the_first_run_of_a_five_axis_plan_is_no_fault(cli, cases):
    done = cli("check", cases / "five-axis" / "check-first-runs")
    assert (done.status, "unchecked" in done.out, "mend" in done.out) == (0, True, False)


def test_waiting_runs_count_before_new_ones_are_advised(cases, tmp_path):
    folder = shutil.copytree(cases / "results" / "halfway-advice", tmp_path / "c")
    (missing,) = check_campaign(folder).missing
    assert missing.startswith("Nothing but the 5 planned runs")
    measured, first, waiting = (folder / "campaign.toml").read_text(encoding="utf-8").partition("04-B")
    like_the_first = "offset_mm = [0, -150, 0]\nposition_mm = [465, -300, -900]"
    waiting = re.sub(r"(offset_mm = .*\n)?position_mm = .*", like_the_first, waiting)
    (folder / "campaign.toml").write_text(measured + first + waiting, encoding="utf-8")
    assert check_campaign(folder).missing[0].startswith("Even with the 5 planned runs")


def test_an_angle_shown_from_0_to_360_is_taken_into_its_travel(cases, tmp_path):
    source = cases / "five-axis" / "a-axis-0-360"
    for path in shutil.copytree(source, tmp_path / "c").glob("0*.csv"):
        table = pd.read_csv(path)
        assert table.a_deg.max() > 260
        table.assign(a_deg=(table.a_deg + 180) % 360 - 180).to_csv(path, index=False)
    wrapped, signed = (calibrate(one, monte_carlo=LINEAR).error_map for one in (source, tmp_path / "c"))
    assert wrapped.values == pytest.approx(signed.values, abs=1e-3)
    shown, true = (wrapped.error_um([300, 250, -200], angles_deg=[a_deg, 20]) for a_deg in (350, -10))
    assert np.array_equal(shown, true)
    with pytest.raises(InputError, match="200"):
        wrapped.error_um([300, 250, -200], angles_deg=[200, 20])


def test_swapped_files_of_a_five_axis_campaign_are_named(cases):
    folder = cases / "five-axis" / "five-axis-files-swapped"
    with pytest.raises(InputError, match=r"01-A\.csv .* 02-A\.csv the other way round\. The two files are swapped"):
        calibrate(folder, monte_carlo=LINEAR)
    assert [run.verdict for run in check_campaign(folder).runs] == ["mend"] * 2 + ["sound"] * 6
