"""Sobol' indices of the surrogate, with intervals that hold its error.

The fit's error is measured by the grouped jackknife (Efron and Tibshirani 1993, chapter 11): the indices are worked out
again without each eighth of the runs. That of sampling comes from independent scramblings of the Sobol' points.
"""

import numpy as np
from scipy.special import stdtrit

from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.surrogate import Surrogate
from gidf_cli.assess.sensitivity import Indices, points_a_row, variance_indices
from gidf_cli.base.arrays import Array
from gidf_cli.problem.query import Query

_GROUPS = 8  # of the jackknife, and scramblings
_ROWS = (256, 8192)  # of each Sobol' sample
_WORK = 5e7  # kernel values for one of them


def fitted_indices(knowledge: Knowledge, design: Array, outputs: tuple[str, ...]) -> list[Indices]:
    inputs, query, confidence = knowledge.inputs, Query.of_outputs(outputs), knowledge.confidence
    rows = 2 ** int(
        np.log2(
            np.clip(_WORK / (knowledge.surrogate.terms * points_a_row(inputs.correlation, inputs.indexed_axes)), *_ROWS)
        )
    )

    def indices(surrogate: Surrogate, scrambling: int) -> Array:
        """As (outputs, 2, inputs): first-order and total."""

        def function(scores: Array) -> Array:
            return surrogate.rows(
                query, np.broadcast_to(design, (len(scores), len(design))), inputs.from_scores(scores)
            )

        found = variance_indices(
            function, inputs.correlation, inputs.indexed_axes, rows, confidence, knowledge.rng("indices", scrambling)
        )
        return np.array([[own.first[0], own.total[0]] for own in found])

    scrambled = np.array([indices(knowledge.surrogate, k) for k in range(_GROUPS)])
    groups = np.arange(len(knowledge.surrogate.observations.rows)) % _GROUPS
    refitted = np.array([indices(knowledge.surrogate.without(groups == k), 0) for k in range(_GROUPS)])
    variance = scrambled.var(axis=0, ddof=1) / _GROUPS + (_GROUPS - 1) * ((refitted - scrambled[0]) ** 2).mean(axis=0)
    reach = stdtrit(_GROUPS - 1, (1 + confidence) / 2) * np.sqrt(variance)
    ends = (scrambled.mean(axis=0) + np.multiply.outer([0, -1, 1], reach)).clip(0, 1)
    return [Indices(ends[:, k, 0], ends[:, k, 1]) for k in range(len(outputs))]
