"""The disturbances with memory in a workspace's lengths, by the model that machines use."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from multilat.arrays import UM_PER_MM
from multilat.lengths.interferometer import beams
from multilat.residuals.components import Component
from multilat.residuals.disturbances import beam_components
from multilat.residuals.variance_components import FEWEST_CHECKS, Projections, Sizes, estimate_sizes
from multilat.sparse_products import gram_matrix, scaled_rows
from multilat.workspace.solve import Workspace

_STOP_S = 5.0  # a workspace's rows have no times, and a memory that is wrong threefold does no harm


def workspace_disturbances(
    workspace: Workspace, declared: Mapping[str, float]
) -> tuple[dict[str, Component], Sizes[str]]:
    """Return the disturbances that can act on the lengths, and their sizes: declared, or more where they show."""
    fit = workspace.fit
    distances_mm, directions = beams(fit.points_mm[fit.point], fit.stations_mm[fit.station])
    ones = np.ones(len(distances_mm))
    time_s = np.cumsum(np.full(len(ones), _STOP_S), dtype=np.float64)
    builders = beam_components(time_s, fit.station, distances_mm, directions, directions, ones)
    components = {name: build() for name, build in builders.items()}
    if fit.redundancy < FEWEST_CHECKS:
        return components, Sizes(of={name: declared.get(name, 0.0) for name in components}, white=np.nan)
    residuals = fit.residuals()
    columns = sparse.hstack([one.columns for one in components.values()], format="csr")
    patterns = scaled_rows(columns, 1 / (UM_PER_MM * residuals.sigmas))
    projections = Projections(
        gram=gram_matrix(patterns) - residuals.absorbed(sparse.csc_array(patterns)),
        products=patterns.T @ residuals.normalised,
        squares=float(residuals.normalised @ residuals.normalised),
        redundancy=fit.redundancy,
    )
    return components, estimate_sizes(projections, components, floors=declared, groups=[list(components)])
