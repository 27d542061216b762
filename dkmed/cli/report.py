from typing import Any

import click

from dkmed.cli import flags


@click.command()
@click.argument("result")
@flags.text_option("--out", required=True, metavar="PAGE.html", help="The page to write.")
@flags.overwrite
@flags.storage
def report(result: str, out: str, overwrite: bool, storage_options: Any) -> None:
    """Show RESULT as one self-contained web page."""
    from dkmed.results.report.page import write_report
    from dkmed.results.store.saving import load_result

    loaded, _ = load_result(result, storage_options=storage_options, labels=False)
    write_report(loaded, out, overwrite=overwrite)
