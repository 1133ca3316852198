"""What the words of a program mean on each control, as a table; and recognising the control from a program.

The facts are from manuals and public posts, and no control but LinuxCNC's interpreter has confirmed them.
"""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

ControlName = Literal["linuxcnc", "grbl", "fanuc", "haas", "sinumerik", "okuma"]

# The interpreter knows one list of codes: those of LinuxCNC and Fanuc, and these for what neither has.
NUMBERED_BY_H, RETURN_LEVEL, NO_CHANGE = 1015.0, 1071.0, 1000.0

_NUMBER = r"([ \t]*)([-+]?[ \t]*[0-9.]+(?:[ \t]+[0-9.]+)*)"  # its padding, and its digits
_COMMENT = r"\((?:[^()]|\([^()]*\))*\)|\([^)]*\)|;.*"
_SINUMERIK_TEXT = (
    r';.*|^%_N_\w+|\bMSG ?\("[^"]*"\)|(?<![A-Z])(?:SUPA|SOFT|BRISK|FFWON|FFWOF|TRAFOOF|STOPRE|ADIS=[\d.]+)\b'
)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Dialect:
    """The language of one family of controls.

    Attributes
    ----------
    title : the name that people read.
    comment : a block that holds only ``{text}``.
    comment_width : the most characters of text in one comment.
    plain_comments : comments hold only capitals, and no colon.
    codes : the G codes that are understood, each with the interpreter's code of the same meaning.
    tokens : splits a line into text that is passed on, and the address, padding and digits of each word.
    signature : what only this control's programs hold, outside their comments.
    suffixes : of files that only this control takes.
    counts_increments : a setting may make a number without a point count in the smallest increment.
    turns_by_p : P on an arc is its number of turns.
    length_by_d : D1 applies the tool's length, and D0 ends that.
    radius_by_h : H beside G41 or G42 may number the tool's radius.
    shifting_codes : with axis words, these set a programmable offset and move nothing.
    """

    title: str
    comment: str = "({text})"
    comment_width: int = 76
    plain_comments: bool = False
    codes: Mapping[float, float] = field(default_factory=dict)
    tokens: re.Pattern[str] = re.compile(rf"({_COMMENT})|([A-Za-z]){_NUMBER}")
    signature: str = "(?!)"
    suffixes: tuple[str, ...] = ()
    counts_increments: bool = False
    turns_by_p: bool = False
    length_by_d: bool = False
    radius_by_h: bool = False
    shifting_codes: tuple[float, ...] = ()

    def comments(self, text: str, lead: str = "") -> list[str]:
        """Return blocks that hold any text as a comment in ASCII; each begins with ``lead``."""
        letters = unicodedata.normalize("NFKD", " ".join(text.split()))
        text = re.sub(r"[^ -~]|[()%;~]", "_", "".join(one for one in letters if not unicodedata.combining(one)))
        if self.plain_comments:  # a colon can start a program's number
            text, lead = (one.upper().replace(":", " -") for one in (text, lead))
        return [self.comment.format(text=lead + part) for part in textwrap.wrap(text, self.comment_width - len(lead))]


def _same(*groups: Iterable[float]) -> dict[float, float]:
    return {code: code for group in groups for code in group}


def _idle(*codes: float) -> dict[float, float]:
    return dict.fromkeys(codes, NO_CHANGE)


_EVERYWHERE = _same((0, 1, 2, 3, 4, 17, 18, 19, 40, 41, 42, 90, 91)) | _idle(94, 95, 96, 97)
_CYCLES = (73, 74, 80, 81, 82, 83, 84, 85, 86, 89)
_ISO = _EVERYWHERE | _same(_CYCLES, range(54, 60), (10, 20, 21, 28, 30, 43, 49, 53, 64, 98, 99)) | _idle(61)
_LINUXCNC = _ISO | _same((28.1, 30.1, 43.1, 52, 59.1, 59.2, 59.3, 90.1, 91.1, 92.1, 92.2)) | _idle(8, 61.1)
_FANUC = _ISO | _same((5.1, 8, 9, 50, 52, 54.1, 76, 92.1)) | _idle(15, 50.1, 61.1, 69)
_HAAS = _ISO | _same((9, 50, 52, 76, 187), range(110, 130)) | {154: 54.1} | _idle(69)

DIALECTS: dict[str, Dialect] = {
    "linuxcnc": Dialect(
        title="LinuxCNC", comment_width=240, codes=_LINUXCNC, signature=r"G64 ?P", suffixes=(".ngc",), turns_by_p=True
    ),
    "grbl": Dialect(title="GRBL", codes=_LINUXCNC),
    "fanuc": Dialect(
        title="Fanuc",
        plain_comments=True,
        codes=_FANUC,
        signature=r"G0?5\.1 ?Q",
        counts_increments=True,
        radius_by_h=True,
    ),
    "haas": Dialect(
        title="Haas", plain_comments=True, codes=_HAAS, signature=r"G(?:154|187)\b|G154P", counts_increments=True
    ),
    "sinumerik": Dialect(
        title="SINUMERIK",
        comment="; {text}",
        codes=_EVERYWHERE
        | _same((9, 53, 64), range(54, 60), range(505, 600), (500,))
        | {70: 20, 700: 20, 71: 21, 710: 21, 153: 53}
        | dict.fromkeys((60, 450, 451, 601, 602, 603, 641, 642, 645), NO_CHANGE),
        tokens=re.compile(rf"({_SINUMERIK_TEXT})|(?<![A-Z])(CR=|[A-QS-Z]=?){_NUMBER}", re.IGNORECASE | re.ASCII),
        signature=r"%_N_|G7[01]0\b|CR ?=|SUPA\b",
        suffixes=(".mpf",),
        length_by_d=True,
        shifting_codes=(58, 59),  # on an 840D; Fundamentals 11/2006, p. 238
    ),
    "okuma": Dialect(
        title="Okuma",
        plain_comments=True,
        codes=_EVERYWHERE
        | _same(_CYCLES, (9, 20, 21, 30, 64, 76))
        | {15: NUMBERED_BY_H, 53: 49, 56: 43, 71: RETURN_LEVEL}
        | _idle(61),
        tokens=re.compile(rf"({_COMMENT}|^\$.*%)|([A-Za-z]){_NUMBER}"),
        signature=r"G15 ?H\d|G56(?!.*G43).*H\d",
        counts_increments=True,
    ),
    "heidenhain": Dialect(title="Heidenhain", comment="; {text}"),  # its programs are written, and not read
}

# Without a known control: the codes whose words show which meaning they have. ``codes.py`` refuses the other uses.
UNKNOWN_CONTROL = Dialect(
    title="",
    codes=_LINUXCNC | _FANUC | _HAAS | _same((70, 71)),
    counts_increments=True,
    turns_by_p=True,
    radius_by_h=True,
)
_NOT_SIEMENS = re.compile(r"G(?:2[01]|43)\b|^\s*\(", re.MULTILINE)  # a SINUMERIK also has an ISO dialect


def recognise(text: str, suffix: str) -> Dialect:
    """Return the control that the start of a program and its file's suffix leave in no doubt, or else none."""
    bare = re.sub(_COMMENT, "", text).upper()
    found = [name for name, dialect in DIALECTS.items() if re.search(dialect.signature, bare)]
    if not found and not (suffix.lower() == ".mpf" and _NOT_SIEMENS.search(text.upper())):
        found = [name for name, dialect in DIALECTS.items() if suffix.lower() in dialect.suffixes]
    return DIALECTS[found[0]] if len(found) == 1 else UNKNOWN_CONTROL
