import json

import numpy as np
import pytest

from muss_rag.errors import InputError
from muss_rag.evaluation.report import Section, Table, format_interval, new_figure, write_report


def test_text_stays_text_and_the_page_stands_alone(tmp_path):
    text = '"><b>bold</b> {{ 7 * 7 }} $\\nothing$'
    figure, (panel,) = new_figure(text)
    panel.set_title(text)
    page = write_report(tmp_path, text, [], [Section(text, [text, Table([text], [[text]], text), figure])])
    html = page.read_text(encoding="utf-8")
    assert "<b>" not in html
    assert html.count("&lt;b&gt;bold&lt;/b&gt; {{ 7 * 7 }}") == 8
    assert html.count("src=") == html.count('src="data:image/png;base64,iVBOR') == 1


def test_results_are_plain_json(tmp_path):
    write_report(tmp_path, "", [{"n": np.int64(3), "gain": (np.float32(0.1), np.nan)}], [])
    assert json.loads((tmp_path / "results.json").read_text()) == [{"n": 3, "gain": [0.1, None]}]


def test_a_file_in_the_folders_place_is_left_alone(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="Cannot make the folder"):
        write_report(tmp_path / "out", "", [], [])
    assert (tmp_path / "out").read_text() == "mine"


def test_intervals_are_shown_in_points():
    assert format_interval(0.012, -0.003, 0.027) == "+1.2 (−0.3, +2.7)"
    assert format_interval(-0.5, np.nan, np.nan) == "−50.0"
