import numpy as np
import pytest
from scipy.special import ndtri

from gidf_cli import api
from tests.helpers import NORMAL, run, write
from tests.readers.test_table import workbook


def cheapest(table, formula="area * price", **more):
    return run(
        "optimize",
        {"formulas": {"f": formula}},
        design={"part": {"table": table} | more},
        objectives={"minimize": {"cost": "mean(f)"}},
    )


def test_columns_that_nothing_uses_may_hold_anything():
    write("p.csv", "name,area,price,notes,lead time,mass\nA,1200,3.5,preferred,3,n/a\nB,980,4,,5,2\n")
    assert cheapest("p.csv").tables["pareto"]["part"].tolist() == ["B"]
    with pytest.raises(api.InputError, match='row 2, column "mass"'):
        cheapest("p.csv", "area * mass")


def test_the_first_column_names_the_rows():
    write("p.csv", "area,name,price\n1200,A,3.5\n980,B,4\n")
    with pytest.raises(api.InputError, match='"area" is the first column'):
        cheapest("p.csv")


def test_a_catalogue_in_a_workbook():
    path = workbook(
        Old=[["size", "area", "price"], ["#4", 1, 1]], New=[["size", "area", "price"], ["#4", 5, 1.5], [10, 2, 3]]
    )
    assert cheapest(str(path), sheet="New").tables["pareto"]["part"].tolist() == ["10"]


def test_a_long_catalogue_has_the_optimum_of_enumeration():
    area, strength = np.random.default_rng(1).uniform([1, 1], [5, 4], (5000, 2)).T
    strength *= area
    write("p.csv", "name,area,k\n" + "".join(f"P{i},{a},{k}\n" for i, (a, k) in enumerate(zip(area, strength))))
    objectives = {"minimize": {"a": "area"}, "subject_to": "prob(f < 0) <= 0.01"}
    found = run(
        "optimize",
        {"formulas": {"f": "k - 8 - u"}},
        design={"p": {"table": "p.csv"}},
        uncertain={"u": NORMAL},
        objectives=objectives,
    )
    least, with_room = (area[strength > 8 - ndtri(risk)].min() for risk in (0.01, 0.0098))
    assert least <= found.tables["pareto"]["a"][0] <= with_room


def test_text_from_a_file_cannot_steer_the_terminal(gidf):
    write("d.csv", "load\n1\n\x1b]0;T\x07\n")
    told = gidf("fit", "d.csv", status=2).err
    assert "\x1b" not in told
    assert "\\x1b]0;T" in told
