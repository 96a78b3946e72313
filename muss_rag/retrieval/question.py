"""The query's terms."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import kernel
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.source import Source
from muss_rag.retrieval.spelling import corrected, corrections
from muss_rag.words import CODE, OPENS, STOP, SYMBOL, analyse
from muss_rag.words.lexicon import MONTHS

NO_IDF: Scores = np.empty(0)
_LETTERS = frozenset(analyse(["a i"]).ids.tolist())
_CONJUNCTIONS = frozenset(
    analyse(["and or vs versus und oder et ou y e en och og и или 和 与 と"]).ids.tolist()
)
_MONTH = rf"(?P<month>{'|'.join(month[:3] for month in MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>[0-3]?[0-9])(?:st|nd|rd|th|\.)?", r"(?P<year>[12][0-9]{3})"
_HAS_YEAR = re.compile(_YEAR)
_DATES = [
    re.compile(rf"\b{one} (?:of )?{other},? {_YEAR}\b") for one, other in ((_DAY, _MONTH), (_MONTH, _DAY))
]


class AskedTerms(NamedTuple):
    """The terms to look for, by ascending id. Each array has an entry for each of them."""

    ids: Indices
    flags: Indices
    """Those that all its occurrences in the query share, and CODE if one has it."""
    follows: Indices
    """The id of the term before it in the query."""
    clauses: Indices
    """Which part of the query has it, or -1 for several. A conjunction or a sentence's end parts them."""


class Question(NamedTuple):
    """A query as it is read: `text` has the `corrections` of its slips."""

    text: str
    terms: AskedTerms
    corrections: dict[str, str]
    idf: Scores
    """Of each term in the whole corpus. It is empty where only the candidates are known."""

    @property
    def ids(self) -> Indices:
        return self.terms.ids

    @classmethod
    def of(cls, source: Source, options: CheckedOptions) -> "Question | None":
        """None where the words are not read."""
        if source.text is None or not (source.has_texts and options.reads_words(source.text)):
            return None
        text, terms = source.text, _asked_terms(source.text)
        may_have_slips = options.corrects(text) and 0 in source.count_allowed(terms.ids, most=1).tolist()
        if found := corrections(source, text) if may_have_slips else {}:
            terms = _asked_terms(text := corrected(text, found))
        return cls(text, terms, found, source.idf(terms.ids) if source.has_keyword_search else NO_IDF)


def _asked_terms(text: str) -> AskedTerms:
    """Stop words count where there is nothing else, and a letter after a word, as in "Plan A"."""
    terms = analyse([_with_iso_dates(text.lower())])
    kept: list[tuple[int, int, int]] = []
    clause, is_after_word = 0, False
    for id, flags in zip(terms.ids.tolist(), terms.flags.tolist(), strict=True):
        if kept and kept[-1][2] == clause and (flags & OPENS or id in _CONJUNCTIONS):
            clause += 1
        if not flags & STOP or (is_after_word and id in _LETTERS):
            kept.append((id, flags, clause))
        is_after_word = not flags & STOP
    if not kept:
        kept = [(id, STOP, 0) for id in terms.ids[terms.flags & SYMBOL == 0].tolist()]
    ids = sorted({id for id, _, _ in kept})
    numbers = {id: number for number, id in enumerate(ids)}
    shared, follows, clauses = [~CODE] * len(ids), [-1] * len(ids), [-2] * len(ids)
    for (previous, _, _), (id, flags, clause) in pairwise([(-1, 0, 0), *kept]):
        number = numbers[id]
        shared[number] = shared[number] & (flags | CODE) | flags & CODE
        follows[number], clauses[number] = previous, clause if clauses[number] in (-2, clause) else -1
    return AskedTerms(*np.array([ids, shared, follows, clauses], np.int64))


def _with_iso_dates(text: str) -> str:
    """A date in words also matches as a whole, where a passage writes it as 2025-03-07."""
    if not _HAS_YEAR.search(text):
        return text
    months = [month[:3] for month in MONTHS]
    dates = (
        f"{date['year']}-{months.index(date['month']) + 1:02}-{int(date['day']):02}"
        for pattern in _DATES
        for date in pattern.finditer(text)
    )
    return " ".join([text, *dates])


@kernel
def number_of(ids: Indices, id: int) -> int:
    """Where an id stands among ascending ones, or -1."""
    low, high = 0, len(ids)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ids[middle] < id else (low, middle)
    return low if low < len(ids) and ids[low] == id else -1
