"""Conventional measurements: from a table of readings to an ``errors.csv`` that ``compare`` accepts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from campaigns.campaign import XYZ
from campaigns.output import PathLike, csv_text, write_files
from campaigns.tables import Column, Table, read_table
from mmt.conventional import Measured, from_diagonals, from_parallel_lines, from_readings
from mmt.error_map import NO_OFFSET, ErrorMap
from mmt.kinematics import levers_mm
from mmt.machine import Machine
from mmt.names import AXES, ERRORS, PROFILES, STRAIGHTNESS, moving_axis, unit, vdi_name
from multilat.arrays import UM_PER_MM, Floats, as_vector
from multilat.errors import Finding, InputError

_COMPONENTS = ("ex_um", "ey_um", "ez_um")
_OFFSETS = tuple(f"offset_{name}" for name in XYZ)
_ENDS = tuple(f"{axis}{end}_mm" for end in "12" for axis in AXES)
_MOST_CELLS = 600  # nodes times lines
_ELSEWHERE = Finding(
    "lever-arms", "The result includes the other errors' effect at that place; --map takes it off.", "note"
)


@dataclass(frozen=True, slots=True)
class Profiles:
    """The errors that one conventional measurement gives."""

    errors: Sequence[Measured]
    findings: tuple[Finding, ...]


def levels_profile(readings: PathLike, error: str, *, u_urad: float) -> Profiles:
    """Return a rotation from differential levels: the one on the carriage less the one on the table."""
    name = _name(error, [name for name in PROFILES if name[1] == "r" and name[2] != "z"], "rotation that a level sees")
    table = read_table(Path(readings), [Column("position_mm"), Column("moving_urad"), Column("reference_urad")])
    tilts_urad = table.numbers("moving_urad") - table.numbers("reference_urad")
    return Profiles(
        [from_readings(name, table.numbers("position_mm"), tilts_urad, np.sqrt(2) * u_urad)], table.findings
    )


def straightedge_profile(
    readings: PathLike, error: str, *, u_um: float, error_map: ErrorMap | None = None, offset_mm: ArrayLike = NO_OFFSET
) -> Profiles:
    """Return a straightness by reversal, in which the edge's own form drops out."""
    name = _name(error, STRAIGHTNESS, "straightness")
    table = read_table(Path(readings), [Column(column) for column in (*XYZ, "normal_um", "reversed_um")])
    points_mm, deviations_um = table.stack(*XYZ), (table.numbers("reversed_um") - table.numbers("normal_um")) / 2
    deviations_um -= _others_um(error_map, points_mm, offset_mm, name)[:, AXES.index(name[2])]
    profile = from_readings(name, points_mm[:, moving_axis(name)], deviations_um, u_um / np.sqrt(2))
    return Profiles([profile], table.findings + (_ELSEWHERE,) * (error_map is None))


def diagonals_squareness(
    readings: PathLike, *, u_um: float, error_map: ErrorMap | None = None, offset_mm: ArrayLike = NO_OFFSET
) -> Profiles:
    """Return a squareness for each pair of crossing diagonals; ``u_um`` is that of one indicated length."""
    table = read_table(Path(readings), [Column(name) for name in _ENDS])
    if len(table) % 2:
        raise table.error(len(table) - 1, None, "this diagonal has no partner. Give two rows for each plane.")
    found: dict[str, Measured] = {}
    for pair, ends_mm in enumerate(table.stack(*_ENDS).reshape(-1, 2, 2, 3)):
        try:
            name = from_diagonals(ends_mm, u_um).name
            others_mm = _others_um(error_map, ends_mm.reshape(-1, 3), offset_mm, name).reshape(2, 2, 3) / UM_PER_MM
        except InputError as error:
            raise table.error(2 * pair, None, str(error)) from None
        if name in found:
            raise table.error(2 * pair, None, f"a second pair for {name}. Keep one pair for each plane.")
        found[name] = from_diagonals(ends_mm + others_mm, u_um)
    return Profiles(list(found.values()), table.findings + (_ELSEWHERE,) * (error_map is None))


def lines_profiles(readings: PathLike, *, chain: str, u_um: float, reference_mm: ArrayLike | None = None) -> Profiles:
    """Return what errors along parallel lines determine: positioning lines, or a hole bar."""
    optional = [Column(name, required=False, allow_empty=True) for name in (*_COMPONENTS, *_OFFSETS)]
    table = read_table(Path(readings), [Column("line", kind="text"), *(Column(name) for name in XYZ), *optional])
    _, first, line = np.unique(table.texts("line"), return_index=True, return_inverse=True)
    points_mm, offsets_mm = table.stack(*XYZ), np.nan_to_num(_optional(table, _OFFSETS))
    moves_mm = np.abs(points_mm - points_mm[first][line])
    axis = int(moves_mm.max(axis=0).argmax())
    if (astray := np.delete(moves_mm, axis, axis=1).max(axis=1) > 5).any():
        raise table.error(
            int(astray.argmax()), None, f"this point is off its line along {AXES[axis].upper()}. Correct it."
        )
    nodes_mm, node = np.unique(points_mm[:, axis].round(), return_inverse=True)
    if len(nodes_mm) < 3 or len(nodes_mm) * len(first) > _MOST_CELLS:
        raise InputError(
            f"{table.path}: give three or more positions, and at most {_MOST_CELLS} positions times lines."
        )
    if len(kept := np.unique(node * len(first) + line, return_index=True)[1]) < len(table):
        twice = int(np.setdiff1d(np.arange(len(table)), kept)[0])
        raise table.error(twice, None, "this position stands twice in its line. Give each pass a line name of its own.")
    errors_um = np.full((len(nodes_mm), len(first), 3), np.nan)
    errors_um[node, line] = _optional(table, _COMPONENTS)
    if np.isnan(errors_um).all():
        raise InputError(f"{table.path} has no errors. Add one or more of the columns {', '.join(_COMPONENTS)}.")
    reference = as_vector(np.zeros(3) if reference_mm is None else np.asarray(reference_mm))
    machine = Machine(chain=chain.upper(), nodes_mm=(nodes_mm,) * 3, reference_mm=reference)
    found = from_parallel_lines(
        axis, nodes_mm, errors_um, levers_mm(machine, points_mm[first], offsets_mm[first])[:, axis], u_um
    )
    if not (found := [one for one in found if reference_mm is not None or unit(one.name) == "urad"]):
        raise InputError(
            f"{table.path}: these lines determine no error. A rotation needs two lines with the same positions, apart "
            "along a later axis of the chain or by an offset; a translation also needs --reference."
        )
    return Profiles(found, table.findings)


def write_profiles(profiles: Profiles, out: PathLike, *, inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write the errors as a table."""
    rows = [
        (one.name, None if one.positions_mm is None else one.positions_mm[at], value, unit(one.name), u, 2 * u)
        for one in profiles.errors
        for at, (value, u) in enumerate(zip(one.values, one.standard_uncertainties, strict=True))
    ]
    header = ("error", "position_mm", "value", "unit", "standard_uncertainty", "expanded_uncertainty")
    text = csv_text(dict(zip(header, zip(*rows, strict=True), strict=True)), decimals={"position_mm": None})
    return write_files({Path(out): text}, inputs=inputs)


def _name(spelling: str, allowed: Sequence[str], kind: str) -> str:
    if (name := vdi_name(spelling)) is None or name not in allowed:
        raise InputError(f"{spelling!r} is not a {kind}. Use one of {', '.join(allowed)}.")
    return name


def _optional(table: Table, names: Sequence[str]) -> Floats:
    return np.column_stack([table.numbers(name) if name in table else np.full(len(table), np.nan) for name in names])


def _others_um(error_map: ErrorMap | None, points_mm: Floats, offset_mm: ArrayLike, name: str) -> Floats:
    """Return the (n, 3) effect of all errors but one."""
    if error_map is None:
        return np.zeros_like(points_mm)
    return np.asarray(
        np.delete(error_map.contributions_um(points_mm, offset_mm), ERRORS.index(name), axis=2).sum(axis=2)
    )
