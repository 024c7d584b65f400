"""The machine's faults are not the model's: after a resume the tables are those of a run that never met them."""

import threading
from collections import namedtuple
from pathlib import Path

import pytest

from gidf_cli.cli import progress
from tests.helpers import table_bytes, wait_for, write

STUDY = """
seed = 1
uncertain.u = { dist = "uniform", bounds = [0, 1] }
bootstrap = { levels = [0.5], samples = 20 }
[model]
command = ["sh", "{{here}}/solve.sh", "{{u}}", "{{here}}"]
outputs.f.regex = '(\\S+)'
on_failure = "worst"
noisy = false
"""


def with_fault(study, fault, status):
    """It strikes the 15th call, past the first trial. The sleep keeps calls from travelling in groups."""
    write("solve.sh", f"sleep 0.02; echo >> $2/calls; if [ $(wc -l < $2/calls) = 15 ]; then {fault}; fi; echo $1")
    return study("bootstrap", write("e.toml", STUDY), "--out", "run", "--workers", 1, status=status)


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        ("echo 'No space left on device' >&2; exit 1", 1, "The disk is full"),
        ("exec no-such-solver", 1, "could not be started"),
        ("kill -9 $$", 0, "killed from outside"),
        ("exit 137", 0, "killed from outside"),
    ],
)
def test_a_resume_makes_the_evaluation_again_and_no_other(study, fault, status, words):
    outcome = with_fault(study, fault, status)
    assert words in outcome.err + outcome.out
    study("resume", "run")
    assert len(Path("calls").read_text()) == 21
    study("bootstrap", "e.toml", "--out", "whole")
    assert table_bytes("run") == table_bytes("whole")


def test_the_models_own_crash_stands(study):
    with_fault(study, "kill -11 $$", 0)
    study("resume", "run", "--set", "model.retries=0")
    assert len(Path("calls").read_text()) == 20


def test_a_disk_with_no_room_is_blamed_whatever_the_program_says(monkeypatch, tmp_path):
    from gidf_cli.models.machine import lacks_space

    for free, blamed in ((0, [True, True]), (4096, [False, True]), (10**9, [False, False])):
        monkeypatch.setattr(
            "shutil.disk_usage", lambda path, free=free: namedtuple("Usage", "total free")(10**10, free)
        )
        assert [lacks_space(tmp_path, has_failed) for has_failed in (False, True)] == blamed


@pytest.mark.parametrize(
    ("damage", "lost"), [(lambda lines: lines[:7], 13), (lambda lines: [lines[0].replace("0.", "1."), *lines[1:]], 1)]
)
def test_a_damaged_journal_is_reported(study, damage, lost):
    with_fault(study, "true", 0)
    journal = Path("run/journal.jsonl")
    journal.write_text("".join(damage(journal.read_text().splitlines(keepends=True))))
    warnings = study("resume", "run", "--set", "model.retries=1").summary["warnings"]
    assert f"damaged: {lost} evaluation(s)" in warnings[0]


def test_silent_work_says_that_it_goes_on(monkeypatch):
    monkeypatch.setattr(progress, "_SILENCE", 0.01)
    lines, said, ended = progress._Log(), [], threading.Event()
    lines.pause, lines._say = 0, lambda line, now: said.append(line)
    threading.Thread(target=lines.break_silences, args=[ended], daemon=True).start()
    wait_for(lambda: said)
    ended.set()
    assert said[0].startswith("still at work after")
