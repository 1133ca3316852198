"""Showing what is made of logs before anyone trusts it: a table of the stops, and a picture of each stream."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from campaigns.campaign.description import read_description
from campaigns.campaign.logs import as_log, log_sentence
from campaigns.campaign.run_file import read_run, run_tables
from campaigns.campaign.run_tables import RunTables
from campaigns.campaign.schema import FilesSection, RunFiles
from campaigns.document.figures import BLUE, GREY, ORANGE, house_style, new_figure, png
from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.files.tables import TRACKER_XYZ, XYZ, Column, MissingColumnError
from multilat.arrays import UM_PER_MM, Floats, Ints, evenly
from multilat.errors import Finding, InputError
from multilat.logs.records import Carrier, Log, Reduced
from multilat.logs.reduction import reduce_log
from multilat.logs.stops import Stops, find_stops
from multilat.reprs import short_repr

_DRAWN = 6000  # samples of a stream
_ROW_STOPS, _MOST_ROWS = 40, 5  # of the picture


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class ShownLog:
    """What was made of one log.

    Attributes
    ----------
    name : of the run or file.
    statement : the same in sentences.
    columns : a row for each stop that was found, or for each sample in motion that is used. ``point`` is the number
        of a stop's point, and None for a stop that is not used.
    picture : a PNG of the stream with its stops.
    """

    name: str
    statement: str
    columns: dict[str, list[object]]
    picture: bytes


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class ShownStops:
    """The logs of a campaign, or a single one.

    Attributes
    ----------
    logs : those that exist and are no tables with one row for each point.
    findings : about the files.
    inputs : the files that were read.
    """

    logs: tuple[ShownLog, ...]
    findings: tuple[Finding, ...]
    inputs: tuple[Path, ...]

    def write(self, out: PathLike) -> list[Path]:
        """Write a CSV table and a picture of each log.

        Parameters
        ----------
        out : the folder to write into.

        Returns
        -------
        The files that were written.
        """
        files: dict[Path, str | bytes] = {}
        for number, log in enumerate(self.logs, start=1):
            stem = re.sub(r"[^\w-]+", "-", re.sub(r"\.\w+(?=,|$)", "", Path(log.name).name))[:60]
            stem = f"{stem}-{number}" if Path(out) / f"{stem}-stops.csv" in files else stem
            decimals = dict.fromkeys(log.columns, 6) | {"start_s": 3, "end_s": 3, "scatter_um": 3}
            files[Path(out) / f"{stem}-stops.csv"] = csv_text(log.columns, decimals=decimals)
            files[Path(out) / f"{stem}-stops.png"] = log.picture
        return write_files(files, inputs=self.inputs)


def show_stops(source: PathLike) -> ShownStops:
    """Find the stops of a campaign's logs and pair them as ``calibrate`` does; or find those of a single file.

    Parameters
    ----------
    source : a campaign folder or its ``campaign.toml``; or a log of lengths or coordinates.

    Returns
    -------
    A table and a picture for each log. Nothing is written before its ``write``.

    Raises
    ------
    InputError : for a log that cannot be read, or cannot be paired without doubt.
    """
    path = Path(source)
    if path.is_file() and path.suffix.lower() != ".toml":
        return _single_file(path)
    description, logs = read_description(path), []
    findings: list[Finding] = []
    tables, inputs = run_tables(description), [description.path]
    for section in description.settings.run:
        if not description.locate(section.file).exists():
            continue
        file, read = read_run(description, section, tables)
        findings += file.findings
        inputs += map(description.locate, file.hashes)
        if read.reduced is not None:
            positions = dict(
                zip(description.machine.columns, file.run.poses(description.machine).positions.T, strict=True)
            )
            logs.append(_shown(read.log, read.reduced, positions))
    if not logs:
        raise InputError(
            f"{description.path}: no run has a log yet; tables with one row for each point need no pairing."
        )
    return ShownStops(logs=tuple(logs), findings=tuple(dict.fromkeys(findings)), inputs=tuple(inputs))


def _single_file(path: Path) -> ShownStops:
    section = RunFiles(station="", file=path.name, points="")
    others = [Column(name, required=False, allow_empty=True, numbers_only=True) for name in TRACKER_XYZ]
    tables = RunTables(path, FilesSection(), [section])
    try:
        table = tables.measurements(section, XYZ, [Column("time_s", required=False), *others])
    except MissingColumnError as error:  # a file alone has no [[run]] whose keys could name its columns
        raise InputError(str(error.__cause__)) from None
    values_mm = table.stack("length_mm") if "length_mm" in table else table.stack(*TRACKER_XYZ)
    log = as_log(path.name, table, values_mm, XYZ, usable=True)
    if log.positions is not None and (reduced := reduce_log(log, Carrier())):
        shown = _shown(log, reduced, dict(zip(XYZ, reduced.positions.T, strict=True)))
    else:
        assert log.values_mm is not None
        stops = find_stops(log.values_mm, log.time_s)
        points = np.arange(1, len(stops) + 1)
        shown = ShownLog(
            name=log.name,
            statement=f"{len(log.rows):,} rows hold {len(stops)} stop(s).",
            columns=_stop_columns(log, stops, points),
            picture=png(_stops_figure(log, stops, points)),
        )
    return ShownStops(logs=(shown,), findings=table.findings, inputs=(path,))


def _shown(log: Log, reduced: Reduced, positions: dict[str, Floats]) -> ShownLog:
    if reduced.stops is None or reduced.stop_points is None:
        columns: dict[str, list[object]] = {"row": log.rows[reduced.samples].tolist()}
        columns |= {"start_s": _elapsed(log)[reduced.samples].tolist(), **_measured_columns(reduced.values_mm)}
        columns |= {name: column.tolist() for name, column in positions.items()}
        figure = _motion_figure(log, reduced)
    else:
        stops = replace(reduced.stops, means_mm=reduced.stops.means_mm[:, : reduced.values_mm.shape[1]])
        columns, figure = _stop_columns(log, stops, reduced.stop_points), _stops_figure(log, stops, reduced.stop_points)
        for name, column in positions.items():
            paired = np.full(len(stops), np.nan)
            paired[reduced.stop_points > 0] = column
            columns[name] = paired.tolist()
    return ShownLog(name=log.name, statement=log_sentence(reduced.summary), columns=columns, picture=png(figure))


def _stop_columns(log: Log, stops: Stops, points: Ints) -> dict[str, list[object]]:
    times = np.full(len(log.rows), np.nan) if log.time_s is None else _elapsed(log)
    return {
        "stop": list(range(1, len(stops) + 1)),
        "point": [point or None for point in points.tolist()],
        "first_row": log.rows[stops.starts].tolist(),
        "last_row": log.rows[stops.ends - 1].tolist(),
        "start_s": times[stops.starts].tolist(),
        "end_s": times[stops.ends - 1].tolist(),
        "samples": stops.counts.tolist(),
        **_measured_columns(stops.means_mm),
        "scatter_um": (UM_PER_MM * np.sqrt(stops.variances_mm2[:, : stops.means_mm.shape[1]].max(axis=1))).tolist(),
    }


def _measured_columns(values_mm: Floats) -> dict[str, list[object]]:
    coordinates = dict(zip(TRACKER_XYZ, values_mm.T.tolist(), strict=True)) if values_mm.shape[1] == 3 else {}
    return {"length_mm": _lengths_mm(values_mm).tolist(), **coordinates}


def _lengths_mm(values_mm: Floats) -> Floats:
    return values_mm[:, 0] if values_mm.shape[1] == 1 else np.linalg.norm(values_mm, axis=1)


def _elapsed(log: Log) -> Floats:
    return log.rows.astype(float) if log.time_s is None else log.time_s - log.time_s[0]


def _strips(log: Log, count: int, extra: int = 0) -> tuple[Figure, list[tuple[Axes, slice]]]:
    """Return a figure with the stream cut into strips, and the axes and samples of each."""
    assert log.values_mm is not None
    figure, places, lengths_mm = new_figure(0.7 + 1.5 * (count + extra)), _elapsed(log), _lengths_mm(log.values_mm)
    edges, strips = np.linspace(0, len(places), count + 1).astype(int), []
    for axes, start, end in zip(figure.subplots(count + extra, squeeze=False)[:, 0], edges, edges[1:], strict=False):
        drawn = start + evenly(end - start, _DRAWN // count)
        axes.plot(places[drawn], lengths_mm[drawn], color=GREY, linewidth=0.6)
        axes.set(ylabel="length (mm)")
        axes.margins(x=0.01, y=0.15)
        strips.append((axes, slice(start, end)))
    strips[-1][0].set(xlabel="row" if log.time_s is None else "time (s)")
    figure.suptitle(log.name)
    return figure, strips


@house_style()
def _stops_figure(log: Log, stops: Stops, points: Ints) -> Figure:
    assert log.values_mm is not None
    close_up = len(stops) > 0 and np.median(stops.counts) > 3
    figure, strips = _strips(log, int(np.clip(-(-len(stops) // _ROW_STOPS), 1, _MOST_ROWS)), extra=int(close_up))
    places, levels_mm = _elapsed(log), _lengths_mm(stops.means_mm)
    for axes, samples in strips:
        own = (stops.middles >= samples.start) & (stops.middles < samples.stop)
        used, other = own & (points > 0), own & (points == 0)
        (dots,) = axes.plot(places[stops.middles[used]], levels_mm[used], "o", color=BLUE, ms=2.5)
        (crosses,) = axes.plot(places[stops.middles[other]], levels_mm[other], "x", color=ORANGE, ms=7, mew=1.5)
        for stop in np.flatnonzero(used)[:: max(1, used.sum() // _ROW_STOPS)]:
            place = places[stops.middles[stop]], levels_mm[stop]
            axes.annotate(str(points[stop]), place, (0, 3), textcoords="offset points", ha="center", fontsize=5)
    if close_up:
        axes, lengths_mm = figure.axes[-1], _lengths_mm(log.values_mm)
        for stop in evenly(len(stops), 12):
            for start, end, colour in ((stops.arrivals, stops.departures, GREY), (stops.starts, stops.ends, BLUE)):
                drawn = start[stop] + evenly(end[stop] - start[stop], 400)
                share = (drawn - stops.arrivals[stop]) / (stops.departures[stop] - stops.arrivals[stop])
                axes.plot(100 * share, UM_PER_MM * (lengths_mm[drawn] - levels_mm[stop]), color=colour, linewidth=0.4)
        limit_um = max(5.0, 5 * UM_PER_MM * float(np.sqrt(np.median(stops.variances_mm2[:, 0]))))
        axes.set(xlabel="some stops close up, in % of each; the blue part is averaged", ylabel="less the mean (µm)")
        axes.set_ylim(-limit_um, limit_um)
    figure.legend(
        [dots, crosses], ["stop, with its point", "stop that is not used"], loc="outside lower center", ncols=2
    )
    return figure


@house_style()
def _motion_figure(log: Log, reduced: Reduced) -> Figure:
    figure, strips = _strips(log, 3)
    places, lengths_mm = _elapsed(log)[reduced.samples], _lengths_mm(reduced.values_mm)
    for axes, samples in strips:
        own = (reduced.samples >= samples.start) & (reduced.samples < samples.stop)
        (dots,) = axes.plot(places[own], lengths_mm[own], ".", color=BLUE, ms=2)
    figure.legend([dots], ["sample that is used"], loc="outside lower center")
    return figure
