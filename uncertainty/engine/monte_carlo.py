"""The Monte Carlo engine, for any model: a fixed number of trials, or the adaptive rule of JCGM 101, 7.9.

Trials are cut into tasks whose random numbers depend only on the seed and the task's number, and are
tallied in order. The result is therefore the same on any number of workers and any joblib backend.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from multilat.arrays import Bools, Floats
from multilat.errors import GeometryError, InputError
from uncertainty.engine.statistics import Tally, TrialSummary, numerical_tolerance

MAX_TRIALS = 10_000_000
ADAPTIVE_BATCH = 10_000
_BATCH, _BATCH_BYTES = 250, 100_000_000  # the most trials that a worker solves at once, and their memory
_THREADS = 4  # beyond this they wait for the interpreter, and processes are worth their start
_TASK = 1000  # trials at least, so that sending the model to a worker costs little

# (generator, count) -> (n_outputs, count) results, and which of the trials succeeded
Model = Callable[[np.random.Generator, int], tuple[Floats, Bools]]
Progress = Callable[[int, int], None]  # trials done, and trials due as far as is known


@dataclass(frozen=True, slots=True, kw_only=True)
class MonteCarlo:
    """How many trials to run, and where.

    Attributes
    ----------
    trials : how many; 0 asks for linear propagation instead.
    seed : of the random numbers; one seed gives one result.
    jobs : joblib workers; -1 takes all cores.
    digits : instead of ``trials``, run until this many significant digits are stable.
    validate : run five times closer than ``digits`` (by default one), to judge the linear result.
    """

    trials: int = 10_000
    seed: int = 0
    jobs: int = -1
    digits: int | None = None
    validate: bool = False

    def __post_init__(self) -> None:
        if not (self.trials == 0 or 10 <= self.trials <= MAX_TRIALS):
            raise InputError(
                f"Cannot run {self.trials:,} trials. Give 10 to {MAX_TRIALS:,}, or 0 for the linear result."
            )
        if self.jobs == 0 or not -1 <= self.jobs <= 1024:
            raise InputError(f"Cannot run on {self.jobs} workers. Give 1 to 1024, or -1 for one per core.")
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Give zero or a positive whole number.")
        if self.digits not in (None, 1, 2):
            raise InputError(f"{self.digits} stable digits of an uncertainty are out of reach. Give 1 or 2.")
        if self.adaptive and not self.trials:
            raise InputError("Stable digits and validation need Monte Carlo trials.", code="too-few-trials")

    @property
    def adaptive(self) -> bool:
        """Whether the trials run until their statistics are stable."""
        return self.digits is not None or self.validate


def trials_per_batch(trial_bytes: int) -> int:
    """Return how many repetitions of a campaign to solve at once, if each takes so much memory."""
    return max(1, min(_BATCH, _BATCH_BYTES // trial_bytes))


def run_trials(
    model: Model,
    settings: MonteCarlo,
    *,
    batch: int = 1000,
    coverage: float = 0.95,
    watched: Bools | slice = slice(None),
    progress: Progress | None = None,
) -> TrialSummary:
    """Run a model ``batch`` trials at a time. The adaptive rule waits for the ``watched`` outputs only."""
    size = min(max(batch, _TASK), ADAPTIVE_BATCH)
    total = Tally()
    brief = effective_n_jobs(settings.jobs) <= _THREADS or (settings.trials <= ADAPTIVE_BATCH and not settings.adaptive)
    workers = Parallel(settings.jobs, prefer="threads" if brief else "processes", return_as="generator", batch_size=1)
    with _thread_pools().limit(limits=1), workers as parallel:

        def run(first_task: int, trials: int) -> Iterator[tuple[Floats, int]]:
            counts = np.diff([*range(0, trials, size), trials]).tolist()
            due = total.trials + total.failed + trials
            tasks = (delayed(_task)(model, settings.seed, first_task + i, n, batch) for i, n in enumerate(counts))
            for outputs, failed in parallel(tasks):
                total.add(outputs, failed)
                if progress:
                    progress(total.trials + total.failed, due)
                yield outputs, failed
            if total.trials < max(2, total.failed):
                raise GeometryError(
                    f"{total.failed} of {total.trials + total.failed} Monte Carlo trials found no solution: the layout "
                    "is too weak for the declared sources. Check [uncertainty], or add stations."
                )

        if not settings.adaptive:
            for _ in run(0, settings.trials):
                pass
            return total.summary(coverage)
        batches = []
        for number in range(MAX_TRIALS // ADAPTIVE_BATCH):
            tally = Tally()
            for outputs, failed in run(number * -(-ADAPTIVE_BATCH // size), ADAPTIVE_BATCH):
                tally.add(outputs, failed)
            one, summary = tally.summary(coverage), total.summary(coverage)
            batches.append([one.mean, one.standard_uncertainty, one.low, one.high])
            tolerance = numerical_tolerance(summary.standard_uncertainty, settings.digits or 1)
            if number:
                scatter = np.std(batches, axis=0, ddof=1).max(axis=0) / np.sqrt(len(batches))
                if np.all((2 * scatter <= tolerance / (5 if settings.validate else 1))[watched]):
                    break
        return summary


def _task(model: Model, seed: int, number: int, count: int, batch: int) -> tuple[Floats, int]:
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(number,))))
    np.empty(2**21)  # once it has freed a block this large, glibc keeps the batches' memory instead of mapping it anew
    # One thread sums in one order, and trials that run away are counted, not announced.
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        results = [model(rng, min(batch, count - start)) for start in range(0, count, batch)]
    outputs = np.hstack([outputs for outputs, _ in results])
    sound = np.concatenate([converged for _, converged in results]) & np.isfinite(outputs).all(axis=0)
    return outputs[:, sound], int(np.count_nonzero(~sound))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
