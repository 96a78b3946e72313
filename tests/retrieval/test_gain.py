"""The gain that reads the words: against its plain twin, and what users expect of it."""

import random

import numpy as np
import pytest

from muss_rag import MUSSIndex, rerank
from muss_rag.retrieval.given import GivenList
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.pipeline import retrieve
from muss_rag.retrieval.reasons import reasons
from muss_rag.retrieval.signals.table import NAMES
from tests.retrieval import plain
from tests.retrieval.made_up import QUERY, at_cosines, made_up_word

N = 30
# Every passage reaches the last stage.
UNSTAGED = {"n_selected_clusters": N, "k_per_cluster": N}


def random_pool(seed):
    """Few words, so that titles, phrases, repeats, other endings and series all occur."""
    chance = random.Random(seed)
    common, proper = ([made_up_word(chance) for _ in range(n)] for n in (40, 50))
    others = ["the", "of", "is", "17", "2024", "QX-67", "v1.2.3", "Plan A", "well-known", "getUser", "(see"]
    words = [*common, *map(str.title, proper), *(f"{word}na" for word in common[:20]), *others * 2]
    texts, names = [], [" ".join(chance.sample(proper, chance.randint(1, 3))).title() for _ in range(N)]
    for number, name in enumerate(names):
        own = chance.choice([str(900 + number), made_up_word(chance)])
        body = [name, *chance.choices(words + names, k=chance.choice([4, 8, 14, 30])), own]
        title = chance.choice([*names, *common])
        heading = chance.choice(["", f"{title}\n", f"# Guide > {title}\n"])
        if texts and chance.random() < 0.2:
            texts.append(f"{chance.choice(texts).rsplit(' ', 1)[0]} {own}.")
        else:
            overlap = texts[-1].split()[-8:] if texts and chance.random() < 0.15 else []
            texts.append(f"{heading}{' '.join(overlap + body)}.")
    asked = ["the", *chance.sample(common[:20], 3), "and", *chance.sample(others[3:-1], 2), "unheard"]
    query = " ".join(asked if seed % 4 else asked[:2])
    cosines = np.array([chance.betavariate(2, 5) for _ in texts])
    return (
        query,
        texts,
        at_cosines(cosines, [number % 9 for number in range(N)], within=0.7 + seed % 2 / 5),
        cosines,
    )


def index_of(texts, unit, metadatas=None):
    return MUSSIndex.from_texts(
        texts,
        lambda queries: [QUERY] * len(queries),
        metadatas=metadatas,
        vectors=unit,
        ids=range(len(texts)),
    )


def over_an_index(query, texts, unit, cosines, metadatas, lambda_mult):
    index = index_of(texts, unit, metadatas)
    explained = index.explain(query, 10, lambda_mult=lambda_mult, spelling=False, **UNSTAGED)
    return {int(pick.hit.id): pick.signals for pick in explained.picks}


def over_a_list(query, texts, unit, cosines, metadatas, lambda_mult):
    source = GivenList(query).hold(unit, cosines, None, texts, metadatas)
    trace = retrieve(source, CheckedOptions(10, lambda_mult, spelling=False))
    return dict(
        zip(trace.picked.rows.tolist(), (each.signals for each in reasons(source, trace)), strict=True)
    )


@pytest.mark.parametrize("lambda_mult", [0.2, 0.5, 0.9])
@pytest.mark.parametrize(
    ("way", "absent"), [(over_an_index, {"score"}), (over_a_list, {"score", "neighbours", "adjacent"})]
)
def test_the_picks_and_their_signals_are_the_plain_ones(way, absent, lambda_mult):
    documents = [f"file {number // 4}" if number % 7 else None for number in range(N)]
    metadatas = [{"source": document} if document else {} for document in documents]
    seen = set()
    for pool in map(random_pool, range(8)):
        found = way(*pool, metadatas, lambda_mult)
        expected = plain.Pool(*pool, documents, way is over_an_index).select(10, lambda_mult)
        for (pick, signals), (plain_pick, plain_signals) in zip(found.items(), expected.items(), strict=True):
            assert pick == plain_pick
            assert dict.fromkeys(NAMES, 0) | signals == pytest.approx(plain_signals, rel=1e-3, abs=1e-4)
            seen.update(name for name, added in signals.items() if abs(added) > 1e-3)
    assert seen == set(NAMES) - absent


def test_a_weight_that_is_given_replaces_that_one_alone():
    query, texts, unit, _ = random_pool(1)
    index = index_of(texts, unit)
    [shipped], [changed] = (index.explain(query, 1, weights=given).picks for given in (None, {"length": 0}))
    assert shipped.signals.pop("length")
    assert changed.signals == shipped.signals
    only_cosine = dict.fromkeys(NAMES, 0) | {"cosine": 1}
    assert index.search(query, 8, weights=only_cosine) == index.search(query, 8, lambda_mult=1)


@pytest.mark.parametrize(("n", "sign", "counts"), [(60, -1, True), (60, 1, False), (8, -1, False)])
def test_the_words_count_again_only_where_many_cosines_run_against_them(n, sign, counts):
    chance, asked = random.Random(0), ["harbour", "ferry", "timetable"]
    n_asked = np.arange(n) % 4
    texts = [" ".join([*asked[:own], *(made_up_word(chance) for _ in range(8 - own))]) for own in n_asked]
    index = index_of(texts, at_cosines(0.4 + sign * 0.03 * n_asked + np.arange(n) / 1000))
    picks = index.explain(" ".join(asked), 3).picks
    assert any(pick.signals.get("disagreement") for pick in picks) == counts
    assert all(word in picks[0].hit.text for word in asked)


class Corpus:
    """Some passages, among 300 others that are nearer the query than any at a cosine of 0."""

    def __init__(
        self, passages, families=None, filler="The {} film was made where the {} director was born."
    ):
        chance = random.Random(0)
        self.texts = [
            *passages,
            *(filler.format(made_up_word(chance), made_up_word(chance)) for _ in range(300)),
        ]
        cosines = np.array([*passages.values(), *np.linspace(0.5, 0.1, 300)])
        families = families and [*families, *range(len(passages), len(self.texts))]
        metadatas = [{"place": place} for place in range(len(self.texts))]
        self.index = index_of(self.texts, at_cosines(cosines, families), metadatas)

    def __call__(self, query, k=4, **options):
        return [hit.metadata["place"] for hit in self.index.search_by_vector(QUERY, k, text=query, **options)]

    def reasons(self, query, k):
        return [pick.reason for pick in self.index.explain(query, k).picks]


QUESTION = "Which river passes the town where the director of the film Quiet Harbour was born?"
CHAIN = {
    "Quiet Harbour\nQuiet Harbour is a film by the director Ilse Marwood.": 0.7,
    "Ilse Marwood\nShe was born in Upper Tavistow and studied law.": 0.3,
    "Upper Tavistow\nThis market town lies on the Kessle Water.": 0.25,
    "Kessle Water\nThe river runs for 80 km.": 0.2,
}


def test_a_chain_of_names_is_followed_to_passages_that_no_first_search_finds():
    search = Corpus(CHAIN)
    assert search(QUESTION) == [0, 1, 2, 3]
    assert 1 not in search(QUESTION, second_hop=False)
    assert not {1, 2, 3} & set(search(QUESTION, hybrid=False))


def test_filters_and_thresholds_bind_what_the_words_find():
    search = Corpus(CHAIN)
    assert 1 not in search(QUESTION, filter={"place": {"$ne": 1}})
    assert {0, 1, 2, 3} & set(search(QUESTION, score_threshold=0.27)) == {0, 1}
    assert 3 not in search("Kessle Water", score_threshold=0.27)


def test_a_reranker_that_knows_nothing_of_the_second_hop_does_not_lose_it():
    def shared_words(query, texts):
        return [len(set(query.lower().split()) & set(text.lower().split())) for text in texts]

    assert Corpus(CHAIN)(QUESTION, 2, reranker=shared_words) == [0, 1]


@pytest.mark.parametrize(
    ("query", "first", "second"),
    [
        (
            "Who pays for late parcels?",
            "For late parcels see Carrier Liability.",
            "# Terms > Carrier Liability\nFees.",
        ),
        (
            "Who pays for late parcels?",
            "Late parcels come under Force Majeure.",
            "Force Majeure means a war.",
        ),
        (
            "What went wrong with the late parcels?",
            "Late parcels show the error PX-4410.",
            "PX-4410: the label is torn.",
        ),
        (
            "Who sends the late parcels?",
            "Late parcels go to Nora Quill.",
            "title: Nora Quill\n\nShe is a clerk.",
        ),
        ("星河科技的创始人是哪里人", "星河科技的创始人是林晓峰。", "林晓峰\n出生于浙江宁波。"),
    ],
)
def test_a_heading_a_defined_term_a_code_and_a_title_are_all_names(query, first, second):
    assert Corpus({first: 0.7, second: 0.3})(query, 2) == [0, 1]


def test_the_reasons_tell_what_each_pick_adds_and_what_led_to_it():
    first, second, third = Corpus(CHAIN).reasons(QUESTION, 3)
    assert first == "the most relevant; has director, film, Quiet and Harbour"
    assert second == "named by pick 1 (Ilse Marwood); has born, which no earlier pick had"
    assert third == "named by pick 2 (Upper Tavistow); has town, which no earlier pick had"

    facts = {"Heat makes eggs coagulate.": 0.7, "In cooking, proteins coagulate.": 0.45}
    _, bridge = Corpus(facts).reasons("What does heat do to eggs in cooking?", 2)
    assert "has cooking, which no earlier pick had" in bridge


def test_the_common_words_of_another_language_stand_in_no_reason():
    search = Corpus({"Die Lieferung ist in der Regel nach drei Tagen bei mir.": 0.7})
    assert search.reasons("Wann ist die Lieferung bei mir?", 1) == ["the most relevant; has Lieferung"]


def test_a_series_is_returned_whole_only_if_the_query_narrows_it_down():
    report = "Sales in Q{} {} came to {} units, as the shops stayed open late and the weather was mild."
    periods = [(quarter, year) for year in range(2018, 2026) for quarter in (1, 2, 3, 4)]
    reports = {report.format(*period, 100 + 7 * n): 0.7 - n / 2000 for n, period in enumerate(periods)}
    others = {
        "Our sales team has moved to the annex.": 0.6,
        "Returns are deducted from the sales figure.": 0.6,
    }
    search = Corpus(reports | others, families=[0] * 32 + [32, 33])
    assert sorted(search("What were the sales in 2020?")) == [8, 9, 10, 11]
    assert {1, 30} <= set(search("Compare the sales in Q2 2018 and Q3 2025"))
    assert {32, 33} <= set(search("What do we know about the sales figures?"))


def test_a_name_that_no_pick_has_yet_beats_more_about_the_one_that_is_covered():
    passages = {
        "Parcels for Norway go by ship.": 0.7,
        "Letters for Norway leave each morning.": 0.62,
        "Freight for Portugal takes a week.": 0.57,
    }
    search, question = Corpus(passages), "How do you deliver to Norway and Portugal?"
    assert search(question, 2) == [0, 2]


def test_the_last_of_a_few_good_candidates_is_not_taken_for_unrelated():
    texts = ["Cats purr when content.", "A happy cat rumbles.", "Kittens knead blankets."]
    unit = at_cosines(np.array([0.8, 0.79, 0.72]), [0, 0, 1])
    assert rerank(QUERY, unit, 2, query="feline habits", texts=texts).indices.tolist() == [0, 2]


def test_lambda_leads_from_the_quality_to_diversity():
    def mean_distance(lambda_mult):
        pools = map(random_pool, range(8))
        found = (
            rerank(QUERY, unit, 8, lambda_mult=lambda_mult, query=q, texts=texts)
            for q, texts, unit, _ in pools
        )
        return np.mean([each.diversity for each in found])

    assert mean_distance(0.02) > mean_distance(0.5) > mean_distance(0.98)
    query, texts, unit, cosines = random_pool(0)
    index = index_of(texts, unit)
    by_quality = list(plain.Pool(query, texts, unit, cosines, [None] * N, True).select(5, 1))
    for lambda_mult in 1, 0.9999:
        hits = index.search_by_vector(QUERY, 5, text=query, hybrid=True, lambda_mult=lambda_mult)
        assert [int(hit.id) for hit in hits] == by_quality


def test_given_scores_replace_the_quality():
    query, texts, unit, cosines = random_pool(0)
    scores = np.eye(N)[cosines.argmin()]
    assert rerank(QUERY, unit, 3, scores=scores, query=query, texts=texts).indices[0] == cosines.argmin()


@pytest.mark.parametrize(
    "query", ["?", "the", "unheard", pytest.param("word " * 3000, id="long"), "🙂", "東京", "كَتَبَ", "f(x)->y"]
)
@pytest.mark.parametrize("texts", [["one"], ["", "", ""], ["same"] * 5, ["word " * 5000, "the", "!", "a\nb"]])
def test_any_query_over_any_texts_gives_k_different_passages(query, texts):
    unit = at_cosines(np.linspace(0.6, -0.2, len(texts)))
    index = MUSSIndex.from_texts(texts, vectors=unit, ids=range(len(texts)))
    assert len({hit.id for hit in index.search_by_vector(QUERY, 3, text=query)}) == min(3, len(texts))
    assert len(set(rerank(QUERY, unit, 3, query=query, texts=texts).indices)) == min(3, len(texts))


def test_a_second_hop_that_cannot_be_made_is_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="second_hop has no effect"):
        Corpus(CHAIN)(QUESTION, second_hop=True, hybrid=False)


@pytest.mark.filterwarnings("error")
def test_stored_weights_are_no_mistake_in_a_search_by_vectors():
    index = Corpus(CHAIN).index
    expected = index.search_by_vector(QUERY, 2, lambda_mult=1)
    index.defaults = {"weights": {"window": 2.0}}
    assert index.search_by_vector(QUERY, 2, text=QUESTION, lambda_mult=1) == expected
    with pytest.raises(UserWarning, match="weights has no effect"):
        index.search_by_vector(QUERY, 2, lambda_mult=1, weights={"window": 2.0})
