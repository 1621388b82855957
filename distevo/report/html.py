"""These functions make the pieces of a page. Whatever comes in as text is escaped here, and nowhere else."""

import base64
import hashlib
import html
import io
import json
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from typing import Any

from matplotlib.figure import Figure

from distevo.support.text import printable

DPI = 130
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tag(name: str, text: object, kind: str = "") -> str:
    """Return an element that holds the escaped text. `kind` is its CSS class."""
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{html.escape(printable(str(text), keep=chr(10)))}</{name}>"


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Return an HTML table, in which the first cell of each row is that row's heading."""
    lines = ["".join(tag("th", name) for name in header)] * bool(header)
    lines += [tag("th", first) + "".join(tag("td", cell) for cell in rest) for first, *rest in rows]
    return '<div class="scroll"><table>' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def pairs(texts: Mapping[str, str]) -> str:
    """Return names with their texts, in as many columns as there is room for."""
    return (
        '<div class="pairs">' + "".join(f"<p>{tag('b', n)} {tag('span', t)}</p>" for n, t in texts.items()) + "</div>"
    )


def section(name: str, parts: Iterable[str]) -> str:
    """Return a section, or nothing if it has no parts. By its name, a page that is updated knows it again."""
    inside = "".join(parts)
    return inside and f'<section id="{name}">{inside}</section>'


def picture(figure: Figure, description: str) -> str:
    """Return a figure as an image element with the PNG embedded in it."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of letters that the font lacks
        if layout := figure.get_layout_engine():  # or saving would draw it all once more, only to measure it
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=DPI, metadata={"Software": None})
    data = base64.b64encode(image.getvalue()).decode()
    width, height = (DPI * figure.get_size_inches()).astype(int)  # so that nothing moves while it is decoded
    attributes = f'alt="{html.escape(description)}" width="{width}" height="{height}"'
    return f'<div class="scroll"><img {attributes} src="data:image/png;base64,{data}"></div>'


def data(name: str, content: Any) -> str:
    """Return an element of JSON for a script to read. Each "<" is escaped, so no text can end the element."""
    text = json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>'


def document(title: str, parts: Iterable[str], scripts: Sequence[str] = (), reload: float | None = None) -> str:
    """Return a whole page, in which the browser may run the named `scripts`, as one module, and no others.

    With `reload`, the browser looks for a newer page after that many seconds.
    """
    style, *sources = (
        files("distevo.report").joinpath(name).read_text(encoding="utf-8") for name in ("page.css", *scripts)
    )
    script = "\n".join(sources)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = POLICY + f"; script-src 'sha256-{digest}'" * bool(script) + "; frame-src 'self' file:" * bool(reload)
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">{tag("title", title)}<style>{style}</style>'
    )
    written, marks = f"Written at {time.strftime('%Y-%m-%d %H:%M:%S %Z')}.", f'data-written="{time.time_ns()}"'
    if reload:
        head += f'<noscript><meta http-equiv="refresh" content="{reload:.0f}"></noscript>'
        written += " It brings itself up to date while the run is watched."
        marks += f' data-reload="{reload:g}"'
    body = [f"<main {marks}>", tag("h1", title), tag("p", written, "note"), *parts, "</main>"]
    return "".join([head, *body, f'<script type="module">{script}</script>' * bool(script), "</html>\n"])
