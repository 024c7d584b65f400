"""The uncertain inputs together: a law for each component, and a Gaussian copula."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.base.layout import Layout
from gidf_cli.uncertainty.doubt import Doubt, Guess
from gidf_cli.uncertainty.focal import Focal
from gidf_cli.uncertainty.law import Law
from gidf_cli.uncertainty.samplers import SAMPLERS


@dataclass(frozen=True, eq=False)
class Inputs:
    layout: Layout
    laws: tuple[Law | Focal, ...]
    correlated: tuple[int, ...] = ()
    cholesky: Array | None = None
    """Of the correlation matrix of the components in `correlated`."""
    followers: Mapping[int, int] = field(default_factory=dict)
    """Each component that takes its draw from another, with that other: a paired column, or a perfect correlation."""
    groups: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Components that get one sensitivity index together."""
    doubt: Doubt | None = None
    """If some laws were estimated from a few values."""
    guess: Guess | None = None
    """If these are other laws than those that fit best."""

    @property
    def size(self) -> int:
        return len(self.laws)

    @property
    def focal(self) -> dict[int, Focal]:
        return {i: law for i, law in enumerate(self.laws) if isinstance(law, Focal)}

    @property
    def has_chance(self) -> bool:
        """Whether some input is probabilistic, and not fixed."""
        return any(isinstance(law, Law) and law.low < law.high for law in self.laws)

    @property
    def is_certain(self) -> bool:
        """Whether every input is fixed, so that one evaluation tells all about a design."""
        return not self.has_chance and not self.focal

    def _with_laws(self, estimated: Mapping[int, Law]) -> "Inputs":
        return replace(self, laws=tuple(estimated.get(i, law) for i, law in enumerate(self.laws)))

    def under(self, guess: Guess) -> "Inputs":
        """With other laws that the data allow."""
        assert self.doubt is not None
        return replace(self._with_laws(self.doubt.laws(guess)), cholesky=self.doubt.cholesky_at(guess), guess=guess)

    def outermost(self, confidence: float) -> "Inputs":
        """With each estimated input as far out, at every level, as its data allow. They say how far to probe."""
        return replace(self._with_laws(self.doubt.outer_laws(confidence)), doubt=None) if self.doubt else self

    def useful(self, samples: int) -> int:
        """How many of `samples` are worth evaluating."""
        return min(samples, 1) if self.is_certain else samples

    @cached_property
    def varying(self) -> Array:
        """The components that are neither fixed nor followers. Standard normal space has an axis for each."""
        return np.array(
            [i for i, law in enumerate(self.laws) if law.low < law.high and i not in self.followers], dtype=int
        )

    @property
    def axis_names(self) -> list[str]:
        return ["+".join(self.layout.columns[k] for k in self._sharing(i)) for i in self.varying]

    @cached_property
    def indexed(self) -> dict[str, Array]:
        """The axes of each group, and each other axis by itself."""
        found = {name: np.flatnonzero(np.isin(self.varying, own)) for name, own in self.groups.items()}
        grouped = {axis for axes in found.values() for axis in axes.tolist()}
        return {name: np.array([axis]) for axis, name in enumerate(self.axis_names) if axis not in grouped} | found

    @property
    def indexed_axes(self) -> list[Array]:
        return list(self.indexed.values())

    def _sharing(self, component: int) -> list[int]:
        return [component, *(i for i, leader in self.followers.items() if leader == component)]

    def medians(self) -> Array:
        return self.from_unit(np.full((1, self.size), 0.5))[0]

    @cached_property
    def correlation(self) -> Array:
        """Of the Gaussian copula, among the `varying` components."""
        matrix = np.eye(self.size)
        if self.cholesky is not None:
            matrix[np.ix_(self.correlated, self.correlated)] = self.cholesky @ self.cholesky.T
        return matrix[np.ix_(self.varying, self.varying)]

    @cached_property
    def _mixing(self) -> Array:
        return np.linalg.cholesky(self.correlation)

    def correlate(self, deviates: Array) -> Array:
        """Each varying input's own normal score, from independent deviates."""
        return deviates if self.cholesky is None else deviates @ self._mixing.T

    def decorrelate(self, scores: Array) -> Array:
        return scores if self.cholesky is None else np.linalg.solve(self._mixing, scores.T).T

    @cached_property
    def by_score(self) -> tuple[Law | Focal, ...]:
        """Each law in the order that normal scores run through it. A correlation needs its values in rising order."""
        laws = list(self.laws)
        for i in set(self.varying.tolist()) - set(self.correlated):
            sharing = {k: law for k in self._sharing(i) if isinstance(law := self.laws[k], Law)}
            is_paired = all(law.marginal for law in sharing.values())
            if (len(self._sharing(i)) == 1 or is_paired) and all(law.unburied for law in sharing.values()):
                for k, law in sharing.items():
                    laws[k] = law.unburied or law
        return tuple(laws)

    @property
    def buried(self) -> list[str]:
        """The components with rare inner values that no tail leads to."""
        return [
            name
            for name, law in zip(self.layout.columns, self.by_score)
            if isinstance(law, Law) and law.unburied is not None
        ]

    def from_scores(self, scores: Array) -> Array:
        """Points from the normal scores of the `varying` components."""
        columns = np.empty((self.size, len(scores)))
        columns[:] = np.array([law.low for law in self.laws]).reshape(-1, 1)
        for i, own in zip(self.varying, np.ascontiguousarray(scores.T)):
            with np.errstate(all="ignore"):
                for k in self._sharing(i):
                    columns[k] = self._finite(k, self.by_score[k].from_normal(own))
        return columns.T

    def from_normal(self, deviates: Array) -> Array:
        """Points from independent standard normal deviates, by Nataf's transformation. It reaches far tails."""
        return self.from_scores(self.correlate(deviates))

    def _finite(self, component: int, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise RunError(f"The law of {self.layout.columns[component]} gave a value that is not finite. Check it.")
        return values

    def from_unit(self, unit: Array) -> Array:
        points = np.array(unit)
        if self.cholesky is not None:
            from scipy.special import ndtr, ndtri

            mixed = np.einsum("ij,kj->ik", ndtri(unit[:, self.correlated]), self.cholesky)
            points[:, self.correlated] = ndtr(mixed).clip(2.0**-54, 1 - 2.0**-53)
        points[:, list(self.followers)] = points[:, list(self.followers.values())]
        for i, law in enumerate(self.laws):
            with np.errstate(all="ignore"):
                points[:, i] = self._finite(i, law.quantile(np.ascontiguousarray(points[:, i])))
        return points

    def support(self, unit: Array) -> Array:
        """Values of bounded inputs, for a search. The closed unit cube reaches all that they can take."""
        points = np.empty(unit.shape)
        for i, law in enumerate(self.laws):
            if isinstance(law, Focal):  # a light element needs as much room as a heavy one
                order = np.argsort(law.lows + law.highs)
                law = Focal(law.lows[order], law.highs[order], np.full(len(order), 1 / len(order)))
            points[:, i] = np.clip(
                law.quantile(np.ascontiguousarray(unit[:, self.followers.get(i, i)])), law.low, law.high
            )
        return points

    def draw(self, count: int, rng: np.random.Generator, method: str = "random") -> Array:
        return self.from_unit(SAMPLERS[method](count, self.size, rng))
