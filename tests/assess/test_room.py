import numpy as np
import pytest
from scipy.stats import norm

from tests.helpers import run

LOAD = {"dist": "normal", "mean": 100, "std": 10}


def margins(constraints, command="analyze", **settings):
    found = run(
        command,
        {"formulas": {"stress": "load + d"}},
        design={"d": {"bounds": [0, 50]}},
        uncertain={"load": LOAD},
        objectives={"maximize": {"reach": "d"}, "subject_to": constraints},
        **settings,
    ).tables["margins"]
    return {name: {key: own[row] for key, own in found.items()} for row, name in enumerate(found["name"])}


@pytest.mark.parametrize(
    ("constraint", "index", "allowed"),
    [
        ("prob(stress > 150) <= 1e-3", 4, 1e-3),
        ("prob(stress > 135) <= 1e-4", 2.5, 1e-4),
        ("prob(stress < 150) >= 0.999", 4, 1e-3),
        ("prob(stress < 70) <= 1e-3", 4, 1e-3),
        ("prob(stress > 125) <= 0.2", 1.5, 0.2),
        ("prob(stress > 110) <= 0.1", 0, 0.1),
        ("prob(stress > 105) <= 0.01", -0.5, 0.01),
    ],
)
def test_the_margin_of_a_normal_load_is_its_deviation_for_each_spare_unit_of_the_index(constraint, index, allowed):
    row = margins({"risk": constraint}, at={"d": 10})["risk"]
    assert row["index"] == pytest.approx(index, abs=0.05)
    assert row["margin"] == pytest.approx(10 * (index - norm.isf(allowed)), abs=0.8)
    assert row["index_lo"] < row["index"] < row["index_hi"]
    assert row["margin_lo"] < row["margin"] < row["margin_hi"]
    assert row["verdict"] == ("met" if index > norm.isf(allowed) else "broken")


def test_any_other_margin_is_the_distance_to_the_bound():
    rows = margins({"high": "q(stress, 0.9) <= 130", "least": "d >= 12"}, at={"d": 10})
    assert rows["high"]["margin"] == pytest.approx(130 - norm.ppf(0.9, 110, 10), abs=0.4)
    assert (rows["least"]["margin"], rows["least"]["verdict"]) == (-2, "broken")
    assert np.isnan(rows["high"]["index"])


def test_an_optimum_has_just_enough_margin_and_round_off_is_none():
    rows = margins({"risk": "prob(stress > 150) <= 1e-3"}, "optimize")
    assert 0 <= rows["risk"]["margin_lo"] < 1
    assert margins({"most": "3 * d <= 10"}, "optimize")["most"]["margin"] == 0


@pytest.mark.parametrize("limit", [250, 270, 320])
def test_a_margin_short_of_a_far_limit_has_the_slope_of_the_tail(limit):
    """An exponential load's risk falls by e for each mean."""
    settings = {"uncertain": {"load": {"dist": "exponential", "mean": 20}}, "model": {"formulas": {"stress": "load"}}}
    objectives = {"subject_to": {"risk": f"prob(stress > {limit}) <= 1e-5"}}
    found = run("analyze", **settings, objectives=objectives).tables["margins"]
    assert found["margin"][0] == pytest.approx(limit - 20 * np.log(1e5), rel=0.12)
