"""The real sentence-transformers models."""

import copy
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import huggingface_hub
import numpy as np
import pytest
from sentence_transformers import CrossEncoder, SentenceTransformer

from muss_rag import InputError, MUSSIndex
from muss_rag.embedding import TruncationWarning, loading, resolve_embedder, resolve_reranker
from muss_rag.errors import MissingExtraError, ModelError

pytestmark = pytest.mark.slow
E5 = "intfloat/e5-small-v2"
CROSS_ENCODER = "cross-encoder/ms-marco-MiniLM-L6-v2"
TEXTS = ["Paris is the capital of France.", "  Ünïcödé, 東京 and emoji 🙂\n", "", "def f(x):\n\treturn [CLS]"]


@pytest.fixture(scope="module")
def minilm():
    return SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")


def test_the_default_equals_sentence_transformers(minilm):
    texts = [*TEXTS, " ".join(f"item {number}" for number in range(400))]
    for embedder in (resolve_embedder(), resolve_embedder(minilm)):
        with pytest.warns(TruncationWarning, match="1 of 5"):
            np.testing.assert_allclose(embedder.embed_passages(texts), minilm.encode(texts), atol=1e-5)
        assert (embedder.name, embedder.loadable, embedder.window) == ("all-MiniLM-L6-v2", True, 254)
        assert embedder.count_tokens(texts[-1]) == len(minilm.tokenizer.tokenize(texts[-1]))


def test_e5_gets_the_prompts_it_was_trained_with():
    model = SentenceTransformer(E5)
    for embedder in (resolve_embedder(E5), resolve_embedder(model)):
        assert (embedder.name, embedder.window) == (E5, 512 - 2 - 2)
        np.testing.assert_allclose(embedder.embed_query("why"), model.encode("query: why"), atol=1e-5)
        np.testing.assert_allclose(embedder.embed_passages(["so"]), model.encode(["passage: so"]), atol=1e-5)


@pytest.fixture(scope="module")
def saved_e5(tmp_path_factory):
    model, folder = SentenceTransformer(E5), tmp_path_factory.mktemp("saved")
    model.save(str(folder))
    return model, str(folder)


def test_e5_keeps_its_prefixes_in_a_folder_of_any_name(saved_e5, tmp_path):
    model, folder = saved_e5
    for spec in folder, SentenceTransformer(folder):
        MUSSIndex.from_texts(["so"], spec).save(tmp_path, overwrite=True)
        embedder = MUSSIndex.load(tmp_path).embedder
        assert embedder.name == f"{folder}(prefixes=e5)"
        np.testing.assert_allclose(embedder.embed_query("why"), model.encode("query: why"), atol=1e-5)
        np.testing.assert_allclose(embedder.embed_passages(["so"]), model.encode(["passage: so"]), atol=1e-5)


def test_an_index_that_was_built_without_the_prefixes_goes_on_without_them(saved_e5, tmp_path):
    model, folder = saved_e5
    as_released = resolve_embedder(f"{folder}(prefixes=none)")
    as_released.name = folder
    MUSSIndex.from_texts(["so"], as_released).save(tmp_path)
    for spec in None, folder, None:
        index = MUSSIndex.load(tmp_path, spec)
        np.testing.assert_allclose(index.embedder.embed_query("why"), model.encode("why"), atol=1e-5)
        np.testing.assert_allclose(index.vectors(index.add(["new"])), model.encode(["new"]), atol=1e-5)
        index.save(tmp_path)


def test_nomic_gets_its_prefixes_and_any_model_can_be_given_a_familys(minilm, tmp_path):
    """Another model's weights stand in for Nomic's."""
    minilm.save(folder := str(tmp_path / "nomic-embed-text-v1.5"))
    for name in folder, "all-MiniLM-L6-v2(prefixes=nomic)":
        embedder = resolve_embedder(name)
        found = [embedder.embed_query("why"), *embedder.embed_passages(["so"])]
        np.testing.assert_allclose(
            found, minilm.encode(["search_query: why", "search_document: so"]), atol=1e-5
        )
    with pytest.raises(InputError, match="prefixes"):
        resolve_embedder("all-MiniLM-L6-v2(prefixes=gte)")


def test_declared_prompts_are_used_and_survive_in_a_folder(minilm, tmp_path, monkeypatch):
    model = copy.deepcopy(minilm)
    model.prompts.update(query="Q: ", passage="P: ")
    changed = resolve_embedder(model)
    assert changed.name != resolve_embedder(minilm).name
    assert not changed.loadable

    model.save(str(tmp_path / "mine"), create_model_card=False)
    monkeypatch.chdir(tmp_path)
    saved = resolve_embedder("mine")
    assert saved.name == str(tmp_path / "mine") == resolve_embedder(SentenceTransformer("mine")).name
    for embedder in (changed, saved):
        np.testing.assert_allclose(embedder.embed_query("why"), minilm.encode("Q: why"), atol=1e-5)
        np.testing.assert_allclose(embedder.embed_passages(["so"]), minilm.encode(["P: so"]), atol=1e-5)


def test_a_truncated_model_is_another_embedder(minilm, monkeypatch):
    monkeypatch.setattr(minilm, "truncate_dim", 32)
    embedder = resolve_embedder(minilm)
    assert (embedder.name, embedder.loadable) == ("all-MiniLM-L6-v2(truncate_dim=32)", False)
    assert embedder.embed_query("why").shape == (32,)


def test_threads_share_a_model(minilm):
    embedder = resolve_embedder(minilm)
    with ThreadPoolExecutor(8) as pool:
        threaded = list(pool.map(embedder.embed_query, TEXTS * 4))
    np.testing.assert_allclose(threaded, minilm.encode(TEXTS * 4), atol=1e-5)


def test_a_cross_encoder_gives_logits():
    query, texts = "What is the capital of France?", [TEXTS[0], "Bananas are yellow."]
    scores = resolve_reranker(CROSS_ENCODER)(query, texts)
    assert scores[0] > 1 > 0 > scores[1]
    np.testing.assert_allclose(resolve_reranker(CrossEncoder(CROSS_ENCODER))(query, texts), scores, atol=1e-4)


@pytest.fixture
def half_cached(tmp_path, monkeypatch):
    """Makes a cache of E5 without some of its files."""

    def make(*missing):
        SentenceTransformer(E5)
        snapshot = Path(huggingface_hub.try_to_load_from_cache(E5, "modules.json")).parent
        repository = tmp_path / snapshot.parents[1].name
        shutil.copytree(
            snapshot, repository / "snapshots" / snapshot.name, ignore=shutil.ignore_patterns(*missing)
        )
        shutil.copytree(snapshot.parents[1] / "refs", repository / "refs")
        monkeypatch.setenv("SENTENCE_TRANSFORMERS_HOME", str(tmp_path))
        monkeypatch.setattr(loading, "_models", {})

    return make


def test_a_cache_that_transformers_filled_is_completed_or_refused(half_cached, monkeypatch):
    right = resolve_embedder(E5).embed_query("why")
    half_cached("modules.json", "sentence_bert_config.json", "1_Pooling")
    with monkeypatch.context() as offline:
        offline.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
        with pytest.raises(ModelError, match=r"lacks its modules\.json"):
            resolve_embedder(E5).embed_query("why")
    # Without modules.json the last step is missing, which gives the vector its length of 1.
    np.testing.assert_allclose(resolve_embedder(E5).embed_query("why"), right, atol=1e-5)


def test_a_cache_that_may_lack_the_window_warns_offline(half_cached, monkeypatch):
    half_cached("sentence_bert_config.json")
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    with pytest.warns(UserWarning, match="The cache lacks sentence_bert_config"):
        resolve_embedder(E5).embed_query("why")


def test_a_whole_cache_needs_no_network(monkeypatch, recwarn):
    right = resolve_embedder(E5).embed_query("why")
    monkeypatch.setattr(loading, "_models", {})
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    np.testing.assert_allclose(resolve_embedder(E5).embed_query("why"), right, atol=1e-5)
    assert not [warning for warning in recwarn if "The cache lacks" in str(warning.message)]


def test_a_damaged_model_is_one_error(tmp_path):
    (tmp_path / "config.json").write_text("{")
    with pytest.raises(ModelError, match=tmp_path.name) as caught:
        resolve_embedder(tmp_path).embed_query("why")
    assert os.linesep not in str(caught.value)


def test_without_the_extra_only_embedding_fails(monkeypatch):
    monkeypatch.setitem(sys.modules, "sentence_transformers", None)
    embedder = resolve_embedder("sentence-transformers/all-mpnet-base-v2")
    assert embedder.name == "all-mpnet-base-v2"
    with pytest.raises(MissingExtraError, match="'models' extra"):
        embedder.embed_query("why")
