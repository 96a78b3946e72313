import errno
import itertools
import os
import resource
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from muss_rag import MUSSIndex
from muss_rag.errors import IndexNotFoundError, StorageError
from muss_rag.index.storage.manifest import Manifest
from tests.index import processes
from tests.index.corpora import add_numbered, contents, file_sizes, numbered_index
from tests.support import toy_embedder

pytestmark = pytest.mark.slow


def load(folder):
    return MUSSIndex.load(folder, toy_embedder, verify=True)


def contents_of(folder):
    try:
        return contents(MUSSIndex.load(folder, verify=True))
    except IndexNotFoundError:
        return None


def leftovers(folder):
    return (
        file_sizes(folder).keys()
        - Manifest.read(folder).files.keys()
        - {"index.sqlite", "index.lock", ".gitattributes"}
    )


def first_save(folder):
    numbered_index(30).save(folder)


def update(folder):
    index = load(folder)
    add_numbered(index, [1, 2, 500])
    index.delete(["p3"])
    index.save(folder)


def recluster(folder):
    index = load(folder)
    index.recluster(3)
    index.save(folder)


def overwrite(folder):
    numbered_index(10).save(folder, overwrite=True)


def upgrade(folder):
    index = MUSSIndex.load(folder)
    index.delete(["p4"])
    index.save(folder)


@pytest.fixture(params=[(first_save,), (update,), (recluster,), (overwrite,), (upgrade, 1), (upgrade, 2)])
def scene(request, tmp_path):
    """A change, a function that gives a fresh folder to make it in, and the contents before and after."""
    (change, *format), original, numbers = request.param, tmp_path / "original", itertools.count()
    original.mkdir()
    if change is upgrade:
        shutil.copytree(Path(__file__).with_name(f"format_{format[0]}"), original, dirs_exist_ok=True)
    elif change is not first_save:
        index = numbered_index(60)
        add_numbered(index, range(60, 65))
        index.save(original)

    def fresh():
        return shutil.copytree(original, tmp_path / str(next(numbers)))

    change(changed := fresh())
    return change, fresh, contents_of(original), contents_of(changed)


def steps_of(change, folder, kill_at=None):
    """Counts the calls and returns that the storage code makes, and dies at one of them."""
    steps = itertools.count()

    def step(frame, event, argument):
        if f"muss_rag{os.sep}index" in frame.f_code.co_filename and next(steps) == kill_at:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(step)
    try:
        change(folder)
    finally:
        sys.setprofile(None)
    return next(steps)


def test_a_kill_at_any_step_leaves_the_old_index_or_the_new(scene):
    """50 kills for each of the changes."""
    change, fresh, old, new = scene
    outcomes, debris = [], []
    for step in np.linspace(0, 0.99 * steps_of(change, fresh()), 50, dtype=int):
        folder = fresh()
        assert processes.run(steps_of, change, folder, step) == -signal.SIGKILL
        outcomes.append([old, new].index(contents_of(folder)))
        if outcomes[-1] == 0 and len(file_sizes(folder)) > len(file_sizes(folder.with_name("original"))) + 1:
            debris.append(folder)
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {0, 1}
    change(debris[-1])
    assert contents_of(debris[-1]) == new
    assert not leftovers(debris[-1])


def test_a_kill_from_outside_loses_no_save_that_returned(tmp_path):
    """These kills also land inside system calls."""
    saved = processes.FORK.RawValue("i", 20)

    def keep_saving():
        index = load(tmp_path)
        while True:
            add_numbered(index, [len(index)])
            index.save(tmp_path)
            saved.value = len(index)

    numbered_index(saved.value).save(tmp_path)
    for delay in np.linspace(0, 0.03, 20):
        before, child = saved.value, processes.start(keep_saving)
        while saved.value == before and child.is_alive():
            time.sleep(0.001)
        time.sleep(delay)
        child.kill()
        assert processes.exit_code(child) == -signal.SIGKILL
        ids = load(tmp_path).ids()
        assert ids == [f"p{n}" for n in range(len(ids))]
        assert len(ids) - saved.value in (0, 1)


@pytest.mark.parametrize("limit", [0, 500, 1500, 2500, 6000])
def test_a_refused_write_loses_nothing_and_the_save_can_be_repeated(tmp_path, limit):
    """The kernel fails every write past `limit` bytes of a file, as it does on a full disk."""

    def save_without_room():
        index, room = load(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
        old, files = contents(index), file_sizes(tmp_path)
        add_numbered(index, range(100, 110))
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, room[1]))
        try:
            with pytest.raises(StorageError, match="free space"):
                index.save(tmp_path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, room)
        assert (contents_of(tmp_path), file_sizes(tmp_path)) == (old, files)
        index.save(tmp_path)

    numbered_index().save(tmp_path)
    assert processes.run(save_without_room) == 0
    assert len(load(tmp_path)) == 110


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_of_any_sync_is_reported_and_the_save_can_be_repeated(tmp_path, monkeypatch, failure):
    def sync(descriptor):
        if next(calls) == failing:
            raise failure

    index = numbered_index(10)
    for failing in range(13):
        folder, calls = tmp_path / str(failing), itertools.count()
        monkeypatch.setattr(os, "fsync", sync)
        with pytest.raises((StorageError, KeyboardInterrupt)):
            index.save(folder)
        assert contents_of(folder) in (None, contents(index))
        index.save(folder)
        assert contents_of(folder) == contents(index)
        assert not leftovers(folder)


def test_everything_is_on_disk_before_the_commit_and_the_commit_after_it(tmp_path, monkeypatch):
    """What a power cut would test."""
    synced = {False: set(), True: set()}
    committed = (tmp_path / "index.sqlite").exists
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced[committed()].add(os.fstat(descriptor).st_ino))
    numbered_index(10).save(tmp_path)
    paths = [tmp_path, *(path for path in tmp_path.iterdir() if path.name != "index.lock")]
    assert synced[False] >= {path.stat().st_ino for path in paths}
    assert synced[True] == {tmp_path.stat().st_ino}
