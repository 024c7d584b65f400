"""What reused rows and repeated evaluations may and may not vouch for."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from gidf_cli import api
from tests.helpers import NORMAL, write


def shifted(u, k):
    return {"g": u + k}


def analysis(function, out=None, budget=40, k=0, **model):
    settings = {
        "seed": 1,
        "uncertain": {"u": NORMAL, "k": {"value": k}},
        "model": {"vectorized": False, **model},
        "objectives": {"subject_to": {"risk": "prob(g > 3) <= 0.01"}},
        "analyze": {"budget": budget},
    }
    return api.run(api.from_dict(settings, function), "analyze", out=out)


@pytest.mark.parametrize("declared", [{}, {"noisy": False}])
def test_rows_of_a_changed_model_give_no_verdict(declared):
    assert analysis(shifted, "first").summary["verdict"]["best"] == "met"
    Path("old.csv").write_bytes(Path("first/evaluations.csv").read_bytes())
    second = analysis(lambda u, k: {"g": u + 3}, reuse="old.csv", **declared)
    assert second.summary["verdict"]["best"] == second.tables["analysis"]["verdict"][0] == "undecided"
    assert any("The model has changed" in warning for warning in second.summary["warnings"])


def test_what_a_run_reused_comes_along_and_the_budget_may_be_tiny():
    first = len(analysis(shifted, "first").tables["evaluations"]["g"])
    paid = len(analysis(shifted, "second", 10, reuse="first").tables["evaluations"]["g"])
    third = analysis(shifted, None, 10, reuse="second")
    read = next(int(note.split()[0]) for note in third.summary["notes"] if "were read for reuse" in note)
    assert paid <= 10
    assert read == first + paid - 2  # each study made one run twice
    assert third.tables["analysis"]["value"][0] == pytest.approx(stats.norm.sf(3), rel=0.05)


def test_rows_at_another_value_of_a_fixed_input_are_not_reused():
    write("old.csv", "U,k,G\n0,0,0\n1,2,3\n-1,2,1\n")
    warnings = analysis(shifted, k=2, reuse="old.csv").summary["warnings"]
    assert any("1 of the 3 rows" in warning and "another value of k" in warning for warning in warnings)
    with pytest.raises(api.InputError, match="another value of k"):
        analysis(shifted, k=5, reuse="old.csv")


def test_a_model_that_is_found_noisy_gets_no_verdict_from_one_evaluation():
    rng = np.random.default_rng(0)
    settings = {
        "design": {"d": {"bounds": [0, 1]}},
        "objectives": {"subject_to": "prob(g > 2) <= 0.001"},
        "at": {"d": 0},
    }
    found = api.run(api.from_dict(settings, lambda d: {"g": rng.standard_normal(len(d))}), "analyze")
    assert found.summary["verdict"]["best"] == "undecided"


def test_no_fit_vouches_for_the_tail_of_noise():
    """The risk is 0.0228 in the first case and 0.017 in the second."""

    def noisy(u, k, seed):
        return {"g": 1 + np.random.default_rng(seed).standard_normal()}

    def rough(u, k):
        return {"g": u + np.random.default_rng(np.float64(u).view(np.uint64)).standard_normal()}

    for found, risk in ((analysis(noisy, budget=300, noisy=True), 0.0228), (analysis(rough, budget=150), 0.017)):
        assert found.tables["analysis"]["lo"][0] <= risk <= found.tables["analysis"]["hi"][0]


def test_an_analysis_of_a_solvers_run_begins_with_its_evaluations(study):
    write("solver.py", "def f(area, load): return load / area")
    text = """
        seed = 1
        model = { python = "solver.py:f", vectorized = false }
        design.area.bounds = [1, 3]
        uncertain.load = { dist = "normal", mean = 1, std = 0.1 }
        objectives = { minimize = "area", subject_to = "prob(f > 0.7) <= 0.001" }
        """
    search = study("optimize", write("e.toml", text), "--budget", 40, "--out", "run")
    assert search.rows("fit")
    found = study("analyze", "run", "--at", "area=2").summary
    assert found["verdict"]["best"] == "met"
    assert any("of them reused" in note for note in found["notes"])
