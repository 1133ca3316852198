"""The ``multilat`` command. Commands import what they compute with only when they run."""

import importlib
import pkgutil

from campaigns.cli.app import app, main

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["app", "main"]
