"""An earlier version of dkmed, from the project's own history, to run beside this one."""

import subprocess
from pathlib import Path

VERSION, COMMIT = "0.1.0", "15b3b6c"


def unpack_release(parent: Path) -> Path:
    """A folder from which `python -m dkmed` runs it."""
    (folder := parent / VERSION).mkdir()
    archive = subprocess.check_output(
        ["git", "archive", COMMIT, "dkmed"], cwd=Path(__file__).parents[1]
    )
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder
