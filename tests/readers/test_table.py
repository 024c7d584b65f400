import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gidf_cli.base.errors import InputError
from gidf_cli.base.remarks import Remarks
from gidf_cli.readers.columns import Columns
from gidf_cli.readers.numbers import read_number
from gidf_cli.readers.table import parse_table
from gidf_cli.readers.text import decode

CLEAN = "part,gap é\n1,0.5\n2,-1.25\n3,2e3\n"
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": 'part  "gap é"\n 1  0.5\n 2 -1.25\n 3  2e3\n'.encode(),
    "all quoted": '"part","gap é"\n"1","0.5"\n"2","-1.25"\n"3","2e3"\n'.encode(),
    "title": f"Gaps, measured in 2024\n\n# by caliper\n{CLEAN}".encode(),
    "empty rows": CLEAN.replace("\n", "\n,\n\n").encode(),
    "case and padding": CLEAN.replace("gap é", "  GAP É ").encode(),
    "header as comment": f"# {CLEAN}".encode(),
    "sep line": f"sep=;\n{CLEAN.replace(',', ';')}".encode(),
    "a logger's preamble": f"Logger,CR1000\nSerial,4471\ngap é,mm\n\n{CLEAN}".encode(),
    "units": CLEAN.replace("é\n", "é\nno.,mm\n").encode(),
    "a column called #": CLEAN.replace("part", "#").encode(),
    "every id with a #": "part,gap é\n#1,0.5\n#2,-1.25\n#3,2e3\n".encode(),
    "dates too wide": CLEAN.replace("\n2,", "\n########,").encode(),
    "the header again": CLEAN.replace("\n3,", "\npart,gap é\n3,").encode(),
    "a footer": f"{CLEAN}\nMeasured with the old caliper\n".encode(),
    "a separator after each row": CLEAN.replace("5\n", "5,\n").encode(),
}


def read_column(path, name, remarks=None, sheet=None):
    return Columns(path, sheet, [name], remarks or Remarks()).numbers(name)


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(name):
    Path("t.csv").write_bytes(SAVED[name])
    assert read_column(Path("t.csv"), "gap é").tolist() == [0.5, -1.25, 2000]


def test_no_header_keeps_the_first_value():
    Path("t.csv").write_text("0.5\n1.5\n")
    assert read_column(Path("t.csv"), None).tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,x\n1,2\n2,\n3,4\n", "row 3.*empty"),
        ("a,x\n1,2\n2,n/a\n", "row 3.*not a finite number"),
        ("a,x\n1,2\n2,3,5\n3,1\n", "row 3 has 3 cells"),
        ("1,5\n2,5\n", "decimal comma"),
        ("a,y\n1,2\n", 'no column "x"'),
        ("a,x\n1,2\n2,3\nTotal,5\n", "row 4 is a summary"),
        ("", "empty"),
        ("a,x\np,12\nq,13\nr,14\n\nAverage,13\nMin,12\nMax,14\nStDev,1\n", "row 6 is a summary"),
        ("a;x\np;1,5\nq;2,5\nSumme;4,0\n", "row 4 is a summary"),
        ("a,x\np,12\nq,17\nTotal (kN),29\nCount,2\n", "row 4 is a summary"),
        ("a,x\nS1,12\nS2,17\nS3,5\nYhteensä,34\n", "row 5 is a summary"),
        ("a,x\np,12\nq,17\n,29\n", "row 4 is a summary"),
        ("a,x\np,12\nq,17\nSubtotal,29\n" + "r,3\n" * 20, "row 4 is a summary"),
        ("t,x\n0.5,1200.25\n1,1410.75\nElapsed,0.31\n", "row 4 is a summary or a footer"),
        ("id,x,note\na,12,5,\nb,9,8,\n", "row 2 has one separator more"),
        ("id\tx\na\t1.200\nb\t980\n", "thousands"),
        ("id;x\na;1,200\nb;980\n", "thousands"),
        ("x\n980\n1.200\n", "thousands"),
    ],
)
def test_a_bad_cell_is_named_and_never_zero(text, words):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_column(Path("t.csv"), "x")


@pytest.mark.parametrize(
    ("text", "column", "values", "told"),
    [
        ("id,x\nA1,12\n#3 retest,45\n#4,47\nA5,14\n", "x", [12, 14], "2 row(s) are left out because they begin like"),
        ("id,x\na,n.d.\nb,n.d.\nc,12\nd,13\n", "2", [12, 13], "lie above the header in row 3: 1, 2"),
        ("x\n11.5\n12.25\n13\n14\n50.75\n", None, [11.5, 12.25, 13, 14, 50.75], "If it sums up"),
        ("case,x\nlow,1\nmean,2\nhigh,4\n", "x", [1, 2, 4], ""),
        ("case,x\nmin,1\nusual,2\nmax,4\n", "x", [1, 2, 4], ""),
        ("id,x\n1,1.234\n2,2\n3,3.456\n", "x", [1.234, 2, 3.456], ""),
    ],
)
def test_a_row_that_is_left_out_or_doubtful_is_named(text, column, values, told):
    Path("t.csv").write_text(text)
    remarks = Remarks()
    assert read_column(Path("t.csv"), column, remarks).tolist() == values
    said = " ".join(remarks.notes + remarks.warnings)
    assert told in said if told else not said


@given(
    st.lists(st.integers(-(10**7), 10**7), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]),
    st.integers(0, 4),
    st.sets(st.sampled_from(["title", "preamble", "quoted", "gaps", "total", "grouped", "dates", "ends"])),
)
def test_any_spelling_gives_the_clean_values_or_a_cause(numbers, marks, decimals, habits):
    (separator, mark), values = marks, [own / 10**decimals for own in numbers]
    # A column whose only mark always has three digits after it says nothing of what that mark is.
    grouping = "," if "grouped" in habits and decimals else ""

    def line(*cells):
        quoted = [f'"{cell}"' if "quoted" in habits or separator in cell else cell for cell in cells]
        return separator.join(quoted) + separator * ("ends" in habits) + "\n" * (1 + ("gaps" in habits))

    def spelt(value):
        return f"{value:{grouping}.{decimals}f}".translate(str.maketrans(".,", ",." if mark == "," else ".,"))

    text = "Tests of March\n" * ("title" in habits) + (line("Serial", "4471") + line("Rate", "10")) * (
        "preamble" in habits
    )
    text += line("id", "load") + "".join(
        line(f"2024-01-0{i + 1}" if "dates" in habits else f"S{i}", spelt(x)) for i, x in enumerate(values)
    )
    text += line("Total", spelt(sum(values))) * ("total" in habits)
    try:
        found = parse_table(text, "t.csv", Remarks(), ["load"]).columns(["load"])[:, 0].tolist()
    except InputError as error:
        found = str(error)
    if "total" in habits:
        assert "summary" in found
    elif decimals == 3 and (separator == ";") != (mark == ","):
        assert found == values or "thousands" in found
    else:
        assert found == values


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return Path("t.xlsx")


def test_a_workbook_is_read_by_its_sheet_or_by_its_column():
    path = workbook(
        Notes=[["nothing"]],
        Y1998=[[None, "Site 4"], [], [None, "day", "peak"], [None, 1, 1.234], [None, 2, 980]],
        Y1999=[["low"], [3]],
    )
    assert read_column(path, "peak").tolist() == read_column(path, "2", sheet="y1998").tolist() == [1.234, 980]
    for name, sheet, words in [(None, None, "Notes, Y1998, Y1999. Say which"), ("peak", "Y2000", "no sheet")]:
        with pytest.raises(InputError, match=words):
            read_column(path, name, sheet=sheet)
    with pytest.raises(InputError, match='sheet "S": row 3, column "x": the cell is empty'):
        read_column(workbook(S=[["id", "x"], [1, 2], [2, "=1+2"], [3, 4]]), "x")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read_column(path, "x")


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_a_long_log_with_dates_is_read_in_bulk_unless_a_row_is_odd(separator, mark):
    values = np.random.default_rng(0).normal(size=30_000).round(4).tolist()
    rows = [
        f"05.01.2024 10:00{separator}{value!r}".replace(repr(value), repr(value).replace(".", mark)) for value in values
    ]
    Path("t.csv").write_text("\n".join([f"time{separator}x", *rows]))
    columns = Columns(Path("t.csv"), None, ["x"], Remarks())
    assert columns.numbers("x").tolist() == values
    assert "_table" not in vars(columns)
    Path("t.csv").write_text("\n".join([f"time{separator}x", *rows[:20_000], f"#{rows[0]}", *rows[20_000:]]))
    remarks = Remarks()
    assert read_column(Path("t.csv"), "x", remarks).tolist() == values
    assert remarks.warnings[0].endswith(": 20002.")


def test_a_long_table_reads_exactly_and_still_names_a_late_fault():
    values = np.random.default_rng(0).normal(size=120_000).tolist()
    text = "title\ni,x\n" + "".join(f"{i},{value!r}\n" for i, value in enumerate(values))
    Path("t.csv").write_text(text)
    assert read_column(Path("t.csv"), "x").tolist() == values
    Path("t.csv").write_text(text + "7,nan\n")
    with pytest.raises(InputError, match="row 120003"):
        read_column(Path("t.csv"), "x")


@given(st.lists(st.sampled_from([*'0159,;.\t \n\n\n"#-e|xa', "sep=", "nan", "\u00a0", "²"]), max_size=40))
def test_any_text_gives_finite_numbers_or_a_message(pieces):
    with suppress(InputError):
        sheet = parse_table("".join(pieces), "t.csv", Remarks(), ["x"])
        assert np.isfinite(sheet.numbers(sheet.index("x" if sheet.header else 1))).all()


@given(st.binary(max_size=30))
def test_any_bytes_give_text_or_a_message(raw):
    with suppress(InputError):
        assert not {"\0", "\r"} & set(decode(raw))


@pytest.mark.parametrize(
    ("token", "value"),
    [
        ("1.5D+03", 1500),
        ("-.5d-1", -0.05),
        ("1.5-103", 1.5e-103),
        ("7.", 7),
        *((t, None) for t in ("****", "NaN", "inf", "1e999", "1.5x", "1_0", "1,5", "", "٣")),
    ],
)
def test_numbers_as_solvers_print_them(token, value):
    assert read_number(token) == value


@given(st.text("0123456789+-.eEdD* ", max_size=12))
def test_a_token_is_read_whole_or_refused(token):
    value = read_number(token)
    try:
        expected = float(token.lower().replace("d", "e"))
    except ValueError:
        assert value is None or token.strip()[-4] in "+-"
    else:
        assert value == (expected if math.isfinite(expected) else None)
