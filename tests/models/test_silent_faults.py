"""Habits of models that would give a wrong number without a word."""

import numpy as np
import pytest
from scipy.stats import norm

from gidf_cli import api
from gidf_cli.assess.sensitivity import is_round_off
from tests.helpers import NORMAL, analysed, run, write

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
    assert (summary["warnings"], summary["repeats"]) == ([], 24)
    assert 1000 < sum(rows) <= 2000


def test_kept_state_leaves_no_verdict():
    gain = [1.0]

    def function(t, u):
        gain[0] *= 1.01
        return gain[0] * (3 + 0.1 * u)

    summary = run("analyze", function, **TWO, **RISK, **SAMPLED).summary
    assert "keep state" in summary["warnings"][0]
    assert summary["verdict"]["best"] == "undecided"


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


@pytest.mark.parametrize(
    ("weights", "bad"),
    [([0.6, 1e-5, 0.4], 1), ([0.5, 1e-7, 0.2, 1e-4, 0.3, 1e-9], 1), ([0.5, 1e-7, 0.2, 1e-4, 0.3, 1e-9], 3)],
)
def test_a_rare_value_in_the_middle_of_a_list_is_reached(weights, bad):
    uncertain = {"state": {"values": list(range(len(weights))), "weights": weights}, "u": NORMAL}
    model = {"formulas": {"g": f"where(state == {bad}, 1, 6.5) - u"}}
    value = analysed({"p": "prob(g < 0)"}, model, uncertain=uncertain)["p"][0]
    assert value == pytest.approx(weights[bad] / sum(weights) * norm.sf(1) + norm.sf(6.5), rel=0.1)


def test_a_rare_row_of_paired_data_is_reached_with_its_pair():
    write("seas.csv", "h,t,w\n1,5,0.5\n2,9,0.000001\n3,6,0.5\n")
    uncertain = {name: {"data": "seas.csv", "column": name, "weights": "w", "paired": True} for name in "ht"}
    model = {"formulas": {"g": "where(h * t == 18, where(h == 2, 1, 7), 7) - u"}}
    value = analysed({"p": "prob(g < 0)"}, model, uncertain=uncertain | {"u": NORMAL})["p"][0]
    assert value == pytest.approx(1e-6 * norm.sf(1), rel=0.1)


def test_a_correlation_that_buries_a_rare_value_is_told():
    uncertain = {"state": {"values": [0, 1, 2], "weights": [0.6, 1e-5, 0.4]}, "u": NORMAL}
    experiment = api.from_dict({"uncertain": uncertain, "correlation": [{"between": ["state", "u"], "rho": 0.5}]})
    assert "state: a rare value" in experiment.remarks.warnings[0]


def test_a_moment_that_does_not_exist_has_an_open_interval():
    uncertain = {"k": {"dist": "normal", "mean": 2, "std": 0.8}, "loss": {"dist": "pareto", "b": 0.9}, "u": NORMAL}
    report = {"loss": "mean(f)", "sag": "std(g)", "fine": "std(h)"}
    found = analysed(report, {"formulas": {"f": "loss", "g": "10 / k", "h": "exp(u / 2)"}}, uncertain=uncertain)
    assert [np.isinf(found[name][2]) for name in report] == [True, True, False]


def test_round_off_is_told_from_a_small_variation():
    a, b = np.random.default_rng(1).normal(size=(2, 2000))
    assert all(map(is_round_off, [(a + 192.53) - a, (a + b) - a - b]))
    assert not any(map(is_round_off, [1e-15 * a, 1e9 + 1e-3 * a, 1.0 * (a > 0), 1e-12 * (a > 0), 0 * a]))


def test_round_off_gets_no_indices():
    model = {"formulas": {"flat": "(a + 192.53) - a", "real": "a + 0 * b"}}
    found = run("analyze", model, uncertain={"a": NORMAL, "b": NORMAL}, analyze={"budget": 50_000, "sensitivity": True})
    table = found.tables["sensitivity"]
    assert {name for name, total in zip(next(iter(table.values())), table["total"]) if total > 0} == {"real"}


@pytest.mark.parametrize(
    "body",
    [
        "return 10.0 * ((10 + u) / np.sum(t) > 1) + 0 * u",
        "return (5 + u) * (0.5 if np.any(u > 3) else 1)",
        "stored['n'] = stored.get('n', 0) + len(u)\n    return (5 + u) / (1 + (stored['n'] > 100))",
    ],
)
def test_what_shows_only_in_the_runs_own_batches_leaves_no_verdict(body):
    write("model.py", f"import numpy as np\nstored = {{}}\ndef f(t, u):\n    {body}")
    settings = TWO | RISK | {"analyze": {"budget": 50_000}}
    try:
        summary = api.run(
            api.from_dict({"seed": 1, "model": {"python": "model.py:f"}} | settings), "analyze", workers=1
        ).summary
    except api.RunError as error:  # the first check may meet it by chance
        summary = {"warnings": [str(error)], "verdict": {"best": "undecided"}}
    assert any("mixes the rows" in text for text in summary["warnings"])
    assert summary["verdict"]["best"] == "undecided"


def test_two_uncommon_words_together_are_reached_by_the_learner():
    uncertain = {name: {"values": list("abc"), "weights": [0.5, 0.02, 0.48]} for name in "sk"} | {"u": NORMAL}
    settings = {"uncertain": uncertain, "objectives": {"subject_to": "prob(f < 0) <= 1e-4"}, "analyze": {"budget": 100}}
    found = run("analyze", {"vectorized": False}, lambda s, k, u: (-2 if s == k == "b" else 4.5) - u, **settings)
    assert found.summary["verdict"]["best"] != "met"
