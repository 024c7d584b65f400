"""Types of settings. What people type is turned into strict values here, once."""

import ast
import inspect
import itertools
import math
import re
import textwrap
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, GetJsonSchemaHandler

from gidf_cli.base import limits
from gidf_cli.base.errors import InputError
from gidf_cli.readers.numbers import read_number


class Section(BaseModel):
    """A table of a TOML file. It has no keys but those declared."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def descriptions(cls) -> dict[str, str]:
        """The docstring under each key. Pydantic could read them, but it would do so at every start."""
        found = {}
        for base in reversed(cls.__mro__[: cls.__mro__.index(Section)]):
            with suppress(OSError):  # a class that was made at run time has no source
                (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
                for key, text in itertools.pairwise(getattr(definition, "body", [])):
                    if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr):
                        found[ast.unparse(key.target)] = inspect.cleandoc(ast.literal_eval(text.value))
        return found

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core_schema)
        keys = handler.resolve_ref_schema(schema)["properties"]
        for name, text in cls.descriptions().items():
            keys[cls.model_fields[name].alias or name]["description"] = text
        return schema


def _number(value: Any) -> Any:
    if isinstance(value, str):
        text = re.sub(r"(?<=\d)_(?=\d)", "", value.strip())
        value = int(text) if re.fullmatch(r"[+-]?[0-9]{1,30}", text) else read_number(text)
        if value is None:
            cure = " Write it with a decimal point and no thousands separator." * ("," in text)
            raise ValueError(f'"{text[:40]}" is not a number.{cure}')
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"this must be a number, not {str(value)[:40].lower()}.")
    if not abs(value) < 1e308:
        raise ValueError(f"this must be a finite number, not {str(value)[:40]}.")
    return value


def typed_number(value: Any) -> float:
    """An int stays one."""
    try:
        number: float = _number(value)
    except ValueError as error:
        raise InputError(str(error)) from None
    return number


def _whole(value: Any) -> int:
    number = _number(value)
    if number != math.floor(number):
        raise ValueError(f"this must be a whole number, not {number}.")
    return int(number)


def _level(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(level_fault(value))
    return value


def level_fault(value: float) -> str:
    cure = f" For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else ""
    return f"{value:g} is outside [0, 1].{cure}"


def _confidence(value: float) -> float:
    if value in (0, 1):
        raise ValueError("this must lie strictly between 0 and 1, such as 0.95.")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _by_shape(item: Callable[[Any], Any], depth: int) -> Callable[[Any], Any]:
    def convert(value: Any, left: int = depth) -> Any:
        if not isinstance(value, list | tuple) or not left:
            return item(value)
        if not 0 < len(value) <= limits.LEVELS:
            raise ValueError(f"a list must hold 1 to {limits.LEVELS:,} items, not {len(value):,}.")
        return [convert(part, left - 1) for part in value]

    return convert


def _grid_or_levels(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return _by_shape(lambda level: _level(_number(level)), 1)(value)
    if not 1 <= _whole(value) <= limits.LEVELS:
        raise ValueError(f"give a count from 1 to {limits.LEVELS:,}, or a list of levels.")
    return _whole(value)


def _end(value: Any) -> Any:
    """A number, or an infinity for an end that is open."""
    if isinstance(value, str) and re.fullmatch(r"(?i)\s*[+-]?inf(inity)?\s*", value):
        return float(value)
    return value if value in (math.inf, -math.inf) else _number(value)


def _number_or_word(value: Any) -> Any:
    return value if isinstance(value, str) else _number(value)


def percentage(value: Any) -> float | None:
    """The share that a text such as "5%" stands for."""
    if not isinstance(value, str) or not value.strip().endswith("%"):
        return None
    return float(_number(value.strip()[:-1])) / 100


def _number_or_percentage(value: Any) -> Any:
    return _number(value) if percentage(value) is None else value


def _parameter(value: Any) -> Any:
    """A number, a percentage or a formula."""
    is_formula = (
        isinstance(value, str) and read_number(value.replace("_", "")) is None and re.search(r"[^\d\s.,%+-]", value)
    )
    return value if is_formula else _number_or_percentage(value)


def _pairs(value: Any, end: Callable[[Any], Any] = _number) -> Any:
    value = _by_shape(end, 2)(value)
    pairs = value if isinstance(value, list) and isinstance(value[0], list) else [value]
    for pair in pairs:
        if not isinstance(pair, list) or len(pair) != 2 or any(isinstance(own, list) for own in pair):
            raise ValueError("write [low, high], or one such pair for each component.")
        if pair[0] > pair[1]:
            raise ValueError(f"the bounds [{pair[0]:g}, {pair[1]:g}] are reversed. Write [low, high].")
        if all(map(math.isfinite, pair)) and not pair[1] - pair[0] < 1e308:
            raise ValueError("the bounds are too far apart. Narrow them.")
    return value


def _elements(value: Any) -> Any:
    value = _by_shape(_number, 2)(value)
    rows = value if isinstance(value, list) and isinstance(value[0], list) else [value]
    if len(rows) == 1 and isinstance(rows[0], list) and len(rows[0]) == 2:
        rows = [[*rows[0], 1]]
    if any(not isinstance(row, list) or len(row) != 3 or any(isinstance(x, list) for x in row) for row in rows):
        raise ValueError("write a list of [low, high, mass].")
    return rows


def _folded(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


Whole = BeforeValidator(_whole)
AnyCase = BeforeValidator(_folded)
Listed = BeforeValidator(_listed)

Real = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Level = Annotated[Real, AfterValidator(_level)]
Levels = Annotated[list[Level], Field(min_length=1, max_length=limits.LEVELS), Listed]
Confidence = Annotated[Level, AfterValidator(_confidence)]
Natural = Annotated[int, Field(ge=0, lt=2**63), Whole]
Count = Annotated[int, Field(ge=1, lt=2**63), Whole]
Size = Annotated[int, Field(ge=1, le=limits.VECTOR_SIZE), Whole]
Samples = Annotated[int, Field(ge=1, le=limits.SAMPLES), Whole]
SamplesOrNone = Annotated[int, Field(ge=0, le=limits.SAMPLES), Whole]
Designs = Annotated[int, Field(ge=1, le=limits.POPULATION), Whole]
Text = Annotated[str, BeforeValidator(_as_text)]
Numbers = Annotated[float | list[float], BeforeValidator(_by_shape(_number, 1))]
Spreads = Annotated[float | str | list[float | str], BeforeValidator(_by_shape(_number_or_percentage, 1))]
Parameter = Annotated[float | str | list[float | str], BeforeValidator(_by_shape(_parameter, 1))]
Names = Annotated[str | list[str], BeforeValidator(_by_shape(_folded, 1))]
Centres = Annotated[list[float | list[float]], BeforeValidator(_by_shape(_number, 2)), Listed]
Bounds = Annotated[list[float] | list[list[float]], BeforeValidator(_pairs)]
OpenBounds = Annotated[list[float] | list[list[float]], BeforeValidator(lambda value: _pairs(value, _end))]
AsTyped = Annotated[int | float | list[int | float], BeforeValidator(_by_shape(_number, 1))]
"""Numbers that stay whole if they were typed so."""
Choices = Annotated[list[int | float | str], BeforeValidator(_by_shape(_number_or_word, 1)), Listed]
Placed = Annotated[float | str | list[float | str], BeforeValidator(_by_shape(_number_or_word, 1))]
"""A design variable's value."""
NumbersOrName = Annotated[
    str | list[float], BeforeValidator(lambda v: v if isinstance(v, str) else _by_shape(_number, 1)(_listed(v)))
]
RowsOrFile = Annotated[
    str | list[list[float]], BeforeValidator(lambda v: v if isinstance(v, str) else _by_shape(_number, 2)(v))
]
Elements = Annotated[list[list[float]] | list[float], BeforeValidator(_elements)]
GridOrLevels = Annotated[int | list[float], BeforeValidator(_grid_or_levels)]
