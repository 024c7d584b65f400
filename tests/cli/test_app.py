import json
import os
import pty
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from gidf_cli import __version__
from gidf_cli.base.limits import usable_cpus
from gidf_cli.cli.signals import duration
from tests.helpers import CONFIGS, ROOT, sets

GIDF = [sys.executable, "-m", "gidf_cli"]


def test_init_then_optimize_and_init_never_overwrites(gidf):
    gidf("init", "my beam.toml")
    shown = gidf("optimize", "my beam.toml", *sets(optimizer__budget=5e4, validation__samples=2000), "--no-plots").out
    assert all(word in shown for word in ("knee", "worst_sag", "Run folder: runs/"))
    assert "exists already" in gidf("init", "my beam.toml", status=2).err
    assert 'Did you mean "mv4_n6"' in gidf("init", "--example", "mv4n6", status=2).err


def test_version_schema_and_completion(gidf):
    assert gidf("--version").out == f"gidf {__version__}\n"
    assert json.loads(gidf("schema").out)["$defs"]["Optimizer"]["additionalProperties"] is False
    asked = {"_GIDF_COMPLETE": "complete_bash", "COMP_WORDS": "gidf op", "COMP_CWORD": "1"}
    assert subprocess.run(GIDF, env=os.environ | asked, capture_output=True, text=True).stdout.split() == ["optimize"]


def test_help_imports_nothing_heavy():
    imported = subprocess.run(
        [sys.executable, "-X", "importtime", *GIDF[1:], "--help"], capture_output=True, text=True
    ).stderr
    assert "typer" in imported
    assert "numpy" not in imported


def test_a_terminal_gets_a_bar():
    ours, theirs = pty.openpty()
    command = [*GIDF, "optimize", CONFIGS / "mv4_n1.toml", "--no-plots", "--json", *sets(validation__samples=0)]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm", "LANG": "C.UTF-8"}
    )
    assert json.loads(done.stdout)["status"] == "done"
    assert "━" in os.read(ours, 100_000).decode(errors="replace")


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1.5h", 5400), ("45 m", 2700), ("1:30:00", 5400), ("1-00:00:10", 86_410)]
)
def test_lengths_of_time(text, seconds):
    assert duration(text) == seconds


def test_the_schedulers_allocation_is_honoured(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert usable_cpus() == 1


def test_the_wheel_carries_the_examples_and_the_page():
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()], cwd=ROOT, check=True)
    zipfile.ZipFile(next(Path().glob("*.whl"))).extractall("site")
    code = "import gidf_cli.cli.starter as s; print(s.examples()['mv4_n6'])"
    found = subprocess.run([sys.executable, "-c", code], cwd="site", capture_output=True, text=True).stdout
    assert Path(found.strip()).resolve() == Path("site/gidf_cli/examples/mv4_n6.toml").resolve()
    assert Path("site/gidf_cli/report/picker.js").exists()
