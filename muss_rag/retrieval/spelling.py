"""Slips: a query's word that no passage has is read as the commonest one, an edit away, that some have."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from unicodedata import category

import numpy as np

from muss_rag._arrays import Indices
from muss_rag.retrieval.sizes import LONGEST_MISSPELT, SHORTEST_MISSPELT
from muss_rag.retrieval.source import Source
from muss_rag.words import lexicon
from muss_rag.words.characters import UNSPACED_RUN, folded
from muss_rag.words.tokens import word_ids, word_terms

# Accents may be written apart, and the vowel signs of Hebrew, Arabic and the Indian scripts always are.
_MARKS = "".join(mark for mark in map(chr, range(0x300, 0xE00)) if category(mark)[0] == "M")
_LETTER = rf"(?:[^\W\d_]|[{_MARKS}])"
# Letters alone: nothing that belongs to a code, a flag, a path, a call, a dotted name or a "n't".
_WORD = re.compile(
    rf"(?<![\w{_MARKS}./\\@`#$-]){_LETTER}{{{SHORTEST_MISSPELT},{LONGEST_MISSPELT}}}"
    rf"(?![\w{_MARKS}@/\\(`]|[-.:]\w|['’][tT]\b)"
)
_LETTERS, _ASCII_LETTERS = re.compile(f"{_LETTER}+"), re.compile("[a-z]+")
# A term is a stem, so passages are read to see which of its words they have: first a few, then more.
_PASSAGES_READ = (8, 500)


def corrections(source: Source, text: str) -> dict[str, str]:
    """Each misspelt word as the text has it, and as a passage that may be returned spells it."""
    words = [word for word in dict.fromkeys(_WORD.findall(text)) if _may_be_misspelt(word, text)]
    if not words:
        return {}
    is_known = source.count_allowed(word_ids(map(folded, words)), most=1).tolist()
    found = {word: _near_word(source, word) for word, known in zip(words, is_known, strict=True) if not known}
    return {word: near for word, near in found.items() if near}


def corrected(text: str, found: dict[str, str]) -> str:
    return _WORD.sub(lambda word: found.get(word[0], word[0]), text) if found else text


def _may_be_misspelt(word: str, text: str) -> bool:
    """Capitals inside a word make it a code, unless a query of several words is all in capitals."""
    is_shouted = text.isupper() and " " in text.strip()
    is_code, key = word[1:] != word[1:].lower() and not is_shouted, folded(word)
    return (
        not is_code
        and len(key) >= SHORTEST_MISSPELT
        and key not in lexicon.FLAGS
        and key not in lexicon.NEGATED_VERBS
        and (word.isascii() or not UNSPACED_RUN.search(word))
    )


def _near_word(source: Source, word: str) -> str | None:
    """Failing a near word, its plural or singular will do."""
    edits, ids = _edits(folded(word))
    counts = source.count_allowed(ids, most=1 << 62)
    # A word that the embedder's vocabulary has whole is no slip: a horse is not to become a house.
    if not counts.any() or source.count_tokens(word.lower()) == 1:
        return None
    in_other_number = None
    for at in (-counts).argsort(kind="stable")[: np.count_nonzero(counts)].tolist():
        term = int(ids[at])
        forms = {edit for edit, id in edits.items() if id == term}
        others = {other for form in forms for other in (f"{form}s", form.removesuffix("s"))}
        for key, spelling in _words_beside(source, term, counts[at], forms | others):
            if key in forms:
                return spelling
            in_other_number = in_other_number or spelling
    return in_other_number


def _words_beside(source: Source, term: int, n_having: float, wanted: set[str]) -> Iterator[tuple[str, str]]:
    """The wanted words in the passages that have a term: folded, and as they are spelt there."""
    for size in _PASSAGES_READ:
        for text in map(str.lower, source.embedded_texts(source.having(term, size))):
            if not text.isascii():
                words = dict.fromkeys(_LETTERS.findall(text))
                yield from ((key, word) for word in words if (key := folded(word)) in wanted)
            elif any(word in text for word in wanted):
                yield from (
                    (word, word) for word in sorted(wanted.intersection(_ASCII_LETTERS.findall(text)))
                )
        if n_having <= size:
            return


@lru_cache(maxsize=256)
def _edits(word: str) -> tuple[dict[str, int], Indices]:
    """The term of each word with one letter dropped, added, replaced or swapped, and the distinct terms."""
    edits = set()
    for at in range(len(word) + 1):
        head, tail = word[:at], word[at:]
        edits |= {head + tail[1:], head + tail[1:2] + tail[:1] + tail[2:]}
        edits.update(
            [head + letter + rest for letter in _alphabet(ord(max(word)) >> 7) for rest in (tail, tail[1:])]
        )
    listed = list(edits)
    ids = dict(zip(listed, word_ids(listed).tolist(), strict=True))
    # The common words have terms of their own. Without them, "thier" would be read as "tier".
    ids.update((common, word_terms(common)[0][1]) for common in edits & lexicon.FLAGS.keys())
    return ids, np.unique([*ids.values()])


@cache
def _alphabet(block: int) -> list[str]:
    """The plain lower-case letters and vowel signs among 128 code points, which is about one alphabet."""
    letters = map(chr, range(block << 7, block + 1 << 7))
    return [letter for letter in letters if _LETTERS.match(letter) and folded(letter) == letter]
