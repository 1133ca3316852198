"""A program corrected by an error map."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from campaigns.compensation.gcode.codes import WORK_SYSTEMS, work_offset_name
from campaigns.compensation.gcode.dialects import NUMBERED_BY_H, ControlName
from campaigns.compensation.gcode.interpreter import NOWHERE, Reading
from campaigns.compensation.gcode.moves import UNNAMED_TOOL, Setup
from campaigns.compensation.gcode.reader import applies_lengths, dialect_of
from campaigns.compensation.gcode.rewriting import COMPENSATED, CorrectedProgram, Field, rewrite
from campaigns.compensation.gcode.words import UnsupportedError
from campaigns.files.output import PathLike
from campaigns.maps.reader import with_origin
from mmt.compensation.reliability import noise_findings
from mmt.compensation.workpiece import Mounting
from mmt.model.error_map import ErrorMap, MapLike
from mmt.model.machine import NO_OFFSET
from multilat.arguments import checked
from multilat.arrays import Floats, Vector
from multilat.errors import Finding, InputError

_SAME_OFFSET_MM = 1.0  # within it, the errors of a machine change by a fraction of a micrometre
_SIMULATED = "the map is simulated - do not run this on a machine"


@checked
def compensate_gcode(
    error_map: MapLike,
    program: PathLike,
    out: PathLike,
    *,
    work_offset_mm: Vector | None = None,
    work_offsets_mm: Mapping[str, Vector] | None = None,
    offset_mm: Vector = NO_OFFSET,
    tool_lengths_mm: Mapping[int, float] | None = None,
    start_mm: Vector | None = None,
    move_zero: bool = False,
    tolerance_um: float = 1.0,
    simulated: bool = False,
    inputs: Iterable[PathLike] = (),
    control: ControlName | None = None,
    units: Literal["mm", "inch"] | None = None,
    no_point: Literal["units", "increments"] | None = None,
    origin: str = "",
) -> CorrectedProgram:
    """Write a three-axis program so that the tool tip follows the path that it states.

    Parameters
    ----------
    error_map : the errors of the linear axes.
    program, out : the G-code file, and where to write the corrected one.
    work_offset_mm : the scale reading with the tool tip at program zero, for a program with one work offset.
    work_offsets_mm : the same by code, such as ``{"G55": (400, 100, 50)}``, for a program with several.
    offset_mm : that tool tip's offset from the end of the chain.
    tool_lengths_mm : by H number, or by T number in a program without G43, how much longer than that tool each one is.
        A single tool needs none.
    start_mm : the exact position before the first line, in program coordinates, if the program relies on it.
    move_zero : correct program zero too. By default it stays, as it was found on this machine.
    tolerance_um : how closely the written path follows the exact one.
    simulated : the map is simulated, and a comment is to say so.
    inputs : further files that ``out`` must not overwrite.
    control : whose language the program is in; by default that which it leaves in no doubt, or else what all share.
    units : of a program that states none.
    no_point : how the control reads a length without a decimal point; by default in whole units, with a warning.
    origin : the machine and the calibration, for a comment; see ``MapFile.origin``.

    Returns
    -------
    What was done, and the warnings.

    Raises
    ------
    InputError : with its line, for anything that is not modelled or leaves the map. Nothing is written then.
    """
    source, origin, simulated = with_origin(error_map, origin, simulated)
    error_map = source.error_map
    given = {_system(name): offset for name, offset in (work_offsets_mm or {}).items()}
    template = Mounting(error_map=error_map, work_offset_mm=NO_OFFSET, tool_mm=offset_mm, move_zero=move_zero)
    setups = ProgramSetups(template, work_offset_mm, given, tool_lengths_mm or {})
    field = Field(
        shift_mm=setups.correction_mm,
        spacing_mm=_detail_mm(error_map),
        marks=tuple(filter(None, (COMPENSATED, origin, _SIMULATED if simulated else ""))),
        refused_marks=(COMPENSATED,),
        findings=setups.findings,
    )
    reading = Reading(
        dialect=dialect_of(Path(program), control),
        start_mm=start_mm or NOWHERE,
        unit_mm=units and {"mm": 1.0, "inch": 25.4}[units],
        increments=no_point and no_point == "increments",
        lengths_at_change=bool(tool_lengths_mm) and not applies_lengths(Path(program)),
    )
    result = rewrite(Path(program), Path(out), field, tolerance_um=tolerance_um, reading=reading, inputs=inputs)
    result.findings += noise_findings(error_map, offset_mm)
    return result


def _detail_mm(error_map: ErrorMap) -> float:
    """Return a distance at which samples catch every bend of the map's splines."""
    steps_mm = [np.median(np.diff(nodes)) for nodes in error_map.machine.nodes_mm if len(nodes) > 1]
    return float(min(steps_mm, default=50.0)) / 5


class ProgramSetups:
    """Matches the work offsets and tools of a program with those that the user gave."""

    def __init__(
        self,
        template: Mounting,
        sole_mm: Vector | None,
        offsets_mm: Mapping[str, Vector],
        lengths_mm: Mapping[int, float],
    ) -> None:
        self._mountings: dict[str, Mounting] = {}
        self._template, self._sole_mm, self._offsets_mm, self._lengths_mm = template, sole_mm, offsets_mm, lengths_mm
        self._first_tool: Setup | None = None
        self._tools: set[int | None] = set()

    def correction_mm(self, points_mm: Floats, setup: Setup) -> Floats:
        """Return what to add to (n, 3) program points."""
        return self._mounting(setup.system).correction_mm(points_mm, self._longer_mm(setup))

    def findings(self, set_offsets_mm: Mapping[str, Mapping[str, float]]) -> Iterator[Finding]:
        """Yield the warnings, once the whole program is done; its G10 lines have set some work offsets."""
        for system, mounting in self._mountings.items():
            yield from mounting.findings
            # Z is left out, since a control counts it without the tool's length.
            for letter, given_mm in zip("XY", mounting.work_offset_mm, strict=False):
                if abs((set_mm := set_offsets_mm.get(system, {}).get(letter, given_mm)) - given_mm) > _SAME_OFFSET_MM:
                    yield Finding(
                        "offset-differs",
                        f"The program sets {letter} of {system} to {set_mm:g} mm with G10, and --work-offset gives "
                        f"{given_mm:g}, for which it was corrected. Give the same, unless the control adds a shift.",
                    )
        unused = [f"the work offset {system}" for system in self._offsets_mm if system not in self._mountings]
        if self._sole_mm is not None:
            unused.append("the work offset without a code")
        unused += [f"the length of tool {tool}" for tool in self._lengths_mm if tool not in self._tools]
        if unused:
            text = (
                "No move uses {}. Check the numbers; a length acts after its G43, or in a program without any "
                "after its M6."
            )
            yield Finding("unused", text.format(", ".join(unused)))

    def _mounting(self, system: str) -> Mounting:
        if system not in self._mountings:
            offset_mm = self._offsets_mm.get(system)
            if offset_mm is None:
                offset_mm, self._sole_mm = self._sole_mm, None
            if offset_mm is None:
                raise UnsupportedError(
                    f"{system} has no work offset. Add --work-offset {system.replace(' ', '')}=X,Y,Z."
                )
            self._mountings[system] = replace(self._template, work_offset_mm=offset_mm)
        return self._mountings[system]

    def _longer_mm(self, setup: Setup) -> float:
        self._tools.add(setup.tool)
        if setup.tool is None and setup.length_mm is None:
            return 0.0
        if setup.tool is not None and setup.tool in self._lengths_mm:
            return self._lengths_mm[setup.tool]
        if setup.tool == UNNAMED_TOOL and len(self._lengths_mm) == 1:
            self._tools |= self._lengths_mm.keys()
            return next(iter(self._lengths_mm.values()))
        if self._lengths_mm and setup.length_mm is not None:
            return setup.length_mm
        # Without lengths, the offsets are those of the program's first tool.
        first = self._first_tool = self._first_tool or setup
        if not self._lengths_mm and setup.tool == first.tool:
            return (setup.length_mm or 0.0) - (first.length_mm or 0.0)
        raise UnsupportedError(
            f"the length of this tool is not known. Give --tool-length for each H or T number, such as "
            f"{max(setup.tool or first.tool or 1, 1)}=25.5: how much longer it is than the tool of --work-offset and "
            "--offset."
        )


def _system(name: str) -> str:
    found = re.fullmatch(r"G(\d+(?:\.\d)?)(?:([PH])(\d+))?", "".join(name.upper().split()))
    if found and not found[2] and float(found[1]) in WORK_SYSTEMS:
        return work_offset_name(float(found[1]))
    if found and (
        code := {("54.1", "P"): 54.1, ("154", "P"): 54.1, ("15", "H"): NUMBERED_BY_H}.get((found[1], found[2]))
    ):
        return work_offset_name(code, float(found[3]))
    raise InputError(f"{name!r} is no work offset. Name one such as G55, G59.1, G54.1P2, G154P2 or G15H2.")
