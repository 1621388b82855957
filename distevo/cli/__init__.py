"""The `distevo` command."""

import typer

from distevo.cli import running, viewing

app = typer.Typer(
    help="Optimise objectives that are expensive to evaluate.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    running.init,
    running.check,
    running.run,
    viewing.status,
    viewing.report,
    viewing.export,
    viewing.predict,
):
    app.command()(command)


def main() -> None:
    app(prog_name="distevo")
