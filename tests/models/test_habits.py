"""Solvers with bad habits. With d = 5, and u uniform on [0, 1], the median of d + u is near 5.5."""

import csv
import os
import signal
import sys
from pathlib import Path

import pytest

from gidf_cli.models.templates import Template
from tests.helpers import is_running, wait_for, write

HEAD = """
seed = 1
design.d.bounds = [0, 10]
uncertain.u = { dist = "uniform", bounds = [0, 1] }
at.d = 5
bootstrap = { levels = [0.5], samples = 6 }
[model]
"""
PRINTED = "\noutputs.f.regex = '(\\S+)'"


@pytest.fixture
def solve(study):
    return lambda model, status=0: study("bootstrap", write("e.toml", HEAD + model), status=status)


def median(outcome):
    return float(outcome.rows("bootstrap")[0]["value"])


def shell(script):
    write("solve.sh", script)
    return 'command = ["sh", "{{here}}/solve.sh", "{{d}}", "{{u}}"]\n'


@pytest.mark.parametrize(
    ("script", "keys", "value"),
    [
        (r"printf 'drag = \033[32m%s\033[0m\n' $1", r"outputs.f.regex = 'drag = (\S+)'", 5),
        (r"printf 'step,drag,lift\n1,9,3\n2,7,4\n'", r"outputs.f.regex = '^\d+,([^,]+)'", 7),
        (r"printf 'step;T\n1;9,5\n2;7,25\n' > h.csv", "outputs.f = { file = 'h.csv', column = 'T' }", 7.25),
        (
            r"printf 't s\n1 9\n2 7\n' > h.csv",
            "outputs.s = { file = 'h.csv', column = 's', all = true }\nformulas.f = "
            "'max(s)'\n[objectives]\noutput = 'f'",
            9,
        ),
        (
            """echo '{"forces": {"drag": [1, 4]}}' > o.json""",
            "outputs.f = { file = 'o.json', key = 'forces.drag[1]' }",
            4,
        ),
        ("echo 0 > r; (sleep 0.2; echo $1 > r) &", r"outputs.f = { file = 'r', regex = '(\S+)' }", 5),
        ("echo 0 > r; setsid sh -c 'sleep 0.2; echo 5 > r' &", r"outputs.f = { file = 'r', regex = '(\S+)' }", 5),
        (
            "echo 0 > r; env -i setsid sh -c 'sleep 0.2; echo 5 > r; : > done' &",
            "wait_for = 'done'\noutputs.f = { file = 'r', regex = '(.+)' }",
            5,
        ),
        ("echo $1; exit 1", "ok_status = [0, 1]" + PRINTED, 5),
        ("echo $((A * OMP_NUM_THREADS))", "env.A = 3\ncpus = 2" + PRINTED, 6),
    ],
)
def test_what_comes_out_is_finished_and_true(solve, script, keys, value):
    assert median(solve(shell(script) + keys)) == value


@pytest.mark.parametrize(
    ("script", "keys", "words"),
    [
        (
            "echo 7; echo did not converge >&2",
            "fail_if = { file = 'stderr', regex = 'not converge' }",
            "did not converge",
        ),
        ("echo 7; exit 1", "", "ok_status = [0, 1]"),
        ("echo 7", "wait_for = 'done'\ntimeout = 0.1", "no done yet"),
    ],
)
def test_a_failure_is_a_failure(solve, script, keys, words):
    assert words in solve(shell(script) + keys + PRINTED, status=1).err


def test_pwd_is_the_attempts_folder_and_a_count_is_whole(study):
    write(
        "solve.py",
        "import json, os\nn = json.load(open(os.environ['PWD'] + '/inputs.json'))['n']\nprint(len(range(n)))",
    )
    write(
        "e.toml",
        f"uncertain.n = {{ dist = 'randint', low = 3, high = 4 }}\n[model]\ncommand = ['{sys.executable}', "
        f"'{{{{here}}}}/solve.py']" + PRINTED,
    )
    assert median(study("bootstrap", "e.toml")) == 3


def test_formats_and_widths(solve, gidf):
    model = (
        """command = ["awk", "{ print substr($0, 1, 8) + substr($0, 9, 8) }", "in"]\ntemplates.in = 'tpl'""" + PRINTED
    )
    write("tpl", "{{u:8.5f}}{{d:8.3f}}")
    assert 5 < median(solve(model)) < 6
    assert all(words in gidf("check", "e.toml").out for words in (" 0.50000   5.000", "stdout, line 1: 5.5"))
    write("tpl", "{{u}}{{d}}")
    assert "fixed columns" in solve(model).summary["warnings"][0]
    write("tpl", "{{d:8.3f}}")
    assert "u: in no template" in solve(model).summary["warnings"][0]
    for text, words in {
        "{{d:4.3f}}": "wider than its field",
        "{{d*2}}": "cannot be filled",
        "{{d}": "cannot be filled",
        "{{w:.3f}}": "not a variable",
        "{{d:d}}": "cannot format",
    }.items():
        write("tpl", text)
        assert words in solve(model, status=2).err


def test_other_delimiters_and_braces_beside_a_placeholder():
    assert Template("{{1, 2}} <<d:.1f>> {{d}}", (("<<", ">>"),)).filled({"d": 2.0}) == "{{1, 2}} 2.0 {{d}}"
    assert Template("{{1,2},{3,4}} {{{d}}}").filled({"d": 2}) == "{{1,2},{3,4}} {2}"


def test_copies_keep_their_paths_and_leave_runs_behind(solve):
    write("inlet/value", "5")
    write("outlet/value", "6")
    both = '"inlet/value", "outlet/value"'
    assert (
        median(solve(f'command = ["awk", "{{ s += $1 }} END {{ print s }}", {both}]\ncopy = [{both}]{PRINTED}')) == 11
    )
    assert median(solve(f'command = ["sh", "-c", "test ! -e runs && cat inlet/value"]\ncopy = ["."]{PRINTED}')) == 5


def test_valid_toml_is_not_altered(solve):
    assert median(solve(r"""command = ["sh", "-c", "printf %s \"$0\" | tail -n 1", "1\n2.5"]""" + PRINTED)) == 2.5


@pytest.mark.parametrize(("keep", "kept"), [("", 20), ("keep = 'none'", 0), ("keep = 'all'", 61)])
def test_failed_attempts_cannot_fill_the_disk(study, keep, kept):
    write(
        "e.toml",
        HEAD.replace("samples = 6", "samples = 60")
        + shell("case $2 in 0.[0-2]*) echo 1;; *) exit 3;; esac")
        + f"on_failure = 'worst'\n{keep}"
        + PRINTED,
    )
    study("bootstrap", "e.toml", "--out", "run", "--workers", 1)
    assert len(list(Path("run").glob("attempts/*"))) == kept
    assert "status 3" in max(
        row["failure"] for row in csv.DictReader(Path("run/evaluations.csv").read_text().splitlines())
    )


def test_a_dakota_driver_runs_unchanged(solve):
    """The parameters' layout is that of a file that Dakota 6 wrote."""
    fields = '$2 == "d" { d = $1 } /ASV_2:stress/ { a = $1 }'
    write("driver.sh", f"""awk '{fields} END {{ print d, "mass"; print 2 * d * a; print "[ 1 2 ]" }}' $1 > $2""")
    write("driver.sh", Path("driver.sh").read_text() + "; cp $1 $KEPT")
    model = 'command = ["sh", "{{here}}/driver.sh"]\ninterface = "dakota"\n'
    model += 'env.KEPT = "{{here}}/kept"\nresponses = ["mass", "stress"]\n[objectives]\noutput = "stress"'
    assert median(solve(model)) == 10
    labels = "variables d u functions ASV_1:mass ASV_2:stress derivative_variables DVV_1:d DVV_2:u"
    labels += " analysis_components eval_id metadata"
    assert " ".join(line.split()[1] for line in Path("kept").read_text().splitlines()) == labels
    write("driver.sh", "echo FAIL > $2")
    assert "FAIL" in solve(model, status=1).err


def test_noise_is_noticed_and_once_declared_is_part_of_the_outcome(study):
    write("model.py", "import random\ndef f(d, seed=None):\n    return d + random.Random(seed).gauss(0, 1)")
    text = "seed = 1\ndesign.d.bounds = [0, 10]\nat.d = 5\nbootstrap = { levels = [0.9], samples = 2000 }\n"
    text += "[model]\npython = 'model.py:f'\nvectorized = false\n"
    assert "noisy = true" in study("bootstrap", write("e.toml", text)).summary["warnings"][0]
    values = [median(study("bootstrap", write("e.toml", text + "noisy = true"))) for _ in range(2)]
    assert values[0] == values[1] == pytest.approx(6.28, abs=0.12)


def test_a_killed_worker_leaves_no_solver(spawn):
    write("e.toml", HEAD + shell(f"echo $$ $PPID > {Path('pids').absolute()}; exec sleep 100") + PRINTED)
    spawn("bootstrap", "e.toml", "--workers", 1, "--no-plots")
    wait_for(lambda: Path("pids").exists() and Path("pids").read_text().endswith("\n"))
    solver, worker = map(int, Path("pids").read_text().split())
    os.kill(worker, signal.SIGKILL)
    wait_for(lambda: not is_running(solver), 10)


def test_of_several_ranks_only_the_first_works(spawn, monkeypatch):
    write("e.toml", HEAD + shell("echo 5${OMPI_COMM_WORLD_RANK}") + PRINTED)
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    for rank in "10":
        monkeypatch.setenv("OMPI_COMM_WORLD_RANK", rank)
        assert spawn("bootstrap", "e.toml", "--no-plots").wait() == 0
    (table,) = Path("runs").glob("*/bootstrap.csv")
    assert next(csv.DictReader(table.read_text().splitlines()))["value"] == "5.0"


@pytest.mark.parametrize(
    ("script", "keys", "words"),
    [
        ('print "t,T"; for (t = 0; t <= (u > 0.3 ? 3 : 10); t++) print t "," t', "column = 'T'", "at the time 3"),
        ('for (t = 0; t < (u > 0.9 ? 3 : 10); t++) print "T", t', "regex = 'T (\\S+)'", "after 3 value(s)"),
        ('print "t,T"; for (t = 0; t < 10; t += u + 0.1) print t "," t; print "10,1"', "column = 'T'", ""),
        ('for (t = 0; t < 3 + 30 * u; t++) print "T", t', "regex = 'T (\\S+)'", ""),
    ],
)
def test_a_history_that_ends_early_is_told_and_one_of_other_steps_is_not(study, script, keys, words):
    text = HEAD.replace("samples = 6", "samples = 64") + shell(f"awk -v u=$2 'BEGIN {{ {script} }}'")
    outcome = study("bootstrap", write("e.toml", f"{text}outputs.f.{keys}"))
    early = [text for text in outcome.summary["warnings"] if "ended early" in text]
    assert [words in text for text in early] == [True] * bool(words)
    assert list(outcome.rows("evaluations")[0]) == ["d", "u", "f", "seconds", "failure"]
