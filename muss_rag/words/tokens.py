"""The terms of one token: a run of characters between spaces, in a script that has spaces."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import Stemmer
from xxhash import xxh3_64_intdigest

from muss_rag._arrays import Indices
from muss_rag.words import lexicon
from muss_rag.words.characters import folded, is_sign
from muss_rag.words.flags import CODE, ENDS_SENTENCE, NUMBER, OPENS, PART, STOP, SYMBOL

Term = tuple[str, int, int]  # Its spelling, its id and its flags.

_LETTER = "[A-Za-z\x80-\U0010ffff]"
_ALNUM = "[0-9A-Za-z\x80-\U0010ffff]"
_PIECE = re.compile(
    rf"""(?P<markup> [<>=+$%]{{3,}} | [-=]+> | <-(?![0-9.]) | </?[A-Za-z]+/?> )
    | (?P<language> [A-Za-z]++ \+\+ | [A-Za-z]{{1,2}}+ [+\#] (?!{_ALNUM}) )
    | (?P<flag> (?<![^(\[`"'|]) --? [A-Za-z] [-\w]* )
    | (?P<compound> (?: (?<![^(\[=:<>$~"']) (?: -\.? | \. ) (?=[0-9]) )?
        {_ALNUM}++ (?: (?: [-._/@:'] | :: | :// | (?<=[0-9]),(?=[0-9]) ) {_ALNUM}++ )* )
    | (?P<sign> [<>!=]= | [<>=+$%] | -(?=\$) )""",
    re.VERBOSE,
)
_SIGNS = {"<=": "≤", ">=": "≥", "!=": "≠", "==": "="}
_SEGMENT = re.compile("(?:^-)?[^-/@:][^/@:]*")
_ATOM = re.compile(rf"(?:^-)?(?:^\.)?[0-9]+(?:[.,][0-9]+)*|{_LETTER}+(?:'{_LETTER}+)*")
_DIGITS = re.compile("[0-9]+")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]+)?")
_INITIALS = re.compile(rf"{_LETTER}(?:\.{_LETTER})+")
# These are ordinary prose: well-known, and/or, 3rd, 1990s, 10-year-old, 1990-95.
_PROSE = re.compile(
    rf"(?:{_LETTER}|['-])+(?:[/:](?:{_LETTER}|['-])+)?|-?[0-9.,]+(?:st|nd|rd|th|'?s)?(?:-{_LETTER}+)*"
    r"|[12][0-9]{3}-[0-9]{2,4}|[0-9]{1,2}-[0-9]{1,2}"
)
_SENTENCE_END = re.compile(r"""[.!?:]["')\]*_]*$""")
_HUMP = re.compile("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_ISO_DATE = re.compile("[12][0-9]{3}-(0[1-9]|1[0-2])-[0-3][0-9]")
# Between two digits a separator counts: 1.2.3 is not 12.3.
_SEPARATORS = re.compile(r"(?<![0-9])[-._]+|[-._]+(?![0-9])")
_LONGEST_CODE = 200
# Porter's algorithm is frozen, where Snowball's English changes between releases and would change the ids.
_stem = Stemmer.Stemmer("porter", 0).stemWord


def terms_of(token: str) -> list[Term]:
    """The token is as `characters.plain` leaves it."""
    if len(token) == 1 and not token.isascii() and is_sign(token):
        return [_sign(token)]
    terms: list[Term] = []
    for match in _PIECE.finditer(token):
        if match.lastgroup == "compound":
            terms += _compound(match[0])
        elif match.lastgroup == "flag":
            terms += [*_compound(match[0].lstrip("-")), _whole(match[0], CODE | PART, mark="--")]
        elif match.lastgroup == "language":
            terms.append(_whole(match[0], CODE))
        elif match.lastgroup == "sign":
            terms.append(_sign(match[0]))
    if terms and token[0] == "(":
        terms[0] = (*terms[0][:2], terms[0][2] | OPENS)
    if terms and _SENTENCE_END.search(token) and not is_abbreviation(token):
        terms[-1] = (*terms[-1][:2], terms[-1][2] | ENDS_SENTENCE)
    return terms


def is_abbreviation(token: str) -> bool:
    word = token[:-1].lstrip("(\"'")
    is_initial = word[-1:].isalpha() and word[-2:-1] in ("", ".")
    return token[-1] == "." and (is_initial or word.lower() in lexicon.ABBREVIATIONS)


def word_terms(word: str) -> list[Term]:
    """A run of letters is one term, but for a verb with its "not". In camelCase its words follow as parts."""
    key = folded(word)
    if flags := lexicon.FLAGS.get(key, 0):
        # A stop word is kept apart from the stems of other words: "will" from "willing".
        return [(word, _id(f" {key}" if flags & STOP else lexicon.DIGITS.get(key) or _stemmed(key)), flags)]
    if key in lexicon.NEGATED_VERBS:
        return word_terms(lexicon.NEGATED_VERBS[key]) + word_terms("not")
    terms = [(word, word_id(key), 0)] if key else []
    if not word[1:].islower() and len(humps := _HUMP.split(word)) > 1:
        terms += _as_parts([term for hump in humps for term in word_terms(hump)])
    return terms


def word_id(word: str) -> int:
    """The term of a folded word that is in none of the lexicon's lists."""
    return _id(_stemmed(word))


def word_ids(words: Iterable[str]) -> Indices:
    return np.fromiter(map(word_id, words), np.int64)


def _stemmed(word: str) -> str:
    return _stem(word) if len(word) > 2 else word


def _compound(text: str) -> Iterator[Term]:
    """Letters and digits, joined by punctuation or by nothing."""
    segments = _SEGMENT.findall(text)
    for segment in segments:
        yield from _segment(segment)
    if len(segments) > 1:
        yield from _joined(text)


def _segment(text: str) -> Iterator[Term]:
    if _INITIALS.fullmatch(text):
        yield from word_terms(text.replace(".", ""))
        return
    atoms = _ATOM.findall(text)
    if date := _ISO_DATE.match(text):  # So 2025-03-07 has the words of "7 March 2025".
        atoms[1] = lexicon.MONTHS[int(date[1]) - 1]
    terms = [term for atom in atoms for term in _atom(atom)]
    starts_with_letter = text[0] not in "-.0123456789"
    if len(atoms) > 1 and starts_with_letter and _DIGITS.search(text) and len(text) <= _LONGEST_CODE:
        yield _whole(text, CODE | NUMBER)
        yield from _as_parts(terms)
        # The v1.2.3 of gateway-v1.2.3.
        pieces = [piece for piece in re.split("[-_]", text) if piece != text and piece not in atoms]
        yield from (_whole(piece, CODE | PART | _number_flag(piece)) for piece in pieces)
    else:
        # "40km" has the words of "40 km", and "well-known" those of "well known".
        yield from terms
        if len(atoms) > 1:
            yield from _joined(date[0] if date else text)
            # The is_empty of box.is_empty.
            yield from (term for name in text.split(".") if "_" in name != text for term in _joined(name))


def _joined(text: str) -> Iterator[Term]:
    """The whole of os.path.join or 2024-01-31, which follows its words. So e-mail is also email."""
    if len(text) <= _LONGEST_CODE and not _PROSE.fullmatch(text.lower()):
        yield _whole(text, CODE | PART | _number_flag(text))
    elif text.count("-") == 1 and text.replace("-", "").isalpha():
        yield _whole(text, PART)


def _atom(text: str) -> list[Term]:
    if text[0] in "-.0123456789":
        return _number(text)
    if "'" not in text:
        return word_terms(text)
    if text.lower().endswith("n't") and text.replace("'", "").lower() in lexicon.NEGATED_VERBS:
        return word_terms(text.replace("'", ""))
    words = text.split("'")
    return [term for word in (words[:-1] if words[-1] in "sS" else words) for term in word_terms(word)]


def _number(text: str) -> list[Term]:
    if text.isdigit():
        return [(text, _id(text.removeprefix("0") if len(text) == 2 else text), NUMBER)]
    if _THOUSANDS.fullmatch(text):
        key = text.replace(",", "")
    else:
        key = text.replace(".", "0.", 1) if text.startswith((".", "-.")) else text
    groups = _DIGITS.findall(key)
    if len(groups) > 2:
        return [(text, _id(key), NUMBER | CODE), *((group, _id(group), NUMBER | PART) for group in groups)]
    unsigned = [(text[1:], _id(key[1:]), NUMBER | PART)] if text[0] == "-" else []
    return [(text, _id(key), NUMBER), *unsigned]


def _whole(text: str, flags: int, mark: str = "") -> Term:
    """FM-44143 is also written FM44143, and is_empty isEmpty. The `mark` keeps a flag apart from a word."""
    key = mark + _SEPARATORS.sub("", folded(text))
    return text, word_id(key) if key.isalpha() else _id(f"#{key}"), flags


def _sign(text: str) -> Term:
    return text, _id(_SIGNS.get(text, text)), SYMBOL | STOP


def _as_parts(terms: list[Term]) -> list[Term]:
    return [(spelling, id, flags | PART) for spelling, id, flags in terms]


def _number_flag(text: str) -> int:
    return NUMBER if _DIGITS.search(text) else 0


def _id(key: str) -> int:
    return xxh3_64_intdigest(key.encode()) >> 16
