"""What a notebook shows of a model and of its report."""

from dkmed.results import account
from dkmed.results.record import MOST_LINES, Result
from dkmed.results.report.markup import fill
from dkmed.results.traits.sample import in_order

CERTIFY = "certify=True"
_MOST_COLUMNS = 12


class Page:
    """A report. A frame keeps its styles and its script away from the notebook's own."""

    def __init__(self, html: str) -> None:
        self._html = html

    def __repr__(self) -> str:
        return "<A dkmed report, which a notebook shows. Pass a path to write it to a file.>"

    def _repr_html_(self) -> str:
        return fill("frame.html", page=self._html)


def model_html(result: Result, call: str) -> str:
    """`call` is the model's repr."""
    return fill(
        "model.html",
        call=call,
        k=len(result.medoid_indices),
        sentences=account.sentences(result, CERTIFY),
        columns=account.columns(result)[:_MOST_COLUMNS],
        labels=in_order(result.cluster_weights, MOST_LINES).tolist(),
        apart=account.apart(result),
    )
