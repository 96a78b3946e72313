"""The running headers, footers and page numbers of a PDF."""

import re
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

from muss_rag.sources.documents.pdf_layout import Fragment, from_the_top, in_one_line, usual_size

_MOST_LINES = 3
_PAGE_WORD = r"(?:page|p\.|seite|página|pagina)"
_PAGE_LABEL = re.compile(rf"{_PAGE_WORD} \d+(?: ?(?:/|\w{{2,3}}) ?\d+)?|[-–—] ?\d+ ?[-–—]", re.IGNORECASE)
_OF_ALL = r"(?: ?(?:/|of) ?\d+)?"
_NUMBER = re.compile(rf"(?i)^(\d{{1,5}})\b|{_PAGE_WORD} (\d{{1,5}})\b|\b(\d{{1,5}}){_OF_ALL}$")
_BARE_NUMBER = re.compile(rf"\d+{_OF_ALL}")
# What a browser prints in the corners of a page, beside the title: an address, a time and "2 of 3".
_OF_A_BROWSER = (r"(?:https?|file)://\S+", r".{6,30}\d[:.]\d\d\D{0,6}", r"\D{0,9}\d+[^\d.,]{1,5}\d+")


class _Edge(NamedTuple):
    """The first or last line of a page. Lines with one of the same `signs` are one running line."""

    fragments: list[Fragment]
    signs: set[Hashable]
    is_apart: bool
    is_page_label: bool


def running_lines(pages: list[list[Fragment]]) -> list[list[Fragment]]:
    """The lines at the tops and bottoms of the pages that are no part of the text."""
    size, removed, pages = usual_size(pages), list[list[Fragment]](), pages.copy()
    with_text = sum(map(bool, pages))
    for at, page in enumerate(pages):
        if printed := _added_by_a_browser(from_the_top(page)):
            removed += printed
            pages[at] = [fragment for fragment in page if all(fragment not in line for line in printed)]
    for from_top in (True, False):
        # The outermost line is the last.
        lines = [from_the_top(page)[:: -1 if from_top else 1] for page in pages]
        for _ in range(_MOST_LINES):
            edges = [_edge(page, size) for page in lines]
            counts = Counter(sign for edge in edges for sign in edge.signs)
            for at, edge in enumerate(edges):
                # Left and right pages may differ, and each chapter may have a header of its own.
                near = [other for other in edges[max(at - 2, 0) : at + 3] if other is not edge]
                is_near = any(edge.signs & other.signs for other in near)
                is_on_most = any(counts[sign] > max(with_text / 2, 1) for sign in edge.signs)
                if edge.is_page_label or is_on_most or (is_near and edge.is_apart):
                    removed.append(edge.fragments)
                    gone = set(map(id, lines[at].pop()))
                    pages[at] = [fragment for fragment in pages[at] if id(fragment) not in gone]
    return removed


def _added_by_a_browser(lines: list[list[Fragment]]) -> list[list[Fragment]]:
    """These two lines need not recur, and may be larger than the text of a page that was shrunk to fit."""
    corners = lines[0] + lines[-1] if len(lines) > 1 else []
    has_all = all(any(re.fullmatch(part, corner.text) for corner in corners) for part in _OF_A_BROWSER)
    return (
        [lines[0], lines[-1]] if has_all and len(corners) <= 4 and len({c.size for c in corners}) == 1 else []
    )


def _edge(lines: list[list[Fragment]], usual: float) -> _Edge:
    if not lines:
        return _Edge([], set(), False, False)
    line = in_one_line(lines[-1])
    gap = abs(line.baseline - lines[-2][0].baseline) / line.size if len(lines) > 1 else 0
    is_apart, is_bare = gap > 2, bool(_BARE_NUMBER.fullmatch(line.text))
    is_table_row = len(lines) > 1 and min(len(lines[-1]), len(lines[-2])) > 1 and gap < 2.5
    is_label = bool(_PAGE_LABEL.fullmatch(line.text)) or (is_apart and line.text == str(line.page))
    signs: set[Hashable] = set()
    if line.size < 1.15 * usual and not is_table_row and (len(lines) > 1 or is_bare):
        signs.add(line.text)
        for number in _NUMBER.finditer(line.text):
            # A page number keeps its distance from the page's place in the file.
            offset = int(number[number.lastindex or 0]) - line.page
            if is_bare or number[2] or (is_apart and (len(lines[-1]) > 1 or line.size < usual)):
                signs.add(offset)
            elif is_apart and len(line.text.split()) > 2:
                signs.add((offset, re.sub(r"\d+", "", line.text)))
    return _Edge(lines[-1], signs, is_apart or is_bare, is_label)
