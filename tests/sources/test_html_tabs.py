"""The body of a tab in a web page carries the tab's name."""

import pytest

from tests.sources.support import FIRST, SECOND, texts

PAGES = {
    "by their order": f"""<ul role=tablist><li role=tab>Summer<li role=tab><b>Winter</b></ul>
        <div role=tabpanel><p>{FIRST}</div><div role=tabpanel hidden><p>{SECOND}</div>""",
    "by the panels' ids": f"""<div role=tablist><a role=tab aria-controls=w>Winter</a>
        <a role=tab aria-controls=s>Summer</a></div>
        <div role=tabpanel id=s>{FIRST}</div><div role=tabpanel id=w style="display: none">{SECOND}</div>""",
    "by the tabs' ids": f"""<button role=tab id=w>Winter</button><button role=tab id=s>Summer</button>
        <section role=tabpanel aria-labelledby=s>{FIRST}</section>
        <section role=tabpanel aria-labelledby=w>{SECOND}</section>""",
    "labels in a row": f"""<input type=radio id=s><input type=radio id=w>
        <div class=tabbed-labels><label for=s>Summer</label><label for=w>Winter</label></div>
        <div class=tabbed-block><p>{FIRST}</div><div class=tabbed-block><p>{SECOND}</div>""",
    "labels between the panels": f"""<div class=sd-tab-set>
        <label>Summer</label><div class=sd-tab-content><p><label>{FIRST}</label></div>
        <label>Winter</label><div class=sd-tab-content><p>{SECOND}</div></div>""",
}


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_each_panel_gets_its_own_tab_s_name(tmp_path, caplog, page):
    after = "Tickets are sold on board and at the quay."
    found = texts(tmp_path / "a.html", f"{page}<p><label>{after}</label>")
    assert found == [f"Summer\n{FIRST}", f"Winter\n{SECOND}", after]
    assert not caplog.messages


def test_tabs_within_a_panel_leave_the_outer_ones_in_order(tmp_path):
    inner = f"<div role=tablist><a role=tab>Sundays</a></div><div role=tabpanel>{FIRST}</div>"
    page = f"""<div role=tablist><a role=tab>Summer</a><a role=tab>Winter</a></div>
        <div role=tabpanel>{inner}</div><div role=tabpanel>{SECOND}</div>"""
    assert texts(tmp_path / "a.html", page) == [f"Summer\nSundays\n{FIRST}", f"Winter\n{SECOND}"]


def test_tabs_without_panels_are_a_menu_and_name_nothing_later(tmp_path, caplog):
    menu = "<div role=tablist><a role=tab>Home</a><a role=tab>Contact</a></div>"
    assert texts(tmp_path / "a.html", menu + PAGES["by their order"]) == [
        f"Summer\n{FIRST}",
        f"Winter\n{SECOND}",
    ]
    assert "menus and footers (1)" in caplog.text
