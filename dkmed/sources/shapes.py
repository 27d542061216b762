"""Checks on shape and type that every container shares, worded as scikit-learn words them."""

import math
from typing import Any

import numpy as np

from dkmed.errors import InputError

MAX_COLUMNS, MAX_SPARSE_COLUMNS = 100_000, 2**24


def check_rank(shape: tuple[int, ...], ranks: tuple[int, ...]) -> None:
    if len(shape) not in ranks:
        how = (
            "reshape(len(X), -1)"
            if len(shape) > 2
            else "reshape(-1, 1) for a single column. Texts and objects need a metric that takes "
            "them, such as 'levenshtein' or a function"
        )
        raise InputError(
            f"Expected a 2D array of rows and columns, got a {len(shape)}D array of shape {shape}. "
            "Reshape your data to one row per item",
            how,
        )


def matrix_shape(shape: tuple[int, ...], is_sparse: bool = False) -> tuple[int, int]:
    """A flat array is read as a column, and a row of two dimensions is flattened."""
    check_rank(shape, (2,) if is_sparse else (1, 2, 3))
    width = math.prod(shape[1:])
    if width == 0:
        raise InputError(
            f"Found array with 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    if is_sparse and width > MAX_SPARSE_COLUMNS:
        raise InputError(
            f"The sparse input has {width:,} columns and the limit is {MAX_SPARSE_COLUMNS:,}",
            "drop the empty ones, or hash the features into fewer",
        )
    if not is_sparse and width > MAX_COLUMNS:
        raise InputError(
            f"The input has {width:,} columns and the limit is {MAX_COLUMNS:,}",
            "transpose it if each item is a column, or reduce it first, as TruncatedSVD does",
        )
    return shape[0], width


def check_real(dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise InputError("Complex data not supported", "pass real and imaginary parts as columns")
    if dtype.kind not in "biuf":
        raise InputError(
            f"The array holds {'texts' if dtype.kind in 'UST' else f'{dtype} values'}, not numbers",
            "convert them, or pass a table and use the gower metric, which takes text",
        )


def check_stored(dtype: np.dtype) -> None:
    """A stored array may hold numbers or texts. Objects could run code as they load."""
    if dtype.kind not in "UT":
        check_real(dtype)


def holding_nan(dtype: np.dtype) -> np.dtype:
    """The float type that distances between values of this type are computed in."""
    return np.result_type(dtype, np.float32)


def nan_filled(rows: np.ndarray) -> np.ndarray:
    """A plain array, with NaN wherever a masked array had a mask."""
    if np.ma.is_masked(rows):
        return np.ma.filled(rows.astype(holding_nan(rows.dtype)), np.nan)
    return np.asarray(rows)


def is_missing(item: Any) -> bool:
    is_nan = isinstance(item, float | np.floating) and np.isnan(item)
    return item is None or is_nan or type(item).__name__ == "NAType"  # of pandas
