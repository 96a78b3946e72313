"""The examples in the manual of each release still run, with their own assertions."""

import pytest

from tests.release.record import RECORDED
from tests.test_docs import examples

# A page whose examples are the same in two releases runs once.
PAGES = {page.read_bytes(): page for page in sorted(RECORDED.glob("*/manual/*"))}.values()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parts[-3]} {page.name}")
def test_released_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, code in enumerate(examples(page), 1):
        exec(compile(code, f"released {page.name}, example {number}", "exec"), namespace)
