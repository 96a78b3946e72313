"""The report's sections, made from the rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from muss_rag.evaluation.report import Section, Table, format_interval, new_figure
from muss_rag.evaluation.retrieval.corpus import COPIES_SUFFIX, COPY_DISTANCE, MOST_COPIES, ZIPF_EXPONENT
from muss_rag.evaluation.retrieval.dataset import Dataset
from muss_rag.evaluation.retrieval.measure import FEWEST_TIMED, MOST_TIMED
from muss_rag.evaluation.retrieval.methods import BASELINE, METHODS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEAN, TUNED = "mean", "_tuned"
# The methods whose recall is traced against λ, and their colours.
CURVES = {"default": "#0b62c4", "mmr": "#7a4fb5", "langchain_mmr": "#d9730d", "pyversity_dpp": "#1f8a55"}
_OURS = ("paper", "default", "hybrid", "reranked")
_METRICS = {
    "aspect_recall": "aspect recall",
    "alpha_ndcg": "α-nDCG",
    "ndcg": "nDCG",
    "redundancy": "redundancy",
}

Rows = Sequence[Mapping[str, Any]]


def headline_k(ks: Sequence[int]) -> int:
    """The k at which rivals are tuned and plots are drawn: the middle one."""
    return sorted(ks)[(len(ks) - 1) // 2]


def summaries(rows: Rows) -> list[Table]:
    """Aspect recall at the headline k: a line a method, a column a dataset."""
    tables = []
    for kind in _kinds(rows):
        lines = [
            [method, *(cell for row in _where(kind, method=method) for cell in _cells(row, "aspect_recall"))]
            for method in _distinct(kind, "method")
        ]
        caption = f"Aspect recall@{kind[0]['k']} in %. Δ is the difference from top-k, with its 95% interval."
        tables.append(Table(["method", *_headings(_distinct(kind, "dataset"))], lines, caption))
    return tables


def sections(rows: Rows, datasets: Sequence[Dataset], split: str, models: Mapping[str, str]) -> list[Section]:
    kinds = _kinds(rows)
    k = kinds[0][0]["k"]
    overview: list[Any] = [
        " ".join(f"{role}: {name}." for role, name in models.items())
        + " Aspect recall is the share of a query's distinct pieces of the answer that the k passages give."
        " Where an interval spans 0, these queries do not tell the method from top-k."
    ]
    for kind, table in zip(kinds, summaries(rows), strict=True):
        overview += [table, _gains(kind, k)] if len(table.rows) > 1 else [table]
    result = [Section("Summary", overview)]
    if any("recall_by_lambda" in row for row in rows):
        note = (
            "λ = 1 is relevance alone. These curves are of the reported queries: do not choose λ from them."
        )
        result.append(Section("Recall against λ", [note, _curves(kinds, k)]))
    result.append(Section("How it was measured", _protocol(rows, datasets, split, k)))
    for name in _distinct(rows, "dataset"):
        own = _where(rows, dataset=name)
        result.append(Section(name, [_details(_where(own, k=each)) for each in _distinct(rows, "k")]))
    return result


def _kinds(rows: Rows) -> list[Rows]:
    """The rows at the headline k: those of the clean sets, then those with copies, if any."""
    headline = _where(rows, k=headline_k(_distinct(rows, "k")))
    copied = [row for row in headline if row["dataset"].endswith(COPIES_SUFFIX)]
    return [kind for kind in ([row for row in headline if row not in copied], copied) if kind]


def _protocol(rows: Rows, datasets: Sequence[Dataset], split: str, k: int) -> list[Any]:
    names = _distinct(rows, "method")
    counts = [[d.name, f"{len(d.passages):,}", f"{len(d.queries):,}", f"{len(d.train):,}"] for d in datasets]
    parts: list[Any] = [
        Table(["dataset", "passages", f"queries ({split})", "tuning queries (train)"], counts),
        "Queries with no relevant passage are left out. A mean counts each dataset alike. Redundancy is the "
        "mean cosine between a hit and the closest hit before it. Latency is the median time from a query's "
        f"vector to its hits, on {FEWEST_TIMED} to {MOST_TIMED} queries, with no cached scan or score.",
    ]
    if any(name.endswith(TUNED) for name in names):
        tuning = (
            f"A tuned rival has the settings of its grid with the best aspect recall@{k} on that dataset's "
        )
        tuning += "tuning queries. MUSS is not tuned here."
        if untrained := [dataset.name for dataset in datasets if not dataset.train]:
            tuning += f" Sets with none take the settings that are best on the rest: {', '.join(untrained)}."
        parts.append(tuning)
    elif any(METHODS[name].grid for name in names):
        parts.append("No rival is tuned: there were no train queries apart from those reported on.")
    if any(dataset.name.endswith(COPIES_SUFFIX) for dataset in datasets):
        parts.append(
            f"The copies are synthetic. Each passage stands min(Zipf({ZIPF_EXPONENT}), {MOST_COPIES}) times. "
            f"A copy has its original's text and labels, and its vector moved {COPY_DISTANCE} at random."
        )
    lines = [[name, METHODS[name].about, _listed(METHODS[name].grid)] for name in names if name in METHODS]
    parts.append(Table(["method", "what it is", "grid"], lines, text_columns=3))
    if absent := [name for name in METHODS if name not in names]:
        parts.append(f"Not asked for, or not installed: {', '.join(absent)}.")
    return parts


def _details(rows: Rows) -> Table:
    lines = [
        [
            row["method"],
            "by dataset" if row["settings"] is None else _listed(row["settings"]),
            *(cell for metric in _METRICS for cell in _cells(row, metric)),
            f"{row['latency_ms']:,.2f}",
        ]
        for row in rows
    ]
    columns = ["method", "settings", *_headings(_METRICS.values()), "ms"]
    return Table(columns, lines, f"k = {rows[0]['k']}", text_columns=2)


def _gains(kind: Rows, k: int) -> Figure:
    methods = _distinct(kind, "method")[1:]
    label = f"aspect recall@{k} less top-k's"
    figure, panels = _panels(label, [kind], (3.0, 1.2 + 0.2 * len(methods)), sharey=True)
    for panel, rows in panels:
        panel.axvline(0, color="#444", linewidth=0.8)
        for place, row in enumerate(rows[1:]):
            mean, low, high = (100 * value for value in row["vs_top_k"]["aspect_recall"])
            colour = CURVES["default"] if row["method"] in _OURS else "#777"
            panel.plot([low, high], [place, place], color=colour)
            panel.plot(mean, place, "o", color=colour, markersize=4)
        panel.set_yticks(range(len(methods)), methods, fontsize=9)
        panel.set_ylim(len(methods) - 0.5, -0.5)
        panel.grid(axis="y", color="#eee")
        panel.set_xlabel(label)
    return figure


def _curves(kinds: Sequence[Rows], k: int) -> Figure:
    figure, panels = _panels(f"aspect recall@{k} against λ", kinds, (3.0, 3.0))
    for panel, rows in panels:
        panel.axhline(100 * rows[0]["aspect_recall"], color="#444", linestyle=":", label=BASELINE)
        for row in rows:
            if curve := row.get("recall_by_lambda"):
                lambdas, recalls = zip(*curve, strict=True)
                percents = [100 * recall for recall in recalls]
                panel.plot(lambdas, percents, ".-", color=CURVES[row["method"]], label=row["method"])
        panel.set(xlabel="λ", ylabel=f"aspect recall@{k}, %")
    panels[0][0].legend(frameon=False, fontsize=8)
    return figure


def _panels(
    label: str, kinds: Sequence[Rows], size: tuple[float, float], **shared: bool
) -> tuple[Figure, list[tuple[Any, Rows]]]:
    """A titled panel for each dataset, with that dataset's rows."""
    groups = [_where(kind, dataset=name) for kind in kinds for name in _distinct(kind, "dataset")]
    columns = len(groups) // len(kinds)
    figure, panels = new_figure(
        label, len(kinds), columns, size=(max(size[0], 6 / columns), size[1]), **shared
    )
    for panel, rows in zip(panels, groups, strict=True):
        panel.set_title(rows[0]["dataset"], fontsize=11)
    return figure, list(zip(panels, groups, strict=True))


def _headings(names: Iterable[str]) -> list[str]:
    return [heading for name in names for heading in (name, "Δ")]


def _cells(row: Mapping[str, Any], metric: str) -> tuple[str, str]:
    return f"{100 * row[metric]:.1f}", format_interval(*row["vs_top_k"][metric]) if "vs_top_k" in row else ""


def _listed(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items()).replace("lambda_mult", "λ")


def _where(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def _distinct(rows: Rows, column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))
