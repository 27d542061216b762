"""The pictures of a result, for the report and for `KMedoids.plot`."""
