"""Checks on vectors, before anything is hashed or sent."""

from typing import Any

import numpy as np

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.primitives.arrays import Floats


def as_vectors(records: Any, dim: int) -> Floats:
    """A finite matrix with `dim` columns, or an error that names the first bad record."""
    try:
        given = np.asarray(records)
        if given.dtype.kind not in "biufO":
            raise TypeError
        vectors = given.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"expected rows of {dim} real numbers each") from None
    except OverflowError:
        raise InputError("a value is too large for a 64-bit float; scale the records") from None
    if vectors.shape == (0,):
        return vectors.reshape(0, dim)
    if vectors.ndim != 2:
        raise InputError(
            f"expected a matrix with one record a row, not an array of shape {vectors.shape}"
        )
    if vectors.shape[1] != dim:
        raise InputError(
            f"the records have dimension {vectors.shape[1]}, but the hash was made for "
            f"dimension {dim}"
        )
    finite = np.isfinite(vectors)
    if not finite.all():
        row, column = np.argwhere(~finite)[0]
        what = "NaN" if np.isnan(vectors[row, column]) else "an infinity"
        raise RecordError(int(row), f"has {what} in column {column}; fill or drop that value")
    return vectors


def unit_vectors(records: Any, dim: int) -> Floats:
    """Each record scaled to length 1."""
    vectors = as_vectors(records, dim)
    largest = np.abs(vectors).max(axis=1, keepdims=True)
    if not largest.all():
        row = int(np.argmin(largest))
        raise RecordError(row, "is a zero vector, which has no direction and so no cosine")
    vectors = vectors / largest  # so that the squares neither overflow nor vanish
    # A running sum adds in one fixed order, so a record's length does not depend on its batch.
    unit: Floats = vectors / np.sqrt(np.cumsum(vectors * vectors, axis=1)[:, -1:])
    return unit
