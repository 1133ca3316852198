"""Two cross-checks that solve for several errors at once: a granite square, and a ball or hole plate.

Both are linear least squares through the one kinematics (Camboulives 2015, chapter 1, 3.1.2 and 3.2.1, and annex 1).
Uncertainties are standard ones; NaN stands for none.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mmt.model.error_map import ErrorMap
from mmt.model.gauge import profile_gauge, to_gauge
from mmt.model.interpolation import Interpolator
from mmt.model.kinematics import effects
from mmt.model.machine import Machine
from mmt.model.names import AXES, ERRORS, STRAIGHTNESS, is_profile, moving_axis
from mmt.verification.conventional import Measured
from mmt.verification.screening import Screening, screen, spikes
from multilat.arrays import UM_PER_MM, Bools, Floats, Ints
from multilat.errors import GeometryError
from multilat.frames import rigid_fit

_LEAK = 0.003  # share of an unknown that a result may carry
_BEYOND_MM = 3.0  # by which a reading may lie beyond the last node
_WRONG_BALL_MM = 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class SquareReadings:
    """A gauge's readings on one face of a square, as the ram moves along it. They rise as the gap closes."""

    readings_mm: Floats  # (n, 3) of the scales
    offsets_mm: Floats  # (n, 3) of the gauge's tip
    sides: Floats  # (n, 3) unit vectors from the tip to the face
    gauge_um: Floats  # (n,)
    line: Ints  # (n,) each has its own zero
    placement: Ints  # (n,) lines between which the square was not moved share its tilt


@dataclass(frozen=True, kw_only=True, eq=False)
class PlateReadings:
    """The centres of a plate's balls or holes, as the machine indicates them in several placements."""

    readings_mm: Floats  # (n, 3) of the scales
    offsets_mm: Floats  # (n, 3) of the stylus tip
    plate_mm: Floats  # (n, 2) calibrated coordinates in the plate
    placement: Ints  # (n,) a new one for each position of the plate and each stylus


@dataclass(frozen=True, kw_only=True, eq=False)
class ArtefactFit:
    """The errors that the readings determine."""

    errors: list[Measured]
    screening: Screening  # of the readings; a plate has two for each centre
    taken_as_zero: tuple[str, ...] = ()  # other errors that enter the results, and were not given


class WrongCentreError(GeometryError):
    """A centre that is not where the plate has it; ``index`` is its row."""

    def __init__(self, message: str, index: int) -> None:
        super().__init__(message)
        self.index = index


def granite_square(
    chain: str, square: SquareReadings, u_um: float, others: ErrorMap | None = None, u_others: Floats | None = None
) -> ArtefactFit:
    """Return the ram's two straightnesses and its roll; the form of the face is an unknown too.

    ``others`` gives the tilts of the ram and the rolls of the other axes. Without a covariance, the (n_values,)
    ``u_others`` count as independent.
    """
    ram = AXES.index(chain[-1].lower())
    names = [f"{AXES[ram]}t{along}" for along in AXES if along != AXES[ram]] + [f"{AXES[ram]}r{AXES[ram]}"]
    heights_mm = square.readings_mm[:, ram]
    nodes_mm = np.unique(heights_mm[square.line == square.line[0]])
    everywhere = np.ones(len(nodes_mm), dtype=bool)
    weights = Interpolator(nodes_mm, everywhere).weights(heights_mm, _BEYOND_MM)
    if len(nodes_mm) < 3 or np.isnan(weights).any():
        raise GeometryError("The first line needs three heights or more, and the others must stay within it.")
    machine = others.machine if others else Machine(chain=chain, nodes_mm=(), reference_mm=(0.0, 0.0, 0.0))
    along_gauge = np.einsum("ni,nie->ne", square.sides, effects(machine, square.readings_mm, square.offsets_mm))
    design = np.hstack([along_gauge[:, [ERRORS.index(name)]] * weights for name in names])
    rise = (heights_mm - nodes_mm[0]) / np.ptp(nodes_mm)
    nuisances = np.hstack([weights, _indicators(square.line), _indicators(square.placement) * rise[:, None]])
    gauge = linalg.block_diag(*(profile_gauge(name, nodes_mm, everywhere, nodes_mm[0]) for name in names))

    local = (
        np.full(along_gauge.shape, np.nan)
        if others is None
        else others.local_errors(square.readings_mm, margin_mm=_BEYOND_MM)
    )
    wanted = np.isin(ERRORS, names)
    known = np.isfinite(local).all(axis=0) & ~wanted
    gauge_um = square.gauge_um - (along_gauge * local)[:, known].sum(axis=1)
    lines = [np.flatnonzero(square.line == line) for line in np.unique(square.line)]
    suspects = [rows[index] for rows in lines for index in spikes(heights_mm[rows], gauge_um[rows])]
    gain, determined, screening = _screened_least_squares(design, nuisances, gauge, gauge_um, u_um, suspects)
    variances = screening.uncertainty**2 * (gain**2).sum(axis=1)
    if others is not None:
        sensitivity = others.sensitivity(square.readings_mm, square.offsets_mm, margin_mm=_BEYOND_MM)
        rows = gain @ np.einsum("ni,niv->nv", square.sides, sensitivity)
        rows *= np.repeat(known, [len(machine.nodes_of(name)) for name in ERRORS])
        if others.covariance is not None:
            variances += np.einsum("ov,ov->o", rows @ others.covariance, rows)
        elif u_others is not None:
            variances += rows**2 @ np.nan_to_num(u_others) ** 2
    lacking = [
        name
        for index, name in enumerate(ERRORS)
        if not (known[index] or wanted[index]) and _enters(name, gain[determined] * along_gauge[:, index], square)
    ]
    places = {name: (nodes_mm, slice(k * len(nodes_mm), (k + 1) * len(nodes_mm))) for k, name in enumerate(names)}
    return ArtefactFit(
        errors=_measured(places, gain @ gauge_um, variances, determined),
        screening=screening,
        taken_as_zero=tuple(lacking),
    )


def _enters(name: str, gain: Floats, square: SquareReadings) -> bool:
    """Return whether an error reaches a result, if it may have any value at each position of its axis."""
    positions_mm = square.readings_mm[:, moving_axis(name)] if is_profile(name) else np.zeros(len(square.line))
    return bool(np.abs(gain @ _indicators(np.rint(positions_mm / _BEYOND_MM))).max(initial=0) > _LEAK)


def ball_plate(
    machine: Machine, plate: PlateReadings, u_um: float, u_plate_um: float = 0.0, u_um_per_m: float = 0.0
) -> ArtefactFit:
    """Return those of the 21 errors, on the machine's nodes, that the two coordinates in the plate determine.

    ``u_um`` is the uncertainty of one probed coordinate. ``u_plate_um`` is that of a calibrated one, and
    ``u_um_per_m`` that of the plate's size; both come back in every placement.
    """
    count = len(plate.placement)
    flat_mm = np.column_stack([plate.plate_mm, np.zeros(count)])
    directions, misses_um = np.empty((count, 2, 3)), np.empty((count, 2))
    for placement in np.unique(plate.placement):
        own = np.flatnonzero(plate.placement == placement)
        motion = rigid_fit(flat_mm[own], plate.readings_mm[own])
        misses_mm = (motion.apply(flat_mm[own]) - plate.readings_mm[own]) @ motion.rotation[:, :2]
        if (sizes_mm := np.linalg.norm(misses_mm, axis=1)).max() > _WRONG_BALL_MM:
            message = f"this centre lies {sizes_mm.max():.3g} mm from where the plate has it. Check its numbers."
            raise WrongCentreError(message, int(own[sizes_mm.argmax()]))
        directions[own], misses_um[own] = motion.rotation[:, :2].T, UM_PER_MM * misses_mm
    blank = ErrorMap(machine=machine, values=np.zeros(machine.n_values))
    design = directions @ blank.sensitivity(plate.readings_mm, plate.offsets_mm, margin_mm=_BEYOND_MM)
    centred = (plate.plate_mm - plate.plate_mm.mean(axis=0)) / np.ptp(plate.plate_mm)
    motions = np.concatenate([np.tile(np.eye(2), (count, 1, 1)), (centred[:, ::-1] * (-1, 1))[..., None]], axis=2)
    nuisances = np.einsum("nik,np->nikp", motions, _indicators(plate.placement)).reshape(2 * count, -1)
    # Balls that lie a little askew must not pass for information on what the placements leave open.
    gauge = to_gauge(machine, np.eye(machine.n_values))
    gain, determined, screening = _screened_least_squares(
        design.reshape(2 * count, -1) @ gauge, nuisances, gauge, misses_um.ravel(), float(np.hypot(u_um, u_plate_um))
    )
    balls = np.unique(plate.plate_mm, axis=0, return_inverse=True)[1]
    probing_um2 = screening.uncertainty**2 - u_plate_um**2
    variances = probing_um2 * (gain**2).sum(axis=1) + (1e-3 * u_um_per_m * gain @ plate.plate_mm.ravel()) ** 2
    variances += u_plate_um**2 * ((gain @ np.kron(_indicators(balls), np.eye(2))) ** 2).sum(axis=1)
    places = {name: (machine.nodes_of(name), part) for name, part in machine.slices.items()}
    return ArtefactFit(
        errors=_measured(places, gain @ misses_um.ravel(), variances, determined),
        screening=screening,
    )


def _indicators(groups: Ints | Floats) -> Floats:
    """Return (n, n_groups): one where a row belongs to a group."""
    return np.asarray(groups[:, None] == np.unique(groups), dtype=float)


def _screened_least_squares(
    design: Floats, nuisances: Floats, gauge: Floats, readings_um: Floats, u_um: float, suspects: Collection[int] = ()
) -> tuple[Floats, Bools, Screening]:
    """Return the gain from readings to gauged values and which of those are determined, with the strays left out."""
    gain, determined, fitted = _least_squares(design, nuisances, gauge)
    screening = screen(fitted, readings_um, u_um, suspects)
    if screening.strays:  # an unknown of its own takes a reading out of the fit
        own_unknowns = np.eye(len(readings_um))[:, list(screening.strays)]
        gain, determined, _ = _least_squares(design, np.hstack([nuisances, own_unknowns]), gauge)
    return gain, determined, screening


def _least_squares(design: Floats, nuisances: Floats, gauge: Floats) -> tuple[Floats, Bools, Floats]:
    """Return the gain from readings to gauged values, which of those are determined, and the space of the fit."""
    absorbed = linalg.orth(nuisances)
    left, sizes, right = linalg.svd(design - absorbed @ (absorbed.T @ design), full_matrices=False)
    seen = sizes > _LEAK
    gain = gauge @ (right[seen].T / sizes[seen]) @ left[:, seen].T
    leaks = np.linalg.norm(gauge - gain @ design, axis=1)
    return gain, leaks < 10 * _LEAK, np.hstack([absorbed, left[:, seen]])


def _measured(
    places: dict[str, tuple[Floats, slice]], values: Floats, variances: Floats, determined: Bools
) -> list[Measured]:
    return [
        Measured(name, nodes_mm, values[part], np.sqrt(variances[part]))
        for name, (nodes_mm, part) in places.items()
        if determined[part].all() and (name not in STRAIGHTNESS or len(nodes_mm) > 2)
    ]
