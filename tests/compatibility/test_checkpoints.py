"""An older checkpoint opens: what still holds is used, and the rest is left alone."""

import zipfile

import pytest
from compatibility import checkpoints

from dkmed.runtime.checkpoint import FORMAT, Checkpoint

# Refinement's passes follow from its search, which each version may improve.
LASTING = {"survey", "climb", "merge", "guha", "fetch", "project"}


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_each_format(number, tmp_path, monkeypatch):
    with zipfile.ZipFile(checkpoints.archive(number)) as archive:
        archive.extractall(tmp_path)
    before, used, load = (
        {file: file.read_bytes() for file in tmp_path.iterdir()},
        set(),
        Checkpoint.load,
    )

    def noting(self, name, kind):
        if (value := load(self, name, kind)) is not None:
            used.add(name)
        return value

    monkeypatch.setattr(Checkpoint, "load", noting)
    assert checkpoints.fits(tmp_path) == checkpoints.fits(None)
    results = {file.stem for file in before if file.suffix == ".npz"}
    lasting = {name for name in results if name.partition("-")[0] in LASTING}
    assert {name.partition("-")[0] for name in lasting} == LASTING
    assert lasting <= used
    assert before == {file: file.read_bytes() for file in before}
