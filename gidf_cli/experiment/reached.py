"""The user's own code that a model's files lead to: the modules that they import, and the scripts that they name.

Nothing is run. Data files are not followed, since a script also names the files that it writes.
"""

import ast
import itertools
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from gidf_cli.base.files import files_under
from gidf_cli.experiment.files import MOST_SEARCHED

_SCRIPT = re.compile(r"(?i)(?<![\w./\\-])[\w./\\-]{0,200}\w\.(?:py|sh|bash|awk|pl|rb|tcl|lua|r|jl|m|js|bat|cmd|ps1)\b")
_MODULE = re.compile(r"\w+(\.\w+)*")
_LONGEST_PATH = 200  # characters of a string that may name a folder


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # unlike Path.is_file, it takes a name that is too long for a missing file


def _folders(search: str) -> list[Path]:
    return [Path(entry) for entry in search.split(os.pathsep) if entry]


def _modules(root: Path, name: str) -> Iterator[Path]:
    """The files that run when `name` is imported from `root`."""
    parts = name.split(".") if name else []
    for depth in range(1, len(parts) + 1):
        stem = root.joinpath(*parts[:depth])
        yield from filter(_is_file, (stem / "__init__.py", stem.with_name(f"{stem.name}.py")))


def _imported(path: Path, source: bytes, roots: list[Path]) -> Iterator[Path]:
    try:
        with warnings.catch_warnings(action="ignore"):
            nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):  # loading it will say so
        return
    texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    texts = {text for text in texts if 0 < len(text) < _LONGEST_PATH and "\0" not in text}
    named = [path.parent / text for text in sorted(texts)]  # as in sys.path.append(here / "lib")
    roots = [*roots, *filter(os.path.isdir, named)]
    names = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    for node in (n for n in nodes if isinstance(n, ast.ImportFrom)):
        own = [".".join(filter(None, [node.module, alias.name])) for alias in node.names]
        if not node.level:
            names += own
        elif node.level <= len(path.parents):
            yield from (file for name in own for file in _modules(path.parents[node.level - 1], name))
    names = [name for name in names if name.partition(".")[0] != __name__.partition(".")[0]]
    yield from (file for root in roots for name in names for file in _modules(root, name))


def _led_to(path: Path, folder: Path) -> Iterator[Path]:
    if path.stat().st_size > MOST_SEARCHED or b"\0" in (source := path.read_bytes()):
        return
    roots = list(dict.fromkeys([path.parent, folder]))
    if path.suffix == ".py" or b"python" in source.partition(b"\n")[0]:
        yield from _imported(path, source, [*roots, *_folders(os.environ.get("PYTHONPATH", ""))])
    for word in dict.fromkeys(_SCRIPT.findall(source.decode(errors="replace"))):
        name = word.replace("\\", "/").lstrip("/")  # what stood before it was a variable, such as $HERE
        tails = (name, name.partition("/")[2])
        yield from (root / tail for root in roots for tail in tails if tail and _is_file(root / tail))


def run_as_module(command: Sequence[str], folder: Path, search: str) -> list[Path]:
    """The user's files that `python -m NAME` would run. `search` is the command's own PYTHONPATH."""
    names = [
        f"{name}.__main__" for flag, name in itertools.pairwise(command) if flag == "-m" and _MODULE.fullmatch(name)
    ]
    return [file for root in (folder, *_folders(search)) for name in names for file in _modules(root, name)]


def with_reached(files: Sequence[Path], folder: Path) -> list[Path]:
    """What `files` lead to, and then they themselves. Installed libraries are not followed."""
    queue = [path for root in files for path in files_under(root) if "site-packages" not in path.parts]
    given = len(queue)
    for path in queue:  # which grows
        found = (Path(os.path.abspath(own)) for own in _led_to(path, folder))
        queue += [own for own in dict.fromkeys(found) if own not in queue and os.access(own, os.R_OK)]
    return [*queue[given:], *files]
