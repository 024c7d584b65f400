"""Laws whose parameters are formulas of other inputs and of the design.

Such an input is a formula of its parameters and of a draw from a fixed law, as in `mean + std * z`. That draw is the
input that is sampled, under the name that scatter has, and the model gets the formula's value.
"""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from gidf_cli.base.errors import Faults, InputError
from gidf_cli.base.layout import Layout, Variable
from gidf_cli.base.seeds import stream
from gidf_cli.experiment import schema
from gidf_cli.experiment.parameters import names_used, without_percentages
from gidf_cli.formula.graph import Node, apply, const, leaf
from gidf_cli.formula.lower import Lowering
from gidf_cli.formula.parser import parse
from gidf_cli.formula.tape import Tape
from gidf_cli.models.arguments import SCATTER_SUFFIX, Scope, leaves_of, scope_of
from gidf_cli.problem.space import DesignSpace
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.law import Law
from gidf_cli.uncertainty.laws import SYNONYMS, named

_TRIALS = 1000  # designs and samples, at which the parameters must make sense
_FROM_ZERO = ("weibull", "gamma", "frechet")


def _at_least_zero(node: Node) -> Node:
    """NaN otherwise, which fails the evaluation."""
    return apply("where", apply("lt", node, 0), apply("sqrt", node), node)


def _lognormal(given: Mapping[str, Node], draw: Node) -> Node | None:
    if given.keys() in ({"mu", "sigma"}, {"median", "sigma"}):
        centre = given["mu"] if "mu" in given else apply("log", given["median"])
        return apply("exp", centre + _at_least_zero(given["sigma"]) * draw)
    if given.keys() not in ({"mean", "std"}, {"mean", "cov"}):
        return None
    cov = _at_least_zero(given["cov"] if "cov" in given else given["std"] / given["mean"])
    variance = apply("log1p", cov * cov)
    return _at_least_zero(given["mean"]) * apply("exp", apply("sqrt", variance) * draw - variance / 2)


def conditional(dist: str, given: Mapping[str, Node], draw: Node) -> tuple[Law, Node]:
    """The law of the draw, and the input's value."""
    given = {SYNONYMS.get(key, key): node for key, node in given.items()}
    if dist in ("normal", "gaussian"):
        given = {{"mu": "mean", "sigma": "std"}.get(key, key): node for key, node in given.items()}
    fixed: dict[str, float] = {
        "loc" if key == "location" else key: float(node.value) for key, node in given.items() if node.op == "const"
    }
    varying, start = {key for key, node in given.items() if node.op != "const"}, given.get("location", const(0))
    spreads = given.keys() & {"std", "cov", "half_width"}
    if dist == "lognormal":
        if (value := _lognormal(given, draw)) is not None:
            return named("normal", {"mean": 0, "std": 1}), value
    elif varying == {"mean"} and (spreads == {"cov"} if dist in _FROM_ZERO else dist == "exponential" and not spreads):
        return named(dist, fixed | {"mean": 1}), _at_least_zero(given["mean"]) * draw
    elif "mean" in given and len(spreads) == 1 and varying <= {"mean", *spreads} and dist not in (*_FROM_ZERO, "beta"):
        (key,) = spreads
        spread = _at_least_zero(given[key]) * (apply("abs", given["mean"]) if key == "cov" else 1)
        unit: dict[str, float] = {k: v for k, v in fixed.items() if k != key} | {
            "mean": 0,
            "std" if key == "cov" else key: 1,
        }
        return named(dist, unit), given["mean"] + spread * draw
    elif dist in ("weibull", "frechet") and given.keys() - {"location"} == {"shape", "scale"}:
        power = const(1 if dist == "weibull" else -1) / _at_least_zero(given["shape"])
        return named("exponential", {"mean": 1}), start + _at_least_zero(given["scale"]) * apply("pow", draw, power)
    elif varying <= {"location", "scale", "rate"}:
        scale = const(1) / given["rate"] if "rate" in given else given.get("scale", const(1))
        unit = fixed | {
            "loc" if key == "location" else key: float(key != "location")
            for key in given.keys() & {"location", "scale", "rate"}
        }
        return named(dist, unit), start + _at_least_zero(scale) * draw
    raise InputError(
        f'the law "{dist}" cannot have a formula for {" and ".join(sorted(varying))} beside these parameters. '
        "Give it by a mean and a fixed cov, or by its scale and location with fixed shapes."
    )


def _components(spec: schema.Uncertain, scope: Scope, count: int) -> list[dict[str, Node]]:
    if not isinstance(spec.dist, str) or spec.bounds or spec.observations or spec.data:
        raise InputError("a law with a formula for a parameter takes one dist, and no bounds, data or observations.")
    extra = spec.model_extra or {}
    if any(isinstance(value, list) and len(value) != count for value in extra.values()):
        raise InputError(f"it has {count} component(s), and a list of another length. Give its size.")
    found = []
    for k in range(count):
        nodes = dict[str, Node]()
        for key, value in without_percentages(
            {n: v[k] if isinstance(v, list) else v for n, v in extra.items()}
        ).items():
            node = Lowering(scope).whole(parse(value)) if isinstance(value, str) else const(value)
            if isinstance(node, tuple) and len(node) not in (1, count):
                raise InputError(f"{key} is a vector of {len(node)}. Add size = {len(node)}, or pick a component.")
            nodes[key] = node[k % len(node)] if isinstance(node, tuple) else node
        found.append(nodes)
    return found


def _in_order(specs: Mapping[str, schema.Uncertain]) -> list[str]:
    try:
        return list(
            TopologicalSorter(
                {name: sorted(names_used(own) & specs.keys()) for name, own in specs.items()}
            ).static_order()
        )
    except CycleError as error:
        raise InputError(
            f"these laws depend on each other in a circle: {' needs '.join(reversed(error.args[1]))}. "
            "Give one of them fixed parameters."
        ) from None


def _require_values(nodes: list[Node], space: DesignSpace, inputs: Inputs) -> None:
    rng = stream(0, "dependent laws")
    designs, points = space.from_unit(rng.random((_TRIALS, space.size))), inputs.draw(_TRIALS, rng)
    if share := (~np.isfinite(Tape.of(nodes).run((_TRIALS,), design=designs.T, input=points.T))).any(axis=0).mean():
        raise InputError(
            f"its parameters are impossible in {share:.1%} of a trial's samples, such as a spread below 0 or a "
            "root of a negative number. Keep them in range with max(...), or bound what they depend on."
        )


def with_dependent_laws(
    settings: schema.Settings, space: DesignSpace, made: Scope, inputs: Inputs, given: Layout, faults: Faults
) -> tuple[Inputs, Layout, list[Node]]:
    """`given` are the first of the inputs. Returns those as the model knows them, with a formula for each column."""
    specs = {
        name: spec for name, spec in settings.uncertain.items() if name not in (own.name for own in given.variables)
    }
    nodes, laws = leaves_of("input", given), list(inputs.laws)
    names = {name + SCATTER_SUFFIX: name for name in specs}
    given = Layout(tuple(Variable(names[v.name], v.size) if v.name in names else v for v in given.variables))
    spans, constants = (
        {v.name: span for v, span in given.spans.items()},
        (settings.model and settings.model.constants) or {},
    )
    order: list[str] = []
    with faults.at("[uncertain]"):
        order = _in_order(specs)
    for name in order:
        with faults.at(f"[uncertain] {name}"):
            scope = made | scope_of(given, nodes, constants)
            for i, own in zip(spans[name], _components(specs[name], scope, len(spans[name]))):
                laws[i], nodes[i] = conditional(str(specs[name].dist), own, leaf("input", i))
            inputs = replace(inputs, laws=tuple(laws))
            if not faults.found:
                _require_values([nodes[i] for i in spans[name]], space, inputs)
    return inputs, given, nodes
