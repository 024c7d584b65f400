from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gidf_cli.stats import select
from gidf_cli.stats.bootstrap import errors, quantile_replicates, replicate_curves, samples_needed
from gidf_cli.stats.intervals import probability_interval, quantile_interval
from gidf_cli.stats.kinds import STATISTICS
from gidf_cli.stats.levels import rank
from gidf_cli.stats.masses import mass_up_to, value_at_mass
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.radix import rough_order
from gidf_cli.stats.resample import Resample, Resampler
from gidf_cli.stats.select import rank_of_rows


@pytest.mark.parametrize(
    ("level", "count", "k"), [(0.07, 100, 7), (0.14, 2500, 350), (0, 9, 1), (1, 9, 9), (0.001, 2500, 3)]
)
def test_the_rank_comes_from_the_decimal_as_typed(level, count, k):
    assert rank(level, count) + 1 == k


@given(st.integers(1, 6000), st.sampled_from([0, 0.001, 0.01, 0.2, 0.5, 0.97, 0.999, 1]), st.sampled_from([0, 1, 9]))
def test_selection_equals_sorting(size, level, digits):
    values = np.random.default_rng(size).normal(size=size).round(digits)
    rows = np.array([values, np.sort(values), -np.sort(values), 0 * values])
    assert (rank_of_rows(rows, rank(level, size)) == np.sort(rows)[:, rank(level, size)]).all()


@pytest.mark.parametrize("size", [8, 16, 256, 768])
@pytest.mark.parametrize("digits", [0, 9])
def test_selection_near_the_ends_of_a_short_row_equals_sorting(size, digits):
    rows = np.random.default_rng(size).normal(size=(200, size)).round(digits)
    for place in (0, 1, 2, 3, size - 4, size - 2, size - 1):
        assert (rank_of_rows(rows, place) == np.sort(rows)[:, place]).all()


def test_radix_order_is_a_stable_argsort():
    values = np.append(np.random.default_rng(0).integers(-900, 900, 5000) / 8, np.nan)
    assert (rough_order(values) == np.argsort(values, kind="stable")).all()


def test_cvar_splits_the_value_on_its_edge():
    found = STATISTICS["cvar"](0, Fraction(5, 8)).estimate(Outcomes(np.array([[1.0, 2, 3, 4]])))
    assert found == pytest.approx((4 + 3 / 2) / 1.5)


def test_a_failure_counts_as_the_worst_whichever_way_that_is():
    outcomes = Outcomes(np.array([[1.0, 2, 3, np.nan]]))
    assert [STATISTICS["q"](0, Fraction(1, 2), worst=w).estimate(outcomes)[0] for w in (1, -1)] == [2, 1]


@pytest.mark.parametrize("level", [0.01, 0.5, 0.9])
def test_order_statistic_intervals_match_scipy(level):
    values = np.sort(np.random.default_rng(0).normal(size=700))
    assert quantile_interval(values, level, 0.95) == tuple(
        stats.quantile_test(values, p=level).confidence_interval(0.95)
    )
    assert quantile_interval(values, 0.999, 0.95)[1] == np.inf


@pytest.mark.parametrize("hits", [0, 3, 50])
def test_binomial_intervals_match_scipy(hits):
    assert probability_interval(np.float64(hits / 50), 50, 0.9) == pytest.approx(
        tuple(stats.binomtest(hits, 50).proportion_ci(0.9))
    )


@pytest.mark.parametrize(("level", "size"), [(0.5, 200), (0.98, 200), (0.1, 15)])
def test_beta_draws_match_plain_resampling(level, size):
    rng = np.random.default_rng(0)
    data = np.sort(rng.exponential(size=200).round(2))
    plain = np.sort(rng.choice(data, (8000, size)))[:, rank(level, size)]
    for drawn in (
        quantile_replicates(data, level, size, 8000, rng),
        replicate_curves(data, [0.05, level], size, 8000, rng)[:, 1],
    ):
        assert stats.ks_2samp(plain, drawn).statistic < 0.03


@pytest.mark.parametrize(
    ("statistic", "spread"),
    [
        (STATISTICS["mean"](0), 1),
        (STATISTICS["std"](0), 0.5**0.5),
        (STATISTICS["q"](0, Fraction(1, 2)), (np.pi / 2) ** 0.5),
    ],
)
def test_the_grouped_bootstrap_has_the_textbook_errors(statistic, spread):
    values = np.random.default_rng(0).normal(size=40_000)
    estimate = statistic.estimate(Outcomes(values[None]))[0]
    replicates = statistic.replicates(Resample(Resampler.bayesian(len(values), np.random.default_rng(1)), values))
    assert errors(replicates, estimate).standard == pytest.approx(spread / 200, rel=0.2)


def test_samples_needed_follows_the_normal_approximation():
    ordered = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    for error, beyond in ((0.05, False), (0.002, True)):
        assert samples_needed(ordered, 0.5, error, 0.95) == (
            pytest.approx(np.pi / 2 * (1.96 / error) ** 2, rel=0.08),
            beyond,
        )


def test_a_mass_that_equals_a_level_reaches_it():
    values, masses = np.array([1.0, 2, 3]), np.array([0.1, 0.7, 0.2])
    assert masses[:2].sum() < 0.8
    assert mass_up_to(values, masses, np.array([2])) == 0.8
    assert value_at_mass(values, masses, Fraction(4, 5)) == 2


@pytest.mark.parametrize("size", [0, 5, 8, 61, 1000])
def test_keeping_a_range_by_vectors_and_plainly_both_equal_a_mask(size):
    values = np.random.default_rng(size).normal(size=size).round(1)
    inside = values[(values >= -0.3) & (values <= 0.8)]
    for keep in {select._keep_plainly, select._keep_between}:
        kept = np.empty(size + select.SLACK)
        assert keep(values, size, -0.3, 0.8, kept) == (len(inside), (values < -0.3).sum())
        assert (kept[: len(inside)] == inside).all()
