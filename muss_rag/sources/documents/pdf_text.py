"""A PDF's page as fragments of text with their positions, as PDFium reads them."""

import ctypes
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby, islice, pairwise
from typing import Any, NamedTuple

from muss_rag.sources.decoding import storable
from muss_rag.sources.documents.inline import Runs, Style
from muss_rag.sources.documents.pdf_drawing import Rule, Rules
from muss_rag.sources.documents.pdf_layout import LABEL, Fragment
from muss_rag.sources.documents.pdf_overlays import is_slanted

# PDFium has its own codes for a hyphen at the end of a line.
_HYPHENS = (0x2, 0xFFFE, 0xAD)
# It stands for a struck-out character: white space, but no gap between columns.
_STRUCK_OUT = "\x1f"
# A gap of this many times the font's size is wider than a space, and parts two cells or columns.
_WIDE_GAP = 0.8
_MOST_RULES = 500
_LAM = "\u0644"


class _Character(NamedTuple):
    """Positions are along and across the direction of writing, so that a rotated page reads like any."""

    text: str
    left: float
    right: float
    baseline: float
    size: float
    number: int
    turn: complex = 1


def _space(number: int) -> _Character:
    """One that the page does not draw, and that so has no place on it."""
    return _Character(" ", 0, -math.inf, 0, 0, number)


def read_characters(raw: Any, text: Any) -> list[_Character]:
    characters = list(_characters(raw, text))
    if all(map(_is_left_to_right, characters)):
        return characters
    lines: list[list[_Character]] = [[]]
    baseline = 0.0
    for character in characters:
        if not character.text.isspace() and abs(character.baseline - baseline) > 0.7 * character.size:
            lines.append([])
            baseline = character.baseline
        lines[-1].append(character)
    # PDFium may give a part of such a line long after the rest, which it then touches.
    by_baseline: dict[int, list[_Character]] = {}
    for line in (line for line in lines if not all(map(_is_left_to_right, line))):
        earlier = by_baseline.get(round(line[0].baseline), [])
        start = min(character.left for character in line if character.size)
        if any(0 < start - character.left < line[0].size for character in earlier[:200]):
            earlier += line
            line.clear()
        else:
            by_baseline[round(line[0].baseline)] = line
    return [character for line in lines for character in _in_reading_order(line)]


def _in_reading_order(line: list[_Character]) -> list[_Character]:
    """Mends a line that runs from right to left.

    PDFium reverses it letter by letter, also within a ligature, and scrambles one that a browser printed.
    """
    glyphs = [list(glyph) for _, glyph in groupby(line, key=lambda c: (c.left, c.baseline, c.text == " "))]
    for glyph in glyphs:
        if not any(map(_is_left_to_right, glyph)) and not (
            glyph[0].text == _LAM and len(glyph) == 2 and "ALEF" in unicodedata.name(glyph[1].text, "")
        ):
            glyph.reverse()
    lefts = [glyph[0].left for glyph in glyphs if not _is_left_to_right(glyph[0])]
    if 2 * len(lefts) > sum(g[0].text.isalpha() for g in glyphs) and any(
        a + 1 < b for a, b in pairwise(lefts)
    ):
        drawn = sorted((glyph for glyph in glyphs if glyph[0].right > -math.inf), key=lambda g: -g[0].left)
        glyphs = []
        # Numbers and Latin words within the line still run from the left.
        for is_latin, group in groupby(drawn, key=lambda glyph: _is_left_to_right(glyph[0])):
            run = list(group)
            inner = [at for at, glyph in enumerate(run) if is_latin and glyph[0].text.isalnum()] or [0]
            run[inner[0] : inner[-1] + 1] = run[inner[0] : inner[-1] + 1][::-1]
            for glyph in run:
                if (
                    glyphs
                    and min(g[0].left for g in glyphs[-20:] if g[0].size) - glyph[0].right > glyph[0].size / 2
                ):
                    glyphs.append([_space(glyph[0].number)])
                glyphs.append(glyph)
    return [character for glyph in glyphs for character in glyph]


def usual_turn(characters: list[_Character]) -> complex:
    """The direction in which most of the page is written, to the nearest quarter of a turn."""
    turns = Counter(c.turn for c in characters if not c.text.isspace() and not is_slanted(c.turn))
    turn = max(turns, key=turns.__getitem__, default=1)
    return complex(round(turn.real), round(turn.imag))


def _characters(raw: Any, text: Any) -> Iterator[_Character]:
    x, y, box, matrix = ctypes.c_double(), ctypes.c_double(), raw.FS_RECTF(), raw.FS_MATRIX()
    end, is_after_break = 0j, False
    for index in range(raw.FPDFText_CountChars(text)):
        code = raw.FPDFText_GetUnicode(text, index)
        letter = "-" if code in _HYPHENS else chr(code) if code < 0x110000 else "\ufffd"
        if letter.isspace() and raw.FPDFText_IsGenerated(text, index):
            is_after_break = letter != " "
            if letter == " ":
                yield _space(index)
        elif letter >= " " or letter.isspace():
            raw.FPDFText_GetCharOrigin(text, index, x, y)
            raw.FPDFText_GetLooseCharBox(text, index, box)
            raw.FPDFText_GetMatrix(text, index, matrix)
            scale = math.hypot(matrix.a, matrix.b) or 1
            cos, sin = matrix.a / scale, matrix.b / scale
            left = x.value * cos + y.value * sin
            width = box.right - box.left if abs(cos) > abs(sin) else box.top - box.bottom
            size = abs(raw.FPDFText_GetFontSize(text, index) * (matrix.d * cos - matrix.c * sin)) or 1
            baseline, turn = y.value * cos - x.value * sin, complex(cos, sin) or 1
            if math.isfinite(left + width + baseline + size):
                # PDFium may take a narrow page for vertical writing. It then gives line ends, and no spaces.
                if is_after_break and abs(baseline - end.imag) < 0.01 and left - end.real > size / 6:
                    yield _space(index)
                yield _Character(letter, left, left + width, baseline, size, index, turn)
                end, is_after_break = complex(left + width, baseline), False


def _ink(raw: Any, text: Any, index: int) -> float:
    red, green, blue, alpha = (ctypes.c_uint() for _ in range(4))
    raw.FPDFText_GetFillColor(text, index, red, green, blue, alpha)
    return (1 - (red.value + green.value + blue.value) / (3 * 255)) * alpha.value / 255


def blank_struck_out(characters: list[_Character], rules: list[Rule]) -> int:
    """A PDF strikes text out by drawing a line of just its length through it. Returns how often."""
    by_baseline = defaultdict(list)
    for at, character in enumerate(characters):
        by_baseline[round(character.baseline)].append(at)
    count = 0
    for height, left, right in islice(rules, _MOST_RULES):
        near = ((at, characters[at]) for below in range(12) for at in by_baseline[round(height) - below])
        struck = [
            (at, c)
            for at, c in near
            if 0.18 < (height - c.baseline) / (c.size or 1) < 0.45 and left < (c.left + c.right) / 2 < right
        ]
        is_word = any(c.text.isalnum() for _, c in struck)
        if is_word and sum(c.right - c.left for _, c in struck) > 0.8 * (right - left):
            count += 1
            for at, character in struck:
                characters[at] = character._replace(text=_STRUCK_OUT)
    return count


def without_blanks(characters: list[_Character]) -> list[_Character]:
    """The lines of underscores or dots that a form is filled in on become gaps."""
    runs = ((is_blank, list(run)) for is_blank, run in groupby(characters, key=lambda c: c.text in "_.…"))
    return [c._replace(text=" ") if is_blank and len(run) > 3 else c for is_blank, run in runs for c in run]


def fragments(
    raw: Any, text: Any, of_page: list[_Character], upright: Rules, turn: complex, page: int
) -> Iterator[Fragment]:
    """The stretches of one line that have no wide gap, in the order in which the file draws them."""
    name = ctypes.create_string_buffer(128)

    def is_bold(character: _Character) -> bool:
        name.value = b""
        raw.FPDFText_GetFontInfo(text, character.number, name, len(name), None)
        return bool(re.search(rb"(?i)bold|black|cmbx", name.value))

    for characters in _stretches(of_page, upright):
        seen = [character for character in characters if not character.text.isspace()]
        # The main text is the one that most letters have, or else the larger of two, as in 10⁶.
        counts = Counter((round(character.size, 1), round(character.baseline)) for character in seen)
        size, baseline = max(
            counts, key=lambda kind: (min(counts[kind], 1 + len(seen) // 3) * kind[0] ** 4, -kind[1])
        )
        runs = Runs()
        for character in characters:
            runs.add(" " if character.text.isspace() else character.text, _style(character, size, baseline))
        # A character outside the basic plane comes as two halves.
        line = runs.take().encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        line = re.sub("[ﬀ-ﬆ]", lambda ligature: unicodedata.normalize("NFKC", ligature[0]), line)
        line = re.sub(r" ?(?:\. ?){5,}", " … ", line)  # The dots that lead to a page number or a price.
        left, right = min(c.left for c in seen), max(c.right for c in seen)
        bold = all(is_bold(seen[at]) for at in (0, len(seen) // 2, -1))
        if line := storable(line).strip():
            own = seen[0].turn / turn
            own = 1 if abs(own - 1) < 0.1 else own
            yield Fragment(
                line, left, right, baseline, size or 1, bold, page, own, _ink(raw, text, seen[0].number)
            )


def _stretches(characters: list[_Character], upright: Rules) -> Iterator[list[_Character]]:
    held: list[_Character] = []
    last, edge, spaces = None, 0.0, 0
    has_typed_spaces = any(character.text == " " and character.size for character in characters)
    for character in characters:
        if character.text.isspace():
            # One or two typed spaces are no gap, however wide the font makes them.
            spaces += character.text != _STRUCK_OUT
            edge = max(edge, character.right) if spaces <= 2 else edge
            held += [character] if held else []
            continue
        if last:
            size = max(last.size, character.size)
            # Writing from right to left has its gaps on the other side.
            gap = max(character.left - edge, last.left - character.right if _is_left_to_right(last) else 0)
            is_wide = gap > _WIDE_GAP * size and _is_left_to_right(character)
            label = "".join(c.text for c in held).strip() if is_wide and len(held) < 8 else ""
            # In a table of numbers, a dash is a missing value and no bullet.
            if LABEL.fullmatch(label) and (label not in "-–" or character.text.isalpha() or gap < 1.5 * size):
                is_wide = gap > 3 * size
                held.append(character._replace(text=" "))
            # A watermark may lie on a line of the text.
            smaller = min(last.size, character.size)
            is_overlaid = size > 2 * smaller and abs(character.left - edge) > smaller
            is_other = is_overlaid or abs(character.turn - last.turn) > 0.1
            is_off_line = abs(character.baseline - last.baseline) > 0.7 * size
            is_ruled = _is_ruled_off(held[0], last, character, edge, upright)
            if has_typed_spaces and edge == last.right and gap > size / 4:
                # The lines may start only under the header.
                below = character.baseline - 1.2 * size
                is_ruled = is_ruled or upright.between(edge, character.left, below, below)
            if is_wide or is_other or is_off_line or is_ruled:
                yield held
                held = []
        held.append(character)
        last, edge, spaces = character, character.right, 0
    if held:
        yield held


def _is_ruled_off(first: _Character, last: _Character, new: _Character, edge: float, upright: Rules) -> bool:
    """Whether a line parts two cells here. Text that overflows its cell runs through the line unbroken."""
    step, height = abs(new.left - edge) / new.size, new.baseline + new.size / 3
    if step < 0.04 or not upright.places:
        return False
    if new.right < last.left and upright.between(new.right - 1, last.left, height, height):
        return True
    low = first.right if step > 0.4 else last.right - 1
    return upright.between(low, new.left + 0.5, height, height)


def _is_left_to_right(character: _Character) -> bool:
    return unicodedata.bidirectional(character.text) not in ("R", "AL")


def _style(character: _Character, size: float, baseline: float) -> Style:
    rise = (character.baseline - baseline) / (size or 1)
    if character.text.isspace() or abs(rise) < (0.1 if character.size < 0.9 * size else 0.3):
        return "plain"
    return "raised" if rise > 0 else "lowered"
