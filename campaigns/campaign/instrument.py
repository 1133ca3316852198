"""What the instrument read, from the columns of a run's table: lengths, or a tracker's coordinates or angles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from campaigns.campaign.schema import FilesSection
from campaigns.files.tables import POLAR, TRACKER_XYZ, InputTable
from campaigns.files.tables.channels import TIME
from campaigns.files.tables.columns import looks_like_angle, looks_like_time
from mmt.identification.common.placement import MIRROR
from multilat.arrays import Floats
from multilat.errors import Finding
from multilat.lengths.tracker import from_polar_mm

_GREEK = ("theta", "phi", "θ", "φ", "ϑ", "ϕ")  # mathematics and physics give these two opposite meanings


@dataclass(frozen=True, slots=True, eq=False)
class Interpretation:
    """One way to take the columns."""

    fields: dict[str, Any]  # of a ``Run``
    findings: tuple[Finding, ...] = ()


def interpretations(table: InputTable, files: FilesSection) -> list[Interpretation]:
    """Return how the columns can be taken, as their headers say first. The last one needs no angles."""
    cartesian = all(name in table for name in TRACKER_XYZ)
    if "length_mm" not in table:
        tracker_mm = table.stack(*TRACKER_XYZ) * (MIRROR if files.tracker_left_handed else 1)
        fields = {"tracker_mm": tracker_mm, "tracker_at_origin": files.tracker_at_origin}
        return [Interpretation({"lengths_mm": np.full(len(table), np.nan), **fields})]
    lengths_mm, name = files.length_sign * table.numbers("length_mm"), table.path.name
    angles = [table.headers.get(column, column) for column in POLAR if column in table]
    both_angles = _has_both_angles(table)
    # An interferometer may log its coarse angles too; a tracker calls what it measures a distance.
    polar = both_angles and not table.headers.get("length_mm", "").strip().lower().startswith("length")
    if files.distances_only:
        return [Interpretation({"lengths_mm": lengths_mm, "by_tracker": cartesian or polar})]
    findings = []
    if polar:
        message = (
            f"{name}: its angles and distances make no points that fit the positions, so the distances were taken as "
            "relative lengths. If they are a tracker's, state the unit of the angles in their headers."
        )
        lengths_alone = Interpretation({"lengths_mm": lengths_mm}, (Finding("angles-unused", message),))
        return [*_polar_interpretations(table, lengths_mm), lengths_alone]
    if cartesian:
        message = f"{name} has lengths and a tracker's coordinates; only the lengths were used."
        findings.append(Finding("coordinates-unused", f"{message} To use those, remove these.", "note"))
    elif both_angles:
        message = (
            f"{name}: the angles {' and '.join(angles)} were not used, since a length is an interferometer's. If it is "
            "a tracker's, head it distance."
        )
        findings.append(Finding("angles-ignored", message, "note"))
    return [Interpretation({"lengths_mm": lengths_mm}, tuple(findings))]


def _polar_interpretations(table: InputTable, distances_mm: Floats) -> list[Interpretation]:
    """Programs disagree on the vertical angle: SpatialAnalyzer's "Elevation", for one, is counted from the zenith."""
    vertical = "zenith_deg" if "zenith_deg" in table else "elevation_deg"
    greek = table.headers.get(vertical, "").lower().startswith(_GREEK)
    found: list[Interpretation] = []
    for level, upright in [("azimuth_deg", vertical), (vertical, "azimuth_deg")][: 1 + greek]:
        for from_zenith in (vertical == "zenith_deg", vertical != "zenith_deg"):
            elevations_deg = 90 - table.numbers(upright) if from_zenith else table.numbers(upright)
            tracker_mm = from_polar_mm(distances_mm, table.numbers(level), elevations_deg)
            message = (
                f"{table.path.name}: the points fit with {table.headers.get(upright, upright)} counted from the "
                f"{'zenith' if from_zenith else 'horizon'}, and were read so."
            )
            findings = (Finding("vertical-angle", message, "note"),) if found else ()
            found.append(
                Interpretation({"lengths_mm": distances_mm, "tracker_mm": tracker_mm, "polar": True}, findings)
            )
    return found


def unused_columns(table: InputTable, key: str = "columns") -> list[Finding]:
    """Warn of columns that look like a time or a tracker's angle, and were not taken; ``key`` could name them."""
    name, findings = table.path.name, []
    times = [header for header in table.unused_headers if looks_like_time(header)]
    if times and TIME.name not in table.headers:
        cure = f'If it holds the times, add {key} = {{time_s = "{times[0]}"}} to the [[run]].'
        findings.append(Finding("column-unused", f"{name}: the column {times[0]!r} was not used. {cure}"))
    taken = [table.headers[column] for column in POLAR if column in table.headers]
    angles = [*taken, *filter(looks_like_angle, table.unused_headers)]
    if angles and "length_mm" in table and not _has_both_angles(table):
        first, second, *_ = (*angles, "...")
        message = (
            f"{name}: no use was made of {' and '.join(map(repr, angles))}. If the instrument is a tracker, name both "
            f'of its angles in the [[run]], as in {key} = {{azimuth_deg = "{first}", zenith_deg = "{second}"}}.'
        )
        findings.append(Finding("column-unused", message, "warning" if len(angles) > 1 else "note"))
    return findings


def _has_both_angles(table: InputTable) -> bool:
    return "azimuth_deg" in table and ("zenith_deg" in table or "elevation_deg" in table)
