"""Reading an ISG CSV or an Etalon exchange file as a map."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from campaigns.files.profiles import LARGEST_NUMBER, POSITION_DECIMALS, AxisLine, Samples, assemble_map
from campaigns.files.tables.text import decode_text, read_bytes
from mmt.compensation.profile_tables import ProfileTables, kernel_tables
from mmt.model.error_map import ErrorMap
from mmt.model.gauge import move_levers
from mmt.model.machine import NO_OFFSET
from mmt.model.names import is_profile, unit, vdi_name
from multilat.arrays import Vector, as_vector
from multilat.errors import Finding, InputError

PER_FILE_UNIT = {"um": 1e3, "urad": 1e6}  # the files are in mm and rad
_PARAMETER = re.compile(r"E[XYZABC]{2}|[XYZABC]0[XYZABC]|[PN]0[XYZ]|[PV][XYZ][XYZABC]|(?:ID|LN)[XYZABC]")
_SECTION = re.compile(r"\[\s*(\w+)\s*\]")
_SETTING = re.compile(r"//\s*multilat:\s*(chain|sign|lever origin|unknown)\s*=\s*(\S+)", re.IGNORECASE)
_HARMLESS = re.compile(r"[XYZN]0[XYZ]|LN[XYZABC]")  # constant shifts, the tool's direction, and the numbers of axes
_SMALLEST = 1e-60  # far below what rounding leaves of a zero
_LARGEST = {"um": 10.0, "urad": 0.01}  # in mm and rad; above these the file is in other units


@dataclass(frozen=True, slots=True)
class _Entry:
    line: int
    name: str
    position_mm: float  # NaN for a constant
    value: float


class VolumetricFile:
    """A file in one of the two formats."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self._settings = {key.lower(): value for key, value in _SETTING.findall(text)}
        stripped = ((number, line.partition("//")[0].strip()) for number, line in enumerate(text.split("\n"), start=1))
        self._lines = [(number, line) for number, line in stripped if line]

    @classmethod
    def recognise(cls, path: Path) -> "VolumetricFile | None":
        """Return the file if it is in one of these formats, whatever its name."""
        try:
            file = cls(path, decode_text(read_bytes(path), path))
        except InputError:
            return None
        heads = [line.upper().split() for _, line in file._lines if line != "#"][:1]
        is_isg = any(_is_header(head) and any(map(_PARAMETER.fullmatch, head)) for head in heads)
        return file if is_isg or file._is_etalon else None

    @property
    def chain(self) -> str | None:
        """The chain, where a comment states it."""
        return self._settings.get("chain")

    def tables(self, chain: str, lever_origin_mm: ArrayLike | None) -> tuple[ProfileTables, Vector]:
        """Return what the kernel holds, with NaN for what the file lacks; and where the profiles are zero."""
        samples, lines = self._samples(chain.upper())
        listed, _, _ = assemble_map(samples, chain, None, source=str(self.path), lines=lines)
        origin_mm = self._origin_mm() if lever_origin_mm is None else as_vector(np.asarray(lever_origin_mm, float))
        if "lever origin" in self._settings and not np.allclose(origin_mm, self._origin_mm()):
            raise InputError(f"{self.path} states its lever origin, {self._origin_mm()}. Leave out --reference.")
        machine = replace(listed.machine, reference_mm=origin_mm)
        return kernel_tables(machine, listed.values, NO_OFFSET), listed.machine.reference_mm

    def error_map(self, chain: str, lever_origin_mm: ArrayLike | None) -> tuple[ErrorMap, tuple[Finding, ...]]:
        """Return the map, with its lever arms moved to where its profiles are zero."""
        tables, zero_mm = self.tables(chain, lever_origin_mm)
        as_written = tables.values()
        machine, values = move_levers(tables.machine, as_written, zero_mm)
        if np.isnan(values).sum() > np.isnan(as_written).sum():  # a rotation is missing
            machine, values = tables.machine, as_written
        values, findings = values.copy(), []
        for name in filter(None, map(vdi_name, self._settings.get("unknown", "").split(","))):
            if name in machine.slices:
                values[machine.slices[name]] = np.nan  # the controller needs a number there, and it is no result
        if not self._settings and self._is_etalon:
            text = (
                f'{self.path} is read as Etalon\'s variant "Vendor", which the ISG kernel takes. Check that it is not'
            )
            findings.append(Finding("variant-assumed", f'{text} the variant "Kinematic".', "note"))
        if not self._settings and machine.rotary:
            text = (
                f"{self.path} is read by the ISG kernel's default rule for rotary axes. That is wrong if its "
                "compensation list sets alternative_model, or a workpiece_axes other than 0."
            )
            findings.append(Finding("rule-assumed", text))
        if lever_origin_mm is None and "lever origin" not in self._settings:
            text = f"The lever arms of {self.path} are taken to start at machine zero. If not, give --reference."
            findings.append(Finding("reference-assumed", text))
        return ErrorMap(machine=machine, values=values), tuple(findings)

    @property
    def _is_etalon(self) -> bool:
        sections = (_SECTION.fullmatch(line) for _, line in self._lines)
        return any(section and _PARAMETER.fullmatch(section[1].upper()) for section in sections)

    def _origin_mm(self) -> Vector:
        cells = self._settings.get("lever origin", "0,0,0").split(",")
        return as_vector(np.array(self._numbers(0, cells, 3)))

    def _samples(self, chain: str) -> tuple[dict[str, Samples], dict[str, AxisLine]]:
        signs = {"error": 1, "reversed": -1}
        if (sign := signs.get(self._settings.get("sign", "error").lower())) is None:
            raise InputError(f"{self.path}: the sign is {self._settings['sign']!r}. Write error or reversed.")
        found: dict[str, dict[float, float]] = {}
        # The kernel puts a rotary axis through the origin, along its usual direction, unless the file says otherwise.
        geometry = {
            f"{kind}{letter}{axis}": float(kind == "V" and letter == along)
            for axis, along in zip("ABC", "XYZ", strict=True)
            for kind, letter in product("PV", "XYZ")
            if axis in chain
        }
        for entry in self._etalon_entries() if self._is_etalon else self._isg_entries():
            if entry.name in geometry:
                geometry[entry.name] = entry.value
            elif (name := self._error_name(entry, chain)) is not None:
                position = round(entry.position_mm, POSITION_DECIMALS) if is_profile(name) else 0.0
                values = found.setdefault(name, {})
                if position in values:
                    raise self._error(entry.line, f"{entry.name} stands twice for one position. Remove one.")
                values[position] = sign * entry.value * PER_FILE_UNIT[unit(name)]
        lines = {
            axis: AxisLine(*(np.array([geometry[f"{kind}{letter}{axis}"] for letter in "XYZ"]) for kind in "PV"))
            for axis in "ABC"
            if axis in chain
        }
        return {name: Samples(*np.array(sorted(values.items())).T) for name, values in found.items()}, lines

    def _error_name(self, entry: _Entry, chain: str) -> str | None:
        """Return the VDI name, or None for a parameter that makes no difference."""
        name = vdi_name(entry.name)
        if name is None or name[0].upper() not in chain:
            if entry.value and not _HARMLESS.fullmatch(entry.name):
                raise self._error(
                    entry.line,
                    f"{entry.name} is not one of the 21 errors of three linear axes, whose squareness is C0Y, B0Z and "
                    f"A0Z, nor one of a rotary axis of the chain {chain}. Export the file with those alone.",
                )
            return None
        if is_profile(name) == math.isnan(entry.position_mm):
            kind = f"a table over {entry.name[-1]}" if is_profile(name) else "one constant value"
            raise self._error(entry.line, f"{entry.name} must be {kind}. Correct its block.")
        if abs(entry.value) > _LARGEST[unit(name)]:
            raise self._error(
                entry.line, f"{entry.name} is {entry.value:g}. Give translations in mm and angles in rad."
            )
        return name

    def _isg_entries(self) -> Iterator[_Entry]:
        header: list[str] = []
        for number, line in self._lines:
            cells = line.upper().split()
            if line.startswith("#"):
                header = []
            elif not header:
                header = self._isg_header(number, cells)
            else:
                row = dict(zip(header, self._numbers(number, cells, len(header)), strict=True))
                position_mm = next((row[name] for name in header if len(name) == 1), math.nan)
                yield from (_Entry(number, name, position_mm, row[name]) for name in header if len(name) > 1)

    def _isg_header(self, number: int, cells: list[str]) -> list[str]:
        if not _is_header(cells) or len(set(cells)) < len(cells):
            raise self._error(number, "a header of distinct names is due, such as X EXX EYX. Correct the line.")
        arguments = [cell for cell in cells if len(cell) == 1]
        if len(arguments) > 1 or any(cell[0] == "E" and [cell[-1]] != arguments for cell in cells):
            raise self._error(number, "a rigid axis's errors depend on that axis alone. Give each axis its own block.")
        return cells

    def _etalon_entries(self) -> Iterator[_Entry]:
        name, opened = "", 0
        for number, line in self._lines:
            key, _, value = (part.strip() for part in line.upper().partition("="))
            if (section := _SECTION.fullmatch(line)) and not opened:
                name = section[1].upper()
            elif not _PARAMETER.fullmatch(name):
                continue  # the maker's own header
            elif opened and line == "}":
                opened = 0
            elif opened:
                yield _Entry(number, name, *self._numbers(number, line.split(), 2))
            elif key == "VALUE":
                yield _Entry(number, name, math.nan, *self._numbers(number, value.split(), 1))
            elif (key, value) == ("GRIDPOINTS", "{"):
                opened = number
            else:
                raise self._error(number, "expected 'VALUE = number' or 'Gridpoints = {'. Correct or remove the line.")
        if opened:
            raise self._error(opened, f"the table of {name} never ends with }}. Check that the file is complete.")

    def _numbers(self, number: int, cells: list[str], count: int) -> list[float]:
        try:
            values = [float(cell) for cell in cells]
        except ValueError:
            values = []
        if len(values) != count or not math.isfinite(sum(values)):
            found = " ".join(cells)[:60]
            raise self._error(number, f"expected {count} numbers with decimal points, found {found!r}. Correct it.")
        if absurd := [value for value in values if value and not _SMALLEST < abs(value) < LARGEST_NUMBER]:
            raise self._error(number, f"no machine has a number such as {absurd[0]:g}. Correct it.")
        return values

    def _error(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {text}" if line else f"{self.path}: {text}")


def _is_header(cells: list[str]) -> bool:
    return all(cell in tuple("XYZABC") or _PARAMETER.fullmatch(cell) for cell in cells)
