"""A map that no calibration holds, as a table with a JSON file beside it.

The table has the profiles and the constants. Play, bending and the covariance are in the JSON file alone.
"""

import hashlib
from pathlib import Path
from typing import Any, Literal

from campaigns.calibration.map_schema import Array, BesideValues, Part, StoredMachine
from campaigns.calibration.packed_arrays import pack_covariance, unpack_covariance
from campaigns.calibration.record import parsed_record, refusing_damage
from campaigns.calibration.record_checks import checksum, require_plausible_numbers, require_whole_map
from campaigns.files.errors_csv import errors_csv
from campaigns.files.tables import read_bytes
from campaigns.files.tables.text import opened
from mmt.model.error_map import ErrorMap, whole_values

_CURE = "Write it again with the command that made it."


class _Head(Part):
    map_format: Literal[1]  # first in the file, which is recognised by it


class WholeMap(BesideValues, _Head):
    """The entries of the JSON file."""

    table_sha256: str
    simulated: bool
    machine_name: str
    machine: StoredMachine
    values: Array
    covariance: Any
    checksum: str


def whole_map_files(table: Path, error_map: ErrorMap, *, simulated: bool, machine_name: str = "") -> dict[Path, str]:
    """Return the content of a table of errors, and of the JSON file of the same name."""
    covariance = error_map.covariance
    text = errors_csv(error_map, None if covariance is None else error_map.standard_uncertainties)
    entries = {
        "map_format": 1,
        "table_sha256": hashlib.sha256(text.encode()).hexdigest(),
        "simulated": simulated,
        "machine_name": machine_name,
        "machine": error_map.machine,
        "values": error_map.values,
        "covariance": None if covariance is None else pack_covariance(covariance),
        "checksum": checksum(whole_values(error_map)),
    }
    record = WholeMap.model_validate(entries | BesideValues.map_entries(error_map))
    return {table: text, table.with_suffix(".json"): record.model_dump_json() + "\n"}


def is_whole_map(path: Path) -> bool:
    """Return whether a file is such a JSON file."""
    if not path.is_file():
        return False
    with opened(path) as stream:
        return b'"map_format"' in stream.read(200)


def read_whole_map(path: Path) -> tuple[ErrorMap, WholeMap]:
    """Return the map of a JSON file, and all its entries."""
    content = parsed_record(path, "a map", _CURE)
    with refusing_damage(path, _CURE):
        require_plausible_numbers(content)
        record = WholeMap.model_validate(content)
        covariance = None if record.covariance is None else unpack_covariance(record.covariance)
        error_map = record.error_map(record.machine.machine(), record.values, covariance)
        require_whole_map(error_map)
        if checksum(whole_values(error_map)) != record.checksum:
            raise ValueError("its errors were changed after it was written")
    return error_map, record


def goes_with(record: WholeMap, table: Path) -> bool:
    """Return whether a table is still the one that was written with a JSON file, whatever its line ends."""
    return hashlib.sha256(read_bytes(table).replace(b"\r\n", b"\n")).hexdigest() == record.table_sha256
