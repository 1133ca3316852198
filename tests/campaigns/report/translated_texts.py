"""Every text that a certificate can hold in another language."""

import ast
from pathlib import Path
from typing import get_args

import campaigns
from campaigns.document.language import SIMULATED, phrase_pattern
from campaigns.report.declared_sources import _DECLARED
from mmt.model.names import ALL_ERRORS, meaning
from mmt.standard_tests import Verdict
from mmt.standard_tests.decision import RULES
from uncertainty.sources.catalogue import SOURCES


def texts_in_the_source():
    for path in Path(campaigns.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            marked = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("tr", "translatable")
            if marked and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value


def all_texts():
    sources = {SOURCES[source].words for source in (row[0] for row in _DECLARED.values())}
    meanings = {phrase_pattern(meaning(name)) for name in ALL_ERRORS}
    return {*texts_in_the_source(), SIMULATED, *get_args(Verdict), *RULES.values(), *sources, *meanings}
