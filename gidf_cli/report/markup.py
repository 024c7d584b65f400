"""Pieces of a self-contained page. Every text is escaped here."""

import base64
import hashlib
import re
from html import escape
from importlib.resources import files

from gidf_cli.report.digest import Digest

_PROSE = ("description", "formula", "parameters", "comes from", "between", "correlation", "is", "file")  # columns


def asset(name: str) -> str:
    return files("gidf_cli.report").joinpath(name).read_text("utf-8")


def element(tag: str, text: object, kind: str = "") -> str:
    return f"<{tag}{f' class={kind}' * bool(kind)}>{escape(str(text))}</{tag}>"


def _cell(text: str, is_prose: bool) -> str:
    """Prose may break at any space, and a number only before its interval. A second line is a formula."""
    first, _, formula = text.partition("\n")
    pieces = [escape(first)] if is_prose else [element("span", own) for own in re.split(r" (?=\[)", first)]
    return f"<td>{' '.join(pieces)}{element('code', formula) * bool(formula)}</td>"


def table(digest: Digest) -> str:
    head, prose = "".join(element("th", name) for name in digest.header), [name in _PROSE for name in digest.header]
    body = "".join(f"<tr>{''.join(map(_cell, map(str, row), prose))}</tr>" for row in digest.rows)
    return f"<div class=wide><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"


def image(png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<figure><img alt="{escape(caption)}" src="{source}">{element("figcaption", caption)}</figure>'


def document(title: str, parts: list[str], script: str = "") -> str:
    """The page's policy lets it load nothing, and run no script but this one."""
    allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{allowed}'"
    head = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"{element('title', title)}<style>{asset('page.css')}</style></head><body>{element('h1', title)}",
    ]
    return "\n".join([*head, *parts, f"<script>{script}</script></body></html>\n"])
