"""Comparing two calibrations, two methods of one, or a calibration and another instrument's table."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from campaigns.calibration.record import read_calibration, record_path
from campaigns.calibration.workflow import Calibration
from campaigns.document import rounded
from campaigns.document.views import TabularResult
from campaigns.files.errors_csv import value_columns
from campaigns.files.output import PathLike, csv_text
from campaigns.files.tables import Column, read_table
from campaigns.maps.isg_etalon import VolumetricFile
from campaigns.maps.reader import AnyMap, MapFile, as_map_file, read_map, record_map
from campaigns.verification.conventional import OFFSET, REFERENCE
from mmt.identification.identify import Method
from mmt.model.error_map import ErrorMap
from mmt.model.machine import NO_OFFSET
from mmt.model.names import (
    AXES,
    ERRORS,
    SQUARENESS,
    STRAIGHTNESS,
    Naming,
    is_profile,
    moving_axis,
    position_unit,
    shown_name,
    unit,
)
from mmt.verification.comparison import REVERSALS, RISK, Differences, Operand, compare_maps, given_nodes
from multilat.arguments import checked
from multilat.arrays import Floats, Vector, as_vector, complete_rows
from multilat.errors import Finding, InputError
from multilat.reprs import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(TabularResult):
    """The differences of two maps, with warnings and notes.

    Attributes
    ----------
    differences : second minus first, in one gauge.
    labels : what the two maps are called.
    inputs : the files that were read.
    findings : warnings and notes.
    simulated : whether it rests on simulated data.
    unmatched : what one calibration found and the other does not give.
    machine_name : the machine, or both names where the maps give different ones.
    """

    differences: Differences
    labels: tuple[str, str]
    inputs: tuple[Path, ...]
    findings: tuple[Finding, ...]
    simulated: bool
    unmatched: tuple[str, ...] = ()
    machine_name: str = ""

    @property
    def unchanged(self) -> bool:
        """Whether the maps show that nothing changed: there is no significant difference, and none could hide."""
        return bool(np.isfinite(self.differences.en).any()) and not self.differences.changed and not self.unmatched

    def conclusion(self, names: Naming = "vdi") -> str:
        """Return what changed, in a sentence.

        Parameters
        ----------
        names : ``"vdi"`` or ``"iso"``, for the names of the errors.

        Returns
        -------
        The sentence.
        """
        if not np.isfinite(self.differences.en).any():
            return "Neither map states an uncertainty, so no difference can be called significant or not."
        changed = ", ".join(shown_name(name, names) for name in self.differences.changed)
        bare = any(finding.code == "bare-squareness" for finding in self.findings)
        if bare and set(self.differences.changed) & set(SQUARENESS):
            changed += "; but the squareness could not be brought to one gauge, so it need not have changed"
        sentence = f"Significant difference in {changed}." if changed else "No significant difference."
        if self.unmatched:
            unmatched = ", ".join(shown_name(name, names) for name in self.unmatched)
            return f"{sentence} Only one of the calibrations has {unmatched}, so that may have changed."
        return sentence

    def statements(self, names: Naming = "vdi") -> list[str]:
        """Return what was compared, where, and by which test.

        Parameters
        ----------
        names : ``"vdi"`` or ``"iso"``, for the names of the errors.

        Returns
        -------
        A sentence for each.
        """
        result = self.differences
        place, offset = (", ".join(f"{x:g}" for x in xyz) for xyz in (result.machine.reference_mm, result.offset_mm))
        statements = [
            f"Differences are {self.labels[1]} minus {self.labels[0]}, in one gauge on the nodes that both cover, "
            f"with the reference position ({place}) mm and the offset ({offset}) mm."
        ]
        if count := int(np.isfinite(result.en).sum()):
            statements.append(
                f"En is a difference over its expanded uncertainty (k = 2). Among {count} value(s), |En| above "
                f"{result.critical_en:.2f} is significant: an unchanged machine exceeds it in at most "
                f"{100 * RISK:g} % of comparisons."
            )
        due = [name for name in result.machine.errors if name not in result.machine.parked_errors]
        if lacking := [shown_name(name, names) for name in due if name not in result.compared]:
            statements.append(f"Not compared, as a map lacks them or what converts them: {', '.join(lacking)}.")
        if result.machine.rotary and not set(result.machine.constants[len(SQUARENESS) :]) & set(result.compared):
            statements.append("The location of a rotary axis is compared only for equal nodes and reference positions.")
        return statements

    def table(self, names: Naming = "vdi") -> tuple[list[str], list[list[str]]]:
        """Return a table for people, with each error at its largest |En|, or else at its largest difference.

        Parameters
        ----------
        names : ``"vdi"`` or ``"iso"``, for the names of the errors.

        Returns
        -------
        The header and the rows, as text.
        """
        result, rows = self.differences, []
        for name in result.compared:
            part = result.machine.slices[name]
            difference, en = result.difference[part], result.en[part]
            at = int(np.nanargmax(np.abs(en if np.isfinite(en).any() else difference)))
            position = (
                f"{result.machine.nodes_of(name)[at]:g}{'°' if name[0] in 'abc' else ''}" if is_profile(name) else ""
            )
            judged = [f"{en[at]:z.2f}", "yes" if name in result.changed else "no"] if np.isfinite(en[at]) else ["", ""]
            shown = rounded(difference[at], 2 * result.uncertainty[part][at])
            rows.append([shown_name(name, names), unit(name).replace("u", "µ"), position, *shown, *judged])
        for axis in np.flatnonzero(np.isfinite(result.reversal_en)):
            shown = rounded(np.diff(result.reversals_um[:, axis])[0], 2 * result.reversal_uncertainty_um[axis])
            judged = [f"{result.reversal_en[axis]:z.2f}", "yes" if REVERSALS[axis] in result.changed else "no"]
            rows.append([REVERSALS[axis], "µm", "", *shown, *judged])
        worst = {result.play[at].error: at for at in np.argsort(np.nan_to_num(np.abs(result.play_en)), kind="stable")}
        for name in filter(worst.__contains__, result.machine.profiles):
            one, en = result.play[worst[name]], result.play_en[worst[name]]
            shown = rounded(one.values[1] - one.values[0], 2 * result.play_uncertainties[worst[name]])
            judged = [f"{en:z.2f}", "yes" if abs(en) > result.critical_en else "no"] if np.isfinite(en) else ["", ""]
            position = f"{one.position:g}" if np.isfinite(one.position) else ""
            rows.append([f"play of {shown_name(name, names)}", unit(name).replace("u", "µ"), position, *shown, *judged])
        return [
            "error",
            "unit",
            "at, mm or °" if result.machine.rotary else "at, mm",
            "difference",
            "U (k = 2)",
            "En",
            "significant",
        ], rows

    def csv(self, names: Naming = "vdi") -> str:
        """Return a row for each value that was compared.

        Parameters
        ----------
        names : ``"vdi"`` or ``"iso"``, for the names of the errors.

        Returns
        -------
        The text of ``comparison.csv``.
        """
        return csv_text(self._columns(names), decimals={"position_mm": None, "position_deg": None})

    def plot(self, names: Naming = "vdi") -> "Figure":
        """Draw both maps' profiles and their difference; or the normalised errors, if no profile was compared.

        Parameters
        ----------
        names : ``"vdi"`` or ``"iso"``.

        Returns
        -------
        A Matplotlib figure.
        """
        from campaigns.verification.figures import differences_figure, en_figure

        draw = differences_figure if any(map(is_profile, self.differences.compared)) else en_figure
        return draw(self.differences, names)

    def _overview(self) -> tuple[list[str], "DataFrame"]:
        from pandas import DataFrame

        header, rows = self.table()
        return [self.conclusion(), *self.statements()], DataFrame(rows, columns=header)

    def _columns(self, names: Naming = "vdi") -> dict[str, Any]:
        result = self.differences
        where = value_columns(ErrorMap(machine=result.machine, values=result.difference))
        columns: dict[str, ArrayLike] = {
            "error": [shown_name(str(name), names) for name in where["error"]],
            "position_mm": np.array(where["position_mm"], dtype=float),
            "unit": list(map(str, where["unit"])),
            "first": result.values[0],
            "u_first": result.standard_uncertainties[0],
            "second": result.values[1],
            "u_second": result.standard_uncertainties[1],
            "difference": result.difference,
            "expanded_uncertainty": 2 * result.uncertainty,
            "en": result.en,
            "significant": np.select([result.significant, np.isfinite(result.en)], ["yes", "no"], ""),
        }
        if result.machine.rotary:
            columns["position_deg"] = np.array(where["position_deg"], dtype=float)
        kept = np.isfinite(result.difference)
        rows = {name: np.asarray(column)[kept].tolist() for name, column in columns.items()}
        for axis in np.flatnonzero(np.isfinite(result.reversal_en)):
            first_um, second_um = result.reversals_um[:, axis]
            cells = {"error": REVERSALS[axis], "unit": "um", "first": first_um, "second": second_um}
            cells |= {"difference": second_um - first_um, "en": result.reversal_en[axis]}
            cells |= {"expanded_uncertainty": 2 * result.reversal_uncertainty_um[axis]}
            cells |= {"significant": "yes" if REVERSALS[axis] in result.changed else "no"}
            rows = {name: [*column, cells.get(name)] for name, column in rows.items()}
        for one, u, en in zip(result.play, result.play_uncertainties, result.play_en, strict=True):
            cells = {"error": f"play of {shown_name(one.error, names)}", "unit": unit(one.error)}
            cells |= dict(
                zip(("first", "second", "u_first", "u_second"), one.values + one.standard_uncertainties, strict=True)
            )
            cells |= {
                f"position_{position_unit(one.error[0])}": one.position,
                "difference": one.values[1] - one.values[0],
            }
            cells |= {
                "expanded_uncertainty": 2 * u,
                "en": en,
                "significant": "yes" if abs(en) > result.critical_en else "no",
            }
            rows = {name: [*column, cells.get(name)] for name, column in rows.items()}
        return rows


@dataclass(frozen=True, eq=False)
class _Side:
    label: str
    source: MapFile
    operand: Operand
    calibration: Calibration | None = None
    placed: bool = True  # whether its reference position is known on the axes that it has no profile of
    states_place: bool = False  # whether the table itself says so


@checked
def compare(
    first: PathLike | AnyMap,
    second: PathLike | AnyMap | None = None,
    *,
    chain: str | None = None,
    reference_mm: ArrayLike | None = None,
    second_reference_mm: ArrayLike | None = None,
    offset_mm: Vector = NO_OFFSET,
) -> Comparison:
    """Compare two maps or, given one calibration, its two methods.

    Parameters
    ----------
    first : a calibration or another map, or its file.
    second : the other one; without it, the first one's two methods are compared.
    chain : for a table that does not state it; a calibration beside it lends its own.
    reference_mm : (3,) the reference position of such a table; by default where its profiles are zero.
    second_reference_mm : the same for the second table alone.
    offset_mm : (3,) the offset for which a table's translations hold.

    Returns
    -------
    The differences, and what changed.

    Raises
    ------
    InputError : for maps that cannot be read, are of different machines, or have no error in common.
    """
    if second is None:
        sides = _two_methods(first)
    else:
        whole = [_whole_side(one, chain) for one in (first, second)]
        chain = chain or next((side.operand.error_map.machine.chain for side in whole if isinstance(side, _Side)), None)
        places_mm = (reference_mm, reference_mm if second_reference_mm is None else second_reference_mm)
        sides = [
            side if isinstance(side, _Side) else _table_side(side, chain, at_mm, offset_mm)
            for side, at_mm in zip(whole, places_mm, strict=True)
        ]
    (one, one_assumed), (other, other_assumed) = _with_reference(*sides), _with_reference(*sides[::-1])
    differences = compare_maps(one, other)
    findings = [*sides[0].source.findings, *sides[1].source.findings, *one_assumed, *other_assumed]
    return Comparison(
        differences=differences,
        labels=(sides[0].label, sides[1].label),
        inputs=tuple(side.source.path for side in sides),
        findings=tuple(dict.fromkeys([*findings, *_doubts(sides, differences), *_shared_lengths(sides)])),
        simulated=any(side.source.simulated for side in sides),
        unmatched=_unmatched(sides, differences),
        machine_name=" and ".join(dict.fromkeys(filter(None, (side.source.machine_name for side in sides)))),
    )


def _unmatched(sides: Sequence[_Side], differences: Differences) -> tuple[str, ...]:
    """A table gives some errors by design; two calibrations should both have all that either found."""
    if not all(side.calibration for side in sides):
        return ()
    maps = [side.operand.error_map for side in sides]
    found = [
        {name for name in one.machine.errors if np.isfinite(one[name]).sum() > (1 if is_profile(name) else 0)}
        for one in maps
    ]
    for names, side in zip(found, sides, strict=True):
        sizes = side.calibration.disturbances.sizes if side.calibration else {}
        names |= {word for word in ("bending", "ripple") if any(name.startswith(word) for name in sizes)}
        turning = [term.axis for term in side.operand.error_map.terms if term.kind == "play" and term.axis >= 3]
        names |= {f"reversal of {side.operand.error_map.machine.letters[axis].upper()}" for axis in turning}
    return (*sorted(found[0] ^ found[1]), *differences.in_one_map_only)


def _whole_side(given: PathLike | AnyMap, chain: str | None) -> _Side | Path:
    """Return a map that states its own chain and reference; or the path of a table, which does not."""
    if isinstance(given, str | os.PathLike):
        path = record_path(given)
        if path.suffix.lower() != ".json":
            return path
        given = read_calibration(path)
        source = record_map(path, given, chain, None)
    else:
        source = as_map_file(given)
    operand = Operand(source.error_map, source.standard_uncertainties, u_reversal_um=source.u_reversal_um)
    label = f"the calibration {source.calibration_name}" if source.calibration_name else _short_name(source.path)
    return _Side(label, source, operand, given if isinstance(given, Calibration) else None)


def _short_name(path: Path) -> str:
    """Return a file's name with its folder's, which tells one errors.csv from another."""
    return "/".join(path.resolve().parts[-2:])


def _two_methods(given: PathLike | AnyMap) -> list[_Side]:
    side = _whole_side(given, None)
    if isinstance(side, Path) or side.calibration is None or len(side.calibration.evaluations) < 2:
        name = side if isinstance(side, Path) else side.label
        raise InputError(f"{name} is no calibration by two methods. Give a second map to compare it with.")
    evaluations = side.calibration.evaluations
    methods: tuple[Method, ...] = ("global", "axis")
    operands = [Operand(evaluations[one].error_map, u_reversal_um=evaluations[one].u_reversal_um) for one in methods]
    return [
        replace(side, label=f"the {one} method", operand=operand)
        for one, operand in zip(methods, operands, strict=True)
    ]


def _table_side(path: Path, chain: str | None, reference_mm: ArrayLike | None, offset_mm: Vector) -> _Side:
    source = read_map(path, chain=chain, reference_mm=reference_mm)
    if (place := None if VolumetricFile.recognise(path) else _stated_place(path)) is not None:
        source, offset_mm = read_map(path, chain=chain, reference_mm=place[:3]), as_vector(place[3:])
    operand = Operand(source.error_map, source.standard_uncertainties, offset_mm)
    stated = place is not None
    return _Side(_short_name(path), source, operand, placed=stated or reference_mm is not None, states_place=stated)


def _stated_place(path: Path) -> Floats | None:
    """Return the reference position and offset that the table of a conventional measurement states."""
    optional = [Column(name, required=False, allow_empty=True) for name in REFERENCE + OFFSET]
    table = read_table(path, [Column("position_mm", allow_empty=True), *optional])
    if not all(column.name in table for column in optional):
        return None
    places = table.stack(*REFERENCE, *OFFSET)
    rows = np.flatnonzero(complete_rows(places))
    if len(other := rows[(places[rows] != places[rows[:1]]).any(axis=1)]):
        raise table.error(other[0], None, "this row was measured at another place than the first. Compare them apart.")
    return places[rows[0]] if len(rows) else None


def _with_reference(side: _Side, other: _Side) -> tuple[Operand, list[Finding]]:
    """A partial table does not show where the axes stood that it has no profile of: take the other map's word."""
    error_map = side.operand.error_map
    machine, absent = error_map.machine, np.array([not len(given_nodes(error_map, axis)) for axis in range(3)])
    if side.placed or not absent.any():
        return side.operand, []
    reference_mm = as_vector(np.where(absent, other.operand.error_map.machine.reference_mm, machine.reference_mm))
    operand = replace(side.operand, error_map=replace(error_map, machine=replace(machine, reference_mm=reference_mm)))
    translated = [moving_axis(name) for name in ERRORS if unit(name) == "um" and error_map.known(name).any()]
    levers = np.flatnonzero(absent & machine.carries[translated].any(axis=0))
    assumed = ", ".join(f"{AXES[axis].upper()} = {reference_mm[axis]:g} mm" for axis in levers)
    message = (
        f"{side.label} does not say where it was measured, so {assumed} is assumed. Translations depend on that: "
        "give the start of the line with --reference."
    )
    return operand, [Finding("place-assumed", message)] if assumed else []


def _doubts(sides: Sequence[_Side], result: Differences) -> Iterator[Finding]:
    for side, stated, approximated in zip(sides, result.standard_uncertainties, result.approximated, strict=True):
        if (np.isnan(stated) & np.isfinite(result.en)).any():
            yield Finding(
                "no-uncertainty",
                f"{side.label} lacks uncertainties and counts as exact there, so a flagged difference may be its own "
                "error. Add a column standard_uncertainty.",
            )
        if approximated:
            yield Finding(
                "no-covariance",
                f"{side.label} has no covariance. Its uncertainties of {', '.join(approximated)} were converted to "
                "the common gauge as if the values were independent, so their En is approximate.",
            )
        own = side.operand.error_map
        if (
            any(term.kind == "bending" for term in own.terms)
            and own.machine.reference_mm != result.machine.reference_mm
        ):
            yield Finding(
                "bending-elsewhere",
                f"{side.label} is of a machine that bends, so its profiles depend on the lines on which they are "
                "stated. A difference may come from its other reference position. Calibrate both with the same "
                "reference_mm.",
            )
        given = [name for name in STRAIGHTNESS if side.operand.error_map.known(name).any()]
        bare = [n for n in SQUARENESS if n in result.compared and not any(set(s[::2]) == set(n[::2]) for s in given)]
        if bare and not side.states_place:
            yield Finding(
                "bare-squareness",
                f"{side.label} gives {', '.join(bare)} without the straightness to which it refers, so it is compared "
                "as it stands. A difference may come from the place and stretch where it was measured.",
            )


def _shared_lengths(sides: Sequence[_Side]) -> Iterator[Finding]:
    first, second = (side.calibration for side in sides)
    if not first or not second:
        return
    runs = [{one.inputs.get(run.name) for run in one.runs} - {None} for one in (first, second)]
    if runs[0] & runs[1]:
        message = (
            "Both maps come from the same lengths, in whole or part. En takes them as independent, so it is too small."
        )
        if first is second and first.agreement:
            message += (
                f" Allowing for the shared noise, the methods {'agree' if first.agreement.consistent else 'disagree'}: "
                f"they differ by {first.agreement.largest:.1f} standard uncertainties at most."
            )
        yield Finding("shared-lengths", message)
