"""Equations become MathML as the site is built, commands show their own help, and the search works from the disk."""

import html
import json
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from typer.testing import CliRunner

from distevo.cli import app

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
HELP = re.compile(r"<!-- help of distevo (\w+) -->")


def on_page_markdown(markdown: str, **_: object) -> str:
    return HELP.sub(lambda match: f"```text\n{_help(match[1])}```", markdown)


def on_page_content(page: str, /, **_: object) -> str:
    def mathml(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return EQUATION.sub(mathml, page)


def on_post_build(config: MkDocsConfig) -> None:
    """Turn the search's index into a script, which a page may load from file://, as it may not load JSON."""
    folder = Path(config.site_dir, "search")
    sections = json.loads((folder / "search_index.json").read_text(encoding="utf-8"))["docs"]
    (folder / "sections.js").write_text(f"const manualSections = {json.dumps(sections)};\n", encoding="utf-8")
    for unused in ("search_index.json", "worker.js"):
        (folder / unused).unlink()


def _help(command: str) -> str:
    shown = CliRunner().invoke(app, [command, "--help"], prog_name="distevo")
    if shown.exit_code:
        raise ValueError(shown.output)
    return shown.output
