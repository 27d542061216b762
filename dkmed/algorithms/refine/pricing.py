"""What every site would earn at the dual's prices, and the bound that this proves."""

import math

import numpy as np

from dkmed.algorithms.nearest import NONE_FIXED, total
from dkmed.algorithms.refine.dual import counted
from dkmed.algorithms.refine.openings import FREE, opened
from dkmed.algorithms.sending import send
from dkmed.algorithms.sharing import pieces, spread
from dkmed.algorithms.skipping import Cover, covered, list_needed, pick, rows_to_send, share_left
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space, fill_within, new_tile, rough_limit
from dkmed.simd.jit import kernel
from dkmed.simd.vector import LANES, fma, lane_bits, like, load, minimum, splat, sqrt, store, widen

_BATCH = 128  # sites at a time, so that their tile and their sums stay in the cache
GROUP_SITES = 96  # so that most groups are one batch
_BANDS = 16  # of reach: a batch looks as far as the farthest of its sites
_EPSILON = float(np.finfo(np.float64).eps)


@kernel
def _earn(
    space: Space, sites: np.ndarray, cover: Cover, terms: np.ndarray, base: float, mutual: bool,
    out: np.ndarray,
) -> None:  # fmt: skip
    """The cover has groups of sites. A row's terms are its weight, its price and its reach.

    Adding `base` rounds every cost and price to one grid, on which sums are exact. So no bit
    depends on which other rows were skipped, or on the order. If `mutual`, the rows are sites too,
    and also earn from the sites' rows.
    """
    starts, members = cover.groups
    tile, sums = new_tile(space, np.int64(_BATCH)), np.empty(_BATCH * LANES, np.float64)
    room_for_rows, ids = np.empty(len(cover.sites), np.int64), np.empty(_BATCH, np.int64)
    lanes = np.empty(3 * LANES, np.float64)
    for g in range(len(starts) - 1):
        rows = room_for_rows[: list_needed(cover, g, room_for_rows)]
        for lo in range(starts[g], starts[g + 1], _BATCH):
            some = ids[: pick(sites, members[lo : min(lo + _BATCH, starts[g + 1])], ids)]
            farthest = 0.0
            for j in range(len(some)):
                store(sums, j * LANES, splat(0.0))
                farthest = max(farthest, terms[some[j], 2]) if mutual else 0.0
            for start in range(0, len(rows), LANES):
                count = len(rows) - start
                for lane in range(LANES):
                    row = np.uint64(rows[start + min(lane, count - 1)])
                    lanes[lane], lanes[2 * LANES + lane] = (
                        terms[row, 0],
                        max(terms[row, 2], farthest),
                    )
                    lanes[LANES + lane] = terms[row, 1] if lane < count else 0.0
                weight, price = load(lanes, 0), load(lanes, LANES) + splat(base)
                limits = like(tile, load(lanes, 2 * LANES))
                squares = fill_within(space, rows, start, some, tile, limits)
                reach, theirs = rough_limit(limits, squares), splat(0.0)
                for j in range(len(some)):
                    costs = load(tile, j * LANES)
                    if lane_bits(costs <= reach):
                        wide = widen(sqrt(costs) if squares else costs)
                        earned = minimum(fma(weight, wide, splat(base)) - price, splat(0.0))
                        store(sums, j * LANES, load(sums, j * LANES) + earned)
                        if mutual:
                            site = np.uint64(some[j])
                            paid = fma(splat(terms[site, 0]), wide, splat(base))
                            earned = minimum(paid - splat(terms[site, 1] + base), splat(0.0))
                            theirs = theirs + earned
                store(lanes, 0, theirs)
                for lane in range(min(count, LANES) * mutual):
                    out[np.uint64(rows[start + lane])] += lanes[lane]
            for j in range(len(some)):
                result = 0.0
                for lane in range(LANES):
                    result += sums[j * LANES + lane]
                out[members[lo + j]] += result


def _mutual_earnings(space: Space, terms: np.ndarray, base: float) -> np.ndarray:
    """Each pair is measured once. Rows of like reach go together, and else keep their order."""
    n = len(terms)
    bands = np.argsort(np.argsort(terms[:, 2], kind="stable")) * _BANDS // n
    order, everyone = np.argsort(bands, kind="stable"), np.arange(n)
    hands = len(pieces(n, space, n * n))

    def earned(hand: int) -> np.ndarray:
        out = np.zeros(n)
        for lo in range(hand * _BATCH, n, hands * _BATCH):
            own, later = order[lo : lo + _BATCH], order[lo + _BATCH :]
            _earn(space, everyone, Cover.whole(own, own), terms, base, False, out)
            _earn(space, everyone, Cover.whole(own, later), terms, base, True, out)
        return out

    return np.sum(spread(earned, range(hands)), axis=0)


def below_the_cap(space: Space, weights: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Then a site earns nothing from a row that it cannot serve."""
    if not space.charge.address:
        return prices
    return np.minimum(prices, weights * space.charge.price * (1 - 2 * _EPSILON))


def all_earnings(
    space: Space, flipped: Space, weights: np.ndarray, prices: np.ndarray, mirrored: bool = False
) -> np.ndarray:
    """ρ of every site, given `Metric.both_ways`. A symmetric space of all rows is `mirrored`.

    No price may pass what its row pays for being left out: see `below_the_cap`.
    """
    rows, sites, out = np.arange(len(weights)), np.arange(space.n_sites), np.zeros(space.n_sites)
    base = math.ldexp(1, math.frexp(total(prices))[1])  # the least power of two above their sum
    with np.errstate(all="ignore"):  # a site that costs a row more than this earns nothing from it
        limits = np.where(prices > 0, (prices + 2 * _EPSILON * base) / weights, 0)
    limits = np.minimum(limits, space.charge.reach)
    if runs := rows_to_send(flipped, sites, rows, limits=limits):
        cuts = [(rows, sites[run]) for run in runs]  # sites lie by cluster, so each needs few rows
        return np.concatenate(send(earnings_between, space, cuts, weights, prices))
    terms = np.column_stack([weights, prices, limits])
    if mirrored and share_left(flipped, sites, rows, limits=limits) == 1:
        return _mutual_earnings(space, terms, base)
    covered(
        lambda cover: _earn(space, sites, cover, terms, base, False, out),
        flipped, sites, rows, limits=limits, group_rows=GROUP_SITES,
    )  # fmt: skip
    return out


def earnings_between(
    metric: Distance, rows: Points, sites: Points, weights: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    return all_earnings(*metric.both_ways(rows, sites), weights, prices)


def proven_bound(
    prices: np.ndarray, earned_by_site: np.ndarray, k: int, cost_error: float,
    fixed: np.ndarray = NONE_FIXED, openings: np.ndarray = FREE,
) -> float:  # fmt: skip
    """The bound from `all_earnings`, less all that rounding can have added to it.

    True distances are at least 1 − cost_error times the measured ones, and scaling the prices alike
    scales the bound. The grid moves a row's price and its cost by at most ε times the prices' sum
    each, and a sum of n terms is off by at most n·ε times the sum of their sizes.
    """
    sites = np.arange(len(earned_by_site))
    costs = opened(openings, sites)
    chosen = counted(earned_by_site + costs, np.isin(sites, fixed), k)
    paid, earned = total(prices) + total(costs[chosen]), -total(earned_by_site[chosen])
    rounding = _EPSILON * (3 * len(prices) + 4 * k + 32) * (paid + earned)
    return max(0.0, float((paid - earned - rounding) * (1 - cost_error)))
