"""Solving a network from a list of lengths and a list of approximate points."""

import difflib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.files.tables import XYZ, Column, InputTable, read_table
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import Finding, InputError, about
from multilat.network.fit import Datum
from multilat.network.sightings import Sightings
from multilat.network.solve import Network, solve_network
from multilat.network.start import CoordinatesInInchesError
from multilat.reprs import short_repr

_LENGTH_COLUMNS = (Column("station", kind="text", required=False), Column("point", kind="text"), Column("length_mm"))
_SIGMA = Column("sigma_mm", required=False)
_QUALIFIERS = ("collection", "group")  # as in SpatialAnalyzer's Collection::Group::Name
_POINTS = (
    *(Column(name, kind="text", required=False, allow_empty=True) for name in _QUALIFIERS),
    Column("name", kind="text", aliases=("point", "target")),
    *(Column(name) for name in XYZ),
)
_KIND = Column("kind", kind="text", required=False, allow_empty=True)
_FARTHEST_MM = 1e10


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class SolvedNetwork:
    """A network with the names of its stations and points.

    Attributes
    ----------
    sightings : the lengths as they were read.
    network : the solution.
    rows : the row of each length in its file.
    findings : warnings and notes.
    inputs : the files that were read.
    """

    sightings: Sightings
    network: Network
    rows: list[int]
    findings: tuple[Finding, ...]
    inputs: tuple[Path, ...]

    def write(self, out: PathLike) -> list[Path]:
        """Write ``points.csv`` and ``residuals.csv``.

        Parameters
        ----------
        out : the folder to write into.

        Returns
        -------
        The files that were written.
        """
        files = {Path(out) / "points.csv": self._points_csv(), Path(out) / "residuals.csv": self._residuals_csv()}
        return write_files(files, inputs=self.inputs)

    def _points_csv(self) -> str:
        network, sightings = self.network, self.sightings
        stations = np.column_stack([network.stations_mm, network.dead_paths_mm])
        variances = [
            np.einsum("nii->ni", one) for one in (network.station_covariances_mm2, network.point_covariances_mm2)
        ]
        values, variances_mm2 = (
            np.vstack([first, np.pad(second, ((0, 0), (0, 1)), constant_values=np.nan)])
            for first, second in ((stations, network.points_mm), variances)
        )
        names = (*XYZ, "dead_path_mm")
        columns = {
            "name": [*sightings.station_names, *sightings.point_names],
            "kind": ["station"] * len(stations) + ["point"] * len(network.points_mm),
            **dict(zip(names, values.T, strict=True)),
            **dict(zip((f"u_{name}" for name in names), np.sqrt(variances_mm2.clip(0)).T, strict=True)),
        }
        return csv_text(columns, decimals=7)

    def _residuals_csv(self) -> str:
        network, sightings = self.network, self.sightings
        status = np.where(network.used, "used", "not used").astype(object)
        status[network.breaks] = "first after a break"
        status[network.strays] = np.where(network.used[network.strays], "stray, kept", "stray, left out")
        columns: dict[str, Iterable[object]] = {
            "station": [sightings.station_names[index] for index in sightings.station],
            "point": [sightings.point_names[index] for index in sightings.point],
            "length_mm": sightings.lengths_mm,
            "residual_mm": network.residuals_mm,
            "standardised_residual": network.standardised,
            "status": status,
            "row": self.rows,
        }
        return csv_text(columns, decimals={"length_mm": None, "residual_mm": 7, "standardised_residual": 2})


@checked
def adjust_network(
    lengths: PathLike,
    points: PathLike,
    *,
    absolute: bool = False,
    fixed_points: bool = False,
    datum: Datum = "points",
    keep_strays: bool = False,
) -> SolvedNetwork:
    """Solve stations, dead paths and points from two tables, as ``multilat.solve_network`` does.

    Parameters
    ----------
    lengths : a table of ``station,point,length_mm``, and maybe ``sigma_mm``.
    points : a table of ``name,x_mm,y_mm,z_mm`` with approximate coordinates; it may list stations too.
    absolute : the lengths are distances, with no unknown dead path.
    fixed_points : hold the points as they are given, and locate the stations alone.
    datum : ``"points"`` keeps their frame; ``"stations"`` builds one on the first three stations.
    keep_strays : name the lengths that stand out, but leave them in the fit.

    Returns
    -------
    The solution, with ``write``.

    Raises
    ------
    InputError : for a table that cannot be read, or lengths that do not determine the network.
    """
    table, approximate = (
        read_table(Path(lengths), (*_LENGTH_COLUMNS, _SIGMA)),
        read_table(Path(points), (*_POINTS, _KIND)),
    )
    sightings = _sightings(table)
    points_mm = _coordinates(approximate, sightings.point_names, other_kind="station")
    if np.isnan(points_mm).all():
        close = difflib.get_close_matches(sightings.point_names[0], approximate.texts("name"), n=1, cutoff=0.3)
        raise InputError(
            f"{approximate.path} names none of the points of {table.path}, such as {sightings.point_names[0]!r}"
            f"{f' (it has {close[0]!r})' if close else ''}. Use the same names in both."
        )
    stations_mm = _coordinates(approximate, sightings.station_names, other_kind="point")
    if "kind" not in approximate:  # a name that both a station and a point have means the point
        stations_mm[np.isin(sightings.station_names, sightings.point_names)] = np.nan
    try:
        with about(table.path):
            network = solve_network(
                sightings,
                points_mm,
                stations_mm,
                absolute=absolute,
                fixed_points=fixed_points,
                datum=datum,
                keep_strays=keep_strays,
            )
    except CoordinatesInInchesError:
        raise InputError(
            f"{approximate.path}: the points fit the lengths only if their coordinates are in inches. Give the file "
            "the header name,x_in,y_in,z_in."
        ) from None
    return SolvedNetwork(
        sightings=sightings,
        network=network,
        rows=table.rows.tolist(),
        findings=(*table.findings, *approximate.findings, *_faults(table, sightings, network), *network.findings),
        inputs=(table.path, approximate.path),
    )


def _sightings(table: InputTable) -> Sightings:
    stations = table.texts("station") if "station" in table else [table.path.stem] * len(table)  # one tracker's report
    station, station_names = pd.factorize(np.array(stations, dtype=object))
    point, point_names = pd.factorize(np.array(table.texts("point"), dtype=object))
    sigmas_mm = table.numbers("sigma_mm") if "sigma_mm" in table else None
    if sigmas_mm is not None and (wrong := (sigmas_mm < 1e-9) | (sigmas_mm > _FARTHEST_MM)).any():
        raise table.error(int(wrong.argmax()), "sigma_mm", "this is no standard deviation. Give one above zero.")
    return Sightings(
        station=station,
        point=point,
        lengths_mm=_bounded(table, "length_mm")[:, 0],
        sigmas_mm=sigmas_mm,
        station_names=tuple(station_names),
        point_names=tuple(point_names),
    )


def _bounded(table: InputTable, *names: str) -> Floats:
    values = table.stack(*names)
    if (wrong := np.abs(values).max(axis=1) > _FARTHEST_MM).any():
        raise table.error(int(wrong.argmax()), None, "this is larger than the Earth. Correct or remove the row.")
    return values


def _coordinates(table: InputTable, names: tuple[str, ...], *, other_kind: str) -> Floats:
    kinds = table.texts("kind") if "kind" in table else [""] * len(table)
    listed_mm, by_last_part = _bounded(table, *XYZ), defaultdict(list)
    columns = [table.texts(name) for name in (*_QUALIFIERS, "name") if name in table]
    for index, (kind, *cells) in enumerate(zip(kinds, *columns, strict=True)):
        if kind.lower() != other_kind:
            parts = _name_parts("::".join(filter(None, cells)))
            by_last_part[parts[-1]].append((index, parts))
    coordinates_mm = np.full((len(names), 3), np.nan)
    for number, wanted in enumerate(map(_name_parts, names)):
        # Names match if they agree as far back as both go.
        alike = [
            (index, parts)
            for index, parts in by_last_part[wanted[-1]]
            if parts[-len(wanted) :] == wanted[-len(parts) :]
        ]
        alike = [(index, parts) for index, parts in alike if parts == wanted] or alike
        for index, parts in alike:
            if np.any(listed_mm[index] != listed_mm[alike[0][0]]):
                cure = (
                    "Remove one row"
                    if parts == alike[0][1]
                    else f"In the lengths, write {'::'.join(parts)} or the like"
                )
                raise table.error(index, "name", f"{names[number]!r} stands twice, with different coordinates. {cure}.")
            coordinates_mm[number] = listed_mm[index]
    return coordinates_mm


def _name_parts(name: str) -> list[str]:
    return [part.strip() for part in name.split("::")]


def _faults(table: InputTable, sightings: Sightings, network: Network) -> Iterator[Finding]:
    def place(index: int) -> str:
        station, point = (
            sightings.station_names[sightings.station[index]],
            sightings.point_names[sightings.point[index]],
        )
        return f"{table.path.name}, row {table.rows[index]} ({station} to {point})"

    for index, step_mm in zip(network.breaks.tolist(), network.break_steps_mm, strict=True):
        yield Finding(
            "beam-break", f"{place(index)}: beam break; the lengths step by {step_mm:+.4f} mm and got a new dead path."
        )
    for index in network.strays.tolist():
        size = (
            "or another to this point"
            if np.isnan(off_mm := network.residuals_mm[index])
            else f"off by {off_mm:+.4f} mm"
        )
        fate = "Kept, as asked" if network.used[index] else "Left out"
        yield Finding("stray-length", f"{place(index)}: stray length, {size}. {fate}.")
