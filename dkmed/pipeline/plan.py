"""All that is settled before a row is read: the sites, the blocks, the tasks and the effort."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper import guha
from dkmed.algorithms.paper.tree import Shape
from dkmed.algorithms.refine.counted import counted_efforts
from dkmed.algorithms.refine.effort import Effort, efforts, within
from dkmed.algorithms.refine.openings import Openings
from dkmed.algorithms.refine.proof_effort import may_certify
from dkmed.algorithms.sizes.effort import SizesEffort, sizes_effort
from dkmed.algorithms.sizes.problem import Sizes
from dkmed.errors import InputError
from dkmed.metrics.base import MOST_COST
from dkmed.options import MOST_CLUSTERS, Options
from dkmed.pipeline.cutting import FIT_DISTANCES, Cutting
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.pipeline.inputs.positions import as_positions
from dkmed.pipeline.inputs.sites import check_count
from dkmed.pipeline.inputs.sizes import check_counts, sizes_of

_BLOCK_ROWS, _BLOCK_CELLS = 2**15, 2**22  # a block's own work then outweighs the cost of a call
_LEAST_BLOCK_ROWS = 256
_LEAST_JUDGED_ROWS = 128  # they cost next to nothing, and a small k's bound gains from them
_FUNCTION_BLOCKS, _FEW_ROWS = 1024, 8192  # enough for a large cluster, unless the rows are so few
_USUAL_K = 100  # planned for, until opening costs have given an estimate


@dataclass(frozen=True)
class Plan:
    """Only `cutting` may depend on the input's chunks, and it changes no result."""

    dataset: Dataset
    options: Options
    sites: np.ndarray | None  # the positions that may be medoids; None if every row may
    fixed: np.ndarray  # those that must be
    init: np.ndarray  # and those that a search also starts from
    root: Node
    k: int  # under opening costs, an estimate
    openings: Openings | None
    block_rows: int  # the most in a block: the unit of reading, and of every partial sum
    judged_rows: int
    efforts: tuple[Effort, ...]  # of each search
    certify: bool
    sizes: Sizes | None = None

    @property
    def effort(self) -> Effort:
        return self.efforts[0]

    @property
    def cutting(self) -> Cutting:
        return Cutting(self.dataset, self.block_rows, FIT_DISTANCES * self.k)

    @property
    def n_sites(self) -> int:
        """Those that are held apart from the rows."""
        return 0 if self.sites is None else len(self.sites)

    @property
    def pairs(self) -> tuple[int, int]:
        """How many rows and sites there are."""
        return self.root.size, self.n_sites or self.root.size

    @property
    def has_coreset(self) -> bool:
        return self.options.refine or self.dataset.has_own_sites or bool(self.openings)

    @property
    def holds_all_rows(self) -> bool:
        """Whether the driver's coreset is the data itself."""
        return self.has_coreset and self.effort.drawn_rows >= self.root.size

    @property
    def lone_reads(self) -> int:
        """For passes that wait for a read of all rows, where the tree is built node by node."""
        unhashed = self.options.checkpoint is not None and not self.dataset.metric.learns_columns
        return int(self.has_coreset or unhashed)

    @property
    def shape(self) -> Shape:
        return Shape(self.k, self.judged_rows, -(-self.root.size // 4))

    def for_k(self, k: int) -> "Plan":
        """With the same blocks."""
        named = self.sites, self.fixed, self.init
        plan = _plan(self.dataset, self.options, *named, k, self.openings, self.block_rows)
        return replace(plan, sizes=self.sizes)

    @property
    def sizes_effort(self) -> SizesEffort:
        assert self.sizes
        (n_rows, n_sites), options, k = self.pairs, self.options, self.k
        if self.openings:  # the sizes may need more medoids than pay for themselves
            k = within(self.demand / max(self.sizes.most.max(), 1e-300), k, self.openings.most)
        terms = self.sizes.counted, options.effort, n_sites, options.certify, bool(self.openings)
        return sizes_effort(n_rows, k, self.dataset.metric, *terms)

    @property
    def demand(self) -> float:
        return self.root.size if self.dataset.demand is None else total(self.dataset.demand)

    @property
    def has_whole_init(self) -> bool:
        """Then the answer must cost no more."""
        is_whole = len(self.init) if self.openings else len(self.init) == self.k
        return bool(is_whole and np.isin(self.fixed, self.init).all())

    def check_sizes(self, demand: float, largest: float, may_be_less: bool = False) -> None:
        """`largest` is the demand of one row."""
        if self.sizes:
            fewest = max(1, len(self.fixed)) if self.openings else self.k
            counts = fewest, self.openings.most if self.openings else self.k
            binds = not (may_be_less or self.dataset.metric.tariff.is_capped)
            demands = demand * binds, demand
            check_counts(self.sizes, self.sites, self.fixed, counts, demands, largest * binds)

    def count(self, most_rows: int) -> int:
        """How many nodes `root.cut(most_rows)` gives."""
        levels = self.root.levels_above(most_rows)
        if levels == 0:
            return 1
        # The nodes one level up differ by one row, and the smaller ones may already fit.
        small, n_large = divmod(self.root.size, 2 ** (levels - 1))
        return 2**levels if small > most_rows else 2 ** (levels - 1) + n_large


def default_block_rows(dataset: Dataset, k: int) -> int:
    metric = dataset.metric
    rows = min(_BLOCK_ROWS, _BLOCK_CELLS // metric.width)
    if metric.compiled:  # so that even small data is shared among threads, if its costs are slow
        rows = min(rows, max(int(_BLOCK_CELLS // metric.expense), _LEAST_BLOCK_ROWS))
    elif dataset.n_rows > _FEW_ROWS:  # a function may be slow too
        rows = min(rows, max(dataset.n_rows // _FUNCTION_BLOCKS, _LEAST_BLOCK_ROWS))
    return max(rows, 8 * k)


def make_plan(
    dataset: Dataset, options: Options, candidates: Any = None, fixed: Any = None, init: Any = None
) -> Plan:
    sites, fixed, init = _sites_in_play(dataset, options, candidates, fixed, init)
    k, openings = int(options.n_clusters or MOST_CLUSTERS), None
    if (costs := dataset.per_site.get("opening_cost")) is not None:
        most = min(k, dataset.n_rows if sites is None else len(sites))
        if not costs.max() * most < MOST_COST / dataset.metric.tariff.unit:
            raise InputError("the opening costs overflow float64", "scale all costs down")
        openings = Openings(costs * dataset.metric.tariff.unit, dataset.first_site, most)
        k = min(most, max(_USUAL_K, len(fixed)))
    block_rows = int(options.block_size or default_block_rows(dataset, k))
    plan = _plan(dataset, options, sites, fixed, init, k, openings, block_rows)
    plan = replace(plan, sizes=sizes_of(dataset, options))
    if plan.sizes:
        largest = 1.0 if dataset.demand is None else float(dataset.demand.max())
        plan.check_sizes(plan.demand, largest, may_be_less=dataset.omit)
    return plan


def _plan(
    dataset: Dataset, options: Options, sites: np.ndarray | None, fixed: np.ndarray,
    init: np.ndarray, k: int, openings: Openings | None, block_rows: int,
) -> Plan:  # fmt: skip
    n_rows, n_sites = dataset.n_rows, None if sites is None else len(sites)
    if options.algorithm == "guha":
        points = guha.largest_node(n_rows, k, options.delta)
        if points > guha.MOST_POINTS:
            raise InputError(
                f"algorithm='guha' would hold {points:,} rows at once, past its limit of "
                f"{guha.MOST_POINTS:,}",
                "use the default algorithm",
            )
    # The lowest levels give the best bound; above them, reading all rows buys little.
    many = min(block_rows, max(_BLOCK_CELLS // dataset.metric.expense, 8 * k))
    thrifty = options.merge == "checked" and not options.block_size and n_rows > many
    least = _LEAST_JUDGED_ROWS if dataset.metric.compiled else 0
    budget = counted_efforts if dataset.metric.counted else efforts
    return Plan(
        dataset=dataset,
        options=options,
        sites=sites,
        fixed=fixed,
        init=init,
        root=Node(0, n_rows),
        k=k,
        openings=openings,
        block_rows=block_rows,
        judged_rows=min(block_rows, max(8 * k, least)) if thrifty else block_rows,
        efforts=budget(n_rows, k, dataset.metric, options.effort, n_sites),
        certify=options.certify and may_certify(dataset.metric, n_rows, n_sites or n_rows, k),
    )


def _sites_in_play(
    dataset: Dataset, options: Options, candidates: Any, fixed: Any, init: Any
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """The positions that may be medoids, that must be, and to start from: distinct, ascending."""
    if dataset.has_own_sites and not dataset.n_rows:
        raise InputError("the input has no rows (n_samples=0)", "pass at least one")
    options.check_k(dataset.n_sites, "sites" if dataset.has_own_sites else "rows")
    fixed, init = (
        as_positions([] if given is None else given, name, dataset, options.storage_options)
        for name, given in (("fixed", fixed), ("init", init))
    )
    for name, positions in (("fixed", fixed), ("init", init)):
        if len(positions) > (k := options.n_clusters or MOST_CLUSTERS):
            raise InputError(
                f"{name} has {len(positions)} positions, but k is {k}",
                "they count towards k, so raise it or pass fewer",
            )
    sites = np.arange(dataset.n_sites) if dataset.has_own_sites and candidates is None else None
    if candidates is not None:
        chosen = as_positions(candidates, "candidates", dataset, options.storage_options)
        sites = np.union1d(chosen, fixed)
        options.check_k(len(sites), "candidates")
        if len(outside := np.setdiff1d(init, sites)):
            raise InputError(f"init has {outside[0]}, which is not a candidate", "leave it out")
    if sites is not None:
        what = "sites" if candidates is None else "candidates"
        check_count(len(sites), what)
        if options.algorithm == "guha":
            raise InputError(f"algorithm='guha' cannot keep to {what}", "use the default algorithm")
        sites += dataset.first_site
    return sites, fixed + dataset.first_site, init + dataset.first_site
