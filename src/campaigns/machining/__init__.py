"""A Python call for each ``multilat machining`` command. The circular test's files are in ``circular``."""

from campaigns.machining.finishing import finish_corrections
from campaigns.machining.offsets import tool_offsets
from campaigns.machining.paths import correct_path
from campaigns.machining.probing import bore_eccentricity, probed_errors, ring_gauge

__all__ = ["bore_eccentricity", "correct_path", "finish_corrections", "probed_errors", "ring_gauge", "tool_offsets"]
