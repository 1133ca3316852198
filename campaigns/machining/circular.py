"""Files of the circular test: faults and traces in; traces, causes and plots out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field, create_model

from campaigns.document.figures import png
from campaigns.document.views import TabularResult
from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.files.tables import read_bytes
from campaigns.files.toml import Number, Section, Triple, parse_settings
from campaigns.machining.circle_page import circle_page
from campaigns.machining.polar_plot import polar_figure
from campaigns.machining.traces import read_trace
from mmt.compensation.workpiece import Mounting
from mmt.machining import (
    AxisFaults,
    CircularTest,
    Diagnosis,
    Faults,
    Trace,
    circular_indices_um,
    diagnose_trace,
    simulate_trace,
)
from mmt.machining.circular.diagnosis import Cause
from mmt.model.names import vdi_name
from multilat.arguments import checked
from multilat.errors import Finding, InputError, about
from multilat.reprs import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_AXIS_KEYS: dict[str, Any] = {field.name: (Number, field.default) for field in fields(AxisFaults)}
_Axis: Any = create_model("_Axis", __base__=Section, **_AXIS_KEYS)


class _FaultsFile(Section):
    format: int = 1
    chain: str = "XYZ"
    offset_mm: Triple = (0.0, 0.0, 0.0)
    follow_guideways: bool = False
    geometry: dict[str, Number | list[Number]] = Field(default_factory=dict)
    x: _Axis = _Axis()
    y: _Axis = _Axis()
    z: _Axis = _Axis()


@dataclass(frozen=True, kw_only=True, eq=False)
class CircleResult(TabularResult):
    """A trace with its indices by ISO 230-4."""

    test: CircularTest
    trace: Trace
    indices_um: dict[str, float]
    inputs: tuple[PathLike, ...]


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatedCircle(CircleResult):
    """The trace that faults and a map give.

    Attributes
    ----------
    test : the programmed circle.
    trace : the simulated readings.
    indices_um : those of ISO 230-4, by name.
    inputs : the files that were read.
    """

    def write(self, out: PathLike, *, inputs: Iterable[PathLike] = ()) -> list[Path]:
        """Write ``trace.csv``, as ``diagnose_circle`` reads it, and ``trace.png``.

        Parameters
        ----------
        out : the folder to write into.
        inputs : further files that must not be overwritten.

        Returns
        -------
        The files that were written.
        """
        files: dict[Path, str | bytes] = {
            Path(out, "trace.csv"): csv_text(self._columns()),
            Path(out, "trace.png"): png(self.plot()),
        }
        return write_files(files, inputs=[*self.inputs, *inputs])

    def plot(self) -> "Figure":
        """Draw the polar trace.

        Returns
        -------
        A Matplotlib figure.
        """
        return polar_figure(self.test, {"Simulated": self.trace})

    def _columns(self) -> dict[str, Any]:
        directions = ["CCW" if sign > 0 else "CW" for sign in self.trace.directions]
        return {"direction": directions, "angle_deg": self.trace.angles_deg, "deviation_um": self.trace.deviations_um}


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class DiagnosedCircle(CircleResult):
    """A measured trace and its causes.

    Attributes
    ----------
    test : the programmed circle.
    trace : the readings.
    indices_um : those of ISO 230-4, by name.
    inputs : the files that were read.
    diagnosis : the ranked causes.
    findings : warnings and notes.
    """

    diagnosis: Diagnosis
    findings: tuple[Finding, ...]

    def write(self, out: PathLike, *, inputs: Iterable[PathLike] = ()) -> list[Path]:
        """Write ``causes.csv`` and ``diagnosis.png``.

        Parameters
        ----------
        out : the folder to write into.
        inputs : further files that must not be overwritten.

        Returns
        -------
        The files that were written.
        """
        files: dict[Path, str | bytes] = {
            Path(out, "causes.csv"): csv_text(self._columns()),
            Path(out, "diagnosis.png"): png(self.plot()),
        }
        return write_files(files, inputs=[*self.inputs, *inputs])

    def plot(self) -> "Figure":
        """Draw the polar trace and, with a map, what that predicts and leaves unexplained.

        Returns
        -------
        A Matplotlib figure.
        """
        found = self.diagnosis
        of_map = {"From the map": found.predicted, "Unexplained": found.unexplained} if found.predicted else {}
        return polar_figure(self.test, {"Measured": self.trace, **of_map})

    def _columns(self) -> dict[str, Any]:
        return {key.name: [getattr(cause, key.name) for cause in self.diagnosis.causes] for key in fields(Cause)}


def simulate_circle(
    test: CircularTest, faults: PathLike | None = None, *, mounting: Mounting | None = None
) -> SimulatedCircle:
    """Simulate a ball-bar test in both directions about program zero.

    Parameters
    ----------
    test : the programmed circle.
    faults : a TOML file of faults.
    mounting : the place of the circle on a calibrated machine, whose errors are then added.

    Returns
    -------
    The trace with its indices.

    Raises
    ------
    InputError : if neither is given, or the file cannot be read.
    """
    if faults is None and mounting is None:
        raise InputError("There is nothing to simulate. Give --faults, --map or both.")
    trace = simulate_trace(test, faults=_read_faults(faults) if faults else None, mounting=mounting)
    indices_um = circular_indices_um(trace, calibrated=True)
    return SimulatedCircle(test=test, trace=trace, indices_um=indices_um, inputs=(faults,) if faults else ())


@checked
def diagnose_circle(
    test: CircularTest,
    path: PathLike,
    *,
    mounting: Mounting | None = None,
    calibrated: bool = False,
    overshoot_deg: float = 0.0,
    servo_mismatch_ms: float | None = None,
    pitches_mm: Sequence[float] = (),
    start_deg: float | None = None,
    arc_deg: float | None = None,
    unit: str | None = None,
) -> DiagnosedCircle:
    """Rank the causes of a measured ball-bar trace.

    Parameters
    ----------
    test : the programmed circle.
    path : a table of ``direction``, ``deviation_um`` and maybe ``angle_deg``; or a Renishaw .b5r file.
    mounting : the place of the circle on a calibrated machine, whose share is then shown apart.
    calibrated : the bar's length is calibrated, so that radial deviations mean something.
    overshoot_deg : the run-in and the run-out to drop at each end of a run.
    servo_mismatch_ms : if it is known; one direction then suffices.
    pitches_mm : pitches of the screws to try for a cyclic error.
    start_deg, arc_deg : for readings without angles: where the counter-clockwise run has its first reading, and how
        far it turns up to its last. The readings are evenly spaced, and the clockwise run goes back over that arc.
    unit : of the readings, such as ``"um"``, where the file does not state it.

    Returns
    -------
    The trace with its indices and its causes.

    Raises
    ------
    InputError : for a file that cannot be read, or too short an arc.
    """
    trace, findings = read_trace(path, overshoot_deg, start_deg=start_deg, arc_deg=arc_deg, unit=unit)
    with about(path):
        indices_um = circular_indices_um(trace, calibrated=calibrated)
        found = diagnose_trace(
            test, trace, mounting=mounting, servo_mismatch_ms=servo_mismatch_ms, pitches_mm=pitches_mm
        )
    findings += found.findings
    return DiagnosedCircle(
        test=test, trace=trace, indices_um=indices_um, inputs=(path,), diagnosis=found, findings=findings
    )


@checked
def write_circle_simulator(
    test: CircularTest,
    out: PathLike,
    *,
    faults: PathLike | None = None,
    mounting: Mounting | None = None,
    measured: Trace | None = None,
    inputs: Iterable[PathLike] = (),
) -> list[Path]:
    """Write ``circle.html``: a page with a slider for each fault, a live polar trace and the indices of ISO 230-4.

    Parameters
    ----------
    test : the programmed circle.
    out : the folder, which is made if need be.
    faults : a TOML file with the faults at which the sliders start; by default none.
    mounting : the place of the circle on a calibrated machine, whose errors are then added.
    measured : a trace to lay over the simulated one, such as that of ``diagnose_circle``.
    inputs : files that must not be overwritten.

    Returns
    -------
    The file that was written.

    Raises
    ------
    InputError : for faults that cannot be read or used, or a circle that leaves the map.
    """
    start = _read_faults(faults) if faults else Faults()
    simulate_trace(test, faults=start, mounting=mounting)  # refuses what the page could not show
    return write_files({Path(out, "circle.html"): circle_page(test, start, mounting, measured)}, inputs=inputs)


def _read_faults(path: PathLike) -> Faults:
    """Read a TOML file whose keys are the fields of ``Faults``."""
    file = parse_settings(read_bytes(Path(path)), Path(path), _FaultsFile, newest_format=1)
    return Faults(
        **{axis: AxisFaults(**getattr(file, axis).model_dump()) for axis in "xyz"},
        geometry={vdi_name(name) or name: terms for name, terms in file.geometry.items()},
        chain=file.chain,
        offset_mm=file.offset_mm,
        follow_guideways=file.follow_guideways,
    )
