"""The report as a calculation note."""

import hashlib
import html
import re
import shutil
from pathlib import Path

from gidf_cli import api
from gidf_cli.report import figures
from tests.helpers import refusal, table_bytes, write

BEAM = """
seed = 1
[design]
height = { bounds = [40, 160], unit = "mm", description = "<i>of the web</i>" }
[uncertain]
load = { dist = "gumbel", mean = 5000, cov = 0.15, unit = "kN", description = "from the code" }
wind = { dist = "normal", mean = 10, std = 1 }
strength = { dist = "lognormal", data = "coupons.csv", column = "s", unit = "MPa" }
[[correlation]]
between = ["load", "wind"]
rho = 0.3
[model.formulas]
stress = "200 * (load + wind) / height^2"
[objectives]
minimize = { depth = "height" }
subject_to = { risk = "prob(stress > strength) <= 1e-3", room = "height <= 150" }
[units]
stress = "MPa"
"""


def beam():
    write("coupons.csv", "s\n" + "\n".join(map(str, [291, 268, 281, 265, 299, 286, 273, 255, 295, 278])))
    return write("beam.toml", BEAM)


def text_of(folder):
    page = Path(folder, "report.html").read_text("utf-8")
    return html.unescape(re.sub(r"<[^>]+>", " ", page[page.index("<body>") :]))


def test_one_design_has_four_parts_and_repeats_from_its_appendix(gidf, monkeypatch):
    labels, encode = set(), figures.encoded

    def watched(figure, kind):
        labels.update(text for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel()))
        return encode(figure, kind)

    monkeypatch.setattr(figures, "encoded", watched)
    gidf("optimize", beam(), "--out", "run", "--no-plots")
    gidf("plot", "run")
    parts = re.split(r"\b[1-4]\. (?:The result|What was|Why it|What drives)|Appendix: the experiment", text_of("run"))
    _, result, assumed, basis, advice, appendix = (" ".join(own.split()) for own in parts)
    found = api.open_run("run")
    assert found.summary["verdict"]["sentence"] in result
    assert f"{found.tables['pareto']['height'][0]:.6g} mm <i>of the web</i>" in result
    assert re.search(r"prob\(stress > strength\) <= 1e-3 met .* <= 0.001 3\.\d\d \[.*\] [\d.]+ \[.*\] MPa room", result)
    assert "load (kN) gumbel mean = 5000, cov = 0.15 stated: from the code" in assumed
    assert "load, wind 0.3" in assumed
    assert f"coupons.csv {hashlib.sha256(Path('coupons.csv').read_bytes()).hexdigest()[:24]}" in assumed
    assert "0 failed" in basis
    assert "likeliest point" in advice
    assert {"load (kN)", "strength (MPa)", "margin (MPa)"} <= labels
    assert not {"front.png", "ecdf.png"} & {path.name for path in Path("run/figures").iterdir()}
    assert "<i>" not in Path("run/report.html").read_text("utf-8")
    assert str(Path.cwd()) not in appendix

    write("elsewhere/repeat.toml", parts[-1])
    shutil.copy("coupons.csv", "elsewhere")
    monkeypatch.chdir("elsewhere")
    gidf(*re.search(r"run: gidf (\w+ \S+)", assumed)[1].split(), "--out", "again", "--no-plots")
    assert table_bytes("again") == table_bytes("../run")


def test_an_analysis_states_its_own_confidence(gidf):
    gidf("analyze", beam(), "--at", "height=100", "--set", "validation.confidence=0.9", "--out", "run")
    assert "Brackets hold 90% intervals" in text_of("run")


def test_a_unit_for_nothing_is_refused():
    told = refusal(model={"formulas": {"stress": "1"}}, units={"stres": "MPa"})
    assert "[units] stres" in told
    assert "stress" in told
