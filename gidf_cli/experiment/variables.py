"""What [design] and [uncertain] share: names, sizes, and ways to name a component."""

import re
from typing import Any

from gidf_cli.base import limits
from gidf_cli.base.errors import InputError, suggest
from gidf_cli.base.layout import Layout
from gidf_cli.models.arguments import SCATTER_SUFFIX


def check_name(name: str) -> None:
    if not re.fullmatch(r"[^\W\d]\w*", name) or name in ("and", "or", "not"):
        raise InputError("a formula could not use this name. Use letters, digits and _, and start with a letter.")


def size_of(stated: int | None, lengths: list[int]) -> int | None:
    """A variable's size: the one stated, or that of the lists among its settings."""
    size = stated or max(lengths, default=None)
    if any(length != size for length in lengths):
        raise InputError(
            f"it has {size} component(s), but a list of {next(n for n in lengths if n != size)}. Make them agree."
        )
    if size and size > limits.VECTOR_SIZE:
        raise InputError(f"a vector may have at most {limits.VECTOR_SIZE:,} components, not {size:,}.")
    return size


def pairs_of(bounds: Any, stated: int | None) -> tuple[int | None, list[list[float]]]:
    """The size, and a pair of bounds for each component."""
    if isinstance(bounds[0], list):
        return size_of(stated, [len(bounds)]), bounds
    return stated, [bounds] * (stated or 1)


def components(layout: Layout) -> dict[str, list[int]]:
    """Each way to name components: `u` for all of them, and `u_1` or `u[0]` for one."""
    names = {column: [i] for i, column in enumerate(layout.columns)}
    for variable, span in layout.spans.items():
        names |= {variable.name: list(span)} | {f"{variable.name}[{k}]": [i] for k, i in enumerate(span)}
    return names


def members_of(given: list[str], inputs: Layout) -> list[int]:
    """The components of some inputs. A variable's name stands for the input that scatters it."""
    names = components(inputs)
    names = {name.replace(SCATTER_SUFFIX, ""): own for name, own in names.items()} | names
    if unknown := [name for name in given if name not in names]:
        raise InputError(*(f'"{name}" is not in [uncertain].{suggest(name, names)}' for name in unknown))
    return list(dict.fromkeys(i for name in given for i in names[name]))
