"""`subject_to` in the studies that look at one output: which constraints they can keep, and how their designs fare."""

from dataclasses import dataclass

from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.assessor import Assessor
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.verdict import Verdict, verdict_of
from gidf_cli.base.arrays import Array, Table, with_columns
from gidf_cli.base.errors import RunError
from gidf_cli.base.text import listed
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.feasible import FeasibleSpace
from gidf_cli.problem.space import DesignSpace


@dataclass(frozen=True, eq=False)
class SideConstraints:
    criteria: Criteria
    """The constraints alone, with what cannot vary written as a formula of the design."""
    space: DesignSpace
    """It keeps those that have no statistic."""

    @classmethod
    def of(cls, setting: Setting, given: Criteria | None, space: DesignSpace) -> "SideConstraints":
        criteria = (
            Criteria.numbered([[], []], [], space.layout, False) if given is None else given.only((), given.constraints)
        )
        criteria = criteria.with_certain_inlined(setting.model.certain_formulas(criteria.query, setting.inputs))
        return cls(criteria, FeasibleSpace.of(space, [c for c in criteria.constraints if not c.statistics]))

    @property
    def with_statistics(self) -> list[Criterion]:
        return [constraint for constraint in self.criteria.constraints if constraint.statistics]

    def warn_of_statistics(self, setting: Setting, command: str) -> None:
        for constraint in self.with_statistics:
            setting.remarks.warn(
                f'{command} does not steer by "{constraint.text}": that is a statistic over the inputs, and '
                f"this search "
                "takes only the extremes of one output within their bounds. The column verdict says which designs "
                "meet it. gidf optimize keeps it, with min(f) and max(f) as objectives."
            )

    def unmet(self) -> RunError:
        texts = listed([f'"{constraint.text}"' for constraint in self.criteria.constraints])
        return RunError(f"No design was found that meets {texts}. Loosen [objectives] subject_to, or widen the bounds.")

    def judged(self, setting: Setting, designs: Array, samples: int, budget: int) -> tuple[Assessment, Verdict | None]:
        """On a fresh sample."""
        sample = setting.draw(samples if self.with_statistics else 1, "constraints")
        found = Assessor(setting, self.criteria, budget).assess(designs, sample, "constraints")
        return found, verdict_of(self.criteria, found, setting.confidence)

    def columns(self, table: Table, found: Assessment) -> Table:
        """`table` with each constraint's value, and the judgements."""
        ends = {"": found.scores, "_lo": found.low, "_hi": found.high}
        values = {c.name + end: own[:, i] for i, c in enumerate(self.criteria.constraints) for end, own in ends.items()}
        return with_columns(
            table, values | {"feasible": self.criteria.violation(found.scores) == 0, "verdict": found.verdicts}
        )
