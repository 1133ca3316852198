"""The circular-test simulator: a page with a slider for each fault, after Mechta and Mohammed Said 2017."""

from dataclasses import asdict, replace
from importlib.resources import files
from typing import Any

import numpy as np

from campaigns.document.interactive import interactive_page, packed
from campaigns.document.rounding import UNITS
from mmt.compensation.workpiece import Mounting
from mmt.machining import CircularTest, Faults, Trace, circular_indices_um
from mmt.machining.circular.simulation import geometric_displacements_um
from mmt.model.names import SQUARENESS, meaning, unit
from multilat.arrays import UM_PER_MM

_POINTS = 720  # in each direction


def circle_page(test: CircularTest, faults: Faults, mounting: Mounting | None, measured: Trace | None) -> bytes:
    """Return the page, with its sliders at the ``faults``."""
    trace = Trace.round_trip(_POINTS)
    points_mm = np.zeros((_POINTS, 3))
    points_mm[:, test.axes] = test.radius_mm * trace.radial[:_POINTS]
    order = [*test.axes, 3 - sum(test.axes)]  # the plane's axes first
    geometry = []
    for (name, power), value in _geometry_sliders(test, faults).items():
        unit_fault = replace(faults, geometry={name: 1.0 if name in SQUARENESS else np.eye(power)[-1].tolist()})
        term = "" if name in SQUARENESS else f", u^{power}" if power > 1 else ", u"
        geometry.append(
            {
                "id": name if name in SQUARENESS else f"{name}-{power}",
                "label": f"{name}{term} ({UNITS[unit(name)]})",
                "meaning": meaning(name),
                "reach": 20 if unit(name) == "um" else 200,
                "value": value,
                "effects_um": packed(geometric_displacements_um(unit_fault, points_mm, test.radius_mm)[:, order]),
            }
        )
    reversal_um, from_map_um = np.zeros(3), np.zeros_like(points_mm)
    if mounting is not None:
        from_map_um = UM_PER_MM * mounting.tool_error_mm(points_mm)
        if mounting.error_map.reversal_um is not None:
            reversal_um = np.nan_to_num(mounting.error_map.reversal_um)
    data: dict[str, Any] = {
        "test": asdict(test),
        "angles_deg": trace.angles_deg[:_POINTS].tolist(),
        "drives": [asdict(getattr(faults, letter)) for letter in test.plane.lower()],
        "geometry": geometry,
        "map": {"given": mounting is not None, "effects_um": packed(from_map_um[:, order])},
        "reversal_um": reversal_um[test.axes].tolist(),
    }
    if measured is not None:
        about_circle_um = measured.centred_um() - measured.circle_um()[0]
        data["measured_indices_um"] = circular_indices_um(measured)
        data["measured"] = {
            name: {"angles_deg": packed(measured.angles_deg[shown]), "deviations_um": packed(about_circle_um[shown])}
            for name, run in measured.runs.items()
            for shown in [np.flatnonzero(run)[:: 1 + run.sum() // 20_000]]
        }
    return interactive_page(
        title="Circular-test simulator",
        subtitle=f"{test.plane} plane, radius {test.radius_mm:g} mm, chain {faults.chain}",
        simulated=False,
        script=files("campaigns.machining").joinpath("circle_page.js").read_text(encoding="utf-8"),
        data=data,
    )


def _geometry_sliders(test: CircularTest, faults: Faults) -> dict[tuple[str, int], float]:
    """Return, by error and power of u, the terms that show in the plane and any others that the faults have."""
    first, second = tuple(test.plane.lower())
    squareness = "w".join(sorted((first, second)))
    sliders = {(squareness, 1): 0.0}
    for axis, across in ((first, second), (second, first)):
        sliders |= {(f"{axis}t{along}", power): 0.0 for along in (axis, across) for power in (2, 3)}
        sliders |= {(f"{axis}r{about}", 1): 0.0 for about in "xyz"}
    for name, terms in faults.geometry.items():
        sliders |= {(name, power): float(term) for power, term in enumerate(np.atleast_1d(terms), start=1) if term}
    return sliders
