"""The `dkmed` command. Heavy libraries are imported inside each command, so that help is quick."""

import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from dkmed._version import __version__
from dkmed.cli import demo, fit, predict, report, sweep
from dkmed.cli.screen import say
from dkmed.cli.spelling import in_flags
from dkmed.errors import UserError
from dkmed.messages import notices_to


@contextmanager
def _plain_messages() -> Iterator[None]:
    """A notice, a warning or a mistake is one line, with no traceback and no usage text."""
    with warnings.catch_warnings(), notices_to(lambda message: say(in_flags(message))):
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {in_flags(str(message))}")
        try:
            yield
        except click.exceptions.NoArgsIsHelpError:
            raise
        except (UserError, click.UsageError) as error:
            text = error.format_message() if isinstance(error, click.UsageError) else str(error)
            say(f"Error: {in_flags(' '.join(text.splitlines()))}")
            sys.exit(2)
        except KeyboardInterrupt:
            say("Interrupted.")
            sys.exit(130)


class _Group(click.Group):
    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        with _plain_messages():
            return super().parse_args(context, args)

    def invoke(self, context: click.Context) -> Any:
        with _plain_messages():
            return super().invoke(context)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dkmed")
def main() -> None:
    """Deterministic k-medoids clustering, for data of any size."""
    # Importing and compiling make millions of lasting objects, which it is no use to look over.
    gc.set_threshold(100_000)


for _command in (fit.fit, predict.predict, sweep.sweep, report.report, demo.demo):
    main.add_command(_command)
