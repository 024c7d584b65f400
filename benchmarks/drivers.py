"""Five analysis drivers as people write them, under Dakota itself and under gidf, at the same points."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tools import report
from gidf_cli import api

_MASS = "w * length / 1000 + ribs * gauge + load / strength"
_WRITE = f"open(sys.argv[2], 'w').write(repr(eval({_MASS!r}, {{k: float(x) for k, x in v.items()}})))"
_BY_NAME = "v = {p[1]: p[0] for p in map(str.split, open(sys.argv[1])) if p[1].isidentifier()}"
DRIVERS = {  # the script, Dakota's keywords, and gidf's keys
    "by position": (
        "v = dict(zip('w ribs gauge strength load length'.split(), [x.split()[0] for x in open(sys.argv[1])][1:]))",
        "",
        {"dakota": {"order": "dakota"}},
    ),
    "by name": (f"{_BY_NAME}\nassert 'ASV_1:obj_fn_1' in open(os.environ['DAKOTA_PARAMETERS_FILE']).read()", "", {}),
    "with a template and defaults": (
        f"{_BY_NAME}\nv = dict(x.strip().split('=') for x in open('defaults.tpl')) | v",
        "work_directory link_files 'templatedir/*'",
        {"copy": ["templatedir/*"]},
    ),
    "APREPRO": (
        r"v = dict(re.findall(r'{ (\w+) += +(\S+) }', open(sys.argv[1]).read()))",
        "aprepro",
        {"dakota": {"aprepro": True}},
    ),
    "file tags and a component": (
        f"{_BY_NAME}\nassert sys.argv[1] == 'p.in.' + v['eval_id'] and 'mesh.exo AC_1' in open(sys.argv[1]).read()",
        "parameters_file 'p.in' results_file 'r.out' file_tag analysis_components 'mesh.exo'",
        {"dakota": {"file_tag": True, "parameters_file": "p.in", "analysis_components": ["mesh.exo"]}},
    ),
}
_STUDY = {
    "seed": 1,
    "design": {"gauge": {"choices": [1.5, 2.5]}, "w": {"bounds": [1, 2]}, "ribs": {"bounds": [1, 5], "integer": True}},
    "uncertain": {
        "load": {"dist": "gumbel", "mean": 5000, "cov": 0.15},
        "strength": {"dist": "normal", "mean": 280, "std": 10},
    },
    "at": {"gauge": 2.5, "w": 1.25, "ribs": 3},
    "bootstrap": {"levels": [0.5], "samples": 5},
}
_ORDER = ("w", "ribs", "gauge", "strength", "load")
_DECK = """
environment tabular_data tabular_data_file 'table.dat' output_precision 16
method list_parameter_study list_of_points {points}
variables active all
  discrete_design_set real 1 elements 1.5 2.5 descriptors 'gauge'
  continuous_design 1 lower_bounds 1 upper_bounds 2 descriptors 'w'
  discrete_design_range 1 lower_bounds 1 upper_bounds 5 descriptors 'ribs'
  gumbel_uncertain 1 alphas 0.01 betas 5000 descriptors 'load'
  normal_uncertain 1 means 280 std_deviations 10 descriptors 'strength'
  continuous_state 1 initial_state 1000 descriptors 'length'
interface fork analysis_drivers 'driver.py' {keywords}
responses objective_functions 1 no_gradients no_hessians
"""


def responses(folder, program, script, keywords, keys):
    """gidf's at its own sample, and Dakota's at the same points."""
    (driver := folder / "driver.py").write_text(f"#!{sys.executable}\nimport os, re, sys\n{script}\n{_WRITE}\n")
    driver.chmod(0o755)
    (folder / "templatedir").mkdir()
    (folder / "templatedir/defaults.tpl").write_text("length=5000\nw=9\n")
    model = {"command": ["driver.py"], "interface": "dakota", "constants": {"length": 1000.0}, "noisy": False} | keys
    ours = api.run(api.from_dict(_STUDY | {"model": model, "folder": str(folder)}), "bootstrap").tables["evaluations"]
    columns = ours | {"gauge": np.searchsorted([1.5, 2.5], ours["gauge"])}  # Dakota takes a set's member by its index
    points = " ".join(f"{' '.join(map(str, row))} 1000" for row in zip(*(columns[name].tolist() for name in _ORDER)))
    (folder / "study.in").write_text(_DECK.format(points=points, keywords=keywords))
    subprocess.run([program, "-i", "study.in"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return ours["f"], np.loadtxt(folder / "table.dat", skiprows=1, usecols=-1)


def main():
    if not (program := shutil.which("dakota") or shutil.which("dakota", path=Path(sys.executable).parent)):
        sys.exit("This group needs the program dakota, which the extra .[peers] brings.")
    for name, driver in DRIVERS.items():
        with tempfile.TemporaryDirectory() as folder:
            ours, theirs = responses(Path(folder), program, *driver)
        gap = np.abs(ours / theirs - 1).max()
        report(f"the responses beside Dakota's: {name}", f"{gap:.1g} apart", "1e-12", gap < 1e-12)
