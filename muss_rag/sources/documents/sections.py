"""A document's sections, and the line that tells a passage's reader where it stands.

The line starts with "# ", which `muss_rag.words.headings` always takes for a heading: the search then
reads it as the passage's name, and knows a paragraph that is repeated under other headings.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from muss_rag.sources.decoding import storable
from muss_rag.sources.documents.structure import Block, Document
from muss_rag.sources.documents.window import Window

_CONTEXT_SHARE = 1 / 3
_SHARE_OF_A_NAME = 1 / 7
# Of a title or a heading in the metadata, where every passage under it has a copy.
_LONGEST_NAME = 300
_DEEPEST_LEVEL = 10


class Section(NamedTuple):
    """`context` is the first line of its passages, with the line's end, or else empty."""

    context: str
    metadata: dict[str, Any]
    blocks: list[Block]


@dataclass
class _Heading:
    block: Block
    is_shown: bool = False


def sections(document: Document, window: Window) -> Iterator[Section]:
    """Every heading is in some passage: in its first line or, failing that, as its text."""
    title = " ".join(storable(document.title).split())[:_LONGEST_NAME]
    blocks = _without_empty_headings([_cleaned(block) for block in document.blocks])
    title = title or _only_top_heading(blocks)
    # A title page says nothing that the first lines of the other passages do not.
    if window.fits(f"# {title}\n", _SHARE_OF_A_NAME):
        others = [block for block in blocks if block.kind != "paragraph" or block.text != title]
        blocks = others if any(block.kind != "heading" for block in others) else blocks
    shared = {
        key: storable(value) if isinstance(value, str) else value for key, value in document.metadata.items()
    }
    shared |= {"title": title} if title else {}
    parts_of_title = _parts_of_title(title.casefold())
    path: list[_Heading] = []
    for heading, body in _under_headings(blocks):
        if heading:
            path = [outer for outer in path if outer.block.level < heading.level]
            path += [_Heading(heading)] if heading.text else []
        if not body:
            continue
        names = [each.block.text[:_LONGEST_NAME] for each in path if each.block.level]
        # A page's title is often its first heading with the site's name added.
        own_title = names[0] if names and names[0].casefold() in parts_of_title else ""
        shown = _fitting_names([title, *names[bool(own_title) :]], window)
        whole = {name.casefold() for name in [*shown, own_title if title in shown else ""]}
        unshown = [h.block for h in path if not h.is_shown and h.block.text.casefold() not in whole]
        for each in path:
            each.is_shown = True
        yield Section(
            f"# {' > '.join(shown)}\n" if shown else "",
            shared | ({"headings": " > ".join(names)} if names else {}),
            [*(replace(block, kind="paragraph") for block in unshown), *body],
        )


def _parts_of_title(title: str) -> set[str]:
    """What stands before and after each of its dashes and bars."""
    marks = re.finditer(r" (?:[-–—|·•»/]|::) |: ", title)
    return {part for mark in marks for part in (title[: mark.start()], title[mark.end() :])}


def _cleaned(block: Block) -> Block:
    text = storable(block.text)
    block = replace(block, labels=tuple(map(storable, block.labels)))
    if block.kind == "heading":
        return replace(block.rewritten(" ".join(text.split())), level=min(block.level, _DEEPEST_LEVEL))
    return replace(block.rewritten(text.strip("\n")), rows=[list(map(storable, row)) for row in block.rows])


def _without_empty_headings(blocks: list[Block]) -> list[Block]:
    """A heading with nothing under it becomes a paragraph of the section above it."""
    kept: list[Block] = []
    for block in reversed(blocks):
        if block.kind != "heading":
            kept += [block] if block.text.strip() or block.rows else []
        elif block.text and (not kept or (kept[-1].kind == "heading" and kept[-1].level <= block.level)):
            kept += [replace(block, kind="paragraph", level=0), replace(block, text="")]
        elif not (
            kept and kept[-1].kind == "heading" and not kept[-1].text and kept[-1].level <= block.level
        ):
            kept += [block] if kept else []
    return kept[::-1]


def _only_top_heading(blocks: list[Block]) -> str:
    """A heading that opens the document and has no equal is its title."""
    if not blocks or blocks[0].kind != "heading":
        return ""
    has_equal = any(block.kind == "heading" and block.level <= blocks[0].level for block in blocks[1:])
    return "" if has_equal else blocks[0].text[:_LONGEST_NAME]


def _under_headings(blocks: list[Block]) -> Iterator[tuple[Block | None, list[Block]]]:
    heading, body = None, list[Block]()
    for block in blocks:
        if block.kind == "heading":
            # A label right above a heading is for the text under that, whose blocks have it too.
            while body and body[-1].kind == "label" and body[-1].text in block.labels:
                body.pop()
            # Pictures that open a section go into its first part, so that their captions are not alone.
            is_deeper = block.text and (not heading or heading.level < block.level)
            is_carried = is_deeper and all(each.kind == "caption" for each in body)
            yield heading, [] if is_carried else body
            heading, body = block, body if is_carried else []
        else:
            body.append(block)
    yield heading, body


def _fitting_names(names: list[str], window: Window) -> list[str]:
    """Where they are too long, those in the middle go first. The outermost and the innermost say the most."""
    distinct: dict[str, str] = {}
    for name in filter(None, names):
        distinct.setdefault(name.casefold(), name)
    names = list(distinct.values())

    def fit() -> bool:
        return window.fits(f"# {' > '.join(names)}\n", _CONTEXT_SHARE)

    while len(names) > 2 and not fit():
        del names[1]
    if names and not fit():
        names = [short for name in names if (short := window.shortened(name, _SHARE_OF_A_NAME))]
    return names if names and fit() else []
