"""Randomness: sources, the virtual machine, linear propagation, Monte Carlo and budgets."""

from uncertainty.evaluation import Evaluation, evaluate
from uncertainty.layout import PlannedRun, thesis_layout
from uncertainty.monte_carlo import MonteCarlo
from uncertainty.simulation import simulate
from uncertainty.sources import Sources
from uncertainty.virtual_machine import virtual_machine

__all__ = [
    "Evaluation",
    "MonteCarlo",
    "PlannedRun",
    "Sources",
    "evaluate",
    "simulate",
    "thesis_layout",
    "virtual_machine",
]
