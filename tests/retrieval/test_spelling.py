"""Slips in a query: which words are read as others, when, and on every entry point."""

import asyncio
import unicodedata

import numpy as np
import pytest

from muss_rag import MUSSIndex
from muss_rag.embedding.base import BaseEmbedder
from muss_rag.retrieval.signals.table import NAMES
from tests.index.corpora import Counting
from tests.retrieval import ways
from tests.support import toy_embedder

GARDEN = ["Mow the lawn weekly.", "Water a hydrangea daily.", "Rake the leaves often.", "Sweep the path."]
# Without the pieces, which match a slip by themselves.
BY_WHOLE_WORDS = dict.fromkeys(NAMES, 0) | {"keywords": 1}


def read_as(query, texts, embedder=toy_embedder, **options):
    return MUSSIndex.from_texts(texts, embedder).explain(query, **options).corrections


def blind(texts):
    """Every passage is as near a query as any other."""
    rows = [GARDEN.index(text) + 1 if text in GARDEN else 0 for text in texts]
    return np.eye(5)[rows] + np.eye(5)[0]


@pytest.mark.parametrize(
    "slip", ["hydranga", "hydrrangea", "hydrengea", "hydarngea", "Hydarngea", "ydrangea"]
)
def test_a_letter_that_is_dropped_added_replaced_or_swapped_is_mended_and_explain_says_so(slip):
    explained = MUSSIndex.from_texts(GARDEN, toy_embedder).explain(f"What does a {slip} need?")
    assert explained.corrections == {slip: "hydrangea"}
    assert explained.hits[0].text == GARDEN[1]
    assert f"{slip} was read as hydrangea" in explained.picks[0].reason


@pytest.mark.parametrize("way", [ways.index, ways.retriever, ways.langchain_store])
def test_an_index_embeds_the_corrected_query_and_nothing_else(way):
    search = way(GARDEN, embedder := Counting())
    for options, embedded in ({}, "a hydrangea?"), ({"spelling": False}, "a hydarngea?"):
        embedder.seen.clear()
        search("a hydarngea?", **options)
        assert embedder.seen == [embedded]


def test_so_do_a_batch_an_awaited_search_and_explain():
    index = MUSSIndex.from_texts(GARDEN, embedder := Counting())
    embedder.seen.clear()
    index.search_batch(["hydarngea", "leaves", "wekely"])
    asyncio.run(index.asearch("hydarngea"))
    index.explain("hydarngea")
    assert embedder.seen == ["hydrangea", "leaves", "weekly", "hydrangea", "hydrangea"]


@pytest.mark.parametrize("way", ways.WITH_OPTIONS)
def test_every_entry_point_finds_the_corrected_word_unless_spelling_is_off(way):
    search = way(GARDEN, blind)
    assert search("hydarngea", k=1, weights=BY_WHOLE_WORDS) == [1]
    assert search("hydarngea", k=1, weights=BY_WHOLE_WORDS, spelling=False) != [1]


def test_so_does_rerank():
    assert ways.function(GARDEN, blind)("daliy", k=1) == [1]


@pytest.mark.parametrize("way", [ways.live_store, ways.compressor, ways.postprocessor])
def test_over_a_store_or_a_list_the_query_is_embedded_once_as_typed(way):
    search = way(GARDEN, embedder := Counting())
    search("hydarngea")
    assert [text for text in embedder.seen if text not in GARDEN] == ["hydarngea"]


@pytest.mark.parametrize("options", [{"hybrid": False}, {"lambda_mult": 1}, {"preset": "paper"}])
def test_where_no_words_are_read_none_is_corrected(options):
    assert read_as("hydarngea", GARDEN, **options) == {}


@pytest.mark.parametrize(
    ("query", "text"),
    [
        ("order 104432", "Order 104423 has left."),
        ("part QXRTA-67", "Part QXRTB-67 is sold out."),
        ("valve2b", "Close valve2a first."),
        ("what is ENOENT", "It is the ENOINT error."),
        ("SIGTSTP", "It sends SIGSTP."),
        ("getUsers", "Call setUsers first."),
        ("--forse", "Pass --force to overwrite."),
        ("`forse`", "Pass force to overwrite."),
        ("config.parsse", "Use config.parse here."),
        ("parsse()", "Use parse() here."),
        ("max_lenght", "Set max_length and the length."),
        ("/srv/backupz", "It lies in /srv/backups."),
        ("annna@example.org", "Write to anna."),
        ("sixty", "The sixth time."),
    ],
)
def test_a_code_or_a_number_is_never_corrected(query, text):
    assert read_as(query, [text]) == {}


@pytest.mark.parametrize("query", ["I haven't", "I haven’t", "I cannot", "I havent", "lawm", "ravens"])
def test_a_negated_verb_a_short_word_and_another_form_of_a_known_one_are_left_alone(query):
    assert read_as(query, ["A raven, a cannon and a haunt of the havant lawn."]) == {}


def test_the_commonest_near_word_wins_also_a_very_common_one():
    texts = ["Their batter is thin.", "Their butter is salted.", "The top tier has butter.", "In January."]
    expected = {"thier": "their", "bxtter": "butter", "Januray": "january"}
    assert read_as("thier bxtter in Januray", texts) == expected


def test_failing_the_near_word_its_plural_or_singular_will_do():
    assert read_as("refnud parcles", ["Refunds for a parcel."]) == {"refnud": "refunds", "parcles": "parcel"}
    assert read_as("refnud", ["Refunds take a week.", "Ask for a refund."]) == {"refnud": "refund"}


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_word_that_only_filtered_out_or_deleted_passages_have_is_never_offered(is_saved, tmp_path):
    texts = ["Project Falcon merges.", "Falcon is secret.", "A talcon is a tool.", *GARDEN * 5]
    metadatas = [{"team": team} for team in "aab" + "c" * 20]
    index = MUSSIndex.from_texts(texts, toy_embedder, metadatas=metadatas, ids=range(len(texts)))
    if is_saved:
        index.save(tmp_path)
        index = MUSSIndex.load(tmp_path, toy_embedder)

    def near(query, teams=None):
        return [*index.explain(query, filter=teams and {"team": {"$in": [*teams]}}).corrections.values()]

    assert [near("xalcon", teams) for teams in (None, "b", "c", "z")] == [["falcon"], ["talcon"], [], []]
    # Nor does a word that is left alone give away that another team has it.
    assert near("falcon", "b") == ["talcon"]
    index.delete(["0", "1"])
    assert [near("xalcon", teams) for teams in (None, "abc", "ac")] == [["talcon"], ["talcon"], []]


def test_of_a_shared_stem_only_the_allowed_passages_spelling_is_offered():
    metadatas = [{"team": "a"}, {"team": "b"}]
    index = MUSSIndex.from_texts(["It was merged.", "We are merging."], toy_embedder, metadatas=metadatas)
    assert index.explain("mreged", filter={"team": "b"}).corrections == {}


@pytest.mark.parametrize(
    ("slip", "word"),
    [
        ("достваки", "доставки"),
        ("παραγελία", "παραγγελία"),
        ("uberwiesung", "überweisung"),
        (unicodedata.normalize("NFD", "résevration"), "réservation"),
        ("مستشقى", "مستشفى"),
        ("משלוחיס", "משלוחים"),
        ("पुस्तकलय", "पुस्तकालय"),
    ],
)
def test_slips_are_mended_in_other_alphabets(slip, word):
    assert read_as(f"{slip}?", [f"{word.title()}: 12", *GARDEN]) == {slip: word}


@pytest.mark.parametrize(("query", "text"), [("東京大学病院", "東京大学病室"), ("उपकरणों", "उपकरणों और उपकरन")])
def test_a_part_of_a_word_or_a_run_without_spaces_is_not_taken_for_a_slip(query, text):
    assert read_as(query, [text]) == {}


def test_a_word_that_the_embedders_vocabulary_has_whole_is_no_slip():
    class KnowsHorses(BaseEmbedder):
        name = "horses"

        def _embed(self, texts, queries):
            return toy_embedder(texts)

        def count_tokens(self, text):
            return 1 if text == "horse" else 3

    assert read_as("Horse or huose", ["The house is red."], KnowsHorses()) == {"huose": "house"}
