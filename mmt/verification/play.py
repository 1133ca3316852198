"""Two maps' play, compared: the lost motion along each axis, and what its carriage shifts and tilts by."""

from dataclasses import dataclass

import numpy as np

from mmt.model.error_map import ErrorMap
from mmt.model.machine import Machine
from mmt.model.names import unit
from multilat.arrays import Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class PlayDifference:
    """The play of one error in two maps, in µm or µrad; see ``ErrorMap.play``.

    Attributes
    ----------
    error : its VDI name.
    position : of its axis, in mm or degrees; NaN for a play that is the same all along the axis.
    values : in the first map and in the second.
    standard_uncertainties : likewise; NaN where a map states none.
    """

    error: str
    position: float
    values: tuple[float, float]
    standard_uncertainties: tuple[float, float]


def compare_play(maps: list[ErrorMap], common: Machine) -> tuple[PlayDifference, ...]:
    """Return the play that both maps give and either has, at the nodes of ``common``.

    The mean lost motion of a linear axis is left out, since it is compared as its reversal.
    """
    values, uncertainties = ([getattr(one, name) for one in maps] for name in ("play", "play_uncertainties"))
    same_levers = np.allclose(maps[0].machine.reference_mm, maps[1].machine.reference_mm)
    result = []
    for name in common.profiles:
        axis, nodes = common.axis_of(name), common.nodes_of(name)
        both, u_both = (
            [_at(*pair, name, nodes) for pair in zip(maps, own, strict=True)] for own in (values, uncertainties)
        )
        known = np.flatnonzero(np.isfinite(both).all(axis=0))
        if not len(known) or not np.any(np.array(both)[:, known]):
            continue
        varies = np.ptp(np.array(both)[:, known], axis=1).max() > 1e-6
        is_reversal = axis < 3 and name in common.positioning and not varies
        # A tilt moves the point at which a translation is stated, and that point goes with the reference position.
        needs_lever = axis < 3 and unit(name) == "um" and not same_levers and common.carries[axis].any()
        if is_reversal or needs_lever:
            continue
        result += [
            PlayDifference(
                error=name,
                position=float(nodes[at]) if varies else np.nan,
                values=(float(both[0][at]), float(both[1][at])),
                standard_uncertainties=(float(u_both[0][at]), float(u_both[1][at])),
            )
            for at in (known if varies else known[:1])
        ]
    return tuple(result)


def _at(error_map: ErrorMap, values: Floats, name: str, positions: Floats) -> Floats:
    """Return one profile of (n_values,) values at some positions; NaN beyond the nodes at which it has any."""
    return np.asarray(
        np.interp(positions, error_map.machine.nodes_of(name), values[error_map.machine.slices[name]], np.nan, np.nan)
    )
