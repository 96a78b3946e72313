"""How relevant candidates are to a query: by cosine, by their given scores, or by a cross-encoder."""

import numpy as np

from muss_rag._arrays import Indices, Scores
from muss_rag.embedding import resolve_reranker
from muss_rag.retrieval.novelty import standardised
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.source import ZERO_VECTOR_SCORE, Candidates, Source


def ranked(found: Candidates, options: CheckedOptions, by: Scores | None = None) -> tuple[Candidates, int]:
    """Those that pass the threshold, best first, and how many of them come before the zero vectors."""
    order = (-(found.relevance if by is None else by)).argsort(kind="stable")
    if options.score_threshold is not None:
        order = order[found.reported_cosines[order] >= options.score_threshold]
    ranking = found.take(order)
    if not len(order) or ranking.cosines[ranking.cosines.argmin()] != ZERO_VECTOR_SCORE:
        return ranking, len(ranking.rows)
    is_zero = ranking.cosines == ZERO_VECTOR_SCORE
    return ranking.take(is_zero.argsort(kind="stable")), len(is_zero) - int(is_zero.sum())


def rescored(source: Source, candidates: Candidates, options: CheckedOptions) -> Candidates:
    """The reranker's opinion, averaged with the first: the two make different mistakes."""
    second = second_opinion(source, candidates.rows, options)
    first = candidates.reported_cosines if candidates.scores is None else candidates.scores
    return candidates._replace(scores=(standardised(first) + standardised(second)) / 2)


def second_opinion(source: Source, rows: Indices, options: CheckedOptions) -> Scores:
    assert options.reranker is not None
    return resolve_reranker(options.reranker)(source.text or "", source.texts(rows)).astype(np.float64)
