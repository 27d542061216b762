"""What is saved comes back, and what is damaged does not."""

import json
import pickle
import shutil
from collections import namedtuple
from dataclasses import asdict, replace

import numpy as np
import pytest
import zarr
from support.inside import load_labels

from dkmed.errors import InputError, MissingPathError, StorageError
from dkmed.results.store.saving import load_result, save_labels, save_result
from dkmed.sources.base import Schema

# The first chunk is all zeros, which Zarr would leave out.
LABELS = np.where(np.arange(1000) < 300, 0, np.arange(1000) % 3).astype(np.int32)


def fill(sink):
    for lo in range(0, 1000, 300):
        pickle.loads(pickle.dumps(sink)).write(lo, LABELS[lo : lo + 300], LABELS[lo : lo + 300] / 2)


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def as_objects(items):
    return np.fromiter(items, object, len(items))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.zarr"


@pytest.fixture
def saved(path, make_result):
    save_result(path, make_result(), fill, chunk_rows=300)
    return path


def test_everything_comes_back(saved, make_result):
    result, labels = load_result(saved)
    np.testing.assert_equal(asdict(result), asdict(make_result()))
    assert (labels.dtype, labels.chunks) == (np.int32, ((300, 300, 300, 100),))
    for index in (slice(None), slice(290, 910, 7), slice(800, 10, -3), 302, [5, 998], slice(0)):
        np.testing.assert_array_equal(labels[index].compute(), LABELS[index])
    assert load_result(saved, labels=False)[1] is None


def test_plain_zarr_reads_it(saved, make_result):
    group, result = zarr.open_group(saved, mode="r"), make_result()
    assert (group.attrs["format_version"], group.attrs["cost"]) == (1, result.cost)
    np.testing.assert_array_equal(group["labels"][:], LABELS)
    for name in ("medoid_indices", "centers", "cluster_weights"):
        np.testing.assert_array_equal(group[name][:], getattr(result, name))
    np.testing.assert_array_equal(group["profile"]["sizes"][:], result.profile.sizes)


def test_two_saves_give_the_same_bytes(saved, tmp_path, make_result):
    def files(root):
        return {p.relative_to(root): p.read_bytes() for p in root.rglob("*") if p.is_file()}

    save_result(tmp_path / "again", make_result(), fill, chunk_rows=300)
    assert files(saved) == files(tmp_path / "again")


def test_absent_empty_and_infinite_parts(path, make_result):
    result = make_result(records=False)
    profile = replace(result.profile, far_distances=np.empty(0), sample_xy=np.empty((0, 2), "f4"))
    absent = dict.fromkeys(["centers", "scaling", "lower_bound", "n_features"])
    result = replace(result, cost=np.inf, profile=profile, **absent)
    save_result(path, result, None, chunk_rows=1)
    loaded, labels = load_result(path)
    np.testing.assert_equal(asdict(loaded), asdict(result))
    assert labels is None


@pytest.mark.parametrize("dtype", ["f2", "?", ">f8", ">i2", "u8", np.longdouble])
def test_centers_keep_their_type(path, make_result, dtype):
    centers = np.asfortranarray((np.arange(12).reshape(3, 4) / 3).astype(dtype))
    save_result(path, replace(make_result(), centers=centers), None, chunk_rows=1)
    np.testing.assert_array_equal(load_result(path)[0].centers, centers, strict=True)


def test_objects_keep_their_types(path, make_result):
    items = [
        *("naïve\0\ud800", b"\xff\0", bytearray(b"a"), None, True, 2**80, -np.inf, np.str_("x")),
        *((1, [2.0, (3,)]), {3}, frozenset({(1, 2)}), {"tuple": 1, (2, 3): {}}, np.float32(0.1)),
        *(np.arange(6, dtype=">i2").reshape(2, 3), as_objects(["a", (1,)])),
    ]
    save_result(path, replace(make_result(), centers=as_objects(items)), None, chunk_rows=1)
    assert repr(load_result(path)[0].centers.tolist()) == repr(items)


def test_other_objects_are_refused_before_writing(path, make_result):
    endless = []
    endless.append(endless)
    point = namedtuple("Point", "x")(1)
    for item, cause in [([object()], "holds a object"), (point, "Point"), (endless, "itself")]:
        with pytest.raises(InputError, match=cause):
            save_result(
                path, replace(make_result(), centers=as_objects([item])), fill, chunk_rows=9
            )
    assert not list(path.parent.iterdir())


def test_many_categories_stay_out_of_the_attributes(path, make_result):
    schema = Schema(("city", "size"), (tuple(f"città {i:06}" for i in range(100_000)), None))
    save_result(path, replace(make_result(), schema=schema), None, chunk_rows=1)
    assert load_result(path)[0].schema == schema
    assert (path / "zarr.json").stat().st_size < 2000


def test_predictions(path):
    save_labels(path, 1000, fill, chunk_rows=300)
    labels, distances = load_labels(path)
    np.testing.assert_array_equal(labels.compute(), LABELS, strict=True)
    np.testing.assert_array_equal(distances.compute(), LABELS / 2, strict=True)
    with pytest.raises(InputError, match="holds only labels"):
        load_result(path)


@pytest.mark.parametrize("n_rows", [0, 5])
def test_fewer_rows_than_a_chunk(path, n_rows):
    ones = np.ones(n_rows)
    save_labels(path, n_rows, lambda sink: sink.write(0, ones, ones), chunk_rows=300)
    np.testing.assert_array_equal(load_labels(path)[0].compute(), ones)


@pytest.mark.parametrize(("lo", "hi"), [(10, 300), (0, 299), (900, 1200)])
def test_part_of_a_chunk_is_refused(path, make_result, lo, hi):
    with pytest.raises(ValueError, match="whole chunks"):
        save_result(path, make_result(), lambda s: s.write(lo, np.ones(hi - lo)), chunk_rows=300)


def test_a_chunk_that_no_one_wrote_fails_the_save(path, make_result):
    with pytest.raises(StorageError, match="from row 300 on"):
        save_result(path, make_result(), lambda sink: sink.write(0, LABELS[:300]), chunk_rows=300)
    assert not list(path.parent.iterdir())


def test_a_worker_that_cannot_see_the_path_creates_nothing(path, make_result):
    sinks = []
    save_result(path, make_result(), lambda sink: (sinks.append(sink), fill(sink)), chunk_rows=300)
    shutil.rmtree(path.parent)
    with pytest.raises(MissingPathError, match=r"cannot see .*result\.zarr"):
        sinks[0].write(0, LABELS[:300])
    assert not path.parent.exists()
    assert len(pickle.dumps(sinks[0])) < 1000


@pytest.mark.parametrize("key", ["labels/c/0", "labels/c/3", "centers/c/0/0", "details/c/0"])
@pytest.mark.parametrize("harm", ["lose", "flip", "empty"])
def test_a_harmed_chunk_is_named(saved, key, harm):
    content = bytearray((saved / key).read_bytes())
    content[len(content) // 2] ^= 1
    (saved / key).unlink()
    if harm != "lose":
        (saved / key).write_bytes(content if harm == "flip" else b"")
    with pytest.raises(InputError, match=f"damaged .the chunk {key} is"):
        load_result(saved)[1].compute()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"complete": False}, "unfinished"),
        ({"format_version": 4}, "version 4.*upgrade"),
        ({"format": "other"}, "not a dkmed result"),
        ({"cost": 1.0}, "damaged"),
        ({"arrays": None}, "damaged"),
    ],
)
def test_bad_attributes(saved, change, cause):
    edit_json(saved / "zarr.json", lambda group: group["attributes"].update(change))
    with pytest.raises(InputError, match=cause):
        load_result(saved)


@pytest.mark.parametrize("name", ["labels", "medoid_indices"])
def test_a_changed_shape_is_noticed(saved, name):
    edit_json(saved / name / "zarr.json", lambda array: array.update(shape=[2]))
    with pytest.raises(InputError, match="damaged"):
        load_result(saved)


def test_foreign_and_missing_paths(tmp_path):
    zarr.create_array(tmp_path / "data.zarr", data=np.ones(3))
    (tmp_path / "file").write_text("text")
    for name in ("data.zarr", "file", "."):
        with pytest.raises(InputError, match="not a dkmed result"):
            load_result(tmp_path / name)
    with pytest.raises(MissingPathError, match="does not exist"):
        load_result(tmp_path / "typo.zarr")
    assert not (tmp_path / "typo.zarr").exists()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_pickle_codec_is_never_run(saved, tmp_path, zarr_format):
    class MakesFolder:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    centers = saved / "centers"
    if zarr_format == 2:
        (centers / "zarr.json").unlink()
        metadata = {"zarr_format": 2, "shape": [1], "chunks": [1], "dtype": "|u1", "order": "C"}
        metadata |= {"compressor": {"id": "pickle"}, "filters": None, "fill_value": 0}
        (centers / ".zarray").write_text(json.dumps(metadata))
    else:
        codec = {"name": "numcodecs.zlib", "configuration": {"id": "pickle"}}
        edit_json(centers / "zarr.json", lambda array: array["codecs"].append(codec))
    for key in ("0", "c/0/0"):
        (centers / key).write_bytes(pickle.dumps(MakesFolder()))
    with pytest.raises(InputError, match=r"centers/zarr\.json is missing or altered"):
        load_result(saved)
    assert not (tmp_path / "ran").exists()


def test_lazy_labels_notice_that_their_result_was_replaced(saved, make_result):
    _, labels = load_result(saved)
    save_result(saved, make_result(seed=1), fill, chunk_rows=300, overwrite=True)
    with pytest.raises(InputError, match="another run"):
        labels.compute()
