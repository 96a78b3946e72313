"""What was filled into a PDF's form. It lies apart from the page's text, and has to find its label."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from muss_rag.sources.decoding import storable
from muss_rag.sources.documents.inline import tick_box
from muss_rag.sources.documents.pdf_layout import Fragment, Grid, from_the_top
from muss_rag.sources.documents.structure import HIDDEN, Document

# The bits of an annotation's /F, and of a field's /Ff.
_UNSEEN = 1 << 1 | 1 << 5
_PASSWORD_OR_BUTTON = 1 << 13 | 1 << 16
_TICK_BOXES = (tick_box(True).strip(), tick_box(False).strip())
_SIZE = 10


def filled_in(document: Document, page: Any) -> Iterator[tuple[str, str, complex, complex]]:
    """The value, the name and two corners of each field of one of pypdf's pages, and of text typed on it."""
    annotations = _inherited(page, "/Annots")
    for annotation in annotations if isinstance(annotations, list) else []:
        field = annotation.get_object()
        kind, box = _inherited(field, "/Subtype"), _inherited(field, "/Rect")
        if kind not in ("/Widget", "/FreeText") or not isinstance(box, list) or len(box) != 4:
            continue
        value = _value(field) if kind == "/Widget" else _text(_inherited(field, "/Contents"))
        name = _text(_inherited(field, "/TU") or _inherited(field, "/T")) if kind == "/Widget" else ""
        document.count_repeated(len(value) + len(name) + 100)
        if _flags(field, "/F") & _UNSEEN or _flags(field, "/Ff") & _PASSWORD_OR_BUTTON:
            document.left_out[HIDDEN] += bool(value) and _inherited(field, "/FT") != "/Btn"
        elif value:
            left, bottom, right, top = (float(number.get_object()) for number in box)
            yield value, name, complex(left, bottom), complex(right, top)


def _inherited(field: Any, key: str) -> Any:
    for _ in range(10):
        if not isinstance(field, dict):
            break
        if key in field:
            return field[key]
        field = field["/Parent"] if "/Parent" in field else None  # noqa: SIM401, as `get` follows no reference.
    return None


def _flags(field: Any, key: str) -> int:
    return flags if isinstance(flags := _inherited(field, key), int) else 0


def _text(value: Any) -> str:
    value = value.get_data() if hasattr(value, "get_data") else value
    if isinstance(value, bytes):
        value = value.decode("utf-16" if value.startswith(b"\xfe\xff") else "utf-8", "replace")
    return " ".join(storable(value).split()) if isinstance(value, str) else ""


def _value(field: Any) -> str:
    value = _inherited(field, "/V")
    if _inherited(field, "/FT") == "/Btn":
        # The buttons of a group share a value, and each has a picture only for its own.
        states = _inherited(_inherited(field, "/AP"), "/N")
        is_chosen = _text(value).lstrip("/") not in ("", "Off") and (
            not states or f"/{_text(value).lstrip('/')}" in states
        )
        return _TICK_BOXES[not (is_chosen or _inherited(field, "/AS") not in (None, "/Off"))]
    chosen = [_text(each.get_object()) for each in value] if isinstance(value, list) else [_text(value)]
    # A list's entry may pair a code with the words that are shown for it.
    options = (option.get_object() for option in _inherited(field, "/Opt") or [])
    words = {_text(pair[0]): _text(pair[-1]) for pair in options if isinstance(pair, list) and pair}
    return ", ".join(words.get(each, each) for each in chosen)


def as_fragments(
    fields: list[tuple[str, str, complex, complex]], text: list[Fragment], turn: complex, page: int
) -> Iterator[Fragment]:
    """Each field is put on the highest line of text that runs through its box."""
    baselines = sorted(fragment.baseline for fragment in text)
    for value, name, *corners in fields:
        (left, right), (bottom, top) = (
            sorted(getattr(corner / turn, part) for corner in corners) for part in ("real", "imag")
        )
        at = bisect_right(baselines, top - 3) - 1
        is_beside = at >= 0 and baselines[at] >= bottom - 2
        baseline = baselines[at] if is_beside else max(top - _SIZE, bottom)
        yield Fragment(value, left, right, baseline, _SIZE, False, page, field=name)


def beside_their_labels(parts: list[Fragment | Grid]) -> list[Fragment | Grid]:
    """A value joins the words to its left or above it, and a tick box the words that it stands next to."""
    fragments = [part for part in parts if isinstance(part, Fragment)]
    if all(fragment.field is None for fragment in fragments):
        return parts
    texts = {id(fragment): [fragment.text] for fragment in fragments if fragment.field is None}
    # The fields that follow a fragment as cells or lines of their own, and the one that each follows.
    following, owners = defaultdict[int, list[Fragment]](list), dict[int, int]()
    above: list[Fragment] = []
    for line in from_the_top(fragments):
        for at, field in enumerate(line):
            if field.field is None:
                continue
            left, right = line[at - 1] if at else None, line[at + 1] if at + 1 < len(line) else None
            over = (
                above[max(bisect_right(above, field.left + _SIZE, key=lambda f: f.left) - 1, 0)]
                if above
                else None
            )
            is_tick = field.text in _TICK_BOXES
            is_in_row = any(other and other.field is not None for other in (left, right))
            if is_tick and right and right.field is None and right.left - field.right < 2 * _SIZE:
                texts[id(right)].insert(0, field.text)
            elif left and not is_in_row:
                texts[id(left)].append(field.text)
            elif (
                over
                and over.field is None
                and not left
                and not is_in_row
                and over.baseline - field.baseline < 3 * _SIZE
            ):
                texts[id(over)].append(field.text)
            else:
                before = left or (above[-1] if above else None)
                owner = owners[id(field)] = owners.get(id(before), id(before)) if before else 0
                named = (
                    f"{field.field}: {field.text}" if field.field and not (left or is_in_row) else field.text
                )
                following[owner].append(field._replace(text=named))
        above = line
    placed: list[Fragment | Grid] = [*following[0]]
    for part in parts:
        if isinstance(part, Grid):
            placed.append(part)
        elif part.field is None:
            placed.append(part._replace(text=" ".join(texts[id(part)])))
        placed += following[id(part)]
    return placed
