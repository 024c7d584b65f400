"""The parameters file and the results file of Dakota 6.24 (Dakota User's Manual, "Interfaces")."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gidf_cli.models.derived import Outputs
from gidf_cli.models.gradients import gradient_name
from gidf_cli.models.readout import Unreadable, text_in
from gidf_cli.readers.numbers import read_number

_FIELD = 43  # Dakota right-aligns each value in this many columns
_APREPRO_COUNTS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


def _written(value: object) -> str:
    """With Dakota's 16 digits, or with 17 where those would change the number."""
    if not isinstance(value, float):
        return str(value)
    return text if float(text := f"{value:.15e}") == value else f"{value:.16e}"


@dataclass(frozen=True)
class Driver:
    """How an analysis driver is spoken to."""

    order: tuple[str, ...]
    """The variables' components, as the file lists them."""
    continuous: tuple[str, ...]
    """Those that a derivative could be taken by."""
    constants: tuple[tuple[str, float], ...]
    """Dakota's state variables, which come last."""
    labels: tuple[str, ...]
    """Of the responses."""
    components: tuple[tuple[str, str], ...]
    """Each analysis component, after the name of its driver."""
    files: tuple[str, str]
    is_tagged: bool
    is_aprepro: bool
    asks_for_gradients: bool = False

    def file_names(self, number: int) -> tuple[str, str]:
        """Of the parameters and of the results."""
        tag = f".{number}" * self.is_tagged
        return self.files[0] + tag, self.files[1] + tag

    def _line(self, label: str, value: object) -> str:
        if not self.is_aprepro:
            return f"{_written(value):>{_FIELD}} {label}\n"
        text = f'{"":21}"{value}"' if isinstance(value, str) else f"{_written(value):>22}"
        return f"{'':20}{{ {label:<15} = {text} }}\n"

    def parameters(self, values: Mapping[str, Any], number: int) -> str:
        blocks: dict[str, Sequence[tuple[str, object]]] = {
            "variables": [*((name, values[name]) for name in self.order), *self.constants],
            "functions": [
                (f"ASV_{i}:{name}", 3 if self.asks_for_gradients else 1) for i, name in enumerate(self.labels, 1)
            ],
            "derivative_variables": [
                (f"DVV_{i}:{name}", self.order.index(name) + 1) for i, name in enumerate(self.continuous, 1)
            ],
            "analysis_components": [(f"AC_{i}:{name}", own) for i, (name, own) in enumerate(self.components, 1)],
            "eval_id": [],
            "metadata": [],
        }
        lines: list[tuple[str, object]] = []
        for head, own in blocks.items():
            count = number if head == "eval_id" else len(own)
            lines += [(_APREPRO_COUNTS[head] if self.is_aprepro else head, count), *own]
        return "".join(self._line(*line) for line in lines)

    def gradients(self, folder: Path, file: str, responses: Sequence[str]) -> Outputs:
        """One in single brackets for each response, by the `continuous` variables. A driver may also give none."""
        text = re.sub(r"\[\s*\[.*?\]\s*\]", "", text_in(folder, file), flags=re.DOTALL)  # Hessians
        vectors = [own.split() for own in re.findall(r"(?:^|(?<=[\s\]]))\[([^\]]*)\]", text)]
        if vectors and [len(own) for own in vectors] != [len(self.continuous)] * len(responses):
            raise Unreadable(
                f"its {file} holds {len(vectors)} gradient(s) of {len(vectors[0])} number(s), and it was asked for "
                f"{len(responses)} of {len(self.continuous)}"
            )
        return {
            gradient_name(response, name): number
            for response, words in zip(responses, vectors)
            for name, word in zip(self.continuous, words)
            if (number := read_number(word)) is not None
        }


def read_results(folder: Path, file: str, responses: Sequence[str]) -> Outputs:
    """Values in order, each with or without a label. Gradients and Hessians, in brackets, are passed over."""
    text = text_in(folder, file)
    if text.lstrip()[:4].lower() == "fail":
        raise Unreadable(f'its {file} says "{text.split()[0][:40]}"')
    values, labels = list[float](), list[str]()
    for word in re.split(r"(?:^|\s)\[", text)[0].split():
        if (number := read_number(word)) is not None:
            values.append(number)
        elif len(labels) == len(values) or re.fullmatch(r"(?i)[+-]?(nan|inf(inity)?|\*+)", word):
            raise Unreadable(f'"{word[:60]}" in its {file} is not a finite number')
        else:
            labels += [""] * (len(values) - len(labels) - 1) + [word]
    if len(values) != len(responses):
        raise Unreadable(f"its {file} holds {len(values)} value(s), and [model] responses names {len(responses)}")
    if any(label in responses and label != name for label, name in zip(labels, responses)):
        raise Unreadable(f"its {file} has the order {', '.join(labels)}. Put [model] responses in that order")
    return dict(zip(responses, values))
