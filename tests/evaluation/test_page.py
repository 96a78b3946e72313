"""The comparison page in a real browser, opened as a file."""

from pathlib import Path
from statistics import mean

import pytest

from muss_rag import MUSSIndex
from muss_rag.evaluation import compare
from muss_rag.evaluation.labels import read_labels
from muss_rag.evaluation.retrieval.metrics import aspect_recall
from muss_rag.sources import read_table
from tests.browser import chromium
from tests.evaluation.shop import PASSAGES, RETURNS, SHOPS, shop_index
from tests.support import call_muss, toy_embedder

pytestmark = pytest.mark.slow
WIDE, NARROW = {"width": 1280, "height": 800}, {"width": 340, "height": 640}
MARKUP = [
    "</script><script>window.ran = 1</script>",
    '<img src="x.png" onerror="window.ran = 1"> <!-- <script>',
    "&lt;b&gt; $data ${window.ran = 1} {{ 7 * 7 }} \\u003c 'a' \"b\"",
    "שלום 🙂 __proto__ " + "unbroken" * 40,
]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, tmp_path, monkeypatch):
    """A tab that may load nothing but the page, and may log no error."""
    monkeypatch.chdir(tmp_path)
    faults = []
    with browser.new_context(viewport=WIDE, offline=True) as context:
        context.set_default_timeout(300_000)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url.endswith(".html") or faults.append(request.url))
        page.home = (tmp_path / "page.html").as_uri()
        yield page
    assert faults == []


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def pooled(page):
    return page.locator("#pool .text").all_text_contents()


def number(page, id):
    return str([" ".join(text.split()) for text in pooled(page)].index(PASSAGES[id]) + 1)


def in_place_of_the_copy(records):
    """A passage that MUSS found and top-k did not. Which one that is depends on the fitted weights."""
    found = records[0]["found"]
    return next(id for id in found["MUSS"] if id not in found["top-k"])


def saved(page, by_mouse=False):
    with page.expect_download() as download:
        page.click("#save") if by_mouse else press(page, "Control+s")
    download.value.save_as(download.value.suggested_filename)
    return read_labels("labels.json")


def scores(page):
    return page.locator("#scores strong").all_text_contents()


def expected_scores(records, queries):
    found = {record["question"]: list(record["found"].values()) for record in records}
    return [f"{mean(aspect_recall(found[q.text][at], q, 99) for q in queries):.1%}" for at in range(3)]


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")


def test_ticks_by_keyboard_are_scored_kept_and_saved(page):
    records = compare(shop_index(), [RETURNS, SHOPS], k=3)
    fresh = in_place_of_the_copy(records)
    page.goto(page.home)
    assert page.locator("article").first.locator("h3").all_text_contents() == [
        "top-k",
        "hybrid top-k",
        "MUSS",
    ]
    assert page.locator("#save").is_disabled()
    press(page, "v")
    assert not {"MUSS", "top-k", "cosine"} & set(page.locator("#ticks #pool").inner_text().split())
    press(page, number(page, "window"), "s", number(page, "window-again"), number(page, fresh))
    assert scores(page) == ["50.0%", "50.0%", "100.0%"]
    press(page, "Enter")
    assert page.text_content("#question") == SHOPS
    press(page, "n")

    page.reload()
    assert page.text_content("#status").startswith("2 of 2 questions labelled.")
    [returns], [shops], _ = saved(page)
    assert scores(page) == expected_scores(records, [returns])
    assert set(returns.grades) == {"window", "window-copy", "window-again", fresh}
    assert len(returns.aspects_in(PASSAGES)) == 2
    assert shops.rejected == {id for ids in records[1]["found"].values() for id in ids}
    assert returns.labelled_by == shops.labelled_by == "person"


def test_ticks_by_mouse_in_a_narrow_window_can_be_taken_back(page):
    compare(shop_index(), [RETURNS, SHOPS], k=3)
    page.set_viewport_size(NARROW)
    page.goto(page.home)
    page.click("#show-ticks")
    first, second = (page.locator("#pool li").nth(at) for at in (0, 1))
    first.get_by_text("Same as").click()
    second.locator(".text").click()
    assert "says the same as 2" in first.inner_text()
    [returns], unanswered, _ = saved(page, by_mouse=True)
    assert (len(returns.aspects_in(PASSAGES)), unanswered, fits(page)) == (1, [], True)
    second.get_by_text("Separate").click()
    assert len(saved(page, by_mouse=True).queries[0].aspects_in(PASSAGES)) == 2
    first.locator(".text").click()
    second.locator("input").click()
    assert (scores(page), page.locator("#save").is_disabled()) == (["–"] * 3, True)


def test_a_new_page_keeps_the_ticks_and_leaves_new_passages_unjudged(page):
    fresh = in_place_of_the_copy(compare(shop_index(), [RETURNS], k=3))
    page.goto(page.home)
    press(page, "v", number(page, "window"), number(page, fresh))
    compare(shop_index(PASSAGES | {fresh: "It has been rewritten."}), [RETURNS], k=8)
    page.reload()
    [returns] = saved(page).queries
    assert set(returns.grades) == {"window", "window-copy"}
    assert returns.rejected & {"window-again", fresh} == {"window-again"}
    press(page, "Enter")
    assert saved(page).queries[0].rejected == PASSAGES.keys() - returns.grades.keys()

    compare(shop_index(), [RETURNS], "other.html", k=3)
    page.goto(page.home.replace("page.html", "other.html"))
    assert scores(page) == ["–"] * 3


def test_a_judges_ticks_are_shown_as_a_models_and_can_be_corrected(page, tmp_path):
    records = compare(shop_index(), [RETURNS, SHOPS], judge=lambda prompt: "yes", model="nodder", k=3)
    fresh = in_place_of_the_copy(records)
    page.goto(page.home)
    judged = read_labels("labels.json").queries
    assert "(2 model-labelled: nodder)" in page.text_content("#status")
    assert (scores(page), saved(page).queries) == (expected_scores(records, judged), judged)
    press(page, "v", number(page, fresh))
    returns, shops = saved(page).queries
    assert (returns.rejected, returns.labelled_by) == (
        {fresh},
        "model-labelled: nodder; corrected by a person",
    )
    assert shops == judged[1]


@pytest.mark.parametrize("size", [WIDE, NARROW], ids=["wide", "narrow"])
def test_markup_stays_text(page, size):
    metadatas = [{"source": text} for text in MARKUP]
    compare(MUSSIndex.from_texts(MARKUP, toy_embedder, metadatas, MARKUP), MARKUP, k=4)
    page.set_viewport_size(size)
    page.goto(page.home)
    assert sorted(page.locator("article h2 bdi").all_text_contents()) == sorted(MARKUP)
    assert set(page.locator("article .text, article .about bdi").all_text_contents()) == set(MARKUP)
    assert fits(page)
    press(page, "v")
    for _ in MARKUP:
        assert (sorted(pooled(page)), fits(page)) == (sorted(MARKUP), True)
        press(page, "Space", "ArrowDown", "Space", "ArrowRight")
    assert (page.evaluate("window.ran"), page.locator("img, b").count()) == (None, 0)
    labelled = {
        query.text: (len(query.grades), {*query.grades, *query.rejected}) for query in saved(page).queries
    }
    assert labelled == dict.fromkeys(MARKUP, (2, set(MARKUP)))


def test_five_hundred_questions(page):
    records = compare(shop_index(), [f"{(RETURNS, SHOPS)[n % 2]} ({n})" for n in range(500)], k=3)
    page.goto(page.home)
    assert page.locator("article").count() == 500
    press(page, "v", "1", "Enter", "2")
    page.select_option("#jump", index=499)
    press(page, "1")
    page.reload()
    assert page.text_content("#question") == records[499]["question"]
    queries = saved(page).queries
    assert [query.text for query in queries] == [records[at]["question"] for at in (0, 1, 499)]
    assert scores(page) == expected_scores(records, queries)
    press(page, "Enter")
    assert page.text_content("#question") == records[2]["question"]
    press(page, "v", "v", "1", "v")
    assert page.locator("article:has(.ticked) h2 bdi").all_text_contents() == [
        records[at]["question"] for at in (0, 1, 2, 499)
    ]


def test_from_the_first_tick_to_the_tuned_index(page, tmp_path, capsys):
    """The index stores an option that costs it facts, so there is something to learn."""
    example = Path(__file__).parents[2] / "notebooks" / "help_centre"
    truth = {query.text: query for query in read_labels(example / "labels.csv").queries}
    ids = {row["text"]: row["id"] for row in read_table(example / "passages.csv").records()}
    assert call_muss(capsys, "index", example / "passages.csv", "--out", "shop").returncode == 0
    index = MUSSIndex.load("shop")
    index.defaults = {"criterion": "min", "lambda_mult": 0.1}
    index.save("shop")
    (tmp_path / "questions.txt").write_text("\n".join(truth))
    assert call_muss(capsys, "compare", "shop", "questions.txt", "--out", "page.html").returncode == 0

    page.goto(page.home)
    press(page, "v")
    for _ in truth:
        query, first_with = truth[page.text_content("#question")], {}
        for key, text in zip("1234567890", pooled(page), strict=False):
            if fact := query.aspects.get(ids[text]):
                press(page, key, *(["s", first_with[fact]] if fact in first_with else []))
                first_with.setdefault(fact, key)
        press(page, "Enter" if first_with else "n")
    queries = saved(page).queries

    def recall():
        found = MUSSIndex.load("shop").search_batch([query.text for query in queries])
        return mean(
            aspect_recall([hit.id for hit in hits], q, 4) for hits, q in zip(found, queries, strict=True)
        )

    before = recall()
    assert scores(page)[2] == f"{before:.1%}"
    run = call_muss(capsys, "eval", "retrieval", "labels.json", "--index", "shop", "--methods", "default")
    assert run.returncode == 0, run.stderr
    run = call_muss(capsys, "tune", "shop", "labels.json")
    assert run.returncode == 0, run.stderr
    assert recall() > before + 0.1


def test_a_browser_that_keeps_nothing_says_so_and_still_saves(page):
    compare(shop_index(), [RETURNS])
    page.add_init_script("Object.defineProperty(window, 'localStorage', {get() { throw new Error('no'); }})")
    page.goto(page.home)
    press(page, "v", "1")
    assert "cannot keep your ticks" in page.text_content("#alert")
    assert len(saved(page).queries) == 1


def test_a_question_with_no_hits_is_left_unlabelled(page):
    compare(shop_index(), [RETURNS], filter={"team": "nobody"})
    page.goto(page.home)
    press(page, "v", "1", "n", "s", "ArrowDown", "Enter")
    assert page.text_content("#prompt") == "No method found a passage for this question."
    assert page.locator("#save").is_disabled()
