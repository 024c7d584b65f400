"""Each part of the local search by itself, against a closed form or an enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from gidf_cli import api
from gidf_cli.assess.refining import look_confidence
from gidf_cli.assess.surfaces.on_model import ModelPredictor, OnModel, Rayed
from gidf_cli.assess.surfaces.surface import Effort
from gidf_cli.execution.budget import Budget, BudgetSpent, within_budget
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.execution.pool import Pool
from gidf_cli.runs.journal import Journal
from gidf_cli.search import tuning
from gidf_cli.search.adaptive.clearance import Clearance
from gidf_cli.search.adaptive.confirmation import Confirmation
from gidf_cli.search.adaptive.front import adjacent_pairs, even_places
from gidf_cli.search.adaptive.optimum import FINE
from gidf_cli.search.adaptive.smoothness import first_sound_step
from gidf_cli.search.archive import Scored
from gidf_cli.search.interface import Check
from gidf_cli.search.local.backoff import Trial, backed_off
from gidf_cli.search.local.program import Program
from gidf_cli.search.local.scalarising import chebyshev, end_of_front
from gidf_cli.search.local.scales import Scales
from gidf_cli.search.local.solve import THOROUGH, next_limit, solve
from gidf_cli.search.local.starts import local_minima, local_optima
from tests.helpers import NORMAL

BETA = -ndtri(1e-4)
LINE = {"d": {"bounds": [0, 8]}}


def experiment_of(g, design=LINE, minimize=None, subject_to="prob(g > 0) <= 1e-4"):
    objectives = {"minimize": minimize or {"cost": "d"}} | ({"subject_to": subject_to} if subject_to else {})
    settings = {"model": {"formulas": {"g": g}}, "design": design, "uncertain": {"u": NORMAL}, "objectives": objectives}
    return api.from_dict(settings | {"seed": 1})


def program_of(experiment, rayed=False, budget=10**8):
    criteria, inputs = experiment.criteria, experiment.inputs
    events = tuple(Rayed(node, True) for node in criteria.query.series.nodes()) if rayed else ()
    paid = Budget(budget, Evaluator(experiment.model, Pool(), Journal(None)))
    middle = experiment.space.from_unit(np.full(experiment.space.size, 0.5))
    on_model = OnModel(ModelPredictor(experiment.model, inputs, paid, events), criteria, inputs, middle, 0.95, 1, 0)
    accuracy = FINE._replace(first_limit=tuning.MOVE_LIMIT, difference=tuning.RAY_DIFFERENCE if rayed else 1e-6)
    scales, effort = Scales.of(experiment.space, criteria), Effort(1024, 64, 8)
    return Program(on_model, on_model.working, scales, "likely", np.random.default_rng(1), effort, accuracy=accuracy)


@pytest.mark.parametrize(
    ("taken", "before", "ratio", "limit"),
    [(0.1, 0.1, 1, 0.2), (0.05, 0.1, 1, 0.1), (0.1, -0.1, 1, 0.05), (0.05, 0.1, 0, 0.02)],
    ids=["held back", "inside", "turned back", "poor"],
)
def test_the_move_limit(taken, before, ratio, limit):
    assert next_limit(0.1, np.array([taken, 0]), np.array([before, 0]), ratio) == pytest.approx(limit)


def test_a_back_off_ends_where_the_interval_does():
    def tried(solution):
        shortfall = BETA + 0.3 - solution.design
        return Trial(None, solution, shortfall, bool(shortfall <= 0))

    found = backed_off(solve(program_of(experiment_of("u - d")).at(np.array([0.9])), THOROUGH), tried, is_alone=True)
    assert found.is_met
    assert found.solution.design == pytest.approx([BETA + 0.3], abs=0.002)


def test_a_confirmed_design_keeps_its_clearance_and_little_more():
    clearance = Clearance(Check(10_000, 10**7, 0.95), 1)
    solution = solve(program_of(experiment_of("u - d")).at(np.array([0.9])), THOROUGH)
    design = backed_off(solution, Confirmation(clearance, 2**14), is_alone=True).solution.design[0]
    assert 0.95 < ndtr(-design) / 1e-4 < 1 - clearance.of_risk(1e-4) / 2


def test_a_clearance_lets_a_binomial_look_pass():
    clearance = Clearance(Check(20_000, 0, 0.95), 3)
    most_hits = binom.ppf((1 - look_confidence(0.95)) / 2, 20_000, 0.1) - 1
    assert 0.99 < binom.cdf(most_hits, 20_000, 0.1 * (1 - clearance.of_risk(0.1))) < 0.999


@pytest.mark.parametrize(("samples", "dimensions"), [(0, 3), (1000, 0)])
def test_no_clearance_is_kept_with_nothing_to_validate(samples, dimensions):
    clearance = Clearance(Check(samples, 10**6, 0.95), dimensions)
    assert clearance.of_risk(0.01) == clearance.of_value(1.0) == 0


def test_rays_give_a_pass_or_fail_output_a_slope():
    found = solve(program_of(experiment_of("where(u > d, 1, -1)"), rayed=True).at(np.array([0.9])), THOROUGH)
    assert found.design == pytest.approx([BETA], abs=0.02)


def test_the_starts_of_a_cloud_are_its_local_minima():
    criteria, unit = experiment_of("u", subject_to=None).criteria, np.linspace(0, 1, 201)[:, None]
    starts = local_minima(criteria, Scored(unit, np.cos(6 * np.pi * unit) + 0.01 * unit))
    assert starts[:, 0] == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=0.003)


def test_a_multistart_finds_both_sides_of_a_gap():
    program = program_of(experiment_of("u + 4 - (d - 4)^2", minimize={"cost": "(d - 4.1)^2"}))
    first = solve(program.at(np.array([0.02])), THOROUGH)
    optima = [own.design[0] for own in (first, *local_optima(first, np.array([[0.98]]), THOROUGH))]
    assert optima == pytest.approx(4 + np.array([-1, 1]) * (4 + BETA) ** 0.5, abs=0.01)


def test_scalarising_reaches_a_concave_front_and_its_ends():
    """The front of d and 1 - d^2 has no point but its ends that a weighted sum would find."""
    experiment = experiment_of("u", {"d": {"bounds": [0, 1]}}, {"a": "d", "b": "1 - d^2"}, None)
    program, ones = program_of(experiment), np.ones(2)
    for criteria, best in [
        (chebyshev(program.criteria, 0 * ones, ones), (5**0.5 - 1) / 2),
        (end_of_front(program.criteria, 0, 0 * ones, ones), 0),
        (end_of_front(program.criteria, 1, 0 * ones, ones), 1),
    ]:
        found = solve(replace(program, criteria=criteria).at(np.array([0.4])), THOROUGH)
        assert found.design == pytest.approx([best], abs=0.005)


def test_adjacent_pairs_are_those_of_gabriels_graph():
    points = np.random.default_rng(1).random((15, 3))

    def is_empty(a, b):
        distances = np.linalg.norm(np.delete(points, [a, b], axis=0) - (points[a] + points[b]) / 2, axis=1)
        return distances.min() > np.linalg.norm(points[a] - points[b]) / 2

    assert adjacent_pairs(points) == [pair for pair in itertools.combinations(range(15), 2) if is_empty(*pair)]


def test_places_are_even_along_a_front():
    places = even_places(np.array([[0.0, 0], [1, 0], [1, 3]]), 4)
    assert np.array(places) == pytest.approx(np.array([[1, 2, 1 / 9], [1, 2, 5 / 9]]))


@pytest.mark.parametrize("digits", [15, 8, 5])
def test_the_step_of_a_difference_lies_above_the_rounding(digits):
    x, steps = np.random.default_rng(1).random(48), np.array(tuning.DIFFERENCES)[:, None]
    rises = np.exp(x + steps).round(digits) - np.exp(x).round(digits)
    step = first_sound_step(rises)
    assert rises[step] / steps[step] == pytest.approx(np.exp(x), rel=0.02)
    assert steps[step] <= max(1e4 * 10.0**-digits, steps[1])


def test_noise_has_no_sound_step():
    assert first_sound_step(np.random.default_rng(1).standard_normal((len(tuning.DIFFERENCES), 48))) is None


def test_a_solve_that_runs_out_says_so_and_keeps_to_its_budget():
    program = program_of(experiment_of("u * (1 + d/4) - d^2/2"), budget=16_000)
    assert solve(program.at(np.array([0.99])), THOROUGH).ending == "budget"
    assert program.formulation.source.budget.left >= 0


def test_what_was_paid_for_is_kept():
    def results():
        yield 1
        raise BudgetSpent

    assert within_budget(results()) == ([1], False)
