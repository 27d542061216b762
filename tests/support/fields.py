"""Small inputs from several fields, and a way to hear what dkmed says of them."""

import json
import shlex
import warnings

import numpy as np
import pandas as pd
from click.testing import CliRunner

from dkmed import KMedoids
from dkmed.cli import main

X = np.array([0, 1, 2, 10, 11, 12.0])
S = np.array([[0, 5, 0, 0], [0, 0, 6, 0], [0, 7, 0, 0], [9, 9, 2, 9], [9, 1, 9, 9], [9, 9, 0, 9]])
METERS = [f"m{i}" for i in range(6)]
DAYS = pd.date_range("2024-01-01", periods=4)
BITS = ["11000000", "01100000", "11100000", "00000011", "00000110", "00000111"]
COUNTS = np.array([[1, 1, 0], [2, 1, 0], [1, 2, 0], [9, 9, 1], [8, 9, 0], [9, 8, 0]])


def long_table(series=S, names=range(6), times=range(4)):
    lines = [
        (name, time, value)
        for name, steps in zip(names, series, strict=True)
        for time, value in zip(times, steps, strict=False)
    ]
    return pd.DataFrame(lines, columns=["id", "t", "value"])


def as_file(frame, folder, suffix="csv", **how):
    path = folder / f"data.{suffix}"
    write = {"csv": "to_csv", "parquet": "to_parquet", "xlsx": "to_excel"}[suffix]
    getattr(frame, write)(path, **{"index": False} | how)
    return path


def heard(data, metric="euclidean", k=2, params=None, weights=None, **options):
    """The model, and all its warnings as one text."""
    siting = {name: options.pop(name) for name in ("fixed", "sites") if name in options}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = KMedoids(k, metric=metric, metric_params=params, **options)
        model.fit(data, sample_weight=weights, **siting)
    return model, "\n".join(str(w.message) for w in caught if w.category is UserWarning)


def command(path, flags, k=2):
    """What `dkmed fit` printed as JSON, or None if it refused; and what it said."""
    arguments = ["fit", str(path), "-k", str(k), "-q", "--json", *shlex.split(flags)]
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    return None if done.exit_code else json.loads(done.stdout), done.stderr
