"""The rivals' keyword search. It is bm25s, so that no change to MUSS can weaken them."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from Stemmer import Stemmer

from muss_rag.errors import require

# As in Anserini's feedback.
FEEDBACK_TERMS = 10


class KeywordSearch:
    """BM25 at the library's defaults, with its English stop words and Snowball's stems."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._library, self._stemmer = require("bm25s", "report"), Stemmer("english")
        self._passages, self._index = self._terms(texts), self._library.BM25()
        self._n_having = Counter(term for terms in self._passages for term in set(terms))
        if self._n_having:
            self._index.index(self._passages, show_progress=False)

    def scores(self, query: str) -> np.ndarray:
        """One for each text: 0 where it has none of the query's terms."""
        return self._scores(self._terms([query])[0])

    def scores_with_feedback(self, query: str, rows: Sequence[int], share: float) -> np.ndarray:
        """The query gives up a share of its weight to the terms with the highest tf-idf in these rows."""
        weights: dict[str, float] = {}
        for terms in (self._passages[row] for row in rows):
            for term in terms:
                idf = math.log(1 + len(self._passages) / self._n_having[term])
                weights[term] = weights.get(term, 0) + idf / len(terms)
        added = sorted(weights, key=weights.__getitem__, reverse=True)[:FEEDBACK_TERMS]
        [asked], total = self._terms([query]), sum(weights[term] for term in added)
        feedback = sum(weights[term] / total * self._scores([term]) for term in added)
        return (1 - share) * self._scores(asked) / max(len(asked), 1) + share * feedback

    def _scores(self, terms: list[str]) -> np.ndarray:
        return self._index.get_scores(terms) if terms and self._n_having else np.zeros(len(self._passages))

    def _terms(self, texts: Sequence[str]) -> list[list[str]]:
        return self._library.tokenize(
            list(texts), stopwords="en", stemmer=self._stemmer, return_ids=False, show_progress=False
        )
