"""A document's blocks to passages that fit an embedder's window, each under its title and headings.

A block takes what leads into it, is cut if it is then too long, and is joined to its neighbours if it is
too short. The same is done within the body of each label.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from muss_rag.sources.decoding import storable
from muss_rag.sources.documents.code import naming_line, statements
from muss_rag.sources.documents.joining import join_neighbours, least_size, with_lead_ins
from muss_rag.sources.documents.rows import split_table, table_lines, typed_table
from muss_rag.sources.documents.sections import sections
from muss_rag.sources.documents.structure import LINE, MOST_LABELS, SENTENCE_END, Block, Document, joined
from muss_rag.sources.documents.text import read_plain_text
from muss_rag.sources.documents.window import Window

if TYPE_CHECKING:
    from muss_rag.embedding import EmbedderLike

_UNWRAPPED_LINE_LENGTH = 160
_CAPTION_SHARE = 1 / 4
# Of all the lines that a label's passages start with: the headings, the outer labels and its own.
_LABELS_SHARE = 1 / 2

_SOFT_LINE_END = re.compile(r"\n(?= {0,8}[a-zà-ÿа-я])|(?<=[^\n|]{50}[a-zà-ÿа-я,])\n(?= {0,8}[^\W\d])")
_NUMBER = r" ?[A-Z]?\d[\d.]*(?:[:.]| [-–—A-Z]|$)"
_CAPTION = re.compile(rf"(?:Table|Tab\.|Tabelle|Tableau|Tabla|Tabella){_NUMBER}")
_FIGURE = re.compile(rf"(?:Figure|Fig\.|Abbildung|Abb\.|Figura){_NUMBER}")
_SENTENCE_BREAK = re.compile(r"(?s).*[.!?]\s+(?=\S)")


def split_text(text: str, embedder: "EmbedderLike | None") -> list[str]:
    """Split a string into passages, as `muss index` splits a text file.

    Args:
        text: Plain text. Headings that start with # or are underlined, and fenced code, are recognised.
        embedder: Of any kind, as for an index. Its tokenizer and window decide how long a passage may be.

    Returns:
        A passage for each paragraph, several for a long one, or one for several short ones. A passage
        under headings starts with the line `# Heading > Subheading`. No word is lost.
    """
    document = Document(Path(), place_key=LINE)
    document.blocks += read_plain_text(document, text)
    return [passage for passage, _ in split_document(document, Window(embedder))]


def split_record(text: str, title: str, window: Window) -> list[str]:
    """A record stays whole if it fits. Otherwise each piece starts with the title."""
    title, text = storable(title).strip(), storable(text).strip()
    if window.fits(whole := f"{title}\n{text}".strip()):
        return [whole] if whole else []
    if title and text and window.fits(title, 1 / 3):
        return [f"{title}\n{piece.text}" for piece in _cut(Block("paragraph", text), f"{title}\n", window)]
    return [piece.text for piece in _cut(Block("paragraph", whole), "", window)]


def split_document(document: Document, window: Window) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each passage's text and metadata."""
    key = document.place_key
    for context, metadata, blocks in sections(document, window):
        pieces = _pieces(blocks, context, window)
        has_pages = key == "page" and any(piece.places for piece in pieces)
        for passage in join_neighbours(pieces, context, window, has_pages):
            yield context + passage.text.strip(), metadata | _where(key, passage)


def _where(key: str, passage: Block) -> dict[str, int]:
    if not key or not (numbers := [number for _, number in passage.places]):
        return {}
    first, last = min(numbers), max(numbers)
    if key == LINE:
        return {"start_line": first, "end_line": last}
    return {key: first} | ({f"last_{key}": last} if last > first else {})


def _pieces(blocks: list[Block], prefix: str, window: Window) -> list[Block]:
    """Texts that each fit the window after the prefix."""
    pieces: list[Block] = []
    for labels, grouped in groupby(_without_idle_labels(blocks), key=lambda block: block.labels[:1]):
        if labels:
            group = [replace(block, labels=block.labels[1:]) for block in grouped]
            own = [block for block in group if block.kind == "label" and not block.labels]
            body = [block for block in group if block.kind != "label" or block.labels]
            pieces += _under_label(own[0] if own else Block("label", labels[0]), body, prefix, window)
            continue
        for leads, block in with_lead_ins(_with_captions(list(_paragraphs(grouped)))):
            pieces += _fitted(leads, block, prefix, window)
    return pieces


def _without_idle_labels(blocks: list[Block]) -> Iterator[Block]:
    """A label with nothing under it is a paragraph."""
    for block, after in zip(blocks, [*blocks[1:], Block("paragraph", "")], strict=True):
        is_under = after.labels[:1] == block.labels and (after.kind != "label" or len(after.labels) > 1)
        is_idle = block.kind == "label" and len(block.labels) == 1 and not is_under
        yield replace(block, kind="paragraph", labels=()) if is_idle else block


def _under_label(label: Block, body: list[Block], prefix: str, window: Window) -> list[Block]:
    """Each piece starts with the label's line. A body that fits is one piece."""
    inner = f"{prefix}{label.text}\n"
    if not body or not window.fits(inner, _LABELS_SHARE):
        return _pieces([replace(label, kind="paragraph"), *body], prefix, window)
    pieces = _pieces(body, inner, window)
    whole = joined(pieces)
    pieces = [whole] if window.fits(inner + whole.text) else join_neighbours(pieces, inner, window, False)
    # Only the first piece is where the label is.
    lines = [label, *[Block("label", label.text)] * (len(pieces) - 1)]
    return [
        replace(joined([line, piece], "\n"), kind="label") for line, piece in zip(lines, pieces, strict=True)
    ]


def _paragraphs(blocks: Iterable[Block]) -> Iterator[Block]:
    """A list becomes one block, an item a line. A long line that was not wrapped ends a paragraph."""
    for is_list, group in groupby(blocks, key=lambda block: block.kind == "item"):
        if is_list:
            yield from (replace(joined(items, "\n"), kind="item") for items in _lists(group))
            continue
        for block in group:
            start = end = 0
            for line in block.text.split("\n")[:-1] if block.kind == "paragraph" else []:
                end += len(line) + 1
                if len(line) > _UNWRAPPED_LINE_LENGTH and SENTENCE_END.search(line[-2:]) and "|" not in line:
                    yield block.part(start, end - 1)
                    start = end
            yield block.part(start, len(block.text)) if start else block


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


def _with_captions(blocks: list[Block]) -> list[Block]:
    """A paragraph such as "Table 2: Fees" goes to the table below it, or else to the one above."""
    for at, block in enumerate(blocks):
        if block.kind == "paragraph" and _FIGURE.match(block.text):
            block.kind = "caption"
        elif block.kind in ("paragraph", "caption") and _CAPTION.match(block.text):
            beside = blocks[at + 1 : at + 2] + blocks[max(at - 1, 0) : at]
            if table := next((each for each in beside if each.kind == "table" and not each.text), None):
                table.text, block.text = block.text, ""
                row = len(table.rows) - 1 if at and table is blocks[at - 1] else 0
                table.places = sorted([*table.places, *((row, number) for _, number in block.places)])
    return [block for block in blocks if block.text.strip() or block.rows]


def _fitted(leads: list[Block], block: Block, prefix: str, window: Window) -> Iterator[Block]:
    """A block and what leads into it, cut if they are too long."""
    body = block
    if block.kind == "table":
        text = "\n".join(filter(None, [block.text, *table_lines(block)]))
        body = Block("table", text, places=[(0, number) for _, number in block.places])
    whole = joined([*leads, body])
    if window.fits(prefix + whole.text):
        yield whole
        return
    if block.kind == "paragraph":
        block = typed_table(block) or block
    if block.kind in ("paragraph", "caption"):
        # What leads in is no place to cut.
        uncut = len(whole.text) - len(body.text)
        yield from _cut(replace(whole, kind="paragraph"), prefix, window, uncut, least_size(window))
        return
    leads, caption = _caption(leads, block, prefix, window)
    if leads:
        yield from _cut(replace(joined(leads), kind="paragraph"), prefix, window)
    inner = f"{prefix}{caption.text}\n" if caption.text else prefix
    if block.kind == "table":
        cuts = split_table(block, inner, window)
        pieces = [
            Block("table", text[len(inner) :], places=block.places_between(*rows)) for text, *rows in cuts
        ]
    elif block.kind == "item":
        pieces = _cut(block, inner, window)
    else:
        pieces = _cut_code(block, inner, window)
        # A lead-in gets as much of its code as fits, and not only the imports.
        if caption.text and (count := window.fitting([piece.text for piece in pieces], 0, inner, "\n\n")):
            pieces[:count] = [joined(pieces[:count])]
    for at, piece in enumerate(pieces):
        # Each piece of a table or a list repeats the caption, but only the first is where that is.
        is_shown = caption.text and (not at or block.kind != "code")
        yield joined([Block("joined", caption.text) if at else caption, piece], "\n") if is_shown else piece


def _caption(leads: list[Block], block: Block, prefix: str, window: Window) -> tuple[list[Block], Block]:
    """What goes with a block that is cut: its caption, or else the last sentence that leads into it."""
    if block.kind == "table" and block.text:
        caption = Block("paragraph", window.shortened(block.text, _CAPTION_SHARE))
        in_full = Block("paragraph", block.text, places=block.places[:1])
        return leads if caption.text == block.text else [*leads, in_full], caption
    last = leads[-1] if leads else Block("paragraph", "")
    start = found.end() if (found := _SENTENCE_BREAK.match(last.text, max(len(last.text) - 2000, 0))) else 0
    caption = last.part(start, len(last.text))
    # Code that fits is kept whole, unless that would part it from words that end in a colon.
    is_in_the_way = (
        block.kind == "code"
        and not caption.text.endswith(":")
        and window.fits(prefix + block.text)
        and not window.fits(f"{prefix}{caption.text}\n{block.text}")
    )
    if is_in_the_way or not window.fits(caption.text, _CAPTION_SHARE):
        return leads, Block("paragraph", "")
    return leads[:-1] + ([last.part(0, start).trimmed()] if start else []), caption


def _cut_code(code: Block, prefix: str, window: Window) -> list[Block]:
    """Between statements. The body of one that is too long has its first line for a label."""
    if window.fits(prefix + code.text):
        return [code]
    if len(parts := statements(code)) > 1:
        return [piece for part in parts for piece in _cut_code(part, prefix, window)]
    span = naming_line(code)
    is_deep = prefix.count("\n") > MOST_LABELS
    if not span or is_deep or not window.fits(prefix + code.text[slice(*span)], _LABELS_SHARE):
        return _cut(code, prefix, window)
    above, body = code.part(0, span[0]).trimmed(), code.part(span[1], len(code.text)).trimmed()
    return _cut(above, prefix, window) + _under_label(code.part(*span), [body], prefix, window)


def _cut(block: Block, prefix: str, window: Window, uncut: int = 0, least: float = 0) -> list[Block]:
    """No line end within the first `uncut` characters is a place to cut, nor is that of a wrapped line."""
    text = block.text
    rest = _SOFT_LINE_END.sub(" ", text[uncut:]) if block.kind == "paragraph" else text[uncut:]
    if rest.islower():  # Sentences are otherwise told by the capitals that start them.
        rest = re.sub(r"(?<=[^.]{3}[.!?]) (?=[a-z])", "\n", rest)
    flat = text[:uncut].replace("\n", " ") + rest
    pieces = (block.part(*span) for span in window.checked(text, window.evened(flat, prefix, least), prefix))
    return [
        piece.part(len(piece.text) - len(piece.text.lstrip()), len(piece.text.rstrip())) for piece in pieces
    ]
