"""Queries as people mistype them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from random import Random

# A slip in a shorter word mostly makes another word, which not even a reader could tell from the right one.
FEWEST_LETTERS = 5

_WORD = re.compile(r"\b[^\W\d_]{2,}\b")
_KEY_ROWS = ("qwertyuiop", "asdfghjkl", "zxcvbnm")
_NEXT_KEY = {key: beside for row in _KEY_ROWS for key, beside in pairwise(row + row[-2])}


def word_counts(passages: Iterable[str]) -> Counter[str]:
    """How many passages have each word, in lower case."""
    return Counter(word for passage in passages for word in set(_WORD.findall(passage.lower())))


def with_typo(query: str, counts: Mapping[str, int]) -> str:
    """The query with one slip in its rarest word, the same slip each time.

    Words that some passage has go first, and of those the ones of `FEWEST_LETTERS` or more.
    """

    def precedence(word: re.Match[str]) -> tuple[bool, bool, int]:
        count = counts.get(word[0].lower(), 0)
        return not count, len(word[0]) < FEWEST_LETTERS, count

    if not (rarest := min(_WORD.finditer(query), key=precedence, default=None)):
        return query
    slipped = _slipped(rarest[0], Random(query.encode(errors="replace")))
    return query[: rarest.start()] + slipped + query[rarest.end() :]


def _slipped(word: str, random: Random) -> str:
    """A letter is dropped, doubled, swapped with the next one, or replaced by the key beside it."""
    place = random.randrange(len(word))
    before, letter, after = word[:place], word[place], word[place + 1 :]
    slips = [
        before + after,
        before + letter + letter + after,
        before + after[:1] + letter + after[1:],
        before + _NEXT_KEY.get(letter.lower(), letter) + after,
    ]
    return random.choice([slip for slip in slips if slip.lower() != word.lower()])
