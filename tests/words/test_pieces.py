"""The pieces of words, which are read from bytes, against slices of strings."""

from itertools import accumulate

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from muss_rag.words.pieces import count_pieces
from tests.retrieval import plain

ALPHABETS = ["abAB1", "aeéÉñ", "дДйиё", "σςΣά", "كتبَ", "किताब", "한국어", "がかき東"]
phrases = st.sampled_from(ALPHABETS).flatmap(
    lambda letters: st.lists(st.text(letters * 3 + " -.।。"), min_size=2)
)


def counted(query, texts):
    encoded = [text.encode() for text in texts]
    offsets = np.array([0, *accumulate(map(len, encoded))])
    return count_pieces(query, np.frombuffer(bytearray().join(encoded), np.uint8), offsets)


@given(phrases)
@example(["한국어를", "한국어는 쉽다"])
@example(["किताब", "यह किताब।"])
@example(["the Abab abab", "", "the ABAB-ababab"])
def test_the_counts_and_shares_are_those_of_slices(phrases):
    query, texts = phrases[0], [*phrases[1:], phrases[0]]
    words, plain_counts = plain.telling_words(query), [plain.piece_counts(text) for text in texts]
    pieces = dict.fromkeys(piece for word in words for piece in plain.pieces_of(word))
    found = counted(query, texts)
    assert found.counts.tolist() == [[counts[piece] for counts in plain_counts] for piece in pieces]
    shares = [plain.share_of_pieces(word, counts) for word in words for counts in plain_counts]
    assert found.word_shares.ravel().tolist() == pytest.approx(shares)


def test_a_query_with_more_pieces_than_are_kept_counts_its_first():
    words = [f"w{number}x{number}" for number in range(1000, 1200)]
    shares = counted(" ".join(words), [words[0], "nothing"]).word_shares
    assert shares[0].tolist() == pytest.approx([1, 0])
