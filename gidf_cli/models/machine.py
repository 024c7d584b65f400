"""Failures that are the machine's and not the design's. None of them may stand as a result for good."""

import errno
import re
import shutil
from pathlib import Path

_LEAST_FREE = 2**16  # bytes: with less, a program's failure may well be that it could not write
_NO_SPACE = re.compile(r"No space left on device|Disk quota exceeded|not enough space on the disk")
_NOT_STARTED = re.compile(r"it ended with status (126|127|9009)\b")  # as sh and cmd end when they cannot run a program
_KILLED = re.compile(
    r"\A.*\b(signal (1|9|15)|status (129|137|143))\b"
)  # SIGHUP, SIGKILL, SIGTERM; 128 more from a shell
_MISSING = re.compile(r"(?m)^  \| .*(: not found|command not found)")


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def lacks_space(folder: Path, has_failed: bool) -> bool:
    """A result that was written to a disk with no byte left may be cut short, and still read as a number."""
    usage = shutil.disk_usage(folder)
    return usage.total > 0 and usage.free < (_LEAST_FREE if has_failed else 1)


def fault_of_machine(reason: str, printed: str, is_full: bool) -> str:
    """Why a program's failure must stop the run, if it must."""
    if is_full or _NO_SPACE.search(printed):
        return "The disk is full. Free some space"
    return "A program that it needs could not be started. Install it, or mend the PATH" * bool(
        _NOT_STARTED.match(reason)
    )


def deserves_another_try(story: str) -> bool:
    """Whether a failure came from outside, as when memory or a job ran out. A resume makes such evaluations again."""
    return bool(_KILLED.search(story) or _MISSING.search(story))
