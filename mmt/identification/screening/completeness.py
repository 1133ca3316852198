"""Which errors a campaign leaves open or weak, and the measurement that would supply them."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist

from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.terms.play import Wear
from mmt.model.error_map import ErrorMap
from mmt.model.gauge import slope_weights
from mmt.model.interpolation import stretches
from mmt.model.names import ERRORS, is_axis_offset, position_unit, profiles_of, unit
from multilat.errors import Finding, listed_briefly

_ONE_STATION_MM = 50.0  # the reflector's mountings make one station seem this wide
_WEAK = 60.0  # magnification of the noise of a length
_AIR_UM_PER_M = 150.0  # more than warmth explains; uncompensated air gives 270


def refusal(fit: GlobalFit) -> str | None:
    """Return why the campaign gives no usable map at all, if that is so."""
    error_map = fit.error_map
    observations = fit.observations
    size_mm = np.ptp(observations.readings_mm, axis=0).max()
    # Coordinates see all directions from one place, and a rotary table turns the station about the machine.
    lengths_only = not observations.coordinates.any() and not observations.mountings_matter
    if lengths_only and np.ptp(fit.stations_mm, axis=0).max() < 0.1 * size_mm:
        apart_mm = pdist(fit.stations_mm).max(initial=0)
        where = "All runs were measured from one station"
        if apart_mm > _ONE_STATION_MM:
            where = f"The stations are at most {apart_mm:.0f} mm apart, for a travel of {size_mm:.0f} mm"
        return (
            f"{where}, and a length sees only the error along its beam. Add runs from "
            "three more stations, spread around the machine and at two heights."
        )
    offsets_mm = np.unique(fit.observations.run_offsets_mm, axis=0)
    if not any(len(error_map.covered_grid_mm(offset_mm, 3)) > 1 for offset_mm in offsets_mm) and all(
        name in _confounded(error_map) for name in ("xtx", "yty", "ztz")
    ):
        return " ".join(["The campaign determines too little for a map.", *(gap.message for gap in gaps(fit))])
    return None


def gaps(fit: GlobalFit) -> Iterator[Finding]:
    """Yield a warning for each thing that is missing or weak."""
    error_map = fit.error_map
    machine = error_map.machine
    for letter, nodes in zip(machine.letters, machine.nodes, strict=True):
        names, name, unit_name = profiles_of(letter), letter.upper(), position_unit(letter)
        if not (known := error_map.known(names[0])).all():
            missing = [
                f"{nodes[gap[0]]:g} to {nodes[gap[-1]]:g} {unit_name}"
                if len(gap) > 1
                else f"{nodes[gap[0]]:g} {unit_name}"
                for gap in stretches(~known)
            ]
            referring = "straightness and squareness" if unit_name == "mm" else "its location errors"
            yield Finding(
                "not-travelled",
                f"No run visits {name} = {listed_briefly(missing, 6)}. The six "
                f"errors of {name} ({', '.join(names)}) are left empty there, and {referring} refer to the nodes that "
                f"were visited. Measure there, or set the travel and step_{unit_name} to what was measured.",
            )
    if confounded := _confounded(error_map):
        first, second, _ = ("XYZ"[axis] for axis in machine.order)
        cures = []
        if set(confounded) & set(machine.offset_errors):
            cures.append(f"runs with the reflector offset along {first}, and along {second}, by 150 mm or so")
        if set(confounded) - set(ERRORS):
            cures.append("runs that turn each rotary axis with the reflector at other lengths and beside the spindle")
        if len(np.unique(fit.observations.run_offsets_mm, axis=0)) > 2 or not cures or "xtx" in confounded:
            cures.append("stations that see those axes from other directions, with a point at every node")
        yield Finding(
            "undetermined",
            f"The campaign does not determine {', '.join(confounded)}; they are left empty, and predictions that "
            f"depend on them are refused. To supply them, add {', and '.join(cures)}.",
        )
    if weak := _weak(fit):
        cure = "Spread the stations wider and at different heights, or lengthen the offsets."
        if any(isinstance(term, Wear) for term in fit.sizes):
            cure = f"Measure the lines in both directions, since the axes have play. {cure}"
        yield Finding(
            "weak-geometry",
            f"The layout determines {', '.join(weak)} only weakly: it magnifies noise more than {_WEAK:.0f} times. "
            + cure,
        )


def common_scale(error_map: ErrorMap) -> Iterator[Finding]:
    """Warn if all three axes are wrong by one large factor, which is rarely the machine's fault."""
    slopes = np.array(
        [
            1e3 * slope_weights(nodes_mm, ~np.isnan(error_map[name])) @ np.nan_to_num(error_map[name])
            for name, nodes_mm in zip(("xtx", "yty", "ztz"), error_map.machine.nodes_mm, strict=True)
        ]
    )
    if np.all(slopes > _AIR_UM_PER_M) or np.all(slopes < -_AIR_UM_PER_M):
        yield Finding(
            "common-scale",
            f"All three axes are off by about {slopes.mean():+.0f} um/m. Lengths that are not compensated for the air "
            "give +270 um/m, and lengths compensated twice -270. Check [air] in campaign.toml.",
        )


def _confounded(error_map: ErrorMap) -> list[str]:
    lost = np.isnan(error_map.determined_values) & ~np.isnan(error_map.values)
    return [name for name in error_map.machine.errors if lost[error_map.machine.slices[name]].any()]


def _weak(fit: GlobalFit) -> list[str]:
    error_map, machine = fit.error_map, fit.error_map.machine
    magnification = np.where(
        np.isnan(error_map.determined_values), 0, fit.weighted_uncertainties / np.median(fit.sigmas_um)
    )
    offset_mm = np.linalg.norm(fit.observations.run_offsets_mm, axis=1).max()

    def um_per_unit(name: str) -> float:
        if unit(name) == "um":
            return 1.0
        if name in machine.offset_errors or name not in ERRORS:
            return float(1e-3 * max(offset_mm, 100))
        return 1 / fit.equations.design.parameters.unit_urad

    # The offsets of rotary axes depend on the mountings, and not on the layout.
    names = [name for name in machine.errors if not is_axis_offset(name) and name not in machine.spindle]
    return [name for name in names if um_per_unit(name) * magnification[machine.slices[name]].max() > _WEAK]
