"""What every form of the report says in the same words."""

import numpy as np

from campaigns.calibration.workflow import Calibration
from campaigns.campaign.logs import log_sentence
from campaigns.document import with_uncertainty
from campaigns.document.language import position, tr
from campaigns.report.summary import Summary
from mmt.model.names import Naming, meaning, shown_name
from uncertainty.calibration.budget import Budget
from uncertainty.calibration.figures import DISTANCE, VOLUMETRIC, WITH_ROTARY_AXES

_GOOD_UM = 10.0  # an error that is known this well is worth stating, however small it is


def figure(budget: Budget) -> str:
    """Return a figure with its expanded uncertainty."""
    return with_uncertainty(budget.value, budget.expanded_uncertainty)


def pivots_are_known(calibration: Calibration) -> bool:
    """Return whether the largest error with the rotary axes says anything: it is clear of its uncertainty."""
    largest = calibration.headlines[WITH_ROTARY_AXES]
    return largest.value >= 2 * largest.expanded_uncertainty or largest.expanded_uncertainty < _GOOD_UM


def largest_errors(summary: Summary) -> list[str]:
    """Return the largest volumetric error, what it depends on, and the largest error of a distance."""
    sentences = [*_of_linear_axes(summary), *_with_rotary_axes(summary)]
    return sentences or [tr("The campaign does not determine the volumetric error.")]


def _of_linear_axes(summary: Summary) -> list[str]:
    calibration = summary.calibration
    machine, largest, distance = (
        calibration.error_map.machine,
        calibration.figures.largest,
        calibration.figures.distance,
    )
    if largest is None:
        return []
    what = tr("Largest volumetric error of the linear axes") if machine.rotary else tr("Largest volumetric error")
    sentences = [
        tr(
            "{what}: {size} µm (95 %), at {point} mm",
            what=what,
            size=figure(calibration.headlines[VOLUMETRIC]),
            point=position(largest.at_mm),
        ),
        tr(
            "It is counted from the reference position {reference} mm, for the tool offset {offset} mm, and depends "
            "on both.",
            reference=position(machine.reference_mm),
            offset=position(calibration.offset_mm),
        ),
    ]
    if distance:
        sentences.append(
            tr(
                "Largest error of a distance, which needs no reference: {size} µm (95 %), from {start} to {end} mm.",
                size=figure(calibration.headlines[DISTANCE]),
                start=position(distance.ends_mm[0]),
                end=position(distance.ends_mm[1]),
            )
        )
    return sentences


def _with_rotary_axes(summary: Summary) -> list[str]:
    calibration, sentences = summary.calibration, []
    if turned := calibration.figures.largest_with_rotary_axes:
        machine = calibration.error_map.machine
        angles = (tr("{0} = {1:zg}°", axis.name, at) for axis, at in zip(machine.rotary, turned.at_deg, strict=True))
        sentence = tr(
            "With the rotary axes the error reaches {size} µm (95 %), at {point} mm, {angles}, tool offset "
            "{offset} mm.",
            size=figure(calibration.headlines[WITH_ROTARY_AXES]),
            point=position(turned.at_mm),
            angles=", ".join(angles),
            offset=position(calibration.runs[0].offset_mm),
        )
        if not pivots_are_known(calibration):
            sentence = tr(
                "The error with the rotary axes is not stated, since their pivots were not found well enough."
            )
        sentences.append(sentence)
    return sentences


def main_causes(summary: Summary) -> list[str]:
    """Return which errors make up the largest volumetric error, in a sentence or two."""
    sentences, names = [], summary.names
    if largest := summary.calibration.figures.largest:
        causes = [
            f"{shown_name(name, names)} ({meaning(name)}): {part_um:.1f} µm"
            for name, part_um in list(largest.causes_um.items())[:3]
            if part_um > 0.05 * largest.size_um.value
        ]
        if causes:
            sentences.append(f"Main causes of the largest volumetric error: {'; '.join(causes)}.")
    turned = summary.calibration.figures.largest_with_rotary_axes
    if turned and pivots_are_known(summary.calibration):
        cause = next(iter(turned.causes_um))
        sentences.append(f"Main cause with the rotary axes: {shown_name(cause, names)} ({meaning(cause)}).")
    return sentences


def scope() -> str:
    """Return what the results relate to, and what their uncertainty means."""
    return tr(
        "The results relate only to the item calibrated, in its state at the time of the calibration. Each expanded "
        "uncertainty has a coverage probability of about 95 %: its coverage factor is k = 2, or more where the "
        "distribution calls for it. This certificate shall not be reproduced except in full without the "
        "laboratory's approval."
    )


def method_name(calibration: Calibration) -> str:
    """Return the method by its name, with the laboratory's procedure if that is given."""
    if all(run.measured == "lengths" for run in calibration.runs):
        name = tr("Sequential laser multilateration")
    elif all(run.measured == "coordinates" for run in calibration.runs):
        name = tr("Measurement of points with a laser tracker")
    else:
        name = tr("Sequential laser multilateration, and points of a laser tracker")
    name += ", " + tr("evaluated with the rigid-body model of the machine's geometric errors (ISO 230-1)")
    procedure = calibration.settings.certificate.procedure
    return f"{name}; {tr('procedure {name}', name=procedure)}" if procedure else name


def method(calibration: Calibration) -> str:
    """Return how the result and its uncertainty were obtained."""
    statistics, basis = calibration.evaluation.statistics, calibration.options.basis
    how = tr("one least-squares fit of all observations (global method)")
    if calibration.method == "axis":
        how = tr("parallel trajectories in a reference measuring system (axis method)")
    elif basis.kind != "nodes":
        kind = "B-spline" if basis.kind == "bspline" else "Legendre"
        how += ", " + tr("{count} {kind} coefficients a profile", count=basis.coefficients, kind=kind)
    propagation = tr("linear propagation (JCGM 100)")
    if statistics:
        propagation = tr(
            "{0:,} Monte Carlo trials (JCGM 101), of which {1:,} failed", statistics.trials, statistics.failed
        )
    measured = []
    if lengths := sum(run.lengths_used for run in calibration.runs if run.measured != "coordinates"):
        measured.append(tr("{0:,} lengths", lengths))
    if points := sum(run.lengths_used for run in calibration.runs if run.measured == "coordinates"):
        measured.append(tr("{0:,} tracker points", points))
    return tr(
        "{measured} in {runs} runs; {how}. Uncertainty by {propagation}.",
        measured=f" {tr('and')} ".join(measured),
        runs=len(calibration.runs),
        how=how,
        propagation=propagation,
    )


def logs(calibration: Calibration) -> list[tuple[str, str]]:
    """Return what was made of each run that came as a log, by its file."""
    runs, rows = {run.name: run for run in calibration.runs}, []
    for log in calibration.logs:
        run, sentences = runs.get(log.file), [log_sentence(log)]
        if run and run.latency_ms is not None and run.u_latency_ms is not None:
            what = "Latency" if log.clock_offset_s is None else "Latency beyond the clocks' offset"
            sentences.append(f"{what}: {with_uncertainty(run.latency_ms, 2 * run.u_latency_ms)} ms (95 %).")
        if run and run.averaging_factor < 1:
            sentences.append(f"Averaging brought the noise to {run.averaging_factor:.2f} of the declared.")
        rows.append((log.file, " ".join(sentences)))
    return rows


def agreement(calibration: Calibration, names: Naming) -> str | None:
    """Return how well the two methods agree, where both ran."""
    if not (agreed := calibration.agreement):
        return None
    return (
        f"The global and axis methods {'agree' if agreed.consistent else 'DISAGREE'}: they differ by {agreed.rms:.2f} "
        f"standard uncertainties (rms), and by {agreed.largest:.1f} at most, in {shown_name(agreed.error, names)}."
    )


def against_truth(calibration: Calibration) -> str | None:
    """Return how the result stands against the simulated errors, where those are known."""
    if calibration.truth is None:
        return None
    free = calibration.evaluation.expanded > 1e-6
    misses = np.abs(calibration.error_map.determined_values - calibration.truth.values)[free]
    inside = np.count_nonzero(misses <= calibration.evaluation.expanded[free])
    percent = 100 * inside / free.sum()
    return f"The simulated truth lies in the 95 % interval for {inside} of {free.sum()} values ({percent:.0f} %)."


def conventions(calibration: Calibration, names: Naming) -> tuple[str, str]:
    """Return the defining equations, and the rest in words."""
    xwy, xwz, ywz = (shown_name(name, names) for name in ("xwy", "xwz", "ywz"))
    machine = calibration.error_map.machine
    equations = [
        tr("actual position") + " = q + a + e(q, a)",
        "e(q, a) = Σ_k [ t_k(q_k) + r_k(q_k) × L_k ]",
        f"          + ( −{xwy}·(y − oy) + {xwz}·(z − oz),  −{ywz}·(z − oz),  0 )",
        "L_k = a + " + tr("the travel from o of the axes that come after k in the chain"),
        tr("angles between the positive axes") + f": XY = 90° + {xwy}, XZ = 90° − {xwz}, YZ = 90° + {ywz}",
    ]
    words = tr(
        "An error is the actual position relative to the workpiece minus the nominal one. q is the scale reading, a "
        "the offset of the reflector, stylus or tool from the end of the chain, and t and r an axis's translations "
        "and right-handed rotations; {example} is the straightness of X along Y ({standard}). All profiles are zero "
        "at the reference position o = {reference} mm and refer to a = 0. Straightness is taken from the "
        "least-squares line through its nodes, whose slope is part of the squareness. Between nodes a profile is a "
        "cubic spline. An expanded uncertainty covers 95 %: it is twice the standard uncertainty, or more where the "
        "Monte Carlo interval or few degrees of freedom call for it.",
        example=shown_name("xty", names),
        standard="VDI 2617" if names == "vdi" else "ISO 230-1",
        reference=position(machine.reference_mm),
    )
    if machine.rotary:
        equations += ["", tr("nominal position") + " = M1(M2(... Mn(a)))"]
        words += " " + tr(
            "In the nominal position, a linear axis M adds its reading, and a rotary one turns right-handed about its "
            "centre c after its errors have moved the point p by t + r × (p − c). The errors of a rotary axis are "
            "stated along the axes of the part on the tool's side of it: fixed directions for a table, and turning "
            "ones for a head. As in ISO 230-7, its four location errors place its average line, and its radial and "
            "tilt motions are counted from that line, without their mean and their once-per-turn part. Positioning "
            "and axial motion are zero at {references}. Between nodes these profiles are quintic splines. The "
            "volumetric error of the linear axes is that with the rotary axes at rest.",
            references=", ".join(tr("{0} = {1:zg}°", axis.name, axis.reference_deg) for axis in machine.rotary),
        )
    return "\n".join(equations), words


def provenance(calibration: Calibration) -> list[tuple[str, str]]:
    """Return what is needed to obtain the same result again."""
    seed = [("Seed", str(calibration.monte_carlo.seed))] if calibration.evaluation.statistics else []
    return [("Software", f"multilat {calibration.product_version}"), *seed]
