"""python -m benchmarks [GROUP...]"""

import importlib
import os
import platform
import sys
from importlib.metadata import version

GROUPS = (
    "speed",
    "statistics",
    "simulators",
    "drivers",
    "tables",
    "paper",
    "coverage",
    "laws",
    "tails",
    "optimum",
    "cheap",
    "optimizers",
    "costly",
    "solvers",
    "adjoints",
    "fidelities",
    "unlaunched",
    "verdicts",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"There is no group {min(unknown)}. Choose from: {', '.join(GROUPS)}.")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "pymoo"))
    print(f"{os.cpu_count()} CPUs, {platform.machine()}, Python {platform.python_version()}, {libraries}")
    for group in sys.argv[1:] or GROUPS:
        print(f"\n| {group} | measured | target | |\n|---|---|---|---|")
        importlib.import_module(f"benchmarks.{group}").main()
