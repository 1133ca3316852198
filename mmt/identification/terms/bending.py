"""Bending: errors of the linear axes that change with the positions of the other two. The map corrects it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mmt.identification.terms.term import CorrectedTerm, Found, Part
from mmt.model.error_map import ErrorMap
from mmt.model.machine import Machine
from mmt.model.map_terms import bending_shapes, shapes_of
from multilat.arrays import Floats
from multilat.errors import Finding, two_digits

_DECAY = 0.5  # of a shape's amplitude from degree to degree: an elastic body bends smoothly


@dataclass(frozen=True, kw_only=True)
class Bending(CorrectedTerm):
    """A smooth field of translations, such as the sag of a bridge; or the tilts of axes under those that they carry.

    The size is the rms over the volume: of the field's length in µm, or of all tilts together in µrad.
    """

    source: ClassVar[str] = "bending"
    flexible: ClassVar[bool] = True
    of_rotations: bool

    @property
    def cause(self) -> Hashable:
        """See ``Term``."""
        return Bending

    def parts(self, machine: Machine) -> list[Part]:
        """See ``CorrectedTerm``."""
        errors, degrees = bending_shapes(machine)
        own = np.flatnonzero((errors % 6 >= 3) == self.of_rotations)
        amplitudes = _DECAY ** degrees[own].sum(axis=1)
        in_volume = shapes_of(machine, "bending").undirected(machine.grid_mm(7))[:, own] * amplitudes
        return [Part("bending", 0, own, amplitudes / max(np.sqrt(np.sum(in_volume**2) / len(in_volume)), 1e-9))]

    def finding(self, found: Found) -> Finding:
        """See ``Term``."""
        return Finding(
            "bending",
            f"The machine bends, by about {two_digits(bending_rms_um(found.error_map))} um rms: the errors of an axis "
            "change with the positions of the others, as when a bridge sags or an axis tilts under its load. The map "
            "corrects that in predictions, points, grids and G-code. The profiles are those on the lines through the "
            "reference position, and tables of them leave the bending in the machine.",
        )


def bending_um(error_map: ErrorMap, points_mm: Floats) -> Floats:
    """Return the (n, 3) moves that a map's bending gives the end of the last linear axis."""
    machine = error_map.machine.linear_axes()
    rigid = ErrorMap(machine=machine, values=np.zeros(machine.n_values))
    return replace(rigid, terms=tuple(term for term in error_map.terms if term.kind == "bending")).error_um(points_mm)


def bending_rms_um(error_map: ErrorMap) -> float:
    """Return the rms length of those moves over the volume, about their mean."""
    return float(np.sqrt(bending_um(error_map, error_map.machine.grid_mm(7)).var(axis=0).sum()))
