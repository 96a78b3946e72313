"""Top-k, MMR and MUSS side by side, with the repeats marked."""

from itertools import zip_longest
from typing import Any, NamedTuple

from rich import box
from rich.table import Table
from rich.text import Text

from muss_rag.cli.display.console import counted, out
from muss_rag.cli.display.hits import as_record, excerpt, origin
from muss_rag.index import Hit, MUSSIndex
from muss_rag.retrieval.reranking import maximal_marginal_relevance
from muss_rag.words.sameness import letters

# LangChain's defaults.
MMR_POOL, MMR_LAMBDA = 20, 0.5
REPEAT_COSINE = 0.95
NARROWEST_COLUMN = 24
EXCERPT_LINES = 4


class Entry(NamedTuple):
    hit: Hit
    repeats: int | None
    """The position of the earlier hit that says the same."""


Columns = dict[str, list[Entry]]


def compare(index: MUSSIndex, query: str, found: list[Hit], k: int, options: dict[str, Any]) -> Columns:
    """`found` beside what the cosine alone, and MMR, pick from the same passages."""
    scope = {name: options[name] for name in ("filter", "score_threshold") if name in options}
    by_cosine: dict[str, Any] = {
        "lambda_mult": 1,
        "exact": True,
        "preset": None,
        "hybrid": False,
        "reranker": None,
    }
    by_cosine |= {"max_per": None, "max_tokens": None, "second_hop": None, "context": None}
    by_cosine |= {"min_confidence": None, "spelling": None, "weights": None}
    vector = index.embedder.embed_query(query)
    best = index.search_by_vector(vector, max(k, MMR_POOL), text=query, **scope, **by_cosine)
    picks = maximal_marginal_relevance(vector, _vectors(index, best), MMR_LAMBDA, k) if best else []
    columns = {"top-k": best[:k], "MMR": [best[pick] for pick in picks], "MUSS": found}
    return {name: _marked(hits, _vectors(index, hits)) for name, hits in columns.items()}


def _vectors(index: MUSSIndex, hits: list[Hit]) -> Any:
    return index.vectors([hit.id for hit in hits])


def _marked(hits: list[Hit], vectors: Any) -> list[Entry]:
    """A repeat has an earlier hit's words. Without words, it has nearly its vector."""
    said = [set(letters(hit.text)) - {""} for hit in hits]

    def repeats(row: int, earlier: int) -> bool:
        if said[row] and said[earlier]:
            return not said[row].isdisjoint(said[earlier])
        return bool(vectors[row] @ vectors[earlier] >= REPEAT_COSINE)

    return [
        Entry(hit, next((earlier for earlier in range(row) if repeats(row, earlier)), None))
        for row, hit in enumerate(hits)
    ]


def as_records(columns: Columns) -> dict[str, Any]:
    return {
        name.lower(): [as_record(hit) | {"repeats": repeats} for hit, repeats in entries]
        for name, entries in columns.items()
    }


def print_columns(columns: Columns) -> None:
    """Side by side where there is room, or else one under another."""
    width = (out.width + 3) // len(columns) - 3
    if width < NARROWEST_COLUMN and len(columns) > 1:
        for name, entries in columns.items():
            print_columns({name: entries})
        return
    table = Table(box=box.SQUARE, show_edge=False, pad_edge=False, show_lines=True)
    for name, entries in columns.items():
        repeats = sum(entry.repeats is not None for entry in entries)
        table.add_column(f"{name}: {counted(repeats, 'repeat')}", width=width, overflow="fold")
    for rank, row in enumerate(zip_longest(*columns.values()), 1):
        table.add_row(*(_cell(rank, entry, width) if entry else "" for entry in row))
    out.print(table)
    out.print()


def _cell(rank: int, entry: Entry, width: int) -> Text:
    hit, repeats = entry
    # The end of a path says the most.
    source, room = origin(hit), max(12, width - len(f"{rank}. (0.00) "))
    if len(source) > room:
        source = source.rpartition("/")[2]
    if len(source) > room:
        source = "..." + source[3 - room :]
    cell = Text.assemble((f"{rank}. {source}", "bold"), (f" ({hit.score:.2f})\n", "dim"))
    if repeats is None:
        return cell.append(excerpt(hit.text, EXCERPT_LINES * width * 7 // 8))
    return cell.append(f"REPEAT of {repeats + 1}\n", "bold red").append(excerpt(hit.text, width), "dim")
