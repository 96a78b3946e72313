"""A passage's `start_line` and `end_line` are those of its first and last words in the file."""

import itertools
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muss_rag.sources.documents.joining import LEAST_SIZE
from tests.sources.support import FIRST, epub, paragraph, passages, word

# Each W becomes a word that the file has nowhere else.
LINES = "W W W W W W W.\n"
TEXT = [
    "# Part",
    "W W W W W W W W.",
    LINES * 2,
    LINES * 20,
    "W\xadx W\n" * 40,
    "```\nW\n\n" + "W(W)\n" * 40 + "```",
]
TABLE = "| A | B |\n|-|-|\n" + "| W | W |\n" * 30
PARTS = {
    "txt": [*TEXT, TABLE],
    "md": [
        *TEXT,
        TABLE,
        "- W W W\n  W W\n" * 20,
        "<!-- a\nb -->",
        "W `W\nW`",
        "<div\n>W\nW</div>",
        "> W\n>\n> W",
        "    W\n    W",
    ],
    "html": [
        "<h2>Part</h2>",
        f"<p\nclass='a'\n>{LINES * 20}</p>",
        "<p>W <b>W\nW</b> W<br>\n<br>\nW</p>",
        "<!-- a\nb --><script>\n'<b>'\n</script>W",
        "<nav>\na\n</nav>",
        "<pre>\n" + "W W\n\n" * 40 + "</pre>",
        "<table><tr><th>A<th>B\n" + "<tr><td>W\n<td>W\n" * 30 + "</table>",
    ],
    "py": ["W = W", "def f():\n" + "    W = W\n\n" * 30, "def W():\n    W\n\n    W"],
}


@pytest.mark.parametrize("suffix", PARTS)
@settings(max_examples=25)
@given(data=st.data())
def test_lines_reach_from_the_first_word_to_the_last(tmp_path_factory, suffix, data):
    parts = data.draw(st.lists(st.sampled_from(PARTS[suffix]), max_size=5))
    start = "---\ntitle: Ferry\n---\n" if suffix == "md" else "\n"
    numbers = itertools.count()
    text = re.sub("W", lambda _: f"W{next(numbers)}", start + "\n\n".join([*parts, "W W."]))
    line_of = {w: n for n, line in enumerate(text.split("\n"), start=1) for w in re.findall(r"W\d+", line)}
    path, unseen = tmp_path_factory.mktemp("lines") / f"a.{suffix}", dict(line_of)
    for passage in passages(path, text.replace("\n", data.draw(st.sampled_from(["\n", "\r\n"]))), LEAST_SIZE):
        first, last = passage.metadata["start_line"], passage.metadata["end_line"]
        # A lead-in that a later piece repeats is not among that piece's lines.
        if own := [unseen.pop(w) for w in re.findall(r"W\d+", passage.text) if w in unseen]:
            assert first <= min(own) <= max(own) <= last
            assert all(min(own) <= line <= max(own) for line in line_of.values() if first <= line <= last)


def test_a_file_without_lines_of_its_own_has_none(tmp_path):
    found = passages(word(tmp_path / "a.docx", paragraph(FIRST))) + passages(epub(tmp_path / "a.epub", FIRST))
    assert [passage.metadata for passage in found] == [{"source": "s"}] * 2
