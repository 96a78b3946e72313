import json
from datetime import date

import numpy as np
import pytest
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import InMemoryVectorStore

from muss_rag import MUSSIndex, MUSSRetriever
from muss_rag.errors import InputError
from muss_rag.evaluation import Tuning, tune
from muss_rag.evaluation.tuning import _IN_WORDS, clear_winner
from muss_rag.retrieval.signals.table import NAMES, SHIPPED
from muss_rag.stores.live import LiveStore
from tests.evaluation.beir import write_beir
from tests.support import call_muss, toy_embedder

PASSAGES = {f"p{number}": f"Part x{number * 7919} is in stock." for number in range(24)}


def labelled(folder, passages=PASSAGES):
    """Each passage is the answer to its own second word."""
    queries = {f"q{id}": text.split()[1] for id, text in passages.items()}
    return write_beir(folder, passages, queries, train=[(f"q{id}", id, 1) for id in passages])


def misleading_index():
    """Its vectors are noise, so only the keywords can find anything."""
    vectors = np.random.default_rng(0).normal(size=(len(PASSAGES), 384))
    return MUSSIndex.from_texts(
        list(PASSAGES.values()), "all-MiniLM-L6-v2", ids=list(PASSAGES), vectors=vectors
    )


def test_other_options_need_a_clear_lead():
    draws = np.random.default_rng(0).integers(0, 2, (100, 25, 100)).astype(float)
    assert np.mean([recalls.mean(axis=1).argmax() > 0 for recalls in draws]) > 0.85
    assert np.mean([clear_winner(recalls) > 0 for recalls in draws]) < 0.25
    draws[0, 7, :60] = 1
    assert clear_winner(draws[0]) == 7


def test_a_real_gain_is_stored_and_used(tmp_path, capsys):
    path, folder = tmp_path / "index", labelled(tmp_path / "labels")
    index = misleading_index()
    index.defaults = {"exact": True, "hybrid": False}
    index.save(path)

    assert "would be stored" in call_muss(capsys, "tune", path, folder, "--dry-run").stdout
    assert MUSSIndex.load(path).defaults == {"exact": True, "hybrid": False}

    assert "Stored these options" in call_muss(capsys, "tune", path, folder).stdout
    tuned = MUSSIndex.load(path)
    assert (tuned.defaults.get("hybrid"), tuned.defaults["exact"]) == (None, True)
    assert sum(id in [hit.id for hit in tuned.search(text.split()[1])] for id, text in PASSAGES.items()) >= 20

    assert "Kept the defaults" in call_muss(capsys, "tune", path, folder).stdout
    assert MUSSIndex.load(path).defaults == tuned.defaults


def test_a_stored_preset_can_be_tuned_away(tmp_path):
    index = misleading_index()
    index.defaults = {"preset": "paper"}
    assert tune(index, labelled(tmp_path)).adopted
    assert index.defaults["weights"]
    assert not index.defaults.get("preset")


def test_nothing_is_adopted_without_a_gain(tmp_path):
    words = [text.split()[1] for text in PASSAGES.values()]

    def one_hot(texts):
        return np.array([[word in text.split() for word in [*words, "other"]] for text in texts], float)

    vectors = one_hot(words)
    index = MUSSIndex.from_texts(list(PASSAGES.values()), one_hot, ids=list(PASSAGES), vectors=vectors)
    index.defaults = {"hybrid": False}
    tuning = tune(index, labelled(tmp_path))
    assert (tuning.recall_before, tuning.best["hybrid"]) == (1, None)
    assert not tuning.adopted
    assert index.defaults == {"hybrid": False}


def test_any_part_of_a_long_record_counts_as_the_record(tmp_path):
    index = MUSSIndex.from_texts(["filler"] * len(PASSAGES), toy_embedder, ids=list(PASSAGES))
    words = [text.split()[1] for text in PASSAGES.values()]
    index.add(words, [{"record_id": id} for id in PASSAGES], [f"{id}#2" for id in PASSAGES])
    index.defaults = {"lambda_mult": 1}
    assert tune(index, labelled(tmp_path)).recall_before == 1


def test_labels_that_cannot_serve_are_refused(tmp_path):
    index = misleading_index()
    with pytest.raises(InputError, match="not in the index: 'other'"):
        tune(index, labelled(tmp_path / "absent", PASSAGES | {"other": "Another part"}))
    with pytest.raises(InputError, match="20 labelled queries or more, got 1"):
        tune(index, labelled(tmp_path / "few", {"p0": PASSAGES["p0"]}))


# Each question has one answer, which only its vector gives away, and a decoy that has all its words.
QUESTIONS = [f"Where is crate x{number * 7919} kept?" for number in range(30)]
TEXTS = {f"answer{n}": f"Try shelf y{n * 104729}." for n in range(30)} | {
    f"decoy{n}": f"Nobody knows where crate x{n * 7919} is kept." for n in range(30)
}


class Knowing(Embeddings):
    def __init__(self):
        rng = np.random.default_rng(0)
        asked = rng.normal(size=(30, 64))
        vectors = [*asked, *(asked + rng.normal(size=(30, 64))), *(asked + 1.6 * rng.normal(size=(30, 64)))]
        self.known = dict(zip([*QUESTIONS, *TEXTS.values()], vectors, strict=True))
        self.queries = []

    def embed_documents(self, texts):
        return [self.known.get(text, np.ones(64)).tolist() for text in texts]

    def embed_query(self, text):
        self.queries.append(text)
        return self.embed_documents([text])[0]


def knowing_index(metadatas=None):
    return MUSSIndex.from_texts(list(TEXTS.values()), Knowing(), metadatas, list(TEXTS))


def answers(folder, questions=QUESTIONS, name="answer"):
    path = folder / "labels.json"
    path.write_text(
        json.dumps([{"question": q, "relevant": [f"{name}{n}"]} for n, q in enumerate(questions)])
    )
    return path


def share_right(search, **options):
    return np.mean([search(q, **options)[0].id == f"answer{n}" for n, q in enumerate(QUESTIONS)])


@pytest.fixture
def weights_alone(monkeypatch):
    monkeypatch.setattr("muss_rag.evaluation.tuning.clear_winner", lambda recalls: 0)


def test_the_weights_are_learned_and_the_change_is_put_in_words(tmp_path, weights_alone):
    index = knowing_index()
    before = share_right(index.search, k=1)
    tuning = tune(index, answers(tmp_path), k=1)
    assert tuning.recall_before == pytest.approx(before)
    assert tuning.adopted
    assert share_right(index.search, k=1) > before + 0.3
    assert {"your embedder is trusted more", "the words count less"} <= set(tuning.changes)
    assert json.loads(json.dumps(tuning.best)) == index.defaults


def test_the_weights_in_force_are_the_starting_point(tmp_path, weights_alone):
    index = knowing_index()
    index.defaults = {"weights": {"heading": 7.5}}  # No passage has a heading, so no label bears on it.
    weights = tune(index, answers(tmp_path), k=1).best["weights"]
    assert (weights["heading"], weights["score"]) == (7.5, SHIPPED["score"])


@pytest.mark.parametrize("stored", [{}, {"hybrid": True, "lambda_mult": 1.0}])
def test_the_same_labels_teach_nothing_more_the_second_time(tmp_path, weights_alone, stored):
    index = knowing_index()
    index.defaults = stored
    first = tune(index, answers(tmp_path), k=1)
    defaults, second = dict(index.defaults), tune(index, answers(tmp_path), k=1)
    assert first.adopted
    assert second.best["weights"] == first.best["weights"]
    assert index.defaults == defaults
    assert stored or second == first

    retriever = MUSSRetriever(index=knowing_index(), k=1).bind(**first.best)
    assert tune(retriever, answers(tmp_path)).best["weights"] == defaults["weights"]


def test_other_labels_build_on_what_was_taught(tmp_path, weights_alone):
    index = knowing_index()
    tune(index, answers(tmp_path, QUESTIONS[:20]), k=1)
    taught = share_right(index.search, k=1)
    assert tune(index, answers(tmp_path), k=1).recall_before == pytest.approx(taught)


def test_labels_that_mean_nothing_show_no_gain(tmp_path):
    shuffled = [QUESTIONS[at] for at in np.random.default_rng(0).permutation(30)]
    assert tune(knowing_index(), answers(tmp_path, shuffled)).gain[1] <= 0


@pytest.mark.parametrize(
    ("gain", "sooner", "adopted"),
    [
        ((0.02, -0.03, 0.07), -0.01, True),
        ((0.0, 0.0, 0.0), 0.01, True),
        ((0.0, 0.0, 0.0), 0.0, False),
        ((-0.01, -0.05, 0.03), -0.01, False),
        ((-0.05, -0.09, -0.01), 0.01, False),
    ],
)
def test_what_finds_more_or_sooner_is_adopted(gain, sooner, adopted):
    assert Tuning(20, 0.5, {}, gain, sooner=sooner).adopted == adopted


def test_every_signal_has_words():
    assert sorted(" ".join(_IN_WORDS).split()) == sorted(NAMES)


def test_a_live_store_is_asked_twice_a_question_within_its_filter(tmp_path, monkeypatch):
    embedder, requests, ask = Knowing(), [], LiveStore.ask
    store = InMemoryVectorStore(embedder)
    store.add_texts(list(TEXTS.values()), ids=list(TEXTS))

    def allowed(document):
        return document.id != "answer0"

    retriever = MUSSRetriever.from_vectorstore(store, k=1, filter=allowed)
    before = share_right(retriever.invoke)
    embedder.queries.clear()
    monkeypatch.setattr(LiveStore, "ask", lambda *a, **kw: requests.append(a[1]) or ask(*a, **kw))
    tuning = tune(retriever, answers(tmp_path))
    assert embedder.queries == QUESTIONS
    assert [request.filter for request in requests] == [allowed] * 60
    assert tuning.recall_before == pytest.approx(before)
    assert tuning.adopted
    assert share_right(retriever.invoke) == before
    assert share_right(retriever.bind(**json.loads(json.dumps(tuning.best))).invoke) > before + 0.3
    with pytest.raises(InputError, match="No search found any labelled passage"):
        tune(retriever, answers(tmp_path, name="elsewhere"))


def test_a_retriever_leaves_its_index_alone_and_best_overrides_its_options(tmp_path):
    index = misleading_index()
    retriever = MUSSRetriever(index=index, hybrid=False)
    best = tune(retriever, labelled(tmp_path)).best
    assert index.defaults == {}
    assert retriever.invoke(PASSAGES["p5"].split()[1], **best)[0].id == "p5"


def test_a_query_keeps_to_its_source_and_to_the_filter_in_force(tmp_path):
    metadatas = [
        {"source": id.rstrip("0123456789"), "day": date(2020, 1, 1 + at % 2)} for at, id in enumerate(TEXTS)
    ]
    index = knowing_index(metadatas)
    index.defaults = {"filter": {"day": date(2020, 1, 1)}}
    folder = write_beir(tmp_path, TEXTS, {}, train=[(f"q{n}", f"answer{n}", 1) for n in range(30)])
    records = [{"_id": f"q{n}", "text": text, "source": "answer"} for n, text in enumerate(QUESTIONS)]
    (folder / "queries.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert tune(index, folder, k=1).recall_before == 0.5

    live = MUSSRetriever.from_vectorstore(InMemoryVectorStore(Knowing()), filter=lambda document: True)
    with pytest.raises(InputError, match="cannot be joined to this retriever's own filter"):
        tune(live, folder)


def test_a_slip_is_corrected_before_the_question_is_embedded(tmp_path):
    index = knowing_index()
    clean = tune(MUSSRetriever(index=index, k=2), answers(tmp_path)).recall_before
    slipped = [question.replace("crate", "crrate") for question in QUESTIONS]
    assert tune(index, answers(tmp_path, slipped), k=2).recall_before == clean > 0.5


def test_an_unknown_signal_is_an_error_in_a_call_and_a_warning_at_load(tmp_path, monkeypatch):
    index = knowing_index()
    with pytest.raises(InputError, match="Did you mean 'window'"):
        index.search(QUESTIONS[0], weights={"windw": 1})
    index.defaults = {"weights": {"window": 2.0, "heading": 1.0}}
    index.save(tmp_path / "index")
    monkeypatch.setattr("muss_rag.index.storage.loading.NAMES", set(NAMES) - {"window"})
    with pytest.warns(UserWarning, match="weights for window"):
        assert MUSSIndex.load(tmp_path / "index").defaults == {"weights": {"heading": 1.0}}
