"""What takes the places that the selection left empty. Picks are positions in the ranking."""

import numpy as np

from muss_rag._arrays import Indices
from muss_rag.retrieval.copies import Pool, without_copies
from muss_rag.retrieval.limiter import Limiter
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.sizes import pool_size
from muss_rag.retrieval.source import Candidates, Source


def with_variants(picks: Indices, ranking: Candidates, pool: Pool, limiter: Limiter | None) -> Indices:
    """By vectors alone, variants do not compete. Each replaces a pick less than half as near the query."""
    for variant in pool.variants:
        unrelated = np.flatnonzero(ranking.cosines[picks[1:]] < ranking.cosines[variant] / 2) + 1
        if not len(unrelated) or ranking.cosines[variant] <= 0:
            break
        others = np.delete(picks, unrelated[-1])
        if limiter is None or len(limiter.fitting(ranking.rows[others], ranking.rows[[variant]])):
            picks = np.insert(others, unrelated[0], variant)
    return picks


def with_what_fits(
    picks: Indices, source: Source, rows: Indices, limiter: Limiter, options: CheckedOptions
) -> Indices:
    """Where the limits used up the pool, the best of the other `rows` that fit and repeat no pick."""
    rest = np.delete(np.arange(len(rows)), picks)
    while len(picks) < options.k and len(rest := rest[limiter.fitting(rows[picks], rows[rest])]):
        order = np.concatenate([picks, rest])
        pool = without_copies(source, rows[order], len(picks) + pool_size(options.k), options, is_all=False)
        distinct = order[pool.positions[pool.positions >= len(picks)]]
        joining = distinct[limiter.first_fit(rows[picks], rows[distinct])]
        if not len(joining):
            break
        picks, rest = np.concatenate([picks, joining]), np.setdiff1d(rest, distinct)
    return picks


def filled_up(
    picks: Indices,
    rows: Indices,
    pool: Pool,
    n_nonzero: int,
    limiter: Limiter | None,
    options: CheckedOptions,
) -> Indices:
    """When the distinct passages run out, variants, then copies, then zero vectors make up the k."""
    if len(picks) >= min(options.k, len(rows)):
        return picks
    lateness = np.zeros(len(rows), np.int8)
    lateness[list(pool.originals)], lateness[n_nonzero:] = 1, 2
    rest = lateness.argsort(kind="stable")
    rest = rest[~np.isin(rest, picks)]
    if limiter is None:
        return np.concatenate([picks, rest[: options.k - len(picks)]])
    if options.max_tokens is not None and options.drops_copies:
        # k is an upper bound then, and a copy would only cost tokens.
        rest = rest[lateness[rest] != 1]
    return np.concatenate([picks, rest[limiter.first_fit(rows[picks], rows[rest])]])
