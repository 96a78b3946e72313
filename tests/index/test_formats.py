"""Indexes as releases wrote them. Never write the folders format_1, format_2 and format_3 again."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from muss_rag import MUSSIndex
from muss_rag.errors import StorageError
from muss_rag.index.scan.scope import Scope
from muss_rag.index.storage import saving
from muss_rag.index.storage.manifest import FORMAT, FileEntry, Manifest
from muss_rag.words import analyse
from tests.index import processes
from tests.index.corpora import file_sizes, keyword_scores, texts_of
from tests.support import toy_embedder

each_format = pytest.mark.parametrize("format", [1, 2, 3])


def copy_of(format, folder):
    return shutil.copytree(Path(__file__).with_name(f"format_{format}"), folder, dirs_exist_ok=True)


def check_whole(index):
    assert index.ids()[:20] == [f"p{n}" for n in range(20) if n != 3] + ["odd"]
    assert index.defaults == {"lambda_mult": 0.75}
    metadata = {"day": date(2020, 1, 2), "$key": [1, {"a": None}], "big": float("inf")}
    assert index.get(["odd"]) == [("odd", "Running in 東京", metadata, {"next": "p1"})]
    assert index.search_by_vector(toy_embedder(texts_of([7]))[0])[0].id == "p7"
    assert index.ids({"n": {"$gt": 17}}) == ["p18", "p19"]
    assert index.ids({"day": {"$lt": "2021"}, "big": {"$gt": 10**400}}) == ["odd"]
    assert [next(iter(keyword_scores(index, query))) for query in ("runs", "東京")] == ["odd"] * 2
    assert "p3" not in keyword_scores(index, "topic3")


def alter_passages(folder, *statements):
    manifest = Manifest.read(folder)
    for path in folder.glob("*.passages.db"):
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            for statement in statements:
                connection.execute(statement)
        manifest.files[path.name] = FileEntry(path.stat().st_size, saving.sha256(path))
    (folder / "index.sqlite").unlink()
    manifest.write(folder / "index.sqlite")


@each_format
def test_a_released_index_opens_whole_and_is_saved_in_the_current_format(format, tmp_path):
    folder = copy_of(format, tmp_path)
    vector_files = {path: path.stat().st_ino for path in folder.glob("*.npy")}
    index = MUSSIndex.load(folder, verify=True)
    check_whole(index)
    assert index.info()["format"] == format
    index.save(folder)
    assert index.info()["format"] == MUSSIndex.load(folder).info()["format"] == FORMAT
    assert {path: path.stat().st_ino for path in folder.glob("*.npy")} == vector_files
    assert not list(folder.glob("*.db"))
    index.add(["new"], vectors=np.ones((1, 64)))
    index.save(folder)
    check_whole(loaded := MUSSIndex.load(folder, verify=True))
    assert loaded.get(loaded.ids()) == index.get(index.ids())


@each_format
def test_a_released_index_opens_from_a_read_only_folder(format):
    def as_a_user(folder):
        if os.geteuid() == 0:  # Permissions do not bind root.
            os.seteuid(65534)
        check_whole(MUSSIndex.load(folder, verify=True))

    # Any user can reach this folder, unlike pytest's own.
    with tempfile.TemporaryDirectory() as name:
        check_whole(MUSSIndex.load(folder := copy_of(format, Path(name))))
        for path in *folder.iterdir(), folder:
            path.chmod(0o555)
        assert processes.run(as_a_user, folder) == 0


@each_format
def test_a_released_index_is_not_touched_by_opening_and_ranks_alike_once_it_is_upgraded(format, tmp_path):
    folder = copy_of(format, tmp_path)
    files, index = file_sizes(folder), MUSSIndex.load(folder, toy_embedder)
    assert file_sizes(folder) == files
    before = index.explain("pasage topic3 word10")
    index.save(folder)
    after = MUSSIndex.load(folder, toy_embedder).explain("pasage topic3 word10")
    assert before.corrections == after.corrections == {"pasage": "passage"}
    assert before.hits == after.hits
    assert before.hits[0].id == "p10"


@pytest.mark.parametrize("format", [1, 2])
def test_a_failed_upgrade_leaves_the_earlier_format_and_a_reader_takes_up_the_next(
    format, tmp_path, monkeypatch
):
    def refuse(draft, manifest):
        raise OSError("No space left")

    folder = copy_of(format, tmp_path)
    files = {path: path.read_bytes() for path in folder.iterdir()}
    reader, writer = MUSSIndex.load(folder), MUSSIndex.load(folder)
    with monkeypatch.context() as patch:
        patch.setattr(saving, "_commit", refuse)
        with pytest.raises(StorageError, match="Nothing is lost"):
            writer.save(folder)
    assert {path: path.read_bytes() for path in folder.iterdir() if path.name != "index.lock"} == files
    writer.save(folder)
    check_whole(reader)
    assert reader.refresh()
    assert reader.info()["format"] == FORMAT
    check_whole(reader)


@each_format
def test_the_terms_of_a_released_index_are_those_that_its_texts_have_today(format):
    """Otherwise a query's words would miss in every saved index: other rules need a new format."""
    scope = Scope(MUSSIndex.load(Path(__file__).with_name(f"format_{format}"))._snapshot, None)
    stored, fresh = scope.terms(scope.rows()), analyse(scope.texts(scope.rows()))
    assert stored.packed().tolist() == fresh.packed().tolist()


def test_format_1_opens_where_sqlite_has_no_fts5(tmp_path):
    """To this SQLite, a module that does not exist is what FTS5 is to one that was built without it."""
    rename = "UPDATE sqlite_master SET sql = replace(sql, 'USING fts5', 'USING absent')"
    alter_passages(folder := copy_of(1, tmp_path), "PRAGMA writable_schema = ON", rename)
    with (
        closing(sqlite3.connect(next(folder.glob("*.passages.db")))) as connection,
        pytest.raises(sqlite3.OperationalError, match="no such module"),
    ):
        connection.execute("SELECT * FROM words")
    check_whole(MUSSIndex.load(folder, verify=True))


def test_a_node_of_format_1_is_found_by_its_embedded_metadata(tmp_path):
    node = '{"__type__":"1","__data__":{"excluded_embed_metadata_keys":["owner"]}}'
    metadata = '{"ticket":"QX67","owner":"zebra"}'
    change = f"UPDATE passages SET metadata = '{metadata}', payload = '{node}' WHERE id = 'p5'"
    alter_passages(folder := copy_of(1, tmp_path), change)
    index = MUSSIndex.load(folder)
    assert [list(keyword_scores(index, word)) for word in ("QX67", "zebra")] == [["p5"], []]
    assert [passage.text for passage in index.get(["p5"])] == texts_of([5])


@pytest.mark.parametrize("change", ["DELETE FROM passages", "UPDATE passages SET text = x'00'"])
def test_damaged_passages_of_format_1_are_named(tmp_path, change):
    alter_passages(folder := copy_of(1, tmp_path), change)
    with pytest.raises(StorageError, match=r"passages\.db is damaged"):
        MUSSIndex.load(folder)
