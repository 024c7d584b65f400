"""Small inputs on which a wrong number would be easy to give in silence."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

from benchmarks.oracle import mv4_quantiles
from gidf_cli import api
from gidf_cli.problem.dominance import hypervolume
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.sample import Sample
from tests.helpers import NORMAL, UNIT, analysed, run, sets, table_bytes, write

SMALL_GA = {"method": "ga", "population": 20, "generations": 10}


def formulas(**texts):
    return {"formulas": texts}


@pytest.mark.parametrize(
    "text", ["where(sqrt(d - u) > 5, 10, 0)", "not sqrt(d - u) > 5", "minimum(sqrt(d - u), 0)", "0 * sqrt(d - u)"]
)
def test_undefined_stays_undefined(text):
    stated = {"design": {"d": {"bounds": [0, 2]}}, "uncertain": {"u": UNIT}, "optimizer": SMALL_GA}
    objectives = {"minimize": {"size": "d"}, "subject_to": ["prob(g > 5) <= 0.01"]}
    with pytest.raises(api.RunError, match="nan"):
        run("optimize", formulas(g=text), **stated, objectives=objectives)
    found = run("optimize", formulas(g=text) | {"on_failure": "worst"}, **stated, objectives=objectives)
    assert found.tables["pareto"]["d"].min() > 0.97


def test_only_the_branch_that_is_not_taken_may_be_undefined():
    found = analysed({"m": "mean(g)"}, formulas(g="where(u > 0.5, sqrt(u - 0.5), 0)"), uncertain={"u": UNIT})
    assert found["m"][0] == pytest.approx(2 / 3 * 0.5**1.5, abs=0.002)


def test_a_certified_belief_does_not_pass_over_an_undefined_part():
    with pytest.raises(api.RunError, match="no finite value"):
        run(
            "belief",
            formulas(f="where(sqrt(K) > 5, 10, 0)"),
            uncertain={"K": {"focal": [[-2, 1, 0.5], [1, 4, 0.5]]}},
            belief={"thresholds": [3]},
        )


def test_a_risk_beyond_the_sample_is_decided_and_never_falsely():
    problem = {
        "design": {"d": {"bounds": [0, 8]}},
        "uncertain": {"u": NORMAL},
        "objectives": {"minimize": {"size": "d"}, "subject_to": ["prob(g > 0) <= 1e-6"]},
    }
    best = run("optimize", formulas(g="u - d"), **problem, optimizer={"budget": 1_000_000}).tables["pareto"]
    assert best["verdict"].tolist() == ["met"]
    assert -ndtri(1e-6) < best["d"][0] < 4.78
    write("front.csv", "d\n4.25\n5.5")
    table = run("reeval", formulas(g="u - d"), **problem, reeval={"front": "front.csv"}).tables["pareto"]
    assert table["verdict"].tolist() == ["broken", "met"]
    assert table["constraint_1"] == pytest.approx(ndtr(-table["d"]), rel=0.1)
    blind = run(
        "reeval",
        formulas(g="u - d"),
        **problem,
        reeval={"front": "front.csv", "samples": 1000},
        validation={"budget": 0},
    )
    assert blind.tables["pareto"]["verdict"].tolist() == ["undecided"] * 2


WHOLE = st.sampled_from(["d", "u", "d - u", "d * u", "d + u", "u / d", "u * u - d"])
FUNCTIONS = st.sampled_from(
    [
        "sin({})",
        "cos({})",
        "({})^2",
        "abs({})^1.5",
        "sqrt(abs({}))",
        "exp({})",
        "log(1 + abs({}))",
        "log2(1 + abs({}))",
        "log10(1 + abs({}))",
        "tanh({})",
        "cbrt({})",
        "floor({})",
        "({}) % 3",
        "({}) / 3",
        "2^({})",
    ]
)


@given(
    st.lists(
        st.tuples(FUNCTIONS, WHOLE, st.sampled_from(["<", "<=", "==", ">="]), st.sampled_from([0, 1, 2, 3, 8])),
        min_size=6,
        max_size=6,
    )
)
@settings(max_examples=8)
def test_ties_fall_as_in_plain_arithmetic(parts):
    texts = {
        f"f{i}": f"{function.format(inner)} {sign} {bound}" for i, (function, inner, sign, bound) in enumerate(parts)
    }
    model = api.from_dict(
        {"design": {"d": {"bounds": [1, 4]}}, "uncertain": {"u": UNIT}, "model": formulas(**texts)}
    ).model
    designs, points, query = np.arange(1.0, 5)[:, None], np.arange(1.0, 10)[:, None], Query.of_outputs(list(texts))
    plain = model.rows(query, designs.repeat(9, axis=0), np.tile(points, (4, 1)))[0]
    assert (model.values(query, designs, Sample(points))[0].reshape(6, -1) == plain).all()


def test_ties_that_a_split_formula_would_round_away():
    found = run(
        "optimize",
        formulas(a="sin(d - u)", b="(d * u)^1.5"),
        design={"d": {"bounds": [1, 1], "integer": True}},
        uncertain={"u": {"dist": "randint", "low": 1, "high": 10}},
        objectives={"minimize": {"zero": "prob(a == 0)", "large": "prob(b >= 8)"}},
        optimizer=SMALL_GA,
    ).tables["pareto"]
    assert (found["zero"][0], found["large"][0]) == pytest.approx((1 / 9, 6 / 9), abs=0.005)


def test_a_name_means_one_thing():
    found = analysed({"m": "mean(e)"}, lambda u: {"e": 100 + u}, uncertain={"u": UNIT})
    assert found["m"][0] == pytest.approx(100.5, abs=0.01)
    with pytest.raises(api.InputError, match="names both"):
        analysed({"m": "mean(u + f)"}, lambda u: {"f": u, "u": 100 + u}, uncertain={"u": UNIT})


def test_a_failure_is_the_worst_outcome_in_every_table():
    stated = {
        "design": {"d": {"bounds": [0, 1e-6]}},
        "uncertain": {"u": UNIT},
        "objectives": {"maximize": {"low": "q(f, 0.25)"}},
    }
    experiment = api.from_dict(
        stated | {"seed": 1, "model": {"on_failure": "worst"}, "optimizer": {"budget": 20_000}},
        lambda d, u: np.where(u > 0.8, np.nan, d + u),
    )
    tables = api.run(experiment).tables
    curve = tables["quantiles"]
    found = (
        tables["pareto"]["low"][0],
        tables["pareto"]["low_search"][0],
        np.interp(0.25, curve["level"], curve["value"]),
    )
    assert found == pytest.approx([0.05] * 3, abs=0.015)


def test_intervals_hold_for_a_skewed_law_or_the_run_warns():
    truths = {"spread": 2.161, "sum": 8.132, "tail": 8.557, "rare": 1.350}
    texts = {"spread": "std(f)", "sum": "mean(f) + 3*std(f)", "tail": "cvar(f, 0.95)", "rare": "mean(claim)"}
    write("front.csv", "d\n0")
    misses = dict.fromkeys(truths, 0)
    for seed in range(40):
        found = run(
            "reeval",
            lambda d, u: {"f": np.exp(u), "claim": np.where(u > 3, 1000.0, 0)},
            seed=seed,
            design={"d": {"bounds": [0, 1]}},
            uncertain={"u": NORMAL},
            objectives={"minimize": texts},
            reeval={"front": "front.csv", "samples": 200},
        )
        for name, truth in truths.items():
            low, high = (found.tables["pareto"][f"{name}_{end}"][0] for end in ("lo", "hi"))
            assert low < high
            misses[name] += not low <= truth <= high and not any(name in text for text in found.summary["warnings"])
    assert max(misses.values()) <= 4


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_std_neither_overflows_nor_underflows(scale):
    found = analysed({"s": "std(f)"}, formulas(f=f"{scale} * u"), uncertain={"u": NORMAL})
    assert found["s"][0] / scale == pytest.approx(1, abs=0.01)


def test_more_budget_never_makes_a_front_worse_and_the_run_can_be_repeated(study):
    def volume(outcome):
        rows = outcome.rows("pareto")
        return hypervolume(
            np.array([mv4_quantiles([float(row["d_1"]), float(row["d_2"])], (0.05, 0.95)) for row in rows]), 4
        )

    write(
        "e.toml",
        'seed = 1\nmodel = { function = "mv4", n = 2 }\nobjectives.quantiles = [0.05, '
        "0.95]\noptimizer.budget = 200000\nvalidation.samples = 2000",
    )
    before = study("optimize", "e.toml", "--out", "run")
    size, count = volume(before), len(before.rows("pareto"))
    after = study("resume", "run", *sets(optimizer__budget=225_000))
    assert volume(after) > 0.999 * size
    assert len(after.rows("pareto")) > 0.9 * count
    study("optimize", "run/experiment.toml", "--out", "again")
    assert table_bytes("again") == table_bytes("run")


@pytest.mark.parametrize("command", ["envelope", "extremes", "compose"])
def test_other_studies_keep_to_a_constraint_on_the_design(command):
    found = run(
        command,
        formulas(f="d * (1 + u)"),
        design={"d": {"bounds": [0, 1]}},
        uncertain={"u": UNIT},
        objectives={"quantiles": [0.1, 0.9], "subject_to": ["d >= 0.5"]},
        envelope={"designs": 101},
        compose={"designs": 100},
    )
    table = found.tables[{"envelope": "designs", "extremes": "extremes", "compose": "pareto"}[command]]
    assert 0.5 <= table["d"].min() < 0.52


def test_a_model_with_nothing_uncertain_is_evaluated_once_a_design():
    calls = []
    write("front.csv", "d\n0.25\n0.5")
    experiment = api.from_dict(
        {
            "design": {"d": {"bounds": [0, 1]}},
            "model": {"noisy": False},
            "objectives": {"quantiles": [0.9]},
            "reeval": {"front": "front.csv"},
        },
        lambda d: calls.extend(d) or d,
    )
    assert api.run(experiment, "reeval").tables["pareto"]["q_0.9"].tolist() == calls == [0.25, 0.5]


def test_a_far_probability_that_is_an_objective_and_a_constraint_has_one_value_in_both():
    write("front.csv", "x\n5\n")
    table = run(
        "reeval",
        {"formulas": {"m": "x - u"}},
        design={"x": {"bounds": [2, 7]}},
        uncertain={"u": NORMAL},
        objectives={"minimize": {"p": "prob(m < 0)"}, "subject_to": {"risk": "prob(m < 0) <= 1e-7"}},
        reeval={"front": "front.csv"},
    ).tables["pareto"]
    assert [table["p"][0], table["risk"][0]] == pytest.approx([2.8665e-7] * 2, rel=0.02)
    assert table["verdict"][0] == "broken"


def test_an_output_called_pi_is_the_output():
    found = analysed({"r": "mean(pi)"}, lambda u: {"pi": 100 + u}, uncertain={"u": NORMAL})
    assert found["r"][0] == pytest.approx(100, abs=0.02)


def test_what_a_mask_hides_is_undefined():
    with pytest.raises(api.RunError, match="nan"):
        analysed({"r": "mean(f)"}, lambda u: np.ma.sqrt(u), uncertain={"u": NORMAL})


def test_a_reliability_near_one_is_told_with_its_digits():
    objectives = {"subject_to": {"safe": "prob(f < 5) >= 0.99999999"}}
    found = run("analyze", {"formulas": {"f": "u"}}, uncertain={"u": NORMAL}, objectives=objectives)
    assert '"safe" is 0.9999997' in found.summary["verdict"]["sentence"]
    assert "at least 0.99999999" in found.summary["verdict"]["sentence"]


def test_a_search_that_cannot_see_its_own_objective_says_so():
    found = run(
        "optimize",
        {"formulas": {"m": "x - u"}},
        design={"x": {"bounds": [0, 7]}},
        uncertain={"u": NORMAL},
        objectives={"minimize": {"p": "prob(m < 0)"}},
        optimizer={"method": "ga", "population": 20, "generations": 5},
    )
    assert any("rarer than the search's" in warning for warning in found.summary["warnings"])
