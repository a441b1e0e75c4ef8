"""The ``sqi-ml`` command, which only parses arguments, calls the library and prints.

Commands import what they need when they run, so that help is quick.
"""

import sys
from typing import Annotated

import typer

from sqi_ml._version import __version__
from sqi_ml.cli.assess import assess, demo, sleep
from sqi_ml.cli.clips import clips
from sqi_ml.cli.cohort import cohort, corpus
from sqi_ml.cli.evaluate import evaluate, sampling_study
from sqi_ml.cli.info import info
from sqi_ml.cli.support import Command
from sqi_ml.cli.watch import watch
from sqi_ml.errors import InputError, worded_for

_COMMANDS = {
    command.__name__.replace("_", "-"): command
    for command in (
        assess,
        watch,
        info,
        demo,
        evaluate,
        sleep,
        clips,
        cohort,
        corpus,
        sampling_study,
    )
}


def main() -> None:
    """Run the command line. Input that the user must correct gets a message and exit code 2."""
    try:
        with worded_for("command line"):
            _build(sys.argv[1:])(prog_name="sqi-ml")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)


def _build(arguments: list[str]) -> typer.Typer:
    """The application. If the arguments name one of our commands, it need not have the others."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    is_named = bool(arguments) and arguments[0] in _COMMANDS
    commands = {arguments[0]: _COMMANDS[arguments[0]]} if is_named else _COMMANDS | _added()
    for name, command in commands.items():
        app.command(name)(command)
    return app


def _added() -> dict[str, Command]:
    """The commands that training and serving add. The search reads every installed package."""
    from importlib.metadata import entry_points

    return {entry.name: entry.load() for entry in entry_points(group="sqi_ml.commands")}


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"sqi-ml {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Say how far a PPG can be trusted, pulse by pulse, and measure from the pulses that can."""
