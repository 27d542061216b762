"""The `dkmed` command. Heavy libraries are imported inside each command, so that help is quick."""

import sys
import warnings
from typing import Any

import click

from dkmed._version import __version__
from dkmed.cli import demo, fit, predict, report, sweep
from dkmed.cli.screen import say
from dkmed.errors import UserError


class _Group(click.Group):
    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            try:
                return super().invoke(context)
            except UserError as error:
                say(f"Error: {' '.join(str(error).splitlines())}")
                sys.exit(2)
            except click.UsageError as error:
                say(f"Error: {error.format_message()}")
                sys.exit(2)
            except KeyboardInterrupt:
                say("Interrupted.")
                sys.exit(130)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dkmed")
def main() -> None:
    """Deterministic k-medoids clustering, for data of any size."""


for _command in (fit.fit, predict.predict, sweep.sweep, report.report, demo.demo):
    main.add_command(_command)
