"""Designs from a table or from an earlier run."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import Faults, InputError
from gidf_cli.experiment.design import design_at, design_faults
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.readers.labels import labelled_columns, read_labelled_table
from gidf_cli.readers.table import RawTable
from gidf_cli.readers.text import locate
from gidf_cli.runs.folder import RunFolder


@dataclass(frozen=True, eq=False)
class Listed:
    ids: Array
    designs: Array
    sheet: RawTable

    def stored(self, name: str) -> Array:
        """Another column of the table, which is only shown. It is NaN if the table lacks it."""
        if (index := self.sheet.find(name)) is None:
            return np.full(len(self.ids), np.nan)
        return self.sheet.numbers(index, gaps=True)


def designs_file(path: Path) -> Path:
    """`path` itself, or the table of designs of the run folder that it names."""
    if not path.is_dir():
        return path
    run = RunFolder.open(path)
    for name in ("pareto", "extremes", "designs"):
        if run.has(name):
            return path / f"{name}.csv"
    cure = "Name a run of optimize." if run.summary().get("status") == "done" else "Finish it with gidf resume."
    raise InputError(f"{path}: this run has no table of designs. {cure}")


def model_changes(table: Path, experiment: Experiment) -> str:
    """What differs between `experiment`'s model and that of the run that `table` belongs to, if it has one."""
    if not (table.parent / "summary.json").is_file():
        return ""
    before, now = RunFolder(table.parent).summary().get("identity", {}), experiment.identity([])
    keys = [key for key in now if key in ("[model]", "[uncertain]", "[correlation]") or not key.startswith("[")]
    return ", ".join(key for key in keys if before.get(key, now[key]) != now[key])


def read_designs(path: Path, experiment: Experiment) -> Listed:
    space = experiment.space
    path, names = designs_file(path), list(space.layout.columns)
    short = {v.columns[0]: v.name for v in space.layout.variables if v.size == 1}
    sheet = read_labelled_table(path, [*names, *short.values()], space.layout, experiment.remarks)
    names = [short[n] if n in short and sheet.find(n) is None and sheet.header else n for n in names]
    has_words = space.layout.unordered.any()
    designs = labelled_columns(sheet, names, space.layout) if has_words else sheet.columns(names)
    if faults := design_faults(designs, space):
        raise InputError(*(f"{path}: {fault}" for fault in faults))
    ids = np.arange(1, len(designs) + 1)
    with suppress(InputError):  # labels that are not distinct whole numbers give way to row numbers
        given = sheet.columns(["id"])[:, 0] if sheet.header else ids
        if len(np.unique(given)) == len(ids) and (given % 1 == 0).all() and (np.abs(given) < 2**53).all():
            ids = given.astype(int)
    return Listed(ids, space.snapped(designs), sheet)


def starting_designs(experiment: Experiment) -> tuple[Array, list[Path]]:
    """[optimizer] start as (designs, variables), and the file that they are from."""
    start, space, faults = experiment.settings.optimizer.start, experiment.space, Faults(experiment.source)
    with faults.at("[optimizer] start"):
        if isinstance(start, str):
            path = designs_file(locate(experiment.folder, start))
            return read_designs(path, experiment).designs, [path]
        if start is None:
            return np.empty((0, space.size)), []
        design = design_at(start, space)
        if missing := [v.name for v, span in space.layout.spans.items() if np.isnan(design[span]).any()]:
            raise InputError(f"it gives no value for {', '.join(missing)}. Add one for each design variable.")
        return space.snapped(design[None]), []
    raise InputError(*faults.found)
