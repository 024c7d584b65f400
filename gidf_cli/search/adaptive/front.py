"""A front on the model, by scalarising: its ends, then always the middle of the widest gap, then even steps between."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gidf_cli.assess.surfaces.surface import Effort
from gidf_cli.base.arrays import Array
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.dominance import nondominated, normalised, spread
from gidf_cli.problem.working import LogOdds
from gidf_cli.search.adaptive.clearance import Clearance
from gidf_cli.search.adaptive.confirmation import Confirmation
from gidf_cli.search.adaptive.optimum import ITERATES
from gidf_cli.search.adaptive.survey import Scorer
from gidf_cli.search.archive import Scored
from gidf_cli.search.local.backoff import backed_off
from gidf_cli.search.local.neighbourhood import Reach, with_discrete_moves
from gidf_cli.search.local.program import Iterate, Program
from gidf_cli.search.local.scalarising import chebyshev, decades, end_of_front, extent_of
from gidf_cli.search.local.solve import BRIEF, Solution, solve, step
from gidf_cli.search.tuning import CLEAR_LEAD, FRONT_ROOM, MOVE_LIMIT, NARROWEST_GAP, ROUGH_KEPT

_GOLDEN = 0.618  # multiples of it spread any first few of a list over the whole
_PLACES = 5  # offered along each edge of a front of three or more objectives


@dataclass(frozen=True, eq=False)
class Member:
    """A design of the front, with the user's scores."""

    iterate: Iterate
    scores: Array
    is_met: bool
    back_offs: Array | float
    solution: Solution
    """Its own, or if it was interpolated, its neighbour's."""


def adjacent_pairs(costs: Array) -> list[tuple[int, int]]:
    """Pairs with no third point within the sphere on them (Gabriel's graph). Two objectives must be in order."""
    if costs.shape[1] == 2:
        return [(i, i + 1) for i in range(len(costs) - 1)]
    squared = ((costs[:, None] - costs) ** 2).sum(axis=2)
    blocked = (squared[:, None] + squared < squared[:, :, None] * (1 - 1e-9)).any(axis=2)
    return [(a, b) for a, b in np.argwhere(np.triu(~blocked, 1)).tolist()]


def even_places(points: Array, count: int) -> list[tuple[int, int, float]]:
    """Where along which pairs of neighbours about `count` designs would be evenly spaced, the front's ends aside."""
    pairs = adjacent_pairs(points)
    if points.shape[1] <= 2:
        reached = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
        steps = np.interp(np.linspace(0, reached[-1], count)[1:-1], reached, np.arange(len(reached)))
        return [(int(own), int(own) + 1, own % 1) for own in steps.tolist() if own < len(points) - 1]
    places = [(a, b, share) for a, b in pairs for share in np.linspace(0, 1, _PLACES + 2)[1:-1].tolist()]
    offered = np.vstack([points, *(points[a] + share * (points[b] - points[a]) for a, b, share in places)])
    return [places[i - len(points)] for i in spread(offered, count) if i >= len(points)]


@dataclass(eq=False)
class FrontSolver:
    """`rough` is the survey's front, whose designs serve as start points. `program` has all the objectives."""

    program: Program
    rough_effort: Effort
    clearance: Clearance
    survey: Scorer
    rough: Scored
    members: list[Member] = field(default_factory=list)

    @property
    def stated(self) -> Criteria:
        return self.program.formulation.stated

    def _costs(self, scores: Array) -> Array:
        """As the solves take them: with probabilities as log odds."""
        return self.stated.costs(LogOdds.of(self.stated).forward(scores))

    def _costs_of(self, members: list[Member]) -> Array:
        return self._costs(np.array([member.scores for member in members]))

    def _layout(self, members: list[Member]) -> Array:
        """Where they lie, for spacing. Against one other objective, a risk is spread evenly over its decades."""
        points, risks = decades(self.stated, np.array([own.scores for own in members])), LogOdds.of(self.stated).columns
        return normalised(points[:, risks] if len(risks) == 1 and points.shape[1] == 2 else points)

    def front(self, members: list[Member] | None = None) -> list[Member]:
        """Those that are met and that no other beats, by the first objective. Or else the nearest to feasible."""
        members = members or self.members
        if not (met := [own for own in members if own.is_met and np.isfinite(own.scores).all()]):
            return [min(members, key=lambda own: own.solution.violation)]
        costs = self._costs_of(met)
        return [met[i] for i in np.argsort(costs[:, 0], kind="stable") if nondominated(costs)[i]]

    def _member(self, solution: Solution) -> Member:
        program = solution.iterate.program
        if not any(program.keys[1:]):
            iterate = program.at(solution.unit, solution.iterate)
            return Member(iterate, iterate.scores, not solution.violation, 0.0, solution)
        found = backed_off(solution, Confirmation(self.clearance), is_alone=False)
        return Member(found.found, found.found.scores, found.is_met, found.back_offs, found.solution)

    def _solved(self, criteria: Criteria, unit: Array, is_far: bool = False) -> Member:
        """The nearest design has the best samples and back-offs to start from. A long way is gone on a small sample."""
        near = min(self.members, key=lambda own: float(np.abs(own.iterate.unit - unit).max()), default=None)
        program = replace(self.program, criteria=criteria, back_offs=near.back_offs if near and near.is_met else 0.0)
        earlier = near.iterate if near else None
        if is_far:
            rough = solve(replace(program, effort=self.rough_effort).at(unit, earlier), ITERATES)
            unit, earlier = rough.unit, rough.iterate
        solution = solve(program.at(unit, earlier), BRIEF)
        reach = Reach(every=max(1, program.effort.kept // ROUGH_KEPT[1]))
        self.members.append(member := self._member(with_discrete_moves(solution, reach)))
        return member

    def _widest_gap(self, tried: Array) -> tuple[Array, Array] | None:
        """A start point and a reference point: between two designs of the front, or at one of the survey's."""
        front = self.front()
        costs, rough = self._costs_of(front), self._costs(self.rough.scores)
        extent = extent_of(costs)
        offers = [
            ((front[a].iterate.unit + front[b].iterate.unit) / 2, (costs[a] + costs[b]) / 2)
            for a, b in adjacent_pairs(costs / extent)
        ]
        between = len(offers)
        if costs.shape[1] > 2 or len(front) < 3:
            offers += zip(self.rough.unit, rough)
        # Points on one diagonal lead to the same place, so only the distance across the diagonal counts.
        apart = (np.array([reference for _, reference in offers])[:, None] - np.vstack([costs, tried])) / extent
        gaps = np.nan_to_num(np.linalg.norm(apart - apart.mean(axis=2, keepdims=True), axis=2).min(axis=1))
        if not gaps[widest := int(gaps.argmax())] > NARROWEST_GAP:
            return None
        unit, reference = offers[widest]
        if widest < between:  # midway between two basins lies in neither, and the survey may know better
            promises = ((np.vstack([self._costs(self.survey(unit[None]).scores), rough]) - reference) / extent).max(
                axis=1
            )
            if promises[1:].min() < promises[0] - CLEAR_LEAD:
                unit = self.rough.unit[promises[1:].argmin()]
        return unit, reference

    def _ends(self, costs: Array, starts: list[Array]) -> Iterator[Member]:
        for objective, unit in enumerate(starts):
            reference = costs[costs[:, objective].argmin()]
            yield self._solved(
                end_of_front(self.program.criteria, objective, reference, extent_of(costs)), unit, is_far=True
            )

    def solved(self, count: int) -> Iterator[Member]:
        """About so many. An end may lie in a poorer basin than the rest, so each is sought again from its neighbour."""
        rough = np.nan_to_num(self._costs(self.rough.scores), posinf=0, neginf=0)
        objectives, tried = rough.shape[1], rough[:0]
        yield from self._ends(rough, [self.rough.unit[own.argmin()] for own in rough.T])
        for turn in range(count):
            if turn == 2 * objectives and len(front := self.front()) > objectives:
                costs = self._costs_of(front)
                yield from self._ends(costs, [front[np.argsort(own, kind="stable")[1]].iterate.unit for own in costs.T])
            if not self.front()[0].is_met or (gap := self._widest_gap(tried)) is None:
                return
            tried, extent = np.vstack([tried, gap[1]]), extent_of(self._costs_of(self.front()))
            yield self._solved(chebyshev(self.program.criteria, gap[1], extent), gap[0])

    def _between(self, first: Member, second: Member, share: float) -> Member:
        """An interpolated design on its neighbour's sample, moved back within any constraint that it breaks."""
        near, back_offs = (first, second)[share > 0.5].iterate, (1 - share) * first.back_offs + share * second.back_offs
        unit = first.iterate.unit + share * (second.iterate.unit - first.iterate.unit)
        scales, costs = self.program.scales, self._costs_of([first, second])
        criteria = chebyshev(
            self.program.criteria, np.array([1 - share, share]) @ costs, extent_of(self._costs_of(self.members))
        )
        program = replace(self.program, criteria=criteria, back_offs=back_offs)
        iterate = program.at(scales.snapped(scales.allowed.repaired(unit)), near)

        def is_met() -> bool:
            sampled = np.array(list(map(bool, program.keys[1:])), dtype=bool)
            rows, units = iterate.values[1:], np.maximum(iterate.spreads[1:], 1e-9 * np.abs(iterate.values[1:]))
            return bool(
                np.where(sampled, rows <= FRONT_ROOM * units, rows <= 1e-9 * np.abs(iterate.design).max()).all()
            )

        if not is_met() and len(scales.free):
            iterate = program.at(scales.allowed.repaired(step(iterate, iterate.unit, MOVE_LIMIT, 1).unit), iterate)
        return Member(iterate, iterate.scores, is_met(), back_offs, first.solution)

    def interpolated(self, count: int) -> Iterator[Member]:
        """Designs between the solved ones, for a front of about `count`."""
        front = self.front()
        places = even_places(self._layout(front), count) if 1 < len(front) < count else []
        for turn in np.argsort(np.arange(len(places)) * _GOLDEN % 1):
            a, b, share = places[turn]
            yield self._between(front[a], front[b], share)

    def joined(self, interpolated: list[Member]) -> list[Member]:
        """A solved design would upset the even spacing, so it stays only at an end or where it has no neighbour."""
        whole = self.front([*interpolated, *self.front()])
        if len(self.stated.objectives) > 2 or len(whole) < 3:
            return whole
        steps = np.linalg.norm(np.diff(self._layout(whole), axis=0), axis=1)
        usual = steps.sum() / (len(interpolated) + 1)
        is_crowded = np.concatenate([[False], steps[:-1] + steps[1:] < 1.5 * usual, [False]])
        return [own for own, crowded in zip(whole, is_crowded) if not (crowded and own in self.members)]
