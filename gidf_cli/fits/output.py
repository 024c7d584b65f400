"""The fit of one output: kriging of a warp of it, on plain or logarithmic axes, in whichever form is likeliest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.fits.censoring import boundary, with_inequalities
from gidf_cli.fits.contradiction import Contradiction
from gidf_cli.fits.kernel import Groups, Kernel, deviance, tuned, whitening
from gidf_cli.fits.kriging import Kriging
from gidf_cli.fits.noise import Noise
from gidf_cli.fits.potential import Field
from gidf_cli.fits.process import Process
from gidf_cli.fits.warps import Warp, likeliest_warp, plain

_TUNING_ROWS = 240  # each step costs rows^3; all rows are used once the kernel is tuned
_FRESH_STEPS, _FURTHER_STEPS = 25, 12
_CONTEST_GROWTH = 1.35  # of the rows, after which every form is tried again
_MOST_SPLITS, _SPLITS_TRIED = 2, 4  # axes that become terms of their own, each as slow as a whole kernel; and tries
_ROWS_TO_SPLIT = 8  # for each axis. With fewer, nearly any structure fits
_CONTRADICTION = 0.1  # of the spread: how far inside its limit a fit may put a row that was on it
_FARTHEST_ERROR = 7.0  # e-folds: a factor of a thousand, which no margin of a design survives
_EXACT = 1e-4  # of the output's spread: a fit whose left-out residuals are smaller has nothing to gain from a contest
_PLATEAU_SHARE, _LEAST_ON_PLATEAU = 0.2, 3  # of the rows, at the least or the greatest value: it is clipped there


@dataclass(frozen=True, eq=False)
class Form:
    kernel: Kernel
    warp: Warp
    scaling: int = 0
    """Which of the scalings of the axes it takes."""
    chosen_at: int = 0
    """The count of rows at the last contest."""
    field: Field | None = None
    """Of its gradients, if it has them."""
    below: "Form | None" = None
    """That of the coarser level which it rests on."""

    @property
    def name(self) -> str:
        return "additive Gaussian process" if self.kernel.groups else "Gaussian process"


@dataclass(frozen=True, eq=False)
class Sites:
    """Where the rows lie, and which forms may be tried on them."""

    scalings: Sequence[Array]
    """Each is (rows, axes)."""
    centred: int = 0
    groups: Groups = ()
    is_noisy: bool = False
    guides: int = 0
    """As the kernel has them."""
    may_warp: bool = True

    def __getitem__(self, rows: Array) -> "Sites":
        return replace(self, scalings=[x[rows] for x in self.scalings])


@dataclass(frozen=True, eq=False)
class OutputFit:
    """`process` is of the latent value, which `back` turns into the output."""

    form: Form
    process: Process
    y: Array
    limits: tuple[float, float] = (-np.inf, np.inf)
    """Where the output is clipped."""
    is_binary: bool = False
    """Whether it takes only its two limits, the upper where the latent value is positive."""
    noise: Noise | None = None
    contradicted: tuple[Contradiction, ...] = ()
    """Derivatives that it has left out."""
    below: "OutputFit | None" = None
    """That of the next coarser level."""

    @property
    def terms(self) -> int:
        """Kernel values behind one value."""
        own = len(self.y) * (len(self.form.kernel.parts) + (self.form.field is not None))
        return own + (self.below.terms if self.below else 0)

    def back(self, latent: Array) -> Array:
        if self.is_binary:
            return np.where(latent > 0, *self.limits[::-1])
        values = self.form.warp.back(latent)
        return values.clip(*self.limits) if self.limits != (-np.inf, np.inf) else values

    def moved(self, mean: Array, error: Array | float) -> Array:
        """The output at a latent value that is off by an error.

        A warp makes that error exponential. It would let an output that is only round-off, as on a neutral axis, claim
        any size at all, so it ends a fixed factor beyond both the rows and the fit's own value.
        """
        if self.form.warp.kind == "plain":
            return self.back(mean + error)
        low, high = np.minimum(mean, self.process.y.min()), np.maximum(mean, self.process.y.max())
        return self.back(np.clip(mean + error, low - _FARTHEST_ERROR, high + _FARTHEST_ERROR))

    def surprises(self, y: Array, mean: Array, deviation: Array) -> Array:
        """Standardised residuals of new rows. A row at a limit misses only by how far the fit puts it inside."""
        sides = 1 * (y >= self.limits[1]) - (y <= self.limits[0])
        latent = 0 * y if self.is_binary else self.form.warp.forward(y.clip(*self.limits))
        with np.errstate(all="ignore"):
            found = np.where(np.isnan(latent) & ~np.isnan(y), np.inf, (latent - mean) / (deviation + 1e-300))
            return np.where(sides * found < 0, 0, found)

    @cached_property
    def left_out_rms(self) -> float:
        """In the output's units."""
        return float(np.sqrt(np.mean((self.back(self.process.y - self.process.left_out()[0]) - self.y) ** 2)))


def _improved(form: Form, sites: Sites, y: Array, steps: int, may_warp: bool = True) -> tuple[float, Form]:
    """The likeliest warp for the form's kernel, and then a likelier kernel for that warp."""
    x, kernel = sites.scalings[form.scaling], replace(form.kernel, centred=sites.centred, guides=sites.guides)
    warp = plain(y)
    if may_warp and sites.may_warp and not sites.is_noisy:  # a warp would skew the noise
        warp = likeliest_warp(y, whitening(kernel.between(x, x), kernel.nugget))
    unlikeliness, kernel = tuned(kernel, x, warp.forward(y), steps, sites.is_noisy)
    return unlikeliness + warp.log_jacobian(y) + warp.price, replace(form, kernel=kernel, warp=warp)


def _likeliest_split(form: Form, sites: Sites, y: Array) -> Kernel | None:
    """The kernel with one more axis as a term of its own, if that is likelier as it stands."""
    kernel, x, latent = form.kernel, sites.scalings[form.scaling], form.warp.forward(y)
    rest, *others = kernel.groups or [tuple(range(x.shape[1] - sites.guides))]
    if (
        len(y) < _ROWS_TO_SPLIT * x.shape[1]
        or len(rest) < 2
        or len(others) >= _MOST_SPLITS
        or kernel.groups == sites.groups != ()
    ):
        return None
    bending = sorted(rest, key=lambda axis: kernel.lengths[axis])[:_SPLITS_TRIED]
    splits = [replace(kernel, groups=(tuple(i for i in rest if i != axis), *others, (axis,))) for axis in bending]
    best = min(
        [kernel, *splits], key=lambda own: deviance(own.logarithms, own, x, (latent - latent.mean()) / latent.std())[0]
    )
    return None if best is kernel else best


def _contest(sites: Sites, y: Array, holder: list[tuple[float, Form]]) -> Form:
    """Starts from a tame function on each scaling, a parabola and a wavy one.

    The best then tries a rough kernel and additive ones.
    """
    axes, found = sites.scalings[0].shape[1], list(holder)
    tame, wavy = Kernel.of(axes, 1.5, 10, 1, 1e-5), Kernel.of(axes, 0.25, 0.1, 0.01, 0.1 if sites.is_noisy else 1e-4)
    for scaling in range(len(sites.scalings)):
        _, form = _improved(Form(tame, Warp(), scaling), sites, y, _FURTHER_STEPS)
        found.append(_improved(form, sites, y, _FRESH_STEPS))
    found.append(_improved(Form(Kernel.of(axes, 1.5, 100, 100), Warp()), sites, y, _FRESH_STEPS, False))
    best = min(found, key=lambda pair: pair[0])[1]
    found.append(_improved(replace(best, kernel=wavy), sites, y, _FRESH_STEPS, False))
    best = min(found, key=lambda pair: pair[0])[1]
    other = replace(best.kernel, smooth=not best.kernel.smooth)
    found.append(_improved(replace(best, kernel=other), sites, y, _FRESH_STEPS))
    if sites.groups and best.kernel.groups != sites.groups:
        additive = replace(Kernel.of(axes, 0.4, 0.1, 0.01, 1e-5), groups=sites.groups)
        found.append(_improved(Form(additive, Warp(), best.scaling), sites, y, _FRESH_STEPS, False))
    best = min(found, key=lambda pair: pair[0])[1]
    if split := _likeliest_split(best, sites, y):
        found.append(_improved(replace(best, kernel=split), sites, y, _FRESH_STEPS))
    return min(found, key=lambda pair: pair[0])[1]


def _tuning_rows(y: Array) -> Array:
    """Spread over all the rows and denser among the later, which were placed with care. The extremes bound a warp."""
    spread = (np.linspace(0, 1, _TUNING_ROWS) ** 0.6 * (len(y) - 1)).astype(int)
    return np.unique([*spread, y.argmin(), y.argmax()]) if len(y) > _TUNING_ROWS else np.arange(len(y))


def _is_exact(form: Form, sites: Sites, y: Array) -> bool:
    latent = form.warp.forward(y)
    return bool(
        np.abs(Kriging.of(form.kernel, sites.scalings[form.scaling], latent).left_out()[0]).max()
        < _EXACT * latent.std()
    )


def likeliest_form(sites: Sites, y: Array, earlier: Form | None) -> Form:
    count, axes, rows = len(y), sites.scalings[0].shape[1], _tuning_rows(y)
    sites, y, holder = sites[rows], y[rows], []
    if not np.ptp(y):
        return Form(Kernel.of(axes, 1, 1, 1), plain(y))
    if earlier and len(earlier.kernel.lengths) == axes and earlier.scaling < len(sites.scalings):
        holder = [_improved(earlier, sites, y, _FURTHER_STEPS)]
        if count < _CONTEST_GROWTH * earlier.chosen_at or _is_exact(holder[0][1], sites, y):
            return holder[0][1]
    return replace(_contest(sites, y, holder), chosen_at=count)


def binary_fit(sites: Sites, y: Array) -> OutputFit:
    """Of an output that takes two values."""
    found = [boundary(x, y == y.max()) for x in sites.scalings]
    scaling = int(np.argmax([score for score, _ in found]))
    kriging = found[scaling][1]
    return OutputFit(Form(kriging.kernel, Warp(), scaling), kriging, y, (y.min(), y.max()), is_binary=True)


def plateaus(y: Array) -> Array:
    """Whether the output is clipped at its least value, and at its greatest."""
    counts = np.unique(y, return_counts=True)[1]
    return np.asarray((counts[[0, -1]] >= max(_LEAST_ON_PLATEAU, _PLATEAU_SHARE * len(y))) & (len(counts) > 1))


def fitted(sites: Sites, y: Array, form: Form | None, is_tuned: bool = False, may_clip: bool = True) -> OutputFit:
    """`form` is that of the last fit. If it `is_tuned` to these very rows, it is taken as it stands."""
    levels, is_flat = np.unique(y), plateaus(y) & (may_clip and not sites.is_noisy)
    if len(levels) == 2 and is_flat.any():
        return binary_fit(sites, y)
    low, high = np.where(is_flat, levels[[0, -1]], [-np.inf, np.inf]).tolist()
    sides = 1 * (y >= high) - (y <= low)
    free = np.flatnonzero(sides == 0)
    if len(free) <= 2 * (sites.scalings[0].shape[1] + 1) or not np.ptp(y[free]):
        free = np.arange(len(y))  # until the rows off a plateau can show a slope, those on it help to tune the kernel
    if not (is_tuned and form):
        form = likeliest_form(sites[free], y[free], form)
        if not np.isfinite(form.warp.forward(levels)).all():  # a plateau lies beyond the warp's pole
            form = _improved(form, sites[free], y[free], _FURTHER_STEPS, may_warp=False)[1]
    x, latent = sites.scalings[form.scaling], form.warp.forward(y)
    kriging = Kriging.of(form.kernel, x[free], latent[free])
    if sides.any():
        kriging = with_inequalities(kriging, x, latent, sides)[1]
        if (sides * (latent - kriging.at(x)) > _CONTRADICTION * latent.std()).any():  # a step up to it, and no clipping
            return fitted(sites, y, form, is_tuned, may_clip=False)
    return OutputFit(form, kriging, y, (low, high), noise=Noise(kriging) if sites.is_noisy else None)
