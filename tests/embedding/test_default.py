import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from muss_rag import InputError, MUSSIndex
from muss_rag.embedding import TruncationWarning, resolve_embedder
from muss_rag.embedding.default import REVISION

pytestmark = pytest.mark.slow
TEXTS = [f"Sentence {number} " + "grows longer " * (number % 7) for number in range(150)]


def run_python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | environment,
    )


@pytest.fixture
def hub():
    """A hub that has no models, and lists the requests that it gets."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def test_batches_keep_the_order_and_report_every_text():
    embedder, done = resolve_embedder(), []
    texts = [*TEXTS, TEXTS[3]]
    vectors = embedder.embed_passages(texts, done.append)
    assert sum(done) == len(texts)
    assert np.array_equal(vectors[3], vectors[-1])
    for row in range(0, 150, 13):
        np.testing.assert_allclose(vectors[row], embedder.embed_query(texts[row]), atol=1e-5)


def test_a_text_is_cut_only_past_the_window_and_with_a_warning(recwarn):
    embedder = resolve_embedder()
    filler = "word " * (embedder.window - 1)
    cat, dog = embedder.embed_passages([filler + "cat", filler + "dog"])
    assert not recwarn
    assert not np.allclose(cat, dog, atol=1e-4)
    with pytest.warns(TruncationWarning, match="2 of 3 passages cut short.*254 tokens"):
        cat, dog, _ = embedder.embed_passages([filler + "word cat", filler + "word dog", "short"])
    np.testing.assert_allclose(cat, dog, atol=1e-6)


def test_odd_texts_get_unit_vectors():
    with pytest.warns(TruncationWarning):
        vectors = resolve_embedder().embed_passages(["", " ", "\x00", "half \udc80 a pair", "x" * 5_000_000])
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1, atol=1e-5)


def test_threads_get_the_serial_vectors():
    embedder = pickle.loads(pickle.dumps(resolve_embedder()))
    with ThreadPoolExecutor(16) as pool:
        threaded = list(pool.map(embedder.embed_query, TEXTS[:48]))
    assert np.array_equal(threaded, [embedder.embed_query(text) for text in TEXTS[:48]])


async def test_async_gives_the_same_vectors():
    embedder = resolve_embedder()
    assert np.array_equal(await embedder.aembed_passages(TEXTS[:5]), embedder.embed_passages(TEXTS[:5]))
    assert np.array_equal(await embedder.aembed_query("why"), embedder.embed_query("why"))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_embeds_and_exits():
    result = run_python("""
import os, signal, sys
from muss_rag.embedding import resolve_embedder
embedder, texts = resolve_embedder(), ["before the fork " * 40, "and after it"]
before = embedder.embed_passages(texts)
if os.fork() == 0:
    signal.alarm(120)
    sys.exit(7 if (embedder.embed_passages(texts) == before).all() else 1)
print(os.waitstatus_to_exitcode(os.wait()[1]))
""")
    assert result.stdout == "7\n", result.stderr


def test_a_cached_model_needs_no_network_and_no_framework(hub):
    address, requests = hub
    resolve_embedder().embed_query("fills the cache")
    result = run_python(
        """
import sys
from muss_rag.embedding import resolve_embedder
embedder = resolve_embedder()
print(embedder.name, "onnxruntime" in sys.modules, embedder.embed_query("hello").shape)
print({"torch", "langchain_core", "llama_index"} & set(sys.modules))
""",
        HF_ENDPOINT=address,
    )
    assert result.stdout == "all-MiniLM-L6-v2 False (384,)\nset()\n", result.stderr
    assert requests == []


@pytest.mark.parametrize("offline", ["0", "1"])
def test_a_failed_download_is_one_clear_error(hub, tmp_path, offline):
    address, requests = hub
    result = run_python(
        """
from muss_rag.embedding import resolve_embedder
from muss_rag.errors import ModelError
try:
    resolve_embedder().embed_query("hello")
except ModelError as error:
    print(error)
""",
        HF_ENDPOINT=address,
        HF_HUB_CACHE=str(tmp_path),
        HF_HUB_OFFLINE=offline,
    )
    (line,) = result.stdout.splitlines()
    assert "Xenova/all-MiniLM-L6-v2 could not be downloaded" in line
    assert "HF_HOME" in line
    assert bool(requests) == (offline == "0")
    assert all(f"/{REVISION}/" in path for path in requests if "/resolve/" in path)
    assert any("/resolve/" in path for path in requests) == (offline == "0")


def test_the_8_bit_model_gives_a_text_one_vector_whatever_it_comes_with():
    embedder = resolve_embedder("all-MiniLM-L6-v2-int8")
    vectors = embedder.embed_passages([*TEXTS, "word " * 200])
    assert np.array_equal(vectors[:20], [embedder.embed_query(text) for text in TEXTS[:20]])
    assert np.array_equal(vectors[40:60], embedder.embed_passages(TEXTS[40:60][::-1])[::-1])
    cosines = (vectors[:20] * resolve_embedder().embed_passages(TEXTS[:20])).sum(axis=1)
    assert 0.97 < cosines.min() <= cosines.max() < 0.9999


def test_an_index_of_the_8_bit_model_knows_it_from_the_default(tmp_path):
    MUSSIndex.from_texts(TEXTS[:5], "all-MiniLM-L6-v2-int8").save(tmp_path)
    (hit,) = MUSSIndex.load(tmp_path).search(TEXTS[3], k=1, lambda_mult=1)
    assert (hit.text, hit.score) == (TEXTS[3], pytest.approx(1, abs=1e-5))
    with pytest.raises(InputError, match="built with the embedder all-MiniLM-L6-v2-int8"):
        MUSSIndex.load(tmp_path, "all-MiniLM-L6-v2")
