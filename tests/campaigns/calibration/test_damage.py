"""Edited records, absurd numbers and killed commands: a refusal or a sound result, and never a traceback."""

import json
import re
import shutil
import subprocess
import sys
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from campaigns import Calibration, export_tables, read_calibration, read_map
from campaigns.files.output import write_files
from campaigns.report import report_files, sections, working_report
from campaigns.report.summary import Summary
from multilat import InputError
from tests.campaigns.conftest import edit

EDITS = {
    "sorted": lambda record: record["errors"].sort(key=lambda row: row["error"]),
    "unit": lambda record: record["errors"][6].update(unit="mm", value=record["errors"][6]["value"] / 1000),
    "value": lambda record: record["errors"][6].update(value=0.0),
    "covariance": lambda record: record.update(covariance=(np.array(record["covariance"]) / 4).tolist()),
    "chain": lambda record: record["machine"].update(chain="YXZ"),
    "reference": lambda record: record["machine"].update(reference_mm=[100, 0, 0]),
    "findings": lambda record: record.update(findings=[]),
    "no seal": lambda record: record.pop("seal"),
    "no station": lambda record: record["stations"].pop(3),
    "no residuals": lambda record: record.update(residuals=[]),
    "huge integer": lambda record: record.update(truth=10**400),
}
ABSURD = ["1e-320", "1e308", "-1e308", "nan", "inf", "0", "-1", "1e9", "", "1" * 400, "x", "0.0000001"]


@pytest.mark.parametrize("name", EDITS)
def test_an_edited_record_is_refused(cli, results, tmp_path, name):
    record = json.loads((results / "calibration.json").read_bytes())
    EDITS[name](record)
    (tmp_path / "calibration.json").write_text(json.dumps(record))
    done = cli("report", tmp_path, "--out", tmp_path / "o")
    assert (done.status, "is damaged" in done.err, (tmp_path / "o").exists()) == (2, True, False)


def test_a_record_that_another_program_saved_again_still_opens(results, tmp_path):
    record = json.loads((results / "calibration.json").read_bytes())
    (tmp_path / "calibration.json").write_text(json.dumps(record, indent=1, sort_keys=True))
    assert read_calibration(tmp_path).name == read_calibration(results).name


def damaged(record, rng):
    """Change one entry anywhere in a record."""
    path = []
    while (
        isinstance(entry := reduce(getitem, path, record), dict | list) and entry and (not path or rng.random() < 0.85)
    ):
        path.append(rng.choice(sorted(entry)) if isinstance(entry, dict) else rng.integers(len(entry)))
    parent, others = reduce(getitem, path[:-1], record), [None, [], {}, "x", 0, -1, 1e308, 1e-320, 1e12, True, [[]]]
    if rng.random() < 0.2:
        del parent[path[-1]]
    else:
        parent[path[-1]] = others[rng.integers(len(others))]
    return path


@pytest.mark.long
def test_any_damage_to_a_record_is_refused_or_harmless(results, tmp_path, monkeypatch):
    for module in (sections, working_report):  # figures are slow, and tested apart
        for name in [name for name in vars(module) if name.endswith("_figure")] + ["svg"]:
            monkeypatch.setattr(module, name, lambda *arguments: "")
    monkeypatch.setattr(Calibration, "plot", lambda *arguments, **options: "")
    text, rng, refused = (results / "calibration.json").read_text("utf-8"), np.random.default_rng(0), 0
    values = read_calibration(results).error_map.values
    for _ in range(150):
        record = json.loads(text)
        path = damaged(record, rng)
        (tmp_path / "calibration.json").write_text(json.dumps(record))
        try:
            calibration = read_calibration(tmp_path)
            report_files(Summary(calibration), tmp_path)
        except InputError:
            refused += 1
        else:
            assert np.array_equal(calibration.error_map.values, values), path
    assert refused > 75


@pytest.mark.parametrize("name", ["etalon-1.exc", "etalon-2.exc", "isg.csv"])
def test_an_absurd_number_is_refused_with_its_line(cases, name):
    with pytest.raises(InputError, match=r"line \d+: no machine has"):
        read_map(cases / "results/absurd-numbers" / name)


@pytest.mark.parametrize("kind", ["isg", "etalon", "errors.csv"])
def test_any_number_in_a_map_gives_a_result_or_a_refusal(results, tmp_path, kind):
    path = results / kind
    if kind != "errors.csv":
        path = export_tables(read_map(results).error_map, kind, tmp_path).paths[0]
    text, rng, refused = path.read_text("utf-8"), np.random.default_rng(0), 0
    numbers = list(re.finditer(r"-?\d+(\.\d+)?", text))
    for _ in range(120):
        at = numbers[rng.integers(len(numbers))]
        (tmp_path / "map.txt").write_text(text[: at.start()] + rng.choice(ABSURD) + text[at.end() :], encoding="utf-8")
        try:
            assert np.isfinite(read_map(tmp_path / "map.txt", chain="XYZ").error_map.error_um([[300, 200, 100]])).all()
        except InputError:
            refused += 1
    assert 30 < refused < 120


def test_calibrating_again_sets_the_old_certificate_aside(cli, folder, results, tmp_path):
    shutil.copy(results / "calibration.json", tmp_path)
    for name in ("report.pdf", "certificate.xml"):
        (tmp_path / name).write_text("signed")
    edit(folder / "campaign.toml", "[[run]]", "[[run]]\nexclude_rows = [5]")
    done = cli("calibrate", folder, "--out", tmp_path, "--trials", 0)
    assert "report.pdf is now outdated-report.pdf" in done.err
    assert (tmp_path / "outdated-certificate.xml").read_text() == "signed"
    assert not (tmp_path / "certificate.xml").exists()


_WAITING = """
import sys, time, pathlib
from campaigns.cli import app, main
from campaigns.files.output import replacing

@app.command()
def wait():
    with replacing([pathlib.Path(sys.argv[1], "errors.csv")]):
        print(flush=True)
        time.sleep(60)

main(["wait"])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM")
@pytest.mark.parametrize(("signal", "left"), [("terminate", 0), ("kill", 1)])
def test_drafts_do_not_outlast_a_kill(tmp_path, signal, left):
    with subprocess.Popen([sys.executable, "-c", _WAITING, tmp_path], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        write_files({tmp_path / "other.csv": ""})
        assert len(list(tmp_path.glob(".*"))) == 1  # the draft of a running command stays
        getattr(process, signal)()
    assert len(list(tmp_path.glob(".*"))) == left
    write_files({tmp_path / "other.csv": ""})
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(("limit", "status"), [("A=20", 0), ("A=2", 1)])
def test_a_closed_pipe_leaves_the_verdict_its_status(cases, limit, status):
    runs = cases / "results/closed-pipe-verdict/positioning.csv"
    command = [
        sys.executable,
        "-m",
        "campaigns",
        "verify",
        "runs",
        runs,
        "--limit-um",
        limit,
        "--uncertainty-um",
        "0.2",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
    assert process.returncode == status


def test_control_characters_and_missing_glyphs(cli, folder, tmp_path):
    pytest.importorskip("typst", reason="needs the extra pdf")
    edit(folder / "campaign.toml", 'station = "A"', 'station = "A\\u000b\\u0001"')
    edit(folder / "campaign.toml", "[machine]", '[machine]\nname = "M"\nserial_number = "1"')
    with (folder / "campaign.toml").open("a") as file:
        file.write('\n[laboratory]\nname = "L\\uFFFE \\U00030000"\naddress = "A"\ncountry = "FR"\nresponsible = "R"\n')
        file.write('[customer]\nname = "C"\naddress = "A"\n[certificate]\nnumber = "1"\ndate = 2026-01-15\n')
    assert cli("calibrate", folder, "--out", tmp_path, "--trials", 0).status == 0
    done = cli("report", tmp_path, "--out", tmp_path, "--pdf", "--xlsx", "--dcc")
    assert (done.status, "No installed font has the letters \U00030000 (CJK)" in done.err) == (0, True)
    assert "\ufffe" not in (tmp_path / "certificate.xml").read_text("utf-8")
