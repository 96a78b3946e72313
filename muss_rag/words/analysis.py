"""Texts to terms. Each distinct token is analysed once; after that it costs one look-up."""

import re
from collections.abc import Iterable
from itertools import accumulate
from struct import Struct

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices
from muss_rag._compiled import brief_kernel
from muss_rag.words import lexicon
from muss_rag.words.characters import UNSPACED_RUN, composed, plain
from muss_rag.words.distinct import distinct_tokens
from muss_rag.words.flags import (
    ENDS_SENTENCE,
    FOREIGN,
    HEADING,
    OPENS,
    PART,
    PUBLIC,
    STARTS_RUN,
    STOP,
    SYMBOL,
    UNSPACED,
)
from muss_rag.words.headings import split_heading
from muss_rag.words.terms import Terms, spans
from muss_rag.words.tokens import is_abbreviation, terms_of, word_terms

# A packed term is 64 bits: its id above its 16 bits of flags.
Packed = NDArray[np.uint64]
Flags = NDArray[np.uint16]
_pack = Struct("<Q").pack

_KEPT_TOKENS = 200_000
_LONGEST_KEPT = 40
# From this many characters on, it pays to look up only the distinct tokens.
_MANY_CHARACTERS = 10_000
_QUOTE_MARKS = re.compile(r"^(?:> ?)+(?![ =]*[-$]?[0-9])", re.MULTILINE)


class _PackedTokens(dict[str, bytes]):
    def __missing__(self, token: str) -> bytes:
        packed = self._analysed(token)
        if len(token) <= _LONGEST_KEPT:
            if len(self) >= _KEPT_TOKENS:
                self.clear()
            self[token] = packed
        return packed

    def _analysed(self, token: str) -> bytes:
        if not token.isascii():
            if token.split() != [token]:  # It has white space that ASCII lacks.
                return b"".join([self[piece] for piece in token.split()])
            # Runs of unspaced scripts stand at the odd places.
            pieces = UNSPACED_RUN.split(composed(token))
            if len(pieces) > 1:
                return b"".join([_run(piece) if at % 2 else self[piece] for at, piece in enumerate(pieces)])
            terms = [term for piece in plain(pieces[0]).split() for term in terms_of(piece)]
        elif token.isalpha():
            terms = word_terms(token)
        elif token[:-1].isalpha() and token[-1] in ',;)"':
            return self[token[:-1]]
        elif token[:-1].isalpha() and token[-1] == "." and not is_abbreviation(token):
            packed = self[token[:-1]]
            return packed[:-8] + _pack(int.from_bytes(packed[-8:], "little") | ENDS_SENTENCE)
        else:
            terms = terms_of(token)
        return b"".join([_pack(id << 16 | flags) for _, id, flags in terms])


_packed_token = _PackedTokens().__getitem__


def analyse(texts: Iterable[str]) -> Terms:
    """The terms of each text."""
    pieces: list[str] = []
    first_pieces: list[int] = []
    headings: list[int] = []
    for text in texts:
        first_pieces.append(len(pieces))
        if ">" in text:
            text = _QUOTE_MARKS.sub("", text)
        if "\n" in text:
            lines, text = split_heading(text)
            headings += range(len(pieces), len(pieces) + len(lines))
            pieces += lines
        pieces.append(text)
    piece_flags = np.zeros(len(pieces), np.uint16)
    if headings:
        piece_flags[headings] = HEADING
    ids, flags, found, starts = _laid_out(*_runs_of_terms(pieces), piece_flags)
    terms = Terms(ids, flags, starts[[*first_pieces, len(pieces)]] if headings else starts)
    kinds = np.bitwise_or.reduce(found)
    if kinds & FOREIGN:
        _mark_foreign_stop_words(terms, found)
    return _with_pairs(terms, found) if kinds & UNSPACED else terms


def _mark_foreign_stop_words(terms: Terms, found: Flags) -> None:
    """One such word alone proves nothing, as the MIT of "MIT licence" shows."""
    kind = found & (STOP | FOREIGN | SYMBOL)
    foreign = (kind == FOREIGN).nonzero()[0]
    if len(foreign) < 2:
        return
    n_foreign, n_english = (
        np.diff(places.searchsorted(terms.offsets)) for places in (foreign, np.flatnonzero(kind == STOP))
    )
    terms.flags[foreign[(n_foreign > np.maximum(2 * n_english, 1)).repeat(n_foreign)]] |= STOP


def _runs_of_terms(pieces: list[str]) -> tuple[Packed, Indices, Indices, Indices]:
    """Packed terms and their bounds in runs; then the runs that make up the pieces, and their bounds."""
    if sum(map(len, pieces)) < _MANY_CHARACTERS:
        runs = [b"".join(map(_packed_token, piece.split())) for piece in pieces]
        numbers, offsets = np.arange(len(pieces)), np.arange(len(pieces) + 1)
    else:
        tokens, numbers, offsets = distinct_tokens(pieces)
        runs = list(map(_packed_token, tokens))
    bounds = np.fromiter(accumulate(map(len, runs), initial=0), np.int64, len(runs) + 1) >> 3
    return np.frombuffer(b"".join(runs), "<u8"), bounds, numbers, offsets


@brief_kernel
def _laid_out(
    packed: Packed, bounds: Indices, numbers: Indices, offsets: Indices, piece_flags: Flags
) -> tuple[Indices, Flags, Flags, Indices]:
    """The pieces' terms in order: their ids, their flags there and as found, and where each piece begins."""
    n_terms = 0
    for number in numbers:
        n_terms += bounds[number + 1] - bounds[number]
    ids, starts = np.empty(n_terms, np.int64), np.empty(len(offsets), np.int64)
    flags, found = np.empty(n_terms, np.uint16), np.empty(n_terms, np.uint16)
    starts[0] = at = 0
    for piece in range(len(piece_flags)):
        opens = OPENS
        for number in numbers[offsets[piece] : offsets[piece + 1]]:
            for place in range(bounds[number], bounds[number + 1]):
                ids[at], found[at] = packed[place] >> np.uint64(16), packed[place] & np.uint64(0xFFFF)
                flags[at] = found[at] & PUBLIC | opens | piece_flags[piece]
                opens = OPENS if found[at] & ENDS_SENTENCE else 0
                at += 1
        starts[piece + 1] = at
    return ids, flags, found, starts


@_laid_out.in_numpy
def _laid_out_in_numpy(
    packed: Packed, bounds: Indices, numbers: Indices, offsets: Indices, piece_flags: Flags
) -> tuple[Indices, Flags, Flags, Indices]:
    places, ends = spans(bounds, numbers)
    terms = Terms.unpacked(packed[places], ends[offsets])
    opens = np.concatenate([[True], terms.flags & ENDS_SENTENCE > 0])
    opens[terms.offsets] = True
    flags = terms.flags & PUBLIC | opens[:-1] * OPENS | piece_flags[terms.owners()]
    return terms.ids, flags.astype(np.uint16), terms.flags, terms.offsets


def spellings(text: str) -> dict[int, str]:
    """Each term of a text by its id, as the text first writes it."""
    found: dict[int, str] = {}
    for at, piece in enumerate(UNSPACED_RUN.split(composed(text))):
        if at % 2:
            found |= {_unspaced_id(gram): gram for gram in (*piece, *map(str.__add__, piece, piece[1:]))}
        else:
            for token in plain(piece).split():
                for spelling, id, _ in terms_of(token):
                    found.setdefault(id, spelling)
    return found


def _run(characters: str) -> bytes:
    """Each character is a term. In UTF-32, its flags and then the character are a packed term."""
    return (chr(UNSPACED | STARTS_RUN) + chr(UNSPACED).join(characters)).encode("utf-32-le")


def _unspaced_id(gram: str) -> int:
    return ord(gram) << 16 if len(gram) == 1 else ord(gram[0]) << 21 | ord(gram[1]) | 1 << 47


_FLAGGED_IDS, _THEIR_FLAGS = np.array(
    sorted((_unspaced_id(gram), flag) for gram, flag in lexicon.UNSPACED_FLAGS.items())
).T


def _with_pairs(terms: Terms, found: Flags) -> Terms:
    """Between two characters of an unspaced run comes their pair, which is more often a word."""
    seconds = np.flatnonzero(found & (UNSPACED | STARTS_RUN) == UNSPACED)
    pairs = terms.ids[seconds - 1] << 5 | terms.ids[seconds] >> 16 | 1 << 47
    ids = np.insert(terms.ids, seconds, pairs)
    flags = np.insert(terms.flags, seconds, terms.flags[seconds] & HEADING | PART)
    flagged = np.flatnonzero(np.isin(ids, _FLAGGED_IDS))
    flags[flagged] |= _THEIR_FLAGS[_FLAGGED_IDS.searchsorted(ids[flagged])].astype(np.uint16)
    return Terms(ids, flags, terms.offsets + seconds.searchsorted(terms.offsets))
