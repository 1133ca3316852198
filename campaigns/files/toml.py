"""Reading a TOML file into a checked model, with messages that give the line, the cause and the cure."""

import difflib
import re
import typing
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import tomlkit
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from tomlkit.exceptions import TOMLKitError

from campaigns.files.tables.text import Decoder
from multilat.errors import InputError, InputWarning

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=-1e9, lt=1e9)]
Size = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, Field(strict=True, ge=0)]
Pair = tuple[Number, Number]
Triple = tuple[Number, Number, Number]

# A Windows path between double quotes: its backslashes are separators, not escapes.
_QUOTED_PATH = re.compile(r'^(\s*(?:file|points|positions|campaign|logo)\s*=\s*)"([^"\n]*\\[^"\n]*)"', re.MULTILINE)
_SAVE_AS_UTF8 = "Save it as UTF-8, or state its encoding, such as --encoding cp1251."
_CODED_LETTER = re.compile(r"\\u[0-9a-fA-F]{4}")


class Section(BaseModel):
    """A table of a settings file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


S = TypeVar("S", bound=Section)


def parse_settings(data: bytes, path: Path, model: type[S], *, newest_format: int) -> S:
    """Return the file's content as ``model``. A newer format is refused before anything else is judged."""
    decoder = Decoder(data, path)
    text = _QUOTED_PATH.sub(_forward_slashes, decoder.lines(data, last=True))
    try:
        content = tomlkit.parse(text).unwrap()
    except (TOMLKitError, RecursionError) as error:
        if decoder.guessed:
            raise InputError(
                f"{path} is not UTF-8, and as cp1252 it is no valid TOML: {error}. {_SAVE_AS_UTF8}"
            ) from None
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Put text in straight quotes, write decimals with a point, "
            "and give each key once."
        ) from None
    if name := next((one for one in _texts(content) if decoder.guessed.intersection(one)), None):
        message = f"{path.name} is not UTF-8, and was read as cp1252, which gives {name[:60]!r}. If that is garbled: "
        warnings.warn(message + _SAVE_AS_UTF8, InputWarning, stacklevel=2)
    return checked_settings(content, path, model, newest_format=newest_format, text=text)


def checked_settings(
    content: Mapping[str, Any], path: Path, model: type[S], *, newest_format: int, text: str = ""
) -> S:
    """Return tables and keys as ``model``. A refusal names ``path``, and the line of any ``text``."""
    require_known_format(content.get("format", 1), path, newest_format)
    try:
        return model.model_validate(content)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_explain(problems[0], path, text, model)) from None


def require_known_format(found: object, path: Path, newest: int) -> None:
    """Refuse a file that a later release wrote."""
    if type(found) is not int or found < 1:
        raise InputError(f"{path}: format is {found!r}, which is no format version. Write format = {newest}.")
    if found > newest:
        raise InputError(
            f"{path} has format {found}, and this multilat reads formats up to {newest}. Install a newer multilat."
        )


def _texts(entry: object) -> Iterator[str]:
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, dict | list):
        for inner in entry.values() if isinstance(entry, dict) else entry:
            yield from _texts(inner)


def _forward_slashes(match: re.Match[str]) -> str:
    if "\\\\" in match[2][2:] or _CODED_LETTER.search(match[2]):  # already escaped as TOML asks
        return match[0]
    return match[1] + '"' + match[2].replace("\\", "/") + '"'


def _explain(problem: Mapping[str, Any], path: Path, text: str, model: type[BaseModel]) -> str:
    table, keys, section = "", list(problem["loc"]), model
    occurrence = 0
    while len(keys) > 1 and (inner := _inner_section(section, keys[0])):
        table, section = f"{table}.{keys.pop(0)}".lstrip("."), inner
        if isinstance(keys[0], int) and len(keys) > 1:
            occurrence = keys.pop(0) + 1
    key = str(keys[0]) if keys else ""
    where = f"[[{table}]] number {occurrence}" if occurrence else f"[{table}]" if table else "the top of the file"
    place = f"{path}{_line(text, table, occurrence, key)}"
    if problem["type"] == "extra_forbidden":
        return f"{place}: unknown key {key!r} in {where}. {_suggestion(key, section, model)}"
    if problem["type"] == "missing" and len(keys) == 1:
        return f"{place}: {key} is missing from {where}. Add it{_example(section, key)}."
    if problem["type"] == "value_error":
        return f"{place}: {key} in {where}: {problem['ctx']['error']}"
    cause = "too few values" if problem["type"] == "missing" else problem["msg"][0].lower() + problem["msg"][1:]
    return f"{place}: {key} in {where} has {str(problem['input'])[:60]!r}: {cause}. Correct it{_example(section, key)}."


def _inner_section(section: type[BaseModel], key: object) -> type[BaseModel] | None:
    field = section.model_fields.get(str(key))
    kinds = (field.annotation, *typing.get_args(field.annotation)) if field else ()
    return next((kind for kind in kinds if type(kind) is type(BaseModel)), None)


def _example(section: type[BaseModel], key: str) -> str:
    field = section.model_fields.get(key)
    return f", as in {key} = {field.examples[0]}" if field and field.examples else ""


def _suggestion(key: str, section: type[BaseModel], model: type[BaseModel]) -> str:
    known = list(section.model_fields)
    for table in model.model_fields:
        if (inner := _inner_section(model, table)) and key in inner.model_fields:
            repeated = typing.get_origin(model.model_fields[table].annotation) is tuple
            return f"It belongs in a [[{table}]]." if repeated else f"It belongs in [{table}]."
    close = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.65)
    return "".join(f"Did you mean {name}? " for name in close) + f"The keys there are {', '.join(known)}."


def _line(text: str, table: str, occurrence: int, key: str) -> str:
    """Return ", line N" of a key, or of its table where the key is absent."""
    start = 0
    if table:
        headers = list(re.finditer(rf"^[ \t]*\[+\s*{re.escape(table)}\s*\]", text, re.MULTILINE))
        if len(headers) < max(occurrence, 1):
            return ""
        start = headers[max(occurrence, 1) - 1].end()
    end = re.compile(r"^[ \t]*\[+[a-zA-Z]", re.MULTILINE).search(text, start) if table else None
    found = re.compile(rf"^[ \t\[]*{re.escape(key)}\s*[=\]]", re.MULTILINE).search(
        text, start, end.start() if end else len(text)
    )
    return f", line {text.count(chr(10), 0, found.end() if found else start) + 1}" if found or table else ""
