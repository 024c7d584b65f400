"""[optimizer], turned into the problem, the settings and the budgets of a search."""

from dataclasses import dataclass

from gidf_cli.base.arrays import Array
from gidf_cli.execution.budget import Budget
from gidf_cli.experiment.defaults import as_data
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.problem.feasible import FeasibleSpace
from gidf_cli.readers.fields import Section
from gidf_cli.search.interface import Check, Method, Optimizer, Problem, Sampling, SearchPlan
from gidf_cli.search.methods import METHODS


@dataclass(frozen=True, eq=False)
class SearchTask:
    name: str
    method: Method
    settings: Section
    problem: Problem
    plan: SearchPlan
    budgets: list[int]
    warnings: list[str]

    def optimizer(self, problem: Problem) -> Optimizer:
        return self.method.optimizer(problem, self.settings)


def _keys_of_others(name: str, given: dict[str, object]) -> list[str]:
    """Keys that this method passes over. One at its own default was most likely recorded, not chosen."""
    warnings = []
    for other, method in METHODS.items():
        fields = {k: f for k, f in method.settings.model_fields.items() if k not in METHODS[name].settings.model_fields}
        if keys := [key for key, field in fields.items() if given.get(key, field.default) != field.default]:
            verb = "belong" if len(keys) > 1 else "belongs"
            warnings.append(f'{" and ".join(keys)} {verb} to method = "{other}". This run used "{name}".')
    return warnings


def search_task(experiment: Experiment, starts: Array) -> SearchTask:
    given, value, criteria = experiment.settings.optimizer, experiment.value, experiment.criteria
    name: str = value("optimizer.method")
    method, data = METHODS[name], as_data(given)
    settings = method.settings(**{key: data[key] for key in method.settings.model_fields if key in data})
    inlined = criteria.with_certain_inlined(experiment.model.certain_formulas(criteria.query, experiment.inputs))
    spec = experiment.settings.model
    problem = Problem(
        FeasibleSpace.of(experiment.space, [c for c in inlined.constraints if c.equality]),
        experiment.inputs,
        criteria,
        experiment.model,
        experiment.seed,
        Budget(given.budget or 0),
        value("optimizer.archive_size"),
        value("optimizer.front_size"),
        Sampling(value("sampling.samples"), value("sampling.method"), value("sampling.refresh")),
        Check(value("validation.samples"), value("validation.budget"), value("validation.confidence")),
        experiment.space.to_unit(starts).clip(0, 1),
        given.parallel,
        bool(spec and spec.reuse),
        experiment.checks_noise,
    )
    plan = method.plan(name, problem, settings)
    earlier = [] if method.extends_as_if_asked else given.earlier_budgets or []
    warnings = _keys_of_others(name, data)
    if (given.parallel or 1) > 1 and not method.keeps_in_flight(problem):
        warnings.append(
            f'parallel changes nothing here: "{name}" gives this model whole batches, which the workers share.'
        )
    return SearchTask(name, method, settings, problem, plan, [*earlier, plan.budget], warnings)
