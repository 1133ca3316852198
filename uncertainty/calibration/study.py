"""One case of a study on a virtual machine."""

from collections.abc import Sequence

import numpy as np

from mmt.identification.identify import Method, Options, identify
from mmt.model.error_map import ErrorMap
from mmt.model.names import unit
from multilat.arrays import UM_PER_MM
from multilat.errors import GeometryError
from multilat.locating.station import locate_station
from uncertainty.calibration.evaluation import evaluate
from uncertainty.engine.monte_carlo import MonteCarlo, Progress
from uncertainty.experiment.layout import PlannedRun
from uncertainty.experiment.simulation import simulate_perfectly
from uncertainty.sources.declared import Sources


def study_case(
    truth: ErrorMap,
    layout: Sequence[PlannedRun],
    sources: Sources,
    *,
    method: Method = "global",
    recalibrate: bool = True,
    monte_carlo: MonteCarlo | None = None,
    progress: Progress | None = None,
) -> dict[str, tuple[float, str]]:
    """Return what a layout would give on a known machine: a value and unit for each quantity.

    They are the indicators, each error's mean expanded uncertainty, that of the volumetric error (rms), the largest
    bias, and each source's share of U17.
    """
    runs = simulate_perfectly(truth, layout)
    options = Options(recalibrate=recalibrate, disturbances=any(term.kind == "bending" for term in truth.terms))
    fit = identify(truth.machine, runs, sources.weighting, options).fit(method)
    result = evaluate(fit, sources, monte_carlo, progress=progress)
    quantities = {
        "sigma_SMR": (result.indicators.sigma_smr_um, "um"),
        "U17": (result.indicators.u17, "um or urad"),
        "U4": (result.indicators.u4, "um or urad"),
    }
    for name in truth.machine.errors:
        expanded = result.expanded[result.error_map.machine.slices[name]]
        quantities[f"U_{name}"] = (np.nan if np.isnan(expanded).all() else float(np.nanmean(expanded)), unit(name))
    if not np.isnan(result.volumetric_um):
        quantities["U_volumetric"] = (result.volumetric_um, "um")
    for line in result.budget:
        if line.quantity == "U17":
            quantities |= {f"U17 share of {source}": (100 * share, "%") for source, share in line.shares.items()}
    if result.statistics:
        quantities["largest bias"] = (float(np.nanmax(np.abs(result.statistics.bias))), "um or urad")
        quantities["failed trials"] = (result.statistics.failed, "")
    errors_um = np.linalg.norm(truth.linear_axes().error_um(truth.machine.grid_mm()), axis=1)
    quantities["mean volumetric error"] = (float(errors_um.mean()), "um")
    if fit.observations.mountings_matter or fit.observations.coordinates.any():
        return quantities
    try:
        located_mm = np.array([locate_station(run.readings_mm + run.offset_mm, run.lengths_mm)[0] for run in runs])
    except GeometryError:
        return quantities
    misses_mm = np.linalg.norm(located_mm - [run.position_mm for run in layout], axis=1)
    return quantities | {"station error from readings": (UM_PER_MM * float(misses_mm.mean()), "um")}
