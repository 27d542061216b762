import tempfile
import time
from pathlib import Path

import click

from dkmed.cli import screen

_ROWS, _COLUMNS, _GROUPS = 500_000, 4, 12


@click.command()
def demo() -> None:
    """Make a Zarr array, cluster it, and show what was found."""
    import numpy as np
    import zarr

    from dkmed.estimator import KMedoids

    random = np.random.default_rng(0)
    groups = random.integers(_GROUPS, size=_ROWS)
    means = random.uniform(-50, 50, (_GROUPS, _COLUMNS))
    rows = (means[groups] + random.normal(size=(_ROWS, _COLUMNS))).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "demo.zarr"))
        zarr.create_array(path, data=rows, chunks=(50_000, _COLUMNS))
        click.echo(
            f"Made a temporary Zarr array of {_ROWS:,} rows around {_GROUPS} hidden centres."
        )
        start = time.perf_counter()
        model = KMedoids(_GROUPS, verbose=True).fit(path)
        seconds = time.perf_counter() - start
    screen.print_result(model._result, certify=None)
    found = len(set(groups[model.medoid_indices_].tolist()))
    click.echo(
        f"\nThe medoids lie in {found} of the {_GROUPS} groups. The fit took {seconds:.1f} s."
    )
    click.echo("On your own data: dkmed fit DATA -k 12 --out result.zarr")
