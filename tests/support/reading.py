"""The rows of an input, by the two steps that a fit takes."""

import dkmed
from dkmed.kinds import RowKind
from dkmed.messages import notices_to
from dkmed.sources.names.weights import open_weights
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.reading import unwrapped
from dkmed.sources.rows import container_for, read_rows


def rows_of(
    data,
    *,
    kind=RowKind.NUMBERS,
    mixed=False,
    like=None,
    storage_options=None,
    notify=None,
    **flags,
):
    """`flags` are those of `dkmed.read`. With `like`, the rows are read as if to predict."""
    data, options = unwrapped(
        dkmed.read(data, **flags), ReadOptions(storage_options=storage_options)
    )
    role = Role.FIT if like is None else Role.PREDICT
    request = Request(options, RowKind.MIXED if mixed else kind, role, like, omits=True)
    with notices_to(notify):
        return read_rows(container_for(data, request), request)


def weights_of(weights, source):
    return open_weights(weights, source, ReadOptions())
