"""Writing and reading ``calibration.json``."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from campaigns.calibration.record_checks import UNSEALED, require_plausible_numbers, seal
from campaigns.calibration.record_schema import FORMAT, Record
from campaigns.calibration.workflow import Calibration
from campaigns.files.output import PathLike, finish_interrupted_writing, printable
from campaigns.files.tables import decode_text, read_bytes
from campaigns.files.toml import require_known_format
from multilat.arguments import checked
from multilat.errors import InputError


def calibration_json(calibration: Calibration) -> str:
    """Return the record, with a line for each of its top-level entries."""
    record = Record.of(calibration)
    entries = {name: printable(record.model_dump_json(include={name})[1:-1]) for name in Record.model_fields}
    sealed = json.loads("{" + ",".join(entry for name, entry in entries.items() if name not in UNSEALED) + "}")
    entries["seal"] = f'"seal":"{seal(sealed)}"'
    return "{\n" + ",\n".join(entries.values()) + "\n}\n"


def record_path(path: PathLike) -> Path:
    """Return the file itself, or the ``calibration.json`` in a folder."""
    file = Path(path) / "calibration.json" if Path(path).is_dir() else Path(path)
    finish_interrupted_writing(file.parent)
    return file


@checked
def read_calibration(path: PathLike, *, covariances: Literal["all", "result", "none"] = "all") -> Calibration:
    """Read a stored calibration of any format, and check that its parts belong together.

    Parameters
    ----------
    path : a ``calibration.json``, or its folder.
    covariances : which to unpack: those of both methods, that of the result alone, or none. They are most of the
        time and memory that a large machine's record takes.

    Returns
    -------
    The calibration as ``calibrate`` returned it.

    Raises
    ------
    InputError : for a file that is damaged, was edited, or is of a later format.
    """
    file, cure = record_path(path), "Restore it from a copy, or run `multilat calibrate` again."
    content = parsed_record(file, "a calibration.json", cure)
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"{file} is not a calibration.json: it states no format. {cure}")
    require_known_format(content["format"], file, FORMAT)
    with refusing_damage(file, cure):
        require_plausible_numbers(content)
        record = Record.model_validate(content)
        calibration = record.calibration(covariance=covariances != "none", other_covariance=covariances == "all")
        if (record.format >= 3 or record.seal) and record.seal != seal(content):
            raise ValueError("it was changed after it was written")
    return calibration


def parsed_record(file: Path, kind: str, cure: str) -> Any:
    """Return the content of a JSON file, which should be of some ``kind``."""
    try:
        return json.loads(decode_text(read_bytes(file, limit=2**31), file))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not {kind}, or is damaged: {error}. {cure}") from None


@contextmanager
def refusing_damage(file: Path, cure: str) -> Iterator[None]:
    """Turn whatever goes wrong with the entries of a record into its refusal."""
    try:
        yield
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{file} is damaged at {'.'.join(map(str, problem['loc']))}: {problem['msg']}. {cure}"
        ) from None
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{file} is damaged: {error}. {cure}") from None
