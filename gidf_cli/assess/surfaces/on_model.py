"""The model itself as a `Predictor`: it has no error, and each of its values is paid for.

An event whose margin is clipped, rounded or only passes or fails has no slope to follow. It gets the margin of
directional simulation in its place: the distance from a point to the limit state, along the ray from the origin of the
standard normal space. That has the event's own sign, and moves smoothly with the design.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gidf_cli.assess.surfaces.formulation import Formulation
from gidf_cli.assess.surfaces.predictor import Grid, Series
from gidf_cli.assess.tails.limit_state import FARTHEST
from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, slices
from gidf_cli.execution.budget import Budget
from gidf_cli.formula.derive import slopes_by
from gidf_cli.formula.graph import Node, leaf
from gidf_cli.formula.tape import Tape
from gidf_cli.models.gradients import AGREEMENT, disagreement
from gidf_cli.models.model import Model
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.inputs import Inputs

RAY_BISECTIONS = 16  # place a limit state to 2e-4 deviates
_HELD_VALUES = 2**22  # arguments of one request: 32 MB


@dataclass(frozen=True, eq=False)
class Evaluated:
    values: Array

    def shifted(self, deviates: Array | float = 0.0) -> Array:
        return self.values


@dataclass(frozen=True, eq=False)
class Rayed:
    """An event that is followed along rays, and whether a failed evaluation lies in it."""

    event: Node
    holds_on_failure: bool


@lru_cache(maxsize=256)
def _query(series: Series) -> Query:
    return Query(series.tape, exploratory=True)


@lru_cache(maxsize=256)
def _slopes(model: Model, series: Series) -> Tape | None:
    """By the design, if the series is a formula."""
    formulas = model.as_formulas(_query(series)) if series.elements else series.tape.nodes()
    return Tape.of(slopes_by(formulas[0], "design", range(len(model.designs.columns)))) if formulas else None


@dataclass(frozen=True, eq=False)
class ModelPredictor:
    model: Model
    inputs: Inputs
    budget: Budget
    rayed: tuple[Rayed, ...] = ()
    knows_failures = False
    is_noisy = False

    def series(self, node: Node) -> Series:
        return Series.of(node)

    def ray_margin(self, event: Node) -> Node | None:
        """The series that stands for an event, if that is followed along rays."""
        return next((leaf("output", ("ray", i)) for i, own in enumerate(self.rayed) if own.event == event), None)

    def _rows(self, series: Series, designs: Array, points: Array) -> Array:
        interrupt.check()
        return self.budget.rows(_query(series), designs, points)[0]

    def _product(self, series: Series, designs: Array, points: Array) -> Array:
        if len(designs) == 1:
            return self._rows(series, np.broadcast_to(designs, (len(points), designs.shape[1])), points)
        parts = slices(len(designs), _HELD_VALUES // (len(points) * (designs.shape[1] + points.shape[1])))
        return np.concatenate(
            [
                self._rows(series, own.repeat(len(points), axis=0), np.tile(points, (len(own), 1)))
                for own in (designs[some] for some in parts)
            ]
        )

    def _tangent(self, series: Series, slopes: Tape, grid: Grid) -> Array:
        """The slopes are taken just inside the stencil, since a root has none at the very bound."""
        first, inputs = self._product(series, grid.designs[:1], grid.points), np.ascontiguousarray(grid.points.T)
        found = slopes.run((len(grid.points),), design=grid.designs.mean(axis=0), input=inputs)
        return (first + (grid.designs - grid.designs[0]) @ np.nan_to_num(found, posinf=0, neginf=0)).ravel()

    def _by_gradients(self, series: Series, grid: Grid) -> Array:
        """A stencil from the model's own gradients, at two evaluations a point.

        The second takes every step at once. Unless the trapezoid rule foresees it, the gradients are not trusted.
        """
        start, moves, count = grid.designs[0], grid.designs[1:] - grid.designs[0], len(grid.points)

        def tangents(design: Array, moves: Array) -> Array:
            steps = tuple((int(i), float(own[i])) for own, i in zip(moves, np.abs(moves).argmax(axis=1)))
            return self.budget.rows(replace(_query(series), steps=steps), np.tile(design, (count, 1)), grid.points)

        found = tangents(start, moves)
        is_known = np.asarray(np.isfinite(found).all(axis=1))
        if (known := is_known[1:]).any():
            back = tangents(start + moves[known].sum(axis=0), -moves[known])
            terms = (found[1:][known] - found[0] + back[0] - back[1:]) / 2
            if not (missed := np.median(disagreement(back[0] - found[0], terms, found[0]))) <= AGREEMENT:
                is_known[1:] = False
            if missed > AGREEMENT:
                self.budget.allowing(0).warn(
                    "The model's gradients contradict its values, so the search took differences wherever they did. "
                    "gidf check names the variable."
                )
        if not is_known.all():
            found[~is_known] = self._product(series, grid.designs[~is_known], grid.points).reshape(-1, count)
        return found.ravel()

    def _along_rays(self, rayed: Rayed, grid: Grid) -> Array:
        """By bisection, between a point and the origin if they differ, and otherwise beyond the point."""
        series, count = Series.of(rayed.event), len(grid.designs)
        designs, deviates = grid.designs.repeat(len(grid.points), axis=0), np.tile(grid.deviates[:, :-1], (count, 1))
        radii = np.maximum(np.linalg.norm(deviates, axis=1), 1e-12)

        def holds(designs: Array, deviates: Array) -> Array:
            values = self._rows(series, designs, self.inputs.from_normal(deviates.clip(-FARTHEST, FARTHEST)))
            return np.where(np.isnan(values), rayed.holds_on_failure, values != 0)

        at_origin = holds(grid.designs, np.zeros((count, deviates.shape[1]))).repeat(len(grid.points))
        is_past = holds(designs, deviates) != at_origin
        near, far = np.where(is_past, 0, radii), np.where(is_past, radii, radii + FARTHEST)
        for _ in range(RAY_BISECTIONS):
            middle = (near + far) / 2
            is_past = holds(designs, deviates * (middle / radii)[:, None]) != at_origin
            near, far = np.where(is_past, near, middle), np.where(is_past, middle, far)
        return np.where(at_origin, -1, 1) * ((near + far) / 2 - radii)

    def on_grid(self, series: Series, grid: Grid, with_error: bool) -> Evaluated:
        if series.elements and isinstance(series.elements[0], tuple):
            return Evaluated(self._along_rays(self.rayed[series.elements[0][1]], grid))
        if grid.is_stencil and (slopes := _slopes(self.model, series)) is not None:
            return Evaluated(self._tangent(series, slopes, grid))
        has_gradients = self.model.has_gradients and self.model.cost == "vectorized" and series.elements
        if grid.is_stencil and has_gradients and len(grid.designs) > 2:
            return Evaluated(self._by_gradients(series, grid))
        return Evaluated(self._product(series, grid.designs, grid.points))

    def flat_runs(self, series: Series) -> int:
        return 0

    def error_of_sum(self, series: Series, design: Array, points: Array, weights: Array) -> tuple[float, float]:
        return 0.0, 0.0


@dataclass(frozen=True, eq=False)
class OnModel(Formulation):
    source: ModelPredictor

    def _margin(self, event: Node) -> Node:
        return self.source.ray_margin(event) or super()._margin(event)
