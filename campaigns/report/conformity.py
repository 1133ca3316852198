"""Statements of conformity (ISO/IEC 17025, 7.8.6): the errors against their tolerances, and verdicts of tests."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from campaigns.campaign.schema import TolerancesSection
from campaigns.document import Block, Callout, Heading, Paragraph, TableBlock, with_uncertainty
from campaigns.document.language import decimal_sign, tr, tr_phrase, translatable
from campaigns.document.rounding import UNITS
from campaigns.report.summary import Summary
from campaigns.verification.result import Verification
from mmt.model.machine import Machine
from mmt.model.names import ERRORS, POSITIONING, SQUARENESS, STRAIGHTNESS, is_profile, shown_name, vdi_name
from mmt.standard_tests import Rule, Verdict, decide, overall
from mmt.standard_tests.decision import RULES
from multilat.errors import InputError
from uncertainty.calibration.budget import Budget
from uncertainty.calibration.figures import DISTANCE, VOLUMETRIC

_NOT_PASSED = {
    "does not conform": translatable("Beyond the tolerance: {quantities}."),
    "undecided": translatable("Undecided: {quantities}."),
}


@dataclass(frozen=True, slots=True)
class Judged:
    """One figure against its tolerance."""

    quantity: str
    unit: str
    value: float
    expanded_uncertainty: float
    tolerance: float
    verdict: Verdict


def judged_figures(summary: Summary) -> list[Judged]:
    """Judge each figure that ``[tolerances]`` limits. What was not measured in full cannot be shown to conform."""
    calibration, judged = summary.calibration, []
    tolerances = calibration.settings.tolerances

    def judge(quantity: str, size: Budget | None, limit: float, *, signed: bool, whole: bool) -> None:
        if size is None or math.isnan(size.value):
            judged.append(Judged(quantity, size.unit if size else "um", math.nan, math.nan, limit, "undecided"))
            return
        # Half the expanded uncertainty, so that a coverage factor above two widens the guard band too
        (verdict,) = decide(size.value, size.expanded_uncertainty / 2, limit, rule=tolerances.rule, upper=not signed)
        if verdict == "conforms" and not whole:
            verdict = "undecided"
        judged.append(Judged(quantity, size.unit, size.value, size.expanded_uncertainty, limit, verdict))

    for name, limit in error_limits(tolerances, calibration.error_map.machine).items():
        label, whole = shown_name(name, summary.names), summary.is_complete(name)
        judge(label, summary.ranges[name], limit, signed=not is_profile(name), whole=whole)
    whole_travel = all(map(summary.is_complete, POSITIONING))
    for name, largest in ((VOLUMETRIC, tolerances.volumetric_um), (DISTANCE, tolerances.distance_um)):
        if largest is not None:
            label = summary.labels_of_largest[name]
            judge(label, calibration.headlines.get(name), largest, signed=False, whole=whole_travel)
    return judged


def error_limits(tolerances: TolerancesSection, machine: Machine) -> dict[str, float]:
    """Return the limit of each error that has one. An error that is unknown, or has two limits, is refused."""
    limits: dict[str, float | None] = dict.fromkeys(ERRORS, tolerances.rotation_urad)
    limits |= dict.fromkeys(POSITIONING, tolerances.positioning_um)
    limits |= dict.fromkeys(STRAIGHTNESS, tolerances.straightness_um)
    limits |= dict.fromkeys(SQUARENESS, tolerances.squareness_urad)
    spellings: dict[str, str] = {}
    for spelling, limit in tolerances.errors.items():
        name = vdi_name(spelling)
        if name is None or name not in machine.errors:
            raise InputError(f"[tolerances] limits {spelling!r}, which is no error of this machine. Write xty or EYX.")
        if tolerances.errors[first := spellings.setdefault(name, spelling)] != limit:
            raise InputError(
                f"[tolerances] gives {first} the limit {tolerances.errors[first]:g} and {spelling} the limit "
                f"{limit:g}, but these are two names of one error. Remove one of them."
            )
        limits[name] = limit
    return {name: limit for name, limit in limits.items() if limit is not None}


def require_same_calibration(summary: Summary) -> None:
    """Refuse a test that has no verdict, or that was made with another calibration."""
    calibration = summary.calibration
    for test in summary.verifications:
        if test.verdict is None:
            raise InputError(f"The test {test.title!r} has no verdict. Run `multilat verify` again with a limit.")
        if test.calibration_name and not test.calibration_name.endswith(calibration.digest):
            raise InputError(
                f"The test {test.title!r} was made with the calibration {test.calibration_name}, and this one is "
                f"{calibration.name}. Run `multilat verify` on this one."
            )
        if test.simulated and not calibration.settings.simulated:
            raise InputError(f"The test {test.title!r} rests on simulated data. Leave it out of this report.")


def verdicts(summary: Summary) -> list[tuple[str, Verdict, Rule]]:
    """Return each thing that was judged, with its verdict and decision rule."""
    found: list[tuple[str, Verdict, Rule]] = []
    if judged := judged_figures(summary):
        verdict = overall(one.verdict for one in judged)
        found.append((tr("Tolerances on the errors"), verdict, summary.calibration.settings.tolerances.rule))
    for test in summary.verifications:
        if test.verdict:
            found.append((f"{tr(test.title)}, {decimal_sign(test.specification)}", test.verdict, test.rule))
    return found


def verdict_sentences(summary: Summary) -> list[str]:
    """Return each verdict in a sentence that names its decision rule."""
    return [
        tr("{subject}: {verdict} (decision rule: {rule}).", subject=subject, verdict=tr(verdict), rule=tr(RULES[rule]))
        for subject, verdict, rule in verdicts(summary)
    ]


def verdict_callout(summary: Summary) -> Iterator[Block]:
    """Yield the verdict on all that was judged, with what failed or stayed undecided."""
    if not (found := verdicts(summary)):
        return
    verdict, items = overall(one for _, one, _ in found), verdict_sentences(summary)
    for kind, words in _NOT_PASSED.items():
        if quantities := [one.quantity for one in judged_figures(summary) if one.verdict == kind]:
            items.append(tr(words, quantities=", ".join(quantities)))
    yield Callout(tr("Verdict: {verdict}", verdict=tr(verdict)), items, warning=verdict != "conforms")


def conformity_section(summary: Summary) -> Iterator[Block]:
    """Yield the tables behind the verdicts."""
    if not (sentences := verdict_sentences(summary)):
        return
    yield Heading(tr("Conformity"))
    yield Paragraph(
        tr(
            "A value conforms, or does not, where its uncertainty leaves no doubt under the decision rule; otherwise "
            "it is undecided. Each verdict covers the values that are listed for it, and no others."
        )
    )
    if judged := judged_figures(summary):
        yield Paragraph(sentences.pop(0))
        yield _table(judged, tr("A tolerance limits the range of a profile, or the size of any other value."))
    for test, sentence in zip(summary.verifications, sentences, strict=True):
        yield Paragraph(sentence)
        caption = tr("On each line, the value that comes nearest to its limit or is furthest beyond it.")
        if test.predicted:
            caption += " " + tr("These values are predicted from the errors; they are no test of the machine.")
        yield _table(_worst_on_each_line(test), caption)


def _worst_on_each_line(test: Verification) -> list[Judged]:
    gravity = {"conforms": 0, "undecided": 1, "does not conform": 2}
    worst: dict[str, Judged] = {}
    judged = [(check, check.verdict) for check in test.checks if check.verdict]
    for check, verdict in sorted(judged, key=lambda one: (gravity[one[1]], abs(one[0].value_um) - one[0].limit_um)):
        quantity = f"{tr_phrase(check.line)}, {tr_phrase(check.quantity)}"
        expanded_um = 2 * check.standard_uncertainty_um
        worst[check.line] = Judged(quantity, test.unit, check.value_um, expanded_um, check.limit_um, verdict)
    return [worst[line] for line in dict.fromkeys(check.line for check, _ in judged)]


def _table(judged: list[Judged], caption: str) -> TableBlock:
    rows = [
        (
            one.quantity,
            UNITS[one.unit],
            with_uncertainty(one.value, one.expanded_uncertainty),
            tr("{0:g}", round(one.tolerance, 2)),
            tr(one.verdict),
        )
        for one in judged
    ]
    header = [tr("Quantity"), tr("Unit"), tr("Value"), tr("Limit"), tr("Verdict")]
    failed = [row for row, one in enumerate(judged) if one.verdict == "does not conform"]
    return TableBlock(header, rows, caption, labels=2, marked_rows=failed)
