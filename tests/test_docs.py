import re
import shlex
from pathlib import Path

import pytest

from gidf_cli import api
from gidf_cli.experiment import schema
from tests.helpers import CONFIGS, ROOT, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def follow(gidf, page):
    return [
        gidf(*shlex.split(line, comments=True)[1:])
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if line.startswith("gidf")
    ]


def test_the_tutorial(gidf):
    page = ROOT / "docs/tutorial.md"
    write("arm.py", blocks(page, "python")[0])
    write("arm.toml", blocks(page, "toml")[0])
    assert all("could not be" not in outcome.err for outcome in follow(gidf, page))
    assert [api.open_run(name).summary["verdict"]["best"] for name in ("drawing", "lightest", "stocky")] == [
        "broken",
        "met",
        "met",
    ]
    drivers = api.open_run("drivers").tables["sensitivity"]
    assert drivers["input"][drivers["total"].argmax()] == "wind"
    assert api.open_run("confirmed").summary["at"]["diameter"] == api.open_run("stocky").tables["pareto"]["diameter"][0]
    best = api.open_run("lightest").tables["pareto"]
    assert f"{best['diameter'][0]:.0f} mm across with a wall of {best['wall'][0]:g} mm" in page.read_text("utf-8")


def test_the_page_on_a_few_values(gidf):
    page = ROOT / "docs/data.md"
    write("coupons.csv", blocks(page, "csv")[0])
    write("bar.toml", blocks(page, "toml")[0])
    assert all("Warning" not in outcome.err for outcome in follow(gidf, page))
    best = api.open_run("bar").tables["pareto"]
    assert best["verdict"].tolist() == ["met"]
    assert best["area"][0] == pytest.approx(float(re.search(r"area of (\d+) mm", page.read_text("utf-8"))[1]), rel=0.01)


def test_the_readmes_example(gidf):
    write("beam.toml", blocks(ROOT / "README.md", "toml")[0])
    assert gidf("optimize", "beam.toml", "--no-plots").out.splitlines()[0] in blocks(ROOT / "README.md", "text")[0]


def test_the_api_example(capsys):
    exec(blocks(ROOT / "docs/api.md", "python")[0], scope := {})
    assert scope["front"]["d"][-1] == pytest.approx(4.67, abs=0.1)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")], ids=lambda text: text[:30])
def test_every_toml_example_is_a_sound_experiment(text):
    for name in ("arm.py", "model.py", "solve.sh", "case.tpl", "parts.lib"):
        write(name, "")
    write("measured.csv", "gap\n1\n")
    write("site.csv", "wind,wave,hours\n9,1,5\n20,3,1\n")
    write("coupons.csv", blocks(ROOT / "docs/data.md", "csv")[0])
    write("parts.csv", "part,area\nA,1\nB,2\n")
    assert api.load(write("example.toml", text)).toml()


def test_every_key_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    sections = [kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, schema.Section)]
    keys = {field.alias or name for kind in sections for name, field in kind.model_fields.items()}
    assert [key for key in keys if not re.search(rf"[`.\[]{key}\b|\b{key} =", manual)] == []


def test_links_lead_somewhere():
    links = [
        page.parent / link for page in PAGES for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    ]
    assert len(links) > 15
    assert [link for link in links if not link.exists()] == []


@pytest.mark.parametrize(
    "path",
    [p for p in sorted(CONFIGS.rglob("*.toml")) if p.parent.name not in ("figures", "filter", "airfoil", "bracket")],
    ids=lambda p: p.stem,
)
def test_every_shipped_experiment_checks_out_away_from_the_checkout(gidf, path):
    gidf("init", "--example", path.stem)
    assert gidf("check", path.name, "--json").summary["trial"]["outputs"]
