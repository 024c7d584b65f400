import numpy as np

from gidf_cli import api
from gidf_cli.assess.learning.axes import Axes
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.observations import observations_of
from gidf_cli.assess.learning.surrogate import Surrogate


def knowledge_of(function, runs, width=2.0, **settings):
    """A fit of random runs of a function that takes one evaluation a call."""
    experiment = api.from_dict({"seed": 1, "model": {"vectorized": False}} | settings, function)
    model, inputs, space, rng = experiment.model, experiment.inputs, experiment.space, np.random.default_rng(0)
    criteria = experiment.given_criteria.with_certain_inlined(
        model.certain_formulas(experiment.given_criteria.query, inputs)
    )
    designs = space.from_unit(rng.random((runs, space.size)))
    rows = model.arguments.rows(designs, inputs.from_normal(width * rng.standard_normal((runs, len(inputs.varying)))))
    names = criteria.query.outputs
    table = observations_of(model, names, rows, [model.call(model.derived.sources(names), row) for row in rows])
    surrogate = Surrogate.fitted_to(table, Axes(model.arguments, rows, rows), None, {})
    return Knowledge(surrogate, criteria, inputs, designs[0], 0.95, 1, 0), experiment
