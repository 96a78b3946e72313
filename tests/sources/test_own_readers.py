import datetime

import pytest
from langchain_core.documents import Document
from llama_index.core import Document as LlamaDocument

from muss_rag.errors import InputError
from tests.sources.support import FIRST, SECOND, passages, texts


@pytest.mark.parametrize(("name", "suffix"), [("a.TEX", ".tex"), ("a.csv", "CSV"), ("a.tar.gz", ".tar.gz")])
def test_markdown_from_a_reader_is_split_like_any_but_has_no_lines(tmp_path, name, suffix):
    readers = {".gz": str, suffix: lambda path: f"# {path.name}\r\n**{path.read_bytes().hex()}** boats."}
    (found,) = passages(tmp_path / name, b"\0\1", readers=readers)
    assert found.text == f"# {name}\n0001 boats."
    assert found.metadata == {"source": "s", "title": name, "headings": name}


@pytest.mark.parametrize(
    "make", [Document, lambda text, metadata: LlamaDocument(text=text, metadata=metadata)]
)
def test_documents_of_either_framework_are_split_and_keep_their_metadata(tmp_path, make):
    def reader(path):
        yield make(" ".join([FIRST] * 8), metadata={"page": 0, "source": "elsewhere"})
        yield make(f"3. {SECOND}\n7. <b>", metadata={"day": datetime.date(2024, 5, 1)})

    assert [(p.text, p.metadata) for p in passages(tmp_path / "a.pdf", "", readers={".pdf": reader})] == [
        *[(" ".join([FIRST] * 4), {"source": "s", "page": 0})] * 2,
        (f"3. {SECOND}\n7. <b>", {"source": "s", "day": "2024-05-01"}),
    ]
    assert texts(tmp_path / "a.pdf", readers={".pdf": lambda path: make(FIRST, metadata={})}) == [FIRST]
    assert texts(tmp_path / "a.txt", SECOND, readers={".pdf": reader}) == [SECOND]


@pytest.mark.parametrize(
    ("readers", "message"),
    [
        ({".tex": lambda path: 1 / 0}, r"a\.tex: its reader failed with ZeroDivisionError"),
        ({".tex": lambda path: None}, r"a\.tex: its reader returned a NoneType"),
        ({".tex": lambda path: b"text"}, "returned a bytes"),
        ({".tex": lambda path: {"text": "a"}}, "returned a dict"),
        ({".tex": lambda path: []}, "holds no text"),
        ({".tex": "module:function"}, "a suffix and a function"),
        ([str], "Give a dictionary"),
    ],
)
def test_a_reader_that_fails_is_an_error_that_says_how(tmp_path, readers, message):
    with pytest.raises(InputError, match=message):
        passages(tmp_path / "a.tex", "text", readers=readers)
