"""A run's main result as a short table of text, for the terminal and for the page."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Table


@dataclass(frozen=True)
class Digest:
    header: list[str]
    rows: list[list[str]]


def cell(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(cell, value[:8]))}{', ...' * (len(value) > 8)}]"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.7g}"
    return str(value)


def with_interval(table: Table, name: str, row: int) -> str:
    low, high = (table[name + end][row] if name + end in table else np.nan for end in ("_lo", "_hi"))
    return f"{table[name][row]:.5g}" + ("" if np.isnan(low) or low == high else f" [{low:.4g}, {high:.4g}]")


def criteria_names(summary: dict[str, Any], *groups: str) -> list[str]:
    return [entry["name"] for group in groups or ("objectives", "constraints") for entry in summary.get(group, [])]


def _front(table: Table, summary: dict[str, Any]) -> Digest:
    roles: dict[int, list[str]] = {}
    for role, own in summary["picks"].items():
        roles.setdefault(int(np.flatnonzero(table["id"] == own)[0]), []).append(role)
    rows = sorted(roles)
    lines = [["id", *(cell(table["id"][row]) for row in rows)]]
    lines += [[name, *(with_interval(table, name, row) for row in rows)] for name in criteria_names(summary)[:20]]
    lines += [[name, *(f"{table[name][row]:.6g}" for row in rows)] for name in summary["design"][:20]]
    flags = ["feasible"] * bool(summary.get("constraints")) + ["source"] * ("source" in table)
    lines += [[name, *(cell(table[name][row]) for row in rows)] for name in flags]
    return Digest(["", *(", ".join(roles[row]) for row in rows)], lines)


def sampled_rows(table: Table, most: int = 12, columns: int = 10) -> Digest:
    """Evenly spaced rows of a table, the first and the last among them."""
    names, count = list(table)[:columns], len(next(iter(table.values())))
    rows = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
    return Digest(names, [[cell(table[name][row]) for name in names] for row in rows])


def digest_of(tables: dict[str, Table], summary: dict[str, Any]) -> Digest | None:
    if "pareto" in tables and "picks" in summary:
        return _front(tables["pareto"], summary)
    if "extremes" in tables:
        lines = [[name, *map(cell, column)] for name, column in tables["extremes"].items()]
        return Digest(["", *lines[1][1:]], lines[2:43])
    main = tables.get(summary.get("command", ""))
    return sampled_rows(main) if main else None
