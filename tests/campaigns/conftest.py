import io

import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, write_calibration
from tests.exact_campaign import corner_layout, measure, write_campaign
from tests.exact_machine import ExactMachine
from uncertainty import MonteCarlo

LINEAR = MonteCarlo(trials=0)


def table(text):
    return pd.read_csv(io.StringIO(text))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


@pytest.fixture(scope="session")
def exact():
    return ExactMachine.random(np.random.default_rng(10), step=100)


@pytest.fixture
def runs(exact):
    return measure(exact, corner_layout(exact), np.random.default_rng(11))


@pytest.fixture
def folder(exact, runs, tmp_path):
    """A clean campaign of the exact machine."""
    return write_campaign(tmp_path / "campaign", exact, runs)


@pytest.fixture(scope="session")
def results(exact, tmp_path_factory):
    """That campaign, calibrated; not to be changed."""
    out = tmp_path_factory.mktemp("results")
    write_campaign(out / "campaign", exact, measure(exact, corner_layout(exact), np.random.default_rng(11)))
    write_calibration(calibrate(out / "campaign", monte_carlo=LINEAR), out)
    return out
