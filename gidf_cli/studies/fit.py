"""`gidf fit`: the usual families on one column of measurements, and the line that states those which may be true."""

import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gidf_cli.base.arrays import Table, from_rows
from gidf_cli.base.errors import InputError
from gidf_cli.base.results import Findings, table
from gidf_cli.base.text import listed, rounded
from gidf_cli.experiment.estimated import place_of
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.readers.columns import Columns
from gidf_cli.readers.text import locate
from gidf_cli.runs.study import Plan, Run
from gidf_cli.uncertainty.fitted.estimate import Comparison, Fit
from gidf_cli.uncertainty.fitted.families import FITTABLE
from gidf_cli.uncertainty.fitted.likelihood import Observed
from gidf_cli.uncertainty.fitted.plotting import plot_tables

_FAR = 1e-4  # the level at which the families' tails are compared
_USUAL = ("normal", "lognormal", "gumbel", "weibull", "gamma")
"""Another is advised only if it fits best: Frechet's tail is so heavy that few data ever rule it out."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted(Findings):
    line: str | None
    """For [uncertain]. None if the data reject every family."""
    families: Table = table()
    fitted: Table = table()
    measured: Table = table()


def plan(experiment: Experiment) -> Plan[Comparison]:
    settings = experiment.settings.fit
    if not settings.data:
        raise experiment.fault('[fit] has no data. Add data = "tests.csv", or run gidf fit on the table.')
    path = locate(experiment.folder, settings.data)
    values, sides = Columns(path, settings.sheet, [settings.column], experiment.remarks).censored(settings.column)
    try:
        found = Comparison.of(list(FITTABLE.values()), Observed.of(values, sides))
    except InputError as error:
        raise InputError(f"{place_of(path, settings.column)}: {error}") from None
    return Plan(
        [f"Fit: {len(found.fits)} families to {len(values):,} values"], 0, found, files=[path], uses_model=False
    )


def _row(fit: Fit, found: Comparison) -> tuple[object, ...]:
    finding = "rejected" if fit.is_rejected else "plausible" if fit in found.kept else "unlikely"
    parameters = ", ".join(f"{key} = {rounded(own, 5)}" for key, own in fit.family.parameters(*fit.best).items())
    odds = float(np.exp(fit.support - found.fits[0].support))
    return (
        fit.family.name,
        finding,
        odds,
        fit.misfit,
        *fit.law().quantile(np.array([_FAR, 1 - _FAR])).tolist(),
        parameters,
    )


def _line(name: str, families: list[str], path: Path, sheet: str | None, column: str | None) -> str:
    with suppress(ValueError):  # on Windows it may lie on another drive
        path = Path(os.path.relpath(path))
    keys = {
        "dist": families if len(families) > 1 else families[0],
        "data": path.as_posix(),
        "sheet": sheet,
        "column": column,
    }
    return f"{name} = {{ {', '.join(f'{k} = {json.dumps(v, ensure_ascii=False)}' for k, v in keys.items() if v)} }}"


def run(run: Run, plan: Plan[Comparison]) -> Fitted:
    found, column, line = plan.prepared, run.experiment.settings.fit.column, None
    word = re.search(r"[^\W\d]\w*", column or plan.files[0].stem)
    name = word[0] if word and word[0] not in ("and", "or", "not") else "x"
    if found.unfit:
        run.remarks.note(
            f"Not fitted: {listed(list(found.unfit), 8)}, since {next(iter(found.unfit.values())).split('. ')[0]}."
        )
    if advised := [fit.family.name for fit in found.kept if fit.family.name in _USUAL or fit is found.kept[0]]:
        line = _line(name, advised, plan.files[0], run.experiment.settings.fit.sheet, column)
        if len(advised) > 1:
            run.remarks.note(
                "The data cannot tell the families in the line apart, so it covers them all. If you know the family "
                "from elsewhere, name only that one: the design will need less margin."
            )
        if spare := [fit.family.name for fit in found.kept if fit.family.name not in advised]:
            run.remarks.note(f"The line leaves out {listed(spare)}, which few data ever rule out. Add what may apply.")
        run.remarks.note(f"Paste this under [uncertain]: {line}")
    else:
        run.remarks.warn(
            f"{place_of(plan.files[0], column)} rejects every family. Look for stray rows or mixed batches in the "
            "plots, or leave out dist to resample the values."
        )
    header = ["family", "finding", "odds", "anderson_darling", f"q({_FAR:g})", f"q({1 - _FAR:g})", "parameters"]
    plots = plot_tables({name: found.fits}, run.experiment.settings.validation.confidence)
    return Fitted(line=line, families=from_rows(header, [_row(fit, found) for fit in found.fits]), **plots)
