"""The explorer in Chromium, against Python's own numbers."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

from campaigns import calibrate, read_calibration, write_explorer
from mmt import ErrorMap, Machine, MapTerm, RotaryAxis
from mmt.model.map_terms import shapes_of
from mmt.model.patterns import N_BENDING, Patterns
from tests.browser import drawn, numbers, opened, type_into
from tests.campaigns.conftest import LINEAR
from tests.campaigns.report.test_report import NAME

OFFSET = ("offset-x", "offset-y", "offset-z")


def shows_pythons_numbers(page, error_map, position, offset_mm, tolerance_um=0.01):
    type_into(page, dict(zip((*error_map.machine.letters, *OFFSET), (*position, *offset_mm), strict=True)))
    at = {"points_mm": position[:3], "offset_mm": offset_mm, "angles_deg": position[3:]}
    errors_um, expanded_um = numbers(page, "readout")[:, :3]
    assert errors_um == pytest.approx(error_map.error_um(**at)[0], abs=0.01)
    assert expanded_um == pytest.approx(2 * np.sqrt(np.diag(error_map.covariance_um2(**at)[0])), abs=tolerance_um)


def test_every_control_acts(cli, chromium, results, tmp_path):
    error_map = read_calibration(results).error_map
    assert cli("explore", results, "--out", tmp_path).status == 0
    with opened(chromium, tmp_path / "explorer.html") as page:
        shows_pythons_numbers(page, error_map, (1000, 0, 123.4), (150, -40, -200))
        page.locator("#x-slider").fill("250")
        page.locator("#offset-z-slider").fill("-80")
        for name in ("xwz", "xry"):
            page.locator(f"#{name}").uncheck()
        on = np.concatenate(
            [np.full(len(error_map[name]), name not in ("xwz", "xry")) for name in error_map.machine.errors]
        )
        rest = replace(error_map, values=error_map.values * on, covariance=error_map.covariance * np.outer(on, on))
        assert numbers(page, "readout")[0, :3] == pytest.approx(
            rest.error_um((250, 0, 123.4), (150, -40, -80))[0], abs=0.01
        )
        shows_pythons_numbers(page, rest, (250, 0, 123.4), (150, -40, -80))

        page.select_option("#slice-axis", "Y")
        page.select_option("#quantity", "error along Z")
        page.locator("#slice-slider").fill("480")
        drawn(page)
        x, z, values_um = page.evaluate("['x', 'y', 'z'].map((key) => slicePlot.data[0][key])")
        grid_mm = np.stack(np.meshgrid(x, [480], z, indexing="ij"), axis=-1).reshape(-1, 3)
        assert np.transpose(values_um).ravel() == pytest.approx(rest.error_um(grid_mm, (150, -40, -80))[:, 2], abs=0.01)
        page.locator("#slice-plot .nsewdrag").click(force=True)
        assert page.input_value("#y") == "480"

        drawn(page)
        eye = "Object.values(volumePlot._fullLayout.scene._scene.getCamera().eye)"
        before, box = page.evaluate(eye), page.locator("#volume").bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 250)
        page.mouse.down()
        for step in range(1, 9):  # the camera follows frame by frame, and may miss a drag that lasts only one
            page.mouse.move(box["x"] + 200 + 5 * step, box["y"] + 250)
            drawn(page)
        page.mouse.up()
        assert np.linalg.norm(np.subtract(page.evaluate(eye), before)) > 0.1

        page.select_option("#profile-axis", "Z")
        drawn(page)
        curves = page.evaluate("profilePlots.flatMap(({ plot }) => plot.data.map(({ name, x, y }) => [name, x, y]))")
        assert [label[:3] for label, *_ in curves] == ["ztx", "zty", "ztz", "zrx", "zry", "zrz"]
        for label, z_mm, values in curves:
            at_nodes = np.interp(error_map.machine.nodes_mm[2], z_mm, values)
            assert at_nodes == pytest.approx(error_map[label[:3]], abs=0.01)

        page.locator("#x").fill("1200")
        assert "does not extrapolate" in page.inner_text("#refusal")
        assert np.isnan(numbers(page, "readout")).all()


def test_rotary_axes_and_a_name_with_markup(chromium, tmp_path):
    calibration = calibrate(files("campaigns") / "examples" / "five-axis", monte_carlo=LINEAR)
    machine = calibration.settings.machine.model_copy(update={"name": f"</script>{NAME}"})
    calibration = replace(calibration, settings=calibration.settings.model_copy(update={"machine": machine}))
    with opened(chromium, *write_explorer(calibration, tmp_path, names="iso")) as page:
        assert NAME in page.inner_text("#subtitle")
        for position in ((10, 480, -333, -71, 17), (590, 33, -5, 22, 359), (300, 250, -200, -90, -45)):
            shows_pythons_numbers(page, calibration.error_map, position, (20, -60, -150))


def test_ripple_bending_gaps_and_a_covariance_too_large_for_the_page(chromium, tmp_path):
    rng, machine = np.random.default_rng(3), Machine.from_travel("YXZ", (0, 3000), (0, 2000), (-1000, 0), 50)
    values, smooth = rng.normal(0, 5, machine.n_values), rng.normal(0, 0.1, (machine.n_values, 30))
    values[machine.slices["xrz"].start + 20] = np.nan
    null = np.eye(machine.n_values)[:, [machine.slices["zrx"].start + 4]]
    patterns = Patterns(ripple_um=np.array([0.7, np.nan, 0.2]), bending_um=rng.normal(0, 0.02, (N_BENDING, 20)))
    covariance = smooth @ smooth.T + np.diag(rng.uniform(0.01, 0.2, machine.n_values))
    error_map = ErrorMap(machine=machine, values=values, covariance=covariance, blind=null, patterns=patterns)
    with opened(chromium, *write_explorer(error_map, tmp_path)) as page:
        for position in ((2222, 1717, -100), (500, 50, -50)):
            shows_pythons_numbers(page, error_map, position, (0, 100, 0))
        for position, cause in (((1010, 900, -100), "xrz"), ((500, 900, -800), "undetermined")):
            type_into(page, dict(zip("xyz", position, strict=True)))
            assert not error_map.covers(position, (0, 100, 0))[0]
            assert cause in page.inner_text("#refusal")


def test_bending_detail_and_misfit_are_in_the_page_and_play_is_not(chromium, tmp_path):
    rng, table = np.random.default_rng(4), RotaryAxis.from_travel("C", (0, 360), 90, (300, 200, -50))
    machine = Machine.from_travel("CYXZ", (0, 600), (0, 400), (0, 200), 200, (200, 0, 100), rotary=[table])
    terms = tuple(
        MapTerm(kind=kind, axis=axis, coefficients=rng.normal(0, 0.1, len(shapes_of(machine, kind, axis).errors)))
        for kind, axis in (("bending", 0), ("play", 1), ("detail", 0), ("detail", 3))
    )
    count = machine.n_values
    root = rng.normal(0, 0.002, (count + sum(len(term.coefficients) for term in terms), 20))
    error_map = ErrorMap(
        machine=machine,
        values=rng.normal(0, 5, count),
        covariance=root[:count] @ root[:count].T,
        terms=terms,
        term_covariance=root[count:] @ root.T,
        patterns=Patterns(ripple_um=np.full(3, 0.3), ripple_on_nodes=(True, False, False), misfit_um=0.2),
    )
    with opened(chromium, *write_explorer(error_map, tmp_path)) as page:
        for position in ((123, 321, 55, 200), (400, 400, 180, -35)):
            shows_pythons_numbers(page, error_map, position, (20, 0, -100))
