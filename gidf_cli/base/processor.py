"""The processor that code is compiled for. Numba's two variables choose it for the formulas' kernels too."""

import os
from functools import cache

import llvmlite.binding as llvm


@cache
def target() -> tuple[str, str]:
    """Its name, and its features as LLVM lists them."""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    try:
        return name, llvm.get_host_cpu_features().flatten() if features is None else features
    except RuntimeError:  # LLVM cannot tell them on this system
        return name, ""


def has_feature(name: str) -> bool:
    return f"+{name}" in target()[1].split(",")


def is_x86() -> bool:
    return bool(llvm.get_process_triple().startswith("x86_64"))


def knows_intrinsic(declaration: str) -> bool:
    """LLVM gives attributes to an intrinsic that it knows. A call of any other would end the process."""
    return "Function Attrs" in str(llvm.parse_assembly(declaration))
