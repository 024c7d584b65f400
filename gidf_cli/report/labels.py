"""Numbers and names with their units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gidf_cli.base.text import rounded

Summary = dict[str, Any]


def cell(value: Any, digits: int = 7) -> str:
    if isinstance(value, list):
        return f"[{', '.join(cell(own, digits) for own in value[:8])}{', ...' * (len(value) > 8)}]"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else rounded(value, digits)


def with_ends(value: float, low: float, high: float, digits: int = 5) -> str:
    """An end that is not known is a question mark, and there is no interval if neither is."""
    if np.isnan([low, high]).all() or low == high:
        return cell(float(value), digits)
    return (
        f"{cell(float(value), digits) or '?'} [{', '.join(cell(float(own), digits - 1) or '?' for own in (low, high))}]"
    )


@dataclass(frozen=True)
class Labels:
    units: dict[str, str]
    margin_units: dict[str, str]

    @classmethod
    def of(cls, summary: Summary) -> "Labels":
        criteria = [*summary.get("objectives", []), *summary.get("constraints", [])]
        units, of_margins = ({own["name"]: own.get(key, "") for own in criteria} for key in ("unit", "margin_unit"))
        return cls(summary.get("units", {}) | units, of_margins)

    def unit(self, name: str) -> str:
        """An element has that of its vector."""
        return self.units.get(name, self.units.get(name.partition("[")[0], ""))

    def value(self, name: str, text: str) -> str:
        return f"{text} {self.unit(name)}".rstrip() if text else ""

    def margin(self, name: str, text: str) -> str:
        return f"{text} {self.margin_units.get(name, '')}".rstrip() if text else ""

    def of_margin(self, name: str) -> str:
        """What ends the label of an axis that shows the quantity behind a statistic."""
        unit = self.margin_units.get(name) or self.unit(name)
        return f" ({unit})" * bool(unit)

    def title(self, name: str) -> str:
        """For an axis or a column. "best mass" and "q(0.9) of mass" have the unit of mass."""
        last = name.rpartition(" ")[2] if name.startswith(("best ", "q(")) else ""
        unit = self.unit(name) or self.unit(last)
        return f"{name} ({unit})" if unit else name
