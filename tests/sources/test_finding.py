import os

import pytest

from muss_rag.errors import InputError
from muss_rag.sources import find_files
from tests.sources.support import passages, saved


def found(root, *paths, **options):
    return [path.relative_to(root).as_posix() for path in find_files(paths or root, **options)]


def test_hidden_and_excluded_entries_are_skipped_unless_named(tmp_path):
    for name in ["b.md", "a/z.txt", ".git/config", "a/.env", "~$lock.docx", "index/data.npy"]:
        saved(tmp_path / name, "text")
    assert found(tmp_path, exclude=[tmp_path / "index"]) == ["a/z.txt", "b.md"]
    assert found(tmp_path, tmp_path / ".git", tmp_path / "a/.env") == [".git/config", "a/.env"]


def test_links_are_followed_but_no_file_comes_twice_and_loops_end(tmp_path):
    for name in ["docs/real.txt", "elsewhere/linked.txt", "beside.txt"]:
        saved(tmp_path / name, "text")
    links = {"alias.txt": "real.txt", "self": ".", "up": "..", "more": "../elsewhere"}
    for name, target in links.items():
        (tmp_path / "docs" / name).symlink_to(target)
    (tmp_path / "elsewhere/back").symlink_to("../docs")
    docs = tmp_path / "docs"
    assert found(docs, docs, docs / "real.txt") == ["real.txt", "more/linked.txt"]


def test_broken_links_and_pipes_are_found_and_then_named(tmp_path):
    (tmp_path / "broken.txt").symlink_to("nowhere")
    (tmp_path / "circle.csv").symlink_to("circle.csv")
    for suffix in ["txt", "pdf", "xlsx", "parquet", "npy"]:
        os.mkfifo(tmp_path / f"pipe.{suffix}")
    paths = list(find_files(tmp_path))
    assert len(paths) == 7
    for path in paths:
        with pytest.raises(InputError, match=path.name):
            passages(path)


def test_a_missing_path_is_refused_before_any_file_is_given(tmp_path):
    with pytest.raises(InputError, match="typo does not exist"):
        find_files([tmp_path, tmp_path / "typo"])
