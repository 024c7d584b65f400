"""The optimizer for costly models: a search on fits of the model."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from gidf_cli.assess.learning import TOLERANCE
from gidf_cli.models.model import ByCost
from gidf_cli.readers.fields import Section
from gidf_cli.search.interface import Method, Optimizer, Problem, SearchPlan

_USUAL_BATCH = 0.05  # of the budget


class SurrogateSettings(Section):
    tolerance: Annotated[float, Field(ge=0, lt=1, allow_inf_nan=False)] = TOLERANCE
    """Stop once the verdict is settled and more runs could gain less than this share of the objective. 0 spends the
    budget.
    """


class SurrogateMethod(Method[SurrogateSettings]):
    settings = SurrogateSettings
    defaults = {
        "optimizer.budget": ByCost(1000, 1000, 300),
        "optimizer.front_size": ByCost(100, 100, 100),
        "validation.samples": ByCost(0, 0, 0),
    }
    least_budget = 20

    def plan(self, name: str, problem: Problem, settings: SurrogateSettings) -> SearchPlan:
        plan = super().plan(name, problem, settings)
        certain = problem.model.certain_formulas(problem.criteria.query, problem.inputs)
        if not problem.criteria.query.outputs or len(certain) == problem.criteria.query.width:
            return replace(
                plan,
                faults=[
                    "method: no objective or constraint uses an output that needs evaluating, so there is "
                    'nothing to fit. Use "adaptive".'
                ],
            )
        return replace(plan, faults=[]) if problem.reuses else plan

    def keeps_in_flight(self, problem: Problem) -> bool:
        return (problem.parallel or 1) > 1

    def workers_of_use(self, problem: Problem) -> int | None:
        return problem.parallel or max(2, int(_USUAL_BATCH * problem.budget.total))

    def optimizer(self, problem: Problem, settings: SurrogateSettings) -> Optimizer:
        from gidf_cli.search.surrogate.optimizer import Surrogate

        return Surrogate(problem, settings.tolerance)
