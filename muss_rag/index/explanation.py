"""Why a search returned what it did."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from muss_rag._arrays import Indices
from muss_rag.index.search import IndexSource
from muss_rag.retrieval.limiter import Limiter
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.pipeline import Trace, retrieve
from muss_rag.retrieval.reasons import reasons
from muss_rag.retrieval.source import Hit

_MOST_PASSED_OVER = 20


@dataclass(frozen=True)
class ChosenCluster:
    """A cluster that reached the last stage.

    Attributes:
        cluster: Its number.
        size: How many of its passages match the filter.
        relevance: The best cosine to the query among those that it sent on.
        sent: How many it sent to the last stage.
        picked: How many of those were returned.
    """

    cluster: int
    size: int
    relevance: float
    sent: int
    picked: int


@dataclass(frozen=True)
class Pick:
    """A hit, and why it was picked.

    Attributes:
        hit: The hit.
        relevance: Its cosine to the query.
        novelty: 1 − its highest cosine to an earlier pick.
        reason: In words, such as "has 2024, which no earlier pick had". They count the picks from 1.
        signals: What each signal added to its gain, by name. It is empty where the words were not read.
    """

    hit: Hit
    relevance: float
    novelty: float
    reason: str = ""
    signals: dict[str, float] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class PassedOver:
    """A passage that ranked above some pick, or that repeats one.

    Attributes:
        hit: The passage.
        for_pick: The position, from 0, of the pick that it repeats or is most like.
        similarity: Its cosine to that pick.
        reason: In words, such as "120 copies of pick 1". They count the picks from 1.
        count: How many passages it stands for: a pick's copies have one entry together.
    """

    hit: Hit
    for_pick: int
    similarity: float
    reason: str = ""
    count: int = 1


@dataclass(frozen=True)
class Explanation:
    """What `MUSSIndex.explain` returns.

    Attributes:
        clusters: Those that reached the last stage.
        picks: In the order of picking.
        passed_over: The best of the passages that were not picked, best first.
        joined: With `context`, the hits that the picks and their neighbours make.
        corrections: Each word of the query that no passage has, and the word that it was read as.
    """

    clusters: list[ChosenCluster]
    picks: list[Pick]
    passed_over: list[PassedOver]
    joined: list[Hit] | None = None
    corrections: dict[str, str] = field(default_factory=dict)

    @property
    def hits(self) -> list[Hit]:
        """What `search` returns."""
        return [pick.hit for pick in self.picks] if self.joined is None else self.joined


def explain(source: IndexSource, options: CheckedOptions, corrections: dict[str, str]) -> Explanation:
    trace = retrieve(source, options)
    if not len(trace.picks):
        return Explanation([], [], [], corrections=corrections)
    picks = list(explained_picks(source, trace))
    read_as = [f"{typed} was read as {word}" for typed, word in corrections.items()]
    picks[0] = replace(picks[0], reason="; ".join([picks[0].reason, *read_as]))
    passed_over = list(_passed_over(source, trace, options))
    return Explanation(_clusters(source, trace), picks, passed_over, corrections=corrections)


def _clusters(source: IndexSource, trace: Trace) -> list[ChosenCluster]:
    finalists = trace.found.ranking.take(np.union1d(trace.sent, trace.picks))
    labels, picked = source.labels(finalists.rows), source.labels(trace.picked.rows)
    sizes = np.bincount(source.labels(source.scope.rows()))
    return [
        ChosenCluster(
            cluster=label,
            size=int(sizes[label]),
            relevance=float(finalists.reported_cosines[labels == label].max()),
            sent=int(np.count_nonzero(labels == label)),
            picked=int(np.count_nonzero(picked == label)),
        )
        for label in dict.fromkeys(labels.tolist())
    ]


def explained_picks(source: IndexSource, trace: Trace) -> Iterator[Pick]:
    vectors, by_words = source.vectors(trace.picked.rows), reasons(source, trace)
    order = {position: at for at, position in enumerate(trace.picks.tolist())}
    for at, (position, hit) in enumerate(
        zip(order, source.hits(trace.picked, trace.confidences), strict=True)
    ):
        original = order.get(trace.found.pool.originals.get(position, -1))
        said, signals = by_words[at]
        if original is not None:
            said = [f"a copy of pick {original + 1}, since nothing else was left"]
        elif at == 0 or not said:
            is_next = all(better in order and order[better] < at for better in _better_than(trace, position))
            otherwise = (
                "relevant, and less like the earlier picks" if at else "the most relevant that is allowed"
            )
            if (variant_of := order.get(trace.found.pool.variants.get(position, -1), at)) < at:
                otherwise = f"nearly the same as pick {variant_of + 1}, but no copy"
            said.insert(0, f"the {'next ' if at else ''}most relevant" if is_next else otherwise)
        novelty = max(0.0, 1 - float((vectors[:at] @ vectors[at]).max(initial=0)))
        yield Pick(hit, hit.score, novelty, "; ".join(said), signals)


def _better_than(trace: Trace, position: int) -> list[int]:
    """The positions that are more relevant by themselves."""
    table, positions = trace.found.table, trace.found.pool.positions
    if table is None or position not in positions:
        return list(range(position))
    quality = table.quality
    return positions[quality > quality[positions == position]].tolist()


def _passed_over(source: IndexSource, trace: Trace, options: CheckedOptions) -> Iterator[PassedOver]:
    ranking, pool, picked = trace.found.ranking, trace.found.pool, trace.picked.rows
    order = {position: at for at, position in enumerate(trace.picks.tolist())}
    # A pick's copies are one group, and its variants another. Any other passage stands alone.
    groups: dict[tuple[str, int], list[int]] = {}
    better = set().union(*(_better_than(trace, position) for position in order))
    for position in sorted({*better, *pool.originals, *pool.variants} - order.keys()):
        if (original := pool.originals.get(position)) in order:
            groups.setdefault(("copy", order[original]), []).append(position)
        elif (head := pool.variants.get(position)) in order:
            groups.setdefault(("variant", order[head]), []).append(position)
        elif original is None and position in better and len(groups) < _MOST_PASSED_OVER:
            groups["alone", position] = [position]
    firsts = ranking.take(np.array([positions[0] for positions in groups.values()], np.int64))
    to_picks = source.vectors(firsts.rows) @ source.vectors(picked).T
    for at, (hit, ((kind, pick), positions)) in enumerate(
        zip(source.hits(firsts), groups.items(), strict=True)
    ):
        count, pick = len(positions), int(to_picks[at].argmax()) if kind == "alone" else pick
        if kind == "copy":
            reason = f"{count:,} {'copy' if count == 1 else 'copies'} of pick {pick + 1}"
        elif kind == "variant":
            reason = f"{count:,} nearly the same as pick {pick + 1}"
        else:
            reason = _lacks_room(source, picked, firsts.rows[[at]], options) or f"most like pick {pick + 1}"
        yield PassedOver(hit, pick, min(1.0, float(to_picks[at, pick])), reason, count)


def _lacks_room(source: IndexSource, picked: Indices, row: Indices, options: CheckedOptions) -> str | None:
    for key, most in (options.max_per or {}).items():
        if not len(
            Limiter(source, replace(options, max_per={key: most}, max_tokens=None)).fitting(picked, row)
        ):
            return f"its {key} has the {most} that max_per allows"
    if options.max_tokens is not None and not len(Limiter(source, options).fitting(picked, row)):
        return "too long for the tokens that are left"
    return None
