"""The engine against the worked examples of JCGM 101 and of the GUM."""

import numpy as np
import pandas as pd
import pytest

from multilat import GeometryError, InputError
from uncertainty.engine.coverage import coverage_factor
from uncertainty.engine.monte_carlo import MonteCarlo, run_trials
from uncertainty.engine.statistics import numerical_tolerance, validates


def mass(m_R, dm_R, rho_a, rho_W, rho_R):
    return (m_R + dm_R) * (1 + (rho_a - 1.2) * (1 / rho_W - 1 / rho_R)) - 100000


def gauge_block(L_s, D, d1, d2, alpha_s, theta0, Delta, d_alpha, d_theta):
    return L_s + D + d1 + d2 - L_s * (d_alpha * (theta0 + Delta) + alpha_s * d_theta) - 50000000


def formula(case):
    return {"9.3": mass, "9.5": gauge_block, "m-h1": gauge_block}.get(
        case.removeprefix("jcgm101-").removeprefix("gu"), lambda *x: sum(x)
    )


def draw(row, rng, count):
    size = row.parameter * (np.sqrt(3) if (row.distribution, row.parameter_kind) == ("rectangular", "sd") else 1)
    shapes = {
        "normal": lambda: rng.normal(size=count),
        "t": lambda: rng.standard_t(row.dof, count),
        "rectangular": lambda: rng.uniform(-1, 1, count),
        "arcsine": lambda: np.sin(rng.uniform(0, 2 * np.pi, count)),
        "curvilinear_trapezoid": lambda: (
            rng.uniform(-1, 1, count) * (1 + rng.uniform(-1, 1, count) * row.limit_half_width / size)
        ),
    }
    return row.centre + size * shapes[row.distribution]()


@pytest.fixture(scope="module")
def inputs(published):
    table = pd.read_csv(published / "standards" / "uncertainty-inputs.csv")
    return {case: list(rows.itertuples()) for case, rows in table.groupby("case")}


@pytest.fixture(scope="module")
def results(published):
    return (
        pd.read_csv(published / "standards" / "uncertainty-results.csv")
        .set_index(["case", "method", "quantity"])
        .sort_index()
    )


def model(case, inputs):
    return lambda rng, count: (
        formula(case)(*(draw(row, rng, count) for row in inputs[case]))[None],
        np.ones(count, bool),
    )


def linear(case, inputs):
    """The estimate, and each input's variance contribution and degrees of freedom."""
    rows = inputs[case]
    centre = np.array([row.centre for row in rows])
    divisors = [
        np.sqrt(2 if row.distribution == "arcsine" else 3) if row.parameter_kind == "half_width" else 1 for row in rows
    ]
    steps = np.diag([row.parameter for row in rows]) / divisors
    variances = np.array(
        [(formula(case)(*(centre + step)) - formula(case)(*(centre - step))) ** 2 / 4 for step in steps]
    )
    return formula(case)(*centre), variances, np.nan_to_num([row.dof for row in rows], nan=np.inf)


def assert_reproduces(found, expected):
    for quantity, row in expected.iterrows():
        if quantity != "dof_eff":
            assert found[quantity] == pytest.approx(row.recomputed, abs=row.tolerance), quantity


@pytest.mark.parametrize("clause", ["9.2.2", "9.2.3", "9.2.4", "9.3", "9.5"])
def test_a_million_trials_give_the_results_of_jcgm_101(clause, inputs, results):
    case = f"jcgm101-{clause}"
    expected = results.loc[case, "mcm"]
    summary = run_trials(model(case, inputs), MonteCarlo(trials=10**6), batch=10**4, coverage=expected.coverage.iloc[0])
    found = {"y": summary.mean, "u": summary.standard_uncertainty, "low": summary.low, "high": summary.high}
    assert_reproduces({name: value[0] for name, value in found.items()}, expected)


@pytest.mark.parametrize("case", ["gum-h1", "jcgm101-9.5", "jcgm101-9.3"])
def test_the_coverage_factor_gives_the_linear_results(case, inputs, results):
    expected = results.loc[case, "gum"]
    y, variances, dof = linear(case, inputs)
    u, k = np.sqrt(variances.sum()), coverage_factor(variances, dof, expected.coverage.iloc[0])
    assert_reproduces({"y": y, "u": u, "k": k, "U": k * u, "low": y - k * u, "high": y + k * u}, expected)


@pytest.mark.parametrize(("clause", "digits", "verdict"), [("9.2.2", 2, True), ("9.2.4", 2, False), ("9.3", 1, False)])
def test_validation_gives_the_published_verdicts(clause, digits, verdict, inputs):
    case = f"jcgm101-{clause}"
    summary = run_trials(model(case, inputs), MonteCarlo(digits=digits, validate=True), batch=10**4)
    y, variances, _ = linear(case, inputs)
    u = np.sqrt(variances.sum(keepdims=True))
    assert validates(summary, y, 1.96 * u, numerical_tolerance(u, digits)).tolist() == [verdict]


def test_the_adaptive_rule_runs_longer_for_a_closer_tolerance(inputs):
    def run(**settings):
        return run_trials(model("jcgm101-9.2.2", inputs), MonteCarlo(**settings), batch=10**4)

    assert run(digits=1).trials == 20_000
    close = run(digits=2, validate=True)
    assert close.trials > 100_000
    assert close.high[0] == pytest.approx(3.92, abs=0.02)


def test_failed_trials_are_counted_and_kept_out():
    def fragile(share):
        return lambda rng, count: (np.where((x := rng.random((1, count))) < share / 2, np.nan, x), x[0] < 1 - share / 2)

    summary = run_trials(fragile(0.2), MonteCarlo(trials=10_000))
    assert (summary.trials, summary.failed) == (10_000, pytest.approx(2000, abs=150))
    assert summary.high[0] == pytest.approx(0.88, abs=0.01)
    with pytest.raises(GeometryError, match="found no solution"):
        run_trials(fragile(0.9), MonteCarlo(trials=1000))


@pytest.mark.parametrize(
    "settings", [{"trials": 10**9}, {"trials": 1}, {"jobs": 0}, {"digits": 3}, {"trials": 0, "digits": 1}]
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError):
        MonteCarlo(**settings)
