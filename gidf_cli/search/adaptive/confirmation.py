"""How `backed_off` judges a design on the model: each constraint on a fresh sample, with its error and its clearance.

That sample grows until its error costs little. Its difference from the solve's own sample serves as a control variate
for as long as the design moves little, so it is seldom drawn twice.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.refining import look_confidence
from gidf_cli.assess.surfaces.sampling import redrawn, surface_of
from gidf_cli.assess.surfaces.surface import Surface
from gidf_cli.base.arrays import Array
from gidf_cli.search import tuning
from gidf_cli.search.adaptive.clearance import Clearance
from gidf_cli.search.local.backoff import Trial
from gidf_cli.search.local.program import Iterate, Key
from gidf_cli.search.local.solve import Solution
from gidf_cli.stats.outcomes import Outcomes


def per_e_fold(surface: Surface) -> float:
    """How far a statistic moves as its tail shrinks by the factor e, to first order."""
    if not surface.quantity.has_level:
        return 0.0
    if surface.quantity.is_probability:
        return surface.level
    return surface.spread * surface.level * float(np.sqrt(2 * np.pi) * np.exp(ndtri(surface.level) ** 2 / 2))


def _room_for_laws(surface: Surface) -> float:
    """Validation finds the laws at the confidence bound anew, and not quite the same ones."""
    if (guess := surface.quantity.inputs.guess) is None:
        return 0.0
    return tuning.LEANING_ROOM * guess.deviation * (surface.spread if surface.quantity.has_level else 1)


def _deviation_of_one_draw(surface: Surface) -> float:
    """A moment's standard error from n independent samples, times the root of n."""
    size = max(2, len(surface.values) // tuning.ERROR_BATCHES)
    batches = np.random.default_rng(0).choice(surface.values, (tuning.ERROR_BATCHES, size))
    with np.errstate(invalid="ignore", over="ignore"):
        found = surface.quantity.statistic.estimate(Outcomes(batches)).std(ddof=1) * np.sqrt(size)
    return float(np.nan_to_num(found, posinf=0))


@dataclass(frozen=True, eq=False)
class _Measured:
    surface: Surface
    """The solve's own, beside which it was measured."""
    offset: float
    error: float

    def serves(self, surface: Surface) -> bool:
        own = self.surface
        is_still = np.allclose(
            surface.design, own.design, rtol=tuning.HELD, atol=tuning.HELD * np.abs(own.design).min()
        )
        return (
            surface.draw is own.draw and is_still and abs(surface.here - own.here) <= tuning.VARIATE_SERVES * own.spread
        )


@dataclass(frozen=True, eq=False)
class Confirmation:
    """`most` is what the budget allows each replicate of a statistic in all, and `held` what memory does at once.

    With 0, the solve's own sample stands.
    """

    clearance: Clearance
    most: float = 0.0
    held: float = np.inf
    _measured: dict[Key, _Measured] = field(default_factory=dict)

    def _measure(self, iterate: Iterate, key: Key, allowed: float, may_bind: bool) -> _Measured:
        """`allowed` is the error that would cost little.

        The sample stops growing when its error seems small, which flatters it. So that is taken at a look's confidence.
        """
        own = found = iterate.surfaces[key]
        confidence, rng = look_confidence(self.clearance.check.confidence), iterate.program.rng
        (value, error), samples = own.estimate(confidence), own.effort.samples
        left = self.most
        while may_bind and error > allowed and 2 * samples <= (most := min(left, self.held)):
            samples = 2 ** int(
                np.log2(min(samples * tuning.SAMPLE_GROWTH ** (1 + (error > tuning.SAMPLE_GROWTH * allowed)), most))
            )
            found = surface_of(own.quantity, own.design, own.stance, own.effort._replace(samples=samples), rng, found)
            (value, error), left = found.estimate(confidence), left - samples
        if may_bind and allowed > 0 and error > allowed:  # it can only be drawn again
            repeats = int(min((error / allowed) ** 2, left / samples, tuning.MOST_REPEATS))
            estimates = [(value, error), *(redrawn(found, rng).estimate(confidence) for _ in range(repeats))]
            values, errors = np.transpose(estimates)
            value, error = values.mean(), np.linalg.norm(errors) / len(errors)
        return _Measured(own, value - own.here, error if np.isfinite(error) else 0.0)

    def _room(self, clearance: Clearance, surface: Surface, error: float, free: float) -> float:
        """In the units of a statistic. `free` is the least share of a risk to give up."""
        if surface.quantity.inputs.is_certain:
            return 0.0
        if not surface.quantity.has_level:
            return error + clearance.of_value(_deviation_of_one_draw(surface))
        share = clearance.of_risk(surface.level)
        share *= 1 if surface.quantity.statistic.has_exact_interval else tuning.TAIL_MEAN_ERROR
        rise = per_e_fold(surface)
        return min(max(share * rise + error, free * rise), tuning.MOST_GIVEN_UP * rise)

    def shortfalls(self, iterate: Iterate) -> Array:
        """How far past its bound each constraint lies, with no smoothing and with its room."""
        program, prices, size = iterate.program, np.abs(iterate.multipliers), abs(iterate.values[0])
        may_bind = iterate.values[1:] > -tuning.MAY_BIND * iterate.units
        clearance = replace(self.clearance, constraints=max(1, int(may_bind.sum())))
        surfaces = {key: iterate.surfaces[key] for keys in program.keys[1:] for key in keys}
        price = prices @ iterate.effect({key: per_e_fold(own) for key, own in surfaces.items()})[1:]
        free = min(tuning.MOST_FREE, tuning.FREE_SHARE * size / price) if price > 0 and clearance.samples else 0.0
        share = min(tuning.MOST_FREE / 2, tuning.SAMPLING_SHARE * size / price) if price > 0 else tuning.DISCRETE_ERROR
        for key, own in surfaces.items():
            if key not in self._measured or not self._measured[key].serves(own):
                allowed = share * per_e_fold(own) or clearance.of_value(own.spread)
                is_near = any(key in keys for keys, near in zip(program.keys[1:], may_bind) if near)
                self._measured[key] = self._measure(iterate, key, allowed, is_near)
        rows = iterate.given({key: own.here + self._measured[key].offset for key, own in surfaces.items()})
        rooms = {key: self._room(clearance, own, self._measured[key].error, free) for key, own in surfaces.items()}
        rows += iterate.effect({key: room + _room_for_laws(surfaces[key]) for key, room in rooms.items()})
        return np.where(program.is_equality, 0, rows[1:] - program.back_offs)

    def __call__(self, solution: Solution) -> Trial[Iterate]:
        """A constraint that needs no evaluation is met by moving the design onto it."""
        program = solution.iterate.program
        iterate = program.at(solution.unit, solution.iterate)
        is_moved_onto = np.array([not keys for keys in program.keys[1:]], dtype=bool) & (len(program.scales.free) > 0)
        shortfalls = np.where(is_moved_onto, 0, self.shortfalls(iterate))
        is_strict = np.array([c.strict for c in program.criteria.constraints], dtype=bool) & ~is_moved_onto
        is_met = np.where(is_strict, shortfalls < 0, shortfalls <= 0).all() and not solution.violation
        return Trial(iterate, replace(Solution.of(iterate), ending=solution.ending), shortfalls, bool(is_met))
