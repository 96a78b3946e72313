"""What the rows come to: the verdict, and the tables of aspect recall."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from muss_rag.evaluation.report import Table, format_interval
from muss_rag.evaluation.retrieval.corpus import VARIATIONS
from muss_rag.evaluation.retrieval.methods import BASELINE, DEFAULT, METHODS, TUNED

MEAN = "mean"
# Beside MUSS and its controls, the report opens with this many of the best rivals, and those that most use.
FEATURED_RIVALS, BEST_KNOWN = 3, (BASELINE, "score_fusion", "langchain_mmr", "langchain_mmr" + TUNED)

Row = Mapping[str, Any]
Rows = Sequence[Row]


def headline_k(ks: Sequence[int]) -> int:
    """The k at which rivals are tuned and plots are drawn: the middle one."""
    return sorted(ks)[(len(ks) - 1) // 2]


def verdict(rows: Rows) -> str:
    """How MUSS did against top-k and against the strongest rival, and where it lost."""
    parts = by_variation(rows)
    clean = parts.pop(next(iter(parts)))
    sentences = _comparison(overall(clean))
    ours = [row for row in where(clean, method=DEFAULT) if len(distinct(clean, "dataset")) > 1]
    if lost := [row for row in ours if row["dataset"] != MEAN and _gain(row)[0] < 0]:
        losses = (f"{row['dataset']} ({format_interval(_gain(row)[0], None, None)})" for row in lost)
        sentences.append(f"MUSS is behind top-k on {', '.join(losses)}.")
    for suffix, part in zip(parts, map(overall, parts.values()), strict=True):
        shown = [*where(part, method=DEFAULT), *strongest_rivals(part)[:1], *where(part, method=BASELINE)]
        figures = "; ".join(f"{row['label']} {_percent(row)}%" for row in shown)
        sentences.append(f"{VARIATIONS[suffix].capitalize()}: {figures}.")
    return " ".join(sentences)


def _comparison(rows: Rows) -> list[str]:
    top, others = rows[0], sorted(rows[1:], key=_recall, reverse=True)
    found = f"% of the answer in {top['k']} passage{'s' * (top['k'] > 1)}"
    if not others:
        return [f"Top-k finds {_percent(top)}{found}."]
    subject = (where(rows, method=DEFAULT) or others)[0]
    opening = f"{subject['label']} finds {_percent(subject)}{found}, and top-k {_percent(top)}%"
    sentences = [f"{opening}: {_margin(*_gain(subject))}."]
    if subject["method"] == DEFAULT and (rivals := strongest_rivals(rows)):
        mean, low, high = rivals[0]["lead_of_muss"]
        lead = _margin(mean, low, high, "MUSS finds ")
        sentences.append(
            f"The strongest other rival ({rivals[0]['label']}) finds {_percent(rivals[0])}%: {lead}."
        )
    return sentences


def _margin(mean: float, low: float, high: float, opening: str = "") -> str:
    if math.isnan(low) or low <= 0 <= high:
        return "these queries do not tell the two apart"
    ends = sorted(100 * abs(end) for end in (low, high))
    side = "more" if mean > 0 else "less"
    return f"{opening}{100 * abs(mean):.1f} points {side} (95% interval: {ends[0]:.1f} to {ends[1]:.1f})"


def overviews(rows: Rows) -> list[Table]:
    """Every method at the headline k, on the clean sets and then in each variation."""
    return [recall_table(part, best_first(overall(part))) for part in by_variation(rows).values()]


def recall_table(part: Rows, shown: Rows) -> Table:
    """A line for each method that `shown` has, and a column for each dataset."""
    lines = [
        [
            row["label"],
            *map(_percent, where(part, method=row["method"])),
            format_interval(*_gain(row)) if "vs_top_k" in row else "",
        ]
        for row in shown
    ]
    names = distinct(part, "dataset")
    suffix = _suffix(names[0])
    columns = ["method", *(name.removesuffix(suffix) for name in names), "against top-k (95%)"]
    ours = [place for place, row in enumerate(shown) if row["method"] == DEFAULT]
    caption = f"Aspect recall@{part[0]['k']} in %" + (f", {VARIATIONS[suffix]}" if suffix else "")
    return Table(columns, lines, caption, highlighted=ours)


def by_variation(rows: Rows) -> dict[str, Rows]:
    """The rows at the headline k, by their dataset's suffix. The clean sets have none, and come first."""
    headline = where(rows, k=headline_k(distinct(rows, "k")))
    suffixes = dict.fromkeys(map(_suffix, distinct(rows, "dataset")))
    return {suffix: [row for row in headline if _suffix(row["dataset"]) == suffix] for suffix in suffixes}


def _suffix(dataset: str) -> str:
    return next(filter(dataset.endswith, VARIATIONS), "")


def overall(part: Rows) -> Rows:
    """The rows of the mean, or of the only dataset. Top-k comes first."""
    return where(part, dataset=part[-1]["dataset"])


def featured(rows: Rows) -> Rows:
    others = strongest_rivals([row for row in rows if kind_of(row) == "rival"])
    rivals = {*BEST_KNOWN, *(row["method"] for row in others[:FEATURED_RIVALS])}
    return best_first([row for row in rows if kind_of(row) != "rival" or row["method"] in rivals])


def strongest_rivals(rows: Rows) -> Rows:
    """Best first, each once: tuned or not, whichever did better. Top-k on MUSS's scores is one."""
    best: dict[str, Row] = {}
    for row in best_first(rows):
        if kind_of(row) != "muss" and row["method"] != BASELINE:
            best.setdefault(row["method"].removesuffix(TUNED), row)
    return list(best.values())


def best_first(rows: Rows) -> Rows:
    return sorted(rows, key=_recall, reverse=True)


def kind_of(row: Row) -> str:
    return METHODS[row["method"].removesuffix(TUNED)].kind


def where(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def distinct(rows: Rows, column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def _recall(row: Row) -> float:
    return row["aspect_recall"]


def _gain(row: Row) -> tuple[float, float, float]:
    return row["vs_top_k"]["aspect_recall"]


def _percent(row: Row) -> str:
    return f"{100 * _recall(row):.1f}"
