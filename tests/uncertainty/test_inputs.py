import numpy as np
import pytest
from scipy import stats

from gidf_cli import api
from tests.helpers import UNIT, write


def draw(count=20_000, method="random", **settings):
    return api.from_dict(settings).inputs.draw(count, np.random.default_rng(0), method)


@pytest.mark.parametrize("method", ["random", "sobol", "lhs", "grid"])
def test_laws_are_those_named(method):
    laws = {"a": {"dist": "Normal", "mean": 3, "std": 2}, "b": {"dist": "weibull_min", "c": 2, "scale": 8}}
    points = draw(method=method, uncertain=laws)
    assert stats.kstest(points[:, 0], stats.norm(3, 2).cdf).statistic < 0.012
    assert stats.kstest(points[:, 1], stats.weibull_min(2, scale=8).cdf).statistic < 0.012


def test_a_lognormal_has_the_mean_and_std_of_the_variable_itself():
    values = draw(2**16, "sobol", uncertain={"x": {"dist": "lognormal", "mean": 500, "std": 200}})
    assert (values.mean(), values.std()) == pytest.approx((500, 200), rel=0.003)


def test_measured_values_are_resampled():
    write("m.csv", "gap\n1\n5\n5\n9\n")
    values, counts = np.unique(draw(400, "grid", uncertain={"g": {"data": "m.csv"}}), return_counts=True)
    assert (values.tolist(), counts.tolist()) == ([1, 5, 9], [100, 200, 100])


def test_the_copula_gives_its_rank_correlation():
    points = draw(uncertain={"x": UNIT, "y": UNIT, "z": UNIT}, correlation=[{"between": ["x", "z"], "rho": 0.6}])
    assert np.corrcoef(points.T)[0, 1:] == pytest.approx([0, 6 / np.pi * np.arcsin(0.3)], abs=0.02)


def test_overlapping_elements_each_get_their_mass():
    values = draw(uncertain={"k": {"focal": [[0, 2, 0.5], [1, 2, 0.3], [1, 1, 0.2]]}})
    assert [(values < 1).mean(), (values == 1).mean()] == pytest.approx([0.25, 0.2], abs=0.01)
