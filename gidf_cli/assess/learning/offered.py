"""What the user is told of the gradients and the coarser levels that a fit was offered."""

import numpy as np

from gidf_cli.assess.learning.surrogate import Surrogate
from gidf_cli.base.arrays import Table
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed
from gidf_cli.fits.output import OutputFit

_COLUMNS = ("level", "runs", "failed", "cost", "output", "mean_difference", "rms_difference", "correlation")


def remark_on_gradients(remarks: Remarks, surrogate: Surrogate) -> None:
    observations, axes = surrogate.observations, surrogate.axes
    if observations.gradients is None:
        return
    used, unused, sound = list[str](), list[str](), ~observations.failed
    for element, gradients in zip(observations.elements, observations.gradients):
        fit, name = surrogate.fits[element], observations.name_of(element)
        for wrong in dict(fit.contradicted).items():
            remarks.warn(
                f"The values of {name} contradict its gradient by {listed(axes.names_of(wrong[0]))}: they call for "
                f"{wrong[1]:.2g} times what the model gave. The fit has stopped using that gradient. Check its sign "
                "and unit, and that the adjoint has converged."
            )
        is_given = np.isfinite(gradients[sound][:, axes.columns])
        if fit.form.field is None and not (fit.below and fit.below.form.field):
            unused += [name] * (not fit.contradicted and bool(np.ptp(fit.y)))
            continue
        lacking = axes.names_of(np.flatnonzero(~is_given.any(axis=0)).tolist())
        used.append(
            f"{name} from {is_given.any(axis=1).sum():,} runs" + f" (none by {listed(lacking)})" * bool(lacking)
        )
    if used:
        remarks.note(f"The fit has used the gradients of {listed(used)}.")
    if unused:
        (remarks.note if used else remarks.warn)(
            f"{listed(unused)} was fitted from its values alone: too few runs gave its gradient, or it is clipped. "
            "gidf check shows which gradients arrive."
        )


def _differences(surrogate: Surrogate, below: OutputFit, element: tuple[str, int]) -> list[float]:
    """Of the last level's runs from a coarser level's fit at the same points."""
    true = surrogate.observations.true
    true = true[~true.failed]
    fine = true.values[:, true.elements.index(element)]
    coarse = below.back(below.process.at(surrogate.sites(true.rows, element)))
    with np.errstate(all="ignore"):
        correlation = float(np.corrcoef(fine, coarse)[0, 1])
    return [float((fine - coarse).mean()), float(np.sqrt(((fine - coarse) ** 2).mean())), correlation]


def fidelity_table(remarks: Remarks, surrogate: Surrogate, reused: int) -> Table | None:
    """A row for each level and output. The first `reused` runs cost nothing."""
    observations, arguments = surrogate.observations, surrogate.axes.arguments
    if (fidelity := arguments.fidelity) is None:
        return None
    levels, differences = arguments.levels(observations.rows), dict[tuple[int, tuple[str, int]], list[float]]()
    for element in observations.elements:
        below = surrogate.fits[element]
        for level in surrogate.levels[-2::-1].tolist():
            assert below.below is not None
            differences[level, element] = _differences(surrogate, below := below.below, element)
    rows, spent = [], []
    for level, (name, share) in enumerate(zip(fidelity.names, fidelity.shares)):
        runs, failed = int((levels[reused:] == level).sum()), int(observations.failed[levels == level].sum())
        spent.append(f"{runs:,} runs at {fidelity.variable.name} = {name} (a cost of {runs * share:.3g})")
        if failed and share < 1:
            remarks.warn(
                f"{failed:,} runs failed at {fidelity.variable.name} = {name}. The fit goes without them. "
                "evaluations.csv says why."
            )
        for element in observations.elements:
            found = differences.get((level, element), [np.nan] * 3)
            rows.append((name, runs, failed, runs * share, observations.name_of(element), *found))
    remarks.note(f"It made {' and '.join(spent)}. Every value and verdict is that of the last.")
    return dict(zip(_COLUMNS, map(np.array, zip(*rows))))
