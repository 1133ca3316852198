"""Calibrating a campaign, and the result with everything that a report needs."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from campaigns.campaign.logo import read_logo
from campaigns.campaign.reader import Campaign, read_campaign
from campaigns.campaign.schema import CampaignFile
from campaigns.document.language import SIMULATED
from campaigns.document.views import TabularResult
from campaigns.files.errors_csv import error_columns
from campaigns.files.output import PathLike
from mmt.identification.common.estimator import Estimator
from mmt.identification.common.memory import TooLargeError, require_memory
from mmt.identification.identify import Identification, Method, Options, identify
from mmt.identification.screening.run_findings import RunDiagnosis
from mmt.identification.screening.term_findings import Course, courses
from mmt.identification.screening.unseen import UnseenCheck
from mmt.measurements.disturbances import Disturbances
from mmt.model.error_map import ErrorMap
from mmt.model.names import Naming, iso_name, meaning, unit
from multilat.arguments import checked
from multilat.arrays import Floats, Ints, Vector, as_vector
from multilat.errors import Finding, GeometryError, InputError
from multilat.logs.records import LogSummary
from multilat.reprs import short_repr
from uncertainty.calibration.budget import Budget
from uncertainty.calibration.evaluation import Agreement, Evaluation, agreement, evaluate
from uncertainty.calibration.figures import Figures, volumetric_offset_mm
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.sources.declared import Sources
from uncertainty.sources.on_machines import DISTURBANCES, EFFECTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_CROSS_CHECKED = 2500
_ONE_THREAD_VALUES = 600  # up to this size of machine, the threads of the linear algebra only wait for each other

Progress = Callable[[str, int, int], None]  # what is being done, how much of it is done, and of how much


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class RunResiduals:
    """The observations of one run that the global fit used.

    A tracker's point has three in a row: along its beam and twice across, or else along X, Y and Z.

    Attributes
    ----------
    rows : (n,) the row of each observation in the run's file.
    readings_mm : (n, 3) its scale readings.
    residuals_um : (n,) measured minus computed.
    sigmas_um : (n,) its standard deviation.
    angles_deg : (n, n_rotary) the readings of any rotary axes.
    """

    rows: Ints
    readings_mm: Floats
    residuals_um: Floats
    sigmas_um: Floats
    angles_deg: Floats | None = None

    @property
    def positions(self) -> Floats:
        """(n, n_axes) the readings, and then any angles."""
        return self.readings_mm if self.angles_deg is None else np.hstack([self.readings_mm, self.angles_deg])


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration(TabularResult):
    """A machine's errors, their uncertainty, and how they were obtained.

    Attributes
    ----------
    method : the one that gives the result, ``"global"`` or ``"axis"``.
    evaluations : the result by method; the other one is propagated linearly, where it applies.
    agreement : how far the two methods lie apart, where both ran.
    runs : what the screening found in each run.
    residuals : those of each run in the global fit.
    findings : warnings and notes.
    settings : ``campaign.toml`` as it was read; its tables and keys are attributes.
    sources : the declared uncertainties.
    options : those of the identification.
    monte_carlo : the trials and their seed.
    repositioning_um : the scatter of the machine's stops, as the readings show it.
    offset_mm : the offset for which volumetric errors are stated.
    inputs : the SHA-256 of each input, by its file's name.
    product_version : of the multilat that made it.
    truth : the machine that was simulated, where it is known.
    logs : what was made of the runs that came as logs.
    disturbances : the sizes of those with a memory, as the fit used them.
    courses : their estimated values over time or position.
    conditions : the lowest and highest air and scale conditions, by the name of their column.
    logo : the laboratory's, as a PNG in base64.
    unseen : how well the global fit predicts what is left out of it. None if the rest of the campaign cannot tell,
        and in records of formats 1 and 2.
    """

    method: Method
    evaluations: Mapping[Method, Evaluation]
    agreement: Agreement | None
    runs: tuple[RunDiagnosis, ...]
    residuals: tuple[RunResiduals, ...]
    findings: tuple[Finding, ...]
    settings: CampaignFile
    sources: Sources
    options: Options
    monte_carlo: MonteCarlo
    repositioning_um: float | None
    offset_mm: Vector
    inputs: Mapping[str, str]
    product_version: str
    truth: ErrorMap | None = None
    logs: tuple[LogSummary, ...] = ()
    disturbances: Disturbances = field(default_factory=Disturbances)
    courses: tuple[Course, ...] = ()
    conditions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    logo: str = ""
    unseen: UnseenCheck | None = None

    @property
    def evaluation(self) -> Evaluation:
        """The result."""
        return self.evaluations[self.method]

    def by(self, method: Method | None) -> Evaluation:
        """Return one method's result.

        Parameters
        ----------
        method : ``"global"`` or ``"axis"``; None stands for the main one.

        Returns
        -------
        Its errors with their uncertainty.

        Raises
        ------
        InputError : if that method did not apply to the campaign.
        """
        if method is not None and method not in self.evaluations:
            raise InputError(f"The {method} method did not apply to this campaign. Use the {self.method} method.")
        return self.evaluations[method or self.method]

    @property
    def error_map(self) -> ErrorMap:
        """The result's errors, with their covariance."""
        return self.evaluation.error_map

    @cached_property
    def figures(self) -> Figures:
        """Where the result's largest errors lie, and what causes them."""
        return Figures(self.error_map, self.offset_mm, self.runs[0].offset_mm)

    @cached_property
    def headlines(self) -> dict[str, Budget]:
        """The largest volumetric error, that of a distance and that with the rotary axes, as far as there are any."""
        return self.evaluation.budgets_of(self.figures.headlines)

    @property
    def machine_name(self) -> str:
        """The machine's name and serial number, as far as the campaign gives them."""
        machine = self.settings.machine
        name = machine.name or " ".join(filter(None, (machine.manufacturer, machine.model)))
        return ", ".join(filter(None, (name, machine.serial_number and f"serial number {machine.serial_number}")))

    @property
    def name(self) -> str:
        """What tells this calibration from others: its certificate's number and date, and a digest of its errors."""
        certificate = self.settings.certificate
        return ", ".join(map(str, filter(None, (certificate.number, certificate.date, self.digest))))

    @property
    def digest(self) -> str:
        """A short checksum of the errors, such as ``"ID 3fa2c91b"``."""
        values = np.nan_to_num(self.error_map.determined_values).astype("<f4")
        return f"ID {hashlib.sha256(values.tobytes()).hexdigest()[:8]}"

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings that need attention."""
        return tuple(finding for finding in self.findings if finding.level == "warning")

    def plot(self, axes: str | None = None, *, names: Naming = "vdi", cross_checks: bool = True) -> "Figure":
        """Draw the profiles with their 95 % bands.

        Parameters
        ----------
        axes : such as ``"XZ"``; by default all.
        names : ``"vdi"`` or ``"iso"``.
        cross_checks : also draw the other method, and the truth of a simulation.

        Returns
        -------
        A Matplotlib figure, with a column for each axis.
        """
        from campaigns.document.profiles_figure import profiles_figure

        label, others = "", {}
        if cross_checks:
            label = f"{self.method} method, with its 95 % band"
            others = {f"{name} method": one.error_map for name, one in self.evaluations.items() if name != self.method}
            if self.truth:
                others["simulated truth"] = self.truth
        return profiles_figure(self.error_map, self.evaluation.expanded, axes, names=names, label=label, others=others)

    def __getitem__(self, name: str) -> Floats:
        """Return the values of one error, by its VDI or ISO name."""
        return self.error_map[name]

    def __repr__(self) -> str:
        machine = self.error_map.machine
        return (
            f"<Calibration of {self.machine_name or 'a machine'} ({self.name}): {len(machine.errors)} errors of chain "
            f"{machine.chain} from {len(self.runs)} {'simulated ' if self.settings.simulated else ''}runs, "
            f"{self.method} method, {len(self.warnings)} warning(s)>"
        )

    def _columns(self) -> dict[str, Any]:
        return error_columns(self.error_map, self.error_map.standard_uncertainties, self.evaluation.expanded)

    def _overview(self) -> tuple[list[str], "DataFrame"]:
        from pandas import DataFrame

        rows = [
            (name, iso_name(name), meaning(name), size.value, size.expanded_uncertainty, unit(name))
            for name, size in self.evaluation.ranges.items()
        ]
        sentences = [f"{self.machine_name or 'Machine not named'}; {self.name}."]
        if self.settings.simulated:
            sentences.append(SIMULATED)
        return sentences, DataFrame(rows, columns=["VDI", "ISO", "meaning", "range or value", "U (95 %)", "unit"])


@checked
def calibrate(
    campaign: Campaign | PathLike,
    *,
    method: Method = "global",
    monte_carlo: MonteCarlo | None = None,
    options: Options | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Identify a machine's errors and evaluate their uncertainty. Nothing is written; see ``write_calibration``.

    Parameters
    ----------
    campaign : a folder with a ``campaign.toml``, or the result of ``read_campaign``.
    method : which one gives the result, ``"global"`` or ``"axis"``; the other is a cross-check.
    monte_carlo : how many trials to run, and with which seed; by default 10,000.
    options : replace the campaign's ``[identification]``.
    progress : is called as the work goes on, with what is being done, how much of it is done, and how much is due.

    Returns
    -------
    The calibration. Read its ``warnings`` before you use it.

    Raises
    ------
    InputError : for files that cannot be read, and runs that contradict their description or determine nothing.

    Examples
    --------
    >>> from importlib.resources import files
    >>> example = files("campaigns") / "examples" / "campaign"
    >>> calibration = calibrate(example, monte_carlo=MonteCarlo(trials=0))
    >>> calibration["xwy"].round().tolist(), calibration.warnings
    ([6.0], ())
    """
    campaign = campaign if isinstance(campaign, Campaign) else read_campaign(campaign)
    monte_carlo, sources = monte_carlo or MonteCarlo(), campaign.sources
    if method == "axis":
        require_memory(campaign.machine.n_values, sum(len(run.lengths_mm) for run in campaign.runs), axis_method=True)
    with threadpool_limits(1 if campaign.machine.n_values <= _ONE_THREAD_VALUES else None):
        identification = identify_campaign(campaign, options)
        fit, findings = identification.fit(method), [*campaign.findings, *identification.findings]
        findings += _unseen_findings(identification.unseen)
        of_trials = progress and partial(progress, "Monte Carlo")
        evaluations = {method: evaluate(fit, sources, monte_carlo, progress=of_trials, by_source=True)}
        other: Method = "axis" if method == "global" else "global"
        agreed, other_fit = None, _cross_check(identification, other)
        if isinstance(other_fit, Finding):
            findings.append(other_fit)
        else:
            evaluations[other] = evaluate(other_fit, sources, MonteCarlo(trials=0))
            agreed = agreement(fit, other_fit, sources)
    findings += _judge(identification, sources, agreed, evaluations[method])
    return Calibration(
        method=method,
        evaluations=evaluations,
        agreement=agreed,
        runs=tuple(_with_whole_latency(run, campaign.logs) for run in identification.diagnoses),
        logs=campaign.logs,
        conditions=campaign.conditions,
        unseen=identification.unseen,
        logo=read_logo(campaign.description),
        disturbances=fit.disturbances,
        courses=courses(identification.global_fit),
        residuals=tuple(_residuals(identification)),
        findings=(*findings, *evaluations[method].findings),
        settings=campaign.description.settings,
        sources=sources,
        options=identification.options,
        monte_carlo=replace(monte_carlo, jobs=1),  # the result does not depend on the workers
        repositioning_um=identification.repositioning_um,
        offset_mm=as_vector(volumetric_offset_mm(fit)),
        inputs=campaign.hashes,
        product_version=version("multilat"),
    )


def _unseen_findings(unseen: UnseenCheck | None) -> tuple[Finding, ...]:
    if unseen is not None:
        return unseen.findings
    message = (
        "Nothing shows how well the map predicts data that it has not seen: with any part of this campaign left out, "
        "the rest cannot predict it. Measure the points twice, or add some between them."
    )
    return (Finding("unseen-unchecked", message, "note"),)


def _cross_check(identification: Identification, method: Method) -> Estimator | Finding:
    """Return the fit by the other method, or the reason why there is none."""
    reason = "which needs a cube and nine lines; --method axis says why"
    if method == "axis" and identification.global_fit.error_map.machine.n_values > _MOST_CROSS_CHECKED:
        reason = f"which is slow beyond {_MOST_CROSS_CHECKED:,} error values; --method axis runs it"
    else:
        try:
            return identification.fit(method)
        except TooLargeError:
            reason = "for lack of memory"
        except GeometryError:
            pass
    return Finding("one-method", f"There is no cross-check by the axis method, {reason}.", "note")


def identify_campaign(campaign: Campaign, options: Options | None = None) -> Identification:
    """Identify a campaign with its own weights and, unless given, its own options."""
    options = options or campaign.description.settings.options()
    return identify(campaign.machine, campaign.runs, campaign.sources.weighting, options)


def zero_sources(result: Evaluation, sources: Sources) -> list[str]:
    """Return the sources that have no share, though they would have one if they were declared."""
    counted = result.budget[0].shares if result.budget else {}
    idle = ["repositioning", "excess residuals", "tracker", *DISTURBANCES]
    if sources.scale_expansion_um_per_m_k or not np.any(sources.scale_departure_k):
        idle.append("scale expansion")
    if "tracker" in counted:
        idle.append("interferometer")
    if not result.error_map.machine.rotary:
        idle.append("rotary reading")
    return [name for name in EFFECTS if name not in (*counted, *idle)]


def _with_whole_latency(run: RunDiagnosis, logs: Sequence[LogSummary]) -> RunDiagnosis:
    shifted_ms = sum(log.shifted_ms for log in logs if log.file == run.name)
    return run if run.latency_ms is None else replace(run, latency_ms=run.latency_ms + shifted_ms)


def _residuals(identification: Identification) -> Iterator[RunResiduals]:
    fit = identification.global_fit
    for index, run in enumerate(identification.runs):
        own = fit.observations.run == index
        at = fit.observations.index[own]
        yield RunResiduals(
            rows=at + 1 if run.rows is None else run.rows[at],
            readings_mm=fit.observations.readings_mm[own],
            residuals_um=fit.residuals_um[own],
            sigmas_um=fit.sigmas_um[own],
            angles_deg=fit.observations.angles_deg[own] if fit.error_map.machine.rotary else None,
        )


def _judge(
    identification: Identification, sources: Sources, agreed: Agreement | None, result: Evaluation
) -> Iterator[Finding]:
    if agreed and not agreed.consistent:
        yield Finding(
            "methods-disagree",
            f"The two methods differ by {agreed.largest:.1f} standard uncertainties in {agreed.error}, more than noise "
            "explains. The machine may not be rigid, or the profiles may have too few nodes or coefficients; treat "
            "the stated uncertainty as a lower bound.",
        )
    if absent := zero_sources(result, sources):
        text = (
            f"Taken as zero: {', '.join(absent)}. The stated uncertainty leaves them out; for a report that you sign, "
            "declare them in [uncertainty]."
        )
        yield Finding("zero-sources", text, "note")
    if sources.scale_expansion_um_per_m_k and all(run.scale_strain is None for run in identification.runs):
        text = "scale_expansion_um_per_m_k in [uncertainty] has no effect, as no run's scales were reduced to 20 °C."
        yield Finding("idle-source", f"{text} Give the runs their scale_temperature_c.", "note")
    if unread := [run.name for run in identification.runs if run.commanded]:
        message = (
            f"{len(unread)} run(s) have no scale readings, so their repositioning of {sources.repositioning_um:g} um "
            "counts as noise."
        )
        volumetric = next((line.shares for line in result.budget if line.quantity == "volumetric"), {})
        if (gain := 1 - np.sqrt(1 - volumetric.get("repositioning", 0.0))) >= 0.01:
            message += f" A log of the controller's positions would lower the uncertainty by about {100 * gain:.0f} %."
        yield Finding("no-readings", message, "note")
    seen_um = identification.repositioning_um
    if seen_um is not None and seen_um > 3 * np.hypot(sources.repositioning_um, sources.reading_um) + 0.1:
        yield Finding(
            "repositioning",
            f"The readings show a repositioning of {seen_um:.1f} um against {sources.repositioning_um:g} um declared. "
            "The scales see it, so it hardly affects the result; update repositioning_um for the record.",
            "note",
        )
    only_here = set(result.error_map.undetermined) - set(identification.global_fit.error_map.undetermined)
    if only_here:
        yield Finding(
            "undetermined",
            f"The axis method lacks the offset lines for {', '.join(sorted(only_here))}, which are left empty. The "
            "global method determines them.",
        )
