"""``python -m validation [NAME ...]`` prints the figures of docs/methods/validation.md."""

import importlib
import sys

from threadpoolctl import threadpool_limits

if __name__ == "__main__":
    for name in sys.argv[1:] or (
        "white_noise",
        "trials",
        "rooms",
        "sources",
        "headlines",
        "worn",
        "scattered",
        "logs",
        "any_log",
        "five_axis",
        "safe_plans",
        "pivots",
        "linuxcnc_loop",
        "tasks",
        "workspaces",
        "gantry",
        "real_machines",
    ):
        print(f"--- {name}", flush=True)
        module = importlib.import_module(f"validation.{name}")  # first, since the limit reaches only loaded libraries
        with threadpool_limits(1):
            module.main()
