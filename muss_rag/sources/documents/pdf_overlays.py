"""Text that is laid over a PDF's pages: watermarks, and the stamps on a scan."""

from collections import Counter
from typing import NamedTuple

from muss_rag.sources.documents.pdf_layout import Fragment, usual_size

# In points. No watermark that runs level is smaller, and no slanted label in a table or a chart is larger.
LARGE = 20
# A page with a picture over this share of it, and fewer letters within its margins, may be a scan.
_SCANNED_SHARE = 0.5
_MOST_STAMPED_LETTERS = 150


class Sheet(NamedTuple):
    """A page's lower left and upper right corners, in its direction of writing, and what pictures cover."""

    start: complex
    end: complex
    picture_share: float

    def is_within(self, fragment: Fragment, margin: float) -> bool:
        height = (fragment.point - self.start).imag / ((self.end - self.start).imag or 1)
        return margin < height < 1 - margin


def is_slanted(turn: complex) -> bool:
    """A scan's skew is less than this, which is about ten degrees."""
    return min(abs(turn.real), abs(turn.imag)) > 0.17


def without_watermarks(pages: list[list[Fragment]], sheets: list[Sheet]) -> list[str]:
    """Takes them out of the pages, and returns their texts."""
    least = max(LARGE, 2.5 * usual_size([[f for f in page if not f.is_pale] for page in pages]))
    large = Counter(mark for page in pages for mark in {_mark(f) for f in page if f.size >= least})
    removed = []
    for page, sheet in zip(pages, sheets, strict=True):
        kept = []
        for fragment in page:
            recurs = large[_mark(fragment)] > max(len(pages) / 2, 1)
            if is_slanted(fragment.turn):
                is_watermark = fragment.is_pale or fragment.size >= LARGE
            else:
                # A title is large too, and may be pale, but it stands at the top or on one page alone.
                is_central = sheet.is_within(fragment, 0.25)
                is_watermark = fragment.size >= least and fragment.is_pale + recurs + is_central > 1
            if is_watermark:
                removed.append(fragment.text)
            else:
                kept.append(fragment)
        page[:] = kept
    return removed


def _mark(fragment: Fragment) -> tuple[str, int]:
    return fragment.text, round(fragment.size)


def is_scan(page: list[Fragment], sheet: Sheet) -> bool:
    """A scan that went through OCR has its text too, and is read like any page."""
    letters = sum(len(f.text) for f in page if f.turn == 1 and sheet.is_within(f, 0.1))
    return not page or (sheet.picture_share > _SCANNED_SHARE and letters < _MOST_STAMPED_LETTERS)


def without_stamps(pages: list[list[Fragment]], scans: list[int]) -> list[str]:
    """Takes out what recurs on the scans, unless the file has nothing else. Pages count from 1."""
    counts = Counter(text for page in pages for text in {fragment.text for fragment in page})
    removed = []
    for page in (pages[number - 1] for number in scans if len(scans) < len(pages)):
        removed += [fragment.text for fragment in page if counts[fragment.text] > 1]
        page[:] = [fragment for fragment in page if counts[fragment.text] == 1]
    return removed
