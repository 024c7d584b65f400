import re
import shutil
from pathlib import Path

import pytest

from gidf_cli.report import front_pictures
from tests.helpers import CONFIGS, ROOT, SMALL, sets, table_bytes, write

HOSTILE = ["</script><b>bold</b> $x^$", "_under", "=1+1", "@[red]x", "-y"]


def named(count):
    names = "\n".join(f"'{name}' = 'q(f, {(0.1 + 0.7 * i) % 1:.1f})'" for i, name in enumerate(HOSTILE[:count]))
    text = SMALL.replace("[objectives]\nquantiles = [0.1, 0.9]", f"[objectives.minimize]\n{names}")
    return write("e.toml", "title = '<b>mine</b>'" + text + 'formulas.f = "d + (1 - d) * 2 * u"')


@pytest.mark.parametrize("count", [1, 3, 5])
def test_any_number_of_objectives_is_drawn_and_names_stay_text(gidf, count):
    found = gidf("optimize", named(count), "--out", "run")
    assert "could not be" not in found.err
    assert HOSTILE[0] in found.out
    assert "<b>" not in Path("run/report.html").read_text()
    drawn = {path.name for path in Path("run/figures").iterdir()}
    assert {"convergence.png", *["front.png", "ecdf.png"] * (count > 1)} <= drawn
    cells = [cell for content in table_bytes("run").values() for cell in content.decode().splitlines()[0].split(",")]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    gidf("reeval", "run", "--no-plots")


def test_plot_redraws_from_tables_and_runs_no_code(gidf):
    write("model.py", "def f(d, u): return d + u")
    gidf("optimize", write("e.toml", SMALL + 'python = "model.py:f"'), "--out", "run", "--no-plots")
    assert not Path("run/report.html").exists()
    write("model.py", "open('ran', 'w')")
    for kind, start in (("svg", b"<?xml"), ("PDF", b"%PDF")):
        gidf("plot", "run", "--format", kind)
        assert Path(f"run/figures/ecdf.{kind.lower()}").read_bytes().startswith(start)
    assert not Path("ran").exists()


def test_a_failure_to_draw_never_costs_the_tables(gidf, monkeypatch):
    monkeypatch.setattr(front_pictures, "_pairs", lambda *_: 1 / 0)
    assert '"front" could not be drawn' in gidf("optimize", named(2), "--out", "run").err
    assert "pareto.csv" in table_bytes("run")
    assert Path("run/figures/ecdf.png").exists()


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_in_a_browser_a_point_is_picked_and_the_page_fits_a_phone_and_a4(gidf):
    from playwright.sync_api import sync_playwright

    row = gidf("optimize", named(2), *sets(validation__samples=500), "--out", "run", "--json").rows("pareto")[-1]
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-first-run",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        noise, requests = [], []
        page.on("console", lambda message: noise.append(message.text))
        page.on("pageerror", lambda error: noise.append(error.message))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address := Path("run/report.html").absolute().as_uri())
        page.select_option("#design", "1")
        before = page.get_attribute("#curve polyline", "points")
        page.click(f'#front circle[data-id="{row["id"]}"]')
        assert f"{float(row['d']):.7g}" in page.inner_text("#picked")
        assert HOSTILE[0] in page.inner_text("#picked")
        assert page.get_attribute("#curve polyline", "points") != before
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        sheet = re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)", page.pdf(prefer_css_page_size=True))
        assert [float(points) * 25.4 / 72 for points in sheet.groups()] == pytest.approx([210, 297], abs=1)
        page.emulate_media(media="print")
        assert page.is_hidden("#front")
        assert (noise, [url for url in requests if not url.startswith("data:")]) == ([], [address])


def test_a_figure_of_the_paper_from_its_file(gidf):
    for method in ("sampled", "certified"):
        gidf("belief", CONFIGS / "mv1_belief.toml", "--method", method, "--no-plots", "--out", f"runs/{method}_6")
    gidf("figure", CONFIGS / "paper/figures/fig25.toml", "--out", "f.svg")
    assert "belief, exact" in Path("f.svg").read_text()
    assert "cannot be read" in gidf("figure", ROOT / "configs/paper/figures/fig01.toml", "--out", "f.png", status=2).err
