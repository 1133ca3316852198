"""Which G and M codes are modelled, and which words belong to each. Whatever is not understood is refused."""

from campaigns.compensation.gcode.dialects import NUMBERED_BY_H, RETURN_LEVEL, UNKNOWN_CONTROL, Dialect
from campaigns.compensation.gcode.words import Block, UnsupportedError

ARCS = frozenset({2, 3})
CYCLES = frozenset({73, 74, 76, 81, 82, 83, 84, 85, 86, 89})
PLAIN_MOVES = frozenset({0, 1}) | ARCS
MOTIONS = PLAIN_MOVES | CYCLES
PLANES = {17: (0, 1, 2), 18: (2, 0, 1), 19: (1, 2, 0)}  # the two axes of an arc, then the third
UNITS_MM = {20: 25.4, 21: 1.0, 70: 25.4, 71: 1.0}
WORK_SYSTEMS = frozenset({*range(54, 60), 59.1, 59.2, 59.3, *range(110, 130), 500, *range(505, 600)})
NUMBERED_SYSTEMS = {54.1: "P", NUMBERED_BY_H: "H"}
MACHINE_MOVES = frozenset({28, 30, 53})
NO_AXES = frozenset({5.1, 28.1, 30.1, 50, 92.1, 92.2})  # harmless, unless axis words make something else of them
EXACT_STOP = frozenset({9})

# When a move is split, what starts goes on its first piece and what stops on its last. Controls act on an M code
# before its move or after it, and this is safe on both kinds.
STARTS = frozenset({3, 4, 7, 8, 88})
STOPS = frozenset({0, 1, 2, 5, 9, 30, 60, 89})
DISPLACING = frozenset({2, 6, 30, 60})  # M codes after which the machine may stand anywhere

ROTARY_AXES = frozenset("ABC")
ON_ANY_MOVE = frozenset("NXYZFSTDH") | ROTARY_AXES
WORDS_OF = {4: "P", 5.1: "QR", 8: "P", 43: "H", 49: "H", 64: "PQ", 187: "PE", **NUMBERED_SYSTEMS}

_SUBPROGRAM = "subprograms and macros are not modelled. Post the program with its calls written out."
_OFFSETS = "offsets that the program sets are not modelled. Use G54 to G59, and --work-offset."
_REASONS = {
    code: reason
    for codes, reason in (
        ((68, 68.1, 68.2), "rotated coordinates are not modelled. Rotate the path in the CAM system."),
        ((93,), "an inverse-time feed would change when a move is split. Post the program with G94."),
        ((65, 66, 66.1, 67), _SUBPROGRAM),
        ((92, 92.3), _OFFSETS),
    )
    for code in codes
}
_UNUSUAL = frozenset("LUVW")
_NAME_THE_CONTROL = "Name the control with --control."


def translate(block: Block, dialect: Dialect) -> None:
    """Give a line the interpreter's G codes. Refuse one that is beyond the model, whatever came before it."""
    if block.g_codes and not PLAIN_MOVES.issuperset(block.g_codes):
        for code in block.g_codes:
            if code not in dialect.codes:
                raise UnsupportedError(f"G{code:g}: {_reason(code, dialect)}")
        block.g_codes = tuple(dialect.codes[code] for code in block.g_codes)
        for code in block.g_codes:
            _require_plain_use(code, block, dialect)
    for code in block.m_codes:
        if code in (72, 73, 97, 98, 99, 198):
            raise UnsupportedError(f"M{code:g}: {_SUBPROGRAM}")
    if not _UNUSUAL.isdisjoint(block.values):
        if letters := block.values.keys() & set("UVW"):
            raise UnsupportedError(f"{min(letters)}: further axes are not modelled. Post the program for X, Y and Z.")
        if block.values.keys() <= set("NLP") and not block.g_codes and not block.m_codes:
            raise UnsupportedError(f"L: {_SUBPROGRAM}")


def _reason(code: float, dialect: Dialect) -> str:
    where = f" on {dialect.title}" if dialect.title else ""
    return _REASONS.get(code, f"this code is not modelled{where}. Post plain lines, arcs and drilling cycles.")


def _require_plain_use(code: float, block: Block, dialect: Dialect) -> None:
    """Some codes are understood alone, and mean something else with further words or on another control."""
    values, axes = block.values, block.values.keys() & set("XYZ")
    if code == 52 and any(values[letter] for letter in axes):
        raise UnsupportedError(f"G52: {_OFFSETS}")
    if code in dialect.shifting_codes and axes:
        raise UnsupportedError(f"G{code:g} with axis words: {_OFFSETS}")
    if code == 10:
        work_offset_set_by(block, dialect)
    if code == 4 and axes and (axes != {"X"} or "P" in values) and dialect.title != "LinuxCNC":
        raise UnsupportedError("G4 with axis words is a dwell on some controls, and a move too on others. Part them.")
    if code in WORK_SYSTEMS and "P" in values and not any(other in CYCLES or other == 64 for other in block.g_codes):
        raise UnsupportedError(f"G{code:g} P: such numbered work offsets are not modelled. Use G54.1 P or G154 P.")
    if code in NUMBERED_SYSTEMS and NUMBERED_SYSTEMS[code] not in values:
        raise UnsupportedError(f"the work offset lacks its number. Add {NUMBERED_SYSTEMS[code]}.")
    if code == RETURN_LEVEL and axes != {"Z"}:
        raise UnsupportedError("G71 sets the level to which a cycle returns. Give it Z alone.")
    if dialect is not UNKNOWN_CONTROL:
        return
    if code in (70, 71) and values.keys() & set("IJKLPQ"):
        raise UnsupportedError(f"G{code:g}: patterns and lathe cycles are not modelled. Post each move.")
    if code in (70, 71) and axes:
        raise UnsupportedError(f"G{code:g} with an axis word sets a unit or a cycle's level. {_NAME_THE_CONTROL}")
    if code == 53 and not axes and ROTARY_AXES.isdisjoint(values):
        raise UnsupportedError(
            f"G53 alone ends the work offset or the tool's length on some controls. {_NAME_THE_CONTROL}"
        )
    if code in (58, 59) and axes and MOTIONS.isdisjoint(block.g_codes):
        raise UnsupportedError(f"G{code:g} with axis words moves, or sets an offset. {_NAME_THE_CONTROL}")
    if code == 76 and values.keys() >= set("JKP"):
        raise UnsupportedError(f"G76 with these words may be a lathe's threading cycle. {_NAME_THE_CONTROL}")


def work_offset_set_by(block: Block, dialect: Dialect) -> str:
    """Return the name of the work offset that a G10 sets to plain numbers; refuse any other use of that code."""
    kind, number = block.values.get("L"), block.values.get("P", 0.0)
    if block.values.keys() <= set("NLPXYZ") | ROTARY_AXES and MOTIONS.isdisjoint(block.g_codes):
        if kind == 2 and number in range(1, 7):
            return work_offset_name(53 + number)
        if kind == 20 and number >= 1 and dialect.title in ("Fanuc", "Haas"):  # LinuxCNC counts it from the tool
            return work_offset_name(54.1, number)
    raise UnsupportedError(
        "G10 is modelled only where it gives a work offset plain numbers, as in G10 L2 P1 X Y Z. Remove the line, and "
        "enter its values in the control."
    )


def require_plain_h(block: Block, length_in_force: int | None, dialect: Dialect) -> None:
    """Refuse an H that belongs to no code of its line, and may replace the tool's length that is in force."""
    of_radius = dialect.radius_by_h and not {40, 41, 42}.isdisjoint(block.g_codes)
    if of_radius or any("H" in WORDS_OF.get(code, "") for code in block.g_codes):
        return
    if block.values["H"] != (length_in_force or 0) and (length_in_force or not block.values.keys().isdisjoint("XYZ")):
        raise UnsupportedError(
            "H without G43 is a tool's length on some controls, and its radius on others. Write G43 H for a length, "
            "and G41 D or G42 D for a radius."
        )


def require_understood(block: Block, motion: float | None, dialect: Dialect) -> None:
    """Refuse a move with a word that has no modelled meaning on it."""
    known = "".join(WORDS_OF.get(code, "") for code in block.g_codes)
    if "P" in known and "P" in block.values and motion in ARCS:
        raise UnsupportedError("P may belong to the arc or to another code of this line. Give each a line of its own.")
    if motion in ARCS:
        known += "IJKRP" if dialect.turns_by_p else "IJKR"
    elif motion in CYCLES:
        known += "IJKLPQR"
    if unknown := block.values.keys() - ON_ANY_MOVE - set(known):
        letter = min(unknown)
        cause = {
            "E": "E is an exponent or an extruder, and neither is modelled. Write plain numbers.",
            "R": "R on a straight move rounds its corner on some controls, which is not modelled. Post the arc.",
            "L": "L repeats the move on some controls, which is not modelled. Post each turn.",
        }.get(letter, f"{letter} has no modelled meaning on this move. Remove it, or give it a line of its own.")
        raise UnsupportedError(cause)


def work_offset_name(code: float, number: float | None = None) -> str:
    """Return one name for all spellings of a work offset, such as ``G55`` or ``G54.1 P3``."""
    if 110 <= code < 130:  # Haas's older codes for the first twenty
        code, number = 54.1, code - 109
    return {54.1: f"G54.1 P{number or 0:g}", NUMBERED_BY_H: f"G15 H{number or 0:g}"}.get(code, f"G{code:g}")
