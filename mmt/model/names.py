"""The errors by their VDI 2617 and ISO 230 names.

A name has three letters: the axis, the kind of error, and a direction. The kinds are ``t`` and ``r`` for the
translations and rotations along a travel, ``w`` for squareness, and ``o`` and ``a`` for the offset and the angle
by which a rotary axis, or the spindle ``s``, is out of place.
"""

from typing import Literal

Naming = Literal["vdi", "iso"]

AXES = "xyz"
ROTARY_AXES = "abc"


def profiles_of(axis: str) -> tuple[str, ...]:
    """Return the three translations and the three rotations of an axis, such as ``ctx`` to ``crz``."""
    return tuple(f"{axis}{kind}{direction}" for kind in "tr" for direction in AXES)


def location_errors_of(axis: str) -> tuple[str, ...]:
    """Return the two offsets and the two tilts of a rotary axis, such as ``cox``, ``coy``, ``cax`` and ``cay``."""
    along = AXES[ROTARY_AXES.index(axis)]
    return tuple(f"{axis}{kind}{direction}" for kind in "oa" for direction in AXES if direction != along)


PROFILES = tuple(name for axis in AXES for name in profiles_of(axis))
SQUARENESS = ("xwy", "xwz", "ywz")
ERRORS = PROFILES + SQUARENESS
POSITIONING = ("xtx", "yty", "ztz")
STRAIGHTNESS = tuple(name for name in PROFILES if name[1] == "t" and name[0] != name[2])
SPINDLE = ("sax", "say", "saz")
ALL_ERRORS = (
    *ERRORS,
    *(name for axis in ROTARY_AXES for name in profiles_of(axis) + location_errors_of(axis)),
    *SPINDLE,
)


def is_profile(name: str) -> bool:
    """Return whether an error changes along a travel; the others are one number each."""
    return name[1] in "tr"


def is_axis_offset(name: str) -> bool:
    """Return whether an error is the sideways offset of a rotary axis."""
    return name[1] == "o"


def moving_axis(profile: str) -> int:
    """Return 0, 1 or 2: the linear axis along which a profile runs."""
    return AXES.index(profile[0])


def unit(name: str) -> str:
    """Return ``"um"`` for a translation or an offset, and ``"urad"`` for any angle."""
    return "um" if name[1] in "to" else "urad"


def position_unit(axis: str) -> str:
    """Return ``"mm"`` for the letter of a linear axis, and ``"deg"`` for that of a rotary one."""
    return "mm" if axis.lower() in AXES else "deg"


def iso_name(name: str) -> str:
    """Return the name that ISO 230 gives an error, which puts the direction first.

    Parameters
    ----------
    name : the lower-case name, in the pattern of VDI 2617.

    Returns
    -------
    The name in capitals.

    Examples
    --------
    >>> [iso_name(name) for name in ("xty", "xwy", "crz", "cox", "cay")]
    ['EYX', 'EC0Y', 'ECC', 'EX0C', 'EB0C']
    """
    first, kind, last = tuple(name.upper())
    if kind == "W":
        return f"E{'ABC'[3 - 'XYZ'.index(first) - 'XYZ'.index(last)]}0{last}"
    direction = last if unit(name) == "um" else "ABC"["XYZ".index(last)]
    return f"E{direction}{first}" if is_profile(name) else f"E{direction}0{first}"


def shown_name(name: str, naming: Naming) -> str:
    """Return an error's name in the chosen standard; any other name stays as it is."""
    return iso_name(name) if naming == "iso" and name in ALL_ERRORS else name


def meaning(name: str) -> str:
    """Return the error in words, such as ``"roll of X"``."""
    first, kind, last = tuple(name.upper())
    if kind == "W":
        return f"squareness of {last} to {first}"
    if kind == "O":
        return f"offset of {first} along {last}"
    if kind == "A":
        return f"inclination of {'the spindle' if first == 'S' else first} about {last}"
    if first in "ABC":
        own = last == "XYZ"["ABC".index(first)]
        if kind == "T":
            return f"axial motion of {first}" if own else f"radial motion of {first} along {last}"
        return f"positioning of {first}" if own else f"tilt of {first} about {last}"
    if kind == "T":
        return f"positioning of {first}" if first == last else f"straightness of {first} along {last}"
    if first == last:
        return f"roll of {first}"
    # Yaw is about the vertical. Z has no such rotation, and its second one takes the name.
    return f"{'yaw' if last == 'Z' or first + last == 'ZY' else 'pitch'} of {first} about {last}"


_SPELLINGS = (
    {name: name for name in ALL_ERRORS}
    | {iso_name(name).lower(): name for name in ALL_ERRORS}
    | {iso_name(name).lower()[1:]: name for name in ALL_ERRORS if not is_profile(name)}
    | {name[::-1]: name for name in SQUARENESS}
)


def vdi_name(spelling: str) -> str | None:
    """Return the name by which the library knows an error.

    Parameters
    ----------
    spelling : in either standard and either case, such as ``xty``, ``EYX``, ``C0Y``, ``ywx`` or ``X0C``.

    Returns
    -------
    The lower-case name in the pattern of VDI 2617, or None if the spelling is not that of an error.
    """
    return _SPELLINGS.get(spelling.strip().lower())
