"""Habits of models that would give a wrong number without a word."""

import numpy as np
import pytest

from gidf_cli import api
from tests.helpers import NORMAL, run

TWO = {"design": {"t": {"bounds": [1, 4], "size": 2}}, "uncertain": {"u": NORMAL}, "at": {"t": [1, 2]}}
RISK = {"objectives": {"minimize": {"m": "sum(t)"}, "subject_to": {"risk": "prob(f > 9) <= 0.01"}}}
SAMPLED = {"analyze": {"budget": 20_000}}


@pytest.mark.parametrize("command", ["optimize", "analyze", "bootstrap"])
@pytest.mark.parametrize(
    "function",
    [
        lambda t, u: (10 + u) / np.sum(t),
        lambda t, u: t[:, 0] + np.cumsum(10 + u),
        lambda t, u: t[:, 0] * (u + 5) / np.linalg.norm(u + 5),
    ],
)
def test_mixed_rows_stop_any_run(function, command):
    with pytest.raises(api.RunError, match=r"mixes the rows.*vectorized = false"):
        run(command, function, **TWO, **RISK, **SAMPLED, optimizer={"budget": 50_000}, bootstrap={"levels": [0.5]})


def test_single_precision_is_not_taken_for_mixing_and_the_check_keeps_to_the_budget():
    rows = []

    def function(t, u):
        rows.append(len(u))
        return (1000 + t.sum(axis=1) + u) * (1 + 1e-7 * (len(u) % 3))

    summary = run("analyze", function, **TWO, analyze={"budget": 2000, "report": {"m": "mean(f)"}}).summary
    assert (summary["warnings"], summary["repeats"]) == ([], 20)
    assert 1000 < sum(rows) <= 2000


def test_kept_state_leaves_no_verdict():
    gain = [1.0]

    def function(t, u):
        gain[0] *= 1.01
        return gain[0] * (3 + 0.1 * u)

    summary = run("analyze", function, **TWO, **RISK, **SAMPLED).summary
    assert "keep state" in summary["warnings"][0]
    assert summary["verdict"]["word"] == "undecided"


HANGING = """
seed = 1
uncertain.x = { dist = "uniform", bounds = [0, 1] }
bootstrap = { levels = [0.5], samples = 8 }
sampling.method = "sobol"
[model]
python = "model.py:f"
vectorized = false
noisy = false
timeout = 2
"""


def test_a_function_that_hangs_holding_the_gil_is_ended_and_named(study):
    write("model.py", "def f(x):\n    return sum(range(10**14))")
    assert "ran past the timeout of 2 s" in study("bootstrap", write("e.toml", HANGING), status=1).err
    write("model.py", "def f(x):\n    return x")
    assert study("bootstrap", "e.toml").summary["status"] == "done"
