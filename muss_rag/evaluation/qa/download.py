"""The paper's exam files, fetched once into the user's cache."""

import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from muss_rag.embedding import cache_folder
from muss_rag.errors import InputError, require
from muss_rag.evaluation.qa import paper


def exam_file(name: str, check: Callable[[Path], object]) -> Path:
    """The cached file. A download gets its place only once it is whole and `check` has accepted it."""
    target = cache_folder() / "datasets" / f"{name}.json"
    if target.exists():
        return target
    httpx = require("httpx", "eval")
    url = f"{(os.environ.get('MUSS_EXAM_MIRROR') or paper.FILES).rstrip('/')}/{paper.EXAMS[name].path}"
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder, target.name)
        try:
            response = httpx.get(url, follow_redirects=True, timeout=30)
            if response.status_code != 200:
                raise InputError(f"the server answered {response.status_code}")
            draft.write_bytes(response.content)
            check(draft)
        except (httpx.HTTPError, httpx.InvalidURL, InputError) as error:
            cause = str(error).replace(str(draft), "the download").rstrip(".") or type(error).__name__
            raise InputError(
                f"The {name} exam could not be downloaded ({cause}). Fetch {url} another way and save it "
                f"as {target}"
            ) from error
        draft.replace(target)
    return target
