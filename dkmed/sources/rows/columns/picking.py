"""Which of a table's columns are clustered, and which one holds the weights."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import alert, counted, keyword, listed, tell
from dkmed.sources.base import Schema
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.rows.columns.places import latitude_first, place_columns, places_among
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.arrow_types import spread
from dkmed.sources.tables.notation import looks_numeric
from dkmed.sources.tables.table import Column, Kind, Table, check_table_width, width_of

_OF_NUMBERS = (RowKind.NUMBERS, RowKind.BITS, RowKind.SERIES, RowKind.OBJECTS)


def select(table: Table, request: Request) -> tuple[list[Column], Column | None]:
    options, find = request.options, Finder(table)
    weights = next(iter(find.weights(options)), None)
    if weights is not None and weights.length:
        raise InputError(
            f"Column {weights.name!r} holds lists", f"give {keyword('weights')} a column of numbers"
        )
    others = [c for c in table.columns if weights is None or c.position != weights.position]
    if request.role is Role.PREDICT and table.is_file:
        added, fitted = table.label_columns(), request.like.names if request.like else ()
        others = [c for c in others if c.position not in added or c.name in fitted]
    others, named = find.kept(others, options), None
    if options.columns is not None:
        named = spread(find.kept(find.named_by("columns", options.columns), options))
        if len({(c.position, c.item) for c in named}) < len(named) or weights in named or not named:
            raise options.none_left()
    elif options.exclude and not others:
        raise options.none_left()
    if request.kind is RowKind.PLACES and request.like is None and named is None:
        named = places_among(others)
    if request.like is not None:
        features = _like(request.like, table, named, spread(others), request)
    elif named is not None or not table.is_file:
        features = [_usable(column, table, request) for column in named or others]
    else:
        features = _by_kind(table, others, request)
    features = spread(features)
    if request.kind is RowKind.PLACES and request.like is None:
        features = [features[j] for j in latitude_first([c.name for c in features], request)]
    check_table_width(len(features), table.label)
    if not features:
        raise InputError("The weights are the only column", "add a column to cluster on")
    name, count = Counter(column.name for column in features).most_common(1)[0]
    if count > 1 and table.named:
        raise InputError(f"{count} columns of {table.label} are named {name!r}", "rename them")
    return features, None if weights is None else _as_number(weights, table)


class Finder:
    def __init__(self, table: Table):
        self.table = table
        self.exact: dict[str, list[Column]] = defaultdict(list)
        self.loose: dict[str, list[Column]] = defaultdict(list)
        for column in [*table.columns, *spread(c for c in table.columns if c.length)]:
            self.exact[column.name].append(column)
            self.loose[normal(column.name, Ignoring.CASE)].append(column)

    def __call__(self, name: str, remedy: str) -> Column:
        name, label = str(name), self.table.label
        found = self.exact.get(name) or self.loose.get(normal(name, Ignoring.CASE), [])
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{len(found)} columns of {label} are named {name!r}", "rename them")
        close = difflib.get_close_matches(name, self.exact, n=1)
        known = f"did you mean {close[0]!r}?" if close else f"it has {listed(list(self.exact))}"
        raise InputError(f"There is no column {name!r} in {label} ({known})", remedy)

    def named_by(self, option: str, names: Sequence[str]) -> list[Column]:
        return [self(name, f"correct {keyword(option)}") for name in names]

    def weights(self, options: ReadOptions) -> list[Column]:
        """None or one."""
        return self.named_by("weights", [] if options.weights is None else [options.weights])

    def kept(self, columns: Sequence[Column], options: ReadOptions) -> list[Column]:
        """Those that are not excluded. A list that loses an item is spread."""
        gone = {(c.position, c.item) for c in self.named_by("exclude", options.exclude or ())}
        cut = {position for position, item in gone if item is not None}
        columns = [part for c in columns for part in (spread([c]) if c.position in cut else [c])]
        return [c for c in columns if not {(c.position, None), (c.position, c.item)} & gone]


def _by_kind(table: Table, columns: list[Column], request: Request) -> list[Column]:
    kinds = (Kind.NUMBER, Kind.DATE, Kind.TEXT) if request.kind is RowKind.MIXED else (Kind.NUMBER,)
    used = [column for column in columns if column.kind in kinds]
    left_out = [
        f"{column.name or f'column {column.position}'} ({column.kind.value})"
        for column in columns
        if column.kind not in kinds and (column.name or column.kind is not Kind.EMPTY)
    ]
    if all(column.kind is Kind.EMPTY for column in columns):
        raise InputError(f"{table.label} holds no values", "check that it was saved whole")
    if not used:
        marks = table.texts[0].options.offer("delimiter") if table.texts else ""
        raise InputError(
            f"No column of {table.label} holds numbers, only {listed(left_out)}",
            f"check the file{marks * (len(table.columns) == 1)}{for_text(request)}",
        )
    names, count = [_described(column) for column in used], width_of(used)
    message = f"Using {counted(count, 'column')}: {listed(names)}."
    is_fit = request.role is Role.FIT
    loses = is_fit and any(c.kind not in (*kinds, Kind.INDEX) and c.name for c in columns)
    (alert if loses else tell)(message + (f" Left out: {listed(left_out)}." if left_out else ""))
    added = table.label_columns()
    if is_fit and (own := [column.name for column in used if column.position in added]):
        alert(
            f"{table.label} looks like a file of labels, and the fit uses its {listed(own)} too: "
            f"{request.options.without(*own)}."
        )
    return used


def for_text(request: Request) -> str:
    """The end of a message about text, for one who can still choose the metric."""
    may_choose = request.role is Role.FIT and request.kind in _OF_NUMBERS
    return ", or use metric='gower' for text" * may_choose


def _described(column: Column) -> str:
    if column.length:
        return f"{column.name} (lists of {column.length})"
    return column.name if column.kind is Kind.NUMBER else f"{column.name} ({column.kind.value})"


def _usable(column: Column, table: Table, request: Request) -> Column:
    if request.kind is RowKind.MIXED and column.kind in (Kind.TEXT, Kind.DATE):
        return column
    if column.kind is Kind.DATE or (column.kind is Kind.TEXT and not table.is_file):
        raise InputError(
            f"Column {column.name!r} holds {column.kind.value}, not "
            f"numbers{_first_word(column, table)}",
            f"convert it, or {request.options.without(column.name)}{for_text(request)}",
        )
    return _as_number(column, table)


def _first_word(column: Column, table: Table) -> str:
    """One cell, such as a dash, may be all that keeps a frame's column from being numbers."""
    cells = next(table.column(column.position), None) if column.kind is Kind.TEXT else None
    texts = (str(cell) for cell in cells[:10_000].to_pylist() if cell) if cells else ()
    word = next((text for text in texts if not looks_numeric(text)), None)
    return f" (such as {word[:40]!r})" if word else ""


def _as_number(column: Column, table: Table) -> Column:
    """Text is parsed as numbers from here on, which names the first cell that is not one."""
    if column.kind is Kind.OTHER:
        raise InputError(
            f"Column {column.name!r} of {table.label} holds {column.kind.value}",
            "leave it out, or spread its parts over several columns",
        )
    return replace(column, kind=Kind.NUMBER)


def _like(
    like: Schema, table: Table, named: list[Column] | None, others: list[Column], request: Request
) -> list[Column]:
    """The columns that stand for those of a fitted model, in its order."""
    columns, find, options = named or others, Finder(table), request.options
    names = [column.name for column in columns]
    are_places, beside = request.kind is RowKind.PLACES, request.role is Role.SITES
    both_named = table.named and not all(name.isdecimal() for name in like.names)
    has_all = {*like.names} <= {*names}
    # scikit-learn's rule for frames cannot hold for places, which the fit may have turned round.
    by_name = table.is_file or beside or (are_places and has_all)
    # A result from before names decided may have its longitude first, and keeps that order.
    by_role = are_places and not has_all and place_columns(like.names) != [1, 0]
    if by_role and (places := place_columns(names)):
        columns = [columns[j] for j in places]
    # Other columns than the model's, if they are named, stand in for them in the order given.
    elif by_name and (has_all or (both_named and named is None)):
        if beside:
            remedy = "the rows have it, so add it"
        else:
            remedy = f"the model needs it, so add it or name stand-ins with {keyword('columns')}"
        columns = spread(find(name, remedy) for name in like.names)
        if len(find.kept(columns, options)) < len(columns):
            raise InputError(
                f"The model needs {listed(like.names)}", f"change {keyword('exclude')}"
            )
    elif both_named and not by_name:
        _check_frame_names(like.names, names)
    if len(columns) != len(like.names):
        label = table.label if table.is_file or beside else None
        raise request.other_width(label, len(columns), listed(like.names))
    for column, texts in zip(columns, like.categories, strict=True):
        if texts is not None and column.kind is Kind.DATE and not table.is_file:
            raise InputError(
                f"Column {column.name!r} holds dates, but it was text in the fit",
                "pass the same texts, or fit again on dates",
            )
    return [
        replace(
            _as_number(column, table),
            kind=Kind.NUMBER if texts is None else Kind.TEXT,
            ordered=False,  # the model's own order counts
        )
        for column, texts in zip(columns, like.categories, strict=True)
    ]


def _check_frame_names(fitted: Sequence[str], given: Sequence[str]) -> None:
    """Refuse other names in scikit-learn's words, which its users and its checks look for."""
    if list(fitted) == list(given):
        return
    message = "The feature names should match those that were passed during fit.\n"
    unseen, missing = sorted({*given} - {*fitted}), sorted({*fitted} - {*given})
    for title, names in (
        ("Feature names unseen at fit time:", unseen),
        ("Feature names seen at fit time, yet now missing:", missing),
    ):
        if names:
            shown = [*names[:5], "..."] if len(names) > 5 else names
            message += title + "\n" + "".join(f"- {name}\n" for name in shown)
    if not unseen and not missing:
        message += "Feature names must be in the same order as they were in fit.\n"
    raise InputError(message)
