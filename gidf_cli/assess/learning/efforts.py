"""The samples of the fit on which a verdict rests."""

from functools import lru_cache

import numpy as np

from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.surfaces.bracket import Bracket, bracket_of
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Effort

_REPLICATES = 8
_SAMPLES = (256, 4096)  # in each replicate. The most gives a risk to about 1%
_ANALYSIS_SAMPLES = 16_384  # where the values themselves are the result, and no solve is repeated on them
_WORK = 1e8  # kernel values for all the designs of a verdict, on each side: some seconds
_OVERHEAD = 300  # what else a point costs, in kernel values


def final_effort(knowledge: Knowledge, designs: int, most: int = _SAMPLES[1]) -> Effort:
    samples = np.clip(_WORK / (_REPLICATES * designs * (knowledge.surrogate.terms + _OVERHEAD)), _SAMPLES[0], most)
    return Effort(2 ** int(np.log2(samples)), 96 if designs == 1 else ROUND_EFFORT.kept, _REPLICATES)


@lru_cache(maxsize=1)
def final_brackets(knowledge: Knowledge) -> list[Bracket]:
    """For each of the user's statistics, at the knowledge's own design."""
    rng, effort = knowledge.rng("verdict"), final_effort(knowledge, 1, _ANALYSIS_SAMPLES)
    return [bracket_of(knowledge, own, knowledge.design, effort, rng) for own in knowledge.quantities(knowledge.stated)]
