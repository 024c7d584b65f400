import itertools

import numpy as np
import pytest
from scipy import stats

from benchmarks.oracle import designs_of, mv4_quality
from benchmarks.problems import problem
from gidf_cli.search.adaptive.screen import strata_edges
from tests.helpers import NORMAL, UNIT, run, shipped

NORMALS = {"u": {"dist": "normal", "mean": 0, "std": 1, "size": 2}}


def test_mv4_from_a_million_evaluations():
    function, settings = problem("mv4")
    found = run("optimize", function, **settings, optimizer={"budget": 1_000_000}, validation={"samples": 0})
    assert mv4_quality(designs_of(found.tables["pareto"])) > 0.93


def test_the_screen_follows_a_tail_that_moves_with_the_design():
    """The tail turns many times over the range, and the anchors cannot span the kink. The quantile is known."""

    def model(d, u):
        along = np.cos(40 * d) * u[:, 0] + np.sin(40 * d) * u[:, 1]
        return np.maximum(along - 1, 0) + 3 * d

    objectives = {"minimize": {"risk": "q(f, 0.99)"}, "maximize": {"reach": "d"}}
    found = run(
        "optimize",
        model,
        design={"d": {"bounds": [0, 1]}},
        uncertain=NORMALS,
        objectives=objectives,
        optimizer={"budget": 1_000_000},
    )
    archive = found.tables["archive"]
    errors = archive["risk"] - (stats.norm.ppf(0.99) - 1 + 3 * archive["d"])
    assert np.ptp(archive["d"]) > 0.95
    assert abs(errors.mean()) < 0.03
    assert errors.min() > -0.15


def test_cells_cover_the_pool_and_are_single_at_the_rank():
    edges = strata_edges(10_000, (9, 9989), False, 200)
    assert 150 < len(edges) <= 200
    assert {0, 9, 10, 9989, 9990} <= set(edges.tolist())


@pytest.mark.parametrize("method", ["adaptive", "surrogate"])
@pytest.mark.parametrize("budget", [40, 137])
def test_the_budget_is_never_exceeded(method, budget):
    calls = []

    def model(d, u):
        calls.append(len(d))
        return (d - 0.3) ** 2 + u[:, 0] / 9

    settings = {"design": {"d": {"bounds": [0, 1]}}, "uncertain": NORMALS, "validation": {"samples": 0}}
    objectives = {"minimize": "mean(f) + std(f)", "subject_to": "prob(f > 2) <= 0.1"}
    optimizer = {"method": method, "budget": budget, "tolerance": 0}
    found = run("optimize", model, **settings, objectives=objectives, optimizer=optimizer)
    assert budget / 2 < sum(calls) == found.summary["evaluations"]["search"] <= budget


def test_the_cantilever():
    table = shipped("cantilever", optimizer__budget=3_000_000).tables["pareto"]
    assert table["area"][table["feasible"]].min() == pytest.approx(9.52, rel=0.01)


def test_integers_and_maximising():
    settings = {
        "design": {"k": {"bounds": [0, 20], "integer": True}, "x": {"bounds": [-1, 1]}},
        "uncertain": {"u": UNIT},
    }
    model, objectives = {"formulas": {"f": "u - (k - 6.8)^2 - x^2"}}, {"maximize": {"low": "q(f, 0.1)"}}
    table = run("optimize", model, **settings, objectives=objectives, optimizer={"budget": 50_000}).tables["pareto"]
    assert (table["k"][0], table["low"][0]) == (7, pytest.approx(0.06, abs=0.01))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("method", "budget"), [("adaptive", 30_000), ("surrogate", 40)])
def test_an_output_that_ignores_the_inputs(method, budget):
    settings = {
        "design": {"d": {"bounds": [0, 1]}},
        "uncertain": NORMALS,
        "objectives": {"minimize": {"cost": "mean(f)"}},
    }
    found = run(
        "optimize", lambda d, u: (d - 0.4) ** 2 + 1 / 3, **settings, optimizer={"method": method, "budget": budget}
    )
    assert found.tables["pareto"]["d"][0] == pytest.approx(0.4, abs=0.01)
    assert "POOR" not in str(found.summary["warnings"])


@pytest.mark.parametrize("optimizer", [{}, {"method": "surrogate", "budget": 80}])
def test_discrete_values_are_chosen_for_the_far_tail_that_a_small_sample_cannot_see(optimizer):
    """The load's quantile is 5.1993. Plates are the cheaper strength, so 15 of them and a little trim carry it."""
    found = run(
        "optimize",
        {"formulas": {"g": "u - plates/3 - trim"}},
        design={"plates": {"bounds": [1, 40], "integer": True}, "trim": {"bounds": [0, 0.3]}},
        uncertain={"u": NORMAL},
        objectives={"minimize": {"cost": "plates + 4*trim"}, "subject_to": "prob(g > 0) <= 1e-7"},
        optimizer=optimizer,
    )
    best = found.tables["pareto"]
    assert best["plates"][0] == 15
    assert best["trim"][0] == pytest.approx(stats.norm.isf(1e-7) - 5, abs=0.015)


def test_a_basin_that_only_a_small_sample_prefers_is_given_up():
    """At the left the spread is large: the cost is 1 + z there, and 4.5 + z/10 at the right, for the deviate z."""
    found = run(
        "optimize",
        {"formulas": {"g": "(1 - 0.9*side)*u + 1 + 3.5*side + 40*(side*(1 - side))^2 - size"}},
        design={"side": {"bounds": [0, 1]}, "size": {"bounds": [0, 10]}},
        uncertain={"u": NORMAL},
        objectives={"minimize": {"cost": "size"}, "subject_to": "prob(g > 0) <= 1e-9"},
    )
    assert found.tables["pareto"]["cost"][0] == pytest.approx(5.08, abs=0.03)


def test_a_front_with_discrete_values_meets_a_far_bound():
    found = run(
        "optimize",
        {"formulas": {"g": "u + reach - plates/2"}},
        design={"plates": {"bounds": [1, 20], "integer": True}, "reach": {"bounds": [0, 1]}},
        uncertain={"u": NORMAL},
        objectives={"minimize": {"cost": "plates"}, "maximize": {"far": "reach"}, "subject_to": "prob(g > 0) <= 1e-7"},
    )
    front = found.tables["pareto"]
    assert front["plates"].tolist() == [11, 12, 13]
    assert front["reach"] == pytest.approx([0.3, 0.8, 1], abs=0.03)
    assert set(front["verdict"]) == {"met"}


def test_a_front_of_cost_against_risk_reaches_the_far_tail():
    front = run(
        "optimize",
        {"formulas": {"m": "x - u"}},
        design={"x": {"bounds": [2, 7]}},
        uncertain={"u": NORMAL},
        objectives={"minimize": {"cost": "x", "p": "prob(m < 0)"}},
        optimizer={"front_size": 12},
    ).tables["pareto"]
    assert front["x"][[0, -1]] == pytest.approx([2, 7])
    assert front["p_search"] == pytest.approx(stats.norm.sf(front["x"]), rel=0.15, abs=0)


def test_a_formula_that_branches_on_a_word_still_has_slopes():
    """For each count and metal, the coating that just carries the load's quantile has a closed form."""
    load = stats.lognorm(0.2, scale=100).isf(1e-9)
    costs = {
        (metal, n): price * n + max((load / (strength * n)) ** 10, 1e-3)
        for metal, strength, price in (("steel", 40, 2.5), ("alloy", 66, 3.75))
        for n in range(1, 10)
    }
    best = run(
        "optimize",
        {"formulas": {"g": 'exp(0.2*u)*100 - n*where(metal == "steel", 40, 66)*coat^0.1'}},
        design={
            "metal": {"choices": ["steel", "alloy"]},
            "n": {"bounds": [1, 9], "integer": True},
            "coat": {"bounds": [1e-3, 1e3], "log": True},
        },
        uncertain={"u": NORMAL},
        objectives={
            "minimize": {"cost": 'n*where(metal == "steel", 2.5, 3.75) + coat'},
            "subject_to": "prob(g > 0) <= 1e-9",
        },
    ).tables["pareto"]
    assert (best["metal"][0], best["n"][0]) == min(costs, key=costs.get)
    assert best["cost"][0] == pytest.approx(min(costs.values()), rel=0.002)


@pytest.mark.parametrize("g", ["maximum(F - R*a*b, 0)", "where(F > R*a*b, 1, 0)", "round(1000*F/(R*a*b))/1000 - 1"])
def test_an_output_that_is_clipped_or_rounded_or_only_passes_or_fails(g):
    """The limit state is linear in normal inputs: a*b must be 19.254, so the least a + 2b is 12.411."""
    best = run(
        "optimize",
        {"formulas": {"g": g}},
        design={"a": {"bounds": [1, 10]}, "b": {"bounds": [1, 10]}},
        uncertain={"F": NORMAL | {"mean": 10}, "R": NORMAL | {"mean": 1, "std": 0.1}},
        objectives={"minimize": {"cost": "a + 2*b"}, "subject_to": "prob(g > 0) <= 1e-5"},
    ).tables["pareto"]
    assert best["verdict"][0] == "met"
    assert best["cost"][0] == pytest.approx(12.411, rel=0.004)


def test_a_knapsack_under_a_risk_gets_the_optimum_of_enumeration():
    rng = np.random.default_rng(0)
    sizes, worths = rng.uniform(10, 60, (2, 14)).round()
    every = np.array(list(itertools.product([0, 1], repeat=14)))
    fits = every @ sizes + stats.norm.isf(1e-3) * 0.15 * np.sqrt(every @ sizes**2) <= 200
    best = run(
        "optimize",
        {"formulas": {"g": "sum(n*sizes*(1 + 0.15*u)) - 200"}, "constants": {"sizes": list(sizes), "w": list(worths)}},
        design={"n": {"bounds": [0, 1], "integer": True, "size": 14}},
        uncertain={"u": NORMAL | {"size": 14}},
        objectives={"maximize": {"worth": "sum(n*w)"}, "subject_to": "prob(g > 0) <= 1e-3"},
    ).tables["pareto"]
    assert best["worth"][0] == (every @ worths)[fits].max()


@pytest.mark.parametrize("level", [0.99, 0.999999])
def test_a_bound_on_a_cvar_is_met(level):
    best = run(
        "optimize",
        {"formulas": {"g": "u - x"}},
        design={"x": {"bounds": [0, 10]}},
        uncertain={"u": NORMAL},
        objectives={"minimize": {"size": "x"}, "subject_to": f"cvar(g, {level}) <= 0"},
    ).tables["pareto"]
    assert best["verdict"][0] == "met"
    assert best["x"][0] == pytest.approx(stats.norm.pdf(stats.norm.ppf(level)) / (1 - level), rel=0.015)


@pytest.mark.parametrize("seed", range(4))
def test_a_black_box_with_no_uncertainty_ends_inside_its_constraint(seed):
    best = run(
        "optimize",
        lambda d: {"cost": d.sum(axis=1), "area": d.prod(axis=1)},
        seed=seed,
        design={"d": {"bounds": [0.1, 5], "size": 3}},
        objectives={"minimize": {"total": "cost"}, "subject_to": "area >= 8"},
    ).tables["pareto"]
    assert best["verdict"].tolist() == ["met"]
    assert best["total"][0] == pytest.approx(6, rel=1e-4)
