"""The table of signals. The gain of a passage is their weighted sum, and nothing else.

A new signal takes a row here, a few lines in its family's file, and `python -m eval.gain fit`, which writes
the weights into fitted.json. Importing this loads no compiler.
"""

import json
from collections.abc import Mapping
from difflib import get_close_matches
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from muss_rag.errors import InputError

# A passage's own signals are its quality. The others are brought up to date after each pick.
OWN, LINK, OVERLAP = "own", "link", "overlap"


class Signal(NamedTuple):
    """`sign` is that of any weight which makes sense, or 0 if it depends on the corpus."""

    name: str
    kind: str
    sign: int
    meaning: str


SIGNALS: list[Signal] = []


def _row(name: str, kind: str, meaning: str, sign: int = 1) -> int:
    SIGNALS.append(Signal(name, kind, -1 if kind == OVERLAP else sign, meaning))
    return len(SIGNALS) - 1


COSINE = _row("cosine", OWN, "Its cosine to the query, in σ below the best.")
NEAREST = _row("nearest", OWN, "The same, cut off at −3σ, so that differences count most at the top.")
KEYWORDS = _row("keywords", OWN, "BM25, as a share of the query.")
DISAGREEMENT = _row(
    "disagreement", OWN, "BM25 again, as far as the candidates with more of it are further from the query."
)
PIECES = _row("pieces", OWN, "BM25 over each four letters in a row, for endings, compounds and slips.")
WINDOW = _row("window", OWN, "The largest share of the query that stands within about a sentence, squared.")
HEADING = _row("heading", OWN, "The share of the query in its heading.")
RAREST = _row("rarest", OWN, "How few other candidates have the rarest of the query's terms that it has.")
ALL_TERMS = _row("all_terms", OWN, "It has nearly all of the query's terms, and few others do.")
CODE = _row("code", OWN, "It has the query's code, version, flag or date, and few others do.")
LENGTH = _row(
    "length", OWN, "The logarithm of its length over the mean, as far as it has the query's terms.", sign=0
)
NEIGHBOURS = _row("neighbours", OWN, "How near the query the passage before or after it is.", sign=0)
SCORE = _row("score", OWN, "The score that a reranker, a store or the caller gave it.")
N_OWN = len(SIGNALS)

TITLE_NAMED = _row("title_named", LINK, "A pick has one of its titles, word for word.")
SUBJECT_NAMED = _row("subject_named", LINK, "A pick has the words with which its text begins.")
SHARED_TERM = _row("shared_term", LINK, "It shares a rare term with a pick.")
HOP_BY_NAME = _row("hop_by_name", LINK, "It is named, and a pick has the query's subject but not the rest.")
HOP_BY_TERM = _row("hop_by_term", LINK, "The same for a shared rare term.")
BRIDGE = _row("bridge", LINK, "It has terms of the query that a pick lacks, and is otherwise like that pick.")
SAME_SOURCE = _row("same_source", LINK, "It is from the document of a pick.", sign=0)
ADJACENT = _row("adjacent", LINK, "It stands right before or after a pick, and does not overlap it.", sign=0)
NEAR_FIRST = _row("near_first", LINK, "Its cosine to the first hit, in σ: relevance feedback.")
HUBNESS = _row("hubness", LINK, "Its mean cosine to the query's nearest passages, in σ.", sign=-1)
STILL_LACKING = _row("still_lacking", LINK, "It has a term of the query that no pick has, and few others do.")
OTHER_CLAUSE = _row("other_clause", LINK, "It has a part of a query of several parts that no pick has.")
OTHER_SENSE = _row("other_sense", LINK, "It has a query of one word, yet is far from it by its vector.")

SIMILAR = _row("similar", OVERLAP, "Its vector is near a pick's, and it has no more of the query.")
PARAPHRASE = _row("paraphrase", OVERLAP, "It is short, and more like a pick than the query accounts for.")
REPEATS = _row("repeats", OVERLAP, "The share of its terms that one pick has, squared.")

NAMES = tuple(signal.name for signal in SIGNALS)
FITTED_FILE = Path(__file__).with_name("fitted.json")
FITTED: dict[str, dict[str, float]] = json.loads(FITTED_FILE.read_bytes())
# A signal that is yet to be fitted counts for nothing.
SHIPPED = {name: FITTED["weights"].get(name, 0.0) for name in NAMES}


def checked_weights(weights: Any) -> dict[str, float]:
    if not isinstance(weights, Mapping):
        raise InputError(
            f'weights must give a number for each signal, as {{"window": 2.0}}, got {weights!r}.'
        )
    for name, weight in weights.items():
        if name not in NAMES:
            close = get_close_matches(str(name), NAMES, n=1)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise InputError(f"Unknown signal {name!r} in weights. {hint}The signals are {', '.join(NAMES)}.")
        if isinstance(weight, bool) or not isinstance(weight, Real) or not isfinite(weight):
            raise InputError(f"weights[{name!r}] must be a finite number, got {weight!r}.")
    return {name: float(weight) for name, weight in weights.items()}
