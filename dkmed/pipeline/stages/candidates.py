"""In place of the tree, where only some rows are sites, or the sites are not rows."""

from dkmed.algorithms.nodes import Node
from dkmed.algorithms.refine.start import survivors
from dkmed.pipeline.full_merges import PASSES_PER_MERGE, merge_fully
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Root, Stage
from dkmed.pipeline.stages.named_sites import Fetch, own_sites
from dkmed.pipeline.stages.unreachable import set_ceiling


def _merges_fully(plan: Plan) -> bool:
    """If not, the coreset judges, which comes to the same where it is all the rows."""
    return not plan.dataset.has_own_sites or plan.options.merge == "full"


def _run(fit: Fit) -> None:
    """One merge: a site may be of use to rows far from it in the input."""
    runner, plan = fit.runner, fit.plan
    assert plan.sites is not None
    if plan.dataset.has_own_sites:
        sites = own_sites(fit, plan.sites)
        plan.options.check_k(min(sites.size, plan.k), "complete sites")
        runner.read("Reading the rows")
        if not fit.coreset().points.size:
            plan.options.check_k(0, "complete rows")
        set_ceiling(fit, fit.coreset().points)
    else:
        sites = runner.run("Reading the candidates", Fetch(plan.sites))
        plan.options.check_k(min(sites.size, plan.k), "complete candidates")
    if _merges_fully(plan):
        starts = {runner.root: sites}
        kept = merge_fully(runner, "Narrowing down the candidates", starts, 2 * plan.k, plan.fixed)[
            runner.root
        ]
    else:
        rows = fit.coreset()
        with runner.progress.phase("Narrowing down the sites", 1):
            kept = survivors(
                runner.metric, rows.points, rows.weights, sites, 2 * plan.k, plan.fixed
            )
    fit.root = Root(sites.take(kept), sites)


def stage(plan: Plan) -> Stage | None:
    if plan.sites is None:
        return None
    halvings = Node(0, plan.n_sites).levels_above(2 * plan.k) * _merges_fully(plan)
    merges = ["merge"] * (PASSES_PER_MERGE * halvings)
    return Stage(_run, ["fetch"] * (not plan.dataset.has_own_sites) + merges, 1 + len(merges))
