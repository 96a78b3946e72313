import pytest

from muss_rag.distributed import connect


@pytest.fixture(scope="package")
def client():
    """Two worker processes, as `--scheduler local` starts them."""
    with connect("local", n_workers=2, memory_limit="800MB") as client:
        yield client
