"""Which passages say the same, so that only one of them competes.

A copy has its original's words, whatever its vector. A variant has other words and nearly the same vector, as
this year's report has beside last year's. Where there is no text to go by, a near vector makes a copy.
"""

from collections import Counter
from collections.abc import Container, Iterator
from functools import cache
from math import sqrt
from operator import ne
from typing import NamedTuple

import numpy as np

from muss_rag._arrays import Indices, Vectors
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.sizes import NEAR_COSINE, SHORT_BODY, STEADY_K
from muss_rag.retrieval.source import NOTHING, Source
from muss_rag.selection import kernels
from muss_rag.words import HEADING, NUMBER, PART, analyse, query_ids
from muss_rag.words.sameness import NO_TEXT, fingerprints, letters, subject

# There may be a million copies to get past, and they are read this many at a time.
_BLOCK = 4096
# This many candidates with one text, and none with another, show that the text is a placeholder.
_ENOUGH_TO_TELL = 1000


class Pool(NamedTuple):
    """The passages that compete, and what became of the others. All are positions among the rows given."""

    positions: Indices
    unit: Vectors
    n_distinct: int
    """How many of them have vectors that are not near each other."""
    originals: dict[int, int]
    """For each copy, the passage that it repeats."""
    variants: dict[int, int]
    """For each variant, in the pool or not, the better passage that it is near."""


class _Read(NamedTuple):
    """A passage that may be a copy, the number of words in its body, and the query's terms that it has."""

    position: int
    text: str
    length: int
    asked: set[int]
    asked_in_heading: set[int]


def without_copies(source: Source, rows: Indices, size: int, options: CheckedOptions, is_all: bool) -> Pool:
    """The first `size` distinct passages of `rows`, which come best first, and some of their variants.

    `is_all` says that the source has no further rows.
    """
    if not options.drops_copies or not len(rows):
        size = min(size, len(rows)) if source.clustered else len(rows)
        return Pool(np.arange(size), source.vectors(rows[:size]), size, {}, {})
    positions = np.arange(len(rows))
    textless: Container[int] = range(len(rows))
    originals: dict[int, int] = {}
    if source.has_texts:
        textless, originals = _repeated_texts(source, rows, is_all)
        positions = np.delete(positions, list(originals)) if originals else positions
    if not source.has_vectors:
        return Pool(
            positions[:size], source.vectors(rows[positions[:size]]), min(size, len(positions)), originals, {}
        )
    heads, unit, near = _apart(source, rows, positions, size, options.lambda_mult)
    variants: dict[int, int] = {}
    for position, head in near.items():
        (originals if position in textless or head in textless else variants)[position] = head
    if not variants or not options.reads_words(source.text):
        return Pool(heads, unit, len(heads), originals, variants)
    # The words can tell variants apart. Still, a family of hundreds must not be the whole pool.
    positions = np.sort([*heads.tolist(), *_first_of_each_family(variants, 2 * max(options.k, STEADY_K))])
    return Pool(positions, source.vectors(rows[positions]), len(heads), originals, variants)


def _repeated_texts(source: Source, rows: Indices, is_all: bool) -> tuple[Container[int], dict[int, int]]:
    """Which passages have no text of their own, and for each that repeats a better one, which that is."""
    whole: list[int] = []
    body: list[int] = []
    for start in range(0, len(rows), _BLOCK):
        terms = source.terms(rows[start : start + _BLOCK])
        with_heading, without = fingerprints(terms.ids, terms.flags, terms.offsets).tolist()
        whole += with_heading
        body += without
    bodies = set(body)
    if len(bodies) == 1 and (
        is_all or len(rows) >= _ENOUGH_TO_TELL or _is_in_every_passage(source, rows[:1])
    ):
        return range(len(rows)), {}
    textless = {at for at, each in enumerate(whole) if each == NO_TEXT} if NO_TEXT in bodies else ()
    if len(bodies.union(whole)) == len(rows) + sum(map(ne, whole, body)):
        return textless, {}
    counts = Counter(body + [one for one, other in zip(whole, body, strict=True) if one != other])
    suspects = [
        at for at in range(len(rows)) if at not in textless and max(counts[whole[at]], counts[body[at]]) > 1
    ]

    groups: dict[int, list[_Read]] = {}
    firsts: dict[tuple[int, str], int] = {}
    spelled = cache(letters)
    for each in _read(source, rows, suspects):
        keys = list(zip((whole[each.position], body[each.position]), spelled(each.text), strict=True))
        first = next((firsts[key] for key in keys if key in firsts), each.position)
        firsts.update(dict.fromkeys(keys, first))
        groups.setdefault(first, []).append(each)
    return textless, {copy: original for group in groups.values() for copy, original in _copies_among(group)}


def _copies_among(group: list[_Read]) -> Iterator[tuple[int, int]]:
    """Passages with one body are copies, unless their headings make it a fact about different things.

    "It lasts five years" is another fact under another product's name. A long body, or one that also stands
    without a subject, speaks for itself, and comes twice only if the query asks for both headings.
    """
    subject_of = cache(subject)
    needs_subject = group[0].length <= SHORT_BODY and all(subject_of(each.text) for each in group)
    firsts: dict[str, int] = {}
    answered: set[int] = set()
    for each in group:
        first = firsts.setdefault(subject_of(each.text) if needs_subject else "", each.position)
        if first != each.position and each.asked_in_heading <= answered:
            yield each.position, first
        else:
            answered |= each.asked


def _is_in_every_passage(source: Source, row: Indices) -> bool:
    terms = source.terms(row)
    return source.all_have(terms.ids[terms.flags & HEADING == 0])


def _read(source: Source, rows: Indices, positions: list[int]) -> Iterator[_Read]:
    asked = query_ids(analyse([(source.text or "").lower()]))
    for start in range(0, len(positions), _BLOCK):
        block = positions[start : start + _BLOCK]
        terms, texts = source.terms(rows[block]), source.embedded_texts(rows[block])
        lengths = np.diff(terms.where(terms.flags & (HEADING | PART) == 0).offsets).tolist()
        read = [_Read(*each, set(), set()) for each in zip(block, texts, lengths, strict=True)]
        terms = terms.where(np.isin(terms.ids, asked))
        for owner, id, flags in zip(
            terms.owners().tolist(), terms.ids.tolist(), terms.flags.tolist(), strict=True
        ):
            # The folders in a path say where a copy lies, and not what it is about.
            if flags & HEADING and (flags & NUMBER or not flags & PART):
                read[owner].asked_in_heading.add(id)
            read[owner].asked.add(id)
        yield from read


def _apart(
    source: Source, rows: Indices, positions: Indices, size: int, lambda_mult: float
) -> tuple[Indices, Vectors, dict[int, int]]:
    """The first `size` positions whose vectors are apart, those vectors, and what each other one is near."""
    # As λ nears 1, only ever nearer vectors count.
    distance = sqrt(2 * (1 - NEAR_COSINE) * min(1, 4 * (1 - lambda_mult)))
    heads = NOTHING
    unit: Vectors = np.empty((0, 0))
    near: dict[int, int] = {}
    start, stop = 0, min(2 * size, _BLOCK)  # Mostly the first few suffice.
    while start < len(positions):
        heads = np.concatenate([heads, positions[start:stop]]) if start else positions[:stop]
        start, stop = stop, stop + _BLOCK
        unit = source.vectors(rows[heads])
        kept = kernels.first_distinct(unit, np.arange(len(unit)), size, distance)
        n_read = int(kept[-1]) + 1 if len(kept) == size else len(heads)
        if len(kept) < n_read:
            others = np.delete(np.arange(n_read), kept)
            cosines = np.where(kept < others[:, None], unit[others] @ unit[kept].T, -np.inf)
            near.update(
                zip(heads[others].tolist(), heads[kept[cosines.argmax(axis=1)]].tolist(), strict=True)
            )
        if len(kept) < len(heads):
            heads, unit = heads[kept], unit.take(kept, axis=0)
        if len(heads) == size:
            break
    return heads, unit, near


def _first_of_each_family(variants: dict[int, int], most: int) -> Iterator[int]:
    seen: Counter[int] = Counter()
    for position, head in variants.items():
        seen[head] += 1
        if seen[head] < most:
            yield position
