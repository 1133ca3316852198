"""The volumetric error at a user's points."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from campaigns.document.views import TabularResult
from campaigns.files.output import PathLike, csv_text
from campaigns.files.tables import XYZ
from campaigns.maps.points import read_points, readings_mm
from mmt.measurements.observations import approach_directions
from mmt.model.error_map import ErrorMap, MapLike, as_error_map
from mmt.model.machine import NO_OFFSET, Machine
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import Finding, InputError
from multilat.reprs import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Prediction(TabularResult):
    """Errors, actual minus nominal, at scale positions.

    Attributes
    ----------
    points_mm : (n, 3) the scale positions.
    errors_um : (n, 3) along X, Y and Z of the workpiece.
    standard_uncertainties_um : (n, 3) those of the errors; None for a map without covariance.
    findings : warnings and notes.
    angles_deg : the rotary axes' readings, by column, such as ``c_deg``.
    names : of the points, if their file has any.
    """

    points_mm: Floats
    errors_um: Floats
    standard_uncertainties_um: Floats | None
    findings: tuple[Finding, ...] = ()
    angles_deg: Mapping[str, Floats] = field(default_factory=dict)
    names: list[str] | None = None

    def csv(self) -> str:
        """Return the table that ``multilat predict`` prints."""
        return csv_text(self._columns(), decimals=dict.fromkeys((*XYZ, *self.angles_deg)))

    def plot(self) -> "Figure":
        """Draw the error along each axis, point after point, with its expanded uncertainty.

        Returns
        -------
        A Matplotlib figure.
        """
        from campaigns.document.figures import series_figure

        numbers, u_um = np.arange(1.0, len(self.errors_um) + 1), self.standard_uncertainties_um
        series = {
            f"error along {axis} (µm)": (numbers, self.errors_um[:, k], None if u_um is None else 2 * u_um[:, k])
            for k, axis in enumerate("XYZ")
        }
        return series_figure(series, "point")

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = dict(zip(XYZ, self.points_mm.T, strict=True)) | dict(self.angles_deg)
        columns |= dict(zip(("ex_um", "ey_um", "ez_um"), self.errors_um.T, strict=True))
        if self.standard_uncertainties_um is not None:
            columns |= dict(zip(("u_ex_um", "u_ey_um", "u_ez_um"), self.standard_uncertainties_um.T, strict=True))
        if self.names is not None:
            columns["name"] = self.names  # last, so that the other columns keep their places
        return columns


@checked
def predict(
    error_map: MapLike, points: PathLike, *, offset_mm: ArrayLike = NO_OFFSET, approach: str | None = None
) -> Prediction:
    """Predict the error at the points of a file, in the workpiece's frame. For arrays, use ``ErrorMap.error_um``.

    Parameters
    ----------
    error_map : the machine's errors.
    points : a table of ``x_mm,y_mm,z_mm``, and of ``a_deg``, ``b_deg`` or ``c_deg`` for each rotary axis of the map.
    offset_mm : (3,) of the tool point from the end of the chain, with all angles at zero.
    approach : the direction in which some axes last moved, such as ``"+X-Y"``; or ``"path"`` to take it from the order
        of the points. By default the errors are the mean of both directions.

    Returns
    -------
    The errors and their standard uncertainties, in the order of the file.

    Raises
    ------
    InputError : for a table that cannot be read, and for a point at which the map gives no error.
    """
    error_map = as_error_map(error_map)
    table, angles_deg = read_points(Path(points), error_map.machine)
    points_mm = readings_mm(table, error_map.machine)
    signs = _approach_signs(approach, error_map.poses(points_mm, angles_deg=angles_deg).positions, error_map.machine)
    with table.within_map():
        errors_um = error_map.error_um(points_mm, offset_mm, angles_deg=angles_deg, approach=signs)
    covariances = error_map.covariance_um2(points_mm, offset_mm, angles_deg=angles_deg, approach=signs)
    return Prediction(
        points_mm=points_mm,
        names=table.texts("name") if "name" in table else None,
        errors_um=errors_um,
        standard_uncertainties_um=None if covariances is None else np.sqrt(np.einsum("nii->ni", covariances).clip(0)),
        findings=(*table.findings, *error_map.assumptions(points_mm), *_play_findings(error_map, signs)),
        angles_deg={name: table.numbers(name) for name in error_map.machine.columns[3:]},
    )


def _approach_signs(approach: str | None, positions: Floats, machine: Machine) -> Floats:
    """Return the (n, n_axes) directions that ``approach`` states for some positions."""
    text = re.sub(r"[\s,]", "", approach or "").lower()
    if text == "path":
        return approach_directions(positions)
    stated = {letter: sign for sign, letter in re.findall(r"([+-])([a-z])", text)}
    if 2 * len(stated) != len(text) or not stated.keys() <= set(machine.chain.lower()):
        raise InputError(
            f"The approach {approach!r} is not understood. Give a sign and a letter for each of some axes of the chain "
            f"{machine.chain}, such as +{machine.chain[0]}; or path, to take it from the order of the points."
        )
    signs = [{"+": 1.0, "-": -1.0}.get(stated.get(letter, ""), 0.0) for letter in machine.letters]
    return np.tile(signs, (len(positions), 1))


def _play_findings(error_map: ErrorMap, signs: Floats) -> Iterator[Finding]:
    machine, play = error_map.machine, error_map.play
    lost = {axis: play[machine.slices[machine.positioning[axis]]] for axis in machine.moving_axes}
    if unknown := [axis for axis in lost if signs[:, axis].any() and np.isnan(lost[axis]).all()]:
        names = " and ".join(machine.letters[axis].upper() for axis in unknown)
        message = f"The map holds no play of {names}, so the direction of approach changes nothing there."
        yield Finding("no-reversal", message, "note")
    if averaged := [axis for axis in lost if not signs[:, axis].any() and np.nan_to_num(lost[axis]).any()]:
        names = " and ".join(machine.letters[axis].upper() for axis in averaged)
        message = f"These errors are the mean of both directions of {names}. State the approach to include their play."
        yield Finding("mean-of-directions", message, "note")
