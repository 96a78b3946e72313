"""What a browser shows of a page, without its menus."""

import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from xml.etree.ElementTree import TreeBuilder

from lxml import etree
from lxml.html.defs import tags as known_tags

from muss_rag.sources import limits
from muss_rag.sources.documents.grid import Cell, table_blocks
from muss_rag.sources.documents.html_tabs import Attributes, Tabs, role_of
from muss_rag.sources.documents.inline import Runs, Style, formula, numeral, tick_box
from muss_rag.sources.documents.structure import (
    HIDDEN,
    MENUS,
    MOST_LABELS,
    PICTURES,
    RUNNING,
    STRUCK,
    Block,
    Document,
    list_item,
    located,
    whole_number,
)

# The handling of one element: it runs up to its `yield` at the start tag, and on from there at the end tag.
Handling = Iterator[None]

_HEADINGS = {f"h{level}": level for level in range(1, 7)}
_BLOCK_TAGS = {
    *("p", "div", "pre", "blockquote", "hr", "ul", "ol", "li", "dl", "dt", "dd", "table", "tr", "td", "th"),
    *("article", "section", "main", "nav", "aside", "header", "footer", "form", "address", "center", "body"),
    *("figure", "figcaption", "caption", "details", "summary", "fieldset", "legend", "option", "tfoot"),
    *_HEADINGS,
}
_NAMING_TAGS = ("summary", "legend", "dt")
# What the Markdown reader puts around a tab or an admonition.
LABEL_TAG = "muss-label"
ADMONITIONS = (
    "note",
    "tip",
    "hint",
    "info",
    "important",
    "warning",
    "caution",
    "danger",
    "admonition",
    "callout",
)
_NEVER_TEXT = {"script", "style", "template", "title", "rt", "rp", "datalist"}
_EMBEDDED = {"svg", "canvas", "iframe", "video", "audio"}
_CONTENT_TAGS = ("article", "main", "section", "blockquote", "figure", "table")
_MENU_ROLES = {"navigation", "menu", "menubar", "search", "contentinfo"}
_FOOTER_NAMES = {"footer", "site-footer", "page-footer"}
_MENU_NAME = re.compile(r"nav|menu|breadcrumb|sidebar|\btoc\b|skip", re.IGNORECASE)
_COOKIE_NOTICE = re.compile(r"\bcookie[-_]?(?:banner|bar|consent|notice)\b", re.IGNORECASE)
_UNSEEN = re.compile(r"display:none|visibility:hidden|mso-hide:all")
# Any other declaration leaves what a text says as it is.
_MEANINGFUL_CSS = re.compile(
    rf"{_UNSEEN.pattern}|line-through|vertical-align:su(?:per|b)|(?:lower|upper)-(?:alpha|latin|roman)"
)
# The attribute that tells the reader which line of the file it has reached.
LINE_MARK = "muss-line"
_START_TAG = re.compile(r"(?is)(<(?:title|textarea)\b.*?(?:</|\Z))|<[a-z][\w:.-]*+(?=[\s>/])(?=([^<>]*))")
_LONGEST_LABEL = 500
_MOST_SHEETS = 20
_LIST_STYLES = {
    **dict.fromkeys(["lower-alpha", "lower-latin"], "a"),
    **dict.fromkeys(["upper-alpha", "upper-latin"], "A"),
    "lower-roman": "i",
    "upper-roman": "I",
}

# The meaningful declarations of style sheets, by selector.
Rules = dict[str, set[str]]


def read_html(
    document: Document, html: str, sheet_at: Callable[[str], Rules] | None = None, *, is_file: bool = False
) -> tuple[list[Block], str]:
    """The blocks of a page or of a part of one, and its title. `sheet_at` gives a linked style sheet.

    With `is_file`, the blocks get their lines.
    """
    line = html.count("\n", 0, len(html) - len(html.lstrip())) + 1 if is_file else 0
    page, html = _Page(document, sheet_at, line), with_line_marks(html.lstrip(), line) if is_file else html
    with limits.named_failures(document.path, "HTML"):
        parser = etree.HTMLParser(target=page, encoding="utf-8", huge_tree=True)
        etree.fromstring(html.encode("utf-8", "replace") or b" ", parser)
    return page.blocks, page.title


def with_line_marks(html: str, line: int) -> str:
    """The parser tells no lines, so the first tag that ends on each is given its number."""
    counted, marked = 0, 0

    def mark(tag: re.Match[str]) -> str:
        nonlocal line, counted, marked
        if tag[1]:
            return tag[0]
        line, counted = line + html.count("\n", counted, tag.end(2)), tag.end(2)
        is_first, marked = line > marked, line
        return f'{tag[0]} {LINE_MARK}="{line}"' if is_first else tag[0]

    return _START_TAG.sub(mark, html)


@dataclass
class _List:
    """`like` is how the items are numbered, and empty for bullets."""

    like: str
    number: int
    step: int


class _Page:
    """A target for lxml's parser, which closes open tags as it goes. No tree is built."""

    def __init__(self, document: Document, sheet_at: Callable[[str], Rules] | None, line: int) -> None:
        self.blocks: list[Block] = []
        self.title = ""
        self._document = document
        self._open: list[Handling] = []
        self._inside = Counter[str]()
        self._runs = Runs()
        self._style: Style = "plain"
        self._heading = 0
        self._label = ""
        # The labels that the text stands under, and those that the element around it stands under.
        self._labels: tuple[str, ...] = ()
        self._outer_labels: tuple[str, ...] = ()
        # The line is 0 in a page with no marks. The stretches are those of the paragraph, with their lines.
        self._line = line
        self._stretches: list[tuple[str, int]] = []
        self._alt_texts: list[str] = []
        self._lists: list[_List] = []
        # Of each open table: its rows, its caption and the rows of its footer.
        self._tables: list[tuple[list[list[Cell]], list[Block], list[list[Cell]]]] = []
        # The page's own rules come first.
        self._sheets: list[Rules] = [{}]
        self._sheet_at = sheet_at
        self._unlinked_texts = 0
        self._tabs, self._n_tabs_without_panel = Tabs(), 0
        # While one of these is set, it gets the content in place of the page.
        self._aside: list[str] | None = None
        self._formula: TreeBuilder | None = None

    def start(self, tag: str, attributes: Attributes) -> None:
        # The parser looks through every open tag for each stray closing one.
        if len(self._open) >= limits.MAX_OPEN_TAGS:
            raise ValueError(f"tags nest over the limit of {limits.MAX_OPEN_TAGS:,} levels")
        if LINE_MARK in attributes:
            self._line = whole_number(attributes[LINE_MARK], 0)
            if tag == "area" and self._stretches:  # Markdown's mark for the last line of a paragraph.
                self._stretches.append(("", self._line))
        self._open.append(self._element(tag, dict(attributes)))
        next(self._open[-1])

    def end(self, tag: str) -> None:
        if self._open:
            next(self._open.pop(), None)

    def data(self, text: str) -> None:
        if self._aside is not None:
            self._aside.append(text)
        elif self._formula:
            self._formula.data(text)
        else:
            self._runs.add(text if self._inside["pre"] else re.sub(r"\s+", " ", text), self._style)
            self._unlinked_texts += not self._inside["a"] and any(map(str.isalnum, text))
            self._note_lines(text)
        self._line += text.count("\n") if self._line else 0

    def comment(self, text: str) -> None:
        self._line += text.count("\n") if self._line else 0

    def _note_lines(self, text: str) -> None:
        self._stretches += [
            (line, self._line + at) for at, line in enumerate(text.split("\n")) if line.strip()
        ]

    def close(self) -> None:
        while self._open:
            self.end("")
        self._end_paragraph()
        if self._n_tabs_without_panel > 0:
            self._document.left_out[MENUS] += 1

    def _element(self, tag: str, attributes: Attributes) -> Handling:
        css, role = self._css(tag, attributes), role_of(attributes)
        if self._aside is not None:
            yield
        elif self._formula or (tag == "math" and "hidden" not in attributes):
            yield from self._math(tag, attributes)
        elif role == "tab" or (tag == "label" and self._tabs.is_open):
            yield from self._tab(attributes)
        elif role == "tabpanel" and (name := self._tabs.name_of(attributes)):
            yield from self._panel(tag, attributes, css, name)
        elif (reason := self._why_left_out(tag, attributes, css)) is not None:
            yield from self._leave_out(tag, attributes, reason, css)
        else:
            label = "" if self._inside["p"] and self._stretches else _component_label(tag, attributes)
            is_block = (tag in _BLOCK_TAGS or label) and not self._heading and not self._inside["pre"]
            if is_block:
                self._end_paragraph()
            elif tag in _BLOCK_TAGS:
                self._runs.add("\n")
            self._tabs = Tabs(is_open=True) if role == "tablist" else self._tabs
            self._inside[tag] += 1
            if is_block:
                yield from self._labelled(tag, attributes, css, label)
            else:
                yield from self._inline(tag, attributes, css)
            self._inside[tag] -= 1
            self._tabs.is_open &= role != "tablist"

    def _tab(self, attributes: Attributes) -> Handling:
        name = (yield from self._set_aside()).strip()
        self._tabs.add(name, attributes)
        self._n_tabs_without_panel += bool(name)

    def _panel(self, tag: str, attributes: Attributes, css: str, name: str) -> Handling:
        """It is read even if it is hidden, since one click shows it. It may have tabs of its own."""
        self._end_paragraph()
        outer, self._tabs = self._tabs, Tabs()
        self._n_tabs_without_panel -= 1
        yield from self._labelled(tag, attributes, css, name)
        self._tabs = outer

    def _labelled(self, tag: str, attributes: Attributes, css: str, label: str) -> Handling:
        """A label lasts to the end of the element around it, or to the next label in that."""
        is_label = tag in _NAMING_TAGS or "admonition-title" in attributes.get("class", "").split()
        if is_label:
            self._labels = self._outer_labels
        before, first = (self._labels, self._outer_labels), len(self.blocks)
        if label.strip():
            self.blocks.append(
                Block("paragraph", " ".join(label.split()), places=[(0, self._line)] * (self._line > 0))
            )
            self._open_label()
        self._outer_labels = self._labels
        yield from self._block(tag, attributes, css)
        self._labels, self._outer_labels = before
        if is_label and len(self.blocks) == first + 1 and self.blocks[-1].kind == "paragraph":
            self._open_label()

    def _open_label(self) -> None:
        block = self.blocks[-1]
        if len(self._labels) < MOST_LABELS and len(block.text) <= _LONGEST_LABEL:
            block.kind, self._labels = "label", (*self._labels, block.text)
        block.labels = self._labels

    def _css(self, tag: str, attributes: Attributes) -> str:
        found = ["".join(attributes.get("style", "").lower().split())]
        for rules in filter(None, self._sheets):
            for name in [f"#{attributes.get('id')}", *(f".{c}" for c in attributes.get("class", "").split())]:
                found += [*rules.get(name, ()), *rules.get(tag + name, ())]
        return ";".join(found)

    def _why_left_out(self, tag: str, attributes: Attributes, css: str) -> str | None:
        """None for content, and "" for what nobody would miss."""
        classes, name = attributes.get("class", "").split(), attributes.get("id", "")
        # These two are a heading's ¶ link, and a second copy of a formula.
        if tag in _NEVER_TEXT or "headerlink" in classes or "katex-html" in classes:
            return ""
        if tag in ("html", "body"):  # Pages hide these only until their scripts have run.
            return None
        if tag in _EMBEDDED:
            return PICTURES
        if tag in ("del", "s", "strike") or "line-through" in css:
            return STRUCK
        if (
            tag == "noscript"
            or (tag == "dialog" and "open" not in attributes)
            or attributes.get("hidden", "until-found") != "until-found"
            or _UNSEEN.search(css)
        ):
            return HIDDEN
        # Some books put a whole page within its mark, and not only its number.
        if tag in ("span", "a") and "pagebreak" in attributes.get("role", "") + attributes.get(
            "epub:type", ""
        ):
            return RUNNING
        is_footer = tag == "footer" or (tag == "div" and not _FOOTER_NAMES.isdisjoint([name, *classes]))
        is_menu = (
            tag == "nav"
            or (tag == "a" and attributes.get("href", "").startswith("#") and self._is_skip_link(classes))
            or attributes.get("role") in _MENU_ROLES
            or (is_footer and not any(self._inside[outer] for outer in _CONTENT_TAGS))
            or (tag == "div" and _COOKIE_NOTICE.search(" ".join([name, *classes])))
        )
        return MENUS if is_menu else None

    def _is_skip_link(self, classes: list[str]) -> bool:
        """A link within the page is "Skip to content" if it is named so, or stands loose before any text."""
        is_loose = not self._heading and not any(self._inside[outer] for outer in ("p", "li", "table"))
        return any("skip" in name.lower() for name in classes) or (
            is_loose and not self.blocks and not self._stretches
        )

    def _set_aside(self) -> Generator[None, None, str]:
        """The element's text, which the page does not get."""
        self._aside = []
        yield
        text, self._aside = "".join(self._aside), None
        return text

    def _leave_out(self, tag: str, attributes: Attributes, reason: str, css: str) -> Handling:
        text = yield from self._set_aside()
        if tag == "title":
            self.title = self.title or " ".join(text.split())
        elif tag == "style":
            add_rules(self._sheets[0], text)
        elif reason == RUNNING and len(text.split()) > 2:
            self._runs.add(re.sub(r"\s+", " ", text), self._style)
        elif reason and text.strip():
            self._document.left_out[reason] += 1
        if tag in ("td", "th") and (reason == STRUCK or "visibility:hidden" in css):
            self._add_cell(Cell([]))
        elif reason not in ("", HIDDEN, RUNNING) and tag != "del":
            # It showed between two things, whereas a deletion may be an edit within a word or a number.
            self._runs.add_apart(attributes.get("aria-label", "") if reason == PICTURES else "")

    def _math(self, tag: str, attributes: Attributes) -> Handling:
        is_outermost = self._formula is None
        self._formula = builder = self._formula or TreeBuilder()
        builder.start(tag, dict(attributes))
        yield
        builder.end(tag)
        if is_outermost:
            self._formula = None
            self._runs.add_apart(formula(builder.close()))

    def _inline(self, tag: str, attributes: Attributes, css: str) -> Handling:
        outer, is_link = self._style, tag == "a" and "href" in attributes
        is_note = "noteref" in attributes.get("role", "") + attributes.get("epub:type", "")
        if tag == "br":
            self._runs.add("\n")
        elif tag == "link" and self._sheet_at and attributes.get("rel", "").lower() == "stylesheet":
            if len(self._sheets) <= _MOST_SHEETS:
                self._sheets.append(self._sheet_at(attributes.get("href", "")))
        elif tag == "img":
            self._document.left_out[PICTURES] += 1
            self._alt_texts += (words := attributes.get("alt", "").split())
            self._runs.add_apart(" ".join(words))
            self._note_lines(" ".join(words))
        elif tag == "input" and attributes.get("type") in ("checkbox", "radio"):
            # One with an id and no place in a table or list is mostly a switch for a menu or a tab.
            if "id" not in attributes or self._inside["td"] or self._inside["li"]:
                self._runs.add(tick_box("checked" in attributes))
        elif tag in ("button", "label", "input", "textarea"):
            self._runs.add_apart()
        elif is_note or (is_link and outer == "raised"):
            self._style = "note"
        elif (tag == "sup" or "vertical-align:super" in css) and outer != "note":
            if outer == "raised":
                self._runs.add("^", outer)
            self._style = "raised"
        elif tag == "sub" or "vertical-align:sub" in css:
            self._style = "lowered"
        yield
        self._style = outer
        if tag in _BLOCK_TAGS or tag in ("button", "label", "textarea"):
            self._runs.add_apart()

    def _block(self, tag: str, attributes: Attributes, css: str) -> Handling:
        if tag in _HEADINGS:
            self._heading = _HEADINGS[tag]
            yield
            self._end_paragraph()
            self._heading = 0
        elif tag == "li":
            yield from self._item(attributes)
        elif tag == "table":
            self._tables.append(([], [], []))
            yield
            self._end_paragraph()
            rows, caption, footer = self._tables.pop()
            blocks = table_blocks(self._document, rows + footer, " ".join(block.text for block in caption))
            if caption:
                blocks[0].places[:0] = caption[0].places[:1]
            self.blocks += [replace(block, labels=block.labels or self._labels) for block in blocks]
        elif tag in ("tr", "td", "th", "caption", "tfoot") and self._tables:
            yield from self._table_part(tag, attributes)
        else:
            yield from self._group(tag, attributes, css)

    def _group(self, tag: str, attributes: Attributes, css: str) -> Handling:
        if tag in ("ul", "ol"):
            step = -1 if "reversed" in attributes and "start" in attributes else 1
            styled = (like for name, like in _LIST_STYLES.items() if name in css)
            like = next(styled, attributes.get("type", "1")) if tag == "ol" else ""
            self._lists.append(_List(like, whole_number(attributes.get("start"), 1), step))
        first, unlinked = len(self.blocks), self._unlinked_texts
        yield
        self._end_paragraph()
        if tag in ("ul", "ol"):
            self._lists.pop()
        # A name is not enough, since a restaurant's menu is content: it must also hold nothing but links.
        names = f"{attributes.get('class', '')} {attributes.get('id', '')}"
        if (tag == "header" or _MENU_NAME.search(names)) and unlinked == self._unlinked_texts:
            headings = [block for block in self.blocks[first:] if block.kind == "heading"]
            if len(self.blocks) > first + len(headings):
                self.blocks[first:] = headings
                self._document.left_out[MENUS] += 1

    def _item(self, attributes: Attributes) -> Handling:
        self._label = "-"
        if self._lists and (numbered := self._lists[-1]).like:
            number = whole_number(attributes.get("value"), numbered.number)
            self._label, numbered.number = f"{numeral(number, numbered.like)}.", number + numbered.step
        yield
        self._end_paragraph()
        self._label = ""

    def _table_part(self, tag: str, attributes: Attributes) -> Handling:
        rows, caption, footer = self._tables[-1]
        if tag == "tfoot":  # It shows last, wherever it is written.
            first = len(rows)
            yield
            footer += rows[first:]
            del rows[first:]
            return
        if tag == "tr":
            rows.append([])
            yield
            self._end_paragraph()
            return
        outer, self.blocks = self.blocks, []
        yield
        self._end_paragraph()
        inner, self.blocks = self.blocks, outer
        if tag == "caption":
            caption += [block for block in inner if block.kind != "table"]
            self.blocks += [block for block in inner if block.kind == "table"]
            return
        # Browsers cap the span of columns, and take a span of no rows for all of them.
        columns = min(whole_number(attributes.get("colspan"), 1), 1000)
        height = whole_number(attributes.get("rowspan"), 1) or 65_534
        self._add_cell(Cell(inner, columns, height, tag == "th" or self._inside["thead"] > 0))

    def _add_cell(self, cell: Cell) -> None:
        if self._tables:
            rows = self._tables[-1][0]
            if not rows:
                rows.append([])
            rows[-1].append(cell)

    def _end_paragraph(self) -> None:
        text = self._runs.take(verbatim=self._inside["pre"] > 0)
        stretches, self._stretches = self._stretches or [("", self._line)], []
        alt_texts, self._alt_texts = self._alt_texts, []
        if not text.strip():
            return
        label, self._label = self._label, ""
        if self._heading:
            block = Block("heading", f"{label.strip('-')} {text}".strip(), self._heading)
        elif self._inside["pre"]:
            block = Block("code", text)
        elif label:
            block = list_item(label, text, len(self._lists) - 1)
        else:
            is_caption = self._inside["figcaption"] or (alt_texts and text.split() == alt_texts)
            block = Block("caption" if is_caption else "paragraph", text)
        block.places, block.labels = located(block.text, stretches) if self._line else [], self._labels
        # Two line breaks make a paragraph.
        parts = re.finditer(r".+(?:\n.+)*", text) if block.kind == "paragraph" else None
        self.blocks += [block.part(*part.span()) for part in parts] if parts else [block]


def _component_label(tag: str, attributes: Attributes) -> str:
    """A component, such as <TabItem label="Linux"> or <Warning>, names what it holds."""
    if tag in ADMONITIONS:
        return f"{attributes.get('type', tag)} {attributes.get('title', '')}"
    # A web page's own elements have a hyphen, and their titles are tooltips.
    if tag in known_tags or ("-" in tag and tag != LABEL_TAG):
        return ""
    return attributes.get("label") or attributes.get("title") or attributes.get("value", "") * ("tab" in tag)


def add_rules(rules: Rules, css: str) -> None:
    """Only the rules that hold on every screen."""
    depth, selectors = 0, ""
    for text, brace in re.findall(r"([^{}]*)([{}]|\Z)", css):
        if brace == "{":
            depth, selectors = depth + 1, text.rpartition("*/")[2].rpartition(";")[2] if depth == 0 else ""
        elif brace:
            depth = max(depth - 1, 0)
            if found := set(_MEANINGFUL_CSS.findall("".join(text.lower().split()))):
                for selector in selectors.split(","):
                    rules.setdefault(selector.strip(), set()).update(found)
            selectors = ""
