"""What is public: the one list, its types, its docstrings and its page."""

import inspect
import re
import runpy
import subprocess
import sys
import typing
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pytest

import muss_rag

ROOT = Path(__file__).parents[1]
API = runpy.run_path(str(ROOT / "docs" / "make_api.py"))
# A name that is released here has to be kept for good.
PUBLIC = {
    "muss_rag": """
        ChosenCluster Clusters Embedder EmbedderLike Explanation Hit IndexNotFoundError InputError
        MUSSError MUSSIndex MUSSRetriever MissingExtraError ModelError Passage PassedOver Pick
        RerankerLike SearchOptions Selection StorageError TruncationWarning __version__ cluster
        maximal_marginal_relevance rerank select warm_up
    """,
    "muss_rag.langchain": "MUSSCompressor MUSSEmbeddings MUSSTranslator MUSSVectorStore",
    "muss_rag.llama_index": "MUSSEmbedding MUSSPostprocessor MUSSVectorStore",
    "muss_rag.embedding": """
        Embedder EmbedderLike RerankerLike TruncationWarning cache_folder resolve_embedder
        resolve_reranker
    """,
    "muss_rag.sources": """
        SourcePassage SyncReport Table find_files read_passages read_table split_text sync_index write_table
    """,
    "muss_rag.evaluation": "Dataset Query Tuning compare evaluate_qa evaluate_retrieval tune",
    "muss_rag.distributed": "DaskError ShardedClusters cluster connect embed_batches select",
    "muss_rag.cli": "main",
    "muss_rag.selection": "METHODS Clusters Selection cluster maximal_marginal_relevance rerank select",
    "muss_rag.index": "ChosenCluster Explanation Hit MUSSIndex Passage PassedOver Pick",
}


def test_the_public_names_are_these_and_no_others():
    exporting = [path for path in (ROOT / "muss_rag").rglob("*.py") if "\n__all__" in path.read_text("utf-8")]
    modules = [".".join(path.relative_to(ROOT).parent.parts) for path in exporting]
    assert {name: set(import_module(name).__all__) for name in modules} == {
        name: set(names.split()) for name, names in PUBLIC.items()
    }
    assert set(API["MODULES"]) == set(PUBLIC)
    assert muss_rag.__version__ == version("muss-rag")


def calls():
    for _, name, value in API["entries"]():
        if name not in API["VALUES"]:
            yield name, value
        if inspect.isclass(value):
            yield from ((f"{name}.{member}", call) for member, call in API["members"](value))


def classes_in(hint):
    yield from [hint] if inspect.isclass(hint) else []
    for argument in typing.get_args(hint):
        yield from classes_in(argument)


def test_every_type_that_a_public_call_returns_is_public():
    public, private = [value for _, _, value in API["entries"]()], set()
    for name, call in calls():
        hints = vars(call).get("__annotations__", {}) if hasattr(call, "__dataclass_fields__") else {}
        hints = [hint for field, hint in hints.items() if not field.startswith("_")]
        hints.append(getattr(getattr(call, "fget", call), "__annotations__", {}).get("return"))
        ours = [kind for hint in hints for kind in classes_in(hint) if kind.__module__.startswith("muss_rag")]
        private |= {(name, kind.__name__) for kind in ours if kind not in public}
    assert private == set()


def test_every_public_call_has_a_docstring_that_covers_its_parameters():
    lacking = set()
    for name, call in calls():
        text = call.__doc__ or ""
        if not text or text.startswith(f"{name}("):  # A dataclass makes one up.
            lacking.add(name)
        elif "Args:" in text and inspect.isfunction(call):
            parameters = inspect.signature(call).parameters.keys() - {"self", "cls"}
            lacking |= {f"{name}({each})" for each in parameters if not re.search(rf"\b{each}\b", text)}
    assert lacking == set()


def test_the_api_page_is_up_to_date():
    assert API["PAGE"].read_text(encoding="utf-8") == API["page"](), "Run: make docs"


PROGRAM = """\
from muss_rag import MUSSIndex, MUSSRetriever, rerank
from muss_rag.langchain import MUSSCompressor
from muss_rag.llama_index import MUSSPostprocessor

index = MUSSIndex.from_texts(["a"], "all-MiniLM-L6-v2")
text: str = index.search("q", k=2, lambda_mult=0.3, max_per={"source": 1})[0].text
retriever = MUSSRetriever(index, k=3, hybrid=False, search_kwargs={"k": 2})
retriever.lambda_mult = 0.4
retriever.retrieve("q", max_tokens=100)
MUSSCompressor(k=2, max_tokens=100)
MUSSPostprocessor(k=2, max_tokens=100)
index.search("q", lamda_mult=0.3)  # wrong
index.search("q", criterion="novel")  # wrong
index.search_by_vector([1.0], max_per=2)  # wrong
MUSSIndex(embedder=3)  # wrong
MUSSRetriever(index, hybird=True)  # wrong
MUSSRetriever.from_texts(["a"], filtr={})  # wrong
MUSSRetriever.load("path", max_token=3)  # wrong
retriever.retrieve("q", kk=1)  # wrong
MUSSCompressor(lamda_mult=0.3)  # wrong
MUSSPostprocessor(lamda_mult=0.3)  # wrong
rerank([1.0], [[1.0]], criterion="novel")  # wrong
"""


@pytest.mark.slow
def test_mypy_finds_the_mistakes_in_a_users_program_and_no_others(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    # From the project's folder, where `make lint` has left what mypy knows of the frameworks.
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(tmp_path / "program.py")]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=1200).stdout
    wrong = {number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"program\.py:(\d+): error", report))) == wrong, report
