"""A model given as a program: no shell, and a fresh folder for each attempt."""

import errno
import json
import os
import re
import shutil
import tempfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gidf_cli.base import limits
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, RunError
from gidf_cli.base.files import files_under
from gidf_cli.models import dakota
from gidf_cli.models.gradients import GRADIENTS, by_name, unknown_variables
from gidf_cli.models.launch import run_program
from gidf_cli.models.machine import fault_of_machine, lacks_space
from gidf_cli.models.model import EXPLANATION, WARNING, Result
from gidf_cli.models.readout import ESCAPES, Readout, Unreadable, json_values, line_at, numeric_outputs, text_in
from gidf_cli.models.staged import StagedModel
from gidf_cli.models.templates import Template, with_components

KEPT_FAILURES = 20
"""Folders of failed attempts. That is enough to see a pattern, and few enough for any disk."""
_SHOWN_LINES = 40
_OF_A_RANK = (
    "OMPI_COMM_WORLD_",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte_",
    "OMPI_MCA_pmix",
    "OMPI_UNIVERSE",
    "OMPI_APP_CTX",
    "PMIX_",
    "PMI_",
)
# Each mpirun would bind its ranks to the same first cores. These are the names in Open MPI 4 and 5.
_UNBOUND = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}


def _printed(folder: Path) -> str:
    """The last lines of the program's two streams."""
    text = ""
    for name in ("stdout", "stderr"):
        with suppress(OSError), (folder / name).open("rb") as stream:
            stream.seek(max(0, os.fstat(stream.fileno()).st_size - 2000))
            if lines := ESCAPES.sub("", stream.read().decode(errors="replace")).strip().splitlines()[-12:]:
                text += f"\nIts {name} ends:" + "".join(f"\n  | {line}" for line in lines)
    return text or "\nIt printed nothing."


def _eval_id(row: Array) -> int:
    """Drivers name scratch files by it, and it must not hang on the order of the evaluations."""
    return zlib.crc32(row.tobytes()) // 2 + 1


def _shown(name: str, text: str, template: str) -> str:
    """A short file whole, and of a long one the lines that were filled."""
    lines = list(enumerate(text.splitlines(), 1))
    if len(lines) > _SHOWN_LINES:
        lines = [line for line, before in zip(lines, template.splitlines() or [""] * len(lines)) if line[1] != before]
    more = [f"  and {len(lines) - _SHOWN_LINES} more lines"] if len(lines) > _SHOWN_LINES else []
    return "\n".join(
        [f"{name}, as filled:", *(f"  {number:>4} | {line[:200]}" for number, line in lines[:_SHOWN_LINES]), *more]
    )


@dataclass(frozen=True, kw_only=True)
class ProgramModel(StagedModel):
    command: tuple[Template, ...]
    here: str
    templates: tuple[tuple[str, Template], ...]
    copies: tuple[tuple[Path, str], ...]
    """Each file or folder, with its place in an attempt's folder."""
    readouts: tuple[Readout, ...]
    gradient_readouts: tuple[Readout, ...] = ()
    responses: tuple[str, ...]
    """Of a Dakota driver. Empty for any other program."""
    driver: dakota.Driver | None
    environment: tuple[tuple[str, Template], ...]
    cpus: int | None
    ok_status: tuple[int, ...]
    complaints: tuple[tuple[str, str], ...]
    """Files, each with a regex that it holds if the program failed."""
    wait_for: str | None
    keep: str

    @property
    def possible_outputs(self) -> tuple[str, ...] | None:
        own = (*self.responses, *(readout.name for readout in self.readouts))
        return (*own, *self.derived.names) if own else None

    @property
    def output_names(self) -> tuple[str, ...] | None:
        return None if any(readout.is_vector for readout in self.readouts) else self.possible_outputs

    def _input_files(self, row: Array) -> dict[str, str]:
        values = self.arguments.layout.values(row)
        files = {
            name: template.filled(with_components(values) | {"here": self.here}) for name, template in self.templates
        }
        if self.driver:
            number = _eval_id(row)
            return files | {self.driver.file_names(number)[0]: self.driver.parameters(with_components(values), number)}
        return files or {"inputs.json": json.dumps(values)}

    def _environment(self, values: dict[str, Any], driver_files: tuple[str, ...]) -> dict[str, str]:
        """A solver must not take itself for one of the ranks that gidf was started as."""
        own = {
            name: value for name, value in os.environ.items() if not name.startswith(_OF_A_RANK) and name != "OLDPWD"
        }
        if driver_files:  # Dakota puts these two folders first, where they would hide a program that is found now
            own["PATH"] = os.pathsep.join([own.get("PATH", os.defpath), ".", self.here])
            own |= dict(zip(("DAKOTA_PARAMETERS_FILE", "DAKOTA_RESULTS_FILE"), driver_files))
        threads = dict.fromkeys(limits.THREAD_VARIABLES, str(self.cpus)) if self.cpus else {}
        return _UNBOUND | own | threads | {name: template.filled(values) for name, template in self.environment}

    def _lay_out(self, folder: Path, files: dict[str, str], readouts: list[Readout], stale: tuple[str, ...]) -> None:
        for source, place in self.copies:
            for path in files_under(source, folders=True):
                target = folder / place / path.relative_to(source)
                (target if path.is_dir() else target.parent).mkdir(parents=True, exist_ok=True)
                if not path.is_dir():
                    shutil.copy(path, target)
        results = [*(readout.file for readout in readouts), *(file for file, _ in self.complaints), self.wait_for]
        for name in filter(None, [*results, *stale, *files]):
            (folder / name).unlink(missing_ok=True)  # a copied folder may hold an old result
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.encode(errors="surrogateescape"))

    def _hear_complaints(self, folder: Path) -> None:
        for file, pattern in self.complaints:
            if (folder / file).is_file() and (match := re.search(pattern, text_in(folder, file), re.MULTILINE)):
                raise Unreadable(f"fail_if matches its {file}, {line_at(match.string, match.start())}")

    def _attempt(self, folder: Path, names: tuple[str, ...], row: Array) -> dict[str, Any]:
        values = with_components(self.arguments.layout.values(row)) | {"here": self.here}
        try:
            files, command = self._input_files(row), [word.filled(values) for word in self.command]
        except InputError as error:  # the template's fault, and not the design's
            raise RunError(f"[model] templates: {error} This was at\n{self.arguments.where(row)}") from None
        driver_files = self.driver.file_names(_eval_id(row)) if self.driver else ()
        command += driver_files
        is_declared = self.possible_outputs is not None
        readouts = (
            list(self.readouts)
            if is_declared
            else [Readout(name, "outputs.json", None, name, None, None) for name in names]
        )
        reads_table = self.has_gradients and not self.gradient_readouts and not self.driver
        stale = (*driver_files, *["outputs.json"] * reads_table)
        self._lay_out(folder, files, [*readouts, *self.gradient_readouts], stale)
        environment = self._environment(values, driver_files)
        left_idle = run_program(command, folder, environment, self.timeout, self.ok_status, self.wait_for)
        self._hear_complaints(folder)
        offered = {} if is_declared else json_values(folder, "outputs.json")
        self.refuse_clashes(offered, row[None])
        found: dict[str, Any] = (
            dakota.read_results(folder, driver_files[1], self.responses) if driver_files else numeric_outputs(offered)
        )
        places = {name: file for name in self.responses for file in driver_files[1:]}
        for readout in readouts:
            try:
                own, places[readout.name] = readout.read(folder)
                found |= own
            except Unreadable:
                if readout.name in names or self.explains:
                    raise
        if driver_files and self.driver and self.driver.asks_for_gradients:
            found |= self.driver.gradients(folder, driver_files[1], self.responses)
        if reads_table and (folder / "outputs.json").is_file():
            table = (offered or json_values(folder, "outputs.json")).get(GRADIENTS)
            found |= numeric_outputs(by_name(table))
            found |= {WARNING: warning} if (warning := unknown_variables(table, self.arguments.layout)) else {}
        for readout in self.gradient_readouts:
            try:
                own, places[readout.name] = readout.read(folder)
                found[readout.name] = own[readout.name]
            except Unreadable as error:  # an adjoint may fail where the values stand
                found[WARNING] = f"A gradient could not be read, and its run goes without it: {error}."
        if left_idle:
            found[WARNING] = (
                "The command left processes that did nothing for a while. They were ended, and its results were read "
                "then. Set wait_for in [model] to a file that appears when the work is done."
            )
        if self.explains and (absent := [file for file, _ in self.complaints if not (folder / file).is_file()]):
            found[WARNING] = f"fail_if reads {absent[0]}, which the program did not write. Check that name."
        if self.explains:
            told = [
                f"Command: {' '.join(command)}",
                *(
                    _shown(name, text, dict(self.templates).get(name, Template("")).text)
                    for name, text in files.items()
                ),
            ]
            found[EXPLANATION] = "\n".join(
                [*told, *(f"{name} was read from {place}" for name, place in places.items())]
            )
        return found

    def _put_away(self, folder: Path, has_failed: bool) -> str:
        """Keeps or removes an attempt's folder, and says which."""
        if self.keep == "all" or (
            has_failed and self.keep == "failed" and len(list(folder.parent.glob("failed-*"))) < KEPT_FAILURES
        ):
            kept = folder.rename(
                folder.with_name(folder.name.replace("running-", "failed-" if has_failed else "done-"))
            )
            return f"Its folder is kept: {kept}"
        shutil.rmtree(folder, ignore_errors=True)
        why = 'keep = "none"' if self.keep == "none" else f'{KEPT_FAILURES} others are; keep = "all" keeps every one'
        return f"Its folder is not kept ({why})."

    def call(self, names: tuple[str, ...], row: Array) -> Result:
        try:
            for _ in range(self.retries + 1):
                os.makedirs(self.attempts, exist_ok=True)
                folder = Path(tempfile.mkdtemp(prefix="running-", dir=self.attempts))
                try:
                    found = self._attempt(folder, names, row)
                except Unreadable as error:
                    reason, printed = str(error), _printed(folder)
                    is_full = lacks_space(folder, has_failed=True)
                    fate = self._put_away(folder, has_failed=True)
                else:
                    if lacks_space(folder, has_failed=False):
                        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                    self._put_away(folder, has_failed=False)
                    return found
        except OSError as error:  # a full disk or a lost file is no fault of this design
            raise RunError(f"An attempt of {self.command[0].text} could not be made: {error}") from None
        name = Path(self.command[0].text).name
        story = f"{name} failed: {reason}. It ran at\n{self.arguments.where(row)}\n{fate}{printed}"
        if fault := fault_of_machine(reason, printed, is_full):
            raise RunError(f"{fault}, and resume. This is not counted against the design.\n{story}")
        return story
