import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from gidf_cli.assess.learning.choosing import Parts, most_informative
from gidf_cli.assess.learning.efforts import final_effort
from gidf_cli.assess.learning.observations import penalties_in
from gidf_cli.assess.learning.probes import Probes, hadamard
from gidf_cli.assess.learning.record import Runs
from gidf_cli.assess.learning.vouching import agreement
from gidf_cli.assess.surfaces.bracket import bracket_of
from gidf_cli.assess.surfaces.sampling import surface_of
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Stance
from tests.assess.learning.helpers import knowledge_of
from tests.helpers import NORMAL

PLANE = {"design": {"d": {"bounds": [0, 10]}}, "uncertain": {"u": NORMAL | {"size": 2}}}


def plane(d, u):
    """f is normal, with mean -d and deviation 1."""
    return u @ [0.6, 0.8] - d


def about_plane(minimize, function=plane, **more):
    knowledge, _ = knowledge_of(function, 25, **PLANE, objectives={"minimize": {"goal": minimize}, **more})
    return knowledge, knowledge.quantities(knowledge.stated)[0]


@pytest.mark.parametrize("order", [1, 2, 3, 5, 9, 13, 17, 25, 100])
def test_every_half_space_within_the_reliability_index_holds_a_probe(order):
    matrix, rng = hadamard(order), np.random.default_rng(order)
    assert (matrix @ matrix.T == len(matrix) * np.eye(len(matrix))).all()
    directions = np.vstack([np.eye(order), rng.standard_normal((2000, order))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    assert (Probes(order).at(1e-6, 1, 0) @ directions.T).max(axis=0).min() >= -ndtri(1e-6) * (1 - 1e-12)


@pytest.mark.parametrize(
    ("odd", "is_penalty"),
    [
        ([1e30], True),
        ([1e6], True),
        ([-9999], True),
        ([1234.5] * 2, True),
        ([1234.5], False),
        ([20, 20], False),
        ([0, 0], False),
    ],
)
def test_a_penalty_value_is_told_from_a_large_result(odd, is_penalty):
    values = np.append(np.random.default_rng(0).normal(10, 1, 12), odd)
    assert penalties_in(values).tolist() == [False] * 12 + [is_penalty] * len(odd)


@pytest.mark.parametrize(("length", "fitted"), [(3, [("g", 0), ("g", 1), ("g", 2)]), (200, [("peak", 0)])])
def test_the_elements_behind_a_formula_are_fitted_unless_they_are_many(length, fitted):
    model = {"vectorized": False, "formulas": {"peak": "max(g)"}}
    objectives = {"minimize": "mean(peak)"}
    knowledge, _ = knowledge_of(
        lambda d, u: {"g": u[0] * np.linspace(1, 2, length)}, 20, **PLANE, model=model, objectives=objectives
    )
    assert sorted(knowledge.surrogate.fits) == fitted


@pytest.mark.parametrize(
    ("statistic", "truth"),
    [
        ("prob(f > 0)", ndtr(-4)),
        ("prob(f < -3)", ndtr(1)),
        ("prob(-7.5 < f < -0.5)", 1 - 2 * ndtr(-3.5)),
        ("q(f, 1e-5)", ndtri(1e-5) - 4),
        ("median(f)", -4),
        ("cvar(f, 0.999)", stats.norm.pdf(ndtri(0.999)) / 0.001 - 4),
        ("mean(f)", -4),
        ("std(f)", 1),
    ],
)
def test_each_statistic_of_an_exact_fit_has_its_closed_form(statistic, truth):
    knowledge, quantity = about_plane(statistic)
    bracket = bracket_of(knowledge, quantity, np.array([4.0]), final_effort(knowledge, 1), knowledge.rng("test"))
    value, low, high = bracket.interval()
    size = min(truth, 1 - truth) if "prob" in statistic else 0.1
    assert abs(value - truth) <= max(2 * (high - low), 1e-3 * size)
    assert high - low < 0.1 * size


def test_a_surface_gives_the_quantile_at_other_designs_and_wakes_to_the_other_side():
    """abs(u - d + 4) fails on one side at d = 3, and on the other at d = 5."""
    knowledge, quantity = about_plane("q(abs(f + 4), 0.999)")
    surface = surface_of(quantity, np.array([3.0]), Stance(), ROUND_EFFORT, knowledge.rng("test"))
    designs = np.array([[2.5], [3.0], [4.0], [5.0]])
    truth = [stats.foldnorm(abs(d - 4) + 1e-9).ppf(0.999) for (d,) in designs]
    assert surface.at(designs) == pytest.approx(truth, abs=0.12)


def test_an_interval_widens_with_a_rough_fit_and_still_holds():
    def rough(d, u):
        return plane(d, u) + 0.3 * np.sin(1e4 * u[0])

    knowledge, quantity = about_plane("prob(f > 0)", rough)
    _, low, high = bracket_of(knowledge, quantity, np.array([3.0]), ROUND_EFFORT, knowledge.rng("test")).interval()
    truth = ndtr(0.3 * np.sin(np.linspace(0, 2 * np.pi, 999)) - 3).mean()
    assert low < truth / 1.2 < 1.2 * truth < high


def test_a_run_agrees_only_if_the_fit_foresaw_it():
    knowledge, _ = about_plane("d", subject_to="prob(f > 0) <= 0.001")
    runs = Runs.of(np.array([3.0]), np.tile([1.8, 2.4], (4, 1)), 0, allowance=0.05)
    assert agreement(knowledge, runs, np.array([[0], [0.04], [0.5], [np.nan]])).tolist() == [True, True, False, False]


def test_a_batch_is_that_of_plain_greedy_conditioning():
    rng = np.random.default_rng(0)
    x, worths = rng.random(30), rng.random(30)
    correlation = 0.99 * np.exp(-(((x[:, None] - x) / 0.2) ** 2)) + 0.01 * np.eye(30)

    def left(picked):
        shared = correlation[picked]
        return worths @ (correlation - shared.T @ np.linalg.solve(shared[:, picked], shared)).diagonal()

    picked = [0]
    for _ in range(5):
        picked.append(min(set(range(30)) - {*picked, 7}, key=lambda i: left([*picked, i])))
    picks = most_informative(
        Parts(correlation[None], worths[None], np.zeros(1)), np.ones(1), [0], np.arange(30)[None] == 7
    )
    assert [next(picks)[1] for _ in range(5)] == picked[1:]
