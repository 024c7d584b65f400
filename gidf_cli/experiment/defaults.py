"""Settings that were left out, filled in to suit what one evaluation of the model costs."""

import secrets
from typing import Any

from gidf_cli.experiment import schema
from gidf_cli.models.builtins import BUILTINS
from gidf_cli.models.model import ByCost, Cost
from gidf_cli.problem.criteria import Criteria
from gidf_cli.readers.toml import with_changes
from gidf_cli.search.methods import METHODS

BY_COST = {
    "sampling.samples": ByCost(2500, 1000, 50),
    "optimizer.front_size": ByCost(200, 100, 10),
    "validation.samples": ByCost(100_000, 20_000, 200),
    "belief.method": ByCost("certified", "optimized", "optimized"),
    "belief.samples": ByCost(10_000, 10_000, 1000),
    "belief.budget": ByCost(5_000_000, 1_000_000, 2000),
    "belief.draws": ByCost(1000, 100, 10),
    "bootstrap.reference_samples": ByCost(100_000, 100_000, 1000),
    "envelope.designs": ByCost(10_001, 2001, 41),
    "compose.designs": ByCost(4000, 2000, 32),
    "extremes.budget": ByCost(20_000_000, 2_000_000, 3000),
    "analyze.budget": ByCost(200_000, 100_000, 300),
}
_MOST_FOR_A_FIT = 3000  # runs. From here on a search on the model itself can resolve a tail
_IN_DOUBT = 4  # times the budget of an analysis, and once more for each family: an interval then takes three samples
_ARCHIVE_SIZE = 2000
_FMU_SECONDS = 600.0  # system models take seconds, so one that takes this long has most likely hung
_FORMULA_CHECKS = 500_000_000  # a few seconds of a kernel
_CHECKS_A_SAMPLE = 250  # a vectorised model may spend as much again as on 250 designs, whose sample tells its cost


def default(key: str, cost: Cost) -> Any:
    return getattr(BY_COST[key], cost)


def _validation_budget(cost: Cost, samples: int | None) -> int:
    """A costly model is never run more often than its user asked."""
    if cost == "vectorized":
        usual: int = default("validation.samples", cost)
        return _CHECKS_A_SAMPLE * min(samples or usual, usual)
    return _FORMULA_CHECKS if cost == "formula" else 0


def as_data(settings: schema.Section) -> dict[str, Any]:
    return settings.model_dump(exclude_none=True, by_alias=True)


def with_builtin_variables(settings: schema.Settings) -> schema.Settings:
    """A built-in's own variables, under whatever the file says of them."""
    if settings.model is None or settings.model.function is None:
        return settings
    builtin = BUILTINS[settings.model.function]
    design = as_data(settings.design.get(builtin.design, schema.Design()))
    if "choices" not in design:
        design = {"bounds": builtin.bounds} | design
    law = as_data(settings.uncertain.get("u", schema.Uncertain()))
    if not law.keys() & {"dist", "data", "values", "focal", "interval", "value"} and (
        "dist" in builtin.law or "bounds" not in law
    ):
        law = builtin.law | law
    return settings.model_copy(
        update={
            "design": settings.design | {builtin.design: schema.Design.model_validate(design)},
            "uncertain": settings.uncertain | {"u": schema.Uncertain(**law)},
        }
    )


def with_usual_failures(settings: schema.Settings) -> schema.Settings:
    """An FMU that crashes or hangs does not end the study, unless its user says so."""
    if settings.model is None or settings.model.fmu is None:
        return settings
    usual = {"on_failure": "worst", "timeout": _FMU_SECONDS}
    missing = {key: value for key, value in usual.items() if key not in settings.model.model_fields_set}
    return settings.model_copy(update={"model": settings.model.model_copy(update=missing)})


def method_for(settings: schema.Settings, cost: Cost, criteria: Criteria | None, is_launched: bool) -> tuple[str, str]:
    """The optimizer, and why it is that one if the user did not say."""
    given = settings.optimizer
    if given.method is not None or cost != "costly":
        return given.method or "adaptive", ""
    if criteria is not None and not criteria.query.outputs:
        return "adaptive", "no objective or constraint uses an output, so there is nothing to fit"
    if not is_launched:
        return "surrogate", "gidf cannot start the model"
    if criteria is not None and criteria.has_evidence:
        return "adaptive", "a fit cannot vouch for belief or plausibility"
    if as_data(given).keys() & {"population", "generations"}:
        return "adaptive", "population and generations ask for an evolution"
    if (given.budget or 0) > _MOST_FOR_A_FIT:
        return "adaptive", f"a fit cannot learn from more than about {_MOST_FOR_A_FIT:,} runs"
    return "surrogate", "the model takes one evaluation a call, so each is taken to be costly"


def resolved(settings: schema.Settings, cost: Cost, folder: str, method_name: str, trials: int = 0) -> schema.Settings:
    """`trials` is how many sets of families the inputs may have, if their laws are in doubt."""
    data, execution, method = as_data(settings), settings.execution, METHODS[method_name]
    defaults = {key: getattr(values, cost) for key, values in {**BY_COST, **method.defaults}.items()}
    defaults["optimizer.method"] = method_name
    if trials and cost != "costly":
        defaults["analyze.budget"] *= _IN_DOUBT + trials
    if settings.optimizer.method is None and settings.validation.samples:  # each design costs that many evaluations
        defaults["optimizer.front_size"] = default("optimizer.front_size", cost)
    for name, field in method.settings.model_fields.items():
        if not field.is_required():
            defaults.setdefault(f"optimizer.{name}", field.default)
    population, generations = (data["optimizer"].get(key) for key in ("population", "generations"))
    if method_name == "adaptive" and population and generations:  # as much as the GA would have spent
        samples = settings.sampling.samples or defaults["sampling.samples"]
        defaults["optimizer.budget"] = min(population * generations * samples, 2**62)
    remote = execution.scheduler or execution.scheduler_file or execution.jobqueue
    defaults |= {
        "execution.backend": "dask" if remote else "local",
        "optimizer.archive_size": max(_ARCHIVE_SIZE, settings.optimizer.front_size or 0),
        "validation.budget": _validation_budget(cost, settings.validation.samples),
    }
    missing = {key: value for key, value in defaults.items() if key.split(".")[1] not in data[key.split(".")[0]]}
    missing |= {"seed": secrets.randbelow(2**32) if settings.seed is None else settings.seed, "folder": folder}
    return schema.Settings.model_validate(with_changes(data, missing))
