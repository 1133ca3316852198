"""Randomness: sources, the virtual machine, linear propagation, Monte Carlo and budgets."""

from uncertainty.calibration.budget import Budget, BudgetRow
from uncertainty.calibration.evaluation import Agreement, Evaluation, TrialStatistics, evaluate
from uncertainty.calibration.indicators import Indicators
from uncertainty.calibration.shares import BudgetLine
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.experiment.layout import PlannedRun, thesis_layout
from uncertainty.experiment.machine import virtual_machine
from uncertainty.experiment.simulation import simulate
from uncertainty.sources.declared import Sources
from uncertainty.tasks.virtual_cmm import IndicationError, TaskSources, TaskUncertainty, evaluate_task
from uncertainty.workspace.evaluation import WorkspaceEvaluation, evaluate_workspace
from uncertainty.workspace.simulation import ThesisCase
from uncertainty.workspace.sources import WorkspaceSources

__all__ = [
    "Agreement",
    "Budget",
    "BudgetLine",
    "BudgetRow",
    "Evaluation",
    "IndicationError",
    "Indicators",
    "MonteCarlo",
    "PlannedRun",
    "Sources",
    "TaskSources",
    "TaskUncertainty",
    "ThesisCase",
    "TrialStatistics",
    "WorkspaceEvaluation",
    "WorkspaceSources",
    "evaluate",
    "evaluate_task",
    "evaluate_workspace",
    "simulate",
    "thesis_layout",
    "virtual_machine",
]
