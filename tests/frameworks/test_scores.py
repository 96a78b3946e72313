"""`score_by`, `reembed=False`, and the ranking's options on each framework's entry points."""

import numpy as np
import pytest
from langchain_core.documents import Document
from llama_index.core import VectorStoreIndex
from llama_index.core.llms import MockLLM
from llama_index.core.postprocessor import LongContextReorder, SimilarityPostprocessor
from llama_index.core.retrievers import QueryFusionRetriever
from llama_index.core.schema import NodeRelationship, NodeWithScore, RelatedNodeInfo, TextNode

from muss_rag import MUSSIndex, MUSSRetriever
from muss_rag import langchain as muss_langchain
from muss_rag import llama_index as muss_llama_index
from muss_rag.errors import InputError
from tests.frameworks.parts import PlainStore, TableEmbedding, at, filled_store, texts_of
from tests.stores.corpus import CountingEmbeddings

pytestmark = pytest.mark.filterwarnings("error::UserWarning:muss_rag")

QUESTION = "Where was the director of Red Harbour born?"
FILM, HOP = "Red Harbour is a film. Its director is Ilse Marrow.", "Ilse Marrow was born in Tartu."
VECTORS = {FILM: at(0.8, 1), HOP: at(0.11, 2)}
VECTORS |= {f"A note on {'z' * n}.": at(0.5 - n / 100, 4 + n) for n in range(1, 13)}
TEXTS = sorted(VECTORS, key=lambda text: -VECTORS[text][0])
CONFIDENCE = {"score_by": "confidence"}


@pytest.fixture
def model():
    return CountingEmbeddings({**VECTORS, QUESTION: at(1, 1), "other": np.eye(96)[2]})


@pytest.fixture
def index(model):
    return MUSSIndex.from_texts(TEXTS, model)


def as_nodes(score=0.5):
    return [NodeWithScore(node=TextNode(text=text), score=score) for text in TEXTS]


def test_confidence_keeps_the_second_hop_through_what_sorts_or_cuts_by_score(index):
    def fused(retriever):
        return QueryFusionRetriever(
            [retriever], MockLLM(), similarity_top_k=2, num_queries=1, use_async=False
        )

    by_cosine, by_confidence = MUSSRetriever(index), MUSSRetriever(index, **CONFIDENCE)
    order = texts_of(by_cosine.retrieve(QUESTION))
    assert order[:2] == [FILM, HOP]
    for retriever, keeps in ((by_cosine, False), (by_confidence, True)):
        nodes = retriever.retrieve(QUESTION)
        assert (HOP in texts_of(fused(retriever).retrieve(QUESTION))) == keeps
        cut = SimilarityPostprocessor(similarity_cutoff=nodes[2].score + 1e-6).postprocess_nodes(nodes)
        assert (HOP in texts_of(cut)) == keeps
        # It puts the best at the two ends of the context, and the worst near the middle.
        assert (
            texts_of(LongContextReorder().postprocess_nodes(nodes))[::3] in ([FILM, HOP], [HOP, FILM])
        ) == keeps


async def test_every_entry_point_scores_by_confidence_on_request(index, model):
    expected = [hit.confidence for hit in index.search(QUESTION)]
    assert expected == sorted(expected, reverse=True) != [hit.score for hit in index.search(QUESTION)]
    retriever = MUSSRetriever(index, score_key="score")
    store = muss_langchain.MUSSVectorStore(index=index, **CONFIDENCE)
    plain = muss_langchain.MUSSVectorStore(index=index)
    nodes = VectorStoreIndex.from_vector_store(
        muss_llama_index.MUSSVectorStore(index, **CONFIDENCE), TableEmbedding(table=model)
    )
    documents = [retriever.invoke(QUESTION, **CONFIDENCE), *retriever.batch([QUESTION] * 2, **CONFIDENCE)]
    scored_nodes = [
        await retriever.bind(**CONFIDENCE).aretrieve(QUESTION),
        MUSSRetriever.from_vectorstore(store).retrieve(QUESTION),
        nodes.as_retriever(similarity_top_k=4, vector_store_kwargs={"lambda_mult": 0.5}).retrieve(QUESTION),
    ]
    pairs = [
        store.similarity_search_with_relevance_scores(QUESTION, lambda_mult=0.5),
        await plain.asimilarity_search_with_score(QUESTION, lambda_mult=0.5, **CONFIDENCE),
    ]
    for scores in (
        *([each.metadata["score"] for each in found] for found in documents),
        *([each.score for each in found] for found in scored_nodes),
        *([score for _, score in found] for found in pairs),
    ):
        assert scores == pytest.approx(expected)
    with pytest.raises(InputError, match="score_by must be"):
        retriever.invoke(QUESTION, score_by="rank")
    with pytest.raises(InputError, match="MMR has no confidence"):
        nodes.as_retriever(vector_store_query_mode="mmr").retrieve(QUESTION)
    assert len(store.max_marginal_relevance_search_by_vector(at(1, 1).tolist())) == 4


def test_a_store_and_a_list_give_confidences_and_stop_at_min_confidence(model):
    def scores(**options):
        live = MUSSRetriever.from_vectorstore(filled_store("memory", TEXTS, model), **options)
        compressor = muss_langchain.MUSSCompressor(embedder=model, score_key="score", **options)
        postprocessor = muss_llama_index.MUSSPostprocessor(embedder=model, **options)
        return [
            [each.score for each in live.retrieve(QUESTION)],
            [
                each.metadata["score"]
                for each in compressor.compress_documents(map(Document, TEXTS), QUESTION)
            ],
            [each.score for each in postprocessor.postprocess_nodes(as_nodes(7), query_str=QUESTION)],
        ]

    live, *lists = scores(**CONFIDENCE)
    assert live == sorted(live, reverse=True)
    assert 1 >= live[0] > live[2] >= 0
    assert lists == [pytest.approx(live)] * 2
    assert list(map(len, scores(min_confidence=(live[1] + live[2]) / 2))) == [2] * 3
    assert scores()[2] == [7] * 4
    assert scores(score_by="cosine")[2][:2] == pytest.approx([0.8, 0.11])


class Ranked(PlainStore):
    """It needs no embedding of ours to answer."""

    def similarity_search(self, query, k=4):
        return list(map(Document, TEXTS[:k]))

    async def asimilarity_search(self, query, k=4):
        return self.similarity_search(query, k)


async def test_without_reembedding_only_the_hits_are_embedded_and_only_for_their_cosine(model):
    def retriever(**options):
        model.calls.clear()
        return MUSSRetriever.from_vectorstore(Ranked(model), k=2, reembed=False, **options)

    assert texts_of(retriever().invoke(QUESTION, second_hop=True)) == [FILM, HOP]
    assert not +model.calls
    assert texts_of(await retriever(**CONFIDENCE).aretrieve(QUESTION)) == [FILM, HOP]
    assert not +model.calls
    assert [each.score for each in await retriever().aretrieve(QUESTION)] == pytest.approx([0.8, 0.11])
    assert +model.calls == {"async query": 1, "async passages": 2}
    assert texts_of(retriever(score_threshold=0.7).invoke(QUESTION)) == [FILM]
    assert +model.calls == {"query": 1, "passages": 2}
    assert len(MUSSRetriever.from_vectorstore(Ranked(None), reembed=False).invoke(QUESTION)) == 4


async def test_the_compressor_and_the_postprocessor_without_reembedding(model):
    options = {"embedder": model, "k": 2, "reembed": False}
    worst_first = [Document(text, metadata={"score": VECTORS[text][0]}) for text in TEXTS[::-1]]
    compressor = muss_langchain.MUSSCompressor(**options)
    assert texts_of(await compressor.acompress_documents(worst_first[::-1], QUESTION)) == [FILM, HOP]
    by_score = muss_langchain.MUSSCompressor(quality="score", lambda_mult=1, **options)
    assert texts_of(by_score.compress_documents(worst_first, QUESTION)) == TEXTS[:2]
    postprocessor = muss_llama_index.MUSSPostprocessor(**options)
    assert texts_of(postprocessor.postprocess_nodes(as_nodes(), query_str=QUESTION)) == [FILM, HOP]
    assert not +model.calls
    unscored = postprocessor.postprocess_nodes(as_nodes(None), query_str=QUESTION)
    assert [each.score for each in unscored] == pytest.approx([0.8, 0.11])
    assert +model.calls == {"query": 1, "passages": 2}


async def test_an_index_corrects_a_slip_before_the_query_is_embedded(index, model):
    slip, asked, look_up = QUESTION.replace("director", "diretcor"), [], model.look_up
    model.look_up = lambda method, texts: asked.extend(texts) or look_up(method, texts)
    retriever, store = MUSSRetriever(index), muss_langchain.MUSSVectorStore(index=index)
    retriever.invoke(slip)
    retriever.retrieve(slip)
    await retriever.ainvoke(slip)
    await store.asearch(slip, "muss")
    retriever.invoke(slip, spelling=False)
    store.similarity_search(slip)
    store.max_marginal_relevance_search(slip)
    assert asked == [QUESTION] * 4 + [slip] * 3


def test_the_ranking_is_told_each_nodes_source(model):
    nodes = [
        TextNode(
            text=text, relationships={NodeRelationship.SOURCE: RelatedNodeInfo(node_id=f"file {row % 2}")}
        )
        for row, text in enumerate(TEXTS)
    ]
    retriever = MUSSRetriever.from_vectorstore(
        VectorStoreIndex(nodes, embed_model=TableEmbedding(table=model))
    )
    source, _ = retriever.index.traced(QUESTION, None, {})
    assert source.places(np.arange(4))[1].tolist() == [0, 1, 0, 1]
    assert [each.metadata for each in retriever.invoke(QUESTION)] == [{}] * 4
