import numpy as np
import pytest
from scipy import stats

from gidf_cli.fits.censoring import with_inequalities
from gidf_cli.fits.kernel import Kernel
from gidf_cli.fits.kriging import Kriging
from gidf_cli.fits.output import Form, Sites, fitted
from gidf_cli.fits.warps import Warp
from tests.fits.test_kriging import FRESH, PAIRS, X, paired


def predicted(fit, x=FRESH):
    return fit.back(fit.process.at(x))


@pytest.mark.parametrize("warp", [Warp("plain", 1, 2), Warp("log", -1, 2), Warp("log", 9, -2), Warp("asinh", 3, 0.5)])
def test_a_warp_rises_and_is_undone_and_has_its_jacobian(warp):
    y = np.array([0, 1e-6, 2, 5 - 1e-6, 5])
    slopes = 1e-7 / (warp.forward(y + 1e-7) - warp.forward(y))
    assert (slopes > 0).all()
    assert warp.back(warp.forward(y)) == pytest.approx(y, abs=1e-12)
    assert warp.log_jacobian(y) == pytest.approx(np.log(slopes).sum(), abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_power_law_less_one_over_six_decades_is_learnt_from_30_rows(sign):
    def margin(x):
        return sign * (np.exp(x @ [2, -1.5, 0.5, 1]) - 1)

    fit = fitted(Sites([np.exp(X[:30]), X[:30]]), margin(X[:30]), None)
    assert fit.form.scaling == 1
    assert sign * predicted(fit) + 1 == pytest.approx(sign * margin(FRESH) + 1, rel=0.02, abs=2e-3)


def test_a_sum_over_the_elements_of_vectors_gets_an_additive_kernel():
    assert fitted(Sites([X], groups=PAIRS), paired(X), None).form.kernel.groups == PAIRS


def test_a_term_of_one_axis_is_split_off():
    y = np.sin(3 * X[:, 0]) + np.sin(X[:, 1] * X[:, 2] + X[:, 3])
    assert (0,) in fitted(Sites([X]), y, None).form.kernel.groups


def test_one_inequality_gives_the_truncated_normal():
    kernel, x, nothing = Kernel.of(1, 1, 1e-9, 1e-9, 1e-9), np.zeros((1, 1)), np.empty(0)
    fit = with_inequalities(Kriging(kernel, x, nothing, 0, 2, nothing), x, np.ones(1), np.ones(1))[1]
    truth = stats.truncnorm(0.5, np.inf, scale=2)
    assert np.ravel(fit.with_deviation(x)) == pytest.approx([truth.mean(), truth.std()], rel=1e-3)


def test_a_clipped_output_keeps_its_edge():
    fit = fitted(Sites([X]), np.maximum(X.sum(axis=1) - 1, 0), None)
    assert predicted(fit) == pytest.approx(np.maximum(FRESH.sum(axis=1) - 1, 0), abs=0.02)


def test_pass_or_fail_is_classified():
    fit = fitted(Sites([X]), 7.0 * (X.sum(axis=1) > 1), None)
    assert (predicted(fit) == 7.0 * (FRESH.sum(axis=1) > 1)).mean() > 0.93


def test_a_step_up_to_one_value_is_not_taken_for_clipping_and_left_out():
    y = np.where(np.abs(X[:, 0]) < 0.5, 9, X.sum(axis=1))
    assert predicted(fitted(Sites([X]), y, None), X)[y == 9].min() > 4


def test_the_error_of_round_off_stays_round_off():
    y = 1e-9 * np.random.default_rng(1).standard_t(2, len(X))
    fit = fitted(Sites([X]), y, Form(Kernel.of(X.shape[1], 1, 1, 1), Warp("asinh", 0, 1e-9)), is_tuned=True)
    mean = fit.process.y
    assert fit.moved(mean, 1.0) == pytest.approx(1e-9 * np.sinh(mean + 1), abs=1e-15)
    assert np.abs(fit.moved(mean, 30.0)).max() < 2000 * np.abs(y).max()
