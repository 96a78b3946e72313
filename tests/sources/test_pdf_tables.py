"""Tables in PDFs, however they are ruled and in whatever order they are drawn."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muss_rag.sources.documents.reading import read_document
from tests.sources.support import FIRST, SECOND, pdf

FARES = [
    ["Port", "Opens", "Day", "Night"],
    ["Holm", "01/05/2025", "4", "6"],
    ["Vik", "08/05/2025", "", "7"],
    ["Boats that sail only in the months of the summer"],
    ["Nes", "15/05/2025", "5", "9"],
    ["Sund", "", "3", "8"],
]
TOP, HEIGHT = 700, 18


def blocks(tmp_path, *pages):
    pdf(*pages).write(tmp_path / "a.pdf")
    return [block.rows or block.text for block in read_document(tmp_path / "a.pdf", None).blocks]


def cells(rows, width=90):
    """Each as its left, its bottom, its width and its text. A row of one cell spans the table."""
    return [
        (50 + width * x, TOP - HEIGHT * (y + 1), width * len(rows[0]) // len(row), text)
        for y, row in enumerate(rows)
        for x, text in enumerate(row)
    ]


def written(boxes):
    return [(x + 1, y + 5, text) for x, y, _, text in boxes if text]


def boxed(boxes):
    return [f"{x} {y} {width} {HEIGHT} re S".encode() for x, y, width, _ in boxes]


def underlined(boxes):
    return [f"{x} {y} {width} 0.5 re f".encode() for x, y, width, _ in boxes]


def parted(boxes):
    return [f"{x} {y} 0.5 {HEIGHT} re f".encode() for x, y, *_ in boxes if x > 50]


RULINGS = {
    "boxes": boxed,
    "no frame": lambda boxes: underlined(boxes[:-4]) + parted(boxes),
    "none in the header": lambda boxes: boxed(boxes[4:]),
    "level lines": underlined,
    "columns and header": lambda boxes: parted(boxes) + underlined(boxes[:4]),
    "stripes": lambda boxes: [
        f"q 0.9 g {x} {y} {width} {HEIGHT} re f Q".encode() for x, y, width, _ in boxes if y // HEIGHT % 2
    ],
    "nothing": lambda boxes: [],
}
ORDERS = {
    "by row": lambda boxes: boxes,
    "by column": sorted,
    "one column first": lambda boxes: sorted(boxes, key=lambda box: box[0] != 140),
    "shuffled": lambda boxes: random.Random(1).sample(boxes, len(boxes)),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("ruling", RULINGS)
def test_a_table_survives_a_spanning_row_and_any_order_of_drawing(tmp_path, ruling, order):
    boxes = cells(FARES)
    page = [FIRST, *RULINGS[ruling](boxes), *written(ORDERS[order](boxes)), (50, 500, SECOND)]
    assert blocks(tmp_path, page) == [FIRST, FARES, SECOND]


@pytest.mark.parametrize("matrix", ["1 0 0 1 0 0", "0 1 -1 0 720 0", "0.5 0 0 0.5 9 9"])
def test_lines_part_cells_that_nearly_touch_also_on_a_turned_page(tmp_path, matrix):
    rows = [["From", "To", "Port"], ["01/05/2025", "02/05/2025", "Holm"], ["", "09/05/2025", "Vik"]]
    boxes = cells(rows, width=57)
    assert blocks(tmp_path, [f"{matrix} cm".encode(), *boxed(boxes), *written(boxes)]) == [rows]


def test_a_merged_cell_stands_in_each_place_that_it_covers(tmp_path):
    boxes = cells([["Port", "", ""], ["", "Day", "Night"], ["Holm", "4", "6"]])
    boxes = [(140, 682, 180, "Fare"), *boxes[4:]]
    page = [b"50 664 90 36 re S", (52, 678, "Port"), *boxed(boxes), *written(boxes)]
    assert blocks(tmp_path, page) == [
        [["Port", "Fare", "Fare"], ["Port", "Day", "Night"], ["Holm", "4", "6"]]
    ]


def test_wrapped_cells_that_are_drawn_line_by_line_stay_in_their_row(tmp_path):
    lines = [f"{x} {y} 120 30 re S".encode() for x in (50, 170) for y in (670, 640)]
    text = [(52, 688, "Port"), (172, 688, "Phone"), (52, 658, "Holm"), (172, 658, "555 01")]
    found = blocks(tmp_path, [*lines, *text, (52, 645, "North"), (172, 645, "Ask for Ann")])
    assert found == [[["Port", "Phone"], ["Holm North", "555 01 Ask for Ann"]]]


@pytest.mark.parametrize("is_repeated", [False, True])
def test_a_ruled_table_keeps_its_header_on_the_next_page(tmp_path, caplog, is_repeated):
    header, rest = FARES[0], [["Ey", "", "1", "2"], ["Os", "", "3", "4"]]
    pages = [cells(FARES), cells([header] * is_repeated + rest)]
    assert blocks(tmp_path, *(boxed(boxes) + written(boxes) for boxes in pages)) == [FARES, [header, *rest]]
    assert not caplog.text


def test_a_table_keeps_its_header_past_a_note_that_it_goes_on(tmp_path):
    first, second = (boxed(boxes) + written(boxes) for boxes in (cells(FARES[:3]), cells(FARES[4:])))
    assert blocks(tmp_path, first, ["Fares (continued)", *second])[-1] == [FARES[0], *FARES[4:]]


def test_another_table_on_the_next_page_keeps_its_own_header(tmp_path):
    other = [["Boat", "Built", "Cars", "Seats"], ["Tern", "1990", "12", "80"]]
    pages = [boxed(boxes) + written(boxes) for boxes in (cells(FARES), cells(other))]
    assert blocks(tmp_path, *pages) == [FARES, other]


def test_two_tables_with_a_sentence_between_them_stay_two(tmp_path):
    rows = [*FARES[:2], ["The winter fares are these, and they apply from October."], *FARES[:2]]
    assert blocks(tmp_path, written(cells(rows))) == [FARES[:2], rows[2][0], FARES[:2]]


def test_a_frame_around_columns_of_text_is_no_table(tmp_path):
    lines = [f"and so the boat number {n} went on" for n in range(12)]
    text = [(60 + 250 * (n // 6), 680 - 14 * (n % 6), line) for n, line in enumerate(lines)]
    assert blocks(tmp_path, [b"50 500 250 200 re 300 500 250 200 re S", *text]) == [" ".join(lines)]


def test_a_table_that_touches_a_frame_leaves_the_text_above_it_alone(tmp_path):
    address = [(52, 760, "Ann Berg"), (52, 747, "Quay"), (52, 734, "Holm"), (330, 760, "Invoice")]
    boxes = cells(FARES)
    assert blocks(tmp_path, [b"50 400 360 380 re S", *address, *boxed(boxes), *written(boxes)])[-1] == FARES


def test_what_is_drawn_at_no_finite_place_does_not_cost_the_page(tmp_path):
    boxes = cells(FARES)
    assert blocks(
        tmp_path, [FIRST, b"99999999 0 0 99999999 0 0 cm " * 6, *boxed(boxes), *written(boxes)]
    ) == [FIRST]


def test_a_dash_for_a_missing_value_is_no_minus_sign(tmp_path):
    rows = [["A", "B", "C"], ["x", "-", "20"], ["y", "1", "-"]]
    assert blocks(tmp_path, written(cells(rows, width=28))) == [rows]


PLACES = st.integers(1, 8)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.tuples(PLACES, PLACES, st.integers(0, 6), st.integers(0, 6), st.sampled_from("Sf")), max_size=12
    ),
    st.lists(st.tuples(PLACES, st.integers(2, 20)), min_size=1, max_size=40, unique=True),
)
def test_no_word_is_lost_among_any_lines(tmp_path_factory, shapes, places):
    drawn = [
        f"{60 * x} {40 * y} {60 * w or 0.5} {40 * h or 0.5} re {how}".encode() for x, y, w, h, how in shapes
    ]
    words = [(60 * x + 5, 20 * y + 6, f"{'1W'[at % 2]}{at:02}") for at, (x, y) in enumerate(places)]
    found = str(blocks(tmp_path_factory.getbasetemp(), [FIRST, *drawn, *words, (50, 10, SECOND)]))
    assert [word for *_, word in words if word not in found] == []
