from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gidf_cli import api
from gidf_cli.base import limits
from gidf_cli.experiment import schema
from tests.helpers import CONFIGS, SMALL, write

CLEAN = """title = "é"
seed = 1
[model]
function = "mv4"
[uncertain]
u = { data = "data/new.csv" }
[sampling]
samples = 2500
method = "sobol"
"""
SAVED = [
    *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
    *(
        CLEAN.replace(old, new).encode()
        for old, new in [
            ("\n", "\r\n"),
            ("2500", "2.5e3"),
            ("2500", "2500.0"),
            ("2500", '"2500"'),
            ("sobol", "Sobol"),
            ("mv4", "MV4"),
            ("/", "\\"),
        ]
    ),
]
FAULTS = {
    "optimizer.populaton=9": 'no key "populaton". Did you mean "population"?',
    "objectives.quantiles=[95]": "For 95%, write 0.95",
    "design.d.bounds=[2, 1]": "reversed",
    "uncertain.u={dist='normal', mean=0, std=-1}": "[uncertain] u: std must be above 0",
    "uncertain.u={dist='beta', a=-1, b=1}": "impossible",
    "uncertain.u={dist='nromal'}": 'Did you mean "normal"',
    "uncertain.u={focal=[[0, 1, 0.5], [1, 2, 0.4]]}": "[uncertain] u: the masses add up to 0.9, not 1",
    "uncertain.u={focal=[[0, 1, 1.5], [1, 2, -0.5]]}": "negative",
    "uncertain.u={focal=[[1, 0, 1]]}": "reversed",
    "uncertain.u={data='absent.csv'}": "cannot be read",
    "model.formulas.f='d + w'": 'unknown name "w"',
    "model.formulas.f='open(1)'": 'unknown function "open"',
    "objectives.minimize='f'": "Take a statistic",
    "design.d.size=1e9": "at most 1,000",
    "sampling.samples=1e12": "at most 100,000,000",
    "optimizer.population=1e9": "at most 1,000,000",
    "sampling.samples=2.5": "whole number",
    "uncertain.u={dist=''}": 'there is no law ""',
    "objectives.subject_to=['prob(f > 1) <= 5']": "For 5%, write 0.05",
    "seed=-1": "at least 0",
}


@pytest.mark.parametrize("raw", SAVED)
def test_an_experiment_reads_the_same_however_it_was_saved(raw):
    write("data/new.csv", "1\n2\n")
    Path("saved.toml").write_bytes(raw)
    assert api.load("saved.toml").toml() == api.load(write("clean.toml", CLEAN)).toml()


def test_curly_quotes_are_named_with_their_line(gidf):
    said = gidf("check", write("e.toml", CLEAN.replace('"mv4"', "“mv4”")), status=2).err
    assert "e.toml: line 4" in said
    assert "curly quotes" in said


@pytest.mark.parametrize("change", FAULTS)
def test_bad_input_names_the_file_and_leaves_no_folder(gidf, change):
    said = gidf("optimize", write("e.toml", SMALL + 'formulas.f = "d + u"'), "--set", change, status=2).err
    assert said.startswith("e.toml: ")
    assert FAULTS[change] in said
    assert not Path("runs").exists()


def test_all_faults_come_at_once(gidf):
    changes = [list(FAULTS)[i] for i in (0, 1, 2, 3, 10)]
    words = [word for change in changes for word in ("--set", change)]
    said = gidf("optimize", write("e.toml", SMALL + 'formulas.f = "d + u"'), *words, status=2).err
    assert (
        [FAULTS[change] in line for change in changes for line in said.splitlines()].count(True)
        == 5
        == said.count("\n")
    )


def test_impossible_correlations_plans_and_files(gidf):
    wrong = "correlation=[{between=['R','E','X'], rho=-0.9}]"
    assert "not positive definite" in gidf("check", CONFIGS / "cantilever.toml", "--set", wrong, status=2).err
    huge = ["--set", "model.n=1000", "--set", "sampling.samples=1e8"]
    assert "GB of memory" in gidf("optimize", CONFIGS / "mv4_n6.toml", *huge, status=2).err
    assert "larger than the limit" in gidf("check", write("e.toml", "#" * (limits.EXPERIMENT_BYTES + 1)), status=2).err
    assert "not an empty folder" in gidf("optimize", CONFIGS / "mv4_n1.toml", "--out", ".", status=2).err


KEYS = [
    *schema.Settings.model_fields,
    *(
        f"{name.lower()}.{key}"
        for name in ("Model", "Objectives", "Sampling", "Optimizer", "Execution", "Envelope")
        for key in getattr(schema, name).model_fields
    ),
    *(f"design.d.{key}" for key in schema.Design.model_fields),
    *(f"uncertain.u.{key}" for key in schema.Uncertain.model_fields),
    "at.d",
]
VALUES = st.recursive(
    st.sampled_from(
        [0, 1, -1, 2, 0.5, 1e308, float("nan"), True, "", "d", "u", "f", "mean(f)", "normal", "mv4", "a:b"]
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["d", "u", "f", "bounds", "size"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=3))
def test_any_settings_give_an_experiment_that_reads_back_or_a_message(changes):
    with suppress(api.InputError):
        text = api.load(CONFIGS / "mv4_n2.toml", changes).toml()
        Path("again.toml").write_text(text)
        try:
            assert api.load("again.toml").toml() == text
        except api.InputError as error:
            raise AssertionError(error) from None
