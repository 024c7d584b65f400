"""Laws as engineers state them, each against its closed form."""

import math

import numpy as np
import pytest
from scipy import stats

from gidf_cli import api
from gidf_cli.base.errors import InputError
from tests.helpers import NORMAL, run

LEVELS = np.array([1e-6, 0.1, 0.5, 0.99])


def experiment_of(uncertain, **more):
    return api.from_dict({"seed": 1, "uncertain": uncertain, "model": {"formulas": {"y": "1"}}} | more)


def reported(formulas, report, **settings):
    analyze = {"report": report} | settings.pop("analyze", {})
    return run("analyze", {"formulas": formulas}, analyze=analyze, **settings)


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ({"dist": "weibull", "shape": 2, "scale": 8}, stats.weibull_min(2, scale=8)),
        ({"dist": "weibull", "shape": 2, "scale": 8, "loc": 1}, stats.weibull_min(2, 1, 8)),
        ({"dist": "frechet", "shape": 4, "scale": 8}, stats.invweibull(4, scale=8)),
        ({"dist": "gamma", "shape": 2, "rate": 4}, stats.gamma(2, scale=0.25)),
        ({"dist": "gamma", "shape": 2, "scale": 4}, stats.gamma(2, scale=4)),
        ({"dist": "gumbel", "location": 3, "scale": 2}, stats.gumbel_r(3, 2)),
        ({"dist": "exponential", "rate": 4}, stats.expon(scale=0.25)),
        ({"dist": "beta", "alpha": 2, "beta": 3}, stats.beta(2, 3)),
        ({"dist": "normal", "mean": 2, "variance": 9}, stats.norm(2, 3)),
        ({"dist": "normal", "mean": -20, "std": "5%"}, stats.norm(-20, 1)),
        ({"dist": "normal", "mean": "2*pi", "cov": "10 %"}, stats.norm(2 * math.pi, 0.2 * math.pi)),
        ({"dist": "lognormal", "mu": 1, "sigma": 0.5}, stats.lognorm(0.5, scale=math.e)),
        ({"dist": "lognormal", "median": 3, "gsd": 2}, stats.lognorm(math.log(2), scale=3)),
        (
            {"dist": "lognormal", "median": 2, "error_factor": 3},
            stats.lognorm(math.log(3) / stats.norm.ppf(0.95), 0, 2),
        ),
        ({"dist": "uniform", "mean": 200, "half_width": "1%"}, stats.uniform(198, 4)),
        ({"dist": "triangular", "mean": 5, "half_width": 2}, stats.triang(0.5, 3, 4)),
    ],
)
def test_a_law_by_its_usual_parameters(law, truth):
    assert experiment_of({"x": law}).inputs.laws[0].quantile(LEVELS) == pytest.approx(truth.ppf(LEVELS))


def test_a_cut_46_deviations_out_falls_off_exponentially():
    law = experiment_of({"x": {"dist": "normal", "mean": 50, "std": 1, "bounds": [3, 4]}}).inputs.laws[0]
    assert 4 - law.quantile(LEVELS) == pytest.approx(-np.log(LEVELS) / 46, rel=0.005)


@pytest.mark.parametrize(("rho", "std"), [(1, 3), (-1, 1)])
@pytest.mark.parametrize("kind", ["copula", "pearson", "spearman"])
def test_no_spread_and_perfect_correlation(rho, std, kind):
    laws = {name: {"dist": "normal", "mean": 10, "std": own} for name, own in zip("abc", (2, 1, 0))}
    correlation = [{"between": ["a", "b"], "rho": rho, "kind": kind}]
    found = reported({"y": "a + b + c"}, ["mean(y)", "std(y)"], uncertain=laws, correlation=correlation)
    assert found.tables["analysis"]["value"] == pytest.approx([30, std], rel=0.01)


def test_an_input_that_follows_another_has_its_correlations():
    correlation = [{"between": ["a", "b"], "rho": -1}, {"between": ["b", "c"], "rho": 0.6}]
    inputs = experiment_of(dict.fromkeys("abc", NORMAL), correlation=correlation).inputs
    found = np.corrcoef(inputs.draw(2**14, np.random.default_rng(1), "sobol").T)
    assert found[np.triu_indices(3, 1)] == pytest.approx([-1, -0.6, 0.6], abs=0.01)
    with pytest.raises(InputError, match="contradicts"):
        experiment_of(dict.fromkeys("abc", NORMAL), correlation=[*correlation, {"between": ["a", "c"], "rho": 0.6}])


@pytest.mark.parametrize(
    ("law", "given_three"),
    [
        ({"dist": "normal", "mean": "a", "std": "a / 6"}, stats.norm(3, 0.5)),
        ({"dist": "lognormal", "mean": "a", "cov": 1}, stats.lognorm(math.log(2) ** 0.5, scale=3 / 2**0.5)),
        ({"dist": "lognormal", "mu": "log(a)", "sigma": "1/a"}, stats.lognorm(1 / 3, scale=3)),
        ({"dist": "uniform", "mean": "a", "half_width": "10%"}, stats.uniform(2.7, 0.6)),
        ({"dist": "gamma", "mean": "a", "cov": 0.5}, stats.gamma(4, scale=0.75)),
        ({"dist": "gamma", "shape": 2, "rate": "a"}, stats.gamma(2, scale=1 / 3)),
        ({"dist": "gumbel", "loc": "a", "scale": 2}, stats.gumbel_r(3, 2)),
        ({"dist": "weibull", "shape": "a", "scale": "2*a"}, stats.weibull_min(3, scale=6)),
        ({"dist": "exponential", "mean": "a"}, stats.expon(scale=3)),
        ({"dist": "t", "df": 5, "loc": "a"}, stats.t(5, 3)),
    ],
)
def test_a_law_that_depends_on_the_design(law, given_three):
    experiment = experiment_of({"x": law}, design={"a": {"bounds": [1, 5]}})
    rows = experiment.model.arguments.rows(np.full((len(LEVELS), 1), 3.0), experiment.inputs.from_unit(LEVELS[:, None]))
    assert rows[:, 1] == pytest.approx(given_three.ppf(LEVELS))


@pytest.mark.parametrize("is_black_box", [False, True])
def test_a_wave_period_that_depends_on_the_height(is_black_box):
    laws = {
        "tp": {"dist": "lognormal", "mean": "4 + 2*sqrt(hs)", "cov": 0.1},
        "hs": {"dist": "weibull", "shape": 2, "scale": 3},
    }
    model = (lambda tp, hs: tp) if is_black_box else {"formulas": {"f": "tp"}}
    found = run("analyze", model, uncertain=laws, analyze={"report": ["mean(f)"]})
    assert found.tables["analysis"]["value"] == pytest.approx([4 + 2 * 3**0.5 * math.gamma(1.25)], rel=0.003)


@pytest.mark.parametrize(
    ("laws", "words"),
    [
        ({"a": NORMAL | {"mean": "b"}, "b": NORMAL | {"mean": "a"}}, "circle: . needs . needs"),
        ({"a": NORMAL | {"mean": "a"}}, "circle"),
        ({"a": NORMAL, "b": NORMAL | {"std": "a"}}, "b: its parameters are impossible in"),
        ({"a": NORMAL, "b": NORMAL | {"mean": "c"}}, '"c"'),
        ({"a": NORMAL, "b": {"dist": "gamma", "mean": "9 + a", "std": 1}}, "fixed cov"),
        ({"a": {"dist": "weibull", "k": 2, "scale": 1}}, "shape and scale"),
        ({"a": {"dist": "normal", "mean": "5%", "std": 1}}, "only a spread"),
        ({"a": {"values": ["clay", 2]}}, "mix numbers and words"),
    ],
)
def test_what_cannot_be_meant_is_refused(laws, words):
    with pytest.raises(InputError, match=words):
        experiment_of(laws)


def test_words_as_values():
    laws = {"soil": {"values": ["clay", "sand"], "weights": [1, 3]}, "u": NORMAL}
    found = reported({"s": "where(soil == 'clay', 4, 0) + u"}, {"m": "mean(s)", "p": "prob(s > 8)"}, uncertain=laws)
    assert found.tables["analysis"]["value"] == pytest.approx([1, stats.norm.sf(4) / 4], rel=0.05)
    assert found.summary["most_likely_failure"]["p"]["inputs"]["soil"] == "clay"


def test_steps_are_decimals_and_a_tolerance_is_a_percentage():
    design = {"t": {"bounds": [0.5, 20], "step": 0.1, "scatter": {"dist": "uniform", "half_width": "1%"}}}
    objectives = {"minimize": {"t90": "q(f, 0.9)"}, "subject_to": "prob(f < 7.2) <= 0.001"}
    table = run("optimize", {"formulas": {"f": "t"}}, design=design, objectives=objectives).tables["pareto"]
    assert table["t"].tolist() == [7.3]
    assert table["t90"] == pytest.approx([7.3 * 1.008], rel=1e-4)


def test_a_group_has_one_index():
    found = reported(
        {"y": "a + b + 2*c"},
        ["mean(y)"],
        uncertain=dict.fromkeys("abc", NORMAL),
        correlation=[{"between": ["b", "c"], "rho": 0.8}, {"between": ["a", "b"], "rho": 0.0}],
        analyze={"sensitivity": True, "groups": {"bc": ["b", "c"]}},
    ).tables["sensitivity"]
    assert found["input"].tolist() == ["a", "bc"]
    assert [*found["first"], *found["total"]] == pytest.approx([1 / 9.2, 8.2 / 9.2] * 2, abs=0.01)
