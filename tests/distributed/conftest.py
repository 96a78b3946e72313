import dask
import pytest

from muss_rag.distributed import connect


@pytest.fixture(scope="package")
def client():
    """Two worker processes, as `--scheduler local` starts them."""
    # A worker would otherwise try for 30 s to reach one that a test has killed.
    patience = dask.config.set({"distributed.comm.timeouts.connect": "4s"})
    with patience, connect("local", n_workers=2, memory_limit="800MB") as client:
        yield client
