"""Share out listed rows of any number. The flow sees only those near a border.

Prices from a sample come first. If a row that the flow did not see would move at its prices, it
runs again with more.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.sizes.flow import cheapest_flow, quotas_at
from dkmed.algorithms.sizes.lists import Lists
from dkmed.batches import evenly
from dkmed.simd.jit import kernel

_STEP, _LEAST_SAMPLE, _FEW_PATHS = 5, 24, 4  # one row in so many; rows and paths for each cluster
_SEEN, _LEAST_SEEN, _WIDER = 6, 24, 3  # times the misplaced; rows for each cluster; at each retry
_AT_ONCE = 2**16  # rows, so that their indices take little memory
_JUDGED = 256  # rows of a cluster, which show how near a border is near


class Shares(NamedTuple):
    places: np.ndarray  # in each row's list; of its largest part, if it is split
    prices: np.ndarray
    cost: float  # with the splits


class _Choice(NamedTuple):
    places: np.ndarray
    gaps: np.ndarray  # to the next cheapest, for a unit of demand
    loads: np.ndarray
    moved: np.ndarray


@kernel
def _choose(lists: Lists, demands: np.ndarray, prices: np.ndarray, out: _Choice) -> None:
    """On a tie, a row stays where it is."""
    for i in range(len(demands)):
        held, place, best, second = out.places[i], -1, np.inf, np.inf
        for at in range(lists.labels.shape[1]):
            label = lists.labels[i, at]
            if label < 0 or (place >= 0 and label == lists.labels[i, place] and at != held):
                continue
            priced = lists.costs[i, at] + demands[i] * prices[label]
            if priced < best or (priced == best and at == held):
                place, best, second = at, priced, best
            else:
                second = min(second, priced)
        if place >= 0:
            out.loads[lists.labels[i, place]] += demands[i]
        out.moved[i], out.places[i] = place != held, place
        may_move = second < np.inf and demands[i] > 0
        out.gaps[i] = min((second - best) / demands[i], 3e38) if may_move else np.inf


def picked(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    out = np.empty(len(places), table.dtype)
    for lo in range(0, len(places), _AT_ONCE):
        some = slice(lo, lo + _AT_ONCE)
        out[some] = np.take_along_axis(table[some], places[some, None], 1)[:, 0]
    return out


def _chosen(lists: Lists, demands: np.ndarray, prices: np.ndarray, places: np.ndarray) -> _Choice:
    n = len(demands)
    out = _Choice(places, np.empty(n, np.float32), np.zeros(len(prices)), np.empty(n, bool))
    _choose(lists, demands, prices, out)
    return out


def _near_a_border(labels: np.ndarray, gaps: np.ndarray, k: int, share: float) -> np.ndarray:
    """That share of each cluster's rows."""
    if share >= 1:
        return gaps < np.inf
    judged = evenly(min(len(gaps), _JUDGED * k), len(gaps))
    judged = judged[np.lexsort((gaps[judged], labels[judged]))]
    starts = np.searchsorted(labels[judged], np.arange(k + 1))
    counts = np.diff(starts)
    widest = gaps[judged[np.minimum(starts[:-1] + (share * counts).astype(int), len(judged) - 1)]]
    widest[counts <= _LEAST_SEEN] = np.inf
    return (gaps <= widest[labels]) & (gaps < np.inf)


def share_out(
    lists: Lists, demands: np.ndarray, least: np.ndarray, most: np.ndarray, prices: np.ndarray,
    haste: float = 0.0,
) -> Shares | None:  # fmt: skip
    """The cheapest way, starting from these prices; None if the lists leave none."""
    n, k, demand = len(demands), len(prices), total(demands)
    prices = np.clip(prices, np.where(least > 0, -np.inf, 0), np.where(most < demand, np.inf, 0))
    most = np.minimum(most, 2 * demand)

    def misplaced(loads: np.ndarray) -> float:
        return total(abs(loads - quotas_at(prices, loads, least, most))) / (demand or 1)

    choice = _chosen(lists, demands, prices, np.zeros(n, np.int32))
    # A sample's own noise misplaces about the root of each cluster's count.
    noise = max(2 * np.sqrt(_STEP * k / n), _FEW_PATHS * k / n)
    if n > _STEP * _LEAST_SAMPLE * k and misplaced(choice.loads) > noise:
        some = Lists(*(table[::_STEP].copy() for table in lists))
        share = total(few := demands[::_STEP].copy()) / demand
        rough = share_out(some, few, least * share, most * share, prices, haste)
        del some
        prices = rough.prices if rough else prices
        choice = _chosen(lists, demands, prices, choice.places)
    share, is_seen = _SEEN * misplaced(choice.loads) + _LEAST_SEEN * k / n, np.zeros(n, bool)
    while True:
        is_seen |= _near_a_border(picked(lists.labels, choice.places), choice.gaps, k, share)
        seen = np.flatnonzero(is_seen)
        labels, places, own = lists.labels[seen], choice.places[seen], demands[seen]
        amounts, costs = np.zeros(labels.shape), lists.costs[seen] / own[:, None]
        amounts[np.arange(len(seen)), places] = own
        base = choice.loads - np.bincount(picked(labels, places), own, k)
        found = cheapest_flow(labels, costs, amounts, prices, least - base, most - base, haste)
        if found is None and share >= 1:
            return None
        share *= _WIDER
        if found is not None:
            prices, choice = found, _chosen(lists, demands, found, choice.places)
            if not (choice.moved & ~is_seen).any():
                break
            is_seen |= choice.moved
    choice.places[seen] = amounts.argmax(axis=1)
    paid = picked(lists.costs, choice.places)
    paid[seen] = np.cumsum(amounts * costs, axis=1)[:, -1]
    return Shares(choice.places, prices, float(np.cumsum(paid, out=paid)[-1]))
