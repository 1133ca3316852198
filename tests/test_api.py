"""What was released keeps working. ``python -m tests.test_api`` records additions in released_api.txt.

That file only grows: a call that gains a parameter gains a line, and its earlier lines must still hold.
"""

import importlib
import inspect
import re
from pathlib import Path

import typer

from campaigns.cli import app

RELEASED = Path(__file__).with_name("released_api.txt")
PUBLIC = (
    "multilat",
    "mmt",
    "mmt.machining",
    "mmt.standard_tests",
    "mmt.tasks",
    "uncertainty",
    "uncertainty.planning",
    "campaigns",
)


def _marked(word, required):
    return f"{word}!" if required else word


def _parameters(call):
    """Positional parameters carry their place, and required ones a ``!``."""
    for place, one in enumerate(inspect.signature(call).parameters.values()):
        if one.name != "self" and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            name = one.name if one.kind == one.KEYWORD_ONLY else f"{place}:{one.name}"
            yield _marked(name, one.default is one.empty)


def _python_api():
    for package in map(importlib.import_module, PUBLIC):
        for name in package.__all__:
            value, full = getattr(package, name), f"{package.__name__}.{name}"
            ours = getattr(value, "__module__", "").startswith(PUBLIC)
            is_call = inspect.isfunction(value) or (ours and inspect.isfunction(value.__init__))
            yield full, list(_parameters(value)) if is_call else []
            for member in dir(value) if ours and inspect.isclass(value) and not issubclass(value, Exception) else ():
                if not member.startswith("_") and member not in getattr(value, "__dataclass_fields__", ()):
                    part = getattr(value, member)
                    yield f"{full}.{member}", list(_parameters(part)) if callable(part) else []


def _commands(command, name):
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    words = [_marked(f"{place}:", one.required) for place, one in enumerate(arguments)]
    words += [_marked(one.opts[0], one.required) for one in command.params if one not in arguments]
    yield name, words
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def current():
    return dict([*_python_api(), *_commands(typer.main.get_command(app), "$ multilat")])


def released():
    lines = (line.partition(" =") for line in RELEASED.read_text().splitlines())
    return [(name, words.split()) for name, _, words in lines]


def unrecorded():
    recorded = released()
    return [entry for entry in current().items() if entry not in recorded]


def broken(before, now):
    for name, words in before:
        if name not in now:
            yield f"{name} is gone"
            continue
        kept = {word.rstrip("!") for word in now[name]}
        yield from (f"{name} lost {word}" for word in words if word.rstrip("!") not in kept)
        yield from (f"{name} now requires {word}" for word in now[name] if word.endswith("!") and word not in words)


def test_nothing_that_was_released_is_broken():
    assert list(broken(released(), current())) == []


def test_a_break_would_be_seen():
    assert len(list(broken([("f", ["0:a!", "b"]), ("g", [])], {"f": ["0:a", "c!"]}))) == 3


def test_additions_are_recorded_and_documented():
    assert unrecorded() == []
    page = set(re.findall(r"\w+", (RELEASED.parents[1] / "docs/reference/api.md").read_text("utf-8")))
    assert [name for package in PUBLIC for name in importlib.import_module(package).__all__ if name not in page] == []


if __name__ == "__main__":
    assert not list(broken(released(), current()))
    additions = "".join(f"{name} = {' '.join(words)}".rstrip() + "\n" for name, words in unrecorded())
    RELEASED.write_text(RELEASED.read_text() + additions)
