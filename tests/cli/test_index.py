import json
import sys
from pathlib import Path

import pytest

from muss_rag import MUSSIndex
from tests.support import call_muss


@pytest.fixture
def muss(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("docs").mkdir()
    Path("docs/tea.md").write_text(
        "Green tea is steeped for two minutes.\n# Black tea\nIt wants boiling water."
    )
    Path("docs/pets.jsonl").write_text('{"id": "007", "text": "Cats sleep all day.", "year": 2020}\n')
    return lambda *arguments: call_muss(capsys, *arguments)


def test_index_update_and_search(muss):
    first = muss("index", "docs", "--out", "index", "--n-clusters", 3)
    assert (first.returncode, first.stderr) == (0, "")
    assert first.stdout.splitlines() == [
        "Read 2 files. Passages: 3 new, 0 unchanged, 0 removed.",
        "index holds 3 passages in 3 clusters.",
    ]
    Path("docs/tea.md").write_text("Green tea is steeped for two minutes.")
    assert "0 new, 2 unchanged, 1 removed" in muss("index", "docs", "--out", "index").stdout
    (hit,) = json.loads(muss("search", "index", "a sleepy kitten", "-k", 1, "--json").stdout)
    assert (hit["id"], hit["metadata"]) == ("007", {"source": "docs/pets.jsonl", "row": 1, "year": 2020})


def test_unreadable_files_are_named_and_counted(muss):
    Path("docs/[red]\x1b[2Jphoto.bin").write_bytes(bytes(range(256)) * 8)
    Path("docs/broken.pdf").write_bytes(b"%PDF-1.7 and no more")
    Path("docs/odd.csv").write_bytes("ключ,вопрос,ответ\n01,Почему?,Потому что.\n".encode("koi8-r"))
    result = muss("index", "docs", "--out", "index")
    assert result.returncode == 0
    assert "Read 2 files, skipped 3. Passages: 3 new" in result.stdout
    skipped = [line for line in result.stderr.splitlines() if line.startswith("warning: Skipped")]
    for name, line in zip(["[red]\\x1b[2Jphoto.bin", "broken.pdf", "odd.csv"], skipped, strict=True):
        assert name in line
    assert result.stderr.replace("\n", "").isprintable()

    flags = ("--encoding", "koi8-r", "--text-column", "ответ", "--id-column", "ключ")
    assert muss("index", "docs/odd.csv", "--out", "index", *flags).returncode == 0
    assert MUSSIndex.load("index").get(["01"])[0].text == "Потому что."


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["index", "missing", "--out", "new"], "missing does not exist"),
        (["index", "docs", "--out", "docs"], "not an index"),
        (["index", "docs"], "--out"),
        (["index", "docs/pets.jsonl", "--out", "new", "--text-column", "body"], "no column 'body'"),
        (["index", "docs", "--out", "new", "--n-clusters", 0], "--n-clusters"),
        (["index", "docs", "--out", "new", "--reader", ".tex"], ".tex=package.module:function"),
        (["index", "docs", "--out", "new", "--reader", ".tex=json:missing"], "cannot be imported"),
        (["index", "docs", "--out", "new", "--reader", ".tex=json:__name__"], "a suffix and a function"),
        (["index", "docs", "--out", "new", "--exclude", "*"], "excluded"),
        (["search", "docs", "tea"], "No index at docs"),
        (["info", "new\nline"], "No index at new line"),
        (["serch"], "No such command"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(muss, arguments, message):
    before = sorted(Path().rglob("*"))
    result = muss(*arguments)
    (line,) = result.stderr.splitlines()
    assert (result.returncode > 0, result.stdout) == (True, "")
    assert message in line
    assert sorted(Path().rglob("*")) == before


def test_a_reader_from_the_working_directory_an_exclusion_and_a_citation(muss, monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path])
    Path("tex_reader.py").write_text("def read(path):\n    return path.read_text().replace('%', '# ')")
    Path("docs/milk.tex").write_text("%Milk\nKeep it cold.")
    flags = ("--reader", ".tex=tex_reader:read", "--exclude", "*.jsonl")
    assert "Read 2 files. Passages: 3 new" in muss("index", "docs", "--out", "index", *flags).stdout
    assert muss("search", "index", "black tea", "-k", 1).stdout.startswith("1. docs/tea.md:3 ")
    shown = muss("search", "index", "milk", "-k", 1).stdout
    assert shown.startswith("1. docs/milk.tex ")
    assert shown.endswith("# Milk\nKeep it cold.\n")


def test_an_index_refuses_another_embedder(muss):
    muss("index", "docs", "--out", "index")
    result = muss("index", "docs", "--out", "index", "--embedder", "intfloat/e5-small-v2")
    assert result.returncode == 1
    assert "all-MiniLM-L6-v2, not intfloat/e5-small-v2" in result.stderr


def test_info_describes_and_verifies(muss):
    MUSSIndex.from_texts(["a", "b"], vectors=[[1.0] * 200_000, [-1.0] * 200_000], n_clusters=1).save("index")
    assert "passages   2\ndimension  200000\nclusters   1\n" in muss("info", "index").stdout
    assert "all match" in muss("info", "index", "--verify").stdout
    facts = json.loads(muss("info", "index", "--json").stdout)
    assert (facts["passages"], facts["embedder"], facts["verified"]) == (2, None, False)

    (file,) = Path("index").glob("*.vectors.npy")
    file.write_bytes(file.read_bytes()[:-1] + b"\x01")
    result = muss("info", "index", "--verify")
    assert (result.returncode, result.stdout) == (1, "")
    assert file.name in result.stderr


def test_a_long_job_fills_the_compilers_cache_and_a_short_one_does_not(muss, monkeypatch):
    calls = []
    monkeypatch.setattr("muss_rag.warm_up", lambda: calls.append(len(MUSSIndex.load("index"))))
    monkeypatch.setattr("muss_rag.cli.commands.index._LONG_JOB", 3)
    for _ in range(2):
        assert muss("index", "docs", "--out", "index").returncode == 0
    assert calls == [3]
