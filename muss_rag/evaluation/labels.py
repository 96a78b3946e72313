"""Labelled queries from a path: a BEIR folder, or a table of questions and passage ids.

The labels.json that the comparison page and the judge save is one such table, with a record a question.
"""

import ast
import logging
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from muss_rag.errors import InputError
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.sources import Table, read_table
from muss_rag.sources.decoding import read_text
from muss_rag.sources.limits import named_failures
from muss_rag.sources.tables.cells import as_text
from muss_rag.sources.tables.reading import TABLE_SUFFIXES
from muss_rag.sources.tables.table import ID_NAMES, TEXT_NAMES, name_key

log = logging.getLogger(__name__)

BY_MODEL = "model-labelled: "
_QUESTION_NAMES = ("question", "query", "questions", "queries", "question_text", "query_text", "text")
_ID_NAMES = tuple(
    f"{noun}_id{plural}"
    for noun in ("passage", "chunk", "node", "corpus", "doc", "document", "relevant", "expected")
    for plural in ("", "s")
)
_PASSAGE_NAMES = (*_ID_NAMES, "passage", "passages", "doc", "docs", "document", "ids")
_GRADE_NAMES = ("score", "relevance", "grade", "relevant", "is_relevant", "label")
_YES = {"yes", "y", "true", "x", "✓", "relevant", "1", "1.0"}
_NO = {"no", "n", "false", "irrelevant", "not relevant", "0", "0.0", ""}
_LAYOUT = "A BEIR folder holds corpus.jsonl, queries.jsonl and qrels/<split>.tsv."


class Labels(NamedTuple):
    """The `queries` have a relevant passage, and the `unanswered` have none. `path` names their passages."""

    queries: list[Query]
    unanswered: list[Query]
    path: Path


def read_labels(
    path: str | Path, split: str | None = None, *, usual: str = "train", encoding: str | None = None
) -> Labels:
    """With no `split`, a BEIR folder gives its only one, or else the `usual` one."""
    path, texts, sources = Path(path), None, dict[str, str]()
    if path.is_dir():
        texts, sources = read_texts(beir_file(path, "queries.jsonl"), encoding)
        path = _qrels(path, split, usual)
    elif split is not None and path.exists():
        raise InputError(f"{path} is one file, so it has no split {split!r}. Leave out --split.")
    labelled = list(_queries(read_table(path, encoding=encoding), texts, sources))
    queries = [query for query in labelled if query.grades]
    if not queries:
        raise InputError(f"{path} marks no passage as relevant: give those that are a score above 0.")
    if absent := [query.id for query in queries if not query.text]:
        raise InputError(f"{path} names queries that have no text in queries.jsonl: {some(absent)}.")
    return Labels(queries, [query for query in labelled if query.text and not query.grades], path)


def read_questions(path: Path, encoding: str | None) -> list[str]:
    """The lines of a text file, a table's column of questions, or a BEIR folder's queries."""
    path = beir_file(path, "queries.jsonl") if path.is_dir() else path
    if path.suffix.lower() in TABLE_SUFFIXES:
        table = read_table(path, encoding=encoding)
        return table.texts(table.find(*_QUESTION_NAMES))
    with named_failures(path):
        return read_text(path, encoding).split("\n")


def check_replaceable(path: Path) -> None:
    """A judge's labels can be made again, and a person's cannot."""
    if path.suffix.lower() not in (".json", ".jsonl"):
        raise InputError(f"{path} cannot hold the labels. Name a file that ends in .json or .jsonl.")
    if not path.exists():
        return
    with suppress(InputError):
        labellers = map(as_text, _column(read_table(path), "labelled_by"))
        if all(name.startswith(BY_MODEL) and not name.endswith("by a person") for name in labellers):
            return
    raise InputError(f"{path} holds more than a model's labels. Move it, or name another file with --labels.")


def _queries(table: Table, texts: Mapping[str, str] | None, sources: Mapping[str, str]) -> Iterator[Query]:
    """A row names its query by an id where there are `texts`, and otherwise by the text itself."""
    if texts is None:
        asked, named = table.find(*_QUESTION_NAMES), _passage_column(table)
        graded = table.optional(*(name for name in _GRADE_NAMES if table.optional(name) != named))
        scores = _grades(table, graded) if graded else [1.0] * len(table)
    else:
        asked, named = table.find("query-id", "qid"), table.find("corpus-id", "doc-id")
        scores = table.numbers(table.find("score", "relevance")).tolist()
    names, labellers = _column(table, "aspect", "fact", "group"), _column(table, "labelled_by")
    cells, refusals = _passages_by_row(table, named), _column(table, "not_relevant")

    grades: dict[str, dict[str, float]] = defaultdict(dict)
    aspects: dict[str, dict[str, frozenset[str]]] = defaultdict(lambda: defaultdict(frozenset))
    judged: dict[str, set[str]] = defaultdict(set)
    labelled_by, spellings = {}, dict[str, str]()
    for row, typed in enumerate(table.texts(asked)):
        # Rows whose questions differ only in spacing belong together.
        query = spellings.setdefault(" ".join(typed.split()), typed.strip())
        if not query:
            raise InputError(
                f"{table.where(row)}: column {asked!r} is empty. Fill it in, or remove that row."
            )
        labelled_by[query], name = as_text(labellers[row]), as_text(names[row]).strip()
        judged[query].update(*_groups(refusals[row], several=True))
        for group in cells[row]:
            judged[query].update(group)
            for passage in group if scores[row] > 0 else ():
                grades[query][passage] = max(scores[row], grades[query].get(passage, 0))
                # A passage with no aspect is its own, which must not merge with an aspect named like its id.
                aspects[query][passage] |= {f"aspect {name}" if name else f"passage {group[0]}"}
    for query, labeller in labelled_by.items():
        text, rejected = query if texts is None else texts.get(query, ""), judged[query] - set(grades[query])
        yield Query(
            query,
            text,
            grades[query],
            dict(aspects[query]),
            sources.get(query),
            frozenset(rejected),
            labeller,
        )


def _passage_column(table: Table) -> str:
    """A column `relevant` holds either ids or marks. Beside one that holds ids, `id` is the question's."""
    cells = {as_text(cell).strip().casefold() for cell in _column(table, "relevant")}
    has_marks = cells <= {*_YES, *_NO, "2", "3"}
    return table.find(*_PASSAGE_NAMES, *(("id", "relevant") if has_marks else ("relevant", "id")))


def _passages_by_row(table: Table, named: str) -> list[list[list[str]]]:
    """The groups of ids in a column, and in those that repeat its name, also in the plural or numbered."""
    key = name_key(named)
    stem = key if key == "ids" else key.removesuffix("s")  # Beside `ids`, `id` is the question's.
    is_alike = re.compile(re.escape(stem) + r"s?\(?\d*\)?").fullmatch
    rows: list[list[list[str]]] = [[] for _ in range(len(table))]
    for column in (each for each in table.columns if is_alike(name_key(each))):
        for groups, cell in zip(rows, table.values(column), strict=True):
            groups += _groups(cell, several=column.lower().endswith("s"))
    return rows


def _column(table: Table, *names: str) -> list[Any]:
    column = table.optional(*names)
    return table.values(column) if column else [None] * len(table)


def _grades(table: Table, column: str) -> list[float]:
    """Numbers, or yes and no as people write them. Among those, an empty cell is a no."""
    words = [text.strip().casefold() for text in table.texts(column)]
    if set(words) <= _YES | _NO:
        return [float(word in _YES) for word in words]
    return [float(number) for number in table.numbers(column)]


def _groups(cell: Any, several: bool) -> list[list[str]]:
    """The ids in a cell. Those in an inner list say the same, and any other is a group by itself."""
    if isinstance(cell, str) and cell.startswith("["):
        # A data frame writes a list into a CSV file as Python would, and an array without the commas.
        is_array = re.fullmatch(r"\[(?:'[^']*'|[\d\s])*\]", cell)
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            cell = shlex.split(cell[1:-1]) if is_array else ast.literal_eval(cell)
    if isinstance(cell, str) and several:
        cell = re.split(r"\s*[,;|\n]\s*", cell.strip())
    groups = ([as_text(id) for id in _listed(group)] for group in _listed(cell))
    return [ids for group in groups if (ids := list(filter(None, group)))]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _qrels(folder: Path, split: str | None, usual: str) -> Path:
    splits = beir_splits(folder)
    if split is None and len(splits) == 1 and splits != [usual]:
        log.warning("%s has no split %r, so its only one, %r, is used.", folder, usual, splits[0])
        split = splits[0]
    split = split or usual
    if split not in splits:
        cure = f"It has: {', '.join(splits)}. Name one with --split." if splits else _LAYOUT
        raise InputError(f"{folder} has no split {split!r}: qrels/{split}.tsv is missing. {cure}")
    return folder / "qrels" / f"{split}.tsv"


def beir_splits(folder: Path) -> list[str]:
    return sorted(path.stem for path in (folder / "qrels").glob("*.tsv"))


def beir_file(folder: Path, name: str) -> Path:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. {_LAYOUT}")
    if not (folder / name).is_file():
        raise InputError(f"{folder} has no {name}. {_LAYOUT}")
    return folder / name


def read_texts(path: Path, encoding: str | None) -> tuple[dict[str, str], dict[str, str]]:
    """By id, the texts, and the sources of those that have one."""
    table = read_table(path, encoding=encoding)
    ids = [name.strip() for name in table.texts(table.find("_id", *ID_NAMES))]
    if "" in ids:
        raise InputError(f"{table.where(ids.index(''))} has no _id. Give each line its own.")
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(f"{path} uses ids more than once: {some(repeated)}. Give each line its own.")
    texts = table.texts(table.find(*TEXT_NAMES))
    if column := table.optional("title"):
        titles = table.texts(column)
        texts = [f"{title}\n{text}" if title else text for title, text in zip(titles, texts, strict=True)]
    if empty := [row for row, text in enumerate(texts) if not text.strip()]:
        log.warning("%s has no text (%d such rows in all).", table.where(empty[0]), len(empty))
    sources = zip(ids, table.texts(column), strict=True) if (column := table.optional("source")) else ()
    return dict(zip(ids, texts, strict=True)), {id: source for id, source in sources if source}


def some(ids: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(ids))
    shown = ", ".join(map(repr, distinct[:5]))
    return shown if len(distinct) <= 5 else f"{shown} and {len(distinct) - 5:,} more"
