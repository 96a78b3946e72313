"""Fill the measured figures of the README and the manual in from eval/results.

    python eval/figures [PAGE...]

A page marks a table or a paragraph with the lines `<!-- figures: NAME -->` and `<!-- end of figures -->`.
What stands between them is the Jinja template NAME.md of this folder, rendered. A template can use:

    results("chroma")                       eval/results/chroma/results.json, or else eval/results/chroma.json
    row("retrieval", method="top_k", k=5)   the one row of those results that has these values
    rows("retrieval", k=5)                  all such rows
    measured("retrieval-k")                 whether there are such results
    x | number(2)                           1,234.57; no decimals unless asked
    x | percent                             0.772 as 77.2
    x | points                              0.072 as +7.2
    [mean, low, high] | interval            +7.2 (+6.0, +8.4)
"""

import json
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from muss_rag.evaluation.report import format_interval

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^<!-- figures: (\S+) -->\n.*?^<!-- end of figures -->$", re.DOTALL | re.MULTILINE)


def _file(name: str) -> Path:
    folder = ROOT / "eval" / "results" / name
    return folder / "results.json" if folder.is_dir() else folder.with_name(f"{folder.name}.json")


def measured(name: str) -> bool:
    return _file(name).exists()


@cache
def results(name: str) -> Any:
    return json.loads(_file(name).read_bytes())


def rows(name: str, /, **wanted: Any) -> list[Any]:
    found = results(name)
    listed = found["rows"] if isinstance(found, dict) else found
    return [row for row in listed if all(row.get(key) == value for key, value in wanted.items())]


def row(name: str, /, **wanted: Any) -> Any:
    if len(found := rows(name, **wanted)) != 1:
        raise LookupError(f"The results {name} have {len(found)} rows with {wanted}, and not one.")
    return found[0]


TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), undefined=StrictUndefined, trim_blocks=True
)
TEMPLATES.globals.update(measured=measured, results=results, rows=rows, row=row)
TEMPLATES.filters.update(
    number=lambda value, decimals=0: f"{value:,.{decimals}f}".replace("-", "−"),
    percent=lambda share, decimals=1: f"{100 * share:.{decimals}f}".replace("-", "−"),
    points=lambda difference: format_interval(round(difference, 3) + 0.0, None, None),
    interval=lambda ends: format_interval(*ends),
)


def filled(page: str) -> str:
    """The page's text with every marked block made anew."""

    def block(found: re.Match[str]) -> str:
        figures = TEMPLATES.get_template(f"{found[1]}.md").render().strip()
        return f"<!-- figures: {found[1]} -->\n{figures}\n\n<!-- end of figures -->"

    return BLOCK.sub(block, page)


if __name__ == "__main__":
    for path in [*map(Path, sys.argv[1:])] or PAGES:
        before = path.read_text(encoding="utf-8")
        if (after := filled(before)) != before:
            path.write_text(after, encoding="utf-8", newline="\n")
            print(f"Updated {path.name}")
