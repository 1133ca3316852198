"""``make pictures``: draw the manual's pictures again, from a simulated campaign of the planning example."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

from campaigns import read_calibration
from campaigns.document.figures import BLUE, GREY, ORANGE, PALE, house_style, png

PICTURES = Path(__file__).with_name("pictures")
COMMANDS = (
    "examples --out examples",
    "plan examples/planning --out plan --runs 6 --lengths 500",
    "simulate plan --out campaign --logs trace --play 5",
    "stops campaign --out stops",
    "calibrate campaign --out results --trials 0",
    "report results --out signed --pdf --details examples/campaign",
    "explore results --out results",
)
WIDEST = 900  # pixels, as wide as the manual's text


def save(name, image_bytes):
    """A palette makes a file a quarter as large, and loses nothing that a diagram needs."""
    image = Image.open(io.BytesIO(image_bytes)).convert("RGB")
    image.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(PICTURES / f"{name}.png", optimize=True)


@house_style()
def setup_figure(calibration):
    """The stations, the points of the first run, and some of its beams."""
    figure = Figure(figsize=(7, 4.2))
    axes = figure.add_axes((0, 0.03, 1, 1), projection="3d")
    first = calibration.runs[0]
    points_mm = calibration.residuals[0].readings_mm + first.offset_mm
    for point_mm in points_mm[::3]:
        (beam,) = axes.plot(*np.transpose([first.position_mm, point_mm]), color=ORANGE, linewidth=0.5)
    (path,) = axes.plot(*points_mm.T, ".-", color=PALE, markerfacecolor=BLUE, markeredgecolor=BLUE, linewidth=0.6)
    for name, place_mm in {run.station: run.position_mm for run in calibration.runs}.items():
        (station,) = axes.plot(*np.transpose([place_mm]), "^", color=ORANGE, markeredgecolor="black", markersize=10)
        axes.text(*place_mm, f"   {name}", weight="bold")
    axes.set(xlabel="X (mm)", ylabel="Y (mm)", zlabel="Z (mm)")
    axes.locator_params(nbins=4)
    axes.set_aspect("equal")
    labels = ["station", f"beam from {first.station}", "points of that run"]
    figure.legend([station, beam, path], labels, loc="upper left")
    return figure


def _in_plane(points):
    """Return an oblique view of (n, 3) points, with X to the right, Y to the back and Z up."""
    return np.asarray(points) @ np.array([[1, 0], [0.55, 0.42], [0, 1]])


def _arrow(axes, start, end, colour):
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", _in_plane(end), _in_plane(start), arrowprops=style)


@house_style()
def signs_figure():
    """The positive senses of an axis's six errors, and of the three squareness errors."""
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    of_axis, squareness = figure.subplots(1, 2)
    unit_vectors, angles = np.eye(3), np.linspace(0.5, 5.5, 40)
    for index, letter in enumerate("xyz"):
        along, first, second = np.roll(unit_vectors, -index, axis=0)
        _arrow(of_axis, 0 * along, 1.25 * along, BLUE)
        of_axis.text(*_in_plane(1.3 * along), f"xt{letter}, ct{letter}", color=BLUE)
        ring = 0.75 * along + 0.15 * (np.outer(np.cos(angles), first) + np.outer(np.sin(angles), second))
        of_axis.plot(*_in_plane(ring[:-2]).T, color=ORANGE)
        _arrow(of_axis, ring[-4], ring[-1], ORANGE)
        beside = [(-0.2, -0.32), (0.2, -0.05), (-0.72, 0)][index]
        of_axis.text(*_in_plane(0.75 * along) + beside, f"xr{letter}, cr{letter}", color=ORANGE)
        squareness.plot(*_in_plane([0 * along, 1.25 * along]).T, color=GREY, linestyle="--")
        squareness.text(*_in_plane(1.3 * along), letter.upper(), color=GREY)
    for name, end, shift in (
        ("xwy", (-0.35, 1.2, 0), (-0.1, 0.05)),
        ("xwz", (0.3, 0, 1.2), (0.03, 0)),
        ("ywz", (0, -0.5, 1.2), (-0.28, 0)),
    ):
        _arrow(squareness, (0, 0, 0), end, BLUE)
        squareness.text(*_in_plane(end) + shift, name, color=BLUE)
    titles = ("Translations and rotations of the axes X and C", "How Y and Z lean for a positive squareness error")
    for axes, title in zip((of_axis, squareness), titles, strict=True):
        axes.set(xlim=(-0.8, 1.8), ylim=(-0.4, 1.5), aspect="equal", title=title)
        axes.set_axis_off()
    return figure


@house_style()
def chain_figure():
    """A bridge machine from the front, with the order of its axes and the offset of its reflector."""
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    for left, bottom, width, height, label, label_place in (
        (0, 0, 10, 0.6, "table: the chain YXZ starts at the workpiece", (2.2, 0.2)),
        (0.2, 0.6, 0.6, 4, "", (0, 0)),
        (9.2, 0.6, 0.6, 4, "", (0, 0)),
        (0.2, 4.6, 9.6, 0.7, "1. Y moves the bridge", (0.5, 4.85)),
        (4.6, 4.3, 1.4, 1.3, "2. X moves the carriage", (6.1, 5.45)),
        (5.05, 2.8, 0.5, 1.5, "3. Z moves the ram", (5.7, 3.6)),
    ):
        axes.bar(left, height, width, bottom, align="edge", color=PALE, edgecolor=GREY)
        axes.text(*label_place, label)
    axes.annotate("", (6.9, 2.2), (5.3, 2.8), arrowprops={"arrowstyle": "-|>", "color": BLUE, "shrinkA": 0})
    axes.plot([2, 6.9], [0.85, 2.2], color=ORANGE)
    for place, marker, label, shift in (
        ((5.3, 2.8), "o", "end of the chain, at q", (-3.1, 0)),
        ((6.9, 2.2), "o", "reflector, at q + a", (-0.4, -0.5)),
        ((2, 0.85), "^", "station", (-0.9, 0.4)),
    ):
        axes.plot(*place, marker, color=ORANGE, markeredgecolor="black", markersize=8)
        axes.text(*np.add(place, shift), label)
    axes.text(6.1, 2.65, "offset a", color=BLUE)
    axes.set(aspect="equal", ylim=(-0.1, 6))
    axes.set_axis_off()
    return figure


def screenshots(folder):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 760})
        page.goto((folder / "results/report.html").as_uri())
        save("report", page.screenshot())
        save("play", page.locator("h2:text-is('Reversal') ~ figure img").first.screenshot())
        page.goto((folder / "plan/setup.html").as_uri())
        save("card", page.locator("figure img").last.screenshot())
        page.set_viewport_size({"width": 1400, "height": 1060})
        page.goto((folder / "results/explorer.html").as_uri())
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        save("explorer", page.screenshot())
        browser.close()


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for command in COMMANDS:
            subprocess.run([sys.executable, "-m", "campaigns", *command.split()], cwd=folder, check=True)
        calibration = read_calibration(folder / "results")
        save("setup", png(setup_figure(calibration)))
        save("signs", png(signs_figure()))
        save("chain", png(chain_figure()))
        save("profiles", png(calibration.plot()))
        save("stops", min((folder / "stops").glob("*.png")).read_bytes())
        first_page = ["pdftoppm", "-png", "-r", "80", "-singlefile", folder / "signed/report.pdf"]
        save("certificate", subprocess.run(first_page, capture_output=True, check=True).stdout)
        screenshots(folder)


if __name__ == "__main__":
    main()
