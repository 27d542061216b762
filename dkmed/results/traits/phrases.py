"""A cluster's traits in words."""

import datetime
import math
from collections.abc import Sequence

import numpy as np

from dkmed.messages import shortened
from dkmed.results.record import Trait, Traits

MARKED = 0.3  # a contrast below this is common between random halves of a small cluster
_MOST_PHRASES = 3
_DIGITS, _MOST_DIGITS = 3, 10


def percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    text = f"{share:.0%}"
    if text == "0%" and share > 0:
        return "<1%"
    return ">99%" if text == "100%" and share < 1 - 1e-9 else text


def day(days: float) -> str:
    try:
        return str(datetime.date(1970, 1, 1) + datetime.timedelta(math.floor(days)))
    except OverflowError:
        return f"day {days:g}"


def value_text(trait: Trait, value: float | str | None) -> str:
    """With no separators, since it may be a year."""
    if value is None:
        return "–"
    if isinstance(value, str):
        return shortened(value) or "(empty)"
    if trait.kind != "number":
        return percent(value) if trait.kind == "share" else day(value)
    assert trait.low and trait.high
    # The latitudes of one town differ only in their later digits.
    spread = trait.high[-1] - trait.low[-1]
    more = math.log10(max(min(abs(value) / spread, 1e99), 1)) if spread else 1
    digits = min(_DIGITS + int(more), _MOST_DIGITS)
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def _phrase(trait: Trait, label: int, is_of_rows: bool) -> str:
    name, is_above = shortened(trait.name), trait.contrasts[label] > 0
    value = value_text(trait, trait.typical[label])
    if trait.kind == "category":
        assert trait.shares
        return f"{name}: {value}" + f" ({percent(trait.shares[label])})" * is_of_rows
    if trait.kind == "share":
        if not is_of_rows:
            return name if is_above else f"no {name}"
        return f"{name} in {'' if is_above else 'only '}{value}".replace("in only 0%", "in none")
    low, high = ("early", "late") if trait.kind == "date" else ("low", "high")
    return f"{high if is_above else low} {name} ({value})"


def _strengths(columns: Sequence[Trait], k: int) -> np.ndarray:
    """(columns, clusters). What rows have says more than what they lack."""
    contrasts = np.array([trait.contrasts for trait in columns], float).reshape(len(columns), k)
    is_share = np.array([trait.kind == "share" for trait in columns], bool)
    return np.where(is_share[:, None] & (contrasts < 0), -contrasts / 2, abs(contrasts))


def sets_apart(columns: Sequence[Trait], counts: list[int]) -> list[list[str]]:
    """For each cluster, its most unusual traits, if any are marked."""
    strengths = _strengths(columns, len(counts))
    best = np.argsort(-strengths, axis=0, kind="stable")[:_MOST_PHRASES].T.tolist()
    return [
        [
            _phrase(columns[j], label, counts[label] > 0)
            for j in own
            if strengths[j, label] >= MARKED
        ]
        for label, own in enumerate(best)
    ]


def most_telling(
    columns: Sequence[Trait], labels: np.ndarray, weights: np.ndarray, most: int
) -> list[Trait]:
    """All traits or, of too many, the strongest of each cluster, then its next, and so on."""
    if len(columns) <= most:
        return list(columns)
    heaviest = labels[np.argsort(-weights[labels], kind="stable")]
    strengths = _strengths(columns, len(weights))[:, heaviest]
    ranked = np.argsort(-strengths, axis=0, kind="stable")[:most]
    return [columns[j] for j in list(dict.fromkeys(ranked.ravel().tolist()))[:most]]


def strongest_first(columns: Sequence[Trait], weights: np.ndarray) -> list[Trait]:
    strengths = (_strengths(columns, len(weights)) * weights).sum(axis=1)
    return [columns[j] for j in np.argsort(-strengths, kind="stable")]


def agreements(traits: Traits, sizes: np.ndarray, is_weighted: bool) -> list[str]:
    """Sentences on the categories that were not clustered, and that the clusters follow."""
    found, is_whole = [], traits.counts == sizes.tolist()
    for trait in traits.others:
        if not (trait.agreement and trait.agreement[1] and trait.shares):
            continue
        (agreed, known), name = trait.agreement, shortened(trait.name)
        if (
            agreed / known - trait.shares[-1] < MARKED * (1 - trait.shares[-1])
            or agreed < known / 2
        ):
            continue
        share = f"{'About ' * (not is_whole)}{percent(agreed / known)} of the"
        who = f"{agreed:,.0f} of {known:,.0f} rows have" if is_whole else f"{share} rows have"
        who = f"{share} weight has" if is_weighted else who
        found.append((agreed / known, f"{who} the commonest “{name}” of their cluster."))
    return [words for _, words in sorted(found, key=lambda pair: -pair[0])[:_MOST_PHRASES]]


def bases(traits: Traits, sizes: np.ndarray) -> list[str]:
    """What each cluster's figures come from, and last those of all rows."""
    each = [
        "all rows" if count == size else "sample" if count else "medoid"
        for count, size in zip(traits.counts, sizes.tolist(), strict=True)
    ]
    if not any(traits.counts):
        return [*each, "medoid"]
    return [*each, "all rows" if set(each) == {"all rows"} else "sample"]
