"""Markdown, by way of HTML, which it may also contain."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from html import escape
from typing import Any

from markdown_it import MarkdownIt
from markdown_it.token import Token

from muss_rag.errors import InputError
from muss_rag.sources.documents.html import LINE_MARK, read_html, with_line_marks
from muss_rag.sources.documents.markdown_dialects import add_dialects, as_labels, without_jsx
from muss_rag.sources.documents.structure import COMMENTS, Block, Document

_MOST_LEVELS = 100
_BYTES_PER_CELL = 1000
_FRONT_MATTER = re.compile(
    r"\s*(---|\+\+\+) *\n(?=(?:#.*\n)*[\w\"'-]+ ?[:=])((?:.*\n)*?)(?:\1|\.\.\.) *(?:\n|\Z)"
)
_TITLE = re.compile(r"^title ?[:=] *(?:[>|][-+]?\n)?(.*(?:\n[ \t]+.*)*)", re.IGNORECASE | re.MULTILINE)
_FOOTNOTE = re.compile(r"^( {0,3})\[(?=\^[^\]\n]{1,50}\]:)", re.MULTILINE)
_TAG = re.compile(r"<(/?\w+)")
_VOID_TAGS = {"br", "img", "wbr", "hr", "input"}
# All that follows one of these is its content, up to its closing tag.
_SWALLOWING_TAG = re.compile(r"\s*<(script|style|textarea|title|template|iframe|noscript)\b", re.IGNORECASE)
# Unless it is closed, or need not be, a bare tag on a line of its own is a placeholder: <your-key>.
_LONE_TAG = re.compile(r"\s*<(?!(?:br|hr|wbr|p|li|div|center)>)(\w+)[\w-]*> *$", re.IGNORECASE | re.MULTILINE)
_CODE_TITLE = re.compile(r'\btitle="([^"]+)"')
_CELL_BORDER = re.compile(r"(?<!\\)\|")


def without_front_matter(document: Document, text: str) -> str:
    """The settings at the top of a page are no content, but its title is kept."""
    if not (matter := _FRONT_MATTER.match(text)):
        return text
    if title := _TITLE.search(matter[2]):
        document.title = " ".join(title[1].split()).strip("\"'")
    if others := len(re.findall(r"(?m)^[\w-]+ ?[:=]", matter[2])) - bool(title):
        document.left_out["fields of front matter"] += others
    return "\n" * matter[0].count("\n") + text[matter.end() :]


def read_markdown(document: Document, text: str, *, is_mdx: bool = False) -> list[Block]:
    # A footnote of one word would pass for the address of a link, and vanish.
    text = _FOOTNOTE.sub(r"\1\\[", text)
    lines = text.split("\n")
    document.count_repeated(_BYTES_PER_CELL * _count_missing_cells(lines))
    parser = _parser(is_mdx)
    tokens = without_jsx(parser, text) if is_mdx else parser.parse(text)
    columns, closed = 0, {name.lower() for name in re.findall(r"</(\w+)", text)}
    for token in tokens:
        if token.type == "html_block":
            tag = _SWALLOWING_TAG.match(token.content) or _LONE_TAG.match(token.content)
            if tag and tag[1].lower() not in closed:
                token.type = "code_block"
        if token.level >= _MOST_LEVELS - 1:  # The parser would drop what lies deeper.
            raise InputError(
                f"{document.path}: lists or quotes nest over the limit of {_MOST_LEVELS} levels."
            )
        if token.type in ("table_open", "tr_open") and token.map:
            cells = len(_CELL_BORDER.split(lines[token.map[0]].strip(" >\t").strip("|")))
            if token.type == "table_open":
                columns = cells
            elif cells > columns:
                document.left_out["cells past the last column of their table"] += cells - columns
        for part in token.children or [token]:
            if part.type.startswith("html") and "<!--" in part.content:
                document.left_out[COMMENTS] += part.content.count("<!--")
        _keep_literal_marks(token.children or [])
    marked = list(_with_lines(as_labels(tokens)))
    return read_html(document, parser.renderer.render(marked, parser.options, {}))[0]


def _with_lines(tokens: Iterable[Token]) -> Iterator[Token]:
    """Marks go around each text, from which the HTML reader counts lines."""

    def mark(line: int) -> Token:
        return Token("html_inline", "", 0, content=f'<area {LINE_MARK}="{line}">')

    for token in tokens:
        if token.map and token.type == "html_block":
            token.content = with_line_marks(token.content, token.map[0] + 1)
        # The title that a site shows above a block of code becomes its first line.
        title = _CODE_TITLE.search(token.info) if token.type == "fence" else None
        token.content = f"{title[1]}\n{token.content}" if title else token.content
        if token.map and token.type in ("inline", "fence", "code_block", "html_block", "tr_open"):
            yield mark(token.map[0] + 1 + (token.type == "fence" and not title))
        yield token
        if token.map and token.type == "inline":
            yield mark(token.map[1])


def _count_missing_cells(lines: list[str]) -> int:
    """The parser fills each row of a table up to the header's width."""
    missing = columns = 0
    for line in lines:
        if not line.strip():
            columns = 0
        elif "-" in line and not line.strip("|-:> \t"):
            columns = max(columns, line.count("|"))
        else:
            missing += max(columns - line.count("|") - 2, 0)
    return missing


@cache
def _parser(is_mdx: bool) -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"breaks": True, "maxNesting": _MOST_LEVELS})
    parser.enable(["table", "strikethrough"])
    add_dialects(parser, is_mdx)
    # No address is followed or kept, and one that is refused would be left in the text.
    parser.validateLink = lambda url: True  # type: ignore[method-assign]
    parser.normalizeLink = lambda url: ""  # type: ignore[method-assign]
    parser.add_render_rule("literal", _literal)
    parser.add_render_rule("softbreak", lambda *_: "<br>\n")
    return parser


def _literal(renderer: Any, tokens: Sequence[Token], at: int, options: Any, env: Any) -> str:
    return escape(tokens[at].content or tokens[at].markup)


def _keep_literal_marks(tokens: list[Token]) -> None:
    """`2*3*4`, `__init__` and `List<String>` are meant as typed, though Markdown takes them for markup."""
    tags = {tag[1].lower() for t in tokens if t.type == "html_inline" and (tag := _TAG.match(t.content))}
    opened = []
    for at, token in enumerate(tokens):
        if token.type == "html_inline" and (tag := _TAG.match(token.content)):
            name = tag[1].lower().lstrip("/")
            if name not in _VOID_TAGS and not {name, f"/{name}"} <= tags:
                token.type = "literal"
        elif token.type in ("em_open", "strong_open"):
            opened.append(at)
        elif token.type in ("em_close", "strong_close"):
            start = opened.pop()
            before = tokens[start - 1].content[-1:] if start else ""
            is_name = token.markup == "__" and at == start + 2 and tokens[at - 1].content.isidentifier()
            if is_name or (before.isascii() and before.isalnum()):
                tokens[start].type = token.type = "literal"
