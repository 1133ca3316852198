"""Turbo PMAC's compensation tables. An entry is added to the desired position, and a table wraps round."""

import textwrap

import numpy as np

from campaigns.compensation.controllers.draft import (
    Draft,
    Request,
    as_stored,
    reversal_left,
    spaced_from,
    spacings_mm,
)
from mmt.model.machine import NO_OFFSET
from multilat.arrays import UM_PER_MM
from multilat.errors import Finding, InputError

_MOST_ROWS = 500
_PER_COUNT = 16  # entries are in sixteenths of a count
_SPARE = 2  # entries between the two ends, so that an overshoot at one does not read the other


def draft(request: Request) -> Draft:
    """Return the commands that define a table for each of the motors 1 to 3, whose zero is machine zero."""
    options = request.options
    if options.counts_per_mm is None or not all(abs(counts) >= 1 for counts in options.counts_per_mm):
        raise InputError("Turbo PMAC's tables are in counts. Give those of X, Y and Z with --counts-per-mm.")
    counts_per_mm = np.array(options.counts_per_mm)
    fine = request.axis_tables(most=_MOST_ROWS)
    spacings = np.rint(spacings_mm(fine) * np.abs(counts_per_mm)).clip(1).astype(int)
    tables = spaced_from(fine, NO_OFFSET, spacings / np.abs(counts_per_mm))
    tables, lines = as_stored(tables, 1 / _PER_COUNT / np.abs(counts_per_mm)), []
    for axis in (2, 1, 0):  # the controller wants the highest motor first
        places = np.rint(tables.lines_mm[axis] * counts_per_mm[axis] / spacings[axis]).astype(int)
        values = -tables.errors_um[axis][:, axis] / UM_PER_MM * counts_per_mm[axis] * _PER_COUNT
        order = np.argsort(places)
        places, values = np.arange(places.min() - 1, places.max() + _SPARE), np.pad(values[order], 1, mode="edge")
        # The first entry lies one spacing from zero, negative positions follow the positive, and zero comes last.
        entries = np.rint(values[np.argsort((places - 1) % len(places))]).astype(int)
        lines += [f"#{axis + 1}", f"DEFINE COMP {len(entries)},{len(entries) * spacings[axis]}"]
        lines += textwrap.wrap(" ".join(map(str, entries)), 72, break_on_hyphens=False)
    text = (
        "Download pmac-comp.pmc with no compensation table, and no gather, rotary, look-ahead, torque or backlash "
        "buffer defined. Motors 1, 2 and 3 must be X, Y and Z, at zero counts in machine zero. Power PMAC takes "
        "another format."
    )
    findings = (Finding("loading", text, "note"), *reversal_left(request.error_map, "the backlash setting"))
    files = {"pmac-comp.pmc": "\n".join([*lines, "I51=1", ""])}
    return Draft(files=files, table=tables, findings=findings, comments=dict.fromkeys(files, "; {text}"))
