"""Scatter, catalogues and noise: the inputs that they add, and the arguments that the model gets from them."""

from dataclasses import replace

import numpy as np

from gidf_cli.base.errors import Faults, InputError
from gidf_cli.base.layout import Layout, Variable
from gidf_cli.experiment import schema
from gidf_cli.experiment.dependent import with_dependent_laws
from gidf_cli.experiment.variables import check_name, size_of
from gidf_cli.formula.graph import Node, apply, const, leaf
from gidf_cli.formula.operations import Column
from gidf_cli.formula.tape import Tape
from gidf_cli.models.arguments import SCATTER_SUFFIX, SEED, Arguments, Fidelity, scope_of
from gidf_cli.problem.space import DesignSpace
from gidf_cli.readers.fields import percentage
from gidf_cli.readers.labels import Catalogue
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.law import Law, require_positive
from gidf_cli.uncertainty.laws import named
from gidf_cli.uncertainty.laws.uniform import uniform

_SEEDS = 2**31 - 1  # the most that a solver's 32-bit integer holds; some generators refuse 0
_SEED_LAW = Law(lambda unit: np.floor(unit * _SEEDS).clip(max=_SEEDS - 1) + 1, 1, _SEEDS, whole=True)


def _columns(row: Variable, indices: list[Node], catalogue: Catalogue) -> list[tuple[Variable, list[Node]]]:
    found = []
    for name, cells in catalogue.columns.items():
        words = {word: i for i, word in enumerate(dict.fromkeys(cell for cell in cells if isinstance(cell, str)))}
        values = [float(words[cell]) if isinstance(cell, str) else cell for cell in cells]
        is_whole = not words and all(value.is_integer() and abs(value) < 2**53 for value in values)
        column = leaf("column", Column(values))
        nodes = [apply("lookup", index, column) if len(set(values)) > 1 else const(values[0]) for index in indices]
        found.append((Variable(name, row.size, whole=is_whole, labels=tuple(words)), nodes))
    return found


def _made(dist: str, key: str, given: float | str, nominal: Node, draw: Node, least: float) -> tuple[Law, Node]:
    """The law of one component's draw, and the value as made. Its mean is the nominal value."""
    share = percentage(given)
    spread, key = (float(given), key) if share is None else (share, "cov" if key == "std" else key)
    if spread == 0:
        return uniform(0, 0), nominal
    require_positive(**{key: spread})
    if key == "half_width":
        law = named(dist, {"mean": float(share is not None), "half_width": spread})
        return law, nominal + draw if share is None else nominal * draw
    if dist == "lognormal" and least <= 0:
        raise InputError("a lognormal value is above 0, so its bounds must be too.")
    if key == "cov":
        return named(dist, {"mean": 1, "std": spread}), nominal * draw
    if dist == "lognormal":
        variance = apply("log", apply("pow", const(spread) / nominal, 2) + 1)
        return named("normal", {"mean": 0, "std": 1}), nominal * apply(
            "exp", apply("sqrt", variance) * draw - variance / 2
        )
    if dist in ("weibull", "gamma", "frechet"):
        raise InputError(
            f"a {dist} law keeps its shape only if its spread grows with the value. Give cov in place of std."
        )
    return named(dist, {"mean": 0, "std": spread}), nominal + draw


def _scattered(
    variable: Variable, scatter: schema.Scatter, span: range, space: DesignSpace, first: int
) -> list[tuple[Law, Node]]:
    """`first` is the index that its first draw will have among the inputs."""
    keys = [key for key in ("std", "cov", "half_width") if getattr(scatter, key) is not None]
    if variable.labels:
        raise InputError("a word cannot scatter. Remove it, or add the error as an input in [uncertain].")
    if len(keys) != 1:
        raise InputError("give exactly one of std, cov and half_width.")
    spreads = getattr(scatter, keys[0])
    spreads = spreads if isinstance(spreads, list) else [spreads] * len(span)
    size_of(len(span), [len(spreads)])
    return [
        _made(scatter.dist, keys[0], spread, leaf("design", i), leaf("input", first + k), space.low[i])
        for k, (i, spread) in enumerate(zip(span, spreads))
    ]


def _extended(inputs: Inputs, variable: Variable, laws: list[Law]) -> Inputs:
    return replace(inputs, layout=inputs.layout + Layout((variable,)), laws=(*inputs.laws, *laws))


def _fidelity(spec: schema.Fidelity, place: int) -> Fidelity:
    check_name(spec.name)
    words = tuple(own for own in spec.values if isinstance(own, str))
    if 0 < len(words) < len(spec.values) or len(set(spec.values)) < len(spec.values):
        raise InputError("its values repeat, or mix numbers and words. List each level once, all in one way.")
    if len(spec.cost) != len(spec.values):
        raise InputError(f"it has {len(spec.values)} values and {len(spec.cost)} cost(s). Give one cost for each.")
    if not (np.diff(spec.cost) > 0).all() or not np.isfinite(spec.cost).all():
        raise InputError("its costs must rise. List the levels from the cheapest to the truth.")
    variable = Variable(spec.name, integer=all(isinstance(own, int) for own in spec.values), labels=words)
    values = tuple(map(float, range(len(words)) if words else spec.values))
    return Fidelity(variable, place, values, tuple(own / spec.cost[-1] for own in spec.cost))


def with_arguments(
    settings: schema.Settings, space: DesignSpace, catalogues: dict[str, Catalogue], inputs: Inputs, faults: Faults
) -> tuple[Inputs, Arguments]:
    """`inputs` with a seed for a noisy model, the fidelity, and a draw for each scattered variable."""
    is_noisy = bool(settings.model and settings.model.noisy)
    if is_noisy:
        inputs = _extended(inputs, Variable(SEED, integer=True), [_SEED_LAW])
    fidelity = None
    if settings.model and settings.model.fidelity:
        with faults.at("[model] fidelity"):
            fidelity = _fidelity(settings.model.fidelity, inputs.size)
            inputs = _extended(inputs, fidelity.variable, [uniform(fidelity.values[-1], fidelity.values[-1])])
    given, variables, made, nominal = inputs.layout, [], [], []
    for variable, span in space.layout.spans.items():
        own = plain = [leaf("design", i) for i in span]
        if (scatter := settings.design[variable.name].scatter) is not None:
            with faults.at(f"[design] {variable.name} scatter"):
                found = _scattered(variable, scatter, span, space, inputs.size)
                inputs = _extended(
                    inputs, Variable(variable.name + SCATTER_SUFFIX, variable.size), [law for law, _ in found]
                )
                variable, own = Variable(variable.name, variable.size, log=variable.log), [node for _, node in found]
        variables.append(variable)
        made += own
        nominal += plain
        for column, nodes in (
            _columns(variable, plain, catalogues[variable.name]) if variable.name in catalogues else []
        ):
            variables.append(column)
            made += nodes
            nominal += nodes
    layout = Layout(tuple(variables))
    inputs, given, handed = with_dependent_laws(settings, space, scope_of(layout, made, {}), inputs, given, faults)
    return inputs, Arguments(layout, given, Tape.of(made + handed), Tape.of(nominal + handed), is_noisy, fidelity)
