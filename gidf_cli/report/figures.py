"""Draws a run's pictures into figures/, and as pieces of its page."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from gidf_cli.base.files import atomic
from gidf_cli.base.system import CAN_FORK
from gidf_cli.report import markup
from gidf_cli.report.analysis_pictures import analysis_pictures
from gidf_cli.report.curve_pictures import curve_pictures
from gidf_cli.report.digest import Tables
from gidf_cli.report.front_pictures import front_pictures
from gidf_cli.report.labels import Labels, Summary
from gidf_cli.report.law_pictures import law_pictures
from gidf_cli.report.style import Picture, encoded, styled
from gidf_cli.runs.folder import RunFolder

_PICTURES: list[Picture] = []
"""Forked processes find them here, since they cannot be pickled."""


def _encoded(index: int, labels: Labels, file_format: str) -> dict[str, bytes] | str:
    """A picture's files, or why there are none. An axis that bears a name gets that name's unit."""
    try:
        with styled():
            figure = _PICTURES[index].draw()
            for axes in figure.axes:
                axes.set(xlabel=labels.title(axes.get_xlabel()), ylabel=labels.title(axes.get_ylabel()))
            return {kind: encoded(figure, kind) for kind in {"png", file_format}}
    except Exception as error:
        return repr(error)


def draw_figures(
    folder: RunFolder, tables: Tables, summary: Summary, file_format: str, processes: int, faults: list[str]
) -> dict[str, list[str]]:
    """By topic. A picture that fails is a fault, and the others are still drawn."""
    _PICTURES[:] = [
        *front_pictures(tables, summary),
        *curve_pictures(tables, summary),
        *law_pictures(tables),
        *analysis_pictures(tables, summary),
    ]
    work = partial(_encoded, labels=Labels.of(summary), file_format=file_format), range(len(_PICTURES))
    if CAN_FORK and min(processes, len(_PICTURES)) > 1:
        with ProcessPoolExecutor(min(processes, len(_PICTURES)), get_context("fork")) as pool:
            drawn = list(pool.map(*work))
    else:
        drawn = list(map(*work))
    parts: dict[str, list[str]] = {}
    for picture, files in zip(_PICTURES, drawn):
        try:
            if isinstance(files, str):
                raise ValueError(files)
            parts.setdefault(picture.topic, []).append(markup.image(files["png"], picture.caption))
            (folder.path / "figures").mkdir(exist_ok=True)
            with atomic(folder.path / "figures" / f"{picture.name}.{file_format}") as file:
                file.write(files[file_format])
        except (OSError, ValueError) as error:
            faults.append(
                f'{folder.path}: the figure "{picture.name}" could not be drawn ({error}). The tables are untouched.'
            )
    return parts
