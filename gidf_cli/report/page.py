"""report.html: a calculation note in four parts, from a run's folder alone."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from gidf_cli.base.errors import InputError
from gidf_cli.base.files import write_text
from gidf_cli.base.pace import length_of_time
from gidf_cli.base.remarks import ADVICE, ASSUMPTION, BASIS
from gidf_cli.readers.toml import read_toml
from gidf_cli.report import assumptions, glance, markup
from gidf_cli.report.digest import (
    Digest,
    Tables,
    constraints,
    digests_of,
    drivers,
    headline,
    is_one_design,
    notes_of,
    roles_of,
    sampled_rows,
)
from gidf_cli.report.figures import draw_figures
from gidf_cli.report.labels import Labels, Summary
from gidf_cli.report.markup import element
from gidf_cli.report.picker import picker
from gidf_cli.report.style import RESULT, checked_format
from gidf_cli.runs.folder import RunFolder

_MOST_PAIRS = 100
_PROBES = (
    "A fit is a quick approximation of the model. It was tested by new runs on the limit state, where the design just "
    "fails. Probes are runs with every input far out at once. They look for a second way to fail that the fit has not "
    "seen. One that is rarer than the risk that the verdict names for them could still be there, beyond the interval."
)
_DRIVERS = (
    "Each figure is the share of a result's variance that an input explains. For a risk, the result is whether the "
    "design fails. A rare failure takes several inputs at once, so there read the last column."
)
_SIGNATURES = '<div class="sign"><span>Prepared by</span><span>Checked by</span><span>Date</span></div>'


def _is_front(tables: Tables) -> bool:
    return "pareto" in tables and not is_one_design(tables)


def _state(summary: Summary) -> list[str]:
    """The verdict, or why there is none yet."""
    if (status := summary.get("status")) != "done":
        told = glance.progress_of(summary) if status == "running" else summary.get("error", "")
        lead = "This study is still running." if status == "running" else f"This study has not ended: it is {status}."
        return [element("p", f"{lead} {told} {glance.best_of(summary)}", "undecided")]
    if not (verdict := summary.get("verdict")):
        return []
    parts = [
        element("p", verdict["sentence"], verdict["best"] if verdict["best"] in ("met", "broken") else "undecided")
    ]
    if count := len(summary.get("warnings", [])):
        parts.append(element("p", f"Read the {count} warning{'s' * (count > 1)} in part 3 before you rely on this."))
    return parts


def _how_to_read(tables: Tables, summary: Summary) -> str:
    confidence = 100 * summary.get("validation", {}).get("confidence", summary.get("confidence", 0.95))
    told = (
        f"Brackets hold {confidence:g}% intervals. A constraint is met only if its whole interval keeps to its bound."
    )
    if "fitted" in tables:
        told += " A value is that under the laws that fit the data best, and its interval covers what they leave open."
    if not np.isnan(tables["margins"]["index"]).all():
        told += (
            " The reliability index of a risk p is the point that a standard normal variable passes with probability p."
            " A risk's margin is how much the output could worsen in every case before the risk reached its bound."
            " It is read from the tail's curve, which adds an error of some percent to its interval."
        )
    return (
        f"{told} Any other margin is the distance to the bound. With variables on both sides of a constraint, its "
        "value is the left less the right."
    )


def _result(tables: Tables, summary: Summary) -> list[str]:
    parts = [element("p", told)] if (told := headline(tables, summary)) else []
    parts += map(markup.table, digests_of(tables, summary, True))
    if "pairs" in tables:
        parts.append(markup.table(sampled_rows(tables["pairs"], Labels.of(summary), _MOST_PAIRS)))
    if margins := tables.get("margins"):
        for design, role in roles_of(summary).items() if _is_front(tables) else []:
            rows = constraints(margins, summary, design, True).without_blank_columns()
            parts += [element("h3", f"The constraints of design {design}: {role}"), markup.table(rows)]
        if _is_front(tables):
            parts.append(element("p", "For the margins of one design's risks, run: gidf analyze RUN --row ID"))
        parts.append(element("p", _how_to_read(tables, summary), "small"))
    return parts


def _spending(tables: Tables, summary: Summary) -> list[str]:
    told = f"{glance.runs_of(summary)}, in {length_of_time(summary.get('seconds', 0))}."
    spent = {phase: count for phase, count in summary.get("evaluations", {}).items() if count}
    if len(spent) > 1:
        told += f" Of those, {' and '.join(f'{count:,} served the {phase}' for phase, count in spent.items())}."
    if repeats := summary.get("repeats"):
        told += f" To check that the model repeats itself took {repeats:,}."
    parts = [element("p", told)] if spent or "progress" in summary else []
    if "fit" in summary and "probes" in summary.get("verdict", {}).get("sentence", ""):
        parts.append(element("p", _PROBES, "small"))
    if levels := tables.get("fidelity"):
        parts.append(markup.table(Digest.of({name.replace("_", " "): column for name, column in levels.items()})))
        told = "Costs are in runs of the last level. A difference is a run of the last level less the fit of this one."
        parts.append(element("p", told, "small"))
    return parts


def write_report(folder: RunFolder, file_format: str, processes: int = 1) -> list[str]:
    """Returns what could not be drawn, in words. Only a process that has no threads may ask for several."""
    file_format, summary, tables, faults = checked_format(file_format), folder.summary(), folder.tables(), list[str]()
    figures = draw_figures(folder, tables, summary, file_format, processes, faults)
    settings = cache(partial(read_toml, folder.experiment))

    def guarded(write: Callable[[], list[str]]) -> list[str]:
        try:
            return write()
        except InputError as error:
            faults.append(str(error))
        except (LookupError, ValueError, TypeError, AttributeError) as error:
            faults.append(f"{folder.path}: a table lacks a column or a row that gidf wrote ({error!r}). Restore it.")
        return []

    def about(topic: str) -> list[str]:
        return [*(element("p", note, "note") for note in notes_of(summary, topic)), *figures.get(topic, [])]

    picking = guarded(lambda: [picker(tables, summary)] if _is_front(tables) else [])
    result = [*_state(summary), *guarded(lambda: _result(tables, summary)), *about(RESULT), *picking]
    result += [_SIGNATURES] if "verdict" in summary else []
    assumed = guarded(lambda: assumptions.laws_and_model(settings(), tables, summary, about(ASSUMPTION)))
    listing = guarded(lambda: [assumptions.appendix(settings(), summary)] if assumed else [])
    driving = guarded(
        lambda: (
            [markup.table(drivers(tables["sensitivity"])), element("p", _DRIVERS, "small")]
            if "sensitivity" in tables
            else []
        )
    )
    basis = [*guarded(lambda: _spending(tables, summary)), *about(BASIS)]
    warnings = [element("p", own, "warning") for own in dict.fromkeys([*summary.get("warnings", []), *faults])]
    sections = {
        "1. The result": result,
        "2. What was assumed": assumed,
        "3. Why it can be believed": [*(warnings or [element("p", "There is no warning.")]), *basis],
        "4. What drives it, and what would improve it": [*driving, *about(ADVICE)],
        "Appendix: the experiment": listing,
    }
    parts = [element("p", f"gidf {summary.get('command')}, {summary.get('started', '')[:10]}", "small")]
    for heading, content in sections.items():
        parts += [element("h2", heading), *content] if content else []
    script = markup.asset("picker.js") if picking else ""
    write_text(folder.path / "report.html", markup.document(summary.get("title", "gidf"), parts, script))
    return list(dict.fromkeys(faults))
