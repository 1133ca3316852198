"""The calibration certificate: what the customer gets, with what ISO/IEC 17025, clause 7.8, asks for."""

from collections.abc import Iterator

from campaigns.calibration.workflow import Calibration, zero_sources
from campaigns.document import Block, Callout, Document, Facts, Heading, Paragraph
from campaigns.document.language import current_language, tr, translatable
from campaigns.report import details, sections, statements
from campaigns.report.before_and_after import before_and_after_section, gain_sentences
from campaigns.report.conformity import conformity_section, verdict_callout
from campaigns.report.declared_sources import sources_table
from campaigns.report.play import play_section
from campaigns.report.summary import Summary
from mmt.model.names import shown_name
from uncertainty.sources.catalogue import SOURCES

# What a warning means for the customer. Its advice to the operator stays in the working report.
_LIMITATIONS = {
    "bending": translatable("The machine bends. The largest errors include that, and the profiles do not."),
    "axis-location": translatable("The positions of the rotary axes relative to the spindle were not found."),
    "play": translatable("The axes have play, so their errors depend on the direction of approach."),
    "model-misfit": translatable(
        "The errors do not describe the machine in full, and the uncertainty allows for that."
    ),
    "coarse-nodes": translatable("The errors change between the nodes by more than the stated values show."),
    "unseen-missed": translatable(
        "Measurements that were left out of the evaluation are predicted less well than the uncertainty expects."
    ),
    "ripple": translatable("An axis has ripple between the nodes, which the errors do not describe."),
    "excess-noise": translatable("The measurement scattered more than expected, and the uncertainty allows for that."),
    "weak-geometry": translatable("The stations determine some errors only weakly, as their uncertainty shows."),
    "weak-reference": translatable("The reference position was measured poorly, as the uncertainty shows."),
    "methods-disagree": translatable(
        "Two methods of evaluation disagree. The stated uncertainty is therefore a lower bound."
    ),
    "common-scale": translatable(
        "All three axes have nearly the same scale error, which may come from the compensation for the air."
    ),
    "failed-trials": translatable("Some Monte Carlo trials failed, so the uncertainty may be too small."),
    "not-stable": translatable("The Monte Carlo trials did not reach the numerical accuracy that was asked for."),
    "reversal": translatable("An axis has lost motion on reversal. The profiles are the mean of both directions."),
    "reversal-hidden": translatable(
        "The lost motion of an axis was not measured. Its positioning error holds for the directions of approach that "
        "were used."
    ),
}
_BENDING_LEFT_OUT = translatable("The machine bends in a way that the errors do not describe.")
# Faults that were corrected, and what the certificate says in its own words.
_NOT_FOR_THE_CUSTOMER = frozenset(
    {
        *("beam-break", "shared-break", "stray-length", "drift", "disturbances", "run-left-out", "station-moved"),
        *("lost-points", "times", "rows-skipped", "encoding-guessed", "no-header", "unit-assumed", "mounting"),
        *("undetermined", "not-travelled", "scale-temperature", "knock", "distance-constant"),
    }
)


def certificate_document(summary: Summary) -> Document:
    """Return the certificate, in the language that is current."""
    calibration = summary.calibration
    settings, number = calibration.settings, calibration.settings.certificate.number
    blocks = [
        *_first_page(summary),
        *_measurement(summary),
        *conformity_section(summary),
        *before_and_after_section(summary),
        *sections.profiles(summary, cross_checks=False),
        *sections.rotary_axes(summary, cross_checks=False),
        *sections.volume(summary),
        *sections.node_values(summary),
        Heading(tr("Sources of uncertainty")),
        sources_table(calibration),
        *sections.conventions(summary),
    ]
    return Document(
        title=tr("Calibration certificate"),
        subtitle=tr("No. {number}", number=number or tr("not stated")),
        issuer=details.issuer(settings),
        logo=calibration.logo,
        language=current_language(),
        simulated=settings.simulated,
        end_mark=tr("End of the certificate"),
        blocks=blocks,
    )


def _first_page(summary: Summary) -> Iterator[Block]:
    calibration = summary.calibration
    if amendment := details.amendment(calibration.settings):
        yield Paragraph(amendment)
    yield _facts([*details.identity(calibration), (tr("Method"), statements.method_name(calibration))])
    first, *others = statements.largest_errors(summary)
    if limitations(summary):
        others.append(tr("The limits of the results, stated after the conditions, apply."))
    yield from verdict_callout(summary)
    yield Callout(first, [*others, *gain_sentences(summary)])
    yield sections.ranges_table(summary)
    yield Paragraph(statements.scope(), small=True)
    yield _facts([(tr("Authorised by"), details.signer(calibration.settings)), (tr("Signature"), "\n" + "_" * 45)])


def _measurement(summary: Summary) -> Iterator[Block]:
    calibration = summary.calibration
    rows = [
        *details.traceability(calibration.settings),
        *details.conditions(calibration),
        (tr("Evaluation"), statements.method(calibration)),
        (tr("Software"), f"multilat {calibration.product_version}, {calibration.digest}"),
    ]
    if remarks := calibration.settings.certificate.remarks:
        rows.append((tr("Remarks"), remarks))
    yield Heading(tr("Measurement and conditions"), new_page=True)
    yield _facts(rows)
    if found := limitations(summary):
        yield Callout(tr("Limits of the results"), found, warning=True)
    yield from play_section(summary)


def limitations(summary: Summary) -> list[str]:
    """Return what limits the results. A warning of a kind that is not listed above is passed on as it stands."""
    calibration, found = summary.calibration, []
    if undetermined := [shown_name(name, summary.names) for name in calibration.error_map.undetermined]:
        found.append(tr("Not determined, in whole or in part: {errors}.", errors=", ".join(undetermined)))
    if absent := zero_sources(calibration.evaluation, calibration.sources):
        words = "; ".join(tr(SOURCES[source].words) for source in absent)
        found.append(tr("The uncertainty does not include: {sources}.", sources=words))
    if _strays_were_kept(calibration):
        found.append(tr("Outliers were found and were kept in the evaluation."))
    for finding in calibration.warnings:
        if finding.code == "bending" and all(term.kind != "bending" for term in calibration.error_map.terms):
            found.append(tr(_BENDING_LEFT_OUT))
        elif finding.code in _LIMITATIONS:
            found.append(tr(_LIMITATIONS[finding.code]))
        elif finding.code not in _NOT_FOR_THE_CUSTOMER:
            found.append(finding.message)
    return list(dict.fromkeys(found))


def _strays_were_kept(calibration: Calibration) -> bool:
    return calibration.options.keep_strays and any(run.strays for run in calibration.runs)


def _facts(rows: details.Rows) -> Facts:
    return Facts([(label, text or tr("not stated")) for label, text in rows])
