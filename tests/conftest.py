import gc
import os
import re
import signal
import tempfile

import pytest
from hypothesis import HealthCheck, settings

SLOW_FILE = re.compile(rb"^pytestmark = \[?\s*pytest\.mark\.slow", re.MULTILINE)

# Set before any library is imported, and inherited by every process that a test starts.
os.environ.update(
    ANONYMIZED_TELEMETRY="False",
    AWS_EC2_METADATA_DISABLED="true",
    DO_NOT_TRACK="1",
    HF_HUB_DISABLE_TELEMETRY="1",
    LANGCHAIN_TRACING_V2="false",
    LANGSMITH_TRACING="false",
    ORT_DISABLE_TELEMETRY="1",
)
# Idle threads that spin would take the cores from the other test processes.
os.environ.update(OMP_WAIT_POLICY="PASSIVE", OPENBLAS_THREAD_TIMEOUT="4")

# A run in the background ignores Ctrl-C, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out what is slow or loads a model")
    parser.addoption("--python-kernels", action="store_true", help="run kernels as a new process first does")


def pytest_ignore_collect(collection_path, config):
    """A file that is slow as a whole is not even imported, since its libraries take seconds to load."""
    if config.getoption("quick") and collection_path.suffix == ".py":
        return bool(SLOW_FILE.search(collection_path.read_bytes())) or None
    return None


def pytest_configure(config):
    if config.getoption("quick"):
        config.option.markexpr = "not slow"
    if config.getoption("python_kernels"):
        from muss_rag import _compiled

        _compiled.SECONDS_BEFORE_LOADING = float("inf")


def pytest_collection_finish():
    """The libraries are loaded by now. Each full garbage collection would walk their millions of objects."""
    gc.freeze()


@pytest.fixture(scope="session")
def caches(tmp_path_factory):
    return tmp_path_factory.mktemp("caches")


@pytest.fixture(autouse=True)
def private_cache(caches, monkeypatch):
    """No test reads or writes the user's cache of embeddings, replies and datasets."""
    monkeypatch.setenv("MUSS_CACHE_DIR", tempfile.mkdtemp(dir=caches))


@pytest.fixture
def steady_kernels(request, monkeypatch):
    """Python and machine code round differently, and otherwise the clock decides when one takes over."""
    if not request.config.getoption("python_kernels"):
        monkeypatch.setattr("muss_rag._compiled._always_compiled", True)


@pytest.fixture(scope="session", autouse=True)
def no_model_when_quick(request):
    """So that a quick run downloads nothing, even where a test lacks its mark."""

    class NoModels(dict):
        def __contains__(self, key):
            pytest.skip("It loads a model: mark it slow.")

    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("quick"):
            patch.setattr("muss_rag.embedding.loading._models", NoModels())
        yield
