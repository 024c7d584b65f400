"""The local solve and the global stage, on fits that are exact."""

import numpy as np
import pytest
from scipy.special import ndtri

from gidf_cli.search.local.neighbourhood import with_discrete_moves
from gidf_cli.search.local.program import Program
from gidf_cli.search.local.scales import Scales
from gidf_cli.search.local.solve import THOROUGH, Solution, solve
from gidf_cli.search.local.starts import start_points
from gidf_cli.search.surrogate.designing import searched
from tests.assess.learning.helpers import knowledge_of
from tests.helpers import NORMAL

BETA = -ndtri(1e-4)


def started(function, design, minimize, subject_to="prob(f > 0) <= 1e-4", unit=0.9, attitude="likely"):
    objectives = {"minimize": {"cost": minimize}, "subject_to": subject_to}
    knowledge, experiment = knowledge_of(function, 40, design=design, uncertain={"u": NORMAL}, objectives=objectives)
    scales = Scales.of(experiment.space, knowledge.criteria)
    program = Program(knowledge, searched(knowledge), scales, attitude, knowledge.rng("test"))
    return program.at(np.full(experiment.space.size, unit))


def test_the_optimum_and_its_multiplier_have_their_closed_forms():
    """The least of x^2 + 4 y^2 with x + y >= beta is 0.8 beta^2."""
    found = solve(
        started(lambda d, u: u - d.sum(), {"d": {"bounds": [0, 5], "size": 2}}, "d[0]^2 + 4*d[1]^2"), THOROUGH
    )
    assert found.design == pytest.approx([0.8 * BETA, 0.2 * BETA], abs=0.04)
    assert found.iterate.multipliers == pytest.approx([1.6 * BETA], rel=0.05)


def test_an_equality_is_kept():
    limits = ["prob(f > 0) <= 1e-4", "d[0] == 3 * d[1]"]
    found = solve(started(lambda d, u: u - d.sum(), {"d": {"bounds": [0, 5], "size": 2}}, "sum(d)", limits), THOROUGH)
    assert found.design == pytest.approx([0.75 * BETA, 0.25 * BETA], abs=0.03)


def test_where_nothing_is_feasible_it_ends_nearest():
    found = solve(started(lambda d, u: u + (d - 1) ** 2, {"d": {"bounds": [-2, 5]}}, "d"), THOROUGH)
    assert found.design == pytest.approx([1], abs=0.05)
    assert found.violation == pytest.approx(BETA, rel=0.15)


def test_a_start_point_lies_in_the_better_basin():
    here = solve(started(lambda d, u: u + BETA - d * d, {"d": {"bounds": [-5, 5]}}, "d"), THOROUGH)
    assert here.design == pytest.approx([(2 * BETA) ** 0.5], abs=0.02)
    assert start_points(here.iterate, here.cost, here.design[None])[0, 0] < 0.1


def test_two_integers_move_together():
    design = {"a": {"bounds": [0, 9], "integer": True}, "b": {"bounds": [0, 90], "integer": True}}
    start = started(lambda a, b, u: u + 60.1 - 10 * a - b, design, "9.5 * a + b", unit=0.3)
    assert with_discrete_moves(Solution.of(start)).design.tolist() == [6, 4]


def test_bounds_that_span_decades_are_searched_in_logarithms():
    start = started(lambda d, u: u - d, {"d": {"bounds": [1e-2, 1e6]}}, "d", unit=0.5)
    assert start.design == pytest.approx([100])
