"""Limits on input, and what this process may use of the machine."""

import itertools
import os
from contextlib import suppress
from pathlib import Path

from gidf_cli.base.errors import InputError
from gidf_cli.base.system import total_memory

EXPERIMENT_BYTES = 1_000_000
TABLE_BYTES = 500_000_000
FORMULA_LENGTH = 20_000
FORMULA_NESTING = 100
FORMULA_OPERATIONS = 200_000
VECTOR_SIZE = 1_000
SAMPLES = 100_000_000
POPULATION = 1_000_000
LEVELS = 10_000
STEPS = 100_000
REPLICATES = 1_000_000

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_OWN_GROUPS, _GROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_RANK_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def _cgroup_numbers(controller: str, *names: str) -> list[list[int]]:
    """The numbers in some files of this process's control group and of each group above it.

    Version 1 has a tree for each controller. Version 2 has one tree, whose controller is "".
    """
    found = []
    with suppress(OSError, ValueError):
        for _, controllers, own in (line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()):
            if controller not in controllers.split(","):
                continue
            for tree, group in itertools.product({controllers, controller}, (Path(own[1:]), *Path(own[1:]).parents)):
                with suppress(OSError, ValueError):
                    texts = [(_GROUP_ROOT / tree / group / name).read_text() for name in names]
                    found.append([int(word) for text in texts for word in text.split()])
    return found


def rank_among_copies() -> tuple[int, int]:
    """This process's rank and the count of ranks, if mpirun or srun started it. Otherwise (0, 1)."""
    for names in _RANK_VARIABLES if not os.environ.get("GIDF_EVERY_RANK") else ():
        rank, count = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and (count.isdecimal() or int(rank) > 0):
            return int(rank), int(count) if count.isdecimal() else int(rank) + 1
    return 0, 1


def usable_cpus() -> int:
    """The least of the CPU affinity, the container's quota and the batch scheduler's allocation."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    quotas = _cgroup_numbers("", "cpu.max") + _cgroup_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    counts += [-(-quota // period) for quota, period in quotas if quota > 0]
    counts += [int(value) for name in _CPU_VARIABLES if (value := os.environ.get(name, "")).isdecimal()][:1]
    return max(1, min(counts))


def require_memory(needed: float, cure: str) -> None:
    """Refuse a plan that needs more bytes than the machine or the control group has."""
    sizes = [total_memory()]
    have = min(
        sizes
        + [
            numbers[0]
            for numbers in _cgroup_numbers("", "memory.max") + _cgroup_numbers("memory", "memory.limit_in_bytes")
        ]
    )
    if needed > have:
        raise InputError(
            f"this plan needs about {needed / 1e9:,.1f} GB of memory, and there are {have / 1e9:,.1f}. {cure}"
        )
