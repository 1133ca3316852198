"""The lines of the rotary axes, to type into the kinematic description of any control."""

import numpy as np

from campaigns.files.output import csv_text
from mmt.compensation.pivots import Pivot
from mmt.model.machine import Machine
from mmt.model.names import location_errors_of
from multilat.arrays import Floats

_PARTS = (("centre", "_mm", 5), ("direction", "", 8), ("shift", "_um", 2), ("inclination", "_urad", 2))


def pivots_csv(machine: Machine, pivots: list[Pivot], standard_uncertainties: Floats, *, found: bool) -> str:
    """Return a row for each axis. Unless the pivots were ``found``, the centres and their shifts stay empty."""
    columns: dict[str, list[object]] = {"axis": [pivot.name for pivot in pivots]}
    decimals = {}
    for name, unit, places in _PARTS:
        for axis, letter in enumerate("xyz"):
            shown = found or name in ("direction", "inclination")
            columns[f"{name}_{letter}{unit}"] = [
                float(getattr(pivot, name + unit)[axis]) if shown else None for pivot in pivots
            ]
            decimals[f"{name}_{letter}{unit}"] = places
    by_axis = [[machine.slices[name].start for name in location_errors_of(pivot.name.lower())] for pivot in pivots]
    shifts_um, inclinations_urad = 2 * standard_uncertainties[np.array(by_axis)].reshape(-1, 2, 2).max(axis=2).T
    columns["expanded_uncertainty_um"] = [float(one) if found else None for one in shifts_um]
    columns["expanded_uncertainty_urad"] = inclinations_urad.tolist()
    return csv_text(columns, decimals=decimals | dict.fromkeys(list(columns)[-2:], 2))
