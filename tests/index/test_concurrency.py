import gc
import itertools
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from filelock import FileLock

from muss_rag import MUSSIndex
from muss_rag.errors import StorageError
from muss_rag.index.storage import loading, saving
from tests.index import processes
from tests.index.corpora import add_numbered, contents, numbered_index, texts_of
from tests.support import toy_embedder

pytestmark = pytest.mark.slow
OPTIONS = [{}, {"exact": False}, {"hybrid": True}, {"filter": {"n": {"$gte": 10}}}]


def search(index, turn):
    return index.search(f"topic{turn % 7} word{turn % 13}", k=5, **OPTIONS[turn % 4])


@pytest.mark.usefixtures("steady_kernels")
def test_16_threads_equal_one(tmp_path):
    serial = numbered_index(1000)
    serial.save(tmp_path)
    expected = [search(serial, turn) for turn in range(160)]
    # Fresh indexes, so that the threads also race to build the columns and the word lists.
    for index in numbered_index(1000), MUSSIndex.load(tmp_path, toy_embedder):
        with ThreadPoolExecutor(16) as pool:
            assert list(pool.map(search, [index] * 160, range(160))) == expected


def test_16_threads_never_see_a_deleted_passage_while_two_write(tmp_path):
    index, deleted, done = numbered_index(100), set(), threading.Event()

    def write(first):
        for n in range(first, 100, 4):
            add_numbered(index, [100 + n, 101 + n])
            index.delete(gone := [f"p{n}", f"p{n + 1}"])
            deleted.update(gone)
            if n % 20 == 0:
                index.save(tmp_path)

    def read(first):
        for turn in itertools.count(first):
            gone = deleted.copy()
            hits = search(index, turn)
            assert len({hit.id for hit in hits} - gone) == 5
            for hit in hits:
                assert (hit.id, [hit.text]) == (f"p{hit.metadata['n']}", texts_of([hit.metadata["n"]]))
                assert hit.id not in gone
            if done.wait(0.01):
                return

    with ThreadPoolExecutor(18) as pool:
        readers = [pool.submit(read, first) for first in range(16)]
        try:
            list(pool.map(write, [0, 2]))
        finally:
            done.set()
        for reader in readers:
            reader.result()
    assert sorted(index.ids()) == [f"p{n}" for n in range(100, 200)]


def test_a_child_forked_while_threads_are_busy_searches_and_writes(tmp_path):
    numbered_index(300).save(tmp_path / "parent")
    index, done = MUSSIndex.load(tmp_path / "parent", toy_embedder), threading.Event()
    for turn in range(4):
        search(index, turn)

    def busy():
        while not done.is_set():
            add_numbered(index, [1000])
            search(index, 2)

    def child(number):
        assert all(len(search(index, turn)) == 5 for turn in range(4))
        add_numbered(index, [2000])
        index.recluster()
        index.save(tmp_path / str(number))

    with ThreadPoolExecutor(2) as pool:
        threads = [pool.submit(busy) for _ in range(2)]
        children = [processes.start(child, number) for number in range(8)]
        done.set()
    assert [processes.exit_code(one) for one in children] == [0] * 8
    assert [thread.result() for thread in threads] == [None] * 2
    assert MUSSIndex.load(tmp_path / "7").get(["p2000"])
    assert not index.get(["p2000"])


def test_readers_keep_working_while_another_process_saves(tmp_path):
    def write():
        index = MUSSIndex.load(tmp_path, toy_embedder)
        for n in range(15):
            index.delete([f"p{n}"])
            add_numbered(index, [100 + n])
            index.recluster()
            index.save(tmp_path)

    original = numbered_index()
    original.save(tmp_path)
    early, idle = (MUSSIndex.load(tmp_path, toy_embedder) for _ in range(2))
    expected, writer = search(original, 2), processes.start(write)
    while writer.is_alive():
        assert search(early, 2) == expected
        ids = MUSSIndex.load(tmp_path, verify=True).ids()
        assert ids == [f"p{int(ids[0][1:]) + n}" for n in range(100)]
    assert writer.exitcode == 0
    assert contents(idle) == contents(original)
    assert [search(idle, turn) for turn in range(4)] == [search(original, turn) for turn in range(4)]


def test_a_load_starts_again_if_a_save_removes_its_files(tmp_path, monkeypatch):
    def save_first(path):
        monkeypatch.undo()
        numbered_index(3).save(tmp_path, overwrite=True)
        return saving.sha256(path)

    numbered_index().save(tmp_path)
    monkeypatch.setattr(loading, "sha256", save_first)
    assert len(MUSSIndex.load(tmp_path)) == 3


def test_of_racing_writers_one_wins_and_the_others_are_told(tmp_path):
    def write(n):
        index = MUSSIndex.load(tmp_path, toy_embedder)
        add_numbered(index, [100 + n])
        all_loaded.wait()
        try:
            index.save(tmp_path)
        except StorageError as error:
            sys.exit(3 if "another writer" in str(error) else 1)

    numbered_index(20).save(tmp_path)
    all_loaded = processes.FORK.Barrier(4)
    codes = [processes.exit_code(child) for child in [processes.start(write, n) for n in range(4)]]
    assert sorted(codes) == [0, 3, 3, 3]
    assert MUSSIndex.load(tmp_path, verify=True).ids()[20:] == [f"p{100 + codes.index(0)}"]


def test_a_save_that_changes_nothing_shuts_out_no_writer(tmp_path):
    numbered_index(20).save(tmp_path)
    idle, busy = MUSSIndex.load(tmp_path), MUSSIndex.load(tmp_path)
    idle.save(tmp_path)
    busy.delete(["p1"])
    busy.save(tmp_path)
    with pytest.raises(StorageError, match="another writer"):
        idle.save(tmp_path)


def test_a_writer_gives_up_on_a_lock_that_stays_held(tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "_LOCK_SECONDS", 0.05)
    with FileLock(tmp_path / "index.lock"), pytest.raises(StorageError, match="Another writer"):
        numbered_index(3).save(tmp_path)


def test_replaced_vectors_are_freed_without_the_cycle_collector():
    index = numbered_index()
    for turn in range(4):
        search(index, turn)
    segment = weakref.ref(index._snapshot.segments[0])
    gc.disable()
    try:
        index.recluster()
        assert segment() is None
    finally:
        gc.enable()
