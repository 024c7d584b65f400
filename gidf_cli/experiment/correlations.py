"""[[correlation]], checked and turned into one Gaussian copula."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import Faults, InputError
from gidf_cli.experiment import schema
from gidf_cli.experiment.variables import components, members_of
from gidf_cli.models.arguments import SCATTER_SUFFIX
from gidf_cli.readers.matrix import read_matrix
from gidf_cli.readers.text import locate
from gidf_cli.uncertainty.correlation import conflicting, copula_correlation
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.law import Law

Pair = tuple[int, int]
_ROUNDING = 1e-6  # between the two halves of a matrix that a program computed
_MOST_NAMED = 10


def _whole_matrix(given: Array, labels: list[str]) -> Array:
    """Either triangle may be left empty."""
    if given.shape != (len(labels), len(labels)):
        raise InputError(
            f"the matrix is {len(given)} by {given.shape[1]}, and between has {len(labels)} components. Make "
            f"them agree."
        )
    matrix, faults = np.where(np.isnan(given), given.T, given), []
    for a, b in itertools.combinations_with_replacement(range(len(labels)), 2):
        entry = f"the entry ({labels[a]}, {labels[b]})"
        if a == b and not abs(matrix[a, a] - 1) < _ROUNDING:
            faults.append(f"{entry} is {matrix[a, a]:g}. It must be 1: give correlations, not covariances.")
        elif a != b and not abs(matrix[a, b]) <= 1:
            faults.append(
                f"{entry} is {'empty' if np.isnan(matrix[a, b]) else f'{matrix[a, b]:g}'}. It must lie in [-1, 1]."
            )
        elif abs(matrix[a, b] - matrix[b, a]) > _ROUNDING:
            faults.append(
                f"{entry} is {matrix[a, b]:g}, and its mirror image {matrix[b, a]:g}. Make the matrix symmetric."
            )
    if faults:
        raise InputError(*faults[:_MOST_NAMED])
    return matrix


def _of_paired_rows(inputs: Inputs) -> dict[Pair, float]:
    """The correlations of fitted inputs that share their rows."""
    found, doubt = dict[Pair, float](), inputs.doubt
    for pairing in doubt.pairings if doubt else ():
        assert doubt is not None
        places = enumerate(doubt.estimates[k].components[0] for k in pairing.members)
        found |= {(i, j): float(pairing.correlation[a, b]) for (a, i), (b, j) in itertools.combinations(places, 2)}
    return found


def _stated(correlation: schema.Correlation, inputs: Inputs, folder: Path) -> dict[Pair, float]:
    names = components(inputs.layout)
    names = {name.replace(SCATTER_SUFFIX, ""): own for name, own in names.items()} | names
    members = members_of(correlation.between, inputs.layout)
    if len(members) < 2:
        raise InputError("name two different inputs, or a vector.")
    if any(i in inputs.focal for i in members):
        raise InputError("focal elements cannot be correlated. Give the input a law.")
    if set(members) & {*inputs.followers, *inputs.followers.values(), *itertools.chain(*_of_paired_rows(inputs))}:
        raise InputError(
            "paired inputs have the correlation of their rows, and can take no other. Remove one of the two."
        )
    if (correlation.rho is None) == (correlation.matrix is None):
        raise InputError("give exactly one of rho and matrix.")
    labels = [inputs.layout.columns[i] for i in members]
    if isinstance(correlation.matrix, str):
        ways = [[label, *(name for name, own in names.items() if own == [i])] for i, label in zip(members, labels)]
        matrix = _whole_matrix(read_matrix(locate(folder, correlation.matrix), ways), labels)
    elif correlation.matrix is not None:
        width = max(map(len, correlation.matrix))
        matrix = _whole_matrix(np.array([row + [np.nan] * (width - len(row)) for row in correlation.matrix]), labels)
    else:
        matrix = np.full((len(members), len(members)), correlation.rho)
    return {
        (min(i, j), max(i, j)): float(matrix[a, b]) for (a, i), (b, j) in itertools.combinations(enumerate(members), 2)
    }


def _converted(inputs: Inputs, pair: Pair, rho: float, kind: str) -> float:
    first, second = (inputs.laws[i] for i in pair)
    assert isinstance(first, Law)
    assert isinstance(second, Law)
    try:
        return copula_correlation(first, second, rho, kind)
    except InputError as error:
        raise InputError(f"the entry ({', '.join(inputs.layout.columns[i] for i in pair)}): {error}") from None


def _mirrored(law: Law) -> Law:
    """The same law, falling where another rises."""
    upper = law.upper or (lambda tail: law.quantile(1 - tail))
    return Law(
        upper, law.low, law.high, law.quantile, lambda z: law.from_normal(-z), law.discrete, law.whole, marginal=law
    )


def _tied(inputs: Inputs, pairs: dict[Pair, float]) -> tuple[Inputs, dict[Pair, float]]:
    """An input whose correlation with another is 1 or -1 follows that one's draw, and takes its other correlations."""
    leaders, laws = {i: (i, 1.0) for pair in pairs for i in pair}, list(inputs.laws)
    for (a, b), rho in pairs.items():
        (first, sign), (second, other) = sorted((leaders[a], leaders[b]))
        if abs(rho) == 1 and first != second and all(laws[i].low < laws[i].high for i in (a, b)):
            leaders |= {
                i: (first, own * sign * other * rho) for i, (leader, own) in leaders.items() if leader == second
            }
    found = dict[Pair, float]()
    for (a, b), rho in pairs.items():
        (first, sign), (second, other) = sorted((leaders[a], leaders[b]))
        own = rho * sign * other
        if abs(own - (1 if first == second else found.setdefault((first, second), own))) > _ROUNDING:
            raise InputError(
                f"the entry ({inputs.layout.columns[a]}, {inputs.layout.columns[b]}) contradicts a correlation of "
                "1 or -1. Inputs that move as one have the same correlations with all others. Remove it."
            )
    followers = {i: leader for i, (leader, _) in leaders.items() if leader != i}
    estimated = {i for own in inputs.doubt.estimates for i in own.components} if inputs.doubt else set()
    if tied := estimated & {*followers, *followers.values()}:
        raise InputError(
            f"the law of {inputs.layout.columns[min(tied)]} is estimated, so its correlation cannot be 1 or -1. Use a "
            "formula of it."
        )
    for i in followers:
        if leaders[i][1] < 0 and isinstance(law := laws[i], Law):
            laws[i] = _mirrored(law)
    return replace(inputs, laws=tuple(laws), followers={**inputs.followers, **followers}), found


def correlated(inputs: Inputs, correlations: list[schema.Correlation], folder: Path, faults: Faults) -> Inputs:
    stated, pairs, columns = dict[Pair, float](), _of_paired_rows(inputs), inputs.layout.columns
    for correlation in correlations:
        with faults.at(f"[[correlation]] between {', '.join(correlation.between)}"):
            for pair, rho in _stated(correlation, inputs, folder).items():
                stated[pair], own = rho, _converted(inputs, pair, rho, correlation.kind or "copula")
                if pairs.setdefault(pair, own) != own:
                    raise InputError("this pair already has another rho. Keep one.")
    with faults.at("[[correlation]]"):
        inputs, pairs = _tied(inputs, pairs)
    if not pairs:
        return inputs
    members = sorted({i for pair in pairs for i in pair})
    position, matrix = {i: k for k, i in enumerate(members)}, np.eye(len(members))
    for (a, b), rho in pairs.items():
        matrix[position[a], position[b]] = matrix[position[b], position[a]] = rho
    if rows := conflicting(matrix):
        entries = [
            f"({columns[a]}, {columns[b]}) = {stated.get((a, b), 0):g}"
            for a, b in itertools.combinations([members[k] for k in rows], 2)
        ]
        more = f" and {len(entries) - _MOST_NAMED} more" if len(entries) > _MOST_NAMED else ""
        faults.add(
            "[[correlation]]: the copula's matrix is not positive definite, so the inputs cannot have these "
            "correlations "
            f"together: {', '.join(entries[:_MOST_NAMED])}{more}. Check them, or bring them nearer to 0."
        )
        return inputs
    return replace(inputs, correlated=tuple(members), cholesky=np.linalg.cholesky(matrix))
