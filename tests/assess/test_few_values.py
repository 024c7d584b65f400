"""Intervals, verdicts and designs under laws from a few values, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from gidf_cli import api
from tests.helpers import NORMAL, run, table_bytes, write

PORT_PIRIE = """
403 383 365 388 401 408 418 380 436 396 398 469 385 396 385 393 375 363 357 425 397 405 424 422 373 437 406 371 396
406 455 379 389 411 385 386 386 421 401 411 424 396 421 374 385 388 366 411 371 418 390 378 391 372 400 366 362 433
455 375 408 390 388 394 433
"""
"""The highest sea level of each year from 1923 to 1987, in cm (Coles 2001, as OpenTURNS ships them)."""
AREA = {"a": {"bounds": [0, 40]}}


def coupons(count, name="x", seed=1):
    """Normal values with a mean of 10 and a standard deviation of 1."""
    values = np.random.default_rng(seed).standard_normal(count)
    return column(10 + (values - values.mean()) / values.std(ddof=1), name)


def column(values, name="x"):
    write(f"{name}.csv", "\n".join([name, *map(str, values)]))
    return {"dist": "normal", "data": f"{name}.csv"}


def factor(count, risk, confidence=0.975):
    return stats.nct.ppf(confidence, count - 1, -ndtri(risk) * count**0.5) / count**0.5


def analysed(laws, report, y="x", **more):
    found = run("analyze", {"formulas": {"y": y}}, uncertain=laws, analyze={"report": report}, **more)
    return np.array([found.tables["analysis"][key] for key in ("value", "lo", "hi")]).T


def least_area(law, model=None, risk=1e-4, **more):
    objectives = {"minimize": {"cost": "a"}, "subject_to": {"fails": f"prob(f > 0) <= {risk}"}}
    return run(
        "optimize",
        model or {"formulas": {"f": "x - a"}},
        design=AREA,
        uncertain={"x": law},
        objectives=objectives,
        **more,
    )


@pytest.mark.parametrize("dist", ["normal", "lognormal"])
def test_b_and_a_basis_values(dist):
    logs = np.random.default_rng(1).normal(5, 0.1, 20)
    back, more = np.exp if dist == "lognormal" else np.asarray, {"validation": {"confidence": 0.9}}
    found = analysed({"x": column(back(logs)) | {"dist": dist}}, ["q(y, 0.1)", "q(y, 0.01)"], **more)
    assert found[:, 1] == pytest.approx(back(logs.mean() - np.array([1.926, 3.295]) * logs.std(ddof=1)), rel=0.005)


def test_port_piries_hundred_year_level():
    law = column(np.array(PORT_PIRIE.split(), dtype=float) / 100) | {"dist": "gumbel"}
    ((value, *ends),) = analysed({"x": law}, ["q(y, 0.99)"])
    assert value == pytest.approx(4.766, abs=0.003)
    assert ends == pytest.approx([4.605, 5.004], abs=0.02)


def test_moments_have_students_and_chi_squared_intervals():
    found = analysed({"x": coupons(12)}, ["mean(y)", "std(y)"])
    assert found[0, 1:] == pytest.approx(10 + stats.t.ppf([0.025, 0.975], 11) / 12**0.5, abs=0.04)
    assert found[1, 1:] == pytest.approx(np.sqrt(11 / stats.chi2.ppf([0.975, 0.025], 11)), rel=0.025)


@pytest.mark.parametrize("size", [1, 30])
def test_a_sum_of_values_from_one_law(size):
    """Its quantile is the mean plus z / sqrt(size) deviations."""
    found = analysed({"x": coupons(15) | {"size": size}}, ["q(y, 0.999)"], "mean(x)")[0]
    risk = ndtr(ndtri(0.001) / size**0.5)
    assert found[1:] - 10 == pytest.approx([factor(15, risk, 0.025), factor(15, risk)], abs=0.07)


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_two_typed_laws_against_each_draws_own_risk(rho):
    laws = {"r": NORMAL | {"mean": 7, "observations": 12}, "s": NORMAL | {"std": 2, "observations": 25}}
    rng, counts = np.random.default_rng(1), np.array([[12], [25]])
    stds = [[1], [2]] * np.sqrt((counts - 1) / rng.chisquare(counts - 1, (2, 200_000)))
    means = [[7], [0]] + stds * rng.standard_normal(stds.shape) / np.sqrt(counts)
    indices = (means[1] - means[0]) / np.sqrt((stds**2).sum(axis=0) - 2 * rho * stds.prod(axis=0))
    found = analysed(laws, ["prob(y < 0)"], "r - s", correlation=[{"between": ["r", "s"], "rho": rho}])[0]
    assert ndtri(found[1:]) == pytest.approx(np.quantile(indices, [0.025, 0.975]), abs=0.08)


def test_paired_columns_know_their_difference_as_well_as_its_own_column_would():
    rows = np.random.default_rng(1).multivariate_normal([10, 9], [[1, 0.95], [0.95, 1]], 25)
    write("both.csv", "p,q\n" + "\n".join(f"{p},{q}" for p, q in rows))
    laws = {name: {"dist": "normal", "data": "both.csv", "column": name, "paired": True} for name in "pq"}
    gaps, found = rows[:, 0] - rows[:, 1], analysed(laws, ["q(y, 0.999)"], "p - q")[0]
    factors = (found[1:] - gaps.mean()) / gaps.std(ddof=1)
    assert factors == pytest.approx([factor(25, 0.001, 0.025), factor(25, 0.001)], rel=0.05)


def test_a_list_covers_each_family_that_the_data_allow():
    law, asked = coupons(20), ["q(y, 0.9999)", "prob(y < 6)"]
    each = np.array([analysed({"x": law | {"dist": own}}, asked) for own in ("normal", "gumbel", "weibull")])
    found = analysed({"x": law | {"dist": ["normal", "gumbel", "weibull", "exponential"]}}, asked)
    assert found[0, 1:] == pytest.approx([each[:, 0, 1].min(), each[:, 0, 2].max()], rel=0.01)
    assert found[1, 2] == pytest.approx(each[:, 1, 2].max(), rel=0.1)


def test_run_outs():
    law = column([410, 655, 820, 520, 930, ">1000", "> 1000"]) | {"dist": "weibull"}
    truth = stats.weibull_min(
        *stats.weibull_min.fit(stats.CensoredData([410, 655, 820, 520, 930], right=[1000] * 2), floc=0)
    )
    assert analysed({"x": law}, ["prob(y < 50)"])[0, 0] == pytest.approx(truth.cdf(50), rel=0.03)


@pytest.mark.parametrize("kind", ["formula", "vectorised", "solver"])
def test_the_design_is_the_tolerance_limit_and_more_data_have_their_worth(kind):
    def function(a, x):
        return x - a

    model = {"formula": None, "vectorised": function, "solver": {"vectorized": False}}[kind]
    found = least_area(coupons(15), model, **({"function": function} if kind == "solver" else {}))
    assert found.summary["verdict"]["best"] == "met"
    assert 0.99 < (found.tables["pareto"]["a"][0] - 10) / factor(15, 1e-4) < 1.02
    doubt = found.tables["doubt"]
    assert (doubt["source"][0], doubt["more"][0]) == ("x", 30)
    assert doubt["share"][0] > 0.95
    assert 0.6 < doubt["saving"][0] / (factor(15, 1e-4) - factor(45, 1e-4)) < 1.5


@pytest.mark.parametrize("budget", [150, 200_000])
def test_undecided_says_that_data_would_decide_and_keeps_to_its_budget(budget):
    calls = []

    def model(x):
        calls.append(np.size(x))
        return x

    found = run(
        "analyze",
        model,
        uncertain={"x": coupons(15)},
        objectives={"subject_to": "prob(f > 15) <= 1e-4"},
        analyze={"budget": budget},
    )
    assert found.summary["verdict"]["best"] == "undecided"
    assert "More runs would not decide it" in found.summary["verdict"]["sentence"]
    assert factor(15, found.tables["analysis"]["hi"][0]) == pytest.approx(5, rel=0.02)
    assert sum(calls) <= budget


def test_a_front_and_its_second_look_keep_the_margin(gidf):
    coupons(15)
    write(
        "front.toml",
        """
        seed = 1
        design = { a = { bounds = [0, 40] }, b = { bounds = [0, 5] } }
        uncertain.x = { dist = "normal", data = "x.csv" }
        model.formulas.g = "x - a - b"
        optimizer.front_size = 8
        [objectives]
        minimize = { first = "a", second = "b^2" }
        subject_to = "prob(g > 0) <= 1e-3"
        """,
    )
    for workers in (1, 2):
        gidf("optimize", "front.toml", "--out", f"on{workers}", "--workers", workers, "--no-plots")
    assert table_bytes("on1") == table_bytes("on2")
    assert "could not be drawn" not in gidf("reeval", "on1", "--out", "again").err
    for table in (api.open_run(name).tables["pareto"] for name in ("on1", "again")):
        assert set(table["verdict"]) == {"met"}
        assert table["a"] + table["b"] - 10 == pytest.approx(np.full(len(table["a"]), factor(15, 1e-3)), rel=0.03)


def test_a_search_that_cannot_allow_for_doubt_says_so_and_is_not_met():
    found = least_area(coupons(15), risk=0.01, optimizer={"method": "ga", "population": 40, "generations": 30})
    assert found.summary["verdict"]["best"] == "undecided"
    assert any("took the laws that fit best" in own for own in found.summary["warnings"])


def test_with_no_budget_for_the_doubt_nothing_is_met():
    found = least_area(coupons(15), risk=0.01, validation={"budget": 0})
    assert (found.summary["verdict"]["best"], found.tables["pareto"]["fails_hi"][0]) == ("undecided", 1)
    assert any("left open" in own for own in found.summary["warnings"])


@pytest.mark.parametrize(("risk", "verdict"), [(1e-4, "undecided"), (0.3, "met")])
def test_resampled_data_vouch_only_for_a_tail_that_they_reach(risk, verdict):
    found = least_area({"data": coupons(15)["data"]}, risk=risk)
    assert found.summary["verdict"]["best"] == verdict


def test_a_short_table_that_a_constraint_does_not_use_holds_nothing_back():
    laws = {"x": NORMAL, "price": {"data": coupons(15)["data"]}}
    found = run("analyze", {"formulas": {"y": "x"}}, uncertain=laws, objectives={"subject_to": "prob(y > 5) <= 1e-4"})
    assert found.summary["verdict"]["best"] == "met"


def test_a_rejected_law_gives_no_verdict():
    law = column([*np.linspace(9, 10, 30), *np.linspace(19, 20, 30)])
    found = run(
        "analyze", {"formulas": {"y": "x"}}, uncertain={"x": law}, objectives={"subject_to": "prob(y > 99) <= 0.01"}
    )
    assert found.summary["verdict"]["best"] == found.tables["analysis"]["verdict"][0] == "undecided"
    assert any("x.csv rejects the law of x" in own for own in found.summary["warnings"])


@pytest.mark.parametrize(
    ("values", "more", "words"),
    [
        ([1, 2, 3], {"column": "x"}, 'column "x": it has 3 value.*Measure more'),
        ([1, 2, ">3", ">3", ">3"], {}, "2 of them uncensored"),
        ([2] * 6, {}, "no spread"),
        ([1, 2, 3, 4, 0], {"dist": "weibull"}, "holds 0.*Choose normal"),
        ([1, 2, 3, 4, 9], {"bounds": [0, 5]}, "outside the bounds"),
        ([1, 2, 3, 4, 9], {"dist": "beta"}, "Choose from: normal"),
        ([1, 2, 3, 4, 9], {"mean": 3}, 'takes no "mean"'),
        ([1, 2, 3, 4, "<9"], {"dist": None}, "add dist"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_with_a_cure(values, more, words):
    with pytest.raises(api.InputError, match=words):
        analysed({"x": column(values) | more}, ["mean(y)"])


def test_the_line_that_gidf_fit_prints_can_be_pasted(gidf):
    values = stats.weibull_min(2, scale=8).ppf((np.arange(200) + 0.5) / 200)
    write(
        "site.csv",
        "Site 4\nday;wind [m/s]\n" + "\n".join(f"{i};{x:.2f}".replace(".", ",") for i, x in enumerate(values)),
    )
    found = gidf("fit", "site.csv", "--column", "wind [m/s]", "--json", "--out", "fit")
    assert (found.rows("families")[0]["family"], found.rows("families")[-1]["finding"]) == ("weibull", "rejected")
    assert api.open_run("fit").folder.joinpath("figures/fitted.png").is_file()
    law = api.load(write("wind.toml", f"[uncertain]\n{found.summary['line']}")).inputs.laws[0]
    assert law.quantile(np.array([1 - 1 / np.e])) == pytest.approx([8], rel=0.01)


@pytest.mark.parametrize("size", [10, 30])
@pytest.mark.parametrize("seed", [2, 3])
def test_the_weakest_of_many_from_one_law(size, seed):
    found = analysed({"x": coupons(8) | {"size": size}}, ["q(y, 0.01)"], "min(x)", seed=seed)[0]
    risk = 1 - 0.99 ** (1 / size)
    assert 10 - found[1:] == pytest.approx([factor(8, risk), factor(8, risk, 0.025)], rel=0.04)


def test_a_far_cut_leaves_the_interval_and_a_near_one_is_refused():
    found = analysed({"x": coupons(10) | {"bounds": [0, np.inf]}}, ["q(y, 0.999)"])[0]
    assert found[1:] - 10 == pytest.approx([factor(10, 0.001, 0.025), factor(10, 0.001)], rel=0.02)
    with pytest.raises(api.InputError, match="the bounds cut off"):
        analysed({"x": column([3.1, 7.4, 1.2, 5, 9.8, 4.4, 2.6, 6.1, 0.9, 4]) | {"bounds": [0, np.inf]}}, ["mean(y)"])


def test_a_mean_that_the_data_cannot_bound_is_open():
    law = column(np.exp(2.2 * ndtri((np.arange(8) + 0.5) / 8))) | {"dist": "lognormal"}
    _, low, high = analysed({"x": law}, ["mean(y)"])[0]
    assert (low > 0, high) == (True, np.inf)
