"""One feature's typical values by weight, in each cluster and in all rows."""

from typing import Any

import numpy as np

from dkmed.results.record import Trait
from dkmed.results.traits.features import Feature

_QUARTILES = (0.25, 0.5, 0.75)
_MOST_LEAP = 2  # times the mean rank's excess; without ties the median's is about 1.4 times
_TIE = 1e-9  # of a cluster's weight: sums that differ by less differ by rounding


def quantiles(
    values: np.ndarray, labels: np.ndarray, weights: np.ndarray, k: int, shares: Any = _QUARTILES
) -> np.ndarray:
    """(shares, k), NaN for a cluster with no rows. Weights are positive.

    Where the weight divides exactly between two values it is their mean, as a median usually is.
    """
    out = np.full((len(shares), k), np.nan)
    order = np.lexsort((values, labels))
    values, labels = values[order], labels[order]
    # Each cluster adds 1, so that a heavy one cannot drown the next.
    passed = np.append(0, np.cumsum(weights[order] / np.bincount(labels, weights[order])[labels]))
    present, firsts = np.unique(labels, return_index=True)
    for row, share in zip(out, shares, strict=True):
        lower, upper = (
            values[np.searchsorted(passed, passed[firsts] + share + tie) - 1]
            for tie in (-_TIE, _TIE)
        )
        row[present] = np.where(lower == upper, lower, lower / 2 + upper / 2)
    return out


def listed(values: np.ndarray) -> list[Any]:
    """As JSON values."""
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]


def trait_of(feature: Feature, labels: np.ndarray, weights: np.ndarray, k: int) -> Trait:
    known = ~np.isnan(feature.values)
    values, labels, weights = feature.values[known], labels[known], weights[known]
    # All rows count as one more cluster.
    both = np.tile(values, 2), np.append(labels, np.full(len(labels), k)), np.tile(weights, 2)
    totals = np.bincount(both[1], both[2], k + 1).astype(float)
    totals[totals == 0] = np.nan
    # A large cluster makes up much of all rows, and so cannot be far from them.
    room = np.maximum(1 - totals / totals[k], 0.5)
    more: dict[str, Any] = {}
    if feature.kind == "share":
        means = np.bincount(both[1], both[0] * both[2], k + 1) / totals
        typical, excess = listed(means), means - means[k]
    elif feature.kind == "category":
        commonest, held, held_in_all = _commonest(*both, k)
        shares, usual = held / totals, held_in_all / totals[k]
        typical = [_text(code, feature) for code in listed(commonest)]
        more = {"shares": listed(shares), "usual_shares": listed(usual)}
        more["agreement"] = [float(np.nansum(held[:k])), float(np.nan_to_num(totals[k]))]
        excess = np.maximum(shares - usual, 0)
    else:
        low, middle, high = quantiles(*both, k + 1)
        typical, more = listed(middle), {"low": listed(low), "high": listed(high)}
        excess = _excess_of_ranks(values, labels, weights, middle, totals)
    contrasts = np.nan_to_num(excess / room).round(3)[:k].tolist()
    return Trait(feature.name, feature.kind, typical, contrasts, **more)


def _excess_of_ranks(
    values: np.ndarray, labels: np.ndarray, weights: np.ndarray, medians: np.ndarray,
    totals: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Of each median over that of all rows, with ranks from 0 to 2."""
    order = np.argsort(values, kind="stable")
    ascending, below = values[order], np.append(0, np.cumsum(weights[order])) / totals[-1]

    def ranks(own: np.ndarray) -> np.ndarray:
        return below[ascending.searchsorted(own)] + below[ascending.searchsorted(own, "right")]

    # Among a few tied values a median leaps by chance, so the rows' mean rank must bear it out.
    means = np.bincount(labels[order], weights[order] * ranks(ascending), len(totals)) / totals
    most = _MOST_LEAP * abs(means - 1)
    return np.clip(ranks(medians) - ranks(medians[-1:]), -most, most)


def _commonest(values: np.ndarray, labels: np.ndarray, weights: np.ndarray, k: int) -> np.ndarray:
    """For each label, its heaviest value, and that value's weight there and under label k."""
    out = np.full((3, k + 1), np.nan)
    if len(values):
        distinct, codes = np.unique(values, return_inverse=True)
        pairs, which = np.unique(labels * len(distinct) + codes, return_inverse=True)
        held, (labels, codes) = np.bincount(which, weights), np.divmod(pairs, len(distinct))
        order = np.lexsort((-held, labels))
        best = order[np.unique(labels[order], return_index=True)[1]]
        out[:, labels[best]] = distinct[codes[best]], held[best], held[labels == k][codes[best]]
    return out


def _text(code: float | None, feature: Feature) -> str | None:
    if code is None:
        return None
    return f"{code:.16g}" if feature.texts is None else feature.texts[int(code)]
