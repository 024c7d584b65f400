"""The report, drawn by a second process that loads Matplotlib while the study runs.

    python -m gidf_cli.cli.painting

reads a run folder from standard input, draws it, and prints what could not be drawn, both as JSON.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from gidf_cli.base.limits import usable_cpus
from gidf_cli.base.system import APART


def _draw(folder: Path, processes: int) -> list[str]:
    try:
        from gidf_cli.report.page import write_report
        from gidf_cli.runs.folder import RunFolder

        return write_report(RunFolder(folder), "png", processes)
    except Exception as error:
        return [f"The report could not be made ({error}). The tables are whole. Try gidf plot."]


class Painter:
    """With one CPU, or with Matplotlib loaded already, it draws in this process."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        if usable_cpus() > 1 and "matplotlib" not in sys.modules:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    text=True,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    **APART,
                )

    def draw(self, folder: Path) -> list[str]:
        """Returns what could not be drawn, in words."""
        if self._process is not None:
            with suppress(OSError, ValueError):
                faults: list[str] = json.loads(self._process.communicate(json.dumps(str(folder)))[0])
                return faults
        return _draw(folder, 1)

    def close(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()


if __name__ == "__main__":
    import gc

    gc.disable()
    import gidf_cli.report.page  # noqa: F401
    from gidf_cli.report.style import warm_up

    warm_up()
    if request := sys.stdin.read():
        os.write(1, json.dumps(_draw(Path(json.loads(request)), usable_cpus())).encode())
    os._exit(0)
