"""An error map as tables of coefficients, which ``model.js`` evaluates without kinematics of its own."""

from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import eigsh

from campaigns.document.interactive import packed
from campaigns.document.rounding import UNITS
from mmt.model.error_map import (
    NO_LEVER,
    UNDETERMINED_SHARE,
    ErrorMap,
    term_slices,
    times_covariance,
    whole_sensitivity,
    whole_values,
)
from mmt.model.interpolation import MARGIN_MM
from mmt.model.kinematics import Poses, displaced_kinematics
from mmt.model.map_terms import ARCHES, bending_shapes, shapes_of
from mmt.model.names import POSITIONING, Naming, is_profile, meaning, position_unit, shown_name, unit
from mmt.model.patterns import ON_NODE_MM, POWERS
from multilat.arrays import Floats

_COVARIANCE_NUMBERS = 330_000  # of two bytes each; with the plotting library the page then stays under 6 MB
_NULL_DIRECTIONS = 4
_INT16 = 32767


def tabulated_map(error_map: ErrorMap, names: Naming) -> tuple[dict[str, Any], float]:
    """Return the tables, and by how many µm they miss a standard uncertainty at most."""
    machine = error_map.machine
    errors, to_coefficients, to_values = _splines(error_map, names)
    # The page shows the mean of both directions, so it needs no play. The other terms follow the splines.
    shapes, places = _term_shapes(error_map)
    of_terms = sparse.eye_array(len(whole_values(error_map)) - machine.n_values, format="csr")[places]
    to_coefficients = sparse.block_diag([to_coefficients, of_terms], format="csr")
    to_values = sparse.block_diag([to_values, of_terms.T], format="csr")
    axes = [
        {"name": letter.upper(), "unit": UNITS[position_unit(letter)], "low": low, "high": high, "reference": at}
        for letter, (low, high), at in zip(machine.letters, error_map.extent.tolist(), machine.reference, strict=True)
    ]
    data: dict[str, Any] = {
        "axes": axes,
        "periodic": [machine.is_periodic(axis) for axis in range(len(axes))],
        "errors": errors,
        "positioning": [machine.errors.index(name) for name in POSITIONING],
        "effects": packed(_effects(error_map), "<f8"),
        "coefficients": packed(to_coefficients @ np.nan_to_num(whole_values(error_map))),
        "shapes": shapes,
        "nodes": [nodes.tolist() for nodes in machine.nodes],
        "limits": {"margin": MARGIN_MM, "onNode": ON_NODE_MM, "noLever": NO_LEVER, "share": UNDETERMINED_SHARE},
    }
    if (null := error_map.blind) is not None:
        if null.shape[1] > _NULL_DIRECTIONS:  # a few mixtures are moved by whatever moves one of the directions
            null = null @ np.random.default_rng(0).standard_normal((null.shape[1], _NULL_DIRECTIONS))
        data["undetermined"] = packed(to_coefficients[:, : machine.n_values] @ null)
    if (patterns := error_map.patterns) is not None:
        data["ripple_um"] = np.nan_to_num(patterns.ripple_um).tolist()
        data["rippleOnNodes"], data["misfit_um"] = patterns.ripple_on_nodes, patterns.misfit_um
        if patterns.bending_um is not None:
            data["bending"] = {"powers": POWERS.tolist(), "fields_um": packed(patterns.bending_um)}
    if error_map.covariance is None:
        return data, 0.0
    covariance = to_coefficients @ times_covariance(error_map, to_coefficients.toarray()).T
    data["covariance"], neglected = _shortened(covariance, 36 if machine.rotary else 24)
    return data, 0.0 if neglected is None else _departure_um(error_map, to_values, covariance, neglected)


def _term_shapes(error_map: ErrorMap) -> tuple[list[dict[str, Any]], list[int]]:
    """Return the shapes of the map's bending and detail, and their places among the coefficients of all its terms."""
    machine, shapes, places = error_map.machine, list[dict[str, Any]](), list[int]()
    for term, own in zip(error_map.terms, term_slices(error_map.terms), strict=True):
        errors = shapes_of(machine, term.kind, term.axis).errors.tolist()
        if term.kind == "bending":
            shapes += [
                {"error": error, "degrees": degrees}
                for error, degrees in zip(errors, bending_shapes(machine)[1].tolist(), strict=True)
            ]
        elif term.kind == "detail":
            arches = product(range(6), range(len(machine.nodes[term.axis]) - 1), range(1, ARCHES + 1))
            for error, (_, interval, half_waves) in zip(errors, arches, strict=True):
                shapes.append({"error": error, "axis": term.axis, "interval": interval, "halfWaves": half_waves})
        places += range(own.start, own.stop) if term.kind != "play" else ()
    return shapes, places


def _splines(error_map: ErrorMap, names: Naming) -> tuple[list[dict[str, Any]], Any, Any]:
    """Return each error's splines, and the sparse matrices from the values to all their coefficients and back.

    The coefficients are sorted by axis and position, so that those which act at one point lie in a band.
    """
    machine = error_map.machine
    errors, blocks, columns = [], [], []
    places: list[tuple[int, int]] = []
    for name, part in machine.slices.items():
        axis, known = machine.axis_of(name) if is_profile(name) else 0, error_map.known(name)
        pieces: list[dict[str, Any]] = []
        curves = machine.interpolator(axis, known).splines() if is_profile(name) else []
        if not is_profile(name) and known[0]:
            curves = [(np.array([0]), BSpline([-1e9, 1e9], [[1.0]], 0))]
        for nodes, curve in curves:
            low, high = machine.nodes_of(name)[nodes[[0, -1]]] if is_profile(name) else (-1e9, 1e9)
            at = range(len(places), len(places) + len(curve.c))
            pieces.append({"knots": curve.t.tolist(), "degree": curve.k, "low": low, "high": high, "places": at})
            places += [(axis if is_profile(name) else -1, index + nodes[0]) for index in range(len(curve.c))]
            blocks.append(curve.c)
            columns.append(part.start + nodes)
        about = {"name": name, "label": f"{shown_name(name, names)}: {meaning(name)}", "unit": UNITS[unit(name)]}
        errors.append({**about, "isProfile": is_profile(name), "axis": axis, "pieces": pieces})
    order = np.lexsort(np.transpose(places)[::-1])
    new_place = np.argsort(order)
    for error in errors:
        for piece in error["pieces"]:  # type: ignore[attr-defined]
            piece["places"] = new_place[piece["places"]].tolist()
    chosen = sparse.eye_array(machine.n_values, format="csr")[np.concatenate(columns)]
    forward = sparse.block_diag(blocks, format="csr")[order] @ chosen
    backward = chosen.T @ sparse.block_diag(list(map(np.linalg.pinv, blocks)), format="csc")[:, order]
    return errors, forward, backward


def _effects(error_map: ErrorMap) -> Floats:
    """Return (3**n_rotary, 7, 3, n_errors) coefficients of each error's effect.

    An effect is linear in 1, the three readings and the offset, and in 1, cosine and sine of each angle.
    """
    machine = error_map.machine
    samples, turns_deg = np.eye(7, 6, k=-1), np.array([0.0, 120.0, 240.0])
    harmonics = np.column_stack([np.ones(3), np.cos(np.radians(turns_deg)), np.sin(np.radians(turns_deg))])
    constants = [0.0 if is_profile(name) else error_map.values[part][0] for name, part in machine.slices.items()]
    effects = []
    design: Floats = np.ones((1, 1))
    for angles_deg in product(turns_deg, repeat=len(machine.rotary)):
        poses = Poses(np.hstack([samples[:, :3], np.tile(angles_deg, (7, 1))]), samples[:, 3:])
        sampled = displaced_kinematics(machine, poses, np.tile(np.nan_to_num(constants), (7, 1))).effects
        effects.append(np.concatenate([sampled[:1], sampled[1:] - sampled[:1]]))
    for _ in machine.rotary:
        design = np.asarray(np.kron(design, harmonics))
    return np.tensordot(np.linalg.inv(design), effects, 1)


def _shortened(covariance: Floats, band_width: int) -> tuple[dict[str, Any], Floats | None]:
    """Return a covariance as a factor and, if that has to be cut short, a band; also what the two leave out."""
    count = len(covariance)
    if count**2 <= _COVARIANCE_NUMBERS:
        (variances, directions), band_width = linalg.eigh(covariance), 0
    else:
        variances, directions = eigsh(covariance, _COVARIANCE_NUMBERS // count - band_width, v0=np.ones(count))
    factor = directions * np.sqrt(variances.clip(0))
    rest = covariance - factor @ factor.T
    scales, band = np.sqrt(np.diag(covariance).clip(1e-12)), np.zeros((count, band_width))
    for lag in range(band_width):
        rows = np.arange(lag, count)
        band[rows, lag] = rest[rows, rows - lag] / (scales[rows] * scales[rows - lag])
        rest[rows, rows - lag] = rest[rows - lag, rows] = 0
    tables = {
        "scales": packed(scales / _INT16),
        "factor": packed(np.rint(_INT16 * (factor / scales[:, None]).clip(-1, 1)), "<i2"),
        "band": packed(np.rint(_INT16 * band.clip(-1, 1)), "<i2"),
    }
    return tables, rest if band_width else None


def _departure_um(error_map: ErrorMap, to_values: Any, covariance: Floats, neglected: Floats) -> float:
    low, high = error_map.extent.T
    positions = np.random.default_rng(0).uniform(low, high, (100, len(low)))
    poses = error_map.poses(positions[:, :3], angles_deg=positions[:, 3:])
    rows = whole_sensitivity(error_map, poses).reshape(300, -1) @ to_values
    whole, lost = (np.einsum("nv,nv->n", rows @ matrix, rows) for matrix in (covariance, neglected))
    return float(np.abs(np.sqrt(whole.clip(0)) - np.sqrt((whole - lost).clip(0))).max())
