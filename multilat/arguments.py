"""Checking the arguments of public calls against their annotations, so that each call need not do it itself."""

import functools
import inspect
import math
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, overload

import numpy as np
from numpy.typing import ArrayLike

from multilat.arrays import Bools, Floats, Ints
from multilat.errors import InputError, require_choice

Call = TypeVar("Call", bound=Callable[..., Any])
Check = Callable[[str, Any], Any]  # from a parameter's name and value to the value that the call gets


@overload
def checked(call: Call, /) -> Call: ...
@overload
def checked(*, may_be_nan: Collection[str]) -> Callable[[Call], Call]: ...
def checked(call: Any = None, /, *, may_be_nan: Collection[str] = ()) -> Any:
    """Make a function or class take arrays and sequences alike, and refuse NaN and unknown choices.

    ``may_be_nan`` names the parameters in which NaN means that a value is missing.
    """
    if call is None:
        return functools.partial(checked, may_be_nan=may_be_nan)
    function = call.__init__ if inspect.isclass(call) else call

    @functools.cache
    def checks() -> tuple[list[str], dict[str, Check]]:
        names = list(inspect.signature(function).parameters)
        hints = typing.get_type_hints(function) or typing.get_type_hints(call)
        found = {name: _check_for(hints[name], name in may_be_nan) for name in names if name in hints}
        return names, {name: check for name, check in found.items() if check}

    @functools.wraps(function)
    def with_checks(*arguments: Any, **keywords: Any) -> Any:
        names, by_name = checks()

        def passed(name: str, value: Any) -> Any:
            return by_name[name](name, value) if name in by_name else value

        positional = [*map(passed, names, arguments), *arguments[len(names) :]]
        return function(*positional, **{name: passed(name, value) for name, value in keywords.items()})

    if not inspect.isclass(call):
        return with_checks
    call.__init__ = with_checks  # type: ignore[method-assign]
    return call


def _check_for(hint: Any, may_be_nan: bool) -> Check | None:
    """Return the check that an annotation calls for, if any."""
    members = set(get_args(hint)) if get_origin(hint) in (Union, types.UnionType) else {hint}
    if types.NoneType in members:
        inner = _check_of_members(members - {types.NoneType}, may_be_nan)
        return inner and (lambda name, value: None if value is None else inner(name, value))
    return _check_of_members(members, may_be_nan)


def _check_of_members(members: set[Any], may_be_nan: bool) -> Check | None:
    if ArrayLike in members or members == set(get_args(ArrayLike)) or members in ({float}, {Floats, float}):
        return functools.partial(_numbers, may_be_nan=may_be_nan, keep_scalars=True)
    if len(members) > 1:
        return None
    (hint,) = members
    origin, inner = get_origin(hint), get_args(hint)
    if hint == Floats:
        return functools.partial(_numbers, may_be_nan=may_be_nan, keep_scalars=False)
    if hint in (Ints, Bools):
        return lambda _, value: np.asarray(value, dtype=bool if hint == Bools else None)
    if hint is np.random.Generator:
        return _generator
    if origin is Literal:
        return functools.partial(_choice, choices=inner)
    if origin in (tuple, Sequence):
        length = len(inner) if origin is tuple and Ellipsis not in inner else None
        return functools.partial(_items, check=_check_for(inner[0], may_be_nan), length=length)
    if origin is Mapping and (check := _check_for(inner[1], may_be_nan)):
        return lambda name, value: {key: check(f"{name}[{key!r}]", item) for key, item in value.items()}
    return None


def _numbers(name: str, value: Any, *, may_be_nan: bool, keep_scalars: bool) -> Any:
    if keep_scalars and isinstance(value, int | float):
        if math.isnan(value) and not may_be_nan:
            raise InputError(f"{name} is NaN. Give a number.")
        return value  # it may be infinite, as a limit that is never reached
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is no array of numbers. Give numbers, in rows of equal length.") from None
    if not np.isfinite(array).all() and (wrong := np.isinf(array) if may_be_nan else ~np.isfinite(array)).any():
        place = ", ".join(map(str, np.argwhere(np.atleast_1d(wrong))[0]))
        raise InputError(f"{name} holds {array[wrong][0]} at [{place}]. Give finite numbers, or leave that entry out.")
    return float(array) if keep_scalars and array.ndim == 0 else array


def _generator(name: str, value: Any) -> np.random.Generator:
    """A seed stands for the generator that it starts. None does not, since its results could not be repeated."""
    is_seed = isinstance(value, int | np.integer) and value >= 0
    if not (is_seed or isinstance(value, np.random.Generator)):
        raise InputError(f"{name} is {value!r}. Give numpy.random.default_rng(seed), or a whole seed from 0.")
    return np.random.default_rng(value)


def _choice(name: str, value: Any, *, choices: tuple[Any, ...]) -> Any:
    require_choice(name, value, choices)
    return value


def _items(name: str, value: Any, *, check: Check | None, length: int | None) -> Any:
    if not isinstance(value, Iterable):
        raise InputError(f"{name} is {value!r}. Give a sequence.")
    if not isinstance(value, Sequence):  # an array, or a column of a table
        value = tuple(value.tolist() if isinstance(value, np.ndarray) and value.ndim == 1 else value)
    if length not in (None, len(value)):
        raise InputError(f"{name} has {len(value)} values. Give {length}.")
    return value if check is None else tuple(check(name, item) for item in value)
