"""What documentation sites add to Markdown: tabs, admonitions, anchors, and the code of MDX."""

import re
from collections.abc import Iterator
from html import escape

from markdown_it import MarkdownIt
from markdown_it.rules_block import StateBlock
from markdown_it.token import Token

from muss_rag.sources.documents.html import ADMONITIONS, LABEL_TAG

# What follows is indented under these two. The others run up to a bare mark, or to the end of their quote.
_INDENTING = re.compile(r"(?:!!!|\?\?\?\+?) ?([\w-]+(?: [\w-]+){0,2}(?: \".*\")?)|===[!+]* (\".*\")")
_FENCING = re.compile(r"(?::{3,}+|/{3,}+)(.*)|(\[![A-Za-z]+\][-+]?(?: .*)?)")
_MYST = re.compile(rf"\{{(?:{'|'.join(ADMONITIONS)}|seealso|dropdown|tab-item)\}}.*")
_EXPRESSION = r"\{(?>(?:[^{}]|\{(?>(?:[^{}]|\{[^{}]*+\})*)\})*)\}"
_COMPONENT = re.compile(rf"(</?[A-Z](?>(?:[^<>{{}}\"]|\"[^\"]*+\"|{_EXPRESSION})*)>) *(?=\n|\Z)")
_LONGEST_TAG = 2000
_CLOSING = f"</{LABEL_TAG}>"
_ANCHOR = re.compile(r"\{:? ?#[^{}]*\}$")
# Docusaurus has these in files named .md too.
_THEME_IMPORT = re.compile(r"import [\w{}, ]{1,100} from ['\"]@(?:theme|site)/")
_IMPORT = re.compile(r"import (?:[^'\"]{1,300} from )?['\"]|export (?:const|default|function|let|\{)")
_EXPORTED_BLOCK = re.compile(r"(export .*[{(\[] *\n(?>(?:(?:[ \t].*)?\n)*)[})\]].*)")


def add_dialects(parser: MarkdownIt, is_mdx: bool) -> None:
    rules = [_container, _component] if is_mdx else [_container]
    for rule in rules:
        parser.block.ruler.before("fence", rule.__name__, rule, {"alt": ["paragraph", "blockquote", "list"]})
    if is_mdx:  # There, what a component holds may be indented.
        parser.disable("code")


def _component(state: StateBlock, start: int, end: int, is_silent: bool) -> bool:
    """A tag or an export of MDX on lines of its own. Markdown goes on right under it."""
    at = state.bMarks[start] + state.tShift[start]
    export = not state.level and _EXPORTED_BLOCK.match(state.src, state.bMarks[start])
    found = export or _COMPONENT.match(state.src, at, at + _LONGEST_TAG)
    if found and not is_silent:
        state.line = start + found[1].count("\n") + 1
        token = state.push("html_block", "", 0)
        token.map, token.content = [start, state.line], "" if export else re.sub(_EXPRESSION, '""', found[1])
    return bool(found)


def _container(state: StateBlock, start: int, end: int, is_silent: bool) -> bool:
    line = state.src[state.bMarks[start] + state.tShift[start] : state.eMarks[start]].rstrip()
    if not (found := _INDENTING.fullmatch(line) or _FENCING.fullmatch(line)) or is_silent:
        return bool(found)
    is_indenting = found.re is _INDENTING
    token = state.push("container", "", 1 if is_indenting else 0)
    token.map, token.content, token.info = [start, start + 1], line, found[1] or found[2] or ""
    state.line = start + 1
    if is_indenting:
        margin, below = state.sCount[start], state.sCount[state.skipEmptyLines(start + 1)]
        outer, state.blkIndent = state.blkIndent, below if margin < below < margin + 4 else margin + 4
        state.md.block.tokenize(state, start + 1, end)
        state.blkIndent = outer
        state.push("container", "", -1)
    return True


def as_labels(tokens: list[Token]) -> Iterator[Token]:
    """Each container as a component with a label. A mark that is never closed is text."""
    opened: list[Token] = []
    for at, token in enumerate(tokens):
        if token.type == "container" and not token.nesting:
            if token.content.startswith("["):
                token.nesting = 1 if tokens[at - 1].type == "blockquote_open" else 0
            elif token.info:
                opened.append(token)
            elif opened:
                opened.pop().nesting, token.nesting = 1, -1
    for at, token in enumerate(tokens):
        if token.type == "container":
            text = f"<p>{escape(token.content)}</p>" if token.info else ""
            yield _html([text, _opening(token.info), _CLOSING][token.nesting], token)
        elif token.type == "fence" and _MYST.fullmatch(token.info):
            yield from (_html(_opening(token.info), token), token, _html(_CLOSING, token))
        elif token.type != "inline" or not _THEME_IMPORT.match(token.content):
            if tokens[at - 1].type == "heading_open" and token.children:
                token.children[-1].content = _ANCHOR.sub("", token.children[-1].content)
            yield token


def _opening(info: str) -> str:
    """`tip | Title`, `tip "Title"` and `tip[Title]` all give the label `tip Title`."""
    label = " ".join(re.sub(r"[\"|\[\]{}]|(?<=\{)\.|(?<=\[)!", " ", info).split())
    return f'<{LABEL_TAG} label="{escape(label)}">'


def _html(html: str, source: Token) -> Token:
    return Token("html_block", "", 0, content=html, map=source.map)


def without_jsx(parser: MarkdownIt, text: str) -> list[Token]:
    """The tokens of MDX, with its comments as those of HTML, and without its imports and exports."""
    tokens = parser.parse(text.replace("{/*", "<!--{/*").replace("*/}", "*/}-->"))
    for part in (part for token in tokens for part in token.children or [token]):
        if not part.type.startswith("html"):  # In code, it was no comment.
            part.content = part.content.replace("<!--{/*", "{/*").replace("*/}-->", "*/}")
    return [t for t in tokens if not (t.type == "inline" and t.level == 1 and _IMPORT.match(t.content))]
