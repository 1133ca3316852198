"""Every source alone, on a machine and in a workspace. The study ``sources`` does the same with more campaigns."""

import numpy as np
import pytest

from multilat.residuals.distributions import chi_square_limit
from validation.sources import CASES, SOURCES, compared, declared_keys

FEW_DRAWS = {"wavelength_um_per_m", "scale_temperature_k", "scale_expansion_um_per_m_k", "scale_wander_k"}


@pytest.mark.parametrize("problem", SOURCES)
def test_no_source_is_left_out_here(problem):
    assert set(SOURCES[problem]) == declared_keys(problem)


@pytest.mark.parametrize(("problem", "key"), CASES)
@pytest.mark.long
def test_a_source_changes_the_data_as_its_budget_and_its_trials_say(problem, key):
    # A campaign has one draw of some sources, and at least four of any other that matter. The limits fail once in
    # 1,000.
    campaigns, draws = (24, 24) if key in FEW_DRAWS else (8, 32)
    named, by_trials, by_simulation = compared(problem, key, campaigns, trials=1000)
    assert named == {SOURCES[problem][key][0]}
    assert by_trials == pytest.approx(1, abs=3.3 / np.sqrt(2 * 1000))
    assert chi_square_limit(0.9995, draws) < draws * by_simulation**2 < chi_square_limit(0.0005, draws)
