import errno
import json
import os
import random
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from gidf_cli.base import interrupt
from gidf_cli.fits import kernel
from gidf_cli.runs import journal
from gidf_cli.runs.folder import FORMAT, RunFolder
from gidf_cli.runs.journal import Journal
from gidf_cli.search.driver import Driver
from gidf_cli.uncertainty.inputs import Inputs
from tests.helpers import SMALL, is_running, sets, table_bytes, wait_for, write

MODEL = """
import pathlib, time
def f(d, u):
    with open(pathlib.Path(__file__).with_name("calls"), "a") as log:
        print(d, u, file=log)
    time.sleep(0.01)
    return d + (1 - d) * 2 * u
"""


def calls():
    return len(Path("calls").read_text().splitlines())


@pytest.fixture
def costly():
    write("model.py", MODEL)
    return write("e.toml", SMALL + 'python = "model.py:f"\nvectorized = false')


def test_kills_end_in_the_same_tables_and_nothing_is_paid_for_twice(study, spawn, costly):
    longer, rng = sets(optimizer__generations=6), random.Random(0)
    study("optimize", costly, *longer, "--out", "whole")
    needed, words = calls(), ["optimize", costly, *longer, "--out", "broken"]
    write("calls", "")
    for kill in range(6):
        process, goal = spawn(*words, "--workers", 1 + kill % 2, "--no-plots"), calls() + rng.randrange(not kill, 15)
        wait_for(lambda goal=goal: calls() >= goal)
        time.sleep(rng.uniform(0, 0.02 if kill % 5 else 0.06))
        process.kill()
        assert process.wait() == -signal.SIGKILL
        words = ["resume", "broken"]
    study("resume", "broken")
    assert table_bytes("broken") == table_bytes("whole")
    assert needed <= calls() <= needed + 9  # one in flight for each worker at each kill


@pytest.mark.parametrize(
    "optimizer",
    ["{method='ga',population=20,generations=9}", "{budget=2e4}", "{method='surrogate',budget=30,front_size=5}"],
)
def test_every_optimizer_resumes_from_any_checkpoint(study, monkeypatch, optimizer):
    write("e.toml", SMALL + 'formulas.f = "d + (1 - d) * 2 * u^2"')
    words = ["optimize", "e.toml", *sets(optimizer=optimizer, objectives__subject_to='["prob(f > 1.5) < 0.1"]')]
    steps = len(study(*words, "--out", "whole").rows("history"))
    record = Driver._accept

    def record_and_stop(driver, state):
        record(driver, state)
        interrupt.request("Stopped.", signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(Driver, "_accept", record_and_stop)
        study(*words, "--out", "broken", status=143)
        for _ in range(steps - 1):
            study("resume", "broken", status=143)
    study("resume", "broken")
    assert table_bytes("broken") == table_bytes("whole")
    with np.load("broken/checkpoint.npz", allow_pickle=False) as saved:
        assert all(array.dtype != object for array in saved.values())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_the_children_and_says_how_to_resume(study, spawn, stop):
    write("e.toml", SMALL + 'command = ["sh", "-c", "echo $$ > \'{{here}}/pid\'; sleep 600"]')
    process = spawn("optimize", "e.toml", "--out", "my run", "--workers", 1)
    wait_for(lambda: Path("pid").exists() and Path("pid").read_text())
    assert "another process" in study("resume", "my run", status=2).err
    process.send_signal(stop)
    said = process.communicate(timeout=60)[1]
    wait_for(lambda: not is_running(int(Path("pid").read_text())))
    if stop != signal.SIGKILL:
        assert (process.returncode, RunFolder(Path("my run")).summary()["status"]) == (128 + stop, "stopped")
        assert "gidf resume 'my run'" in said


def test_the_time_limit_stops_cleanly(spawn, costly):
    process = spawn("optimize", costly, *sets(optimizer__generations=1e6), "--max-time", "2s")
    assert "Stopped by the time limit" in process.communicate(timeout=60)[1]
    assert process.returncode == 128 + signal.SIGALRM


def test_a_finished_run_can_be_extended(study):
    write("e.toml", SMALL + 'formulas.f = "d + (1 - d) * 2 * u"')
    study("optimize", "e.toml", "--out", "short")
    study("optimize", "e.toml", *sets(optimizer__generations=9), "--out", "long")
    study("resume", "short", *sets(optimizer__generations=9))
    assert table_bytes("short") == table_bytes("long")
    for method, budget, levels in (("adaptive", 3000, "[0.1,0.9]"), ("surrogate", 30, "[0.9]")):
        study(
            "optimize",
            "e.toml",
            "--set",
            f"optimizer={{method='{method}',budget={budget},tolerance=0,front_size=3}}",
            *sets(objectives__quantiles=levels),
            "--out",
            method,
        )
        spent = study("resume", method, *sets(optimizer__budget=2 * budget)).summary["evaluations"]["search"]
        assert 1.5 * budget < spent <= 2 * budget


def test_a_learner_that_is_killed_and_loses_its_fits_round_off_pays_for_nothing_again(
    study, spawn, costly, monkeypatch
):
    """Its next batch would be another on another processor, so the checkpoint must name the batch before it is run."""
    changes = sets(
        optimizer="{budget=40,tolerance=0}", objectives__quantiles="[0.9]", validation__samples=0, model__noisy="false"
    )
    write("calls", "")
    process = spawn("optimize", costly, *changes, "--out", "run", "--workers", 1, "--no-plots")
    wait_for(lambda: calls() >= 24)
    process.kill()
    process.wait()
    monkeypatch.setattr(kernel, "_JITTER", 1e-9)
    assert len(study("resume", "run", "--workers", 1).rows("evaluations")) == 40
    assert calls() <= 41  # one was in flight


def test_resume_refuses_what_would_not_belong_together(study, costly):
    study("optimize", costly, *sets(optimizer__generations=1), "--out", "run")
    assert "can only grow" in study("resume", "run", *sets(validation__samples=0), status=2).err
    assert "[sampling] changed" in study("resume", "run", *sets(sampling__samples=9), status=2).err
    write("model.py", MODEL.replace("2 * u", "3 * u"))
    assert "model.py changed" in study("resume", "run", status=2).err
    assert "model.py changed" in study("reeval", "run").err
    summary = Path("run/summary.json")
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"format": FORMAT + 1}))
    assert "newer" in study("resume", "run", status=2).err


def test_a_full_disk_and_its_torn_line_lose_only_the_work_in_flight(study, costly, monkeypatch):
    study("optimize", costly, "--out", "whole")
    needed, append = calls(), Journal._append
    write("calls", "")

    def fill_up(journal, path, line):
        if calls() > 70:
            append(journal, path, line[:20])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        append(journal, path, line)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "_append", fill_up)
        assert "No space left" in study("optimize", costly, "--out", "broken", "--workers", 1, status=1).err
    study("resume", "broken")
    assert (table_bytes("broken"), calls()) == (table_bytes("whole"), needed + 1)


def test_runs_in_one_second_get_their_own_folders():
    assert len({RunFolder.create(None, "same").path for _ in range(20)}) == 20


def test_a_run_that_moved_with_its_model_still_opens(study):
    write("old/model.py", "def f(d, u): return d + u")
    study("optimize", write("old/e.toml", SMALL + 'python = "model.py:f"'), "--out", "old/runs/a")
    Path("old").rename("new")
    study("reeval", "new/runs/a")
    Path("new/runs/a").rename("alone")
    assert "--set folder=" in study("resume", "alone", status=2).err
    assert len(study("resume", "alone", *sets(folder="new", optimizer__generations=4)).rows("history")) == 4


def test_a_file_system_without_locks_gets_a_warning(study, costly, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert any("has no locks" in warning for warning in study("optimize", costly).summary["warnings"])


@pytest.mark.parametrize("vectorized", ["false", "true"])
def test_a_resume_that_rounds_differently_pays_for_nothing_again(study, costly, monkeypatch, vectorized):
    monkeypatch.setattr(journal, "_BATCH_SECONDS", 0)
    words = [
        "optimize",
        costly,
        *sets(model__vectorized=vectorized, model__noisy="false"),
        "--workers",
        1,
        "--out",
        "run",
    ]

    def stop(folder, tables, summary):
        if summary["status"] == "done":
            interrupt.request("Stopped.", signal.SIGTERM)
            interrupt.check()

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "write", stop)
        study(*words, status=143)
    Path("run/checkpoint.npz").unlink()
    paid, exact = calls(), Inputs.from_unit
    monkeypatch.setattr(Inputs, "from_unit", lambda *args: np.nextafter(exact(*args), 9))
    study("resume", "run", "--workers", 1)
    assert calls() == paid


def test_only_round_off_at_the_same_place_is_a_twin():
    first = Journal(Path("journal"))
    first.record(np.array([1e-12, 5e6]).tobytes(), {"f": 1.0}, 1.0, 7)
    first.close()
    again = Journal(Path("journal"))
    assert again.recall_twin(7, np.nextafter([1e-12, 5e6], 0)) == {"f": 1.0}
    assert again.recall_twin(8, np.array([1e-12, 5e6])) is None
    assert again.recall_twin(7, np.array([1.000001e-12, 5e6])) is None
