"""Expanded uncertainties of models whose distributions are known."""

import numpy as np
import pytest
from scipy import stats

from uncertainty import MonteCarlo
from uncertainty.engine import coverage
from uncertainty.engine.coverage import expand

BOTH = np.array([True, True])
VARIANCES = {"a": np.array([3.0, 1.0]), "b": np.array([1.0, 3.0])}


def expanded(draw=None, dof=None, judged=BOTH, failing=0, progress=None, **settings):
    def model(rng, count):
        return draw(rng, (2, count)), np.arange(count) >= failing

    settings = MonteCarlo(jobs=1, **settings)
    return expand(VARIANCES, dof or {}, judged, settings, draw and model, batch=1000, progress=progress)


def normal(rng, size):
    return rng.normal(0, 2, size)


def test_few_degrees_of_freedom_give_students_factor():
    """Welch and Satterthwaite give 4 x 16 and 4 x 16 / 9 degrees, and the second is rounded down to 7."""
    result = expanded(dof={"b": 4})
    assert (result.standard.tolist(), result.linear.tolist(), result.findings) == ([2, 2], [2, 2], ())
    assert result.expanded == pytest.approx(2 * stats.t.ppf(stats.norm.cdf(2), [64, 7]))
    assert expanded().expanded == pytest.approx(4, abs=1e-6)
    assert expanded(dof={"a": 0.1}).expanded[0] == pytest.approx(2 * 13.968, abs=0.01)


def test_normal_trials_keep_the_factor_two():
    steps = []
    result = expanded(lambda rng, size: 1.5 * normal(rng, size), progress=lambda *step: steps.append(step))
    assert (result.standard, result.linear.tolist()) == (pytest.approx(3, rel=0.03), [2, 2])
    assert result.expanded == pytest.approx(2 * result.standard)
    assert (result.findings, result.validated, steps[-1]) == ((), None, (10_000, 10_000))


@pytest.mark.parametrize(("bias", "trials", "widened"), [(0.3, 10_000, True), (-0.3, 10_000, True), (0.3, 400, False)])
def test_a_bias_widens_the_interval_once_the_trials_show_it(bias, trials, widened):
    def biased(_, size):
        return np.tile(2 * stats.norm.ppf((np.arange(size[1]) + 0.5) / size[1]) + bias, (2, 1))

    assert expanded(biased, trials=trials).expanded == pytest.approx(2 * 1.96 + 0.3 if widened else 4, abs=0.015)


@pytest.mark.parametrize(
    ("options", "due"),
    [
        ({"trials": 200}, [("few-trials", "note", "unsure by 5 %")]),
        ({"trials": 1000}, []),
        ({"trials": 2000, "failing": 3}, [("failed-trials", "warning", "6 of 2,000")]),
        ({"validate": True}, [("validation", "note", "trials confirm the linear propagation to 1 digit")]),
    ],
)
def test_what_is_said_of_the_trials(options, due):
    findings = expanded(normal, **options).findings
    assert [(one.code, one.level) for one in findings] == [one[:2] for one in due]
    assert all(words in one.message for one, (*_, words) in zip(findings, due, strict=True))


def test_only_the_judged_outputs_decide_the_validation():
    def second_is_wider(rng, size):
        return normal(rng, size) * [[1], [1.2]]

    assert expanded(second_is_wider, judged=np.array([True, False]), validate=True).validated is True
    result = expanded(second_is_wider, validate=True)
    assert (result.validated, "do not confirm" in result.findings[0].message) == (False, True)


def test_trials_that_reach_their_limit_are_not_called_stable(monkeypatch):
    monkeypatch.setattr(coverage, "MAX_TRIALS", 20_000)
    assert [one.code for one in expanded(normal, digits=1).findings] == ["not-stable"]
    assert expanded(normal, trials=20_000).findings == ()


def test_small_uncertainties_and_few_trials_are_stated_as_they_are():
    result = expanded(lambda rng, size: normal(rng, size) / 100, trials=21)
    assert result.expanded == pytest.approx(2 * result.standard)
    assert "unsure by 15 %" in result.findings[0].message


def test_the_validation_is_to_one_digit_unless_more_are_asked_for():
    assert expanded(lambda rng, size: 1.04 * normal(rng, size), validate=True).validated is True


def test_an_output_that_is_not_judged_does_not_prolong_the_trials():
    def second_is_wild(rng, size):
        return np.array([normal(rng, size[1]), rng.uniform(1, 4) * normal(rng, size[1])])

    both, first = (expanded(second_is_wild, judged=judged, digits=1) for judged in (BOTH, np.array([True, False])))
    assert first.summary.trials < both.summary.trials
