"""The report's account of what was clustered, and how."""

from collections import Counter
from typing import Any

from dkmed.messages import listed, shortened
from dkmed.results.cells import clustered_columns
from dkmed.results.record import Origin, Result
from dkmed.results.subject import is_opaque, stem
from dkmed.results.wording import count_left_out

_TOLD_ELSEWHERE = ("n_clusters", "metric", "metric_params", "standardize", "nan_policy")


def what_was_clustered(result: Result, is_weighted: bool) -> dict[str, str]:
    origin = result.profile.origin or Origin(None, None, None, None, False)
    options, used = result.options, clustered_columns(result)
    has_columns = result.n_features is not None and result.centers is not None
    counts = Counter(map(stem, used))
    unused = (
        set(result.profile.far_records or ()) - {*counts, origin.weights_column} if used else ()
    )
    columns = [shortened(name) + f" ({n:,} numbers)" * (n > 1) for name, n in counts.items()]
    weights = f"column {shortened(origin.weights_column)}" if origin.weights_column else None
    params = ", ".join(f"{n} = {v}" for n, v in (options.get("metric_params") or {}).items())
    distance = [
        (options.get("metric") or "a function") + f" ({shortened(params, 200)})" * bool(params),
        origin.unit and f"in {origin.unit}",
        options.get("standardize") and "on standardized columns",
    ]
    omitted, unserved = count_left_out(result)
    left_out = [f"{omitted:,} of {result.n_rows:,}, for missing values"] * bool(omitted)
    if unserved and "max_distance" in options:
        left_out.append(f"{unserved:,} of {result.n_rows:,}, as too far")
    facts = {
        "Data": origin.rows,
        "Read as": origin.read,
        "Sites": origin.sites,
        "Columns": listed(columns, 4 if is_opaque(result) else 20)
        or (has_columns and f"all {result.n_features:,}"),
        "Not clustered": listed(
            [shortened(n) for n in result.profile.far_records or () if n in unused]
        ),
        "Distance": ", ".join(filter(None, distance)),
        "Weights": is_weighted and (origin.weights or weights or "given for each row"),
        "Rows left out": "; ".join(left_out) or (not unserved and "none"),
    }
    return {name: text for name, text in facts.items() if text}


def options_in_play(options: dict[str, Any]) -> dict[str, Any]:
    is_guha = options.get("algorithm") == "guha"
    idle = {
        "delta": not is_guha,
        "merge": is_guha,
        "effort": not (options.get("refine") or options.get("certify")),
        "certify": not options.get("certify"),
    }
    return {
        name: value
        for name, value in options.items()
        if value is not None and name not in _TOLD_ELSEWHERE and not idle.get(name)
    }
