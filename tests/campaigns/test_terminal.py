"""What a person sees in a terminal."""

import sys

import pytest

from campaigns.cli.terminal import merged_notes, show, show_table
from multilat.errors import Finding

SENTENCE = "The uncertainty of the largest volumetric error is limited most by the interferometer's noise. " * 3


@pytest.mark.parametrize("columns", [80, 120])
def test_no_word_or_number_is_broken(columns, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    header = ["file", "why", *(f"repositioning{number} (%)" for number in range(9))]
    row = ["03-B-positions.csv", SENTENCE, *(f"{number}.25 ± 0.13" for number in range(9))]
    show(SENTENCE)
    show_table("Runs", header, [row], labels=2)
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= columns
    assert {word for word in printed.split() if "─" not in word} == set(" ".join(["Runs", *header, *row]).split())
    assert all(number in printed for number in row[2:])


def test_notes_of_one_kind_are_merged():
    notes = [Finding("unit", f"Run {number} is in mm.", "note") for number in range(3)]
    merged = merged_notes([Finding("stray", "Row 5."), *notes, Finding("air", "Reduced.", "note")], "report.html")
    assert [one.message for one in merged] == ["Run 0 is in mm. (2 more of this kind in report.html.)", "Reduced."]


def test_calibrate_prints_its_headline_before_its_table(cli, folder, tmp_path):
    printed = cli("calibrate", folder, "--out", tmp_path, "--trials", 0).out
    assert printed.lower().index("largest volumetric error") < printed.index("Range of each error")
    assert "U17" not in printed
