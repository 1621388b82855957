"""These functions make the pieces of a page. Whatever comes in as text is escaped here, and nowhere else."""

import base64
import hashlib
import html
import io
import json
import warnings
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

from matplotlib.figure import Figure

from distevo.support.text import printable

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


def picture(figure: Figure, description: str) -> str:
    """Return a figure as an image element with the PNG embedded in it."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of letters that the font lacks
        if layout := figure.get_layout_engine():  # or saving would draw it all once more, only to measure it
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">'


def data(name: str, content: Any) -> str:
    """Return an element of JSON for a script to read. Each "<" is escaped, so no text can end the element."""
    text = json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>'


def document(title: str, parts: Iterable[str], scripts: Sequence[str] = (), reload: float | None = None) -> str:
    """Return a whole page, in which the browser may run the named `scripts` and no others.

    With `reload`, the browser asks for the page again after that many seconds.
    """
    style, *sources = (
        files("distevo.report").joinpath(name).read_text(encoding="utf-8") for name in ("page.css", *scripts)
    )
    digests = (base64.b64encode(hashlib.sha256(source.encode()).digest()).decode() for source in sources)
    policy = POLICY + "; script-src" * bool(sources) + "".join(f" 'sha256-{digest}'" for digest in digests)
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">{tag("title", title)}<style>{style}</style>'
    )
    if reload:
        head += f'<meta name="reload" content="{reload:.0f}">'
        head += f'<noscript><meta http-equiv="refresh" content="{reload:.0f}"></noscript>'
    ending = [f'<script type="module">{source}</script>' for source in sources]
    return "\n".join([head, tag("h1", title), *parts, *ending, "</html>\n"])
