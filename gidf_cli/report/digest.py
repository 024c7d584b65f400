"""A run's main result as short tables of text, for the terminal and for the page."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array, Table, own_column
from gidf_cli.base.remarks import BASIS
from gidf_cli.report.labels import Labels, Summary, cell, with_ends

_MOST_DRIVERS = 5
_LEAST_INDEX = 0.005  # a smaller one would be shown as 0%
_AT_LIMIT = "at its limit"
Tables = dict[str, Table]


@dataclass(frozen=True)
class Digest:
    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, table: Table) -> "Digest":
        return cls(list(table), [[cell(value, 4) for value in row] for row in zip(*table.values())])

    def without_blank_columns(self) -> "Digest":
        kept = [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]
        return Digest([self.header[i] for i in kept], [[row[i] for i in kept] for row in self.rows])


def with_interval(table: Table, name: str, row: int, digits: int = 5) -> str:
    low, high = (table[name + end][row] if name + end in table else np.nan for end in ("_lo", "_hi"))
    return with_ends(table[name][row], low, high, digits)


def notes_of(summary: Summary, topic: str | None = None) -> list[str]:
    """Why any search ended, and then the notes: all, or those of one topic."""
    topics = summary.get("topics", {})
    notes = [*([summary["ended"]["sentence"]] if summary.get("ended") else []), *summary.get("notes", [])]
    return [note for note in notes if topic in (None, topics.get(note, BASIS))]


def criteria_names(summary: Summary, *groups: str) -> list[str]:
    return [entry["name"] for group in groups or ("objectives", "constraints") for entry in summary.get(group, [])]


def is_one_design(tables: Tables) -> bool:
    return "analysis" in tables or ("pareto" in tables and len(tables["pareto"]["id"]) == 1)


def roles_of(summary: Summary) -> dict[int, str]:
    """By id, for the designs of a front that are shown."""
    picks = summary["picks"]
    return {own: ", ".join(role for role in picks if picks[role] == own) for own in sorted(picks.values())}


def headline(tables: Tables, summary: Summary) -> str:
    """What was found, where the verdict does not say it."""
    if "pareto" not in tables:
        return ""
    if (count := len(tables["pareto"]["id"])) == 1:
        return "" if summary.get("verdict") else "This is the best design found. No constraint asks for a verdict."
    if len(summary["objectives"]) == 1:
        return f"Of {count:,} designs in pareto.csv, the best is shown."
    return (
        f"The result is a front of {count:,} designs, along which one objective gains only as another loses. Shown are "
        "its ends and its knee, the best compromise. pareto.csv has them all."
    )


def _is_at_limit(margins: Table) -> Array:
    return np.asarray((margins["margin"] == 0) & (margins["lo"] == margins["hi"]))


def front_texts(tables: Tables, name: str, rows: Iterable[int]) -> list[str]:
    """A criterion at some rows of the front. Round-off is not shown as a value."""
    front, margins = tables["pareto"], tables.get("margins")
    at_limit = set(margins["id"][_is_at_limit(margins) & (margins["name"] == name)].tolist()) if margins else set()
    return [_AT_LIMIT if front["id"][row] in at_limit else with_interval(front, name, row) for row in rows]


def _front(tables: Tables, summary: Summary, is_full: bool) -> Digest:
    table, roles, labels = tables["pareto"], roles_of(summary), Labels.of(summary)
    rows = [int(np.flatnonzero(table["id"] == own)[0]) for own in roles]
    lines = [["id", *map(cell, roles)]]
    if summary.get("constraints"):
        verdicts = own_column(table, "verdict")
        judged = table["feasible"] if verdicts is None else verdicts
        lines.append(["feasible" if verdicts is None else "verdict", *map(cell, judged[rows])])
    names = criteria_names(summary, *["objectives"] * (is_full and "margins" in tables))  # the page has more tables
    lines += [[labels.title(name), *front_texts(tables, name, rows)] for name in names]
    lines += [[labels.title(name), *(cell(table[name][row], 6) for row in rows)] for name in summary["design"]]
    return Digest(["", *roles.values()], lines)


def design_values(tables: Tables, summary: Summary) -> dict[str, object]:
    """Of one design, by column."""
    if "pareto" in tables:
        return {name: tables["pareto"][name][0] for name in summary["design"]}
    values = [
        own for value in summary.get("at", {}).values() for own in (value if isinstance(value, list) else [value])
    ]
    return dict(zip(summary["design"], values))


def _design(tables: Tables, summary: Summary, is_full: bool) -> Digest:
    labels, described = Labels.of(summary), summary.get("descriptions", {}) if is_full else {}
    rows = [
        [name, labels.value(name, cell(value, 6)), described.get(name, "")]
        for name, value in design_values(tables, summary).items()
    ]
    return Digest(["design", "value", "description"], rows)


def _results(tables: Tables, summary: Summary, is_full: bool) -> Digest:
    """Of one design. A run with no table of margins has its constraints here too."""
    entries = summary["objectives"] + ([] if "margins" in tables else summary["constraints"])
    if table := tables.get("analysis"):
        values = [with_ends(*own) for own in zip(table["value"], table["lo"], table["hi"])]
    else:
        values = [with_interval(tables["pareto"], own["name"], 0) for own in entries]
    labels = Labels.of(summary)
    rows = [
        [own["name"], labels.value(own["name"], value), own["formula"] * (own["formula"] != own["name"])]
        for own, value in zip(entries, values)
    ]
    header = ["objective" if "pareto" in tables and entries == summary["objectives"] else "result", "value", "formula"]
    return Digest(header[: 2 + is_full], [row[: 2 + is_full] for row in rows])


def _index(value: float, low: float, high: float) -> str:
    if np.isinf(value):  # the event was never met, or always
        return f"over {low:.2f}" if np.isfinite(low) else f"under {high:.2f}" if np.isfinite(high) else ""
    return "" if np.isnan(value) else f"{value:.2f}" + f" [{low:.2f}, {high:.2f}]" * bool(low < high)


def constraints(table: Table, summary: Summary, design: int, is_full: bool) -> Digest:
    """Those of one design, from the table of margins. The terminal has no room for all."""
    labels, at_limit, rows = Labels.of(summary), _is_at_limit(table), []
    for entry, row in zip(summary["constraints"], np.flatnonzero(table["id"] == design).tolist()):
        name, is_at_limit = entry["name"], at_limit[row]
        value = (
            cell(table["bound"][row])
            if is_at_limit
            else with_ends(table["value"][row], table["lo"][row], table["hi"][row], 4)
        )
        bound = f"{ {'min': '<=', 'max': '>=', 'equal': '='}[entry['sense']] } {cell(table['bound'][row])}"
        margin = with_interval(table, "margin", row, 4) if is_full else cell(table["margin"][row], 3)
        rows.append(
            [
                f"{name}\n{entry['formula']}" if is_full else name,
                table["verdict"][row],
                labels.value(name, value),
                labels.value(name, bound),
                _index(*(table[key][row] for key in ("index", "index_lo", "index_hi"))) * is_full,
                _AT_LIMIT if is_at_limit else labels.margin(name, margin),
            ]
        )
    return Digest(["constraint", "verdict", "value", "bound", "reliability index", "margin"], rows)


def drivers(table: Table) -> Digest:
    """The inputs with the greatest indices, for each output and tail."""
    rows: list[list[str]] = []
    for name in dict.fromkeys(table["name"].tolist()):
        own = np.flatnonzero((table["name"] == name) & (np.maximum(table["total"], table["first"]) >= _LEAST_INDEX))
        for row in own[np.argsort(-np.maximum(table["total"], table["first"])[own], kind="stable")[:_MOST_DRIVERS]]:
            shown = [
                f"{table[k][row]:.0%} [{table[k + '_lo'][row]:.0%}, {table[k + '_hi'][row]:.0%}]"
                for k in ("first", "total")
            ]
            rows.append([cell(name), cell(table["input"][row]), *shown])
    return Digest(["what drives", "input", "alone", "with the others"], rows)


def sampled_rows(table: Table, labels: Labels, most: int = 12, columns: int = 10) -> Digest:
    """Evenly spaced rows of a table, the first and the last among them."""
    names, count = list(table)[:columns], len(next(iter(table.values())))
    rows = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
    return Digest(list(map(labels.title, names)), [[cell(table[name][row]) for name in names] for row in rows])


def digests_of(tables: Tables, summary: Summary, is_full: bool) -> list[Digest]:
    """`is_full` adds what only a page has room for."""
    labels = Labels.of(summary)
    if is_one_design(tables):
        found = [_design(tables, summary, is_full), _results(tables, summary, is_full)]
        if margins := tables.get("margins"):
            found.append(constraints(margins, summary, int(margins["id"][0]), is_full))
        return [own.without_blank_columns() for own in found if own.rows]
    if "pareto" in tables and "picks" in summary:
        return [_front(tables, summary, is_full)]
    if families := tables.get("families"):
        return [Digest.of(families)]
    if "extremes" in tables:
        lines = [[labels.title(name), *map(cell, column)] for name, column in tables["extremes"].items()]
        return [Digest(["", *lines[1][1:]], lines[2:])]
    main = tables.get(summary.get("command", ""))
    return [sampled_rows(main, labels)] if main else []
