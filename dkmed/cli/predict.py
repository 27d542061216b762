from typing import Any

import click

from dkmed.cli import flags, outputs, screen
from dkmed.messages import counted


@click.command(cls=flags.Grouped)
@click.argument("result")
@click.argument("data", nargs=-1, required=True)
@flags.group(
    "Output",
    flags.text_option(
        "--out", required=True, metavar="PATH", help=f"Write the labels, as {flags.LABEL_FORMS}."
    ),
    flags.overwrite,
)
@flags.group(flags.READING, flags.omit_missing)
@flags.reading
@flags.running
def predict(result: str, data: tuple[str, ...], out: str, overwrite: bool, **given: Any) -> None:
    """Label each row of DATA with its nearest medoid in RESULT."""
    from dkmed.estimator import load

    where = {"overwrite": overwrite, "storage_options": given["storage_options"]}
    model = load(result, storage_options=given["storage_options"])
    reading = flags.take_input(data, given)
    nan_policy = flags.take_nan_policy(given, model.nan_policy)
    outputs.check_labels_target(out, inputs=[result, *data], **where)
    assignment = model.set_params(**given)._assign(reading, nan_policy=nan_policy)
    outputs.check_contents(out, assignment.dataset)
    outputs.write_labels(out, assignment, model._result, **where)
    if given["verbose"]:
        screen.say(f"Labelled {counted(assignment.dataset.n_rows, 'row')}.")
