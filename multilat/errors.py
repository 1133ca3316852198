"""Refusals and warnings. Each message gives the cause and the cure."""

import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal


class InputError(ValueError):
    """Input that cannot be used. The command line prints the message and exits with status 2.

    Parameters
    ----------
    *args : the message, which gives the cause and the cure.
    code : a stable key for programs, such as ``"coplanar-stations"``; most refusals have none.
    """

    def __init__(self, *args: object, code: str = "") -> None:
        super().__init__(*args)
        self.code = code


class GeometryError(InputError):
    """Sound numbers whose geometry does not determine what was asked.

    Parameters
    ----------
    code : as for ``InputError``.
    """


class InputWarning(UserWarning):
    """Something that needs attention, from a call whose result has no findings. The command line prints it."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put a file or another subject before the message of any refusal, which keeps its class."""
    try:
        yield
    except InputError as error:
        error.args = (f"{subject}: {error}",)
        raise


@dataclass(frozen=True, slots=True)
class Finding:
    """A warning or a note that comes with a result.

    Attributes
    ----------
    code : a stable key for programs, such as ``"beam-break"``.
    message : the cause and the cure, for people.
    level : a ``"warning"`` needs attention; a ``"note"`` only records what was done.
    """

    code: str
    message: str
    level: Literal["warning", "note"] = "warning"


def listed_briefly(items: Sequence[object], most: int = 12) -> str:
    """Return the first items of a list, and how many more it has.

    >>> listed_briefly(range(5), 2)
    '0, 1 and 3 more'
    """
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def two_digits(size: float) -> str:
    """Return a size to two significant digits, or as a whole number if it has more; never with an exponent.

    >>> two_digits(0.1234), two_digits(361.7)
    ('0.12', '362')
    """
    decimals = 1 - math.floor(math.log10(abs(size))) if size else 0
    return f"{size:.{max(decimals, 0)}f}"


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise ``InputError`` unless an argument is one of its choices."""
    if not isinstance(value, Hashable) or value not in choices:
        raise InputError(f"{name} is {value!r}, which is unknown. Use one of {', '.join(map(repr, choices))}.")
