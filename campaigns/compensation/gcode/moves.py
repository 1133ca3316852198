"""What a line of a program does. Positions are in mm and in work coordinates; NaN stands for not known."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from campaigns.compensation.gcode.words import Block

Point = tuple[float, ...]  # x, y, z
# Under G41 or G42 a move leads on or off the contour, follows it, or plunges: it has no direction in the plane.
Cutter = Literal["lead", "contour", "plunge"]
UNNAMED_TOOL = -1  # of a G43 with neither H nor T


class Setup(NamedTuple):
    """What places a program point on the scales."""

    system: str = "G54"  # the work offset
    tool: int | None = None  # the number of the length that is applied: H, or else T
    length_mm: float | None = None  # or the length that G43.1 states


class Modes(NamedTuple):
    """How the numbers of a line are meant."""

    unit_mm: float = 1.0
    incremental: bool = False
    absolute_centres: bool = False
    plane: tuple[int, int, int] = (0, 1, 2)
    setup: Setup = Setup()


@dataclass(slots=True)
class Move:
    """A straight move or an arc; in its plane, a point is a complex number."""

    start: Point
    end: Point
    rapid: bool
    centre: complex = 0j
    sweep: float = 0.0  # in radians, anticlockwise; zero for a straight move
    cutter: Cutter | None = None


@dataclass(slots=True)
class Holes:
    """A drilling cycle, at one place or repeated."""

    start: Point
    bottoms: list[Point]
    retract_mm: float  # the Z of the R plane
    words_mm: dict[str, float]  # the R and Z in force
    repeat_words: str  # the letters that count repeats
    first: bool  # of a series, whose initial level is the height before it
    above_mm: float  # that level over the R plane; minus infinity if the tool does not go back to it


@dataclass(slots=True)
class ProgramLine:
    """A line, and its move if it has one that can be corrected."""

    number: int
    block: Block
    modes: Modes
    action: Move | Holes | None = None
    cuts_blindly: bool = False  # it feeds from or to a place that is not known
    lost_in_line: int = 0  # then the line whose code made that place unknown; zero if it never was known
    tool: float | None = None  # the T number of the tool in the spindle, after the first M6
    sets_cycle: bool = False  # its R and Z are those of a drilling cycle
    absolute_axes: tuple[int, ...] = ()  # axes that it sends to an uncorrected position
