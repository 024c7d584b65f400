"""A newcomer's commands, run by any Python that has gidf. `platforms.py` runs them on each system."""

import csv
import json
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

import psutil

from tests.helpers import table_bytes, wait_for, write

SOLVER = """
import os, subprocess, sys, time
home, width, load = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
open(os.path.join(home, "calls", os.urandom(8).hex()), "w").close()
if width < 0.7:  # it hangs, and so does a child of its own
    subprocess.run([sys.executable, "-c", "import time; time.sleep(600)", "a-child-of-the-solver"])
print("stress =", load / width)
"""
PROGRAM = r"""
seed = 1
design.width.bounds = [0.5, 2]
uncertain.load = { dist = "normal", mean = 1, std = 0.1 }
objectives = { minimize = { size = "width" }, subject_to = { risk = "prob(stress > 1) <= 0.01" } }
optimizer = { budget = 40, parallel = 2 }
[model]
command = ["{{python}}", "{{here}}/my solver.py", "{{here}}", "{{width}}", "{{load}}"]
outputs.stress = { file = "stdout", regex = 'stress = (\S+)' }
timeout = 6
on_failure = "worst"
"""
BEST_MASS = 4.9655  # of the README's arm, as the README prints it


class Journey:
    """It works in the current folder."""

    def __init__(self, python: Sequence[str], environment: dict[str, str]) -> None:
        self.command, self.environment = [*python, "-m", "gidf_cli"], environment

    def start(self, *words: str) -> subprocess.Popen[str]:
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([*self.command, *words], env=self.environment, text=True, errors="replace", **pipes)

    def gidf(self, *words: str) -> str:
        process = self.start(*words)
        out, err = process.communicate()
        assert process.returncode == 0, f"gidf {' '.join(words)}:\n{out}{err}"
        return out

    def readme_example(self) -> None:
        self.gidf("init", "--example", "arm")
        assert json.loads(self.gidf("optimize", "arm.toml", "--out", "arm", "--json"))["verdict"]["best"] == "met"
        with open("arm/pareto.csv") as table:
            assert abs(float(next(csv.DictReader(table))["mass"]) / BEST_MASS - 1) < 0.01
        assert "<svg" in (page := Path("arm/report.html").read_text()) or "<img" in page

    def every_command(self) -> None:
        for name in ("starter", "python", "program", "mv4_n1", "mv4_terms", "mv1_belief", "bumps_envelope"):
            self.gidf("init", "--example", name)
            self.gidf("check", f"{name}.toml", *(["--for", "belief"] if "belief" in name else []))
        for words in (
            "optimize python.toml --workers 2",
            "analyze arm --sensitivity",
            "optimize mv4_n1.toml --set optimizer.generations=3 --out front",
            "reeval front",
            "compare front front",
            "bootstrap mv4_n1.toml --at d=4.65",
            "belief mv1_belief.toml",
            "compose mv4_terms.toml",
            "envelope bumps_envelope.toml",
            "extremes mv4_n1.toml",
        ):
            self.gidf(*words.split(), "--no-plots")
        self.gidf("plot", "front")
        self.gidf("schema")

    def program_study(self) -> None:
        """Two workers, a timeout, a kill, Ctrl-C and two resumes end with the tables of an unbroken run."""
        write("a folder/my solver.py", SOLVER)
        write("a folder/e.toml", PROGRAM)
        (calls := Path("a folder/calls")).mkdir()
        options = ("--workers", "2", "--no-plots")
        self.gidf("optimize", "a folder/e.toml", "--out", "whole", *options)
        assert "timeout" in Path("whole/evaluations.csv").read_text()
        needed = len(list(calls.iterdir()))
        for words, stop in (
            (("optimize", "a folder/e.toml", "--out", "broken"), signal.SIGKILL),
            (("resume", "broken"), signal.SIGINT),
        ):
            goal, process = len(list(calls.iterdir())) + needed // 4, self.start(*words, *options)
            wait_for(lambda goal=goal: len(list(calls.iterdir())) >= goal, seconds=300)
            process.send_signal(stop)
            told = process.communicate()[1]
            assert stop == signal.SIGKILL or (process.returncode == 130 and "gidf resume" in told), told
            wait_for(lambda: not _solvers())
        self.gidf("resume", "broken", *options)
        assert table_bytes("broken") == table_bytes("whole")
        assert len(list(calls.iterdir())) <= 2 * needed + 4  # two in flight at each stop


def _solvers() -> list[psutil.Process]:
    words = ("my solver.py", "a-child-of-the-solver")
    found = psutil.process_iter(["cmdline"])
    return [process for process in found if any(word in " ".join(process.info["cmdline"] or ()) for word in words)]
