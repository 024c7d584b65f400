"""A study's state in a few lines: its runs, its best design so far, and the time left."""

from gidf_cli.base.pace import length_of_time
from gidf_cli.base.text import listed
from gidf_cli.report.labels import Labels, Summary, cell


def time_left(phase: str, seconds: float | None) -> str:
    """A search may end before its budget does."""
    return "" if seconds is None else f", {'up to' if phase == 'search' else 'about'} {length_of_time(seconds)} left"


def runs_of(summary: Summary) -> str:
    done = summary["progress"]["runs"] if "progress" in summary else sum(summary.get("evaluations", {}).values())
    return f"{done:,} runs of the model, {summary.get('failures', 0):,} failed"


def best_of(summary: Summary) -> str:
    """Empty until the search has a design."""
    if not (best := summary.get("best")):
        return ""
    labels = Labels.of(summary)
    objectives, design = (
        listed([f"{name} = {labels.value(name, cell(value, 5))}" for name, value in best[key].items()], 4)
        for key in ("objectives", "design")
    )
    among = f", of a front of {best['of']:,}" * (best["of"] > 1)
    return f"Best so far{among}: {objectives}, at {design}." + " It is not yet within its constraints." * (
        not best["feasible"]
    )


def progress_of(summary: Summary) -> str:
    if not (progress := summary.get("progress")):
        return "It has only just begun."
    left = time_left(progress["phase"], progress["seconds_left"])
    return f"{progress['phase'].capitalize()}: {progress['done'] / progress['total']:.0%}{left}. {runs_of(summary)}."
