"""Long texts cut into overlapping chunks, and the chunks that hold a marked span of one."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence

from muss_rag.evaluation.datasets.beir import Converted, LabelledQuery

# In characters, as in the study that the `chunks` set comes from.
CHUNK_SIZE, CHUNK_OVERLAP = 800, 200

Span = tuple[int, int]


class Chunks:
    """The chunks of named texts. A chunk's source is its text's name."""

    def __init__(self, texts: Mapping[str, str], titles: Mapping[str, str] | None = None) -> None:
        self._spans = {name: {f"{name}#{n}": s for n, s in enumerate(_cut(texts[name]))} for name in texts}
        self.sources = {id: name for name, spans in self._spans.items() for id in spans}
        self._passages = {
            id: (titles[name] if titles else "", texts[name][slice(*self._spans[name][id])])
            for id, name in self.sources.items()
        }

    def holding(self, name: str, span: Span, *, or_inside: bool) -> Iterator[str]:
        """The chunks that have over half of the span and, if asked, those that lie over half inside it."""
        first, last = span
        for id, (start, end) in self._spans[name].items():
            whole = min(last - first, end - start) if or_inside else last - first
            if min(end, last) - max(start, first) > whole / 2:
                yield id

    def labels(self, spans: Iterable[tuple[str, Span]]) -> list[tuple[str, int]]:
        """Pairs of a chunk and an aspect. Spans that the same chunks hold are one aspect."""
        groups = dict.fromkeys(tuple(self.holding(name, span, or_inside=True)) for name, span in spans)
        return [(id, aspect) for aspect, group in enumerate(filter(None, groups)) for id in group]

    def with_queries(self, queries: Sequence[LabelledQuery]) -> Converted:
        return Converted(self._passages, queries, sources=self.sources)


def _cut(text: str) -> Iterator[tuple[int, int]]:
    """Where each chunk starts and ends, always at white space. No word of these texts fills a chunk."""
    spaces = [space.start() for space in re.finditer(r"\s", text)]
    start = 0
    while start + CHUNK_SIZE < len(text):
        end = spaces[bisect_right(spaces, start + CHUNK_SIZE) - 1]
        yield start, end
        start = spaces[bisect_left(spaces, max(start, end - CHUNK_OVERLAP))] + 1
    yield start, len(text)
