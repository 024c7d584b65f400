from hypothesis import strategies as st

from gidf_cli.formula.graph import leaf
from gidf_cli.formula.lower import Lowering
from gidf_cli.formula.parser import parse

SCOPE = {"d": leaf("design", 0), "u": leaf("input", 0), "v": leaf("input", 1)}
FUNCTIONS = "sin cos tan exp log sqrt abs tanh atan asin acos sinh cosh floor sign erf log1p cbrt".split()  # noqa: SIM905


def node_of(text):
    return Lowering(SCOPE).scalar(parse(text))


def formulas(names, functions=FUNCTIONS, operators="+-*/"):
    def grown(inner):
        return st.one_of(
            st.builds("({} {} {})".format, inner, st.sampled_from(operators), inner),
            st.builds("{}({})".format, st.sampled_from(functions), inner),
            st.builds("({})**{}".format, inner, st.sampled_from([2, 3, 4])),
            st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "hypot"]), inner, inner),
            st.builds("where({} < {}, {}, 1)".format, inner, inner, inner),
        )

    return st.recursive(st.sampled_from([*names, *names, "0.3", "2", "-1.5"]), grown, max_leaves=7)
