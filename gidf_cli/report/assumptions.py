"""What a run assumed, from its experiment.toml and its summary, for the report. No model is loaded."""

import re
from typing import Any

import numpy as np
import tomli_w

from gidf_cli.report import markup
from gidf_cli.report.digest import Digest, Tables
from gidf_cli.report.labels import Labels, Summary, cell
from gidf_cli.report.markup import element
from gidf_cli.report.style import where

Settings = dict[str, Any]
_REPEAT = "repeat.toml"
_LEVELS = (0.05, 0.5, 0.95)
_MOST_VALUES = 100  # measured ones that are printed
_NOT_PARAMETERS = ("dist", "data", "sheet", "column", "observations", "unit", "description")
_LAWS = {"data": "the rows, resampled", "values": "listed values", "focal": "evidence", "interval": "an interval"}
_KINDS_OF_MODEL = {
    "command": "the program",
    "python": "the Python function",
    "fmu": "the FMU",
    "function": "the built-in function",
    "reuse": "the runs in",
}
_COMMAND_SECTIONS = ("analyze", "bootstrap", "belief", "envelope", "reeval", "compose", "extremes", "compare", "fit")


def _typed(value: Any) -> str:
    """In full, where `cell` would shorten a list."""
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_typed(own)}" for key, own in value.items())
    return f"[{', '.join(map(_typed, value))}]" if isinstance(value, list) else cell(value, 12)


def _source(spec: Settings) -> str:
    if "data" in spec:
        told = spec["data"] + (f', column "{spec["column"]}"' if "column" in spec else "")
    else:
        told = "stated" + (f", from {spec['observations']:,} values" if "observations" in spec else "")
    return f"{told}: {spec['description']}" if "description" in spec else told


def _laws(settings: Settings, tables: Tables, summary: Summary) -> Digest:
    rows, labels = [], Labels.of(summary)
    for name, spec in settings.get("uncertain", {}).items():
        families = spec.get("dist") or next((text for key, text in _LAWS.items() if key in spec), "fixed")
        given = _typed({key: own for key, own in spec.items() if key not in _NOT_PARAMETERS})
        parameters = ", ".join(filter(None, ["fitted, as below" * ("data" in spec and "dist" in spec), given]))
        curve = where(tables["laws"], input=name) if "laws" in tables else {"level": np.empty(0)}
        quantiles = [
            cell(float(f"{np.interp(level, curve['level'], curve['value']):.4g}")) if len(curve["level"]) else ""
            for level in _LEVELS
        ]
        law = " or ".join(families) if isinstance(families, list) else families
        rows.append([labels.title(name), law, parameters, _source(spec), *quantiles])
    for name, spec in settings.get("design", {}).items():
        if scatter := dict(spec.get("scatter", {})):
            law = scatter.pop("dist", "normal")
            rows.append([f"{labels.title(name)} as made", law, f"about its nominal value, {_typed(scatter)}", "stated"])
            rows[-1] += [""] * len(_LEVELS)
    return Digest(["input", "law", "parameters", "comes from", *(f"{level:.0%}" for level in _LEVELS)], rows)


def _measurements(tables: Tables, labels: Labels) -> list[str]:
    parts, marks = [], {"above": ">", "below": "<"}
    for name in dict.fromkeys(tables["measured"]["input"].tolist()) if "measured" in tables else []:
        own = where(tables["measured"], input=name)
        if len(own["value"]) <= _MOST_VALUES:
            values = ", ".join(
                marks.get(side, "") + cell(value, 12) for value, side in zip(own["value"], own["censored"])
            )
            parts.append(element("p", f"The measured values of {labels.title(name)}, in rising order: {values}."))
    return parts


def _correlations(settings: Settings) -> list[str]:
    kinds = {"copula": "of the Gaussian copula", "pearson": "Pearson's", "spearman": "Spearman's"}
    rows = [
        [", ".join(own["between"]), _typed(own.get("rho", own.get("matrix"))), kinds[own.get("kind", "copula")]]
        for own in settings.get("correlation", [])
    ]
    laws = settings.get("uncertain", {})
    if paired := [name for name, spec in laws.items() if spec.get("paired")]:
        rows.append([", ".join(paired), "as in the rows of their table", ""])
    if rows:
        return [
            markup.table(Digest(["between", "correlation", "kind"], rows)),
            element("p", "No others are correlated."),
        ]
    return [element("p", "No correlation is assumed between the inputs.")] if laws else []


def _ranges(settings: Settings, labels: Labels) -> Digest:
    rows = [
        [labels.title(name), _typed({k: v for k, v in spec.items() if k not in ("scatter", "unit", "description")})]
        for name, spec in settings.get("design", {}).items()
    ]
    return Digest(["design variable", "is"], rows)


def _model(settings: Settings, summary: Summary) -> list[str]:
    model, labels = settings.get("model", {}), Labels.of(summary)
    told = [
        f"{text} {' '.join(map(str, model[key])) if isinstance(model[key], list) else model[key]}"
        for key, text in _KINDS_OF_MODEL.items()
        if key in model
    ]
    told += ["runs made by hand"] * bool(model.get("manual")) + ["the formulas below"] * ("formulas" in model)
    named = model.get("constants", {}) | model.get("formulas", {})
    files = [[key, own] for key, own in summary.get("identity", {}).items() if not key.startswith("[")]
    parts = [element("p", f"The results come from {', and '.join(told)}.")] if told else []
    if named:
        parts.append(
            markup.table(Digest(["name", "formula"], [[labels.title(k), _typed(v)] for k, v in named.items()]))
        )
    return [*parts, markup.table(Digest(["file", "its SHA-256 begins"], files))] if files else parts


def _repeating(summary: Summary) -> list[str]:
    versions = summary.get("versions", {})
    others = ", ".join(f"{name} {own}" for name, own in versions.items() if name != "gidf")
    told = (
        f"It began on {summary.get('started', '').replace('T', ' at ')}, with the seed {summary.get('seed')} and gidf "
        f"{versions.get('gidf')} ({others}). To repeat it, save the appendix as {_REPEAT} beside any files "
        "that it names, and run:"
    )
    return [element("p", told), element("pre", f"gidf {summary.get('command')} {_REPEAT}")]


def laws_and_model(settings: Settings, tables: Tables, summary: Summary, about_laws: list[str]) -> list[str]:
    """`about_laws` are the notes and the pictures that go with the table of laws."""
    labels, laws = Labels.of(summary), _laws(settings, tables, summary).without_blank_columns()
    parts = [element("h3", "The uncertain inputs"), markup.table(laws)] if laws.rows else []
    parts += [*_correlations(settings), *_measurements(tables, labels), *about_laws]
    if (ranges := _ranges(settings, labels)).rows and "at" not in summary:
        parts += [element("h3", "The designs that were allowed"), markup.table(ranges)]
    if model := _model(settings, summary):
        parts += [element("h3", "The model"), *model]
    return [*parts, element("h3", "The run"), *_repeating(summary)]


def appendix(settings: Settings, summary: Summary) -> str:
    """The experiment, but for where it lay and for what only other commands read."""
    has_evidence = any("focal" in spec or "interval" in spec for spec in settings.get("uncertain", {}).values())
    read = {summary.get("command"), "belief" * has_evidence, "analyze" * ("groups" in settings.get("analyze", {}))}
    text = tomli_w.dumps(
        {k: own for k, own in settings.items() if k in read or k not in ("folder", *_COMMAND_SECTIONS)}
    )
    for broken, joined in ((r"\[\n +", "["), (r",\n *\]", "]"), (r",\n +", ", ")):  # each list on one line
        text = re.sub(broken, joined, text)
    return element("pre", text, "listing")
