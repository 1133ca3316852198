"""The bridge from the exact machine to the product's types."""

from mmt import ErrorMap, Machine


def machine_of(exact):
    return Machine.from_travel(exact.chain, *exact.travel, step_mm=exact.step, reference_mm=exact.reference)


def map_of(exact):
    return ErrorMap(machine=machine_of(exact), values=exact.values())
