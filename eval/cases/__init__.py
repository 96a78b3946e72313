"""Generated queries of the kinds that the public sets lack, each with a small corpus of its own.

The cases are seeded and labelled by construction, from model-written sentences in `material/`.
`train` and `dev` share the code and the unrelated passages, but no subjects or templates.
"""

import random
from itertools import count, islice

from eval.cases import exact, hops, sets, wording
from eval.cases.writer import Case, Writer

__all__ = ["BACKGROUND", "KINDS", "Case", "cases"]

_MAKERS = {make.__name__: make for module in (wording, exact, sets, hops) for make in module.MAKERS}
_SIZES = {"train": 40, "dev": 30}
# A few queries share a corpus, so that there is less to embed.
_QUERIES_PER_CORPUS = 3

KINDS = list(_MAKERS)


def _background() -> list[str]:
    writer, passages = Writer("background", "train"), []
    for title, *sentences in writer.rows("background") * 11:
        writer.restyle()
        slots = {"name": writer.name(), "person": writer.person()}
        chosen = sentences[: writer.choice([1, 1, 2, 3])]
        text = " ".join(writer.fill(each, n=writer.randint(3, 90), **slots) for each in chosen)
        passages.append(writer.headed(writer.fill(title, **slots), text))
    return list(dict.fromkeys(passages))


BACKGROUND = _background()


def cases(kind: str, split: str) -> list[Case]:
    """The cases of one kind, the same on every call. Every second one carries unrelated passages."""
    if kind not in _MAKERS or split not in _SIZES:
        raise ValueError(f"No cases for {kind!r}, {split!r}. Choose from {KINDS} and {list(_SIZES)}.")
    drafts = (
        draft
        for turn in count()
        for draft in islice(_MAKERS[kind](Writer(kind, split, turn)), _QUERIES_PER_CORPUS)
    )
    chance = random.Random(f"{kind} {split}")
    return [
        _finished(draft, chance, n_unrelated=number % 2 * chance.randint(60, 300))
        for number, draft in enumerate(islice(drafts, _SIZES[split]))
    ]


def _finished(draft: Case, chance: random.Random, n_unrelated: int) -> Case:
    """Shuffled, so that a place gives nothing away, and in two of five cases typed carelessly."""
    # Four unrelated passages at least are needed for a few related ones to have something to beat.
    n_unrelated = n_unrelated or (4 if len(draft.passages) < 7 else 0)
    passages = draft.passages + chance.sample(BACKGROUND, n_unrelated)
    metadatas = draft.metadatas + [{}] * (len(passages) - len(draft.metadatas))
    documents: dict[object, list[int]] = {}
    for place, metadata in enumerate(metadatas):
        documents.setdefault(metadata.get("source", place), []).append(place)
    # The chunks of one document stay together and in order.
    order = [place for chunks in chance.sample(list(documents.values()), len(documents)) for place in chunks]
    return Case(
        [passages[place] for place in order],
        draft.query.lower().rstrip("?？") if chance.random() < 0.4 else draft.query,
        [{order.index(place) for place in aspect} for aspect in draft.aspects],
        [dict(metadatas[place]) for place in order],
    )
