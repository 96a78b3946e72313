"""What a PDF's page draws beside its text: straight lines, and pictures."""

import cmath
import ctypes
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

# Lines that are this many points apart, or nearer, look like one.
SLACK = 3.0
# More lines than this in one direction are a drawing.
_MOST_RULES = 1000

# A point is a complex number, so that one product turns it.
Stroke = tuple[complex, complex]


class Rule(NamedTuple):
    """A level or an upright line: its place across its own direction, and its ends along it."""

    place: float
    start: float
    end: float


class Rules:
    """Parallel lines. The pieces that a file draws one in, often a cell at a time, are joined."""

    def __init__(self, pieces: Iterable[Rule]) -> None:
        self.places: list[float] = []
        snapped = []
        for piece in sorted(pieces):
            if not self.places or piece.place > self.places[-1] + 0.6:
                self.places.append(piece.place)
            snapped.append(piece._replace(place=self.places[-1]))
        self.all: list[Rule] = []
        for piece in sorted(snapped):
            if self.all and (last := self.all[-1]).place == piece.place and piece.start <= last.end + SLACK:
                self.all[-1] = last._replace(end=max(last.end, piece.end))
            else:
                self.all.append(piece)
        if len(self.all) > _MOST_RULES:
            self.places, self.all = [], []

    def between(self, low: float, high: float, start: float, end: float) -> bool:
        """Whether a line with a place from `low` to `high` runs from `start` to `end`."""
        for place in self.places[bisect_left(self.places, low) : bisect_right(self.places, high)]:
            at = bisect_right(self.all, (place, start + SLACK, float("inf"))) - 1
            if at >= 0 and self.all[at].place == place and self.all[at].end >= end - SLACK:
                return True
        return False

    def covers(self, place: float, start: float, end: float) -> bool:
        return self.between(place - SLACK, place + SLACK, start, end)


def level(strokes: list[Stroke], turn: complex) -> list[Rule]:
    """The strokes that are level when `turn` is the direction of writing."""
    turned = ((a / turn, b / turn) for a, b in strokes)
    return [Rule(a.imag, *sorted((a.real, b.real))) for a, b in turned if abs((a - b).imag) < abs(a - b) / 50]


def upright(strokes: list[Stroke], turn: complex) -> list[Rule]:
    return [rule._replace(place=-rule.place) for rule in level(strokes, turn * 1j)]


def read_drawing(pdfium: Any, page: Any) -> tuple[list[Stroke], list[Stroke], float]:
    """The page's straight lines, the edges of its shaded areas, and the share of it that pictures cover."""
    raw, strokes, shades, area = pdfium.raw, list[Stroke](), list[Stroke](), 0.0
    for drawn, matrix in _objects(pdfium, page.raw, None):
        if raw.FPDFPageObj_GetType(drawn) == raw.FPDF_PAGEOBJ_PATH:
            for stroke, is_line in _strokes(raw, drawn, matrix):
                (strokes if is_line else shades).append(stroke)
        elif raw.FPDFPageObj_GetType(drawn) == raw.FPDF_PAGEOBJ_IMAGE:
            area += abs(matrix.a * matrix.d - matrix.b * matrix.c)
    return strokes, shades, area / (page.get_width() * page.get_height() or 1)


def _objects(pdfium: Any, holder: Any, outer: Any) -> Iterator[tuple[Any, Any]]:
    """The paths and pictures, also within forms, each with the matrix that puts it on the page."""
    raw, own = pdfium.raw, pdfium.raw.FS_MATRIX()
    count, get = (
        (raw.FPDFPage_CountObjects, raw.FPDFPage_GetObject)
        if outer is None
        else (raw.FPDFFormObj_CountObjects, raw.FPDFFormObj_GetObject)
    )
    for index in range(count(holder)):
        kind = raw.FPDFPageObj_GetType(drawn := get(holder, index))
        if kind != raw.FPDF_PAGEOBJ_TEXT and raw.FPDFPageObj_GetMatrix(drawn, own):
            matrix = pdfium.PdfMatrix.from_raw(own)
            matrix = matrix if outer is None else matrix.multiply(outer)
            yield from _objects(pdfium, drawn, matrix) if kind == raw.FPDF_PAGEOBJ_FORM else [(drawn, matrix)]


def _strokes(raw: Any, path: Any, matrix: Any) -> Iterator[tuple[Stroke, bool]]:
    """The straight edges, and whether each is a line: one that is stroked, or a thin shape that is filled."""
    x, y, fill, is_stroked = ctypes.c_float(), ctypes.c_float(), ctypes.c_int(), ctypes.c_int()
    raw.FPDFPath_GetDrawMode(path, fill, is_stroked)
    shapes: list[list[complex]] = []
    for index in range(raw.FPDFPath_CountSegments(path)):
        segment = raw.FPDFPath_GetPathSegment(path, index)
        raw.FPDFPathSegment_GetPoint(segment, x, y)
        if not shapes or raw.FPDFPathSegment_GetType(segment) != raw.FPDF_SEGMENT_LINETO:
            shapes.append([])
        shapes[-1].append(complex(*matrix.on_point(x.value, y.value)))
    for points in (shape for shape in shapes if all(map(cmath.isfinite, shape))):
        xs, ys = sorted(point.real for point in points), sorted(point.imag for point in points)
        width, height = xs[-1] - xs[0], ys[-1] - ys[0]
        if is_stroked.value or min(width, height) > SLACK:
            yield from (((a, b), bool(is_stroked.value)) for a, b in pairwise(points) if abs(a - b) > SLACK)
        elif max(width, height) > SLACK:
            middle = complex(xs[0] + width / 2, ys[0] + height / 2)
            half = complex(width / 2, 0) if width > height else complex(0, height / 2)
            yield (middle - half, middle + half), True
