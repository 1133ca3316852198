"""A hook of MkDocs that adds a page for each public package to the site, from the docstrings."""

import importlib
import inspect
import re
from functools import cached_property

from mkdocs.structure.files import File

from tests.test_api import PUBLIC

_SECTION = re.compile(r"^(Parameters|Attributes|Returns|Raises|Examples)\n-+$", re.MULTILINE)
_ENTRY = re.compile(r"^([\w*, ]+?) : ", re.MULTILINE)


def as_markdown(docstring):
    """Turn sections into bold lines, and ``name : text`` into a list."""
    text, marker, example = docstring.partition(">>> ")
    text = _SECTION.sub(r"**\1**\n", _ENTRY.sub(lambda entry: f"- `{entry[1]}`: ", text))
    return f"{text}\n```text\n{marker}{example}\n```" if example else text


def call_line(name, value):
    """Return how a function or class is called. The docstring gives the types, in words."""
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isfunction(value.__init__)):
        return ""
    parameters = [one for one in inspect.signature(value).parameters.values() if one.name != "self"]
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
    return f"`{name}{bare}`\n\n"


def entries(name, value):
    """Yield the text of a public name, and of a class's methods and properties."""
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        yield f"## {name}\n\n`{value!r}`"
        return
    yield f"## {name}\n\n{call_line(name, value)}{as_markdown(inspect.getdoc(value) or '')}"
    for member, part in inspect.getmembers(value) if inspect.isclass(value) else ():
        is_call = inspect.isfunction(part) or inspect.ismethod(part)
        if not member.startswith("_") and (is_call or isinstance(part, property | cached_property)):
            call = call_line(member, part) if is_call else ""
            yield f"### {name}.{member}\n\n{call}{as_markdown(inspect.getdoc(part) or '')}"


def on_config(config):
    config.nav.append({"Python packages": [{package: f"packages/{package}.md"} for package in PUBLIC]})


def on_files(files, config):
    for package in map(importlib.import_module, PUBLIC):
        parts = [text for name in sorted(package.__all__) for text in entries(name, getattr(package, name))]
        page = "\n\n".join([f"# {package.__name__}", inspect.getdoc(package) or "", *parts])
        files.append(File.generated(config, f"packages/{package.__name__}.md", content=page))
