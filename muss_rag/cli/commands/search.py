"""muss search"""

import json
import reprlib
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from muss_rag.errors import InputError


def command(
    folder: Annotated[Path, Argument(metavar="INDEX", help="A folder that 'muss index' made.")],
    query: Annotated[str, Argument(metavar="QUERY", help="What to look for, in quotes.")],
    k: Annotated[int, Option("-k", metavar="N", help="How many passages.")] = 4,
    as_json: Annotated[bool, Option("--json", help="Print the hits as a JSON list.")] = False,
    compare: Annotated[
        bool, Option("--compare", help="Set top-k, MMR and MUSS side by side, with repeats marked.")
    ] = False,
    explain: Annotated[
        bool, Option("--explain", help="Say why each hit was picked, and what was passed over.")
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the explanation as .png, .svg or .pdf.")
    ] = None,
    filter: Annotated[
        str | None, Option(metavar="JSON", help="""On metadata, such as '{"year": {"$gte": 2020}}'.""")
    ] = None,
    lambda_mult: Annotated[
        float | None, Option(metavar="0..1", help="1 is top-k, 0 is all diversity. Default: 0.5.")
    ] = None,
    cluster_lambda: Annotated[
        float | None, Option(metavar="0..1", help="The same balance, in choosing clusters.")
    ] = None,
    n_selected_clusters: Annotated[
        int | None, Option(metavar="N", help="How many clusters to choose.")
    ] = None,
    k_per_cluster: Annotated[int | None, Option(metavar="N", help="How many passages each sends on.")] = None,
    criterion: Annotated[
        str | None, Option(metavar="NAME", help="novelty (the default), mean, sum or min.")
    ] = None,
    score_threshold: Annotated[
        float | None, Option(metavar="COSINE", help="Leave out passages that score less.")
    ] = None,
    min_confidence: Annotated[
        float | None, Option(metavar="0..1", help="Stop before the first hit with less confidence.")
    ] = None,
    spelling: Annotated[
        bool | None,
        Option("--spelling/--no-spelling", help="Correct a word that no passage has. Default: on."),
    ] = None,
    weights: Annotated[
        list[str] | None,
        Option(metavar="SIGNAL=WEIGHT", help="Such as window=2; --explain names them. Can be repeated."),
    ] = None,
    preset: Annotated[str | None, Option(metavar="NAME", help="'paper' is the published method.")] = None,
    exact: Annotated[
        bool | None, Option("--exact/--no-exact", help="Score every passage, or prune. Default: by size.")
    ] = None,
    hybrid: Annotated[
        bool | None,
        Option("--hybrid/--no-hybrid", help="Read the words, or go by vectors alone. Default: read them."),
    ] = None,
    second_hop: Annotated[
        bool | None,
        Option("--second-hop/--no-second-hop", help="Look for what the best passages name. Default: on."),
    ] = None,
    max_per: Annotated[
        list[str] | None,
        Option(metavar="KEY=N", help="At most N hits with one value of a metadata key. Can be repeated."),
    ] = None,
    max_tokens: Annotated[
        int | None, Option(metavar="N", help="The most tokens that the hits may have together.")
    ] = None,
    context: Annotated[
        int | None, Option(metavar="N", help="Join to each hit the N passages before and after it.")
    ] = None,
    reranker: Annotated[
        str | None, Option(metavar="NAME", help="A cross-encoder, to rescore the best.")
    ] = None,
    no_reranker: Annotated[
        bool, Option("--no-reranker", help="Turn off the one that the index stores.")
    ] = False,
    no_defaults: Annotated[
        bool, Option("--no-defaults", help="Use none of the options that it stores.")
    ] = False,
) -> None:
    """Find the k passages that together say the most about a query.

    An option that is left out takes the value that 'muss tune' stored in the index, if any.
    """
    from muss_rag.cli.display import comparison, console, hits
    from muss_rag.index import MUSSIndex

    if not query.strip():
        raise InputError('The query is empty. Say what to look for, as in: muss search INDEX "my question".')
    given = {
        "filter": None if filter is None else parsed_filter(filter),
        "lambda_mult": lambda_mult,
        "cluster_lambda": cluster_lambda,
        "n_selected_clusters": n_selected_clusters,
        "k_per_cluster": k_per_cluster,
        "criterion": criterion,
        "score_threshold": score_threshold,
        "min_confidence": min_confidence,
        "spelling": spelling,
        "weights": _weights(weights) if weights else None,
        "preset": preset,
        "exact": exact,
        "hybrid": hybrid,
        "second_hop": second_hop,
        "max_per": _caps(max_per) if max_per else None,
        "max_tokens": max_tokens,
        "context": context,
        "reranker": reranker,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if no_reranker and reranker is not None:
        raise InputError("--reranker and --no-reranker were both given. Keep one.")
    if no_reranker or reranker in ("", "none"):
        options["reranker"] = None
    index = MUSSIndex.load(folder)
    if no_defaults:
        index.defaults = {}
    explanation = index.explain(query, k, **options) if explain or plot else None
    found = explanation.hits if explanation else index.search(query, k, **options)
    for key in options.get("max_per", ()):
        if found and not index.ids({key: {"$exists": True}}):
            console.note(f"No passage has the metadata key {key!r}, so --max-per {key} caps nothing.")
    columns = comparison.compare(index, query, found, k, options) if compare else {}
    if explanation and plot:
        from muss_rag.cli.display.plot import draw

        draw(explanation, query, plot)

    if as_json:
        report = comparison.as_records(columns)
        if explanation and explain:
            report |= asdict(explanation, dict_factory=hits.without_payload)
        console.print_json(report or [hits.as_record(hit) for hit in found])
    elif not found:
        budget = options.get("max_tokens", index.defaults.get("max_tokens"))
        fits = f" and fits in {console.counted(budget, 'token')}" if budget else ""
        least = options.get("min_confidence", index.defaults.get("min_confidence"))
        sure = f" with a confidence of {least:g} or more" if least else ""
        console.note(f"No passage matches{sure}{fits}." if len(index) else "The index is empty.")
    else:
        if compare:
            comparison.print_columns(columns)
        else:
            hits.print_hits(found)
        if explanation and explain:
            hits.print_explanation(explanation)


def _caps(pairs: list[str]) -> dict[str, int]:
    caps: dict[str, int] = {}
    for pair in pairs:
        key, _, most = pair.rpartition("=")
        if not key or not most.isdecimal() or len(most) > 18:
            raise InputError(f"--max-per is {reprlib.repr(pair)}. Write a key and a number, as in source=2.")
        if caps.setdefault(key, int(most)) != int(most):
            raise InputError(f"--max-per gives {key!r} two numbers. Keep one.")
    return caps


def _weights(given: list[str]) -> dict[str, Any]:
    """Each is SIGNAL=WEIGHT, or a JSON object such as 'muss info --json' prints."""
    weights: dict[str, Any] = {}
    for each in given:
        name, _, number = each.partition("=")
        try:
            more = json.loads(each) if each.lstrip().startswith("{") else {name: float(number)}
        except (ValueError, RecursionError):
            raise InputError(
                f"--weights is {reprlib.repr(each)}. Write a signal and a number, as in window=2."
            ) from None
        if twice := [name for name in more if name in weights and weights[name] != more[name]]:
            raise InputError(f"--weights gives {twice[0]!r} two numbers. Keep one.")
        weights |= more
    return weights


def parsed_filter(filter: str) -> dict[str, Any]:
    try:
        parsed = json.loads(filter)
    except RecursionError:
        raise InputError("--filter is nested too deeply. Flatten it.") from None
    except ValueError:
        parsed = None
    if not isinstance(parsed, dict):
        raise InputError(
            f"--filter is {reprlib.repr(filter)}, which is not a JSON object. "
            """Write it as in --filter '{"lang": "en"}'."""
        )
    return parsed
