import pandas as pd
import pytest
from distributed import LocalCluster

from campaigns import plan_campaign, run_study
from tests.mmt.support import codes
from uncertainty.planning import Goal

STUDY = """
trials = 0
[machine]
chain = "XYZ"
x_mm = [0, 600]
y_mm = [0, 400]
z_mm = [0, 300]
step_mm = 100
[uncertainty]
scale_reading_um = 0
scale_resolution_um = 0
reflector_mounting_mm = 0
[sweep]
environment_factor = [1, 2, 3]
method = ["global", "axis"]
"""


def test_an_interrupted_study_resumes_and_scales_with_its_source(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)

    def interrupt(label, done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(tmp_path / "s.toml", tmp_path, progress=interrupt)
    assert run_study(tmp_path / "s.toml", tmp_path).reused == 4
    u17 = pd.read_csv(tmp_path / "study.csv").query("quantity == 'U17' and method == 'axis'").value.to_numpy()
    assert u17 / u17[0] == pytest.approx([1, 2, 3], rel=1e-3)
    (tmp_path / "s.toml").write_text(STUDY.replace("scale_reading_um = 0", "scale_reading_um = 1"))
    assert run_study(tmp_path / "s.toml", tmp_path).reused == 0


def test_an_unknown_sweep_gets_a_suggestion(cli, tmp_path):
    (tmp_path / "s.toml").write_text("[sweep]\ncube_point = [20]")
    assert "Did you mean cube_points?" in cli("study", tmp_path / "s.toml", "--out", tmp_path).err


@pytest.mark.long
def test_one_seed_gives_one_result_on_one_worker_on_two_and_on_dask(cli, folder, tmp_path):
    def errors(*options):
        assert cli("calibrate", folder, "--out", tmp_path, "--trials", 1200, *options).status == 0
        return (tmp_path / "errors.csv").read_bytes()

    alone = errors("--seed", 5)
    assert errors("--seed", 5, "--jobs", 2) == alone
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert errors("--seed", 5, "--scheduler", cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks > 0
    assert errors("--seed", 6) != alone


def test_a_planned_layout_lends_its_machine_and_sources(cli, tmp_path):
    (tmp_path / "campaign.toml").write_text(STUDY[STUDY.index("[machine]") : STUDY.index("[sweep]")] + "drift_um = 1")
    planned = plan_campaign(tmp_path, tmp_path / "plan", Goal(runs=6, lengths=400), keys={"room": "white noise"}).plan
    (tmp_path / "s.toml").write_text('trials = 0\n[case]\nlayout = "plan"\n[sweep]\noffset_length_mm = [50, 150]')
    study = run_study(tmp_path / "s.toml", tmp_path)
    u17 = study.table.query("quantity == 'U17'").value
    assert u17.tolist() == pytest.approx([planned.evaluations["global"].indicators.u17] * 2, rel=0.01)
    assert codes(study) == ["no-effect"]
    assert cli("simulate", tmp_path / "plan", "--stations", 6, "--out", tmp_path / "again").status == 2


@pytest.mark.long
def test_a_study_plans_for_each_number_of_stations(cli, tmp_path):
    head = STUDY[: STUDY.index("[sweep]")]
    (tmp_path / "s.toml").write_text(f'{head}[case]\nlayout = "optimised"\nruns = 6\n[sweep]\nstations = [4, 6]')
    assert run_study(tmp_path / "s.toml", tmp_path).table.query("quantity == 'U17'").value.nunique() == 2
    for text, cause in (
        ("stations = [4]", "is for layout"),
        ('layout = ["optimised"]\nstations = [3]', "Give 4 to 12"),
    ):
        (tmp_path / "s.toml").write_text(f"{head}[sweep]\n{text}")
        assert cause in cli("study", tmp_path / "s.toml", "--out", tmp_path).err
