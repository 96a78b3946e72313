"""A document's blocks to passages that fit an embedder's window, each under its title and headings.

The unit is the paragraph. Packing paragraphs up to the window would put a repeated one among other
neighbours in each file, and its copies would no longer look alike.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from muss_rag.sources.decoding import storable
from muss_rag.sources.documents.rows import split_table, table_lines, typed_table
from muss_rag.sources.documents.sections import sections
from muss_rag.sources.documents.structure import SENTENCE_END, Block, Document
from muss_rag.sources.documents.text import read_plain_text
from muss_rag.sources.documents.window import Window

if TYPE_CHECKING:
    from muss_rag.embedding import Embedder

_LEAD_IN_LENGTH = 100
_SCRAP_LENGTH = 30
_UNWRAPPED_LINE_LENGTH = 160
_CAPTION_SHARE = 1 / 4

_SOFT_LINE_END = re.compile(r"\n(?= {0,8}[a-zà-ÿа-я])|(?<=[^\n|]{50}[a-zà-ÿа-я,])\n(?= {0,8}[^\W\d])")
_CAPTION = re.compile(r"(?:Table|Tab\.|Tabelle|Tableau|Tabla|Tabella) ?[A-Z]?\d[\d.]*(?:[:.]| [-–—A-Z]|$)")

# A passage's text, and the pages, slides or cells that it is on.
Piece = tuple[str, list[int]]


def split_text(text: str, embedder: "Embedder") -> list[str]:
    """Split a string into passages, as `muss index` splits a text file.

    Args:
        text: Plain text. Headings that start with # or are underlined, and fenced code, are recognised.
        embedder: Its tokenizer and window decide how long a passage may be.

    Returns:
        A passage for each paragraph, or several for a long one. A passage under headings starts with
        the line `# Heading > Subheading`. No word is lost.
    """
    document = Document(Path(), read_plain_text(storable(text)))
    return [passage for passage, _ in split_document(document, Window(embedder))]


def split_record(text: str, title: str, window: Window) -> list[str]:
    """A record stays whole if it fits. Otherwise each piece starts with the title."""
    title, text = storable(title).strip(), storable(text).strip()
    if window.fits(whole := f"{title}\n{text}".strip()):
        return [whole] if whole else []
    if title and text and window.fits(title, 1 / 3):
        return [piece for piece, _ in _cut(Block("paragraph", text), f"{title}\n", window)]
    return [piece for piece, _ in _cut(Block("paragraph", whole), "", window)]


def split_document(document: Document, window: Window) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each passage's text and metadata."""
    key = document.place_key
    for context, metadata, blocks in sections(document, window):
        for leads, block in _with_lead_ins(_with_captions(list(_paragraphs(blocks)))):
            for text, places in _pieces(leads, block, context, window):
                where = {key: places[0]} if places else {}
                if places and places[-1] != places[0]:
                    where[f"last_{key}"] = places[-1]
                yield text, metadata | where


def _paragraphs(blocks: list[Block]) -> Iterator[Block]:
    """A list becomes one block, an item a line. A long line that was not wrapped ends a paragraph."""
    for is_list, group in groupby(blocks, key=lambda block: block.kind == "item"):
        if is_list:
            yield from (replace(_joined(items, "\n"), kind="item") for items in _lists(group))
            continue
        for block in group:
            start = end = 0
            for line in block.text.split("\n")[:-1] if block.kind == "paragraph" else []:
                end += len(line) + 1
                if len(line) > _UNWRAPPED_LINE_LENGTH and SENTENCE_END.search(line[-2:]) and "|" not in line:
                    yield _part(block, start, end - 1)
                    start = end
            yield _part(block, start, len(block.text)) if start else block


def _lists(items: Iterable[Block]) -> list[list[Block]]:
    """Numbers that start at 1 after bullets or other numbers are another list."""
    lists: list[list[Block]] = [[]]
    has_labels = False
    for item in items:
        if has_labels and item.text.startswith(("1. ", "1) ")):
            lists.append([])
        has_labels = has_labels or bool(re.match(r"(?:-|\d+[.)]) ", item.text))
        lists[-1].append(replace(item, text=item.text.replace("\n", " ")))
    return lists


def _with_captions(blocks: list[Block]) -> Iterator[Block]:
    """A paragraph such as "Table 2: Fees" goes to the table below it, or else to the one above."""
    for at, block in enumerate(blocks):
        if block.kind == "paragraph" and _CAPTION.match(block.text):
            beside = blocks[at + 1 : at + 2] + blocks[max(at - 1, 0) : at]
            if table := next((each for each in beside if each.kind == "table" and not each.text), None):
                table.text, block.text = block.text, ""
    return (block for block in blocks if block.text.strip() or block.rows)


def _with_lead_ins(blocks: Iterable[Block]) -> Iterator[tuple[list[Block], Block]]:
    """Each block with what leads into it. Short lines that lead nowhere are gathered instead."""
    held: list[Block] = []
    for block in blocks:
        turns = held and block.places and held[-1].places[-1][1] != block.places[0][1]
        if turns and not _leads_in(held[-1]):
            yield [], _joined(held)
            held = []
        is_introduced = held and held[-1].text.endswith(":")
        is_scrap = block.kind == "paragraph" and len(block.text) < _SCRAP_LENGTH
        if not is_introduced and (is_scrap or _leads_in(block)):
            held.append(block)
            continue
        # Up to three lead-ins go with the block. More are a menu or a list, which would drown it.
        cut = len(held)
        while cut and len(held) - cut < 3 and _leads_in(held[cut - 1]):
            cut -= 1
        if cut:
            cut = max(cut, len(held) - 1)
            yield [], _joined(held[:cut])
        yield held[cut:], block
        held = []
    if held:
        yield [], _joined(held)


def _leads_in(block: Block) -> bool:
    """A line that may be an unmarked heading, a question, or words that end in a colon."""
    text = block.text
    if block.kind != "paragraph" or text.endswith(":"):
        return block.kind == "paragraph"
    return len(text) <= _LEAD_IN_LENGTH and not (
        "\n" in text or text[0].isspace() or SENTENCE_END.search(text)
    )


def _pieces(leads: list[Block], block: Block, context: str, window: Window) -> Iterator[Piece]:
    body = block
    if block.kind == "table":
        body = replace(block, text="\n".join(filter(None, [block.text, *table_lines(block)])))
    whole = _joined([*leads, body])
    if window.fits(text := context + whole.text.strip()):
        yield text, [number for _, number in whole.places]
        return
    if block.kind == "paragraph":
        block = typed_table(block) or block
    if block.kind not in ("table", "item"):
        # What leads in is no place to cut.
        yield from _cut(replace(whole, kind=block.kind), context, window, len(whole.text) - len(body.text))
        return
    # Each piece of a table or a list repeats the caption, or else the last sentence that leads into it.
    if block.kind == "table" and block.text:
        leads = [*leads, Block("paragraph", block.text, places=block.places)]
        caption = window.shortened(block.text, _CAPTION_SHARE)
    else:
        caption = re.split(r"(?<=[.!?])\s+", leads[-1].text[-2000:])[-1] if leads else ""
        caption = caption if window.fits(caption, _CAPTION_SHARE) else ""
    if leads := leads[:-1] if leads and caption == leads[-1].text else leads:
        yield from _cut(_joined(leads), context, window)
    prefix = f"{context}{caption}\n" if caption else context
    if block.kind == "item":
        yield from _cut(block, prefix, window)
    else:
        for text, start, end in split_table(block, prefix, window):
            yield text, [number for _, number in block.places_between(start, end)]


def _cut(block: Block, prefix: str, window: Window, uncut: int = 0) -> Iterator[Piece]:
    """No line end within the first `uncut` characters is a place to cut, nor is that of a wrapped line."""
    text = block.text
    rest = _SOFT_LINE_END.sub(" ", text[uncut:]) if block.kind == "paragraph" else text[uncut:]
    if rest.islower():  # Sentences are otherwise told by the capitals that start them.
        rest = re.sub(r"(?<=[^.]{3}[.!?]) (?=[a-z])", "\n", rest)
    flat = text[:uncut].replace("\n", " ") + rest
    for start, end in window.checked(text, window.spans(flat, prefix), prefix):
        piece = _part(block, start, end)
        yield prefix + piece.text.strip(), [number for _, number in piece.places]


def _joined(blocks: list[Block], separator: str = "\n\n") -> Block:
    places, offset = [], 0
    for block in blocks:
        places += [(offset + start, number) for start, number in block.places]
        offset += len(block.text) + len(separator)
    return Block("paragraph", separator.join(block.text for block in blocks), places=places)


def _part(block: Block, start: int, end: int) -> Block:
    first, last = (bisect_right(block.places, at, key=lambda place: place[0]) for at in (start, end - 1))
    places = [(max(offset - start, 0), number) for offset, number in block.places[max(first - 1, 0) : last]]
    return Block(block.kind, block.text[start:end], places=places)
