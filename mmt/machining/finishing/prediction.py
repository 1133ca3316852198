"""The correction of a finishing pass from the cuts before it (Guiassa 2009; Guiassa and Mayer 2011).

A cut leaves ``e = t + rho d``: the tool offset error, and a deflection in proportion to the real depth. The
methods differ in how they carry the compliance ``rho`` forward. A positive correction is deeper into the material.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from mmt.machining.finishing.cuts import Cuts
from mmt.machining.finishing.tool_offset import ToolOffsets
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Bools, Floats
from multilat.errors import Finding, InputError
from multilat.reprs import short_repr

FinishMethod = Literal["mirror", "single", "constant", "trend", "lagrange"]

_DIFFERENCE_STEP_MM = 1e-7  # of the numerical derivatives
_FAR = 3.0  # finishing depths beyond this multiple of the last cut's are an extrapolation


@checked
@dataclass(frozen=True, kw_only=True)
class FinishPlan:
    """The finishing pass, and how to predict it. Give one of the last four fields; ``mirror`` needs none.

    Attributes
    ----------
    method : how the part's compliance is carried on to the finishing pass: ``"mirror"``, ``"single"``, ``"constant"``,
        ``"trend"`` or ``"lagrange"``; see docs/guides/machining.md.
    depth_mm : nominal radial depth: one, or one per station.
    uncertainty_um : standard uncertainty of one probing.
    lagrange_cuts : how many cuts that method uses; by default up to two, as each further one doubles the noise.
    nominal_depths : take the last cut's depth as programmed, not as measured.
    tool_offset_mm : radial; positive for a tool smaller than programmed.
    zero_depth : the tool offset is the error where the nominal depth is zero.
    two_depths : the tool offset follows from these stations of equal compliance and different depth.
    form_reference : the tool offset stays in the part, whose form is corrected against this rigid station.
    """

    method: FinishMethod
    depth_mm: Floats | float
    uncertainty_um: float = 1.0
    lagrange_cuts: int | None = None
    nominal_depths: bool = False
    tool_offset_mm: float | None = None
    zero_depth: bool = False
    two_depths: tuple[str, ...] = ()
    form_reference: str | None = None


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Finish:
    """How much deeper the finishing path must go at each station.

    Attributes
    ----------
    stations : the names of the probed points.
    corrections_mm : the whole correction, the map's share included.
    u_corrections_mm : standard uncertainty from probing noise alone.
    map_share_mm : the machine's error at the tool; the rest is the process.
    tool_offset_mm : that which the finishing pass is expected to have.
    u_tool_offset_mm : its standard uncertainty.
    findings : warnings and notes.
    tool_offsets_mm : where it was measured: by the number of the cut, the tool offset after it and its standard
        uncertainty.
    """

    stations: tuple[str, ...]
    corrections_mm: Floats
    u_corrections_mm: Floats
    map_share_mm: Floats
    tool_offset_mm: float
    u_tool_offset_mm: float
    findings: tuple[Finding, ...]
    tool_offsets_mm: Mapping[int, tuple[float, float]] = field(default_factory=dict)


def predict_finish(cuts: Cuts, plan: FinishPlan) -> Finish:
    """Return the corrections that cancel the error of the finishing pass.

    Parameters
    ----------
    cuts : what the probe found after the earlier cuts.
    plan : the finishing pass, and the method of prediction.

    Returns
    -------
    The correction at each station, with its uncertainty.

    Raises
    ------
    InputError : if the cuts are too few for the method, or the tool offset is not settled.

    Examples
    --------
    >>> cuts = Cuts(stations=("A",), numbers=(1,), depths_mm=np.array([[0.5]]), errors_mm=np.array([[0.12]]))
    >>> predict_finish(cuts, FinishPlan(method="single", depth_mm=0.5, tool_offset_mm=0.02)).corrections_mm.round(6)
    array([0.144])
    """
    model = _Model(cuts, plan)
    state = model.state(cuts.errors_mm)
    model.require_real_depths(state)
    process_mm = model.correction_mm(state)
    u_mm, u_offset_mm = model.uncertainties_mm()
    share_mm = np.zeros_like(process_mm) + cuts.tool_share_mm
    return Finish(
        stations=cuts.stations,
        corrections_mm=process_mm + share_mm,
        u_corrections_mm=u_mm,
        map_share_mm=share_mm,
        tool_offset_mm=state.tool_offset_mm,
        u_tool_offset_mm=u_offset_mm,
        findings=(*_station_findings(model, state, process_mm, u_mm), *_method_findings(model, state, u_mm)),
        tool_offsets_mm=model.offsets.by_cut if model.offsets else {},
    )


@dataclass(frozen=True)
class _State:
    tool_offset_mm: float
    deflections_mm: Floats  # (stations, cuts)
    depths_mm: Floats  # (stations, cuts) real; the nominal one where the surface before was not probed
    finish_depth_mm: Floats  # (stations,) the real depth that leaves no error


class _Model:
    """The chain from probed errors to corrections, for one table of cuts and one plan."""

    def __init__(self, cuts: Cuts, plan: FinishPlan) -> None:
        _require_sound(plan)
        self.cuts, self.plan = cuts, plan
        self.noise_mm = plan.uncertainty_um / UM_PER_MM
        self.measured = np.diff(cuts.numbers, prepend=-2) == 1
        self.n_cuts = self._count_cuts()
        self.datum = self._datum_stations()
        self.cutting = ~cuts.idle
        self.offsets = None
        if plan.zero_depth or plan.two_depths:
            process_mm, depths_mm, _ = self._process(cuts.errors_mm)
            real = self.measured | (plan.nominal_depths or plan.method == "single")
            self.offsets = ToolOffsets(
                cuts, self.datum, process_mm, depths_mm, None if plan.zero_depth else real, self.noise_mm
            )

    def _count_cuts(self) -> int:
        """Return how many of the last cuts give a compliance, and refuse too few probings."""
        plan, run = self.plan, self.cuts.run_length
        count = plan.lagrange_cuts or min(max(run - 1, 1), 2) if plan.method == "lagrange" else 1
        needed = {"constant": 1 if plan.nominal_depths else 2, "trend": 2, "lagrange": count + 1}.get(plan.method, 1)
        if plan.method == "trend" and self.cuts.numbers[-1] == 1:
            raise InputError("trend compares two cuts, and only cut 1 was probed. Use constant, or probe a second cut.")
        if run < needed:
            raise InputError(
                f"{plan.method} needs {needed} probings in a row, and the last {run} are (cuts "
                f"{', '.join(map(str, self.cuts.numbers))}). Probe the surface before as well, or use single."
            )
        return count

    def _datum_stations(self) -> Bools:
        """Return the stations whose readings enter every correction."""
        plan, cuts = self.plan, self.cuts
        if plan.zero_depth and not cuts.idle.any():
            raise InputError("No station has a nominal depth of zero. Probe the zero-depth zone, or give the offset.")
        if plan.zero_depth:
            return cuts.idle
        return cuts.select(plan.two_depths if plan.form_reference is None else (plan.form_reference,))

    def state(self, errors_mm: Floats) -> _State:
        """Return the tool offset, the deflections and the real depths."""
        process_mm, depths_mm, true_mm = self._process(errors_mm)
        offsets_mm = np.full(errors_mm.shape[1] + 1, self.plan.tool_offset_mm or 0.0)
        if self.offsets:
            offsets_mm = self.offsets.course_mm(process_mm, depths_mm)
        finish_mm = self.plan.depth_mm + true_mm[:, -1]
        return _State(float(offsets_mm[-1]), process_mm - offsets_mm[:-1], depths_mm, finish_mm)

    def _process(self, errors_mm: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the errors of the process, the real depths, and the true errors that the readings and
        the map imply.
        """
        cuts, plan = self.cuts, self.plan
        in_cuts_mm = np.reshape(cuts.cut_share_mm, (-1, 1))
        true_mm = errors_mm + np.reshape(cuts.probe_share_mm, (-1, 1))
        if plan.form_reference is not None:
            true_mm = true_mm - (true_mm - in_cuts_mm)[self.datum]
        process_mm = true_mm - in_cuts_mm
        depths_mm = cuts.depths_mm - np.diff(true_mm, prepend=0.0) * self.measured
        if plan.nominal_depths or plan.method == "single":
            depths_mm = cuts.depths_mm
        return process_mm, depths_mm, true_mm

    def require_real_depths(self, state: _State) -> None:
        """Refuse a cut that removed nothing, and a finishing pass with nothing left to remove."""
        for column in range(-self.n_cuts, 0):
            if (lost := self.cutting & (state.depths_mm[:, column] <= 0)).any():
                raise InputError(
                    f"Cut {self.cuts.numbers[column]} removed nothing at {self.cuts.named(lost)}: its real depth is "
                    f"{state.depths_mm[lost, column].min():.4g} mm. Check that the errors are in mm, positive for "
                    "material left, and taken against the nominal surface of their own cut."
                )
        if (lost := self.cutting & (state.finish_depth_mm <= 0)).any():
            raise InputError(
                f"The last cut is already at or below the finished surface at {self.cuts.named(lost)}. Check the "
                "finishing depth, and that the errors are in mm and positive for material left."
            )

    def correction_mm(self, state: _State) -> Floats:
        """Return the process correction; it is the tool offset where nothing is cut."""
        deflections, depths = state.deflections_mm[self.cutting], state.depths_mm[self.cutting]
        finish = state.finish_depth_mm[self.cutting]
        if self.plan.method == "mirror":
            return state.tool_offset_mm + state.deflections_mm[:, -1]
        last = slice(-self.n_cuts, None)
        deflection = finish * _extrapolated(deflections[:, last] / depths[:, last], depths[:, last], finish)
        if self.plan.method == "trend":
            deflection += (finish / depths[:, -1]) ** 2 * (deflections[:, -1] - deflections[:, -2])
        correction_mm = np.full(len(self.cutting), state.tool_offset_mm)
        correction_mm[self.cutting] += deflection
        return correction_mm

    def uncertainties_mm(self) -> tuple[Floats, float]:
        """Propagate independent probing noise to the corrections and to the tool offset."""

        def results(errors_mm: Floats) -> Floats:
            state = self.state(errors_mm)
            return np.append(self.correction_mm(state), state.tool_offset_mm)

        errors_mm, stations = self.cuts.errors_mm, np.arange(len(self.datum))
        start, squares = results(errors_mm), np.zeros(len(stations) + 1)
        # A station outside the datum moves only its own correction, so all of those can be varied at once.
        for group in (~self.datum, *(stations == index for index in stations[self.datum])):
            for cut in np.eye(errors_mm.shape[1]):
                squares += (
                    (results(errors_mm + _DIFFERENCE_STEP_MM * np.outer(group, cut)) - start) / _DIFFERENCE_STEP_MM
                ) ** 2
        u_mm = self.noise_mm * np.sqrt(squares)
        return u_mm[:-1], float(u_mm[-1])


def _extrapolated(compliances: Floats, depths_mm: Floats, finish_mm: Floats) -> Floats:
    """Return the compliance after the finishing cut, by Lagrange's polynomial in the cumulated depth."""
    removed_mm = np.cumsum(depths_mm, axis=1)
    to_go_mm = (removed_mm[:, -1] + finish_mm)[:, None] - removed_mm
    result = np.zeros(len(finish_mm))
    for cut in range(depths_mm.shape[1]):
        others = np.arange(depths_mm.shape[1]) != cut
        weights = np.prod(to_go_mm[:, others] / (removed_mm[:, [cut]] - removed_mm[:, others]), axis=1)
        result += compliances[:, cut] * weights
    return result


def _require_sound(plan: FinishPlan) -> None:
    if plan.method not in get_args(FinishMethod):
        raise InputError(f"{plan.method!r} is no method. Choose one of {', '.join(get_args(FinishMethod))}.")
    if not np.all(np.isfinite(plan.depth_mm) & (np.asarray(plan.depth_mm) >= 0)) or not np.any(plan.depth_mm):
        raise InputError("The finishing depth must be above zero. Give the nominal radial depth in mm.")
    if not (0 <= plan.uncertainty_um < np.inf and np.isfinite(plan.tool_offset_mm or 0.0)):
        raise InputError("The noise and the tool offset must be finite numbers, and the noise not negative.")
    given = (plan.tool_offset_mm is not None, plan.zero_depth, bool(plan.two_depths), plan.form_reference is not None)
    if sum(given) > 1 or not (any(given) or plan.method == "mirror"):
        raise InputError(
            "Give exactly one of: the tool offset (which may be 0), a cut of zero depth or cuts of two depths that "
            "measure it, or a rigid station against which only the form is corrected.",
            code="tool-offset",
        )
    if plan.lagrange_cuts is not None and (plan.method != "lagrange" or plan.lagrange_cuts < 1):
        raise InputError("A number of cuts is for lagrange only, and is 1 or more. Leave it out.")
    if plan.nominal_depths and plan.method == "lagrange":
        raise InputError("lagrange works from measured depths. Use constant or trend with nominal ones.")


def _station_findings(model: _Model, state: _State, process_mm: Floats, u_mm: Floats) -> list[Finding]:
    cuts, plan, cutting = model.cuts, model.plan, model.cutting
    depths_mm, margin_mm = cuts.depths_mm, 3 * model.noise_mm
    compared = plan.method in ("single", "trend") and len(cuts.numbers) > 1 and cuts.numbers[-2] > 0
    checks = {
        "negative-compliance": (
            cutting & (state.deflections_mm[:, -1] < -margin_mm),
            "the error is below the tool offset, as if the cut pulled the wall in. Check the offset and the signs.",
        ),
        "unequal-depths": (
            cutting & compared & ~np.isclose(depths_mm[:, -1], depths_mm[:, -2:][:, 0], rtol=0.01),
            f"the last two cuts differ in depth, and {plan.method} takes them as equal. Use constant or lagrange.",
        ),
        "negative-correction": (
            process_mm < -1e-9 - 2 * u_mm,
            "the correction moves the tool away from the wall. That suits an oversize tool; otherwise check the signs.",
        ),
        "large-correction": (
            cutting & (process_mm > plan.depth_mm),
            "the correction exceeds the finishing depth. Check that the errors are in mm, or take lighter cuts.",
        ),
        "far-extrapolation": (
            cutting & (np.asarray(plan.depth_mm) > _FAR * depths_mm[:, -1]),
            f"the finishing pass is over {_FAR:g} times as deep as the last cut, which magnifies every error. Where "
            "the depth ramps down, give each station its own finishing depth.",
        ),
    }
    findings = [Finding(code, f"At {cuts.named(at)} {text}") for code, (at, text) in checks.items() if at.any()]
    if cuts.idle.any() and plan.method != "mirror":
        text = f"At {cuts.named(cuts.idle)} the nominal depth is zero, so only the tool offset is corrected."
        findings.append(Finding("zero-depth", text, "note"))
    return findings


def _method_findings(model: _Model, state: _State, u_mm: Floats) -> list[Finding]:
    cuts, plan, findings = model.cuts, model.plan, []
    if plan.method == "trend" and cuts.run_length > 2 and not plan.nominal_depths:
        before, last = np.maximum(state.depths_mm[:, -2:], 1e-9).T
        neglected_mm = (state.finish_depth_mm / last) ** 2 * state.deflections_mm[:, -2] * (before - last) / before
        if (at := model.cutting & (np.abs(neglected_mm) > 1e-3 + 3 * u_mm)).any():
            text = (
                f"At {cuts.named(at)} the errors had not settled, which trend mistakes for a change of stiffness "
                f"worth up to {UM_PER_MM * np.abs(neglected_mm[at]).max():.1f} µm. Use lagrange."
            )
            findings.append(Finding("unsettled", text))
    if plan.method == "lagrange" and plan.lagrange_cuts is None and cuts.run_length > 3:
        text = f"lagrange used the last 2 cuts. It can use {cuts.run_length - 1}; each more doubles the noise."
        findings.append(Finding("cuts-unused", text, "note"))
    if plan.method == "lagrange" and model.n_cuts == 1:
        text = "With the compliance of one cut, lagrange is the method constant. A trend needs three probings in a row."
        findings.append(Finding("lagrange-constant", text, "note" if plan.lagrange_cuts else "warning"))
    findings += model.offsets.findings() if model.offsets else []
    if plan.form_reference is not None:
        text = f"Only the form is corrected; the size stays off as at station {plan.form_reference}."
        findings.append(Finding("form-only", text, "note"))
    return findings
