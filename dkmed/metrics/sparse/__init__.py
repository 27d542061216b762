"""Distances between rows that stay sparse."""

from dkmed.metrics.base import Choice, Fitted, Input, Metric


class MayBeSparse(Metric):
    """A metric that gives way to its sparse form, if the rows are sparse and can stay so."""

    @classmethod
    def open(cls, choice: Choice, source: Input, fitted: Fitted | None = None) -> Metric:
        if not source.is_sparse or choice.standardize or choice.params.get("packed"):
            return cls(choice, source, fitted)
        from dkmed.metrics.sparse.entries import SparseMetric

        return SparseMetric(choice, source, fitted)
