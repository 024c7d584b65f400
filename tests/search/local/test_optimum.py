import numpy as np
import pytest
from scipy.special import ndtri

from benchmarks.blackbox import hidden
from benchmarks.design import CASES
from benchmarks.oracle import designs_of
from gidf_cli import api
from tests.helpers import NORMAL, run, write


@pytest.mark.parametrize("name", ["islands", "one_in_a_million", "narrow_window"])
@pytest.mark.parametrize("is_black_box", [False, True])
def test_the_optimum_is_reached_and_met(name, is_black_box):
    case, function = CASES[name], None
    settings = case.settings(1)
    if is_black_box:
        settings, function = hidden(settings | {"optimizer": {"budget": 500_000}})
    found = api.run(api.from_dict(settings, function))
    design = designs_of(found.tables["pareto"])[0]
    assert case.true_cost(design) == pytest.approx(case.best, rel=0.005 if is_black_box else 0.002)
    assert case.true_risk(design, 0, 2**16) <= 1.02 * case.risk
    assert found.tables["pareto"]["verdict"].tolist() == ["met"]
    assert found.summary["ended"]["reason"] == "converged"


def test_an_equality_holds_among_badly_scaled_variables():
    """The least variance of a weighted sum has weights in inverse proportion to the variances."""
    table = run(
        "optimize",
        {"formulas": {"f": "1e-9 * (1e6 * a * x + 1e-3 * b * 2 * y)"}},
        design={"a": {"bounds": [0, 1e-6]}, "b": {"bounds": [0, 1e3]}},
        uncertain={"x": NORMAL, "y": NORMAL},
        objectives={"minimize": "std(f)", "subject_to": "1e6 * a + 1e-3 * b == 1"},
    ).tables["pareto"]
    assert 1e6 * table["a"][0] + 1e-3 * table["b"][0] == pytest.approx(1, abs=1e-9)
    assert table["a"][0] == pytest.approx(0.8e-6, rel=0.005)


def test_what_a_constraint_costs_and_which_one_blocks():
    problem = {"design": {"d": {"bounds": [0, 8]}}, "uncertain": {"u": NORMAL}}
    model, limits = {"formulas": {"g": "u - d"}}, {"tight": "q(g, 0.99) <= -1", "loose": "mean(g) <= 0"}
    table = run("optimize", model, **problem, objectives={"minimize": {"cost": "3 * d"}, "subject_to": limits}).tables[
        "constraints"
    ]
    assert table["price"].tolist() == pytest.approx([3, 0], abs=0.01)
    blocked = run(
        "optimize",
        model,
        **problem,
        objectives={"minimize": {"cost": "d"}, "subject_to": limits | {"tight": "q(g, 0.99) <= -7"}},
    )
    assert blocked.tables["constraints"]["shortfall"].tolist() == pytest.approx([ndtri(0.99) - 1, 0], abs=0.05)
    assert blocked.tables["pareto"]["verdict"].tolist() == ["broken"]


def test_the_nearest_design_keeps_to_a_cap_and_evens_out_its_risks():
    """With a + b = 6, the reliability indices a and b / 2 are equal at 2."""
    limits = ["prob(f > 0) <= 1e-4", "prob(g > 0) <= 1e-4", "a + b <= 6"]
    tables = run(
        "optimize",
        {"formulas": {"f": "u - a", "g": "2*v - b"}},
        design={"a": {"bounds": [0, 10]}, "b": {"bounds": [0, 10]}},
        uncertain={"u": NORMAL, "v": NORMAL},
        objectives={"minimize": {"cost": "a + b"}, "subject_to": limits},
    ).tables
    assert [tables["pareto"][name][0] for name in "ab"] == pytest.approx([2, 4], abs=0.05)
    assert tables["constraints"]["shortfall"][2] == 0


def test_a_start_finds_a_needle():
    model = {"formulas": {"f": "u - 5 * exp(-1e4 * sum((d - 0.77)^2))"}}
    problem = {
        "design": {"d": {"bounds": [0, 1], "size": 6}},
        "uncertain": {"u": NORMAL},
        "objectives": {"quantiles": [0.5]},
    }
    write("start.csv", ",".join(f"d_{i + 1}" for i in range(6)) + "\n" + ",".join(["0.773"] * 6))
    for start in ({"d": 0.773}, "start.csv"):
        assert designs_of(
            run("optimize", model, **problem, optimizer={"start": start}).tables["pareto"]
        ) == pytest.approx(0.77, abs=1e-3)


def test_a_model_that_jumps_is_searched_without_slopes():
    table = run(
        "optimize",
        lambda d, u: np.floor(20 * np.abs(d - 0.63)).sum(axis=1) + u,
        design={"d": {"bounds": [0, 1], "size": 3}},
        uncertain={"u": NORMAL},
        objectives={"quantiles": [0.9]},
        optimizer={"budget": 200_000},
    ).tables["pareto"]
    assert np.abs(designs_of(table) - 0.63).max() < 0.05
