import unicodedata

import pytest

from muss_rag.errors import InputError
from muss_rag.sources.decoding import read_text
from tests.sources.support import saved

WESTERN = "Le café coûte 5 € – «déjà vu», dit-elle.\n\nGröße und Maß; ação à côté, 20 °C.\n"
OTHERS = {
    "cp1251": "Съешь ещё этих мягких французских булок.\n",
    "gbk": "这是一个用来检查编码的句子。\n",
    "cp932": "これは文字コードを調べるための文です。\n",
    "cp949": "이것은 인코딩을 확인하는 문장입니다.\n",
    "cp1250": "Zażółć gęślą jaźń, miłośniku łąk.\n",
    "cp1253": "Αυτή είναι μια πρόταση.\n",
    "mac_roman": "Le café est déjà très réputé.\n",
}


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_usual_way_to_save_gives_the_same_text(tmp_path, encoding, line_end):
    path = saved(tmp_path / "a.txt", WESTERN.replace("\n", line_end).encode(encoding))
    assert read_text(path) == WESTERN


def test_taking_a_file_for_windows_1252_is_announced(tmp_path, caplog):
    read_text(saved(tmp_path / "a.txt", WESTERN.encode("cp1252")))
    assert "a.txt is not UTF-8 and was read as Windows-1252" in caplog.text


@pytest.mark.parametrize("encoding", OTHERS)
def test_another_code_page_is_not_guessed_and_the_flag_settles_it(tmp_path, encoding):
    path = saved(tmp_path / "a.txt", ("first line\n" + OTHERS[encoding]).encode(encoding))
    with pytest.raises(InputError, match=r"a\.txt, line 2: .*--encoding"):
        read_text(path)
    assert read_text(path, encoding) == "first line\n" + OTHERS[encoding]


def test_decomposed_letters_are_composed(tmp_path):
    text = (WESTERN + "".join(OTHERS.values())) * 20
    assert read_text(saved(tmp_path / "a.txt", unicodedata.normalize("NFD", text))) == text


def test_a_stray_byte_costs_one_character_and_is_announced(tmp_path, caplog):
    assert read_text(saved(tmp_path / "a.txt", WESTERN.encode() + b"\xe9!")) == WESTERN + "\ufffd!"
    assert "line 4: byte 0xe9 is not UTF-8" in caplog.text


def test_a_byte_order_mark_wins_over_the_flag(tmp_path):
    assert read_text(saved(tmp_path / "a.txt", WESTERN.encode("utf-16")), "gbk") == WESTERN


@pytest.mark.parametrize("encoding", ["klingon", "base64", "", "ascii"])
def test_a_wrong_encoding_is_refused(tmp_path, encoding):
    with pytest.raises(InputError, match="--encoding"):
        read_text(saved(tmp_path / "a.txt", WESTERN.encode("cp1252")), encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", *OTHERS])
def test_the_flag_for_one_file_of_a_folder_does_not_garble_those_in_utf8(tmp_path, encoding):
    text = "plain line\n" * 10_000 + WESTERN
    assert read_text(saved(tmp_path / "a.txt", text), encoding) == text


@pytest.mark.parametrize("content", [bytes(range(256)) * 4, bytes(100), b"%PDF-1.4 text", b"{\\rtf1 text}"])
def test_what_is_not_text_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"a\.txt is not text"):
        read_text(saved(tmp_path / "a.txt", content))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "cp037", "iso2022_jp"])
def test_an_encoding_for_other_files_leaves_ascii_alone(tmp_path, encoding):
    assert read_text(saved(tmp_path / "a.txt", "Plain words.\n\n"), encoding) == "Plain words.\n\n"
    text = "café" if encoding == "cp037" else "你好" if "16" in encoding else "日本 " + "and more words " * 9
    assert read_text(saved(tmp_path / "b.txt", text.encode(encoding)), encoding) == text
