"""A front that rests on a fit: the fit's error on evaluations that it never saw, and intervals that include it."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import stdtrit

from gidf_cli.models.shared import Sample
from gidf_cli.search.archive import Scored
from gidf_cli.search.surrogate import Surrogate, SurrogateState
from gidf_cli.studies import fronts
from gidf_cli.studies.job import Job
from gidf_cli.studies.searching import Search
from gidf_cli.studies.validation import Validated, Validator

_POOR = 0.15  # the fit's error, as a share of the spread of the values at the front
_SAMPLES = 100_000


class Fitted:
    def __init__(self, job: Job, search: Search, front: Scored) -> None:
        optimizer, state = cast(Surrogate, search.optimizer), cast(SurrogateState, search.state)
        self.job, self.criteria, self.guides, self.front = job, search.criteria, optimizer.guides, front
        self.fit, self.designs = optimizer.stand_in(state, state.fitted), job.experiment.space.from_unit(front.unit)
        self.sample = search.problem.sample(min(_SAMPLES, self.fit.most_samples), "random", job.rng("fit"))
        self.real, self.predicted = optimizer.trial(state, self.fit)
        # A front without uncertainty has no spread of its own, so the whole space's sets a floor.
        everywhere = np.nan_to_num(self.fit.rows(self.guides.alone, state.unit, state.points))
        self.least_spread = 0.01 * everywhere.std(axis=1) + 1e-9 * np.abs(everywhere).max(axis=1) + 1e-300
        self.misses = np.abs(self.real - self.predicted)
        self.misses[np.isnan(self.real) & np.isnan(self.predicted)] = 0
        self.misses[np.isnan(self.misses)] = np.inf  # a failure that the fit did not foresee, or the reverse
        self.rms = np.sqrt((self.misses**2).mean(axis=1))

    def _names(self) -> list[str]:
        """Each series goes by the first criterion that uses it."""
        statistics = self.criteria.query.statistics
        users = {statistics[i].series: c.name for c in reversed(self.criteria.all) for i in c.statistics}
        return [users.get(series, "") for series in range(len(self.real))]

    def report_error(self) -> None:
        job, names, count = self.job, self._names(), self.real.shape[1]
        blocks = self.fit.blocks(self.guides.alone, self.designs, Sample(self.sample.points[:2000]))
        values = np.concatenate([block for _, block in blocks], axis=1)
        spreads = np.array([own[np.isfinite(own)].std() if np.isfinite(own).any() else 0 for own in values])
        shares = self.rms / np.maximum(spreads, self.least_spread)
        job.tables["fit"] = {
            "series": np.repeat(names, count),
            "model": self.real.ravel(),
            "fit": self.predicted.ravel(),
        }
        job.facts["fit"] = {
            "outputs": {name: {"kind": c.kind, "cross_validated_rms": c.errors} for name, c in self.fit.fits.items()},
            "unseen_evaluations": count,
            "tail_rms": dict(zip(names, self.rms)),
            "relative_error": shares.max(),
            "poor": bool(shares.max() > _POOR),
        }
        kinds = ", ".join(f"{name} by a {chosen.kind}" for name, chosen in self.fit.fits.items())
        job.notes.append(
            f"Fitted {kinds}. On {count} real evaluations that the fit never saw, in the front's tails, its error "
            f"(RMS) is {self.rms[shares.argmax()]:.3g}: {shares.max():.1%} of the spread of the values there."
        )
        if shares.max() > _POOR:
            job.warn(
                f"POOR FIT: the surrogate misses unseen evaluations by more than {_POOR:.0%} of their spread. Do not "
                'trust this front. Raise [optimizer] budget, use method = "adaptive", or set [validation] samples.'
            )

    def report_front(self) -> None:
        job, criteria, confidence = self.job, self.criteria, self.job.experiment.settings.validation.confidence
        errors = stdtrit(self.misses.shape[1], (1 + confidence) / 2) * self.rms
        errors = np.maximum(errors, np.quantile(self.misses, confidence, axis=1, method="higher"))
        low, scores, high = self.fit.ranges(self.designs, self.sample, errors)
        found = Validated(scores, scores, scores, {})
        if not criteria.has_evidence and np.isfinite(scores).all():
            found = Validator(job, criteria, self.sample, self.fit.blocks)(self.designs)
        with np.errstate(invalid="ignore"):
            found = replace(found, low=low + found.low - scores, high=high + found.high - scores)
        # Feasibility is the search's, on its larger Sobol sample, where this sample cannot tell the difference.
        inside = (found.low <= self.front.scores) & (self.front.scores <= found.high)
        found = replace(found, scores=np.where(inside, self.front.scores, found.scores))
        ids = fronts.report_front(job, criteria, self.designs, found, self.front.scores)
        fronts.report_curves(job, ids, found.curves, len(self.sample))
        job.facts["validation"] = {"samples": 0, "confidence": confidence}
        job.warn(
            "These values rest on the surrogate, and their intervals include its measured error. "
            "To check them on the model, set [validation] samples or run gidf reeval."
        )
