"""This package is the `loslap` command. Each subcommand is the `command` of the module with its name.

run.py, sample.py: They compute a circuit's distribution, and draw samples from it.
estimate.py: It compares the costs of the methods for a size.
plan.py, show.py: They make a plan, and explain one.
table.py, figures.py: They make the paper's table and its figures.

The other modules serve those.

experiment.py, circuit.py: They have the options that describe an experiment, and its matrix.
options.py: It parses the text of options, such as lists of modes.
listings.py, report.py, chart.py: They have the tables that `run` can be asked for, print them, and draw one.
"""

import gc
import importlib
import os
import signal
import sys
import warnings
from typing import Any, NoReturn

import click

from loslap import __version__
from loslap.base.errors import LoslapError
from loslap.base.machine import address_space_left, shortage_as_error
from loslap.base.signals import handling, unwinding

_COMMANDS = ("run", "sample", "plan", "show", "table", "estimate", "figures")
_INTERRUPTED = 130


class _Commands(click.Group):
    """This group imports a subcommand only when it is needed, and turns our errors into a message and exit code 2."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _loaded(cmd_name) if cmd_name in _COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), unwinding():
            warnings.showwarning = lambda message, *_: click.echo(f"warning: {message}", err=True)
            try:
                with shortage_as_error():
                    return super().invoke(ctx)
            except LoslapError as error:
                click.echo(error, err=True)
                sys.exit(2)
            except BrokenPipeError:
                raise  # Click ends quietly.
            except OSError as error:  # Standard output may go to a full disk, for example.
                click.echo(f"{error.filename or 'cannot go on'}: {error.strerror or error}", err=True)
                sys.exit(2)
            except KeyboardInterrupt:
                click.echo("interrupted", err=True)
                sys.exit(_INTERRUPTED)


def _loaded(name: str) -> click.Command:
    """Import a subcommand's module, and with it NumPy and Numba, and return its command."""
    if address_space_left():  # OpenBLAS would take addresses for every core as it loads, and die without them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries' objects live to the end. Searching them for garbage, now and at exit, is a fifth of a small run.
    gc.disable()
    try:
        # A library that is loading may turn KeyboardInterrupt into another error, and there is nothing to save yet.
        with handling([signal.SIGINT], _quit, instead_of=signal.default_int_handler):
            is_new = f"{__name__}.{name}" not in sys.modules
            command: click.Command = importlib.import_module(f"{__name__}.{name}").command
        if is_new:
            gc.freeze()
        return command
    finally:
        gc.enable()


def _quit(*_: object) -> NoReturn:
    click.echo("interrupted", err=True)
    os._exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="loslap")
def main() -> None:
    """Exact output distributions of linear optical circuits."""
