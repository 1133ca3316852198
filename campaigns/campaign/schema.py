"""The content of ``campaign.toml``, format 1."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from inspect import signature
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
import tomlkit
from pydantic import BeforeValidator, Field, StrictBool, create_model

from campaigns.files.tables import POLAR, TRACKER_XYZ, XYZ, Column, InputTable, read_table
from campaigns.files.toml import Number, Pair, Section, Size, Triple, Whole
from mmt.identification.common.basis import Basis
from mmt.identification.identify import Options
from mmt.measurements.pace import Pace
from mmt.model.machine import Machine, full_chain
from mmt.model.rotary_axis import RotaryAxis
from multilat.errors import InputError
from uncertainty.experiment.layout import PlannedRun
from uncertainty.sources.declared import CONDITIONS, ROOMS, Room, Sources, for_the_scales

FORMAT = 1
Part = TypeVar("Part")
FILE_NAME = r"^[^\x00-\x1f]*$"


def _chain(text: object) -> str:
    chain = "".join(filter(str.isalpha, str(text))).upper()
    if not chain:
        raise InputError("The chain names no axis. List them from workpiece to tool, such as XYZ.")
    full_chain(chain)
    return chain


def _three(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, value, value)


Limit = Annotated[Number, Field(gt=0)]
PerAxis = Annotated[Triple, BeforeValidator(_three)]


def run_stem(number: int, station: str) -> str:
    """Return the name, without its suffix, of a run's file that we write."""
    return f"{number:02d}-{''.join(filter(str.isalnum, station))[:20]}"


class RotarySection(Section):
    """``[machine.A]``, ``[machine.B]`` or ``[machine.C]``."""

    travel_deg: Pair = Field(examples=["[0, 360]"])
    step_deg: Number = Field(default=30.0, examples=["30"])
    centre_mm: Triple = Field(default=(0.0, 0.0, 0.0), examples=["[300, 250, -450]"])
    direction: Triple | None = Field(default=None, examples=["[0, 0, -1]"])
    reference_deg: Number | None = Field(default=None, examples=["0"])


class MachineSection(Section):
    """``[machine]``."""

    chain: Annotated[str, BeforeValidator(_chain)] = Field(examples=['"XYZ"'])
    x_mm: Pair | None = Field(default=None, examples=["[0, 1000]"])  # an axis that the chain leaves out needs none
    y_mm: Pair | None = Field(default=None, examples=["[0, 600]"])
    z_mm: Pair | None = Field(default=None, examples=["[0, 400]"])
    step_mm: PerAxis = Field(default=(50.0, 50.0, 50.0), examples=["50"])
    reference_mm: Triple | None = Field(default=None, examples=["[0, 0, 0]"])
    scale_expansion_um_per_m_k: PerAxis | None = Field(default=None, examples=["11.5"])
    name: str = ""
    manufacturer: str = ""
    model: str = ""
    serial_number: str = ""
    A: RotarySection | None = None
    B: RotarySection | None = None
    C: RotarySection | None = None

    def machine(self) -> Machine:
        """Return the geometry."""
        rotary = []
        for name in "ABC":
            section = getattr(self, name)
            if section is None and name in self.chain:
                raise InputError(
                    f"the chain {self.chain} has the rotary axis {name}. Add a table [machine.{name}] with its "
                    "travel_deg, step_deg and centre_mm."
                )
            if section is not None and name not in self.chain:
                raise InputError(f"[machine.{name}] is not in the chain {self.chain}. Add it there, or remove it.")
            if section is not None:
                rotary.append(RotaryAxis.from_travel(name, **dict(section)))
        travels_mm = self.x_mm, self.y_mm, self.z_mm
        return Machine.from_travel(self.chain, *travels_mm, self.step_mm, self.reference_mm, rotary=rotary)


# [uncertainty] has a key for each source, so that a new source needs no second definition.
UncertaintySection: type[Section] = create_model(  # type: ignore[call-overload]
    "UncertaintySection",
    __base__=Section,
    **{field.name: (Size, field.default) for field in fields(Sources) if field.name not in CONDITIONS},
    room=(Room, "white noise"),  # sets those of the disturbances with memory that have no key
)


class IdentificationSection(Section):
    """``[identification]``."""

    basis: Literal["nodes", "bspline", "legendre"] = "nodes"
    coefficients: Annotated[Whole, Field(ge=2)] = 6
    keep_strays: StrictBool = False
    drift: StrictBool = False
    reversal: StrictBool = False
    disturbances: StrictBool = True
    smooth: StrictBool = True

    def options(self) -> Options:
        """Return the options of ``mmt.identify``."""
        basis = Basis(self.basis, self.coefficients)
        return Options(
            basis=basis,
            keep_strays=self.keep_strays,
            drift=self.drift,
            reversal=self.reversal,
            disturbances=self.disturbances,
            smooth=self.smooth,
        )


class AirSection(Section):
    """``[air]``. Its conditions hold where neither a run nor a column gives them."""

    compensated: StrictBool = Field(examples=["false"])
    formula: Literal["ciddor", "edlen"] = "ciddor"
    wavelength_nm: Size = 632.99
    assumed_index: Annotated[Number, Field(ge=1, le=1.001)] = 1.0  # with which the instrument made lengths of fringes
    co2_umol_per_mol: Size = 450.0
    temperature_c: Number | None = None
    pressure_hpa: Number | None = None
    humidity_percent: Number | None = None


class FilesSection(Section):
    """``[files]``: how to read the run files. A ``[[run]]`` may override each key."""

    columns: dict[str, Whole | str] = Field(default={}, examples=['{length_mm = "Distance", x_mm = 2}'])
    length_unit: str | None = None
    reading_unit: str | None = None
    length_sign: Literal[1, -1] = 1
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    encoding: str | None = Field(default=None, examples=['"cp1251"'])
    in_motion: StrictBool | None = None  # by default the times and positions say
    angle_unit: str | None = None  # of a tracker's two angles
    distances_only: StrictBool = False
    tracker_at_origin: StrictBool | None = None
    tracker_left_handed: StrictBool = False
    time_unit: str | None = None
    trace_columns: dict[str, Whole | str] = Field(default={}, examples=['{x_mm = "ActPos1", time_s = 1}'])
    trace_time_unit: str | None = None

    def overridden(self, run: "FilesSection") -> "FilesSection":
        """Return these keys, with those that a ``[[run]]`` sets in their place."""
        own = {key: getattr(run, key) for key in FilesSection.model_fields if key in run.model_fields_set}
        merged = {"columns": self.columns | run.columns, "trace_columns": self.trace_columns | run.trace_columns}
        return self.model_copy(update=own | merged)

    @property
    def of_trace(self) -> "FilesSection":
        """The keys that hold for a controller's trace."""
        own = {"columns": self.trace_columns, "time_unit": self.trace_time_unit}
        return FilesSection.model_validate(own | {"reading_unit": self.reading_unit, "encoding": self.encoding})

    def read(self, path: Path, columns: Sequence[Column]) -> InputTable:
        """Read a run file; ``reading_unit`` holds for every position of the machine in it."""
        units = {column.name: self.reading_unit for column in columns if column.name.endswith(XYZ)}
        units |= dict.fromkeys(("length_mm", *TRACKER_XYZ), self.length_unit) | dict.fromkeys(POLAR, self.angle_unit)
        stated = {name: unit for name, unit in (units | {"time_s": self.time_unit}).items() if unit}
        return read_table(
            path,
            columns,
            mapping=self.columns,
            units=stated,
            decimal=self.decimal,
            sheet=self.sheet,
            encoding=self.encoding,
        )


class RunFiles(FilesSection):
    """The keys of a ``[[run]]`` that name its files."""

    station: str = Field(examples=['"A"'])
    file: str = Field(min_length=1, pattern=FILE_NAME, examples=['"01-A.csv"'])
    points: str | None = Field(default=None, pattern=FILE_NAME)  # the planned list
    positions: str | None = Field(default=None, pattern=FILE_NAME)  # the controller's trace
    run: str | None = None  # its value in the column run, where one table holds several


class RunSection(RunFiles):
    """``[[run]]``."""

    offset_mm: Triple = Field(default=(0.0, 0.0, 0.0), examples=["[150, 0, 0]"])
    position_mm: Triple | None = Field(default=None, examples=["[-200, -200, 0]"])
    instrument: Literal["interferometer", "tracker"] = "interferometer"  # to plan or simulate; a file shows its own
    reflector_mounting_mm: Size | tuple[Size, Size, Size] | None = Field(default=None, examples=["[3, 3, 0.002]"])
    axes_between: str | None = Field(default=None, examples=['"YXZ"'])
    setup: str | None = Field(default=None, min_length=1, examples=['"morning"'])
    reflector_on: Literal["tool", "table"] = "tool"
    breaks: tuple[Whole, ...] = Field(default=(), examples=["[42]"])
    exclude_rows: tuple[Whole, ...] = Field(default=(), examples=["[17, 18]"])
    air_temperature_c: Number | None = None
    air_pressure_hpa: Number | None = None
    air_humidity_percent: Number | None = None
    scale_temperature_c: PerAxis | None = None

    @classmethod
    def of_planned(cls, run: PlannedRun, file: str, points: str | None = None) -> "RunSection":
        """Return the section of a planned or simulated run, without the keys that have their default."""
        keys = {
            "points": points,
            "instrument": "tracker" if run.tracker else None,
            "reflector_mounting_mm": run.mounting_mm,
            "axes_between": run.axes_between,
            "reflector_on": "table" if run.reflector_on_table else None,
        }
        stated = {"station": run.station, "file": file, "offset_mm": run.offset_mm, "position_mm": run.position_mm}
        return cls.model_validate(stated | {key: value for key, value in keys.items() if value is not None})


class Party(Section):
    """``[customer]``, and the start of ``[laboratory]``."""

    name: str = ""
    address: str = ""


class LaboratorySection(Party):
    """``[laboratory]``."""

    country: str = Field(default="", pattern=r"^([A-Z]{2})?$", examples=['"FR"'])
    responsible: str = ""
    function: str = ""  # of that person
    logo: str = Field(default="", pattern=FILE_NAME)
    accreditation: str = ""


class InstrumentSection(Section):
    """``[instrument]``."""

    name: str = ""
    serial_number: str = ""
    certificate: str = ""


class CertificateSection(Section):
    """``[certificate]``."""

    number: str = ""
    date: datetime.date | None = Field(default=None, examples=["2026-03-31"])
    end_date: datetime.date | None = Field(default=None, examples=["2026-04-01"])
    issue_date: datetime.date | None = Field(default=None, examples=["2026-04-08"])
    language: Literal["en", "fr", "de"] = "en"
    procedure: str = ""  # the laboratory's own name for it
    performed_at: Literal["customer", "laboratory", "other"] | None = None
    compensation_active: StrictBool | None = None
    amends: str = ""  # the number of the certificate that this one replaces
    amendment: str = ""  # what changed, and why
    location: str = ""
    conditions: str = ""
    traceability: str = ""
    remarks: str = ""


class TolerancesSection(Section):
    """``[tolerances]``: limits on the range of a profile, or on the size of any other figure."""

    positioning_um: Limit | None = None
    straightness_um: Limit | None = None
    rotation_urad: Limit | None = None
    squareness_urad: Limit | None = None
    errors: dict[str, Limit] = Field(default={}, examples=["{xtx = 5, ECC = 20}"])  # these go before the four above
    volumetric_um: Limit | None = None
    distance_um: Limit | None = None
    rule: Annotated[Literal["2017", "2013"], BeforeValidator(str)] = "2017"


class PlanSection(Section):
    """``[plan]``: the room, the instrument's limits and the pace. A key left out has the planner's default."""

    beside_mm: Size | None = None
    below_mm: Number | None = None
    above_mm: Number | None = None
    gap_mm: Size | None = None
    keep_out_mm: tuple[tuple[Triple, Triple], ...] | None = Field(
        default=None, examples=["[[[-300, 600, -100], [1300, 900, 400]]]"]
    )
    keep_out_on: tuple[Literal["table", "cradle", "base"], ...] | None = Field(default=None, examples=['["cradle"]'])
    table_radius_mm: Size | None = None
    table_face_mm: Number | None = None
    instrument_radius_mm: Size | None = None
    instrument_height_mm: Size | None = None
    instrument_tilt_deg: Size | None = None
    housing_radius_mm: Size | None = None
    nose_z_mm: Number | None = None
    stem_mm: Size | None = None
    margin_mm: Size | None = None
    offset_length_mm: Size | None = None
    offset_directions: tuple[str, ...] | None = Field(default=None, examples=['["+x", "-x", "+y", "-y", "-z"]'])
    range_mm: Pair | None = Field(default=None, examples=["[200, 15000]"])
    clearance_mm: Size | None = None
    elevation_deg: Pair | None = Field(default=None, examples=["[-18, 85]"])
    cone_deg: Size | None = None
    ram_radius_mm: Size | None = None
    dwell_s: Size | None = None
    feed_mm_per_min: Size | None = None
    rotary_feed_deg_per_min: Size | None = None
    station_min: Size | None = None
    run_min: Size | None = None
    continuous: StrictBool | None = None
    room: Room | None = None
    instrument: Literal["interferometer", "tracker"] | None = None
    control: Literal["linuxcnc", "fanuc", "haas", "sinumerik", "heidenhain", "dmis"] | None = None
    at_start: str | None = Field(default=None, examples=['"M11"'])
    at_stop: str | None = Field(default=None, examples=['"M100 P{point}"'])
    safe_z_mm: Number | None = None
    wrapped_rotary: StrictBool | None = None
    orient_spindle: StrictBool | None = None

    def part(self, kind: type[Part]) -> Part:
        """Return a ``Site``, ``Reach``, ``Pace`` or the like, with those of its keys that are given."""
        given = self.model_dump(exclude_none=True)
        return kind(**{name: given[name] for name in signature(kind).parameters if name in given})


class CampaignFile(Section):
    """The whole file."""

    format: int = FORMAT
    simulated: StrictBool = False
    machine: MachineSection
    uncertainty: UncertaintySection = UncertaintySection()  # type: ignore[valid-type]
    identification: IdentificationSection = IdentificationSection()
    air: AirSection | None = None
    files: FilesSection = FilesSection()
    laboratory: LaboratorySection = LaboratorySection()
    customer: Party = Party()
    instrument: InstrumentSection = InstrumentSection()
    certificate: CertificateSection = CertificateSection()
    tolerances: TolerancesSection = TolerancesSection()
    plan: PlanSection = PlanSection()
    run: tuple[RunSection, ...] = ()

    def sources(self) -> Sources:
        """Return the declared sources, with the conditions that the file states."""
        values = dict[str, Any](self.uncertainty)
        given = self.uncertainty.model_fields_set  # type: ignore[attr-defined]
        values |= {key: size for key, size in ROOMS[values.pop("room")].items() if key not in given}
        if (expansion := self.machine.scale_expansion_um_per_m_k) is not None:
            values["scale_coefficient_um_per_m_k"] = for_the_scales(np.abs(expansion))
        return Sources(**values)

    def options(self) -> Options:
        """Return the options of ``mmt.identify``, with the pace that gives the times which the runs lack."""
        return replace(self.identification.options(), pace=self.plan.part(Pace))

    def toml(self, comment: str = "") -> str:
        """Return the text of a file with the keys that were set."""
        document = tomlkit.document()
        for line in comment.splitlines():
            document.add(tomlkit.comment(line))
        document.update({"format": FORMAT} | _tidy(self.model_dump(exclude_unset=True, exclude_none=True)))
        return tomlkit.dumps(document)


def _tidy(table: Mapping[str, object]) -> dict[str, object]:
    """Write whole numbers without a point, and one value for three equal ones, as people do."""

    def tidy(key: str, value: object) -> object:
        if isinstance(value, dict):
            return _tidy(value)
        if isinstance(value, tuple | list):
            same = key in ("step_mm", "scale_expansion_um_per_m_k", "scale_temperature_c") and len(set(value)) == 1
            return tidy(key, value[0]) if same else [tidy("", item) for item in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    return {key: tidy(key, value) for key, value in table.items()}
