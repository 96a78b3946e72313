import random
import re
import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muss_rag.embedding import resolve_embedder
from muss_rag.sources import split_text, sync_index
from muss_rag.sources.decoding import tidy
from muss_rag.words.headings import split_heading
from tests.sources.support import FIRST, SECOND, WordCounter, passages, saved, texts

SHARED = "Returns are free for thirty days, provided that the seal is whole."
# Above the least size, in words and in the default embedder's tokens.
LONG = (
    f"{SHARED} " + "The courier, who calls on weekdays, takes it back at no cost. " * 3 + "Keep the receipt."
)
SENTENCE = "The tide came in over the flats while the boats were still tied up."


def test_a_repeated_paragraph_is_the_same_passage_whatever_surrounds_it():
    for text in [
        f"{SENTENCE}\n\n{LONG}\n\nWe hope to see you on board again soon.",
        f"# Shop\n\n{SENTENCE * 30}\n\nThanks.\n\n{LONG}  \r\n## Next\n{SENTENCE}",
        f"{SENTENCE * 3}\n{LONG}",
    ]:
        assert LONG in [split_heading(passage)[1] for passage in split_text(text, WordCounter(100))]


@pytest.mark.parametrize("lead", ["Tides", "When is high tide?", f"{SHARED} For example:"])
def test_what_leads_into_a_paragraph_stays_with_it(lead):
    expected = [LONG, f"{lead}\n\n{SENTENCE}"]
    assert split_text("\n\n".join(expected), WordCounter(100)) == expected


def test_a_menu_does_not_drown_the_paragraph_under_it():
    menu = "\n\n".join(f"Page {n}" for n in range(100))
    *_, last = split_text(f"{menu}\n\nTides\n\n{SENTENCE} {SENTENCE}", WordCounter())
    assert last.endswith(f"Tides\n\n{SENTENCE} {SENTENCE}")
    assert last.count("Page") < 8


def test_fenced_code_is_one_paragraph(tmp_path):
    code = "```sh\nmake demo --with-everything\n\n# then\nmake test\n```"
    assert texts(tmp_path / "a.txt", f"{code}\n\n{SENTENCE}") == [code, SENTENCE]


def test_a_long_wrapped_paragraph_is_cut_between_sentences_and_keeps_its_heading():
    wrapped = SENTENCE.replace(" while", "\nwhile")
    found = split_text("# Tides\n\n" + " ".join([wrapped] * 80), WordCounter())
    assert found == ["# Tides\n" + " ".join([wrapped] * 4)] * 20


def test_text_with_no_capitals_is_cut_between_sentences_too():
    sentences = [SENTENCE.lower()] * 4
    assert split_text(" ".join(sentences * 3), WordCounter()) == [" ".join(sentences)] * 3


@pytest.mark.parametrize(
    "marked", ["# {}\n## {}\n{}\n\n## {}\n\n{}", "=====\n{}\n=====\n\n{}\n~~~~~\n\n{}\n\n{}\n~~~~~\n{}"]
)
def test_each_passage_of_a_text_is_under_its_own_headings(marked):
    text = marked.format("Ferry", "Hours", "9 to 17", "Returns", SHARED)
    assert split_text(text, WordCounter()) == ["# Ferry > Hours\n9 to 17", f"# Ferry > Returns\n{SHARED}"]


@pytest.mark.parametrize("heading", ["1. Scope.", "Note: fares", "- a | b | c |", "word " * 15, "x" * 170])
def test_the_word_analysis_takes_the_first_line_for_the_heading(heading):
    *_, passage = split_text(f"# Ferry\n## {heading}\n{SHARED}", WordCounter())
    assert split_heading(passage) == ([passage.partition("\n")[0]], SHARED)


def test_headings_that_do_not_fit_lose_their_middle_but_no_word(tmp_path):
    page = "# Ferry\n## one two three four five six seven eight nine ten\n### a b c d e f g h\n" + SHARED
    (passage,) = passages(tmp_path / "a.md", page)
    assert (
        passage.text
        == f"# Ferry > a b c d e f g h\none two three four five six seven eight nine ten\n\n{SHARED}"
    )
    assert passage.metadata["headings"].count(" > ") == 2


def test_a_heading_with_nothing_under_it_is_kept_and_names_no_other_section():
    assert split_text(f"# Closed\n# Returns\n{SHARED}", WordCounter()) == ["Closed", f"# Returns\n{SHARED}"]


@pytest.mark.slow
def test_a_paragraph_that_files_repeat_under_other_headings_is_one_hit_and_a_heading_finds_its_own(tmp_path):
    others = [SENTENCE, FIRST, SECOND]
    for product, years, other in zip(
        ["Kettle", "Toaster", "Blender"], ["two", "five", "ten"], others, strict=True
    ):
        warranty = f"## Warranty\n\nIt lasts {years} years from the day of purchase."
        saved(tmp_path / "docs" / f"{product}.md", f"# {product}\n\n{other}\n\n{LONG} {LONG}\n\n{warranty}")
    index = sync_index(tmp_path / "docs", tmp_path / "index").index
    assert sum(SHARED in hit.text for hit in index.search("Can I send it back for free?", k=4)) == 1
    assert "five years" in index.search("How long is the toaster's warranty?", k=1)[0].text


def test_a_comment_in_source_code_is_no_heading(tmp_path):
    assert texts(tmp_path / "a.py", f"# Old\nx = 1\n\n{SHARED}") == [f"# Old\nx = 1\n\n{SHARED}"]
    assert "headings" not in passages(tmp_path / "a.py")[0].metadata


ROWS = [f"| Route {n} | {n + 100} | |" for n in range(40)]


@pytest.mark.parametrize("suffix", ["md", "txt"])
@pytest.mark.parametrize("caption", ["Table 3: Fares", "These are the fares:"])
def test_each_piece_of_a_long_table_has_the_header_and_the_caption(tmp_path, suffix, caption):
    table = "\n".join(["| Route | Fare | Night |", "|---|---|---|", *ROWS])
    pieces = [
        text.split("\n") for text in texts(tmp_path / f"a.{suffix}", f"# Ferry\n\n{caption}\n\n{table}")
    ]
    assert len(pieces) > 3
    assert all(lines[:3] == ["# Ferry", caption, "| Route | Fare | Night |"] for lines in pieces)
    assert [row for lines in pieces for row in lines[3:]] == ROWS


def test_a_row_that_no_window_holds_keeps_its_name_and_its_columns(tmp_path):
    table = f"| Port | Notes | Fare |\n|-|-|-|\n| Holm | {'calm ' * 70} | 4 |\n| Vik | | 5 |"
    assert [text.replace(" calm", "") for text in texts(tmp_path / "a.md", table)] == [
        "Port: Holm | Notes:",
        "Port: Holm | Notes:\n\nPort: Holm | Fare: 4",
        "| Port | Notes | Fare |\n| Vik | | 5 |",
    ]


def test_each_piece_of_a_long_list_says_what_it_lists(tmp_path):
    items = [f"- damage of kind {n}" for n in range(40)]
    pieces = [
        t.split("\n") for t in texts(tmp_path / "a.md", "\n".join(["These are not covered:", "", *items]))
    ]
    assert {lines[0] for lines in pieces} == {"These are not covered:"}
    assert [item for lines in pieces for item in lines[1:]] == items


PIECES = [
    "\n",
    "\n\n",
    " ",
    "```",
    ":",
    ". ",
    "word ",
    "文",
    "e\u0301",
    "x" * 40,
    "\r",
    "\t",
    SHARED,
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=60).map("".join), st.integers(1, 20))
def test_passages_fit_and_only_white_space_is_lost_from_a_text_with_no_headings(text, window):
    text = re.sub(r"[-#=*~^+\"|\xad]", "", text)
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
