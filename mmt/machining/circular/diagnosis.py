"""The causes of a measured ball-bar trace, by least squares on their signatures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmt.compensation.workpiece import Mounting
from mmt.machining.circular.simulation import simulate_trace
from mmt.machining.circular.trace import CircularTest, Trace, spike_shape
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Bools, Floats
from multilat.errors import Finding, GeometryError, InputError
from multilat.reprs import short_repr

_PITCHES_MM = (2, 2.5, 3, 4, 5, 5.08, 6, 6.35, 8, 10, 12, 12.7, 15, 16, 20, 24, 25, 25.4, 30, 32, 40)
_WIDTHS_DEG = (0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 6, 8)
_REAL_RIPPLE = 25.0  # fall of the chi-square that a pitch must bring; the best of all pitches seldom does by chance
_WEAK, _SINGULAR = 100.0, 1e5  # condition numbers; a full circle in both directions has about 7

Signatures = dict[tuple[str, str], Floats]  # (cause, unit): the (n, k) deviations per unit


@dataclass(frozen=True, slots=True, kw_only=True)
class Cause:
    """One cause. Its values are local and effective: a yaw that grows along an axis reads as straightness.

    Attributes
    ----------
    name : such as ``"backlash X"``.
    unit : of the next four numbers.
    value : what the trace shows.
    predicted : what the map leads one to expect; 0 without a map.
    unexplained : what the map leaves.
    standard_uncertainty : from the scatter of the trace alone.
    range_um : of the unexplained part about its own circle.
    """

    name: str
    unit: str
    value: float
    predicted: float
    unexplained: float
    standard_uncertainty: float
    range_um: float


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnosis:
    """The causes, those that the map leaves the most of first.

    Attributes
    ----------
    causes : each fault with its size.
    predicted : from the map, at the measured angles.
    unexplained : measured minus predicted.
    residual_rms_um : what neither the map nor the causes account for.
    pitches_mm : of the cyclic errors that were found.
    condition : the condition number of the fit; about 7 for a full circle in both directions.
    findings : warnings and notes.
    """

    causes: tuple[Cause, ...]
    predicted: Trace | None
    unexplained: Trace
    residual_rms_um: float
    pitches_mm: tuple[float | None, float | None]
    condition: float
    findings: tuple[Finding, ...]

    def __getitem__(self, name: str) -> Cause:
        return {cause.name: cause for cause in self.causes}[name]


@checked
def diagnose_trace(
    test: CircularTest,
    trace: Trace,
    *,
    mounting: Mounting | None = None,
    servo_mismatch_ms: float | None = None,
    pitches_mm: Sequence[float] = (),
) -> Diagnosis:
    """Fit the usual faults of a machine to a ball-bar trace, and rank them.

    Parameters
    ----------
    test : the programmed circle.
    trace : the readings.
    mounting : the place of the circle on a calibrated machine, whose share is then shown apart.
    servo_mismatch_ms : the second axis's lag minus the first's, if it is known; one direction is then enough.
    pitches_mm : the screw pitches to try, in place of the usual ones.

    Returns
    -------
    The causes, the largest first.

    Raises
    ------
    GeometryError : if the trace does not separate them.

    Examples
    --------
    >>> from mmt.machining import Faults, simulate_trace
    >>> test = CircularTest(plane="XY", radius_mm=150, feed_mm_per_min=1000)
    >>> first = diagnose_trace(test, simulate_trace(test, faults=Faults(geometry={"xwy": 50}))).causes[0]
    >>> first.name, round(first.value)
    ('squareness', 50)
    """
    if len(trace.runs) < 2 and servo_mismatch_ms is None:
        raise GeometryError(
            "The trace has one direction only, in which squareness and servo mismatch draw the same oval. Add the "
            "other direction, or state the mismatch.",
            code="one-direction",
        )
    if not abs(servo_mismatch_ms or 0.0) < 1000 or not all(0 < pitch < np.inf for pitch in pitches_mm):
        raise InputError("The servo mismatch must be below a second, and a pitch above zero. Correct them.")
    predicted = simulate_trace(test, mounting=mounting, at=trace)
    unexplained = replace(trace, deviations_um=trace.deviations_um - predicted.deviations_um)
    signatures, to_fit_um = _smooth_signatures(test, trace), unexplained.deviations_um
    if servo_mismatch_ms is not None:
        to_fit_um = to_fit_um - servo_mismatch_ms * signatures.pop(("servo mismatch", "ms"))[:, 0]
    kept = _off_the_ramps(test, trace, signatures, to_fit_um + predicted.deviations_um)
    signatures, pitches = _with_scanned(test, trace, signatures, to_fit_um, kept, pitches_mm)
    fit, of_map = (_Fit(signatures, values, kept) for values in (to_fit_um, predicted.deviations_um))
    condition = float(np.linalg.cond(fit.design))
    if condition > _SINGULAR:
        raise GeometryError(f"An arc of {trace.arc_deg:.0f}° does not separate the causes. Measure 220° or more.")
    causes = sorted(_causes(trace, signatures, fit, of_map), key=lambda cause: -cause.range_um)
    return Diagnosis(
        causes=tuple(causes),
        predicted=None if mounting is None else predicted,
        unexplained=unexplained,
        residual_rms_um=fit.rms_um,
        pitches_mm=(pitches[0], pitches[1]),
        condition=condition,
        findings=_findings(trace, fit, condition, causes[0]),
    )


def _smooth_signatures(test: CircularTest, trace: Trace) -> Signatures:
    """Return the causes whose shape is known in advance."""
    (cos, sin), headings, radius_m = trace.radial.T, trace.headings, test.radius_mm / 1000
    columns = {
        (f"scale {test.plane[0]} minus {test.plane[1]}", "um/m"): radius_m * (cos**2 - sin**2) / 2,
        ("squareness", "um/m"): -radius_m * sin * cos,
        ("servo mismatch", "ms"): -trace.directions * test.feed_mm_per_min / 60 * sin * cos,
    }
    for axis, letter in enumerate(test.plane):
        own, other = trace.radial[:, axis], trace.radial[:, 1 - axis]
        columns[f"straightness {letter}", "um"] = own**2 * other
        columns[f"backlash {letter}", "um"] = -headings[:, axis] * own / 2
        columns[f"lateral play {letter}", "um"] = headings[:, axis] * other / 2
    circle = {("circle", "um"): np.column_stack([np.ones(len(cos)), cos, sin])}
    return circle | {key: column[:, None] for key, column in columns.items()}


def _off_the_ramps(test: CircularTest, trace: Trace, signatures: Signatures, deviations_um: Floats) -> Bools:
    """Return the readings away from the ramps in which backlash is taken up; they would make it read low."""
    if len(deviations_um) < 60:
        raise GeometryError(f"The trace has {len(deviations_um)} readings. A diagnosis needs 60 or more.")
    first = _Fit(signatures, deviations_um, np.ones(len(deviations_um), dtype=bool))
    backlash_um = np.abs([first.values[f"backlash {letter}", "um"][0] for letter in test.plane])
    ramps_rad = np.clip(1.25 * np.sqrt(2 * backlash_um / UM_PER_MM / test.radius_mm), 1e-3, 0.1)
    return np.asarray((np.minimum(trace.since_reversal_rad, np.pi - trace.since_reversal_rad) > ramps_rad).all(axis=1))


def _with_scanned(
    test: CircularTest, trace: Trace, fixed: Signatures, deviations_um: Floats, kept: Bools, pitches_mm: Sequence[float]
) -> tuple[Signatures, list[float | None]]:
    """Add spikes and cyclic errors, with the widths and pitches that leave the smallest residual."""
    step_deg = len(trace.runs) * trace.arc_deg / len(deviations_um)
    finest_mm = 2.5 * test.radius_mm * np.radians(step_deg)
    pitches_mm = pitches_mm or [pitch for pitch in _PITCHES_MM if finest_mm <= pitch <= test.radius_mm / 2]
    signatures, pitches = dict(fixed), list[float | None]((None, None))

    def squares(key: tuple[str, str], columns: Floats) -> float:
        return _Fit(signatures | {key: columns}, deviations_um, kept).rms_um ** 2

    for axis in (0, 1, 0, 1):  # twice, as each choice sharpens the others
        own, since_rad = trace.radial[:, [axis]], trace.since_reversal_rad[:, [axis]]
        key = (f"reversal spike {test.plane[axis]}", "um")
        spikes = [-trace.headings[:, [axis]] * own * spike_shape(since_rad, width) for width in _WIDTHS_DEG]
        if seen := [spike for spike in spikes if np.abs(spike[kept]).max() > 0.8]:
            signatures[key] = seen[int(np.argmin([squares(key, spike) for spike in seen]))]
        key = (f"cyclic {test.plane[axis]}", "um")
        signatures.pop(key, None)
        turns = [2 * np.pi * test.radius_mm * own / pitch for pitch in pitches_mm]
        ripples = [own * np.hstack([np.sin(turn), np.cos(turn)]) for turn in turns]
        left = [squares(key, ripple) for ripple in ripples]
        before = _Fit(signatures, deviations_um, kept).rms_um ** 2
        pitches[axis] = None
        if left and (before - min(left)) * kept.sum() > _REAL_RIPPLE * max(min(left), 1e-4):
            signatures[key], pitches[axis] = ripples[int(np.argmin(left))], float(pitches_mm[int(np.argmin(left))])
    return signatures, pitches


class _Fit:
    """Least squares on scaled columns."""

    def __init__(self, signatures: Signatures, deviations_um: Floats, kept: Bools) -> None:
        matrix = np.hstack(list(signatures.values()))[kept]
        self.keys, self.scales = list(signatures), np.maximum(np.linalg.norm(matrix, axis=0), 1e-12)
        self.ends = np.cumsum([columns.shape[1] for columns in signatures.values()])[:-1]
        self.design = matrix / self.scales
        solution = np.linalg.lstsq(self.design, deviations_um[kept])[0]
        self.values = self._by_cause(solution)
        self.residuals_um = deviations_um[kept] - self.design @ solution
        self.rms_um = float(np.sqrt(np.mean(self.residuals_um**2)))

    def _by_cause(self, scaled: Floats) -> dict[tuple[str, str], Floats]:
        return dict(zip(self.keys, np.split(scaled / self.scales, self.ends), strict=True))

    def uncertainties(self) -> dict[tuple[str, str], Floats]:
        """Return standard errors, widened where neighbouring residuals are alike and so count as fewer."""
        squares = max(float(np.sum(self.residuals_um**2)), 1e-30)
        alike = np.clip(self.residuals_um[1:] @ self.residuals_um[:-1] / squares, 0, 0.98)
        variance = squares / (self.design.shape[0] - self.design.shape[1]) * (1 + alike) / (1 - alike)
        return self._by_cause(np.sqrt(variance * np.diag(np.linalg.inv(self.design.T @ self.design))))


def _causes(trace: Trace, signatures: Signatures, fit: _Fit, of_map: _Fit) -> list[Cause]:
    def size(values: Floats) -> float:
        return float(values[0] if len(values) == 1 else np.linalg.norm(values))  # a ripple's amplitude

    uncertainties = fit.uncertainties()
    return [
        Cause(
            name=key[0],
            unit=key[1],
            value=size(fit.values[key] + of_map.values[key]),
            predicted=size(of_map.values[key]),
            unexplained=size(fit.values[key]),
            standard_uncertainty=float(uncertainties[key].max()),
            range_um=float(np.ptp(replace(trace, deviations_um=columns @ fit.values[key]).centred_um())),
        )
        for key, columns in signatures.items()
        if key[0] != "circle"
    ]


def _findings(trace: Trace, fit: _Fit, condition: float, first: Cause) -> tuple[Finding, ...]:
    findings = []
    if condition > _WEAK:
        text = f"Over {trace.arc_deg:.0f}° the causes resemble each other (condition number {condition:.0f})."
        findings.append(Finding("short-arc", f"{text} Heed the uncertainties, or measure a longer arc."))
    if fit.rms_um > max(0.5, first.range_um / 8):
        text = (
            f"The causes leave {fit.rms_um:.1f} µm rms, so the ranking may miss the main one. Look for vibration, a "
            "loose joint, a run-in arc, or a screw pitch that is not a usual one."
        )
        findings.append(Finding("poor-fit", text))
    return tuple(findings)
