"""A run's main result as a short table of text, for the terminal and for the page."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Table, own_column
from gidf_cli.base.text import rounded

_MOST_DRIVERS = 5
_MOST_LINES = 20  # of criteria, and of design variables


@dataclass(frozen=True)
class Digest:
    header: list[str]
    rows: list[list[str]]


def cell(value: Any, digits: int = 7) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(cell, value[:8]))}{', ...' * (len(value) > 8)}]"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return (
            ""
            if np.isnan(value)
            else f"{value:.0f}"
            if value.is_integer() and abs(value) < 1e15
            else rounded(value, digits)
        )
    return str(value)


def with_interval(table: Table, name: str, row: int) -> str:
    low, high = (table[name + end][row] if name + end in table else np.nan for end in ("_lo", "_hi"))
    return rounded(table[name][row], 5) + (
        "" if np.isnan(low) or low == high else f" [{rounded(low, 4)}, {rounded(high, 4)}]"
    )


def notes_of(summary: dict[str, Any]) -> list[str]:
    """Why any search ended, and then the notes."""
    ending = [summary["ended"]["sentence"]] if summary.get("ended") else []
    return [*ending, *summary.get("notes", [])]


def criteria_names(summary: dict[str, Any], *groups: str) -> list[str]:
    return [entry["name"] for group in groups or ("objectives", "constraints") for entry in summary.get(group, [])]


def _front(table: Table, summary: dict[str, Any]) -> Digest:
    roles: dict[int, list[str]] = {}
    for role, own in summary["picks"].items():
        roles.setdefault(int(np.flatnonzero(table["id"] == own)[0]), []).append(role)
    rows = sorted(roles)
    lines = [["id", *(cell(table["id"][row]) for row in rows)]]
    verdicts = own_column(table, "verdict") if summary.get("constraints") else None
    if verdicts is not None:
        lines.insert(0, ["verdict", *verdicts[rows].tolist()])
    lines += [
        [name, *(with_interval(table, name, row) for row in rows)] for name in criteria_names(summary)[:_MOST_LINES]
    ]
    lines += [[name, *(cell(table[name][row], 6) for row in rows)] for name in summary["design"][:_MOST_LINES]]
    if more := sum(max(0, len(names) - _MOST_LINES) for names in (criteria_names(summary), summary["design"])):
        lines.append([f"({more} more in pareto.csv)", *[""] * len(rows)])
    if summary.get("constraints") and verdicts is None:
        lines.append(["feasible", *(cell(table["feasible"][row]) for row in rows)])
    if "source" in table:
        lines.append(["source", *table["source"][rows].tolist()])
    return Digest(["", *(", ".join(roles[row]) for row in rows)], lines)


def _analysis(table: Table) -> Digest:
    names: list[str] = [name for name in ("name", "value", "lo", "hi", "method", "bound", "verdict") if name in table]
    return Digest(names, [[cell(table[name][row], 5) for name in names] for row in range(len(table["name"]))])


def drivers(table: Table) -> Digest:
    """The inputs with the greatest indices, for each output and tail."""
    rows: list[list[str]] = []
    for name in list(dict.fromkeys(table["name"].tolist()))[:_MOST_LINES]:
        own = np.flatnonzero(table["name"] == name)
        for row in own[np.argsort(-np.maximum(table["total"], table["first"])[own], kind="stable")[:_MOST_DRIVERS]]:
            shown = [
                f"{table[k][row]:.3f} [{table[k + '_lo'][row]:.3f}, {table[k + '_hi'][row]:.3f}]"
                for k in ("first", "total")
            ]
            rows.append([cell(name), cell(table["input"][row]), *shown])
    return Digest(["driver of", "input", "first-order index", "total index"], rows)


def sampled_rows(table: Table, most: int = 12, columns: int = 10) -> Digest:
    """Evenly spaced rows of a table, the first and the last among them."""
    names, count = list(table)[:columns], len(next(iter(table.values())))
    rows = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
    return Digest(names, [[cell(table[name][row]) for name in names] for row in rows])


def digest_of(tables: dict[str, Table], summary: dict[str, Any]) -> Digest | None:
    if "pareto" in tables and "picks" in summary:
        return _front(tables["pareto"], summary)
    if "analysis" in tables:
        return _analysis(tables["analysis"])
    if families := tables.get("families"):
        return Digest(list(families), [[cell(value, 4) for value in row] for row in zip(*families.values())])
    if "extremes" in tables:
        lines = [[name, *map(cell, column)] for name, column in tables["extremes"].items()]
        return Digest(["", *lines[1][1:]], lines[2:43])
    main = tables.get(summary.get("command", ""))
    return sampled_rows(main) if main else None
