"""A Python user is told the keyword, and a user of the command the flag."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

from dkmed import KMedoids
from dkmed.cli import main
from dkmed.cli.spelling import in_flags

GAP = np.array([[0, 1, 2], [np.nan, 1, 2], [3, 4, 5], [6, 7, 8]])


@pytest.mark.parametrize("command", ["fit", "sweep"])
@pytest.mark.parametrize(
    ("options", "flags", "keyword", "flag"),
    [
        ({}, "", "nan_policy='omit'", "pass --omit-missing."),
        ({"effort": 0}, "--effort 0", "effort must", "--effort must"),
        ({"block_size": 0}, "--block-size 0", "block_size must", "--block-size must"),
        ({"metric": "geo"}, "--metric geo", "metric='geo'", "in --columns"),
        ({"metric": "mahal"}, "--metric mahal", "standardize=True", "euclidean with --standardize"),
        ({"metric": "precomputed"}, "--metric precomputed", "metric='costs'", "--metric costs if"),
        ({"memory_limit": "1MB"}, "--memory-limit 1MB", "raise the limit", "raise the limit"),
    ],
)
def test_each_reader_gets_their_own_words(command, options, flags, keyword, flag, tmp_path):
    with pytest.raises(ValueError, match=keyword) as caught:
        KMedoids(2, **options).fit(GAP)
    assert "--" not in str(caught.value)
    np.save(path := tmp_path / "rows.npy", GAP)
    said = CliRunner().invoke(main, [command, str(path), "-k", "2", *flags.split()]).stderr
    assert flag in said
    assert not re.search(r"\w=|`|certify", said)


def test_an_option_that_is_set_is_not_advised():
    with pytest.raises(ValueError, match="whiten") as caught:
        KMedoids(2, metric="mahalanobis", standardize=True).fit(GAP)
    assert "standardize" not in str(caught.value)


def test_names_and_paths_are_left_alone():
    message = "There is no column 'block_size' in data/metric='a'/x.csv (it has effort, sites)."
    assert in_flags(message) == message


def test_both_spellings_become_one():
    assert in_flags("pass metric='costs' (--metric costs).") == "pass --metric costs."
