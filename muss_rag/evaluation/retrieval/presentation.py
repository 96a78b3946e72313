"""The report's sections, made from the rows: one plot, examples, then the detail."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from muss_rag.evaluation.report import OURS, Section, Table, bar_chart, format_interval, new_figure
from muss_rag.evaluation.retrieval.copies import COUNTS, NEAREST
from muss_rag.evaluation.retrieval.corpus import COPIES, LOWERCASE, TYPOS, VARIATIONS
from muss_rag.evaluation.retrieval.dataset import Dataset
from muss_rag.evaluation.retrieval.measure import FEWEST_TIMED, MOST_TIMED
from muss_rag.evaluation.retrieval.methods import BASELINE, DEFAULT, METHODS, TUNED
from muss_rag.evaluation.retrieval.summary import (
    Rows,
    by_variation,
    distinct,
    featured,
    headline_k,
    kind_of,
    overall,
    overviews,
    recall_table,
    where,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The methods whose recall is traced against λ, and their colours.
CURVES = {DEFAULT: OURS, "mmr": "#7a4fb5", "langchain_mmr": "#d9730d", "pyversity_dpp": "#1f8a55"}
# A curve has seven points, so on all the queries it would take longer than the rest of the run.
CURVE_QUERIES = 100
_METRICS = {
    "aspect_recall": "aspect recall",
    "alpha_ndcg": "α-nDCG",
    "ndcg": "nDCG",
    "redundancy": "redundancy",
}
_RECALL = (
    "An aspect is one distinct piece of a query's answer, and aspect recall is the share of them that the "
    "passages give. A whisker is the 95% interval of the difference from top-k."
)
_COPIES = (
    f"The copies are synthetic. Each query's {NEAREST} nearest passages by cosine, and as many by their "
    f"words, get 0 to {max(COUNTS)} copies each. A copy has a path or a heading in front, other line breaks, "
    "a few other words or another chunk boundary. It is embedded anew, and keeps its original's labels."
)
_NOTES = {
    "": _RECALL,
    COPIES: _COPIES,
    TYPOS: "In each query's rarest word, a letter is dropped, doubled, swapped or replaced by the next key.",
    LOWERCASE: "The queries are in lower case, and the passages as they were.",
}


class Setting(NamedTuple):
    """`models` maps a role to a model's name. `credits` has a line for each public set."""

    datasets: Sequence[Dataset]
    models: Mapping[str, str]
    credits: Sequence[str]


def sections(rows: Rows, setting: Setting, examples: Sequence[Section]) -> list[Section]:
    parts = by_variation(rows)
    result = [
        Section(
            VARIATIONS.get(suffix, "").capitalize(),
            [_chart(part), _NOTES[suffix], recall_table(part, featured(overall(part)))],
        )
        for suffix, part in parts.items()
    ]
    result += [
        *examples,
        Section("How it was measured", _protocol(rows, setting, headline_k(distinct(rows, "k")))),
    ]
    result.append(Section("The methods", _methods(rows), folded=True))
    result.append(Section("Every method on every set", overviews(rows), folded=True))
    if traced := [row for row in rows if "recall_by_lambda" in row]:
        note = f"λ = 1 is top-k. A set's curves are of up to {CURVE_QUERIES} of the reported queries. "
        note += "Do not choose λ from them."
        curves = [_curves(where(traced, dataset=name)) for name in distinct(traced, "dataset")]
        result.append(Section("Recall against λ", [note, *curves], folded=True))
    for name in distinct(rows, "dataset"):
        tables = [_details(where(rows, dataset=name, k=k)) for k in distinct(rows, "k")]
        result.append(Section(f"Every metric and k: {name}", tables, folded=True))
    return result


def _chart(part: Rows) -> Figure:
    rows = overall(part)
    bars, top = {}, rows[0]["aspect_recall"]
    for row in featured(rows):
        _, low, high = row["vs_top_k"]["aspect_recall"] if "vs_top_k" in row else [math.nan] * 3
        bars[row["label"]] = row["aspect_recall"], top + low, top + high
    sets = len(distinct(part, "dataset")) - 1
    label = f"aspect recall@{rows[0]['k']} in %" + f", mean of {sets} sets" * bool(sets)
    return bar_chart(label, bars, [row["label"] for row in rows if kind_of(row) == "muss"])


def _protocol(rows: Rows, setting: Setting, k: int) -> list[Any]:
    names, datasets = distinct(rows, "method"), setting.datasets
    counts = [[d.name, f"{len(d.passages):,}", f"{len(d.queries):,}", f"{len(d.train):,}"] for d in datasets]
    parts: list[Any] = [
        " ".join(f"{role}: {name}." for role, name in setting.models.items())
        + " Queries with no relevant passage are left out. A mean counts each dataset alike. Where an"
        " interval spans 0, these queries do not tell the method from top-k. The intervals are widened by"
        " Bonferroni's correction, so that the 95% holds for all the methods together.",
        Table(["dataset", "passages", "queries reported on", "for tuning"], counts),
    ]
    if any(name.endswith(TUNED) for name in names):
        tuning = (
            f"A tuned rival has the settings of its grid with the best aspect recall@{k} on that dataset's "
            "tuning queries. This run does not tune MUSS."
        )
        if untrained := [dataset.name for dataset in datasets if not dataset.train]:
            tuning += f" Sets with none take the settings that are best on the rest: {', '.join(untrained)}."
        parts.append(tuning)
    elif any(METHODS[name].grid for name in names):
        parts.append("No rival is tuned: there were no train queries apart from those reported on.")
    parts.append(
        "Redundancy is the mean cosine between a hit and the closest hit before it. The milliseconds are the "
        f"median from a query's vector to its hits, on {FEWEST_TIMED} to {MOST_TIMED} queries, with no "
        "cached scan or score. They are rough, and higher if the machine was busy."
    )
    if labellers := sorted({q.labelled_by for d in datasets for q in d.queries if q.labelled_by}):
        parts.append(
            f"The labels ({'; '.join(labellers)}) cover only the passages that were shown for judging. Any "
            "other passage counts as a miss, which favours the methods that found those."
        )
    if setting.credits:
        parts.append(f"Public sets. {'. '.join(setting.credits)}.")
    return parts


def _methods(rows: Rows) -> list[Any]:
    names = distinct(rows, "method")
    lines = [[m.label, name, m.about, _listed(m.grid)] for name, m in METHODS.items() if name in names]
    parts: list[Any] = [Table(["method", "in --methods", "what it is", "grid"], lines, text_columns=4)]
    if absent := [name for name in METHODS if name not in names]:
        parts.append(f"Not asked for, or not installed: {', '.join(absent)}.")
    return parts


def _details(rows: Rows) -> Table:
    lines = [
        [
            row["label"],
            "by dataset" if row["settings"] is None else _listed(row["settings"]),
            *(f"{100 * row[metric]:.1f}" for metric in _METRICS),
            format_interval(*row["vs_top_k"]["aspect_recall"]) if "vs_top_k" in row else "",
            f"{row['latency_ms']:,.2f}",
        ]
        for row in rows
    ]
    columns = [
        "method",
        "settings",
        *(f"{name}, %" for name in _METRICS.values()),
        "recall against top-k",
        "ms",
    ]
    ours = [place for place, row in enumerate(rows) if row["method"] == DEFAULT]
    return Table(columns, lines, f"k = {rows[0]['k']}", text_columns=2, highlighted=ours)


def _curves(rows: Rows) -> Figure:
    """One dataset's. A figure each lets them wrap on a narrow screen."""
    name, recall = rows[0]["dataset"], f"aspect recall@{rows[0]['k']}"
    figure, (panel,) = new_figure(f"{name}: {recall} against λ", size=(3.4, 2.9))
    for row in rows:
        lambdas, recalls = zip(*row["recall_by_lambda"], strict=True)
        percents = [100 * share for share in recalls]
        panel.plot(lambdas, percents, ".-", color=CURVES[row["method"]], label=row["label"])
    panel.axhline(percents[-1], color="#444", linestyle=":", label=METHODS[BASELINE].label)
    panel.set(title=name, xlabel="λ", ylabel=f"{recall}, %")
    panel.legend(frameon=False, fontsize=8)
    return figure


def _listed(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items()).replace("lambda_mult", "λ")
