import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtri

from benchmarks import catalogue
from gidf_cli import api
from tests.helpers import NORMAL, UNIT, analysed, refusal, run, write


@pytest.mark.parametrize(
    ("scatter", "std"),
    [
        ({"std": 0.1}, 0.1),
        ({"cov": 0.1}, 0.2),
        ({"dist": "lognormal", "cov": 0.1}, 0.2),
        ({"dist": "lognormal", "std": 0.1}, 0.1),
        ({"dist": "uniform", "half_width": 0.3}, 0.3 / 3**0.5),
    ],
)
@pytest.mark.parametrize("model", [{"formulas": {"f": "t"}}, lambda t: t])
def test_scatter_is_as_made_within_a_statistic_and_nominal_outside(scatter, std, model):
    report = {"mean": "mean(f)", "std": "std(f)", "own": "std(t)", "nominal": "t + 0 * mean(f)"}
    found = analysed(
        report, model, design={"t": {"bounds": [1, 4], "scatter": scatter}}, at={"t": 2}, analyze={"budget": 40_000}
    )
    assert [own[0] for own in found.values()] == pytest.approx([2, std, std, 2], rel=0.015)


def test_a_scattered_optimum():
    table = run(
        "optimize",
        {"formulas": {"g": "3 - t"}},
        design={"t": {"bounds": [1, 9], "scatter": {"cov": 0.05}}},
        objectives={"minimize": {"size": "t"}, "subject_to": "prob(g > 0) <= 1e-4"},
    ).tables["pareto"]
    assert table["t"][0] == pytest.approx(3 / (1 + 0.05 * ndtri(1e-4)), rel=0.002)


@pytest.mark.parametrize("method", ["adaptive", "surrogate"])
def test_a_catalogue_a_word_and_a_log_scale_reach_what_enumeration_finds(method):
    excess, is_same = catalogue.trial(method, 1)
    assert is_same
    assert abs(excess) < 0.005


def test_labels_stay_text_from_the_search_to_the_tables_and_back(gidf, study):
    write("parts.csv", "part;mass;finish\n=1+1;1,5;<b>raw\n#4;2,5;zinc\n007;4;zinc\n")
    write(
        "model.py",
        "def f(part, mass, finish, gauge, u):\n    assert part in ('=1+1', '#4', '007') and finish in "
        "('<b>raw', 'zinc')\n    return {'f': mass * gauge + u, 'g': u - mass}",
    )
    write(
        "e.toml",
        """
        seed = 1
        design = { part = { table = "parts.csv" }, gauge = { choices = [2.5, 1.5, 4] } }
        uncertain.u = { dist = "uniform", bounds = [0, 1] }
        model = { python = "model.py:f", vectorized = false }
        objectives.minimize = ["mean(f)", "mean(g)"]
        optimizer = { method = "ga", population = 20, generations = 3 }
        sampling.samples = 4
        validation.samples = 20
    """,
    )
    gidf("optimize", "e.toml", "--out", "run")
    rows = list(csv.DictReader(Path("run/pareto.csv").read_text().splitlines()))
    assert [(row["part"], row["gauge"]) for row in rows] == [("'=1+1", "1.5"), ("#4", "1.5"), ("007", "1.5")]
    assert api.open_run("run").tables["pareto"]["part"].tolist() == ["=1+1", "#4", "007"]
    assert [row["part"] for row in study("reeval", "run").rows("pareto")] == [row["part"] for row in rows]
    assert study("bootstrap", "run", "--row", 3).summary["at"] == {"part": "007", "gauge": 1.5}
    assert study("bootstrap", "e.toml", "--at", "part=#4", "--at", "gauge=4").summary["at"]["part"] == "#4"
    assert "not one of its choices" in study("bootstrap", "e.toml", "--at", "part=#4", "--at", "gauge=3", status=2).err


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        ({"bounds": [0, 1], "log": True}, "above 0"),
        ({"choices": ["a", "a"]}, "more than once"),
        ({"choices": ["a", 1]}, "mix"),
        ({"choices": ["a", "b"], "scatter": {"std": 1}}, "cannot scatter"),
        ({"bounds": [0, 1], "scatter": {"std": -1}}, "above 0"),
        ({"choices": ["a", "b"]}, "is a word"),
        ({"table": "bad.csv"}, '"4 kg" is not'),
    ],
)
def test_bad_design_variables_are_refused(variable, words):
    write("bad.csv", "part,mass\na,1\nb,4 kg\nc,3")
    formula = "mass * u" if "table" in variable else "x * u"
    assert words in refusal(design={"x": variable}, uncertain={"u": UNIT}, model={"formulas": {"f": formula}})


@pytest.mark.parametrize("vectorized", [True, False])
def test_formulas_reduce_a_black_boxs_vectors(vectorized):
    def model(u):
        return {"stress": np.multiply.outer(u, [1, 3, 2])}

    stated = {
        "vectorized": vectorized,
        "formulas": {"peak": "max(stress) / k", "least": "minimum(peak, 9, u)"},
        "constants": {"k": 3},
    }
    report = {"a": "mean(peak - u)", "b": "mean(stress[2] / u)", "c": "mean(sum(stress) / u)", "d": "mean(least - u)"}
    experiment = api.from_dict(
        {
            "uncertain": {"u": NORMAL | {"mean": 5, "std": 0.1}},
            "model": stated,
            "analyze": {"report": report, "budget": 2600},
        },
        model,
    )
    assert api.run(experiment, "analyze").tables["analysis"]["value"] == pytest.approx([0, 2, 6, 0], abs=1e-12)
    with pytest.raises(api.RunError, match="vector of 3"):
        api.run(experiment.changed({"analyze.report": {"m": "mean(stress)"}}), "analyze")
