"""The signals that compare a pick's words with those of the other passages."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import kernel
from muss_rag.retrieval import sizes
from muss_rag.retrieval.signals import table
from muss_rag.retrieval.signals.names import END, IS_TITLE, OWNER, START, find_names
from muss_rag.retrieval.signals.vocabulary import (
    EARLIER,
    FLAGS,
    IS_ASKED,
    LAST,
    N_HAVING,
    PASSAGE,
    TERM,
    Numbers,
    Vocabulary,
)
from muss_rag.retrieval.signals.words import Matches
from muss_rag.words import HEADING, NUMBER, OPENS

# What `compare` finds out about a passage, each from 0 to 1. OTHER_FACT is that each of the two has a
# number or a word of the heading that the other lacks. The vectors fill in the last.
TITLE, SUBJECT, RAREST_SHARED, ALIKE, REPEATED, OTHER_FACT, ADDS_TO_QUERY, OVERLAPS, SAME_MEANING = range(9)
_N_FINDINGS = SAME_MEANING + 1
# A passage's totals. The first two leave the query's terms out.
_NORM, _N_IN_BODY, _N_LABELS = range(3)


class Links(NamedTuple):
    vocabulary: Vocabulary
    offsets: Indices
    names: Indices
    rarity: Scores
    """Of each term, from 0 to 1."""
    totals: Scores
    edges: Numbers
    """The first and the last few terms of each passage's body."""
    compared: Indices
    findings: Scores
    """Of the picks `compared` at the first few steps, since the last stage mostly repeats the look ahead."""


@kernel
def new_links(
    vocabulary: Vocabulary, flags: NDArray[np.uint16], offsets: Indices, n_having: Scores, n_passages: int
) -> Links:
    """`n_having` counts each term among a corpus's `n_passages`. It is empty if only the pool is known."""
    _, terms, entries, bounds, numbers = vocabulary
    rarity, totals = np.empty(len(terms)), np.zeros((3, len(offsets) - 1))
    # No term that links two passages is rarer than one that only they have.
    rarest = max(np.log((n_passages + 1) / 2.5), 1.0)
    for term in range(len(terms)):
        n = n_having[term] if len(n_having) else terms[term, N_HAVING]
        rarity[term] = min(np.log(np.float32((n_passages + 1) / (n + 0.5))) / rarest, 1.0)
    for i in range(len(offsets) - 1):
        squares = n_in_body = n_labels = 0.0
        for entry in range(bounds[i], bounds[i + 1]):
            term, flag = entries[entry, TERM], entries[entry, FLAGS]
            own = 1.0 - terms[term, IS_ASKED]
            squares += own * rarity[term] * rarity[term]
            n_in_body += 0.0 if flag & HEADING else own
            n_labels += 1.0 if flag & (NUMBER | HEADING) else 0.0
        totals[_NORM, i], totals[_N_IN_BODY, i], totals[_N_LABELS, i] = (
            np.sqrt(squares),
            n_in_body,
            n_labels,
        )
    compared = np.full(sizes.LONGEST_CHAIN, -1, np.int64)
    findings = np.empty((sizes.LONGEST_CHAIN, _N_FINDINGS, len(offsets) - 1))
    names, edges = find_names(flags, offsets), _edges(numbers, flags, offsets)
    return Links(vocabulary, offsets, names, rarity, totals, edges, compared, findings)


@kernel
def compare(links: Links, matches: Matches, pick: int, step: int) -> Scores:
    """A row for each finding, and a column for each passage. A later call may overwrite it."""
    slot = min(step, len(links.compared) - 1)
    if links.compared[slot] != pick:
        _compare(links, matches, pick, links.findings[slot])
        links.compared[slot] = pick
    return links.findings[slot]


@kernel
def _compare(links: Links, matches: Matches, pick: int, findings: Scores) -> None:
    (_, terms, entries, bounds, _), rarity, totals = links.vocabulary, links.rarity, links.totals
    n, news = totals.shape[1], news_in(links, pick)
    findings.fill(0)
    for own in range(bounds[pick], bounds[pick + 1]):
        term = entries[own, TERM]
        unasked = 1.0 - terms[term, IS_ASKED]
        square, rare, entry = unasked * rarity[term] ** 2, news[term] ** 4, np.int64(terms[term, LAST])
        while entry >= 0:
            i, flag = entries[entry, PASSAGE], entries[entry, FLAGS]
            findings[ALIKE, i] += square
            findings[RAREST_SHARED, i] = max(findings[RAREST_SHARED, i], rare)
            findings[REPEATED, i] += 0.0 if flag & HEADING else unasked
            findings[OTHER_FACT, i] += 1.0 if flag & (NUMBER | HEADING) else 0.0
            entry = np.int64(entries[entry, EARLIER])
    for term in range(len(matches.shares)):
        for i in range(0 if matches.counts[term, pick] else n):
            findings[ADDS_TO_QUERY, i] += matches.shares[term] if matches.counts[term, i] else 0.0
    for i in range(n):
        findings[ALIKE, i] /= max(totals[_NORM, pick] * totals[_NORM, i], 0.5)
        findings[REPEATED, i] /= max(totals[_N_IN_BODY, i], 2.0)
        findings[OTHER_FACT, i] = findings[OTHER_FACT, i] < min(totals[_N_LABELS, i], totals[_N_LABELS, pick])
        findings[ADDS_TO_QUERY, i] = min(findings[ADDS_TO_QUERY, i] / sizes.NOTABLE_SHARE, 1.0)
    _find_mentions(links, pick, news, findings)
    _find_overlaps(links, pick, news, findings)
    # A long pick is linked to many passages by chance, and then each such link says little.
    for finding in SUBJECT, RAREST_SHARED:
        total = -findings[finding, pick]
        for i in range(n):
            total += findings[finding, i]
        for i in range(n):
            findings[finding, i] /= np.sqrt(max(total / 2, 1.0))


@kernel
def news_in(links: Links, pick: int) -> Scores:
    """For each term, its rarity if the pick has it, and else -1. The query and the pick's names are no news.

    A word that only opens sentences, as in "Note that", is seldom a name.
    """
    (_, terms, entries, bounds, numbers), names, rarity = links.vocabulary, links.names, links.rarity
    news = np.full(len(terms), -1.0)
    for entry in range(bounds[pick], bounds[pick + 1]):
        term = entries[entry, TERM]
        news[term] = (
            (1 - terms[term, IS_ASKED]) * rarity[term] * (0.5 if entries[entry, FLAGS] & OPENS else 1.0)
        )
    for name in range(len(names)):
        if names[name, OWNER] == pick:
            for at in range(names[name, START], names[name, END]):
                news[numbers[at]] = 0.0
    return news


@kernel
def _find_mentions(links: Links, pick: int, news: Scores, findings: Scores) -> None:
    """How fully the pick has each name. Where a subject ends is not known, so its opening counts."""
    numbers, names, rarity = links.vocabulary.numbers, links.names, links.rarity
    said, pair = numbers[links.offsets[pick] : links.offsets[pick + 1]], np.empty(2, np.int32)
    for name in range(len(names)):
        whole = new = run = longest = opening = 0.0
        previous, is_opening = 0, True
        for at in range(names[name, START], names[name, END]):
            term = int(numbers[at])
            if not term:
                continue
            if news[term] >= 0:
                pair[0], pair[1] = previous, term
                goes_on = run > 0 and _has_run(said, pair)
                run, is_opening = rarity[term] + goes_on * run, is_opening and (goes_on or not previous)
                new, longest = new + news[term], max(longest, run)
                opening += is_opening * news[term]
            else:
                run, is_opening = 0.0, False
            whole, previous = whole + rarity[term], term
        if new > 0:
            i, whole, new = names[name, OWNER], max(whole, sizes.TELLING_TITLE), min(new, 1.0)
            if names[name, IS_TITLE]:
                findings[TITLE, i] = max(findings[TITLE, i], new * (longest / whole) ** 3)
            else:
                findings[SUBJECT, i] = min(opening / sizes.TELLING_SUBJECT, 1.0) ** 3


@kernel
def _edges(numbers: Numbers, flags: NDArray[np.uint16], offsets: Indices) -> Numbers:
    edges = np.zeros((len(offsets) - 1, 2, sizes.EDGE), np.int32)
    for i in range(len(edges)):
        for side in range(2):
            n = 0
            for step in range(offsets[i + 1] - offsets[i]):
                at = offsets[i + 1] - 1 - step if side else offsets[i] + step
                if numbers[at] and not flags[at] & HEADING:
                    edges[i, side, sizes.EDGE - 1 - n if side else n], n = numbers[at], n + 1
                    if n == sizes.EDGE:
                        break
    return edges


@kernel
def _find_overlaps(links: Links, pick: int, news: Scores, findings: Scores) -> None:
    """An overlapping chunk begins or ends inside the pick. One that begins or ends alike has its template."""
    said, edges = links.vocabulary.numbers[links.offsets[pick] : links.offsets[pick + 1]], links.edges
    for i in range(len(edges)):
        for side in range(2):
            n_in_pick = n_alike = 0
            for at in range(sizes.EDGE):
                n_in_pick += 1 if edges[i, side, at] and news[edges[i, side, at]] >= 0 else 0
                n_alike += 1 if edges[i, side, at] == edges[pick, side, at] else 0
            if n_alike < n_in_pick == sizes.EDGE and _has_run(said, edges[i, side]):
                findings[OVERLAPS, i] = 1.0


@kernel
def _has_run(terms: Numbers, run: Numbers) -> bool:
    """Whether some terms stand in a row somewhere, but for stop words."""
    n_matched = 0
    for term in terms:
        if term:
            n_matched = n_matched + 1 if term == run[n_matched] else 1 if term == run[0] else 0
            if n_matched == len(run):
                return True
    return False


@kernel
def measure_links(
    findings: Scores, strength: float, coverage: float, has_subject: float, values: Scores
) -> None:
    """A passage counts its strongest link of each kind. `coverage` is the pick's share of the query.

    A name or a term counts as far as it leads elsewhere, since a paraphrase of the pick, or a chunk that
    overlaps it, has the same ones. It counts half if the pick leaves nothing of the query open.
    """
    needs_hop = has_subject * min(2 * (1 - coverage), 1.0)
    for i in range(findings.shape[1]):
        leads_on = (
            strength * (1 - findings[SAME_MEANING, i]) * (1 - findings[OVERLAPS, i]) * (1 - coverage**4 / 2)
        )
        for signal, value in (
            (table.TITLE_NAMED, leads_on * findings[TITLE, i]),
            (table.SUBJECT_NAMED, leads_on * findings[SUBJECT, i]),
            (table.SHARED_TERM, leads_on * findings[RAREST_SHARED, i]),
            (table.HOP_BY_NAME, leads_on * needs_hop * max(findings[TITLE, i], findings[SUBJECT, i])),
            (table.HOP_BY_TERM, leads_on * needs_hop * findings[RAREST_SHARED, i]),
            (table.BRIDGE, strength * findings[ALIKE, i] * findings[ADDS_TO_QUERY, i]),
        ):
            values[signal, i] = max(values[signal, i], value)
        values[table.REPEATS, i] = max(values[table.REPEATS, i], findings[REPEATED, i] ** 2)
