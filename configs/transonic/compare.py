"""Two runs' airfoils on the same fresh flows and the fine mesh: python compare.py ROBUST NOMINAL PICTURE.png"""

import sys
from pathlib import Path

import numpy as np
from flow import shaped
from matplotlib.figure import Figure

from gidf_cli import api

SAMPLES = 60  # the fewest, rounded, whose greatest value bounds the 95% quantile with 95% confidence
NAMES = ("for the 95% quantile", "for the nominal flow")
HERE = Path(__file__).parent


def main(robust, nominal, picture):
    changes = {
        "model.command": ["{{python}}", "flow.py"],
        "model.gradients": False,
        "compare.runs": [str(Path(run).absolute()) for run in (robust, nominal)],
        "compare.samples": SAMPLES,
        "seed": 2,
    }
    runs = api.run(api.load(HERE / "transonic.toml", changes), "compare").tables["evaluations"]
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    shapes, drags = figure.subplots(1, 2)
    for name, run in zip(NAMES, (robust, nominal)):
        front = api.open_run(run).tables["pareto"]
        columns = [column for column in front if column.startswith("bumps_")]
        bumps = np.array([front[column][0] for column in columns])
        is_own = np.all([np.isclose(runs[column], own) for column, own in zip(columns, bumps)], axis=0)
        flows = np.unique(np.column_stack([runs[key][is_own] for key in ("mach", "drag", "lift")]), axis=0)
        wall, drag = shaped(256, bumps)[0], np.nan_to_num(flows[:, 1], nan=np.inf)
        shapes.plot(wall.real, wall.imag, label=name)
        drags.step(np.sort(drag), np.arange(1, len(drag) + 1) / len(drag), where="post")
        high = np.quantile(drag, 0.95, method="inverted_cdf")
        print(
            f"Designed {name}: drag {drag.mean():.1f} on average, {high:.1f} at 95%; least lift {flows[:, 2].min():.3f}"
        )
    shapes.set(xlabel="x / chord", ylabel="y / chord (stretched)")
    shapes.legend(title="designed", loc="center")
    drags.set(xlabel="drag (counts)", ylabel=f"share of {SAMPLES} fresh flows", ylim=(0, 1))
    drags.axhline(0.95, color="grey", linewidth=0.6)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
