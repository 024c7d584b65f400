"""What a verdict from a fit must rest on: runs that tested the fit on each limit state, and probes for other ways to
fail.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidf_cli.assess.learning.choosing import Target
from gidf_cli.assess.learning.goal import Goal, Outlook
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.probes import FOLLOW_UPS, Probes, value_probes
from gidf_cli.assess.learning.record import PROBE, Record, Runs
from gidf_cli.assess.surfaces.bracket import Bracket
from gidf_cli.assess.surfaces.predictor import FAILURE
from gidf_cli.assess.surfaces.surface import Surface
from gidf_cli.base.arrays import Array
from gidf_cli.problem.criteria import Criteria

TESTS = 3
"""In a row, on a limit state that the design is near. One that is more than `_SLACK` spreads away gets one."""
_SLACK = 3.0
_AGREEMENT = 2.5  # claimed deviations, within which a run agrees with the fit
_IMMATERIAL = 0.05  # of the series' spread: a residual that would move a reliability index by as much
_SLACK_USED = 1 / 3  # of the distance to a constraint's bound, which a residual may take
_MOST_LEADS = 2  # probes of a set that are followed up
_MOST_PROBED = 3  # designs of a front
_PROBES_SERVE = 10  # times less risk than they were placed for, before they are made again


def target_for(surface: Surface, weight: float, constraint: int, distance: float) -> Target:
    """`distance` is from the constraint's bound, in units of the series."""
    return Target(surface, weight, constraint, max(_IMMATERIAL * surface.spread, _SLACK_USED * abs(distance)))


def in_doubt(criteria: Criteria, scores: Array, brackets: list[Bracket], tolerance: float) -> list[Target]:
    """The cautious limit states of constraints that the fit's error leaves undecided. `scores` are (3, criteria)."""
    met, broken = criteria.decisions(*scores[1:, None])
    return [
        target_for(brackets[index].ends[0], 1.0, k, 0.0)
        for k in np.flatnonzero(~met[0] & ~broken.any()).tolist()
        for index in criteria.constraints[k].statistics
        if brackets[index].middle.quantity.series.elements and brackets[index].doubt > tolerance
    ]


def agreement(knowledge: Knowledge, runs: Runs, values: Array) -> Array:
    """Whether each run that tests a constraint came out as the fit had foreseen. `values` are (runs, elements)."""
    surrogate, stated, agreed = knowledge.surrogate, knowledge.stated, np.array(runs.purposes >= 0)
    quantities, failed = knowledge.quantities(stated), np.asarray(np.isnan(values).any(axis=1))
    for constraint in np.unique(runs.purposes[agreed]).tolist():
        rows = runs.purposes == constraint
        observed = dict(zip(surrogate.observations.elements, values[rows].T))
        for index in stated.constraints[constraint].statistics:
            prediction = surrogate.predict(quantities[index].series, runs.designs[rows], runs.points[rows], True)
            real, may_fail = prediction.given(prediction.means | observed), np.zeros(rows.sum(), dtype=bool)
            if (FAILURE, 0) in prediction.means:
                mean, reach = prediction.means[FAILURE, 0], _AGREEMENT * prediction.deviations[FAILURE, 0]
                may_fail, real = mean + reach > 0, np.where(mean - reach > 0, np.nan, real)
            is_within = (prediction.shifted(-_AGREEMENT) <= real) & (real <= prediction.shifted(_AGREEMENT))
            is_within |= np.abs(real - prediction.shifted()) <= runs.allowances[rows]
            agreed[rows] &= np.where(failed[rows], may_fail, is_within)
    return agreed


@dataclass(frozen=True, eq=False)
class Vouching:
    """How far the runs so far vouch for the fit at an outlook's designs."""

    goal: Goal
    outlook: Outlook
    record: Record
    knowledge: Knowledge
    probes: Probes
    can_run = True

    @property
    def dimensions(self) -> int:
        return self.probes.dimensions

    @cached_property
    def leads(self) -> list[tuple[int, int]]:
        """The probes that came out worse than the fit had allowed by a spread or more, each as its set and its
        place.
        """
        record, surrogate = self.record, self.knowledge.surrogate
        rows = np.flatnonzero(record.done.purposes == PROBE)[record.followed * len(self.probes) :]
        observed, worsening = surrogate.observations.values[rows - len(record.done)], np.zeros(len(rows))
        for surface in (own.surface for own in (*self.outlook.tests, *self.outlook.targets) if len(rows)):
            prediction = surrogate.predict(
                surface.quantity.series, record.done.designs[rows], record.done.points[rows], False
            )
            real, foreseen = (
                prediction.given(prediction.means | dict(zip(surrogate.observations.elements, values.T)))
                for values in (observed, record.predicted[rows])
            )
            if surface.spread > 0:  # a moment can be moved either way
                change = surface.outward * (real - foreseen) if surface.quantity.has_level else np.abs(real - foreseen)
                worsening = np.fmax(worsening, change / surface.spread)
        worsening *= (np.abs(record.surprises[rows]) > _AGREEMENT).any(axis=1)
        worst = [
            i for i in np.argsort(-np.nan_to_num(worsening), kind="stable")[:_MOST_LEADS].tolist() if worsening[i] > 1
        ]
        return [divmod(record.followed * len(self.probes) + i, len(self.probes)) for i in worst]

    def _needed(self, test: Target) -> int:
        is_slack = test.allowance > _SLACK * _SLACK_USED * test.surface.spread
        return 1 if is_slack or not self.dimensions else TESTS

    def _results(self, test: Target) -> Array:
        done = self.record.done
        return self.record.agreed[
            (done.purposes == test.constraint) & self.goal.is_near(done.designs, self.outlook.designs)
        ]

    def _agreed_in_a_row(self, test: Target) -> int:
        return int(np.append(self._results(test)[::-1], False).argmin())

    @property
    def tests_owed(self) -> list[tuple[Target, int]]:
        owed = [(test, self._needed(test) - self._agreed_in_a_row(test)) for test in self.outlook.tests]
        return [(test, count) for test, count in owed if count > 0]

    @property
    def tests_passed(self) -> int:
        return sum(map(self._agreed_in_a_row, self.outlook.tests))

    @property
    def all_tests(self) -> int:
        return sum(map(self._needed, self.outlook.tests))

    @property
    def probed(self) -> Array:
        probed, risk = self.record.probed, self.outlook.risk or 0.0
        bound = self.outlook.bound if self.outlook.bound is not None else 1.0
        serves = probed[:, -1] <= min(_PROBES_SERVE * risk, bound)
        return probed[serves & self.goal.is_near(probed[:, :-1], self.outlook.designs)]

    @property
    def designs_to_probe(self) -> Array:
        """Of a front, its ends and its middle."""
        designs = self.outlook.designs
        if self.outlook.risk is None or not self.dimensions:
            return designs[:0]
        return designs[list(dict.fromkeys([0, len(designs) - 1, len(designs) // 2]))][len(self.probed) : _MOST_PROBED]

    @cached_property
    def probes_a_design(self) -> int:
        risk = self.outlook.risk
        return 0 if risk is None else len(self.probes) + len(value_probes(self.knowledge.inputs, risk))

    @property
    def owed(self) -> int:
        """Runs, before a verdict is earned."""
        return (
            len(self.designs_to_probe) * self.probes_a_design
            + FOLLOW_UPS * len(self.leads)
            + sum(count for _, count in self.tests_owed)
        )

    @property
    def reserve(self) -> int:
        """Runs to keep back for a verdict: the probes with their follow-ups, and the tests twice over."""
        leads = (1 if self.probes.are_drawn else _MOST_LEADS) if len(self.designs_to_probe) else len(self.leads)
        return len(self.designs_to_probe) * self.probes_a_design + FOLLOW_UPS * leads + 2 * self.all_tests

    @property
    def unseen_risk(self) -> float:
        """That of a flat way to fail which the probes could have missed."""
        return float(self.probed[:, -1].min()) if len(self.probed) else 0.0

    @property
    def lack(self) -> str:
        """Why a verdict is not earned."""
        lacks = ["tested on the limit state"] * bool(self.tests_owed)
        lacks += ["probed for other ways to fail"] * bool(len(self.designs_to_probe) or self.leads)
        return f"The budget ended before the fit had been {' and '.join(lacks)}."

    @property
    def sentence(self) -> str:
        runs = len(np.unique(self.knowledge.surrogate.observations.true.rows, axis=0))
        told = f"This rests on a fit of {runs:,} runs, which foresaw the last {self.tests_passed} on the limit state"
        told += "s" * (len(self.outlook.tests) > 1)
        if probed := len(self.probed):
            where = f", at {probed} of the designs," if len(self.outlook.designs) > 1 else ""
            told += (
                f", and on {probed * self.probes_a_design} probes{where} for other ways to fail, down to a risk of "
                f"{self.unseen_risk:.2g}"
            )
            if self.probes.are_drawn:
                told += f", which find one with a flat border at {self.probes.confidence:.0%} confidence"
        return f"{told}."
