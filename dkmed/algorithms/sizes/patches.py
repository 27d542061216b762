"""Settle a *patch*, a few neighbouring clusters, with every row whole.

Rows shift and change places under a penalty for each unit past a bound, and medoids recentre. The
penalty rises until the bounds are kept.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.sizes.problem import Rates
from dkmed.algorithms.sums import capped_sums
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import helper, inline
from dkmed.simd.vector import LANES

BARRED = 1e290  # and up to twice as much, so that such pairs keep their order
_RISE, _RISES = 2.5, 24
_TRIED, _MOST_TRIED = 12, 32  # sites for a cluster
_NOISE = 1e-10  # of a usual row's cost, and of the penalty on its demand
_MOST_SWEEPS = 200  # in case rounding should let two rows change places for ever


class Ground(NamedTuple):
    """What no search changes."""

    weights: np.ndarray
    demands: np.ndarray
    near_sites: np.ndarray  # a line for each row
    least: np.ndarray  # for each site, as are the next four
    most: np.ndarray
    openings: np.ndarray
    is_fixed: np.ndarray
    own_rows: np.ndarray
    rates: Rates


class Patch(NamedTuple):
    """A column for each of its clusters, and a last one for the rows that are left out."""

    shape: np.ndarray  # its rows and its clusters
    rows: np.ndarray
    places: np.ndarray  # of all rows: where each would be in `rows`
    demands: np.ndarray
    columns: np.ndarray  # each row's own; -1 if it has none yet
    is_pinned: np.ndarray
    costs: np.ndarray  # a line for each row
    sites: np.ndarray
    loads: np.ndarray
    least: np.ndarray
    most: np.ndarray
    has_changed: np.ndarray  # since the cluster was recentred
    starts: np.ndarray
    members: np.ndarray
    returns: np.ndarray  # from each column to each: the least that a row of it would add
    is_open: np.ndarray  # for all sites
    work: np.ndarray

    @classmethod
    def of(cls, n_rows: int, n_sites: int, width: int) -> "Patch":
        def whole(count: int) -> np.ndarray:
            return np.zeros(count, np.int64)

        loads, least, most = np.zeros((3, width + 1))
        return cls(
            whole(2), whole(n_rows), whole(n_rows), np.empty(n_rows), whole(n_rows),
            np.zeros(n_rows, bool), np.empty(n_rows * (width + 1)), whole(width),
            loads, least, most, np.zeros(width + 1, bool), whole(width + 3), whole(n_rows),
            np.empty((width + 1, width + 1)), np.zeros(n_sites, bool), whole(1),
        )  # fmt: skip


@inline
def beyond(load: float, least: float, most: float) -> float:
    return max(load - most, 0.0) + max(least - load, 0.0)


@inline
def _over(patch: Patch, column: int, change: float) -> float:
    return beyond(patch.loads[column] + change, patch.least[column], patch.most[column])


@inline
def _move(patch: Patch, i: int, column: int) -> None:
    old = patch.columns[i]
    if old >= 0:
        patch.loads[old] -= patch.demands[i]
        patch.has_changed[old] = True
    patch.loads[column] += patch.demands[i]
    patch.columns[i], patch.has_changed[column] = column, True


@inline
def cheapest_column(patch: Patch, i: int, count: int) -> int:
    line, best = i * (patch.shape[1] + 1), 0
    for column in range(1, count):
        best = column if patch.costs[line + column] < patch.costs[line + best] else best
    return best


@helper
def measure(space: Space, ground: Ground, patch: Patch, lo: int, hi: int) -> None:
    """The columns from `lo` to `hi`, whose sites are new."""
    (n, r), rates, tile = patch.shape, ground.rates, new_tile(space, hi - lo)
    for start in range(0, n, LANES):
        for lane in range(fill(space, patch.rows[:n], start, patch.sites[lo:hi], tile)):
            weight, line = ground.weights[patch.rows[start + lane]], (start + lane) * (r + 1)
            for j in range(hi - lo):
                cost = np.float64(tile[j * LANES + lane])
                barred = BARRED * (1 + cost / (cost + rates.reach)) if cost > rates.reach else 0.0
                patch.costs[line + lo + j] = max(weight * min(cost, rates.price), barred)
            out = max(weight, rates.lightest) * rates.price if rates.price < np.inf else BARRED
            patch.costs[line + r] = out
    for column in range(lo, hi):
        site = patch.sites[column]
        patch.least[column], patch.most[column] = ground.least[site], ground.most[site]
    patch.least[r], patch.most[r] = 0.0, np.inf
    patch.work[0] += n * (hi - lo) * (2 + space.expense // 8)


@helper
def place(ground: Ground, patch: Patch) -> None:
    """Pin the medoids' own rows, and give the cheapest column to those that need one."""
    n, r = patch.shape
    for column in range(r + 1):
        patch.loads[column] = 0.0
    for i in range(n):
        held, patch.is_pinned[i] = patch.columns[i], False
        if ground.rates.lightest:  # with no cap, only a row that has no route may be left out
            line, weight = i * (r + 1), max(ground.weights[patch.rows[i]], ground.rates.lightest)
            has_route = patch.costs[line + cheapest_column(patch, i, r)] < BARRED
            patch.costs[line + r] = BARRED if has_route else weight * ground.rates.price
        if held < 0 or patch.costs[i * (r + 1) + held] >= BARRED:
            patch.columns[i] = -1
            _move(patch, i, cheapest_column(patch, i, r + 1))
        else:
            patch.loads[held] += patch.demands[i]
    for column in range(r):
        row = ground.own_rows[patch.sites[column]]
        if row >= 0:
            own = patch.places[row]
            patch.is_pinned[own] = True
            if patch.columns[own] != column:
                _move(patch, own, column)
    patch.work[0] += n


@helper
def _group(patch: Patch) -> None:
    (n, r), starts = patch.shape, patch.starts
    for column in range(r + 3):
        starts[column] = 0
    for i in range(n):
        starts[patch.columns[i] + 2] += 1
    for column in range(2, r + 3):
        starts[column] += starts[column - 1]
    for i in range(n):
        patch.members[starts[patch.columns[i] + 1]] = i
        starts[patch.columns[i] + 1] += 1


@helper
def _shift(patch: Patch, penalty: float, noise: float) -> bool:
    (n, r), costs, has_moved, shortfall = patch.shape, patch.costs, False, 0.0
    for b in range(r):
        shortfall = max(shortfall, patch.least[b] - patch.loads[b])
    for i in range(n):
        a, demand, line = patch.columns[i], patch.demands[i], i * (r + 1)
        leaving = penalty * (_over(patch, a, -demand) - _over(patch, a, 0.0)) - costs[line + a]
        best, target, hope = -noise, -1, penalty * min(shortfall, demand)
        for b in range(r + 1):
            change = costs[line + b] + leaving
            if change - hope < best and b != a:
                change += penalty * (_over(patch, b, demand) - _over(patch, b, 0.0))
                if change < best:
                    best, target = change, b
        if target >= 0 and not patch.is_pinned[i]:
            _move(patch, i, target)
            has_moved = True
    patch.work[0] += n * (r + 4)
    return has_moved


@helper
def _exchange(patch: Patch, penalty: float, noise: float) -> bool:
    """One row of each good pair gains by itself, so only such rows look for a partner."""
    (n, r), costs, has_moved = patch.shape, patch.costs, False
    _group(patch)
    for b in range(r + 1):
        returns = patch.returns[b]
        for a in range(r + 1):
            returns[a] = np.inf
        for j in patch.members[patch.starts[b] : patch.starts[b + 1]]:
            own = costs[j * (r + 1) : (j + 1) * (r + 1)]
            for a in range(r + 1):
                returns[a] = min(returns[a], own[a] - own[b])
    for i in range(n):
        a, demand, line, best, partner = patch.columns[i], patch.demands[i], i * (r + 1), -noise, -1
        excess, over_a = min(max(patch.loads[a] - patch.most[a], 0.0), demand), _over(patch, a, 0.0)
        for b in range(0 if patch.is_pinned[i] else r + 1):
            going = costs[line + b] - costs[line + a]
            shortfall = min(max(patch.least[b] - patch.loads[b], 0.0), demand)
            if going >= penalty * (excess + shortfall) or b == a:
                continue
            before = over_a + _over(patch, b, 0.0)
            if going + patch.returns[b, a] - penalty * before >= best:
                continue
            patch.work[0] += patch.starts[b + 1] - patch.starts[b]
            for j in patch.members[patch.starts[b] : patch.starts[b + 1]]:
                change = going + (costs[j * (r + 1) + a] - costs[j * (r + 1) + b])
                if change - penalty * before < best:
                    net = demand - patch.demands[j]
                    change += penalty * (_over(patch, a, -net) + _over(patch, b, net) - before)
                    if change < best and patch.columns[j] == b and not patch.is_pinned[j]:
                        best, partner = change, j
        if partner >= 0:
            _move(patch, i, patch.columns[partner])
            _move(patch, partner, a)
            has_moved = True
    patch.work[0] += n * (r + r // 2 + 4)
    return has_moved


@inline
def _list_sites(ground: Ground, patch: Patch, column: int, far: float, out: np.ndarray) -> int:
    """The closed ones near the cluster's central rows. One that is a row must be its own."""
    count, (n, r) = 0, patch.shape
    for i in patch.members[patch.starts[column] : patch.starts[column + 1]]:
        if patch.costs[i * (r + 1) + column] > far * ground.weights[patch.rows[i]]:
            continue
        for site in ground.near_sites[patch.rows[i]]:
            row = ground.own_rows[site]
            at = min(patch.places[max(row, 0)], n - 1)
            is_own = row < 0 or (patch.rows[at] == row and patch.columns[at] == column)
            if is_own and not patch.is_open[site] and count < len(out):
                out[count], patch.is_open[site] = site, True
                count += 1
    for site in out[:count]:
        patch.is_open[site] = False
    return count


@helper
def _recentre(space: Space, charged: Space, ground: Ground, patch: Patch, penalty: float) -> bool:
    (n, r), has_moved = patch.shape, False
    rows, numbers = np.empty(n, np.int64), np.empty((2, n + _MOST_TRIED), np.float64)
    sites, sums = np.empty(_MOST_TRIED, np.int64), np.empty(_MOST_TRIED, np.float64)
    weights, zeros = numbers[0], numbers[1]
    for at in range(len(zeros)):
        zeros[at] = 0.0
    _group(patch)
    for column in range(r):
        old, size = patch.sites[column], patch.starts[column + 1] - patch.starts[column]
        if ground.is_fixed[old] or not (patch.has_changed[column] and size):
            continue
        patch.has_changed[column], cost, weight = False, 0.0, 0.0
        for at in range(size):
            i = patch.members[patch.starts[column] + at]
            rows[at], weights[at] = patch.rows[i], ground.weights[patch.rows[i]]
            cost, weight = cost + patch.costs[i * (r + 1) + column], weight + weights[at]
        # In the plane, about so many rows lie within this of the medoid.
        far = 1.5 * np.sqrt(_TRIED / size) * cost / weight if size > _TRIED else np.inf
        count = _list_sites(ground, patch, column, far, sites)
        capped_sums(charged, rows[:size], weights, zeros, sites[:count], zeros, np.inf, sums)
        patch.work[0] += (size + LANES) * (count * (1 + space.expense // 4) // 2 + 4)
        before = _over(patch, column, 0.0)
        best = (cost + ground.openings[old] + penalty * before) * (1 - _NOISE)
        for at in range(count):
            site = sites[at]
            over = beyond(patch.loads[column], ground.least[site], ground.most[site])
            # At a low penalty a cheap site would win, and its lack of room could not be mended.
            sums[at] += np.inf if over > before else ground.openings[site] + penalty * over
            if sums[at] < best:
                patch.sites[column] = site
            best = min(best, sums[at])
        if patch.sites[column] != old:
            patch.is_open[old], patch.is_open[patch.sites[column]], has_moved = False, True, True
            measure(space, ground, patch, column, column + 1)
    if has_moved:
        place(ground, patch)
    return has_moved


@helper
def settle(
    space: Space, charged: Space, ground: Ground, patch: Patch, penalty: float, limit: float
) -> tuple[float, float]:
    """Gives the cost and the demand past the bounds. It gives up once `limit` is out of reach."""
    (n, r), cost, over, heaviest = patch.shape, 0.0, 0.0, 0.0
    for i in range(n):
        heaviest = max(heaviest, patch.demands[i])
    for _ in range(_RISES):
        noise = _NOISE * penalty * heaviest
        for _ in range(_MOST_SWEEPS):
            if _shift(patch, penalty, noise) or _exchange(patch, penalty, noise):
                continue
            if not _recentre(space, charged, ground, patch, penalty):
                break
        cost = over = 0.0
        for i in range(n):
            cost += patch.costs[i * (r + 1) + patch.columns[i]]
        for column in range(r):
            cost, over = (
                cost + ground.openings[patch.sites[column]],
                over + _over(patch, column, 0.0),
            )
        if over == 0 or cost + penalty * over > limit:
            break
        penalty *= _RISE
    return cost, over
