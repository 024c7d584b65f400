"""gidf on other Pythons, on ARM under qemu, and on Windows under Wine. It needs Debian on x86-64, and micromamba.

python -m trials.platforms [versions] [arm] [windows]

Interpreters come from conda-forge, and are kept in .platforms/ for the next time.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from tests.helpers import ROOT
from trials.journey import Journey

HOME = ROOT / ".platforms"
UV = [sys.executable, "-m", "uv"]
VERSIONS = [
    ("3.11", "lowest-direct"),
    ("3.11", "highest"),
    ("3.12", "highest"),
    ("3.13", "highest"),
    ("3.14", "highest"),
]
KERNEL_TESTS = ["tests/formula/test_kernel.py", "tests/stats/test_statistics.py", "tests/models/test_shortlist.py"]
KERNEL_CHOICE = "(agree_with_numpy or selection or keeping or sort or very_quantiles)"
ARM_PROCESSORS = {  # qemu's options, and LLVM's: under qemu it would read the host's /proc/cpuinfo
    "without SVE": ("neoverse-n1", "neoverse-n1", "+neon"),
    "with SVE": ("max,sve256=on,pauth=off", "neoverse-v1", "+neon,+sve"),
}


def run(*command: object, **options: object) -> None:
    subprocess.run(list(map(str, command)), check=True, **options)


def install_debian(*packages: str) -> None:
    if subprocess.run(["dpkg", "--status", *packages], capture_output=True).returncode:
        as_root = ["sudo"] if os.geteuid() else []
        run(*as_root, "apt-get", "update", "-qq")
        run(*as_root, "apt-get", "install", "-y", "-qq", "--no-install-recommends", *packages)


def conda_python(platform: str, version: str) -> Path:
    if not (prefix := HOME / f"{platform}-{version}").exists():
        if not shutil.which("micromamba"):
            sys.exit("This needs micromamba on the PATH: https://mamba.readthedocs.io")
        options = ["-q", "-y", "-p", prefix, "--platform", platform, "-c", "conda-forge"]
        run("micromamba", "create", *options, f"python={version}", env=os.environ | {"CONDA_OVERRIDE_GLIBC": "2.36"})
    return prefix


def install_wheel(*options: object, also: tuple[str, ...] = ()) -> None:
    (wheel,) = (HOME / "dist").glob("*.whl")
    run(*UV, "pip", "install", "-q", "--reinstall-package", "gidf-cli", *options, wheel, *also)


@contextlib.contextmanager
def step(name: str) -> Iterator[None]:
    began = time.monotonic()
    yield
    print(f"{name}: passed in {time.monotonic() - began:.0f} s", flush=True)


def walk(name: str, journey: Journey) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in (journey.readme_example, journey.every_command, journey.program_study):
            with step(f"{name}, {part.__name__.replace('_', ' ')}"):
                part()


def versions() -> None:
    for version, resolution in VERSIONS:
        venv = HOME / f"venv-{version}-{resolution}"
        run(*UV, "venv", "-q", "--clear", "--python", conda_python("linux-64", version) / "bin/python", venv)
        run(*UV, "pip", "install", "-q", "--python", venv, "--resolution", resolution, "-r", ROOT / "pyproject.toml")
        install_wheel("--python", venv)
        walk(f"Python {version}, {resolution} dependencies", Journey([str(venv / "bin/python")], dict(os.environ)))


def arm() -> None:
    install_debian("qemu-user-static", "libc6-arm64-cross")
    prefix = conda_python("linux-aarch64", "3.12")
    target = ["--python-version", "3.12", "--python-platform", "aarch64-manylinux_2_28"]
    install_wheel(*target, "--target", prefix / "lib/python3.12/site-packages", also=("pytest", "hypothesis"))
    for name, (emulated, compiled_for, features) in ARM_PROCESSORS.items():
        python = ["qemu-aarch64-static", "-L", "/usr/aarch64-linux-gnu", "-cpu", emulated, prefix / "bin/python3.12"]
        environment = os.environ | {"NUMBA_CPU_NAME": compiled_for, "NUMBA_CPU_FEATURES": features}
        with step(f"ARM {name}, the kernels against their plain twins"):
            run(*python, "-m", "pytest", "-q", *KERNEL_TESTS, "-k", KERNEL_CHOICE, cwd=ROOT, env=environment)


def windows() -> None:
    install_debian("wine", "wine64", "binutils-mingw-w64-x86-64")
    prefix = conda_python("win-64", "3.11")  # from 3.12 on, `platform` calls a function that Wine 8 lacks
    target = ["--python-version", "3.11", "--python-platform", "x86_64-pc-windows-msvc"]
    install_wheel(*target, "--target", prefix / "Lib/site-packages")
    # Wine 8 lacks the library from which Rust, and so pydantic, draws random numbers.
    (exports := HOME / "bcryptprimitives.def").write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
    run("x86_64-w64-mingw32-ld", "-m", "i386pep", "--shared", "-e", "0", exports, "-o", prefix / "bcryptprimitives.dll")
    environment = os.environ | {
        "WINEPREFIX": str(HOME / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b",
        "WINEPATH": "Z:" + str(prefix / "Library/bin").replace("/", "\\"),
    }
    walk("Windows", Journey(["wine", str(prefix / "python.exe")], environment))


if __name__ == "__main__":
    trials = {trial.__name__: trial for trial in (versions, arm, windows)}
    shutil.rmtree(HOME / "dist", ignore_errors=True)
    run(*UV, "build", "-q", "--wheel", "--out-dir", HOME / "dist", ROOT)
    for chosen in sys.argv[1:] or trials:
        trials[chosen]()
