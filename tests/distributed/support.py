"""Data and comparisons for the tests on Dask."""

import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def items(n=1500, dimension=8, seed=0):
    """Few distinct vectors and qualities, so that every stage meets ties."""
    random = np.random.default_rng(seed)
    vectors = random.integers(0, 3, (n // 5, dimension))[random.integers(0, n // 5, n)]
    return vectors.astype(np.float32), random.integers(0, 4, n) / 4


def assert_same(found, expected):
    assert found.indices.tolist() == expected.indices.tolist()
    assert (found.objective, found.quality, found.diversity) == (
        expected.objective,
        expected.quality,
        expected.diversity,
    )


def write_dataset(folder, columns, n_files=3):
    table = pa.table({name: list(values) for name, values in columns.items()})
    folder.mkdir()
    step = -(-len(table) // n_files)
    for number in range(n_files):
        pq.write_table(
            table.slice(number * step, step), folder / f"part.{number}.parquet", row_group_size=100
        )
    return folder


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
