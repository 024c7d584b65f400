"""Limits on input, and what this process may use of the machine."""

import os
from contextlib import suppress
from pathlib import Path

from gidf_cli.base.errors import InputError

EXPERIMENT_BYTES = 1_000_000
TABLE_BYTES = 500_000_000
FORMULA_LENGTH = 20_000
FORMULA_NESTING = 100
FORMULA_OPERATIONS = 200_000
VECTOR_SIZE = 1_000
SAMPLES = 100_000_000
POPULATION = 1_000_000
LEVELS = 10_000
REPLICATES = 1_000_000

_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def _cgroup_numbers(name: str) -> list[list[int]]:
    """The numbers in the file `name` of this process's control group and of each group above it."""
    found = []
    with suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                found.append([int(word) for word in Path("/sys/fs/cgroup", group, name).read_text().split()])
    return found


def usable_cpus() -> int:
    """The least of the CPU affinity, the container's quota and the batch scheduler's allocation."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    counts += [-(-quota // period) for quota, period in _cgroup_numbers("cpu.max")]
    counts += [int(value) for name in _CPU_VARIABLES if (value := os.environ.get(name, "")).isdecimal()][:1]
    return max(1, min(counts))


def require_memory(needed: float, cure: str) -> None:
    """Refuse a plan that needs more bytes than the machine or the control group has."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    have = min(sizes + [numbers[0] for numbers in _cgroup_numbers("memory.max")])
    if needed > have:
        raise InputError(
            f"this plan needs about {needed / 1e9:,.1f} GB of memory, and there are {have / 1e9:,.1f}. {cure}"
        )
