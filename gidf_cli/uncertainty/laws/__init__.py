"""The laws that `dist` can name."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from gidf_cli.base.errors import InputError, suggest
from gidf_cli.uncertainty.law import Family, Law, require_positive
from gidf_cli.uncertainty.laws import by_moments, normal
from gidf_cli.uncertainty.laws.from_scipy import scipy_families
from gidf_cli.uncertainty.laws.textbook import SPELLINGS
from gidf_cli.uncertainty.laws.truncated import truncated
from gidf_cli.uncertainty.laws.uniform import uniform

FAMILIES: dict[str, Family] = {
    "normal": normal.NORMAL,
    "gaussian": normal.NORMAL,
    "lognormal": normal.LOGNORMAL,
    "gumbel": by_moments.GUMBEL,
    "weibull": by_moments.WEIBULL,
    "frechet": by_moments.FRECHET,
    "gamma": by_moments.GAMMA,
    "beta": by_moments.BETA,
    "triangular": by_moments.TRIANGULAR,
    "uniform": by_moments.UNIFORM,
    "exponential": by_moments.EXPONENTIAL,
}
_IN_SCIPY_TOO = ("gamma", "beta", "uniform")
SYNONYMS = {"loc": "location", "mu_log": "mu", "sigma_log": "sigma", "meanlog": "mu", "sdlog": "sigma"}
_SHAPES = {"alpha": "a", "beta": "b"}
_FROM_ZERO = {"weibull_min": by_moments.WEIBULL, "lognorm": normal.LOGNORMAL, "invweibull": by_moments.FRECHET}


def _family(name: str, parameters: Mapping[str, float]) -> Family:
    """A name that SciPy has too means SciPy's parameters, unless moments are given."""
    has_moments = bool({"mean", "std", "cov", "half_width"} & parameters.keys())
    if name in FAMILIES and (has_moments or name not in _IN_SCIPY_TOO):
        return FAMILIES[name]
    if name == "beta":
        return by_moments.BETA_BY_SHAPES
    if (family := scipy_families().get(name)) is None:
        raise InputError(f'there is no law "{name}".{suggest(name, [*FAMILIES, *scipy_families()])}')
    if not has_moments or "scale" not in family.optional:
        return family
    if name in _FROM_ZERO and not set(family.required) & parameters.keys():
        return _FROM_ZERO[name]
    return Family(partial(by_moments.placed, name), ("mean", "std", *family.required))


def _spelt(name: str, parameters: Mapping[str, float]) -> tuple[Family, dict[str, float]]:
    """The family whose parameters these are, or else the one that they come nearest to."""
    offered = [(_family(name, parameters), dict(parameters))]
    renamed = {SYNONYMS.get(key, key): value for key, value in parameters.items()}
    if len(renamed) == len(parameters):
        offered += [(family, renamed) for family in SPELLINGS.get(name, ())]
        if name == "beta":
            offered.append((by_moments.BETA_BY_SHAPES, {_SHAPES.get(k, k): v for k, v in parameters.items()}))

    def misfit(family: Family, given: dict[str, float]) -> int:
        return len(given.keys() - {*family.required, *family.optional}) + len(family.required - given.keys())

    return min(offered, key=lambda pair: misfit(*pair))


def _with_std(parameters: Mapping[str, float]) -> dict[str, float]:
    """`cov`, the coefficient of variation, is std / |mean|."""
    given = dict(parameters)
    if (cov := given.pop("cov", None)) is None:
        return given
    if "std" in given:
        raise InputError("give std or cov, not both.")
    if not given.get("mean"):
        raise InputError("cov is a share of the mean, so it needs a mean other than 0. Give that, or std.")
    if cov:
        require_positive(cov=cov)
    return given | {"std": cov * abs(given["mean"])}


def _about_its_mean(name: str, parameters: Mapping[str, float], bounds: Sequence[float] | None) -> Law:
    if name not in ("uniform", "triangular"):
        raise InputError('half_width goes with dist = "uniform" or "triangular". Take one of those, or give std.')
    if parameters.keys() != {"mean", "half_width"} or bounds is not None:
        raise InputError("half_width goes with a mean, and with nothing else. Give just those two.")
    mean, reach = parameters["mean"], parameters["half_width"]
    if reach:
        require_positive(half_width=reach)
    if name == "uniform" or not reach:
        return uniform(mean - reach, mean + reach)
    return named(name, {"mode": mean}, (mean - reach, mean + reach))


def _require_parameters(name: str, family: Family, given: Mapping[str, float]) -> None:
    known = [*family.required, *family.optional]
    ways = [" and ".join(own.required) for own in (FAMILIES[name], *SPELLINGS[name])] if name in SPELLINGS else []
    cure = f" It takes {'; or '.join(ways)}." if ways else ""
    faults = [f'the law "{name}" has no parameter "{k}".{cure or suggest(k, known)}' for k in given if k not in known]
    cure = " Add it." if faults or not cure else cure
    faults += [f'the law "{name}" needs "{key}".{cure}' for key in family.required if key not in given]
    if faults:
        raise InputError(*faults)


def named(name: str, parameters: Mapping[str, float], bounds: Sequence[float] | None = None) -> Law:
    """One of `FAMILIES`, or else any law of scipy.stats. One with no spread is a fixed value."""
    if "half_width" in parameters:
        return _about_its_mean(name, parameters, bounds)
    family, given = _spelt(name, _with_std(parameters))
    _require_parameters(name, family, given)
    if given.get("std") == 0 and "mean" in given:
        if bounds is not None and not bounds[0] <= given["mean"] <= bounds[1]:
            raise InputError(f"with no spread it is always {given['mean']:g}, which is outside its bounds. Widen them.")
        return uniform(given["mean"], given["mean"])
    if bounds is None:
        return family.build(**given)
    if not family.has_own_bounds:
        return truncated(family.build(**given), *bounds)
    if not all(map(math.isfinite, bounds)):
        raise InputError(f'the bounds are the range of the law "{name}", so they must be finite.')
    return family.build(**given, low=bounds[0], high=bounds[1])
