"""Planning a campaign for a number of lengths, a time or an uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from string import ascii_uppercase
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from mmt.identification.global_method.parameters import Parameters
from mmt.identification.identify import Method
from mmt.identification.terms.instrument import POINTS_AT_EACH_ANGLE
from mmt.model.interpolation import stretches
from mmt.model.kinematics import Kinematics, Poses
from mmt.model.machine import Machine
from multilat.arguments import checked
from multilat.arrays import as_vector
from multilat.errors import Finding, GeometryError, InputError
from uncertainty.experiment.layout import PlannedRun, parallel_lines
from uncertainty.planning.paths import place_above, short_path
from uncertainty.planning.points import ANCHORS, choose_points
from uncertainty.planning.poses import may_turn_spindle
from uncertainty.planning.rating import Plan, rate
from uncertainty.planning.site import table_axes
from uncertainty.planning.stations import Setups, choose_setups
from uncertainty.planning.task import Task
from uncertainty.planning.thesis import CUBE_POINTS, FEWEST_CUBE_POINTS, thesis_procedure
from uncertainty.planning.view import too_tilted

Layout = tuple[PlannedRun, ...]

_RUNS, _STATIONS, _FEWEST_STATIONS, _MAX_RUNS = 12, 6, 4, 48
_MAX_NODES, _MAX_LENGTHS, _MAX_CUBE_POINTS = 400, 10_000, 500
_PER_UNKNOWN = 2  # lengths, at least, so that they check each other
_PER_ROTARY_UNKNOWN = 5  # further lengths, by default
_SETTING_UP = 0.7  # of a time budget, at most
_MOST_PASSES = 4  # more gain nothing, since the longer moves give the disturbances more time
_OWN_RUNS = " Other numbers, such as a tracker's single station, can be written as runs of your own and rated."
_SPINDLE_DEG = np.array([0.0, 180, 90, 270, 90, 270, 180, 0])  # opposite angles follow each other, so drift cancels
_PRESETTER_MM = 0.002  # standard uncertainty of a tool's length
_CLOSE = 0.02  # share of the effort by which a search steps, at least


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class Goal:
    """What to plan for. Give at most one of the last three; without any, the effort is that of the thesis.

    Attributes
    ----------
    procedure : ``"optimised"``, or the cube and nine lines of the ``"thesis"``.
    runs : by default 12, or fewer for a short time.
    stations : by default one for two runs, from 4 to 6.
    lengths : how many to measure.
    hours : the time to take, setting up included.
    uncertainty : the ``Plan.mean_expanded`` to reach, by the procedure's own method.
    """

    procedure: Literal["optimised", "thesis"] = "optimised"
    runs: int | None = None
    stations: int | None = None
    lengths: int | None = None
    hours: float | None = None
    uncertainty: float | None = None

    def __post_init__(self) -> None:
        limits = {"lengths": self.lengths, "hours": self.hours, "uncertainty": self.uncertainty}
        if len(given := {name: value for name, value in limits.items() if value is not None}) > 1:
            raise InputError(f"Both {' and '.join(given)} are given, and each fixes the effort. Give one.")
        for name, value in given.items():
            if not 0 < value < np.inf:
                raise InputError(f"The goal for {name} is {value:g}. Give a number above zero.")
        if self.procedure == "thesis" and (self.runs not in (None, _RUNS) or self.stations not in (None, _STATIONS)):
            raise InputError("The thesis's procedure has 12 runs from 6 stations. Give neither number.")
        runs = _RUNS if self.runs is None else self.runs
        if not _FEWEST_STATIONS <= runs <= _MAX_RUNS:
            raise InputError(
                f"The planner cannot choose {runs} runs. Give {_FEWEST_STATIONS} to {_MAX_RUNS}.{_OWN_RUNS}"
            )
        most = min(runs, len(ascii_uppercase))
        if self.stations is not None and not _FEWEST_STATIONS <= self.stations <= most:
            allowed = f"{_FEWEST_STATIONS} to {most}" if most > _FEWEST_STATIONS else str(most)
            raise InputError(
                f"The planner cannot choose {self.stations} stations for {runs} runs. Give {allowed}.{_OWN_RUNS}"
            )

    @property
    def method(self) -> Method:
        """The identification for which the procedure is made."""
        return "axis" if self.procedure == "thesis" else "global"


@dataclass(frozen=True, slots=True, kw_only=True)
class _Family:
    """Layouts that grow with a whole number, the effort."""

    layout: Callable[[int], Layout]
    least: int
    usual: int
    most: int

    def bracket(self, ratio: Callable[[int], float]) -> tuple[int | None, int | None]:
        """Return close efforts between which a rising ratio passes one; None where the family ends before that."""
        below, above, effort = None, None, self.usual
        while True:
            below, above = (below, effort) if ratio(effort) > 1 else (effort, above)
            if below == self.most or above == self.least:
                return below, above
            if below is None or above is None:
                effort = max(effort // 2, self.least) if below is None else min(2 * effort, self.most)
                continue
            step = max(int(_CLOSE * below), 1)
            if above - below < 2 * step:
                return below, above
            guess = np.interp(1, [np.nan_to_num(ratio(below)), ratio(above)], [below, above])
            effort = int(np.clip(guess, below + step, above - step))


def plan(task: Task, goal: Goal | None = None, *, seed: int = 0) -> Plan:
    """Choose stations, offsets and paths for the least uncertainty.

    Parameters
    ----------
    task : the machine and its limits.
    goal : the effort, or the uncertainty to reach; by default the effort of the thesis.
    seed : of the random numbers; one seed gives one result.

    Returns
    -------
    The layout with its predicted uncertainty.

    Raises
    ------
    InputError : if the limits leave no sound layout.
    """
    goal = goal or Goal()
    if (nodes := sum(map(len, task.machine.nodes))) > _MAX_NODES:
        raise InputError(f"The machine has {nodes} nodes, and the planner takes up to {_MAX_NODES}. Raise step_mm.")
    if goal.procedure == "thesis" and task.machine.rotary:
        raise InputError(
            f"The thesis's procedure turns no rotary axis of {task.machine.chain}. Plan the optimised one."
        )
    if goal.procedure == "thesis" and task.tracker:
        raise InputError("The thesis's procedure is made for lengths. For a tracker, plan the optimised one.")
    with threadpool_limits(1):  # the matrices are small, and threads would only wait for each other
        machine, findings = _within_tilt(task)
        result = _best_plan(replace(task, machine=machine) if findings else task, goal, seed)
    return replace(result, findings=(*findings, *result.findings))


def _within_tilt(task: Task) -> tuple[Machine, list[Finding]]:
    """Return the machine with the travel of each rotary table cut to the angles that the instrument on it can bear."""
    machine, findings = task.machine, []
    for axis in table_axes(machine):
        positions = np.tile(place_above(machine, np.zeros(3), 0), (len(axis.nodes_deg), 1))
        positions[:, machine.letters.index(axis.name.lower())] = axis.nodes_deg
        kept = ~too_tilted(Kinematics(machine, Poses(positions, np.zeros((len(positions), 3)))), task.site)
        if kept.all():
            continue
        beyond = (
            f"{axis.name} tilts the instrument by more than instrument_tilt_deg = {task.site.instrument_tilt_deg:g}"
        )
        nodes_deg = axis.nodes_deg[kept]
        if len(nodes_deg) < 2 or len(stretches(kept)) > 1 or not nodes_deg[0] <= axis.reference_deg <= nodes_deg[-1]:
            raise InputError(f"{beyond}. Give a travel_deg within that, or raise it if the instrument's maker allows.")
        cut = replace(axis, nodes_deg=nodes_deg)
        machine = replace(machine, rotary=tuple(cut if one is axis else one for one in machine.rotary))
        message = (
            f"{beyond}, so the plan and its campaign.toml cover only {nodes_deg[0]:g} to {nodes_deg[-1]:g} degrees. "
            "If the instrument's maker allows more, raise that key in [plan]."
        )
        findings.append(Finding("travel-cut", message))
    return machine, findings


def _best_plan(task: Task, goal: Goal, seed: int) -> Plan:
    family = _thesis_family(task, seed) if goal.procedure == "thesis" else _optimised_family(task, goal, seed)
    rated = cache(lambda effort: _rate_for(goal.method, task, family.layout(effort)))
    if (target := goal.uncertainty) is not None:
        effort = family.bracket(lambda effort: target / max(rated(effort).mean_expanded(goal.method), 1e-12))[1]
        if effort is None:
            raise InputError(f"An uncertainty of {target:g} is out of reach. {_shortfall(rated(family.most), goal)}")
        return rated(effort)
    return rated(_affordable(task, goal, family))


def _shortfall(best: Plan, goal: Goal) -> str:
    if np.isnan(mean := best.mean_expanded(goal.method)):
        return " ".join(finding.message for finding in best.findings)
    return f"{best.lengths:,} lengths give {mean:.3g}. Allow more runs or longer offsets, or lower the sources."


def _affordable(task: Task, goal: Goal, family: _Family) -> int:
    def lengths(effort: int) -> int:
        return sum(len(run.points_mm) for run in family.layout(effort))

    if (hours := goal.hours) is not None:
        effort = family.bracket(lambda effort: task.pace.duration_h(family.layout(effort)) / hours)[0]
    elif (most := goal.lengths) is None:
        return family.usual
    elif goal.procedure == "thesis":
        effort = family.bracket(lambda effort: lengths(effort) / most)[0]
    else:
        effort = min(most, family.most) if most >= family.least else None
    if effort is None:
        shortest = family.layout(family.least)
        raise InputError(
            f"The smallest sound plan with {len(shortest)} runs has {lengths(family.least):,} lengths and takes "
            f"{np.ceil(10 * task.pace.duration_h(shortest)) / 10:g} h. Allow that much, or plan with fewer runs, a "
            "larger step_mm, or a basis of few coefficients.",
            code="plan-too-long",
        )
    return effort


def _rate_for(method: Method, task: Task, layout: Layout) -> Plan:
    result = rate(task, layout)
    if method not in result.evaluations:
        raise GeometryError(
            "The allowed places do not give the axis method four stations, at two heights, that all see the cube and "
            "the lines. Give the instrument more room, or plan the optimised procedure."
        )
    if method == "axis" and (lost := [name for name, value in result.expanded(method).items() if np.isnan(value)]):
        message = f"Parts of the lines are out of reach, so the axis method leaves gaps in {', '.join(lost)}."
        return replace(result, findings=(*result.findings, Finding("undetermined", f"{message} Allow more room.")))
    return result


def _thesis_family(task: Task, seed: int) -> _Family:
    layout = cache(lambda cube_points: thesis_procedure(task, cube_points, np.random.default_rng(seed)))
    return _Family(layout=layout, least=FEWEST_CUBE_POINTS, usual=CUBE_POINTS, most=_MAX_CUBE_POINTS)


def _optimised_family(task: Task, goal: Goal, seed: int) -> _Family:
    machine, (stations, runs) = task.machine, _setup_counts(task, goal)
    setups = choose_setups(task, stations, runs, np.random.default_rng(seed))

    @cache
    def layout(lengths: int) -> Layout:
        chosen = choose_points(task, setups, lengths, np.random.default_rng(seed))
        paths = [short_path(*pair, _passes(task)) for pair in zip(chosen, setups.views(task), strict=True)]
        runs = [
            PlannedRun(
                station=ascii_uppercase[station],
                position_mm=as_vector(setups.stations_mm[station]),
                offset_mm=as_vector(offset_mm),
                points_mm=path[:, :3],
                angles_deg=path[:, 3:] if machine.rotary else None,
                tracker=task.tracker,
            )
            for station, offset_mm, path in zip(setups.station, setups.offsets_mm, paths, strict=True)
        ]
        return _with_spindle_turns(task, runs, setups)

    lines_mm = np.vstack(parallel_lines(machine))
    linear = Parameters(machine.linear_axes(), Poses(lines_mm, np.zeros_like(lines_mm)), task.options.basis).size
    rotary = sum(6 * len(axis.nodes_deg) + 3 * runs for axis in machine.rotary)
    least = max(_PER_UNKNOWN * (linear + rotary + 4 * runs), ANCHORS * runs + 2 * sum(map(len, machine.nodes)))
    usual = max(_RUNS * CUBE_POINTS + 4 * len(lines_mm) + _PER_ROTARY_UNKNOWN * rotary, least)
    return _Family(layout=layout, least=least, usual=usual, most=max(_MAX_LENGTHS, usual))


def _with_spindle_turns(task: Task, runs: list[PlannedRun], setups: Setups) -> Layout:
    """Turn the spindle in one run for each length of the tool, and declare the shortest of those as measured.

    One such run finds a point of the spindle's centre line, and two find its direction. Measuring in motion has no
    stop at which to turn.
    """
    pairs = enumerate(zip(setups.offsets_mm, setups.aims, strict=True))
    fewest = POINTS_AT_EACH_ANGLE * (len(_SPINDLE_DEG) // 2)
    by_length = {
        -offset_mm[2]: number
        for number, (offset_mm, aim) in pairs
        if may_turn_spindle(offset_mm, aim) and len(runs[number].points_mm) >= fewest
    }
    for length_mm, number in () if task.pace.continuous else by_length.items():
        count, usual_mm = len(runs[number].points_mm), task.sources.reflector_mounting_mm
        settings = len(_SPINDLE_DEG) if count >= 2 * fewest else len(_SPINDLE_DEG) // 2
        spindle_deg = _SPINDLE_DEG[np.arange(count) * settings // count]
        mounting_mm = (usual_mm, usual_mm, min(usual_mm, _PRESETTER_MM)) if length_mm == min(by_length) else None
        runs[number] = replace(runs[number], spindle_deg=spindle_deg, mounting_mm=mounting_mm)
    return tuple(runs)


def _passes(task: Task) -> int:
    """Return how often a run goes through the volume: twice in a laboratory, and four times on a shop floor."""
    sources = task.expected_sources
    slow_um = np.linalg.norm([sources.position_wander_um, sources.dead_path_wander_um, sources.air_wander_um_per_m])
    white_um = sources.weighting.sigmas_um(np.array([1000.0]))[0]
    return int(min(round(1 + 0.7 * float(slow_um) / white_um), _MOST_PASSES))


def _setup_counts(task: Task, goal: Goal) -> tuple[int, int]:
    """Return the numbers of stations and runs; a short time is not spent on setting up alone."""

    def stations(runs: int) -> int:
        return goal.stations or min(max(runs // 2, _FEWEST_STATIONS), _STATIONS)

    runs = goal.runs or _RUNS
    if goal.runs is None and goal.hours is not None:
        while runs > max(stations(runs), 6) and task.pace.setting_up_h(stations(runs), runs) > _SETTING_UP * goal.hours:
            runs -= 1
    return stations(runs), runs
