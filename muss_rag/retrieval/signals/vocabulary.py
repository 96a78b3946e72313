"""A pool's terms, numbered and chained so that a pick is quickly compared with all other passages."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices
from muss_rag._compiled import kernel
from muss_rag.retrieval.sizes import MOST_TERMS
from muss_rag.words import STOP

Numbers = NDArray[np.int32]
# The columns of an entry, which stands for one passage's having one term. Its flags are those that all the
# term's occurrences there share. EARLIER is the entry before it that has the same term, or -1.
TERM, FLAGS, PASSAGE, EARLIER = range(4)
# The columns of a term: its last entry, how many passages have it, and whether the query does.
LAST, N_HAVING, IS_ASKED = range(3)


class Vocabulary(NamedTuple):
    """The terms are numbered from 1. 0 stands for any stop word."""

    ids: Indices
    terms: Numbers
    entries: Numbers
    bounds: Indices
    """Where each passage's entries begin."""
    numbers: Numbers
    """The term of each occurrence."""


@kernel
def number_terms(ids: Indices, flags: NDArray[np.uint16], offsets: Indices, asked: Indices) -> Vocabulary:
    room, n_slots = len(ids) + 1, 16
    while n_slots <= room:
        n_slots *= 2
    slots, numbers, distinct = np.zeros(n_slots, np.int32), np.zeros(room, np.int32), np.empty(room, np.int64)
    terms, entries = np.empty((room, 3), np.int32), np.empty((room, 4), np.int32)
    bounds, n_terms, entry = np.zeros(len(offsets), np.int64), 1, 0
    distinct[0], terms[0, LAST], terms[0, N_HAVING], terms[0, IS_ASKED] = 0, -1, 0, 0
    # Whether a term is a stop word, or new, cannot be predicted. So the loops count where they could branch.
    places = np.empty(MOST_TERMS, np.int64)
    for passage in range(len(offsets) - 1):
        n_places = 0
        for at in range(offsets[passage], min(offsets[passage + 1], offsets[passage] + MOST_TERMS)):
            places[n_places], n_places = at, n_places + (flags[at] & STOP == 0)
        for at in places[:n_places]:
            slot = _slot(slots, distinct, ids[at])
            distinct[n_terms] = ids[at]
            terms[n_terms, LAST], terms[n_terms, N_HAVING], terms[n_terms, IS_ASKED] = -1, 0, 0
            is_new = slots[slot] == 0
            numbers[at] = slots[slot] = term = slots[slot] + is_new * n_terms
            n_terms += is_new
            if terms[term, LAST] < bounds[passage]:
                entries[entry, TERM], entries[entry, FLAGS] = term, flags[at]
                entries[entry, PASSAGE], entries[entry, EARLIER] = passage, terms[term, LAST]
                terms[term, LAST], terms[term, N_HAVING] = entry, terms[term, N_HAVING] + 1
                entry += 1
            else:
                entries[terms[term, LAST], FLAGS] &= flags[at]
        bounds[passage + 1] = entry
    for id in asked:
        terms[slots[_slot(slots, distinct, id)], IS_ASKED] = 1
    return Vocabulary(distinct[:n_terms], terms[:n_terms], entries[:entry], bounds, numbers)


@kernel
def _slot(slots: Numbers, ids: Indices, id: int) -> int:
    """Where a hash table has the id's number, or room for it."""
    # The ids of unspaced scripts are code points and no hashes, so their bits are mixed first.
    slot = ((id ^ id >> 24) & 0xFFFFFF) * 0x9E3779B1 >> 16 & len(slots) - 1
    while (slots[slot] != 0) & (ids[slots[slot]] != id):
        slot = slot + 1 & len(slots) - 1
    return slot
