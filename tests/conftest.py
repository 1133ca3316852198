import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from campaigns.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

REFERENCE = Path(os.environ.get("MULTILAT_REFERENCE", Path(__file__).parents[2] / "shared" / "reference"))


def need(found, what):
    """Skip without something from outside the project; in CI, fail instead."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")
    return found


def pytest_collection_modifyitems(items):
    """The real controller runs in real time and leaves its core idle, so it starts first, beside the rest."""
    items.sort(key=lambda item: item.path.name != "test_real_controller.py")


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """The test workers already fill the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def reference():
    """Other people's files, read in place."""
    need(REFERENCE.is_dir(), "The reference data (set MULTILAT_REFERENCE)")
    return REFERENCE


@pytest.fixture(scope="session")
def published():
    """Figures from the literature, with their sources."""
    return Path(__file__).parent / "published"


@pytest.fixture(scope="session")
def cases():
    """Small inputs of our own, each of which once gave a wrong result."""
    return Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def chromium():
    return need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")


@pytest.fixture(scope="session")
def rs274():
    return need(shutil.which("rs274"), "LinuxCNC's interpreter rs274")


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process: ``cli("predict", map_path, points_path)``."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
