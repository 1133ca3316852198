"""The readings on a granite square, or on a ball or hole plate, turned into a table of errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from campaigns.files.output import PathLike
from campaigns.files.tables import XYZ, Column, InputTable, read_table
from campaigns.maps.reader import AnyMap, as_map_file
from campaigns.verification.conventional import LINE_COLUMNS, OFFSET, ConventionalResult, lines_of, stated_or_nan
from campaigns.verification.screened_rows import ScreenedRows
from mmt.model.machine import Machine, full_chain, without_rotary_axes
from mmt.model.names import AXES, ERRORS
from mmt.verification.artefacts import (
    ArtefactFit,
    PlateReadings,
    SquareReadings,
    WrongCentreError,
    ball_plate,
    granite_square,
)
from mmt.verification.screening import ContradictionError
from multilat.arguments import checked
from multilat.arrays import Floats, Ints, as_vector
from multilat.errors import Finding, GeometryError, InputError

_PLACEMENT = Column("placement", kind="text", aliases=("setup", "posage", "aufstellung"))
_SIDES = {f"{word}{axis}": sign * np.eye(3)[k] for k, axis in enumerate(AXES) for word, sign in (("+", 1), ("-", -1))}
_SAME_HEIGHT_MM = 3.0


@checked
def evaluate_square(
    path: PathLike,
    chain: str | None = None,
    *,
    profiles: AnyMap | None = None,
    flip_sign: bool = False,
    uncertainty_um: float | None = None,
) -> ConventionalResult:
    """Find the ram's two straightnesses and its roll from a gauge on one face of a granite square.

    The thesis's six lines are, for each direction across the ram: one with the face on one side of the gauge, and two
    on the other side with opposite sideways offsets, between which the square is not moved.

    Parameters
    ----------
    path : a table of ``line``, ``placement``, ``side``, ``x_mm``, ``y_mm``, ``z_mm``, ``offset_x_mm`` to
        ``offset_z_mm`` and ``gauge_um``. Lines of one placement share the square's tilt; ``side`` says where the face
        is, such as ``+x``; the gauge's reading rises as the gap closes.
    chain : the axes from workpiece to tool; by default that of ``profiles``.
    profiles : a map with the ram's two tilts and the rolls of the other axes, whose effect is taken out.
    flip_sign : the gauge counts the other way.
    uncertainty_um : the standard uncertainty of one reading.

    Returns
    -------
    Those of the three errors that the lines determine.

    Raises
    ------
    InputError : for a table that cannot be read, or lines that determine none of them.
    """
    source = None if profiles is None else as_map_file(profiles).linear_axes()
    if source:
        chain = source.error_map.machine.chain
    if chain is None:
        raise InputError("The machine's chain is not known. Give --chain, such as XYZ, or a --map that states it.")
    chain = without_rotary_axes(full_chain(chain.upper()))
    table = read_table(Path(path), [*LINE_COLUMNS, _PLACEMENT, Column("side", kind="text"), Column("gauge_um")])
    axis, _ = lines_of(table)
    if AXES[axis] != chain[-1].lower():
        raise InputError(f"{table.path}: the lines follow {'XYZ'[axis]}, and the ram is {chain[-1]}. Check the chain.")
    offsets_mm = np.nan_to_num(table.stack_optional(*OFFSET))
    if (other := np.abs(offsets_mm[:, axis] - offsets_mm[0, axis]) > _SAME_HEIGHT_MM).any():
        cause = "this line runs over another stretch of the face. Keep the offset along the ram the same on all lines."
        raise table.error(int(other.argmax()), OFFSET[axis], cause)
    readings = SquareReadings(
        readings_mm=table.stack(*XYZ).round(2),
        offsets_mm=offsets_mm,
        sides=_sides(table, axis),
        gauge_um=(-1 if flip_sign else 1) * table.numbers("gauge_um"),
        line=_groups(table.texts("line")),
        placement=_groups(table.texts("placement")),
    )
    others = (source.error_map, source.standard_uncertainties) if source else (None, None)
    screened, rows, u_um = ScreenedRows(table), np.arange(len(table)), stated_or_nan(uncertainty_um)
    with _naming_rows(screened, rows):
        fit = granite_square(chain, readings, u_um, *others)
    screened.note(rows, fit.screening, u_um)
    due = [name for name in ERRORS if name[0] == AXES[axis] and (name[1] == "r") == (name[2] == name[0])]
    cure = "Measure on both sides of the gauge, and on one of them with two opposite offsets in one placement."
    findings = _findings(screened, fit, due, cure)
    if fit.taken_as_zero:
        message = f"{', '.join(fit.taken_as_zero)} enter these results, and were taken as zero. Give them with --map."
        findings.append(Finding("errors-missing", message))
    start_mm = readings.readings_mm[0].copy()
    start_mm[axis] = fit.errors[0].positions_mm[0]
    return ConventionalResult(
        errors=tuple(fit.errors),
        inputs=(table.path, source.path) if source else (table.path,),
        findings=(*findings, *(source.findings if source else ())),
        reference_mm=as_vector(start_mm),
    )


@checked
def evaluate_plate(
    path: PathLike,
    chain: str,
    *,
    step_mm: float | None = None,
    uncertainty_um: float | None = None,
    plate_uncertainty_um: float = 0.0,
    uncertainty_um_per_m: float = 0.0,
) -> ConventionalResult:
    """Find up to all 21 errors from a ball or hole plate in several placements.

    Six placements give them all: the plate low and high across the ram, and in each of the two other planes probed
    from both sides with a long stylus.

    Parameters
    ----------
    path : a table of ``placement``, the calibrated ``plate_u_mm`` and ``plate_v_mm``, the scale readings ``x_mm``,
        ``y_mm``, ``z_mm`` of each centre, and the stylus tip's ``offset_x_mm`` to ``offset_z_mm``.
    chain : the axes from workpiece to tool.
    step_mm : the distance between nodes; by default that between the balls.
    uncertainty_um : the standard uncertainty of one probed coordinate.
    plate_uncertainty_um : that of one calibrated coordinate.
    uncertainty_um_per_m : that of the plate's size.

    Returns
    -------
    The errors that the placements determine, zero at the lowest corner that was probed.

    Raises
    ------
    InputError : for a table that cannot be read, a centre that does not fit the plate, or too few placements.
    """
    columns = [_PLACEMENT, Column("plate_u_mm"), Column("plate_v_mm"), *LINE_COLUMNS[1:]]
    table = read_table(Path(path), columns)
    offsets_mm, plate_mm = np.nan_to_num(table.stack_optional(*OFFSET)), table.stack("plate_u_mm", "plate_v_mm")
    stylus = np.unique(offsets_mm, axis=0, return_inverse=True)[1]
    placement = _groups([f"{name} {number}" for name, number in zip(table.texts("placement"), stylus, strict=True)])
    if (few := np.bincount(placement)[placement] < 4).any():
        cause = "fewer than four centres have this name and offset. Check the spelling, or remove them."
        raise table.error(int(few.argmax()), "placement", cause)
    readings = PlateReadings(
        readings_mm=table.stack(*XYZ), offsets_mm=offsets_mm, plate_mm=plate_mm, placement=placement
    )
    stated = [stated_or_nan(one) for one in (uncertainty_um, plate_uncertainty_um, uncertainty_um_per_m)]
    screened, rows = ScreenedRows(table), np.repeat(np.arange(len(table)), 2)
    with _naming_rows(screened, rows):
        machine = _plate_machine(chain, readings, step_mm)
        fit = ball_plate(machine, readings, *stated)
    screened.note(rows, fit.screening, float(np.hypot(stated[0], stated[1])))
    cure = "Add placements, probe the upright ones from both sides, or raise --step-mm."
    findings = _findings(screened, fit, list(ERRORS), cure)
    return ConventionalResult(
        errors=tuple(fit.errors), inputs=(table.path,), findings=tuple(findings), reference_mm=machine.reference_mm
    )


def _plate_machine(chain: str, plate: PlateReadings, step_mm: float | None) -> Machine:
    """Spread nodes evenly over what was probed, no closer than the balls."""
    if step_mm is None:
        balls_mm = np.unique(plate.plate_mm, axis=0)
        apart_mm = np.linalg.norm(balls_mm[:, None] - balls_mm, axis=2)
        step_mm = float(np.median(np.where(apart_mm > 1, apart_mm, np.inf).min(axis=1)))
    if not 1 <= step_mm < np.inf:
        raise InputError(f"The step is {step_mm:g} mm. Give the distance between nodes, from 1 mm up.")
    low_mm = plate.readings_mm.min(axis=0).round()
    spans_mm = (plate.readings_mm.max(axis=0).round() - low_mm).clip(min=1)
    steps_mm = spans_mm / np.floor(spans_mm / step_mm + 0.05).clip(min=1)
    x_mm, y_mm, z_mm = np.column_stack([low_mm, low_mm + spans_mm]).tolist()
    return Machine.from_travel(without_rotary_axes(full_chain(chain.upper())), x_mm, y_mm, z_mm, steps_mm)


def _groups(names: list[str]) -> Ints:
    return np.asarray(np.unique(names, return_inverse=True)[1])


def _sides(table: InputTable, ram: int) -> Floats:
    words = [text.strip().lstrip("'").lower().replace("−", "-") for text in table.texts("side")]
    for index, word in enumerate(words):
        if word not in _SIDES or _SIDES[word][ram]:
            raise table.error(index, "side", f"{word!r} is no side of the ram. Write where the face is, such as +x.")
    return np.array([_SIDES[word] for word in words])


@contextmanager
def _naming_rows(screened: ScreenedRows, rows: Ints) -> Iterator[None]:
    """Add the file, and the row where there is one, to a refusal of the fit; ``rows`` has that of each reading."""
    try:
        yield
    except ContradictionError as error:
        raise screened.refusal(rows, error) from None
    except WrongCentreError as error:
        raise screened.table.error(error.index, None, str(error)) from None
    except GeometryError as error:
        raise GeometryError(f"{screened.table.path}: {error}") from None


def _findings(screened: ScreenedRows, fit: ArtefactFit, due: list[str], cure: str) -> list[Finding]:
    if not fit.errors:
        raise GeometryError(f"{screened.table.path}: these readings determine no error. {cure}")
    findings, found = list(screened.table.findings), {one.name for one in fit.errors}
    if lacking := [name for name in due if name not in found]:
        findings.append(Finding("undetermined", f"The readings do not determine {', '.join(lacking)}. {cure}"))
    return findings + screened.findings
