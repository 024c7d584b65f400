"""The fit of one output from all that its runs gave: values and gradients, at each fidelity from the coarsest up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.fits.contradiction import contradictions
from gidf_cli.fits.kriging import Kriging
from gidf_cli.fits.layered import Guide, Layered
from gidf_cli.fits.noise import Noise
from gidf_cli.fits.output import Form, OutputFit, Sites, fitted, likeliest_form, plateaus
from gidf_cli.fits.potential import Field, Gradients, Potential, tuned, unlikeliness
from gidf_cli.fits.warps import Warp, best_warp, plain

_LEAST_GRADIENTS = 4  # runs: two show a curvature, and two more its error
_FRESH_STEPS, _FURTHER_STEPS = 40, 15
_TUNING_ROWS = 120  # the latest. Each holds a whole gradient


@dataclass(frozen=True, eq=False)
class Level:
    """The runs of one fidelity that succeeded."""

    sites: Sites
    y: Array
    derivatives: Sequence[Array] = ()
    """For each scaling, as (runs, axes). One that is missing is NaN."""
    variables: Sequence[Sequence[int]] = ()
    """The axes of each of the model's variables."""

    def on(self, scaling: int) -> "Level":
        """With that scaling alone."""
        sites = replace(self.sites, scalings=self.sites.scalings[scaling : scaling + 1])
        return replace(self, sites=sites, derivatives=self.derivatives[scaling : scaling + 1])

    def gradients(self, scaling: int) -> Gradients:
        x, centred = self.sites.scalings[scaling], self.sites.centred
        return Gradients(x, self.derivatives[scaling], (x[:, :centred] ** 2).sum(axis=1) / max(centred, 1))

    @property
    def has_gradients(self) -> bool:
        """Those of a clipped output are of no use: they are 0 wherever it is clipped."""
        is_smooth = np.ptp(self.y) > 0 and not plateaus(self.y).any()
        return bool(self.derivatives and is_smooth and self.gradients(0).is_whole.sum() >= _LEAST_GRADIENTS)


class _Shape(NamedTuple):
    """What the gradients decide."""

    scaling: int
    warp: Warp
    field: Field


def _less_guide(derivatives: Array, below: Array | None) -> tuple[Array, float]:
    """What the gradients of the level below leave unexplained, and their factor by least squares."""
    if below is None:
        return derivatives, 0.0
    rho = float(np.nansum(derivatives * below) / (np.nansum(below**2 + 0 * derivatives) or 1))
    return derivatives - rho * below, rho


def _tried(level: Level, scaling: int, below: Array | None, start: Field | None) -> tuple[float, _Shape]:
    """The likeliest warp and field on one scaling, by turns. The deviance is for the first scaling."""
    every = level.gradients(scaling)
    rows = np.flatnonzero(every.is_whole)[-_TUNING_ROWS:]
    table, y, below = every[rows], level.y[rows], None if below is None else below[rows]
    axes = np.flatnonzero(table.axes & (table.derivatives != 0).any(axis=0))
    field = start or Field.usual(table.x.shape[1])
    with np.errstate(all="ignore"):
        stretching = np.nansum(np.log(table.derivatives[:, axes] / level.derivatives[0][rows][:, axes]))

    def latent(warp: Warp) -> Gradients:
        return replace(table, derivatives=_less_guide(table.derivatives * warp.derivative(y)[:, None], below)[0])

    def deviance(warp: Warp) -> float:
        return unlikeliness(latent(warp), axes, white) - len(axes) * np.log(warp.derivative(y)).sum() + warp.price

    for steps in [_FURTHER_STEPS] if start else [_FRESH_STEPS, _FURTHER_STEPS]:
        white = field.whitening(table)
        warp = plain(level.y) if level.sites.is_noisy or not len(axes) else best_warp(level.y, deviance)
        field = tuned(field, latent(warp), steps)
    white = field.whitening(table)
    return deviance(warp) - stretching, _Shape(scaling, warp, field)


def _likeliest_shape(level: Level, below: Array | None, form: Form | None) -> _Shape:
    """Each scaling starts afresh, and the last shape goes on from where it was."""
    found = [_tried(level, scaling, below, None) for scaling in range(len(level.derivatives))]
    if form and form.field and len(form.field.lengths) == level.derivatives[0].shape[1] and form.scaling < len(found):
        found.append(_tried(level, form.scaling, below, form.field))
    return min(found, key=lambda pair: pair[0])[1]


def _from_values(level: Level, guide: Guide | None, form: Form | None, is_tuned: bool) -> OutputFit:
    form = None if form is None or form.field else form
    if guide is None:
        return fitted(level.sites, level.y, form, is_tuned)
    (x,) = level.sites.scalings
    fit = fitted(replace(level.sites, scalings=[guide.beside(x, guide.below.at(x))], guides=1), level.y, form, is_tuned)
    return replace(fit, process=Layered(fit.process.y, cast(Kriging, fit.process), guide))


def _from_gradients(level: Level, guide: Guide | None, form: Form | None, is_tuned: bool) -> OutputFit:
    below = guide.below.tangent(level.sites.scalings[0], False) if guide else None
    slopes = None if below is None else below.mean_gradient
    is_tuned = is_tuned and form is not None and form.field is not None
    if is_tuned and form and form.field:
        scaling, warp, field = form.scaling, form.warp, form.field
    else:
        scaling, warp, field = _likeliest_shape(level, slopes, form)
    table, latent = level.gradients(scaling), warp.forward(level.y)
    derivatives, whole = table.derivatives * warp.derivative(level.y)[:, None], table.is_whole
    wrong = tuple(contradictions(table.x[whole], latent[whole], derivatives[whole], level.variables))
    derivatives[:, [axis for own in wrong for axis in own.axes]] = np.nan
    if not np.isfinite(derivatives[whole]).any():
        return replace(_from_values(level, guide, form, is_tuned), contradicted=wrong)
    derivatives, rho = _less_guide(derivatives, slopes)
    potential, x = Potential.of(field, replace(table, derivatives=derivatives)), table.x
    left = latent - potential.at(x)
    if guide and below:
        left, x = left - rho * below.mean, guide.beside(x, below.mean)
    if not (is_tuned and form):
        # What a potential misses grows with the distance along every axis, and not only along the design's.
        sites = Sites([x], table.x.shape[1], (), level.sites.is_noisy, int(guide is not None), may_warp=False)
        form = likeliest_form(sites, left, replace(form, scaling=0) if form and form.field else None)
    kriging = Kriging.of(form.kernel, x, left)
    return OutputFit(
        replace(form, warp=warp, scaling=scaling, field=field),
        Layered(latent, kriging, guide, potential, rho),
        level.y,
        noise=Noise(kriging) if level.sites.is_noisy else None,
        contradicted=wrong,
    )


def fitted_levels(levels: Sequence[Level], form: Form | None, is_tuned: bool = False) -> OutputFit:
    """Of the last level. Every level takes the scaling of the axes that the first has chosen, from the most runs."""
    *lower, level = levels
    fit = _from_gradients if level.has_gradients else _from_values
    if not lower:
        found = fit(level, None, None if form and form.kernel.guides else form, is_tuned)
        return replace(found, form=replace(found.form, below=None))
    below = fitted_levels(lower, form and form.below, is_tuned)
    form = replace(form, scaling=0) if form and form.below else None
    found = fit(level.on(below.form.scaling), Guide(below.process), form, is_tuned)
    return replace(
        found,
        form=replace(found.form, scaling=below.form.scaling, below=below.form),
        contradicted=below.contradicted + found.contradicted,
        below=below,
    )
