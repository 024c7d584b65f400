"""The keys of an experiment file. A default of None is filled in later, from the model's cost."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, get_type_hints

from pydantic import BeforeValidator, ConfigDict, Field, create_model

from gidf_cli.base import limits
from gidf_cli.readers import fields as t
from gidf_cli.readers.fields import Section
from gidf_cli.search.methods import METHODS


class Output(Section):
    file: str | None = None
    """A file in the attempt's folder. "stdout" and "stderr" are what the program printed."""
    regex: str | None = None
    """Its first group, at its last match, is the number. Without it the file is JSON."""
    key: str | None = None
    """The name in the JSON file, if it is not the output's. forces.drag looks inside forces."""
    column: t.Text | None = None
    """A column of a table, by name or by number from 1. Its last row is the number."""
    variable: str | None = None
    """Of an FMU, if it is not the output's name. Its last value is the number."""
    all: bool | None = None
    """A vector: every row, match or element."""


class Complaint(Section):
    file: str = "stdout"
    regex: str


class Dakota(Section):
    """The keywords of Dakota's interface block that a driver can depend on."""

    order: Annotated[Literal["file", "dakota"], t.AnyCase] | None = None
    """Of the variables: as this file has them, or sorted by kind and by law as Dakota does."""
    constants: bool | None = None
    """Whether [model.constants] follow them, as state variables."""
    aprepro: bool | None = None
    file_tag: bool | None = None
    parameters_file: str | None = None
    results_file: str | None = None
    analysis_components: Annotated[list[str], t.Listed] | None = None


class Fidelity(Section):
    name: str
    """The model gets it like any variable."""
    values: Annotated[t.Choices, Field(min_length=2)]
    """Numbers or words, from the coarsest. The last is the truth."""
    cost: Annotated[list[t.Positive], t.Listed]
    """Of a run of each, in any unit."""


def _switched(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


_Places = dict[str, dict[str, Output]]
Gradients = Annotated[_Places | None, BeforeValidator(_switched, json_schema_input_type=bool | _Places)]


class Model(Section):
    """One of function, formulas, python, command, fmu and manual. Or reuse alone."""

    function: Annotated[Literal["bumps", "mv1", "mv2", "mv4", "mv8"], t.AnyCase] | None = None
    n: t.Size | None = None
    """Components of a built-in's variables."""
    a: Annotated[list[t.Real], t.Listed] | None = None
    beta: Annotated[list[t.Real], t.Listed] | None = None
    c: t.Centres | None = None
    formulas: dict[str, t.Text] | None = None
    """Named outputs. Later formulas may use earlier ones, and beside python or command their outputs."""
    constants: dict[str, t.Numbers] | None = None
    python: str | None = None
    """model.py:function, or package.module:function."""
    vectorized: bool | None = None
    command: Annotated[list[t.Text], Field(min_length=1)] | None = None
    """A program and its arguments. No shell reads them."""
    fmu: str | None = None
    """A functional mock-up unit. Variables go to its parameters of the same names."""
    parameters: dict[str, str] | None = None
    """The FMU's names for variables and constants, where they differ."""
    stop_time: t.Positive | None = None
    output_interval: t.Positive | None = None
    """Of an FMU's simulation, and between the values of a history."""
    manual: bool | None = None
    """The runs are made by hand."""
    templates: dict[str, str] | None = None
    copy_: Annotated[list[str], t.Listed] | None = Field(None, alias="copy")
    outputs: dict[str, Output] | None = None
    delimiters: Annotated[list[Annotated[str, Field(min_length=1)]], Field(min_length=2, max_length=2)] | None = None
    """What opens and closes a placeholder, in place of double braces."""
    interface: Annotated[Literal["dakota"], t.AnyCase] | None = None
    """The command is a Dakota analysis driver."""
    responses: Annotated[list[str], Field(min_length=1), t.Listed] | None = None
    """The names of a Dakota driver's results, in order, or of what a run by hand gives."""
    dakota: Dakota | None = None
    cpus: t.Size | None = None
    """Each evaluation's share of the machine."""
    env: dict[str, t.Text] | None = None
    ok_status: Annotated[list[Annotated[int, Field(ge=0, lt=2**32), t.Whole]], Field(min_length=1), t.Listed] | None = (
        None
    )
    """The exit statuses that mean success."""
    fail_if: Annotated[list[Complaint], t.Listed] | None = None
    """What the program writes when it has failed."""
    wait_for: str | None = None
    """A file that appears when the work is done, for a command that only submits it."""
    keep: Annotated[Literal["failed", "all", "none"], t.AnyCase] | None = None
    """Which attempts' folders stay."""
    noisy: bool | None = None
    """The model draws random numbers itself, and gets a seed."""
    gradients: Gradients = None
    """true if the model gives them beside its outputs. Or where a program writes each, by output and by variable."""
    fidelity: Fidelity | None = None
    """Coarser and cheaper levels of the model."""
    reuse: Annotated[list[str], t.Listed] | None = None
    """Run folders and tables of evaluations that are already paid for."""
    depends: Annotated[list[str], t.Listed] | None = None
    """More files whose change should stop a resume."""
    timeout: t.Positive | None = None
    """Seconds for one attempt of a program, or one call of a function."""
    retries: Annotated[int, Field(ge=0, le=100), t.Whole] | None = None
    on_failure: Annotated[Literal["stop", "worst"], t.AnyCase] = "stop"


class Scatter(Section):
    """How the value as made differs from the nominal one, which is its mean. One of std, cov and half_width."""

    dist: Annotated[str, t.AnyCase] = "normal"
    std: t.Spreads | None = None
    cov: t.Spreads | None = None
    half_width: t.Spreads | None = None
    """Each may be a percentage of the nominal value, such as "1%"."""


class _Labelled(Section):
    unit: t.Text | None = None
    """Shown beside its values. Nothing is converted."""
    description: t.Text | None = None
    """For the report: what it is, or where its law came from."""


class Design(_Labelled):
    """One of bounds, choices and table."""

    bounds: t.Bounds | None = None
    size: t.Size | None = None
    integer: bool | None = None
    step: t.Positive | None = None
    """It takes only the lower bound and whole steps above it."""
    log: bool | None = None
    """Search it on a logarithmic scale."""
    choices: t.Choices | None = None
    """Numbers, or words."""
    table: str | None = None
    """A catalogue. Its first column names a row, and each other column is a variable of the model."""
    sheet: t.Text | None = None
    """Of a workbook."""
    scatter: Scatter | None = None


class Uncertain(_Labelled):
    """One of dist, data, values, focal, interval and value. Other keys are the law's parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, t.Parameter] = Field(init=False)

    dist: t.Names | None = None
    """normal, lognormal, uniform, gumbel, weibull, frechet, gamma, beta, triangular, or any law in scipy.stats.

    With data it is fitted, and may be a list of families of which any may be the true one.
    """
    observations: t.Count | None = None
    """How many measured values the law rests on."""
    bounds: t.OpenBounds | None = None
    """The range of a uniform, triangular or beta law. They truncate any other."""
    values: t.Choices | None = None
    """Numbers, or words."""
    weights: t.NumbersOrName | None = None
    """One for each of values, or a column of data."""
    paired: bool | None = None
    """Paired inputs of one file share their row."""
    data: str | None = None
    sheet: t.Text | None = None
    column: t.Text | None = None
    focal: t.Elements | None = None
    """Rows of low, high and mass."""
    interval: t.Bounds | None = None
    value: t.AsTyped | None = None
    size: t.Size | None = None


class Correlation(Section):
    between: Annotated[list[str], t.Listed]
    rho: Annotated[t.Real, Field(ge=-1, le=1)] | None = None
    matrix: t.RowsOrFile | None = None
    """Its rows, or a file, in place of rho."""
    kind: Annotated[Literal["copula", "pearson", "spearman"], t.AnyCase] | None = None
    """Whose correlation it is. Left out, the Gaussian copula's."""


def _named(value: Any) -> Any:
    """Formulas by name. One that was given no name is called by its own text."""
    items = [value] if isinstance(value, str) else value
    return {str(text): text for text in items} if isinstance(items, list | tuple) else items


def _numbered(value: Any) -> Any:
    items = [value] if isinstance(value, str) else value
    return {f"constraint_{i + 1}": text for i, text in enumerate(items)} if isinstance(items, list | tuple) else items


Formulas = Annotated[dict[str, str], BeforeValidator(_named, json_schema_input_type=dict[str, str] | list[str] | str)]
Constraints = Annotated[
    dict[str, str], BeforeValidator(_numbered, json_schema_input_type=dict[str, str] | list[str] | str)
]


class Objectives(Section):
    quantiles: t.Levels | None = None
    """Minimise the output's quantiles at these levels."""
    output: str | None = None
    minimize: Formulas | None = None
    maximize: Formulas | None = None
    subject_to: Constraints | None = None


class Sampling(Section):
    samples: t.Samples | None = None
    method: Annotated[Literal["random", "sobol", "lhs", "grid"], t.AnyCase] = "random"
    refresh: bool = False
    """A fresh sample for each generation of the GA."""


class _EveryOptimizer(Section):
    """Each optimizer adds keys of its own."""

    method: Annotated[Literal[tuple(METHODS)], t.AnyCase] | None = None  # type: ignore[valid-type]
    """Left out: "surrogate" for a model that takes one evaluation a call, and otherwise "adaptive"."""
    budget: t.Count | None = None
    """Model evaluations for the search. Never exceeded."""
    earlier_budgets: Annotated[list[t.Count], t.Listed] | None = None
    """Those that the run had before it was extended. A resume writes them, so that the run can be repeated."""
    front_size: t.Designs | None = None
    archive_size: t.Designs | None = None
    parallel: t.Designs | None = None
    """Evaluations that the search keeps in flight. It shapes the search."""
    start: str | dict[str, t.Placed] | None = None
    """Where to begin: a run folder, a table of designs, or a table of values."""


def _own_keys(section: type[Section]) -> dict[str, Any]:
    """A method's keys, each made optional: its defaults apply only if it is the method chosen."""
    hints = get_type_hints(section, include_extras=True)
    return {name: (hints[name] | None, None) for name in section.model_fields}


if TYPE_CHECKING:
    Optimizer = _EveryOptimizer
else:
    _KEYS = {name: key for method in METHODS.values() for name, key in _own_keys(method.settings).items()}
    Optimizer = create_model("Optimizer", __base__=_EveryOptimizer, **_KEYS)


class Validation(Section):
    samples: t.SamplesOrNone | None = None
    """Fresh and independent. 0 turns validation off."""
    confidence: t.Confidence = 0.95
    budget: t.Natural | None = None
    """Further evaluations, for far tails and for constraints that the fresh sample leaves undecided."""


class Jobqueue(Section):
    """Other keys go to dask-jobqueue."""

    model_config = ConfigDict(extra="allow")

    kind: Annotated[Literal["slurm", "pbs", "sge", "lsf"], t.AnyCase]
    jobs: t.Designs = 1


class Execution(Section):
    backend: Annotated[Literal["local", "dask"], t.AnyCase] | None = None
    scheduler: str | None = None
    scheduler_file: str | None = None
    jobqueue: Jobqueue | None = None
    threads: t.Size = 1
    """BLAS and OpenMP threads for each worker of a Python model."""


class Bootstrap(Section):
    levels: t.Levels | None = None
    replicates: Annotated[int, Field(ge=10, le=limits.REPLICATES), t.Whole] = 2000
    samples: t.Samples | None = None
    sizes: Annotated[list[t.Samples], Field(min_length=1, max_length=200), t.Listed] | None = None
    reference_samples: t.Samples | None = None
    target_error: t.Positive | None = None
    """Ask how many samples keep each quantile's error below this."""
    data: str | None = None
    sheet: t.Text | None = None
    column: t.Text | None = None
    output: str | None = None


class Belief(Section):
    method: Annotated[Literal["sampled", "optimized", "certified"], t.AnyCase] | None = None
    thresholds: Annotated[list[t.Real], Field(min_length=1), t.Listed] | None = None
    samples: t.Samples | None = None
    budget: t.Count | None = None
    """Model evaluations for "optimized"."""
    tolerance: t.Positive | None = None
    """For "certified": the brackets' width, in the output's units."""
    work: t.Count = 2_000_000
    """For "certified": boxes examined for each curve."""
    draws: t.Samples | None = None
    """Draws of the probabilistic inputs, if there are some."""
    output: str | None = None


class Envelope(Section):
    levels: t.GridOrLevels = 100
    designs: t.Designs | None = None
    """How many designs to evaluate."""
    method: Annotated[Literal["sweep", "search"], t.AnyCase] | None = None
    output: str | None = None


class Reeval(Section):
    front: str | None = None
    """Any table with the design's columns."""
    samples: t.Samples | None = None
    levels: t.Levels | None = None
    output: str | None = None


class Compose(Section):
    designs: t.Designs | None = None
    """How many designs of one term to evaluate."""
    output: str | None = None


class Extremes(Section):
    budget: t.Count | None = None
    output: str | None = None


class Compare(Section):
    runs: list[str] | None = None
    samples: t.Samples | None = None


class Analyze(Section):
    report: Formulas | None = None
    """Statistics by name. Left out: the objectives and constraints, or else a summary of each output."""
    budget: t.Count | None = None
    """Evaluations in all. Never exceeded."""
    sensitivity: bool = False
    groups: dict[str, Annotated[list[str], Field(min_length=1), t.Listed]] | None = None
    """Inputs that get one index together, under the group's name."""


class Fit(Section):
    data: str | None = None
    sheet: t.Text | None = None
    column: t.Text | None = None


class Settings(Section):
    """A gidf experiment."""

    title: t.Text | None = None
    seed: t.Natural | None = None
    """Left out, it is drawn and recorded in the run folder."""
    folder: str | None = None
    """What paths are relative to, if not this file's folder."""
    model: Model | None = None
    design: dict[str, Design] = {}
    uncertain: dict[str, Uncertain] = {}
    correlation: Annotated[list[Correlation], t.Listed] = []
    objectives: Objectives = Objectives()
    units: dict[str, t.Text] | None = None
    """Of outputs, objectives and constraints. Nothing is converted."""
    sampling: Sampling = Sampling()
    optimizer: Optimizer = Optimizer()
    validation: Validation = Validation()
    execution: Execution = Execution()
    at: dict[str, t.Placed] = {}
    bootstrap: Bootstrap = Bootstrap()
    belief: Belief = Belief()
    envelope: Envelope = Envelope()
    reeval: Reeval = Reeval()
    compose: Compose = Compose()
    extremes: Extremes = Extremes()
    compare: Compare = Compare()
    analyze: Analyze = Analyze()
    fit: Fit = Fit()


_LAW_KEYS = {
    "mean": "The law's mean, before any truncation.",
    "std": "Its standard deviation, before any truncation.",
    "cov": "std as a share of the mean.",
    "mode": "The peak of a triangular law.",
}


def _without_null(schema: Any) -> Any:
    """TOML has no null, so a key that may be left out has only its other type."""
    if not isinstance(schema, dict):
        return (
            [_without_null(item) for item in schema if item != {"type": "null"}] if isinstance(schema, list) else schema
        )
    return {key: _without_null(value) for key, value in schema.items() if value is not None}


def json_schema() -> dict[str, Any]:
    schema = _without_null(Settings.model_json_schema())
    for method in METHODS.values():
        for key, text in method.settings.descriptions().items():
            schema["$defs"]["Optimizer"]["properties"][key].setdefault("description", text)
    law = schema["$defs"]["Uncertain"]
    law["properties"] |= {key: law["additionalProperties"] | {"description": text} for key, text in _LAW_KEYS.items()}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema
