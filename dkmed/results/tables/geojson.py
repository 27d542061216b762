"""GeoJSON: a point for each row, with its cells as properties."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import IO

import numpy as np
import pyarrow as pa

from dkmed.results.tables.values import as_json, values_of

Places = Callable[[int, int], np.ndarray]  # longitude and latitude in degrees, of rows [lo, hi)


def _points(places: np.ndarray) -> list[dict[str, object] | None]:
    """RFC 7946 has longitudes within ±180. A row with a gap has no geometry."""
    longitudes, latitudes = (
        np.array(
            values_of(pa.chunked_array([own if own.dtype == np.float32 else own.astype(float)]))
        )
        for own in places.T
    )
    with np.errstate(invalid="ignore"):
        wrapped = ((longitudes + 180) % 360 - 180).round(10)
    both = np.column_stack(
        [np.where(abs(longitudes) > 180, wrapped, longitudes), latitudes.clip(-90, 90)]
    )
    are_known = np.isfinite(places).all(axis=1)
    return [
        {"type": "Point", "coordinates": point} if is_known else None
        for point, is_known in zip(both.tolist(), are_known, strict=True)
    ]


def write_geojson(
    file: IO[bytes], names: Sequence[str], parts: Iterable[pa.Table], places: Places
) -> None:
    file.write(b'{"type": "FeatureCollection", "features": [')
    start = 0
    for part in parts:
        rows = zip(*(map(as_json, values_of(cells)) for cells in part.columns), strict=True)
        features = (
            {"type": "Feature", "geometry": point, "properties": dict(zip(names, row, strict=True))}
            for point, row in zip(_points(places(start, start + len(part))), rows, strict=True)
        )
        lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
        file.write((("," if start else "") + "\n" + lines).encode())
        start += len(part)
    file.write(b"\n]}\n")
