import csv
import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gidf_cli.base import interrupt
from gidf_cli.cli.app import main

# GIDF_FUZZ=50000 turns the quick seeded properties into a long search.
_FUZZ = int(os.environ.get("GIDF_FUZZ", 0))
settings.register_profile(
    "gidf",
    derandomize=not _FUZZ,
    max_examples=_FUZZ or 100,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("gidf")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def summary(self):
        return json.loads(self.out)

    def rows(self, name):
        """A table by the standard library's reader, not by gidf's."""
        with open(Path(self.summary["run"], f"{name}.csv"), encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gidf(capfd, monkeypatch):
    """Runs the command line in this process, and checks its exit status.

    It has one worker unless `--workers` is given, since each takes half a second to start.
    """
    monkeypatch.setattr("gidf_cli.base.limits.usable_cpus", lambda: 1)

    def run(*words, status=0):
        handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
        monkeypatch.setattr(sys, "argv", ["gidf", *map(str, words)])
        try:
            with pytest.raises(SystemExit) as ended:
                main()
        finally:
            interrupt.clear()
            for number, handler in handlers.items():
                if signal.getsignal(number) is not handler:
                    signal.signal(number, handler)
        outcome = Outcome(ended.value.code or 0, *capfd.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def study(gidf):
    """A command with its summary as JSON and no pictures."""
    return lambda *words, status=0: gidf(*words, "--json", "--no-plots", status=status)


@pytest.fixture
def spawn():
    """Starts gidf as a process of its own, and ends it with the test."""
    started = []

    def start(*words):
        command = [sys.executable, "-m", "gidf_cli", *map(str, words)]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
