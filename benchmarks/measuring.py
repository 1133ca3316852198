"""Time and memory of a call."""

import statistics
import time
import tracemalloc


def seconds(call, repeats=1):
    """Return the best wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def spread(figures, decimals):
    """Return the median of some figures, with their range if there are several."""
    median, low, high = (f"{pick(figures):,.{decimals}f}" for pick in (statistics.median, min, max))
    return f"{median} ({low} to {high})" if len(figures) > 1 else median


def peak_mb(call):
    """Return the most memory that the call holds at once, its arrays included."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


# A line of Python that gives a process's own peak in MB; the usual count inherits that of its parent.
OWN_PEAK_MB = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e3"
