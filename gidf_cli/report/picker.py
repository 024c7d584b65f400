"""The part of a front's page where a click shows any of its designs. picker.js does the work."""

import json

import numpy as np

from gidf_cli.base.arrays import own_column
from gidf_cli.report.digest import Tables, criteria_names, front_texts
from gidf_cli.report.labels import Labels, Summary, cell
from gidf_cli.report.style import where
from gidf_cli.runs.folder import json_ready

_PICKER = """<div class="screen"><h3>Pick any design of the front</h3>
<p><label>Design <select id="design"></select></label> <label>Across <select id="across"></select></label>
<label>Up <select id="up"></select></label> <label>Output <select id="output"></select></label></p>
<div class="charts"><svg id="front" role="img" aria-label="The front. Click a point."></svg>
<svg id="curve" role="img" aria-label="The quantile curve of the picked design."></svg></div>
<table><tbody id="picked"></tbody></table></div>"""


def picker(tables: Tables, summary: Summary) -> str:
    front, curves, criteria = tables["pareto"], tables.get("quantiles"), criteria_names(summary)
    names, ids = ["id", *criteria, *summary["design"]], front["id"].tolist()
    outputs = list(dict.fromkeys(curves["output"].tolist())) if curves else []
    by_output = [where(curves, output=output) for output in outputs] if curves else []
    verdicts = own_column(front, "verdict") if summary.get("constraints") else None
    places = {
        name: np.unique(front[name], return_inverse=True)[1] if name in summary.get("words", ()) else front[name]
        for name in names
    }
    texts = {name: front_texts(tables, name, range(len(ids))) for name in criteria}
    rows = [
        {
            "id": int(own),
            "feasible": front["feasible"][row],
            "verdict": None if verdicts is None else verdicts[row],
            "values": [places[name][row] for name in names],
            "texts": [texts[n][row] if n in criteria else cell(front[n][row]) for n in names],
            "curves": [table["value"][table["id"] == own] for table in by_output],
        }
        for row, own in enumerate(ids)
    ]
    picks, labels = summary["picks"], Labels.of(summary)
    data = {
        "names": list(map(labels.title, names)),
        "rows": rows,
        "outputs": list(map(labels.title, outputs)),
        "levels": where(by_output[0], id=ids[0])["level"] if outputs else [],
        "axes": [1, 2] if len(summary["objectives"]) > 1 else [0, 1],
        "first": ids.index(picks["knee"]) if picks.get("knee") in ids else 0,
    }
    text = json.dumps(json_ready(data), separators=(",", ":")).replace("<", "\\u003c")
    return f'{_PICKER}\n<script type="application/json" id="front-data">{text}</script>'
