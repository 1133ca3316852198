"""The bridge from the exact machine to the product's types."""

from mmt import ErrorMap, Machine, Run, identify


def machine_of(exact):
    return Machine.from_travel(exact.chain, *exact.travel, step_mm=exact.step, reference_mm=exact.reference)


def map_of(exact):
    return ErrorMap(machine=machine_of(exact), values=exact.values())


def runs_of(exact_runs):
    return [
        Run(station=run.station, readings_mm=run.readings, lengths_mm=run.lengths, offset_mm=tuple(run.offset))
        for run in exact_runs
    ]


def identified(exact, exact_runs, **settings):
    return identify(machine_of(exact), runs_of(exact_runs), **settings)


def codes(result):
    return [finding.code for finding in result.findings]
