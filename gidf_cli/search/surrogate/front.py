"""The goal of a front: evolution on one sample of the surrogate, and at the end a local solve from each design.

A second, hopeful evolution scores each design at the good end of the fit's error. How far that front lies beyond the
likeliest one is what more runs could gain. Runs go to designs of both.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from gidf_cli.assess.learning.choosing import Target
from gidf_cli.assess.learning.efforts import final_effort
from gidf_cli.assess.learning.goal import PROBED_SHARE, Outlook, least_risk
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.surfaces.sampling import surface_of
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Stance, Surface
from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import apply
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.dominance import constrained_front, spread
from gidf_cli.problem.working import LogOdds, as_written, within_reach
from gidf_cli.search.archive import Scored
from gidf_cli.search.interface import Problem
from gidf_cli.search.local.program import Program
from gidf_cli.search.local.scalarising import chebyshev, decades, extent_of
from gidf_cli.search.selection import evolved, survivors
from gidf_cli.search.surrogate.designing import Designing, Judged, concluded_near, searched, tests_of
from gidf_cli.stats.kinds.moments import Mean
from gidf_cli.uncertainty.sample import Sample
from gidf_cli.uncertainty.samplers import sobol

_POPULATION = 60
_CLOUD, _ROUND_CHILDREN, _LAST_CHILDREN = 40, 80, 400  # designs for each variable
_ROUND_WORK, _LAST_WORK = 4e7, 4e8  # kernel values in one evolution, if the fit does not separate
_HELD_TERMS = 6e7  # of a sample on a fit that does, before they are cut to their rank
_LEAST_SAMPLES, _ROUND_SAMPLES = 32, 4096
_HOPEFUL_SAMPLES = 256
_ERROR_POINTS = 3  # at which the fit's error is taken, for each design
_TARGETED = 12  # designs of each front that runs may go to
_LEAST_WEIGHT = 0.1
_RADIUS = 0.02  # of the designs that are run about them, in the unit cube


@dataclass(frozen=True, eq=False)
class _Scorer:
    """With `deviates`, every criterion is at the good end of so many deviations of the fit."""

    knowledge: Knowledge
    criteria: Criteria
    goal: "Front"
    sample: Sample
    deviates: float = 0.0

    def _errors(self, designs: Array) -> Array:
        """As (series, designs)."""
        surrogate, points = (
            self.knowledge.surrogate,
            np.resize(self.sample.points, (_ERROR_POINTS, self.knowledge.inputs.size)),
        )
        found = []
        for series in map(surrogate.series, self.criteria.query.series.nodes()):
            prediction = surrogate.predict(
                series, designs.repeat(len(points), axis=0), np.tile(points, (len(designs), 1)), True
            )
            widths = np.nan_to_num(prediction.shifted(self.deviates) - prediction.shifted(-self.deviates)).clip(
                max=1e150
            )
            found.append(widths.reshape(len(designs), -1).mean(axis=1) / 2)
        return np.array(found)

    def __call__(self, unit: Array) -> Scored:
        criteria, surrogate, unit = self.criteria, self.knowledge.surrogate, self.goal.scales.allowed.repaired(unit)
        designs, query = self.goal.scales.box.from_unit(unit), self.criteria.query
        if not self.deviates:
            return Scored(unit, criteria.scores(designs, surrogate.statistics(query, designs, self.sample)))
        errors, values = (
            self._errors(designs),
            np.hstack([block for _, block in surrogate.blocks(query, designs, self.sample)]),
        )
        moved = np.array([query.reduce(values + sign * errors[:, :, None], self.sample) for sign in (-1, 0, 1)])
        ends = [own.range_under_error(moved[:, :, i], errors[own.series]) for i, own in enumerate(query.statistics)]
        scores = np.where(criteria.signs > 0, *criteria.ranges(designs, *np.stack(ends, axis=2)))
        return Scored(unit, np.where(np.isfinite(scores), scores, criteria.signs * np.inf))

    def evolved(self, starts: Array, count: int, rng: np.random.Generator) -> tuple[Scored, Scored]:
        """The best of all the designs seen, and the last population."""
        size = self.goal.scales.box.size
        seen = self(np.vstack([starts, sobol(_CLOUD * (size + 2), size, rng)]))
        judge = self.criteria.in_units(self.criteria.spreads(seen.scores))
        seen = evolved(judge, self, seen, count, rng, _POPULATION)
        return seen[constrained_front(judge.costs(seen.scores), judge.violation(seen.scores))], survivors(
            judge, seen, _POPULATION
        )


def _error_on(surface: Surface) -> float:
    quantity = surface.quantity
    prediction = quantity.at(
        surface.design, surface.draw.deviates[surface.kept], surface.draw.points[surface.kept], True
    )
    return float(np.nan_to_num(prediction.shifted(1.0) - prediction.shifted(-1.0)).clip(1e-300, 1e150).mean())


def _binding(by_design: list[list[Target]]) -> list[Target]:
    return [test for tests in by_design for test in tests if test.allowance <= test.surface.spread]


@dataclass(frozen=True, eq=False)
class Front(Designing):
    problem: Problem
    is_local = False

    def _scorer(self, knowledge: Knowledge, count: int, is_last: bool) -> _Scorer:
        """For `count` designs, on as large a sample as they can afford."""
        surrogate, working = knowledge.surrogate, knowledge.working
        affordable = (_LAST_WORK if is_last else _ROUND_WORK) / (count * surrogate.terms)
        if surrogate.separates:  # a group of few inputs has few terms
            affordable = _HELD_TERMS / sum(len(fit.y) / len(fit.form.kernel.parts) for fit in surrogate.fits.values())
        most = self.problem.criteria.ample_samples if is_last else _ROUND_SAMPLES
        samples = 2 ** int(np.log2(np.clip(affordable, _LEAST_SAMPLES, most)))
        sample = self.problem.sample(samples, "sobol", knowledge.rng("sample"))
        return _Scorer(knowledge, within_reach(working, samples) if len(sample) > 1 else working, self, sample)

    def _targets(self, knowledge: Knowledge, designs: Array) -> list[list[Target]]:
        """For each design, each statistic of the objectives, weighted by the fit's error there beside the greatest."""
        criteria, rng = knowledge.working.only(knowledge.working.objectives), knowledge.rng("targets")
        found, effort = [list[Target]() for _ in designs], ROUND_EFFORT._replace(samples=_HOPEFUL_SAMPLES)
        for quantity in (own for own in knowledge.quantities(criteria) if own.series.elements):
            if quantity.statistic.is_evidence:  # belief and plausibility rest on the whole range, as a mean does
                quantity = replace(quantity, statistic=Mean(0))
            surfaces = list[Surface]()
            for design in designs:
                surfaces.append(surface_of(quantity, design, Stance(), effort, rng, surfaces[-1] if surfaces else None))
            errors = np.array(list(map(_error_on, surfaces)))
            for targets, surface, share in zip(found, surfaces, errors / errors.max()):
                targets.append(Target(surface, max(float(np.sqrt(share)), _LEAST_WEIGHT)))
        return found

    def _tests(self, knowledge: Knowledge, designs: Array) -> list[list[Target]]:
        """For each design, one for each constraint."""
        criteria, found, iterate = searched(knowledge), [], None
        if not knowledge.criteria.constraints or criteria.has_evidence:
            return [[]]
        criteria = criteria.only([replace(criteria.objectives[0], node=apply("add", 0, 0))], criteria.constraints)
        program = Program(knowledge, criteria, self.scales, "cautious", knowledge.rng("tests"))
        for unit in self.scales.to_unit(designs):
            found.append(tests_of(iterate := program.at(unit, iterate)))
        return found

    def _gain(self, criteria: Criteria, front: Scored, hope: Scored) -> float:
        """The additive epsilon indicator (Zitzler et al. 2003), as a share of the front's extent."""
        costs, hoped = criteria.costs(front.scores), criteria.costs(hope.scores)
        if criteria.violation(front.scores).any() or not np.isfinite(costs).all():
            return np.inf
        extent = np.maximum(np.ptp(costs, axis=0), 0.1 * np.abs(costs).max(axis=0)) + 1e-300
        return float(((costs[:, None] - hoped) / extent).max(axis=2).min(axis=0).max()) / (self.tolerance or 1e-300)

    def outlook(self, knowledge: Knowledge, focus: Array, near: Array | None, boldness: float) -> Outlook:
        rng, count, box = knowledge.rng("evolution"), _ROUND_CHILDREN * (self.scales.box.size + 2), self.scales.box
        likely = self._scorer(knowledge, count, is_last=False)
        front, population = likely.evolved(self.scales.to_unit(focus), count, rng)
        few = Sample(likely.sample.points[:_HOPEFUL_SAMPLES]) if likely.sample.masses is None else likely.sample
        hopeful = _Scorer(
            knowledge,
            within_reach(knowledge.working, len(few)) if len(few) > 1 else likely.criteria,
            self,
            few,
            knowledge.deviates,
        )
        hope = hopeful.evolved(population.unit, count // 2, rng)[0]
        gain = self._gain(
            likely.criteria,
            replace(hopeful, deviates=0)(np.vstack([front.unit[spread(front.unit, _POPULATION)], hope.unit])),
            hope,
        )
        front = front[spread(likely.criteria.costs(front.scores), _POPULATION)]
        front = front[np.argsort(front.scores[:, 0], kind="stable")]
        # The hopeful front crowds about the likeliest, so the best of an even cloud explore beside it.
        cloud = survivors(hopeful.criteria, hopeful(sobol(_CLOUD * (box.size + 2), box.size, rng)), _TARGETED).unit
        explorers = box.from_unit(np.vstack([hope.unit[spread(hope.unit, _TARGETED // 2)], cloud]))
        designs = box.from_unit(front.unit[spread(front.unit, _TARGETED)])
        by_design, targets = self._tests(knowledge, designs), self._targets(knowledge, np.vstack([designs, explorers]))
        tests = [min(own, key=lambda test: test.allowance) for own in zip(*by_design)]
        bound = least_risk(knowledge.criteria) if tests else None
        return Outlook(
            box.from_unit(front.unit),
            as_written(likely.criteria, front.scores),
            box.from_unit(population.unit),
            gain,
            [*chain(*targets[: len(designs)]), *_binding(by_design)] or tests,
            tests,
            bound,
            bound and PROBED_SHARE * bound,
            partial(self.scales.moved, _RADIUS),
            [*chain(*targets[len(designs) :]), *_binding(self._tests(knowledge, explorers[::2]))],
        )

    def second_look(self, knowledge: Knowledge, outlook: Outlook, unseen: float) -> list[Target]:
        """None: a design of the front that is left undecided stands beside others that are met."""
        return []

    def concluded(self, knowledge: Knowledge, outlook: Outlook, unseen: float) -> list[Judged]:
        count, box = _LAST_CHILDREN * (self.scales.box.size + 2), self.scales.box
        scorer = self._scorer(knowledge, count, is_last=True)
        front = scorer.evolved(
            self.scales.to_unit(np.vstack([outlook.focus, outlook.designs])), count, knowledge.rng("last")
        )[0]
        front = front[spread(decades(scorer.criteria, front.scores), self.problem.front_size)]
        front = front[np.argsort(front.scores[:, 0], kind="stable")]
        if knowledge.criteria.has_evidence:
            scores = as_written(scorer.criteria, front.scores)
            return [Judged(design, np.array([own] * 3), []) for design, own in zip(box.from_unit(front.unit), scores)]
        if knowledge.surrogate.separates and not knowledge.criteria.constraints:  # its sample was ample
            return self.as_they_stand(knowledge, box.from_unit(front.unit), unseen)
        criteria, effort, found = searched(knowledge), final_effort(knowledge, len(front)), list[Judged]()
        costs = np.nan_to_num(criteria.costs(LogOdds.of(knowledge.working).forward(front.scores)), posinf=0, neginf=0)
        for unit, own in zip(front.unit, costs):
            last = found[-1] if found and found[-1].solution and not found[-1].solution.violation else None
            program = Program(
                knowledge,
                chebyshev(criteria, own, extent_of(costs)),
                self.scales,
                "cautious",
                knowledge.rng("last", len(found)),
                effort,
                last.back_offs if last else 0.0,
            )
            found.append(
                concluded_near(
                    knowledge,
                    program,
                    unit,
                    last.solution.iterate if last and last.solution else None,
                    unseen,
                    is_alone=False,
                )
            )
        scores, stated = np.array([own.scores[0] for own in found]), knowledge.stated
        return [found[row] for row in constrained_front(stated.costs(scores), stated.violation(scores))]
