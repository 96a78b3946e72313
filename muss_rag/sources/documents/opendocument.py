"""OpenDocument text, as LibreOffice writes it."""

import re
from collections.abc import Iterator

from muss_rag.errors import InputError
from muss_rag.sources.documents.archive import Archive, Element, attributes_of, beside, name_of, open_archive
from muss_rag.sources.documents.grid import Cell, table_blocks
from muss_rag.sources.documents.inline import Runs, Style, formula, numeral
from muss_rag.sources.documents.structure import (
    COMMENTS,
    HIDDEN,
    MENUS,
    PICTURES,
    RUNNING,
    STRUCK,
    Block,
    Document,
    list_item,
    whole_number,
)
from muss_rag.sources.documents.typed_headings import Looks

Settings = dict[str, str]

_CHARACTERS = {"tab": "\t", "line-break": "\n"}
_LEFT_OUT = {"annotation": COMMENTS, "table-of-content": MENUS, "deletion": STRUCK, "hidden-text": HIDDEN}
# A list number as it was last shown, and a reading aid.
_NO_TEXT = {"number", "ruby-text"}
_BYTES_PER_COPY = 200


def read_opendocument(document: Document) -> None:
    with open_archive(document.path, "an OpenDocument text") as archive:
        manifest = "META-INF/manifest.xml"
        if manifest in archive and archive.xml(manifest).find(".//{*}encryption-data") is not None:
            raise InputError(f"{document.path} is encrypted. Save a copy without the password.")
        roots = [archive.xml(name) for name in ("styles.xml", "meta.xml") if name in archive]
        content = archive.xml("content.xml")
        if (body := content.find("{*}body/{*}text")) is None:
            raise ValueError("it is an OpenDocument file of another kind")
        document.blocks = _Reader(document, archive, [*roots, content]).body(body)
        for root in roots:
            document.title = document.title or root.findtext("{*}meta/{*}title") or ""
            margins = root.iterfind("{*}master-styles//{*}p")
            document.left_out[RUNNING] += sum(any(paragraph.itertext()) for paragraph in margins)


class _Reader:
    def __init__(self, document: Document, archive: Archive, roots: list[Element]) -> None:
        self._document, self._archive, self._looks = document, archive, Looks()
        self._styles: dict[str, Settings] = {}
        self._levels: dict[tuple[str, int], Settings] = {}
        for style in (
            s for root in roots for s in root.iter("{*}style", "{*}list-style", "{*}outline-style")
        ):
            settings = attributes_of(style)
            if name_of(style) == "style":
                self._styles[settings.get("name", "")] = settings | attributes_of(
                    style.find("{*}text-properties")
                )
                continue
            name = settings.get("name", "") if name_of(style) == "list-style" else "Outline"
            for level in map(attributes_of, style):
                self._levels[name, whole_number(level.get("level"), 1)] = level
        # The numbers that the latest list of each style has reached, by level.
        self._counts: dict[str, dict[int, int]] = {}
        # Notes and text boxes, which wait for the end of the paragraph, list or table that holds them.
        self._waiting: list[Block] = []

    def body(self, body: Element) -> list[Block]:
        blocks = list(self._blocks(body, is_outermost=True))
        self._looks.mark_headings(blocks)
        return blocks

    def _style(self, element: Element) -> Settings:
        """With what it inherits. `names` has its own name and those of the styles that it is based on."""
        name, settings, names = attributes_of(element).get("style-name"), Settings(), ""
        for _ in range(12):  # Styles may be based on each other in a circle.
            if name not in self._styles:
                break
            settings, names = self._styles[name] | settings, f"{names} {name} "
            name = self._styles[name].get("parent-style-name")
        return settings | {"names": names}

    def _blocks(self, parent: Element, *, is_outermost: bool = False) -> Iterator[Block]:
        for element in parent:
            yield from self._block(element, is_outermost)
            if is_outermost:
                yield from self._waiting
                self._waiting = []

    def _block(self, element: Element, is_outermost: bool = False) -> Iterator[Block]:
        name = name_of(element)
        if name in _LEFT_OUT or attributes_of(element).get("display") == "none":
            self._document.left_out[_LEFT_OUT.get(name, HIDDEN)] += 1
        elif name in ("p", "h"):
            yield from self._paragraph(element)
        elif name == "list":
            yield from self._list(element, "", 1)
        elif name == "table":
            yield from table_blocks(self._document, list(self._rows(element)))
        else:
            yield from self._blocks(element, is_outermost=is_outermost)

    def _paragraph(self, element: Element, label: str | None = None, depth: int = 0) -> Iterator[Block]:
        style, runs, self._looks.runs = self._style(element), Runs(), []
        self._add_text(element, style, runs)
        is_code = " Preformatted_20_Text " in style["names"]
        if not (text := runs.take(verbatim=is_code)):
            return
        if name_of(element) == "h":
            settings = attributes_of(element)
            level = max(whole_number(settings.get("outline-level"), 1), 1)
            if label is None and settings.get("is-list-header") != "true":
                label = self._next_label("Outline", level)
            yield Block("heading", f"{(label or '').strip('-')} {text}".strip(), level)
        elif " Title " in style["names"] and not self._document.title:
            self._document.title = text
            yield Block("heading", text, 0)
        elif label or is_code:
            # Each line of code is a paragraph here. As items, they stay together.
            yield list_item(label, text, depth) if label else Block("item", text)
        else:
            yield self._looks.paragraph(text)

    def _list(self, element: Element, style: str, level: int) -> Iterator[Block]:
        settings = attributes_of(element)
        style = style or settings.get("style-name", "")
        if level == 1 and settings.get("continue-numbering") != "true" and "continue-list" not in settings:
            self._counts[style] = {}
        for item in element:
            is_labelled = name_of(item) == "list-item"
            for child in item:
                if name_of(child) == "list":
                    inner = attributes_of(child).get("style-name", style)
                    yield from self._list(child, inner, level + 1)
                elif is_labelled and name_of(child) in ("p", "h"):
                    label = self._next_label(style, level, attributes_of(item).get("start-value"))
                    yield from self._paragraph(child, label, level - 1)
                    is_labelled = False
                else:
                    yield from self._block(child)

    def _next_label(self, style: str, level: int, restart: str | None = None) -> str:
        def settings(level: int) -> Settings:
            return self._levels.get((style, level), {})

        def start(level: int) -> int:
            return whole_number(settings(level).get("start-value"), 1)

        level = min(level, 10)
        counts = {n: count for n, count in self._counts.get(style, {}).items() if n <= level}
        counts[level] = whole_number(restart, counts.get(level, start(level) - 1) + 1)
        self._counts[style] = counts
        if not settings(level).get("num-format"):
            return "" if style == "Outline" else "-"
        shown = range(max(level - whole_number(settings(level).get("display-levels"), 1), 0) + 1, level + 1)
        numbers = (numeral(counts.get(n, start(n)), settings(n).get("num-format", "1")) for n in shown)
        prefix, suffix = (settings(level).get(f"num-{end}", "")[:25] for end in ("prefix", "suffix"))
        return f"{prefix}{'.'.join(numbers)}{suffix}".strip()

    def _rows(self, parent: Element) -> Iterator[list[Cell]]:
        for element in parent:
            if name_of(element) != "table-row":
                yield from self._rows(element)
                continue
            row, size = [], 0
            for cell in element.iterfind("{*}table-cell"):
                settings, blocks = attributes_of(cell), list(self._blocks(cell))
                width, height = (
                    whole_number(settings.get(f"number-{n}-spanned"), 1) for n in ("columns", "rows")
                )
                weight = _BYTES_PER_COPY + sum(len(block.text) for block in blocks)
                copies = self._copies(settings.get("number-columns-repeated"), weight)
                row += [Cell(blocks, width, height, name_of(parent) == "table-header-rows")] * copies
                size += copies * weight
            copies = self._copies(attributes_of(element).get("number-rows-repeated"), size + _BYTES_PER_COPY)
            yield from [row] * copies

    def _copies(self, stated: str | None, size: int) -> int:
        copies = max(whole_number(stated, 1), 1)
        self._document.count_repeated((copies - 1) * size)
        return copies

    def _add_text(self, element: Element, settings: Settings, runs: Runs) -> None:
        is_hidden = settings.get("display") == "none"
        if is_hidden or settings.get("text-line-through-style", "none") != "none":
            self._document.left_out[HIDDEN if is_hidden else STRUCK] += 1
            if not is_hidden:
                runs.add_apart()
            return
        style = _position(settings.get("text-position", "0"))
        points = re.fullmatch(r"(\d{1,4}(?:\.\d+)?)pt", settings.get("font-size", ""))
        own_text = "".join(filter(None, [element.text, *(child.tail for child in element)]))
        self._looks.add_run(
            own_text, float(points[1]) if points else 12, settings.get("font-weight") == "bold"
        )
        runs.add(re.sub(r"\s+", " ", element.text or ""), style)
        for child in element:
            self._add_child(child, settings, runs)
            runs.add(re.sub(r"\s+", " ", child.tail or ""), style)

    def _add_child(self, child: Element, settings: Settings, runs: Runs) -> None:
        name = name_of(child)
        if name == "s":
            runs.add(" " * min(whole_number(attributes_of(child).get("c"), 1), 40))
        elif name in _CHARACTERS:
            runs.add(_CHARACTERS[name])
        elif name in _LEFT_OUT:
            self._document.left_out[_LEFT_OUT[name]] += 1
        elif name == "note":
            mark = child.findtext("{*}note-citation") or "*"
            runs.add(mark, "note")
            if blocks := list(self._blocks(child)):
                blocks[0].text = f"[{mark}] {blocks[0].text}"
                self._waiting += blocks
        elif "drawing:1.0" in str(child.tag):
            runs.add_apart(self._frame(child))
        elif name not in _NO_TEXT:
            self._add_text(child, settings | self._style(child), runs)

    def _frame(self, frame: Element) -> str:
        """A formula's text. A text box waits its turn, and anything else is a picture."""
        if address := attributes_of(frame.find("{*}object")).get("href"):
            part = beside("", f"{address}/content.xml")
            if part in self._archive and name_of(root := self._archive.xml(part)) == "math":
                return formula(root)
        blocks = list(self._blocks(frame))
        self._waiting += blocks
        self._document.left_out[PICTURES] += not blocks
        return ""


def _position(stated: str) -> Style:
    """`stated` is "super", "sub" or a percentage to raise the text by, and then its size."""
    if stated.startswith(("sub", "-")):
        return "lowered"
    return "plain" if stated.startswith("0") else "raised"
