"""Formulas handed over as a Python function, so that gidf sees a black box. It counts its own calls."""

import numpy as np

_NAMES = {name: getattr(np, name) for name in "sin cos tan tanh exp log sqrt abs where floor ceil pi".split()}  # noqa: SIM905


def _over_components(function):
    return lambda *values: function(np.broadcast_arrays(*values) if len(values) > 1 else values[0], axis=0)


_NAMES |= {name: _over_components(getattr(np, name)) for name in ("sum", "mean", "prod", "min", "max")}
_NAMES |= {"minimum": _NAMES["min"], "maximum": _NAMES["max"]}


class BlackBox:
    """Python evaluates the formulas, with a vector's components along the first axis. gidf's compiler plays no part."""

    def __init__(self, model):
        self.formulas = {
            name: compile(text.replace("^", "**"), name, "eval") for name, text in model["formulas"].items()
        }
        self.constants = {name: np.array(value)[..., None] for name, value in model.get("constants", {}).items()}
        self.calls = 0

    def __call__(self, **variables):
        scope = _NAMES | self.constants | {name: np.transpose(value) for name, value in variables.items()}
        rows = len(next(iter(variables.values())))
        self.calls += rows
        with np.errstate(all="ignore"):
            for name, code in self.formulas.items():
                scope[name] = eval(code, scope)
        return {name: np.broadcast_to(scope[name], rows) for name in self.formulas if np.ndim(scope[name]) < 2}


def hidden(settings):
    """The settings without their model, and that model as a black box."""
    return {key: value for key, value in settings.items() if key != "model"}, BlackBox(settings["model"])


def normal(mean=0, std=1, **more):
    return {"dist": "normal", "mean": mean, "std": std, **more}


def lognormal(mean, std, **more):
    return {"dist": "lognormal", "mean": mean, "std": std, **more}


def uniform(low, high, **more):
    return {"dist": "uniform", "bounds": [low, high], **more}
