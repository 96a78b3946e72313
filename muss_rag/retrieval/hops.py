"""Candidates that the query's vector misses: by its keywords, and by what the best passages point to."""

from math import log

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import brief_kernel
from muss_rag.retrieval import sizes
from muss_rag.retrieval.question import Question, number_of
from muss_rag.retrieval.source import NOTHING, Candidates, Source
from muss_rag.words import HEADING, PART, STOP, spellings


def with_keywords(source: Source, question: Question, nearest: Candidates, k: int) -> Candidates:
    """The nearest candidates, and the best by BM25 where the source can search its words."""
    if not source.has_keyword_search:
        return nearest
    size = max(sizes.BY_KEYWORDS, k, len(nearest.rows) // 3)
    return source.found_by_words(question.ids[None], question.idf[None], size, beside=nearest.rows)


def pointed_to(source: Source, question: Question, leads: Indices) -> Candidates:
    """For each lead, the passages that have its rarest terms."""
    if not source.has_keyword_search:
        return source.ask_again(_pointing_text(source, question, leads[:1]), sizes.FOUND_IN_A_STORE)
    terms = source.terms(leads)
    # A term that no other passage has leads nowhere.
    weights, heaviest = source.idf(terms.ids), log((source.n_passages + 1) / 2)
    ids, idf = _pointers(terms.ids, terms.flags, terms.offsets, weights, heaviest, question.ids)
    return source.found_by_words(ids, idf, sizes.FOUND_BY_A_HOP, beside=NOTHING)


@brief_kernel
def _pointers(
    ids: Indices,
    flags: NDArray[np.uint16],
    offsets: Indices,
    weights: Scores,
    heaviest: float,
    asked: Indices,
) -> tuple[Indices, Scores]:
    """For each text, the weightiest distinct terms that the query lacks, and their weights. Zeros fill up."""
    shape = (len(offsets) - 1, sizes.POINTERS)
    chosen, their_weights = np.zeros(shape, np.int64), np.zeros(shape)
    for text in range(len(offsets) - 1):
        best, best_weights = chosen[text], their_weights[text]
        for at in range(offsets[text], offsets[text + 1]):
            is_new = best_weights[-1] < weights[at] <= heaviest and not flags[at] & STOP
            for n in range(sizes.POINTERS if is_new else 0):
                is_new &= best[n] != ids[at]
            if is_new and number_of(asked, ids[at]) < 0:
                n = sizes.POINTERS - 1
                while n and best_weights[n - 1] < weights[at]:
                    best[n], best_weights[n], n = best[n - 1], best_weights[n - 1], n - 1
                best[n], best_weights[n] = ids[at], weights[at]
    return chosen, their_weights


def _pointing_text(source: Source, question: Question, lead: Indices) -> str:
    """The lead's words that are rarest among the candidates, and the query's words that it lacks."""
    [text], terms = source.embedded_texts(lead), source.terms(lead)
    words = terms.ids[terms.flags & (STOP | PART | HEADING) == 0]
    rarity = 1 / source.count_allowed(words, most=1 << 62)
    flags, offsets = np.zeros(len(words), np.uint16), np.array([0, len(words)])
    [pointers], _ = _pointers(words, flags, offsets, rarity, np.inf, question.ids)
    mentioned = dict.fromkeys(words[np.isin(words, pointers[: sizes.POINTERS // 2])].tolist())
    lacking = question.ids[(question.terms.flags & (STOP | PART) == 0) & ~np.isin(question.ids, terms.ids)]
    spelled = spellings(text) | spellings(question.text)
    return " ".join(spelled[id] for id in [*mentioned, *lacking.tolist()] if id in spelled) or text
