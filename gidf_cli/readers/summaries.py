"""Rows that sum up a table, and are none of its data.

A label alone can mislead, since a load case may be called "max", and no list holds every language. So labels, the rows'
shapes and their arithmetic all count.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.readers.cells import folded, is_number, value_of
from gidf_cli.readers.rows import Row

_TOTALS = """total totals grand_total subtotal sum mean average avg summe gesamt gesamtsumme zwischensumme mittelwert
durchschnitt somme moyenne totale somma media suma promedio soma média totaal som gemiddelde summa medelvärde razem
średnia součet celkem toplam ortalama итого всего сумма среднее 合计 总计 合計 平均 平均值 합계 평균"""
_OTHERS = """min max minimum maximum median count std stdev stddev sd std_dev standard_deviation variance cov
anzahl standardabweichung stabw écart-type mínimo máximo minimo massimo mediana médiane"""
_SURE, _POSSIBLE = ({word.replace("_", " ") for word in own.split()} for own in (_TOTALS, _OTHERS))
_MOST_FOOTERS = 12  # rows at the end that are looked at whatever their label
_MOST_NAMED = 20  # rows elsewhere. A label that comes more often than this is a category of the data
_LEAST_ABOVE = 2
_TELLING = 1000  # roundings in the column's spread, from which a match with its mean is seldom chance


class Suspect(NamedTuple):
    row: Row
    is_sure: bool


def _label(row: Row) -> str:
    """Its first text, without a unit or a colon."""
    text = next((cell for cell in row.cells if cell and not cell[0].isdigit() and not is_number(cell)), "")
    return re.sub(r"\s*[(\[].*|[\s:.=]+$", "", folded(text)) if text else ""


def _kind(row: Row) -> str:
    """Of its first cell."""
    if not (first := row.cells[0]):
        return "empty"
    if first[0].isdigit() or first.startswith("###") or is_number(first):
        return "number or date"
    return "numbered" if re.search(r"\d", first) else "word"


def _rounding(cell: str, value: float) -> float:
    decimals = re.fullmatch(r"[^eEdD]*?(?:[.,](\d+))?", cell)
    return 0.5001 * 10.0 ** -len(decimals[1] or "") + 1e-9 * abs(value) if decimals else 1e-3 * abs(value)


def _numbers(body: Sequence[Row], column: int) -> Array:
    cells = [row.cells[column] if column < len(row.cells) else "" for row in body]
    mark = "," if any("," in cell and value_of(cell, ".") is None for cell in cells) else "."
    return np.array([value_of(cell, mark) for cell in cells], dtype=float)


def _sums_up(row: Row, place: int, numbers: Callable[[int], Array]) -> tuple[bool, bool]:
    """Whether all its numbers are statistics of the rows above, and whether they are sums or means beyond chance."""
    found = []
    for column in (i for i, cell in enumerate(row.cells) if is_number(cell)):
        others, value = numbers(column)[:place], numbers(column)[place]
        if len(x := others[np.isfinite(others)]) < _LEAST_ABOVE:
            return False, False
        with np.errstate(all="ignore"):
            own = np.array([x.sum(), x.mean(), x.min(), x.max(), np.median(x), len(x), x.std(), x.std(ddof=1)])
            hits = np.abs(own - value) <= (rounding := _rounding(row.cells[column], value))
            if not hits.any():
                return False, False
            found.append((hits[0] and value > 2 * np.abs(x).max()) or (hits[1] and x.std() > _TELLING * rounding))
    return bool(found), bool(found) and all(found)


def suspects(body: Sequence[Row], has_labels: bool) -> Iterator[Suspect]:
    """From the top. With `has_labels`, the first column is the user's names for the rows."""
    labels, start = list(map(_label, body)), max(_LEAST_ABOVE, len(body) - _MOST_FOOTERS)
    named = [i for i, label in enumerate(labels) if label in _POSSIBLE or label.split(" ")[0] in _SURE]
    kinds, numbers = list(map(_kind, body)), cache(partial(_numbers, body))
    for i in sorted(
        {*(named if len(named) <= _MOST_NAMED else ()), *range(start, len(body))} - set(range(_LEAST_ABOVE))
    ):
        row, is_odd = body[i], len(set(kinds[:i])) == 1 and kinds[0] not in kinds[i:]
        is_apart = bool(labels[i]) and row.line - body[i - 1].line > 1 == body[i - 1].line - body[i - 2].line
        is_statistic, is_telling = _sums_up(row, i, numbers)
        is_total = labels[i].split(" ")[0] in _SURE
        if (is_odd and kinds[0] == "number or date" and not has_labels) or (
            is_statistic and (is_odd or is_total or is_apart)
        ):
            yield Suspect(row, True)
        elif is_telling or (is_statistic and i in named):
            yield Suspect(row, False)
    if (
        len(body) > 1
        and labels[-1] in _SURE
        and labels[-1] not in labels[:-1]
        and not (has_labels and labels[-1] == "mean")
    ):
        yield Suspect(body[-1], True)
