import runpy

import numpy as np
import pytest

from muss_rag.evaluation.retrieval.corpus import Corpus
from muss_rag.evaluation.retrieval.dataset import Dataset
from tests.frameworks.parts import VECTORS

pytestmark = pytest.mark.slow


def test_the_experiment_counts_aspects_for_each_method(pytestconfig):
    experiment = runpy.run_path(str(pytestconfig.rootpath / "eval" / "stores.py"))
    # Copies of one aspect fill the top 5 and MMR's 20, and hide the other aspect.
    passages = {str(n): text for n, text in enumerate([*["best"] * 25, "second"])}
    dataset = Dataset.from_labels(passages, {"query": passages})  # A passage's aspect is its text.
    vectors = np.array([VECTORS[text] for text in passages.values()])
    corpus = Corpus(dataset, vectors, {"query": VECTORS["query"]})
    model = experiment["CountedVectors"](corpus, None)
    measured = experiment["measure"](corpus, experiment["on_chroma"](corpus, model), model, None)
    rows = experiment["summarise"]("Chroma", "tiny", [measured])
    figures = {row["method"]: (row["aspect_recall"], row["behind"], row["texts_embedded"]) for row in rows}
    assert figures.pop("from_vectorstore, reembed=False") == (1, 0, 1)
    assert figures.pop("from_vectorstore, no adapter") == (1, 0, 2)
    assert figures == {"top-k": (0.5, 0.5, 1), "MMR": (0.5, 0.5, 1), "from_vectorstore": (1, 0, 1)}
