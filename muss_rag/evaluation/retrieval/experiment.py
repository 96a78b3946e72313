"""Every method on every dataset, each set against top-k."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from muss_rag._checks import check_count
from muss_rag._runtime import Progress, no_progress
from muss_rag.embedding import Embedder, EmbedderLike, RerankerLike, resolve_embedder, resolve_reranker
from muss_rag.embedding.identity import identity
from muss_rag.errors import InputError
from muss_rag.evaluation.cache import Reranker, cached_reranker
from muss_rag.evaluation.datasets import credit, dataset_folder
from muss_rag.evaluation.report import prepare_report, write_report
from muss_rag.evaluation.retrieval.corpus import COPIES, LOWERCASE, TYPOS, Corpus
from muss_rag.evaluation.retrieval.dataset import Dataset, load_beir, sample
from muss_rag.evaluation.retrieval.examples import Contest, wins_and_losses
from muss_rag.evaluation.retrieval.measure import (
    Figures,
    Rankings,
    figures,
    latencies,
    mean_recall,
    rankings_by_k,
    tuned_settings,
)
from muss_rag.evaluation.retrieval.methods import (
    BASELINE,
    DEFAULT,
    METHODS,
    RERANKED,
    TUNED,
    choose_methods,
    label_of,
)
from muss_rag.evaluation.retrieval.presentation import CURVE_QUERIES, CURVES, Setting, sections
from muss_rag.evaluation.retrieval.summary import MEAN, headline_k, verdict
from muss_rag.evaluation.statistics import stratified_interval
from muss_rag.index import MUSSIndex

DEFAULT_RERANKER = "cross-encoder/ms-marco-MiniLM-L6-v2"
CURVE_LAMBDAS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)

Source = str | os.PathLike[str] | Dataset
Row = dict[str, Any]


@dataclass(frozen=True)
class _Result:
    settings: dict[str, Any]
    rankings: dict[int, Rankings]
    figures: dict[int, Figures]
    recall_by_lambda: list[float] | None = None


def evaluate_retrieval(
    data: Source | Sequence[Source],
    *,
    corpus: MUSSIndex | str | os.PathLike[str] | None = None,
    split: str = "dev",
    methods: Sequence[str] | str | None = None,
    ks: Sequence[int] = (3, 5, 10),
    embedder: EmbedderLike | None = None,
    reranker: RerankerLike | None = None,
    copies: bool = False,
    typos: bool = False,
    lowercase: bool = False,
    limit: int | None = None,
    tuning_limit: int = 200,
    encoding: str | None = None,
    out: str | Path | None = None,
    progress: Progress = no_progress,
) -> list[Row]:
    """Measure MUSS, top-k and other libraries on labelled queries.

    Args:
        data: A public set's name such as "hotpotqa", a BEIR folder, a `Dataset`, a file of labels, or a list
            of those.
        corpus: The passages that the labels name: an index, its folder, or a table of ids and texts.
        split: The queries to report on: a folder's only split stands in for "dev". Rivals tune on "train".
        methods: Names or patterns such as "pyversity_*". None is all that are installed, but for the reranked
            ones. Top-k always runs.
        ks: The numbers of hits. The middle one is used for tuning and for the report's verdict.
        embedder: Any embedder, or None for the index's or the built-in one.
        reranker: Adds the reranked methods, and is what they use in place of the default cross-encoder.
        copies: Measure each dataset a second time, with changed copies of its passages.
        typos: The same with one slip in each query's rarest word.
        lowercase: The same with the queries in lower case.
        limit: At most this many queries a dataset, the same ones each time.
        tuning_limit: The same for the training queries. With 0 no rival is tuned.
        encoding: The files' encoding, where it is ambiguous.
        out: A folder for results.json and report.html.
        progress: What shows how far the run has come.

    Returns:
        A row for each dataset, method and k. Several datasets also get rows for their "mean".

    Raises:
        InputError: An option or a dataset is not acceptable, or a public set cannot be downloaded.
        MissingExtraError: A method that was named, or the report, needs a library that is not installed.
    """
    names = choose_methods(methods, reranker)
    reranks = any(name in RERANKED for name in names)
    if reranker is not None and not reranks:
        raise InputError("A reranker was given, but no method uses it. Add 'reranked' to the methods.")
    if not isinstance(ks, Sequence) or not ks:
        raise InputError(f"ks must be a list of at least one k, got {ks!r}.")
    ks = sorted({check_count("k", k) for k in ks})
    passages, model = _passages_and_embedder(corpus, embedder)
    datasets = _load(data, passages, None if split == "dev" else split, encoding, limit, tuning_limit)
    if out is not None:
        prepare_report(out)

    reranker = DEFAULT_RERANKER if reranker is None else reranker
    cached, uncached = (cached_reranker(reranker), resolve_reranker(reranker)) if reranks else (None, None)
    clean = [Corpus.embed(dataset, model, progress) for dataset in datasets]
    wanted = {"": True, COPIES: copies, TYPOS: typos, LOWERCASE: lowercase}

    rows: list[Row] = []
    tuned: dict[str, dict[str, Any]] = {}
    measured, contests, k = [], [], headline_k(ks)
    for suffix in filter(wanted.get, wanted):
        corpora = [each.varied(suffix, progress) for each in clean] if suffix else clean
        # Letter case hardly moves a rival's best settings, and tuning is most of a run.
        tuned[suffix] = tuned[""] if suffix == LOWERCASE else _tune_rivals(corpora, names, k, progress)
        results = []
        for each in corpora:
            each.reranker = cached
            results.append(result := dict(_run(each, names, tuned[suffix], ks, uncached, progress)))
            rows += _rows(each.dataset.name, [result])
            if DEFAULT in result and not suffix:
                contests.append(Contest(each, result[DEFAULT].rankings[k], result[BASELINE].rankings[k]))
        if len(corpora) > 1:
            rows += _rows(MEAN + suffix, results)
        measured += [each.dataset for each in corpora if suffix in ("", COPIES)]

    if out is not None:
        models = {"Embedder": model.name}
        if reranks:
            models["Reranker"] = reranker if isinstance(reranker, str) else identity(reranker)
        setting = Setting(measured, models, _credits(data))
        parts = sections(rows, setting, wins_and_losses(contests, k))
        write_report(out, "Retrieval", rows, parts, verdict=verdict(rows))
    return rows


def _sources(data: Source | Sequence[Source]) -> Sequence[Source]:
    sources = [data] if isinstance(data, str) or not isinstance(data, Sequence) else data
    if not sources or not all(isinstance(source, str | os.PathLike | Dataset) for source in sources):
        raise InputError(
            "data must be a BEIR folder, a public set's name, a Dataset, a file of labels, or a list of at "
            "least one of those."
        )
    return sources


def _credits(data: Source | Sequence[Source]) -> list[str]:
    return [line for source in _sources(data) if not isinstance(source, Dataset) and (line := credit(source))]


def _passages_and_embedder(
    corpus: Any, embedder: EmbedderLike | None
) -> tuple[Path | MUSSIndex | None, Embedder]:
    if isinstance(corpus, str | os.PathLike) and Path(corpus).is_dir():
        corpus, embedder = MUSSIndex.load(corpus, embedder), None
    if isinstance(corpus, MUSSIndex):
        if embedder is not None:
            raise InputError("An index is measured with its own embedder. Leave embedder out.")
        return corpus, corpus.embedder
    if not isinstance(corpus, str | os.PathLike | None):
        raise InputError(f"corpus must be a MUSSIndex or a path, got {type(corpus).__name__}.")
    return None if corpus is None else Path(corpus), resolve_embedder(embedder)


def _load(
    data: Source | Sequence[Source],
    corpus: Path | MUSSIndex | None,
    split: str | None,
    encoding: str | None,
    limit: int | None,
    tuning_limit: int,
) -> list[Dataset]:
    check_count("tuning_limit", tuning_limit, least=0)
    if limit is not None:
        check_count("limit", limit)
    if corpus is not None and any(isinstance(source, Dataset) for source in _sources(data)):
        raise InputError("A Dataset has its own passages. Leave corpus out.")
    datasets = [
        s if isinstance(s, Dataset) else load_beir(dataset_folder(s), split, corpus=corpus, encoding=encoding)
        for s in _sources(data)
    ]
    names = [dataset.name for dataset in datasets]
    if len(names) > 1 and len({*names, MEAN}) <= len(names):
        raise InputError(f"Each dataset needs a name of its own, other than {MEAN!r}, got {names}.")
    return [
        replace(d, queries=sample(d.queries, limit), train=sample(d.train, tuning_limit)) for d in datasets
    ]


def _tune_rivals(corpora: list[Corpus], names: list[str], k: int, progress: Progress) -> dict[str, Any]:
    """Settings by rival, then by dataset. Nothing is tuned without training queries."""
    tuned = {}
    if any(corpus.dataset.train for corpus in corpora):
        for name in names:
            if grid := METHODS[name].grid:
                with progress(
                    f"tuning {label_of(name)}", int(np.prod([*map(len, grid.values())]))
                ) as advance:
                    tuned[name] = tuned_settings(corpora, METHODS[name], k, advance)
    return tuned


def _run(
    corpus: Corpus,
    names: list[str],
    tuned: dict[str, Any],
    ks: Sequence[int],
    uncached: Reranker | None,
    progress: Progress,
) -> Iterator[tuple[str, _Result]]:
    dataset, curve_queries = corpus.dataset, sample(corpus.dataset.queries, CURVE_QUERIES)
    curves = () if dataset.name.endswith((TYPOS, LOWERCASE)) else CURVES
    for name in names:
        method = METHODS[name]
        variants = {name: _stored_options(dataset, name) | dict(method.settings)}
        reranker = uncached if name in RERANKED else None
        if name in tuned:
            variants[name + TUNED] = tuned[name][dataset.name.removesuffix(LOWERCASE)]
        for variant, settings in variants.items():
            with progress(f"{dataset.name}: {label_of(variant)}", len(dataset.queries) * len(ks)) as advance:
                found = rankings_by_k(corpus, method, settings, ks, advance)
                measured = {k: figures(corpus, found[k], k) for k in ks}
                for k in ks:
                    measured[k]["latency_ms"] = latencies(corpus, method, settings, k, reranker)
                curve = [
                    mean_recall(corpus, curve_queries, method, {**settings, "lambda_mult": x}, headline_k(ks))
                    for x in (CURVE_LAMBDAS if variant in curves else ())
                ]
            yield variant, _Result(dict(settings), found, measured, curve or None)


def _stored_options(dataset: Dataset, method: str) -> dict[str, Any]:
    """A stored filter and weights are in the corpus already, and context would join labelled passages."""
    stored = dataset.index.defaults if dataset.index is not None and method == DEFAULT else {}
    return {name: value for name, value in stored.items() if name not in ("filter", "weights", "context")}


def _rows(dataset: str, results: list[dict[str, _Result]]) -> Iterator[Row]:
    """The rows of one dataset, or of the mean over several, in which each counts alike."""
    interval = partial(stratified_interval, comparisons=len(results[0]) - 1)
    for name, first in results[0].items():
        alike = all(result[name].settings == first.settings for result in results)
        for k, metrics in first.figures.items():
            pairs = [(result[name].figures[k], result[BASELINE].figures[k]) for result in results]
            row: Row = {"dataset": dataset, "method": name, "label": label_of(name), "k": k}
            row["queries"] = sum(len(own["ndcg"]) for own, _ in pairs)
            for metric in metrics:
                average = np.median if metric == "latency_ms" else np.mean
                row[metric] = float(np.mean([average(own[metric]) for own, _ in pairs]))
            row["settings"] = first.settings if alike else None
            if name != BASELINE:
                row["vs_top_k"] = {
                    metric: interval([_difference(own[metric], top[metric]) for own, top in pairs])
                    for metric in metrics
                }
            if name != DEFAULT and DEFAULT in results[0]:
                recalls = ([r[each].figures[k]["aspect_recall"] for each in (DEFAULT, name)] for r in results)
                row["lead_of_muss"] = interval([ours - own for ours, own in recalls])
            if first.recall_by_lambda and k == headline_k(list(first.figures)):
                curve = np.mean([np.array(result[name].recall_by_lambda) for result in results], axis=0)
                row["recall_by_lambda"] = list(zip(CURVE_LAMBDAS, curve.tolist(), strict=True))
            yield row


def _difference(own: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Over the queries that both have, for a slow method is timed on fewer."""
    shared = min(len(own), len(baseline))
    return own[:shared] - baseline[:shared]
