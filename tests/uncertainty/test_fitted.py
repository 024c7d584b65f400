"""Fits and their pivots, against SciPy's own fits and the noncentral t."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from gidf_cli.uncertainty.doubt import Pairing
from gidf_cli.uncertainty.fitted.estimate import Comparison, Fit
from gidf_cli.uncertainty.fitted.families import FITTABLE
from gidf_cli.uncertainty.fitted.likelihood import Observed
from gidf_cli.uncertainty.samplers import sobol

TWINS = {
    "normal": stats.norm(10, 2),
    "lognormal": stats.lognorm(0.3, scale=10),
    "gumbel": stats.gumbel_r(10, 2),
    "weibull": stats.weibull_min(4, scale=10),
    "frechet": stats.invweibull(6, scale=10),
    "gamma": stats.gamma(5, scale=2),
    "exponential": stats.expon(scale=10),
}
LEVELS = np.array([1e-4, 0.3, 0.99])


def drawn(name, count, seed=1):
    return TWINS[name].rvs(count, random_state=np.random.default_rng(seed))


@pytest.mark.parametrize("name", TWINS)
def test_a_fit_with_both_kinds_of_limit_is_scipys(name):
    values, family = drawn(name, 40), FITTABLE[name]
    low, high = np.quantile(values, [0.1, 0.8])
    sides = 1 * (values > high) - (values < low)
    censored = stats.CensoredData(values[sides == 0], left=[low] * (sides < 0).sum(), right=[high] * (sides > 0).sum())
    truth = TWINS[name].dist(*TWINS[name].dist.fit(censored, **({"floc": 0} if family.is_positive else {})))
    fit = Fit.to_values(family, Observed.of(values.clip(low, high), sides))
    points = fit.law().quantile(LEVELS)
    assert points == pytest.approx(truth.ppf(LEVELS), rel=2e-3)
    assert family.log_density(points, *fit.best) == pytest.approx(truth.logpdf(points), abs=0.01)
    assert ndtr(family.score(points, *fit.best)) == pytest.approx(LEVELS)
    assert family.at_score(ndtri(LEVELS), *fit.best) == pytest.approx(points)


@pytest.mark.parametrize("name", TWINS)
def test_moments_give_the_law(name):
    fit = Fit.to_moments(FITTABLE[name], TWINS[name].mean(), TWINS[name].std(), 10)
    assert fit.law().quantile(LEVELS) == pytest.approx(TWINS[name].ppf(LEVELS), rel=1e-4)


def test_a_gamma_law_that_hardly_varies_is_the_normal_one():
    values = 1e9 + drawn("normal", 12)
    gamma, normal = (Fit.to_values(FITTABLE[name], Observed.of(values)) for name in ("gamma", "normal"))
    assert gamma.support == pytest.approx(normal.support, abs=1e-3)
    assert gamma.band(np.array([0.0, 3]), 0.95) == pytest.approx(normal.band(np.array([0.0, 3]), 0.95), abs=0.05)


@pytest.mark.parametrize("count", [5, 20, 3000])
@pytest.mark.parametrize("is_typed", [False, True])
def test_tolerance_factors_are_the_noncentral_ts(count, is_typed):
    values, normal, scores = drawn("normal", count), FITTABLE["normal"], ndtri(np.array([0.1, 0.01]))
    mean, std = values.mean(), values.std(ddof=1)
    fit = Fit.to_moments(normal, mean, std, count) if is_typed else Fit.to_values(normal, Observed.of(values))
    factors = stats.nct.ppf(0.95, count - 1, -scores * count**0.5) / count**0.5
    assert (mean - fit.band(scores, 0.9)[0]) / std + scores == pytest.approx(factors + scores, rel=0.04)


@pytest.mark.parametrize("name", ["gumbel", "weibull", "gamma"])
@pytest.mark.parametrize("is_typed", [False, True])
def test_a_far_quantiles_interval_holds_half_the_time_when_it_says_so(name, is_typed):
    """Of 100 sets of 10 values, 25 should fall on each side. Chance puts one count in 1,000 beyond 11 or 40."""
    truth, family, misses = TWINS[name].ppf(0.9999), FITTABLE[name], np.zeros(2)
    for seed in range(100):
        values = drawn(name, 10, seed)
        fit = (
            Fit.to_moments(family, values.mean(), values.std(ddof=1), 10)
            if is_typed
            else Fit.to_values(family, Observed.of(values))
        )
        low, high = fit.band(ndtri(np.array([0.9999])), 0.5)[:, 0]
        misses += low > truth, high < truth
    assert misses == pytest.approx([25.5, 25.5], abs=14.5)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_anderson_and_darlings_statistic_is_scipys():
    values = drawn("gumbel", 30)
    assert Fit.to_values(FITTABLE["gumbel"], Observed.of(values)).misfit == pytest.approx(
        stats.anderson(values, "gumbel_r").statistic, rel=1e-5
    )


def test_rounding_and_run_outs_reject_no_right_family_and_two_humps_reject_all():
    values, families = TWINS["gumbel"].ppf((np.arange(800) + 0.5) / 800), list(FITTABLE.values())
    for observed in (Observed.of((values * 2).round() / 2), Observed.of(values.clip(max=13), 1 * (values > 13))):
        kept = [fit.family.name for fit in Comparison.of(families, observed).kept]
        assert kept[0] == "gumbel"
        assert "normal" not in kept
    assert Comparison.of(families, Observed.of(np.append(values, values + 30))).kept == []


def test_a_correlation_from_paired_rows_has_fishers_interval():
    scores = ndtri(sobol(4096, 5, np.random.default_rng(1)))
    pairing = Pairing((0, 1), np.array([[1, 0.8], [0.8, 1]]), 40)
    own, slopes = pairing.drawn(scores[:, :4].reshape(-1, 2, 2), scores[:, 4:])
    assert np.arcsinh(slopes).mean() == pytest.approx(np.arctanh(0.8), abs=0.03)
    assert np.arcsinh(slopes).std() == pytest.approx(37**-0.5, rel=0.06)
    assert own.std(axis=0) == pytest.approx(np.ones((2, 2)), abs=0.01)
    assert np.corrcoef(own[:, :, 1].T)[0, 1] == pytest.approx(0.8, abs=0.02)
