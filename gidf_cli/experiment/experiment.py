"""A frozen, checked experiment, and how one is made from a file or a dict."""

import math
import os
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import Faults, InputError
from gidf_cli.base.files import relative_to
from gidf_cli.base.keys import digest
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed
from gidf_cli.execution.cluster import require_cluster_extra
from gidf_cli.experiment import defaults, schema
from gidf_cli.experiment.arguments import with_arguments
from gidf_cli.experiment.correlations import correlated
from gidf_cli.experiment.design import check_catalogues, design_at, design_space
from gidf_cli.experiment.files import fingerprint, words_in
from gidf_cli.experiment.fmu import check_reach
from gidf_cli.experiment.groups import grouped
from gidf_cli.experiment.labels import LABEL_KEYS, check_units, units_of, with_units
from gidf_cli.experiment.measurements import warn_of_reach
from gidf_cli.experiment.model import KEYS_OF, ModelBuilder, kinds_of
from gidf_cli.experiment.objectives import CriteriaBuilder, single_output
from gidf_cli.experiment.program import warn_of_unfilled_copies, warn_of_unreached
from gidf_cli.experiment.uncertain import uncertain_inputs
from gidf_cli.experiment.variables import check_name
from gidf_cli.models.arguments import Arguments
from gidf_cli.models.fmu import FmuModel
from gidf_cli.models.model import Model
from gidf_cli.models.program import ProgramModel
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.space import DesignSpace
from gidf_cli.readers.text import locate
from gidf_cli.readers.toml import read_toml, with_changes
from gidf_cli.readers.validate import Location, validate
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.samplers import grid_side

_SINGLE_OUTPUT = ("objectives", "bootstrap", "belief", "envelope", "reeval", "compose", "extremes")


FORMULAS = "[model.formulas]"
"""In an identity: the formulas on top of a black box."""
_BESIDE_THE_MODEL = (
    "timeout",
    "retries",
    "on_failure",
    "keep",
    "cpus",
    "reuse",
    "noisy",
    "vectorized",
    "depends",
    "gradients",
    "fidelity",
)
_UNDECISIVE = ("title", "folder", "units", "validation", "execution")
_MAY_CHANGE_ON_RESUME = (
    "optimizer.generations",
    "optimizer.budget",
    "optimizer.earlier_budgets",
    "optimizer.tolerance",
    "model.timeout",
    "model.retries",
    "model.on_failure",
    "model.keep",
    "model.cpus",
)


@dataclass(frozen=True, eq=False)
class Experiment:
    source: str
    settings: schema.Settings
    """Resolved: no setting that has a default is None."""
    space: DesignSpace
    inputs: Inputs
    given_model: Model | None
    given_criteria: Criteria | None
    files: list[Path] = field(default_factory=list)
    """Every file that the model, the laws and the objectives were read from."""
    remarks: Remarks = field(default_factory=Remarks)
    """What is allowed in the file, but may not be what was meant."""
    report: Criteria | None = None
    """What [analyze] asks for."""
    method_reason: str = ""
    """Why the optimizer is the one that it is, if gidf chose it for a costly model."""

    def fault(self, text: str) -> InputError:
        return InputError(f"{self.source}: {text}")

    def value(self, key: str) -> Any:
        """A resolved setting, by "section.key"."""
        section, name = key.split(".")
        return getattr(getattr(self.settings, section), name)

    @property
    def seed(self) -> int:
        return self.settings.seed or 0

    @property
    def folder(self) -> Path:
        return Path(self.settings.folder or ".")

    @property
    def model(self) -> Model:
        if self.given_model is None:
            raise self.fault(f"[model] is missing. Add it, with one of {', '.join(KEYS_OF)}.")
        return self.given_model

    @cached_property
    def units(self) -> dict[str, str]:
        """Of variables, of their columns, and of all that [units] names."""
        return units_of(self.settings, self.given_model.arguments.layout if self.given_model else self.space.layout)

    @property
    def checks_noise(self) -> bool:
        """Whether a run makes one evaluation again: of a black box whose noise is unknown, or whose runs are reused."""
        spec = self.settings.model
        if self.model.cost == "formula" or self.model.arguments.is_noisy or not self.model.is_launched:
            return False
        return spec is None or spec.noisy is None or bool(spec.reuse)

    @property
    def criteria(self) -> Criteria:
        if self.given_criteria is None or not self.given_criteria.objectives:
            _ = self.model
            raise self.fault("[objectives] has no objective. Add quantiles = [0.05, 0.95], minimize or maximize.")
        return self.given_criteria

    def output(self, section: str) -> str:
        """The output that a command about one output looks at."""
        model = self.model
        try:
            return single_output(model, self.value(f"{section}.output") or self.settings.objectives.output)
        except InputError as error:
            raise self.fault(f"[{section}]: {error}") from None

    def design(self) -> Array:
        """The one design that a command is about."""
        design = design_at(self.settings.at, self.space)
        if missing := [v.name for v, span in self.space.layout.spans.items() if np.isnan(design[span]).any()]:
            raise self.fault(
                f"[at] gives no value for {', '.join(missing)}. Add it there, or pass --at {missing[0]}=VALUE, "
                "or name a run and --row ID."
            )
        return design

    def changed(self, changes: dict[str, Any]) -> "Experiment":
        """This experiment with dotted keys set."""
        function = getattr(self.given_model, "function", None)
        return build(with_changes(defaults.as_data(self.settings), changes), self.source, self.folder, function)

    def toml(self) -> str:
        return tomli_w.dumps(
            {key: value for key, value in defaults.as_data(self.settings).items() if value not in ({}, [])}
        )

    def identity(self, more_files: list[Path]) -> dict[str, str]:
        """Hashes of all that decides the results, for a resume to compare. A budget may grow, so it is left out."""
        data = defaults.as_data(self.settings)
        data = with_changes(
            data,
            dict.fromkeys(_MAY_CHANGE_ON_RESUME),
        )
        for section in ("design", "uncertain"):
            data[section] = {
                name: {key: own for key, own in spec.items() if key not in LABEL_KEYS}
                for name, spec in data[section].items()
            }
        if not data.get("model", {}).get("noisy", True):  # false only skips a check
            del data["model"]["noisy"]
        formulas = (
            data["model"].pop("formulas", None) if self.given_model and self.given_model.cost != "formula" else None
        )
        decisive = [key for key in schema.Settings.model_fields if key not in _UNDECISIVE]
        files = {
            relative_to(path, self.folder) if Path(path).is_relative_to(self.folder) else path: content
            for path, content in fingerprint(self.files + more_files).items()
        }
        return {f"[{key}]": digest(data.get(key)) for key in decisive} | {FORMULAS: digest(formulas)} | files

    def model_identity(self) -> dict[str, str]:
        """Hashes of all that decides what the model gives for given arguments, for `reuse` to compare."""
        data, function = defaults.as_data(self.settings)["model"], getattr(self.model, "function", None)
        ignored = {*_BESIDE_THE_MODEL, *(() if self.model.cost == "formula" else ("formulas", "constants"))}
        if isinstance(self.model, ProgramModel) and self.model.driver and self.model.driver.constants:
            ignored.remove("constants")
        found = {"[model]": digest(sorted((key, value) for key, value in data.items() if key not in ignored))}
        if code := getattr(function, "__code__", None):
            found["the function"] = digest(
                code.co_code, code.co_names, [own for own in code.co_consts if isinstance(own, int | float)]
            )
        files = {Path(path): content for path, content in fingerprint(self.model.files).items()}
        inside = {relative_to(path, self.folder): own for path, own in files.items() if self.folder in path.parents}
        # A file is known by its bare name wherever it lies, and also by its path, since names may repeat.
        return found | {path.name: own for path, own in files.items()} | {f"./{k}": own for k, own in inside.items()}


def _check_names(settings: schema.Settings, arguments: Arguments, inputs: Inputs, faults: Faults) -> None:
    constants = (settings.model and settings.model.constants) or {}
    for name in constants:
        with faults.at(f"[model.constants] {name}"):
            check_name(name)
    variables = (
        *arguments.layout.variables,
        *(v for v in inputs.layout.variables if v not in arguments.given.variables),
    )
    columns = [c for v in variables for c in {v.name, *v.columns}]
    for name in [name for name, count in Counter([*columns, *constants]).items() if count > 1][:5]:
        faults.add(
            f'"{name}" names two things among [design], its catalogues, [uncertain], [model.constants] and a '
            f"noisy seed. Rename one."
        )
    for name in {"id", "feasible", "nondominated", "source"} & set(settings.design):
        faults.add(f'[design] {name}: the tables have a column "{name}" of their own. Rename the variable.')


def _check_settings(settings: schema.Settings, inputs: Inputs, faults: Faults) -> None:
    sampling, optimizer, execution = settings.sampling, settings.optimizer, settings.execution
    if sampling.method == "grid" and inputs.size and grid_side(sampling.samples or 1, inputs.size) < 2:
        faults.add(
            f'[sampling] samples: a grid over {inputs.size} inputs needs 2^{inputs.size} samples or more. Use "sobol".'
        )
    budgets = [*(optimizer.earlier_budgets or []), optimizer.budget or math.inf]
    if budgets != sorted(budgets):
        faults.add("[optimizer] earlier_budgets: they must rise, and stay within the budget. Remove them.")
    remote = [key for key in ("scheduler", "scheduler_file", "jobqueue") if getattr(execution, key) is not None]
    if execution.backend == "dask":
        with faults.at("[execution]"):
            if len(remote) != 1:
                raise InputError("Dask needs exactly one of scheduler, scheduler_file and [execution.jobqueue].")
            require_cluster_extra()


def _check_unlaunched(settings: schema.Settings, faults: Faults) -> None:
    cure = "would have to run the model many times, and gidf cannot start this one. Remove it."
    if settings.optimizer.method not in (None, "surrogate"):
        faults.add(f'[optimizer] method: "{settings.optimizer.method}" {cure}')
    if settings.validation.samples:
        faults.add(f"[validation] samples: this {cure}")


def _check_outputs(settings: schema.Settings, model: Model, faults: Faults) -> None:
    for section in _SINGLE_OUTPUT:
        is_checked = section == "objectives" and settings.objectives.quantiles
        if (chosen := getattr(settings, section).output) and not is_checked:
            with faults.at(f"[{section}] output"):
                single_output(model, chosen)


def _data_files(settings: schema.Settings, folder: Path) -> list[Path]:
    names = [*(spec.data for spec in settings.uncertain.values()), *(spec.table for spec in settings.design.values())]
    return [
        locate(folder, name)
        for name in [*names, *(own.matrix for own in settings.correlation)]
        if isinstance(name, str)
    ]


def _spoilt(removed: set[Location], section: str) -> set[str]:
    return {str(location[1]) for location in removed if len(location) > 1 and location[0] == section}


def _plain(value: Any, depth: int = 0) -> Any:
    """NumPy values and paths as TOML would give them, and accents in one form."""
    if depth > 20:
        raise InputError("the settings nest too deeply.")
    if isinstance(value, dict):
        return {unicodedata.normalize("NFC", str(key)): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str) and "\0" in value:
        raise InputError("a setting holds a NUL character. Remove it.")
    return (
        [_plain(item, depth + 1) for item in value]
        if isinstance(value, list | tuple)
        else str(value)
        if isinstance(value, Path)
        else value
    )


def build(data: dict[str, Any], source: str, home: Path, function: Callable[..., Any] | None = None) -> Experiment:
    """Check `data` in full. One `InputError` lists every fault. Paths are relative to `home`."""
    faults, remarks, settings, removed = Faults(source), Remarks(), None, set[Location]()
    with faults.at(""):
        settings, removed = validate(schema.Settings, _plain(data), faults)
    if settings is None or ("design",) in removed or ("uncertain",) in removed:
        raise InputError(*faults.found)
    folder = Path(os.path.abspath(locate(home, settings.folder or ".")))
    n = (settings.model.n or 1) if settings.model and settings.model.function else None
    settings = defaults.with_usual_failures(defaults.with_builtin_variables(settings))
    spoilt_designs, spoilt_inputs = _spoilt(removed, "design"), _spoilt(removed, "uncertain")
    settings = (
        settings.model_copy(  # a faulty variable keeps its name, so that formulas that use it raise no more faults
            update={
                "design": dict.fromkeys(sorted(spoilt_designs - set(settings.design)), schema.Design())
                | settings.design,
                "uncertain": dict.fromkeys(sorted(spoilt_inputs - set(settings.uncertain)), schema.Uncertain())
                | settings.uncertain,
            }
        )
    )
    space, catalogues = design_space(settings.design, n, folder, faults, remarks, spoilt_designs)
    inputs = uncertain_inputs(settings, n, folder, faults, remarks, spoilt_inputs)
    inputs, arguments = with_arguments(settings, space, catalogues, inputs, faults)
    inputs = correlated(inputs, settings.correlation, folder, faults)
    inputs = grouped(inputs, settings.analyze.groups or {}, faults)
    if inputs.doubt:
        varying = tuple(inputs.varying.tolist())
        doubt = replace(inputs.doubt, varying=varying, correlated=inputs.correlated, cholesky=inputs.cholesky)
        inputs = replace(inputs, doubt=doubt)
    _check_names(settings, arguments, inputs, faults)
    with faults.at("[at]"):
        if not spoilt_designs and not _spoilt(removed, "model"):
            design_at(settings.at, space)
    model, criteria, report, files = None, None, None, _data_files(settings, folder)
    lacks_columns = any(spec.table and name not in catalogues for name, spec in settings.design.items())
    if (
        settings.model is not None
        and not lacks_columns
        and not _spoilt(removed, "model")
        & {*KEYS_OF, "constants", "n"} - ({"reuse"} if kinds_of(settings.model) else set())
    ):
        model = ModelBuilder(
            settings.model, space, inputs, arguments, folder, faults, remarks, settings.uncertain
        ).build(function)
    if settings.model is not None and model is not None:
        may_be_focal = bool(inputs.focal or spoilt_inputs or faults.found)
        builder = CriteriaBuilder(model, inputs, settings.model.constants or {}, folder, may_be_focal, remarks)
        criteria = builder.build(settings.objectives, faults)
        report = builder.report(settings.analyze.report or {}, faults)
        units = units_of(settings, model.arguments.layout)
        criteria, report = (own and with_units(own, units) for own in (criteria, report))
        if not faults.found:
            check_units(settings, model, [own for own in (criteria, report) if own], faults)
        files += model.files + builder.files
        _check_outputs(settings, model, faults)
        derived = replace(model.derived, formulas=(*model.derived.formulas, *builder.reductions.items()))
        model = replace(model, other_names=builder.other_names(), derived=derived)
        if criteria is not None and not criteria.query.outputs and model.cost != "formula":
            remarks.warn("No objective or constraint uses an output of the model. Check their names.")
        if isinstance(model, ProgramModel):
            warn_of_unfilled_copies(model, settings.model.delimiters if settings.model else None, remarks)
            warn_of_unreached(
                model, builder.names_seen, [{name, *own.columns} for name, own in catalogues.items()], remarks
            )
        if isinstance(model, FmuModel) and not faults.found:
            check_reach(
                model, builder.names_seen, [{name, *own.columns} for name, own in catalogues.items()], faults, remarks
            )
        if not model.is_launched:
            _check_unlaunched(settings, faults)
    if catalogues:
        sections = [settings.model, settings.objectives, settings.analyze, *settings.uncertain.values()]
        texts = [str(list(defaults.as_data(own).values())) for own in sections if own]
        check_catalogues(catalogues, words_in(texts, model.files if model else []), faults, remarks)
    levels = [level for own in (criteria, report) if own for level in own.levels]
    warn_of_reach(inputs, [*levels, *(settings.bootstrap.levels or []), *(settings.reeval.levels or [])], remarks)
    if inputs.buried:
        remarks.warn(
            f"{listed(inputs.buried)}: a rare value lies between common ones, and a correlation fixes their order. The "
            "estimate of a far tail may miss it. Number the values so that the rare one is the least or the greatest."
        )
    cost = model.cost if model else "formula"
    method, method_reason = defaults.method_for(settings, cost, criteria, model is None or model.is_launched)
    settings = defaults.resolved(settings, cost, str(folder), method, inputs.doubt.trials if inputs.doubt else 0)
    _check_settings(settings, inputs, faults)
    if faults.found and not os.path.isdir(folder):
        faults.add(f"folder: {folder} does not exist. Say where the files are now, with --set folder=PATH.")
    faults.raise_any()
    return Experiment(source, settings, space, inputs, model, criteria, files, remarks, report, method_reason)


def load(path: Path, changes: dict[str, Any] | None = None) -> Experiment:
    """The experiment in a TOML file, with dotted keys changed."""
    return build(with_changes(read_toml(path), changes or {}), str(path), path.parent)
