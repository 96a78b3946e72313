"""Top-k, hybrid top-k and MUSS on a user's own questions, as one page on which passages can be ticked."""

import base64
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, Unpack

from muss_rag._checks import as_list, as_options, as_query_text
from muss_rag._runtime import Progress, no_progress
from muss_rag.errors import InputError, ModelError
from muss_rag.evaluation.cache import DiskCache
from muss_rag.evaluation.judge import open_judge
from muss_rag.evaluation.labels import BY_MODEL, check_replaceable, read_questions
from muss_rag.evaluation.pools import Pool
from muss_rag.evaluation.searching import MUSS, Searcher
from muss_rag.index import Hit
from muss_rag.retrieval.options import SearchOptions
from muss_rag.retrieval.places import place_of
from muss_rag.sources import write_table
from muss_rag.sources.tables.writing import check_table_path


def compare(
    index_or_retriever: Any,
    questions: str | os.PathLike[str] | Iterable[str],
    out: str | os.PathLike[str] = "page.html",
    judge: Any = None,
    *,
    k: int | None = None,
    model: Any = None,
    judge_options: Mapping[str, Any] | None = None,
    labels: str | os.PathLike[str] | None = None,
    dry_run: bool = False,
    encoding: str | None = None,
    announce: Callable[[str], object] = print,
    progress: Progress = no_progress,
    **options: Unpack[SearchOptions],
) -> list[dict[str, Any]]:
    """Write a page that sets top-k, hybrid top-k and MUSS side by side, and saves labels for `tune`.

    Args:
        index_or_retriever: A `MUSSIndex` or a `MUSSRetriever`. Its filter and limits hold for all three.
        questions: A list, a text file with one question a line, or a table with a column `question`.
        out: The page, which needs no server and no network.
        judge: What ticks the passages in your place: "bedrock", "openai", "local", "cross-encoder", a
            LangChain model, or a function from a prompt to its reply.
        k: How many passages each method finds. None is the retriever's own number, or 4 for an index.
        model: The name of the judge's model. "cross-encoder" also takes a loaded one.
        judge_options: The model's other options, as in `evaluate_qa`, such as `base_url` or `region`.
        labels: Where the judge's labels go. None is labels.json beside the page.
        dry_run: Only say how many calls the judge would make. Nothing is written.
        encoding: The encoding of the questions' file, where it is ambiguous.
        announce: Is told how many calls the judge will make, before the first.
        progress: Shows how far the work is.
        **options: Search options, as on a call.

    Returns:
        A record for each question, in the page's order: the `question`, and under `found` the ids that each
        method found. Where a judge labelled it, the record also has the keys that labels.json has.

    Raises:
        InputError: There is no question, an option is wrong, or `labels` holds labels that no model made.
        ModelError: The judge could not be called, or gave no label. The page is written all the same.
    """
    searcher = Searcher.of(index_or_retriever, **options, **({} if k is None else {"k": k}))
    page, asked = Path(out), _questions(questions, encoding)
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise InputError(f"{page} cannot hold the page. Name a file that ends in .html.")
    settings = as_options(judge_options, "judge_options") | ({} if model is None else {"model": model})
    if judge is None and (idle := [*settings, *["labels"] * (labels is not None), *["dry_run"] * dry_run]):
        raise InputError(f"{idle[0]} has no effect without a judge. Name one, or leave {idle[0]} out.")
    ticker = None if judge is None else open_judge(judge, settings)
    saved = labels_path(page, labels)
    if ticker:
        check_replaceable(saved)
        check_table_path(saved)
    if not dry_run:
        page.parent.mkdir(parents=True, exist_ok=True)

    pools, reasons = [], {}
    with progress("searching", len(asked)) as advance:
        for question in asked:
            found, reasons[question] = searcher.explained(question)
            pools.append(Pool.of(question, found))
            advance(1)
    pools.sort(key=lambda pool: -pool.disagreement)

    labelled_by = BY_MODEL + ticker.name if ticker else ""
    if ticker:
        announce(ticker.plan(pools))
    if not dry_run:
        try:
            if ticker:
                ticker.tick(pools, progress)
        finally:  # What was judged before a failure is kept.
            if records := [record for pool in pools if (record := pool.labels(labelled_by))]:
                write_table(saved, records)
            page.write_text(_page(pools, reasons, labelled_by), encoding="utf-8", newline="\n")
        if ticker and not records:
            raise ModelError(f"{ticker.name} labelled no question. Choose another model, or tick {page}.")
    return [
        {"question": pool.question, "found": pool.ids, **(pool.labels(labelled_by) or {})} for pool in pools
    ]


def labels_path(page: Path, labels: str | os.PathLike[str] | None) -> Path:
    return page.with_name("labels.json") if labels is None else Path(labels)


def _questions(questions: Any, encoding: str | None) -> list[str]:
    is_path = isinstance(questions, str | os.PathLike)
    texts = read_questions(Path(questions), encoding) if is_path else as_list(questions, "questions")
    if distinct := list(dict.fromkeys(filter(None, (as_query_text(text).strip() for text in texts)))):
        return distinct
    raise InputError(f"{questions if is_path else 'questions'} holds no question. Give at least one.")


def _page(pools: Sequence[Pool], reasons: Mapping[str, Sequence[str]], labelled_by: str) -> str:
    """Users' text reaches the page only as JSON with no `<`, and the policy lets no other script run."""
    folder = files("muss_rag.evaluation") / "templates"
    html, style, script = ((folder / f"compare.{kind}").read_text("utf-8") for kind in ("html", "css", "js"))
    shown = [_shown(pool, reasons[pool.question]) for pool in pools]
    data = json.dumps({"methods": list(pools[0].found), "judge": labelled_by, "questions": shown})
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return Template(html).substitute(
        style=style, script=script, digest=digest, data=data.replace("<", r"\u003c")
    )


def _shown(pool: Pool, reasons: Sequence[str]) -> dict[str, Any]:
    place = {hit.id: at for at, copies in enumerate(pool.passages) for hit in copies}

    def entry(method: str, rank: int, hit: Hit) -> dict[str, Any]:
        said = [reasons[rank], f"confidence {hit.confidence:.0%}"] if method == MUSS else []
        return {
            "passage": place[hit.id],
            "origin": place_of(hit.id, hit.metadata),
            "cosine": round(hit.score, 2),
            "reason": " · ".join(filter(None, said)),
        }

    return {
        "text": pool.question,
        "differs": pool.disagreement > 0,
        "passages": [
            {
                # A tick is kept under this key, so it outlasts a new page but never moves to another text.
                "key": DiskCache.key(copies[0].text).hex()[:12],
                "ids": [hit.id for hit in copies],
                "text": copies[0].text,
                "origin": place_of(copies[0].id, copies[0].metadata),
                "mark": pool.marks.get(at),
            }
            for at, copies in enumerate(pool.passages)
        ],
        "found": [[entry(method, *each) for each in enumerate(hits)] for method, hits in pool.found.items()],
    }
