"""The experiment that a command is about, from a file or from a run folder."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from gidf_cli.base.errors import InputError
from gidf_cli.base.text import listed
from gidf_cli.experiment.experiment import Experiment, build, load
from gidf_cli.readers.toml import read_toml
from gidf_cli.runs.designs import designs_file, read_designs
from gidf_cli.runs.folder import RunFolder


def model_changes(folder: Path, experiment: Experiment) -> list[str]:
    """The settings and the files of the model that differ from those of the run in `folder`."""
    if not (folder / "summary.json").is_file() or experiment.given_model is None:
        return []
    summary, now = RunFolder(folder).summary(), experiment.model_identity()
    before = summary.get("model") or {
        Path(key).name: own for key, own in summary.get("identity", {}).items() if not key.startswith("[")
    }
    return list(dict.fromkeys(Path(key).name for key, value in now.items() if before.get(key, value) != value))


def _warn_of_changed_files(experiment: Experiment, folder: Path) -> None:
    if files := [key for key in model_changes(folder, experiment) if key != "[model]"]:
        experiment.remarks.warn(
            f"{listed(files)} changed since {folder} ran. These results are those of the model as it is now."
        )


def load_run(run: RunFolder, changes: dict[str, Any]) -> Experiment:
    """A run's experiment. If its files were moved or copied together with the run, those beside it are used."""
    summary, recorded = run.summary(), run.path / str(read_toml(run.experiment).get("folder", "."))
    home = (run.path / str(summary.get("home", "."))).resolve()
    own = [key for key in summary.get("identity", {}) if not key.startswith("[") and not Path(key).is_absolute()]
    is_copied = own and home != recorded.resolve() and all((home / key).exists() for key in own)
    if is_copied:
        return load(run.experiment, {"folder": str(home)} | changes)
    if not recorded.is_dir():
        with suppress(InputError):
            return load(run.experiment, {"folder": str(home)} | changes)
    return load(run.experiment, changes)


def _at_row(experiment: Experiment, table: Path, row: int | None) -> dict[str, Any]:
    listed = read_designs(table, experiment)
    ids = listed.ids.tolist()
    if row is None and len(ids) == 1:
        row = ids[0]
    if row not in ids:
        asked = "pick a design with --row ID" if row is None else f"--row {row}: no design has this id"
        raise InputError(f"{listed.sheet.source}: {asked}. The ids run from {min(ids)} to {max(ids)}.")
    return experiment.space.layout.values(listed.designs[ids.index(row)])


def _with_paid_runs(experiment: Experiment, run: RunFolder) -> Experiment:
    """A solver's analysis begins with the runs that the search has paid for, unless the model has changed since."""
    model = experiment.given_model
    if not (model and model.cost == "costly" and run.has("evaluations") and run.has("pareto")):
        return experiment
    if model.arguments.is_noisy or model_changes(run.path, experiment):
        return experiment
    return experiment.changed({"model.reuse": [str(run.path.absolute())]})


def open_source(command: str, source: Path | None, changes: dict[str, Any], row: int | None = None) -> Experiment:
    """`source` with dotted keys changed. From a run, `reeval` takes the front and `row` picks a design."""
    if source is None:
        if f"{command}.data" not in changes:
            raise InputError("Name an experiment file or a run folder, or give --data FILE.")
        return build({}, changes[f"{command}.data"], Path()).changed(changes)
    if not source.is_dir():
        if row is not None:
            raise InputError(f"{source}: --row picks a design of a run. Name a run folder, or use --at.")
        return load(source, changes)
    run = RunFolder.open(source)
    if command == "reeval" and "reeval.front" not in changes:
        changes = {"reeval.front": str(designs_file(source).absolute())} | changes
    at = {key: value for key, value in changes.items() if key.startswith("at.")}
    experiment = load_run(run, changes)
    unplaced = experiment.space.size and not experiment.settings.at and not experiment.settings.bootstrap.data
    is_searched = command == "analyze" and not at and run.has("pareto")  # its design is meant, not its file's [at]
    if row is not None or is_searched or (command in ("analyze", "bootstrap", "belief") and unplaced):
        experiment = experiment.changed({"at": _at_row(experiment, source, row)} | at)
    _warn_of_changed_files(experiment, source)
    return _with_paid_runs(experiment, run) if command == "analyze" and "model.reuse" not in changes else experiment


def open_runs(runs: list[Path], judge: Path | None, changes: dict[str, Any]) -> Experiment:
    """What `compare` judges `runs` by: the file `judge`, or else the first run that has objectives."""
    changes = changes | {"compare.runs": [str(run.absolute()) for run in runs]}
    folders = [RunFolder.open(run) for run in runs if run.is_dir()]
    if not folders and not judge:
        raise InputError("compare needs a run folder, or --by FILE for the model and the objectives.")
    experiments = (load_run(folder, changes) for folder in folders)
    with_objectives = (own for own in experiments if own.given_criteria and own.given_criteria.objectives)
    experiment = load(judge, changes) if judge else next(with_objectives, None) or load_run(folders[0], changes)
    for folder in folders:
        _warn_of_changed_files(experiment, folder.path)
    return experiment
