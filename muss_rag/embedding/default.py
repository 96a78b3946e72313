"""all-MiniLM-L6-v2 on ONNX Runtime: the vectors of sentence-transformers, without PyTorch."""

import ctypes
import os
from pathlib import Path
from typing import Any

import numpy as np

from muss_rag._runtime import core_count, in_parallel
from muss_rag.embedding.base import LocalEmbedder, Vectors
from muss_rag.embedding.loading import load_once

DEFAULT_NAME = "all-MiniLM-L6-v2"
REPOSITORY = "Xenova/all-MiniLM-L6-v2"
# Saved indexes hold this commit's vectors, whatever the repository holds later.
REVISION = "751bff37182d3f1213fa05d7196b954e230abad9"
WINDOW = 254  # 256 with [CLS] and [SEP]
DIMENSION = 384
# Batches this small keep the activations in the processor's cache.
TOKENS_PER_RUN = 1024
# Far more than a window of any real text, and a bound on the work that one huge text can cause.
CHARACTERS_READ = 100_000


class DefaultEmbedder(LocalEmbedder):
    name = DEFAULT_NAME
    loadable = True

    @property
    def window(self) -> int:
        return WINDOW

    def count_tokens(self, text: str) -> int:
        return len(_tokenizer().encode(text, add_special_tokens=False))

    def _count_too_long(self, texts: list[str]) -> int:
        return sum(len(text) > CHARACTERS_READ or self.count_tokens(text) > WINDOW for text in texts)

    def _embed(self, texts: list[str], queries: bool) -> Vectors:
        tokens = [_token_ids(text) for text in texts]
        waiting = sorted(range(len(texts)), key=lambda row: -len(tokens[row]))
        vectors = np.empty((len(texts), DIMENSION), np.float32)
        while waiting:
            size = TOKENS_PER_RUN // len(tokens[waiting[0]])
            rows, waiting = waiting[:size], waiting[size:]
            vectors[rows] = _mean_pooled(_session("model"), [tokens[row] for row in rows])
        return vectors


class Int8Embedder(DefaultEmbedder):
    """It scales its numbers by the largest in a run, so each text has a run, and a core, to itself."""

    name = f"{DEFAULT_NAME}-int8"

    def _embed(self, texts: list[str], queries: bool) -> Vectors:
        session = _session("model_quantized", n_threads=1)
        return np.concatenate(
            in_parallel(lambda text: _mean_pooled(session, [_token_ids(text)]), texts, None)
        )


def _token_ids(text: str) -> list[int]:
    # One text a call: `encode_batch` starts threads that do not survive a fork.
    *ids, separator = _tokenizer().encode(text[:CHARACTERS_READ]).ids
    return [*ids[: WINDOW + 1], separator]


def _mean_pooled(session: Any, tokens: list[list[int]]) -> Vectors:
    lengths = np.array([len(ids) for ids in tokens])
    mask = np.arange(lengths.max()) < lengths[:, None]
    ids = np.zeros(mask.shape, np.int64)
    ids[mask] = np.concatenate(tokens)
    inputs = {"input_ids": ids, "attention_mask": mask.astype(np.int64), "token_type_ids": np.zeros_like(ids)}
    sums = session.run(None, inputs)[0].sum(axis=1, where=mask[:, :, None])
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)


def _tokenizer() -> Any:
    def load() -> Any:
        from tokenizers import Tokenizer

        tokenizer = Tokenizer.from_file(_model_file("tokenizer.json"))
        tokenizer.no_padding()
        tokenizer.no_truncation()
        return tokenizer

    return load_once("tokenizer", REPOSITORY, load)


def _session(model: str, n_threads: int | None = None) -> Any:
    def load() -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        if n_threads or core_count() != os.cpu_count():
            options.intra_op_num_threads = n_threads or core_count()
        # Threads that spin after embedding a query would take the cores from the search that follows.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        session = onnxruntime.InferenceSession(
            _model_file(f"onnx/{model}.onnx"), options, providers=["CPUExecutionProvider"]
        )
        # Never destroyed: at the exit of a forked child, that would wait for the parent's threads.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(session))
        return session

    # A session's threads do not survive a fork, so each process has its own.
    return load_once(f"{model} of process {os.getpid()}", REPOSITORY, load)


def _model_file(filename: str) -> str:
    # The hub's client is slow to import, and the layout of its cache is documented.
    from huggingface_hub.constants import HF_HUB_CACHE

    cached = Path(HF_HUB_CACHE, f"models--{REPOSITORY.replace('/', '--')}", "snapshots", REVISION, filename)
    if cached.is_file():
        return str(cached)
    from huggingface_hub import hf_hub_download

    return hf_hub_download(REPOSITORY, filename, revision=REVISION)
