"""Points and normals in users' tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from campaigns.tables import Table
from mmt.error_map import OutsideMapError
from multilat.arrays import Floats, Ints


def numbers(table: Table, name: str) -> Floats:
    """Return an optional column, as NaN where it is absent."""
    return table.numbers(name) if name in table else np.full(len(table), np.nan)


def vectors(table: Table, names: Sequence[str | None]) -> Floats:
    """Return optional columns side by side; ``None`` stands for a component that is zero."""
    return np.column_stack([numbers(table, name) if name else np.zeros(len(table)) for name in names])


def unit_normals(table: Table, names: Sequence[str | None]) -> Floats:
    """Return the (n, 3) normals, scaled to unit length."""
    normals = vectors(table, names)
    lengths = np.linalg.norm(normals, axis=1)
    if (bad := ~(lengths > 0)).any():
        listed = ", ".join(filter(None, names))
        raise table.error(int(bad.argmax()), None, f"there is no normal. Give {listed}, pointing out of the material.")
    return np.asarray(normals / lengths[:, None])


@contextmanager
def within_map(table: Table, rows: Ints | None = None) -> Iterator[None]:
    """Name the row of a point that the map does not cover."""
    try:
        yield
    except OutsideMapError as error:
        index = error.index if rows is None else int(rows[error.index])
        raise table.error(index, None, f"{error} Check --work-offset too.") from None
