import json

import pytest

from muss_rag._runtime import no_progress
from muss_rag.embedding import resolve_embedder
from muss_rag.errors import InputError
from muss_rag.evaluation.retrieval.corpus import Corpus
from muss_rag.evaluation.retrieval.dataset import load_beir
from muss_rag.evaluation.retrieval.methods import METHODS
from tests.evaluation.beir import write_beir
from tests.support import toy_embedder

PASSAGES = {
    "may#0": "the budget was cut",
    "may#1": "the budget was cut again today",
    "june#0": "next year has a larger budget",
    "june#1": "lunch is at noon",
}


def meetings(folder, query_sources, passages_have_sources=True):
    queries = {"q": "was the budget cut", "r": "was the budget cut"}
    write_beir(folder, PASSAGES, queries, dev=[("q", "june#0", 1), ("r", "may#0", 1)])
    of_passages = {id: id.split("#")[0] for id in PASSAGES if passages_have_sources}
    for name, sources in (("corpus.jsonl", of_passages), ("queries.jsonl", query_sources)):
        records = map(json.loads, (folder / name).read_text().splitlines())
        lines = (json.dumps(record | {"source": sources.get(record["_id"])}) for record in records)
        (folder / name).write_text("\n".join(lines))
    return load_beir(folder)


@pytest.mark.parametrize("name", METHODS)
def test_every_method_keeps_to_a_querys_source(tmp_path, name):
    corpus = Corpus.embed(meetings(tmp_path, {"q": "june"}), resolve_embedder(toy_embedder), no_progress)
    method = METHODS[name]
    confined, free = (list(method.search(corpus, q, 3, **method.settings)) for q in corpus.dataset.queries)
    assert 2 in confined
    assert set(confined) <= {2, 3}
    assert free[0] in (0, 1)


def test_the_index_and_the_store_have_the_sources_as_metadata(tmp_path):
    corpus = Corpus.embed(meetings(tmp_path, {}), resolve_embedder(toy_embedder), no_progress)
    assert corpus.index.get(["3"])[0].metadata == {"source": "june"}
    assert corpus.store.similarity_search("was the budget cut", 1)[0].metadata == {"source": "may"}


def test_a_source_without_the_answer_is_refused(tmp_path):
    with pytest.raises(InputError, match="none of their relevant passages: 'q'"):
        meetings(tmp_path, {"q": "may"})


def test_where_passages_have_no_source_that_of_a_query_means_something_else(tmp_path, caplog):
    dataset = meetings(tmp_path, {"q": "support forum"}, passages_have_sources=False)
    assert [query.filter for query in dataset.queries] == [None, None]
    assert "confine no search" in caplog.text
