"""Arguments and options that several commands share, so that each has one name and one meaning."""

import math
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from campaigns.cli.terminal import say, show_findings

if TYPE_CHECKING:
    from campaigns.maps.reader import MapFile

_GROUP_OF_THOUSANDS = re.compile(r"[1-9]\d*,0\d\d")
_LARGEST = 1_000_000  # of a number in an option: a kilometre, or a metre of uncertainty


class XYZ(NamedTuple):
    """Three millimetre values, typed as ``X,Y,Z``."""

    x: float
    y: float
    z: float


def parse_xyz(text: str | XYZ) -> XYZ:
    """Read ``X,Y,Z``."""
    if isinstance(text, XYZ):
        return text
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        x = y = z = math.nan
    if not abs(x) + abs(y) + abs(z) < _LARGEST or _GROUP_OF_THOUSANDS.search(text):
        raise typer.BadParameter(
            f"found {text!r}. Give three numbers in mm with no thousands separator, such as 0,0,-150.5."
        )
    return XYZ(x, y, z)


def plausible(value: float | None) -> float | None:
    """Refuse a number that is no measurement, before it overflows."""
    if value is not None and not abs(value) < _LARGEST:
        raise typer.BadParameter(f"found {value:g}. Give a number below {_LARGEST:,}.")
    return value


def parse_names(text: str) -> tuple[str, ...]:
    """Read ``A,B,C``."""
    return tuple(filter(None, map(str.strip, text.split(","))))


def xyz_option(text: str) -> Any:
    """Return an option that takes ``X,Y,Z``."""
    return typer.Option(parser=parse_xyz, metavar="X,Y,Z", help=text)


ORIGIN = XYZ(0.0, 0.0, 0.0)


class Method(StrEnum):
    """The identification that gives the result."""

    GLOBAL = "global"
    AXIS = "axis"


class Naming(StrEnum):
    """The standard by which errors are named."""

    VDI = "vdi"
    ISO = "iso"


class Language(StrEnum):
    """The language of the certificate."""

    EN = "en"
    FR = "fr"
    DE = "de"


MAP_HELP = "A calibration.json or its folder, an ISG or Etalon file, or an errors.csv with --chain."
WORK_OFFSET_HELP = "The scale reading with the tool tip at program zero."

CampaignArgument = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="A campaign folder, or its campaign.toml.")]
MapArgument = Annotated[Path, typer.Argument(metavar="MAP", help=MAP_HELP)]
MapOption = Annotated[Path | None, typer.Option("--map", metavar="MAP", help=MAP_HELP)]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
OutFile = Annotated[Path, typer.Option("--out", metavar="FILE", help="File for the result.")]
OptionalOutFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Also write the results to this folder.")
]
Uncertainty = Annotated[
    float | None,
    typer.Option("--uncertainty-um", min=0, callback=plausible, help="Standard uncertainty of one measured value."),
]
OptionalOutFile = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Also write the result to this file.")
]
Tolerance = Annotated[float, typer.Option("--tolerance-um", help="How closely the written path follows the exact one.")]
Chain = Annotated[
    str | None,
    typer.Option("--chain", help="Axes from workpiece to tool, such as XYZ, for a map that does not state it."),
]
Reference = Annotated[
    XYZ | None,
    xyz_option("Reference position in mm, for a map that does not state it. By default, where its profiles are zero."),
]
Offset = Annotated[XYZ, xyz_option("Offset in mm of the reflector, stylus or tool tip from the end of the chain.")]
MethodOption = Annotated[Method, typer.Option("--method", help="The identification that gives the result.")]
Names = Annotated[Naming, typer.Option("--names", help="Name the errors by VDI 2617 or ISO 230-1.")]
Trials = Annotated[int, typer.Option("--trials", min=0, help="Monte Carlo trials; 0 propagates linearly.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random numbers.")]
Jobs = Annotated[int, typer.Option("--jobs", help="Workers; -1 takes one per core.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run the trials on this dask scheduler's workers.")
]
Pdf = Annotated[bool, typer.Option("--pdf", help="Also write the certificate, report.pdf; needs the extra pdf.")]
KeepStrays = Annotated[bool, typer.Option("--keep-strays", help="Name stray lengths, but leave them in the fit.")]


def load_map(
    path: Path, chain: str | None, reference: XYZ | None, *, rotary: bool = False, covariance: bool = True
) -> "MapFile":
    """Read a MAP argument, and print its warnings and notes. Without ``rotary``, keep its linear axes alone."""
    from campaigns.maps.reader import read_map

    source = read_map(path, chain=chain, reference_mm=reference, covariance=covariance)
    if not rotary:
        source = source.linear_axes()
    show_findings(source.findings)
    if source.simulated:
        say(f"Note: {source.path} comes from simulated data.")
    return source
