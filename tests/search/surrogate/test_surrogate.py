from dataclasses import replace

import numpy as np
import pytest

from benchmarks import solvers
from benchmarks.blackbox import hidden
from benchmarks.design import CASES, with_scatter
from benchmarks.oracle import designs_of
from gidf_cli import api
from tests.helpers import NORMAL, UNIT, run, sets, table_bytes, write

SETTINGS = {"design": {"d": {"bounds": [0, 1]}}, "uncertain": {"u": UNIT}, "objectives": {"quantiles": [0.1, 0.9]}}


def test_fitted_values_are_marked_and_their_intervals_hold_the_truth():
    found = run(
        "optimize",
        lambda d, u: np.abs(d - 0.4) + u * (1.5 - d) ** 3,
        **SETTINGS,
        optimizer={"method": "surrogate", "budget": 50, "front_size": 20},
    )
    table = found.tables["pareto"]
    truth = np.abs(table["d"] - 0.4) + 0.9 * (1.5 - table["d"]) ** 3
    assert set(table["source"]) == {"surrogate"}
    assert ((table["q_0.9_lo"] <= truth) & (truth <= table["q_0.9_hi"])).mean() > 0.85
    assert not found.summary["fit"]["poor"]


def test_a_poor_fit_says_so_and_real_validation_runs_when_asked():
    optimizer = {"method": "surrogate", "budget": 60, "front_size": 4}
    found = run(
        "optimize", lambda d, u: np.sin(9999 * d * u), **SETTINGS, optimizer=optimizer, validation={"samples": 50}
    )
    assert any(warning.startswith("POOR FIT") for warning in found.summary["warnings"])
    assert set(found.tables["pareto"]["source"]) == {"model"}
    assert found.summary["evaluations"]["validation"] == 50 * len(found.tables["pareto"]["id"])


CURVED = with_scatter(CASES["curved_limits"], 1)


def solved(settings, function, out=None, **model):
    return api.run(api.from_dict(settings | {"model": model}, function), out=out)


def test_a_study_reuses_another_with_other_bounds_and_a_changed_model_is_refused():
    settings, function = hidden(CURVED | {"optimizer": {"method": "surrogate", "budget": 50}})
    first = solved(settings, function, "first")
    assert function.calls == len(first.tables["evaluations"]["x_1"]) <= 50
    safer = replace(CASES["curved_limits"], risk=1e-4)
    settings, function = hidden(with_scatter(safer, 2) | {"optimizer": {"method": "surrogate", "budget": 6}})
    design = designs_of(solved(settings, function, reuse=["first"]).tables["pareto"], "x")[0]
    assert function.calls <= 6
    assert [safer.true_risk(design, limit, 2**14) for limit in (0, 1)] == pytest.approx([1e-4] * 2, rel=0.1)
    with pytest.raises(api.InputError, match="changed since"):
        solved(settings, lambda x: x, reuse=["first"])


def test_a_users_own_table_is_reused_and_a_wrong_one_is_noticed():
    rows = np.random.default_rng(0).random((40, 2))
    write("old.csv", "run;u;d;f\n" + "".join(f"a;{u};{d};{(d - 0.3) ** 2 + u}\n" for d, u in rows))
    settings = SETTINGS | {
        "seed": 1,
        "objectives": {"quantiles": [0.9]},
        "optimizer": {"method": "surrogate", "budget": 1},
    }
    found = solved(settings, lambda d, u: (d - 0.3) ** 2 + u, reuse="old.csv")
    assert found.tables["pareto"]["d"][0] == pytest.approx(0.3, abs=0.002)
    assert "has changed" in solved(settings, lambda d, u: d + u + 1, reuse="old.csv").summary["warnings"][-1]


def test_noise_that_depends_on_the_design():
    """q(f, 0.9) = (d - 1)^2 + 1.28 d is least at d = 0.36, and the mean at 1."""
    settings = {
        "seed": 1,
        "design": {"d": {"bounds": [0, 2]}},
        "objectives": {"quantiles": [0.9]},
        "optimizer": {"method": "surrogate", "budget": 250},
    }
    best = solved(
        settings, lambda d, seed: (d - 1) ** 2 + d * np.random.default_rng(seed).normal(), noisy=True, vectorized=False
    ).tables["pareto"]
    truth = (best["d"][0] - 1) ** 2 + 1.2816 * best["d"][0]
    assert truth < 1.0  # the best is 0.87, and the mean's optimum gives 1.28
    assert best["q_0.9_lo"][0] < truth < best["q_0.9_hi"][0]


def test_it_keeps_a_margin_from_where_the_model_fails():
    settings = SETTINGS | {
        "seed": 1,
        "objectives": {"minimize": "mean(f)"},
        "optimizer": {"method": "surrogate", "budget": 60},
    }
    best = solved(settings, lambda d, u: np.where(d < 0.4, np.nan, d + u), on_failure="worst").tables["pareto"]
    assert 0.4 < best["d"][0] < 0.47


@pytest.mark.parametrize(("method", "budget"), [("surrogate", 60), ("adaptive", 1000)])
def test_evaluations_in_flight_give_the_same_tables_for_any_workers(study, method, budget):
    write(
        "model.py",
        "import random, time\ndef f(d, u):\n    time.sleep(random.random() / 1000)\n    return (d - 0.3) ** 2 + u",
    )
    text = "seed = 1\ndesign.d.bounds = [0, 1]\nuncertain.u = { dist = 'uniform', bounds = [0, 1] }\n"
    text += "objectives.quantiles = [0.9]\nmodel = { python = 'model.py:f', vectorized = false }"
    changes = sets(optimizer__method=method, optimizer__budget=budget, optimizer__parallel=8)
    for workers in (1, 3):
        found = study("optimize", write("e.toml", text), *changes, "--workers", workers, "--out", workers)
    assert table_bytes("1") == table_bytes("3")
    assert float(found.rows("pareto")[0]["d"]) == pytest.approx(0.3, abs=0.02)


KINKED = {
    "design": {"d": {"bounds": [1, 9], "scatter": {"std": 0.05}}, "metal": {"choices": ["steel", "alloy"]}},
    "uncertain": {"u": {"dist": "gumbel", "mean": 2, "cov": 0.1}},
    "objectives": {"minimize": {"cost": 'd * where(metal == "alloy", 3, 1)'}, "subject_to": "prob(peak > 0) <= 1e-5"},
}


def test_a_formula_with_a_kink_is_applied_to_fits_of_the_models_own_outputs():
    def margins(d, metal, u):
        return {"g": [u - d * (2 if metal == "alloy" else 1), -1.0]}

    found = run(
        "optimize", {"vectorized": False, "formulas": {"peak": "max(g)"}}, margins, **KINKED, optimizer={"budget": 40}
    )
    best = found.tables["pareto"]
    assert (best["metal"][0], best["verdict"][0], best["source"][0]) == ("steel", "met", "surrogate")
    assert 3.7133 * 0.9995 < best["d"][0] < 3.7133 * 1.005
    assert not found.summary["warnings"]


@pytest.mark.parametrize("name", ["one_in_a_million", "buck_scaled"])
def test_a_solver_gets_a_safe_design_and_a_verdict_with_nothing_set_but_the_budget(name):
    found = solvers.trial((name, "plain", 1, 300, None))
    assert solvers.is_solved(found)
    assert found["runs"] < 120


PLANE = {
    "design": {"d": {"bounds": [0, 9]}},
    "uncertain": {"u": NORMAL},
    "objectives": {"minimize": {"size": "d"}, "subject_to": {"risk": "prob(f > 0) <= 1e-3"}},
}


@pytest.mark.parametrize(("tolerance", "reason"), [(0.0025, "converged"), (0, "budget")])
def test_a_tolerance_of_0_spends_the_budget(tolerance, reason):
    optimizer = {"budget": 30, "tolerance": tolerance}
    summary = run("optimize", {"vectorized": False}, lambda d, u: u - d, **PLANE, optimizer=optimizer).summary
    assert (summary["ended"]["reason"], summary["evaluations"]["search"] == 30) == (reason, reason == "budget")
    assert summary["verdict"]["best"] == "met"


def test_where_no_design_is_safe_it_says_broken_and_gives_the_nearest():
    found = run("optimize", {"vectorized": False}, lambda d, u: u + (d - 4) ** 2 - 2, **PLANE, optimizer={"budget": 60})
    assert found.summary["verdict"]["best"] == "broken"
    assert found.tables["pareto"]["d"][0] == pytest.approx(4, abs=0.1)


def test_a_front_under_a_far_chance_constraint_is_met_and_safe():
    objectives = {"minimize": {"a": "d[0]", "b": "d[1]"}, "subject_to": {"risk": "prob(f > 0) <= 1e-6"}}
    table = run(
        "optimize",
        {"vectorized": False},
        lambda d, u: u - d.sum(),
        design={"d": {"bounds": [0, 6], "size": 2}},
        uncertain={"u": NORMAL},
        objectives=objectives,
        optimizer={"budget": 60, "front_size": 5},
    ).tables["pareto"]
    assert set(table["verdict"]) == {"met"}
    assert table["a"] + table["b"] == pytest.approx([4.7534 + 0.02] * 5, abs=0.022)
    assert np.ptp(table["a"]) > 4


@pytest.mark.parametrize(
    ("changes", "method", "why"),
    [({}, "surrogate", "one evaluation a call"), ({"optimizer__budget": 50_000}, "adaptive", "a fit cannot learn")],
)
def test_the_plan_says_which_method_a_solver_gets_and_why(gidf, changes, method, why):
    write("model.py", "def f(d, u): return d + u")
    text = "design.d.bounds = [0, 1]\nuncertain.u = { dist = 'uniform', bounds = [0, 1] }\n"
    text += "objectives.quantiles = [0.9]\nmodel = { python = 'model.py:f', vectorized = false }"
    told = " ".join(gidf("check", write("e.toml", text), *sets(**changes)).out.split())
    assert f'Method: "{method}", because' in told
    assert why in told


def test_a_rare_inner_value_of_a_discrete_input_is_run_before_any_verdict():
    settings = PLANE | {"uncertain": {"u": {"values": [0, 1, 2], "weights": [49, 2, 49]}}}
    found = run(
        "optimize",
        {"vectorized": False},
        lambda d, u: 1.5 if u == 1 else u / 2 - d,
        **settings,
        optimizer={"budget": 24},
    )
    assert found.summary["verdict"]["best"] != "met"
    assert 1 in found.tables["evaluations"]["u"]


def test_a_problem_with_nine_possible_runs_is_decided():
    settings = PLANE | {"design": {"d": {"choices": [1, 2, 3]}}, "uncertain": {"u": {"values": [0, 1.5, 2.5]}}}
    table = run("optimize", {"vectorized": False}, lambda d, u: u - d, **settings, optimizer={"budget": 40}).tables[
        "pareto"
    ]
    assert (table["d"][0], table["verdict"][0]) == (3, "met")


def test_a_solver_that_always_passes_is_met_only_as_far_as_its_runs_can_count():
    for risk, verdict in ((0.1, "met"), (0.001, "undecided")):
        objectives = {"minimize": {"size": "d"}, "subject_to": f"prob(f > 0.5) <= {risk}"}
        found = run(
            "optimize",
            {"vectorized": False},
            lambda d, u: 0.0,
            **PLANE | {"objectives": objectives},
            optimizer={"budget": 60},
        )
        assert found.summary["verdict"]["best"] == verdict


def test_many_runs_in_flight_leave_room_for_the_verdict():
    found = run(
        "optimize", {"vectorized": False}, lambda d, u: u - d, **PLANE, optimizer={"budget": 30, "parallel": 16}
    )
    assert found.summary["verdict"]["best"] == "met"


def test_an_output_too_small_to_square_is_refused_with_its_cure():
    with pytest.raises(api.RunError, match="other units"):
        run("optimize", {"vectorized": False}, lambda d, u: 1e-160 * (u - d), **PLANE, optimizer={"budget": 24})
