"""A table alone, and runs that are made by hand."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from gidf_cli import api
from tests.helpers import UNIT, run, write

BAR = """
seed = 1
design.area.bounds = [1, 3]
uncertain.load = { dist = "normal", mean = 1, std = 0.1 }
objectives = { minimize = { size = "area" }, subject_to = { breaks = "prob(stress > 0.7) <= 0.001" } }
[model]
"""
LEAST_AREA = (1 + 0.1 * norm.isf(0.001)) / 0.7
MANUAL = BAR + 'manual = true\nresponses = ["stress"]\n[optimizer]\nparallel = 4\nbudget = 40'


def save(name, **columns):
    np.savetxt(name, np.column_stack(list(columns.values())), "%.6g", ",", header=",".join(columns), comments="")


def test_a_table_alone_gives_statistics_and_indices():
    a, b = np.random.default_rng(0).random((2, 80))
    save("past.csv", a=a, b=b, f=2 * a + b)
    analyze = {"sensitivity": True, "report": {"m": "mean(f)", "risk": "prob(f > 2.9)"}}
    found = run("analyze", {"reuse": ["past.csv"]}, uncertain={"a": UNIT, "b": UNIT}, analyze=analyze)
    assert found.tables["analysis"]["value"] == pytest.approx([1.5, 0.0025], rel=0.02)
    assert found.tables["sensitivity"]["first"][:2] == pytest.approx([0.8, 0.2], abs=0.01)
    assert (found.summary["warnings"], sum(found.summary["evaluations"].values())) == ([], 0)


@pytest.mark.parametrize("reach", [0.15, 0.4])
def test_a_table_vouches_only_for_a_tail_that_it_covers(study, reach):
    area, load = np.random.default_rng(0).uniform([1, 1 - reach], [3, 1 + reach], (60, 2)).T
    save("past.csv", area=area, load=load, stress=load / area)
    found = study("optimize", write("e.toml", BAR + 'reuse = ["past.csv"]'))
    if reach > 0.33:
        assert float(found.rows("pareto")[0]["area"]) == pytest.approx(LEAST_AREA, rel=0.01)
        assert (found.summary["verdict"]["best"], found.summary["warnings"]) == ("met", [])
        return
    assert "UNDECIDED" in (sentence := found.summary["verdict"]["sentence"])
    assert "outside what the table covers, in load" in sentence
    more = {name: np.array([row[name] for row in found.rows("suggested")], float) for name in ("area", "load")}
    save("more.csv", **more, stress=more["load"] / more["area"])
    assert (
        study("optimize", "e.toml", "--set", 'model.reuse=["past.csv", "more.csv"]').summary["verdict"]["best"] == "met"
    )


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["bootstrap", "--at", "area=2"], "Use optimize or analyze"),
        (["optimize", "--set", "validation.samples=9"], "Remove it"),
    ],
)
def test_what_must_start_the_model_is_refused(gidf, words, cure):
    assert cure in gidf(words[0], write("e.toml", MANUAL), *words[1:], status=2).err


def pending():
    with open("lab/pending.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def hand_in(rows):
    """As a German spreadsheet saves it."""
    with open("lab/pending.csv", "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=";")
        writer.writeheader()
        writer.writerows({name: str(cell).replace(".", ",") for name, cell in row.items()} for row in rows)


def made(row, error=0.0):
    area, load = round(float(row["area"]) + error, 2), round(float(row["load"]), 3)
    return row | {"area": area, "load": load, "stress": f"{load / area:.4g}"}


@pytest.fixture
def begun(study):
    assert study("optimize", write("e.toml", MANUAL), "--out", "lab", status=5).summary["status"] == "waiting"
    return pending()


def test_rows_may_come_back_rounded_a_little_off_and_in_any_order(gidf, begun):
    study, typed = api.Manual("lab"), []
    while study.ask():
        typed += (rows := [made(row, 0.02) for row in reversed(pending())])
        assert len(rows) <= 4
        hand_in(rows)
    found = study.result
    assert (found.summary["verdict"]["best"], found.summary["warnings"]) == ("met", [])
    assert found.tables["pareto"]["area"][0] == pytest.approx(LEAST_AREA, rel=0.005)
    assert sorted(found.tables["evaluations"]["area"]) == sorted(row["area"] for row in typed)
    assert not Path("lab/pending.csv").exists()


def test_nothing_typed_is_lost(gidf, begun):
    first, failed, unfinished, far = (row | {"note": ""} for row in begun)
    far = made(far, 0.5 if float(far["area"]) < 2 else -0.5)
    hand_in([made(first), failed | {"failure": "=cracked"}, unfinished | {"note": "Monday", "area": -1.5}, far])
    typed = Path("lab/pending.csv").read_bytes()
    assert f"Run {far['id']} was made at another area" in gidf("resume", "lab", status=5).err
    assert Path("lab/answered/001.csv").read_bytes() == typed
    assert [row["id"] for row in pending()[:2]] == [unfinished["id"], far["id"]]
    assert (pending()[0]["note"], pending()[0]["area"]) == ("Monday", "-1.5")
    runs = api.open_run("lab").tables["evaluations"]
    assert (runs["failure"].tolist(), runs["area"][0]) == (["", "", "A run by hand failed: =cracked"], far["area"])


def test_a_cell_that_cannot_be_read_is_named_and_the_file_stays(gidf, begun):
    hand_in([made(begun[0]), made(begun[1]) | {"stress": "0.5 MPa"}, *begun[2:]])
    typed = Path("lab/pending.csv").read_bytes()
    assert 'row 3, column "stress": "0,5 MPa" is not a number' in gidf("resume", "lab", status=2).err
    assert Path("lab/pending.csv").read_bytes() == typed


def test_ask_and_tell():
    study = api.Manual.start(
        api.load(write("e.toml", MANUAL), {"at.area": 2, "optimizer.parallel": 8}), "analyze", out="lab"
    )
    while rows := study.ask():
        study.tell(rows | {"stress": rows["load"] / rows["area"]})
    assert study.result.tables["analysis"]["value"][1] == pytest.approx(norm.sf(4), rel=0.05)


def test_a_slip_of_the_decimal_point_is_named_and_can_be_corrected(gidf):
    gidf("optimize", write("e.toml", MANUAL), "--out", "lab", "--no-plots", status=5)
    for _ in range(3):
        rows = [row | {"stress": float(row["load"]) / float(row["area"]), "failure": "n/a"} for row in pending()]
        hand_in([row | {"stress": 100 * row["stress"]} if row["id"] == "2" else row for row in rows])
        told = gidf("resume", "lab", "--no-plots", status=5).err
    assert "Run 2 gave stress = " in told

    with open(first := Path("lab/answered/001.csv"), newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file, delimiter=";"))
    area, load = (float(rows[1][name].replace(",", ".")) for name in ("area", "load"))
    first.write_text(first.read_text("utf-8").replace(rows[1]["stress"], str(load / area).replace(".", ",")), "utf-8")
    assert "Run 2 gave" not in gidf("resume", "lab", "--no-plots", status=5).err
    runs = api.open_run("lab").tables["evaluations"]
    assert runs["stress"] == pytest.approx(runs["load"] / runs["area"], rel=1e-3)
