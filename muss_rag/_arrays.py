"""The kinds of array that every layer uses, and their checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from muss_rag.errors import InputError

Vectors = NDArray[np.floating[Any]]
Scores = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]

_FLOATS = (np.dtype(np.float32), np.dtype(np.float64), np.dtype(np.float16))
_BLOCK_VALUES = 1 << 21


def _as_floats(values: ArrayLike, name: str) -> Vectors:
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = np.array(array.tolist())
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers in rows of one length: {error}") from error
    if array.dtype in _FLOATS:
        return array
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, got values of type {array.dtype}.")
    return array.astype(np.float64 if array.itemsize > 4 else np.float32)


def as_vectors(vectors: ArrayLike, name: str = "vectors") -> Vectors:
    """One row an item. Float arrays and memory maps are neither copied nor read."""
    array = _as_floats(vectors, name)
    if array.ndim == 1 and not array.size:
        return array.reshape(0, 0)
    if array.ndim != 2 or (len(array) and not array.shape[1]):
        raise InputError(f"{name} must have the shape (items, dimensions), got {array.shape}.")
    return array


def as_query(vector: ArrayLike, name: str = "query_vector") -> Vectors:
    array = _as_floats(vector, name)
    if array.ndim == 2 and len(array) == 1:
        array = array[0]
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be one vector, got the shape {array.shape}.")
    return array


def as_quality(quality: ArrayLike, n: int, name: str = "quality") -> Scores:
    array = _as_floats(quality, name)
    if array.shape != (n,):
        raise InputError(f"{name} must hold one number for each of the {n} vectors, got shape {array.shape}.")
    check_finite(array[:, None], name)
    return np.ascontiguousarray(array, dtype=np.float64)


def blocks(n: int, width: int) -> Iterator[slice]:
    """Runs of rows small enough that a temporary copy of one stays in the processor's cache."""
    step = max(1, _BLOCK_VALUES // max(1, width))
    return (slice(start, start + step) for start in range(0, n, step))


def check_finite(vectors: Vectors, name: str = "vectors") -> None:
    for block in blocks(*vectors.shape):
        finite = np.isfinite(vectors[block])
        if not finite.all():
            row = block.start + int(finite.all(axis=1).argmin())
            raise InputError(f"{name} has a NaN or infinite value in row {row}. Correct or remove that row.")


def unit_rows(vectors: Vectors, out: NDArray[np.float32] | None = None) -> NDArray[np.float32]:
    """A float32 copy with rows of length 1. Zero rows stay zero."""
    unit = np.empty(vectors.shape, np.float32) if out is None else out
    for block in blocks(*vectors.shape):
        rows = vectors[block]
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=np.float64))
        np.divide(rows, np.where(lengths > 0, lengths, 1)[:, None], out=unit[block], casting="same_kind")
    return unit
