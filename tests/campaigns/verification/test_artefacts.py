"""A granite square and a ball plate, read on the exact machine."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from campaigns import compare, evaluate_plate, evaluate_square, read_map
from multilat import InputError
from tests.campaigns.verification.test_conventional import EYE, readings_at, xyz
from tests.exact_machine import ExactMachine

HEIGHTS = np.arange(0, 401, 50.0)


@pytest.fixture(scope="module", params=["XYZ", "YXZ"])
def machine(request):
    travel = ((0, 400), (0, 400), (0, 400))
    return ExactMachine.random(
        np.random.default_rng(21), chain=request.param, travel=travel, step=100, rotation_urad=20
    )


def square_table(machine, rng, noise_um=0.0):
    """The six positions of Camboulives 2015, annex 1.

    The face has a form of its own, and never stands quite upright.
    """
    lines = []
    for across, letter in enumerate("xy"):
        for placement, (sign, arms) in enumerate(((1, [100]), (-1, [100, -100]))):
            normal = Rotation.from_rotvec(rng.normal(0, 3e-5, 3)).apply(sign * EYE[across])
            for arm in arms:
                offset = arm * EYE[1 - across] + 20 * sign * EYE[across] - 60 * EYE[2]
                readings = np.array([200, 200, 0]) - offset * (1, 1, 0) + np.outer(HEIGHTS, EYE[2])
                gauge_um = 1e3 * machine.position(readings, offset) @ normal + 2 * np.sin(HEIGHTS / 70)
                gauge_um += rng.normal(0, noise_um, len(HEIGHTS)) - gauge_um[0]
                names = {
                    "line": f"{letter}{sign}{arm}",
                    "placement": f"{letter}{placement}",
                    "side": "+-"[placement] + letter,
                }
                columns = xyz(readings) | xyz(np.tile(offset, (len(HEIGHTS), 1)), "offset_{}_mm")
                lines.append(pd.DataFrame(names | columns | {"gauge_um": gauge_um}))
    return pd.concat(lines, ignore_index=True)


def plate_table(machine, rng, noise_um=0.0, plate_um=0.0):
    """A plate of 25 balls, low and high in XY, and upright in XZ and YZ probed from both sides."""
    balls = np.stack(np.meshgrid(*[np.linspace(1, 399, 5)] * 2), axis=-1).reshape(-1, 2)
    true_balls, parts = balls + 1e-3 * rng.normal(0, plate_um, balls.shape), []
    placements = [((0, 1), (0, 0, z), (0, 0, -80)) for z in (1, 399)]
    placements += [
        ((u, 2), 200 * EYE[1 - u] - arm * EYE[1 - u], arm * EYE[1 - u]) for u in (0, 1) for arm in (150, -150)
    ]
    for number, (plane, corner, offset) in enumerate(placements):
        actual = Rotation.from_rotvec(rng.normal(0, 3e-4, 3)).apply(true_balls @ EYE[list(plane)]) + corner + offset
        readings = readings_at(machine, actual, offset) + 1e-3 * rng.normal(0, noise_um, actual.shape)
        columns = xyz(readings) | xyz(np.tile(offset, (25, 1)), "offset_{}_mm")
        parts.append(
            pd.DataFrame({"placement": number, "plate_u_mm": balls[:, 0], "plate_v_mm": balls[:, 1]} | columns)
        )
    return pd.concat(parts, ignore_index=True)


def saved(table, tmp_path):
    table.to_csv(tmp_path / "readings.csv", index=False)
    return tmp_path / "readings.csv"


@pytest.mark.parametrize(("method", "table", "count"), [("square", square_table, 3), ("plate", plate_table, 21)])
def test_without_noise_the_machine_comes_back(cli, machine, tmp_path, method, table, count):
    truth = machine.write_errors_csv(tmp_path / "truth.csv")
    options = ["--map", truth] if method == "square" else []
    path = saved(table(machine, np.random.default_rng(1)), tmp_path)
    outcome = cli("conventional", method, path, "--chain", machine.chain, "--out", tmp_path / "out", *options)
    assert (outcome.status, "Warning" in outcome.err) == (0, False), outcome.err
    result = compare(truth, tmp_path / "out" / "errors.csv", chain=machine.chain).differences
    assert len(result.compared) == count
    assert np.nanmax(np.abs(result.difference)) < 0.03


@pytest.mark.parametrize("method", ["square", "plate"])
@pytest.mark.long
def test_the_uncertainties_hold_over_many_measurements(machine, tmp_path, method):
    profiles, rng = (
        read_map(machine.write_errors_csv(tmp_path / "truth.csv"), chain=machine.chain),
        np.random.default_rng(2),
    )

    def measure(noise_um):
        if method == "square":
            result = evaluate_square(
                saved(square_table(machine, rng, noise_um), tmp_path), profiles=profiles, uncertainty_um=0.3
            )
        else:
            path = saved(plate_table(machine, rng, noise_um, noise_um), tmp_path)
            result = evaluate_plate(path, machine.chain, uncertainty_um=0.3, plate_uncertainty_um=0.3)
        return result.to_frame()

    exact = measure(0.0)
    free = exact["expanded_uncertainty"] > 1e-6
    held = [
        ((one["value"] - exact["value"]).abs() <= one["expanded_uncertainty"])[free].mean()
        for one in map(measure, [0.3] * 60)
    ]
    assert 0.93 <= np.mean(held) <= 0.975


def test_what_the_square_cannot_give_is_named(machine, tmp_path):
    table = square_table(machine, np.random.default_rng(1))
    result = evaluate_square(saved(table, tmp_path), machine.chain)
    assert "xrx, yry, zrx, zry enter these results" in result.findings[-1].message
    result = evaluate_square(saved(table.assign(placement=table["line"]), tmp_path), machine.chain)
    assert [one.name for one in result.errors] == ["ztx", "zty"]
    assert "do not determine zrz" in result.findings[0].message
    with pytest.raises(InputError, match="determine no error"):
        evaluate_square(saved(table[table["side"].str[0] == "+"], tmp_path), machine.chain)


def test_a_plate_in_one_plane_and_a_wrong_ball(machine, tmp_path):
    table = plate_table(machine, np.random.default_rng(1), 1.0)
    result = evaluate_plate(saved(table[table["placement"] == 0], tmp_path), machine.chain, uncertainty_um=0.2)
    assert {"xtx", "yty", "xwy"} >= {one.name for one in result.errors} - {
        "xty",
        "ytx",
        machine.chain[0].lower() + "rz",
    }
    assert {finding.code for finding in result.findings} == {"undetermined", "misfit"}
    table.loc[30, "plate_u_mm"] += 99.5
    with pytest.raises(InputError, match=r"row 32.*from where the plate has it"):
        evaluate_plate(saved(table, tmp_path), machine.chain)
