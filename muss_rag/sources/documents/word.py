"""Word documents, as they read with every tracked change accepted."""

import re
from collections.abc import Iterator

from muss_rag.sources.documents.archive import Archive, Element, attributes_of, name_of, open_archive
from muss_rag.sources.documents.grid import Cell, table_blocks
from muss_rag.sources.documents.inline import OFFICE_STYLES, Runs, formula, numeral, tick_box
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

_CHARACTERS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_NUMERALS = {
    "lowerLetter": "a",
    "upperLetter": "A",
    "lowerRoman": "i",
    "upperRoman": "I",
    "decimalZero": "01",
}
# These hold settings, or a second copy of text that is elsewhere.
_NO_TEXT = {"pPr", "rPr", "sdtPr", "Fallback", "moveFrom", "rt"}
# The commonest signs of the fonts Symbol and Wingdings, which have codes of their own.
_SYMBOLS = {"B1": "±", "B0": "°", "B4": "×", "A3": "≤", "B3": "≥", "6D": "µ", "2D": "−", "FC": "✓", "FB": "✗"}
# In the font Symbol, the m of "mg" shows as µ.
_IN_SYMBOL_FONT = {
    offset + ord(typed): shown
    for typed, shown in zip(
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ£³´¸¹»®¥±°",
        "αβχδεφγηιϕκλµνοπθρστυϖωξψζΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖ≤≥×÷≠≈→∞±°",
        strict=True,
    )
    for offset in (0, 0xF000)
}


def read_word(document: Document) -> None:
    with open_archive(document.path, "a Word document") as archive:
        part = archive.main_part()
        if (body := archive.xml(part).find("{*}body")) is None:
            raise ValueError("it is an Office file of another kind")
        _join_paragraphs(body)
        reader = _Reader(document, archive, part)
        document.blocks = reader.body(body)
        margins = reader.margins(archive.linked(part, "header", "footer"))
        document.blocks += [Block("heading", "", 1), *margins]
        document.title = document.title or archive.stated_title()


def _join_paragraphs(body: Element) -> None:
    """A paragraph whose end was deleted runs on into the next."""
    held: list[Element] = []
    for paragraph in list(body.iter("{*}p")):
        after = paragraph.getnext()
        is_open = paragraph.find("{*}pPr/{*}rPr/{*}del") is not None
        if is_open and after is not None and name_of(after) == "p" and paragraph.find(".//{*}p") is None:
            held += [child for child in paragraph if name_of(child) != "pPr"]
        elif held:
            paragraph[:0], held = held, []


def _settings(element: Element, *groups: str) -> Settings:
    """The properties in these children of the element, by name. A switch with no value is on."""
    found = {}
    for group in groups:
        for setting in element.iterfind(f"{{*}}{group}/*"):
            for each in setting if name_of(setting) == "numPr" else [setting]:
                stated = attributes_of(each)
                found[name_of(each)] = stated.get("ascii" if name_of(each) == "rFonts" else "val", "1")
    return found


def _value(element: Element, child: str, default: str = "") -> str:
    return attributes_of(element.find(f"{{*}}{child}")).get("val", default)


def _is_on(settings: Settings, name: str) -> bool:
    return settings.get(name, "0") not in ("0", "false", "off")


def _is_raised_by_hand(run: Element) -> bool:
    """A number that is shifted up by two points or more from the run before it."""
    before = next(run.itersiblings("{*}r", preceding=True), run)
    low, high = (whole_number(_settings(each, "rPr").get("position"), 0) for each in (before, run))
    return high > max(low, 0) + 3 and run.findtext("{*}t", "").strip().lstrip("-−").isdigit()


def _children(element: Element, *names: str) -> Iterator[Element]:
    """Also those within content controls and tracked insertions."""
    for child in element:
        if name_of(child) in names:
            yield child
        elif name_of(child) not in _NO_TEXT:
            yield from _children(child, *names)


def _read_styles(roots: list[Element]) -> dict[str, Settings]:
    """Each style's settings, with those that it inherits."""
    elements = {attributes_of(s).get("styleId", ""): s for root in roots for s in root.iterfind("{*}style")}
    own = {key: _settings(style, "pPr", "rPr") for key, style in elements.items()}
    styles = {}
    for key, style in elements.items():
        settings, base = own[key], _value(style, "basedOn")
        for _ in range(12):  # Styles may be based on each other in a circle.
            if base and base in elements:
                settings, base = own[base] | settings, _value(elements[base], "basedOn")
        styles[key] = settings | {"name": _value(style, "name").lower(), "id": key}
    return styles


class _Numbering:
    """Word stores no list numbers, only how to count."""

    def __init__(self, roots: list[Element]) -> None:
        def by_id(name: str) -> dict[str, Element]:
            found = (element for root in roots for element in root.iterfind(f"{{*}}{name}"))
            return {attributes_of(element).get(f"{name}Id", ""): element for element in found}

        def levels(element: Element) -> dict[int, Settings]:
            return {
                whole_number(attributes_of(level).get("ilvl"), 0): {
                    name_of(setting): attributes_of(setting).get("val", "1") for setting in level
                }
                for level in element.iter("{*}lvl")
            }

        schemes = by_id("abstractNum")
        # A scheme may only name a list style, which another scheme defines.
        definers = {_value(scheme, "styleLink"): key for key, scheme in schemes.items()}
        keys = {
            key: definers.get(_value(scheme, "numStyleLink", "\0"), key) for key, scheme in schemes.items()
        }
        shared = {key: {n: each for n, each in levels(s).items() if n < 9} for key, s in schemes.items()}
        self._lists: dict[str, tuple[str, dict[int, Settings]]] = {}
        self._restarts: dict[tuple[str, int], int] = {}
        self._counts: dict[str, dict[int, int]] = {}
        for key, element in by_id("num").items():
            scheme = keys.get(_value(element, "abstractNumId"), "")
            self._lists[key] = scheme, shared.get(scheme, {}) | levels(element)
            for start in element.iterfind("{*}lvlOverride/{*}startOverride"):
                depth = whole_number(attributes_of(start.getparent()).get("ilvl"), 0)
                self._restarts[key, depth] = whole_number(attributes_of(start).get("val"), 1)

    def next_label(self, settings: Settings) -> tuple[str, int]:
        """The label of a paragraph, "" if it is in no list, and its depth."""
        key = settings.get("numId", "")
        scheme, levels = self._lists.get(key, ("", {}))
        of_style = (n for n in range(9) if levels.get(n, {}).get("pStyle", "") == settings.get("id"))
        depth = whole_number(settings.get("ilvl"), next(of_style, 0))
        if depth not in levels:
            return "", 0

        def start(level: int) -> int:
            return whole_number(levels.get(level, {}).get("start"), 1)

        counts = {n: count for n, count in self._counts.get(scheme, {}).items() if n <= depth}
        counts[depth] = self._restarts.pop((key, depth), counts.get(depth, start(depth) - 1) + 1)
        self._counts[scheme] = counts

        def number(placeholder: re.Match[str]) -> str:
            level = int(placeholder[1]) - 1
            like = "1" if "isLgl" in levels[depth] else _NUMERALS.get(levels.get(level, {}).get("numFmt", ""))
            return numeral(counts.setdefault(level, start(level)), like or "1")

        pattern = levels[depth].get("lvlText", "")[:50].strip()
        if levels[depth].get("numFmt") == "bullet":
            return "-" if pattern else "", depth
        return re.sub(r"%([1-9])", number, pattern), depth


class _Reader:
    def __init__(self, document: Document, archive: Archive, part: str) -> None:
        self._document = document
        sheets = archive.linked(part, "styles")
        self._styles, self._looks = _read_styles(sheets), Looks()
        # The size of text that states none, in half points.
        sizes = [style.get("sz") for style in self._styles.values() if style["name"] == "normal"]
        sizes += [_value(run, "sz") for sheet in sheets for run in sheet.iterfind(".//{*}rPrDefault/{*}rPr")]
        self._size = whole_number(next(filter(None, sizes), None), 20)
        self._numbering = _Numbering(archive.linked(part, "numbering"))
        self._notes = {
            (name_of(note), attributes_of(note).get("id")): note
            for root in archive.linked(part, "footnotes", "endnotes")
            for note in root
        }
        self._marks: dict[tuple[str, str | None], str] = {}
        # Notes and text boxes, which wait for the end of the paragraph, list or table that holds them.
        self._waiting: list[Block] = []

    def body(self, body: Element) -> list[Block]:
        blocks: list[Block] = []
        for element in _children(body, "p", "tbl", "altChunk"):
            earlier, self._waiting = self._waiting, []
            found = self._blocks_of(element)
            if found and found[0].kind != "item":
                blocks += earlier
            else:
                earlier += self._waiting
                self._waiting = earlier
            blocks += found
        blocks += self._waiting
        self._waiting = []
        self._looks.mark_headings(blocks)
        return blocks

    def margins(self, roots: list[Element]) -> list[Block]:
        """What the headers and footers say, once, without the lines that number the pages."""
        texts: dict[str, None] = {}
        for paragraph in (paragraph for root in roots for paragraph in _children(root, "p")):
            fields = [field.text or "" for field in paragraph.iter("{*}instrText")]
            fields += [attributes_of(field).get("instr", "") for field in paragraph.iter("{*}fldSimple")]
            if any("PAGE" in field for field in fields):
                self._document.left_out[RUNNING] += 1
            else:
                texts |= dict.fromkeys(block.text for block in self._paragraph(paragraph))
        texts |= dict.fromkeys(block.text for block in self._waiting)
        return [Block("paragraph", text) for text in texts]

    def _within(self, element: Element) -> list[Block]:
        return [block for child in _children(element, "p", "tbl") for block in self._blocks_of(child)]

    def _blocks_of(self, element: Element) -> list[Block]:
        if name_of(element) == "altChunk":
            self._document.left_out[PICTURES] += 1
            return []
        return self._paragraph(element) if name_of(element) == "p" else self._table(element)

    def _paragraph(self, element: Element) -> list[Block]:
        own = _settings(element, "pPr")
        style = self._styles.get(own.get("pStyle", ""), {})
        settings, name = style | own, style.get("name", "")
        if re.fullmatch(r"toc (\d|heading)", name):
            self._document.left_out[MENUS] += 1
            return []
        runs, self._looks.runs = Runs(), []
        self._add_text(element, style, runs)
        is_code = name in ("source code", "html preformatted", "code")
        text = runs.take(verbatim=is_code)
        is_gone = any(
            element.find(f"{{*}}pPr/{{*}}rPr/{{*}}{n}") is not None for n in ("del", "moveFrom", "vanish")
        )
        label, depth = ("", 0) if is_gone and not text else self._numbering.next_label(settings)
        if not text:
            return []
        if name == "title" and not self._document.title:
            self._document.title = text
            return [Block("heading", text, 0)]
        outline = whole_number(settings.get("outlineLvl"), 9) + 1
        if (level := whole_number(name.removeprefix("heading "), outline)) < 10:
            return [Block("heading", f"{label} {text}".strip(), max(level, 1))]
        if label:
            return [list_item(label, text, depth)]
        if is_code or name == "caption":
            return [Block("code" if is_code else "caption", text)]
        return [self._looks.paragraph(text)]

    def _add_text(self, element: Element, settings: Settings, runs: Runs) -> None:
        style = OFFICE_STYLES.get(settings.get("vertAlign", ""), "plain")
        is_symbol = settings.get("rFonts") == "Symbol"
        for child in element:
            name = name_of(child)
            if name == "t":
                runs.add((child.text or "").translate(_IN_SYMBOL_FONT) if is_symbol else child.text, style)
                self._looks.add_run(
                    child.text, whole_number(settings.get("sz"), self._size), _is_on(settings, "b")
                )
            elif name == "checkBox":
                state = {name_of(each): attributes_of(each).get("val", "1") for each in child}
                runs.add(tick_box(_is_on(state, "checked" if "checked" in state else "default")))
            elif name in _CHARACTERS:
                runs.add(_CHARACTERS[name], style if name == "noBreakHyphen" else "plain")
            elif name == "sym":
                runs.add(_SYMBOLS.get(attributes_of(child).get("char", "")[-2:].upper(), "\ufffd"), style)
            elif name == "r":
                self._add_run(child, settings, runs)
            elif name == "oMath":
                runs.add_apart(formula(child))
            elif name in ("footnoteReference", "endnoteReference"):
                self._add_note((name.removesuffix("Reference"), attributes_of(child).get("id")), runs)
            elif name == "txbxContent":
                boxed = self._within(child)
                self._waiting += boxed
            elif name in ("del", "commentReference"):
                self._document.left_out[STRUCK if name == "del" else COMMENTS] += 1
            elif name not in _NO_TEXT:
                if name in ("drawing", "pict", "object") and child.find(".//{*}txbxContent") is None:
                    self._document.left_out[PICTURES] += 1
                    runs.add_apart()
                self._add_text(child, settings, runs)

    def _add_run(self, run: Element, inherited: Settings, runs: Runs) -> None:
        own = _settings(run, "rPr")
        settings = inherited | self._styles.get(own.get("rStyle", ""), {}) | own
        if _is_on(settings, "vanish"):
            self._document.left_out[HIDDEN] += 1
        elif _is_on(settings, "strike") or _is_on(settings, "dstrike"):
            self._document.left_out[STRUCK] += 1
            runs.add_apart()
        else:
            is_raised = "position" in own and _is_raised_by_hand(run)
            self._add_text(run, settings | {"vertAlign": "superscript"} if is_raised else settings, runs)

    def _add_note(self, key: tuple[str, str | None], runs: Runs) -> None:
        mark = self._marks.setdefault(key, str(len(self._marks) + 1))
        runs.add(mark, "note")
        if (note := self._notes.pop(key, None)) is not None and (blocks := self._within(note)):
            blocks[0].text = f"[{mark}] {blocks[0].text}"
            self._waiting += blocks

    def _table(self, table: Element) -> list[Block]:
        rows: list[list[Cell]] = []
        above: dict[int, Cell] = {}
        for row in _children(table, "tr"):
            of_row = _settings(row, "trPr")
            if "del" in of_row:
                self._document.left_out[STRUCK] += 1
                continue
            column = max(whole_number(of_row.get("gridBefore"), 0), 0)
            rows.append([Cell([], column)] if column else [])
            here = {}
            for element in _children(row, "tc"):
                of_cell = _settings(element, "tcPr")
                width = max(whole_number(of_cell.get("gridSpan"), 1), 1)
                cell = Cell(self._within(element), width, is_header=_is_on(of_row, "tblHeader"))
                if of_cell.get("vMerge", "restart") != "restart" and column in above:
                    cell = above[column]
                    cell.rows += 1
                elif of_cell.get("hMerge", "restart") != "restart" and rows[-1]:
                    rows[-1][-1].columns += width
                else:
                    rows[-1].append(cell)
                here[column] = cell
                column += width
            above = here
        return table_blocks(self._document, rows)
