import json
import re
import sys
from pathlib import Path

import pytest

from tests.helpers import sets, wait_for, write

BAR = """
seed = 1
[design]
a_very_long_name_of_an_area = { bounds = [50, 400], unit = "mm²" }
[uncertain]
load = { dist = "normal", mean = 30000, cov = 0.1, unit = "N" }
[objectives]
minimize = { section = "a_very_long_name_of_an_area" }
subject_to = { yields = "prob(stress > 300) <= 0.01" }
[units]
stress = "MPa"
[model]
"""
FORMULA = 'formulas.stress = "load / a_very_long_name_of_an_area"'


@pytest.mark.parametrize(
    ("area", "verdict", "status"), [(200, "met", 0), (100, "broken", 3), (123.2635, "undecided", 4)]
)
def test_require_met_gives_the_verdict_as_a_status(study, area, verdict, status):
    words = ["analyze", write("e.toml", BAR + FORMULA), "--at", f"a_very_long_name_of_an_area={area}"]
    words += sets(validation__confidence=0.9999)
    assert study(*words, "--require", "met", status=status).summary["verdict"]["best"] == verdict
    study(*words)


def test_a_run_without_constraints_has_not_met_them(study):
    text = re.sub("subject_to.*", "", BAR) + FORMULA
    assert "no verdict" in study("optimize", write("e.toml", text), "--require", "met", status=4).err


@pytest.mark.parametrize("columns", [40, 80])
def test_no_number_or_name_is_split(gidf, monkeypatch, columns):
    words = [
        "optimize",
        write("e.toml", BAR + FORMULA),
        "--no-plots",
        *sets(objectives__minimize__high='"q(stress, 0.9)"'),
    ]
    words += sets(optimizer__front_size=5, optimizer__budget=200_000, validation__samples=2000)
    gidf(*words, "--out", "run")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setenv("COLUMNS", "1000")
    whole = gidf("status", "run").out
    monkeypatch.setenv("COLUMNS", str(columns))
    narrow = gidf("status", "run").out
    assert {word for word in narrow.split() if word.strip("-")} == {word for word in whole.split() if word.strip("-")}
    assert columns < 80 or max(map(len, narrow.splitlines())) <= columns
    assert "a_very_long_name_of_an_area (mm²)" in narrow


def test_a_study_can_be_watched_from_another_shell_and_its_death_is_seen(gidf, spawn):
    write(
        "model.py",
        """
        import time

        def f(a_very_long_name_of_an_area, load):
            time.sleep(0.25)
            return {"stress": load / a_very_long_name_of_an_area}
        """,
    )
    file = write("e.toml", BAR + 'python = "model.py:f"\nvectorized = false')
    process = spawn("optimize", file, "--out", "run", "--workers", 1, *sets(optimizer__tolerance=0))
    wait_for(lambda: Path("run/summary.json").exists() and json.loads(Path("run/summary.json").read_text()).get("best"))
    told = gidf("status", "run").out
    assert re.search(r"is running.*\nSearch: \d+%, up to .* left\. \d+ runs of the model, 0 failed", told)
    assert re.search(r"Best so far: section = [\d.]+ mm²", told)
    assert gidf("status", "run", "--json").summary["status"] == "running"
    gidf("plot", "run")
    assert "still running" in Path("run/report.html").read_text()
    process.kill()
    process.wait()
    wait_for(lambda: "was killed" in gidf("status", "run").out)
    assert "gidf resume run" in gidf("status", "run").out
