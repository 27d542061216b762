"""Every format of file, and every library's object, with the function that opens it.

That function's module is imported only when its input turns up. docs/architecture.md shows how to
add a format.
"""

import re
from collections.abc import Callable, Sequence
from importlib import import_module
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np

from dkmed.errors import InputError
from dkmed.storage import File

PACKED = r"\.(?:gz|bz2|xz|zst|lz4|zip)"
LINE_OPTIONS = ("encoding", "skip_rows")
CELL_OPTIONS = ("decimal", "thousands", "header")


class Files(NamedTuple):
    """Of one format. Its opener takes these and the `ReadOptions`."""

    label: str
    files: Sequence[File]
    keys: Sequence[str] | None = None  # their paths below their folder, if they have one


class Format(NamedTuple):
    name: str
    opener: Any  # a function, or its path below this package
    suffixes: str
    start: bytes = b""  # a pattern for its first bytes, which count for more than its name
    key: str = ""  # the option that a path into the file stands for
    many: bool = True  # several such files can be one input
    packed: bool = False  # it may be compressed
    options: tuple[str, ...] = ()  # those that its opener heeds, besides the key

    @property
    def ending(self) -> str:
        return rf"\.(?:{self.suffixes})" + f"(?:{PACKED})?" * self.packed


TEXT = Format(
    "text", "tables.csv.delimited.DelimitedTable", "csv|tsv", packed=True,
    options=("delimiter", *LINE_OPTIONS, *CELL_OPTIONS),
)  # fmt: skip
ZARR = Format("Zarr", "arrays.zarr.stores.open_zip", r"zarr\.zip|zarr", key="array", many=False)
# In the order in which a folder is searched.
FORMATS = [
    Format("Parquet", "tables.parquet.ParquetTable", "parquet|parq|pq", rb"PAR1\x15"),
    Format(".npy", "arrays.npy.open_npy", "npy", rb"\x93NUMPY"),
    Format(
        "Feather", "tables.arrow.open_arrow", "feather|arrows?|ipc", rb"ARROW1\0\0|FEA1\0|\xff{4}"
    ),
    TEXT,
    Format(
        "JSON Lines", "tables.json_lines.JsonTable", "jsonl?|ndjson", packed=True,
        options=LINE_OPTIONS,
    ),
    Format(
        "workbook", "tables.excel.SheetTable", "xls[xm]", key="sheet",
        options=("skip_rows", *CELL_OPTIONS),
    ),
    Format(".npz", "arrays.npz.open_npz", "npz", key="array", many=False),
    Format(
        "HDF5", "arrays.hdf5.datasets.open_file", "h5|hdf5?|he5|h5ad|nc4?", rb"\x89HDF\r\n",
        key="array", many=False,
    ),
    ZARR,
    Format(
        "FASTA", "records.fasta.open_fasta", "fasta|fa|fna|faa|fas|ffn", packed=True,
        options=LINE_OPTIONS,
    ),
    Format(".fps", "records.fps.open_fps", "fps", rb"#FPS1", packed=True, options=LINE_OPTIONS),
    Format(".ts", "records.ts.open_ts", "ts", packed=True, options=LINE_OPTIONS),
]  # fmt: skip
_REFUSED = {
    "xls|xlsb|ods|numbers": ("a spreadsheet of another kind", "save it as .xlsx or CSV"),
    "geojson": ("GeoJSON, which dkmed only writes", "save it as CSV, with columns lat and lon"),
    "mat": ("a MATLAB file", "write the array as Zarr or .npy"),
    "pkl|pickle|joblib": ("a pickle, which could run code", "write it as Parquet or .npy"),
    "xml|html?|pdf": ("not a known format", "write CSV or Parquet"),
}
_OLD_NETCDF = rb"CDF[\x01\x02\x05]|\x0e\x03\x13\x01"

# An opener gives a container, a group, or another object of this table.
OBJECTS: dict[str, Any] = {
    "zarr.Array": "arrays.zarr.stores.open_object",
    "zarr.Group": "arrays.zarr.stores.open_object",
    "zarr.abc.store.Store": "arrays.zarr.stores.open_object",
    "h5py.HLObject": "arrays.hdf5.datasets.open_object",
    "scipy.sparse.spmatrix": "arrays.memory.open_sparse",
    "scipy.sparse.sparray": "arrays.memory.open_sparse",
    "dask.array.Array": "arrays.dask.open_dask_array",
    "dask.dataframe.DataFrame": "tables.dask.PartitionedTable",
    "dask.dataframe.Series": methodcaller("to_frame"),
    "pandas.DataFrame": "tables.frames.PandasTable",
    "pandas.Series": "arrays.labelled.open_series",
    "polars.LazyFrame": methodcaller("collect"),
    "polars.DataFrame": methodcaller("to_arrow"),
    "polars.Series": np.asarray,
    "pyarrow.Array": np.asarray,
    "pyarrow.ChunkedArray": np.asarray,
    "anndata.AnnData": "arrays.labelled.open_anndata",
    "anndata.abc.CSRDataset": attrgetter("group"),
    "anndata.abc.CSCDataset": attrgetter("group"),
    "xarray.DataArray": "arrays.labelled.open_data_array",
    "xarray.Dataset": "arrays.labelled.open_dataset",
}


def loaded(opener: Any) -> Callable[..., Any]:
    if callable(opener):
        return opener
    module, _, name = opener.rpartition(".")
    return getattr(import_module(f"dkmed.sources.{module}"), name)


def format_of(file: File) -> Format:
    """By its first bytes, or else by its name. What is left may be text."""
    for suffixes, (what, remedy) in _REFUSED.items():
        if re.search(rf"\.({suffixes})$", file.location.name):
            raise InputError(f"{file} is {what}", remedy)
    if re.match(_OLD_NETCDF, file.head):
        raise InputError(
            f"{file} is in the older NetCDF-3 or HDF4 format",
            "convert it to NetCDF-4, or open it with xarray and pass the variable",
        )
    begun = (one for one in FORMATS if one.start and re.match(one.start, file.head))
    return next(begun, None) or format_named(file.location.name) or TEXT


def format_named(name: str) -> Format | None:
    return next((one for one in FORMATS if re.search(f"{one.ending}$", name, re.IGNORECASE)), None)
