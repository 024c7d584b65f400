"""[model] with a command, checked and turned into a program model. The program does not run here."""

import glob
import itertools
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.files import files_under
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.system import is_script_for_shell
from gidf_cli.base.text import listed
from gidf_cli.experiment import schema
from gidf_cli.experiment.dakota import dakota_driver
from gidf_cli.experiment.files import MOST_SEARCHED, existing, words_in
from gidf_cli.experiment.reached import run_as_module, with_reached
from gidf_cli.experiment.variables import check_name, components
from gidf_cli.models.arguments import Arguments
from gidf_cli.models.dakota import Driver
from gidf_cli.models.derived import Derived
from gidf_cli.models.gradients import gradient_name
from gidf_cli.models.program import ProgramModel
from gidf_cli.models.readout import Readout
from gidf_cli.models.templates import BRACES, Template, with_components
from gidf_cli.problem.space import DesignSpace
from gidf_cli.readers.text import decode, locate
from gidf_cli.uncertainty.inputs import Inputs

_SHELLS = {"sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh"}
_WINDOWS_SHELLS = {"cmd", "powershell"}  # which read every later word as part of their script
_PLAIN_WORD = re.compile(r"(?!.*%.*%)[\w@%+=:,./-]+", re.ASCII)  # to any of these; cmd expands %NAME%
_FIXED_FIELDS = (".bdf", ".nas", ".k", ".key", ".dyn")  # Nastran and LS-DYNA
_COARSE = 0.02  # a format whose rounding moves a value by this share of its range is worth a warning
_TRIAL_PLACES = (0.0, 0.137, 0.371, 0.613, 0.859, 1.0)  # in each range: its ends, and places that no format rounds to
_TRIAL_TAIL = 0.001
_GROWING = re.compile(
    r"(slurm-.*|nohup)\.out|.*\.(toml|log|[oe]\d+)"
)  # in the experiment's folder, they change as it runs


def _check_inside(name: str) -> None:
    path = PurePath(name)
    if path.anchor or ".." in path.parts or not path.parts:
        raise InputError(f'"{name}" is not inside the attempt\'s own folder. Give a plain file name.')


def _read_as_code(words: list[Template]) -> Iterator[Template]:
    """Those of a command's words that a shell will take for its script."""
    programs = [PurePath(word.text).name.lower().removesuffix(".exe") for word in words]
    for place, (before, word) in enumerate(itertools.pairwise(words), 1):
        is_script = re.fullmatch(r"-[a-z]*c", before.text) and not _SHELLS.isdisjoint(programs[:place])
        if is_script or is_script_for_shell(words[0].text) or not _WINDOWS_SHELLS.isdisjoint(programs[:place]):
            yield word


def _check_regex(pattern: str) -> None:
    try:
        re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"the regex is not valid: {error}.") from None


@dataclass(frozen=True)
class ProgramBuilder:
    spec: schema.Model
    space: DesignSpace
    inputs: Inputs
    arguments: Arguments
    folder: Path
    faults: Faults
    remarks: Remarks

    @cached_property
    def _delimiters(self) -> tuple[str, str]:
        return (self.spec.delimiters[0], self.spec.delimiters[1]) if self.spec.delimiters else BRACES

    @cached_property
    def _trials(self) -> list[dict[str, Any]]:
        """Values for placeholders, from all over the variables' ranges."""
        places = np.array(_TRIAL_PLACES)[:, None]
        designs = self.space.from_unit(places.repeat(self.space.size, axis=1))
        levels = places.clip(_TRIAL_TAIL, 1 - _TRIAL_TAIL)[:, 0]
        points = np.array([law.quantile(levels) for law in self.inputs.laws]).reshape(-1, len(levels)).T
        with np.errstate(all="ignore"):
            rows = np.nan_to_num(self.arguments.rows(designs, points))
        return [with_components(self.arguments.layout.values(row)) | {"here": str(self.folder)} for row in rows]

    def _checked(self, template: Template, name: str) -> Template:
        template.check(self._trials[len(self._trials) // 2])
        has_fields = PurePath(name).suffix.lower() in _FIXED_FIELDS and "," not in template.text
        bare = [own for own in template.placeholders if own.format is None] if has_fields else template.crowded()
        if long := [
            own.written for own in bare if any(isinstance(values[own.name], float | list) for values in self._trials)
        ]:
            self.remarks.warn(
                f"In {name}, {listed(list(dict.fromkeys(long)))} has no format, so it takes up to 24 "
                f"characters. A solver that "
                f"reads fixed columns will misread it. Give its width, as in "
                f"{self._delimiters[0]}name:8.3f{self._delimiters[1]}."
            )
        for own in template.placeholders:
            values = [trial[own.name] for trial in self._trials]
            if own.format and isinstance(values[0], float) and np.ptp(values) > 0:
                precision = re.sub(r"^.*?(?=\.\d|[eEfFgG]?$)", "", own.format, count=1)
                rounded = (
                    [float(format(value, precision)) for value in values] if not precision.endswith("%") else values
                )
                if np.abs(np.subtract(rounded, values)).max() > _COARSE * np.ptp(values):
                    self.remarks.warn(
                        f"In {name}, {own.written} rounds away much of the range of {own.name}. Keep more digits."
                    )
        return template

    def _word(self, text: str, name: str) -> Template:
        """The command and the environment take either pair of delimiters."""
        return self._checked(Template(text, tuple(dict.fromkeys([self._delimiters, BRACES]))), name)

    def _with_here(self, word: str) -> str:
        return word.replace("here".join(BRACES), str(self.folder)).replace(
            "here".join(self._delimiters), str(self.folder)
        )

    def _executable(self, word: str) -> str:
        if word in ("python".join(BRACES), "python".join(self._delimiters)):
            return sys.executable
        word = self._with_here(word)
        if "/" in word or "\\" in word:
            path = locate(self.folder, word)
            if found := shutil.which(path.name, path=path.parent):  # which adds .exe where that is needed
                return found
            raise InputError(f"{path} " + ("is not executable. Try chmod +x." if path.is_file() else "does not exist."))
        search = self._with_here((self.spec.env or {}).get("PATH", os.environ.get("PATH", "")))
        if found := shutil.which(word, path=search) or shutil.which(word, path=self.folder):
            return os.path.abspath(found)
        cure = "Make each argument an item of the list." if " " in word else "Install it, or give its path."
        raise InputError(f'"{word}" is not on the PATH ({search}), nor in {self.folder}. {cure}')

    def _refuse_words_in_script(self, words: list[Template]) -> None:
        """A label in a shell's script would be run as code."""
        labels = {
            name: self.arguments.layout.owners[own[0]].labels for name, own in components(self.arguments.layout).items()
        }
        for word in _read_as_code(words):
            for own in word.placeholders:
                if unsafe := [label for label in labels.get(own.name, ()) if not _PLAIN_WORD.fullmatch(label)]:
                    raise InputError(
                        f'the shell would read "{unsafe[0]}" in {own.written} as code. Pass it in a template, or for '
                        'sh make it an argument after the script and use "$0" there.'
                    )

    def _template(self, target: str, path: Path) -> Template:
        _check_inside(target)
        if not path.is_file() or path.stat().st_size > limits.TABLE_BYTES:
            raise InputError(f"{path} must be a file of at most {limits.TABLE_BYTES / 1e6:g} MB.")
        raw = path.read_bytes()
        if b"\0" in raw[:400] or raw.startswith(b"\xef\xbb\xbf"):  # other files reach the program byte for byte
            raw = decode(raw).encode()
        return self._checked(Template(raw.decode(errors="surrogateescape"), (self._delimiters,)), target)

    def _copies(self) -> list[tuple[Path, str]]:
        """Each goes to its relative path. It is also found under its bare name, if no other copy has that name."""
        written = self.spec.copy_ or []
        patterns = [
            own for own in written if re.search(r"[*?\[]", own) and not os.path.exists(locate(self.folder, own))
        ]
        plain = existing(self.folder, "copy", [own for own in written if own not in patterns], self.faults)
        paths = [Path(os.path.normpath(path)) for path in plain]
        found = [(path, str(path.relative_to(self.folder))) for path in paths if path.is_relative_to(self.folder)]
        taken = {PurePath(place).parts[0] for _, place in found if place != "."}
        for path in dict.fromkeys(paths):
            is_shared = any(other.name == path.name and other != path for other in paths) or path.name in taken
            if not is_shared and self.folder not in paths and path.parent != self.folder:
                found.append((path, path.name))
            elif not path.is_relative_to(self.folder):
                if is_shared:
                    self.faults.add(
                        f'[model] copy: two of these would both be "{path.name}" in an attempt. Rename one.'
                    )
                found.append((path, path.name))
        for path, place in (match for pattern in patterns for match in self._matches(pattern)):
            if any(place == other and path != source for source, other in found):
                self.faults.add(f'[model] copy: two of these would both be "{place}" in an attempt. Rename one.')
            found.append((path, place))
        return found

    def _readout(self, name: str, output: schema.Output, copies: list[tuple[Path, str]], key: str) -> Readout:
        file = output.file or ("stdout" if output.regex or output.column else "outputs.json")
        with self.faults.at(f"[model] {key}"):
            check_name(name)
            _check_inside(file)
            _check_regex(output.regex or "")
            if output.variable is not None:
                raise InputError("variable goes with fmu. Use regex, key or column.")
            if output.column is not None and (output.regex or output.key):
                raise InputError("give one of regex, key and column.")
            if any(PurePath(file) == PurePath(place) for path, place in copies if path.is_file()):
                raise InputError(f"{file} is also in copy, so an old result could be read. Take it out of copy.")
        return Readout(name, file, output.regex, output.key or name, output.column, bool(output.all))

    def _gradient_readouts(self, copies: list[tuple[Path, str]]) -> Iterator[Readout]:
        variables, outputs = components(self.arguments.layout), [*(self.spec.outputs or ()), *self._responses()]
        for output, places in (self.spec.gradients or {}).items():
            if outputs and output not in outputs:
                self.faults.add(f"[model] gradients.{output}: the model has no such output.{suggest(output, outputs)}")
            for name, place in places.items():
                key = f"gradients.{output}.{name}"
                if name not in variables:
                    self.faults.add(f"[model] {key}: there is no such variable.{suggest(name, variables)}")
                readout = self._readout(output, place, copies, key)
                yield replace(readout, name=gradient_name(output, name), key=place.key or key)

    def _responses(self) -> tuple[str, ...]:
        responses = tuple(self.spec.responses or ["f"]) if self.spec.interface else ()
        with self.faults.at("[model] responses"):
            if self.spec.responses and not self.spec.interface:
                raise InputError('this key goes with interface = "dakota". Add that, or use outputs.')
            if len({*responses, *(self.spec.outputs or {})}) < len(responses) + len(self.spec.outputs or {}):
                raise InputError("two outputs have one name. Rename one.")
            for name in responses:
                check_name(name)
        return responses

    def _driver(self, uncertain: Mapping[str, schema.Uncertain], sources: list[Path]) -> Driver | None:
        with self.faults.at("[model.dakota]"):
            if not self.spec.interface:
                if self.spec.dakota is not None:
                    raise InputError('this table goes with interface = "dakota". Add that to [model].')
                return None
            words = words_in(self.spec.command or [], sources)
            driver = dakota_driver(self.spec, uncertain, self.arguments, self._trials[0], words, self.remarks)
            for name in driver.files:
                _check_inside(name)
            if PurePath(driver.files[0]) == PurePath(driver.files[1]):
                raise InputError("parameters_file and results_file are one file. Rename one.")
            return driver
        return None

    def _matches(self, pattern: str) -> list[tuple[Path, str]]:
        """What a pattern in `copy` matches goes under its bare name, as with Dakota's link_files."""
        names = sorted(glob.glob(pattern.replace("\\", "/"), root_dir=self.folder))
        if not names:
            self.faults.add(f"[model] copy: nothing matches {pattern}. Paths are relative to {self.folder}.")
        return [(Path(os.path.normpath(self.folder / name)), PurePath(name).name) for name in names]

    def _environment(self) -> tuple[tuple[str, Template], ...]:
        found = []
        for name, text in (self.spec.env or {}).items():
            with self.faults.at(f"[model] env.{name}"):
                if not name or "=" in name:
                    raise InputError("no variable of an environment can have this name. Rename it.")
                found.append((name, self._word(text, f"env.{name}")))
        return tuple(found)

    def _check_signs(self) -> None:
        for complaint in self.spec.fail_if or []:
            with self.faults.at("[model] fail_if"):
                _check_inside(complaint.file)
                _check_regex(complaint.regex)
        if self.spec.wait_for is not None:
            with self.faults.at("[model] wait_for"):
                _check_inside(self.spec.wait_for)

    def build(self, command: list[str], uncertain: Mapping[str, schema.Uncertain]) -> ProgramModel:
        spec, executable, words, templates = self.spec, command[0], [], []
        with self.faults.at("[model] command"):
            executable = self._executable(command[0])
        with self.faults.at("[model] command"):
            words = [self._word(word, "the command") for word in command[1:]]
            self._refuse_words_in_script([Template(executable), *words])
        copies = self._copies()
        sources = [path for path in dict(copies) if path != self.folder] + existing(
            self.folder, "depends", spec.depends, self.faults
        )
        if self.folder in dict(copies):
            sources += [path for path in files_under(self.folder) if not _GROWING.fullmatch(path.name)]
        for target, source in (spec.templates or {}).items():
            for path in existing(self.folder, "templates", [source], self.faults):
                with self.faults.at(f"[model] templates {source}"):
                    templates.append((target, self._template(target, path)))
                    sources.append(path)
        sources += [
            Path(word)
            for word in [executable, *map(self._with_here, command[1:])]
            if os.path.isabs(word) and os.path.isfile(word)
        ]
        self._check_signs()
        search = self._with_here((spec.env or {}).get("PYTHONPATH", ""))
        sources = with_reached(sources + run_as_module(command, self.folder, search), self.folder)
        return ProgramModel(
            self.space.layout,
            self.inputs.layout,
            spec.on_failure,
            arguments=self.arguments,
            derived=Derived(self.arguments.layout),
            command=(Template(executable), *words),
            here=str(self.folder),
            templates=tuple(templates),
            copies=tuple(copies),
            readouts=tuple(
                self._readout(name, own, copies, f"outputs.{name}") for name, own in (spec.outputs or {}).items()
            ),
            gradient_readouts=tuple(self._gradient_readouts(copies)),
            has_gradients=spec.gradients is not None,
            responses=self._responses(),
            driver=self._driver(uncertain, sources),
            environment=self._environment(),
            cpus=spec.cpus,
            ok_status=tuple(spec.ok_status or [0]),
            complaints=tuple((complaint.file, complaint.regex) for complaint in spec.fail_if or []),
            wait_for=spec.wait_for,
            keep=spec.keep or "failed",
            timeout=spec.timeout,
            retries=spec.retries or 0,
            sources=tuple(sources),
        )


def warn_of_unfilled_copies(model: ProgramModel, delimiters: list[str] | None, remarks: Remarks) -> None:
    names = set(components(model.arguments.layout))
    pairs = tuple(dict.fromkeys([BRACES, *([(delimiters[0], delimiters[1])] if delimiters else [])]))
    filled = {name for name, _ in model.templates}, {template.text for _, template in model.templates}
    for path, place in dict(model.copies).items():
        if names and path.is_file() and place not in filled[0] and path.stat().st_size <= MOST_SEARCHED:
            text = path.read_bytes().decode(errors="surrogateescape")
            found = [own.written for own in Template(text, pairs).placeholders if own.name in names]
            if found and text not in filled[1]:
                remarks.warn(f"[model] copy: {place} holds {found[0]}, which is not filled in. List it in templates.")


def warn_of_unreached(model: ProgramModel, used_elsewhere: set[str], related: list[set[str]], remarks: Remarks) -> None:
    """`related` holds sets of names of which any one stands for all, as a catalogue's row and its columns do."""
    templates = [*model.command, *(template for _, template in model.templates + model.environment)]
    names = {own.name for template in templates for own in template.placeholders} - {"here"}
    may_read_all = not names or any("inputs.json" in word.text for word in model.command)
    if model.responses or (may_read_all and not model.templates):
        return
    names |= used_elsewhere
    names = names.union(*(group for group in related if group & names))
    layout = model.arguments.layout
    reached = {i for name, own in components(layout).items() if name in names for i in own}
    if missing := [column for i, column in enumerate(layout.columns) if i not in reached]:
        unless = "" if model.templates else ", unless it reads inputs.json"
        remarks.warn(
            f"{listed(missing)}: in no template and not in the command, so the program never sees it{unless}. "
            f"Add a placeholder, or remove it."
        )
