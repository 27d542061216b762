"""Timing, and what a suite reports."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

THREADS = 2


@dataclass
class Findings:
    tables: list[list[dict[str, Any]]] = field(default_factory=list)
    targets: list[dict[str, str]] = field(default_factory=list)

    def at_most(self, what: str, measured: float, limit: float, unit: str = "") -> None:
        self._add(what, f"≤ {limit:g}{unit}", f"{measured:.3g}{unit}", measured <= limit)

    def at_least(self, what: str, measured: float, limit: float, unit: str = "") -> None:
        self._add(what, f"≥ {limit:g}{unit}", f"{measured:.3g}{unit}", measured >= limit)

    def _add(self, what: str, target: str, measured: str, met: bool) -> None:
        verdict = "yes" if met else "NO"
        self.targets.append({"measure": what, "target": target, "found": measured, "met": verdict})


def timed(function: Callable[..., Any], *given: Any, pause: float = 0.15) -> tuple[float, Any]:
    time.sleep(pause)  # the last call's BLAS or OpenMP threads may still be spinning
    start = time.perf_counter()
    value = function(*given)
    return time.perf_counter() - start, value


def cpu_timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    value = function()
    return time.process_time() - start, value


def race(
    *functions: Callable[[int], Any], rounds: int = 5, seconds: float = 5
) -> list[tuple[float, list[Any]]]:
    """Each function's median time and its values. They take turns, so that noise hits them alike.

    A function is given the round's number as a seed, and is not repeated once it has had `seconds`.
    """
    runs: list[list[tuple[float, Any]]] = [[] for _ in functions]
    for seed in range(rounds):
        for function, done in zip(functions, runs, strict=True):
            if sum(taken for taken, _ in done) < seconds:
                done.append(timed(lambda function=function, seed=seed: function(seed)))
    return [(statistics.median(t for t, _ in done), [value for _, value in done]) for done in runs]


def percent(cost: float, reference: float) -> float:
    return 100 * (cost / reference - 1)
