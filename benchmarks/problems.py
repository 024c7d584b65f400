"""The optimizers' problems, each a black-box Python function with its settings."""

import runpy
import tomllib
from pathlib import Path

import numpy as np

CONFIGS = Path(__file__).parents[1] / "configs"


def mv4(d, u):
    return ((2 * np.pi - u) * np.cos(u - d)).mean(axis=1)


def busy(d, u):
    return sum(i * i % 7 for i in range(1_000_000)) + d[0] + u[0]


def bumps(z, u):
    depth, width, centre = np.array([[0.9, 0.5, 0.8, 0.8], [50, 1, 80, 100], [1, 2.5, 4, 4.2]])
    return 1 - (depth * np.exp(-width * ((z + u)[:, None] - centre) ** 2)).sum(axis=1)


def cantilever(w, t, R, E, X, Y):
    return {
        "stress": 600 * Y / (w * t**2) + 600 * X / (w**2 * t),
        "displacement": 4e6 / (E * w * t) * np.sqrt((Y / t**2) ** 2 + (X / w**2) ** 2),
    }


def absorber(tuning, damping, mass, forcing, detuning, loss):
    """The amplitude of a machine with a tuned absorber. The resonance, and so the tail, moves with the design."""
    own = tuning * detuning
    spring = own**2 + 2j * damping * own * forcing
    machine = 1 - forcing**2 + 2j * loss * forcing - mass * forcing**2 * spring / (spring - forcing**2)
    return (1 + 5 * mass) / np.abs(machine)


def stock(order, demand):
    """The cost of stocking four goods that share a spare supply. It has kinks, and jumps when a van is sent."""
    short = np.maximum(demand - order, 0)
    vans = np.ceil(np.maximum(short.sum(axis=1) - 10, 0) / 25)
    return order @ [1.0, 1.5, 0.7, 2.0] + short @ [2.0, 4.0, 3.0, 3.5] + 30 * vans


def uniform(low, high, **more):
    return {"dist": "uniform", "bounds": [low, high], **more}


def _shipped(name):
    settings = tomllib.loads((CONFIGS / name).read_text())
    return {key: settings[key] for key in ("design", "uncertain", "objectives")}


def problem(name):
    """The function and the experiment's settings."""
    tails = {"quantiles": [0.001, 0.999]}
    if name == "airfoil":
        return runpy.run_path(str(CONFIGS / "airfoil/airfoil.py"))["polar"], _shipped("airfoil/airfoil.toml")
    if name == "cantilever":
        return cantilever, _shipped("cantilever.toml")
    function, design, uncertain, objectives = {
        "mv4": (mv4, {"d": {"bounds": [0, 2 * np.pi], "size": 6}}, {"u": uniform(0, 3, size=6)}, tails),
        "bumps": (bumps, {"z": {"bounds": [0, 5]}}, {"u": uniform(-0.25, 0.25)}, tails),
        "absorber": (
            absorber,
            {"tuning": {"bounds": [0.6, 1.3]}, "damping": {"bounds": [0.01, 0.4]}, "mass": {"bounds": [0.02, 0.3]}},
            {
                "forcing": {"dist": "normal", "mean": 1, "std": 0.08},
                "detuning": {"dist": "normal", "mean": 1, "std": 0.03},
                "loss": uniform(0.01, 0.03),
            },
            {"quantiles": [0.5, 0.99]},
        ),
        "stock": (
            stock,
            {"order": {"bounds": [0, 150], "size": 4}},
            {"demand": {"dist": "lognormal", "mean": [50, 30, 60, 20], "std": [15, 15, 10, 12]}},
            {"quantiles": [0.25, 0.99]},
        ),
    }[name]
    return function, {"design": design, "uncertain": uncertain, "objectives": objectives}
