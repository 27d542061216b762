"""A result written when the format was new. Never regenerate it: users have such files."""

import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np

from dkmed.results.store.saving import load_result


def test_it_opens_whole(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    result, labels = load_result(tmp_path)
    assert labels.compute().tolist() == [0, 0, 0, 1, 1]
    expected = {
        "options": {"n_clusters": 2, "metric": "gower"},
        "n_rows": 5,
        "n_features": 2,
        "cost": 1.5,
        "lower_bound": 1.25,
        "medoid_indices": [1, 3],
        "candidate_indices": [0, 1, 3, 4],
        "cluster_weights": [3, 2],
        "centers": [[1, 0], [8, 1]],
        "schema": {
            "names": ("size", "colour"),
            "categories": (None, ("blue", "red")),
            "ordered": (),
        },
        "scaling": [[0, 0], [9, 1]],
        "profile": {
            "fixed": None,
            "n_candidates": None,
            "sizes": [3, 2],
            "costs": [1, 0.5],
            "radii": [0.75, 0.5],
            "silhouettes": [0.875, 0.625],
            "sample_xy": [[0, 0], [9, 1]],
            "sample_labels": [0, 1],
            "medoid_xy": [[1, 0], [8, 1]],
            "axes": ("size", "colour"),
            "far_indices": [2],
            "far_labels": [0],
            "far_distances": [0.75],
            "far_records": {"size": [None], "colour": ["blue"]},
            "medoid_records": {"size": [1, 8], "colour": ["blue", "red"]},
            "cost_quantiles": None,
            "unserved": None,
            "n_sites": None,
            **dict.fromkeys(("medoid_cells", "neighbours", "site_xy", "silhouette_curves")),
            "origin": None,
            "traits": None,
            **dict.fromkeys(["cost_parts", "opening_costs", "loads", "size_bounds", "displaced"]),
        },
    }
    np.testing.assert_equal(asdict(result), expected)
