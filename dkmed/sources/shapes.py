"""Checks on shape and type that every container shares, worded as scikit-learn words them."""

import numpy as np

from dkmed.errors import InputError

MAX_COLUMNS = 100_000


def matrix_shape(shape: tuple[int, ...], allow_flat: bool = False) -> tuple[int, int]:
    if len(shape) == 1 and allow_flat:
        return shape[0], 1
    if len(shape) != 2:
        remedy = (
            "reshape(len(X), -1)"
            if len(shape) > 2
            else "reshape(-1, 1) for a single column. Texts and objects need a metric that takes "
            "them, such as 'levenshtein' or a function"
        )
        raise InputError(
            f"Expected a 2D array of rows and columns, got a {len(shape)}D array of shape {shape}. "
            f"Reshape your data to one row per item: {remedy}."
        )
    if shape[1] == 0:
        raise InputError(
            f"Found array with 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    check_width(shape[1])
    return shape[0], shape[1]


def flattened(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A stored array of three dimensions is read as a matrix."""
    return (shape[0], shape[1] * shape[2]) if len(shape) == 3 else shape


def check_width(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"The input has {n_columns:,} columns and the limit is {MAX_COLUMNS:,}: transpose it "
            "if each item is a column, or reduce it first, as TruncatedSVD does."
        )


def check_real(dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise InputError("Complex data not supported: pass real and imaginary parts as columns.")
    if dtype.kind not in "biuf":
        raise InputError(
            f"The array holds {dtype} values, not numbers: convert them, or pass a table and use "
            "the gower metric, which takes text."
        )


def holding_nan(dtype: np.dtype) -> np.dtype:
    """The float type that distances between values of this type are computed in."""
    return np.result_type(dtype, np.float32)


def nan_filled(rows: np.ndarray) -> np.ndarray:
    """A plain array, with NaN wherever a masked array had a mask."""
    if np.ma.is_masked(rows):
        return np.ma.filled(rows.astype(holding_nan(rows.dtype)), np.nan)
    return np.asarray(rows)
