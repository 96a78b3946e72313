"""A document's table, as cells that may span others, to rows in which each value has its column."""

import re
from dataclasses import dataclass

from muss_rag.sources.documents.structure import Block, Document

_BYTES_PER_CELL = 32
_MOST_PARAGRAPHS_IN_A_CELL = 20


@dataclass(slots=True)
class Cell:
    blocks: list[Block]
    columns: int = 1
    rows: int = 1
    is_header: bool = False


def table_blocks(document: Document, rows: list[list[Cell]], caption: str = "") -> list[Block]:
    """The table, and after it any tables from within its cells. A cell that is spanned is not in `rows`."""
    if _is_layout(rows):
        blocks = [block for row in rows for cell in row for block in cell.blocks]
        return [Block("paragraph", caption), *blocks] if caption else blocks
    grid = _spelled_out(document, rows)
    filled = [(row, texts) for row, texts in zip(rows, grid, strict=True) if any(texts)]
    if not caption and len(filled) > 1 and len(filled[0][1]) == 1 < len(filled[1][1]):
        caption = filled.pop(0)[1][0]
    blocks = [Block("table", caption, _header_depth([row for row, _ in filled]), [t for _, t in filled])]
    for at, (row, _) in enumerate(filled):
        lines = [number for cell in row for block in cell.blocks for _, number in block.places]
        blocks[0].places += [(at, number) for number in lines[:1] + lines[-1:]]
    for row, texts in zip(rows, grid, strict=True):
        for inner in (block for cell in row for block in cell.blocks if block.kind == "table"):
            inner.text = inner.text or texts[0][:100]
            blocks.append(inner)
    return blocks


def _is_layout(rows: list[list[Cell]]) -> bool:
    """A table that only arranges a page has no columns to keep."""
    cells = [cell for row in rows for cell in row]
    if len(rows) > 1 and any(cell.is_header for cell in cells) and len(cells) > 1:
        return False
    kinds = [[block.kind for block in cell.blocks] for cell in cells]
    return all(len(row) < 2 for row in rows) or any(
        len(held) > 1
        and (len(rows) == 1 or "heading" in held or held.count("paragraph") > _MOST_PARAGRAPHS_IN_A_CELL)
        for held in kinds
    )


def _spelled_out(document: Document, rows: list[list[Cell]]) -> list[list[str]]:
    """A merged cell's text stands in each place that it covers, unless it is a label across the table."""
    grid: list[dict[int, str]] = [{} for _ in rows]
    for number, row in enumerate(rows):
        column = 0
        for cell in row:
            while column in grid[number]:
                column += 1
            text = _on_one_line(cell)
            height = min(max(cell.rows, 1), len(rows) - number)
            width = 1 if len(row) == height == 1 and not grid[number] else max(cell.columns, 1)
            if height * width > 1:
                document.count_repeated(height * (column + width) * _BYTES_PER_CELL)
                document.count_repeated((height * width - 1) * len(text))
            for covered in grid[number : number + height]:
                covered.update(dict.fromkeys(range(column, column + width), text))
            column += width
    return [[texts.get(column, "") for column in range(max(texts, default=-1) + 1)] for texts in grid]


def _on_one_line(cell: Cell) -> str:
    """With only a space between them, 1 above 500 would read as one number."""
    text = "\n".join(block.text for block in cell.blocks if block.kind != "table")
    return " ".join(re.sub(r"(?<=\d)\n\s*(?=\d)", "; ", text).split())


def _header_depth(rows: list[list[Cell]]) -> int:
    """The rows that are marked as the header. Else the first, and those under its labels for groups."""
    if not rows:
        return 0
    is_header = (
        any(c.is_header for c in row) and all(c.is_header or not c.blocks for c in row) for row in rows
    )
    marked = next((number for number, is_marked in enumerate(is_header) if not is_marked), 1)
    has_groups = any(cell.columns > 1 and cell.blocks for cell in rows[0])
    depth = max((cell.rows for cell in rows[0]), default=1) if has_groups else 1
    if has_groups and len(rows) > 2 and rows[1] and not rows[1][0].blocks:
        depth = max(depth, 2)
    return max(1, min(max(marked, depth), len(rows) - 1))
