import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gidf_cli.formula.tape import Tape
from tests.formula.strategies import formulas, node_of
from tests.helpers import UNIT, run, shipped

EXPERTS = [[-5, -4, 0.10], [-3, 0, 0.25], [1, 3, 0.65]]
OVERLAPPING = [[0, 2.5, 0.3], [2, 5, 0.5], [4.5, 6.28, 0.2]]


def belief(name, **changes):
    return shipped(name, "belief", **changes)


@pytest.mark.parametrize(
    ("n", "method"), [(1, "certified"), (2, "certified"), (6, "certified"), (20, "certified"), (6, "optimized")]
)
def test_mv1_belief_is_binomial(n, method):
    steps = 9.0 * n + 16 * np.arange(n + 1)
    found = belief("mv1_belief", model__n=n, belief__method=method, belief__thresholds=[*steps, *(steps - 0.5)])
    expected = stats.binom(n, 0.1).cdf([*range(n + 1), *range(-1, n)])
    assert found.tables["belief"]["belief"] == pytest.approx(expected, abs=1e-12)


def test_mv1_has_a_row_at_every_step():
    table = belief("mv1_belief", model__n=2).tables["belief"]
    assert table["threshold"].tolist() == [0, 1, 2, 16, 17, 18, 32, 34, 50]
    assert table["plausibility"].tolist() == [0.0625, 0.3875, 0.81, 0.86, 0.99, 0.99, 1, 1, 1]


@pytest.mark.parametrize("method", ["optimized", "certified"])
def test_dakotas_baseline(method):
    table = belief("dakota_belief", belief__method=method).tables["belief"]
    assert (table["belief"].tolist(), table["plausibility"].tolist()) == ([0, 0, 0.27, 0.93], [0, 0.27, 1, 1])


@pytest.mark.parametrize("method", ["optimized", "certified"])
@pytest.mark.parametrize(
    ("name", "elements", "term"),
    [("mv2", EXPERTS, lambda u: (u - 1.7) ** 2), ("mv8", OVERLAPPING, lambda u: (2 * np.pi - u) * np.cos(u - 1.7) / 2)],
)
def test_against_brute_force(name, elements, term, method):
    own = [(term(np.linspace(a, b, 20_001)).min(), term(np.linspace(a, b, 20_001)).max(), m) for a, b, m in elements]
    low, high, mass = np.array([(a[0] + b[0], a[1] + b[1], a[2] * b[2]) for a, b in itertools.product(own, own)]).T
    thresholds = np.concatenate([low - 1e-3, low + 1e-3, high - 1e-3, high + 1e-3])
    settings = {
        "uncertain": {"u": {"focal": elements}},
        "at": {"d": 1.7},
        "belief": {"method": method, "thresholds": thresholds},
    }
    table = run("belief", {"function": name, "n": 2}, **settings).tables["belief"]
    assert table["belief"] == pytest.approx((high <= thresholds[:, None]) @ mass)
    assert table["plausibility"] == pytest.approx((low <= thresholds[:, None]) @ mass)


@pytest.mark.parametrize(
    ("n", "method", "key"), [(6, "sampled", "samples"), (50, "sampled", "samples"), (6, "optimized", "budget")]
)
def test_mass_not_reached_counts_toward_plausibility_only(n, method, key):
    found = belief(
        "mv1_belief", model__n=n, belief__method=method, belief__thresholds=[-1, 1e9], **{f"belief__{key}": 3000}
    )
    missed, table = found.summary["unreached_mass"], found.tables["belief"]
    assert missed > 0.001
    assert found.summary["evaluations"]["search"] <= 3000
    assert (table["belief"], table["plausibility"]) == (
        pytest.approx([0, 1 - missed], abs=1e-12),
        pytest.approx([missed, 1]),
    )
    assert ("not conservative" in str(found.summary["warnings"])) == (method == "sampled")


def test_the_sampled_estimate_nears_the_truth():
    table = belief("mv1_belief", model__n=1, belief__method="sampled", belief__thresholds=[0.5, 8, 9, 17, 25]).tables[
        "belief"
    ]
    assert (table["belief"].tolist(), table["plausibility"].tolist()) == ([0, 0, 0.9, 0.9, 1], [0.25, 0.9, 0.9, 1, 1])


@pytest.mark.parametrize("method", ["sampled", "optimized", "certified"])
def test_mixed_inputs_give_the_lower_and_upper_cdf(method):
    uncertain = {"k": {"interval": [0, 0.25]}, "x": UNIT}
    found = run(
        "belief", {"formulas": {"f": "k + x"}}, uncertain=uncertain, belief={"method": method, "thresholds": 0.6}
    )
    table, error = found.tables["belief"], found.summary["sampling_error"]
    assert (table["belief"][0], table["plausibility"][0]) == pytest.approx((0.35, 0.6), abs=error)
    assert found.summary["estimate"]


@settings(max_examples=40)
@given(
    formulas("uv", ["sin", "cos", "abs", "tanh", "floor", "atan"], "+-*"),
    st.integers(0, 99),
    st.sampled_from([1, 3000]),
)
def test_certified_curves_hold_every_cdf_at_any_limit_of_work(text, seed, work):
    rng = np.random.default_rng(seed)
    ends, masses = np.sort(rng.uniform(-2, 2, (2, 3, 2)).round(1)), [0.5, 0.3, 0.2]
    uncertain = {name: {"focal": np.column_stack([own, masses])} for name, own in zip("uv", ends)}
    shares = np.concatenate([rng.integers(2, size=(2, 20)), rng.random((2, 20))], axis=1)
    points = [[own[i, 0] * (1 - share) + own[i, 1] * share for i in range(3)] for own, share in zip(ends, shares)]
    points = [np.clip(p, own[:, :1], own[:, 1:]) for p, own in zip(points, ends)]
    values = Tape.of([node_of(text)]).run((3, 3, 40), input=[points[0][:, None], points[1][None]])[0].reshape(9, 40)
    thresholds, slack = np.quantile(values, np.linspace(0, 1, 30)), 1e-12 * (1 + np.abs(values).max())
    found = run(
        "belief", {"formulas": {"f": text}}, uncertain=uncertain, belief={"thresholds": thresholds, "work": work}
    )
    table, weights = found.tables["belief"], np.outer(masses, masses).ravel()
    assert (table["belief"] <= (values.max(axis=1) <= thresholds[:, None] + slack) @ weights + 1e-12).all()
    assert (table["plausibility"] >= (values.min(axis=1) <= thresholds[:, None] - slack) @ weights - 1e-12).all()


def test_the_tradeoff_of_threshold_and_belief_is_certified():
    found = shipped("mv2_tradeoff")
    table = found.tables["pareto"]
    assert found.summary["evidence_method"] == "certified"
    assert table["assurance"][np.abs(table["threshold"] - 2) < 0.1].max() == pytest.approx(0.65**2)
    assert table["threshold"][table["assurance"] == 1].min() == pytest.approx(72, abs=0.1)


@pytest.mark.parametrize(
    "model", [{"formulas": {"f": "(u - d)**2"}}, lambda d, u: (u - d) ** 2], ids=["formula", "python"]
)
def test_evidence_quantiles_as_objective_and_constraint(model):
    objectives = {
        "minimize": {"cost": "q_belief(f, 0.9)"},
        "subject_to": ["plausibility(f <= 0.01) >= 0.2", "q_plausibility(f, 1) < 99"],
    }
    settings = {
        "design": {"d": {"bounds": [-2, 5]}},
        "uncertain": {"u": {"focal": EXPERTS}},
        "optimizer": {"budget": 50_000},
    }
    table = run("optimize", model, objectives=objectives, **settings).tables["pareto"]
    assert (table["d"][0], table["cost"][0]) == pytest.approx((0, 9), abs=0.05)


def test_a_small_budget_still_sees_every_element():
    settings = {"design": {"x": {"bounds": [0, 4]}}, "uncertain": {"w": {"focal": [[0, 1, 0.6], [0.5, 3, 0.4]]}}}
    objectives = {"minimize": {"worst": "q_belief(f, 1)"}}
    found = run(
        "optimize", {"formulas": {"f": "(w - x)^2"}}, **settings, objectives=objectives, optimizer={"budget": 3000}
    )
    assert found.tables["pareto"]["worst"][0] == pytest.approx(2.25, abs=0.02)
