"""`muss compare`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def command(
    index: Annotated[Path, Argument(metavar="INDEX", help="A folder that 'muss index' made.")],
    questions: Annotated[
        Path, Argument(metavar="QUESTIONS", help="One question a line, or a table with a column 'question'.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("page.html"),
    k: Annotated[int, Option("-k", metavar="N", help="How many passages each method finds.")] = 4,
    filter: Annotated[str | None, Option(metavar="JSON", help="On metadata, for all three methods.")] = None,
    encoding: Annotated[str | None, Option(help="The file's encoding, where it is ambiguous.")] = None,
    judge: Annotated[
        str | None, Option(metavar="KIND", help="Let a model tick: bedrock, openai, local or cross-encoder.")
    ] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="The judge's model.")] = None,
    labels: Annotated[
        Path | None, Option(metavar="FILE", help="The judge's labels. Default: labels.json beside the page.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only count the judge's calls.")] = False,
    base_url: Annotated[str | None, Option(help="openai: such as http://localhost:11434/v1.")] = None,
    region: Annotated[str | None, Option(help="bedrock: the AWS region, if not your usual one.")] = None,
    profile: Annotated[str | None, Option(help="bedrock: the AWS profile.")] = None,
    concurrency: Annotated[int | None, Option(help="The judge's calls at a time. Default: 4.")] = None,
    timeout: Annotated[float | None, Option(help="Seconds for each of them. Default: 120.")] = None,
    max_tokens: Annotated[int | None, Option(help="The judge's longest reply, thinking included.")] = None,
) -> None:
    """Set top-k, hybrid top-k and MUSS side by side on your questions, on a page that saves labels."""
    from shlex import join

    from muss_rag.cli.commands.search import parsed_filter
    from muss_rag.cli.display import console
    from muss_rag.evaluation.comparison import compare, labels_path
    from muss_rag.index import MUSSIndex

    given = {"base_url": base_url, "region": region, "profile": profile}
    limits = {"concurrency": concurrency, "timeout": timeout, "max_tokens": max_tokens}
    options: dict[str, Any] = {} if filter is None else {"filter": parsed_filter(filter)}
    records = compare(
        MUSSIndex.load(index),
        questions,
        out,
        judge,
        k=k,
        model=model,
        judge_options={name: value for name, value in (given | limits).items() if value is not None},
        labels=labels,
        dry_run=dry_run,
        encoding=encoding,
        announce=print if dry_run else console.note,
        progress=console.progress,
        **options,
    )
    if dry_run:
        return
    saved = labels_path(out, labels) if judge else "labels.json"
    differing = sum(len(set(map(frozenset, record["found"].values()))) > 1 for record in records)
    lines = [
        f"Wrote {out}. The methods differ on {differing:,} of {console.counted(len(records), 'question')}."
    ]
    if judge:
        answered = sum(bool(record.get("relevant")) for record in records)
        lines.append(f"Wrote {saved}, model-labelled, in which {answered:,} have a relevant passage.")
    first = (
        "Check the ticks on the page" if judge else "Open it, tick the passages that help, save the labels"
    )
    lines.append(f"{first}, and run: {join(['muss', 'tune', str(index), str(saved), '-k', str(k)])}")
    console.out.print(console.plain("\n".join(lines)), soft_wrap=True)
