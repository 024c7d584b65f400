"""Tables as lines of text. No cell is ever split: columns that do not fit go into a further table."""

from collections.abc import Iterator

from rich.cells import cell_len

from gidf_cli.base.text import printable
from gidf_cli.report.digest import Digest

_GAP = 3


def _groups(widths: list[int], room: int) -> Iterator[list[int]]:
    """Each begins with the first column, which names the rows."""
    group = [0]
    for column in range(1, len(widths)):
        if len(group) > 1 and sum(widths[i] + _GAP for i in group) + widths[column] > room:
            yield group
            group = [0]
        group.append(column)
    yield group


def lines_of(digest: Digest, room: int) -> Iterator[str]:
    rows = [[" ".join(printable(str(own)).split()) for own in row] for row in (digest.header, *digest.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows)]
    for group in _groups(widths, room):
        yield ""
        for row in (rows[0], ["-" * width for width in widths], *rows[1:]):
            yield "".join(row[i] + " " * (widths[i] + _GAP - cell_len(row[i])) for i in group).rstrip()
