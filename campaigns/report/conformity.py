"""Statements of conformity (ISO/IEC 17025, 7.8.6): the errors against their tolerances, and verdicts of tests."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from campaigns.campaign.schema import TolerancesSection
from campaigns.document import Block, Heading, Paragraph, TableBlock, with_uncertainty
from campaigns.document.language import tr, tr_phrase
from campaigns.document.rounding import UNITS
from campaigns.report.summary import Summary
from campaigns.verification.result import Verification
from mmt.model.names import ERRORS, POSITIONING, SQUARENESS, STRAIGHTNESS, is_profile, shown_name, unit, vdi_name
from mmt.standard_tests import Rule, Verdict, decide, overall
from mmt.standard_tests.decision import RULES
from multilat.errors import InputError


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
    tolerances, judged = summary.calibration.settings.tolerances, []

    def judge(
        quantity: str, unit: str, value: float, expanded: float, limit: float, *, signed: bool, whole: bool
    ) -> None:
        verdict: Verdict = "undecided"
        if math.isfinite(value):
            (verdict,) = decide(value, expanded / 2, limit, rule=tolerances.rule, upper=not signed)
        if verdict == "conforms" and not whole:
            verdict = "undecided"
        judged.append(Judged(quantity, unit, value, expanded, limit, verdict))

    for name, limit in _limits(tolerances, tuple(summary.ranges)).items():
        size, label = summary.ranges[name], shown_name(name, summary.names)
        judge(
            label,
            unit(name),
            size.value,
            size.expanded_uncertainty,
            limit,
            signed=not is_profile(name),
            whole=size.complete,
        )
    volumetric, distance = summary.labels_of_largest
    whole_travel = all(summary.ranges[name].complete for name in POSITIONING)
    for quantity, largest, volume_limit in (
        (volumetric, summary.largest, tolerances.volumetric_um),
        (distance, summary.distance, tolerances.distance_um),
    ):
        if volume_limit is not None:
            value, u_um = (largest.size_um, largest.standard_uncertainty_um) if largest else (math.nan, math.nan)
            judge(quantity, "um", value, 2 * u_um, volume_limit, signed=False, whole=whole_travel)
    return judged


def _limits(tolerances: TolerancesSection, errors: tuple[str, ...]) -> dict[str, float]:
    limits: dict[str, float | None] = dict.fromkeys(ERRORS, tolerances.rotation_urad)
    limits |= dict.fromkeys(POSITIONING, tolerances.positioning_um)
    limits |= dict.fromkeys(STRAIGHTNESS, tolerances.straightness_um)
    limits |= dict.fromkeys(SQUARENESS, tolerances.squareness_urad)
    for spelling, limit in tolerances.errors.items():
        name = vdi_name(spelling)
        if name is None or name not in errors:
            raise InputError(f"[tolerances] limits {spelling!r}, which is no error of this machine. Write xty or EYX.")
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
    return found + [(tr(test.title), test.verdict, test.rule) for test in summary.verifications if test.verdict]


def verdict_sentences(summary: Summary) -> list[str]:
    """Return each verdict in a sentence that names its decision rule."""
    return [
        tr("{subject}: {verdict} (decision rule: {rule}).", subject=subject, verdict=tr(verdict), rule=tr(RULES[rule]))
        for subject, verdict, rule in verdicts(summary)
    ]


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
    return TableBlock([tr("Quantity"), tr("Unit"), tr("Value"), tr("Limit"), tr("Verdict")], rows, caption, labels=2)
