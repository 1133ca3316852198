"""The report of a workspace calibration, and its files."""

from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from campaigns.document import (
    Block,
    Callout,
    Document,
    Facts,
    Heading,
    Paragraph,
    Picture,
    TableBlock,
    render_html,
    with_uncertainty,
)
from campaigns.document.figures import BLUE, GREY, ORANGE, house_style, new_figure, svg
from campaigns.files.output import PathLike, write_files
from campaigns.workspace.calibration import WorkspaceCalibration
from multilat.arrays import evenly

_MOST_DRAWN = 500


def write_workspace(calibration: WorkspaceCalibration, out: PathLike) -> list[Path]:
    """Write ``point-errors.csv``, ``budget.csv`` and ``report.html``.

    Parameters
    ----------
    calibration : from ``calibrate_workspace``.
    out : the folder to write into.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : if they cannot be written.
    """
    files = {
        "point-errors.csv": calibration.errors_csv(),
        "budget.csv": calibration.budget_csv(),
        "report.html": render_html(_document(calibration)),
    }
    return write_files({Path(out) / name: text for name, text in files.items()}, inputs=calibration.inputs)


def _document(calibration: WorkspaceCalibration) -> Document:
    blocks: list[Block] = [Facts(calibration.summary())]
    for level, title in (("warning", "Warnings"), ("note", "Notes")):
        if messages := [finding.message for finding in calibration.findings if finding.level == level]:
            blocks.append(Callout(title, messages, warning=level == "warning"))
    budget = [(name, f"{u_um:.2f}", f"{100 * share:.1f}") for name, u_um, share in calibration.budget()]
    declared = asdict(calibration.settings.sources())
    blocks += [
        Heading("Errors"),
        Paragraph(
            "An error is the actual position minus the indicated one, along the axes of the system: add it to an "
            "indication to correct that. Lengths cannot see a shift or rotation of the whole frame, so the errors "
            "depend on the alignment and on the set of points. They hold at those points only."
        ),
        Picture(svg(_field_figure(calibration)), "The errors as arrows, with the stations."),
        Picture(svg(_components_figure(calibration)), "Each component with its expanded uncertainty."),
        Heading("Uncertainty"),
        Paragraph(_method(calibration)),
        TableBlock(
            ("source", "u (µm, rms)", "share of variance (%)"), budget, "Budget of one component, propagated linearly"
        ),
        Facts([(name, ", ".join(map("{:g}".format, np.ravel(value)))) for name, value in declared.items()]),
        Heading("Points", new_page=True),
        _points_table(calibration),
        Heading("Record"),
        Facts(
            [
                ("Software", f"multilat {version('multilat')}"),
                *((path.name, f"SHA-256 {sha256}") for path, sha256 in calibration.inputs.items()),
            ]
        ),
    ]
    settings = calibration.settings
    return Document(title="Workspace calibration", subtitle=settings.name, simulated=settings.simulated, blocks=blocks)


def _method(calibration: WorkspaceCalibration) -> str:
    evaluation = calibration.evaluation
    method = "The uncertainty was propagated linearly."
    if evaluation.bias_um is not None:
        method = (
            f"The uncertainty comes from {evaluation.trials:,} Monte Carlo repetitions of the campaign (seed "
            f"{calibration.seed}), whose mean is within {np.abs(evaluation.bias_um).max():.2f} µm of the result."
        )
    return (
        f"{method} The expanded uncertainty covers each component with a probability of 95 %; it is at least twice "
        f"the standard uncertainty. The stations are known to {evaluation.sigma_smr_um:.1f} µm (standard, mean) in "
        "their own frame. The declared sources, as standard uncertainties, follow the budget."
    )


def _points_table(calibration: WorkspaceCalibration) -> TableBlock:
    workspace = calibration.workspace
    points = zip(
        workspace.names, workspace.indicated_mm, workspace.errors_um, calibration.evaluation.expanded_um, strict=True
    )
    rows = [
        (name, *(f"{value:z.3f}" for value in place_mm), *map(with_uncertainty, errors_um, expanded_um))
        for name, place_mm, errors_um, expanded_um in points
    ]
    header = ("point", "x (mm)", "y (mm)", "z (mm)", "ex (µm)", "ey (µm)", "ez (µm)")
    return TableBlock(header, rows, "Mean indication, and error ± expanded uncertainty")


@house_style()
def _field_figure(calibration: WorkspaceCalibration) -> Figure:
    workspace, figure = calibration.workspace, new_figure(3.4)
    drawn = evenly(len(workspace.names), _MOST_DRAWN)
    points_mm, errors_um = workspace.indicated_mm[drawn], workspace.errors_um[drawn]
    key_um = float(f"{max(np.abs(errors_um).max(), 1e-3):.0e}")
    um_per_mm = key_um / (0.15 * np.ptp(points_mm, axis=0).max())
    for axes, up in zip(figure.subplots(1, 2), (1, 2), strict=True):
        places, parts = points_mm[:, [0, up]], errors_um[:, [0, up]]
        arrows = axes.quiver(
            *places.T, *parts.T, angles="xy", scale_units="xy", scale=um_per_mm, color=BLUE, width=3e-3
        )
        axes.plot(*places.T, ".", color=GREY, ms=2)
        axes.update_datalim(places + parts / um_per_mm)
        for name, place in zip(workspace.sightings.station_names, workspace.fit.stations_mm[:, [0, up]], strict=True):
            axes.plot(*place, "^", color=ORANGE, markeredgecolor="black", markeredgewidth=0.5, ms=7)
            axes.annotate(name[:12], tuple(place), xytext=(0, 6), textcoords="offset points", ha="center")
        axes.quiverkey(arrows, 0.5, 1.03, key_um, f"{key_um:g} µm", labelpos="W")
        axes.set(xlabel="X (mm)", ylabel=f"{'XYZ'[up]} (mm)", title=" ")
        axes.margins(0.1)
        axes.locator_params(nbins=5)
        axes.set_aspect("equal", adjustable="datalim")
    return figure


@house_style()
def _components_figure(calibration: WorkspaceCalibration) -> Figure:
    figure, errors_um = new_figure(3.8), calibration.workspace.errors_um
    drawn = evenly(len(errors_um), _MOST_DRAWN)
    for axis, axes in enumerate(figure.subplots(3, 1, sharex=True, sharey=True)):
        expanded_um = calibration.evaluation.expanded_um[drawn, axis]
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.errorbar(drawn + 1, errors_um[drawn, axis], expanded_um, fmt=".", color=BLUE, ms=3, elinewidth=0.7)
        axes.set(ylabel=f"e{'xyz'[axis]} (µm)")
    axes.set(xlabel="point, in the order of the table")
    return figure
