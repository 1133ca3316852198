"""The table of each run: its columns, its times, and its own rows where several runs share a file."""

import difflib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from campaigns.campaign.clock import DATE, with_times
from campaigns.campaign.description import locate
from campaigns.campaign.schema import FilesSection, RunFiles
from campaigns.files.tables import TRACKER_XYZ, XYZ, Column, InputTable, MissingColumnError
from campaigns.files.tables.table import with_sheet
from multilat.arrays import Ints
from multilat.errors import InputError, listed_briefly

TRACE_SUFFIX = "-positions"  # of the stem, for a trace that lies beside its run's file
_SPLITTERS = tuple(Column(name, kind="text", required=False, allow_empty=True) for name in ("run", "station"))


class RunTables:
    """Reads the files that the ``[[run]]`` tables of one settings file name."""

    def __init__(self, settings_path: Path, common: FilesSection, sections: Sequence[RunFiles]) -> None:
        self._path, self._common, self._sections = settings_path, common, sections
        self._last: tuple[object, InputTable] | None = None  # a file that holds all runs is read once

    def locate(self, name: str) -> Path:
        """Return a file that the settings name."""
        return locate(self._path.parent, name)

    def label(self, section: RunFiles) -> str:
        """Return how messages name a run."""
        name, sharing = with_sheet(section.file, self._common.overridden(section).sheet), self._sharing(section)
        if section.run is not None or len(sharing) > 1:
            return f"{name}, run {section.run or self._place(section) + 1}"
        return name

    def trace_name(self, section: RunFiles) -> str | None:
        """Return the controller's trace: the one that is named, or else one that lies beside the run's file."""
        if section.positions is not None:
            return section.positions
        path = self.locate(section.file)
        stem = f"{path.stem}{TRACE_SUFFIX}".lower()
        beside = sorted(other.name for other in path.parent.iterdir() if other.stem.lower() == stem)
        return Path(section.file.replace("\\", "/")).with_name(beside[0]).as_posix() if beside else None

    def measurements(self, section: RunFiles, axes: Sequence[str], others: Sequence[Column]) -> InputTable:
        """Read a run's lengths or coordinates; with the columns ``axes``, unless another file gives the positions."""
        files, path = self._common.overridden(section), self._existing(section)
        elsewhere = section.points is not None or self.trace_name(section) is not None
        key = path, files.model_dump_json(), tuple(axes), elsewhere
        if self._last is None or self._last[0] != key:
            self._last = None  # free its memory first
            self._last = key, _read_measurements(files, path, axes, others, positions_elsewhere=elsewhere)
        return with_times(self._own_rows(self._last[1], section))

    def positions(self, section: RunFiles, name: str, axes: Sequence[str]) -> InputTable:
        """Read a controller's trace, with its times if it has them."""
        files, path = self._common.overridden(section).of_trace, self.locate(name)
        columns = [*(Column(axis, allow_empty=True, lost_as_words=True) for axis in axes), DATE]
        try:
            return with_times(files.read(path, [Column("time_s"), *columns]))
        except MissingColumnError:
            try:
                return with_times(files.read(path, [*columns, Column("time_s", required=False)]))
            except MissingColumnError as error:
                raise _naming_key(error, "trace_columns") from None

    def _existing(self, section: RunFiles) -> Path:
        path = self.locate(section.file)
        if path.exists():
            return path
        listed = {run.file for run in self._sections}
        others = [file.name for file in self._path.parent.iterdir() if file.name not in listed]
        close = difflib.get_close_matches(path.name, others, n=1, cutoff=0.8)
        cure = f"Did you mean {close[0]}?" if close else "Put it there, or remove its [[run]]."
        if section.points and not close:
            cure += " To try a plan before measuring, use the folder that `multilat simulate` makes of it."
        raise InputError(f"{path}: no such file, though {self._path.name} lists it. {cure}")

    def _sharing(self, section: RunFiles) -> list[RunFiles]:
        """Return the runs that read the same columns of the same table."""

        def source(run: RunFiles) -> object:
            files = self._common.overridden(run)
            return run.file, files.sheet, files.columns

        return [other for other in self._sections if source(other) == source(section)]

    def _place(self, section: RunFiles) -> int:
        return next((at for at, other in enumerate(self._sharing(section)) if other is section), 0)

    def _own_rows(self, table: InputTable, section: RunFiles) -> InputTable:
        """Return the rows of one run, by the column run or else by the column station."""
        sharing, runs, stations = self._sharing(section), _groups(table, "run"), _groups(table, "station")
        if section.run is not None:
            if section.run not in runs:
                found = f"Its runs are {listed_briefly(list(runs), 20)}" if runs else "It has no column run"
                raise InputError(f"{table.path} has no rows of run {section.run!r}. {found}.")
            rows = runs[section.run]
        elif len(sharing) > 1 and len(runs) == len(sharing):
            rows = list(runs.values())[self._place(section)]
        elif len(stations) > 1 and (len(sharing) > 1 or section.station in stations):
            rows = self._stations_rows(table, section, stations.get(section.station, np.empty(0, dtype=np.intp)))
        elif len(sharing) > 1 and len(runs) > 1:
            raise InputError(
                f"{table.path} holds {len(runs)} runs, and {len(sharing)} [[run]] tables name it. Give each of them "
                f'its value of the column run, as in run = "{next(iter(runs))}".'
            )
        else:
            return table
        own = table.take(rows)
        named = set(_groups(own, "station"))
        if named and named != {section.station} and named <= {other.station for other in sharing}:
            cause = f"the station is {min(named)}, and its [[run]] says {section.station}. Put the [[run]] tables in "
            raise own.error(0, None, f'{cause}the order of the file, or give each its run = "...".')
        return own

    def _stations_rows(self, table: InputTable, section: RunFiles, rows: Ints) -> Ints:
        """Each stretch of a station's rows is a run, and so is each of its values of the column run."""
        own = [other for other in self._sharing(section) if other.station == section.station]
        by_run = [rows[part] for part in _groups(table.take(rows), "run").values()]
        parts = by_run or np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        if len(parts) != len(own) or not len(rows):
            raise InputError(
                f"{table.path} holds {len(parts) if len(rows) else 'no'} run(s) of station {section.station}, and "
                f"{len(own)} [[run]] table(s) name them. Number the runs in a column run, and add a [[run]] for each; "
                "or give each run its own file or sheet."
            )
        return parts[next((at for at, other in enumerate(own) if other is section), 0)]


def several_runs(table: InputTable) -> int:
    """Return how many values a table has in its column run or station."""
    return max(len(_groups(table, column.name)) for column in _SPLITTERS)


def _groups(table: InputTable, name: str) -> dict[str, Ints]:
    """Return the rows of each value, in the order of the file; an empty cell repeats the one above."""
    if name not in table:
        return {}
    cells = np.array(table.texts(name), dtype=object)
    starts = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1]])[: len(cells)] & (cells != ""))
    groups: dict[str, list[Ints]] = {}
    for start, end in zip(starts, [*starts[1:], len(cells)], strict=False):
        groups.setdefault(cells[start].removesuffix(".0"), []).append(np.arange(start, end))
    return {value: np.concatenate(parts) for value, parts in groups.items()}


def _naming_key(error: MissingColumnError, key: str, more: str = "") -> MissingColumnError:
    """Return a refusal that also offers the key of the ``[[run]]`` which can name the missing columns."""
    example = ", ".join(f"{name} = ..." for name in error.columns)
    return MissingColumnError(
        f"{error} Or give each its header or its number in the [[run]], as in {key} = {{{example}}}.{more}",
        error.columns,
    )


def _read_measurements(
    files: FilesSection, path: Path, axes: Sequence[str], others: Sequence[Column], *, positions_elsewhere: bool
) -> InputTable:
    """Try each set of columns that a run's file may have, the fullest first."""
    attempts = [(*axes, "length_mm"), (*axes, *TRACKER_XYZ)]
    if positions_elsewhere:
        attempts += [("time_s", "length_mm"), ("length_mm",), TRACKER_XYZ, XYZ]
    failures = []
    for needed in attempts:
        columns = [Column(name, allow_empty=True, lost_as_words=True) for name in needed]
        columns += [column for column in (*others, *_SPLITTERS, DATE) if column.name not in needed]
        try:
            table = files.read(path, columns)
        except MissingColumnError as error:
            failures.append(error)
            continue
        if needed != XYZ and any(axis in table for axis in axes) and not all(axis in table for axis in axes):
            break  # readings of which one is missing
        if needed == XYZ:  # without lengths, and with the positions elsewhere, these are the tracker's
            for plain, tracker in zip(XYZ, TRACKER_XYZ, strict=True):
                table.number_columns[tracker] = table.number_columns.pop(plain)
                table.headers[tracker] = plain
        return table
    failure = failures[1] if "tracker" in str(failures[0]).lower() else failures[0]
    if positions_elsewhere and len(failures) == len(attempts) and set(axes) <= set(failure.columns):
        failure = failures[2 if "no header" in str(failure) else 3]  # a stream needs no positions of its own
    if not positions_elsewhere and "length_mm" not in failure.columns:
        raise _naming_key(
            failure, "columns", " For a log without positions, add points or positions to its [[run]]."
        ) from failure
    raise _naming_key(failure, "columns") from failure
