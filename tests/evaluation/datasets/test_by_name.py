"""Public sets by name, from a server on 127.0.0.1."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

from muss_rag.errors import InputError
from muss_rag.evaluation.datasets import credit, dataset_folder
from muss_rag.evaluation.datasets.download import PinnedFile
from muss_rag.evaluation.datasets.public import PUBLIC_SETS
from muss_rag.evaluation.retrieval.dataset import load_beir
from tests.evaluation.beir import write_beir
from tests.support import call_muss

DOCUMENTS = [
    {"type": "correct", "text": "Cats purr.", "answer": "purr"},
    {"type": "noise", "text": "Tax is due."},
]
RECORDS = json.dumps({"question": "What do cats do?", "documents": DOCUMENTS}).encode()
WITH_THE_REPORT_EXTRA_ALONE = """
import sys
from importlib.machinery import PathFinder

class Without(PathFinder):
    @classmethod
    def find_spec(cls, name, *where):
        absent = "torch sentence_transformers transformers llama_index pyversity nltk boto3 pyarrow"
        return None if name in absent.split() else super().find_spec(name, *where)

sys.meta_path[sys.meta_path.index(PathFinder)] = Without
from muss_rag.cli import main
main()
"""


@pytest.fixture
def served(mirror, monkeypatch):
    """The file of a tiny ramdocs, as the server holds it."""
    file = PinnedFile("owner/repository/commit/records.jsonl", hashlib.sha256(RECORDS).hexdigest())
    monkeypatch.setitem(PUBLIC_SETS, "ramdocs", PUBLIC_SETS["ramdocs"]._replace(files=[file]))
    (mirror / file.path).parent.mkdir(parents=True)
    (mirror / file.path).write_bytes(RECORDS)
    return mirror / file.path


def test_a_set_is_downloaded_once(served):
    folder = dataset_folder("ramdocs")
    served.unlink()
    assert dataset_folder("ramdocs") == folder
    assert load_beir(folder).passages == {"p0": "Cats purr.", "p1": "Tax is due."}


@pytest.mark.parametrize(
    ("content", "cause"), [(RECORDS[:-1], "does not have the SHA-256"), (None, "answered 404")]
)
def test_a_failed_download_leaves_nothing_and_its_advice_works(served, content, cause):
    served.write_bytes(content) if content else served.unlink()
    with pytest.raises(InputError, match=cause) as error:
        dataset_folder("ramdocs")
    target = Path(str(error.value).rpartition("save it as ")[2])
    assert list(target.parent.iterdir()) == []

    target.write_bytes(b"another file")
    with pytest.raises(InputError, match="its SHA-256 differs"):
        dataset_folder("ramdocs")
    target.write_bytes(RECORDS)
    assert len(load_beir(dataset_folder("ramdocs")).passages) == 2


def test_only_a_real_dataset_hides_the_set_of_its_name(served, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ramdocs").mkdir()
    assert dataset_folder("ramdocs") != Path("ramdocs")
    assert credit("ramdocs").startswith("ramdocs: Wang")
    write_beir(Path("ramdocs"), {}, {})
    assert (dataset_folder("ramdocs"), credit("ramdocs")) == (Path("ramdocs"), None)


def test_an_unknown_name_is_told_the_known_ones():
    with pytest.raises(
        InputError, match=r"hotpot is not a folder or a file, nor one of the public sets: .*hotpotqa"
    ):
        dataset_folder("hotpot")


def test_the_help_names_every_set(capsys):
    shown = call_muss(capsys, "eval", "retrieval", "--help").stdout
    assert [name for name in PUBLIC_SETS if name not in shown] == []


@pytest.mark.slow
def test_the_command_takes_a_name_and_needs_no_pytorch(served, tmp_path):
    dataset_folder("ramdocs")
    arguments = ["eval", "retrieval", "ramdocs", "-k", "1", "--out", tmp_path]
    command = [sys.executable, "-c", WITH_THE_REPORT_EXTRA_ALONE, *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert "MUSS finds 100.0% of the answer in 1 passage," in done.stdout, done.stderr
    assert "Wang et al. 2025" in (tmp_path / "report.html").read_text(encoding="utf-8")
