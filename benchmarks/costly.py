"""`surrogate` with reused runs, on fronts and on catalogues, and both optimizers on many workers."""

import importlib.util
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from benchmarks import catalogue
from benchmarks.blackbox import BlackBox, hidden
from benchmarks.design import CASES, HARTMANN_MODEL, hartmann_quantile, hartmann_with_scatter, with_scatter
from benchmarks.optimizers import mv4_trial
from benchmarks.oracle import designs_of
from benchmarks.tools import over_seeds, report, run_parts, summary
from gidf_cli import api

SLEEPER = """
import pathlib, random, time
def f(d, u):
    began = time.time()
    time.sleep(random.lognormvariate(1.0, 0.5))
    with open(pathlib.Path(__file__).with_name("times"), "a") as log:
        print(began, time.time(), file=log)
    return ((d - 0.3) ** 2).sum() + u * d[0]
"""


def solved(settings, budget, out=None, **model):
    began, (settings, function) = time.perf_counter(), hidden(settings)
    settings |= {"optimizer": {"method": "surrogate", "budget": budget}, "model": model}
    table = api.run(api.from_dict(settings, function), out=out).tables["pareto"]
    assert function.calls <= budget
    return table, designs_of(table, "x" if "x_1" in table else "d")[-1], time.perf_counter() - began


def judged(case, table, design):
    """The cost's excess, the largest risk over its bound, and the share of the risks' intervals that hold."""
    risks = np.array([case.true_risk(design, limit) for limit in range(len(case.limits))])
    low, high = (np.array([table[f"constraint_{i + 1}_{end}"][-1] for i in range(len(risks))]) for end in ("lo", "hi"))
    near = risks > case.risk / 10  # the intervals of the others hold with ease
    return (
        case.true_cost(design) / case.best - 1,
        risks.max() / case.risk,
        np.mean(((low <= risks) & (risks <= high))[near]) if near.any() else 1,
    )


def reuse_trial(seed):
    """The first study had more scatter, and other bounds on the risks."""
    case = CASES["curved_limits"]
    with tempfile.TemporaryDirectory() as folder:
        solved(with_scatter(replace(case, risk=0.02, scatter=0.5), seed), 200, folder)
        table, design, seconds = solved(with_scatter(case, seed), 15, reuse=[folder])
    return *judged(case, table, design), seconds


def _report(what, trials, most):
    excess, risk, held, seconds = np.transpose(trials)
    measured = f"{np.median(excess):+.2%} (worst {excess.max():+.2%}); "
    measured += f"risk at most {risk.max():.3f} times; {held.mean():.0%} hold; {seconds.max():.0f} s"
    report(
        what,
        measured,
        f"{most:.1%}, 1.2, 120 s",
        np.median(excess) <= most and risk.max() <= 1.2 and seconds.max() < 120,
    )


def reuse():
    _report("curved_limits, 15 runs beside those of another study", over_seeds(reuse_trial), 0.01)


def hartmann_trial(seed):
    return hartmann_quantile(solved(hartmann_with_scatter(seed), 150)[1])


def botorch_trial(seed):
    """Value at risk under input perturbation, as in BoTorch's tutorial, with small samples to keep it to minutes."""
    import torch
    from botorch.acquisition import qLogNoisyExpectedImprovement
    from botorch.acquisition.risk_measures import VaR
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.transforms.input import InputPerturbation
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    function, bounds, risk = BlackBox(HARTMANN_MODEL), torch.tensor([[0.0] * 6, [1.0] * 6]).double(), VaR(0.9, 16)
    x = torch.quasirandom.SobolEngine(6, True, seed).draw(40).double()
    while True:
        errors = 0.05 * torch.tensor(ndtri(torch.quasirandom.SobolEngine(6, True).draw(16).double().numpy()))
        model = SingleTaskGP(
            x, -torch.tensor(function(x=x.numpy())["f"].copy())[:, None], input_transform=InputPerturbation(errors)
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if len(x) >= 150:
            return hartmann_quantile(x[risk(model.posterior(x).mean).argmax()].numpy())
        gain = qLogNoisyExpectedImprovement(
            model, x, SobolQMCNormalSampler(torch.Size([32])), risk, prune_baseline=True
        )
        x = torch.cat([x, optimize_acqf(gain, bounds, 5, 2, 64, {"maxiter": 30}, sequential=True)[0]])


def basins():
    values = over_seeds(hartmann_trial)
    report("Hartmann's function with scatter, 150", summary(values, max), "<= -2.6", np.median(values) <= -2.6)
    if importlib.util.find_spec("botorch"):
        report("the same by BoTorch", summary(over_seeds(botorch_trial), max))


def fronts():
    for budget, target in ((500, 0.95), (1000, 0.99)):
        quality, seconds = np.transpose(over_seeds(mv4_trial, "surrogate", budget))
        report(
            f"MV4 n = 6, {budget:,}",
            f"{summary(quality)}; {seconds.max():.0f} s",
            f">= {target}",
            np.median(quality) >= target,
        )


def mixed():
    for method in ("adaptive", "surrogate"):
        excess, is_same = np.transpose(over_seeds(catalogue.trial, method))
        report(
            f"a catalogue, a word and a log scale: {method}",
            f"{is_same.sum():.0f} of {len(excess)} right, {excess.max():+.2%}",
            "all",
            is_same.all(),
        )


def busy():
    """From the first evaluation's start to the last one's end. A run takes 3 s on average, with a spread of 53%."""
    for method in ("adaptive", "surrogate"):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.py").write_text(SLEEPER)
            settings = {
                "seed": 1,
                "design": {"d": {"bounds": [0, 1], "size": 3}},
                "uncertain": {"u": {"dist": "normal", "mean": 0, "std": 0.1}},
                "model": {"python": f"{folder}/model.py:f", "vectorized": False, "noisy": False},
                "objectives": {"quantiles": [0.9]},
                "optimizer": {"method": method, "budget": 1500, "parallel": 100, "tolerance": 0},
                "validation": {"samples": 0},
            }
            api.run(api.from_dict(settings), workers=100)
            began, ended = np.loadtxt(Path(folder, "times")).T
        share = (ended - began).sum() / 100 / (ended.max() - began.min())
        report(f"100 workers, 1,500 evaluations: {method}", f"{share:.0%} busy", ">= 75%", share >= 0.75)


def main():
    run_parts(reuse, basins, fronts, mixed, busy)
