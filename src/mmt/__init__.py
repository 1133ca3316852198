"""The machine."""

from mmt.error_map import ErrorMap
from mmt.machine import Machine

__all__ = ["ErrorMap", "Machine"]
