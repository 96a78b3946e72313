"""A question with the passages that any of the methods found for it: what a person or a model ticks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from muss_rag.evaluation.cache import DiskCache
from muss_rag.index import Hit

NOT_RELEVANT = 0


@dataclass
class Pool:
    """`passages` has the hits of each distinct text, so that copies are ticked once.

    `marks` goes by position in `passages`. Relevant passages have a number above 0, which they share if they
    say the same. A passage without a mark is unjudged. The page's script holds ticks in the same way.
    """

    question: str
    found: Mapping[str, Sequence[Hit]]
    passages: list[list[Hit]]
    marks: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, question: str, found: Mapping[str, Sequence[Hit]]) -> Self:
        """The order is shuffled by a digest, so it hides who found what and is the same in every run."""
        by_text: dict[str, dict[str, Hit]] = {}
        for hits in found.values():
            for hit in hits:
                by_text.setdefault(" ".join(hit.text.split()) or hit.id, {})[hit.id] = hit
        order = sorted(by_text, key=lambda text: DiskCache.key(question, text))
        return cls(question, found, [list(by_text[text].values()) for text in order])

    @property
    def texts(self) -> list[str]:
        return [copies[0].text for copies in self.passages]

    @property
    def ids(self) -> dict[str, list[str]]:
        """What each method found."""
        return {method: [hit.id for hit in hits] for method, hits in self.found.items()}

    @property
    def disagreement(self) -> int:
        """How often a method lacks a passage that another found."""
        sets = list(map(set, self.ids.values()))
        return sum(len(one - other) for one in sets for other in sets)

    def labels(self, labelled_by: str) -> dict[str, Any] | None:
        """Its record in labels.json. With no tick, it has one only if every passage was judged."""
        groups: dict[int, list[str]] = {}
        for at, mark in sorted(self.marks.items()):
            groups.setdefault(mark, []).extend(hit.id for hit in self.passages[at])
        rejected = groups.pop(NOT_RELEVANT, [])
        if not groups and not 0 < len(self.marks) == len(self.passages):
            return None
        marked = {"relevant": list(groups.values()), "not_relevant": rejected}
        return {"question": self.question, **marked, "labelled_by": labelled_by}
