"""The usual mistakes in a campaign's description: a wrong offset, a wrong chain, or a misdescribed axis."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, compress, permutations

import numpy as np
from scipy import sparse

from mmt.identification.common.placement import far_off_mm, listed, other_description
from mmt.identification.common.preparation import Prepared
from mmt.identification.global_method.fit import FEWEST_CHECKS, GlobalFit, Start, fit_global
from mmt.identification.screening.misfit import LEFT_BY_A_CAUSE
from mmt.identification.terms.bending import Bending
from mmt.measurements.observations import Observations
from mmt.measurements.runs import Run
from mmt.measurements.weighting import mounting_effect
from mmt.model.machine import Machine, without_rotary_axes
from mmt.model.names import SQUARENESS, meaning, unit
from multilat.arrays import UM_PER_MM, Bools, Floats, per_run
from multilat.errors import Finding, GeometryError, InputError
from multilat.residuals.distributions import chi_square_limit

_MISFIT_FACTOR = 1.3  # times the declared noise
_FEWEST_LOST = 3  # points; of an axis with hardly more, two may well be strays
_LARGEST_SHARE = 0.02  # of a travel; a robot, the worst machine that is calibrated so, stays under half of it
_MAX_ROWS = 4000  # enough to tell one description from another


def compare_stations(machine: Machine, prepared: Prepared, mounting_mm: float) -> Iterator[Finding]:
    """Runs that name one station should find it in one place; a wrong offset moves it by as much."""
    # An instrument elsewhere than on the workpiece has one place anyway, and a frame's origin need not be a station.
    chosen = [not run.instrument_body(machine) and run.tracker_at_origin is not False for run in prepared.runs]
    if not any(chosen):
        return
    runs, stations_mm = list(compress(prepared.runs, chosen)), prepared.stations_mm[chosen]
    offsets_mm = np.array([run.offset_mm for run in runs])
    by_size = np.argsort(np.linalg.norm(offsets_mm, axis=1), kind="stable").tolist()
    home = {runs[index].station: index for index in by_size[::-1]}
    shifts_mm = stations_mm - stations_mm[[home[run.station] for run in runs]]
    tolerance_mm = far_off_mm(mounting_mm)
    moved = np.flatnonzero(np.linalg.norm(shifts_mm, axis=1) > tolerance_mm)
    for index in moved.tolist():
        run, other = runs[index], runs[home[runs[index].station]]
        if prepared.observations.mountings_matter:  # the fit finds a wrong offset by itself
            message = (
                f"{run.name} finds station {run.station} {np.linalg.norm(shifts_mm[index]):.0f} mm from where "
                f"{other.name} does. Check offset_mm; if the instrument was moved, give the station another name."
            )
            yield Finding("station-moved", message)
            continue
        alike = moved[np.linalg.norm(shifts_mm[moved] - shifts_mm[index], axis=1) < tolerance_mm]
        shift_mm = shifts_mm[alike].mean(axis=0)
        suspects = [(run, run.offset_mm - shift_mm), (other, other.offset_mm + shift_mm)]
        usual_mm = np.vstack([offsets_mm, -offsets_mm])
        known = [one for one in suspects if np.linalg.norm(usual_mm - one[1], axis=1).min() < tolerance_mm / 2]
        widespread = len({runs[one].station for one in alike}) > 1
        guesses = ", or ".join(
            f"the offset of {one.name} were about {listed(np.round(true_mm, -1))} and not {listed(one.offset_mm)}"
            for one, true_mm in (suspects[:1] if widespread else known or suspects)
        )
        message = (
            f"{run.name} finds station {run.station} {np.linalg.norm(shifts_mm[index]):.0f} mm from where {other.name} "
            f"does, as if {guesses}. Correct offset_mm; if the instrument was moved, give the station another name."
        )
        if known or widespread:
            raise InputError(message)
        yield Finding("station-moved", message)


def require_few_strays(machine: Machine, prepared: Prepared, strays: Bools) -> None:
    """Refuse a campaign that loses most of the points at which one axis has moved: that axis is misdescribed."""
    observations = prepared.observations
    strays, positions = observations.whole_points(strays), observations.poses(nominal=True).positions
    for axis in reversed(machine.moving_axes):
        places, visits = np.unique(positions[:, axis], return_counts=True)
        moved = positions[:, axis] != places[visits.argmax()]
        points, lost = (len(np.unique(observations.point[rows])) for rows in (moved, moved & strays))
        if lost < max(_FEWEST_LOST, points / 2):
            continue
        run, name = prepared.runs[np.bincount(observations.run[moved & strays]).argmax()], machine.letters[axis].upper()
        found = f"{run.name}: {lost} of the {points} points at which {name} has moved do not fit the others"
        if cure := other_description(machine, run):
            raise InputError(f"{found}. They fit with {cure}. Check that, and correct it.")
        raise InputError(
            f"{found}, which is too many for strays. Check the column of {name}, its unit and its sign, and the place "
            "of that axis in the chain."
        )


def require_small_errors(fit: GlobalFit) -> None:
    """Refuse errors of several percent of the travel. No machine has them; a wrong unit, sign or column does."""
    error_map, machine = fit.error_map, fit.model.machine
    size_mm = np.linalg.norm(np.ptp(fit.equations.design.nominal_mm, axis=0))
    beyond_doubt = np.abs(np.nan_to_num(error_map.determined_values)) - 4 * fit.weighted_uncertainties
    for name in (*machine.profiles, *SQUARENESS):
        axis, largest = machine.letters.index(name[0]), beyond_doubt[machine.slices[name]].max()
        travel_mm = np.ptp(machine.nodes[axis]) if axis < 3 and name in machine.positioning else size_mm
        share = 1e-6 * largest if unit(name) == "urad" else largest / max(UM_PER_MM * travel_mm, 1.0)
        if share > _LARGEST_SHARE:
            raise InputError(
                f"The {meaning(name)} ({name}) comes out as {np.nanmax(np.abs(error_map[name])):,.0f} {unit(name)}, "
                f"which moves a point by {share:.0%} of the travel. No machine is so far off. Check the unit and the "
                f"sign of the readings of {name[0].upper()}, the chain, and that each column is the right one."
            )


def require_best_description(fit: GlobalFit, runs: Sequence[Run]) -> None:
    """Refuse a campaign whose misfit another chain or other offsets explain: with them, no bending is needed."""
    machine, offsets_mm, declared_um = fit.model.machine, fit.observations.run_offsets_mm, fit.equations.declared_um
    squares = np.bincount(fit.observations.run, (fit.misfits_um / declared_um) ** 2)
    worst = int((squares / np.bincount(fit.observations.run)).argmax())
    # Each rival costs a fit, so first see whether the residuals have the pattern that its kind of mistake leaves.
    bends = fit.disturbances.bending_um > 0
    patterned = bends or np.median(fit.observations.noise_factor) > _MISFIT_FACTOR
    others = list(_other_chains(machine, fit.observations)) if patterned else []
    if not fit.observations.mountings_matter and (bends or _offsets_in_doubt(fit)):
        others += _other_offsets(machine, offsets_mm, worst, runs[worst].name)
    kept = fit.observations.point % max(1, len(fit.observations) // _MAX_ROWS) == 0
    model = fit.model.with_rows(noise_factor=np.ones(len(kept))).take(kept)
    if not others or model.observations.n_runs != fit.observations.n_runs:
        return

    def variance(machine: Machine, offsets_mm: Floats, *, bending: bool = False) -> float:
        """Return the variance of the residuals over the declared one, without the room and other flexible terms."""
        sizes = {
            term: size
            for term, size in fit.sizes.items()
            if not term.flexible or (bending and isinstance(term, Bending))
        }
        described = replace(model, machine=machine, sizes=sizes).with_rows(
            offsets_mm=offsets_mm[model.observations.run]
        )
        try:
            other = fit_global(described, Start(fit.stations_mm + offsets_mm - model.observations.run_offsets_mm))
        except GeometryError:
            return np.inf
        if other.checks < FEWEST_CHECKS:
            return np.inf
        return float(np.sum((other.misfits_um / declared_um[kept]) ** 2) / other.checks)

    declared = variance(machine, offsets_mm)
    rivals = {cure: variance(*description) for cure, description in others}
    cure, best = min(rivals.items(), key=lambda rival: rival[1])
    significant = np.isfinite(declared) and (declared - best) * kept.sum() > 60 * best and best < 0.85 * declared
    if not significant:
        return
    # The room stays in these residuals, and so does noise that was not declared. With bending, only those are left.
    floor = max(variance(machine, offsets_mm, bending=True), 1.0) if bends else 1.0
    if best - floor < LEFT_BY_A_CAUSE * (declared - floor):
        raise InputError(
            f"The residuals are {np.sqrt(declared):.1f} times the declared noise, and fall to {np.sqrt(best):.1f} "
            f"times with {cure}. Check that in campaign.toml and correct it."
        )


def _offsets_in_doubt(fit: GlobalFit) -> bool:
    """Whether the residuals follow the machine's rotations, as they do where the reflector is not at its offset."""
    run = fit.observations.run
    um_per_mm = mounting_effect(fit.equations.directions, fit.equations.rotations_urad, run)
    columns = sparse.csc_array(per_run(um_per_mm / fit.sigmas_um[:, None], run))
    strengths, patterns = np.linalg.eigh((columns.T @ columns).toarray() - fit.equations.absorbed(columns))
    seen = strengths > 1e-9 * strengths[-1]
    products = patterns[:, seen].T @ (columns.T @ (fit.residuals_um / fit.sigmas_um))
    variances = strengths[seen] + (fit.model.weighting.mounting_mm * strengths[seen]) ** 2
    return bool(np.sum(products**2 / variances) > chi_square_limit(0.01, max(seen.sum(), 1)))


def _other_chains(machine: Machine, observations: Observations) -> Iterator[tuple[str, tuple[Machine, Floats]]]:
    """Yield the other orders of the linear axes, unless runs name parts of the chain, which would then not exist."""
    linear = without_rotary_axes(machine.chain)
    for order in permutations(linear) if observations.between.all() else ():
        if (chain := machine.chain.replace(linear, "".join(order))) != machine.chain:
            cure = f'chain = "{chain}" in place of "{machine.chain}"'
            yield cure, (replace(machine, chain=chain), observations.run_offsets_mm)


def _other_offsets(
    machine: Machine, offsets_mm: Floats, worst: int, worst_name: str
) -> Iterator[tuple[str, tuple[Machine, Floats]]]:
    distinct = [offset for offset in np.unique(offsets_mm, axis=0) if offset.any()][:4]
    users = [np.all(offsets_mm == offset, axis=1)[:, None] for offset in distinct]
    for offset, runs in zip(distinct, users, strict=True):
        for other in (sign * np.roll(offset, turn) for sign in (1, -1) for turn in range(3)):
            if np.any(other != offset):
                yield (
                    f"offset_mm = {listed(other)} for {listed(offset)}",
                    (machine, np.where(runs, other, offsets_mm)),
                )
    for a, b in combinations(range(len(distinct)), 2):
        swapped = np.where(users[a], distinct[b], np.where(users[b], distinct[a], offsets_mm))
        yield f"the offsets {listed(distinct[a])} and {listed(distinct[b])} swapped", (machine, swapped)
    alone = np.arange(len(offsets_mm))[:, None] == worst
    for other in np.unique([np.zeros(3), *distinct, *np.negative(distinct)], axis=0):
        if np.any(other != offsets_mm[worst]):
            yield f"offset_mm = {listed(other)} for {worst_name}", (machine, np.where(alone, other, offsets_mm))
