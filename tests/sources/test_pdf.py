import pytest

from muss_rag.errors import InputError
from tests.sources.support import FIRST, SECOND, passages, pdf, texts


def read(tmp_path, *pages):
    pdf(*pages).write(tmp_path / "a.pdf")
    return [(p.text, p.metadata["page"], p.metadata.get("last_page")) for p in passages(tmp_path / "a.pdf")]


def column(x, lines, top=700):
    return [(x, top - 14 * at, line) for at, line in enumerate(lines)]


def test_pdf_gives_paragraphs_with_their_pages_and_names_pages_with_no_text(tmp_path, caplog):
    pdf([FIRST[:-1], "and holidays.", SECOND], [], [FIRST]).write(tmp_path / "a.pdf")
    assert [(p.text, p.metadata["page"]) for p in passages(tmp_path / "a.pdf")] == [
        (f"{FIRST[:-1]} and holidays.", 1),
        (SECOND, 1),
        (FIRST, 3),
    ]
    assert "no text on 1 of its pages, [2]" in caplog.text


def test_page_numbers_go_and_other_numbers_stay(tmp_path):
    pdf([FIRST, "11"], [SECOND, "12"], ["Seats on board:", "250"]).write(tmp_path / "a.pdf")
    assert texts(tmp_path / "a.pdf") == [FIRST, SECOND, "Seats on board:\n\n250"]


def test_a_pdf_with_no_text_is_called_a_scan(tmp_path):
    pdf([], []).write(tmp_path / "a.pdf")
    with pytest.raises(InputError, match=r"a\.pdf has no text.*OCR"):
        passages(tmp_path / "a.pdf")


def test_an_encrypted_pdf_is_read_only_if_it_opens_with_no_password(tmp_path):
    for name, password in [("open.pdf", ""), ("locked.pdf", "secret")]:
        writer = pdf([FIRST])
        writer.encrypt(password, "owner", algorithm="AES-128")
        writer.write(tmp_path / name)
    assert texts(tmp_path / "open.pdf") == [FIRST]
    with pytest.raises(InputError, match=r"locked\.pdf is encrypted"):
        passages(tmp_path / "locked.pdf")


@pytest.mark.parametrize(
    "footer", ["{}", "- {} -", "Page {} of 12", "Harbour office, page {}", "Harbour office, sheet {}/12"]
)
def test_a_sentence_runs_across_pages_without_their_headers_and_numbers(tmp_path, caplog, footer):
    bodies = [
        ["Sit down.", "Dogs that are taller than the rail by the stairs may not"],
        ["Board it.", SECOND],
    ]
    pages = [["Ferry rules", *body, (300, 30, footer.format(n))] for n, body in enumerate(bodies, start=7)]
    assert read(tmp_path, *pages) == [
        ("Sit down.", 1, None),
        ("Dogs that are taller than the rail by the stairs may not Board it.", 1, 2),
        (SECOND, 2, None),
    ]
    assert "running headers and page numbers such as 'Ferry rules' (4)" in caplog.text


@pytest.mark.parametrize("size", [6, 11])
@pytest.mark.parametrize(
    "corners",
    [
        ("3/7/25, 9:41 AM", "Ferry rules", "https://ferry.example/rules", "1/1"),
        ("Ferry rules", "file:///rules.html", "1 von 1", "07.03.2025, 09:41"),
        ("Ferry rules", "07/03/2025 09.41", "https://ferry.example/ru", "Page 2 of 3"),
    ],
)
def test_what_a_browser_prints_around_a_single_page_goes(tmp_path, caplog, corners, size):
    places = [(24, 780), (450, 780), (24, 17), (450, 17)]
    printed = [(*place, text, 8) for place, text in zip(places, corners, strict=True)]
    assert read(tmp_path, [(50, 700, f"{FIRST} {SECOND}", size), *printed]) == [
        (f"{FIRST} {SECOND}", 1, None)
    ]
    assert "running headers and page numbers" in caplog.text


def test_a_letter_keeps_its_time_and_address(tmp_path):
    lines = [(50, 750, "3/7/25, 9:41 AM"), (50, 700, FIRST), (50, 30, "https://ferry.example")]
    assert " ".join(text for text, *_ in read(tmp_path, lines)).split() == [
        word for *_, line in lines for word in line.split()
    ]


def test_a_narrow_page_that_is_drawn_letter_by_letter_keeps_its_spaces(tmp_path):
    # These letters are 0.556 of the font's size wide.
    line = list(enumerate("a bed and a pen"))
    page = [(50 + 5.56 * at, 750 - 12 * row, letter, 10) for row in range(50) for at, letter in line]
    assert {word for text, *_ in read(tmp_path, page) for word in text.split()} == {"a", "bed", "and", "pen"}


def test_a_sentence_runs_on_past_a_footnote(tmp_path):
    first = [FIRST, "Dogs are not", (50, 60, "Guide dogs are.", 8)]
    assert [text for text, *_ in read(tmp_path, first, ["allowed on deck."])] == [
        f"{FIRST} Dogs are not allowed on deck.",
        "Guide dogs are.",
    ]


def test_each_piece_of_a_paragraph_has_its_own_page(tmp_path):
    pages = [[f"w{page}x{line} and so on and on and on it goes" for line in range(9)] for page in (1, 2, 3)]
    found = read(tmp_path, *pages)
    assert len(found) > 3
    for text, page, last_page in found:
        marks = [int(word[1]) for word in text.split() if word[0] == "w"]
        assert page <= marks[0] <= page + 1
        assert marks[-1] == (last_page or page)


@pytest.mark.parametrize("is_drawn_across", [False, True])
def test_a_sentence_runs_across_columns(tmp_path, is_drawn_across):
    left = column(50, ["The night boat takes cars and", "vans on all days, but it does not"])
    right = column(320, ["take any lorries or buses in", "the months of the winter."])
    lines = [left[0], right[0], left[1], right[1]] if is_drawn_across else left + right
    assert read(tmp_path, lines) == [(" ".join(text for *_, text in left + right), 1, None)]


def test_justified_lines_in_a_narrow_column_are_no_table(tmp_path):
    # In this font each of these words is as wide as the others, so that the lines end at one margin.
    full = [(50, 700, "bed and peg den hop end")]
    spread = [(x, y, word) for y in (686, 672) for x, word in [(50, "one"), (103.5, "dog"), (157, "pen")]]
    assert read(tmp_path, full + spread) == [("bed and peg den hop end one dog pen one dog pen", 1, None)]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["The time-", "table is new."], "The timetable is new."),
        (["A one-way fare is not a one-", "way trip."], "A one-way fare is not a one-way trip."),
        (
            ["Seats 10-", "20 go to the Anglo-", "Irish, pre-", "and postpaid."],
            "Seats 10-20 go to the Anglo-Irish, pre- and postpaid.",
        ),
    ],
)
def test_hyphenation_is_undone_and_compounds_stay(tmp_path, lines, expected):
    assert read(tmp_path, lines) == [(expected, 1, None)]


def test_larger_lines_are_headings_though_they_count_up_with_the_pages(tmp_path):
    pages = [
        [(50, 760, f"Route {n} to the outer isles", 18), (50, 730, "Times", 14), (50, 700, text)]
        for n, text in [(1, FIRST), (2, SECOND)]
    ]
    assert read(tmp_path, *pages) == [
        (f"# Route 1 to the outer isles > Times\n{FIRST}", 1, None),
        (f"# Route 2 to the outer isles > Times\n{SECOND}", 2, None),
    ]


def test_raised_and_struck_out_digits_do_not_fuse(tmp_path, caplog):
    raised = b"BT /F1 11 Tf 50 700 Td (It holds 10) Tj /F1 7 Tf 4 Ts (9) Tj /F1 11 Tf 0 Ts ( litres.) Tj ET"
    struck = [(50, 600, "9070 euros is the fare for a car."), b"0.5 w 50 603.3 m 62.2 603.3 l S"]
    underlined = b"50 598 m 200 598 l S"
    found = read(tmp_path, [raised, *struck, underlined])
    assert [text for text, *_ in found] == ["It holds 10^9 litres.", "70 euros is the fare for a car."]
    assert "struck-out or deleted stretches (1)" in caplog.text


def test_a_table_keeps_its_columns_and_its_header_on_the_next_page(tmp_path):
    header = [(50, 700, "Port"), (200, 700, "Day"), (300, 700, "Night")]
    first = [
        *header,
        (50, 680, "Holm"),
        (50, 667, "harbour"),
        (300, 680, "9"),
        (50, 647, "Vik"),
        (260, 647, "4"),
    ]
    second = [
        (x, y, text)
        for y, row in [(700, "A12"), (680, "B34")]
        for x, text in zip((50, 200, 300), row, strict=True)
    ]
    assert read(tmp_path, first, second) == [
        ("| Port | Day | Night |\n| Holm harbour | | 9 |\n| Vik | 4 | |", 1, None),
        ("| Port | Day | Night |\n| A | 1 | 2 |\n| B | 3 | 4 |", 2, None),
    ]


def test_a_table_keeps_a_column_that_is_empty_on_its_next_page(tmp_path):
    def page(*rows):
        return [(50 + 120 * x, 700 - 15 * y, c) for y, row in enumerate(rows) for x, c in enumerate(row) if c]

    first = page(["Port", "Day", "Night"], ["Holm", "4", "6"])
    found = read(tmp_path, first, page(["Vik", "", "7"], ["Nes", "", "9"]))
    assert found[1] == ("| Port | Day | Night |\n| Vik | | 7 |\n| Nes | | 9 |", 2, None)
