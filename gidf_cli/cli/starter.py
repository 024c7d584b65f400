"""`gidf init`: a starter experiment, or one of those that ship with gidf."""

from pathlib import Path

import typer

from gidf_cli.base.errors import InputError, suggest
from gidf_cli.base.files import write_text
from gidf_cli.base.system import quoted


def examples() -> dict[str, Path]:
    """A wheel carries configs/ inside the package. In a checkout it lies beside it."""
    package = Path(__file__).parents[1]
    root = package / "examples" if (package / "examples").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(root.rglob("*.toml")) if path.parent.name != "figures"}


def init(file: Path | None, example: str | None) -> None:
    known, name = examples(), (example or "starter").lower().removesuffix(".toml")
    name = "starter" if name == "formula" else name
    if name == "list":
        for key, path in known.items():
            typer.echo(f"{key:<24}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
        return
    if name not in known:
        raise InputError(f'--example: there is no "{example}".{suggest(name, known)} "--example list" names them all.')
    source, text = known[name], known[name].read_text("utf-8")
    file = file or Path(f"{name}.toml" if example else "experiment.toml")
    helpers = [path for path in source.parent.iterdir() if path.is_file() and f'"{path.name}' in text]
    texts = {file: text} | {file.parent / path.name: path.read_text("utf-8") for path in helpers}
    taken = [p for p, own in texts.items() if p.exists() and (p == file or p.read_bytes() != own.encode())]
    if taken:
        raise InputError(*(f"{path}: this exists already. Name another file, or move it away." for path in taken))
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        for path, own in texts.items():
            write_text(path, own)
    except OSError as error:
        raise InputError(f"{file}: cannot be written ({error.strerror}). Name another place.") from None
    typer.echo(f"Wrote {', '.join(map(str, texts))}. Next: gidf check {quoted(str(file))}")
