"""Writing a calibration's files."""

import warnings
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

from campaigns.calibration.record import calibration_json
from campaigns.calibration.workflow import Calibration
from campaigns.files.errors_csv import errors_csv
from campaigns.files.output import PathLike, write_files
from campaigns.report import report_files
from campaigns.report.summary import Summary
from mmt.model.names import Naming
from multilat.arguments import checked
from multilat.errors import InputWarning

RESULT_NAMES = ("errors.csv", "calibration.json", "report.html")
_DERIVED_NAMES = (
    "report.pdf",
    "working-report.pdf",
    "explorer.html",
    "report.xlsx",
    "certificate.xml",
    "budget.csv",
    "budget.png",
    "figures.csv",
)


def result_files(summary: Summary, out: Path, *, pdf: bool = False) -> dict[Path, str | bytes]:
    """Return the content of ``errors.csv``, ``calibration.json`` and ``report.html``."""
    calibration, result = summary.calibration, summary.calibration.evaluation
    return {
        out / "errors.csv": errors_csv(result.error_map, result.error_map.standard_uncertainties, result.expanded),
        out / "calibration.json": calibration_json(calibration),
    } | report_files(summary, out, pdf=pdf)


@checked
def write_calibration(
    calibration: Calibration,
    out: PathLike,
    *,
    names: Naming = "vdi",
    inputs: Iterable[PathLike] = (),
    pdf: bool = False,
) -> list[Path]:
    """Write ``errors.csv``, ``calibration.json`` and ``report.html``, all or none.

    A PDF, workbook or certificate of another calibration in the folder is renamed ``outdated-...``, with an
    ``InputWarning``.

    Parameters
    ----------
    calibration : the result of ``calibrate``.
    out : the folder, which is made if need be.
    names : ``"vdi"`` or ``"iso"``, for the errors in the report.
    inputs : files that must not be overwritten.
    pdf : also write the certificate, ``report.pdf``.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : if a file cannot be written; earlier results then stay as they were.
    """
    return replace_results(result_files(Summary(calibration, names), Path(out), pdf=pdf), Path(out), inputs)


def replace_results(files: Mapping[Path, str | bytes], out: Path, inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write a calibration's files, and set aside what was made from the one that they replace."""
    record = out / "calibration.json"
    unchanged = record.is_file() and record.read_bytes() == str(files[record]).encode(errors="replace")
    paths = write_files(files, inputs=inputs)
    outdated = [out / name for name in _DERIVED_NAMES if out / name not in files and (out / name).is_file()]
    if outdated and not unchanged:
        fates = "; ".join(map(_set_aside, outdated))
        message = f"Files of the earlier calibration are outdated: {fates}. Write them again from the new one."
        warnings.warn(message, InputWarning, stacklevel=3)
    return paths


def _set_aside(path: Path) -> str:
    names = (f"outdated-{number}-{path.name}" if number > 1 else f"outdated-{path.name}" for number in count(1))
    name = next(name for name in names if not path.with_name(name).exists())
    try:
        path.rename(path.with_name(name))
    except OSError:
        return f"{path} could not be renamed, so do not use it"
    return f"{path} is now {name}"
