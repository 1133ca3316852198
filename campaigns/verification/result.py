"""What every verification gives: values, their limits and one verdict."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

from campaigns.document import rounded
from campaigns.document.rounding import UNITS
from campaigns.document.views import TabularResult
from campaigns.files.output import PathLike, csv_text
from campaigns.files.tables import Column, read_bytes, read_table
from campaigns.files.tables.numbers import option_numbers
from campaigns.verification.series import Series
from mmt.standard_tests import LengthLimit, Positioning, Rule, Verdict, overall
from mmt.standard_tests.decision import RULES
from mmt.standard_tests.positioning import PARAMETERS
from multilat.errors import Finding, InputError
from multilat.reprs import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


Unit = Literal["um", "arcsec"]

_NUMBER = r"(\d+(?:[.,]\d+)*)"
_LEAST_K = 5.0  # mm per µm; a steeper limit has its L in metres, or a point between its thousands
_LIMIT = re.compile(rf"±?\(?{_NUMBER}(?:\+{_NUMBER}?\*?l/{_NUMBER})?\)?(?:[uµμ]m)?")


@dataclass(frozen=True, slots=True)
class Check:
    """One value of a test. The limit is NaN, and the verdict None, where no limit was given.

    Attributes
    ----------
    line : the line or run that it belongs to.
    quantity : what it is, such as ``"E0 at 200.0 mm"``.
    value_um : as measured or predicted.
    standard_uncertainty_um : NaN where unknown.
    limit_um : on its size.
    verdict : against that limit.
    """

    line: str
    quantity: str
    value_um: float
    standard_uncertainty_um: float
    limit_um: float = math.nan
    verdict: Verdict | None = None


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Verification(TabularResult):
    """The outcome of a test.

    Attributes
    ----------
    title : the name of the test.
    predicted : whether the values come from a map, and so are no measurement of the machine.
    checks : each value with its limit and verdict.
    rule : the edition of ISO 14253-1 that decides, ``"2017"`` or ``"2013"``.
    statements : what was done, in sentences.
    traces : the series of the figure.
    axis_labels : those of the figure.
    inputs : the files that were read.
    findings : warnings and notes.
    simulated : whether it rests on simulated data.
    envelope : the limit as a function of the traces' x.
    joined : whether the points of a trace make a curve.
    machine_name : the machine with its serial number, where known.
    calibration_name : the calibration that was used, if any.
    unit : of the checks and the traces, whatever their fields are called: ``"arcsec"`` for a rotary axis.
    """

    title: str
    predicted: bool
    checks: tuple[Check, ...]
    rule: Rule
    statements: tuple[str, ...]
    traces: tuple[Series, ...]
    axis_labels: tuple[str, str]
    inputs: tuple[Path, ...]
    findings: tuple[Finding, ...] = ()
    simulated: bool = False
    envelope: LengthLimit | None = None
    joined: bool = True
    machine_name: str = ""
    calibration_name: str = ""
    unit: Unit = "um"

    @property
    def verdict(self) -> Verdict | None:
        """The verdict on all checks, or None if no limit was given."""
        verdicts = [check.verdict for check in self.checks if check.verdict]
        return overall(verdicts) if verdicts else None

    @property
    def conclusion(self) -> str:
        """The verdict in a sentence that names the rule."""
        if self.verdict is None:
            return "No limit was given, so there is no verdict."
        what = "Predicted verdict" if self.predicted else "Verdict"
        return f"{what}: {self.verdict}, against {self.specification} ({RULES[self.rule]})."

    @property
    def specification(self) -> str:
        """The limits that were applied, in symbols, such as ``"MPE = ±(1.7 + L/300) µm"`` or ``"E ≤ 8 µm"``."""
        if self.envelope:
            return f"MPE = {self.envelope}".replace(", at most", " ≤")
        unit, judged = UNITS[self.unit], [check for check in self.checks if check.verdict]
        limits = {check.quantity.split()[0]: check.limit_um for check in judged}
        if limits.keys() <= set(PARAMETERS):
            return ", ".join(f"{name} ≤ {limit:g} {unit}" for name, limit in limits.items())
        ends = dict.fromkeys(f"±{end(check.limit_um for check in judged):.4g}" for end in (min, max))
        return f"{' … '.join(ends)} {unit}"

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and rows for people, rounded to the uncertainty."""
        judged, unit = self.verdict is not None, UNITS[self.unit]
        header = ["line", "quantity", f"{'predicted' if self.predicted else 'value'}, {unit}", f"U (k = 2), {unit}"]
        rows = []
        for check in self.checks:
            row = [check.line, check.quantity, *rounded(check.value_um, 2 * check.standard_uncertainty_um)]
            if judged:
                row += [f"{check.limit_um:.2f}" if check.verdict else "", check.verdict or ""]
            rows.append(row)
        if judged:
            header += [f"limit, {unit}", "verdict"]
        return header, rows

    def csv(self) -> str:
        """Return the checks, each with its test, rule and machine, so that a report can quote them."""
        return csv_text(self._columns())

    def plot(self) -> "Figure":
        """Draw the test's values along their lines, with the limit where that depends on the length.

        Returns
        -------
        A Matplotlib figure.
        """
        from campaigns.verification.figures import verification_figure

        return verification_figure(self.traces, self.axis_labels, self.envelope, joined=self.joined)

    def _overview(self) -> tuple[list[str], "DataFrame"]:
        return [f"{self.title}.", self.conclusion, *self.statements], self.to_frame().iloc[:, : len(Check.__slots__)]

    def _columns(self) -> dict[str, Any]:
        columns = {
            name.replace("_um", f"_{self.unit}"): [getattr(check, name) for check in self.checks]
            for name in Check.__slots__
        }
        common = {
            "origin": "predicted" if self.predicted else "measured",
            "test": self.title,
            "rule": self.rule,
            "machine": self.machine_name,
            "calibration": self.calibration_name,
            "data": "simulated" if self.simulated else "",
            "mpe": str(self.envelope or ""),
        }
        return columns | {name: [text] * len(self.checks) for name, text in common.items()}


def read_verification(path: PathLike) -> Verification:
    """Read the checks of a ``verification.csv``, or of the one in a folder; the figure is not in it."""
    file = Path(path) / "verification.csv" if Path(path).is_dir() else Path(path)
    words = ("line", "quantity", "verdict", "origin", "test", "rule", "machine", "calibration", "data")
    unit: Unit = "arcsec" if b"value_arcsec" in read_bytes(file)[:1000].replace(b"\0", b"") else "um"
    numbers = [f"{name}_{unit}" for name in ("value", "standard_uncertainty", "limit")]
    columns = [Column(name, "text", required=False, allow_empty=True) for name in (*words, "mpe")]
    table = read_table(file, columns + [Column(name, allow_empty=True) for name in numbers])
    if lacking := [name for name in words if name not in table]:
        raise InputError(f"{file} has no column {lacking[0]}. Write it again with `multilat verify` and --out.")
    texts: dict[str, list[Any]] = {name: [text.removeprefix("'") for text in table.texts(name)] for name in words}
    for name, allowed in (("verdict", (*get_args(Verdict), "")), ("rule", tuple(RULES))):
        if wrong := [index for index, text in enumerate(texts[name]) if text not in allowed]:
            raise table.error(wrong[0], name, "this was changed. Write the file again with `multilat verify`.")
    verdicts = [verdict or None for verdict in texts["verdict"]]
    return Verification(
        title=texts["test"][0],
        predicted=texts["origin"][0] == "predicted",
        checks=tuple(map(Check, texts["line"], texts["quantity"], *map(table.numbers, numbers), verdicts)),
        rule=texts["rule"][0],
        statements=(),
        traces=(),
        axis_labels=("", ""),
        inputs=(file,),
        simulated=texts["data"][0] == "simulated",
        machine_name=texts["machine"][0],
        calibration_name=texts["calibration"][0],
        envelope=_stated_limit(table.texts("mpe")[0]) if "mpe" in table else None,
        unit=unit,
    )


def _stated_limit(text: str) -> LengthLimit | None:
    """Read a limit back from the form in which it prints itself."""
    formula, _, cap = text.partition(", at most")
    return parse_length_limit(formula, parse_length_limit(cap).a_um if cap else None) if formula else None


def parse_length_limit(text: str, cap_um: float | None = None) -> LengthLimit:
    """Read a limit as a data sheet writes it, with L in mm.

    >>> print(parse_length_limit("1.5 + 4L/1000"))
    ±(1.5 + L/250) µm
    """
    found = _LIMIT.fullmatch("".join(text.lower().split()))
    if not found:
        raise InputError(f"The limit {text!r} cannot be read. Write A+L/K in um with L in mm, such as 1.7+L/300, or A.")
    numbers = iter(option_numbers([part for part in found.groups() if part], text))
    a_um, factor, k = (next(numbers) if part else None for part in found.groups())
    k = math.inf if k is None or factor == 0 else k / (factor or 1)
    if 0 < k <= _LEAST_K:
        raise InputError(f"The limit {text!r} grows by {1 / k:g} um a millimetre. Write it for L in mm, as in 4L/1000.")
    return LengthLimit(a_um or 0.0, k, math.inf if cap_um is None else cap_um)


def parse_limits(texts: Iterable[str]) -> dict[str, float]:
    """Read limits on ISO 230-2 parameters, each written as ``NAME=NUMBER``."""
    spellings = {name.lower(): name for name in PARAMETERS} | {"e_d": "E", "b_d": "B"}
    limits: dict[str, float] = {}
    for text in texts:
        name, _, number = "".join(text.lower().split()).partition("=")
        if name not in spellings or not re.fullmatch(_NUMBER, number):
            raise InputError(
                f"The limit {text!r} cannot be read. Write it as E=8, with one of {', '.join(PARAMETERS)}."
            )
        limit = option_numbers([number], text)[0]
        if limits.setdefault(spellings[name], limit) != limit:
            raise InputError(f"{spellings[name]} has two limits, {limits[spellings[name]]:g} and {limit:g}. Give one.")
    return limits


def parameter_checks(
    line: str, result: Positioning, limits_um: Mapping[str, float], stated_um: float | None, rule: Rule, cure: str
) -> list[Check]:
    """Judge the parameters of one line. A limit on one that is not available is refused with ``cure``."""
    if lacking := [name for name in limits_um if name not in result.parameters]:
        raise InputError(f"A limit is given for {', '.join(lacking)}, which line {line} does not provide. {cure}")
    return [
        Check(
            line,
            f"{name} (at least)" if parameter.lower_bound else name,
            parameter.value_um,
            parameter.uncertainty_um(stated_um),
            limits_um.get(name, math.nan),
            parameter.verdict(limits_um[name], stated_um, rule) if name in limits_um else None,
        )
        for name, parameter in result.parameters.items()
    ]


class Limits(NamedTuple):
    """What judges a positioning test, in one unit."""

    by_parameter: Mapping[str, float] | None
    stated_uncertainty: float | None


def limits_in(unit: Unit, *, um: Limits, arcsec: Limits) -> tuple[Mapping[str, float], float | None]:
    """Return the limits and the stated uncertainty in the unit of a test; any in the other unit are refused."""
    own, other = (um, arcsec) if unit == "um" else (arcsec, um)
    if other.by_parameter or other.stated_uncertainty is not None:
        kind = "linear" if unit == "um" else "rotary"
        raise InputError(f"This is a test of a {kind} axis. Give --limit-{unit} and --uncertainty-{unit}.")
    return own.by_parameter or {}, own.stated_uncertainty


def lacking_uncertainty(checks: Iterable[Check], cause: str, unit: Unit = "um") -> tuple[Finding, ...]:
    """Warn where a verdict is undecided for want of an uncertainty."""
    if not any(check.verdict and math.isnan(check.standard_uncertainty_um) for check in checks):
        return ()
    message = (
        f"{cause}, so nothing can be decided. State a standard uncertainty of the values with --uncertainty-{unit}."
    )
    return (Finding("no-uncertainty", message),)
