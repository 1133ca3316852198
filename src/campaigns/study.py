"""Studies on a virtual machine: a sweep from a small TOML file, resumable, to tidy CSV and a plot."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from campaigns.calibration import Progress
from campaigns.campaign import read_description
from campaigns.campaign_file import CampaignFile
from campaigns.figures import BLUE, GREY, ORANGE, house_style, new_figure, png
from campaigns.output import PathLike, csv_text, require_writable, write_files
from campaigns.settings_file import parse_settings
from campaigns.simulation import read_layout
from campaigns.study_file import FORMAT, CaseSection, StudyFile
from campaigns.tables import read_bytes
from mmt.machine import Machine
from multilat.errors import Finding, GeometryError, InputError
from uncertainty.layout import PlannedRun, thesis_layout
from uncertainty.monte_carlo import MonteCarlo
from uncertainty.study import study_case
from uncertainty.virtual_machine import virtual_machine

INDICATORS = {"sigma_SMR": "σ SMR (µm)", "U17": "U17 (µm or µrad)", "U4": "U4 (µm or µrad)"}
_STATIONS = {"corners": 4, "six-stations": 6}


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """A finished study."""

    swept: tuple[str, ...]
    table: pd.DataFrame  # a column for each swept key, then quantity, value and unit
    reused: int  # cases that an earlier run had finished
    findings: tuple[Finding, ...]
    paths: list[Path]


def run_study(
    path: PathLike, out: PathLike, *, trials: int | None = None, jobs: int = 1, progress: Progress | None = None
) -> Study:
    """Run every case that ``out/cases`` does not hold yet, and write ``study.csv`` and ``study.png``.

    All cases share one seed, so that their differences are not Monte Carlo noise.
    """
    file, out = Path(path), Path(out)
    study = parse_settings(read_bytes(file), file, StudyFile, newest_format=FORMAT)
    require_writable([out / "study.csv", out / "study.png"], inputs=[file])
    monte_carlo = MonteCarlo(trials=study.trials if trials is None else trials, seed=study.seed, jobs=jobs)
    cases, machine = study.cases(), study.machine.machine()
    rows, findings, reused = [], [], 0
    for number, swept in enumerate(cases):
        if progress:
            progress("Cases", number, len(cases))
        case = study.case.model_copy(update={key: swept[key] for key in swept.keys() & CaseSection.model_fields})
        declared = CampaignFile(machine=study.machine, uncertainty=study.uncertainty).sources()
        sources = replace(declared, **{key: swept[key] for key in swept.keys() - CaseSection.model_fields})
        layout = _layout(case, machine, file)
        inputs = (version("multilat"), study.machine, case, sources, monte_carlo.trials, monte_carlo.seed)
        record = out / "cases" / f"{_fingerprint(inputs, layout)}.json"
        quantities = _finished(record)
        reused += quantities is not None
        try:
            quantities = quantities or study_case(
                virtual_machine(machine, translation_um=case.translation_um, rotation_urad=case.rotation_urad),
                layout,
                sources,
                method=case.method,
                recalibrate=case.recalibrate,
                monte_carlo=monte_carlo,
                progress=progress and partial(progress, "Monte Carlo"),
            )
        except GeometryError as error:
            findings.append(Finding("case-refused", f"The case {_label(swept)} is left empty. {error}"))
            quantities = dict.fromkeys(INDICATORS, (np.nan, ""))
        else:
            write_files({record: json.dumps({"case": swept, "quantities": quantities})})
        rows += [swept | {"quantity": name, "value": value, "unit": unit} for name, (value, unit) in quantities.items()]
    table, keys = pd.DataFrame(rows), tuple(study.swept())
    files: dict[Path, str | bytes] = {
        out / "study.csv": csv_text(
            {name: table[name].tolist() for name in table.columns}, decimals=dict.fromkeys(keys)
        ),
        out / "study.png": png(_figure(table, keys, study.title)),
    }
    return Study(swept=keys, table=table, reused=reused, findings=tuple(findings), paths=write_files(files))


def _layout(case: CaseSection, machine: Machine, file: Path) -> tuple[PlannedRun, ...]:
    if case.layout in _STATIONS:
        return thesis_layout(
            machine,
            cube_points=case.cube_points,
            offset_length_mm=case.offset_length_mm,
            stations=_STATIONS[case.layout],
        )
    folder = file.parent / case.layout.replace("\\", "/")
    if not folder.exists() or not (layout := read_layout(read_description(folder))):
        raise InputError(
            f"{file}: the layout {case.layout!r} is unknown. Use {' or '.join(_STATIONS)}, or name a planned campaign."
        )
    return layout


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
def _figure(table: pd.DataFrame, keys: tuple[str, ...], title: str) -> Figure:
    figure = new_figure(3.4)
    figure.suptitle(f"{title or 'Study'} (simulated)")
    for axes, (quantity, label) in zip(figure.subplots(1, 3), INDICATORS.items(), strict=True):
        rows = table[table["quantity"] == quantity].to_dict("records")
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
