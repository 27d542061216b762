"""An older checkpoint opens: what still holds is used, and the rest is left alone."""

import zipfile

from compatibility import checkpoints

from dkmed.runtime.checkpoint import Checkpoint

# Refinement's passes follow from its search, which each version may improve.
LASTING = {"survey", "climb", "merge", "guha", "fetch", "project"}


def test_format_1(tmp_path, monkeypatch):
    with zipfile.ZipFile(checkpoints.ARCHIVE) as archive:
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
    lasting = {file.stem for file in before if file.stem.partition("-")[0] in LASTING}
    assert {name.partition("-")[0] for name in lasting} == LASTING
    assert lasting <= used
    assert before == {file: file.read_bytes() for file in before}
