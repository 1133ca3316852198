"""``python -m benchmarks [NAME ...]`` prints the figures of docs/methods/benchmarks.md."""

import importlib
import sys

from threadpoolctl import threadpool_limits

if __name__ == "__main__":
    for name in sys.argv[1:] or ("solving", "monte_carlo", "planning", "gcode", "logs", "commands"):
        print(f"--- {name}", flush=True)
        module = importlib.import_module(f"benchmarks.{name}")  # first, since the limit reaches only loaded libraries
        with threadpool_limits(1):
            module.main()
