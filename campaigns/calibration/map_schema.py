"""The entries in which a record holds an error map."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

from campaigns.calibration.packed_arrays import pack, unpack
from mmt.model.error_map import ErrorMap
from mmt.model.machine import Machine
from mmt.model.map_terms import MapTerm, TermKind
from mmt.model.patterns import Patterns
from mmt.model.rotary_axis import RotaryAxis
from multilat.arrays import Floats, Vector

_PLAIN_NUMBERS = 20_000  # up to which an array stays a list


def _plain_or_packed(array: Floats) -> Any:
    return array.tolist() if array.size <= _PLAIN_NUMBERS else pack(array)


Array = Annotated[Floats, PlainValidator(unpack), PlainSerializer(_plain_or_packed)]


class Part(BaseModel):
    """A part of a record, which takes no unknown entries."""

    model_config = ConfigDict(extra="forbid", frozen=True, from_attributes=True)


class _RotaryAxis(Part):
    name: str
    nodes_deg: Array
    centre_mm: Vector
    direction: Vector
    reference_deg: float


class StoredMachine(Part):
    """A ``Machine``."""

    chain: str
    nodes_mm: tuple[Array, Array, Array]
    reference_mm: Vector
    rotary: tuple[_RotaryAxis, ...] = ()
    spindle: tuple[str, ...] = ()

    def machine(self) -> Machine:
        """Return it."""
        entries: dict[str, Any] = {"rotary": tuple(RotaryAxis(**dict(axis)) for axis in self.rotary)}
        return Machine(**dict(self) | entries)


class _Patterns(Part):
    ripple_um: Array
    bending_um: Array | None
    ripple_on_nodes: tuple[bool, bool, bool] = (False, False, False)
    misfit_um: float = Field(default=0.0, ge=0)


class _Term(Part):
    kind: TermKind
    axis: int = Field(ge=0)
    coefficients: Array


class BesideValues(Part):
    """What an ``ErrorMap`` has besides its machine, its values and their covariance."""

    blind: Array | None
    reversal_um: Array | None
    patterns: _Patterns | None = None
    terms: tuple[_Term, ...] = ()
    term_covariance: Array | None = None

    @staticmethod
    def map_entries(error_map: ErrorMap) -> dict[str, Any]:
        """Return these entries of a map."""
        return {name: getattr(error_map, name) for name in BesideValues.model_fields}

    def error_map(self, machine: Machine, values: Floats, covariance: Floats | None) -> ErrorMap:
        """Return the whole map."""
        return ErrorMap(
            machine=machine,
            values=values,
            covariance=covariance,
            blind=self.blind,
            reversal_um=self.reversal_um,
            patterns=Patterns(**dict(self.patterns)) if self.patterns else None,
            terms=tuple(MapTerm(**dict(term)) for term in self.terms),
            term_covariance=self.term_covariance,
        )
