"""No passage is a fragment: what belongs together stays together, and carries its label."""

import pytest

from muss_rag.embedding import resolve_embedder
from muss_rag.errors import InputError
from muss_rag.sources import read_passages, split_text
from muss_rag.sources.documents.joining import LEAST_SIZE
from tests.sources.support import (
    FIRST,
    SECOND,
    WordCounter,
    opendocument,
    paragraph,
    passages,
    run,
    saved,
    texts,
    word,
)

LONG = f"{FIRST} {SECOND} Dogs ride for nothing."


def joined(path, content=None):
    return texts(path, content, least_size=LEAST_SIZE)


def test_short_neighbours_are_joined_but_not_across_a_heading(tmp_path):
    page = (
        "# Dogs\nThey ride free of any charge at all.\n\nKeep them on a lead on the deck.\n# Cats\nThey pay."
    )
    assert joined(tmp_path / "a.md", page) == [
        "# Dogs\nThey ride free of any charge at all.\n\nKeep them on a lead on the deck.",
        "# Cats\nThey pay.",
    ]


def test_a_paragraph_just_over_the_window_leaves_no_short_rest(tmp_path):
    assert joined(tmp_path / "a.txt", " ".join([FIRST] * 5)) == [" ".join([FIRST] * n) for n in (3, 2)]


def test_an_edit_among_many_short_paragraphs_changes_few_passages():
    old = [f"Stop number {n} is on the left bank." for n in range(300)]
    before = split_text("\n\n".join(old), WordCounter(250))
    assert min(len(text.split()) for text in before) >= LEAST_SIZE
    for at in range(0, 300, 37):
        after = split_text("\n\n".join([*old[:at], SECOND, *old[at:]]), WordCounter(250))
        assert 1 <= len(set(after) - set(before)) <= 3


@pytest.mark.parametrize(
    ("body", "read"),
    [
        ("```\nferry.book(dog=True)\n```", "ferry.book(dog=True)"),
        ("- Pay at the gate.\n- Board.", "- Pay at the gate.\n- Board."),
        ("| A | B |\n|-|-|\n| 1 | 2 |", "| A | B |\n| 1 | 2 |"),
        (
            "![The quay, as it is seen from the sea at dawn.](a.png)",
            "The quay, as it is seen from the sea at dawn.",
        ),
        (
            "Figure 2: The quay, as it is seen from the sea.",
            "Figure 2: The quay, as it is seen from the sea.",
        ),
        (
            "<figure><figcaption>The quay from the sea at dawn, in May.</figure>",
            "The quay from the sea at dawn, in May.",
        ),
    ],
)
def test_code_a_list_a_table_and_a_caption_stay_with_the_paragraph_above(tmp_path, body, read):
    assert joined(tmp_path / "a.md", f"{LONG}\n\n{body}\n\n{LONG}") == [f"{LONG}\n\n{read}", LONG]


def test_code_that_does_not_fit_with_its_paragraph_takes_the_last_sentence(tmp_path):
    code = "\n".join(f"stop_{n} = {n}" for n in range(15))
    found = joined(tmp_path / "a.md", f"{LONG}\n\n```\n{code}\n```")
    assert found == [f"{FIRST} {SECOND}", f"Dogs ride for nothing.\n{code}"]


def test_badges_under_a_title_go_into_its_first_section(tmp_path):
    page = f"# Ferry\n[![build](a.svg)](b) ![licence](c.svg)\n## Times\n{FIRST}"
    assert joined(tmp_path / "a.md", page) == [f"# Ferry > Times\nbuild licence\n\n{FIRST}"]


# Each has the labels Summer and Winter, with a body under each.
LABELLED = [
    ("md", '=== "Summer"\n\n    {0}\n\n=== "Winter"\n    {1}\n', "{}"),
    ("md", '!!! note "Summer"\n    {0}\n???+ note "Winter"\n\n    {1}\n', "note {}"),
    ("md", "/// tab | Summer\n{0}\n///\n/// tab | Winter\n\n{1}\n\n///\n", "tab {}"),
    ("md", ":::tip[Summer]\n{0}\n:::\n\n::::tip Winter\n\n{1}\n\n::::\n", "tip {}"),
    ("md", "> [!TIP] Summer\n> {0}\n\n> [!TIP] Winter\n>\n> {1}\n", "TIP {}"),
    ("md", "```{{note}} Summer\n{0}\n```\n```{{note}} Winter\n{1}\n```\n", "note {}"),
    (
        "mdx",
        '<Tabs>\n  <Tab title="Summer">\n\n    {0}\n\n  </Tab>\n'
        '  <TabItem value="Winter">{1}</TabItem>\n</Tabs>\n',
        "{}",
    ),
    (
        "mdx",
        '<Tab\n  on={{() => [{{a: 1}}]}}\n  label="Summer">\n{0}\n</Tab>\n<Tab label="Winter">\n{1}\n</Tab>',
        "{}",
    ),
    (
        "mdx",
        '<Note title="Summer">\n{0}\n</Note>\n<Callout type="note" title="Winter">\n{1}\n</Callout>',
        "note {}",
    ),
    (
        "html",
        "<details><summary>Summer</summary>{0}</details><details><summary>Winter</summary>{1}</details>",
        "{}",
    ),
    ("html", "<dl><dt>Summer<dd>{0}<dt>Winter<dd><p>{1}</dl>", "{}"),
    ("rst", ".. season:: Summer\n\n   {0}\n\n.. season:: Winter\n   {1}\n", ".. season:: {}"),
    ("rst", "Summer\n   {0}\nWinter\n   {1}\n", "{}"),
    ("adoc", ".Summer\n[TIP]\n====\n{0}\n====\n\n.Winter\n[TIP]\n====\n{1}\n====\n", "{} TIP"),
]


@pytest.mark.parametrize(("suffix", "markup", "label"), LABELLED)
def test_each_piece_of_a_body_has_its_label_and_the_text_after_it_has_none(tmp_path, suffix, markup, label):
    after = "Tickets are sold on board at any time."
    page = markup.format(" ".join([FIRST] * 8), SECOND) + f"\n{after}"
    summer = f"{label.format('Summer')}\n" + " ".join([FIRST] * 4)
    assert joined(tmp_path / f"a.{suffix}", page) == [
        summer,
        summer,
        f"{label.format('Winter')}\n{SECOND}",
        after,
    ]


def test_labels_nest_hold_across_headings_and_keep_their_lead_in(tmp_path):
    page = f'{LONG} Choose:\n\n=== "Summer"\n    !!! note\n        {FIRST}\n'
    page += f'=== "Winter"\n    ## Ice\n    {SECOND}'
    assert joined(tmp_path / "a.md", page) == [
        f"{LONG} Choose:\n\nSummer\nnote\n{FIRST}",
        f"# Ice\nWinter\n{SECOND}",
    ]


def test_a_tooltip_is_no_label(tmp_path):
    page = "<div>It left <time-ago title=1999>today</time-ago>.</div><p>It is <Term title=x>late</Term>."
    assert joined(tmp_path / "a.html", page) == ["It left today.\n\nIt is late."]


def test_a_mark_that_is_never_closed_or_is_in_code_is_text(tmp_path):
    page = f"::: ferry.Boat\n\n{FIRST}\n\n```\n/// tip\n///\n```"
    assert joined(tmp_path / "a.md", page) == [f"::: ferry.Boat\n\n{FIRST}\n\n/// tip\n///"]


def test_mdx_loses_its_imports_anchors_and_comments_but_not_in_code(tmp_path, caplog):
    code = "import a from 'b';\n{/* kept */}"
    page = "import {\n  A,\n} from 'a';\n\nexport const b = 1;\n\n"
    page += f"# Times {{#times}}\n\n{{/* ask\n\nfirst */}}\n\n{FIRST}{{/* no */}}\n```\n{code}\n```"
    assert joined(tmp_path / "a.mdx", page) == [f"# Times\n{FIRST}\n\n{code}"]
    assert "comments (2)" in caplog.text


def test_an_export_of_mdx_goes_whole_though_it_has_empty_lines(tmp_path):
    code = "export function A() {\n  const b = 1;\n\n  return (\n\n    <b>No</b>\n  );\n}"
    page = f"{code}\n\n{FIRST}\n```\n{code}\n```"
    assert joined(tmp_path / "a.mdx", page) == [f"{FIRST}\n\n{code}"]


def test_restructuredtext_keeps_its_code_whole_and_loses_what_is_not_shown(tmp_path):
    code = "    book(day)\n\n    # then\n    pay(4)"
    page = (
        f".. _times:\n\n.. ask\n   first\n\nTimes\n=====\n\n{LONG} So::\n\n{code}\n\n.. toctree::\n\n   fares"
    )
    assert texts(tmp_path / "a.rst", page) == [f"# Times\n{LONG} So::\n\n{code}"]


def test_an_indented_first_line_after_a_colon_is_no_code(tmp_path):
    text = f"The notice says:\n\n    {FIRST}\n{SECOND}"
    assert texts(tmp_path / "a.txt", text) == [text]


def test_asciidoc_gives_its_settings_where_they_are_named_but_not_in_code(tmp_path):
    page = ":ship: Aurora\n:line: {ship} Line\n\n== {line}\n\n{ship} has {decks} decks.\n\n----\n{ship}\n----"
    assert joined(tmp_path / "a.adoc", page) == ["# Aurora Line\nAurora has {decks} decks.\n\n{ship}"]
    with pytest.raises(InputError, match="over the limit"):
        joined(tmp_path / "a.adoc", f":a: {'b' * 200}\n\n{'{a}' * 400_000}")


def test_asciidoc_has_headings_lists_and_code(tmp_path):
    page = "= Ferry\n:toc: left\n\n[[pay]]\n== Paying\n// ask\n. Queue\n. Pay\n\n"
    page += "[source,sh]\n----\n== a\n\nb\n----"
    assert joined(tmp_path / "a.adoc", page) == ["# Ferry > Paying\n1. Queue\n2. Pay\n\n== a\n\nb"]


FUNCTIONS = {
    "py": '@priced\ndef fare_{0}(age):\n    """In euros.\n\nOf one trip.\n"""\n\n'
    "    if age < 16:\n        return 2\n\n    return 4",
    "c": "/* In euros. */\nint fare_{0}(int age)\n{{\n\tint euros = 4;\n\n"
    "#ifdef CHEAP\n\teuros = 2;\n#endif\n\n\treturn euros;\n\n}}",
}


@pytest.mark.parametrize("suffix", FUNCTIONS)
def test_a_function_that_fits_is_one_passage(tmp_path, suffix):
    functions = [FUNCTIONS[suffix].format(n) for n in range(9)]
    assert texts(tmp_path / f"a.{suffix}", "\n\n".join(functions)) == functions


def test_a_long_class_is_cut_between_methods_which_carry_its_name(tmp_path):
    methods = [
        f"    def stop_{n}(self):\n        self.slow_down()\n\n        return {n} + self.delay"
        for n in range(20)
    ]
    found = joined(tmp_path / "a.py", "class Route:\n" + "\n".join(methods))
    assert len(found) > 2
    assert all(text.startswith("class Route:\n    def ") for text in found)
    assert all(sum(method in text for text in found) == 1 for method in methods)


def test_large_or_bold_lines_are_headings_in_word_and_opendocument(tmp_path):
    lines = [
        ("Ferry", "large"),
        ("Dogs", "bold"),
        (FIRST, ""),
        ("Cats", "bold"),
        (SECOND, ""),
        ("Ann Lee", "bold"),
    ]
    in_word = {"large": '<sz w:val="36"/>', "bold": "<b/>", "": ""}
    word(tmp_path / "a.docx", "".join(paragraph(run(text, in_word[look])) for text, look in lines))
    styles = "".join(
        f'<s:style s:name="{name}"><s:text-properties s:{setting}/></s:style>'
        for name, setting in {"large": 'font-size="18pt"', "bold": 'font-weight="bold"'}.items()
    )
    opendocument(
        tmp_path / "a.odt",
        "".join(f'<t:p t:style-name="{look}">{text}</t:p>' for text, look in lines),
        styles,
    )
    for name in ["a.docx", "a.odt"]:
        assert joined(tmp_path / name) == [f"# Ferry > Dogs\n{FIRST}", f"# Ferry > Cats\n{SECOND}\n\nAnn Lee"]


def test_a_fraction_with_no_bar_is_no_division(tmp_path):
    stack = '<m:f><m:fPr><m:type m:val="noBar"/></m:fPr>'
    stack += "<m:num><m:t>9</m:t></m:num><m:den><m:t>4</m:t></m:den></m:f>"
    assert texts(word(tmp_path / "a.docx", f"<p><m:oMath><m:d><m:e>{stack}</m:e></m:d></m:oMath></p>")) == [
        "(9 choose 4)"
    ]
    stack = "<mfrac linethickness=0px><mn>9</mn><mn>4</mn></mfrac>"
    page = f"<math><mrow><mo>(</mo>{stack}<mo>)</mo></mrow></math>, <math>{stack}</math>"
    assert texts(tmp_path / "a.html", page) == ["(9 choose 4), 9 atop 4"]


@pytest.mark.parametrize("title", ["Night boats | Ferry", "Ferry – Night boats"])
@pytest.mark.parametrize("link", ["<a href=#m>Zum Inhalt</a>", "<p><a class=skip href=#m>Skip</a></p>"])
def test_a_page_has_its_title_once_and_no_link_that_skips(tmp_path, title, link):
    page = f"<title>{title}</title>{link}<h1><a href=#t>Night boats</a></h1><p><a href=#n>Dogs</a> ride free."
    (found,) = passages(tmp_path / "a.html", page)
    assert (found.text, found.metadata["headings"]) == (f"# {title}\nDogs ride free.", "Night boats")


@pytest.mark.slow
@pytest.mark.parametrize("embedder", [None, "all-MiniLM-L6-v2", lambda texts: [[1.0]] * len(texts)])
def test_splitting_takes_any_kind_of_embedder(tmp_path, embedder):
    text = " ".join([FIRST] * 40)
    expected = split_text(text, resolve_embedder(embedder))
    assert len(expected) > 1
    assert split_text(text, embedder) == expected
    assert [passage.text for passage in read_passages(saved(tmp_path / "a.txt", text), embedder)] == expected


def test_splitting_refuses_what_is_no_embedder():
    with pytest.raises(InputError, match="embedder is 256"):
        split_text(FIRST, 256)
