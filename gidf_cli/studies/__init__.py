"""One file for each command. A study is imported only when it runs, since some need slow libraries."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, cast

from gidf_cli.base.errors import InputError, suggest

if TYPE_CHECKING:
    from gidf_cli.runs.study import Study

COMMANDS = ("optimize", "analyze", "bootstrap", "belief", "envelope", "reeval", "compose", "extremes", "compare", "fit")


def study_of(command: str) -> "Study":
    if command not in COMMANDS:
        raise InputError(f'There is no command "{command}".{suggest(command, COMMANDS)}')
    return cast("Study", importlib.import_module(f"gidf_cli.studies.{command}"))


STUDIES: dict[str, Callable[[], "Study"]] = {command: partial(study_of, command) for command in COMMANDS}
