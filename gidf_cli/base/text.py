"""Numbers and lists as text, for messages and names."""

import math
import re
import shutil
import textwrap
from collections.abc import Sequence
from typing import TextIO


def plain(value: float) -> str:
    """The shortest text that reads back as `value`, without a needless `.0`."""
    return repr(float(value)).removesuffix(".0")


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names with commas between them. A long list is cut short, and says so."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def rounded(value: float, digits: int) -> str:
    """To so many significant digits. For a reliability just below 1, those of what it lacks."""
    nines = int(-math.log10(1 - value)) if 0.99 < value < 1 else 0
    return f"{value:.{min(digits + nines, 15) if nines else digits}g}"


def printable(text: str) -> str:
    """With each control character spelt out, so that text from a file cannot steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda own: ascii(own[0])[1:-1], text)


def wrapped(text: str, width: int) -> str:
    """Broken between words only. A command or a setting after a colon stays whole, so that it can be copied."""
    lines = []
    for line in text.split("\n"):
        sentence, *copied = re.split(r"(?<=:) (?=gidf |\S+ = \{)", line, maxsplit=1) if len(line) > width else [line]
        lines += [*(textwrap.wrap(sentence, width, break_long_words=False, break_on_hyphens=False) or [""]), *copied]
    return "\n".join(lines)


def for_stream(text: str, stream: TextIO) -> str:
    """Safe to print, and wrapped on a terminal. A log keeps whole lines."""
    return wrapped(printable(text), shutil.get_terminal_size().columns) if stream.isatty() else printable(text)
