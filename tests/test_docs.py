"""The commands and examples in the docs run, page by page."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from campaigns import copy_examples, run_demo
from campaigns.campaign.description import read_description
from uncertainty import MonteCarlo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    run_demo(folder / "demo", monte_carlo=MonteCarlo(trials=0))
    copy_examples(folder / "examples")
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
@pytest.mark.long
def test_the_examples_run(page, start, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(start, tmp_path / "work"))
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else ():
            done = cli(*shlex.split(line)[1:])
            assert done.status == 0, f"{line}\n{done.out}{done.err}"
            assert done.err.splitlines()[-1].startswith("Wrote "), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_campaign_template_holds_every_key(start, tmp_path):
    text = re.sub(r"^# (?=\[|\w+ = )", "", (start / "examples/planning/campaign.toml").read_text(), flags=re.MULTILINE)
    (tmp_path / "campaign.toml").write_text(text)
    settings = read_description(tmp_path).settings
    for section in (settings, settings.run[0], *(value for _, value in settings if hasattr(value, "model_fields_set"))):
        missing = type(section).model_fields.keys() - section.model_fields_set
        missing -= set("ABC")  # the five-axis example shows those
        assert missing <= (settings.files.model_fields_set if section is settings.run[0] else set())


def test_the_architecture_names_every_folder():
    rows = (ROOT / "docs/methods/architecture.md").read_text("utf-8").splitlines()
    for package in ("multilat", "mmt", "uncertainty", "campaigns"):
        named = re.findall(r"`(\w+)`", next(row for row in rows if row.startswith(f"| `{package}`")))[1:]
        assert set(named) == {path.parent.name for path in (ROOT / package).glob("*/__init__.py")}
