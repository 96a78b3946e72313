"""HTML, and Markdown, which is read by way of it."""

import pytest

from muss_rag.errors import InputError
from tests.sources.support import FIRST, SECOND, passages, texts


def test_html_gives_the_text_that_a_browser_shows(tmp_path):
    page = f"""<!doctype html><title>Ferry &amp; bus</title><style>p {{color: red}}</style>
        <script>if (a < b) alert("<p>no</p>")</script><!-- no --><h1>Times</h1>
        <p>The <b>fer</b>ry leaves the north quay at six,
           and at <i>nine</i> on&nbsp;Sundays.<p>{SECOND}<br>
        <br>Dogs &lt; 10&#160;kg ride free with their owners.
        <ul><li>Adults pay four euros<li>Children pay two</ul>
        <table><tr><th>Port<th>Minutes from here<tr><td>Holm<td>25</table>
        <pre>def fare(age):\n    return 2 if age &lt; 16 else 4</pre></html>"""
    found = passages(tmp_path / "a.HTML", page)
    assert [passage.text.removeprefix("# Ferry & bus > Times\n") for passage in found] == [
        FIRST,
        SECOND,
        "Dogs < 10 kg ride free with their owners.\n\n- Adults pay four euros\n- Children pay two",
        "| Port | Minutes from here |\n| Holm | 25 |\n\ndef fare(age):\n    return 2 if age < 16 else 4",
    ]
    assert found[0].metadata == {
        "source": "s",
        "title": "Ferry & bus",
        "headings": "Times",
        "start_line": 3,
        "end_line": 4,
    }


def test_html_after_the_closing_tag_or_under_many_open_ones_is_kept(tmp_path):
    page = f"<html><body>{'<font>' * 3000}{FIRST}</body></html><p>{SECOND}"
    assert texts(tmp_path / "a.html", page) == [FIRST, SECOND]


@pytest.mark.parametrize("encoding", ["gb2312", "utf-8", "utf-16"])
def test_a_declared_encoding_counts_unless_the_page_was_saved_again(tmp_path, encoding):
    page = '<meta charset="gb2312"><p>渡轮六点出发'.encode(encoding)
    assert texts(tmp_path / "a.html", page) == ["渡轮六点出发"]


@pytest.mark.parametrize(
    ("html", "expected"),
    [
        ("10<sup>9</sup> and 10<sup>-3</sup> m<sup>2</sup>", "10^9 and 10^-3 m^2"),
        ("2<sup>n+1</sup>5 and 2<sup>3<sup>4</sup></sup>", "2^(n+1)5 and 2^(3^4)"),
        ("€75<sup>3</sup> or 5%<sup>4</sup>", "€75 [3] or 5% [4]"),
        ('in 1990<sup><a href="#n">7</a></sup><a href="#m"><sup>[8]</sup></a>', "in 1990 [7] [8]"),
        (
            "the 21<sup>st</sup> CO<sub>2</sub>e 101<sub>2</sub> log<sub>2</sub>8",
            "the 21st CO2e 101_2 log2 8",
        ),
        ("3<sup>1</sup>/<sub>4</sub> cups", "3 1/4 cups"),
        ("3<math><mfrac><mn>1</mn><mn>4</mn></mfrac></math> cups", "3 1/4 cups"),
        ("<math><msup><mn>2</mn><mn>8</mn></msup><annotation>2^8</annotation></math>", "2^8"),
        (
            '<s>90</s>70, <del>9</del><ins>7</ins>0, <b style="text-decoration: line-through">1</b>2',
            "70, 70, 2",
        ),
        (
            "<style>@import 'a'; .a {text-decoration: line-through} i.b, #c {vertical-align: super}</style>"
            "<b class=a>90</b>70 for 10<i class='x b'>9</i> or 1<b class=b>2</b>",
            "70 for 10^9 or 12",
        ),
        ("<ol style='list-style-type: lower-alpha'><li>5<li>6</ol>", "a. 5\nb. 6"),
        (
            "in <span epub:type=pagebreak>7</span>1984 <span role=doc-pagebreak>and so on</span>",
            "in 1984 and so on",
        ),
        ("1<img src=x>2<button>3</button>4", "1 2 3 4"),
        ("<ol start=9 type=i><li>50 g<li value=20>6 g<ul><li>7</ul></ol>", "ix. 50 g\nxx. 6 g\n  - 7"),
    ],
)
def test_numbers_do_not_fuse(tmp_path, html, expected):
    assert texts(tmp_path / "a.html", html) == [expected]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("<tr><td>A<td>B<td>C<tr><td><td>1<td>", ["| A | B | C |", "| | 1 | |"]),
        ("<tr><td>A<td>B<tr><td>1<br>500<td><p>2<p>300", ["| A | B |", "| 1; 500 | 2; 300 |"]),
        (
            "<tfoot><tr><td>Sum<td>1</tfoot><tbody><tr><td>A<td>B<tr><td>x<td>1",
            ["| A | B |", "| x | 1 |", "| Sum | 1 |"],
        ),
        (
            "<tr><td>A<td>B<td>C<tr><td><svg aria-label=Yes></svg>"
            "<td><input type=checkbox checked><td><input type=checkbox>",
            ["| A | B | C |", "| Yes | [x] | [ ] |"],
        ),
        ("<tr><td>A<td>B<tr><td><p>x.<p>y.<td><div>1|2</div>", ["| A | B |", r"| x. y. | 1\|2 |"]),
        (
            "<tr><td>A<td>B<td>C<tr><td>x<td rowspan=2>1<td>2<tr><td>y<td>3<tr><td colspan=2>z<td>4",
            ["| A | B | C |", "| x | 1 | 2 |", "| y | 1 | 3 |", "| z | z | 4 |"],
        ),
        (
            "<tr><th>A<th hidden>B<th>C<tr><td style='visibility:hidden'>x<td hidden>1<td>2",
            ["| A | C |", "| | 2 |"],
        ),
    ],
)
def test_each_value_stays_under_its_header(tmp_path, rows, expected):
    assert texts(tmp_path / "a.html", f"<table>{rows}</table>") == ["\n".join(expected)]


def test_a_header_of_two_rows_and_the_label_of_a_group_are_in_each_piece(tmp_path):
    head = "<caption>Fares</caption><tr><td rowspan=2>Port<td colspan=2>2024<tr><td>Day<td>Night"
    found = texts(tmp_path / "a.html", f"<table>{head}<tr><td colspan=3>North" + "<tr><td>x<td>1<td>2" * 20)
    assert len(found) > 1
    assert all(
        t.startswith("Fares\n| Port | 2024 | 2024 |\n| Port | Day | Night |\n| North |\n| x") for t in found
    )


def test_a_table_in_a_cell_keeps_its_own_header(tmp_path):
    inner = "<table><tr><td>Day<td>Fare<tr><td>Mon<td>4</table>"
    assert texts(tmp_path / "a.html", f"<table><tr><th>Port<th>Fares<tr><td>Holm<td>{inner}</table>") == [
        "| Port | Fares |\n| Holm | |\n\nHolm\n| Day | Fare |\n| Mon | 4 |",
    ]


def test_a_table_that_lays_out_the_page_is_read_as_the_page(tmp_path):
    page = f"<table><tr><td><td><h1>Times</h1><p>{FIRST}<p>{SECOND}<tr><td><td></table>"
    assert texts(tmp_path / "a.html", page) == [f"# Times\n{FIRST}", f"# Times\n{SECOND}"]


@pytest.mark.parametrize(
    ("html", "counted"),
    [
        ("<nav>Tickets</nav><footer>Imprint</footer>", "menus and footers (2)"),
        ("<div role=navigation>Tickets</div><div id=cookie-banner>Agree?</div>", "menus and footers (2)"),
        ("<ul class=main-menu><li><a href=a>Tickets</a><li><a href=b>Jobs</a></ul>", "menus and footers (1)"),
        ("<p hidden>Error</p><p style='DISPLAY: none'>Error</p><noscript>Off</noscript>", "hidden parts (3)"),
        ("<style>.a, #b {display: none}</style><p class='x a'>Error<p id=b>Error</p>", "hidden parts (2)"),
        (f"<p>data:image/png;base64,{'iVBOR0w' * 9}</p>", "stretches of base64 (1)"),
    ],
)
def test_what_is_no_content_is_left_out_and_counted(tmp_path, caplog, html, counted):
    assert texts(tmp_path / "a.html", f"{html}<p>{FIRST}") == [FIRST]
    assert f"a.html: left out: {counted}." in caplog.text


@pytest.mark.parametrize(
    "html",
    [
        "<div class=menu>{}</div>",
        "<article><footer>{}</footer></article>",
        "<body hidden><details>{}</details>",
        "<style>@media print {{ .a {{display: none}} }} .b .a {{display: none}}</style><p class=a>{}",
    ],
)
def test_content_that_only_looks_like_none_stays(tmp_path, caplog, html):
    assert texts(tmp_path / "a.html", html.format(FIRST)) == [FIRST]
    assert not caplog.text


@pytest.mark.parametrize(
    "matter", ['---\ntags:\n  - a\ntitle: "Times"\n---', "+++\ntitle = 'Times'\nx = 1\n+++"]
)
def test_front_matter_gives_the_title_and_no_passage(tmp_path, caplog, matter):
    (found,) = passages(tmp_path / "a.md", f"{matter}\n# Times\n<!-- not yet -->\n\n{FIRST}<!-- no -->")
    assert (found.text, found.metadata["title"]) == (f"# Times\n{FIRST}", "Times")
    assert "fields of front matter (1), comments (2)" in caplog.text


@pytest.mark.parametrize(
    ("markdown", "expected"),
    [
        (
            "A **bold** [link](http://x.example) to ![a map](data:image/png;base64,AAAA).",
            "A bold link to a map.",
        ),
        ("Now ~~90~~70 for 10<sup>9</sup>.", "Now 70 for 10^9."),
        (
            "So 2*3*4 in __init__ of List<Fare> after <s> ends.",
            "So 2*3*4 in __init__ of List<Fare> after <s> ends.",
        ),
        ("<script> starts code.\n\nIt runs.", "<script> starts code.\n\nIt runs."),
        ("[^1]: Weekdays", "[^1]: Weekdays"),
        ("3. Pay\n3. Board", "3. Pay\n4. Board"),
        ("---\nNo settings.\n\n---\n", "No settings."),
        ("```\n# <b>a</b>\n\n  b\n```", "# <b>a</b>\n\n  b"),
    ],
)
def test_markdown_gives_what_its_author_meant(tmp_path, markdown, expected):
    assert texts(tmp_path / "a.md", markdown) == [expected]


def test_a_placeholder_on_a_line_of_its_own_is_text(tmp_path):
    markdown = f"{FIRST}\n\n<your-ticket>\n\n<br>\n\n<my-note>\n{SECOND}\n</my-note>"
    assert "\n".join(texts(tmp_path / "a.md", markdown)).split() == f"{FIRST} <your-ticket> {SECOND}".split()


def test_what_markdown_would_drop_in_silence_is_named(tmp_path, caplog):
    passages(tmp_path / "a.md", "| A | B |\n|-|-|\n| 1 | 2 | 3 |")
    assert "cells past the last column of their table (1)" in caplog.text
    with pytest.raises(InputError, match="nest over the limit"):
        passages(tmp_path / "a.md", f"{FIRST}\n\n{'>' * 200} deep")
