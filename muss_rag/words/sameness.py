"""Whether two texts are the same but for spacing, case, punctuation or a heading."""

import re

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices
from muss_rag._compiled import brief_kernel, kernel
from muss_rag.words.characters import composed, plain
from muss_rag.words.flags import HEADING, PART
from muss_rag.words.headings import split_heading

NO_TEXT = 0
_NOT_A_LETTER = re.compile(r"[\W_]+")
# A path, a file's name, or a field of the metadata that says where a text lies.
_WHEREABOUTS = re.compile(
    r"(?i)\S[/\\]\S+[/\\.]\w|\w\.[a-z]{2,4}$"
    r"|^[\w .-]*?(?<![a-z])(?:file|filename|path|source|url|page|row|line|chunk|date|id)(?![a-z])[\w .-]*:"
)
_ODD_FACTOR = 0x9E3779B97F4A7C15


@brief_kernel
def fingerprints(ids: Indices, flags: NDArray[np.uint16], offsets: Indices) -> NDArray[np.uint64]:
    """For each text of some `Terms`, a hash of its words in order: row 0 with its heading, row 1 without."""
    prints = np.zeros((2, len(offsets) - 1), np.uint64)
    for text in range(len(offsets) - 1):
        whole = body = np.uint64(NO_TEXT)
        for at in range(offsets[text], offsets[text + 1]):
            if not flags[at] & PART:
                whole = _mixed(whole, ids[at])
                if not flags[at] & HEADING:
                    body = _mixed(body, ids[at])
        prints[0, text], prints[1, text] = whole, body or whole
    return prints


@kernel
def _mixed(state: np.uint64, id: int) -> np.uint64:
    return ((state >> np.uint64(29)) ^ (state + np.uint64(id))) * np.uint64(_ODD_FACTOR)


@_mixed.in_numpy
def _mixed_in_python(state: np.uint64, id: int) -> np.uint64:
    return np.uint64(((int(state) >> 29) ^ (int(state) + int(id))) * _ODD_FACTOR % 2**64)


def letters(text: str) -> tuple[str, str]:
    """A text's letters and digits, with and without its heading. Unlike stems, they tell Adam from Adams."""
    whole = _letters(text)
    return whole, (_letters(split_heading(text)[1]) or whole) if "\n" in text else whole


def subject(text: str) -> str:
    """The letters of the lines of a text's heading that say what it is about."""
    return _letters(
        " ".join(line for line in split_heading(text)[0] if not _WHEREABOUTS.search(line.strip()))
    )


def _letters(text: str) -> str:
    return _NOT_A_LETTER.sub("", (text if text.isascii() else plain(composed(text))).casefold())
