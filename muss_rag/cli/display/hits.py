"""Hits and their explanation, for people and as JSON."""

import re
from dataclasses import asdict
from typing import Any

from rich.padding import Padding
from rich.text import Text

from muss_rag.cli.display.console import one_line, out, plain, print_table
from muss_rag.index import Hit
from muss_rag.index.explanation import Explanation
from muss_rag.retrieval.places import place_of

RULE = re.compile(r"\n[-=*~]{4,}$", re.MULTILINE)


def without_payload(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """A payload is the private note of whatever added the passage."""
    return {name: value for name, value in fields if name != "payload"}


def as_record(hit: Hit) -> dict[str, Any]:
    return asdict(hit, dict_factory=without_payload)


def origin(hit: Hit) -> str:
    return one_line(place_of(hit.id, hit.metadata))


def excerpt(text: str, length: int) -> str:
    """The beginning on one line, without the rules under headings, and cut between words where it has any."""
    line = plain(" ".join(RULE.sub("", text).split()))
    if len(line) <= length:
        return line
    space = line.rfind(" ", length // 2, length - 2)
    return line[: space if space > 0 else length - 3] + "..."


def print_hits(hits: list[Hit]) -> None:
    for rank, hit in enumerate(hits, 1):
        if rank > 1:
            out.print()
        scores = f"  score {hit.score:.2f}, cluster {hit.cluster}"
        out.print(Text.assemble((f"{rank}. {origin(hit)}", "bold"), (scores, "dim")), soft_wrap=True)
        if out.is_terminal:
            out.print(Padding.indent(Text(plain(hit.text)), 3))
        else:  # Lines stay whole, for grep.
            print(plain(hit.text))


def print_explanation(explanation: Explanation) -> None:
    out.print()
    print_table(
        "Clusters that reached the last stage",
        ["cluster", "size", "relevance", "sent", "picked"],
        [(c.cluster, c.size, f"{c.relevance:.2f}", c.sent, c.picked) for c in explanation.clusters],
    )
    out.print("\nPicks", style="bold")
    for rank, pick in enumerate(explanation.picks, 1):
        figures = f"confidence {pick.hit.confidence:.2f}, relevance {pick.relevance:.2f}"
        figures += f", novelty {pick.novelty:.2f}"
        _print_reason(f"{rank}. {pick.reason}", figures, pick.hit)
        if pick.signals:
            out.print(Padding.indent(Text(_gain(pick.signals), "dim"), 3))
    if not explanation.passed_over:
        out.print("\nNo passage was passed over: these are the most relevant.")
        return
    out.print("\nPassed over", style="bold")
    for passed in explanation.passed_over:
        figures = f"relevance {passed.hit.score:.2f}, {passed.similarity:.2f} to pick {passed.for_pick + 1}"
        _print_reason(f"-  {passed.reason}", figures, passed.hit)


def _gain(signals: dict[str, float]) -> str:
    """The sum and what each signal added to it, the largest first. Those that round to 0 are left out."""
    largest_first = sorted(signals.items(), key=lambda signal: -abs(signal[1]))
    parts = ", ".join(f"{name} {added:+.2f}" for name, added in largest_first if round(added, 2))
    return f"gain {sum(signals.values()):.2f}: {parts}"


def _print_reason(reason: str, figures: str, hit: Hit) -> None:
    out.print(Text.assemble(one_line(reason), (f"  ({figures})", "dim")))
    out.print(Text(f"   {excerpt(hit.text, max(20, out.width - 3))}", "dim"))
