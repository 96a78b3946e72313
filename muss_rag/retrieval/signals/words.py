"""The signals that find the query's words in a passage.

A term's share of the query goes by its idf. The shares of all terms, found or not, add up to the square root
of their number, since a longer query has more to say through its words.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import kernel
from muss_rag.retrieval import sizes
from muss_rag.retrieval.question import AskedTerms, number_of
from muss_rag.retrieval.signals import table
from muss_rag.words import CODE, HEADING, PART, STOP
from muss_rag.words.pieces import Pieces
from muss_rag.words.scoring import K1, B

Counts = NDArray[np.float32]
Numbers = NDArray[np.int32]
# This brings `disagreement` to about the size of `keywords`, so that the fit holds both back alike.
_PER_CORRELATION = 5.0


class Matches(NamedTuple):
    counts: Counts
    """How often each passage (a column) has each of the query's terms (a row)."""
    shares: Scores
    """Of each term. They add up to 1."""
    clauses: Indices
    coverage: Scores
    """Of each passage: the shares of the terms that it has."""
    n_words: int
    brevity: float
    """One over the square root of the passages' mean length."""


@kernel
def measure_words(
    asked: AskedTerms,
    ids: Indices,
    flags: NDArray[np.uint16],
    offsets: Indices,
    relatedness: Counts,
    corpus_idf: Scores,
    pieces: Pieces,
    values: Scores,
) -> Matches:
    """`corpus_idf` is empty where only the candidates are known."""
    n, n_terms, n_words = len(offsets) - 1, len(asked.ids), 0
    for flag in asked.flags:
        n_words += 0 if flag & (PART | STOP) else 1
    counts, in_heading, lengths, found, places, bounds = _find(asked, n_words, ids, flags, offsets)
    # A word whose pieces a passage mostly has stands there in another form, which counts half.
    for word in range(len(pieces.word_ids)):
        term = number_of(asked.ids, pieces.word_ids[word])
        for i in range(n if term >= 0 else 0):
            if counts[term, i] == 0 and pieces.word_shares[word, i] >= sizes.SAME_WORD:
                counts[term, i] = 0.5

    mean_length, damping = 0.0, np.empty(n, np.float32)
    for i in range(n):
        mean_length += lengths[i] / n
    mean_length = max(mean_length, 1.0)
    for i in range(n):
        damping[i] = K1 * (1 - B + B * lengths[i] / mean_length)

    # A term weighs by how well it tells the related candidates apart, so that a wording which they all echo
    # counts little, whatever else is in the pool. Only the keywords go by the corpus.
    n_having, idf = _rarities(counts, relatedness)
    in_corpus, rarities, rarest = np.zeros(n_terms), 0.0, 0.0
    for value in corpus_idf:
        rarest = max(rarest, value)
    for term in range(n_terms):
        # Another way of writing a word, or a letter after it, is not missed where no passage has it.
        is_counted = n_having[term] > 0 or not asked.flags[term] & (PART | STOP)
        idf[term] *= is_counted
        in_corpus[term] = idf[term]
        if len(corpus_idf) and is_counted:  # The corpus counts the A of "Plan A" as the article.
            in_corpus[term] = rarest if asked.flags[term] & STOP else corpus_idf[term]
        rarities += is_counted / max(n_having[term], 1)
    shares, scale = _shares(idf), np.sqrt(min(max(n_words, 1), sizes.MOST_KEYWORDS))
    _bm25(counts, _shares(in_corpus), scale, damping, values[table.KEYWORDS])
    _bm25(
        pieces.counts, _shares(_rarities(pieces.counts, relatedness)[1]), scale, damping, values[table.PIECES]
    )

    _weigh_against(values[table.COSINE], values[table.KEYWORDS], values[table.DISAGREEMENT])

    coverage, inside, n_complete = np.zeros(n), np.zeros(n_terms, np.int32), 0.0
    for i in range(n):
        for term in range(n_terms):
            if counts[term, i] > 0:
                coverage[i] += shares[term]
                values[table.HEADING, i] += scale * shares[term] * in_heading[term, i]
                values[table.RAREST, i] = max(
                    values[table.RAREST, i], 1 / n_having[term] / max(rarities, 0.5)
                )
                values[table.CODE, i] += 1 / n_having[term] if asked.flags[term] & CODE else 0.0
        own = slice(bounds[i], bounds[i + 1])
        values[table.WINDOW, i] = scale * _densest(found[own], places[own], shares, inside) ** 2
        values[table.LENGTH, i] = np.sqrt(coverage[i]) * np.log((lengths[i] + 1) / (mean_length + 1))
        n_complete += coverage[i] ** 6
    for i in range(n):
        values[table.ALL_TERMS, i] = coverage[i] ** 6 / max(n_complete, 1.0)
    brevity = 1 / np.sqrt(min(mean_length, sizes.LONGEST_EMBEDDED))
    return Matches(counts, shares, asked.clauses, coverage, n_words, brevity)


@kernel
def _find(
    asked: AskedTerms, n_words: int, ids: Indices, flags: NDArray[np.uint16], offsets: Indices
) -> tuple[Counts, NDArray[np.bool_], Indices, Numbers, Numbers, Indices]:
    """The counts, which terms are in headings, and the lengths. Then each match's term, and its place among
    the words of its passage, and where each passage's matches begin."""
    n, n_terms = len(offsets) - 1, len(asked.ids)
    counts, in_heading = np.zeros((n_terms, n), np.float32), np.zeros((n_terms, n), np.bool_)
    found, places = np.empty(len(ids), np.int32), np.empty(len(ids), np.int32)
    lengths, bounds, n_found = np.zeros(n, np.int64), np.zeros(n + 1, np.int64), 0
    # A table of the ids' low bits rules out nearly every occurrence before the search.
    may_be_asked = np.zeros(4096, np.bool_)
    for id in asked.ids:
        may_be_asked[(id ^ id >> 16) & 4095] = True
    for passage in range(n):
        length = 0
        for at in range(offsets[passage], offsets[passage + 1]):
            id, flag = ids[at], flags[at]
            length += 0 if flag & (STOP | PART) else 1
            term = number_of(asked.ids, id) if may_be_asked[(id ^ id >> 16) & 4095] else -1
            if term < 0:
                continue
            if flag & STOP and n_words:  # It counts only as the A of "Plan A".
                follows = asked.follows[term]
                if at == offsets[passage] or not asked.flags[term] & STOP or ids[at - 1] != follows:
                    continue
            counts[term, passage] += 1
            in_heading[term, passage] |= flag & HEADING != 0
            found[n_found], places[n_found], n_found = term, length, n_found + 1
        lengths[passage], bounds[passage + 1] = length, n_found
    return counts, in_heading, lengths, found, places, bounds


@kernel
def _rarities(counts: Counts, presence: Counts) -> tuple[Scores, Scores]:
    """For each row, how many passages have it, and its idf among them, where each counts by its `presence`.

    The first passage that has a term always counts as one. What none has is as rare as can be.
    """
    n_having, idf, n = np.zeros(len(counts)), np.zeros(len(counts)), 0.0
    for own in presence:
        n += own
    for row in range(len(counts)):
        having, total, most = 0, np.float32(0), np.float32(0)
        for i in range(counts.shape[1]):
            own = presence[i] if counts[row, i] > 0 else np.float32(0)
            having, total, most = having + (1 if counts[row, i] > 0 else 0), total + own, max(most, own)
        n_having[row], idf[row] = having, np.log((n + 1) / (total - most + 1.5))
    return n_having, idf


@kernel
def _shares(idf: Scores) -> Scores:
    """Terms that most passages have tell none apart, and must not count as if they did."""
    total, shares = 0.0, np.empty(len(idf))
    for value in idf:
        total += value
    for at in range(len(idf)):
        shares[at] = idf[at] / max(total, np.log(2))
    return shares


@kernel
def _bm25(counts: Counts, shares: Scores, scale: float, damping: Counts, scores: Counts) -> None:
    for row in range(len(counts)):
        weight = np.float32((K1 + 1) * scale * shares[row])
        for i in range(len(scores)):
            scores[i] += weight * counts[row, i] / (counts[row, i] + damping[i])


@kernel
def _weigh_against(cosines: Counts, keywords: Counts, disagreement: Counts) -> None:
    """An embedder that is lost, as in a language that it does not know, ranks against the words."""
    n, mean_cosine, mean_keywords = len(cosines), 0.0, 0.0
    for i in range(n):
        mean_cosine, mean_keywords = mean_cosine + cosines[i], mean_keywords + keywords[i]
    products = of_cosines = of_keywords = 0.0
    for i in range(n):
        one, other = cosines[i] - mean_cosine / n, keywords[i] - mean_keywords / n
        products += one * other
        of_cosines, of_keywords = of_cosines + one * one, of_keywords + other * other
    correlation = products / max(np.sqrt(of_cosines * of_keywords), 1e-3)
    against = max(-correlation - sizes.TOO_FEW_TO_CORRELATE / max(n, 1), 0.0)
    for i in range(n):
        disagreement[i] = _PER_CORRELATION * against * keywords[i]


@kernel
def _densest(found: Numbers, places: Numbers, shares: Scores, inside: Numbers) -> float:
    """The largest share of the query within a window. `inside` is all zeros, before and after."""
    first, share, largest = 0, 0.0, 0.0
    for last in range(len(found)):
        share += 0.0 if inside[found[last]] else shares[found[last]]
        inside[found[last]] += 1
        while places[last] - places[first] >= sizes.WINDOW:
            inside[found[first]] -= 1
            share -= 0.0 if inside[found[first]] else shares[found[first]]
            first += 1
        largest = max(largest, share)
    for at in range(first, len(found)):
        inside[found[at]] = 0
    return largest


@kernel
def measure_what_is_lacking(matches: Matches, is_open: NDArray[np.bool_], values: Scores) -> None:
    """What a passage adds to the picks, which are those that are no longer open."""
    counts, shares, clauses, coverage, n_words, _ = matches
    n_terms, n = counts.shape
    last = n_clauses = 0
    for clause in clauses:
        last = max(last, clause)
    whole, left, lacking = np.zeros(last + 1), np.zeros(last + 1), np.zeros(n_terms)
    for i in range(n):
        values[table.STILL_LACKING, i] = values[table.OTHER_CLAUSE, i] = 0
        values[table.OTHER_SENSE, i] = -coverage[i] * values[table.NEAREST, i] / max(n_words, 1) ** 3
    for term in range(n_terms):
        n_having, is_picked = 0, False
        for i in range(n):
            n_having += 1 if counts[term, i] > 0 else 0
            is_picked |= counts[term, i] > 0 and not is_open[i]
        for i in range(0 if is_picked else n):
            if counts[term, i] > 0:
                worth = min(3 * shares[term] / n_having, 1.0) ** 2
                values[table.STILL_LACKING, i] = max(values[table.STILL_LACKING, i], worth)
        if n_having and clauses[term] >= 0:
            n_clauses += 0 if whole[clauses[term]] else 1
            lacking[term] = 0.0 if is_picked else shares[term]
            whole[clauses[term]] += shares[term]
            left[clauses[term]] += lacking[term]
    for term in range(n_terms if n_clauses > 1 else 0):
        if lacking[term]:
            own = whole[clauses[term]]
            worth = lacking[term] / own * left[clauses[term]] / own * min(4 * own, 1.0)
            for i in range(n):
                if counts[term, i] > 0:
                    values[table.OTHER_CLAUSE, i] = min(values[table.OTHER_CLAUSE, i] + worth, 1.0)
