"""The gain of a passage: a weighted sum of the signals. It is written here and nowhere else."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag._compiled import brief_kernel, kernel
from muss_rag.retrieval import sizes
from muss_rag.retrieval.novelty import standardised
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.question import NO_IDF, AskedTerms, Question
from muss_rag.retrieval.signals import table
from muss_rag.retrieval.signals.documents import compare_places, measure_documents
from muss_rag.retrieval.signals.links import OVERLAPS, Links, compare, measure_links, new_links
from muss_rag.retrieval.signals.vectors import Geometry, compare_vectors, measure_vectors
from muss_rag.retrieval.signals.vocabulary import Vocabulary, number_terms
from muss_rag.retrieval.signals.words import Matches, measure_what_is_lacking, measure_words
from muss_rag.retrieval.source import Candidates, Source
from muss_rag.words.pieces import NO_PIECES, Pieces, count_pieces

Values = NDArray[np.float32]
# The arrays of some passages' `Terms`.
Read = tuple[Indices, NDArray[np.uint16], Indices]

# The rows of `Table.standing`, for the latest step at which a passage was open: its gain, the logarithm of
# its chance in a softmax over the gains, and the highest such logarithm at any step.
GAIN, CHANCE, BEST_CHANCE = range(3)
# The entries of `Table.state`: how many are picked, what the latest pick's links count, and how far a pick
# has the query's subject.
_N_PICKS, _STRENGTH, _HAS_SUBJECT = range(3)
_N_SIGNALS = len(table.SIGNALS)


class Table(NamedTuple):
    """A pool's signals: `values` has a row for each, and a column for each passage.

    `weights` are the options' own, times the `scales` that λ and any given scores put on them.
    """

    values: Values
    weights: Values
    scales: Values
    geometry: Geometry
    matches: Matches
    links: Links
    places: Indices
    is_open: NDArray[np.bool_]
    standing: Scores
    state: Scores

    @property
    def quality(self) -> Scores:
        return weighted(self.values, self.weights, table.N_OWN)

    def replay(self, picks: Indices) -> Iterator[Values]:
        """The signals as they stand before each of these picks. Each array is overwritten by the next."""
        for previous in [-1, *picks.tolist()][: len(picks)]:
            gains_after(self, previous)
            yield self.values


@brief_kernel
def weighted(values: Values, weights: Values, n_signals: int) -> Scores:
    gains = np.zeros(values.shape[1])
    for signal in range(n_signals):
        for i in range(len(gains)):
            gains[i] += weights[signal] * values[signal, i]
    return gains


@weighted.in_numpy
def _weighted_in_numpy(values: Values, weights: Values, n_signals: int) -> Scores:
    return (weights[:n_signals, None] * values[:n_signals]).sum(axis=0, dtype=np.float64)


@kernel
def gains_after(pool: Table, pick: int) -> Scores:
    """Each passage's gain, now that `pick` has joined the picks. -1 starts a new selection."""
    values, weights, _, geometry, matches, links, places, is_open, standing, state = pool
    n = len(is_open)
    if pick < 0:
        for i in range(n):
            is_open[i], standing[BEST_CHANCE, i] = True, -np.inf
            for signal in range(table.N_OWN, len(values)):
                values[signal, i] = 0
        state[_N_PICKS] = 0
    else:
        is_first = state[_N_PICKS] == 0
        is_open[pick], state[_N_PICKS] = False, state[_N_PICKS] + 1
        has_subject = min(2 * values[table.RAREST, pick], 1.0) ** 2
        if is_first or has_subject > state[_HAS_SUBJECT] + 0.25:  # An earlier pick only echoed the wording.
            state[_STRENGTH], state[_HAS_SUBJECT] = 1.0, has_subject
        else:
            state[_STRENGTH] = _fade(values, pick, state[_STRENGTH])
        findings = compare(links, matches, pick, int(state[_N_PICKS]) - 1)
        compare_vectors(geometry, pick, is_first, matches.brevity, findings, values)
        measure_links(findings, state[_STRENGTH], matches.coverage[pick], state[_HAS_SUBJECT], values)
        compare_places(places, pick, state[_STRENGTH], findings[OVERLAPS], values)
        measure_what_is_lacking(matches, is_open, values)

    gains, highest, total = weighted(values, weights, len(values)), -np.inf, 0.0
    for i in range(n):
        highest = max(highest, gains[i]) if is_open[i] else highest
    for i in range(n):
        total += np.exp(gains[i] - highest) if is_open[i] else 0.0
    offset = highest + np.log(total)
    for i in range(n):
        if is_open[i]:
            standing[GAIN, i], standing[CHANCE, i] = gains[i], gains[i] - offset
            standing[BEST_CHANCE, i] = max(standing[BEST_CHANCE, i], gains[i] - offset)
    return gains


Table.gains_after = gains_after  # type: ignore[attr-defined]


@kernel
def _fade(values: Values, pick: int, strength: float) -> float:
    """What this pick's links count. If it was named, the chain goes on, and the other links fade instead."""
    named = max(values[table.TITLE_NAMED, pick], values[table.SUBJECT_NAMED, pick])
    fading = (1 - sizes.FADING) * min(named / sizes.CLEARLY_NAMED, 1.0)
    for signal in range(table.TITLE_NAMED, table.ADJACENT + 1):
        for i in range(values.shape[1]):
            values[signal, i] *= 1 - fading
    return strength * (sizes.FADING + fading)


def weights_of(given: Mapping[str, float] | None) -> Values:
    """The shipped weights, with these laid over them."""
    return np.fromiter((table.SHIPPED | dict(given or ())).values(), np.float32, _N_SIGNALS)


@lru_cache(maxsize=64)
def _scales(lambda_mult: float) -> Values:
    """The weights hold at λ = 0.5. Towards 1 only the quality is left, and towards 0 the overlap rules."""
    by_kind = {
        table.OWN: 1.0,
        table.LINK: min(2 * (1 - lambda_mult), 1.0),
        table.OVERLAP: (1 - lambda_mult) / max(lambda_mult, 1e-3),
    }
    return np.array([by_kind[signal.kind] for signal in table.SIGNALS], np.float32)


def first_quality(source: Source, question: Question, found: Candidates, options: CheckedOptions) -> Scores:
    """Which candidates compete is settled without the signals that need their texts or their documents."""
    terms, unit = source.terms(found.rows), np.empty((len(found.rows), 0), np.float32)
    read = (terms.ids, terms.flags, terms.offsets)
    return _first_quality(
        question.terms, question.idf, found.cosines, unit, read, NO_PIECES, weights_of(options.weights)
    )


def new_table(
    source: Source, question: Question, pool: Candidates, unit: Vectors, options: CheckedOptions
) -> Table:
    terms, places, n = source.terms(pool.rows), source.places(pool.rows), len(pool.rows)
    read, pieces = (
        (terms.ids, terms.flags, terms.offsets),
        count_pieces(question.text, *source.utf8(pool.rows)),
    )
    values, geometry, matches, vocabulary = _measure(
        question.terms, question.idf, pool.cosines, unit.astype(np.float32, copy=False), read, pieces, places
    )
    corpus = (
        (source.n_having(vocabulary.ids), source.n_passages) if source.has_keyword_search else (NO_IDF, n)
    )
    links = new_links(vocabulary, terms.flags, terms.offsets, *corpus)
    # The paper's criteria take only the quality from the table.
    scales = _scales(options.lambda_mult if options.criterion == "novelty" else 1.0).copy()
    weights, progress = (
        weights_of(options.weights) * scales,
        (np.ones(n, bool), np.zeros((3, n)), np.zeros(3)),
    )
    made = Table(values, weights, scales, geometry, matches, links, places, *progress)
    if pool.scores is not None:
        rescore(made, np.arange(n), pool.scores, share=1.0)
    return made


def rescore(pool: Table, positions: Indices, scores: Scores, share: float) -> None:
    """Let scores, on any scale, take a share of the place of some passages' own signals."""
    quality = pool.quality[positions]
    for factors in pool.weights, pool.scales:
        factors[: table.SCORE] *= 1 - share
    pool.values[table.SCORE] *= 1 - share
    scaled = quality.mean() + max(float(quality.std()), 1.0) * standardised(scores)
    pool.values[table.SCORE, positions] += share * scaled


@kernel
def _own_signals(
    asked: AskedTerms, idf: Scores, cosines: Scores, unit: Vectors, read: Read, pieces: Pieces
) -> tuple[Values, Geometry, Matches]:
    values = np.zeros((_N_SIGNALS, len(cosines)), np.float32)
    geometry = measure_vectors(cosines, unit, values)
    return values, geometry, measure_words(asked, *read, geometry.relatedness, idf, pieces, values)


@kernel
def _first_quality(
    asked: AskedTerms,
    idf: Scores,
    cosines: Scores,
    unit: Vectors,
    read: Read,
    pieces: Pieces,
    weights: Values,
) -> Scores:
    return weighted(_own_signals(asked, idf, cosines, unit, read, pieces)[0], weights, table.N_OWN)


@kernel
def _measure(
    asked: AskedTerms,
    idf: Scores,
    cosines: Scores,
    unit: Vectors,
    read: Read,
    pieces: Pieces,
    places: Indices,
) -> tuple[Values, Geometry, Matches, Vocabulary]:
    values, geometry, matches = _own_signals(asked, idf, cosines, unit, read, pieces)
    measure_documents(places, values)
    return values, geometry, matches, number_terms(*read, asked.ids)
