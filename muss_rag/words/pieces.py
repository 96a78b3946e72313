"""Pieces of words: each four characters in a row of " word ", without case or accents.

They match across endings, compounds and slips in any language. They are not stored, but read from the text.
"""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices
from muss_rag._compiled import kernel
from muss_rag.words import lexicon
from muss_rag.words.characters import composed, folded, plain
from muss_rag.words.flags import FOREIGN, STOP
from muss_rag.words.tokens import word_id

Bytes = NDArray[np.uint8]

_SPACE, _IGNORED = 32, 0
# The alphabets that have case or accents, and the common punctuation, lie below this code point.
_FOLDED_BELOW = 0x2100
_OTHER_PUNCTUATION = "।॥\u3000、。「」，：；！？（）"
# A piece is looked up by so many bits of its hash. Its number, which fits a byte, stands in that slot.
_BITS, _MOST_PIECES, _MOST_WORDS = 13, 255, 64
# Endings vary and beginnings seldom do, so a word's first piece counts as so many.
_FOR_THE_FIRST = 3
_WORD = re.compile(r"[^\s!-/:-@\[-`{-~]+")
_COMMON = frozenset(word for word, flags in lexicon.FLAGS.items() if flags & (STOP | FOREIGN))


class Pieces(NamedTuple):
    """Each array has a column for each text."""

    counts: NDArray[np.float32]
    """How often it has each piece of the query's words."""
    word_shares: NDArray[np.float32]
    """The share of each word's pieces that it has."""
    word_ids: Indices
    """Each word's term, or 0 for a code or a word so short that its pieces are found by chance."""


NO_PIECES = Pieces(np.empty((0, 0), np.float32), np.empty((0, 0), np.float32), np.empty(0, np.int64))


def count_pieces(query: str, content: Bytes, offsets: Indices) -> Pieces:
    """Text i is the UTF-8 from `offsets[i]` to `offsets[i + 1]` of the `content`."""
    query = folded(query if query.isascii() else plain(composed(query)))
    words = [word for word in dict.fromkeys(_WORD.findall(query)) if word not in _COMMON][:_MOST_WORDS]
    ids = np.array([word_id(word) if len(word) > 4 and word.isalpha() else 0 for word in words], np.int64)
    # Folding takes Hangul and kana apart, and the texts have them whole.
    spelled = np.frombuffer(bytearray(composed(" ".join(words)), "utf-8", "replace"), np.uint8)
    counts, word_shares = _count(spelled, len(words), content, offsets, _folding())
    return Pieces(counts, word_shares, ids)


@cache
def _folding() -> NDArray[np.uint16]:
    """For each code point: the letter or digit that it counts as, a space, or that it is ignored."""
    table = np.arange(1 << 16, dtype=np.uint16)
    for code in (*range(0x700), *range(0x1E00, _FOLDED_BELOW)):
        letter = folded(chr(code))[:1]
        table[code] = _IGNORED if not letter else ord(letter) if letter.isalnum() else _SPACE
    table[list(map(ord, _OTHER_PUNCTUATION))] = _SPACE
    return table


@kernel
def _count(
    words: Bytes, n_words: int, content: Bytes, offsets: Indices, folding: NDArray[np.uint16]
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    slots, pieces = np.zeros(1 << _BITS, np.uint8), np.zeros(_MOST_PIECES + 1, np.int64)
    found, every_slot = np.empty(len(words) + 1, np.int64), np.ones(1 << _BITS, np.uint8)
    worth, n_pieces, start, word = np.zeros((n_words, _MOST_PIECES), np.float32), 0, 0, 0
    for stop in range(len(words) + 1 if n_words else 0):
        if stop == len(words) or words[stop] == _SPACE:
            # The first two reach back before the word.
            for at in range(2, _read(words[start:stop], folding, every_slot, found)):
                piece = found[at]
                slot = _place(slots, pieces, piece)
                if not slots[slot] and n_pieces < _MOST_PIECES:
                    n_pieces += 1
                    slots[slot], pieces[n_pieces] = n_pieces, piece
                if slots[slot]:
                    worth[word, slots[slot] - 1] += _FOR_THE_FIRST if at == 2 else 1
            start, word = stop + 1, word + 1

    n_texts = len(offsets) - 1
    counts, shares = np.zeros((n_pieces, n_texts), np.float32), np.zeros((n_words, n_texts), np.float32)
    for text in range(n_texts):
        own = content[offsets[text] : offsets[text + 1]]
        if len(own) >= len(found):
            found = np.empty(2 * len(own) + 1, np.int64)
        for piece in found[: _read(own, folding, slots, found)]:
            number = slots[_place(slots, pieces, piece)]
            if number:
                counts[number - 1, text] += 1
    for word in range(n_words):
        total = np.float32(0)
        for number in range(n_pieces):
            total += worth[word, number]
        for number in range(n_pieces):
            for text in range(n_texts if worth[word, number] else 0):
                shares[word, text] += worth[word, number] / total if counts[number, text] else np.float32(0)
    return counts, shares


@kernel
def _place(slots: Bytes, pieces: Indices, piece: int) -> int:
    """The slot that has the piece's number, or room for it."""
    slot = _slot(piece)
    while slots[slot] and pieces[slots[slot]] != piece:
        slot = slot + 1 & (1 << _BITS) - 1
    return slot


@kernel
def _read(text: Bytes, folding: NDArray[np.uint16], slots: Bytes, found: Indices) -> int:
    """List the text's pieces whose slot is taken, and return how many. A piece has 15 bits a character."""
    piece, code, n_found = np.int64(_SPACE << 15 | _SPACE), np.int64(0), 0
    for at in range(len(text)):
        byte = np.int64(text[at])
        if byte < 0x80:
            code = byte
        else:
            code = code << 6 | byte & 0x3F if byte < 0xC0 else byte & (0x1F if byte < 0xE0 else 0x0F)
            if at + 1 < len(text) and text[at + 1] & 0xC0 == 0x80:
                continue
        letter = np.int64(folding[np.uint64(code & 0xFFFF)])
        if letter != _IGNORED:
            piece = (piece & (1 << 45) - 1) << 15 | letter & 0x7FFF
            found[np.uint64(n_found)] = piece
            n_found += 1 if slots[np.uint64(_slot(piece))] else 0
    found[n_found] = (piece & (1 << 45) - 1) << 15 | _SPACE
    return n_found + 1


@_read.in_numpy
def _read_in_numpy(text: Bytes, folding: NDArray[np.uint16], slots: Bytes, found: Indices) -> int:
    codes = np.frombuffer(text.tobytes().decode("utf-8", "replace").encode("utf-32-le"), "<u4")
    letters = folding[codes & 0xFFFF].astype(np.int64)
    letters = np.concatenate([[0, _SPACE, _SPACE], letters[letters != _IGNORED] & 0x7FFF, [_SPACE]])
    pieces = letters[:-3] << 45 | letters[1:-2] << 30 | letters[2:-1] << 15 | letters[3:]
    pieces = pieces[slots[_slot.function(pieces)] > 0]
    found[: len(pieces)] = pieces
    return len(pieces)


@kernel
def _slot(piece: int) -> int:
    return ((piece ^ piece >> 26) & 0x7FFFFFFF) * 0x9E3779B1 >> 19 & (1 << _BITS) - 1
