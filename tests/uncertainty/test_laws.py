import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import gamma, ndtr, ndtri

from gidf_cli import api
from gidf_cli.uncertainty.description import describe
from tests.helpers import NORMAL, analysed, refusal, run, shipped, write

TAILS = np.array([1e-12, 1e-6, 0.01, 0.4])
GUMBEL_SCALE = 15 * math.sqrt(6) / math.pi
GRID = (np.arange(100_000) + 0.5) / 100_000
ONE_TABLE = "height,weight,hours\n150,50,1\n160,60,0\n170,70,1\n180,80,1\n190,90,5\n"


def inputs_of(correlation=(), **uncertain):
    return api.from_dict({"uncertain": uncertain, "correlation": correlation}).inputs


@pytest.mark.parametrize(
    ("stated", "truth"),
    [
        (
            {"dist": "gumbel", "mean": 100, "cov": 0.15},
            stats.gumbel_r(100 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE),
        ),
        (
            {"dist": "weibull", "mean": 2 * gamma(1.2), "std": 2 * (gamma(1.4) - gamma(1.2) ** 2) ** 0.5},
            stats.weibull_min(5, scale=2),
        ),
        ({"dist": "frechet", "mean": gamma(0.8), "std": (gamma(0.6) - gamma(0.8) ** 2) ** 0.5}, stats.invweibull(5)),
        ({"dist": "gamma", "mean": 8, "std": 4}, stats.gamma(4, scale=2)),
        ({"dist": "gamma", "a": 4, "scale": 2}, stats.gamma(4, scale=2)),
        ({"dist": "beta", "mean": 3, "std": 1, "bounds": [1, 6]}, stats.beta(2, 3, 1, 5)),
        ({"dist": "triangular", "bounds": [1, 4], "mode": 2}, stats.triang(1 / 3, 1, 3)),
        ({"dist": "logistic", "mean": 1, "std": math.pi / 3**0.5}, stats.logistic(1)),
        ({"dist": "normal", "mean": 5, "std": 2, "bounds": [0, 9]}, stats.truncnorm(-2.5, 2, 5, 2)),
        ({"dist": "exponential", "mean": 2, "bounds": [200, math.inf]}, stats.expon(200, 2)),
        ({"dist": "geom", "p": 0.5, "bounds": [4, math.inf]}, stats.geom(0.5, 3)),
    ],
)
def test_laws_agree_with_scipy_in_both_tails(stated, truth):
    law = inputs_of(x=stated).laws[0]
    assert law.from_normal(ndtri(TAILS)) == pytest.approx(truth.ppf(TAILS), rel=1e-8)
    assert law.from_normal(-ndtri(TAILS)) == pytest.approx(truth.isf(TAILS), rel=1e-8)


def test_a_normal_law_cut_far_out():
    law = inputs_of(x=NORMAL | {"bounds": [10, math.inf]}).laws[0]
    assert stats.norm.sf(law.from_normal(-ndtri(TAILS))) / stats.norm.sf(10) == pytest.approx(TAILS, rel=1e-9)


def test_weighted_values_down_to_a_rare_one():
    law = inputs_of(x={"values": [5, 1, 2, 9], "weights": [3, 2, 5, 1e-11]}).laws[0]
    assert describe("x", law).mean == pytest.approx(2.7, abs=0.005)
    assert law.from_normal(-ndtri(np.array([0.9e-12, 1.1e-12]))).tolist() == [9, 5]


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"values": [1, 2], "weights": [1, -1]}, "negative"),
        ({"values": [1, 2], "weights": [1]}, "one weight for each"),
        ({"dist": "lognormal", "mean": 1, "std": 1, "bounds": [-2, -1]}, "no probability"),
        ({"dist": "beta", "mean": 0.5, "std": 0.6, "bounds": [0, 1]}, "below 0.5"),
        ({"dist": "weibull", "mean": -1, "std": 1}, "above 0"),
        ({"dist": "normal", "mean": 0, "cov": 0.1}, "other than 0"),
        ({"dist": "triangular", "bounds": [0, 1], "mode": 2}, "mode"),
        ({"dist": "uniform", "bounds": [0, math.inf]}, "finite"),
    ],
)
def test_impossible_laws_are_refused(stated, words):
    assert words in refusal(uncertain={"x": stated})


def test_truncnorm_is_explained(gidf):
    write("e.toml", 'uncertain.x = { dist = "truncnorm", a = 0, b = 10, loc = 5, scale = 2 }\nmodel.formulas.f = "x"')
    assert "x lies in [5, 25]" in " ".join(gidf("check", "e.toml").out.split())


def test_paired_columns_share_their_row_and_unpaired_ones_are_warned_of():
    write("t.csv", ONE_TABLE)
    apart = {"h": {"data": "t.csv", "column": "height"}, "w": {"data": "t.csv", "column": "weight"}}
    assert "move together" in run("bootstrap", {"formulas": {"f": "h - w"}}, uncertain=apart).summary["warnings"][0]
    paired = {name: spec | {"paired": True, "weights": "hours"} for name, spec in apart.items()}
    found = analysed({"s": "std(f)", "m": "mean(w)"}, {"formulas": {"f": "h - w"}}, uncertain=paired)
    assert (found["s"][0], found["m"][0]) == pytest.approx((0, 81.25), abs=0.1)
    far = run("bootstrap", {"formulas": {"f": "h - w"}}, uncertain=paired, bootstrap={"levels": [0.001]})
    assert far.tables["bootstrap"]["value"].tolist() == [100]
    assert "The data cannot tell" in far.summary["warnings"][0]


def test_pearson_and_spearman_become_the_copulas_correlation():
    first, second = ({"dist": "lognormal", "mean": 1, "cov": cov} for cov in (0.5, 1))
    exact = {
        "pearson": math.log1p(0.6 * 0.5) / math.sqrt(math.log(1.25) * math.log(2)),
        "spearman": 2 * math.sin(0.1 * math.pi),
        "copula": 0.6,
    }
    for kind, truth in exact.items():
        assert inputs_of({"between": ["a", "b"], "rho": 0.6, "kind": kind}, a=first, b=second).correlation[
            0, 1
        ] == pytest.approx(truth, abs=1e-9)
    coin = {"values": [0, 1]}
    assert inputs_of({"between": ["a", "b"], "rho": 0.5, "kind": "pearson"}, a=coin, b=coin).correlation[
        0, 1
    ] == pytest.approx(math.sin(math.pi / 4), abs=1e-3)
    assert "can only have" in refusal(
        uncertain={"a": first, "b": second}, correlation={"between": ["a", "b"], "rho": -0.9, "kind": "pearson"}
    )


@pytest.mark.parametrize(
    "text",
    [
        "1,0.1,0.2\n0.1,1,0.3\n0.2,0.3,1",
        "c,a,b\n1,0.2,0.3\n0.2,1,0.1\n0.3,0.1,1",
        ";a;b;c\na;1;;\nb;0,1;1;\nc;0,2;0,3;1",
        '"b" "c" "a"\n"b" 1 0.3 0.1\n"c" 0.3 1 0.2\n"a" 0.1 0.2 1',
        "Correlations\nrho,A,B,C\nA,1,0.1,0.2\nB,,1,0.3\nC,,,1",
    ],
)
def test_a_matrix_as_spreadsheets_save_it(text):
    write("rho.csv", text)
    found = inputs_of({"between": ["a", "b", "c"], "matrix": "rho.csv"}, a=NORMAL, b=NORMAL, c=NORMAL).correlation
    assert found[np.triu_indices(3, 1)] == pytest.approx([0.1, 0.2, 0.3])


def test_an_impossible_matrix_names_the_entries_at_fault():
    matrix = [[1, 0.9, 0.9, 0], [0.9, 1, -0.9, 0], [0.9, -0.9, 1, 0.1], [0, 0, 0.1, 1]]
    told = refusal(uncertain=dict.fromkeys("abcd", NORMAL), correlation={"between": list("abcd"), "matrix": matrix})
    assert "(b, c) = -0.9" in told
    assert "d)" not in told


def _weibull_cov(shape):
    return math.sqrt(gamma(1 + 2 / shape) / gamma(1 + 1 / shape) ** 2 - 1)


def test_the_column_in_biaxial_bending_against_plain_sampling():
    """Between a normal input and another, Pearson's correlation is the copula's times corr(Z, X(Z))."""
    force, z = stats.gumbel_r(2500 - 0.5772157 * (scale := 500 * math.sqrt(6) / math.pi), scale), ndtri(GRID)
    r, shape = 0.3 / np.corrcoef(z, force.ppf(GRID))[0, 1], optimize.brentq(lambda k: _weibull_cov(k) - 0.1, 2, 50)
    rng = np.random.default_rng(1)
    scores = rng.multivariate_normal(np.zeros(3), [[1, 0.5, r], [0.5, 1, r], [r, r, 1]], 2_000_000).T
    m1, m2, p = 250 + 75 * scores[0], 125 + 37.5 * scores[1], force.ppf(ndtr(scores[2]))
    y = 40000 / gamma(1 + 1 / shape) * rng.weibull(shape, len(p))
    risk = np.mean(m1 / (0.030 * y) + m2 / (0.015 * y) + (p / (0.190 * y)) ** 2 >= 1)
    assert shipped("published/column", "analyze").tables["analysis"]["value"][0] == pytest.approx(risk, rel=0.04)


def test_the_short_column_against_quadrature():
    """The depth is at its bound. The column fails where its strength is below the root of a quadratic."""
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    force, moment = 500 + 100 * z[:, None], 2000 + 400 * (0.5 * z[:, None] + math.sqrt(0.75) * z)
    strength = stats.lognorm(math.sqrt(math.log(1.01)), scale=5 / math.sqrt(1.01))

    def risk(area):
        half = 2 * moment / (25 * area)
        return weights @ strength.cdf(half + np.hypot(half, force / area)) @ weights / (2 * math.pi)

    best = optimize.brentq(lambda area: risk(area) - 0.00621, 125, 375)
    assert shipped("published/short_column").tables["pareto"]["area"][0] == pytest.approx(best, rel=0.005)
