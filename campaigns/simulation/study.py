"""Studies on a virtual machine: a sweep from a small TOML file, resumable, to tidy CSV and a plot."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from campaigns.calibration.workflow import Progress
from campaigns.document.figures import BLUE, GREY, ORANGE, house_style, new_figure, png
from campaigns.document.views import TabularResult
from campaigns.files.output import PathLike, csv_text, require_writable, write_files
from campaigns.files.tables import read_bytes
from campaigns.files.toml import checked_settings, parse_settings
from campaigns.simulation.study_cases import prepare_case
from campaigns.simulation.study_schema import FORMAT, SHOWN, StudyFile
from mmt.model.names import vdi_name
from multilat.errors import Finding, GeometryError, InputError
from multilat.reprs import short_repr
from uncertainty.calibration.study import study_case
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.experiment.layout import PlannedRun
from uncertainty.experiment.machine import virtual_machine


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Study(TabularResult):
    """A finished study.

    Attributes
    ----------
    swept : the keys that vary.
    table : a column for each swept key, then quantity, value and unit.
    basis : how the figures were obtained, in words.
    reused : how many cases an earlier run had finished.
    findings : warnings and notes.
    paths : the files that were written.
    shown : the quantities of the plot.
    title : that of the study file.
    """

    swept: tuple[str, ...]
    table: pd.DataFrame
    basis: str
    reused: int
    findings: tuple[Finding, ...]
    paths: list[Path]
    shown: tuple[str, ...] = SHOWN
    title: str = ""

    def plot(self, *quantities: str) -> Figure:
        """Draw some quantities against the swept keys.

        Parameters
        ----------
        *quantities : such as ``"U17"``, ``"volumetric"`` or an error's name; by default those of the study file.

        Returns
        -------
        A Matplotlib figure.
        """
        return _figure(self.table, self.swept, _known(quantities, self.table) or self.shown, self.title)

    def _columns(self) -> dict[str, Any]:
        return {name: self.table[name] for name in self.table.columns}


def run_study(
    path: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    trials: int | None = None,
    jobs: int = -1,
    progress: Progress | None = None,
    show: Sequence[str] = (),
) -> Study:
    """Calibrate a virtual machine for every combination of the swept values.

    All cases share one seed, so that their differences are not Monte Carlo noise.

    Parameters
    ----------
    path : the study's TOML file, or a mapping with the same tables and keys.
    out : a folder for ``study.csv`` and ``study.png``. It keeps each finished case, which a later call then takes from
        there. Without it, nothing is written.
    trials : replaces the file's Monte Carlo trials for each case; 0 propagates linearly.
    jobs : the number of workers; -1 takes all cores.
    progress : is called as the work goes on, with what is being done, how much of it is done, and how much is due.
    show : replaces the file's quantities for the plot, such as ``"volumetric"`` or an error's name.

    Returns
    -------
    The table of all cases, with ``plot``.

    Raises
    ------
    InputError : for a file that cannot be read, an unknown key, or a study in which no case has a result.
    """
    if isinstance(path, Mapping):
        file = Path("The study")  # its name in messages; a layout's folder is found from the working directory
        study = checked_settings(dict(path), file, StudyFile, newest_format=FORMAT)
    else:
        file = Path(path)
        study = parse_settings(read_bytes(file), file, StudyFile, newest_format=FORMAT)
    folder = None if out is None else Path(out)
    if folder:
        require_writable([folder / "study.csv", folder / "study.png"], inputs=[file])
    monte_carlo = MonteCarlo(trials=study.trials if trials is None else trials, seed=study.seed, jobs=jobs)
    show = show or (study.show if "show" in study.model_fields_set else ())
    cases, paths = study.cases(), []
    rows, findings, reused = [], [], 0
    for number, swept in enumerate(cases):
        if progress:
            progress("Cases", number, len(cases))
        case = prepare_case(study, swept, file)
        settings = case.settings
        inputs = (version("multilat"), case.machine, settings, case.sources, monte_carlo.trials, monte_carlo.seed)
        record = folder / "cases" / f"{_fingerprint(inputs, case.layout)}.json" if folder else None
        quantities = _finished(record) if record else None
        reused += quantities is not None
        try:
            quantities = quantities or study_case(
                virtual_machine(
                    case.machine.machine(),
                    translation_um=settings.translation_um,
                    rotation_urad=settings.rotation_urad,
                    play_um=settings.play_um,
                    bending_urad=settings.bending_urad,
                ),
                case.layout,
                case.sources,
                method=settings.method,
                recalibrate=settings.recalibrate,
                monte_carlo=monte_carlo,
                progress=progress and partial(progress, "Monte Carlo"),
            )
        except GeometryError as error:
            findings.append(Finding("case-refused", f"The case {_label(swept)} is left empty. {error}"))
            quantities = dict.fromkeys(map(_quantity, show or SHOWN), (np.nan, ""))
        else:
            if record:
                paths += write_files({record: json.dumps({"case": swept, "quantities": quantities})})
        rows += [swept | {"quantity": name, "value": value, "unit": unit} for name, (value, unit) in quantities.items()]
    if len(findings) == len(cases):
        raise GeometryError(f"{file}: no case has a result. {findings[0].message}")
    table, keys = pd.DataFrame(rows), tuple(study.swept())
    plotted = _known(show, table) or tuple(name for name in map(_quantity, SHOWN) if name in _found(table))
    if folder:
        text = csv_text({name: table[name].tolist() for name in table.columns}, decimals=dict.fromkeys(keys))
        picture = png(_figure(table, keys, plotted, study.title))
        paths = write_files({folder / "study.csv": text, folder / "study.png": picture}) + paths
    method = "" if "method" in keys else f"{study.case.method} method, "
    propagation = f"{monte_carlo.trials:,} Monte Carlo trials a case" if monte_carlo.trials else "linear propagation"
    return Study(
        swept=keys,
        table=table,
        basis=f"Simulated: {method}{propagation}.",
        reused=reused,
        shown=plotted,
        title=study.title,
        findings=(*findings, *_idle_keys(table, keys)),
        paths=paths,
    )


def _quantity(spelling: str) -> str:
    """Return the name in the table of what a user asks to see; an error stands for its uncertainty."""
    bare = spelling.strip().removeprefix("U_")
    name = "volumetric" if bare.lower() == "volumetric" else vdi_name(bare)
    return f"U_{name}" if name else spelling.strip()


def _found(table: pd.DataFrame) -> set[str]:
    """Return the quantities that some case gave. A machine with rotary axes alone has no volumetric figure."""
    return set(table[table["unit"] != ""]["quantity"])


def _known(spellings: Sequence[str], table: pd.DataFrame) -> tuple[str, ...]:
    """Return the table's names of what a user asks to see, or refuse what it lacks."""
    for spelling in spellings:
        if _quantity(spelling) not in _found(table):
            raise InputError(
                f"The study has no quantity {spelling!r}. Show U17, U4, sigma_SMR, volumetric, or an error such as "
                "xty or EYX, and run it again: its finished cases are kept."
            )
    return tuple(dict.fromkeys(map(_quantity, spellings)))


def _idle_keys(table: pd.DataFrame, keys: tuple[str, ...]) -> Iterator[Finding]:
    """A flat curve must not be read as a result when the key never reached the computation."""
    for key in keys:
        spreads = table.groupby([*(other for other in keys if other != key), "quantity"])["value"].nunique()
        if table[key].nunique() > 1 and spreads.max() == 1:
            yield Finding(
                "no-effect",
                f"{key} changed no digit, so it does not act in these cases. A planned layout keeps its own offsets "
                "and points, and the expansion coefficient acts only away from 20 °C. Sweep another key.",
            )


def _fingerprint(inputs: tuple[object, ...], layout: tuple[PlannedRun, ...]) -> str:
    runs = [(run.station, run.position_mm, run.offset_mm, run.points_mm.tolist()) for run in layout]
    return hashlib.sha256(repr((inputs, runs)).encode()).hexdigest()[:20]


def _finished(record: Path) -> dict[str, tuple[float, str]] | None:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # a damaged case is simply run again
        stored = json.loads(record.read_bytes())["quantities"]
        return {name: (float(value), str(unit)) for name, (value, unit) in stored.items()}
    return None


def _label(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in values.items())


def shown(value: object) -> str:
    """Return a swept value as the study file spells it."""
    return f"{value:g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)


@house_style()
def _figure(table: pd.DataFrame, keys: tuple[str, ...], quantities: tuple[str, ...], title: str) -> Figure:
    columns = 2 if len(quantities) == 4 else min(len(quantities), 3)
    lines = -(-len(quantities) // columns)
    figure = new_figure(1.0 + 2.4 * lines)
    figure.suptitle(f"{title or 'Study'} (simulated)")
    for panel, quantity in enumerate(quantities, start=1):
        axes, rows = figure.add_subplot(lines, columns, panel), table[table["quantity"] == quantity].to_dict("records")
        label = f"{quantity} ({max(row['unit'] for row in rows).replace('u', 'µ')})"
        series: dict[str, list[tuple[Any, float]]] = {}
        for row in rows:
            place = row[keys[0]] if keys else "one case"
            point = (shown(place) if isinstance(place, bool | str) else place, row["value"])
            series.setdefault(_label({key: row[key] for key in keys[1:]}), []).append(point)
        styles = zip(cycle((BLUE, ORANGE, GREY)), cycle(("o-", "s--", "^:", "D-.")), strict=False)
        for (name, points), (colour, style) in zip(series.items(), styles, strict=False):
            places, values = zip(*sorted(points), strict=True)
            axes.plot(places, values, style[0] if isinstance(places[0], str) else style, color=colour, label=name, ms=4)
        if not isinstance(places[0], str) and 0 < 50 * min(places) < max(places):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")  # the usual labels need mathtext, which the house style turns off
        axes.set(xlabel=keys[0] if keys else "", ylabel=label)
        sizes = np.array([row["value"] for row in rows if row["value"] > 0])
        if len(sizes) and sizes.max() > 50 * sizes.min():
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
        else:
            axes.set_ylim(0, 1.1 * sizes.max(initial=0) or 1)
        axes.grid()
    if len(keys) > 1:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
