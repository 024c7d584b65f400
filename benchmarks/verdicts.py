"""The learner on solvers that are made to mislead it, and its other statistics. Calls are counted by the model."""

import importlib.util
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks import design, solvers, suite
from benchmarks.blackbox import normal, uniform
from benchmarks.tools import SEEDS, over_seeds, report, run_parts
from gidf_cli import api

BOUND = 1e-5
KINDS = ("a jump", "a second check in other units", "a second check in the same units", "a steep cliff")


def analysed(function, uncertain, seed, budget, **more):
    analyze = {"budget": budget} | more.pop("analyze", {})
    settings = {"seed": seed, "uncertain": uncertain, "model": {"vectorized": False}, "analyze": analyze} | more
    return api.run(api.from_dict(settings, function), "analyze", workers=1)


def hidden_trial(seed):
    """A plain way to fail, and a hidden one at a right angle to it whose risk is from a tenth to 30 times the bound."""
    rng = np.random.default_rng(seed)
    size, kind = int(rng.integers(3, 9)), KINDS[seed % len(KINDS)]
    plain, other = np.linalg.qr(rng.standard_normal((size, 2)))[0].T
    seen, unseen = -ndtri(BOUND * 10 ** np.array([rng.uniform(-3, -0.5), rng.uniform(-1, 1.5)]))

    def margin(x):
        first, second = seen - plain @ x, unseen - other @ x
        if kind == "a jump":
            return first - 20 * (second < 0)
        return min(first, second * {"a second check in other units": 1e4, "a steep cliff": 8}.get(kind, 1))

    found = analysed(margin, {"x": normal(size=size)}, seed, 100, objectives={"subject_to": f"prob(f < 0) <= {BOUND}"})
    truth, row = 1 - ndtr(seen) * ndtr(unseen), {key: own[0] for key, own in found.tables["analysis"].items()}
    is_false = row["verdict"] == ("met" if truth > BOUND else "broken")
    return is_false, not row["lo"] / 2 <= truth <= 2 * row["hi"], row["verdict"] != "undecided"


def hidden():
    false, off, decided = np.sum(over_seeds(hidden_trial, seeds=range(40)), axis=0)
    measured = f"{false} false verdicts, {off} intervals off by a factor of 2, {decided} decided"
    report("40 solvers with a hidden mode or a jump, 100 runs", measured, "2, 2", max(false, off) <= 2)


def borehole(x):
    radius, reach, upper, high, lower, low, length, conductivity = x
    ratio = np.log(reach / radius)
    return (
        2
        * np.pi
        * upper
        * (high - low)
        / (ratio * (1 + 2 * length * upper / (ratio * radius**2 * conductivity) + upper / lower))
    )


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def oscillator(x):
    """The peak travel of an undamped mass under a pulse."""
    mass, spring, force, seconds = x
    return 2 * force / spring * np.sin(np.sqrt(spring / mass) * seconds / 2)


SMOOTH = {
    "borehole": (
        borehole,
        [0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855],
        [0.15, 5e4, 115_600, 1110, 116, 820, 1680, 12_045],
    ),
    "Ishigami": (ishigami, [-np.pi] * 3, [np.pi] * 3),
    "oscillator": (oscillator, [0.5, 0.5, 0.5, 0.5], [1.5, 2, 1.5, 3]),
}


def truth_of(name):
    """The mean, the deviation and the indices, by Saltelli's scheme on 2^20 of SciPy's Sobol' points."""
    from scipy import stats

    function, low, high = SMOOTH[name]
    laws = [stats.uniform(a, b - a) for a, b in zip(low, high)]
    values = function(stats.qmc.scale(stats.qmc.Sobol(len(low), seed=0).random(2**20), low, high).T)
    indices = stats.sobol_indices(func=function, n=2**20, dists=laws, rng=0)
    return np.array([values.mean(), values.std()]), np.append(indices.first_order, indices.total_order)


def smooth_trial(name, seed):
    function, low, high = SMOOTH[name]
    uncertain = {f"x{i}": uniform(a, b) for i, (a, b) in enumerate(zip(low, high))}
    analyze = {"report": {"m": "mean(f)", "s": "std(f)"}, "sensitivity": True}
    found = analysed(lambda **x: function([x[key] for key in uncertain]), uncertain, seed, 200, analyze=analyze)
    moments, indices = found.tables["analysis"], found.tables["sensitivity"]
    return (
        [moments[key] for key in ("value", "lo", "hi")],
        [np.append(indices[f"first{end}"], indices[f"total{end}"]) for end in ("", "_lo", "_hi")],
        found.summary["evaluations"]["validation"],
    )


def chaos_trial(name, seed):
    """OpenTURNS' sparse chaos by least angles, on 200 Sobol' points, with up to about 1,000 terms."""
    import openturns as ot

    function, low, high = SMOOTH[name]
    ot.RandomGenerator.SetSeed(seed)
    law = ot.JointDistribution([ot.Uniform(a, b) for a, b in zip(low, high)])
    experiment = ot.LowDiscrepancyExperiment(ot.SobolSequence(), law, 200)
    experiment.setRandomize(True)
    x = experiment.generate()
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(low))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    y = ot.Sample(function(np.array(x).T)[:, None])
    chaos = ot.FunctionalChaosAlgorithm(x, y, law, ot.FixedStrategy(basis, 1000), ot.LeastSquaresStrategy(selection))
    chaos.run()
    outcome = ot.FunctionalChaosRandomVector(chaos.getResult())
    return outcome.getMean()[0], outcome.getCovariance()[0, 0] ** 0.5


def smooth():
    for name in SMOOTH:
        true_moments, true_indices = truth_of(name)
        moments, indices, runs = map(np.array, zip(*over_seeds(smooth_trial, name)))
        error = np.abs(moments[:, 0] - true_moments).max() / true_moments[1]
        held = ((moments[:, 1] <= true_moments) & (true_moments <= moments[:, 2])).mean()
        measured = f"{error:.3%} of the spread at worst; {held:.0%} hold; {np.median(runs):.0f} runs"
        report(f"{name}: mean and spread", measured, "0.5%", error <= 0.005 and held >= 0.9)
        held = ((indices[:, 1] - 1e-5 <= true_indices) & (true_indices <= indices[:, 2] + 1e-5)).mean()
        error, reach = (
            np.sqrt(np.mean(own**2)) for own in (indices[:, 0] - true_indices, (indices[:, 2] - indices[:, 1]) / 2)
        )
        measured = f"error {error:.1g}; {held:.0%} hold; half-width {reach / error:.1f} times the error"
        report(f"{name}: Sobol' indices", measured, "5 times", held >= 0.9 and reach <= 5 * error)
        if importlib.util.find_spec("openturns"):
            error = np.abs(np.array(over_seeds(chaos_trial, name)) - true_moments).max() / true_moments[1]
            report(f"{name}: OpenTURNS' sparse chaos, 200 runs", f"{error:.3%}")


def kink_trial(seed):
    settings = {
        "seed": seed,
        "design": {"d": {"bounds": [1, 9], "scatter": {"std": 0.05}}, "metal": {"choices": ["steel", "alloy"]}},
        "uncertain": {"u": {"dist": "gumbel", "mean": 2, "cov": 0.1}},
        "model": {"vectorized": False, "formulas": {"peak": "max(g)"}},
        "objectives": {
            "minimize": {"cost": 'd * where(metal == "alloy", 3, 1)'},
            "subject_to": "prob(peak > 0) <= 1e-5",
        },
        "optimizer": {"budget": 40},
    }
    found = api.run(
        api.from_dict(settings, lambda d, metal, u: {"g": [u - d * (1 + (metal == "alloy")), -1.0]}), workers=1
    )
    is_met = found.summary["verdict"]["best"] == "met" and not found.summary["fit"]["poor"]
    return found.tables["pareto"]["cost"][0] / 3.7133 - 1, is_met, found.summary["evaluations"]["search"]


def kink():
    excess, is_met, runs = np.transpose(over_seeds(kink_trial, seeds=range(1, 13)))
    measured = (
        f"{is_met.sum():.0f} of 12 met, {excess.min():+.2%} to {excess.max():+.2%}; at most {runs.max():.0f} runs"
    )
    report("the worst of two outputs, and a word", measured, "0.5%", is_met.all() and np.abs(excess).max() <= 0.005)


def column_trial(seed):
    formulas = replace(design.CASES["short_column"], risk=1e-6).settings(seed)
    settings = formulas | {"model": {"vectorized": False}, "optimizer": {"budget": 150}}
    tables = [
        api.run(api.from_dict(*own), workers=1).tables["pareto"]
        for own in ((settings, suite.Solver(formulas)), (formulas,))
    ]
    (cost, risk), (best, _) = (suite.judged(formulas, suite.design_in(table, formulas, {})) for table in tables)
    return cost / best - 1, risk, tables[0]["verdict"][0] == "met"


def column():
    """The best cost is that of the search on formulas."""
    excess, risk, is_met = np.transpose(over_seeds(column_trial))
    measured = (
        f"{is_met.sum():.0f} of {len(excess)} met, at worst {excess.max():+.2%} and {risk.max():.2f} times the risk"
    )
    report("the short column at 1e-6, 150 runs", measured, "1%", excess.max() <= 0.01 and risk.max() <= solvers.SAFE)


def amplifier_trial(seed):
    path = Path(__file__).parents[1] / "configs/amplifier/amplifier.toml"
    with tempfile.TemporaryDirectory() as folder:
        found = api.run(api.load(path, {"seed": seed}), out=Path(folder, "run"), workers=1)
    return (
        found.tables["pareto"]["power"][0] / 14.24 - 1,
        found.summary["verdict"]["best"] == "met",
        len(found.tables["evaluations"]["ic"]),
    )


def amplifier():
    excess, is_met, runs = np.transpose(over_seeds(amplifier_trial))
    measured = f"{is_met.sum():.0f} of {len(excess)} met, at worst {excess.max():+.2%}; {np.median(runs):.0f} runs"
    report("a transistor's bias in ngspice, 150 runs", measured, "1%", is_met.all() and excess.max() <= 0.01)


def basin_trial(seed):
    return solvers.trial(("hartmann_tolerance", "plain", seed, 150, None))["excess"]


def basins():
    """The second best basin is 8% above the best."""
    found = int((np.array(over_seeds(basin_trial, seeds=range(1, 1 + 4 * len(SEEDS)))) < 0.07).sum())
    report("Hartmann's best basin, 150 runs", f"{found} of {4 * len(SEEDS)}", "3 in 4", found >= 3 * len(SEEDS))


def main():
    run_parts(kink, hidden, smooth, column, amplifier, basins)
