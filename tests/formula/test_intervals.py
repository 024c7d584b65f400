from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gidf_cli.formula.intervals import Interval, enclose
from gidf_cli.formula.tape import Tape
from tests.formula.strategies import formulas, node_of


@given(formulas("uv"), st.integers(0, 99))
def test_no_point_falls_outside_its_enclosure(text, seed):
    rng, tape = np.random.default_rng(seed), Tape.of([node_of(text)])
    low = rng.uniform(-3, 3, (2, 40)).round(rng.integers(3))
    high = low + 10 ** rng.uniform(-6, 1, (2, 40))
    (found,) = enclose(tape, input=Interval(low, high))
    for share in (0, 1, *rng.random((10, 2, 40))):
        points = np.clip(low + share * (high - low), low, high)
        steps = Tape(tape.steps, tuple(range(len(tape.steps)))).run((40,), input=points)
        values, defined = steps[tape.results[0]], np.isfinite(steps).all(axis=0)
        assert ((found.low <= values) & (values <= found.high))[defined].all()


def test_rounding_goes_outward_and_only_when_needed():
    point = Interval(np.array([0.1, 0.3]), np.array([0.1, 0.3]))
    (found,) = enclose(Tape.of([node_of("u * v + u / v")]), input=point)
    exact = Fraction(0.1) * Fraction(0.3) + Fraction(0.1) / Fraction(0.3)
    assert Fraction(float(found.low)) < exact < Fraction(float(found.high))
    (whole,) = enclose(Tape.of([node_of("u**2 + v**2")]), input=Interval(np.array([-3.0, 1]), np.array([0.0, 3])))
    assert tuple(whole) == (1, 18)
