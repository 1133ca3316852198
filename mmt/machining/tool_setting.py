"""Tool offsets and program frame from a few measured deviations (Pairel et al. 2016).

A deviation is along the unit normal out of the material, positive for excess material. An offset's *error* is the
value that the controller holds minus the true one; its *correction*, to be added, is the negative of that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import pinv

from mmt.compensation.workpiece import Mounting
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Bools, Floats
from multilat.errors import Finding, GeometryError, InputError
from multilat.reprs import short_repr

TURNING = ("x", "z", "radius", "height")
FRAME = ("x", "y", "z", "a", "b", "c")
MILLING = (*FRAME, "length", "radius")
_UNITS = {"height": "mm2", "a": "urad", "b": "urad", "c": "urad"}
_RANK = 1e-4  # singular values below this share of the largest are the rounding of the normals
_TIED = 1e-2  # share of a free combination that makes an offset undetermined
_WEAK = 20.0  # noise gain, in deviation, beyond which an offset is poorly separated


@short_repr
@checked(may_be_nan=("points_mm", "tips"))
@dataclass(frozen=True, kw_only=True, eq=False)
class Deviations:
    """Measured points of a part, in the program frame. In turning, x is a radius and y is zero.

    Attributes
    ----------
    tools : which tool cut each point.
    points_mm : (n, 3) nominal; NaN where not needed.
    normals : (n, 3) unit vectors.
    deviations_mm : (n,) along the normals; positive for excess material.
    tips : (n, 3) in turning: from the theoretical tip to the nose centre, each -1, 0 or 1.
    """

    tools: tuple[str, ...]
    points_mm: Floats
    normals: Floats
    deviations_mm: Floats
    tips: Floats | None = None

    @checked
    def without_machine(self, mounting: Mounting, tool_radius_mm: float = 0.0) -> Self:
        """Take out the machine's share, for a part that was measured off the machine.

        Parameters
        ----------
        mounting : the place of the part on a calibrated machine, whose errors are then allowed for.
        tool_radius_mm : that of a ball-end mill.

        Returns
        -------
        The deviations that are left for the offsets to correct.
        """
        tips_mm = self.points_mm + tool_radius_mm * (self.normals - (0, 0, 1))
        share_mm = np.vecdot(mounting.tool_error_mm(tips_mm), self.normals)
        return replace(self, deviations_mm=self.deviations_mm - share_mm)


@dataclass(frozen=True, slots=True, kw_only=True)
class Offset:
    """One adjustable value. Its numbers are NaN where it moves no point.

    Attributes
    ----------
    tool : its tool; empty for the program frame.
    name : such as ``"x"`` or ``"radius"``.
    unit : "mm", "urad", or "mm2" for the square of the centre height.
    error : what was identified; the correction is its negative.
    standard_uncertainty : of that error.
    """

    tool: str
    name: str
    unit: str
    error: float
    standard_uncertainty: float

    @property
    def correction(self) -> float:
        """What to add to the value that the controller holds."""
        return -self.error

    @property
    def label(self) -> str:
        """Such as ``T1:radius``, or ``x`` for the frame."""
        return f"{self.tool}:{self.name}" if self.tool else self.name


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """The offsets that bring the next part closest to nominal.

    Attributes
    ----------
    offsets : each adjustable value.
    residuals_mm : (n,) the deviations expected once the stated corrections are entered.
    rank : how many combinations of them the points determine.
    condition : of the matrix with each column scaled to a largest entry of one; inf if singular.
    findings : warnings and notes.
    """

    offsets: tuple[Offset, ...]
    residuals_mm: Floats
    rank: int
    condition: float
    findings: tuple[Finding, ...]

    def __getitem__(self, label: str) -> Offset:
        return {offset.label: offset for offset in self.offsets}[label]


Columns = Mapping[tuple[str, str], Floats]


@checked
def turning_columns(points: Deviations, adjust: Sequence[str] = ("x", "z", "radius")) -> Columns:
    """Return how the points deviate with the errors of a lathe's tool offsets.

    Parameters
    ----------
    points : the measured part.
    adjust : what may be corrected: ``x`` for all tools, ``T1:x`` for one.

    Returns
    -------
    By (tool, offset), the (n,) deviations per unit error, for ``solve_setting``.

    Raises
    ------
    InputError : for an offset or a tool that is not known.
    """
    across, _, along = points.normals.T
    columns = {}
    for tool, name in _chosen(adjust, points.tools, TURNING, ()):
        own = np.array(points.tools) == tool
        if name == "height":
            if not np.all(points.points_mm[own & (across != 0), 0] > 0):
                raise InputError(f"The centre height of {tool} needs the radius x_mm of its points, above zero.")
            column = across / (2 * np.where(own & (across != 0), points.points_mm[:, 0], 1.0))
        elif name == "radius":
            if points.tips is None or np.isnan(points.tips[own]).any():
                raise InputError(f"The nose radius of {tool} needs qx and qz. Add them, or adjust only x,z.")
            column = 1 - np.vecdot(points.tips, points.normals)
        else:
            column = across if name == "x" else along
        columns[tool, name] = np.where(own, column, 0.0)
    return columns


@checked
def milling_columns(points: Deviations, adjust: Sequence[str] = ("x", "y", "z")) -> Columns:
    """Return how the points deviate with the errors of a mill's program frame, and of tools that stand along Z.

    Parameters
    ----------
    points : the measured part.
    adjust : what may be corrected: shifts and rotations of the frame, and a tool's ``length`` and ``radius``.

    Returns
    -------
    By (tool, offset), the (n,) deviations per unit error, for ``solve_setting``.

    Raises
    ------
    InputError : for an offset or a tool that is not known.
    """
    upwards = points.normals[:, 2]
    frame = np.hstack([points.normals, 1e-6 * np.cross(points.points_mm, points.normals)])
    columns = {}
    for tool, name in _chosen(adjust, points.tools, MILLING, FRAME):
        if name in FRAME:
            columns[tool, name] = frame[:, FRAME.index(name)]
        else:
            columns[tool, name] = np.where(
                np.array(points.tools) == tool, upwards if name == "length" else 1 - upwards, 0.0
            )
    if any(np.isnan(column).any() for column in columns.values()):
        raise InputError("A rotation of the frame needs x_mm, y_mm and z_mm of every point. Add them.")
    return columns


def _chosen(
    adjust: Sequence[str], tools: Sequence[str], names: Sequence[str], frame: Sequence[str]
) -> list[tuple[str, str]]:
    known, chosen = list(dict.fromkeys(tools)), set()
    for label in adjust:
        tool, _, name = label.strip().rpartition(":")
        if (name := name.lower()) not in names or (tool and (name in frame or tool not in known)):
            raise InputError(
                f"Cannot adjust {label!r}. Choose from {', '.join(names)}; for one tool, write {known[0]}:radius."
            )
        chosen |= {("", name)} if name in frame else {(one, name) for one in ([tool] if tool else known)}
    return [(tool, name) for tool in dict.fromkeys(("", *known)) for name in names if (tool, name) in chosen]


@checked
def solve_setting(columns: Columns, deviations_mm: Floats, uncertainty_um: float = 1.0) -> Setting:
    """Identify the errors of the offsets by least squares.

    Where the points cannot separate some offsets, many settings are equally good. The smallest is given, as by Pairel
    et al., and its corrections must be entered together.

    Parameters
    ----------
    columns : from ``turning_columns`` or ``milling_columns``.
    deviations_mm : (n,) as they were measured.
    uncertainty_um : the standard uncertainty of one deviation.

    Returns
    -------
    The offsets, and the deviations that will be left.

    Raises
    ------
    GeometryError : if no offset moves any point.
    """
    if not 0 < uncertainty_um < np.inf:
        raise InputError(
            f"The noise is {uncertainty_um:g} µm. Give the standard uncertainty of a deviation, above zero."
        )
    keys, matrix = list(columns), np.column_stack([np.empty((len(deviations_mm), 0)), *columns.values()])
    heights = np.array([name == "height" for _, name in keys], dtype=bool)
    dropped = np.zeros(len(keys), dtype=bool)
    fit = _Fit(matrix, keys, deviations_mm, dropped)
    while (negative := heights & (fit.errors < 0)).any():
        dropped = dropped | negative
        fit = _Fit(matrix, keys, deviations_mm, dropped)
    noise_mm = uncertainty_um / UM_PER_MM
    offsets = tuple(
        Offset(tool=tool, name=name, unit=_UNITS.get(name, "mm"), error=error, standard_uncertainty=noise_mm * gain)
        for (tool, name), error, gain in zip(keys, fit.errors.tolist(), fit.gains.tolist(), strict=True)
    )
    residuals_mm = deviations_mm - matrix @ np.nan_to_num(fit.errors)
    return Setting(
        offsets=offsets,
        residuals_mm=residuals_mm,
        rank=fit.rank,
        condition=fit.condition,
        findings=_findings(fit, offsets, dropped, noise_mm) + _worse_point(deviations_mm, residuals_mm, noise_mm),
    )


def _worse_point(deviations_mm: Floats, residuals_mm: Floats, noise_mm: float) -> tuple[Finding, ...]:
    """Least squares never raises the sum of squares, but it can raise the largest deviation."""
    before_mm, after_mm = np.abs(deviations_mm).max(), np.abs(residuals_mm).max()
    if after_mm <= before_mm + noise_mm:
        return ()
    text = (
        f"The setting lowers the deviations on the whole, but the largest grows from {UM_PER_MM * before_mm:.1f} to "
        f"{UM_PER_MM * after_mm:.1f} µm, at point number {np.abs(residuals_mm).argmax() + 1}. Check that point, or "
        "adjust further offsets."
    )
    return (Finding("worse-point", text),)


class _Fit:
    """The least-squares solution, with each column scaled so that units do not decide the rank."""

    def __init__(self, matrix: Floats, keys: list[tuple[str, str]], deviations_mm: Floats, dropped: Bools) -> None:
        largest = np.abs(matrix).max(axis=0)
        # A normal that is square to an offset but for its rounding must not be scaled up into a signal.
        self.without_effect = largest < [
            {"mm": 2e-3, "urad": 1e-8, "mm2": 1e-6}[_UNITS.get(name, "mm")] for _, name in keys
        ]
        scales = np.where(self.without_effect | dropped, np.inf, largest)
        scaled, used = matrix / scales, np.isfinite(scales)
        if not used.any():
            raise GeometryError("No offset that is to be adjusted moves any point. Adjust others, or add points.")
        inverse, self.rank = pinv(scaled, rtol=_RANK, return_rank=True)
        self.free = np.abs(np.eye(len(keys)) - inverse @ scaled) * np.outer(used, used) > _TIED**2
        self.errors = np.where(used, inverse @ deviations_mm / scales, np.nan)
        self.scaled_gains = np.where(used, np.linalg.norm(inverse, axis=1), np.nan)
        self.gains = self.scaled_gains / scales
        self.condition = float(np.linalg.cond(scaled[:, used])) if self.rank == used.sum() else np.inf
        self.misfit_mm = deviations_mm - scaled @ inverse @ deviations_mm


def _findings(fit: _Fit, offsets: tuple[Offset, ...], dropped: Bools, noise_mm: float) -> tuple[Finding, ...]:
    def listed(chosen: Bools) -> str:
        return ", ".join(offsets[index].label for index in np.flatnonzero(chosen))

    findings = []
    for group in np.unique(fit.free[fit.free.diagonal()], axis=0):
        text = (
            f"The points cannot separate {listed(group)}: one may be traded for another, and the deviation is shared "
            "among them. Enter all corrections together; they hold for surfaces like those measured. To learn each "
            "true offset, adjust fewer of them, or add points with other normals."
        )
        findings.append(Finding("not-separable", text))
    if fit.without_effect.any():
        findings.append(
            Finding("not-felt", f"No point depends on {listed(fit.without_effect)}, so no correction is given.", "note")
        )
    if dropped.any():
        text = f"The square of {listed(dropped)} came out negative, so the rest was solved without it."
        findings.append(Finding("height-dropped", f"{text} Only very different diameters reveal a centre height."))
    if (weak := fit.scaled_gains > _WEAK).any():
        text = (
            f"The points barely separate {listed(weak)}: they magnify noise up to {np.nanmax(fit.scaled_gains):.0f} "
            "times. Adjust fewer offsets, or add points with other normals or diameters."
        )
        findings.append(Finding("poorly-separated", text))
    spare = len(fit.misfit_mm) - fit.rank
    if spare and (scatter_mm := np.sqrt(np.sum(fit.misfit_mm**2) / spare)) > noise_mm * (1 + 2 / np.sqrt(spare)):
        text = (
            f"The offsets leave a scatter of {UM_PER_MM * scatter_mm:.1f} µm, against a stated noise of "
            f"{UM_PER_MM * noise_mm:g} µm, so their uncertainties are too small and they may be biased. Adjust further "
            "offsets, look for a wrong point, or raise the noise."
        )
        findings.append(Finding("misfit", text))
    return tuple(findings)
