"""Equations become MathML as the site is built, and commands show their own help."""

import html
import re

from latex2mathml.converter import convert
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


def _help(command: str) -> str:
    shown = CliRunner().invoke(app, [command, "--help"], prog_name="distevo")
    if shown.exit_code:
        raise ValueError(shown.output)
    return shown.output
