"""A plain lattice of volumetric errors, for any program that interpolates in three dimensions."""

import numpy as np

from campaigns.compensation.controllers.active import ActiveFolder
from campaigns.compensation.controllers.draft import Draft, Request
from campaigns.files.tables import XYZ, Column, read_table
from campaigns.maps.prediction import Prediction
from mmt.compensation.tables import Grid, grid
from mmt.model.machine import mesh_mm
from multilat.errors import Finding, InputError

_MOST_ROWS = 61
_FILE = "grid.csv"
_ERRORS = ("ex_um", "ey_um", "ez_um")


def draft(request: Request) -> Draft:
    """Return the columns of ``multilat predict``, with Z changing fastest."""
    table = grid(request.error_map, request.lines(most=_MOST_ROWS, per_node=1), request.options.offset_mm)
    table = request.with_active(table)
    rows = Prediction(
        points_mm=mesh_mm(table.lines_mm), errors_um=table.errors_um.reshape(-1, 3), standard_uncertainties_um=None
    )
    text = "The grid holds errors, actual minus nominal, for this one tool offset: subtract them from a target."
    return Draft(files={_FILE: rows.csv()}, table=table, findings=(Finding("loading", text, "note"),))


def read(folder: ActiveFolder, _: Request) -> Grid:
    """Read the grid of a folder, whose rows may be in any order."""
    folder.file(_FILE)
    folder.require_any([_FILE])
    table = read_table(folder.read[0], [Column(name) for name in XYZ + _ERRORS])
    points_mm, order = np.unique(table.stack(*XYZ), axis=0, return_index=True)
    lines_mm = tuple(np.unique(column) for column in points_mm.T)
    sizes = [len(line) for line in lines_mm]
    if min(sizes) < 2 or not len(table) == len(points_mm) == np.prod(sizes):
        raise InputError(f"{table.path} does not hold each point of a lattice once. Copy the active grid again.")
    return Grid(lines_mm, table.stack(*_ERRORS)[order].reshape(*sizes, 3))
