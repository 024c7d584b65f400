import csv
import time
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

from gidf_cli import api

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
UNIT = {"dist": "uniform", "bounds": [0, 1]}
SMALL = """
seed = 1
[design]
d = { bounds = [0, 1] }
[uncertain]
u = { dist = "uniform", bounds = [0, 1] }
[objectives]
quantiles = [0.1, 0.9]
[sampling]
samples = 8
[optimizer]
method = "ga"
population = 6
generations = 3
front_size = 3
[validation]
samples = 12
[model]
"""


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(dedent(text), encoding="utf-8")
    return path


def sets(**changes):
    """`sets(model__n=2)` is --set model.n=2."""
    return [word for key, value in changes.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]


def run(command, model=None, function=None, **settings):
    function, settings = (model, settings) if callable(model) else (function, settings | {"model": model})
    return api.run(api.from_dict({"seed": 1} | settings, function), command)


def shipped(name, command="optimize", **changes):
    return api.run(api.load(CONFIGS / f"{name}.toml", {k.replace("__", "."): v for k, v in changes.items()}), command)


def table_bytes(folder):
    """Each table as it was written, but for the seconds that evaluations took."""
    found = {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}
    if "evaluations.csv" in found:
        rows = csv.DictReader(found["evaluations.csv"].decode().splitlines())
        found["evaluations.csv"] = [row | {"seconds": ""} for row in rows]
    assert found
    return found


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def columns(table, *names):
    return np.column_stack([table[name] for name in names])


NORMAL = {"dist": "normal", "mean": 0, "std": 1}


def analysed(report, model, **settings):
    """Each entry's value and interval."""
    table = run("analyze", model, **settings | {"analyze": {"report": report} | settings.get("analyze", {})}).tables[
        "analysis"
    ]
    return {
        name: (value, low, high)
        for name, value, low, high in zip(*(table[key] for key in ("name", "value", "lo", "hi")))
    }


def refusal(**settings):
    with pytest.raises(api.InputError) as refused:
        api.from_dict(settings)
    return str(refused.value)
