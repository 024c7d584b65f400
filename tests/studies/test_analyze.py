from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from benchmarks import reliability
from benchmarks.blackbox import hidden
from gidf_cli import api
from tests.helpers import NORMAL, UNIT, analysed, run, table_bytes, write


@pytest.mark.parametrize(
    "name", ["far_plane", "four_corners (RP111)", "two_modes (RP110)", "exponentials (RP54)", "product (RP28)"]
)
def test_far_tails_of_a_black_box_within_the_budget(name):
    settings, function = hidden(reliability.settings(name, 20_000, 1))
    table = api.run(api.from_dict(settings, function), "analyze").tables["analysis"]
    assert table["value"][0] == pytest.approx(reliability.PROBLEMS[name][2], rel=0.06)
    assert function.calls <= 20_000


def test_far_quantiles_and_cvar_of_correlated_inputs():
    found = analysed(
        {"q": "q(f, 1 - 1e-9)", "c": "cvar(f, 1 - 1e-6)"},
        lambda x: x.sum(axis=1),
        uncertain={"x": NORMAL | {"size": 2}},
        correlation={"between": "x", "rho": 0.5},
    )
    assert found["q"][0] == pytest.approx(-ndtri(1e-9) * 3**0.5, rel=0.002)
    assert found["c"][0] == pytest.approx(stats.norm.pdf(ndtri(1e-6)) / 1e-6 * 3**0.5, rel=0.002)


def test_an_event_that_is_never_seen_gets_a_bound():
    _, low, high = analysed({"p": "prob(f > 2)"}, lambda u: u, uncertain={"u": UNIT}, analyze={"budget": 3000})["p"]
    assert low == 0 < high < 0.01


def test_a_solver_with_300_runs_learns_its_limit_state():
    experiment = api.from_dict(
        {
            "seed": 1,
            "model": {"vectorized": False},
            "uncertain": {"x": NORMAL | {"size": 2}},
            "analyze": {"report": {"p": "prob(f <= 0)"}},
        },
        lambda x: 5 - (x[0] + x[1]) / 2**0.5,
    )
    found = api.run(experiment, "analyze")
    assert found.tables["analysis"]["value"][0] == pytest.approx(ndtr(-5), rel=0.05)
    assert len(found.tables["evaluations"]["f"]) <= 300


def test_ishigami_indices():
    uncertain = {"x": {"dist": "uniform", "bounds": [-np.pi, np.pi], "size": 3}}
    model = {"formulas": {"f": "sin(x[0]) + 7 * sin(x[1])^2 + 0.1 * x[2]^4 * sin(x[0])"}}
    table = run("analyze", model, uncertain=uncertain, analyze={"sensitivity": True, "budget": 100_000}).tables[
        "sensitivity"
    ]
    assert table["input"].tolist() == ["x_1", "x_2", "x_3"]
    assert table["first"] == pytest.approx([0.3139, 0.4424, 0], abs=0.01)
    assert table["total"] == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.01)


def test_correlated_inputs_get_kucherenkos_indices():
    """For x + y, the first-order index is (1 + rho) / 2 and the total one (1 - rho) / 2."""
    found = run(
        "analyze",
        lambda x, y: x + y,
        uncertain={"x": NORMAL, "y": NORMAL},
        correlation={"between": ["x", "y"], "rho": 0.6},
        analyze={"sensitivity": True},
    )
    assert found.tables["sensitivity"]["first"] == pytest.approx([0.8, 0.8], abs=0.01)
    assert found.tables["sensitivity"]["total"] == pytest.approx([0.2, 0.2], abs=0.01)
    assert "Kucherenko" in found.summary["indices"]


def test_the_tail_has_its_own_drivers_whatever_the_workers(gidf, study):
    """x makes most of the variance, and y all of the far tail."""
    write(
        "e.toml",
        """
        seed = 1
        uncertain.x = { dist = "uniform", bounds = [0, 10] }
        uncertain.y = { dist = "lognormal", mean = 1, std = 1 }
        model.formulas.f = "x + y"
        analyze = { report = { risk = "prob(f > 100)" }, sensitivity = true, budget = 50000 }
    """,
    )
    rows = {
        (row["name"], row["input"]): float(row["first"])
        for row in study("analyze", "e.toml", "--out", "a", "--workers", 1).rows("sensitivity")
    }
    assert rows["f", "x"] > 0.8
    assert rows["risk", "y"] > 5 * rows["risk", "x"]
    gidf("analyze", "e.toml", "--out", "b", "--workers", 2)
    assert table_bytes("a") == table_bytes("b")
    assert {path.stem for path in Path("b/figures").iterdir()} >= {"exceedance", "sensitivity", "failure"}


def test_a_fit_learns_from_the_evaluations_of_a_study_with_other_laws():
    """log(g) is normal, so the risk has a closed form. The tiny input shows that units do not matter."""

    def study(spread, budget, out=None, **model):
        settings = {
            "seed": 1,
            "uncertain": {
                "u": {"dist": "normal", "mean": 0, "std": spread, "size": 4},
                "v": {"dist": "normal", "mean": 0, "std": 1e-15},
            },
            "model": {"vectorized": False, **model},
            "analyze": {"report": {"risk": "prob(g > 3)"}, "budget": budget},
        }
        return api.run(
            api.from_dict(settings, lambda u, v: {"g": np.exp((u.sum() + 1e15 * v) / 9)}), "analyze", out=out
        )

    paid = study(1, 150, "first").summary["evaluations"]["validation"] - 1  # one was made twice
    second = study(0.9, 40, reuse="first")
    assert second.tables["analysis"]["value"][0] == pytest.approx(stats.norm.sf(9 * np.log(3) / 4.24**0.5), rel=0.04)
    assert second.summary["evaluations"]["validation"] <= 40
    assert any(f"{paid} of them reused" in note for note in second.summary["notes"])


@pytest.mark.parametrize(
    ("model", "report", "truth"),
    [
        (lambda u: max(0, u.sum() - 5), "prob(f > 0)", ndtr(-5 / 2**0.5)),
        (lambda u: float(u.sum() > 40), "prob(f > 0.5)", ndtr(-40 / 2**0.5)),
        (lambda u: np.exp(u.sum() / 2**0.5), "cvar(f, 0.999)", np.exp(0.5) * ndtr(1 - ndtri(0.999)) / 0.001),
    ],
)
def test_a_fit_of_a_flat_or_a_skewed_output_holds_the_truth(model, report, truth):
    settings = {
        "seed": 1,
        "uncertain": {"u": NORMAL | {"size": 2}},
        "model": {"vectorized": False},
        "analyze": {"report": {"r": report}, "budget": 120},
    }
    table = api.run(api.from_dict(settings, model), "analyze").tables["analysis"]
    assert table["lo"][0] <= truth <= table["hi"][0] < max(10 * truth, 0.11)
