import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gidf_cli.base.errors import InputError
from gidf_cli.formula.graph import Node
from tests.formula.strategies import node_of


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2*3^2 + 1", 19),
        ("2**3**2", 512),
        ("2^-1", 0.5),
        ("7 - 2 - 1", 4),
        ("8 / 4 / 2", 1),
        ("-7 % 3", 2),
        ("1 < 2 <= 2", 1),
        ("not 1 > 2 and 3 > 2", 1),
        ("where(pi > 3, 5, 6)", 5),
        ("sum([1, 2, 3][1:] * 2)", 10),
        ("[4, 5, 6][-1] + mean([1, 2]) + prod([2, 3]) + max([1, 9]) + min(3, 2)", 24.5),
        ("atan2(1, 1) * 4", math.pi),
    ],
)
def test_arithmetic(text, value):
    assert node_of(text).value == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "unknown function"),
        ("d.real", "not arithmetic"),
        ("lambda: 1", "stands where"),
        ("d + uu", 'unknown name "uu". Did you mean "u"'),
        ("(d + 1", "ends where"),
        ("[1, 2][2]", "outside a vector"),
        ("[1, 2] + [1, 2, 3]", "sizes 2 and 3"),
        pytest.param("(" * 200 + "1" + ")" * 200, "nests deeper", id="deep"),
        pytest.param("-" * 5000 + "1", "nests deeper", id="signs"),
        pytest.param("1+" * 20_000 + "1", "longer than", id="long"),
    ],
)
def test_what_is_not_arithmetic_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        node_of(text)


def test_the_deepest_formula_allowed_works():
    assert node_of("abs(1 + 1 * " * 33 + "1" + ")" * 33).value == 34
    assert node_of("abs(" * 100 + "1" + ")" * 100).value == 1


@given(
    st.lists(
        st.sampled_from([*"du012.e+-*/^%()[],:<>= '", "**", "sum(", "where(", "max(", "not ", "1e308", "é", "²"]),
        max_size=14,
    )
)
def test_any_text_gives_a_formula_or_a_message(pieces):
    with suppress(InputError):
        assert isinstance(node_of("".join(pieces)), Node)
