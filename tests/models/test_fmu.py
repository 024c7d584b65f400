from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from gidf_cli import api
from tests.helpers import table_bytes, write
from tests.models import tank

pytestmark = tank.needs_compiler
STUDY = """
seed = 1
uncertain.rate = { dist = "normal", mean = 1, std = 0.1 }
[model]
fmu = "tank.fmu"
stop_time = 3
output_interval = 0.5
constants.start = 2
parameters.start = "tank.start"
"""


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_each_kind_gives_the_closed_form_from_a_fresh_state(version, kind):
    tank.build(version, kind)
    outputs = 'outputs = { level = {}, instances = {}, history = { variable = "level", all = true } }'
    model = replace(api.load(write("e.toml", STUDY + outputs)).model, attempts=str(Path("attempts").absolute()))
    for rate in (0.5, 1.0):
        found = model.call((), np.array([rate]))
        assert found["history"] == pytest.approx(2 * np.exp(-rate * np.arange(7) / 2), rel=1e-3)
        assert (found["level"], found["instances"]) == (found["history"][-1], 1)
    assert not list(Path("attempts").iterdir())


def test_the_risk_is_right_with_any_number_of_workers(study):
    tank.build()
    write("e.toml", STUDY + '[analyze]\nreport.risk = "prob(level > 0.25)"\nbudget = 40')
    for workers in (1, 2):
        found = study("analyze", "e.toml", "--workers", workers, "--out", workers)
    assert float(found.rows("analysis")[0]["value"]) == pytest.approx(norm.cdf(np.log(8) / 3, 1, 0.1), rel=0.03)
    assert table_bytes("1") == table_bytes("2")


def test_a_refusal_a_crash_and_a_hang_are_failed_evaluations(study):
    tank.build()
    faults = 'uncertain.fault.values = [0, 1.5, 2.5, 3.5]\nuncertain.rate.value = 1\nanalyze.report.m = "median(level)"'
    text = STUDY.replace(STUDY.splitlines()[2], faults) + "timeout = 1\nnoisy = false"
    found = study(
        "bootstrap", write("e.toml", text), "--samples", 40, "--levels", 0.1, "--set", "bootstrap.output=level"
    )
    reasons = {row["fault"]: row["failure"] for row in found.rows("evaluations")}
    assert reasons.pop("0.0") == ""
    assert [word in reasons[key] for key, word in [("1.5", "failed"), ("2.5", "crashed"), ("3.5", "timeout")]] == [
        True
    ] * 3


@pytest.mark.parametrize(
    ("old", "new", "platform", "cure"),
    [
        ("uncertain.rate", "uncertain.rat", None, 'has no parameter "rat". Did you mean "rate"?'),
        ('"tank.start"', '"tank.h0"', None, 'no "tank.h0" to set. Choose from: rate, tank.start, fault.'),
        (
            "stop_time = 3",
            'stop_time = 3\noutputs.h.variable = "levl"',
            None,
            'no number "levl". Did you mean "level"?',
        ),
        ("stop_time = 3", "", None, "Add stop_time"),
        ('"tank.fmu"', '"e.toml"', None, "is no FMU"),
        ("", "", "win32", "has no binary for this system"),
    ],
)
def test_faults_are_named(gidf, old, new, platform, cure):
    tank.build(platform=platform)
    assert cure in gidf("check", write("e.toml", STUDY.replace(old, new)), status=2).err
