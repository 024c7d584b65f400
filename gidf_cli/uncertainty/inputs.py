"""The uncertain inputs together: a law for each component, and a Gaussian copula."""

from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.base.layout import Layout
from gidf_cli.uncertainty.laws import Focal, Law
from gidf_cli.uncertainty.samplers import SAMPLERS


@dataclass(frozen=True, eq=False)
class Inputs:
    layout: Layout
    laws: tuple[Law | Focal, ...]
    correlated: tuple[int, ...] = ()
    cholesky: Array | None = None
    """Of the correlation matrix of the components in `correlated`."""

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

    def from_unit(self, unit: Array) -> Array:
        points = np.array(unit)
        if self.cholesky is not None:
            from scipy.special import ndtr, ndtri

            mixed = np.einsum("ij,kj->ik", ndtri(unit[:, self.correlated]), self.cholesky)
            points[:, self.correlated] = ndtr(mixed).clip(2.0**-54, 1 - 2.0**-53)
        for i, law in enumerate(self.laws):
            with np.errstate(all="ignore"):
                points[:, i] = values = law.quantile(np.ascontiguousarray(points[:, i]))
            if not np.isfinite(values).all():
                raise RunError(f"The law of {self.layout.columns[i]} gave a value that is not finite. Check it.")
        return points

    def support(self, unit: Array) -> Array:
        """Values of bounded inputs, for a search. The closed unit cube reaches all that they can take."""
        points = np.empty(unit.shape)
        for i, law in enumerate(self.laws):
            if isinstance(law, Focal):  # a light element needs as much room as a heavy one
                order = np.argsort(law.lows + law.highs)
                law = Focal(law.lows[order], law.highs[order], np.full(len(order), 1 / len(order)))
            points[:, i] = np.clip(law.quantile(np.ascontiguousarray(unit[:, i])), law.low, law.high)
        return points

    def draw(self, count: int, rng: np.random.Generator, method: str = "random") -> Array:
        return self.from_unit(SAMPLERS[method](count, self.size, rng))
