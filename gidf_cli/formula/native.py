"""LLVM text to callable machine code, cached on disk.

A cache entry is named by a hash of the text, the CPU and LLVM's version. It is written atomically
and opens with a checksum, so processes may share the folder, and a damaged entry is compiled again.
"""

import ctypes
import hashlib
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from gidf_cli.base.files import atomic
from gidf_cli.base.processor import has_feature, target

_KERNEL = ctypes.CFUNCTYPE(None, *[ctypes.c_uint64] * 6)
_lock = threading.Lock()
_loaded: dict[str, tuple[int, Any]] = {}


def register_lanes() -> int:
    """How many doubles one of this CPU's vector registers holds."""
    return 8 if has_feature("avx512f") else 4 if has_feature("avx") else 2


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = target()
    family = llvm.Target.from_triple(llvm.get_process_triple())
    return family.create_target_machine(cpu=cpu, features=features, opt=2, codemodel="jitdefault", jit=True)


def _cache_folder() -> Path:
    if chosen := os.environ.get("GIDF_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gidf")


def _object_code(text: str, interleave: bool, path: Path) -> bytes:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            return stored[32:]
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    # LLVM saves registers by finishing one chain of results before it starts the next. The switch is process-wide.
    llvm.set_option("gidf", f"-misched-regpressure={int(not interleave)}")
    try:
        code: bytes = _machine().emit_object(module)
    finally:
        llvm.set_option("gidf", "-misched-regpressure=1")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with atomic(path) as file:
            file.write(hashlib.sha256(code).digest() + code)
    return code


def call(address: int, *arguments: int) -> None:
    """A kernel takes six integers, and runs without the GIL."""
    _KERNEL(address)(*arguments)


def address_of(text: str, interleave: bool) -> int:
    """The address of the function `kernel` in the module `text`. It stays valid for the life of the process.

    `interleave` overlaps long chains of results, at the price of registers. It changes no value.
    """
    key = hashlib.sha256(f"{target()} {llvm.llvm_version_info} {interleave} {text}".encode()).hexdigest()
    with _lock:
        if key not in _loaded:
            code = _object_code(text, interleave, _cache_folder() / f"{key}.kernel")
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[key] = engine.get_function_address("kernel"), engine
        return _loaded[key][0]
