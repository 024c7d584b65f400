"""One design's tails as tables: their curves, their likeliest points, and the inputs that drive them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gidf_cli.assess.analysis import Tail, candidates_for_tails, indices_of_tail, name_of_tail, users_of
from gidf_cli.assess.sensitivity import Indices
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.surfaces.formulation import Formulation
from gidf_cli.assess.surfaces.sampling import surface_of
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Effort, Stance, Surface
from gidf_cli.assess.tails.estimator import BOUND, KRIGING, LEAST_EFFECTIVE, TailEstimate, TailSample
from gidf_cli.assess.tails.limit_state import LimitState
from gidf_cli.assess.tails.locating import margin_at
from gidf_cli.assess.tails.portrait import LikelyFailure, exceedance_curve, laws_in_tail, likely_failure, points_in_tail
from gidf_cli.base.arrays import Array, Table, stacked
from gidf_cli.base.remarks import ADVICE
from gidf_cli.base.results import Findings, table
from gidf_cli.models.arguments import SCATTER_SUFFIX

_KEPT_POINTS = 4000
_EFFORT = Effort(8192, ROUND_EFFORT.kept)  # it draws a tail's curve to about 3%
_FAILURES = 400  # points in the tail of an optimum, which give its indices to about 0.05
_MOST_EXPLAINED = 4  # tails of an optimum that get indices
_NEGLIGIBLE = 1e-3  # of the likeliest tail's probability: a rarer one adds nothing to the design's risk


@dataclass(frozen=True, kw_only=True, eq=False)
class Portraits(Findings):
    most_likely_failure: dict[str, LikelyFailure]
    indices: str | None
    """Whose they are."""
    sensitivity: Table | None = table()
    exceedance: Table | None = table()
    failure: Table | None = table()


def tail_of(
    setting: Setting, formulation: Formulation, index: int, surface: Surface, reach: float, failures: int | None
) -> Tail:
    """That of one statistic, from its surface.

    `reach` is the half-width of the fit's error, in its deviations. The indices take `failures` points, if any.
    """
    events, quantity, design = formulation.with_failures, surface.quantity, surface.design
    statistic, name = events.query.statistics[index], name_of_tail(events, index)
    series = formulation.criteria.query.series.nodes()[formulation.criteria.query.statistics[index].series]
    state = LimitState(setting.source, formulation.inputs, design, series, statistic, True)
    state.upper = (surface.outward < 0) == quantity.is_probability

    def margin(deviates: Array, deviations: float = 0.0) -> Array:
        deviates = np.pad(deviates, ((0, 0), (0, 1)))
        values = quantity.at(design, deviates, quantity.points(deviates), bool(deviations))
        return quantity.margins(values.shifted(surface.outward * deviations), surface.outward)

    deviates, margins = surface.draw.deviates[:, :-1], surface.margins
    error = margins - margin(deviates, reach) if reach else np.zeros(len(margins))
    threshold = 0.0 if quantity.is_probability else margin_at(margins, surface.weights, surface.level)
    kept = np.flatnonzero(margins <= threshold)
    kept = kept[:: 1 + len(kept) // _KEPT_POINTS]
    sample = TailSample(margins, surface.draw.weights, deviates[kept], kept, error)
    found = TailEstimate(surface.here, np.nan, np.nan, KRIGING if len(kept) else BOUND, sample, threshold)
    rng = formulation.rng("tail", index)
    indices = None if failures is None else indices_of_tail(setting, name, margin, found, failures, rng)
    levels = surface.draw.located.levels if surface.draw.located else None
    return Tail(name, state, margin, found, levels, indices, users_of(events, index))


def tails_of_optimum(setting: Setting, formulation: Formulation, design: Array) -> list[Tail]:
    """Under the laws that fit best. The likeliest ones get indices."""
    quantities, rng = formulation.quantities(formulation.stated), formulation.rng("portrait")
    surfaces = {
        index: surface_of(quantities[index], design, Stance(), _EFFORT, rng)
        for index in candidates_for_tails(set(), formulation.with_failures)
    }
    risks = {
        index: own.level * (not own.quantity.is_probability or (own.margins < 0).any())
        for index, own in surfaces.items()
    }
    likeliest = sorted(risks, key=lambda index: -risks[index])[:_MOST_EXPLAINED]
    explained = [index for index in likeliest if risks[index] > _NEGLIGIBLE * risks[likeliest[0]]]
    return [
        tail_of(
            setting,
            formulation,
            index,
            surface,
            formulation.deviates and formulation.deviates * surface.measured_coherence(),
            _FAILURES if index in explained else None,
        )
        for index, surface in surfaces.items()
    ]


def event_curves(tails: Sequence[Tail], confidence: float) -> dict[str, tuple[Array, bool]]:
    """For `margins_table`. An event of several comparisons has no unit in which to state a margin."""
    return {
        name: (exceedance_curve(tail.estimate, tail.levels, confidence), tail.state.upper)
        for tail in tails
        if tail.state.is_comparison
        for name in tail.users
    }


def curve_table(name: str, quantity: str, upper: bool, rows: Array, limit: float = np.nan) -> Table:
    head = {"name": name, "quantity": quantity, "side": "above" if upper else "below"}
    columns = dict(zip(["threshold", "probability", "lo", "hi"], rows.T))
    return (
        {key: np.full(len(rows), text) for key, text in head.items()} | columns | {"limit": np.full(len(rows), limit)}
    )


def _exceedance(tail: Tail, confidence: float) -> Table:
    rows, (quantity, origin, sign) = exceedance_curve(tail.estimate, tail.levels, confidence), tail.state.axis()
    rows[:, 0] = origin + sign * rows[:, 0]
    return curve_table(tail.name, quantity, sign < 0, rows, origin + sign * tail.estimate.threshold)


def _indices_table(setting: Setting, named: Mapping[str, Indices | None]) -> Table | None:
    inputs, parts = setting.inputs, []
    for name, indices in named.items():
        if indices is None:
            continue
        if np.isnan(indices.total).any():
            setting.remarks.note(f"{name} has no indices: it is constant, or some of its evaluations failed.", ADVICE)
            continue
        columns = {"name": np.full(len(inputs.indexed), name), "input": np.array(list(inputs.indexed))}
        for kind, values in (("first", indices.first), ("total", indices.total)):
            columns |= {kind + ending: own for ending, own in zip(("", "_lo", "_hi"), values)}
        parts.append(columns)
    return stacked(parts)


def is_portrayed(tail: Tail) -> bool:
    return tail.estimate.method != BOUND and len(points_in_tail(tail.estimate)[1]) >= LEAST_EFFECTIVE


def _in_words(setting: Setting, design: Array, point: Array, column: int) -> str:
    """An input's value. A draw of scatter, or of a law that depends on others, is shown as the model gets it."""
    arguments, layout = setting.model.arguments, setting.inputs.layout
    given = arguments.layout.table(arguments.rows(design[None], point[None]))
    name = layout.columns[column]
    if name not in given:
        name = "".join(name.rsplit(SCATTER_SUFFIX, 1))
    value = given[name][0].item()
    shown = value if isinstance(value, str) else f"{float(f'{value:.4g}'):g} {setting.units.get(name, '')}".strip()
    return f"{name}{' as made' * (name in arguments.made.columns)} = {shown}"


def portraits_of(
    setting: Setting,
    design: Array,
    tails: Sequence[Tail],
    portrayed: Sequence[Tail],
    indices: Mapping[str, Indices],
    curves: Sequence[Table] = (),
) -> Portraits:
    """The `portrayed` tails get their likeliest point. `indices` and `curves` are of outputs."""
    inputs, likely = setting.inputs, {}
    for tail in portrayed:
        likely[tail.name] = likely_failure(
            tail.name, inputs, tail.margin, tail.estimate, lambda *where: _in_words(setting, design, *where)
        )
        setting.remarks.note(likely[tail.name].sentence, ADVICE)
    laws = [(tail.name, laws_in_tail(inputs, *points_in_tail(tail.estimate))) for tail in portrayed]
    parts = [_indices_table(setting, own) for own in (indices, {tail.name: tail.indices for tail in tails})]
    sensitivity = stacked([own for own in parts if own])
    return Portraits(
        most_likely_failure=likely,
        indices=None if sensitivity is None else "Sobol" if inputs.cholesky is None else "Kucherenko",
        sensitivity=sensitivity,
        exceedance=stacked([*(_exceedance(tail, setting.confidence) for tail in tails), *curves]),
        failure=stacked([{"name": np.full(len(own["input"]), name)} | own for name, own in laws]),
    )
