"""The list of export formats."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from campaigns.compensation.controllers import (
    aerotech,
    fanuc,
    grid,
    linuxcnc,
    pmac,
    sinumerik,
    twincat,
    typed_lists,
    volumetric,
)
from campaigns.compensation.controllers.active import ActiveFolder
from campaigns.compensation.controllers.draft import Draft, Request
from mmt.compensation.tables import CompensationTable


@dataclass(frozen=True)
class Format:
    """How one kind of controller gets its tables."""

    draft: Callable[[Request], Draft]
    read: Callable[[ActiveFolder, Request], CompensationTable] | None
    options: tuple[str, ...]  # those of ``TableOptions`` that it uses, besides the offset and the number of rows
    rotary: Literal["none", "positioning", "all"] = "positioning"  # the errors of rotary axes that it holds
    adding: str = ""  # without ``read``: how to add to active tables


def _linuxcnc(file_type: int) -> Format:
    draft, read = partial(linuxcnc.draft, file_type=file_type), partial(linuxcnc.read, file_type=file_type)
    return Format(draft, read, ("home_mm", "inch"))


def _sinumerik(*options: str, cross: bool) -> Format:
    draft, read = partial(sinumerik.draft, cross=cross), partial(sinumerik.read, cross=cross)
    return Format(draft, read, ("home_mm", "encoder", "axis_names", "model", *options))


def _volumetric(name: str, kind: str, syntax: volumetric.Syntax) -> Format:
    draft, read = partial(volumetric.draft, name=name, kind=kind, syntax=syntax), partial(volumetric.read, name=name)
    return Format(draft, read, ("flip_sign", "lever_origin_mm"), "all")


def _typed(name: str, screen: typed_lists.Screen, *options: str) -> Format:
    draft, read = (
        partial(typed_lists.draft, name=name, screen=screen),
        partial(typed_lists.read, name=name, screen=screen),
    )
    return Format(draft, read, ("flip_sign", *options), "none" if screen.inch_spacing else "positioning")


FORMATS = {
    "linuxcnc-0": _linuxcnc(0),
    "linuxcnc-1": _linuxcnc(1),
    "sinumerik-leadscrew": _sinumerik(cross=False),
    "sinumerik": _sinumerik("flip_sign", "first_table", "cross_rows", cross=True),
    "isg": _volumetric("volcomp.csv", "ISG_CSV", volumetric.isg_syntax),
    "etalon": _volumetric("volcomp.exc", "ETALON_EXCHANGE", volumetric.etalon_syntax),
    "grid": Format(grid.draft, grid.read, (), "none"),
    "twincat-leadscrew": Format(twincat.draft, twincat.read, ("home_mm",)),
    "fanuc-pitch": Format(fanuc.draft, fanuc.read, ("home_mm", "flip_sign", "first_point", "unit_um"), "none"),
    "turbo-pmac": Format(
        pmac.draft,
        None,
        ("counts_per_mm",),
        "none",
        "With the same options and travels, the new tables have as many entries as the active ones. Add them entry by "
        "entry.",
    ),
    "aerotech": Format(
        aerotech.draft,
        None,
        ("flip_sign", "inch", "reversed_axes"),
        adding="The tables of one file add up, so append the new file to the active one.",
    ),
    "heidenhain": _typed("heidenhain", typed_lists.HEIDENHAIN, "home_mm"),
    "fagor": _typed("fagor", typed_lists.FAGOR, "home_mm"),
    "haas": _typed("haas", typed_lists.HAAS),
    "mach4": _typed("mach4", typed_lists.MACH4, "home_mm", "inch"),
}
