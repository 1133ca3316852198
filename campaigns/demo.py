"""The demonstration, and the shipped examples."""

from dataclasses import replace
from importlib.resources import as_file, files
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from campaigns.calibration.workflow import Calibration, Progress, calibrate
from campaigns.files.output import PathLike, write_files
from campaigns.report.results import replace_results, result_files
from campaigns.report.summary import Summary
from campaigns.simulation.campaign import default_settings, run_table, simulated_files
from multilat.errors import InputError
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.experiment.layout import thesis_layout
from uncertainty.experiment.machine import virtual_machine
from uncertainty.experiment.simulation import simulate


def run_demo(
    out: PathLike, *, monte_carlo: MonteCarlo | None = None, progress: Progress | None = None
) -> tuple[Calibration, list[Path]]:
    """Simulate a campaign in ``out/campaign``, calibrate it from its files, and set the result against the truth.

    Parameters
    ----------
    out : the folder to write into.
    monte_carlo : how many trials to run, and with which seed; by default 10,000.
    progress : is called as the work goes on, with what is being done, how much of it is done, and how much is due.

    Returns
    -------
    The calibration, and the files that were written.
    """
    monte_carlo = monte_carlo or MonteCarlo()
    settings, truth = default_settings(), virtual_machine()
    layout = thesis_layout(truth.machine)
    runs = simulate(truth, layout, settings.sources(), np.random.default_rng(monte_carlo.seed))
    campaign = simulated_files(
        Path(out) / "campaign", settings, truth, layout, [run_table(truth.machine, run) for run in runs]
    )
    with TemporaryDirectory() as draft:  # so that a failure leaves nothing half done
        write_files({Path(draft) / path.name: text for path, text in campaign.items()})
        calibration = calibrate(draft, monte_carlo=monte_carlo, progress=progress)
    calibration = replace(calibration, truth=truth)
    results = result_files(Summary(calibration), Path(out))
    if not (Path(out) / "campaign").exists() and (earlier := next(filter(Path.exists, results), None)):
        raise InputError(f"{earlier} exists and is not from a demo. Choose another --out.")
    return calibration, replace_results({**results, **campaign}, Path(out))


def copy_examples(out: PathLike) -> list[Path]:
    """Copy the shipped examples, all of them simulated. A file that was changed since is not replaced.

    Parameters
    ----------
    out : the folder to write into.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : if a changed file is in the way.
    """
    with as_file(files("campaigns")) as package:
        shipped = package / "examples"
        sources = sorted(path for path in shipped.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        copies = {Path(out) / path.relative_to(shipped): path.read_bytes() for path in sources}
    for target, content in copies.items():
        if target.is_file() and target.read_bytes() != content:
            raise InputError(f"{target} exists and differs from the example. Remove it, or choose another --out.")
    return write_files(copies)
