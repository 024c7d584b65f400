"""Settings that were left out, filled in to suit what one evaluation of the model costs."""

import math
import secrets
from typing import Any

from gidf_cli.base.toml import with_changes
from gidf_cli.experiment import schema
from gidf_cli.models.builtins import BUILTINS
from gidf_cli.models.model import Cost

_COSTS: tuple[Cost, ...] = ("formula", "vectorized", "costly")
BY_COST: dict[str, tuple[Any, Any, Any]] = {
    "sampling.samples": (2500, 1000, 50),
    "optimizer.front_size": (200, 100, 10),
    "validation.samples": (100_000, 20_000, 200),
    "belief.method": ("certified", "optimized", "optimized"),
    "belief.samples": (10_000, 10_000, 1000),
    "belief.budget": (5_000_000, 1_000_000, 2000),
    "belief.draws": (1000, 100, 10),
    "bootstrap.reference_samples": (100_000, 100_000, 1000),
    "envelope.designs": (10_001, 2001, 41),
    "compose.designs": (4000, 2000, 32),
    "extremes.budget": (20_000_000, 2_000_000, 3000),
}
_GA = {"optimizer.population": (200, 100, 16), "optimizer.generations": (100, 50, 6)}
BUDGETS = {"adaptive": (20_000_000, 2_000_000, 5000), "surrogate": (1000, 1000, 300)}


def default(key: str, cost: Cost) -> Any:
    return BY_COST[key][_COSTS.index(cost)]


def as_data(settings: schema.Section) -> dict[str, Any]:
    return settings.model_dump(exclude_none=True, by_alias=True)


def with_builtin_variables(settings: schema.Settings) -> schema.Settings:
    """A built-in's own variables, under whatever the file says of them."""
    if settings.model is None or settings.model.function is None:
        return settings
    builtin = BUILTINS[settings.model.function]
    design = {"bounds": builtin.bounds} | as_data(settings.design.get(builtin.design, schema.Design()))
    law = as_data(settings.uncertain.get("u", schema.Uncertain()))
    if not law.keys() & {"dist", "data", "focal", "interval", "value"} and (
        "dist" in builtin.law or "bounds" not in law
    ):
        law = builtin.law | law
    return settings.model_copy(
        update={
            "design": settings.design | {builtin.design: schema.Design.model_validate(design)},
            "uncertain": settings.uncertain | {"u": schema.Uncertain(**law)},
        }
    )


def torus_width(population: int) -> int:
    """The row length of the squarest torus."""
    return max(width for width in range(1, math.isqrt(population) + 1) if population % width == 0)


def resolved(settings: schema.Settings, cost: Cost, folder: str) -> schema.Settings:
    data, optimizer, execution = as_data(settings), settings.optimizer, settings.execution
    table = BY_COST | (_GA if optimizer.method == "ga" else {"optimizer.budget": BUDGETS[optimizer.method]})
    defaults = {key: values[_COSTS.index(cost)] for key, values in table.items()}
    if optimizer.method == "surrogate":
        defaults |= {"validation.samples": 0, "optimizer.front_size": 100}
    if optimizer.method == "adaptive" and optimizer.population and optimizer.generations:
        samples = settings.sampling.samples or defaults["sampling.samples"]
        defaults["optimizer.budget"] = min(optimizer.population * optimizer.generations * samples, 2**62)
    remote = execution.scheduler or execution.scheduler_file or execution.jobqueue
    defaults |= {
        "execution.backend": "dask" if remote else "local",
        "optimizer.archive_size": max(2000, optimizer.front_size or 0),
    }
    missing = {key: value for key, value in defaults.items() if key.split(".")[1] not in data[key.split(".")[0]]}
    missing |= {"seed": secrets.randbelow(2**32) if settings.seed is None else settings.seed, "folder": folder}
    return schema.Settings.model_validate(with_changes(data, missing))
