"""Plain text: paragraphs between blank lines, and the headings, fences and directives that people type."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from textwrap import dedent

from muss_rag.sources.decoding import storable
from muss_rag.sources.documents.code import statements
from muss_rag.sources.documents.structure import COMMENTS, MOST_LABELS, Block, Document, Kind

_FENCE = re.compile(r" {0,3}(`{3,}+(?!.*`)|~{3,})")
_HASHES = re.compile(r"(#{1,6}) +(\S.{0,200})")
_RULE = re.compile(r"([-=*~^#+\"])\1{2,}")
_DIRECTIVE = re.compile(r"\s*\.\. ([\w:-]{1,50}?) ?::(?: |$)")
_DIRECTIVE_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["code", "code-block", "sourcecode", "doctest", "math", "list-table"], "code"),
    **dict.fromkeys(["figure", "image"], "caption"),
}
# In reStructuredText: the target of a link, and the directives that show no text.
_UNSEEN = re.compile(
    r"\s*\.\. (?:_|(?:currentmodule|module|highlight|index|toctree|contents|include|rst-class|meta)::)"
    r"|:(?:orphan|tocdepth|nosearch):"
)
_COMMENT = re.compile(r"\s*\.\.(?:$| (?!\[))")
_TERM = re.compile(r"\s*(?![-*+•] |\w+[.)] |\.\. )\S.{0,100}")


def read_source_code(text: str) -> list[Block]:
    """Any text that is not prose. A line that starts with # is a line like any other."""
    parts = statements(_block("paragraph", storable(text).split("\n"), 0), only_at_blank_lines=True)
    return [replace(part, kind="code") if re.search(r"\n[ \t]", part.text) else part for part in parts]


def read_plain_text(document: Document, text: str, *, is_rst: bool = False) -> Iterator[Block]:
    """What is indented under a directive, or in reStructuredText under a term, has that for its label."""
    lines = storable(text).split("\n")
    # As in reStructuredText, the first kind of underline that is met is the highest.
    ranks: dict[tuple[str, bool], int] = {}
    opened: list[tuple[int, str]] = []
    # What is indented further than this is code, since the paragraph above ends in a colon.
    code_margin: int | None = None
    end = 0
    while (start := end) < len(lines):
        line, end = lines[start], start + 1
        if not line:
            continue
        margin, directive = _margin(line), _DIRECTIVE.match(line)
        opened = [each for each in opened if each[0] < margin]
        has_overline = lines[start + 2 : start + 3] == [line] and bool(_RULE.fullmatch(line))
        name, below = [*lines[start + has_overline : start + has_overline + 2], ""][:2]
        kind: Kind = "paragraph"
        code_end = start if code_margin is None else _end_of_indented(lines, start, code_margin)
        # Unless an empty line ends it, it is a paragraph with an indented first line.
        if code_end > start and (code_end == len(lines) or not lines[code_end - 1]):
            kind, end = "code", code_end
        elif heading := _HASHES.fullmatch(line):
            kind, name, level = "heading", heading[2], len(heading[1])
        elif _is_underlined(name, below) and (has_overline or not _FENCE.match(line)):
            kind, level = "heading", ranks.setdefault((below[0], has_overline), len(ranks) + 1)
            end += 1 + has_overline
        elif fence := _FENCE.match(line):
            kind, end = "code", _end_of_fence(lines, end, fence[1])
        elif is_rst and (_UNSEEN.match(line) or (_COMMENT.match(line) and not directive)):
            document.left_out[COMMENTS] += not _UNSEEN.match(line)
            end = _end_of_indented(lines, end, margin)
            continue
        elif directive and directive[1] in _DIRECTIVE_KINDS:
            kind, end = _DIRECTIVE_KINDS[directive[1]], _end_of_indented(lines, end, margin)
        elif (directive or (is_rst and _TERM.fullmatch(line) and _margin(below) > margin)) and (
            len(opened) < MOST_LABELS
        ):
            kind = "label"
            opened.append((margin, line.strip()))
        else:
            end = _end_of_paragraph(lines, end, opened[-1][0] if opened else -1)
        held = dedent("\n".join(lines[start:end])).split("\n") if opened else lines[start:end]
        block = _block(kind, held, start)
        block.labels = tuple(label for _, label in opened)
        yield replace(block, text=name.strip(), level=level) if kind == "heading" else block
        opens_code = kind == "paragraph" and block.text.endswith("::" if is_rst else ":")
        code_margin = _margin(lines[end - 1]) if opens_code else None


def _block(kind: Kind, lines: list[str], start: int) -> Block:
    offsets = accumulate((len(line) + 1 for line in lines), initial=0)
    places = [(next(offsets), number) for number in range(start + 1, start + 1 + len(lines))]
    return Block(kind, "\n".join(lines), places=places).trimmed()


def _margin(line: str) -> int:
    return len(line[: len(line) - len(line.lstrip())].expandtabs())


def _is_underlined(line: str, below: str) -> bool:
    return bool(_RULE.fullmatch(below)) and any(map(str.isalnum, line)) and len(line) <= 2 * len(below) + 10


def _end_of_indented(lines: list[str], at: int, margin: int) -> int:
    while at < len(lines) and (not lines[at] or _margin(lines[at]) > margin):
        at += 1
    return at


def _end_of_fence(lines: list[str], start: int, fence: str) -> int:
    marks = ((at, _FENCE.match(lines[at])) for at in range(start, len(lines)))
    return next((at + 1 for at, mark in marks if mark and mark[1].startswith(fence)), len(lines))


def _end_of_paragraph(lines: list[str], at: int, margin: int) -> int:
    while at < len(lines) and (line := lines[at]) and _margin(line) > margin:
        if _FENCE.match(line) or _HASHES.fullmatch(line) or _DIRECTIVE.match(line):
            break
        at += 1
    return at
