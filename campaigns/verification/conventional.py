"""The readings of conventional measurements, turned into a table of errors that ``compare`` accepts."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from campaigns.document.views import TabularResult
from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.files.tables import XYZ, Column, InputTable, read_table
from campaigns.maps.reader import AnyMap, as_map_file
from campaigns.verification.screened_rows import ScreenedRows
from mmt.model.machine import NO_OFFSET
from mmt.model.names import AXES, PROFILES, STRAIGHTNESS, moving_axis, unit, vdi_name
from mmt.verification import conventional as methods
from mmt.verification.conventional import Measured, MeasuredLine
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Floats, Ints, Vector, as_vector, group_means
from multilat.errors import Finding, GeometryError, InputError, about
from multilat.reprs import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


REFERENCE, OFFSET = (tuple(f"{kind}_{name}" for name in XYZ) for kind in ("reference", "offset"))
_FORM = tuple(f"form_{axis}_um" for axis in AXES)
_ENDS = tuple(f"{axis}{end}_mm" for end in (1, 2) for axis in AXES)
LINE_COLUMNS = (
    Column("line", kind="text", aliases=("ligne", "linie", "linea", "línea")),
    *map(Column, XYZ),
    *(Column(name, required=False, allow_empty=True) for name in OFFSET),
)


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class ConventionalResult(TabularResult):
    """Some of the 21 errors. Translations depend on where they were measured, so the place is part of the result.

    Attributes
    ----------
    errors : those that the readings determine.
    inputs : the files that were read.
    findings : warnings and notes.
    reference_mm : the scale position at which the profiles are zero, where that matters.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
    """

    errors: tuple[Measured, ...]
    inputs: tuple[Path, ...]
    findings: tuple[Finding, ...] = ()
    reference_mm: Vector | None = None
    offset_mm: Vector = NO_OFFSET

    def csv(self) -> str:
        """Return ``errors.csv``, with further columns for the place."""
        return csv_text(self._columns(), decimals=dict.fromkeys(("position_mm", *REFERENCE, *OFFSET)))

    def plot(self) -> "Figure":
        """Draw each error with its expanded uncertainty.

        Returns
        -------
        A Matplotlib figure.
        """
        from campaigns.document.figures import series_figure
        from campaigns.document.rounding import UNITS

        return series_figure(
            {
                f"{one.name} ({UNITS[unit(one.name)]})": (
                    np.nan_to_num(one.positions_mm),
                    one.values,
                    2 * one.standard_uncertainties,
                )
                for one in self.errors
            },
            "position (mm)",
        )

    def _columns(self) -> dict[str, list[object]]:
        names = [one.name for one in self.errors for _ in one.values]
        uncertainties = np.concatenate([one.standard_uncertainties for one in self.errors])
        columns: dict[str, list[object]] = {
            "error": list(names),
            "position_mm": list(np.concatenate([one.positions_mm for one in self.errors])),
            "value": list(np.concatenate([one.values for one in self.errors])),
            "unit": [unit(name) for name in names],
            "standard_uncertainty": list(uncertainties),
            "expanded_uncertainty": list(2 * uncertainties),
        }
        place = (None,) * 6 if self.reference_mm is None else (*self.reference_mm, *self.offset_mm)
        columns |= {name: [value] * len(names) for name, value in zip(REFERENCE + OFFSET, place, strict=True)}
        return columns

    def write(self, out: PathLike) -> list[Path]:
        """Write ``errors.csv``.

        Parameters
        ----------
        out : the folder to write into.

        Returns
        -------
        The file that was written.

        Raises
        ------
        InputError : if that would replace a calibration's.
        """
        if (Path(out) / "calibration.json").exists():
            raise InputError(f"{out} holds a calibration, whose errors.csv would be lost. Choose another --out.")
        return write_files({Path(out) / "errors.csv": self.csv()}, inputs=self.inputs)


@checked
def evaluate_levels(
    path: PathLike, error: str, *, flip_sign: bool = False, uncertainty_urad: float | None = None
) -> ConventionalResult:
    """Find a rotation from differential levels.

    Parameters
    ----------
    path : a table of ``position_mm,tool_urad`` and, with a second level, ``workpiece_urad``.
    error : the rotation's VDI or ISO name.
    flip_sign : the instrument counts the other way.
    uncertainty_urad : the standard uncertainty of one reading.

    Returns
    -------
    Its profile.

    Raises
    ------
    InputError : for a table that cannot be read, or a name that is no rotation.
    """
    name = _named(error, tuple(name for name in PROFILES if unit(name) == "urad"), "a rotation, such as xrx or EBX")
    columns = [Column("position_mm"), Column("tool_urad"), Column("workpiece_urad", required=False)]
    table, sign = read_table(Path(path), columns), -1 if flip_sign else 1
    rotations_urad, u_urad = table.numbers("tool_urad"), stated_or_nan(uncertainty_urad)
    findings = list(table.findings)
    if "workpiece_urad" in table:
        rotations_urad, u_urad = rotations_urad - table.numbers("workpiece_urad"), u_urad * np.sqrt(2)
    else:
        message = f"{table.path} has no workpiece_urad, so any tilt of the whole machine is in {name}."
        findings.append(Finding("one-level", message))
    measured, screened = _screened_profile(table, name, sign * rotations_urad, u_urad)
    return ConventionalResult(errors=(measured,), inputs=(table.path,), findings=(*findings, *screened))


@checked
def evaluate_straightedge(
    path: PathLike,
    error: str,
    at_mm: ArrayLike,
    *,
    offset_mm: ArrayLike = NO_OFFSET,
    flip_sign: bool = False,
    uncertainty_um: float | None = None,
) -> ConventionalResult:
    """Find a straightness from a straightedge that is turned over.

    Parameters
    ----------
    path : a table of ``position_mm,plus_um,minus_um``: one face of the straightedge, on the positive and then the
        negative side of the tool. Readings rise as the gap closes.
    error : the straightness's VDI or ISO name.
    at_mm : (3,) the scale readings at any point of the line.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
    flip_sign : the instrument counts the other way.
    uncertainty_um : the standard uncertainty of one reading.

    Returns
    -------
    Its profile.

    Raises
    ------
    InputError : for a table that cannot be read, or a name that is no straightness.
    """
    name = _named(error, STRAIGHTNESS, "a straightness, such as xty or EYX")
    table = read_table(Path(path), [Column("position_mm"), Column("plus_um"), Column("minus_um")])
    plus_um, minus_um = (-1 if flip_sign else 1) * table.stack("plus_um", "minus_um").T
    # The face's own form enters both readings alike, and the machine's straightness with opposite signs.
    u_um = stated_or_nan(uncertainty_um) / np.sqrt(2)
    measured, screened = _screened_profile(table, name, (plus_um - minus_um) / 2, u_um)
    sag = Finding(
        "sag", "If Z is vertical, correct the readings for the straightedge's sag: it does not reverse.", "note"
    )
    return ConventionalResult(
        errors=(measured,),
        inputs=(table.path,),
        findings=(*table.findings, *screened, *([sag] if name[2] == "z" else [])),
        reference_mm=_start_mm(at_mm, measured),
        offset_mm=as_vector(np.asarray(offset_mm, dtype=float)),
    )


@checked
def evaluate_yaw(
    path: PathLike, chain: str, *, uncertainty_um: float | None = None, uncertainty_um_per_m: float = 0.0
) -> ConventionalResult:
    """Find yaw or pitch, and the first line's positioning error, from parallel positioning lines.

    Parameters
    ----------
    path : a table of ``line,x_mm,y_mm,z_mm,deviation_um``.
    chain : the axes from workpiece to tool, such as ``"XYZ"``.
    uncertainty_um : the standard uncertainty of one deviation.
    uncertainty_um_per_m : the standard uncertainty of the length standard, common to all lines.

    Returns
    -------
    The errors that the lines determine.

    Raises
    ------
    InputError : for a table that cannot be read, or lines that reveal no rotation.
    """
    table = read_table(Path(path), [*LINE_COLUMNS, Column("deviation_um")])
    axis = lines_of(table)[0]
    errors_um = np.where(np.arange(3) == axis, table.numbers("deviation_um")[:, None], np.nan)
    result = _from_lines(table, chain, lambda rows: errors_um[rows], uncertainty_um, uncertainty_um_per_m)
    if len(result.errors) < 2:
        raise GeometryError(f"{table.path}: these lines reveal no rotation. {_lever_cure(chain, axis)}")
    return result


@checked
def evaluate_hole_bar(
    path: PathLike, chain: str, *, uncertainty_um: float | None = None, uncertainty_um_per_m: float = 0.0
) -> ConventionalResult:
    """Find an axis's errors from a hole bar on parallel lines.

    Parameters
    ----------
    path : a table of ``line``, the hole centres ``x_mm,y_mm,z_mm`` and their calibrated distances ``bar_mm``. A column
        such as ``form_y_um`` holds the holes' calibrated sideways positions, and adds that straightness.
    chain : the axes from workpiece to tool, such as ``"XYZ"``.
    uncertainty_um : the standard uncertainty of one centre.
    uncertainty_um_per_m : the standard uncertainty of the length standard, common to all lines.

    Returns
    -------
    The errors that the lines determine.

    Raises
    ------
    InputError : for a table that cannot be read, or lines that do not follow one axis.
    """
    forms = [Column(name, required=False, allow_empty=True) for name in _FORM]
    table = read_table(Path(path), [*LINE_COLUMNS, Column("bar_mm"), *forms])
    axis, groups = lines_of(table)
    readings_mm, bar_mm, form_um = table.stack(*XYZ), table.numbers("bar_mm"), table.stack_optional(*_FORM)
    for rows in groups:
        empty = np.isnan(form_um[rows])
        if (gaps := np.argwhere(empty & ~empty.all(axis=0))).size:
            raise table.error(rows[gaps[0, 0]], _FORM[gaps[0, 1]], "empty. Fill it in all rows of a line, or in none.")
        if not np.isclose(np.ptp(bar_mm[rows]), np.ptp(readings_mm[rows, axis]), rtol=0.002):
            raise table.error(rows[0], "bar_mm", "this line's distances do not match its readings. Check the unit.")

    def errors_um(rows: Ints) -> Floats:
        return methods.hole_bar_errors_um(readings_mm[rows], bar_mm[rows], form_um[rows], axis)

    return _from_lines(table, chain, errors_um, uncertainty_um, uncertainty_um_per_m)


@checked
def evaluate_squareness(
    path: PathLike,
    *,
    profiles: AnyMap | None = None,
    offset_mm: ArrayLike = NO_OFFSET,
    uncertainty_um: float | None = None,
) -> ConventionalResult:
    """Find the squareness of each plane from one gauge on both of its diagonals.

    Parameters
    ----------
    path : a table of the gauge's rough ends, ``x1_mm`` to ``z2_mm``, and its ``indicated_mm``.
    profiles : a map, whose other errors are then taken out of the lengths.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
    uncertainty_um : the standard uncertainty of one length.

    Returns
    -------
    The squareness of each plane that was measured.

    Raises
    ------
    InputError : for a table that cannot be read, or a plane with one diagonal only.
    """
    table = read_table(Path(path), [*map(Column, _ENDS), Column("indicated_mm", aliases=("length",))])
    ends_mm, indicated_mm = table.stack(*_ENDS).reshape(-1, 2, 3), table.numbers("indicated_mm")
    spans_mm = np.abs(ends_mm[:, 1] - ends_mm[:, 0])
    least_mm, middle_mm, most_mm = np.sort(spans_mm, axis=1).T
    if (wrong := (least_mm > 0.02 * most_mm) | (middle_mm <= 0.1 * most_mm)).any():
        raise table.error(int(wrong.argmax()), None, "this is no diagonal of the XY, XZ or YZ plane. Check its ends.")
    if (wrong := ~np.isclose(np.linalg.norm(spans_mm, axis=1), indicated_mm, rtol=0.05)).any():
        raise table.error(int(wrong.argmax()), "indicated_mm", "the ends lie another distance apart. Check the units.")
    profiles = None if profiles is None else as_map_file(profiles).linear_axes()
    errors, findings, error_map = [], list(table.findings), profiles.error_map if profiles else None
    screened = ScreenedRows(table)
    for normal in np.unique(spans_mm.argmin(axis=1))[::-1]:
        own = np.flatnonzero(spans_mm.argmin(axis=1) == normal)
        with about(table.path):
            design = methods.diagonals_design(ends_mm[own, 1] - ends_mm[own, 0])[1]
        lengths_um = UM_PER_MM * indicated_mm[own]
        if error_map:  # the gauge may stand in several places, where the profiles differ
            lengths_um += methods.length_errors_um(error_map, ends_mm[own, 0], ends_mm[own, 1], offset_mm)
        u_um = screened.drop_strays(own, design, lengths_um, stated_or_nan(uncertainty_um))
        own = own[screened.kept[own]]
        with about(table.path):
            placements = ends_mm[own, 0], ends_mm[own, 1], indicated_mm[own]
            errors.append(methods.gauge_diagonals(*placements, u_um, profiles=error_map, offset_mm=offset_mm))
        if not profiles and np.ptp(spans_mm[own], axis=0).max() > 0.05 * most_mm[own].max():
            message = f"The diagonals for {errors[-1].name} are no mirror images, so scale errors enter it. Give --map."
            findings.append(Finding("not-mirrored", message))
    local = Finding(
        "local-squareness",
        "This is the squareness at the gauge, with the straightness and rotations of the axes there. Give --map to "
        "take those out before you compare it with a calibration.",
    )
    return ConventionalResult(
        errors=tuple(errors),
        inputs=(table.path, *([profiles.path] if profiles else [])),
        findings=(*findings, *screened.findings, *(profiles.findings if profiles else [local])),
        reference_mm=error_map.machine.reference_mm if error_map else None,
    )


def _named(spelling: str, allowed: tuple[str, ...], kind: str) -> str:
    name = vdi_name(spelling)
    if name is None or name not in allowed:
        raise InputError(f"This method does not measure {spelling!r}. Name {kind}.")
    return name


def stated_or_nan(uncertainty: float | None) -> float:
    """Return a stated standard uncertainty, or NaN for none."""
    if uncertainty is not None and not 0 <= uncertainty < np.inf:
        raise InputError(f"The stated uncertainty is {uncertainty:g}. Give a standard uncertainty of zero or more.")
    return np.nan if uncertainty is None else uncertainty


def _start_mm(through_mm: ArrayLike, profile: Measured) -> Vector:
    return as_vector(np.where(np.arange(3) == moving_axis(profile.name), profile.positions_mm[0], through_mm))


def lines_of(table: InputTable) -> tuple[int, list[Ints]]:
    """Return the axis that all lines follow, and the rows of each line."""
    names, readings_mm = np.array(table.texts("line")), table.stack(*XYZ)
    groups, axes = [np.flatnonzero(names == name) for name in dict.fromkeys(names)], []
    for rows in groups:
        if len(rows) == 1:
            raise table.error(rows[0], "line", "no other row has this name. Check its spelling, or remove the row.")
        try:
            axes.append(methods.axis_of(readings_mm[rows]))
        except GeometryError as error:
            raise table.error(rows[0], "line", str(error)) from None
        if axes[-1] != axes[0]:
            raise table.error(rows[0], "line", "this line follows another axis than the first. Use a file per axis.")
    return axes[0], groups


def _line(table: InputTable, rows: Ints, axis: int, errors_um: Floats) -> MeasuredLine:
    """Sort a line's rows, and average those at one target."""
    readings_mm, offsets_mm = table.stack(*XYZ)[rows], np.nan_to_num(table.stack_optional(*OFFSET))[rows]
    if (other := (offsets_mm != offsets_mm[0]).any(axis=1)).any():
        raise table.error(rows[other.argmax()], None, "the offset changes within a line. Give each line one offset.")
    order = np.argsort(readings_mm[:, axis])
    starts = np.diff(readings_mm[order, axis], prepend=-np.inf) > methods.SAME_TARGET_MM
    means = group_means(np.column_stack([readings_mm[:, axis], errors_um])[order], np.cumsum(starts) - 1)[starts]
    return MeasuredLine(
        positions_mm=means[:, 0].round(3),
        errors_um=means[:, 1:],
        through_mm=as_vector(readings_mm.mean(axis=0).round(3)),
        offset_mm=as_vector(offsets_mm[0]),
    )


def _screened_profile(table: InputTable, name: str, values: Floats, stated: float) -> tuple[Measured, list[Finding]]:
    """Return an error from its value in each row of a table, and what the screening found."""
    positions_mm, rows, screened = table.numbers("position_mm"), np.arange(len(table)), ScreenedRows(table, unit(name))
    screened.drop_spikes([rows], positions_mm, values)
    uncertainty = screened.drop_strays(rows, methods.repeats_design(positions_mm), values, stated)
    with about(table.path):
        measured = methods.mean_profile(name, positions_mm[screened.kept], values[screened.kept], uncertainty)
    return measured, screened.findings


def _from_lines(
    table: InputTable, chain: str, errors_um_of: Callable[[Ints], Floats], stated_um: float | None, u_um_per_m: float
) -> ConventionalResult:
    """Evaluate parallel lines, given what returns the (n, 3) errors in some rows of one line."""
    (axis, groups), screened = lines_of(table), ScreenedRows(table)
    positions_mm, errors_um = table.numbers(XYZ[axis]), np.empty((len(table), 3))
    line = np.empty(len(table), dtype=int)

    def sound_lines() -> list[MeasuredLine]:
        sound = [rows[screened.kept[rows]] for rows in groups]
        for number, rows in enumerate(sound):
            line[groups[number]], errors_um[rows] = number, errors_um_of(rows)
        return [_line(table, rows, axis, errors_um[rows]) for rows in sound]

    sound_lines()
    screened.drop_spikes(groups, positions_mm, errors_um)
    design = methods.lines_design(chain, axis, sound_lines(), line, positions_mm)
    seen = np.isfinite(errors_um)
    u_um = screened.drop_strays(seen.nonzero()[0], design[seen], errors_um[seen], stated_or_nan(stated_um))
    lines = sound_lines()
    with about(table.path):
        errors = methods.parallel_lines(chain, axis, lines, u_um, stated_or_nan(u_um_per_m))
    unused = len(lines) > 1 and all(unit(one.name) == "um" for one in errors)
    no_lever = Finding("no-lever", f"The lines reveal no rotation. {_lever_cure(chain, axis)}")
    return ConventionalResult(
        errors=tuple(errors),
        inputs=(table.path,),
        findings=(*table.findings, *screened.findings, *([no_lever] if unused else [])),
        reference_mm=_start_mm(lines[0].through_mm, errors[0]),
        offset_mm=lines[0].offset_mm,
    )


def _lever_cure(chain: str, axis: int) -> str:
    letter = AXES[axis].upper()
    carried = " or ".join(chain.upper().partition(letter)[2])
    ways = f"in {carried}, or in their offset" if carried else "in their offset"
    return f"In the chain {chain.upper()}, two lines along {letter} must differ {ways}, and in one direction only."
