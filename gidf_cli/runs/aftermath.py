"""What a run's journal shows, beyond each evaluation by itself: losses, kills, and histories that end early."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gidf_cli.base.remarks import Remarks
from gidf_cli.models.machine import deserves_another_try
from gidf_cli.models.model import Result
from gidf_cli.models.readout import END_TIME, LENGTH
from gidf_cli.runs.journal import Journal

_SAME_TIME = 0.99  # of the latest end: a last step may overshoot it a little
_SHORT = 0.75  # of the usual length. An iteration or two fewer is how solvers converge


def warn_of_losses(journal: Journal, recorded_lines: int, remarks: Remarks) -> None:
    if lost := max(recorded_lines - journal.lines, journal.damaged):
        remarks.warn(
            f"journal.jsonl is damaged: {lost:,} evaluation(s) or batch(es) that were paid for are missing from it. "
            "Those that the run still needs are made again, and evaluations.csv lacks the others."
        )


def warn_of_kills(results: Sequence[Result], remarks: Remarks) -> None:
    if count := sum(isinstance(result, str) and deserves_another_try(result) for result in results):
        remarks.warn(
            f"{count:,} evaluation(s) were killed from outside, or missed a program, and count as failed. If the "
            "machine was at fault, mend it: gidf resume makes them again."
        )


def warn_of_early_ends(results: Sequence[Result], remarks: Remarks) -> None:
    """A history in time should always end at one time. Any other is suspect only if most runs agree on its length."""
    ends = defaultdict[str, list[float]](list)
    for result in results:
        for key, value in result.items() if isinstance(result, dict) else ():
            if key.startswith((END_TIME, LENGTH)) and isinstance(value, float):
                ends[key].append(value)
    for key, own in ends.items():
        is_time, found = key.startswith(END_TIME), np.array(own)
        is_early = found < (_SAME_TIME if is_time else _SHORT) * found.max()
        if found.min() >= 0 and is_early.any() and (is_time or np.median(found) == found.max()):
            where = "at the time {:g}" if is_time else "after {:g} value(s)"
            remarks.warn(
                f"The history that {key.partition(') ')[2]} is read from ended early in {is_early.sum():,} of "
                f"{len(found):,} runs: {where.format(found.min())}, where others end {where.format(found.max())}. Its "
                "last value was taken all the same. If those runs broke off, make them fail with fail_if or their exit "
                "status."
            )
