"""A model given as a functional mock-up unit (FMI 2 or 3), simulated by FMPy in a worker process.

Each evaluation unpacks the FMU anew and loads that copy of its library, so not even a static variable outlives it.
"""

import os
import shutil
import tempfile
from contextlib import chdir, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.models.derived import Outputs
from gidf_cli.models.model import EXPLANATION, Result
from gidf_cli.models.python import ENDED_BY_WATCHDOG, time_limit
from gidf_cli.models.readout import END_TIME, plain_output
from gidf_cli.models.staged import StagedModel
from gidf_cli.models.templates import with_components

_SHOWN_MESSAGES = 6


class Recorded(NamedTuple):
    name: str
    variable: str
    is_history: bool
    is_array: bool


@dataclass(frozen=True, kw_only=True)
class FmuModel(StagedModel):
    path: Path
    parameters: tuple[tuple[str, str], ...]
    """Each of the FMU's, with the variable, the component or the constant that it is set to."""
    settable: tuple[str, ...]
    """All that the FMU would take."""
    constants: tuple[tuple[str, Any], ...]
    recorded: tuple[Recorded, ...]
    stop_time: float
    output_interval: float | None

    @property
    def possible_outputs(self) -> tuple[str, ...]:
        return (*(own.name for own in self.recorded), *self.derived.names)

    @property
    def output_names(self) -> tuple[str, ...] | None:
        return None if any(own.is_history or own.is_array for own in self.recorded) else self.possible_outputs

    def death_of_worker(self, how: str) -> str:
        if self.timeout is not None and how == ENDED_BY_WATCHDOG:
            return f"{self.path.name} ran past the timeout of {self.timeout:g} s, or ended its worker with status 1,"
        return f"{self.path.name} crashed: its worker died {how}"

    def _simulated(self, folder: str, starts: dict[str, Any], messages: list[str]) -> Any:
        import fmpy

        def logger(*told: Any) -> None:
            messages.append((told[-1] or b"").decode(errors="replace"))

        description = fmpy.read_model_description(folder, validate=False)
        unit = fmpy.instantiate_fmu(folder, description, logger=logger)
        try:
            return fmpy.simulate_fmu(
                folder,
                stop_time=self.stop_time,
                output_interval=self.output_interval,
                record_events=False,
                start_values=starts,
                output=[own.variable for own in self.recorded],
                model_description=description,
                fmu_instance=unit,
            )
        finally:
            with suppress(Exception):  # an FMU that has failed may refuse even this
                unit.freeInstance()

    def _outputs(self, history: Any) -> Outputs:
        found: Outputs = {}
        for own in self.recorded:
            values = np.asarray(history[own.variable], dtype=float)
            found[own.name] = plain_output(values if own.is_history else values[-1:])
            found[END_TIME + own.name] = float(history["time"][-1])
        return found

    def call(self, names: tuple[str, ...], row: Array) -> Result:
        import fmpy

        values = with_components(self.arguments.layout.values(row) | dict(self.constants))
        starts = {parameter: values[name] for parameter, name in self.parameters}
        for _ in range(self.retries + 1):
            try:
                os.makedirs(self.attempts, exist_ok=True)
                folder, messages = tempfile.mkdtemp(prefix="running-", dir=self.attempts), list[str]()
                fmpy.extract(self.path, folder)
            except OSError as error:  # no fault of this design
                raise RunError(f"{self.path.name} could not be unpacked: {error}") from None
            try:
                with chdir(folder), time_limit(self.timeout):
                    found: dict[str, Any] = self._outputs(self._simulated(folder, starts, messages))
            except Exception as error:  # FMPy raises plain ones
                said = "".join(f"\n  | {line[:200]}" for line in messages[-_SHOWN_MESSAGES:])
                story = (
                    f"{self.path.name} failed: {str(error).rstrip('.')}. It ran at\n{self.arguments.where(row)}{said}"
                )
                continue
            finally:
                shutil.rmtree(folder, ignore_errors=True)
            if self.explains:
                given = ", ".join(f"{name} = {value}" for name, value in starts.items())
                found[EXPLANATION] = f"{self.path.name} was simulated to the time {self.stop_time:g} with {given}."
            return found
        return story
