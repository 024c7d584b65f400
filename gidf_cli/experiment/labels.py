"""Units and descriptions. They are only shown: nothing is converted, and no result depends on them."""

from collections.abc import Mapping
from dataclasses import replace

from gidf_cli.base.errors import Faults, suggest
from gidf_cli.base.layout import Layout
from gidf_cli.experiment import schema
from gidf_cli.formula.parser import Tree, parse
from gidf_cli.models.model import Model
from gidf_cli.problem.criteria import Criteria, Criterion

LABEL_KEYS = ("unit", "description")
_KEEP_UNIT = {"q", "quantile", "median", "mean", "std", "cvar", "min", "max", "minimum", "maximum", "sum", "abs", "neg"}
_OF_EVENTS = ("prob", "belief", "plausibility")


def _unit_of(tree: Tree, units: Mapping[str, str], in_events: bool) -> str:
    """That of a name, and of what keeps a unit: a sum, a comparison, a quantile. With `in_events`, of prob's too."""
    if tree.kind == "name":
        return units.get(tree.text, "")
    if tree.kind == "compare" or (tree.kind == "chain" and set(tree.signs) <= {"add", "sub"}):
        parts = tree.parts
    elif tree.kind == "index" or (tree.kind == "call" and tree.text in (*_KEEP_UNIT, *_OF_EVENTS * in_events)):
        parts = tree.parts[:1]
    else:
        return ""
    return next(filter(None, (_unit_of(part, units, in_events) for part in parts)), "")


def units_of(settings: schema.Settings, layout: Layout) -> dict[str, str]:
    """By the name of a variable, of each of its columns in `layout`, and of all that [units] names."""
    specs: dict[str, schema.Design | schema.Uncertain] = {**settings.design, **settings.uncertain}
    units = {name: spec.unit for name, spec in specs.items() if spec.unit} | (settings.units or {})
    return {own: units[v.name] for v in layout.variables if v.name in units for own in v.columns} | units


def with_units(criteria: Criteria, units: Mapping[str, str]) -> Criteria:
    """A probability has no unit. One that [units] gives a chance constraint is that of its margin."""

    def labelled(criterion: Criterion) -> Criterion:
        tree, given = parse(criterion.text), units.get(criterion.name, "")
        statistic = criteria.sole_statistic(criterion)
        symbol = "" if statistic and statistic.is_probability else given or _unit_of(tree, units, False)
        return replace(criterion, symbol=symbol, margin_symbol=given or _unit_of(tree, units, True))

    objectives, constraints = (tuple(map(labelled, own)) for own in (criteria.objectives, criteria.constraints))
    return replace(criteria, objectives=objectives, constraints=constraints)


def check_units(settings: schema.Settings, model: Model, criteria: list[Criteria], faults: Faults) -> None:
    """A black box that does not declare its outputs may have any."""
    if (outputs := model.possible_outputs) is None:
        return
    known = [
        *(name.partition("[")[0] for name in (*outputs, *model.derived.names)),
        *(variable.name for variable in model.arguments.layout.variables),
        *(criterion.name for own in criteria for criterion in own.all),
        *(settings.objectives.subject_to or {}),
        *((settings.model and settings.model.constants) or {}),
    ]
    for name in (name for name in settings.units or {} if name not in known):
        faults.add(f"[units] {name}: no output, objective or constraint has this name.{suggest(name, known)}")
