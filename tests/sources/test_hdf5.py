import io
import pickle
import sys

import anndata
import h5py
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_array_equal
from support.reading import rows_of, weights_of

from dkmed.errors import InputError, MissingPathError, StorageError
from dkmed.sources.arrays.hdf5.chunks import ChunkedHdf5Source

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = np.random.default_rng(0).normal(size=(60, 6))
SPARSE = np.where(X > 0.5, X, 0)
CHUNKED = {"chunks": (14, 4)}


def written(path, file_options=None, **options):
    with h5py.File(path, "w", **file_options or {}) as file:
        file.create_dataset("x", **{"data": X, **options})
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dtype": ">f4"},
        {"data": X > 0},
        {**CHUNKED, "maxshape": (None, 6)},
        {**CHUNKED, "compression": "gzip"},
        {**CHUNKED, "compression": "gzip", "shuffle": True, "dtype": ">i2"},
        {**CHUNKED, "compression": "gzip", "shuffle": True, "fletcher32": True},
        {**CHUNKED, "compression": "lzf", "data": SPARSE},
        {**CHUNKED, "compression": "lzf"},  # which skips the chunks that it cannot shrink
        {**CHUNKED, "scaleoffset": 2, "fillvalue": 3},
        {**CHUNKED, "scaleoffset": 0, "dtype": "i4"},
    ],
)
@pytest.mark.parametrize("file_options", [{}, {"libver": "latest", "userblock_size": 512}])
def test_every_layout(options, file_options, tmp_path, read):
    path = written(tmp_path / "x.h5", file_options, **options)
    with h5py.File(path) as file:
        expected, sources = file["x"][:], [rows_of(file), rows_of(file["x"])]
    for source in (*sources, rows_of(path), rows_of(f"{path}/x")):
        assert_array_equal(read(source), expected)
        assert (source.dtype, source.in_memory) == (expected.dtype, False)
        assert source.chunk_around(15) == ((14, 28) if "chunks" in options else (15, 16))


def test_chunks_that_were_never_written_hold_the_fill_value(tmp_path, read):
    with h5py.File(tmp_path / "any name", "w") as file:
        dataset = file.create_dataset("x", X.shape, "f8", fillvalue=7, **CHUNKED)
        dataset[30:33, :2] = X[30:33, :2]
        expected = dataset[:]
    assert_array_equal(read(rows_of(tmp_path / "any name")), expected)


def test_datasets_that_only_this_process_can_read(tmp_path, read, monkeypatch):
    compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    compact.set_layout(h5py.h5d.COMPACT)
    assert_array_equal(read(rows_of(written(tmp_path / "small.h5", dcpl=compact))), X)
    for target in (io.BytesIO(), tmp_path / "open.h5"):
        with h5py.File(target, "w") as file:
            source = rows_of(file.create_dataset("x", data=X, **CHUNKED))
            assert_array_equal(read(source), X)
        with pytest.raises(InputError, match="keep it open"):
            source.reader(0, 1).read(0, 1)
        with pytest.raises(InputError, match="keep it open"):
            rows_of(file)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "other").mkdir()
    written("other/x.h5", data=-X)
    with h5py.File(written("x.h5")) as file:
        monkeypatch.chdir("other")
        assert_array_equal(read(rows_of(file)), X)


def test_picking_an_array(tmp_path, read):
    path = tmp_path / "x.hdf5"
    with h5py.File(path, "w") as file:
        file["a"], file["deep/b"], file["w"], file["title"] = X, 2 * X, X[:, 0], "text"
        file["deep/up"], file["dangling"] = file["/"], h5py.SoftLink("/nowhere")
        file["type"] = np.dtype("f4")
    with pytest.raises(InputError, match=r"a \(60, 6\), deep/b \(60, 6\) with .*`array`"):
        rows_of(path)
    for source in (
        rows_of(path, array="deep/b"),
        rows_of(path / "deep/b"),
    ):
        assert_array_equal(read(source), 2 * X)
    assert_array_equal(read(weights_of(path / "w", source)), X[:, :1])
    for name, words in (("c", "has no array 'c'"), ("w", "1D array"), ("title", "0D array")):
        with pytest.raises(InputError, match=words):
            rows_of(path / name)


@pytest.mark.parametrize("layout", [{}, CHUNKED])
def test_netcdf_gives_the_bits_of_xarray_and_of_zarr(layout, tmp_path, read):
    packed = (X * 100).astype("i2")
    packed[3, 1], packed[4, 2] = -999, -998
    attributes = {"scale_factor": 0.01, "add_offset": 5.0, "_FillValue": np.int16(-999)}
    with h5py.File(tmp_path / "x.nc", "w") as file:
        for name in ("variable", "plain"):
            dataset = file.create_dataset(name, data=packed, **layout)
            dataset.attrs.update({key: [value] for key, value in attributes.items()})
        file["row"] = np.arange(60)
        file["row"].make_scale()
        file["variable"].dims[0].attach_scale(file["row"])
    stored = xr.Dataset({"variable": (("row", "column"), packed, attributes)})
    xr.decode_cf(stored).to_zarr(tmp_path / "x.zarr")
    rows = read(rows_of(tmp_path / "x.nc/variable"))
    assert_array_equal(rows, xr.decode_cf(stored)["variable"])
    assert np.isnan(rows).sum() == 1
    assert rows.tobytes() == read(rows_of(tmp_path / "x.zarr")).tobytes()
    assert_array_equal(read(rows_of(tmp_path / "x.nc/plain")), packed)


@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
def test_anndata_by_path_and_backed(form, compression, tmp_path, read, monkeypatch):
    monkeypatch.setattr("dkmed.sources.view.STEP_BYTES", 800)
    path = tmp_path / "x.h5ad"
    anndata.AnnData(form(SPARSE), obsm={"pca": X}).write_h5ad(path, compression=compression)
    assert_array_equal(read(rows_of(path)), SPARSE)
    assert_array_equal(read(rows_of(path / "obsm/pca")), X)
    for mode in ("r", "r+"):
        backed = anndata.read_h5ad(path, backed=mode)
        assert_array_equal(read(rows_of(backed)), SPARSE)
        assert_array_equal(read(rows_of(backed[10:40])), SPARSE[10:40])
        backed.file.close()


def test_sparse_matrices_that_cannot_be_read(tmp_path):
    path = tmp_path / "x.h5ad"
    anndata.AnnData(scipy.sparse.csc_matrix(SPARSE)).write_h5ad(path)
    backed = anndata.read_h5ad(path, backed="r")
    for data in (path, backed):
        with pytest.raises(InputError, match="tocsr"):
            rows_of(data)
    backed.file.close()
    for name in ("indices", "indptr"):
        anndata.AnnData(scipy.sparse.csr_matrix(SPARSE)).write_h5ad(path)
        with h5py.File(path, "r+") as file:
            file["X"][name][5] = 10**6
        with pytest.raises(StorageError, match="do not fit its shape"):
            rows_of(path).reader(0, 60).read(0, 60)


def test_values_in_other_files(web, tmp_path, read):
    written(tmp_path / "real.h5")
    layout = h5py.VirtualLayout(X.shape, "f8")
    layout[:] = h5py.VirtualSource(tmp_path / "real.h5", "x", X.shape)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("unwritten", X.shape, "f8")
        file["x"], file["link"] = -X, h5py.ExternalLink("real.h5", "x")
    assert_array_equal(read(rows_of(tmp_path / "x.h5/link")), X)
    for path, words in (
        (tmp_path / "x.h5/virtual", "is virtual"),
        (tmp_path / "x.h5/unwritten", "never written"),
        (f"{web.url}/x.h5/link", "in other files"),
    ):
        with pytest.raises(InputError, match=words):
            rows_of(path)


def test_damaged_and_vanished_files(tmp_path, saved):
    path = written(tmp_path / "x.h5", compression="gzip", **CHUNKED)
    sent, content = pickle.loads(pickle.dumps(rows_of(path))), path.read_bytes()
    with h5py.File(path) as file:
        at = file["x"].id.get_chunk_info_by_coord((14, 0)).byte_offset + 20
    path.write_bytes(content[:at] + b"rubbish" + content[at + 7 :])
    with pytest.raises(StorageError, match=r"chunk of /x \(rows 14 to 27\)"):
        sent.reader(0, 60).read(0, 60)
    path.write_bytes(content[:-100])
    with pytest.raises(MissingPathError, match="worker cannot see"):
        sent.reader(0, 60)
    with pytest.raises(StorageError, match="check that it is whole"):
        rows_of(path)
    with pytest.raises(InputError, match="NetCDF-3"):
        rows_of(saved(b"CDF\x01\0\0\0\0", "old.nc"))


def test_a_plugin_that_decodes_a_lone_chunk_otherwise_is_left_to_h5py(tmp_path, monkeypatch, read):
    path = written(tmp_path / "x.h5", compression="lzf", **CHUNKED)
    wrong = np.zeros(CHUNKED["chunks"])
    monkeypatch.setattr(ChunkedHdf5Source, "_through_h5py", lambda *_: wrong)
    assert_array_equal(read(rows_of(path)), X)


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    options = {"compression": 40_000, "allow_unknown_filter": True, "data": None}
    with pytest.raises(InputError, match=r"filter 40000.* install hdf5plugin"):
        rows_of(written(tmp_path / "odd.h5", shape=X.shape, dtype="f8", **options, **CHUNKED))
    path = written(tmp_path / "x.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        rows_of(path)
