"""The fits of gradients and of levels, against full Gaussian processes, differences and known faults."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from gidf_cli.fits import kernel
from gidf_cli.fits.contradiction import contradictions
from gidf_cli.fits.levels import Level, fitted_levels
from gidf_cli.fits.output import Sites
from gidf_cli.fits.potential import Field, Gradients, Potential, deviance

RNG = np.random.default_rng(0)
MIX = RNG.standard_normal((6, 6)) / 4
X, NEW = RNG.standard_normal((40, 6)), RNG.standard_normal((50, 6)) / 2


def bowl(x):
    return np.sin(x @ MIX).sum(axis=1) + (x**2).sum(axis=1) / 4 + x @ np.arange(1, 7) / 3


def slopes(x):
    return np.cos(x @ MIX) @ MIX.T + x / 2 + np.arange(1, 7) / 3


def level(x, function=bowl, derivatives=None):
    return Level(Sites([x], 2), function(x), [] if derivatives is None else [derivatives], [[0, 1, 2], [3], [4, 5]])


def error(fit):
    return np.sqrt(np.mean((fit.back(fit.process.at(NEW)) - bowl(NEW)) ** 2))


def full_process(table, field, new):
    """The mean and, per unit of scale, the variance of f(new) - f(first run), from the whole matrix."""
    z, count = table.x / field.lengths, table.x.size
    steps = z[:, None] - z
    blocks = np.exp(-(steps**2).sum(axis=2) / 2)[..., None, None] * (np.eye(6) - steps[..., None] * steps[:, :, None])
    matrix = blocks.transpose(0, 2, 1, 3).reshape(count, count) + np.diag(field.noise(table.remoteness).repeat(6))
    targets = (table.residuals * field.lengths).ravel()
    known = np.isfinite(targets)
    apart = np.vstack([z[:1], new / field.lengths])[:, None] - z
    shared = (np.exp(-(apart**2).sum(axis=2) / 2)[..., None] * apart).reshape(-1, count)[:, known]
    shared, inverse = shared[1:] - shared[0], np.linalg.inv(matrix[np.ix_(known, known)])
    prior = 2 - 2 * np.exp(-(apart[1:, 0] ** 2).sum(axis=1) / 2)
    return shared @ inverse @ targets[known], prior - ((shared @ inverse) * shared).sum(axis=1)


def test_the_potential_is_the_mean_of_the_full_process_and_claims_no_less_error():
    derivatives = slopes(X[:12])
    derivatives[3, 1:4] = np.nan
    table, field = (
        Gradients(X[:12], derivatives, (X[:12] ** 2).mean(axis=1)),
        Field(np.log([3, 4, 5, 3, 4, 5, 1e-7, 1])),
    )
    potential, near = Potential.of(field, table), X[0] + NEW / 2
    mean, variance = full_process(table, field, near)
    bare = replace(potential, slope=np.zeros(6), curvatures=np.zeros(6))
    assert bare.at(near) - bare.at(X[:1]) == pytest.approx(mean, abs=1e-4 * np.abs(mean).max())
    assert 1 < np.median(potential.variance(near) / potential.scale**2 / variance) < 10


def test_the_deviances_gradients_equal_differences():
    table, start = Gradients(X[:15], slopes(X[:15]), (X[:15] ** 2).mean(axis=1)), np.log([2, 3, 4, 5, 2, 3, 1e-3, 0.5])
    differences = approx_fprime(start, lambda own: deviance(own, table)[0], 1e-6)
    assert deviance(start, table)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)
    guided = replace(kernel.Kernel.of(6, 1, 1, 0.1, 1e-3), guides=1)
    differences = approx_fprime(guided.logarithms, lambda own: kernel.deviance(own, guided, X, bowl(X))[0], 1e-6)
    assert kernel.deviance(guided.logarithms, guided, X, bowl(X))[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def coarse(x):
    return 0.8 * bowl(x) + 0.1 * x[:, 0] + 1


MANY = RNG.standard_normal((150, 6))
LEVELS = {
    "values": [level(X[:15])],
    "gradients": [level(X[:15], bowl, slopes(X[:15]))],
    "coarse": [level(MANY, coarse), level(X[:15])],
    "both": [level(X, coarse, 0.8 * slopes(X) + 0.1 * np.eye(6)[0]), level(X[:15], bowl, slopes(X[:15]))],
}


@pytest.mark.parametrize("name", LEVELS)
def test_a_tangent_equals_differences_and_the_parts_add_up_to_the_error(name):
    process, x, step = fitted_levels(LEVELS[name], None).process, 3 * NEW[:5], 1e-3 * np.arange(1, 7) / 6
    found, (high, low) = process.tangent(x, True), (process.with_deviation(x + side * step) for side in (1, -1))
    assert found.mean == pytest.approx(process.at(x))
    assert found.mean_gradient @ step == pytest.approx((high[0] - low[0]) / 2, rel=0.01)
    changes = (high[1] ** 2 - low[1] ** 2) / 2
    assert found.variance_gradient @ step == pytest.approx(changes, abs=0.05 * np.abs(changes).max())
    assert process.error_covariances(x).sum(axis=0).diagonal() == pytest.approx(found.variance, rel=0.01)


@pytest.mark.parametrize("name", ["gradients", "coarse", "both"])
def test_what_the_solver_offers_makes_the_fit_several_times_better(name):
    assert error(fitted_levels(LEVELS[name], None)) < error(fitted_levels(LEVELS["values"], None)) / 4


def test_an_axis_with_no_derivatives_is_learnt_from_the_values():
    fit = fitted_levels([level(X, bowl, np.where(np.arange(6) == 3, np.nan, slopes(X)))], None)
    assert error(fit) < error(fitted_levels([level(X)], None)) / 2


def test_a_useless_level_does_little_harm():
    fit = fitted_levels([level(MANY, lambda x: np.cos(x[:, 0] * x[:, 1])), level(X)], None)
    assert error(fit) < 2 * error(fitted_levels([level(X)], None))


@pytest.mark.parametrize(("axes", "factor"), [((4,), -1), ((3,), 57.3), ((0, 1, 2), -1), (tuple(range(6)), 0.001)])
def test_a_wrong_sign_or_unit_is_named(axes, factor):
    x = X / 3
    given = slopes(x) * np.where(np.isin(np.arange(6), axes), factor, 1)
    (found,) = contradictions(x, bowl(x), given, [[0, 1, 2], [3], [4, 5]])
    assert (found.axes, found.factor) == (axes, pytest.approx(1 / factor, rel=0.1))


@pytest.mark.parametrize("spread", [0.1, 1, 10])
def test_sound_gradients_are_not_accused_though_noisy_or_far_apart(spread):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = spread * rng.standard_normal((10 + seed, 6))
        assert contradictions(x, bowl(x), slopes(x) * (1 + 0.05 * rng.standard_normal(x.shape)), [[0, 1, 2]]) == []
