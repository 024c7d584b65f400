"""Evaluations in flight, for `optimizer.parallel`.

A search takes its results in the order in which it asked, whichever finishes first, so its tables do not depend on
the workers. It asks far enough ahead that the workers have other things to do while one slow evaluation is awaited.
"""

AHEAD = 4
"""Times `parallel`. The slowest of a hundred lognormal run times, with a spread of 70%, is about 4 times their mean."""


def batch_and_window(parallel: int | None, usual: int) -> tuple[int, int]:
    """The evaluations that are asked for at a time, and how many may be in flight."""
    if parallel is None or parallel == 1:
        return usual, usual
    batch = max(usual, parallel)
    return batch, max(AHEAD * parallel, 2 * batch)
