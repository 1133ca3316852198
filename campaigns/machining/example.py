"""The whole chain on simulated data: calibration, cuts, probing, corrected program, and the part that results."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from campaigns.compensation.gcode.contours import points_mm
from campaigns.compensation.gcode.interpreter import Interpreter
from campaigns.compensation.gcode.moves import Move
from campaigns.compensation.gcode.reader import read_lines
from campaigns.document.figures import BLUE, GREY, ORANGE, house_style, new_figure, png
from campaigns.files.errors_csv import errors_csv
from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.machining.finishing import finish_corrections
from campaigns.machining.paths import correct_path
from campaigns.machining.probing import probed_errors
from mmt import Mounting, identify
from mmt.machining import FinishPlan
from multilat.arrays import UM_PER_MM, Floats
from multilat.reprs import short_repr
from uncertainty import Sources, simulate, thesis_layout, virtual_machine

_BORE_MM, _TOOL_MM, _STYLUS_MM = 100.0, 9.525, 3.0  # radii
_DEPTH_MM, _UNDERSIZE_MM, _NOISE_UM, _CUTS = 0.5, 0.015, 0.3, 3
_ANGLES = np.radians(np.arange(0, 360, 0.25))
_OUTWARDS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), np.zeros_like(_ANGLES)])
_COMPLIANCE = 0.085 + 0.03 * np.cos(_ANGLES - 1)  # the wall is thinner on one side
_PROGRAM = f"""(Finishing pass of a simulated bore, tool centre)
G17 G21 G90
G0 X{_BORE_MM - _TOOL_MM - 10:.3f} Y0. Z20.
G1 Z0. F300
X{_BORE_MM - _TOOL_MM:.3f}
G3 I{_TOOL_MM - _BORE_MM:.3f} J0. F800
G1 X{_BORE_MM - _TOOL_MM - 10:.3f}
G0 Z20.
M30
"""


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Example:
    """The true error of the finished bore, all round it, for each way to finish it.

    Attributes
    ----------
    errors_um : by the name of each way.
    paths : the files that were written.
    """

    errors_um: dict[str, Floats]
    paths: list[Path]


def run_machining_example(out: PathLike, *, seed: int = 0) -> Example:
    """Calibrate a simulated machine, finish a thin-walled bore on it, and write the files of each step.

    Parameters
    ----------
    out : the folder to write into.
    seed : of the random numbers; one seed gives one result.

    Returns
    -------
    The errors that each way of finishing leaves.
    """
    rng, truth = np.random.default_rng(seed), virtual_machine(translation_um=30, rotation_urad=30)
    found = identify(truth.machine, simulate(truth, thesis_layout(truth.machine), Sources(), rng)).fit().error_map
    machine = Mounting(error_map=truth, work_offset_mm=(500, 300, 200), tool_mm=(0, 0, -100), probe_mm=(0, 0, -160))
    stock_mm, probed = _semi_finish(machine, rng)
    texts = {"finishing.nc": _PROGRAM, "probed.csv": probed}
    paths_mm = {"uncorrected": (_BORE_MM - _TOOL_MM) * _OUTWARDS}
    for label, mounting in (("probing alone", None), ("probing and map", replace(machine, error_map=found))):
        texts, paths_mm[label] = _correct(texts, mounting)
    errors_um = {label: UM_PER_MM * _mill(machine, stock_mm, path_mm) for label, path_mm in paths_mm.items()}
    texts["errors.csv"] = errors_csv(found)
    files: dict[Path, str | bytes] = {Path(out) / name: text for name, text in texts.items()}
    return Example(errors_um=errors_um, paths=write_files(files | {Path(out) / "part.png": png(_figure(errors_um))}))


def _correct(texts: dict[str, str], mounting: Mounting | None) -> tuple[dict[str, str], Floats]:
    """Take the steps that a user takes, from file to file; return the files and the corrected path."""
    with TemporaryDirectory() as draft:

        def file(name: str) -> Path:
            return write_files({Path(draft) / name: texts[name]})[0]

        texts = dict(texts)
        texts["cuts.csv"] = probed_errors(
            file("probed.csv"),
            file("finishing.nc"),
            material="right",
            tool_radius_mm=_TOOL_MM,
            stylus_radius_mm=_STYLUS_MM,
            depth_mm=_DEPTH_MM,
            finish_depth_mm=_DEPTH_MM,
        ).csv()
        plan = FinishPlan(method="lagrange", depth_mm=_DEPTH_MM, tool_offset_mm=_UNDERSIZE_MM, uncertainty_um=_NOISE_UM)
        finish = finish_corrections(
            file("cuts.csv"), plan, mounting=mounting, tool_radius_mm=_TOOL_MM, stylus_radius_mm=_STYLUS_MM
        )
        texts["corrections.csv"] = finish.csv(uncertainty=True, whole=True)
        out = Path(draft) / "corrected.nc"
        correct_path(file("finishing.nc"), file("corrections.csv"), out, material="right", mounting=mounting)
        arcs = [
            line.action
            for line in read_lines(out, Interpreter())
            if isinstance(line.action, Move) and line.action.sweep
        ]
        return texts | {out.name: out.read_text()}, points_mm(arcs)


def _semi_finish(machine: Mounting, rng: np.random.Generator) -> tuple[Floats, str]:
    """Return the stock that the probed cuts leave, and the probe's file."""
    stock_mm, reports = np.full(len(_ANGLES), (_CUTS + 1) * _DEPTH_MM), []
    for to_go in range(_CUTS, 0, -1):
        stock_mm = _mill(machine, stock_mm, (_BORE_MM - _TOOL_MM - to_go * _DEPTH_MM) * _OUTWARDS)
        centres_mm = ((_BORE_MM - stock_mm - _STYLUS_MM)[:, None] * _OUTWARDS)[::20]
        reports.append(rng.normal(centres_mm - machine.probe_error_mm(centres_mm), _NOISE_UM / UM_PER_MM))
    cuts, stations = np.indices((_CUTS, len(reports[0]))).reshape(2, -1) + 1
    x_mm, y_mm, z_mm = np.concatenate(reports).T
    return stock_mm, csv_text({"station": stations, "cut": cuts, "x_mm": x_mm, "y_mm": y_mm, "z_mm": z_mm}, decimals=5)


def _mill(machine: Mounting, stock_mm: Floats, path_mm: Floats) -> Floats:
    """Return the stock left when the cutting force balances a wall that softens as it thins."""
    x_mm, y_mm, _ = (path_mm + machine.tool_error_mm(path_mm)).T
    centre_mm = np.interp(_ANGLES, np.arctan2(y_mm, x_mm), np.hypot(x_mm, y_mm), period=2 * np.pi)
    left_mm = unloaded_mm = _BORE_MM - centre_mm - _TOOL_MM + _UNDERSIZE_MM
    for _ in range(20):
        left_mm = unloaded_mm + _COMPLIANCE * (1 - 0.08 * left_mm) * (stock_mm - left_mm)
    return np.asarray(left_mm)


@house_style()
def _figure(errors_um: dict[str, Floats]) -> Figure:
    figure = new_figure(3.2)
    axes = figure.add_subplot(title="Simulated thin-walled bore", xlabel="angle from +X, °", ylabel="material left, µm")
    for (label, values), colour, line in zip(errors_um.items(), (GREY, ORANGE, BLUE), (":", "--", "-"), strict=True):
        axes.plot(
            np.degrees(_ANGLES), values, line, color=colour, label=f"{label}: up to {np.abs(values).max():.1f} µm"
        )
    axes.grid()
    figure.legend(loc="outside lower center", ncols=3)
    return figure
