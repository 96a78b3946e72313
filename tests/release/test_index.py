"""The index that `muss index` of release 478c284 stored. tests/index has smaller samples of each format."""

import shutil

import pytest

from muss_rag import MUSSIndex
from muss_rag.cli import main as muss
from tests.index.corpora import keyword_scores
from tests.release.documents import CHANGED, FILES, write_files
from tests.release.record import RECORDED, read

PASSAGES = read("478c284", "passages.json")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RECORDED / "478c284" / "index", tmp_path / "index")


def check_whole(index):
    assert {each.id: [each.text, each.metadata] for each in index.get(index.ids())} == PASSAGES
    assert index.defaults == {"lambda_mult": 0.75}
    for query, word in {"runs": "running", "東京": "東京", "QX-67": "spade", "tulip": "tulips"}.items():
        assert word in PASSAGES[next(iter(keyword_scores(index, query)))][0]
    assert not keyword_scores(index, "bulbs")


def test_it_opens_whole_and_is_saved_whole(folder):
    check_whole(index := MUSSIndex.load(folder, verify=True))
    index.save(folder)
    check_whole(MUSSIndex.load(folder, verify=True))


@pytest.mark.slow
def test_its_embedder_comes_back_and_gives_the_stored_vectors(folder):
    index = MUSSIndex.load(folder)
    for id, (text, _) in PASSAGES.items():
        (hit,) = index.search(text, k=1, lambda_mult=1)
        assert (hit.id, hit.score) == (id, pytest.approx(1, abs=1e-4))


@pytest.mark.slow
def test_indexing_its_files_again_follows_them(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    write_files(FILES | CHANGED | {"travel.txt": "Ada took the ferry.\n"})
    assert muss(["index", "notes", "--out", "index"]) == 0
    index = MUSSIndex.load(folder, verify=True)
    assert [len(keyword_scores(index, word)) for word in ("ferry", "train", "tulips")] == [1, 0, 1]
