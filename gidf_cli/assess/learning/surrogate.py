"""The fits of a model's own outputs, with the formulas applied afterwards: a `Source` that knows its own error."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from gidf_cli.assess.learning.axes import Axes
from gidf_cli.assess.learning.observations import Element, Observations
from gidf_cli.assess.surfaces.predictor import FAILURE, Grid, Series
from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, slices
from gidf_cli.fits.kriging import Kriging, Separated
from gidf_cli.fits.levels import Level, fitted_levels
from gidf_cli.fits.output import Form, OutputFit, Sites, binary_fit
from gidf_cli.fits.process import as_correlation
from gidf_cli.formula.graph import DESIGN, INPUT, Node, leaf, substitute
from gidf_cli.formula.intervals import Interval, enclose
from gidf_cli.formula.tape import Tape
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.sample import Sample

MOST_ROWS = 1200
"""In one fit, whose cost grows with their cube. Of more, it takes the latest and those nearest the best design."""
_LEAST_TO_GUIDE = 4  # runs of a coarse level
_LEAST_FOR_TANGENT = 5  # designs of a stencil: a gradient costs about four values
_BLOCK_VALUES = 500_000
_HUGE = 1e150  # whose square is still finite


def _kept(rows: Array, remoteness: Array) -> Array:
    age = np.arange(len(rows))[::-1]
    return np.sort(rows[np.lexsort([age, np.where(age < MOST_ROWS // 2, 0, remoteness[rows])])[:MOST_ROWS]])


@dataclass(frozen=True, eq=False)
class Prediction:
    """Of one series at some runs: each element's latent mean and, if they were asked for, its deviation."""

    series: Series
    fits: Mapping[Element, OutputFit]
    designs: Array
    points: Array
    means: dict[Element, Array]
    deviations: dict[Element, Array]

    def given(self, outputs: Mapping[Element, Array]) -> Array:
        return self.series.tape.run((len(self.points),), output=outputs, design=self.designs.T, input=self.points.T)[0]

    def _moved(self, element: Element, deviates: Array | float) -> Array:
        shift = deviates * self.deviations[element] if self.deviations else 0.0
        return self.fits[element].moved(self.means[element], shift)

    def shifted(self, deviates: Array | float = 0.0) -> Array:
        """The greatest value while each element is within so many deviations. For a negative number, the least."""
        elements = self.series.elements
        if not self.deviations:
            return self.given({element: self._moved(element, 0) for element in elements})
        if (tape := self.series.one_sided) is not None:
            ends = {key: self._moved(key[0], key[1] * deviates) for op, _, key in tape.steps if op == "output"}
            return tape.run((len(self.points),), output=ends, design=self.designs.T, input=self.points.T)[0]
        low, high = ({key: self._moved(key, side * np.abs(deviates)) for key in elements} for side in (-1, 1))
        designs, points = self.designs.T, self.points.T
        (found,) = enclose(
            self.series.tape,
            output=Interval(low, high),
            design=Interval(designs, designs),
            input=Interval(points, points),
        )
        return np.where(np.asarray(deviates) > 0, found.high, found.low) + np.zeros(len(self.points))

    def effects(self, deviates: float) -> dict[Element, Array]:
        """How far each element's error moves the series, for each deviation: the steeper chord over so many."""
        outputs, found = {element: self._moved(element, 0) for element in self.means}, {}
        middle = self.given(outputs)
        for element in outputs:
            up, down = (
                side * (self.given(outputs | {element: self._moved(element, side * deviates)}) - middle)
                for side in (1, -1)
            )
            found[element] = np.nan_to_num(np.where(np.abs(up) > np.abs(down), up, down), posinf=0, neginf=0) / deviates
        return found


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`inflation` raises each element's claimed error to that met in runs which the fit had not seen."""

    observations: Observations
    axes: Axes
    centre: Array | None
    """A row of arguments at the best design, near which the fit matters most."""
    origins: list[Array]
    fits: dict[Element, OutputFit]
    inflation: Mapping[Element, float]
    _separated: dict[Sample, dict[Element, Separated]] = field(default_factory=dict)

    @classmethod
    def fitted_to(
        cls,
        observations: Observations,
        axes: Axes,
        centre: Array | None,
        forms: Mapping[Element, Form],
        is_tuned: bool = False,
    ) -> "Surrogate":
        origins = [axes.origin(centre, scaling) for scaling in axes.scalings]
        scalings = [axes.of(observations.rows, scaling, origins[scaling]) for scaling in axes.scalings]
        centred = 0 if centre is None else axes.split
        sites = Sites(scalings, centred, axes.groups, axes.arguments.is_noisy)
        remoteness, failed = (scalings[-1][:, :centred] ** 2).sum(axis=1), observations.failed
        kept = [_kept(np.flatnonzero(observations.levels == own), remoteness) for own in np.unique(observations.levels)]
        sound = [own[~failed[own]] for own in kept]
        sound = [own for own in sound[:-1] if len(own) >= _LEAST_TO_GUIDE] + sound[-1:]

        def level(k: int, rows: Array) -> Level:
            if observations.gradients is None:
                return Level(sites[rows], observations.values[rows, k])
            given = observations.rows[rows], observations.gradients[k, rows]
            derivatives = [axes.derivatives(*given, scaling) for scaling in axes.scalings]
            return Level(sites[rows], observations.values[rows, k], derivatives, list(axes.variables.values()))

        fits = {
            element: fitted_levels([level(k, rows) for rows in sound], forms.get(element), is_tuned)
            for k, element in enumerate(observations.elements)
        }
        if failed[kept[-1]].any():  # a coarse level's failure says nothing of the design
            verdicts = binary_fit(sites[kept[-1]], failed[kept[-1]].astype(float))
            fits[FAILURE, 0] = replace(verdicts, is_binary=False, limits=(-np.inf, np.inf))
        return cls(observations, axes, centre, origins, fits, {})

    def without(self, rows: Array) -> "Surrogate":
        """The same forms on fewer runs. `rows` is a mask."""
        forms = {element: fit.form for element, fit in self.fits.items()}
        return self.fitted_to(self.observations[~rows], self.axes, self.centre, forms, is_tuned=True)

    @property
    def knows_failures(self) -> bool:
        return (FAILURE, 0) in self.fits

    def series(self, node: Node) -> Series:
        """For a formula of the outputs that were asked for."""
        formulas = self.observations.formulas | {FAILURE: leaf("output", (FAILURE, 0))}
        return Series.of(substitute([node], "output", formulas.__getitem__)[0])

    def sites(self, rows: Array, element: Element) -> Array:
        scaling = self.fits[element].form.scaling
        return self.axes.of(rows, scaling, self.origins[scaling])

    def latent(self, rows: Array, element: Element, with_error: bool) -> tuple[Array, Array | None]:
        """The mean, with the noise that the row's seed picks, and the deviation that the fit claims."""
        fit, x = self.fits[element], self.sites(rows, element)
        mean, deviation = fit.process.with_deviation(x) if with_error else (fit.process.at(x), None)
        if fit.noise is None or self.axes.seed is None:
            return mean, deviation
        x = fit.process.own_sites(x)
        return mean + fit.noise.at(x, rows[:, self.axes.seed]), None if deviation is None else fit.noise.error(
            x, deviation
        )

    def values_at(self, rows: Array) -> Array:
        """As (rows, elements), with no noise."""
        fits = {element: self.fits[element] for element in self.observations.elements}
        return np.column_stack([fit.back(fit.process.at(self.sites(rows, key))) for key, fit in fits.items()])

    def error_covariances(self, rows: Array, element: Element) -> Array:
        """As (levels, rows, rows), with the last level last."""
        return self.fits[element].process.error_covariances(self.sites(rows, element))

    @cached_property
    def levels(self) -> Array:
        """Those that have enough runs to be fitted, from 0 for the coarsest."""
        observations, last = self.observations, len(self.axes.arguments.shares) - 1
        counts = np.bincount(observations.levels[~observations.failed] + last, minlength=last + 1)
        return np.append(np.flatnonzero(counts[:-1] >= _LEAST_TO_GUIDE), last)

    def predict(self, series: Series, designs: Array, points: Array, with_error: bool) -> Prediction:
        """`designs` may be one design for all the points."""
        interrupt.check()
        designs = np.broadcast_to(designs, (len(points), designs.shape[-1]))
        rows, means, deviations = self.axes.arguments.rows(designs, points), {}, {}
        for element in series.elements:
            means[element], deviation = self.latent(rows, element, with_error)
            if deviation is not None:
                deviations[element] = deviation * self.inflation.get(element, 1.0)
        return Prediction(series, self.fits, designs, points, means, deviations)

    # As a `Predictor`

    @property
    def is_noisy(self) -> bool:
        return self.axes.arguments.is_noisy

    def _on_stencil(self, series: Series, grid: Grid, with_error: bool, movers: Array) -> Prediction:
        """From the fit's gradients at the first design."""
        interrupt.check()
        designs, points, moves = grid.designs, grid.points, grid.designs[1:] - grid.designs[0]
        ends = [
            self.axes.arguments.rows(np.broadcast_to(design, (len(points), len(design))), points)
            for design in (designs[0], designs[0] + moves.sum(axis=0))
        ]
        is_moved = (np.append(-2, np.abs(moves).argmax(axis=1))[:, None] == movers).astype(float)
        means, deviations = {}, {}
        for element in series.elements:
            here, there = (self.sites(rows, element) for rows in ends)
            found, steps = self.fits[element].process.tangent(here, with_error), there - here
            means[element] = (found.mean + is_moved @ (found.mean_gradient * steps).T).ravel()
            if with_error:
                variances = found.variance + is_moved @ (found.variance_gradient * steps).T
                deviations[element] = np.sqrt(variances.clip(min=0)).ravel() * self.inflation.get(element, 1.0)
        every = designs.repeat(len(points), axis=0), np.tile(points, (len(designs), 1))
        return Prediction(series, self.fits, *every, means, deviations)

    def on_grid(self, series: Series, grid: Grid, with_error: bool) -> Prediction:
        designs, points = grid.designs, grid.points
        if len(designs) == 1:
            return self.predict(series, designs[0], points, with_error)
        if (
            grid.is_stencil
            and len(designs) >= _LEAST_FOR_TANGENT
            and self.axes.movers is not None
            and not self.is_noisy
        ):
            return self._on_stencil(series, grid, with_error, self.axes.movers)
        return self.predict(series, designs.repeat(len(points), axis=0), np.tile(points, (len(designs), 1)), with_error)

    def error_of_sum(self, series: Series, design: Array, points: Array, weights: Array) -> tuple[float, float]:
        prediction = self.predict(series, design, points, True)
        arguments, variance, total = self.axes.arguments.rows(prediction.designs, prediction.points), 0.0, 0.0
        for element, effects in prediction.effects(1.0).items():
            if (terms := (weights * effects).clip(-_HUGE, _HUGE)).any():
                correlation = as_correlation(self.error_covariances(arguments, element).sum(axis=0))
                variance, total = variance + terms @ correlation @ terms, total + np.abs(terms).sum()
        return float(np.sqrt(max(variance, 0))), float(total)

    def flat_runs(self, series: Series) -> int:
        is_flat = series.elements and not any(np.ptp(self.fits[element].y) for element in series.elements)
        return self.observations.successes if is_flat else 0

    # As a `Source`, which gives NaN where the model is expected to fail

    def _from_latent(self, query: Query, latent: Mapping[Element, Array], designs: Array, points: Array) -> Array:
        outputs = {element: self.fits[element].back(own) for element, own in latent.items()}
        nodes = [self.series(node).tape.nodes()[0] for node in query.series.nodes()]
        values = Query(Tape.of(nodes)).from_outputs(outputs, designs, points)  # type: ignore[arg-type]
        return np.where(latent[FAILURE, 0] > 0, np.nan, values) if self.knows_failures else values

    def _needed(self, query: Query) -> list[Element]:
        used = [element for node in query.series.nodes() for element in self.series(node).elements]
        return list(dict.fromkeys(used + [(FAILURE, 0)] * self.knows_failures))

    def rows(self, query: Query, designs: Array, points: Array) -> Array:
        rows = self.axes.arguments.rows(designs, points)
        latent = {element: self.latent(rows, element, False)[0] for element in self._needed(query)}
        return self._from_latent(query, latent, designs, points)

    @property
    def separates(self) -> bool:
        """Whether many designs on one sample are one product of matrices."""
        arguments = self.axes.arguments
        nodes, split = arguments.tape.nodes(), len(arguments.made.columns)
        is_mixed = any(node.needs & (INPUT if i < split else DESIGN) for i, node in enumerate(nodes))
        is_plain = all(fit.form.kernel.smooth and isinstance(fit.process, Kriging) for fit in self.fits.values())
        return is_plain and not is_mixed and not arguments.is_noisy

    def _separated_block(self, query: Query, designs: Array, sample: Sample) -> Array:
        split, points, arguments = self.axes.split, sample.points, self.axes.arguments
        if sample not in self._separated:
            self._separated.clear()
            rows = arguments.rows(np.broadcast_to(designs[0], (len(points), designs.shape[1])), points)
            self._separated[sample] = {
                element: cast(Kriging, fit.process).separated(split, self.sites(rows, element)[:, split:])
                for element, fit in self.fits.items()
            }
        rows = arguments.rows(designs, points[:1].repeat(len(designs), axis=0))
        latent = {key: self._separated[sample][key].at(self.sites(rows, key)[:, :split]) for key in self._needed(query)}
        return self._from_latent(query, latent, designs[:, None], points[None])

    def blocks(self, query: Query, designs: Array, sample: Sample) -> Iterator[tuple[slice, Array]]:
        for some in slices(len(designs), max(8, _BLOCK_VALUES // len(sample))):
            interrupt.check()
            if self.separates and min(len(sample), len(designs)) > 1:
                yield some, self._separated_block(query, designs[some], sample)
                continue
            count = some.stop - some.start
            values = self.rows(query, designs[some].repeat(len(sample), axis=0), np.tile(sample.points, (count, 1)))
            yield some, values.reshape(query.width, count, len(sample))

    def statistics(self, query: Query, designs: Array, sample: Sample) -> Array:
        return np.vstack([query.reduce(values, sample) for _, values in self.blocks(query, designs, sample)])

    @property
    def terms(self) -> int:
        """Kernel values behind one value of every output."""
        return sum(fit.terms for fit in self.fits.values())
