"""`analyze` of a solver, against closed forms."""

import signal

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from gidf_cli.assess.learning.loop import Learner
from gidf_cli.base import interrupt
from tests.helpers import NORMAL, run, table_bytes, write


def of_solver(function, size, budget, law=NORMAL, **settings):
    def counted(x):
        calls.append(x)
        return function(x)

    calls, analyze = [], {"budget": budget} | settings.pop("analyze", {})
    found = run(
        "analyze",
        {"vectorized": False},
        function=counted,
        uncertain={"x": law | {"size": size}},
        analyze=analyze,
        **settings,
    )
    assert len(calls) == found.summary["evaluations"]["validation"] <= budget
    return found


def first_row(found):
    return {key: column[0] for key, column in found.tables["analysis"].items()}


def jump(x):
    return 6 - x[3:].sum() / 3**0.5 - 8 * (x[:3].sum() / 3**0.5 > 4.2)


def second_check(x):
    """The worst of two checks in different units. The one in the larger shows only once it fails."""
    return min(1e-3 * (6.5 - x[0]), 100 * (4.4 - (x[1] + x[2]) / 2**0.5))


@pytest.mark.parametrize(("function", "size", "truth"), [(jump, 6, 1.304e-5), (second_check, 4, ndtr(-4.4))])
def test_a_hidden_way_to_fail_is_never_called_met(function, size, truth):
    row = first_row(of_solver(function, size, 100, objectives={"subject_to": "prob(f <= 0) <= 1e-6"}))
    assert row["verdict"] != "met"
    assert row["hi"] > truth / 2


def test_it_stops_when_it_knows_and_says_what_the_verdict_rests_on():
    found = of_solver(lambda x: 4 - x.sum() / 2, 4, 300, objectives={"subject_to": "prob(f < 0) <= 1e-4"})
    assert first_row(found)["value"] == pytest.approx(ndtr(-4), rel=0.03)
    assert found.summary["evaluations"]["validation"] < 60
    assert "MET" in found.summary["verdict"]["sentence"]
    assert "on 8 probes" in found.summary["verdict"]["sentence"]


@pytest.mark.parametrize(
    ("function", "size", "truth"),
    [
        (lambda x: abs(x[0] - x[1]) - 0.05, 2, 2 * ndtr(0.05 / 2**0.5) - 1),
        (lambda x: 2 - x @ x, 6, stats.chi2(6).sf(2)),
    ],
)
def test_a_thin_band_and_a_common_event(function, size, truth):
    row = first_row(of_solver(function, size, 120, analyze={"report": {"p": "prob(f <= 0)"}}))
    assert row["lo"] - 1e-3 <= truth <= row["hi"] + 1e-3
    assert row["hi"] - row["lo"] < 0.1


@pytest.mark.parametrize("penalty", [1e30, 1e6])
def test_a_penalty_value_is_a_failed_run(penalty):
    found = of_solver(
        lambda x: penalty if x[1] > 2.2 else 10 + x[0], 2, 80, analyze={"report": {"p": "prob(f > 13.5)"}}
    )
    assert first_row(found)["value"] == pytest.approx(1 - ndtr(2.2) * ndtr(3.5), rel=0.15)
    assert any("sign of failure" in warning for warning in found.summary["warnings"])


def test_moments_and_indices_come_from_the_fit():
    def ishigami(x):
        return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])

    analyze = {"report": {"m": "mean(f)", "s": "std(f)"}, "sensitivity": True}
    tables = of_solver(ishigami, 3, 200, {"dist": "uniform", "bounds": [-np.pi, np.pi]}, analyze=analyze).tables
    assert tables["analysis"]["value"] == pytest.approx([3.5, 3.7208], abs=0.005 * 3.7208)
    indices = tables["sensitivity"]
    assert indices["total"] == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.005)
    assert (indices["total_hi"] - indices["total_lo"] < 0.03).all()


EXPERIMENT = """
seed = 1
uncertain.x = { dist = "normal", mean = 0, std = 1, size = 9 }
model = { python = "model.py:f", vectorized = false }
objectives.subject_to = { risk = "prob(f < 0) <= 1e-3" }
"""
MODEL = """
import pathlib
def f(x):
    with open(pathlib.Path(__file__).with_name("calls"), "a") as log:
        print(x.tolist(), file=log)
    return 4 - x.sum() / 3
"""


def test_an_untested_fit_gives_no_verdict_and_the_advised_resume_decides(study):
    write("model.py", MODEL)
    first = study("analyze", write("e.toml", EXPERIMENT), "--budget", 40, "--out", "my run", "--workers", 1)
    assert first.rows("analysis")[0]["verdict"] == "undecided"
    advice, budget = first.summary["verdict"]["sentence"].rsplit(" ", 1)
    assert advice.endswith("gidf resume 'my run' --budget")
    assert study("resume", "my run", "--budget", budget).summary["verdict"]["best"] == "met"
    with open("calls") as log:
        calls = log.readlines()
    assert len(set(calls)) + 2 == len(calls) <= int(budget)  # each budget ends with one run made again


def test_an_analysis_that_is_stopped_at_every_step_ends_with_the_same_tables(study, monkeypatch):
    write("model.py", MODEL)
    words, step, steps = ["analyze", write("e.toml", EXPERIMENT), "--workers", 1], Learner.step, []

    def counted(learner, record):
        steps.append(found := step(learner, record))
        return found

    def stopping(learner, record):
        found = step(learner, record)
        interrupt.request("Stopped.", signal.SIGTERM)
        return found

    monkeypatch.setattr(Learner, "step", counted)
    study(*words, "--out", "whole")
    monkeypatch.setattr(Learner, "step", stopping)
    study(*words, "--out", "broken", status=143)
    for _ in steps[1:]:
        study("resume", "broken", status=143)
    study("resume", "broken")
    assert table_bytes("broken") == table_bytes("whole")


def test_a_budget_too_small_for_the_probes_can_be_raised_a_little(study):
    write("model.py", MODEL)
    text = EXPERIMENT.replace(
        'objectives.subject_to = { risk = "prob(f < 0) <= 1e-3" }', 'analyze.report.p = "prob(f < 0)"'
    )
    first = study(
        "analyze",
        write("e.toml", text.replace("size = 9", "size = 16")),
        "--budget",
        40,
        "--out",
        "run",
        "--workers",
        1,
    )
    assert any("No runs have probed" in warning for warning in first.summary["warnings"])
    assert float(study("resume", "run", "--budget", 64).rows("analysis")[0]["value"]) == pytest.approx(
        ndtr(-3), rel=0.05
    )
