"""Gradients and fidelities, from each kind of model to the tables."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from gidf_cli import api
from gidf_cli.assess.learning.probes import Probes
from tests.helpers import run, table_bytes, write

SMALL = """
seed = 1
objectives.minimize = "mean(f)"
design.x = { bounds = [1, 2], size = 3 }
uncertain.u = { dist = "normal", mean = 1, std = 0.1 }
[model]
"""
SOLVER = """
import json, sys
x, u = json.load(open("inputs.json")).values()
f, by_x = u * sum(own**2 for own in x), [2 * u * own for own in x]
by_x[1] *= float(sys.argv[1])
json.dump({"f": f, "gradients": {"f": {"x": by_x, "u": f / u}}}, open("outputs.json", "w"))
open("slopes.csv", "w").write("slope\\n" + "".join(f"{own}\\n" for own in by_x))
"""
DRIVER = """
import sys
words = open(sys.argv[1]).read().split()
x, u = [float(own) for own in words[2:8:2]], float(words[8])
f = u * sum(own**2 for own in x)
slopes = f"[ {' '.join(str(2 * u * own) for own in x)} {f / u} ]" * (words[words.index("ASV_1:f") - 1] == "3")
open(sys.argv[2], "w").write(f"{f} f\\n{slopes}\\n[[ 1 2 ]]")
"""
PROGRAM = 'command = ["{{python}}", "-S", "{{here}}/solver.py", "%s"]\n'
OWN_FILES = 'gradients.f.x = { file = "slopes.csv", column = "slope", all = true }'
WAYS = {
    "outputs.json": PROGRAM % 1 + "gradients = true",
    "own files": PROGRAM % 1 + OWN_FILES,
    "dakota": 'command = ["{{python}}", "-S", "{{here}}/driver.py"]\ninterface = "dakota"\ngradients = true',
}


def checked(gidf, keys, status=0):
    write("solver.py", SOLVER)
    write("driver.py", DRIVER)
    return gidf("check", write("e.toml", SMALL + keys), "--json", status=status)


@pytest.mark.parametrize("way", WAYS)
def test_check_finds_a_programs_gradients_sound(gidf, way):
    found = checked(gidf, WAYS[way]).summary
    assert (found["warnings"], found["notes"][-1].endswith("They agree.")) == ([], True)
    assert any("no gradient by u" in note for note in found["notes"]) == (way == "own files")


def test_check_names_the_component_whose_sign_is_wrong(gidf):
    (warning,) = checked(gidf, PROGRAM % -1 + "gradients = true").summary["warnings"]
    assert "contradict its gradient by x_2." in warning


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        (OWN_FILES.replace("f.x", "f.xx"), 'gradients.f.xx: there is no such variable. Did you mean "x"?'),
        ('fidelity = { name = "n", values = [1, 2], cost = [5, 1] }', "costs must rise"),
        ('fidelity = { name = "n", values = [1, 2], cost = [1] }', "one cost for each"),
        ('fidelity = { name = "u", values = [1, 2], cost = [1, 2] }', '"u" names two things'),
    ],
)
def test_bad_keys_are_refused(gidf, keys, cure):
    assert cure in checked(gidf, PROGRAM % 1 + keys, status=2).err


def test_a_gradient_of_the_wrong_length_is_refused(gidf):
    assert "so it needs 1" in checked(gidf, PROGRAM % 1 + OWN_FILES.replace("f.x", "f.u"), status=1).err


PRICES = np.linspace(1, 3, 12)
SIZING = {
    "design": {"a": {"bounds": [0.5, 3], "size": 12}},
    "uncertain": {"load": {"dist": "lognormal", "mu": 0, "sigma": 0.1}},
    "objectives": {"minimize": {"mass": "sum(a)"}, "subject_to": {"sags": "prob(sag > 30) <= 1e-4"}},
}
LEAST_MASS = np.sqrt(PRICES).sum() ** 2 * np.exp(0.1 * norm.isf(1e-4)) / 30  # by Lagrange's multiplier


def sizing(a, load, sign=1):
    sag = load * (PRICES / a).sum(axis=-1)
    by_a = -np.asarray(load)[..., None] * PRICES / a**2 * np.where(np.arange(12) == 7, sign, 1)
    return {"sag": sag, "gradients": {"sag": {"a": by_a, "load": sag / load}}}


def test_gradients_find_the_optimum_from_fewer_runs_than_differences_would_take_for_three_steps():
    found = run("optimize", {"vectorized": False, "gradients": True}, sizing, optimizer={"budget": 36}, **SIZING)
    assert (found.summary["verdict"]["best"], found.summary["warnings"]) == ("met", [])
    assert LEAST_MASS * 0.999 < found.tables["pareto"]["mass"][0] < LEAST_MASS * 1.01
    runs = found.tables["evaluations"]
    assert runs["d(sag)/d(load)"] == pytest.approx(runs["sag"] / runs["load"])


def test_a_run_whose_values_contradict_a_gradient_names_it_and_does_without():
    model = {"vectorized": False, "gradients": True}
    found = run("optimize", model, lambda a, load: sizing(a, load, -1), optimizer={"budget": 30}, **SIZING)
    assert any("contradict its gradient by a_8:" in warning for warning in found.summary["warnings"])
    sizes = np.array([found.tables["pareto"][f"a_{i + 1}"][0] for i in range(12)])
    assert found.summary["verdict"]["best"] != "met" or norm.sf(np.log(30 / (PRICES / sizes).sum()) / 0.1) < 1.05e-4


def test_a_vectorised_functions_gradients_spare_the_cheap_search_its_differences():
    plain, sound, wrong = (
        run("optimize", {"gradients": given}, lambda a, load, sign=sign: sizing(a, load, sign), **SIZING)
        for given, sign in [(False, 1), (True, 1), (True, -1)]
    )
    for found in (sound, wrong):
        assert found.tables["pareto"]["mass"][0] == pytest.approx(LEAST_MASS, rel=0.01)
        assert any("contradict" in warning for warning in found.summary["warnings"]) == (found is wrong)
    assert sound.summary["evaluations"]["search"] < plain.summary["evaluations"]["search"]


def test_the_chain_rule_reaches_a_formula_that_is_fitted_itself():
    settings = {"design": {"t": {"bounds": [1, 2]}}, "model": {"formulas": {"size": "t * sum(s^2)"}, "gradients": True}}
    derived = api.from_dict(settings, lambda t: t).model.derived
    assert derived.gradient("size", {"s": [1.0, 2.0], "d(s)/d(t)": [3.0, 5.0]}, np.array([2.0])) == [5 + 2 * (6 + 20)]


def test_drawn_probes_find_a_flat_way_to_fail_as_often_as_they_claim():
    probes, worst = Probes(100, 0.95), np.append(np.full(6, 6**-0.5), np.zeros(94))
    found = [(probes.at(1e-4, seed, 0) @ worst).max() >= norm.isf(1e-4) for seed in range(1000)]
    assert (len(probes), len(Probes(8, 0.95))) == (26, 16)
    assert np.mean(found) > 0.935


LEVELS = """
seed = 1
design.h.bounds = [1, 3]
uncertain.load = { dist = "normal", mean = 1, std = 0.1 }
objectives = { minimize = "h", subject_to = "prob(stress > 0.5) <= 0.001" }
[model]
python = "model.py:f"
vectorized = false
fidelity = { name = "mesh", values = ["rough", "medium", "fine"], cost = [1, 4, 20] }
"""
MODEL = """
def f(h, load, mesh):
    return {"stress": load / h**2 * {"rough": 0.7 + 0.05 * h, "medium": 0.9, "fine": 1}[mesh]}
"""


def test_coarse_runs_are_charged_by_their_share_and_the_answer_is_the_last_levels(study):
    write("model.py", MODEL)
    found = study("optimize", write("e.toml", LEVELS), "--budget", 25, "--out", "first")
    assert found.summary["verdict"]["best"] == "met"
    assert float(found.rows("pareto")[0]["h"]) == pytest.approx(np.sqrt(2 + 0.2 * norm.isf(0.001)), rel=0.004)
    meshes, spent = [row["mesh"] for row in found.rows("evaluations")], found.rows("fidelity")
    assert len(meshes) > 25 >= meshes.count("rough") / 20 + meshes.count("medium") / 5 + meshes.count("fine")
    assert sum(int(row["runs"]) for row in spent) == len(meshes) - found.summary["repeats"]
    assert [float(row["mean_difference"]) > 0 for row in spent[:2]] == [True, True]

    tables, lines = table_bytes("first"), Path("first/journal.jsonl").read_text().splitlines(keepends=True)
    Path("first/journal.jsonl").write_text("".join(lines[:-5]))
    Path("first/summary.json").write_text(Path("first/summary.json").read_text().replace('"done"', '"running"'))
    study("resume", "first")
    assert table_bytes("first") == tables

    again = study("analyze", "first", "--budget", 12, "--set", 'model.reuse=["first"]')
    assert float(again.rows("analysis")[1]["value"]) == pytest.approx(0.001, rel=0.2)
    assert f"{spent[-1]['runs']} of them reused" in " ".join(again.summary["notes"])
