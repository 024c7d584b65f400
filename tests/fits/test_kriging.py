from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from gidf_cli.fits.kernel import Kernel, deviance, tuned
from gidf_cli.fits.kriging import Kriging
from gidf_cli.fits.process import as_correlation

X, FRESH = np.random.default_rng(0).uniform(-1.7, 1.7, (2, 150, 4))
PAIRS = ((0, 2), (1, 3))
KERNELS = [
    replace(Kernel.of(4, 0.7, 0.3, 0.2, 1e-4, centred=2), smooth=smooth, groups=groups)
    for smooth, groups in [(True, ()), (False, ()), (True, PAIRS)]
]


def paired(x):
    return np.sin(2 * x[:, 0] - x[:, 2]) + np.cos(x[:, 1] * x[:, 3])


def plain_kernel(kernel, a, b):
    """The formula of the module's docstring, a pair at a time."""
    linear, quadratic, growth, _ = kernel.weights

    def of(p, q):
        distances = [np.linalg.norm(((p - q) / kernel.lengths)[list(own)]) for own in kernel.groups or [range(4)]]
        r = np.array(distances) * (1 if kernel.smooth else 5**0.5)
        local = np.exp(-(r**2) / 2) if kernel.smooth else (1 + r + r**2 / 3) * np.exp(-r)
        dot, amplitudes = p @ (q / kernel.lengths**2), [1 + growth * np.mean(own[:2] ** 2) for own in (p, q)]
        return np.prod(amplitudes) * local.mean() + linear * (1 + dot) + quadratic * dot**2

    return np.array([[of(p, q) for q in b] for p in a])


@pytest.mark.parametrize("kernel", KERNELS)
def test_values_errors_and_their_correlation_equal_the_textbook_formulas(kernel):
    x, y, new = X[:25], paired(X[:25]), FRESH[:6]
    inverse = np.linalg.inv(plain_kernel(kernel, x, x) + kernel.nugget * np.eye(25))
    shared, centred = plain_kernel(kernel, new, x), y - y.mean()
    covariance = plain_kernel(kernel, new, new) - shared @ inverse @ shared.T + kernel.nugget * np.eye(6)
    deviations = np.sqrt(covariance.diagonal())
    fit = Kriging.of(kernel, x, y)
    assert fit.at(new) == pytest.approx(y.mean() + shared @ inverse @ centred)
    assert fit.with_deviation(new)[0] == pytest.approx(fit.at(new))
    assert fit.with_deviation(new)[1] == pytest.approx(deviations * np.sqrt(centred @ inverse @ centred / 25))
    assert as_correlation(fit.error_covariances(new)[0]) == pytest.approx(
        covariance / np.outer(deviations, deviations), abs=1e-7
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_deviances_gradient_equals_differences(kernel):
    y = paired(X[:40]) - paired(X[:40]).mean()
    differences = approx_fprime(kernel.logarithms, lambda own: deviance(own, kernel, X[:40], y)[0], 1e-6)
    assert deviance(kernel.logarithms, kernel, X[:40], y)[1] == pytest.approx(differences, abs=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_tuned_fit_claims_the_error_that_it_makes(kernel):
    values, deviations = Kriging.of(tuned(kernel, X, paired(X), 40)[1], X, paired(X)).with_deviation(FRESH)
    assert (np.abs(values - paired(FRESH)) < 3 * deviations).mean() > 0.9


@pytest.mark.parametrize("kernel", [KERNELS[0], KERNELS[2]])
def test_many_designs_on_one_sample_equal_the_pairs_one_by_one(kernel):
    fit = Kriging.of(kernel, X, paired(X))
    assert fit.separated(2, FRESH[:, 2:]).at(FRESH[:, :2]).diagonal() == pytest.approx(fit.at(FRESH), abs=1e-4)


def test_a_left_out_residual_is_that_of_a_fit_without_the_row():
    fit = Kriging.of(KERNELS[0], X[:30], paired(X[:30]))
    without = replace(Kriging.of(KERNELS[0], X[1:30], paired(X[1:30])), centre=fit.centre)
    assert fit.left_out()[0][0] == pytest.approx(paired(X[:1])[0] - without.at(X[:1])[0])
