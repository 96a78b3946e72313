"""From a query to its picks: the same steps for an index, a live store and a given list."""

import warnings
from typing import NamedTuple

import numpy as np

from muss_rag._arrays import Indices, Scores
from muss_rag.errors import InputError
from muss_rag.retrieval import confidence
from muss_rag.retrieval.filling import filled_up, with_variants, with_what_fits
from muss_rag.retrieval.gathering import Found, gather, with_signals
from muss_rag.retrieval.limiter import Limiter
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.sizes import GROWTH
from muss_rag.retrieval.source import NOTHING, Candidates, Source
from muss_rag.retrieval.stages import select_from_pool


class Trace(NamedTuple):
    """What was found, and the positions in its ranking that reached the last stage and that were picked."""

    found: Found
    sent: Indices
    picks: Indices
    columns: Indices
    """The places in the pool's table of the picks that its gain chose, which come first."""

    @property
    def picked(self) -> Candidates:
        return self.found.ranking.take(self.picks)

    @property
    def confidences(self) -> Scores:
        """One for each pick. A copy of an earlier one adds nothing."""
        found = self.found
        result = confidence.confidences(found.ranking.cosines, self.picks, found.table, self.columns)
        if found.pool.originals:
            result[
                np.logical_or.accumulate([pick in found.pool.originals for pick in self.picks.tolist()])
            ] = 0
        return result


def retrieve(source: Source, options: CheckedOptions) -> Trace:
    """Gather candidates, select among them, and fill up k. Only a limit can send it round again."""
    _check_words(source, options)
    size = source.first_size(options)
    while True:
        found = with_signals(gather(source, size, options), source, options)
        ranking, pool, limiter = (
            found.ranking,
            found.pool,
            Limiter(source, options) if options.has_limits else None,
        )
        sent, columns = select_from_pool(source, found, limiter, options)
        sent, picks = pool.positions[sent], pool.positions[columns]
        if pool.variants and options.lambda_mult >= 0.5 and found.question is None:
            picks = with_variants(picks, ranking, pool, limiter)
        if limiter is None:
            break
        picks = with_what_fits(picks, source, ranking.rows[: found.n_nonzero], limiter, options)
        if found.size >= source.deepest or not limiter.is_worth_widening(
            ranking.rows[picks], len(ranking.rows)
        ):
            break
        if not source.pass_over(limiter.full_groups(ranking.rows[picks])) and found.is_all:
            break
        size = min(GROWTH * found.size, source.deepest)
    picks = filled_up(picks, ranking.rows, pool, found.n_nonzero, limiter, options)
    trace = Trace(
        found, sent, picks, columns if found.table is not None and options.criterion == "novelty" else NOTHING
    )
    if options.min_confidence:
        n_kept = np.count_nonzero(trace.confidences >= options.min_confidence)
        return trace._replace(picks=picks[:n_kept], columns=trace.columns[:n_kept])
    return trace


def _check_words(source: Source, options: CheckedOptions) -> None:
    if source.text is None and (options.hybrid or options.reranker is not None):
        raise InputError(
            "hybrid and reranker need the query's words, also where the index's defaults turn them on. "
            "Pass text= to search_by_vector, or turn them off with hybrid=False and reranker=None."
        )
    if options.second_hop and not (options.reads_words(source.text) and options.drops_copies):
        warnings.warn(
            "second_hop has no effect without the query's words, or with hybrid=False, lambda_mult=1 or "
            "the paper's criteria.",
            stacklevel=1,
        )
    if (options.spelling or options.asks_for_weights) and not (
        source.has_texts and options.reads_words(source.text)
    ):
        warnings.warn(
            f"{'spelling' if options.spelling else 'weights'} has no effect without the query's words, "
            "or with hybrid=False. With lambda_mult=1 or the paper's criteria, pass hybrid=True.",
            stacklevel=1,
        )
    if options.length_function is not None and options.max_tokens is None:
        warnings.warn("length_function has no effect without max_tokens.", stacklevel=1)
