import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from gidf_cli.base.system import posix
from gidf_cli.models import launch
from gidf_cli.models.readout import Unreadable, matched_number
from tests.helpers import CONFIGS, SMALL, is_running, sets, table_bytes, wait_for, write

REGEX = "outputs.f = { file = 'stdout', regex = 'f =\\s*(\\S+)' }\n"


def program(script, more=""):
    write("my solver.sh", script)
    return write("e.toml", SMALL + 'command = ["sh", "{{here}}/my solver.sh", "{{here}}", "{{u}}"]\n' + more)


def once(study, path, status=0):
    return study("bootstrap", path, "--at", "d=0.5", "--samples", 2, "--levels", 1, "--out", "run", status=status)


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        (r"f = (\S+)", "f = 1\nf = 1.5D+03\n", 1500),
        (r"f = ([\d.]+)", "f = 1.5E+03", 1500),
        (r"f =.*?(\d+\.\d+)", "f = -2.5", -2.5),
        (r"f = (\S+)", "f = 0.25-101, g", 0.25e-101),
        (r"^(.{4})", "  121234", 12),
        (r"^.{8}(.{8})", "  1.500012345.67", 12345.67),
        (r"f = ([-+0-9.eE]+)", "f = NaN\nf = 3\ng = NaN\ninfo *****", 3),
        *((r"f = ([-+0-9.eE]+)", f"f = 3\nf = {token}", None) for token in ("*****", "NaN", "-inf", "Infinity")),
        (r"f = (\d\.\d+E[+-]\d+) m", "f = 3.0E+00 m\nf = nan m", None),
        *((r"f = ([\d.]+|\S+)", f"f = {token}", None) for token in ("*****", "NaN", "1.#INF", "1.5E+", "1,5", "1.2.3")),
    ],
)
def test_a_number_is_read_whole_or_refused(pattern, text, value):
    if value is None:
        with pytest.raises(Unreadable):
            matched_number(pattern, text)
    else:
        assert matched_number(pattern, text) == value


@pytest.mark.parametrize(
    ("script", "more"),
    [
        ("""sed 's/.*"u"/{"f"/' inputs.json > outputs.json""", ""),
        ("cat in.txt extra.lib", REGEX + 'templates = { "in.txt" = "in.tpl" }\ncopy = ["extra.lib"]'),
    ],
)
def test_values_reach_a_program_and_come_back_at_full_precision(study, script, more):
    write("in.tpl", "f = {{u}}\n")
    write("extra.lib", "")
    study("optimize", write("f.toml", SMALL + 'formulas.f = "u"'), "--out", "formula")
    study("optimize", program(script, more), "--out", "program")
    assert table_bytes("formula").items() < table_bytes("program").items()
    assert not Path("program/attempts").exists()


def test_a_retry_gets_a_fresh_folder_and_the_failed_one_is_kept(study):
    script = 'test -e stale && exit 9; touch stale; mkdir "$1/seen$2" && { echo "f = 7"; exit 1; }; echo "f = 3"'
    assert once(study, program(script, REGEX + "retries = 1")).rows("bootstrap")[0]["value"] == "3.0"
    assert [path.read_text() for path in Path("run/attempts").glob("failed-*/stdout")] == ["f = 7\n"] * 2


def test_a_timeout_ends_the_whole_process_group(study):
    found = once(study, program('sleep 600 & echo $! > "$1/pid"; wait', "timeout = 0.5"), status=1)
    assert "timeout of 0.5 s" in found.err
    wait_for(lambda: not is_running(int(Path("pid").read_text())))


def test_when_the_first_evaluations_all_fail_the_run_stops_and_shows_why(study):
    found = study(
        "optimize",
        program("echo 'no licence' >&2; exit 4", 'on_failure = "worst"'),
        "--out",
        "run",
        "--workers",
        1,
        status=1,
    )
    assert "all failed" in found.err
    assert "| no licence" in found.err
    assert len(list(Path("run/attempts").iterdir())) < 20


def test_a_missing_program_says_where_it_was_sought(study):
    assert (
        "is not on the PATH (/"
        in study("optimize", write("e.toml", SMALL + 'command = ["no-such-solver"]'), status=2).err
    )


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_filter_matches_its_transfer_function(study):
    found = study(
        "optimize",
        CONFIGS / "filter/filter.toml",
        *sets(optimizer="{method='ga',population=6,generations=1,front_size=2}", sampling__samples=10),
        *sets(validation="{samples=40,budget=0}", objectives__subject_to="[]"),
    )
    for row in found.rows("pareto"):
        r1, r2, c1, s = float(row["R1"]), float(row["R2"]), float(row["C1"]) * 1e-9, 2j * np.pi * 3000
        nominal = -20 * np.log10(abs(1 + s * 1e-8 * (r1 + r2) + s * s * r1 * r2 * c1 * 1e-8))
        assert nominal + 0.1 < float(row["leak"]) < nominal + 1


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_bracket_matches_beam_theory(study):
    found = study("optimize", CONFIGS / "bracket/bracket.toml", *sets(optimizer__budget=40))
    runs = {
        key: np.array([float(row[key]) for row in found.rows("evaluations")])
        for key in ("width", "height", "load", "modulus", "sag", "peak")
    }
    inertia = runs["width"] * runs["height"] ** 3 / 12
    assert runs["sag"] == pytest.approx(runs["load"] * 500**3 / (3 * runs["modulus"] * inertia), rel=0.025)  # and shear
    assert runs["peak"] == pytest.approx(runs["load"] * 500 * runs["height"] / 2 / inertia, rel=0.03)
    assert float(found.rows("pareto")[0]["area"]) == pytest.approx(10 * (6 * 2010 * 500 / 235 / 10) ** 0.5, rel=0.02)


def test_the_airfoil_keeps_the_lift_that_the_deterministic_optimum_loses(study):
    pytest.importorskip("neuralfoil")
    for name, budget in (("airfoil", 20_000), ("airfoil_nominal", 1000)):
        study(
            "optimize",
            CONFIGS / f"airfoil/{name}.toml",
            *sets(optimizer__budget=budget, validation__samples=1000),
            "--out",
            name,
        )
    risks = {
        row["run"]: float(row["low_lift"]) for row in study("compare", "airfoil", "airfoil_nominal").rows("designs")
    }
    assert risks["airfoil"] < 0.1 < 0.25 < risks["airfoil_nominal"]


def test_neither_an_old_result_nor_a_verdict_is_read_as_the_output(study):
    write("case/result.txt", "-99")
    stale = program("true", "copy = ['case']\noutputs.f = { file = 'case/result.txt', regex = '(.+)' }")
    assert "wrote no case/result.txt" in study("optimize", stale, status=1).err
    assert 'has no "f"' in study("optimize", program("""echo '{"error": 3}' > outputs.json"""), status=1).err


def test_check_tells_of_a_copy_with_placeholders_and_of_a_log_that_is_never_written(gidf):
    write("case.in", "load {{u:.3f}}")
    more = REGEX + 'copy = ["case.in"]\nfail_if = { file = "solve.log", regex = "diverged" }'
    told = " ".join(gidf("check", program('echo "f = $2"', more)).err.split())
    assert "case.in holds {{u:.3f}}" in told
    assert "fail_if reads solve.log" in told


def test_a_helper_that_never_ends_is_given_up_before_the_timeout_with_a_warning(study):
    found = once(study, program('sleep 60 & echo "f = 3"', REGEX + "timeout = 1.5\nnoisy = false"))
    assert [row["f"] for row in found.rows("evaluations")] == ["3.0"] * 2
    assert any("did nothing for a while" in warning for warning in found.summary["warnings"])


def test_a_busy_silent_child_is_waited_for_where_there_is_no_proc(study, monkeypatch):
    monkeypatch.setattr(posix, "_LOAD_FILE", Path("absent"))
    monkeypatch.setattr(launch, "IDLE_SECONDS", 0.5)
    write("busy.py", "import time\nwhile time.process_time() < 1.5: pass\nprint('f = 4')")
    script = f'echo "f = 3"; "{sys.executable}" "$1/busy.py" &'
    path = program(script, REGEX + "noisy = false")
    found = study("bootstrap", path, "--at", "d=0.5", "--samples", 2, "--levels", 1, "--workers", 1)
    assert [row["f"] for row in found.rows("evaluations")] == ["4.0"] * 2


def test_python_in_a_command_is_the_interpreter_that_runs_gidf(study):
    write("solver.py", "import sys; print('f =', len(sys.prefix))")
    path = write("e.toml", SMALL + 'command = ["{{python}}", "{{here}}/solver.py"]\n' + REGEX)
    assert float(once(study, path).rows("bootstrap")[0]["value"]) == len(sys.prefix)


@pytest.mark.parametrize("shell", ['"sh", "-c"', '"env", "cmd.exe", "/c"', '"env", "powershell"'])
def test_a_word_that_a_shell_would_run_is_refused(study, shell):
    text = SMALL.replace("[design]", '[design]\nkind = { choices = ["a", "b & c"] }')
    path = write("e.toml", text + f'command = [{shell}, "echo {{{{kind}}}}"]\n' + REGEX)
    assert 'would read "b & c"' in " ".join(study("optimize", path, status=2).err.split())
