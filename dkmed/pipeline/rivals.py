"""Cost the rivals of a fit's medoids in its next read, and take the best."""

import math
from collections.abc import Callable

from dkmed.algorithms.refine.openings import all_opened
from dkmed.metrics.points import Points
from dkmed.pipeline.describe.price import Price
from dkmed.pipeline.stage import NOT_WORTH_A_READ, Choice, Fit


def contest(fit: Fit, ceiling: float) -> tuple[list[Points], Callable[[], None]]:
    """All who may win, and a function that gives the fit the winner. It is held only once."""
    plan, rivals = fit.plan, fit.rivals
    if plan.has_whole_init and not fit.is_settled:
        rivals = [*rivals, Choice(fit.at(plan.init), None)]
    choices = [Choice(fit.medoids, None), *rivals] if rivals else []
    prices = [fit.runner.along(Price(m, ceiling)) if cost is None else None for m, cost in choices]
    fit.rivals, fit.is_settled = [], True

    def decide() -> None:
        least = math.inf
        for (medoids, most_cost), price in zip(choices, prices, strict=True):
            # The extraction and the user's start carry promises, so they win by any margin.
            cost = (most_cost or 0.0) * (1 + NOT_WORTH_A_READ)
            if price:
                cost = price().cost + all_opened(plan.openings, medoids)
            if cost < least:
                fit.medoids, least = medoids, cost

    return [choice.medoids for choice in choices] or [fit.medoids], decide
