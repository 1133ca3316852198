"""What each control's measuring programs look like, as a table. ``docs/reference/programs.md`` gives the sources."""

from dataclasses import dataclass

from campaigns.compensation.gcode.dialects import DIALECTS, Dialect


@dataclass(frozen=True, slots=True, kw_only=True)
class Control:
    """The syntax of one family of controls. A text is a block, and names in braces are filled in.

    Attributes
    ----------
    dialect : its name, its comments, and the meaning of its words.
    suffix : of a program's file, with the dot.
    opening, closing : the first and the last blocks; they may hold ``{name}`` and the program's ``{number}``.
    plain_names : a file's name starts with letters, and holds only those, digits and underscores.
    numbered : every block starts with its number, counted from zero.
    decimals : of a position, in mm or degrees.
    pace_decimals : of a dwell and of a feed.
    signed : a position always has its sign, and a whole number no point. Otherwise every number has a point.
    modes : blocks that select millimetres and feed per minute, end compensations, and stop the spindle.
    rotary_modes : further blocks for a machine with rotary axes; other machines may lack the option.
    continuous : blocks that select continuous-path mode, with ``{tolerance}`` in mm at the corners.
    move : a straight move at the feed along ``{axes}``; ``{feed}`` is empty, or a space and the F word.
    rapid : empty if ``move`` is in machine coordinates. Otherwise the control has no such move at the feed: this is
        its rapid to ``{axes}`` in machine coordinates, and ``move`` takes increments.
    shortest_way : a rotary axis may take the shorter way round to an absolute angle.
    signed_way : on a wrapped axis the sign of the angle gives the direction, and not the shorter way.
    feed_block : sets the feed in ``{mm_per_s}``, on a control that has no F word.
    listed_axes : a move lists X, Y and Z without their letters, and so cannot leave one out or turn a rotary axis.
    orient : the block that turns the spindle to its zero and holds it there; empty if there is no spindle.
    orient_to : the same for an angle in ``{degrees}``; empty if that depends on the builder.
    line_end : of every line.
    dwell : blocks that wait for ``{seconds}``.
    pause : a block that waits for the operator; it may show ``{text}``.
    notes : sentences for the head of a program.
    unconfirmed : sentences for the operator: what no maker's document confirmed, and what to check on the control.
    rotary_unconfirmed : further such sentences for a machine with rotary axes.
    """

    dialect: Dialect
    suffix: str
    opening: tuple[str, ...]
    closing: tuple[str, ...]
    plain_names: bool = False
    numbered: bool = False
    decimals: int = 4
    pace_decimals: int = 3
    signed: bool = False
    modes: tuple[str, ...]
    rotary_modes: tuple[str, ...] = ()
    continuous: tuple[str, ...]
    move: str
    rapid: str = ""
    shortest_way: bool = False
    signed_way: bool = False
    feed_block: str = ""
    listed_axes: bool = False
    orient: str = "M19"
    orient_to: str = ""
    line_end: str = "\n"
    dwell: tuple[str, ...]
    pause: str
    notes: tuple[str, ...] = ()
    unconfirmed: tuple[str, ...] = ()
    rotary_unconfirmed: tuple[str, ...] = ()

    def doubts(self, *, rotary: bool) -> tuple[str, ...]:
        """Return what the operator must check, on a machine with or without rotary axes."""
        return self.unconfirmed + self.rotary_unconfirmed if rotary else self.unconfirmed


CONTROLS: dict[str, Control] = {
    "linuxcnc": Control(
        dialect=DIALECTS["linuxcnc"],
        suffix=".ngc",
        opening=("%",),
        closing=("M2", "%"),
        pace_decimals=4,
        modes=("G21 G90 G94 G40 G80 M5",),
        continuous=("G64 P{tolerance} Q0",),  # without Q0, points that are nearly in line are dropped
        move="G53 G1 {axes}{feed}",
        signed_way=True,
        orient="M19 R0",
        orient_to="M19 R{degrees:g}",
        dwell=("G4 P{seconds}",),
        pause="M0",
    ),
    "fanuc": Control(
        dialect=DIALECTS["fanuc"],
        suffix=".nc",
        opening=("%", "O{number:04d}"),
        closing=("G90", "M30", "%"),
        decimals=3,  # a control that dropped a fourth would add the remainders up
        modes=("G21", "G90 G94 G40 G80", "M05"),
        continuous=("G64",),
        # G53 is a rapid, and a work offset that was not cleared would shift the whole path. Increments need neither.
        move="G91 G01 {axes}{feed}",
        rapid="G90 G49 G53 G00 {axes}",  # on a line of its own, G49 may move Z by the tool's length
        dwell=("G04 X{seconds}",),
        pause="M00",
        notes=(
            "G53 cannot feed. Rapids go over the first point, and all other moves are G91 increments.",
            "Always start from the top. Never jog or restart in mid-program.",
        ),
        unconfirmed=(
            "The Fanuc programs start with G53 rapids to a place over the first point, and go on in increments "
            "(G91). Turn the rapid override down, always start from the top, and never jog or restart in mid-program.",
            "No Fanuc manual confirmed G53, the dwell G04 X in seconds, or that G49 ends G43.4. Press RESET first, "
            "check that mirroring, scaling and rotation are off, and at the first pause compare the machine position "
            "with the first point.",
        ),
    ),
    "haas": Control(
        dialect=DIALECTS["haas"],
        suffix=".nc",
        opening=("%", "O{number:05d}"),
        closing=("M30", "%"),
        decimals=3,
        modes=("G21", "G90 G94 G40 G49 G80", "M05"),
        continuous=("G64", "G187 P3 E{tolerance}"),
        move="G53 G01 {axes}{feed}",
        shortest_way=True,
        dwell=("G04 P{seconds}",),  # milliseconds without a point
        pause="M00",
        notes=("Setting 9 must be MM.",),
        unconfirmed=(
            "The Haas manual does not say that G53 G01 moves at the feed. Turn the rapid override down, and watch the "
            "first move.",
            "Set Setting 9 to MM: on a Haas, G21 only checks the unit.",
        ),
        rotary_unconfirmed=(
            "No Haas manual confirmed which way a rotary axis turns to an angle under G53. "
            "Run each program once without the instrument. The speed of a turn follows from the diameters in "
            "Settings 34 and 79, so watch it.",
        ),
    ),
    "sinumerik": Control(
        dialect=DIALECTS["sinumerik"],
        suffix=".mpf",
        plain_names=True,
        opening=(),
        closing=("M30",),
        modes=("G90 G94 G710 G40", "D0", "M5"),  # SUPA can leave the tool's length active
        rotary_modes=("TRAFOOF",),
        continuous=("G641 ADIS={tolerance}",),
        move="SUPA G1 {axes}{feed}",
        orient="SPOS=0",
        orient_to="SPOS={degrees:g}",
        shortest_way=True,
        dwell=("G4 F{seconds}",),
        pause="M0",
        notes=("Siemens language, not the ISO dialect.",),
        unconfirmed=(
            "No Siemens manual confirmed that SUPA G1 moves at the feed, nor G4 F in seconds, G710, D0 and TRAFOOF. "
            "Watch the first move, and at the first pause compare the machine position with the first point.",
        ),
        rotary_unconfirmed=(
            "A modulo rotary axis must take the shortest path under G90 (MD30455, bit 2), or it may turn the long way "
            "round at 0 and 360 degrees.",
        ),
    ),
    "heidenhain": Control(
        dialect=DIALECTS["heidenhain"],
        suffix=".h",
        opening=("BEGIN PGM {name} MM",),
        closing=("M30", "END PGM {name} MM"),
        numbered=True,
        signed=True,
        modes=("M5",),
        rotary_modes=("M129", "PLANE RESET STAY", "M126"),
        continuous=("CYCL DEF 32.0 TOLERANCE", "CYCL DEF 32.1 T{tolerance}"),
        move="L {axes} R0{feed} M91",
        shortest_way=True,
        dwell=("CYCL DEF 9.0 DWELL TIME", "CYCL DEF 9.1 DWELL {seconds}"),
        pause="STOP",
        unconfirmed=(
            "No Heidenhain manual confirmed the spelling of BEGIN PGM, of cycles 9 and 32, M129 and PLANE RESET STAY. "
            "Open each program in the control's editor, and look for ERROR blocks.",
            "Switch tilting (3D ROT) and TCPM off, and at the first pause compare the REF position with the first "
            "point.",
        ),
    ),
    "dmis": Control(
        dialect=Dialect(title="DMIS", comment="$$ {text}"),
        suffix=".dmi",
        opening=("DMISMN/'{name}',05.3", "FILNAM/'{name}',05.3"),
        closing=("ENDFIL",),
        # We know of no statement that waits, so one macro does, and is the one place to put a maker's own.
        modes=(
            "UNITS/MM,ANGDEC",
            "DECL/CHAR,30,STARTED",
            "M(DWELL)=MACRO/SECONDS",
            "STARTED=ASSIGN/SDATETIME()",
            "(WAITING)",
            "IF/(ELAPSETIME(STARTED,SDATETIME()).LE.SECONDS)",
            "JUMPTO/(WAITING)",
            "ENDIF",
            "ENDMAC",
            "MODE/PROG,MAN",
            "D(SCALES)=DATSET/MCS",
        ),
        continuous=("FLY/{tolerance}",),
        move="GOTO/{axes}",
        feed_block="FEDRAT/POSVEL,MMPS,{mm_per_s}",
        listed_axes=True,
        orient="",
        line_end="\r\n",
        dwell=("CALL/M(DWELL),{seconds}",),
        pause="TEXT/OPER,'{text}'",
        notes=("GOTO places the tip of the active sensor. Select one without any offset.",),
        unconfirmed=(
            "No DMIS interpreter has read these programs, and the standard's text was not at hand. Open one in your "
            "software first. Check that TEXT/OPER waits for you, and that the macro DWELL waits for its seconds; if it "
            "does not, put your software's own statement into that macro.",
            "GOTO places the tip of the active sensor, and the points are scale readings. Select a sensor without any "
            "offset with at_start in [plan], and at the last pause before the run compare the machine position with "
            "the first point.",
        ),
    ),
}
