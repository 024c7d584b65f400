import re
import shlex
from pathlib import Path

import pytest

from gidf_cli import api
from gidf_cli.experiment import schema
from tests.helpers import CONFIGS, ROOT, write
from tests.models import tank

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


NUMBER = r"(?<![\w.])-?\d[\d,]*\.?\d*(?:e[-+]\d+)?"
COUNT = r" (?:runs|on the limit|probes)"
"""What follows a count of runs, which another processor's rounding may change."""


def assert_printed(shown, printed):
    """Each piece of `shown` between lines of dots is in `printed`, in order, however its lines are broken.

    A number with five digits or more must be right to 2%, and any other to a factor of 3: those are noisy estimates.
    """
    printed = re.sub("--+", "-", " ".join(printed.split()))
    for piece in re.split(r"^\.\.\.$", shown, flags=re.MULTILINE):
        piece = re.sub("--+", "-", " ".join(piece.split()))
        found = re.search(f"({NUMBER})".join(map(re.escape, re.split(NUMBER, piece))), printed)
        assert found, f"{piece!r} is not in {printed!r}"
        for number, text in zip(re.finditer(NUMBER, piece), found.groups()):
            factor = 1.02 if re.fullmatch(r"[\d.]{6,}", number[0].lstrip("0.")) else 3
            expected, real = (float(own.replace(",", "")) for own in (number[0], text))
            low, high = sorted([expected / factor, expected * factor])
            assert re.match(COUNT, piece[number.end() :]) or low <= real <= high, (piece, text)
        printed = printed[found.end() :]


def follow(gidf, page, statuses=None):
    """Runs a page's gidf commands, and checks the text after each. `statuses` are by a command's last word."""
    outcomes = []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        for line in block.splitlines() if language == "sh" else []:
            if line.startswith("gidf"):
                words = shlex.split(line, comments=True)[1:]
                outcomes.append(gidf(*words, status=(statuses or {}).get(words[-1], 0)))
        if language == "text":
            assert_printed(block, outcomes[-1].out or outcomes[-1].err)
    return outcomes


@pytest.mark.parametrize("shown", ["mass 5.2000 kg", "risk 1e-03", "weight 4.9655 kg", "risk 1e-05\n...\nmass"])
def test_a_wrong_output_in_a_page_would_be_seen(shown):
    assert_printed("mass 4.9600 kg\n...\nrisk 2e-05", printed := "mass  4.9655 kg, at a\nrisk 1e-05")
    with pytest.raises(AssertionError):
        assert_printed(shown, printed)


def test_the_tutorial_and_the_readme(gidf):
    page, readme = ROOT / "docs/tutorial.md", ROOT / "README.md"
    write("tube.toml", blocks(page, "toml")[0])
    outcomes = follow(gidf, page)
    assert all("Warning" not in outcome.err for outcome in outcomes)
    assert blocks(page, "tpl") == [Path("deck.tpl").read_text()]
    assert blocks(page, "toml")[1] == blocks(readme, "toml")[0] == Path("arm.toml").read_text().partition("\n")[2]
    assert api.open_run("arm").summary["evaluations"]["search"] <= 150

    commands = re.findall(r"^gidf [^#\n]*[^#\s]", blocks(readme, "sh")[0], re.MULTILINE)
    assert [f"\n{own}" in page.read_text("utf-8") for own in commands] == [True, True]
    assert_printed(blocks(readme, "text")[0], outcomes[-2].out)


@tank.needs_compiler
def test_the_page_on_tables_runs_by_hand_and_fmus(gidf):
    page = ROOT / "docs/unlaunched.md"
    tank.build()
    write("past.csv", blocks(page, "csv")[0])
    for name, text in zip(("table", "rig", "tank"), blocks(page, "toml")):
        write(f"{name}.toml", text)
    follow(lambda *words, status: gidf(*words, "--no-plots", status=status), page, {"rig": 5})
    assert Path("beyond/suggested.csv").exists()
    assert Path("rig/pending.csv").read_text().startswith("id,area,load,stress,failure")

    exec(blocks(ROOT / "docs/api.md", "python")[1], scope := {})
    assert scope["study"].result.tables["pareto"]["area"][0] == pytest.approx((35000 + 3.0902 * 3000) / 250, rel=0.01)


def test_the_page_on_a_few_values(gidf):
    page = ROOT / "docs/data.md"
    write("coupons.csv", blocks(page, "csv")[0])
    write("bar.toml", blocks(page, "toml")[0])
    assert all("Warning" not in outcome.err for outcome in follow(gidf, page))
    best = api.open_run("bar").tables["pareto"]
    assert best["verdict"].tolist() == ["met"]
    assert best["area"][0] == pytest.approx(float(re.search(r"area of (\d+) mm", page.read_text("utf-8"))[1]), rel=0.01)


def test_the_api_example(capsys):
    exec(blocks(ROOT / "docs/api.md", "python")[0], scope := {})
    assert scope["front"]["d"][-1] == pytest.approx(4.67, abs=0.1)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "text", [text for page in PAGES for text in blocks(page, "toml") if "fmu =" not in text], ids=lambda text: text[:30]
)
def test_every_toml_example_is_a_sound_experiment(text):
    for name in ("model.py", "solve.py", "solve.sh", "case.tpl", "deck.tpl", "parts.lib"):
        write(name, "")
    write("past.csv", blocks(ROOT / "docs/unlaunched.md", "csv")[0])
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
    [
        p
        for p in sorted(CONFIGS.rglob("*.toml"))
        if p.parent.name not in ("figures", "filter", "airfoil", "bracket", "transonic")
    ],
    ids=lambda p: p.stem,
)
def test_every_shipped_experiment_checks_out_away_from_the_checkout(gidf, path):
    gidf("init", "--example", path.stem)
    assert gidf("check", path.name, "--json").summary["trial"]["outputs"]
