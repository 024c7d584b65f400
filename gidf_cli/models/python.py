"""A model given as a Python function."""

import faulthandler
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, RunError, suggest
from gidf_cli.base.keys import digest
from gidf_cli.models.arguments import SEED
from gidf_cli.models.gradients import GRADIENTS, by_name, jacobian, unknown_variables
from gidf_cli.models.machine import is_disk_full
from gidf_cli.models.model import WARNING, Cost, Failures, Model, Result
from gidf_cli.models.readout import is_only_output, numeric_outputs, plain_output, unmasked
from gidf_cli.models.search_path import put_on_path
from gidf_cli.problem.query import Query

ENDED_BY_WATCHDOG = "with status 1"


def _users_traceback(error: BaseException) -> str:
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [f for f in report.stack if f.filename != __file__ and "importlib" not in f.filename]
    return "".join(report.format()).rstrip()


@lru_cache(maxsize=16)
def _load(module: str, name: str, folder: str, version: str) -> Callable[..., Any]:
    """`version` tells a changed file from the one that a long-lived worker has loaded."""
    path = Path(module)
    put_on_path(str(path.parent) if module.endswith(".py") else folder)
    try:
        if module.endswith(".py"):
            spec = importlib.util.spec_from_file_location(f"gidf_model_{version}", path)
            assert spec is not None
            found: Any = importlib.util.module_from_spec(spec)
            sys.modules[spec.name] = found
            exec(compile(path.read_bytes(), module, "exec"), vars(found))  # no .pyc, which could be stale
        else:
            found = importlib.import_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{module} could not be loaded. Mend this:\n{_users_traceback(error)}") from None
    for part in name.split("."):
        if not hasattr(found, part):
            known = [key for key in dir(found) if not key.startswith("_") and callable(getattr(found, key))]
            raise InputError(f'{module} has no function "{name}".{suggest(part, known)}')
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f'"{name}" in {module} is not a function.')
    return found


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Shows where the call stands, and ends the worker. Its watchdog needs no GIL, so it ends compiled code too."""
    if seconds is None:
        yield
        return
    faulthandler.dump_traceback_later(seconds, file=2, exit=True)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def _takes_seed(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return True
    return SEED in parameters or any(own.kind is own.VAR_KEYWORD for own in parameters.values())


def module_file(module: str, folder: Path) -> Path | None:
    """The source of `package.module`, found without running it."""
    for root in (str(folder), *sys.path):
        stem = Path(root, *module.split("."))
        for path in (stem / "__init__.py", stem.parent / f"{stem.name}.py"):
            if path.is_file():
                return path
    return None


@dataclass(frozen=True)
class PythonModel(Model):
    module: str
    name: str
    folder: str
    vectorized: bool
    retries: int
    sources: tuple[Path, ...]
    version: str
    function: Callable[..., Any] | None = field(default=None, repr=False)
    """Given through the API instead of by name. It runs in this process."""
    timeout: float | None = None

    @property
    def cost(self) -> Cost:
        return "vectorized" if self.vectorized else "costly"

    @property
    def files(self) -> list[Path]:
        return list(self.sources)

    def death_of_worker(self, how: str) -> str:
        if self.timeout is not None and how == ENDED_BY_WATCHDOG:
            limit = (
                f"{self.timeout:g} s"
                + f" (for up to {self.batch_rows:,} rows: raise it if they need more)" * self.vectorized
            )
            return f"{self.name} ran past the timeout of {limit}, or ended its worker with status 1,"
        return super().death_of_worker(how)

    def _function(self) -> Callable[..., Any]:
        return self.function or _load(self.module, self.name, self.folder, digest(self.module, self.version))

    def prepare(self) -> None:
        self._function()

    def _attempt(self, arguments: Callable[[], dict[str, Any]]) -> tuple[Any, str]:
        """What the function returned, or the traceback of its last try. Each try gets new arguments."""
        function = self._function()
        for _ in range(self.retries + 1):
            try:
                with time_limit(self.timeout):
                    return function(**arguments()), ""
            except (Exception, SystemExit) as error:
                story = _users_traceback(error)
                if is_disk_full(error):
                    raise RunError(f"The disk is full. Free some space, and resume.\n{story}") from None
        return None, story

    def _accepted(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """A noisy function need not take the seed."""
        if self.arguments.is_noisy and not _takes_seed(self._function()):
            del arguments[SEED]
        return arguments

    def _named(self, result: Any, names: tuple[str, ...], rows: Array, as_arrays: bool) -> dict[str, Array]:
        """The wanted outputs as (rows, elements). A broken contract stops the run whatever `on_failure` says."""
        given = dict(result) if isinstance(result, Mapping) else {"f": result}
        self.refuse_clashes(given if isinstance(result, Mapping) else {}, rows)
        if self.has_gradients:
            given.pop(GRADIENTS, None)
        if names == ("f",) and is_only_output(given):
            given = {"f": next(iter(given.values()))}
        found = {}
        for name in names:
            if name not in given:
                hint = suggest(name, [*map(str, given), *self.derived.names])
                raise RunError(
                    f'{self.name} returned no output "{name}".{hint} Called at\n{self.arguments.where(rows[0])}'
                )
            try:
                value = np.asarray(unmasked(given[name]))
            except ValueError:
                value = np.asarray(None)
            is_numeric = value.dtype.kind in "biuf"
            fits = value.size > 0 and (value.shape[:1] == (len(rows),) if as_arrays else True)
            if not is_numeric or not fits:
                got = f"shape {value.shape}" if is_numeric else f"{type(given[name]).__name__} {given[name]!r:.60}"
                wanted = (
                    f"real numbers of shape ({len(rows)},), one a row, or ({len(rows)}, n) for a vector"
                    if as_arrays
                    else "one real number or a vector of them"
                )
                cure = " If it takes one evaluation a call, set vectorized = false." if as_arrays else ""
                raise RunError(
                    f'{self.name} returned {got} for "{name}", not {wanted}.{cure} Called '
                    f"at\n{self.arguments.where(rows[0])}"
                )
            found[name] = value.astype(float).reshape(len(rows), -1)
        return found

    def outputs(self, names: tuple[str, ...], designs: Array, points: Array, failures: Failures) -> dict[str, Array]:
        return self._outputs(names, self.arguments.rows(designs, points), failures)

    def _outputs(self, names: tuple[str, ...], rows: Array, failures: Failures) -> dict[str, Array]:
        result, story = self._attempt(lambda: self._accepted(self.arguments.layout.arrays(rows)))
        if not story:
            return self.derived.from_arrays(names, self._named(result, self.derived.sources(names), rows, True), rows)
        where = self.arguments.where(rows[0])
        if len(rows) == 1:
            if "TypeError" in story.rpartition("\n")[2]:
                story += "\nIt was given arrays. If it takes one evaluation a call, set vectorized = false."
            self.fail(f"{self.name} raised an error at\n{where}\n{story}", failures)
            return {name: np.array([np.nan]) for name in names}
        before = failures.count
        halves = [
            self._outputs(names, half, failures) for half in np.split(rows, [len(rows) // 2])
        ]  # to find the rows at fault
        if failures.count == before:
            raise RunError(
                f"{self.name} raised an error on {len(rows)} rows, but on no row alone. If it takes one "
                f"evaluation a call, set vectorized = false. The first row:\n{where}\n{story}"
            )
        return {name: np.concatenate([half[name] for half in halves]) for name in names}

    def call(self, names: tuple[str, ...], row: Array) -> Result:
        def arguments() -> dict[str, Any]:
            if self.vectorized:
                return self._accepted(self.arguments.layout.arrays(row[None]))
            values = self.arguments.layout.values(row)
            return self._accepted(
                {name: np.array(value) if isinstance(value, list) else value for name, value in values.items()}
            )

        result, story = self._attempt(arguments)
        if story:
            return f"{self.name} raised an error at\n{self.arguments.where(row)}\n{story}"
        wanted = {name: plain_output(value) for name, value in self._named(result, names, row[None], False).items()}
        if not isinstance(result, Mapping):
            return numeric_outputs({"f": result}) | wanted
        found: dict[str, Any] = numeric_outputs({**result, **self._gradients(result, names)}) | wanted
        if self.has_gradients and (warning := unknown_variables(result.get(GRADIENTS), self.arguments.layout)):
            found[WARNING] = warning
        return found

    def _gradients(self, result: Any, names: tuple[str, ...]) -> dict[str, Any]:
        offered = result.get(GRADIENTS) if self.has_gradients and isinstance(result, Mapping) else None
        if names == ("f",) and isinstance(offered, Mapping) and len(offered) == 1 and "f" not in result:
            offered = {"f": next(iter(offered.values()))}  # a lone output stands for f
        return by_name(offered)

    def tangents(self, query: Query, designs: Array, points: Array) -> Array:
        rows, layout, names = self.arguments.rows(designs, points), self.arguments.layout, query.outputs
        result, story = self._attempt(lambda: self._accepted(layout.arrays(rows)))
        if story:  # plain evaluations will tell it
            return np.full((query.width, len(rows)), np.nan)
        outputs = self._named(result, self.derived.sources(names), rows, True)
        entries = self._gradients(result, tuple(outputs))
        slopes = {name: jacobian(entries, name, own.shape[1], layout, len(rows)) for name, own in outputs.items()}
        found = []
        for variable, step in [(0, 0.0), *query.steps]:
            moved = designs + step * (np.arange(designs.shape[1]) == variable)
            changes = (there := self.arguments.rows(moved, points)) - rows
            used = np.flatnonzero(changes.any(axis=0))
            linear = {
                name: own + np.einsum("rea,ra->re", slopes[name][:, :, used], changes[:, used])
                for name, own in outputs.items()
            }
            values = query.from_outputs(self.derived.from_arrays(names, linear, there), moved, points)
            is_known = np.all([np.isfinite(own).all(axis=1) for own in linear.values()], axis=0)
            found.append(np.where(is_known, values, np.nan))
        return np.vstack(found)
