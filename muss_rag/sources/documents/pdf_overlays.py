"""Text that is laid over a PDF's pages: watermarks, and the stamps on a scan."""

from collections import Counter
from typing import NamedTuple

from muss_rag.sources.documents.pdf_layout import VALUE, Fragment, usual_size

# In points. No watermark that runs level is smaller, and no slanted label in a table or a chart is larger.
_LARGE = 20
# A page with a picture over this share of it, and fewer letters within its margins, may be a scan.
_SCANNED_SHARE = 0.75
_MOST_STAMPED_LETTERS = 150


class Sheet(NamedTuple):
    """A page's lower left and upper right corners, in its direction of writing, and what pictures cover."""

    start: complex
    end: complex
    picture_share: float

    def is_within(self, fragment: Fragment, margin: float) -> bool:
        height = (fragment.point - self.start).imag / ((self.end - self.start).imag or 1)
        return margin < height < 1 - margin

    def is_in_margin(self, fragment: Fragment) -> bool:
        return fragment.turn != 1 or not self.is_within(fragment, 0.1)


def is_slanted(turn: complex) -> bool:
    """A scan's skew is less than this, which is about ten degrees."""
    return min(abs(turn.real), abs(turn.imag)) > 0.17


def watermarks(pages: list[list[Fragment]], sheets: list[Sheet]) -> list[Fragment]:
    """Text that is large or pale, and either slanted or placed as no title is."""
    counts = Counter(mark for page in pages for mark in set(map(_mark, page)))
    least = max(_LARGE, 2.5 * usual_size([[f for f in page if f.size < 2 * _LARGE] for page in pages]))
    found = []
    for page, sheet in zip(pages, sheets, strict=True):
        # On a dark slide all text is pale.
        inks = [f.ink for f in page if f.size < least and not is_slanted(f.turn)]
        is_on_white = 2 * sum(inks) >= len(inks)
        for fragment in page:
            is_pale, count = is_on_white and 0.02 < fragment.ink < 0.42, counts[_mark(fragment)]
            if is_slanted(fragment.turn):
                found += [fragment] * (is_pale or fragment.size >= _LARGE)
            elif (
                fragment.size >= least and count >= min(len(pages), 2) and not VALUE.fullmatch(fragment.text)
            ):
                signs = is_pale, count > max(len(pages) / 2, 1), sheet.is_within(fragment, 0.25)
                found += [fragment] * (sum(signs) > 1)
    return found


def _mark(fragment: Fragment) -> tuple[str, int]:
    return fragment.text, round(fragment.size)


def is_scan(page: list[Fragment], sheet: Sheet) -> bool:
    """A scan that went through OCR has its text too, and is read like any page."""
    letters = sum(len(fragment.text) for fragment in page if not sheet.is_in_margin(fragment))
    least_share = _SCANNED_SHARE if letters else _SCANNED_SHARE / 2
    return not page or (sheet.picture_share > least_share and letters < _MOST_STAMPED_LETTERS)


def stamps(pages: list[list[Fragment]], sheets: list[Sheet], scans: list[int]) -> list[Fragment]:
    """What recurs in the margins of the scans, unless the file has nothing else. Pages count from 1."""
    margins = [list(filter(sheet.is_in_margin, page)) for page, sheet in zip(pages, sheets, strict=True)]
    counts = Counter(text for margin in margins for text in {fragment.text for fragment in margin})
    texts = {f.text for number in scans for f in margins[number - 1] if counts[f.text] > 1}
    return [f for margin in margins for f in margin if f.text in texts and len(scans) < len(pages)]
