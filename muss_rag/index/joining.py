"""Neighbouring passages as one: a text that says nothing twice, and metadata that cites all of it."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise, takewhile
from operator import eq
from typing import Any

from muss_rag.index.storage.reading_order import END_KEY, OFFSET_KEY, SOURCE_KEY
from muss_rag.index.storage.table import Passage
from muss_rag.words.headings import split_heading

# Each key that says where a passage starts, with the one that says where it ends.
_ENDS = {"start_line": "end_line"} | {key: f"last_{key}" for key in ("page", "slide", "cell", "row")}
_OFFSETS = ("start_index", OFFSET_KEY)
_ROW_OR_ITEM = re.compile(r"\s*(?:\||[-*+•] |\d+[.)] )")
_FENCE = re.compile(r"\s*(?:```|~~~)")
# So many characters do not end one passage and start the next by chance, even from within a word.
_SURE_OVERLAP = 16
_LONGEST_OVERLAP = 10_000


def joined_text(passages: Sequence[Passage]) -> str:
    return passages[0].text + "".join(_continuation(*pair) for pair in pairwise(passages))


def joined_metadata(metadata: dict[str, Any], passages: Sequence[Passage]) -> dict[str, Any]:
    """The pick's metadata, with places that reach from the first passage to the last."""
    if len(passages) == 1:
        return metadata
    joined, first, last = dict(metadata), passages[0], passages[-1]
    for start_key, end_key in _ENDS.items():
        starts = [_number(each, start_key) for each in passages]
        ends = [_number(each, end_key, start) for each, start in zip(passages, starts, strict=True)]
        if min(starts) >= 0:
            joined[start_key] = min(starts)
            if max(ends) > min(starts) or end_key in joined:
                joined[end_key] = max(ends)
    joined |= {key: first.metadata[key] for key in _OFFSETS if key in joined and key in first.metadata}
    if OFFSET_KEY in joined and (end := _number(last, OFFSET_KEY)) >= 0:
        is_one_node = all(each.metadata.get(SOURCE_KEY) == metadata.get(SOURCE_KEY) for each in passages)
        joined |= {END_KEY: end + len(last.text)} if is_one_node else {OFFSET_KEY: None, END_KEY: None}
    return joined


def _continuation(earlier: Passage, later: Passage) -> str:
    """What the later passage adds to the earlier one, with what parts them."""
    if _number(later, "row") != _number(earlier, "row"):  # Two records may say the same.
        return f"\n\n{later.text}"
    gap = _gap(earlier, later)
    if gap is not None and gap <= 0 and earlier.text.endswith(later.text[:-gap]):
        return later.text[-gap:]
    text, before = _without_repeated_heading(earlier.text, later.text), earlier.text.rstrip()
    last_line, first_line = _number(earlier, "end_line"), _number(later, "start_line")
    are_apart = 0 <= last_line < first_line or (gap is not None and gap > 0)
    if not are_apart and (overlap := _overlap(before, text.lstrip())):
        return text.lstrip()[overlap:].removeprefix(earlier.text[len(before) :])
    if 0 <= last_line == first_line - 1 or _go_on(earlier.text, text):
        return f"\n{text}"
    if gap == 1:  # Splitters cut between words only where they find no line's end.
        return ("\n" if "\n" in before + text else " ") + text
    return (" " if 0 <= last_line == first_line else "\n\n") + text


def _gap(earlier: Passage, later: Passage) -> int | None:
    """The characters between them in their source, if their offsets say so. An overlap is below 0."""
    for key in _OFFSETS:
        if 0 <= _number(earlier, key) < _number(later, key):
            return _number(later, key) - _number(earlier, key) - len(earlier.text)
    return None


def _without_repeated_heading(earlier: str, later: str) -> str:
    """Splitters repeat a title above each piece, and a caption and a header above each piece of a table."""
    lines = later.split("\n")
    above = earlier.split("\n")
    n_same = _n_same(above, takewhile(lambda line: not _FENCE.match(line), lines[:-1]))
    if not n_same and lines[0].startswith("# "):
        # After "# Guide > Setup", the line "# Guide > Use" becomes "## Use".
        path = lines[0].split(" > ")
        if depth := _n_same(above[0].split(" > "), path[:-1]):
            lines[0] = f"{'#' * (depth + 1)} {' > '.join(path[depth:])}"
    if n_same and not _go_on(earlier, lines[n_same]):
        n_same = min(n_same, len(split_heading(later)[0]))
    return "\n".join(lines[n_same:]).lstrip("\n")


def _n_same(first: Iterable[str], second: Iterable[str]) -> int:
    """The length of their common beginning."""
    return sum(takewhile(bool, map(eq, first, second)))


def _go_on(earlier: str, later: str) -> bool:
    """Whether one ends and the other starts within a table or a list."""
    return bool(_ROW_OR_ITEM.match(earlier.rpartition("\n")[2]) and _ROW_OR_ITEM.match(later))


def _overlap(earlier: str, later: str) -> int:
    """The length of the longest end of one text that starts the other, unless that may be chance."""
    at = max(0, len(earlier) - min(len(later), _LONGEST_OVERLAP)) - 1
    while later and (at := earlier.find(later[0], at + 1)) >= 0:
        if later.startswith(shared := earlier[at:]):
            is_whole_words = not earlier[at - 1 : at].strip() and not later[len(shared) :][:1].strip()
            is_cut_sentence = is_whole_words and (shared[0].islower() or " " in shared)
            # A script without spaces has about a word in every two characters.
            is_unspaced = sum(character >= "\u0e00" and character.isalpha() for character in shared) >= 4
            if (len(shared) >= _SURE_OVERLAP or is_cut_sentence or is_unspaced) and re.search(r"\w", shared):
                return len(shared)
    return 0


def _number(passage: Passage, key: str, otherwise: int = -1) -> int:
    value = passage.metadata.get(key)
    return value if type(value) is int else otherwise
