"""TOML as people save it, and changes to it from the command line."""

import re
import tomllib
from pathlib import Path
from typing import Any

from gidf_cli.base import limits
from gidf_cli.base.errors import InputError
from gidf_cli.base.files import read_text

# A quoted file name with backslashes. TOML would refuse "data\gap.csv" and put a newline in "data\new.csv".
_WINDOWS_PATH = re.compile(r"""(regex\s*=\s*)?(["'])([\w .:\\/{}~-]{1,500}\.\w{1,5}(?::\w+)?)\2""")
_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")


def _forward_slashes(match: re.Match[str]) -> str:
    return match[0] if match[1] else _BACKSLASH.sub("/", match[0])


def _cure(line: str) -> str:
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return 'It has curly quotes: retype them as straight ones (").'
    if re.search(r'"[^"]*\\', line):
        return "Put text that holds backslashes in single quotes."
    if re.search(r"=\s*[+-]?\d+,\d", line):
        return "Write numbers with a decimal point and no thousands separator."
    if re.search(r"[=\[,]\s*-?\.\d|\d\.\s*([,\]}]|$)", line):
        return "TOML wants a digit on each side of a decimal point."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "Write true and false in lower case."
    if re.search("[\u00a0\u2013\u2212]", line):
        return "It has a typographic space or dash: retype it."
    return "Text needs quotes, and each key may appear once."


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_WINDOWS_PATH.sub(_forward_slashes, text) if "\\" in text else text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(found[1]), len(lines)) if found else len(lines)
        reason = "it nests too deeply" if isinstance(error, RecursionError) else str(error).partition(" (at")[0]
        line = lines[number - 1].strip()[:200]
        raise InputError(f"{source}: line {number} is not valid TOML ({reason}). {_cure(line)}\n  {line}") from None


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, limits.EXPERIMENT_BYTES), str(path))


def parse_assignment(assignment: str, option: str) -> tuple[str, Any]:
    """`KEY=VALUE`. The value is TOML, numbers with commas between them, or else text."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f'{option} {assignment}: write it as KEY=VALUE, with an "=".')
    for form in (text, f"[{text}]" if "," in text else text):
        try:
            return key.strip(), tomllib.loads(f"value = {form}")["value"]
        except (ValueError, RecursionError):
            continue
    return key.strip(), text.strip()


def with_changes(data: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A copy of `data` with dotted keys set. A value of None removes its key."""
    data = dict(data)
    for dotted, value in changes.items():
        *sections, key = dotted.split(".")
        table = data
        for section in sections:
            if not isinstance(inner := table.get(section, {}), dict):
                raise InputError(f'--set {dotted}: "{section}" is not a table, so set it whole.')
            table[section] = table = dict(inner)
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
    return data
