"""The screening of a conventional measurement, in terms of its file's rows."""

from collections.abc import Mapping, Sequence

import numpy as np

from campaigns.files.tables import InputTable
from mmt.verification.screening import ContradictionError, Screening, screen, spikes
from multilat.arrays import Floats, Ints
from multilat.errors import Finding, InputError


class ScreenedRows:
    """Keeps the rows of a table that are sound, and says what became of the others."""

    def __init__(self, table: InputTable, unit: str = "um") -> None:
        self.table, self.unit = table, unit
        self.kept = np.ones(len(table), dtype=bool)
        self.findings: list[Finding] = []

    def drop_spikes(self, lines: Sequence[Ints], positions_mm: Floats, readings: Floats) -> None:
        """Leave out the rows whose (n,) or (n, k) readings lie far off the others of their line; NaN is no reading."""
        for rows in lines:
            for column in readings[rows].reshape(len(rows), -1).T:
                if np.isfinite(column).all():
                    self._drop({rows[index]: miss for index, miss in spikes(positions_mm[rows], column).items()})

    def drop_strays(self, rows: Ints, design: Floats, readings: Floats, stated: float) -> float:
        """Leave out the rows that the others contradict, and return the uncertainty of one reading.

        ``rows`` gives the row of each of the (n,) readings, which a model with the (n, k) ``design`` should explain.
        """
        used = self.kept[rows]
        try:
            return self.note(rows[used], screen(design[used], readings[used], stated), stated)
        except ContradictionError as error:
            raise self.refusal(rows[used], error) from None

    def note(self, rows: Ints, screening: Screening, stated: float) -> float:
        """Take over a screening of readings in some ``rows``, and return the uncertainty of one reading."""
        self._drop({rows[index]: miss for index, miss in screening.strays.items()})
        scatter = f"The readings scatter by {screening.scatter:.2f} {self.unit} about the fit"
        if screening.uncertainty > stated:
            message = (
                f"{scatter}, more than the stated {stated:.2g} {self.unit}. The uncertainties were widened to that."
            )
            self.findings.append(Finding("misfit", message, "warning" if screening.scatter > 1.5 * stated else "note"))
        elif np.isfinite(screening.scatter):
            self.findings.append(Finding("scatter", f"{scatter}.", "note"))
        return screening.uncertainty

    def refusal(self, rows: Ints, error: ContradictionError) -> InputError:
        """Return the refusal of readings that contradict each other, given the row of each reading."""
        suspects = np.unique(rows[error.indices])
        numbers = ", ".join(str(self.table.rows[row]) for row in suspects)
        cause = (
            f"a reading is off by {error.size:.4g} {self.unit}, and nothing tells which of the rows {numbers} has it. "
            "Correct the wrong one, or measure there again."
        )
        return self.table.error(suspects[0], None, cause)

    def _drop(self, misses: Mapping[int, float]) -> None:
        for row, miss in misses.items():
            if self.kept[row]:
                message = (
                    f"{self.table.path}, row {self.table.rows[row]}: this reading lies {abs(miss):.4g} {self.unit} "
                    "from what the others show, and was left out. Correct it if it is a typing error."
                )
                self.findings.append(Finding("stray-reading", message))
            self.kept[row] = False
