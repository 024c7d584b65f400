"""The files here were written by Dakota 6.24, for the same variables."""

import re
from pathlib import Path

import pytest

from tests.helpers import write

STUDY = """
seed = 1
at = { gauge = 2.5, mat = "st", ribs = 3, w = 1.5 }
bootstrap = { levels = [0.5], samples = 2 }
[design]
gauge.choices = [1.5, 2.5]
mat.choices = ["al", "st"]
ribs = { bounds = [1, 5], integer = true }
w.bounds = [1, 2]
[uncertain]
hp.values = [1.5, 2.5]
po = { dist = "poisson", mu = 3 }
load = { dist = "gumbel", mean = 5000, cov = 0.15 }
strength = { dist = "normal", mean = 280, std = 10 }
[model]
interface = "dakota"
command = ["sh", "{{here}}/driver.sh"]
constants.length = 1000.0
env.KEPT = "{{here}}/kept"
noisy = false
"""
BY_DAKOTA = "w ribs mat gauge strength load po hp length"


@pytest.fixture
def sent(study):
    def run(keys="", script="", status=0):
        write("driver.sh", f'cp "$DAKOTA_PARAMETERS_FILE" $KEPT; echo 1 > "$DAKOTA_RESULTS_FILE"; {script}')
        outcome = study("bootstrap", write("e.toml", STUDY + keys), "--workers", 1, status=status)
        return outcome, Path("kept").read_text().splitlines() if not status else []

    return run


def test_dakotas_order_with_state_variables_and_no_derivative_by_a_choice(sent):
    outcome, lines = sent('dakota.order = "dakota"', "# results['obj_fn_1']")
    rest = "functions ASV_1:obj_fn_1 derivative_variables DVV_1:w DVV_2:strength DVV_3:load"
    assert " ".join(line.split()[1] for line in lines).startswith(f"variables {BY_DAKOTA} {rest} analysis_components")
    assert lines[9] == "                      1.000000000000000e+03 length"
    assert not any("parameters file" in text for text in outcome.summary["warnings"])


def test_by_default_the_files_order_stands_and_the_difference_is_told(sent):
    outcome, lines = sent("dakota.constants = false")
    assert " ".join(line.split()[1] for line in lines[1:11]) == "gauge w ribs mat hp load strength po functions ASV_1:f"
    assert "Dakota would list w, ribs, mat, gauge, strength" in outcome.summary["warnings"][0]


def test_aprepro_tags_and_components(sent):
    keys = "dakota = { aprepro = true, file_tag = true, parameters_file = 'p.in', analysis_components = 'mesh.exo' }"
    lines = sent(keys, "echo $1 $2 >> $KEPT")[1]
    assert {
        "                    { DAKOTA_VARS     =                      9 }",
        '                    { mat             =                      "st" }',
        "                    { gauge           =  2.500000000000000e+00 }",
        '                    { AC_1:driver.sh  =                      "mesh.exo" }',
    } < set(lines)
    number = re.search(r"DAKOTA_EVAL_ID  = +(\d+)", "".join(lines))[1]
    assert lines[-1] == f"p.in.{number} results.out.{number}"


def test_a_pattern_is_flattened_and_helpers_are_on_the_path(sent):
    write("templatedir/deck.tpl", "7")
    write("helper", "#!/bin/sh\ncat deck.tpl").chmod(0o755)
    assert sent('copy = "templatedir/*"', "helper > $2")[0].rows("bootstrap")[0]["value"] in ("7", "7.0")
    assert "nothing matches other/*" in sent('copy = "other/*"', status=2)[0].err
