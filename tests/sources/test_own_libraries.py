"""Where dkmed reads a format's bytes itself, it agrees with that format's library."""

import pickle
import tempfile
import warnings
from pathlib import Path

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support.reading import rows_of
from zarr import codecs

from dkmed.kinds import RowKind
from dkmed.sources.arrays.hdf5.chunks import ChunkedHdf5Source
from dkmed.sources.arrays.hdf5.sliced import SlicedSource
from dkmed.sources.options import Request
from dkmed.sources.rows import container_for

one_of = st.sampled_from
TYPES = one_of(["<f4", ">f8", "<f2", "<i2", ">i4", "u1"])


@st.composite
def grids(draw):
    """Values, a shape of chunk, and the part of the array that is written."""
    shape = (draw(st.integers(1, 40)), *draw(st.lists(st.integers(1, 9), min_size=1, max_size=2)))
    values = (np.arange(np.prod(shape)).reshape(shape) % 251).astype(draw(TYPES))
    chunk = tuple(draw(st.integers(1, n)) for n in shape)
    written = tuple(slice(*draw(one_of([(0, n), (0, n // 2), (n // 2, n)]))) for n in shape)
    return values, chunk, written


def assert_read_as(path, expected):
    """Whole, and in part as a worker would."""
    array, n = container_for(path, Request(kind=RowKind.SERIES)), len(expected)
    assert_array_equal(array.take(), expected.reshape(n, -1))
    part = pickle.loads(pickle.dumps(array.graph("k", n // 3, n)["k"]()))
    assert_array_equal(part.reader(n // 3, n).read(n // 3, n), expected.reshape(n, -1)[n // 3 :])


@settings(max_examples=300)
@given(grids(), st.data())
def test_hdf5(grid, data):
    (values, chunk, written), draw = grid, data.draw
    layout = {
        "maxshape": [draw(one_of([n, None, n + 7])) for n in values.shape],
        "compression": draw(one_of([None, "gzip", "lzf"])),
        "shuffle": draw(st.booleans()),
        "fletcher32": draw(st.booleans()),
        "fillvalue": draw(one_of([None, 7])),
        "chunks": chunk,
    }
    if values.dtype.kind != "f" and not layout["fletcher32"]:
        layout["scaleoffset"] = draw(one_of([None, 0]))
    is_plain, shrinks = draw(st.integers(0, 9)) == 0, draw(st.booleans())
    how = {
        "libver": draw(one_of(["earliest", "v108", "v110", "latest"])),
        "userblock_size": draw(one_of([0, 512])),
    }
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := Path(folder, "x.h5"), "w", **how) as file:
            dataset = file.create_dataset(
                "x", values.shape, values.dtype, **({} if is_plain else layout)
            )
            dataset[... if is_plain else written] = values[... if is_plain else written]
            if shrinks and not is_plain:
                dataset.resize([-(-2 * n // 3) for n in values.shape])
        with h5py.File(path) as file:
            expected = file["x"][...]
        assert_read_as(path, expected)


@pytest.mark.parametrize(
    ("libver", "maxshape", "reader"),
    [
        ("earliest", (1000, None), ChunkedHdf5Source),
        ("latest", (None, 12), ChunkedHdf5Source),
        ("latest", (None, None), ChunkedHdf5Source),
        ("latest", (1000, None), SlicedSource),
    ],
)
def test_h5py_reads_only_what_it_must(libver, maxshape, reader, tmp_path, web):
    values = np.random.default_rng(1).normal(size=(1000, 12))
    with h5py.File(tmp_path / "x.h5", "w", libver=libver) as file:
        file.create_dataset("x", data=values, maxshape=maxshape)
    for path in (tmp_path / "x.h5", f"{web.url}/x.h5"):
        assert type(rows_of(path)) is reader
        assert_read_as(path, values)


@settings(max_examples=150)
@given(grids(), st.data())
@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
def test_zarr(grid, data):
    (values, chunk, written), draw = grid, data.draw
    layout = {"chunks": chunk, "fill_value": draw(one_of([0, 7]))}
    separator = draw(one_of("./"))
    if draw(st.booleans()):
        layout |= {
            "zarr_format": 2,
            "order": draw(one_of("CF")),
            "chunk_key_encoding": {"name": "v2", "separator": separator},
            "compressors": draw(
                one_of([None, numcodecs.Zlib(), numcodecs.Blosc(), numcodecs.LZ4()])
            ),
            "filters": draw(one_of([None, [numcodecs.Shuffle(values.itemsize)]])),
        }
    else:
        squeezers = [
            codecs.ZstdCodec(),
            codecs.GzipCodec(),
            codecs.BloscCodec(),
            codecs.Crc32cCodec(),
        ]
        order = draw(st.permutations(range(values.ndim)))
        layout |= {
            "chunk_key_encoding": {"name": draw(one_of(["default", "v2"])), "separator": separator},
            "compressors": draw(st.lists(one_of(squeezers), max_size=2)),
            "filters": draw(one_of([[], [codecs.TransposeCodec(order=order)]])),
            "serializer": codecs.BytesCodec(endian=draw(one_of(["little", "big"]))),
        }
        if draw(st.booleans()):
            shape = tuple(n * draw(st.integers(1, 3)) for n in chunk)
            layout["shards"] = {"shape": shape, "index_location": draw(one_of(["start", "end"]))}
    with tempfile.TemporaryDirectory() as folder:
        array = zarr.create_array(folder, shape=values.shape, dtype=values.dtype, **layout)
        if values[written].size:
            array[written] = values[written]
        assert_read_as(folder, zarr.open_array(folder, mode="r")[...])


@settings(max_examples=150)
@given(
    one_of(["i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]),
    one_of([None, 3]),
    st.fixed_dictionaries(
        {},
        optional={
            "missing_value": one_of([5, [5, 6], 2.0**80 + 0.5 * 2.0**80, 0.5]),
            "valid_range": one_of([[2, 9], [0.0, 7.0]]),
            "valid_min": one_of([1, 0.5]),
            "valid_max": one_of([8, 2.0**70]),
            "scale_factor": st.just(0.25),
        },
    ),
    st.booleans(),
)
def test_netcdf(dtype, fill, attributes, compressed):
    values = np.arange(24).reshape(8, 3) % 12
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        with netCDF4.Dataset(path := Path(folder, "x.nc"), "w") as file:
            names = [file.createDimension(f"axis{j}", n).name for j, n in enumerate((10, 3))]
            variable = file.createVariable("x", dtype, names, zlib=compressed, fill_value=fill)
            variable[:8] = np.ma.masked_equal(values, 4)  # the last rows are never written
            variable.setncatts(attributes)
        with netCDF4.Dataset(path) as file:
            expected = file["x"][...].astype(float).filled(np.nan)
        assert np.isnan(expected[1, 1]) and np.isnan(expected[8:]).all()
        assert_read_as(path, expected)


def test_every_value_of_a_netcdf_byte_is_data(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        names = [file.createDimension(name, 16).name for name in "ab"]
        file.createVariable("x", "u1", names)[:] = np.arange(256).reshape(16, 16)
    assert_read_as(tmp_path / "x.nc", np.arange(256).reshape(16, 16))


@pytest.mark.parametrize("mark", [1e20, 65536, 0.5])
def test_a_marker_that_the_type_cannot_hold_marks_nothing_in_zarr(mark, tmp_path):
    values, named = np.arange(6, dtype="i2").reshape(3, 2), {"dimension_names": ("a", "b")}
    zarr.create_array(tmp_path, data=values, attributes={"missing_value": mark}, **named)
    assert_read_as(tmp_path, values)
