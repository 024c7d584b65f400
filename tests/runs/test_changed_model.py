"""Whatever takes up a run again notices that its model has changed."""

import shutil

import pytest

from gidf_cli.experiment.reached import run_as_module, with_reached
from tests.helpers import write

STUDY = """
seed = 1
uncertain.u = { dist = "uniform", bounds = [0, 1] }
bootstrap = { levels = [0.5], samples = 4 }
[model]
python = "model.py:f"
vectorized = false
"""


@pytest.fixture
def project(study):
    write("A/model.py", "from parts.steel import factor\ndef f(u):\n    return factor() + 0 * u")
    write("A/parts/steel.py", "def factor():\n    return 1.0")
    study("bootstrap", write("A/e.toml", STUDY), "--out", "A/run")


def test_a_changed_import_stops_reuse_and_resume_and_is_told_by_other_commands(study, project):
    assert not any("changed" in text for text in study("bootstrap", "A/run").summary["warnings"])
    write("A/parts/steel.py", "def factor():\n    return 2.25")
    assert "steel.py changed" in study("bootstrap", "A/e.toml", "--set", 'model.reuse=["run"]', status=2).err
    assert "steel.py changed" in study("resume", "A/run", "--set", "model.retries=1", status=2).err
    assert "steel.py changed" in study("bootstrap", "A/run").summary["warnings"][0]


def test_a_copied_project_uses_its_own_files_and_a_run_that_moved_alone_the_old_ones(study, project):
    shutil.copytree("A", "B")
    shutil.copytree("A/run", "archive/run")
    write("B/parts/steel.py", "def factor():\n    return 2.25")
    values = [study("bootstrap", run).rows("bootstrap")[0]["value"] for run in ("B/run", "archive/run")]
    assert list(map(float, values)) == [2.25, 1]


def test_scripts_lead_to_scripts_and_modules_but_not_to_what_they_write(tmp_path):
    write("solve.sh", 'python3 "$HERE/tools/mesh.py" > log.txt; awk -f $(dirname $0)/post.awk')
    write("tools/mesh.py", "import sys, numpy\nsys.path.append('lib')\nimport grid\nfrom . import near")
    reached = ["tools/mesh.py", "post.awk", "tools/lib/grid.py", "tools/near.py"]
    for name in [*reached[1:], "log.txt", "unused.py"]:
        write(name, "")
    found = with_reached([tmp_path / "solve.sh"], tmp_path)
    assert {path.relative_to(tmp_path).as_posix() for path in found} == {"solve.sh", *reached}
    assert set(run_as_module(["python", "-m", "grid"], tmp_path, str(tmp_path / "tools/lib"))) == {
        tmp_path / reached[2]
    }
