import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muss_rag import words
from muss_rag.words import Terms, analyse, spellings


def spelled(text, flag=0, without=0):
    terms, names = analyse([text]), spellings(text)
    pairs = zip(terms.ids.tolist(), terms.flags.tolist(), strict=True)
    return [names[id] for id, flags in pairs if flags & flag == flag and not flags & without]


def said(text):
    terms = analyse([text])
    return terms.ids[terms.flags & words.PART == 0].tolist()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Meals cost 40 euros, at most.", "MEALS  cost\t40 euros -- at most"),
        ("a well-known e-mail (see below)", "a well known e mail: see below"),
        ("40% of $ 5 in 40km", "40 % of $5 in 40 KM"),
        ("It doesn’t, and can't.", "it does not and cannot"),
        ("the U.S. has 1,000 or .5", "the US has 1000 or 0.5"),
        ("> **Bob's** ﬁle\n> ends\n=====", "Bobs file ends"),
        ("first.Second", "first. Second"),
        ("FM-44143", "fm44143"),
        ("−5 ≤ x", "-5 <= x"),
        ("北京，天安门。", "北京 天安 门"),
        ("runs", "running"),
        ("Genève Straße", "Gene\u0300ve STRASSE"),
        ("مَرْحَبًا أحمد ٤٠", "مرحبا احمد 40"),
        ("שָׁלוֹם", "שלום"),
        ("Ἀθῆναι οδός", "αθηναι ΟΔΟΣ"),
        ("ёлка", "Елка"),
        ("reim\u00adbursement", "reimbursement"),
    ],
)
def test_the_way_of_writing_does_not_change_the_words(one, other):
    assert said(one) == said(other) != []


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("at -5", "at 5"),
        ("-$5", "$5"),
        ("1.5", "15"),
        ("1,5", "15"),
        ("1.5", "1 5"),
        ("$40", "€40"),
        ("40%", "40"),
        ("a < b", "a > b"),
        ("a<=1", "a<1"),
        ("> 5", "5"),
        ("10⁶", "106"),
        ("C++", "C#"),
        ("C++", "C"),
        ("10.0.1.2", "10.1.0.2"),
        ("can", "can't"),
        ("will", "willing"),
        ("мой", "мои"),
        ("किताब", "कुतुब"),
        ("かき", "がき"),
    ],
)
def test_what_carries_meaning_changes_the_words(one, other):
    assert said(one) != said(other)


@pytest.mark.parametrize(
    ("text", "flag", "expected"),
    [
        ("v1.2.3, 10.0.1.2 (FM-44143) QX67", words.CODE, ["v1.2.3", "10.0.1.2", "FM-44143", "QX67"]),
        ("C++ or C#, the 3rd well-known 1990s 1.5", words.CODE, ["C++", "C#"]),
        ("two cats in june, on Monday at 9", words.NUMBER, ["two", "june", "Monday", "9"]),
        ("Was ist mit der Rechnung?", words.STOP, ["Was", "ist", "mit", "der"]),
        ("Is the MIT licence in DER?", words.STOP, ["Is", "the", "in"]),
        ("¿Qué hay de la factura?", words.STOP, ["Qué", "hay", "de", "la"]),
        ("Ed Wood (film)", words.OPENS, ["Ed", "film"]),
        ("Ask Dr. Who. Then go", words.OPENS, ["Ask", "Then"]),
        ("the cat is 5% fat", words.STOP, ["the", "is", "%"]),
    ],
)
def test_flags(text, flag, expected):
    assert spelled(text, flag, without=words.PART) == expected


@pytest.mark.parametrize(
    ("text", "query"),
    [
        ("v1.2.3", "1.2.3"),
        ("gateway-v1.2.3", "v1.2.3"),
        ("docs/v1.2.3/a.md", "v1.2.3"),
        ("at 10.0.1.2:8080", "10.0.1.2"),
        ("FM-44143", "44143"),
        ("call os.path.join()", "os.path.join"),
        ("我爱北京天安门", "北京"),
        ("cancelHTTPRequest(id)", "cancel http request"),
        ("box.is_empty", "is_empty"),
        ("box.is_empty", "isempty"),
        ("(--no-verify)", "--no-verify"),
        ("an e-mail", "email"),
        ("2025-03-07T10:00", "7 March 2025"),
    ],
)
def test_a_whole_and_its_parts_are_all_terms(text, query):
    assert set(analyse([query]).ids) <= set(analyse([text]).ids)


@pytest.mark.parametrize(
    ("text", "heading"),
    [
        ("Ed Wood (film)\nEd Wood is a film.", "Ed Wood film"),
        ("# Toaster\n\n## Warranty\nIt lasts.", "Toaster Warranty"),
        ("path: /x/y\nsummary: All of it. And more.\n\nStep one.", "path x y summary All of it And more"),
        ("notes/plan.md\nWe go.", "notes plan md"),
        ("Only a title", ""),
        ("A sentence comes first.\nThen another.", ""),
        ("This long line was wrapped in the middle of its\nsentence by an editor.", ""),
        ("Price: 40 euros\nIt covers entry.", ""),
        ("source: shop\npage: 3\nfee: $40\nIt covers entry.", "source shop page 3"),
        ("Ferry: The Return\nIt is a film.", "Ferry The Return"),
        ("name: Basic\nprice: 40\nnote: none", ""),
        ("Ann: We pay 40.\n\nBob: Fine.", ""),
        ("- milk\n- eggs", ""),
        ("milk\neggs\nflour\nsalt", ""),
    ],
)
def test_the_heading_is_the_leading_lines_that_are_no_sentences(text, heading):
    assert spelled(text, words.HEADING, without=words.PART) == heading.split()


TEXTS = st.lists(st.text() | st.text("aB1 .-,:/'\n+#$<>_é北京不\ud800"), max_size=5)


@given(TEXTS)
def test_texts_are_analysed_alike_alone_and_together_and_every_term_has_a_spelling(texts):
    together, apart = analyse(texts), Terms.concatenate([analyse([text]) for text in texts])
    backwards = analyse(texts[::-1]).take(np.arange(len(texts))[::-1])
    for name in "ids", "flags", "offsets":
        assert getattr(together, name).tolist() == getattr(apart, name).tolist()
        assert getattr(together, name).tolist() == getattr(backwards, name).tolist()
    for text in texts:
        assert set(analyse([text]).ids.tolist()) <= set(spellings(text))


@given(st.lists(st.text() | st.text("ab.A1 \t\n\x1c\x1b\x08\x0e\0\x85\xa0\u3000京"), max_size=5))
def test_many_texts_are_analysed_as_few_are(texts):
    few, many = analyse(texts), analyse([*texts, "more " * 2000]).take(range(len(texts)))
    assert (many.packed().tolist(), many.offsets.tolist()) == (few.packed().tolist(), few.offsets.tolist())
