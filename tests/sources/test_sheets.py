"""Sheets and CSV files that hold several tables, lines above a header, or only a description."""

import csv
import json
from datetime import date

import pytest
from openpyxl.styles import Font

from muss_rag.sources import read_table
from tests.sources.support import passages, texts, workbook

FARES = [["Port", "Fare", "Seats"], ["Holm", 4, 80], ["Vik", 6, 120]]
FARE_TEXTS = ["Port: Holm | Fare: 4 | Seats: 80", "Port: Vik | Fare: 6 | Seats: 120"]
CREW = [["Name", "Post"], ["Ann", "Mate"], ["Bo", "Cook"]]
CREW_TEXTS = ["Name: Ann | Post: Mate", "Name: Bo | Post: Cook"]
BOATS = [["Boat", "Knots"], ["Tern", 14], ["Auk", 9]]
BOAT_TEXTS = ["Boat: Tern | Knots: 14", "Boat: Auk | Knots: 9"]


@pytest.fixture(params=["xlsx", "csv"])
def sheet(request, tmp_path):
    def save(rows):
        path = tmp_path / f"a.{request.param}"
        if request.param == "xlsx":
            workbook(Sheet=rows).save(path)
        else:
            width = max(map(len, rows))
            with path.open("w", newline="") as file:
                csv.writer(file).writerows(row + [None] * (width - len(row)) for row in rows)
        return path

    return save


def beside(left, right, lower_by=0):
    width, right = max(map(len, left)) + 1, [[]] * lower_by + right
    left, right = (side + [[]] * (max(len(left), len(right)) - len(side)) for side in (left, right))
    return [a + [None] * (width - len(a)) + b for a, b in zip(left, right, strict=True)]


def under(title, rows):
    return [f"{title}\n{row}" for row in rows]


SEVERAL = {
    "narrower below": ([*FARES, [], *BOATS], FARE_TEXTS + BOAT_TEXTS),
    "wider below": ([*BOATS, [], [], *FARES], BOAT_TEXTS + FARE_TEXTS),
    "words below numbers": ([*BOATS, [], *CREW], BOAT_TEXTS + CREW_TEXTS),
    "numbers below words": ([*CREW, [], *BOATS, [], *FARES], CREW_TEXTS + BOAT_TEXTS + FARE_TEXTS),
    "titles": (
        [["Summer"], *FARES, [], ["Winter"], ["In euros"], [], *FARES],
        under("Summer", FARE_TEXTS) + under("Winter | In euros", FARE_TEXTS),
    ),
    "only a title between": ([*FARES, ["Fleet"], *BOATS], FARE_TEXTS + under("Fleet", BOAT_TEXTS)),
    "only words": (
        [["Crew"], *CREW, [], ["Ports"], ["Town", "Coast"], ["Holm", "North"]],
        [*under("Crew", CREW_TEXTS), "Ports\nTown: Holm | Coast: North"],
    ),
    "common names": (
        [*CREW, [], ["City", "Country"], ["Oslo", "Norway"]],
        [*CREW_TEXTS, "City: Oslo | Country: Norway"],
    ),
    "years": (
        [*FARES, [], ["Route", 2023, 2024], ["Inner", 7, 8]],
        [*FARE_TEXTS, "Route: Inner | 2023: 7 | 2024: 8"],
    ),
    "level": (beside(FARES, BOATS), FARE_TEXTS + BOAT_TEXTS),
    "lower": (beside(CREW, FARES, 1), CREW_TEXTS + FARE_TEXTS),
    "higher": (beside([[], [], *CREW], FARES), CREW_TEXTS + FARE_TEXTS),
    "titles side by side": (
        beside([["Fleet"], *BOATS], [["Crew"], *CREW]),
        under("Fleet", BOAT_TEXTS) + under("Crew", CREW_TEXTS),
    ),
    "two beside one": (beside([*BOATS, [], *CREW], FARES, 2), BOAT_TEXTS + CREW_TEXTS + FARE_TEXTS),
    "two under one": ([*FARES, [], *beside(BOATS, CREW)], FARE_TEXTS + BOAT_TEXTS + CREW_TEXTS),
    "unit and period": ([["In euros", None, "May"], *FARES], under("In euros | May", FARE_TEXTS)),
    "short line": ([["In euros", "May"], *FARES], under("In euros | May", FARE_TEXTS)),
    "year of the second": (
        [*BOATS, [], ["In euros", None, 2025], *FARES],
        BOAT_TEXTS + under("In euros | 2025", FARE_TEXTS),
    ),
    "unit of the second": (
        [*BOATS, [], ["In euros", None, "May"], *FARES],
        BOAT_TEXTS + under("In euros | May", FARE_TEXTS),
    ),
    "title block": (
        [["Report", "Fleet"], ["Author", "Ann"], [], *BOATS],
        under("Report | Fleet | Author | Ann", BOAT_TEXTS),
    ),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_each_table_has_its_own_header_and_the_lines_above_it(sheet, caplog, name):
    rows, expected = SEVERAL[name]
    found = passages(sheet(rows))
    assert [passage.text for passage in found] == expected
    assert [passage.metadata["row"] for passage in found] == list(range(1, len(expected) + 1))
    assert "left out" not in caplog.text
    # Only tables that start and end together could as well be one.
    assert ("read as another table" in caplog.text) == (
        name in ("level", "titles side by side", "two under one")
    )


ONE = {
    "groups": [*FARES, [], ["Nes", 5, 60], ["Sund", 7, 90]],
    "groups of words": [*CREW, [], ["Cy", "Pilot"], ["Di", "Purser"]],
    "no values yet": [*FARES, [], ["Nes", "n/a", "TBD"], ["Sund", 7, 90]],
    "words for values": [*BOATS, [], ["Skua", "not measured"], ["Gull", 11]],
    "labelled groups": [CREW[0], ["Deck"], CREW[1], [], ["Galley"], CREW[2], ["Cy", "Baker"]],
    "spaced numbers": beside(FARES, [["May", "June"], [1, 2], [3, 4]]),
    "spaced words": beside(CREW, [["Town", "Coast"], ["Holm", "North"], ["Vik", "South"]]),
    "spaced labels": beside([["Port"], ["Holm"], ["Vik"]], BOATS),
    "sparse remarks": beside(FARES, [["Remark", "By"], [], ["Closed", "Ann"]]),
}


@pytest.mark.parametrize("name", ONE)
def test_empty_rows_and_columns_within_a_table_do_not_part_it(sheet, name):
    header, *rows = ONE[name]
    assert texts(sheet(ONE[name])) == [
        " | ".join(f"{key}: {value}" for key, value in zip(header, row, strict=False) if value)
        for row in rows
        if row
    ]


@pytest.mark.parametrize(
    ("name", "warning"), [("groups of words", "row 5 is read as a row"), ("spaced words", "from 'Town' on")]
)
def test_what_could_as_well_be_two_tables_is_announced(tmp_path, caplog, name, warning):
    workbook(Sheet=ONE[name]).save(tmp_path / "a.xlsx")
    passages(tmp_path / "a.xlsx")
    assert warning in caplog.text


def test_dates_may_head_the_second_table(tmp_path):
    workbook(Sheet=[*FARES, [], ["Cost", date(2025, 5, 1), date(2025, 6, 1)], ["Fuel", 7, 8]]).save(
        tmp_path / "a.xlsx"
    )
    assert texts(tmp_path / "a.xlsx") == [*FARE_TEXTS, "Cost: Fuel | 2025-05-01: 7 | 2025-06-01: 8"]


def test_a_bold_row_of_names_starts_a_table(tmp_path):
    book = workbook(Sheet=[*CREW, [], ["Town", "Coast"], ["Holm", "North"]])
    for cell in book["Sheet"][5]:
        cell.font = Font(bold=True)
    book.save(tmp_path / "a.xlsx")
    assert texts(tmp_path / "a.xlsx") == [*CREW_TEXTS, "Town: Holm | Coast: North"]


def test_read_table_takes_the_longest_and_names_what_it_leaves_out(tmp_path, caplog):
    workbook(Sheet=[*CREW, [], ["Fleet"], *BOATS, ["Gull", 11]]).save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx")
    assert table.numbers("knots").tolist() == [14, 9, 11]
    assert "Of 2 tables" in caplog.text
    assert "('Fleet') is left out" in caplog.text


def test_long_lines_above_a_header_leave_room_for_the_row(sheet, caplog):
    found = texts(sheet([["word " * 100], *BOATS]))
    assert [text.split("\n")[1] for text in found] == BOAT_TEXTS
    assert "long lines above a header" in caplog.text


def test_a_description_comes_with_the_short_columns(sheet, caplog):
    rows = [["Boat", "Description", "Log"], ["Tern", "Takes cars.", "x" * 300], ["Auk", None, "Sold"]]
    path = sheet(rows)
    assert texts(path) == ["Boat: Tern\nTakes cars.", "Boat: Auk | Log: Sold"]
    assert not caplog.text
    assert texts(path, text_column="description") == ["Takes cars."]
    assert texts(sheet([["Boat", "Text", "Description"], ["Tern", "Takes cars.", "Red"]])) == ["Takes cars."]


@pytest.mark.parametrize("columns", [1, 40])
def test_each_piece_of_a_long_description_names_its_subject(tmp_path, columns):
    words = [f"w{n}" for n in range(150)]
    record = {"title": "Tern", "description": " ".join(words)} | {f"c{n}": f"v{n}" for n in range(columns)}
    found = texts(tmp_path / "a.jsonl", json.dumps(record))
    assert all(text.startswith("Tern") and len(text.split()) <= 60 for text in found)
    assert {*words, f"v{columns - 1}"} <= set(" ".join(found).split())
