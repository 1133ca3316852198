"""The ``multilat`` command. Commands import what they compute with only when they run."""

# isort: off
from campaigns.cli.app import app, main
from campaigns.cli import calibrate, network, results, verify, compare, conventional, studies  # noqa: F401  (in the order of --help)

__all__ = ["app", "main"]
