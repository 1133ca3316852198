"""Each public call explains its parameters and its result, and each public record its fields."""

import dataclasses
import importlib
import inspect
import re
import typing

from tests.test_api import PUBLIC

# Handed from one call to the next; docs/reference/api.md says what may be read of them.
HANDLES = {"Estimator", "Poses", "Interpolator", "Feet", "AxisTables"}


def public_objects():
    for package in map(importlib.import_module, PUBLIC):
        for name in package.__all__:
            value = getattr(package, name)
            if inspect.isfunction(value) or (inspect.isclass(value) and value.__module__.startswith(PUBLIC)):
                yield f"{package.__name__}.{name}", value
            for member in dir(value) if inspect.isclass(value) else ():
                part = getattr(value, member)
                part = getattr(part, "fget", getattr(part, "func", part))
                if not member.startswith("_") and inspect.isroutine(part) and getattr(part, "__module__", None):
                    yield f"{package.__name__}.{name}.{member}", getattr(value, member)


def described_names(docstring):
    entries = re.findall(r"^([\w*, ]+?) : \S", docstring, re.MULTILINE)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def gaps(value):
    docstring = inspect.getdoc(value) or ""
    if not docstring:
        yield "a docstring"
    if inspect.isroutine(value) and callable(value):
        signature = inspect.signature(value)
        names = [name for name in signature.parameters if name != "self"]
        if names and signature.return_annotation not in (None, "None") and "\nReturns\n---" not in docstring:
            yield "Returns"
    elif dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
    elif inspect.isclass(value):
        names = list(getattr(value, "_fields", ())) or list(inspect.signature(value.__init__).parameters)[1:]
        names = [name for name in names if name not in ("args", "kwargs")]
    else:
        names = []
    yield from (name for name in names if name not in described_names(docstring))


def test_no_public_parameter_field_or_result_is_undocumented():
    assert {name: missing for name, value in public_objects() if (missing := list(gaps(value)))} == {}


def test_a_gap_would_be_seen():
    def call(a, b) -> int:
        """Add.

        Parameters
        ----------
        a : a number.
        """

    assert list(gaps(call)) == ["Returns", "b"]


def test_each_type_that_a_public_call_returns_is_public():
    def classes(hint):
        if inspect.isclass(hint) and typing.get_origin(hint) is None and hint.__module__.startswith(PUBLIC):
            yield hint
        for inner in typing.get_args(hint):
            yield from classes(inner)

    objects = dict(public_objects())
    calls = [value for value in objects.values() if inspect.isroutine(value) and callable(value)]
    hints = (typing.get_type_hints(call, localns={"Figure": object, "DataFrame": object}) for call in calls)
    returned = {kind for hint in hints for kind in classes(hint.get("return"))}
    assert {kind.__name__ for kind in returned if kind not in objects.values()} == HANDLES
