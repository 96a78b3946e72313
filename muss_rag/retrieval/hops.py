"""Candidates that the query's vector misses: by its keywords, and by what the best passages point to."""

from itertools import pairwise
from math import log

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import brief_kernel
from muss_rag.retrieval import sizes
from muss_rag.retrieval.question import Question, number_of
from muss_rag.retrieval.source import Candidates, Source
from muss_rag.selection.kernels import highest
from muss_rag.words import HEADING, PART, STOP, spellings


def with_keywords(source: Source, question: Question, nearest: Candidates, k: int) -> Candidates:
    """The nearest candidates, and the best by BM25 where the source can search its words."""
    if not source.has_keyword_search:
        return nearest
    size = max(sizes.BY_KEYWORDS, k, len(nearest.rows) // 3)
    rows = source.best_by_words(question.ids, question.idf, size)
    return source.candidates(np.array([*{*nearest.rows.tolist(), *rows.tolist()}]))


def pointed_to(source: Source, question: Question, leads: Indices) -> Candidates:
    """For each lead, the passages that have its rarest terms."""
    if not source.has_keyword_search:
        return source.ask_again(_pointing_text(source, question, leads[:1]), sizes.FOUND_IN_A_STORE)
    terms, rows = source.terms(leads), set[int]()
    weights = source.idf(terms.ids)
    # A term that no other passage has leads nowhere.
    weights[weights > log((source.n_passages + 1) / 2)] = 0
    for start, stop in pairwise(terms.offsets.tolist()):
        own = slice(start, stop)
        ids, idf = _pointers(terms.ids[own], terms.flags[own], weights[own], question.ids)
        rows.update(source.best_by_words(ids, idf, sizes.FOUND_BY_A_HOP).tolist())
    return source.candidates(np.array([*rows], np.int64))


@brief_kernel
def _pointers(
    ids: Indices, flags: NDArray[np.uint16], weights: Scores, asked: Indices
) -> tuple[Indices, Scores]:
    """The weightiest distinct terms that the query does not have, and their weights."""
    merits = np.full(len(ids), -np.inf)
    for at in range(len(ids)):
        if weights[at] > 0 and not flags[at] & STOP and number_of(asked, ids[at]) < 0:
            merits[at] = weights[at]
    chosen, their_weights = np.zeros(sizes.POINTERS, np.int64), np.zeros(sizes.POINTERS)
    for n in range(sizes.POINTERS):
        best = highest(merits)
        if best < 0:
            return chosen[:n], their_weights[:n]
        chosen[n], their_weights[n] = ids[best], weights[best]
        for at in range(len(ids)):
            merits[at] = -np.inf if ids[at] == ids[best] else merits[at]
    return chosen, their_weights


def _pointing_text(source: Source, question: Question, lead: Indices) -> str:
    """The lead's words that are rarest among the candidates, and the query's words that it lacks."""
    [text], terms = source.embedded_texts(lead), source.terms(lead)
    words = terms.ids[terms.flags & (STOP | PART | HEADING) == 0]
    rarity = 1 / source.count_allowed(words, most=1 << 62)
    pointers, _ = _pointers(words, np.zeros(len(words), np.uint16), rarity, question.ids)
    mentioned = dict.fromkeys(words[np.isin(words, pointers[: sizes.POINTERS // 2])].tolist())
    lacking = question.ids[(question.terms.flags & (STOP | PART) == 0) & ~np.isin(question.ids, terms.ids)]
    spelled = spellings(text) | spellings(question.text)
    return " ".join(spelled[id] for id in [*mentioned, *lacking.tolist()] if id in spelled) or text
