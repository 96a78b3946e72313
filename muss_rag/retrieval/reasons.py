"""Why each pick of a search that read the words was made, in words and in numbers."""

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from muss_rag._arrays import Indices
from muss_rag.retrieval.gain import Table
from muss_rag.retrieval.pipeline import Trace
from muss_rag.retrieval.signals import links, table
from muss_rag.retrieval.signals.names import END, OWNER, START
from muss_rag.retrieval.signals.vocabulary import TERM
from muss_rag.retrieval.sizes import CLEARLY_NAMED
from muss_rag.retrieval.source import Source
from muss_rag.words import PART, STOP, spellings
from muss_rag.words.characters import UNSPACED_RUN

_MOST_TERMS_NAMED = 5
_BY_SHARED_TERMS = [table.SHARED_TERM, table.HOP_BY_TERM, table.BRIDGE]
# Shared terms are mentioned once they add this much to the gain.
_WORTH_MENTIONING = 0.5


class Reason(NamedTuple):
    said: list[str]
    """In words, which count the picks from 1."""
    signals: dict[str, float]
    """What each signal added to its gain."""


def reasons(source: Source, trace: Trace) -> list[Reason]:
    """One for each pick. It is empty for one that the words did not choose."""
    found, told = trace.found, [Reason([], {}) for _ in trace.picks]
    pool, question, in_pool = found.table, found.question, found.pool.positions.tolist()
    if pool is None or question is None:
        return told
    columns = [in_pool.index(pick) for pick in takewhile(set(in_pool).__contains__, trace.picks.tolist())]
    numbers = {id: number for number, id in enumerate(question.ids.tolist())}
    asked = [
        (spelling, numbers[id])
        for id, spelling in spellings(question.text).items()
        if id in numbers and _is_shown(not question.terms.flags[numbers[id]] & (PART | STOP), spelling)
    ]
    texts = source.embedded_texts(trace.picked.rows)
    for step, values in enumerate(pool.replay(np.array(columns))):
        column, earlier, (said, signals) = columns[step], columns[:step], told[step]
        added = pool.weights * values[:, column]
        signals.update(
            (name, share) for name, share in zip(table.NAMES, added.tolist(), strict=True) if share
        )
        is_new = (pool.matches.counts[:, column] > 0) & ~pool.matches.counts[:, earlier].any(axis=1)
        terms = [spelling for spelling, number in asked if is_new[number]][:_MOST_TERMS_NAMED]
        if step and pool.scales[table.TITLE_NAMED]:
            # What it has of the query says enough, unless only the second hop found it.
            is_news = not terms or trace.picks[step] in found.by_second_hop
            said += _link(
                pool,
                column,
                earlier,
                texts[step],
                is_news and added[_BY_SHARED_TERMS].sum() >= _WORTH_MENTIONING,
            )
        if terms:
            listed = " and ".join(filter(None, (", ".join(terms[:-1]), terms[-1])))
            said.append(f"has {listed}, which no earlier pick had" if step else f"has {listed}")
    return told


def _link(pool: Table, column: int, earlier: list[int], text: str, shares_terms: bool) -> Iterator[str]:
    """The earlier pick that names a passage, or else the one with which it shares the rarest term."""
    vocabulary, names = pool.links.vocabulary, pool.links.names
    compared = (links.compare(pool.links, pool.matches, pick, step) for step, pick in enumerate(earlier))
    findings = np.array([each[:, column].copy() for each in compared])
    news = np.array([links.news_in(pool.links, pick) for pick in earlier])
    named = findings[:, [links.TITLE, links.SUBJECT]].max(axis=1)
    if named[pick := int(named.argmax())] >= CLEARLY_NAMED:
        own = [vocabulary.numbers[name[START] : name[END]] for name in names[names[:, OWNER] == column]]
        name = max(
            (terms[news[pick, terms] >= 0] for terms in own), key=lambda terms: news[pick, terms].sum()
        )
        yield f"named by pick {pick + 1} ({_spelled(vocabulary.ids[name], text)})"
    elif shares_terms:
        terms = vocabulary.entries[vocabulary.bounds[column] : vocabulary.bounds[column + 1], TERM]
        pick, at = divmod(int(news[:, terms].argmax()), len(terms))
        if news[pick, terms[at]] > 0:
            yield f"shares {_spelled(vocabulary.ids[terms[[at]]], text)} with pick {pick + 1}"


def _is_unspaced(spelling: str) -> bool:
    return UNSPACED_RUN.fullmatch(spelling) is not None


def _is_shown(is_word: bool, spelling: str) -> bool:
    """Of an unspaced script, the pairs of characters are more like words than the characters are."""
    return len(spelling) == 2 if _is_unspaced(spelling) else is_word


def _spelled(ids: Indices, text: str) -> str:
    """Some terms as the text spells them, without the parts that a longer one holds."""
    spelled = spellings(text)
    pieces = [spelled[id] for id in ids.tolist() if id in spelled]
    if len(pieces) > 1 and all(map(_is_unspaced, pieces)):
        return "".join(piece for piece in pieces if len(piece) == 1) or pieces[0]
    return " ".join(piece for piece in pieces if not any(piece in other != piece for other in pieces))
