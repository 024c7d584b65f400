"""Models that gidf does not start: tables of 100 rows, and runs made by hand in batches of 8.

PARTS="tables by_hand" python -m benchmarks.unlaunched

A wide table fills the design's bounds, and each input to 4.5 standard deviations. A narrow one draws the inputs from
their laws, as a log of past use would, and so misses the tails.
"""

import csv
import tempfile
from pathlib import Path

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc

from benchmarks import suite
from benchmarks.solvers import BUDGET, NEAR, SAFE
from benchmarks.tools import over_seeds, report, run_parts
from gidf_cli import api

PROBLEMS = ("bracket", "spring", "heat_sink", "retaining_wall", "reactor_pair")
ROWS, REACH, BATCH, MOST_RUNS = 100, 4.5, 8, 1.5
TYPED_DIGITS = 6


def _answers(solver, layout, rows):
    return [solver(**layout.values(row)) for row in rows]


def _true_values(formulas, at):
    """The ends of each criterion's interval, on the formulas."""
    settings = formulas | {"seed": 99, "at": at, "analyze": {"budget": suite.ORACLE_BUDGET}}
    return api.run(api.from_dict(settings), "analyze", workers=1).tables["analysis"]


def _from_a_table(name, is_wide, seed):
    formulas, _, solver, _ = suite.as_solver(name, "plain")
    experiment = api.from_dict(formulas)
    space, inputs, arguments = experiment.space, experiment.inputs, experiment.model.arguments
    unit = qmc.LatinHypercube(space.size + inputs.size, seed=seed).random(ROWS)
    levels = ndtr(REACH * (2 * unit[:, space.size :] - 1)) if is_wide else unit[:, space.size :]
    points = np.transpose([law.quantile(own) for law, own in zip(inputs.laws, levels.T)])
    rows = arguments.rows(space.from_unit(unit[:, : space.size]), points)
    answers = _answers(solver, arguments.layout, rows)
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([rows, [list(own.values()) for own in answers]])
        header = ",".join([*arguments.layout.columns, *answers[0]])
        np.savetxt(path := Path(folder, "past.csv"), table, f"%.{TYPED_DIGITS}g", ",", header=header, comments="")
        model = {"reuse": [str(path)], "constants": formulas["model"].get("constants", {})}
        front = api.run(api.from_dict(formulas | {"model": model, "seed": seed}), workers=1).tables["pareto"]
    at = suite.design_in(front, formulas, {})
    (cost, risk), truth, best = suite.judged(formulas, at), _true_values(formulas, at), suite.best_of(name, "plain")
    holds = [
        front[f"{own}_lo"][0] <= high + 1e-9 * abs(high) and low - 1e-9 * abs(low) <= front[f"{own}_hi"][0]
        for own, low, high, method in zip(truth["name"], truth["lo"], truth["hi"], truth["method"])
        if front[f"{own}_method"][0] == "surrogate"
    ]
    is_met = front["verdict"][0] == "met"
    return is_met, is_met and risk > SAFE, sum(holds), len(holds), (cost - best) / abs(best)


def tables():
    for name in PROBLEMS:
        for kind in ("wide", "narrow"):
            met, false, held, intervals, excess = np.transpose(over_seeds(_from_a_table, name, kind == "wide"))
            measured = (
                f"{met.sum():.0f} of {len(met)} met, {false.sum():.0f} falsely; {held.sum():.0f} of "
                f"{intervals.sum():.0f} intervals hold; {np.median(excess):+.1%}"
            )
            is_good = not false.any() and held.sum() >= 0.9 * intervals.sum()
            report(f"{name}, a {kind} table", measured, "no false met; intervals hold", is_good)


def _fill_in(path, solver, layout):
    """As a German spreadsheet would save it, in another order and with fewer digits."""
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[::-1]
    made = np.array([[float(f"{float(row[name]):.{TYPED_DIGITS}g}") for name in layout.columns] for row in rows])
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=";")
        writer.writeheader()
        for row, settings, answer in zip(rows, made.tolist(), _answers(solver, layout, made)):
            numbers = dict(zip(layout.columns, settings)) | answer
            writer.writerow(row | {name: f"{own:.{TYPED_DIGITS}g}".replace(".", ",") for name, own in numbers.items()})


def _both_ways(name, seed):
    formulas, seen, solver, _ = suite.as_solver(name, "plain")
    launched = api.run(api.from_dict(seen | {"seed": seed, "optimizer": {"budget": BUDGET}}, solver), workers=1)
    runs, solver.calls = solver.calls, 0
    model = {"manual": True, "responses": list(formulas["model"]["formulas"]), "constants": seen["model"]["constants"]}
    experiment = api.from_dict(
        seen | {"model": model, "seed": seed, "optimizer": {"budget": BUDGET, "parallel": BATCH}}
    )
    with tempfile.TemporaryDirectory() as folder:
        study = api.Manual.start(experiment, out=folder)
        while study.ask():
            _fill_in(Path(folder, "pending.csv"), solver, experiment.model.arguments.layout)
        by_hand = study.result
    (before, _), (cost, risk) = (
        suite.judged(formulas, suite.design_in(own.tables["pareto"], formulas, {})) for own in (launched, by_hand)
    )
    return (
        by_hand.summary["verdict"]["best"] == "met" and risk <= SAFE,
        (cost - before) / abs(before),
        solver.calls,
        runs,
    )


def by_hand():
    for name in PROBLEMS:
        met, excess, runs, launched = np.transpose(over_seeds(_both_ways, name))
        ratio = runs.sum() / launched.sum()
        measured = f"{met.sum():.0f} of {len(met)} met; worst {excess.max():+.2%}; "
        measured += f"{ratio:.2f} times {launched.mean():.0f} runs"
        is_good = met.all() and excess.max() <= NEAR and ratio <= MOST_RUNS
        report(f"{name}, by hand", measured, f"within {NEAR:.0%}, in {MOST_RUNS} times the runs", is_good)


def main():
    run_parts(tables, by_hand)


if __name__ == "__main__":
    main()
