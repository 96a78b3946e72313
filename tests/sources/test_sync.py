import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muss_rag import MUSSIndex
from muss_rag._checks import MAX_TEXT
from muss_rag.embedding.probe import PROBE_TEXT
from muss_rag.errors import InputError
from muss_rag.sources import ledger, passages, sync
from muss_rag.sources.sync import sync_index
from tests.support import toy_embedder

LONG_TABLE = "text\n" + "\n".join(f"This is paragraph {number}." for number in range(700))


class Recorder:
    """Remembers what it embedded, and can fail after so many texts."""

    def __init__(self, fail_after=None, error=KeyboardInterrupt):
        self.texts, self.fail_after, self.error = [], fail_after, error

    def __call__(self, texts):
        if self.fail_after is not None and len(self.texts) >= self.fail_after:
            raise self.error
        if PROBE_TEXT not in texts:
            self.texts += texts
        return toy_embedder(texts)


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")


@pytest.fixture
def files_read(monkeypatch):
    """Call it for the names of the files read since the last call."""
    names, read = [], sync.read_passages
    monkeypatch.setattr(
        sync, "read_passages", lambda f, *args, **kw: names.append(f.name) or read(f, *args, **kw)
    )
    return lambda: [names.pop(0) for _ in list(names)]


def write(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content if isinstance(content, bytes) else content.encode())


def update(sources, path="index", **options):
    """The texts that were embedded, and the report."""
    embedder = Recorder()
    report = sync_index(sources, path, embedder, **options)
    return sorted(embedder.texts), report


def saved(path="index"):
    index = MUSSIndex.load(path, verify=True)
    found = index.get(index.ids())
    if found:
        np.testing.assert_allclose(
            index.vectors(index.ids()), toy_embedder([passage.text for passage in found]), atol=1e-6
        )
    return {passage.id: (passage.metadata.get("source"), passage.text) for passage in found}


def contents(path="index"):
    return sorted(saved(path).values())


def test_only_what_changed_is_embedded():
    write("docs/a.csv", "text\nApples are red.\nBananas are yellow.")
    write("docs/b.txt", "Cherries are small.")
    write("docs/c.txt", "Dates are sweet.")
    assert len(update("docs")[0]) == 4
    files = {file: file.stat().st_mtime_ns for file in Path("index").iterdir()}
    assert update("docs")[0] == []
    assert files == {file: file.stat().st_mtime_ns for file in Path("index").iterdir()}

    write("docs/a.csv", "text\nBananas are yellow.\nApples are green.")
    Path("docs/b.txt").rename("docs/renamed.txt")
    Path("docs/c.txt").unlink()
    embedded, report = update("docs")
    assert embedded == ["Apples are green."]
    assert (report.files, report.embedded, report.unchanged, report.removed) == (2, 1, 2, 2)
    assert contents() == [
        ("docs/a.csv", "Apples are green."),
        ("docs/a.csv", "Bananas are yellow."),
        ("docs/renamed.txt", "Cherries are small."),
    ]


def test_only_what_changed_is_read(files_read, monkeypatch):
    write("docs/a.csv", "text,other\nApples are red.,Pears are green.")
    write("docs/b.txt", "Cherries are small.")
    write("docs/c.txt", bytes(range(256)) * 8)
    update("docs")
    assert files_read() == ["a.csv", "b.txt", "c.txt"]
    with monkeypatch.context() as patch:
        patch.setattr(sync, "StoredPassages", None)  # Nor is the index read.
        report = update("docs")[1]
    assert (files_read(), report.files, len(report.skipped), report.unchanged) == (["c.txt"], 2, 1, 2)

    Path("docs/c.txt").unlink()
    write("docs/b.txt", "Cherries are large.")
    assert (update("docs")[0], files_read()) == (["Cherries are large."], ["b.txt"])
    assert update("docs", text_column="other")[0] == ["Pears are green."]
    files_read(), update("docs", n_clusters=1), update("docs")
    assert files_read() == []


@pytest.mark.parametrize("cause", ["another writer", "a damaged ledger"])
def test_files_are_read_again_after(cause, files_read):
    write("docs/a.txt", "Apples are red.")
    index = update("docs")[1].index
    if cause == "another writer":
        index.delete(index.ids())
        index.save("index")
    else:
        write(f"index/{ledger.NAME}", '{"readers": ')
    update("docs")
    assert (files_read(), contents()) == (["a.txt"] * 2, [("docs/a.txt", "Apples are red.")])


def test_a_file_is_read_only_when_a_change_would_show_in_its_times(monkeypatch):
    write("a.txt", "Apples are red.")
    monkeypatch.setattr(ledger.time, "time_ns", lambda: Path("a.txt").stat().st_ctime_ns)
    monkeypatch.setattr(ledger.time, "sleep", lambda _: write("a.txt", "Apples are big."))
    assert update("a.txt")[0] == ["Apples are big."]


def test_new_readers_say_beforehand_how_much_is_embedded_again(monkeypatch, caplog):
    write("docs/a.csv", "text\nApples are red.\nBananas are yellow.")
    write("other.txt", "Cherries are small.")
    update(["docs", "other.txt"])
    read, said = sync.read_passages, []

    def newer(*arguments, **options):
        return [p._replace(text=p.text.replace("red", "crimson")) for p in read(*arguments, **options)]

    def embedder(texts):
        if "Apples are crimson." in texts:
            said.extend(caplog.messages)
        return toy_embedder(texts)

    monkeypatch.setattr(sync, "read_passages", newer)
    monkeypatch.setattr(passages, "READER_VERSION", passages.READER_VERSION + 1)
    sync_index("other.txt", "index", embedder)  # A run over other files does not use the warning up.
    sync_index("docs", "index", embedder)
    assert ["1 of 2 will be embedded again" in message for message in said] == [True]
    assert [text for _, text in contents()[:2]] == ["Apples are crimson.", "Bananas are yellow."]


def test_nothing_is_dropped_but_what_is_gone_from_the_sources_given():
    for name in ("docs/gone.txt", "docs/.hidden.txt", "docs-old/gone.txt", "other/docs/kept.txt"):
        write(name, f"The text of {name}.")
    index = update(["docs", "docs/.hidden.txt", "docs-old", "other/docs"])[1].index
    index.add(["Added from Python."], [{"source": "docs/mine.txt"}])
    index.save("index")
    Path("docs/gone.txt").unlink()
    Path("docs-old/gone.txt").unlink()
    assert update("docs")[1].removed == 1
    kept = ["docs-old/gone.txt", "docs/.hidden.txt", "docs/mine.txt", "other/docs/kept.txt"]
    assert [source for source, _ in contents()] == kept


def test_any_spelling_from_any_directory_means_the_same_files(monkeypatch, tmp_path):
    write("docs/inner/é.txt", "Apples are red.")
    write(tmp_path / "outside/b.txt", "Bananas are yellow.")
    Path("link").symlink_to("docs")
    update(["docs", "../outside"])
    before = saved()
    monkeypatch.chdir("docs/inner")
    for source in (".", "..", "é.txt", "../../link", Path.cwd(), tmp_path / "outside"):
        embedded, report = update(source, "../../index")
        assert (embedded, report.removed, saved("../../index")) == ([], 0, before)


@pytest.mark.parametrize("relocate", [shutil.move, shutil.copytree])
def test_a_project_can_move_with_its_index(tmp_path, monkeypatch, relocate):
    write("docs/a.txt", "Apples are red.")
    write("docs/b.txt", "Bananas are yellow.")
    update("docs")
    relocate(tmp_path / "project", tmp_path / "elsewhere")
    monkeypatch.chdir(tmp_path / "elsewhere")
    Path("docs/b.txt").unlink()
    assert update("docs")[0] == []
    assert contents() == [("docs/a.txt", "Apples are red.")]


def test_an_index_can_move_alone(tmp_path):
    write("docs/a.txt", "Apples are red.")
    update("docs")
    write(tmp_path / "docs/unrelated.txt", "Bananas are yellow.")
    moved = shutil.move("index", tmp_path / "index")
    assert update(tmp_path / "docs", moved)[1].removed == 0
    assert update("docs", moved)[0] == []
    assert [source for source, _ in contents(moved)] == ["docs/unrelated.txt", "project/docs/a.txt"]


def test_lines_that_move_are_brought_up_to_date_without_embedding():
    write("a.md", "# Apples\nThey are red.\n# Pears\nThey are green.")
    update("a.md")
    write("a.md", "# Figs\n\nThey are soft.\n\n# Apples\nThey are red.\n# Pears\nThey are green.")
    assert update("a.md")[0] == ["# Figs\nThey are soft."]
    index = MUSSIndex.load("index")
    lines = {
        p.metadata["headings"]: (p.metadata["start_line"], p.metadata["end_line"])
        for p in index.get(index.ids())
    }
    assert lines == {"Figs": (3, 3), "Apples": (6, 6), "Pears": (8, 8)}


@pytest.mark.parametrize("between", ["", "\n"], ids=["on one line", "on their own lines"])
def test_an_edited_document_keeps_its_order_for_context(between):
    for names in ["abcd", "axbcd", "dxbyac"]:
        write("a.html", between.join(f"<h1>{name}</h1><p>About {name}." for name in names))
        (hit,) = update("a.html")[1].index.search("About b", k=1, context=9)
        assert re.findall(r"About (\w)", hit.text) == list(names)


@pytest.mark.parametrize(
    ("pattern", "left_out"),
    [
        ("drafts/**", ["drafts/b.txt", "drafts/old/c.log"]),
        ("./drafts", ["drafts/b.txt", "drafts/old/c.log"]),
        ("docs/drafts/", ["drafts/b.txt", "drafts/old/c.log"]),
        ("drafts", ["drafts/b.txt", "drafts/old/c.log", "new/drafts/d.txt"]),
        ("**/drafts/*.txt", ["drafts/b.txt", "new/drafts/d.txt"]),
        ("*.log", ["drafts/old/c.log"]),
        ("[ab].txt", ["a.txt", "drafts/b.txt"]),
        ("project", []),
    ],
)
def test_excluded_files_are_not_read_and_lose_their_passages(caplog, pattern, left_out):
    names = ["a.txt", "drafts/b.txt", "drafts/old/c.log", "new/drafts/d.txt"]
    for name in names:
        write(f"docs/{name}", name)
    kept = sorted(set(names) - set(left_out))
    assert update("docs", exclude=pattern)[0] == kept
    assert ("has no effect" in caplog.text) == (not left_out)
    assert update("docs")[0] == left_out
    assert update("docs", exclude=[pattern])[1].removed == len(left_out)
    assert [text for _, text in contents()] == kept


def test_a_file_follows_its_reader_and_is_not_read_without_it():
    def upper(path):
        return path.read_text().upper()

    write("docs/a.tex", "apples")
    assert update("docs")[0] == ["apples"]
    assert update("docs", readers={".tex": upper})[0] == ["APPLES"]
    assert update("docs", readers={".tex": lambda path: path.read_text().title()})[0] == ["Apples"]
    assert update("docs")[1].skipped == {}
    write("docs/a.tex", "pears")
    write("docs/b.txt", "figs")
    (reason,) = update("docs")[1].skipped.values()
    assert "--reader" in reason
    assert contents() == [("docs/a.tex", "Apples"), ("docs/b.txt", "figs")]
    update("docs", exclude="a.tex")
    assert update("docs")[0] == ["pears"]


def test_a_reader_for_no_file_is_named(caplog):
    write("a.txt", "Apples are red.")
    update("a.txt", readers={".tex": str})
    assert "--reader .tex has no effect" in caplog.text


def test_an_unreadable_file_keeps_its_passages_and_an_emptied_one_loses_them(caplog):
    write("docs/damaged.txt", "Apples are red.")
    write("docs/emptied.txt", "Bananas are yellow.")
    update("docs")
    write("docs/damaged.txt", bytes(range(256)) * 8)
    write("docs/emptied.txt", "")
    report = update("docs")[1]
    assert [file.name for file in report.skipped] == ["damaged.txt", "emptied.txt"]
    assert "earlier passages stay" in caplog.text
    assert contents() == [("docs/damaged.txt", "Apples are red.")]


def test_a_record_too_large_to_store_costs_only_its_file():
    write("docs/a.txt", "Apples are red.")
    write("docs/b.jsonl", f'{{"text": "A photo.", "image": "{"x" * MAX_TEXT}"}}')
    (reason,) = update("docs")[1].skipped.values()
    assert "b.jsonl" in reason
    assert "the limit is 10,000,000" in reason
    assert contents() == [("docs/a.txt", "Apples are red.")]


def test_files_that_share_ids_lose_nothing(caplog):
    write("docs/b.csv", "id,text\n007,Bananas are yellow.\n")
    update("docs")
    write("docs/a.csv", "id,text\n007,Apples are red.\n")
    update("docs")
    both = {"007": ("docs/b.csv", "Bananas are yellow."), "docs/a.csv#007": ("docs/a.csv", "Apples are red.")}
    assert saved() == both
    for source in ("docs/a.csv", "docs/b.csv", "docs"):
        assert (update(source)[0], saved()) == ([], both)
    assert caplog.messages == [
        "Ids that are in use already get their file's name in front: ['docs/a.csv#007']."
    ]


def test_a_file_is_read_again_with_the_options_it_was_given(caplog):
    write("docs/a.csv", "вопрос,ответ\nПочему?,Потому что.\n".encode("koi8-r"))
    update("docs", encoding="koi8-r", text_column="ответ")
    embedded, report = update("docs")
    assert (embedded, report.skipped, contents()) == ([], {}, [("docs/a.csv", "Потому что.")])
    write("notes.txt", "No table.")
    update("notes.txt", text_column="body")
    assert "no effect" in caplog.text


def test_a_name_that_is_not_unicode_and_an_index_among_the_sources():
    write(os.fsdecode(b"caf\xe9.txt"), "Coffee is black.")
    update(".")
    embedded, report = update(".")
    assert (embedded, report.files, report.skipped, report.removed) == ([], 1, {}, 0)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ConnectionError])
def test_an_interrupted_run_resumes(error):
    write("a.csv", LONG_TABLE)
    failing = Recorder(fail_after=512, error=error)
    with pytest.raises(error):
        sync_index("a.csv", "index", failing)
    assert len(saved()) == 512
    embedded = update("a.csv")[0]
    assert (len(embedded), len(saved())) == (188, 700)
    assert not set(embedded) & set(failing.texts)
    resumed, at_once = MUSSIndex.load("index", toy_embedder), update("a.csv", "at-once")[1].index
    assert resumed.search("paragraph 7", k=10) == at_once.search("paragraph 7", k=10)


def test_work_is_saved_as_it_goes_and_gives_the_same_index(monkeypatch):
    write("a.csv", LONG_TABLE)
    at_once = update("a.csv", "at-once")[1].index
    monkeypatch.setattr(sync, "SECONDS_BETWEEN_SAVES", 0)
    on_disk = []

    def watching(texts):
        on_disk.append(len(saved()) if Path("index").exists() else 0)
        return toy_embedder(texts)

    in_steps = sync_index("a.csv", "index", watching).index
    assert sorted(set(on_disk)) == [0, 256, 512]
    assert in_steps.search("paragraph 7", k=10) == at_once.search("paragraph 7", k=10)


@pytest.mark.parametrize("path", ["docs", "docs/a.txt", "."])
def test_what_is_not_an_index_is_refused_before_any_work(path):
    write("docs/a.txt", "Apples are red.")
    with pytest.raises(InputError, match=r"not an index|is a file"):
        sync_index("docs", path, Recorder(fail_after=0, error=AssertionError))
    assert sorted(Path().rglob("*")) == [Path("docs"), Path("docs/a.txt")]
    assert Path("docs/a.txt").read_text() == "Apples are red."


def test_bad_requests_change_nothing():
    Path("empty").mkdir()
    write("docs/a.txt", "Apples are red.")
    with pytest.raises(InputError, match="Nothing to index"):
        update("empty")
    assert not Path("index").exists()
    update("docs")
    with pytest.raises(InputError, match="built with the embedder Recorder"):
        sync_index("docs", "index", lambda texts: toy_embedder(texts)[:, ::-1])
    with pytest.raises(InputError, match="utf-9"):
        update("docs", encoding="utf-9")
    shutil.rmtree("docs")
    with pytest.raises(InputError, match="does not exist"):
        update("docs")
    assert len(saved()) == 1


ROWS = st.lists(st.tuples(st.sampled_from(["1", "2", "a.csv#1"]), st.sampled_from("wxyz")), max_size=3)


@settings(max_examples=15)
@given(st.lists(st.dictionaries(st.sampled_from(["a.csv", "b.csv", "c.csv"]), ROWS), min_size=2, max_size=4))
def test_the_index_follows_any_sequence_of_edits(tmp_path_factory, versions):
    folder = tmp_path_factory.mktemp("edits")
    write(folder / "fixed.txt", "fixed")
    before = set()
    for version in versions:
        for file in folder.glob("*.csv"):
            file.unlink()
        for name, rows in version.items():
            write(folder / name, "id,text\n" + "".join(f"{id},{text}\n" for id, text in rows))
        expected = [("fixed.txt", "fixed"), *((name, text) for name in version for _, text in version[name])]
        embedded = update(folder, folder / "index")[0]
        assert contents(folder / "index") == sorted(expected)
        assert embedded == sorted({text for _, text in expected} - before)
        before = {text for _, text in expected}
