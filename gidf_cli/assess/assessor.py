"""The one service that estimates and judges designs. Every search and every study that reports a design calls it."""

from dataclasses import replace

import numpy as np

from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.beyond import PROBE_SIZE
from gidf_cli.assess.curves import at_steps, ecdf_steps
from gidf_cli.assess.estimates import Estimator, paired_replicates
from gidf_cli.assess.refining import Refiner, look_confidence
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.vetting import vetted
from gidf_cli.base.arrays import Array
from gidf_cli.base.text import listed
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.query import Query
from gidf_cli.stats.kinds.evidence import EvidenceStatistic
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.resample import Resampler
from gidf_cli.uncertainty.sample import Sample

_MOST_CURVES = 6


class Assessor:
    """`budget` is the evaluations that it may spend, over all its calls, beyond the samples that it is given."""

    def __init__(self, setting: Setting, criteria: Criteria, budget: int = 0) -> None:
        self.setting, self.criteria, self.left = setting, criteria, budget

    def assess(self, designs: Array, sample: Sample, name: str = "validation", paired: bool = False) -> Assessment:
        """Estimates, intervals and verdicts, from a plain sample that played no part in choosing the designs.

        `name` keeps any further samples apart from those of other calls. `paired` asks for replicates.
        """
        setting, criteria = self.setting, self.criteria
        if setting.inputs.doubt is None:
            return vetted(setting, criteria, self.under_best_laws(designs, sample, name, paired))
        from gidf_cli.assess.doubting import covered  # SciPy's optimisers are slow to import

        found = Assessor(setting, criteria).under_best_laws(designs, sample, name, paired)
        found, spent = covered(setting, criteria, designs, found, self.left, name)
        self.left -= spent
        return vetted(setting, criteria, found)

    def under_best_laws(
        self, designs: Array, sample: Sample, name: str = "validation", paired: bool = False
    ) -> Assessment:
        """The same, as if the laws were known."""
        setting, criteria = self.setting, self.criteria
        looks_again = self.left > 0 and bool(criteria.constraints)
        confidences = [setting.confidence, *([look_confidence(setting.confidence)] if looks_again else [])]
        probing = self.left >= PROBE_SIZE * len(designs) and setting.model.cost != "costly"
        estimator = Estimator(setting, criteria, designs, len(sample), confidences, probing)
        self._bound_evidence(estimator)
        curves, replicates = self._first_sample(estimator, sample, paired)
        if estimator.probes:
            self.left -= PROBE_SIZE * len(designs)
        refiner = Refiner(setting, criteria, designs, estimator.estimates(), len(sample), self.left, name)
        found = refiner.refined()
        self.left = refiner.left
        verdicts = criteria.verdicts(found.scores, found.low, found.high)
        return Assessment(
            found.scores,
            found.low,
            found.high,
            found.methods,
            verdicts,
            found.sizes,
            found.needed,
            len(sample),
            curves,
            replicates,
        )

    def _first_sample(
        self, estimator: Estimator, sample: Sample, paired: bool
    ) -> tuple[dict[str, Array], Array | None]:
        """Feed `estimator`, and take the outputs' curves and any replicates from the same values."""
        setting, criteria, designs = self.setting, self.criteria, estimator.designs
        outputs, width = criteria.query.outputs[:_MOST_CURVES], criteria.query.width
        if left_out := criteria.query.outputs[_MOST_CURVES:]:
            setting.remarks.note(f"The curves show the first {_MOST_CURVES} outputs, and not {listed(left_out)}.")
        nodes = criteria.query.series.nodes() + Query.of_outputs(outputs).series.nodes()
        # A kernel stores each series that it is asked for. A journal knows a black box's batches by the whole list.
        asked = list(dict.fromkeys(nodes)) if setting.model.cost == "formula" else nodes
        query = replace(Query.of(asked), thresholds=criteria.query.thresholds)
        steps = ecdf_steps(len(sample))
        curves = {name: np.empty((len(designs), len(steps))) for name in outputs}
        resampler = Resampler.plain(len(sample), setting.rng("validation bootstrap")) if paired else None
        replicates = []
        nothing = [(slice(0, len(designs)), np.empty((0, len(designs), 1)))]
        for some, values in setting.source.blocks(query, designs, sample) if nodes else nothing:
            by_node = {node: Outcomes(series) for node, series in zip(asked, values)}
            outcomes = [by_node[node] for node in nodes]
            for name, own in zip(outputs, outcomes[width:]):
                own.sort(setting.threads)
                curves[name][some] = at_steps(criteria, name, own, steps)
            estimator.take(some, outcomes[:width])
            if resampler is not None:
                for place, row in enumerate(range(some.start, some.stop)):
                    own_values = values[:width, place]
                    replicates.append(
                        paired_replicates(criteria, resampler, designs[row], own_values, estimator.values[row])
                    )
        return curves, np.array(replicates) if paired else None

    def _bound_evidence(self, estimator: Estimator) -> None:
        setting, criteria = self.setting, self.criteria
        if not criteria.has_evidence:
            return
        from gidf_cli.assess.bounding import Bounding  # Numba is slow to import

        method = "certified" if setting.model.cost == "formula" else "optimized"
        if method == "optimized":
            setting.remarks.warn(
                "Belief and plausibility were validated by search, which can miss an extreme. Only formulas "
                "can be certified."
            )
        if setting.inputs.has_chance:
            setting.remarks.warn(
                "Belief and plausibility are estimates here: they are averaged over a sample of the "
                "probabilistic inputs."
            )
        for row, design in enumerate(estimator.designs):
            setting.progress("bounding", row, len(estimator.designs))
            boundings = [Bounding(setting, node, design, method) for node in criteria.query.series.nodes()]
            for i, statistic in enumerate(criteria.query.statistics):
                if isinstance(statistic, EvidenceStatistic):
                    estimator.values[row, i], *ends = boundings[statistic.series].statistic(statistic)
                    estimator.ends[:, :, row, i] = ends
