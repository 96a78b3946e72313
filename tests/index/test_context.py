import asyncio
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from langchain_text_splitters import RecursiveCharacterTextSplitter

from muss_rag import InputError, MUSSIndex

WORDS = ["alpha", "bravo", "charlie", "delta", "echo", "foxtrot", "golf", "hotel", "india", "juliet"]


def by_word(texts):
    return [[text.split().count(word) for word in (*WORDS, "kilo", "lima")] for text in texts]


def book(**options):
    """Passage n is one word, on line n + 1 and on page n // 4."""
    metadatas = [
        {"source": "book", "n": n, "start_line": n + 1, "end_line": n + 1, "page": n // 4} for n in range(10)
    ]
    index = MUSSIndex.from_texts(WORDS[::-1], by_word, metadatas[::-1], WORDS[::-1])
    index.add(["kilo", "lima"], [{"source": "other"}, None])
    index.defaults = options
    return index


def picking(*words):
    """A query whose cosines fall along these words."""
    return " ".join(f"{word} " * (len(words) - at) for at, word in enumerate(words))


def texts(index, *words, **options):
    hits = index.search(picking(*words), len(words), lambda_mult=1, **options)
    return [" ".join(hit.text.split()) for hit in hits]


def test_a_hit_comes_with_its_neighbours_and_cites_them_all():
    index = book()
    [alone], [hit] = index.search("echo", 1), index.search("echo", 1, context=1)
    assert (hit.id, hit.score, hit.text) == ("echo", alone.score, "delta\necho\nfoxtrot")
    assert hit.metadata == {
        "source": "book",
        "n": 4,
        "start_line": 4,
        "end_line": 6,
        "page": 0,
        "last_page": 1,
    }
    assert index.search("echo", 1, context=0) == [alone]
    assert texts(index, "alpha", "kilo", "lima", context=2) == ["alpha bravo charlie", "kilo", "lima"]
    assert texts(index, "echo", context=10**30) == [" ".join(WORDS)]


def test_every_search_of_an_index_gives_the_same():
    index = book(context=1)
    hits, vector = index.search("echo", 2), by_word(["echo"])[0]
    assert "delta\necho\nfoxtrot" in hits[0].text
    assert index.search_batch(["echo"], 2) == [hits] == [asyncio.run(index.asearch("echo", 2))]
    assert index.search_by_vector(vector, 2, text="echo") == hits == index.explain("echo", 2).hits


def test_hits_that_touch_become_the_earlier_one():
    index = book(context=1)
    assert texts(index, "foxtrot", "bravo") == ["echo foxtrot golf", "alpha bravo charlie"]
    assert texts(index, "echo", "bravo") == [" ".join(WORDS[:6])]
    hits = index.search(picking("hotel", "kilo", "bravo", "echo"), 4, lambda_mult=1)
    assert [(hit.text.split(), hit.id in WORDS) for hit in hits] == [(WORDS[:9], True), (["kilo"], False)]
    assert hits[0].id == "hotel"


def test_a_filter_binds_the_neighbours():
    assert texts(book(), "echo", context=3, filter={"n": {"$nin": [2, 5]}}) == ["delta echo"]


def test_max_tokens_counts_the_neighbours():
    index, words = book(context=1), {"length_function": lambda text: len(text.split())}
    assert texts(index, "bravo", "hotel", max_tokens=5, **words) == ["alpha bravo charlie", "hotel india"]
    assert texts(index, "bravo", "hotel", max_tokens=2, **words) == ["bravo charlie"]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(WORDS), min_size=1, unique=True), st.integers(1, 4), st.integers(7, 70))
def test_max_tokens_is_never_exceeded_and_nothing_comes_twice(words, context, budget):
    hits = book().search(picking(*words), len(words), context=context, max_tokens=budget, length_function=len)
    assert 0 < sum(len(hit.text) for hit in hits) <= budget
    shown = [word for hit in hits for word in hit.text.split()]
    assert len(shown) == len(set(shown))


@pytest.mark.parametrize("context", [-1, 1.5, "1", True])
def test_context_is_a_count(context):
    with pytest.raises(InputError, match="context"):
        book().search("echo", context=context)


def joined(pieces, metadatas=None):
    metadatas = [{"source": "s", **each} for each in metadatas or [{}] * len(pieces)]
    return MUSSIndex.from_texts(pieces, by_word, metadatas).search("any", 1, context=99)[0].text


@pytest.mark.parametrize("with_offsets", [True, False])
@pytest.mark.parametrize("overlap", [0, 10, 40])
def test_a_splitters_overlaps_are_removed(with_offsets, overlap):
    choose = random.Random(0).choice
    text = " ".join(f"{choose(WORDS)}{n}" for n in range(150))
    splitter = RecursiveCharacterTextSplitter(
        chunk_size=90, chunk_overlap=overlap, add_start_index=with_offsets
    )
    pieces = splitter.create_documents([text])
    whole = joined([each.page_content for each in pieces], [each.metadata for each in pieces])
    assert whole == text if with_offsets else whole.split() == text.split()


@pytest.mark.parametrize(
    ("pieces", "expected"),
    [
        (["# A > B\nOne.", "# A > B\nTwo.", "# A > C\nThree."], "# A > B\nOne.\n\nTwo.\n\n## C\nThree."),
        (
            ["Handbook\n\nOne is here.", "Handbook\n\nTwo is here."],
            "Handbook\n\nOne is here.\n\nTwo is here.",
        ),
        (
            ["# A\nFees:\n| x | y |\n| 1 | 2 |", "# A\nFees:\n| x | y |\n| 3 | 4 |"],
            "# A\nFees:\n| x | y |\n| 1 | 2 |\n| 3 | 4 |",
        ),
        (["# A\nIt is cut in the", "# A\nin the middle."], "# A\nIt is cut in the middle."),
        (["今日は晴れですが明日", "ですが明日は雨です"], "今日は晴れですが明日は雨です"),
        (["# A\nOne.", "# A > B > C\nTwo.", "# A\nThree."], "# A\nOne.\n\n## B > C\nTwo.\n\n# A\nThree."),
        (["See Setup", "Setup is quick."], None),
        (["It is a cat", "tomorrow too."], None),
        (["```py\na = 1\n```", "```py\nb = 2\n```"], None),
        (["f(x) {\n}", "}\ng(x)"], None),
    ],
)
def test_what_is_repeated_goes_and_all_else_stays(pieces, expected):
    assert joined(pieces) == (expected or "\n\n".join(pieces))


def test_positions_show_what_only_looks_like_an_overlap():
    lines = [{"start_line": 1, "end_line": 2}, {"start_line": 3, "end_line": 4}]
    assert joined(["puts 1\nend", "end\nputs 2"], lines) == "puts 1\nend\nend\nputs 2"
    assert (
        joined(["Open\nsame words"] * 2, [{"row": 1}, {"row": 2}]) == "Open\nsame words\n\nOpen\nsame words"
    )
