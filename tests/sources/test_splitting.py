import random
import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muss_rag.embedding import resolve_embedder
from muss_rag.sources import split_text
from muss_rag.sources.decoding import tidy
from tests.sources.support import WordCounter

SHARED = "Returns are free for thirty days, provided that the seal is whole."
SENTENCE = "The tide came in over the flats while the boats were still tied up."


def test_a_repeated_paragraph_is_the_same_passage_whatever_surrounds_it():
    for text in [
        f"{SENTENCE}\n\n{SHARED}\n\nSee you soon.",
        f"# Shop\n\n{SENTENCE * 30}\n\nThanks.\n\n{SHARED}  \r\n## Next\n{SENTENCE}",
        f"{SENTENCE * 3}\n{SHARED}",
    ]:
        assert SHARED in split_text(text, WordCounter())


@pytest.mark.parametrize(
    "lead", ["# Tides\n\n## When", "Tides\n=====", "When is high tide?", f"{SHARED} For example:"]
)
def test_what_leads_into_a_paragraph_stays_with_it(lead):
    expected = [SHARED, f"{lead}\n\n{SENTENCE}"]
    assert split_text("\n\n".join(expected), WordCounter()) == expected


def test_a_menu_does_not_drown_the_paragraph_under_it():
    menu = "\n\n".join(["Home", "Shop", "About", "Contact"])
    assert split_text(f"{menu}\n\nTides\n\n{SENTENCE}", WordCounter()) == [menu, f"Tides\n\n{SENTENCE}"]


def test_fenced_code_is_one_paragraph():
    code = "```sh\nmake demo --with-everything\n\n# then\nmake test\n```"
    assert split_text(f"{code}\n\n{SENTENCE}", WordCounter()) == [code, SENTENCE]


def test_a_long_wrapped_paragraph_is_cut_between_sentences_and_keeps_its_heading():
    wrapped = SENTENCE.replace(" while", "\nwhile")
    first, *rest = split_text("# Tides\n\n" + " ".join([wrapped] * 80), WordCounter())
    assert first == "# Tides\n\n" + " ".join([wrapped] * 4)
    assert rest == [" ".join([wrapped] * 4)] * 19


PIECES = [
    "\n",
    "\n\n",
    " ",
    "# ",
    "```",
    ":",
    ". ",
    "word ",
    "文",
    "e\u0301",
    "x" * 40,
    "\r",
    "\t",
    "===",
    SHARED,
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=60).map("".join), st.integers(1, 20))
def test_passages_fit_and_only_white_space_is_lost(text, window):
    parts = split_text(text, WordCounter(window))
    assert all(0 < len(part.split()) <= window for part in parts)
    assert "".join("".join(parts).split()) == "".join(tidy(text).split())


def test_passages_fit_the_default_model_in_any_script():
    embedder = resolve_embedder(None)
    noise = "".join(random.Random(0).choices(string.ascii_letters + "+/", k=4000))
    for text in [SENTENCE * 60, "潮水漫过了浅滩" * 200, "Прилив затопил отмели. " * 90, noise, "a" * 9000]:
        parts = split_text(text, embedder)
        assert len(parts) > 1
        assert max(map(embedder.count_tokens, parts)) <= embedder.window


@pytest.mark.parametrize("unit", ["a", "文", "a.", "word ", "\u0301\u0316", "a\n\n"])
def test_work_grows_in_step_with_one_huge_line(unit):
    class ByteCounter(WordCounter):
        def count_tokens(self, text):
            super().count_tokens(text)
            return len(text.encode())

    small, large = ByteCounter(), ByteCounter()
    split_text(unit * 3_000, small)
    split_text(unit * 30_000, large)
    assert 5 < large.characters_counted / small.characters_counted < 13
