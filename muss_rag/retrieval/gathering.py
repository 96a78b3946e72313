"""The pool of one query: the nearest passages, those that its words find, and none of their copies."""

from typing import NamedTuple

import numpy as np

from muss_rag._arrays import Indices
from muss_rag.retrieval import sizes
from muss_rag.retrieval.copies import Pool, without_copies
from muss_rag.retrieval.gain import Table, first_quality, new_table
from muss_rag.retrieval.hops import pointed_to, with_keywords
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.question import Question
from muss_rag.retrieval.relevance import ranked, rescored
from muss_rag.retrieval.signals.table import SUBJECT_NAMED, TITLE_NAMED
from muss_rag.retrieval.sizes import GROWTH, pool_size
from muss_rag.retrieval.source import Candidates, Source
from muss_rag.selection.greedy import Gain, greedy


class Found(NamedTuple):
    """The candidates, best first and zero vectors last, and the pool of those that compete."""

    ranking: Candidates
    n_nonzero: int
    pool: Pool
    size: int
    """How many the source was asked for."""
    is_all: bool
    """Whether asking for more would bring nothing."""
    settled: bool
    """False if the candidates were so full of copies that more would have helped."""
    question: Question | None
    """None where the words are not read."""
    table: Table | None = None
    """The pool's signals, where the words are read."""
    by_second_hop: frozenset[int] = frozenset()
    """The positions that joined the pool for the second hop."""


def gather(source: Source, size: int, options: CheckedOptions) -> Found:
    """Ask for candidates and set their copies aside, widening until the rest suffice."""
    while True:
        candidates, exhausted = source.nearest(size)
        question = Question.of(source, options)
        ranking, n_nonzero = _ranked(source, question, candidates, options)
        # By cosine, nothing better comes after a zero vector or a passage below the threshold.
        is_cut = n_nonzero < min(size, len(candidates.rows))
        is_all = exhausted or (is_cut and source.orders_by_cosine)
        pool = _pool(source, ranking.rows[:n_nonzero], options, is_all)
        settled = _suffices(pool.n_distinct, len(candidates.rows), options.k)
        if settled or is_all or (is_cut and pool.n_distinct >= options.k) or size >= source.widest:
            break
        size = min(GROWTH * size, source.widest)
    if options.reranker is not None and question is None and not source.clustered and len(ranking.rows):
        # With no stages to thin them out, the reranker reads every candidate.
        ranking, n_nonzero = ranked(rescored(source, ranking, options), options)
        pool = _pool(source, ranking.rows[:n_nonzero], options, is_all)
    return Found(ranking, n_nonzero, pool, size, is_all, settled, question)


def with_signals(found: Found, source: Source, options: CheckedOptions) -> Found:
    """The pool with what its best passages point to, along a chain of names, and with its table."""
    question, pool = found.question, found.pool
    if question is None or not len(pool.positions):
        return found
    wants_hops = source.has_keyword_search if options.second_hop is None else options.second_hop
    leads = found.ranking.rows[pool.positions[: sizes.LEADS if wants_hops and options.drops_copies else 0]]
    followed: set[int] = set()
    for _ in range(sizes.LONGEST_CHAIN - 1):
        if len(leads):
            found = _joined(found, pointed_to(source, question, leads), source, options)
        passages = found.ranking.take(found.pool.positions)
        table = new_table(source, question, passages, found.pool.unit, options)
        if not (source.has_keyword_search and options.drops_copies):
            break
        # This look ahead also tells the first two stages how much each passage may come to gain.
        ahead = greedy(
            table.geometry.unit, table.quality, sizes.LONGEST_CHAIN, Gain("novelty", 0.5, table=table)
        )
        followed.update(leads.tolist())
        is_named = np.maximum(table.values[TITLE_NAMED], table.values[SUBJECT_NAMED]) >= sizes.CLEARLY_NAMED
        named = [passages.rows[pick] for pick in ahead[:-1].tolist() if wants_hops and is_named[pick]]
        if not len(leads := np.array([row for row in named if row not in followed][:1], np.int64)):
            break
    return found._replace(table=table)


def _joined(found: Found, further: Candidates, source: Source, options: CheckedOptions) -> Found:
    """The ranking keeps its order, and has the further candidates after it."""
    ranking, n_nonzero, pool = found.ranking, found.n_nonzero, found.pool
    further, n_real = ranked(further, options)
    places = {row: at for at, row in enumerate(ranking.rows.tolist())}
    new = [at for at, row in enumerate(further.rows[:n_real].tolist()) if row not in places]
    reached = {places[row] for row in further.rows[:n_real].tolist() if row in places}
    joining = sorted(reached.difference(pool.positions.tolist(), pool.originals))
    if not new and not joining:
        return found
    ranking = ranking.inserting(n_nonzero, further.take(np.array(new, np.int64)))
    joining += range(n_nonzero, n_nonzero + len(new))
    positions = np.array([*pool.positions.tolist(), *joining])
    kept = without_copies(source, ranking.rows[positions], len(positions), options, found.is_all)
    originals, variants = (
        earlier | {int(positions[one]): int(positions[other]) for one, other in later.items()}
        for earlier, later in ((pool.originals, kept.originals), (pool.variants, kept.variants))
    )
    pool = Pool(positions[kept.positions], kept.unit, kept.n_distinct, originals, variants)
    by_second_hop = found.by_second_hop.union(joining)
    return found._replace(
        ranking=ranking, n_nonzero=n_nonzero + len(new), pool=pool, by_second_hop=by_second_hop
    )


def _ranked(
    source: Source, question: Question | None, nearest: Candidates, options: CheckedOptions
) -> tuple[Candidates, int]:
    """By the quality where the words are read, unless the source has scores of its own."""
    if question is None or nearest.scores is not None or not len(nearest.rows):
        return ranked(nearest, options)
    found = with_keywords(source, question, nearest, options.k)
    return ranked(found, options, first_quality(source, question, found, options))


def _suffices(n_distinct: int, n_candidates: int, k: int) -> bool:
    return n_distinct >= min(pool_size(k), max(min(k, n_candidates), n_candidates / 2))


def _pool(source: Source, rows: Indices, options: CheckedOptions, is_all: bool) -> Pool:
    if options.preset:  # Every passage competes, and its vector is read only if its cluster is chosen.
        return Pool(np.arange(len(rows)), np.empty((0, 0)), len(rows), {}, {})
    size = pool_size(options.k)
    if source.has_texts and options.reads_words(source.text):
        size = max(size, sizes.POOL)
    return without_copies(source, rows, size, options, is_all)
