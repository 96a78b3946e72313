"""Passages in place of stored ones, which keep their places in their documents.

Parts never change, so a replacement is added at the end. Where only the order of adding says what follows
it in its document, those passages are added again behind it, with the vectors that they have.
"""

import json
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from muss_rag import _scratch
from muss_rag._arrays import Indices
from muss_rag.index.inputs import NewPassages
from muss_rag.index.new_vectors import interleaved
from muss_rag.index.storage.parts import UnitVectors
from muss_rag.index.storage.reading_order import OFFSET_KEY, SOURCE_KEY, reading_order
from muss_rag.index.storage.snapshot import Snapshot
from muss_rag.index.storage.table import PassageTable, Record

# A source with more passages that have no positions is a collection, too large to write at every change.
_LONGEST_DOCUMENT = 5_000


def with_metadatas(snapshot: Snapshot, keys: Indices, metadatas: list[str]) -> Snapshot:
    """The passages with these keys get other metadata, which is given as JSON."""
    order = keys.argsort()
    records = zip(snapshot.records(keys[order].tolist()), order.tolist(), strict=True)
    passages = NewPassages.of(
        (id, text, _with_own_keys(metadatas[at], old), payload, embedded)
        for (id, text, old, payload, embedded), at in records
    ).with_distinct_ids()
    ids = passages.complete_ids(snapshot)
    return with_passages(snapshot, passages, ids, snapshot.vectors(keys[order]), n_moved=len(ids))


def _with_own_keys(new: str, old: str) -> str:
    """LlamaIndex's users never see these keys, so they cannot give them again."""
    if SOURCE_KEY not in old and OFFSET_KEY not in old:
        return new
    own = {key: value for key, value in json.loads(old).items() if key in (SOURCE_KEY, OFFSET_KEY)}
    return json.dumps(own | json.loads(new), separators=(",", ":"))


def with_passages(
    snapshot: Snapshot, passages: NewPassages, ids: list[str], unit: UnitVectors, n_moved: int = 0
) -> Snapshot:
    """The snapshot with these passages and their unit vectors, in place of any that have their ids."""
    plan = _plan(snapshot, ids)
    if plan is None:
        return snapshot.changed(ids, PassageTable.build(passages.records(ids)), unit, n_moved)
    is_new = plan >= 0
    given, keys, removed = plan[is_new], ~plan[~is_new], []

    def records() -> Iterator[Record]:
        new = passages.take(given).records([ids[at] for at in given.tolist()])
        old = snapshot.records(keys.tolist())
        for each in is_new.tolist():
            record = next(new if each else old)
            removed.append(record[0])
            yield record

    in_order = unit.take(given, 0, out=_scratch.zeros(unit.shape, np.float32), mode="clip")
    table, vectors = PassageTable.build(records()), interleaved(is_new, in_order, snapshot.vectors(keys))
    return snapshot.changed(removed, table, vectors, n_moved + len(keys))


def _plan(snapshot: Snapshot, ids: list[str]) -> Indices | None:
    """What to add, in order: a position in `ids`, or `~key` for a stored passage. None for `ids` as they are.

    A document that is replaced as a whole takes the order that it is given in.
    """
    known = snapshot.keys(ids)
    if not known or not (order := reading_order(snapshot)).n_documents:
        return None
    all_keys = np.concatenate([segment.keys for segment in snapshot.segments])
    rows = snapshot.rows(np.fromiter(known.values(), np.int64))
    rows = rows[order.ties[rows] >= 0]
    sizes, ties = np.bincount(order.ties + 1)[1:], order.ties[rows]
    rows = rows[(np.bincount(ties)[ties] < sizes[ties]) & (sizes[ties] <= _LONGEST_DOCUMENT)]
    if not len(rows):
        return None

    position_of = {known[id]: at for at, id in enumerate(ids) if id in known}
    runs = defaultdict(list)  # For each group of ties: each replacement, with what follows it up to the next.
    for row in rows[all_keys[rows].argsort()].tolist():
        tie, run = order.ties[row], [position_of[all_keys[row]]]
        while (row := order.after[row]) >= 0 and order.ties[row] == tie and all_keys[row] not in position_of:
            run.append(~all_keys[row])
        runs[tie].append(run)
    # New passages stay where they are in `ids`, and so between the replacements that they were given between.
    plan = [[at] for at in range(len(ids))]
    for group in runs.values():
        for at, run in zip(sorted(run[0] for run in group), group, strict=True):
            plan[at] = run
    return np.array([each for run in plan for each in run], np.int64)
