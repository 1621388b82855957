"""The `distevo` command is assembled here from its subcommands."""

from typing import Annotated

import typer

import distevo
from distevo.cli import laboratory, running, steering, uncertainty, viewing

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
    steering.set_,
    steering.suggest,
    steering.stop,
    steering.reject,
    steering.rerun,
    laboratory.ask,
    laboratory.tell,
    viewing.status,
    viewing.report,
    viewing.export,
    viewing.predict,
    uncertainty.sensitivity,
    uncertainty.robustness,
):
    app.command(command.__name__.rstrip("_"))(command)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"distevo {distevo.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the `distevo` command with the arguments of this process."""
    app(prog_name="distevo")
