"""What was filled into a PDF's form. It lies apart from the page's text, and has to find its label."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from muss_rag.errors import InputError
from muss_rag.sources.decoding import storable
from muss_rag.sources.documents.inline import tick_box
from muss_rag.sources.documents.pdf_layout import Fragment, Grid, from_the_top, in_one_line
from muss_rag.sources.documents.structure import HIDDEN, Document

# The bits of an annotation's /F, and of a field's /Ff.
_UNSEEN = 1 << 1 | 1 << 5
_PASSWORD_OR_BUTTON = 1 << 13 | 1 << 16
_TICK_BOXES = (tick_box(True).strip(), tick_box(False).strip())
_SIZE = 10

# A field's value, its name and two of its corners.
Field = tuple[str, str, complex, complex]


def read_fields(document: Document, reader: Any) -> list[list[Field]]:
    """For each page of pypdf's reader, the fields and the text that was typed onto it."""
    pages = []
    for page in reader.pages:
        try:
            pages.append(list(_fields(document, page)))
        except InputError:
            raise
        except Exception:  # On damage pypdf raises any type, and the page's own text is still worth reading.
            pages.append([])
            document.left_out["damaged forms"] += 1
    if not any(pages) and _inherited(_inherited(reader.root_object, "/AcroForm"), "/XFA"):
        document.left_out["XFA forms, which must be printed to a new PDF"] += 1
    return pages


def _fields(document: Document, page: Any) -> Iterator[Field]:
    annotations = _inherited(page, "/Annots")
    for annotation in annotations if isinstance(annotations, list) else []:
        field = annotation.get_object()
        # Pages may share their fields, and fields their values and lists.
        document.count_repeated(16 * (1 + len(_inherited(field, "/Opt") or [])))
        kind, box = _inherited(field, "/Subtype"), _inherited(field, "/Rect")
        if kind not in ("/Widget", "/FreeText") or not isinstance(box, list) or len(box) != 4:
            continue
        value = _value(field) if kind == "/Widget" else _text(_inherited(field, "/Contents"))
        name = _text(_inherited(field, "/TU") or _inherited(field, "/T")) if kind == "/Widget" else ""
        document.count_repeated(len(value) + len(name))
        if _flags(field, "/F") & _UNSEEN or _flags(field, "/Ff") & _PASSWORD_OR_BUTTON:
            document.left_out[HIDDEN] += bool(value) and _inherited(field, "/FT") != "/Btn"
        else:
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


def as_fragments(fields: list[Field], text: list[Fragment], turn: complex, page: int) -> Iterator[Fragment]:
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
    """A line of labels and values becomes one. Fields that stand next to each other stay cells of a row."""
    parts = _with_printed_values(parts)
    fragments = [part for part in parts if isinstance(part, Fragment)]
    if all(fragment.field is None for fragment in fragments):
        return parts
    # What stands in the place of each of the page's own fragments, and before the first of them.
    placed: dict[int, list[Fragment | Grid]] = {
        id(part): [part] for part in parts if isinstance(part, Grid) or part.field is None
    }
    first: list[Fragment | Grid] = []
    last, above = first, list[Fragment]()
    for line in from_the_top(fragments):
        labels, filled = [f for f in line if f.field is None], [f for f in line if f.text]
        if labels:
            last = placed[id(labels[-1])]
        if len(labels) < len(line) and filled:
            for label in labels:
                placed[id(label)].clear()
            if any(a.field is not None and b.field is not None for a, b in pairwise(line)):
                last += filled
            elif labels:
                last.append(_as_one(filled))
            elif above and above[0].baseline - line[0].baseline < 3 * _SIZE:
                over = above[max(bisect_right(above, line[0].left + _SIZE, key=lambda f: f.left) - 1, 0)]
                placed[id(over)][:] = [_as_one([over, line[0]])._replace(baseline=over.baseline)]
            else:
                last.append(line[0]._replace(text=f"{line[0].field}: {line[0].text}".removeprefix(": ")))
        above = line if len(labels) == len(line) else []
    return first + [each for part in parts for each in placed.get(id(part), [])]


def _as_one(line: list[Fragment]) -> Fragment:
    label = next(fragment for fragment in line if fragment.field is None)
    return in_one_line(line)._replace(size=label.size, is_bold=False, field="")


def _with_printed_values(parts: list[Fragment | Grid]) -> list[Fragment | Grid]:
    """A form that was flattened draws its values one after another, long after their labels."""
    order = {id(part): at for at, part in enumerate(parts)}
    values = {
        order[id(value)]
        for line in from_the_top(part for part in parts if isinstance(part, Fragment))
        for label, value in pairwise(line)
        if label.text.endswith((":", "__"))
        and label.text.count(" ") < 6
        and order[id(value)] > order[id(label)] + 1
    }
    return [
        part._replace(field=part.field or "")
        if isinstance(part, Fragment) and at in values and {at - 1, at + 1} & values
        else part
        for at, part in enumerate(parts)
    ]
